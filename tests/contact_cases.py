"""The reference problems of contact, which tests and the runs on several ranks share."""

import numpy as np
import ufl

import cases
import fenics_visco as fv
import meshes
import sections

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


def quarter_discs(path, *sizes):
    """A lower right quarter of radius 0.2 that stands on the origin, and one upside down."""
    with meshes.model(path, dim=2, ElementOrder=2) as gmsh:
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
    points = 0.2 * (np.array(rows) + (0, 1))
    return fv.splines.Patch((2, 2), [(0, 0, 0, 1, 1, 1)] * 2, points, weights, faces=faces)


def cylinder(space, arc="upper arc", supports=(), **options):
    """A quarter on a plate that rises by t/2."""
    plate = fv.obstacles.Plane((0, 0, 0), (0, 1, 0), displacement=lambda t: (0, t / 2, 0))
    contact = fv.Contact(arc, plate)
    conditions = [fv.Fixed("upper axis", "x"), fv.Fixed("upper cut", "y"), *supports, contact]
    return cases.static(space, RUBBER, conditions, **options), contact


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
    record = {"force": lambda problem: fv.contact_force(problem, contact)}
    return cases.run(problem, end, dt, record=record, **options)


def pinched_ring(cells=(96, 2), **options):
    """The whole ring between two cylinders that each move in by t."""
    space = fv.SplineSpace(sections.ring(2.7, 3), cells, kind="plane_strain", pressure_degree=2)
    contacts = [
        fv.Contact(
            "outer",
            fv.obstacles.Cylinder(
                (0, 4 * s, 0), (0, 0, 1), 1, displacement=lambda t, s=s: (0, -s * t, 0)
            ),
        )
        for s in (1, -1)
    ]
    contacts.append(fv.Contact("inner", "inner"))
    symmetry = fv.Fixed(lambda x: np.abs(x[0]) < 1e-9, "x")
    return cases.static(space, cases.elastic(), [symmetry, *contacts], **options), contacts
