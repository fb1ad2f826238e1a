"""The reference problems of contact, which tests and the runs on several ranks share."""

from contextlib import contextmanager
from itertools import product

from mpi4py import MPI

import basix.ufl
import cases
import meshes
import numpy as np
import sections
import ufl
from dolfinx import fem, mesh

import fenics_visco as fv
from fenics_visco.spaces.cells import partitioner
from fenics_visco.spaces.space import NamedMesh

#: Sussman and Bathe's cylinder: the plates' approach in m, and the force in kN/m.
CYLINDER = {0.04: 60.20, 0.08: 170.7, 0.10: 253.1, 0.12: 362.9, 0.20: 1417}
RUBBER = fv.Material(fv.MooneyRivlin(2 * 293, 2 * 177))
#: The pinched ring: each cylinder's travel, its force, and that between the ring's halves.
RING = {
    1.0: (0.00362, 0),
    2.0: (0.00625, 0),
    2.6: (0.00791, 0),
    2.75: (0.2888, 0.2806),
    2.8: (0.8582, 0.8501),
}


@contextmanager
def model(path, **options):
    """As in `meshes`, but only the first rank's file is kept."""
    comm = MPI.COMM_WORLD
    with meshes.model(f"{path}.{comm.rank}.msh" if comm.rank else path, **options) as gmsh:
        yield gmsh
    comm.barrier()


def quarter_discs(path, *sizes):
    """A lower right quarter of radius 0.2 that stands on the origin, and one upside down."""
    with model(path, dim=2, ElementOrder=2) as gmsh:
        geo = gmsh.model.geo
        for side, sign, size in zip(("upper", "lower"), (1, -1), sizes, strict=False):
            corners = [(0, 0.2), (0, 0), (0.2, 0.2)]
            centre, pole, end = (geo.addPoint(x, sign * y, 0, size) for x, y in corners)
            lines = geo.addLine(centre, pole), geo.addCircleArc(pole, centre, end)
            lines = *lines, geo.addLine(end, centre)
            face = geo.addPlaneSurface([geo.addCurveLoop(lines)])
            geo.synchronize()
            gmsh.model.addPhysicalGroup(2, [face], name=side)
            for name, line in zip(("axis", "arc", "cut"), lines, strict=True):
                gmsh.model.addPhysicalGroup(1, [line], name=f"{side} {name}")
    return fv.LagrangeSpace(fv.read_mesh(path), kind="plane_strain")


def quarter_patch():
    """The upper one of those, as one patch with its fourth corner on the arc."""
    t, c = np.tan(np.pi / 8), np.sqrt(0.5)
    rows = [
        [(0, 0), (0.5, 0), (1, 0)],
        [(0, -0.5), (0.45, -0.45), (1, -t)],
        [(0, -1), (t, -1), (c, -c)],
    ]
    weights = np.ones((3, 3))
    weights[1, 2] = weights[2, 1] = np.cos(np.pi / 8)
    faces = {"upper cut": "u_min", "upper axis": "v_min", "low": "u_max", "high": "v_max"}
    points = 0.2 * (np.add(rows, (0, 1)))
    return fv.splines.Patch((2, 2), [(0, 0, 0, 1, 1, 1)] * 2, points, weights, faces=faces)


def cylinder(space, arc="upper arc", supports=(), material=RUBBER, **options):
    """A quarter on a plate that rises by t/2."""
    plate = fv.obstacles.Plane((0, 0, 0), (0, 1, 0), displacement=lambda t: (0, t / 2, 0))
    contact = fv.Contact(arc, plate)
    conditions = [fv.Fixed("upper axis", "x"), fv.Fixed("upper cut", "y"), *supports, contact]
    return cases.static(space, material, conditions, **options), contact


def two_cylinders(space, **options):
    """Two quarters whose centres approach by t, as they would between plates that close by 2 t."""
    contact = fv.Contact("upper arc", "lower arc")
    conditions = [
        fv.Fixed(("upper axis", "lower axis"), "x"),
        fv.Fixed("lower cut", "y"),
        fv.Displacement("upper cut", lambda X, t: (0, -t, 0), "y"),
        contact,
    ]
    return cases.static(space, RUBBER, conditions, **options), contact


def forces(problem, contact, end, dt, **options):
    """The history, with the contact's force as "force"."""
    record = {"force": lambda p: fv.contact_force(p, contact), **options.pop("record", {})}
    return cases.run(problem, end, dt, record=record, **options)


def pinched_ring(cells=(96, 2), **options):
    """The whole ring between two cylinders that each move in by t."""
    space = fv.SplineSpace(sections.ring(2.7, 3), cells, kind="plane_strain", pressure_degree=2)
    rollers = [
        fv.obstacles.Cylinder((0, 4 * s), (0, 0, 1), 1, displacement=(0, lambda t, s=s: -s * t, 0))
        for s in (1, -1)
    ]
    contacts = [*(fv.Contact("outer", own) for own in rollers), fv.Contact("inner", "inner")]
    # Without friction, the ring would slip out sideways.
    symmetry = fv.Fixed(lambda x: np.abs(x[0]) < 1e-9, "x")
    return cases.static(space, cases.elastic(), [symmetry, *contacts], **options), contacts


def boxes(cell, *parts, warp=None, **options):
    """Separate boxes (lower, upper, cells) in one mesh, with the faces "0 x_min" and so on."""
    points, cells, kind = [], [], mesh.CellType[cell]
    for lower, upper, counts in parts:
        create = mesh.create_rectangle if len(lower) == 2 else mesh.create_box
        own = create(MPI.COMM_SELF, np.array([lower, upper], float), counts, kind).geometry
        cells.append(own.dofmaps[0] + sum(map(len, points)))
        points.append(own.x[:, : len(lower)].copy())
    first, dim = MPI.COMM_WORLD.rank == 0, len(lower)
    starts, x, cells = np.cumsum([0, *map(len, points)]), np.vstack(points), np.vstack(cells)
    domain = ufl.Mesh(basix.ufl.element("P", cell, 1, shape=(dim,)))
    own_cells = cells[: len(cells) * first].astype(np.int64)
    share = partitioner(MPI.COMM_WORLD, len(own_cells), len(cells))
    grid = mesh.create_mesh(MPI.COMM_WORLD, own_cells, domain, x[: len(x) * first], share)
    grid.topology.create_connectivity(dim - 1, dim)
    facets = mesh.exterior_facet_indices(grid.topology)
    nodes = mesh.entities_to_geometry(grid, dim - 1, facets)
    box = starts.searchsorted(grid.geometry.input_global_indices[nodes[:, 0]], "right") - 1
    faces = {}
    for k, part in enumerate(parts):
        faces[str(k)] = facets[box == k]
        for axis, (end, corner) in product(range(dim), zip(("min", "max"), part, strict=False)):
            flat = np.isclose(grid.geometry.x[nodes, axis], corner[axis], 0, 1e-9 * np.ptp(x))
            faces[f"{k} {'xyz'[axis]}_{end}"] = facets[(box == k) & flat.all(axis=1)]
    of_cells = grid.geometry.input_global_indices[grid.geometry.dofmaps[0][:, 0]]
    of_cells = starts.searchsorted(of_cells, "right") - 1
    regions = {f"box {k}": np.flatnonzero(of_cells == k) for k in range(len(parts))}
    if warp:
        grid.geometry.x[:] = warp(grid.geometry.x.copy())
    options = {"kind": "plane_strain"} | options if dim == 2 else options
    return fv.LagrangeSpace(NamedMesh(grid, faces, regions), **options)


def half_space(path, dim, fine):
    """A body 400 deep below the origin, whose cells are `fine` within the radius 1 from there.

    In two dimensions it is a section around y. In three it is the half with z > 0.
    """
    options = {"ElementOrder": 2, "SecondOrderLinear": 1, "MeshSizeExtendFromBoundary": 0}
    with model(path, dim=dim, **options) as gmsh:
        occ = gmsh.model.occ
        if dim == 2:
            occ.addRectangle(0, -400, 0, 400, 400)
        else:
            occ.addBox(-400, -400, 0, 800, 400, 400)
            occ.fragment([(3, 1)], [(0, occ.addPoint(0, 0, 0))])
        occ.synchronize()
        growth = 0.3 if dim == 2 else 0.42
        gmsh.model.mesh.setSizeCallback(
            lambda _, __, x, y, z, ___: (
                fine + growth * max(np.hypot(np.hypot(x, z), 2 * y) - 1.1, 0)
            )
        )
        gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)])
    return fv.LagrangeSpace(fv.read_mesh(path), **{"kind": "axisymmetric"} if dim == 2 else {})


#: A sphere of this radius, pressed in by its inverse, touches within the radius 1.
HERTZ_RADIUS = 1000.0
HERTZ_FORCE = 16 / 3 / HERTZ_RADIUS


def indentation(space, friction=0, sideways=None, **options):
    """Hertz' sphere, pressed in until t = 1. After that, a force may push it along x."""
    depth, centre = fv.PiecewiseLinear([0, 1], [0, -1 / HERTZ_RADIUS]), (0, HERTZ_RADIUS, 0)
    supports = [fv.Fixed(cases.plane("y", -400))]
    if space.dimension == 3:
        supports.append(fv.Fixed(cases.plane("z", 0), "z"))
    if sideways is None:
        sphere = fv.obstacles.Sphere(centre, HERTZ_RADIUS, displacement=(0, depth, 0))
    else:
        sphere = fv.obstacles.Sphere(centre, HERTZ_RADIUS)
        motion = {"displacement": (None, depth, 0), "rotation": (0, 0, 0)}
        supports.append(fv.RigidBody(sphere, centre=centre, force=(sideways, 0, 0), **motion))
    contact = fv.Contact(cases.plane("y", 0), sphere, friction=friction)
    return cases.static(space, cases.elastic(), [*supports, contact], **options), contact


def patch_test(cell, counts, **options):
    """Two unit blocks with so many cells along each edge, pressed to the stretch 1 - t."""
    dim = 2 if cell in ("triangle", "quadrilateral") else 3
    ones = np.ones(dim)
    below, above = ((own * np.eye(dim)[1], ones + own * np.eye(dim)[1]) for own in (0, 1))
    space = boxes(cell, (*below, [counts[0]] * dim), (*above, [counts[1]] * dim))
    conditions = [fv.Fixed((f"0 {x}_min", f"1 {x}_min"), x) for x in "xz"[: dim - 1]]
    conditions += [
        fv.Fixed("0 y_min", "y"),
        fv.Displacement("1 y_max", lambda X, t: (0, -2 * t, 0), "y"),
    ]
    contact = fv.Contact("1 y_min", "0 y_max")
    return cases.static(space, cases.elastic(), [*conditions, contact], **options), contact


def nodal_pressure(problem, where):
    """The contact pressure at all nodes of a part of the surface."""
    function, space = fv.recover(problem, "contact_pressure"), problem.space
    facets = space.facets(where)
    nodes = fem.locate_dofs_topological(function.function_space, space.dimension - 1, facets)
    return np.concatenate(space.comm.allgather(function.x.array[nodes]))


def ball(path, size=0.2, gap=0.02):
    """An axisymmetric ball of radius 1 just above y = 0."""
    with model(path, dim=2, ElementOrder=2, MeshSizeMax=size) as gmsh:
        occ = gmsh.model.occ
        occ.intersect(
            [(2, occ.addDisk(0, 1 + gap, 0, 1, 1))], [(2, occ.addRectangle(0, -1, 0, 2, 5))]
        )
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)])
    return fv.LagrangeSpace(fv.read_mesh(path), kind="axisymmetric")


def everywhere(x):
    return np.full(x.shape[1], True)


def disc(path, centre=(0, 1), radius=1.0, size=0.2, kind="plane_strain"):
    """A whole disc, or with kind="axisymmetric" an O-ring."""
    with model(path, dim=2, ElementOrder=2, MeshSizeMax=size) as gmsh:
        gmsh.model.occ.addDisk(*centre, 0, radius, radius)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1])
    return fv.LagrangeSpace(fv.read_mesh(path), kind=kind)
