"""Parts that buckle or snap, with the loads at which they do."""

import tempfile
from pathlib import Path

from mpi4py import MPI

import meshes
import numpy as np
from cases import plane
from dolfinx import mesh
from scipy.optimize import brentq

import fenics_visco as fv

#: The largest force on the keypad, which is 1.3 times its peak.
FINGER = 1.3 * 0.8724


def neo_hookean(modulus=1.0, **options):
    return fv.Material(fv.NeoHookean(modulus), **options)


def static(space, material, conditions, *, stabilise=False, **options):
    scheme = fv.QuasiStatic(stabilise=stabilise)
    return fv.Problem(space, material, conditions, scheme=scheme, **options)


def critical_strain(slenderness):
    """Of a neo-Hookean slab between lubricated ends, in half a wave, after Biot (1963)."""

    def determinant(stretch):
        square, kh = stretch**2, np.pi / slenderness / 2
        return (1 + square**2) ** 2 * np.tanh(kh / square) - 4 * square * np.tanh(kh)

    return 1 - brentq(determinant, 0.6, 1 - 1e-6)


def column(length, *, splines=True, material=None, **options):
    """A perfect column of thickness 1 between lubricated ends, with t for its strain."""
    if splines:
        strip = fv.splines.rectangle((0, 0), (length, 1))
        space = fv.SplineSpace(strip, (2 * length, 2), kind="plane_strain", pressure_degree=2)
    else:
        triangles = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (length, 1)], (4 * length, 4))
        space = fv.LagrangeSpace(triangles, kind="plane_strain")
    conditions = [
        fv.Fixed(plane("x", 0), "x"),
        fv.Fixed(lambda x: np.hypot(x[0], x[1]) < 1e-9, "y"),
        fv.Displacement(plane("x", length), lambda X, t: (-length * t, 0, 0), "x"),
    ]
    return static(space, material or neo_hookean(), conditions, **options)


def cantilever(side, **options):
    """A column that gets twice Euler's load at t = 1, and a share of that from the side."""
    space = fv.SplineSpace(fv.splines.rectangle((0, 0), (1, 20)), (1, 12), kind="plane_strain")
    load = 2 * np.pi**2 * (4 / 12) / 40**2
    traction = fv.Traction("y_max", lambda X, t: (side * load * t, -load * t, 0))
    return static(space, neo_hookean(), [fv.Fixed("y_min"), traction], **options)


def film(**options):
    """A film of thickness 1 on a base that is 100 times softer, with t for the strain."""
    corners = [(0, 0), (40.4, 1)]
    grid = mesh.create_rectangle(MPI.COMM_WORLD, corners, (32, 12), mesh.CellType.quadrilateral)
    rows = np.r_[1 - np.geomspace(32, 2, 11), -0.5, 0]
    grid.geometry.x[:, 1] = np.interp(grid.geometry.x[:, 1], np.linspace(0, 1, 13), rows)
    materials = {(lambda x: x[1] > -1): neo_hookean(100.0), (lambda x: x[1] < -1): neo_hookean()}
    conditions = [
        fv.Fixed(plane("x", 0), "x"),
        fv.Fixed(plane("y", -31), "y"),
        fv.Displacement(plane("x", 40.4), lambda X, t: (-40.4 * t, 0, 0), "x"),
    ]
    return static(fv.LagrangeSpace(grid, kind="plane_strain"), materials, conditions, **options)


def tube(**options):
    """A long tube of a fixed length, with t for the pressure in it."""
    wall = fv.splines.rectangle((1, 0), (1.25, 60))
    space = fv.SplineSpace(wall, (2, 40), kind="axisymmetric", pressure_degree=2)
    conditions = [fv.Fixed(("y_min", "y_max"), "y"), fv.Pressure("x_min", lambda X, t: t)]
    return static(space, neo_hookean(), conditions, **options)


def arch(pressure, material=None, others=(), **options):
    """Half of a shallow arch under a pressure, which is a function of t."""
    points = [[(x, y + d) for d in (0, 0.3)] for x, y in ((0, 1), (5, 1), (10, 0))]
    half = fv.splines.Patch((2, 1), [(0, 0, 0, 1, 1, 1), (0, 0, 1, 1)], points)
    space = fv.SplineSpace(half, cells=(8, 1), kind="plane_strain")
    load = fv.Pressure("v_max", lambda X, t: pressure(t))
    conditions = [fv.Fixed("u_min", "x"), fv.Fixed("u_max"), load, *others]
    return static(space, material or neo_hookean(), conditions, **options)


def sag(problem):
    """How far the crown of the arch has gone down."""
    return -fv.evaluate(problem.displacement, (0, 1))[1]


def web(force=lambda t: t, others=(), cells=(6, 30), **options):
    """The conical web of a key, under a force that is a function of t."""
    cone = fv.splines.Patch((1, 1), [(0, 0, 1, 1)] * 2, [[(4, 0), (2, 2)], [(4.4, 0), (2.4, 2)]])
    space = fv.SplineSpace(cone, cells, kind="axisymmetric", pressure_degree=2)
    key = fv.RigidBody("v_max", centre=(0, 2), force=(0, lambda t: -force(t), 0))
    conditions = [fv.Fixed("v_min"), key, *others]
    return static(space, neo_hookean(volume_penalty=2), conditions, **options)


def dome(fillet):
    """The section of a rubber key with its foot and its pill, 1.3 above a board."""
    outline = [(0, 1.3), (1.5, 1.3), (1.5, 1.9), (2.3, 1.9), (3.5, 0.5), (3.5, 0), (5, 0)]
    outline += [(5, 0.6), (3.85, 0.6), (2.55, 2.12), (2.55, 3.5), (0, 3.5)]

    def size(dim, tag, x, y, z, suggested):
        return 0.16 if 2.1 < x < 4.1 and 0.3 < y < 2.4 else 0.48

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "dome.msh")
        options = {"ElementOrder": 2, "MeshSizeMax": 0.48, "MeshSizeExtendFromBoundary": 0}
        with meshes.model(path, dim=2, **options) as gmsh:
            occ = gmsh.model.occ
            points = [occ.addPoint(*corner, 0) for corner in outline]
            lines = [occ.addLine(points[k], points[(k + 1) % 12]) for k in range(12)]
            if fillet:
                arcs = [occ.fillet2D(lines[k], lines[k + 1], fillet) for k in (7, 8)]
                lines[8:9] = arcs[0], lines[8], arcs[1]
            surface = occ.addPlaneSurface([occ.addCurveLoop(lines)])
            occ.synchronize()
            gmsh.model.addPhysicalGroup(2, [surface], name="rubber")
            gmsh.model.mesh.setSizeCallback(size)
        return fv.LagrangeSpace(fv.read_mesh(path), kind="axisymmetric")


def keypad(space, *, by_force=True, penalty=1.4, **options):
    """The key, pressed onto its board at t = 1 and released at t = 2."""
    top = plane("y", 3.5)
    if by_force:
        force = fv.PiecewiseLinear([0, 1, 2], [0, -FINGER, 0])
        finger = fv.RigidBody(top, centre=(0, 3.5), force=(0, force, 0))
    else:
        travel = fv.PiecewiseLinear([0, 1, 2], [(0, 0, 0), (0, -1.34, 0), (0, 0, 0)])
        finger = fv.Displacement(top, travel)
    board = fv.Contact(plane("y", 1.3), fv.obstacles.Plane((0, 0), (0, 1)))
    conditions = [fv.Fixed(plane("y", 0)), finger, board]
    return static(space, neo_hookean(0.7, volume_penalty=penalty), conditions, **options)


def kinds(history):
    """The kinds of a history's events, but for those about collapsing cells."""
    return [event.kind for event in history.events if event.kind != "collapse"]
