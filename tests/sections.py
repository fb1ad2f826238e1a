"""Two-dimensional bodies that several tests share."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh

import fenics_visco as fv
from fenics_visco.spaces.cells import partitioner

LINEAR = 0, 0, 1, 1
KINDS = {
    "plane strain": {"kind": "plane_strain"},
    "axisymmetric": {"kind": "axisymmetric"},
    "twisting": {"kind": "axisymmetric", "twist": True},
}


def rectangle(cell, upper=(1, 1), cells=(2, 2), lower=(0, 0), **options):
    """A space on "triangle", "quadrilateral" or "splines"."""
    if cell == "splines":
        patch = fv.splines.rectangle(lower, upper)
        return fv.SplineSpace(patch, cells, **{"pressure_degree": 2} | options)
    grid = mesh.create_rectangle(MPI.COMM_WORLD, [lower, upper], cells, mesh.CellType[cell])
    return fv.LagrangeSpace(grid, **options)


def sector(inner, outer, angle=np.pi / 2):
    """Between two ellipses with these semi-axes, from the negative y axis: u around, v outwards."""
    points, weights = np.empty((3, 2, 2)), np.ones((3, 2))
    for k, (axes, turn) in enumerate(zip((inner, outer), np.broadcast_to(angle, 2), strict=True)):
        weights[1, k], angles = np.cos(turn / 2), np.array([0, turn / 2, turn])
        points[:, k] = np.c_[np.sin(angles), -np.cos(angles)] * axes / weights[:, [k]]
    return fv.splines.Patch((2, 1), [(0, 0, 0, 1, 1, 1), LINEAR], points, weights)


def ring(inner, outer, centre=(0, 0)):
    """A closed patch, with the edges "inner" and "outer"."""
    tube = fv.splines.tube(inner, outer, 1)
    points, faces = tube.control_points[:, :, 0, :2] + centre, {"inner": "v_min", "outer": "v_max"}
    return fv.splines.Patch((2, 1), tube.knots[:2], points, tube.weights[..., 0], faces=faces)


def extruded(patch, thickness=1):
    """The slab of a surface, with the faces "front" and "back" and its own."""
    points = patch.control_points[:, :, None] + np.outer([0, thickness], [0, 0, 1])
    faces = patch.faces | {"front": "w_min", "back": "w_max"}
    weights = np.repeat(patch.weights[..., None], 2, axis=2)
    return fv.splines.Patch(
        (*patch.degrees, 1), [*patch.knots, LINEAR], points, weights, faces=faces
    )


def revolved(patch):
    """The whole body of a section around the y axis."""
    circle = fv.splines.tube(1, 2, 1)
    (c, s, _), (x, y, _) = circle.control_points[:, 0, 0].T, np.moveaxis(patch.control_points, 2, 0)
    points = np.stack([x[..., None] * c, y[..., None] + 0 * c, x[..., None] * s], axis=-1)
    weights = patch.weights[..., None] * circle.weights[:, 0, 0]
    knots = [*patch.knots, circle.knots[0]]
    return fv.splines.Patch((*patch.degrees, 2), knots, points, weights, faces=patch.faces)


def from_arrays(cells, x):
    """A mesh of quadrilaterals, all of which are on the first rank."""
    domain = ufl.Mesh(basix.ufl.element("P", "quadrilateral", 1, shape=(2,)))
    share = partitioner(MPI.COMM_WORLD, len(cells), 0)
    return mesh.create_mesh(MPI.COMM_WORLD, cells, domain, x[: len(x) * (len(cells) > 0)], share)
