"""The curved DOLFINx mesh whose nodes lie on a spline body."""

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import Mesh, create_mesh

from fenics_visco.arguments import Array, Indices, format_point
from fenics_visco.spaces.cells import partitioner
from fenics_visco.spaces.facets import facets_of_cells
from fenics_visco.splines.grid import Grid, Numbering
from fenics_visco.splines.sides import Side

#: By dimension, Basix' number of the facet on each side of a cell, from u_min on.
_FACET_OF_SIDE = {2: (1, 2, 0, 3), 3: (2, 3, 1, 4, 0, 5)}


def lagrange_element(
    dimension: int, degree: int, shape: tuple[int, ...] | None = None
) -> basix.ufl._ElementBase:
    """The element in which splines of this degree are extracted, and the geometry too."""
    cell = "hexahedron" if dimension == 3 else "quadrilateral"
    return basix.ufl.element("P", cell, degree, basix.LagrangeVariant.gll_warped, shape=shape)


def node_coordinates(dimension: int, degree: int) -> Array:
    """The Lagrange element's nodes in the unit cube or square, those on its sides exactly there."""
    points = lagrange_element(dimension, degree).basix_element.points
    return np.where(np.abs(points - points.round()) < 1e-12, points.round(), points)


def spline_mesh(grid: Grid, degree: int, comm: MPI.Comm) -> Mesh:
    """The mesh, of which each rank computes a slice. Cells keep the axes of their patch."""
    _refuse_short_loops(grid)
    dim = grid.body.dimension
    reference = node_coordinates(dim, degree)
    line = np.unique(reference.round(12))
    steps = np.abs(reference[..., None] - line).argmin(axis=-1)
    line[steps.ravel()] = reference.ravel()
    nodes = Numbering([degree * np.array(n) + 1 for n in grid.cells.shapes], grid.body._joints)

    def own_slice(size: int) -> Indices:
        return np.arange(comm.rank * size // comm.size, (comm.rank + 1) * size // comm.size)

    own_cells, own_nodes = own_slice(grid.cells.size), own_slice(nodes.size)
    cells = np.empty((len(own_cells), len(reference)), dtype=np.int64)
    x = np.empty((len(own_nodes), 3))
    for index, patch in enumerate(grid.body.patches):
        here, ijk = grid.cells.locate(own_cells, index)
        cell_nodes = np.moveaxis(degree * ijk[:, None] + steps, -1, 0)
        cells[here] = nodes.number(
            index, np.ravel_multi_index(tuple(cell_nodes), nodes.shapes[index])
        )
        here, ijk = nodes.locate(own_nodes, index)
        cell = np.minimum(ijk // degree, np.array(grid.cells.shapes[index]) - 1)
        x[here] = patch.evaluate(grid.parameters(index, cell, line[ijk - degree * cell]))

    share = partitioner(comm, len(cells), grid.cells.size)
    domain = ufl.Mesh(lagrange_element(dim, degree, (dim,)))
    return create_mesh(comm, cells, domain, x[:, :dim].copy(), share)


def side_facets(mesh: Mesh, grid: Grid, side: Side) -> Indices:
    """This rank's facets on one side of a patch."""
    here, ijk = grid.cells.locate(mesh.topology.original_cell_index, side.index)
    across, at_end = divmod(side.side, 2)
    cells = here[ijk[:, across] == at_end * (grid.cells.shapes[side.index][across] - 1)]
    return facets_of_cells(mesh)[cells, _FACET_OF_SIDE[mesh.topology.dim][side.side]]


def _refuse_short_loops(grid: Grid) -> None:
    """Raise if a ring has fewer than three cells around, as its facets then share all vertices."""
    shapes, joints = grid.cells.shapes, grid.body._joints
    for joint in joints:
        ends = {(side.index, side.side // 2) for side in (joint.first, joint.second)}
        closing = [
            j for j in joints if {(s.index, s.side // 2) for s in (j.first, j.second)} == ends
        ]
        around = sum(shapes[index][direction] for index, direction in ends)
        if len(closing) == len(ends) and around < 3:
            raise ValueError(
                f"cells must be at least 3 around the ring that closes at "
                f"{format_point(joint.first.centre)}, not {around}"
            )
