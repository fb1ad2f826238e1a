"""Programs as users wrote them. Run this at a release to add their folders to tests/stored.

Each folder has a run that is half done. Beside it is the history with which that release ended it.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import cases
import ufl
from dolfinx import mesh

import fenics_visco as fv

HALF, END, DT = 0.3, 0.6, 0.05
FLOOR, TOP = cases.plane("z", 0), cases.plane("z", 1)


def dynamics(scheme=None):
    sway = fv.Displacement(FLOOR, lambda X, t: (0.1 * ufl.sin(3 * t) ** 2, 0, 0))
    pull = fv.Traction(TOP, fv.PiecewiseLinear([0, 0.4, 1], [(0, 0, 0), (0, 0.1, 0.2), (0, 0, 0)]))
    scheme = scheme or fv.GeneralizedAlpha()
    return fv.Problem(cases.cube((1, 1, 2)), cases.soft(), [sway, pull], scheme=scheme)


def energy_momentum():
    return dynamics(fv.EnergyMomentum())


def heat():
    branch = fv.HolzapfelSimo(0.8, 0.3 * 300 / fv.TEMPERATURE)
    thermal = fv.Thermal(1e-3, 1e-3, 300)
    material = fv.Material(fv.NeoHookean(1), [branch], density=1, thermal=thermal)
    shear = fv.Displacement(TOP, lambda X, t: (0.1 + 0.3 * t, 0, 0))
    conditions = [fv.Fixed(FLOOR), shear, fv.Convection("x_max", 0.01, 290.0)]
    return cases.static(cases.cube(), material, conditions)


def two_regions():
    space = fv.LagrangeSpace(mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 2))
    materials = {
        lambda x: x[2] < 0.5: fv.Material(fv.NeoHookean(1), [fv.Maxwell(2, 0.2)]),
        lambda x: x[2] > 0.5: fv.Material(fv.NeoHookean(5), volumetric=fv.SimoTaylor(20.0)),
    }
    push = fv.Pressure(cases.plane("x", 0), lambda X, t: 0.3 * t)
    return cases.static(space, materials, [fv.Fixed(FLOOR), push])


def slab(cells=(4, 2), **options):
    section = fv.splines.rectangle((0, 0), (2, 1))
    return fv.SplineSpace(section, cells, **{"kind": "plane_strain"} | options)


#: A push that goes on sideways and then turns back, so that friction has to remember the way.
DRAG = fv.PiecewiseLinear(
    [0, 0.1, 0.3, 0.6], [(0, 0, 0), (0, -0.1, 0), (0.08, -0.1, 0), (0.03, -0.12, 0)]
)


def obstacle():
    ball = fv.obstacles.Sphere((1, 3), 2, displacement=DRAG)
    conditions = [fv.Fixed("y_min"), fv.Contact("y_max", ball, friction=0.4)]
    return cases.static(slab((8, 2)), cases.soft(), conditions)


def two_surfaces():
    patches = [fv.splines.rectangle((0, 0), (2, 1)), fv.splines.rectangle((0.5, 1), (1.5, 2))]
    faces = {"base": (0, "y_min"), "low": (0, "y_max"), "high": (1, "y_min"), "grip": (1, "y_max")}
    body = fv.splines.Body(patches, faces=faces, pieces=[[0], [1]])
    space = fv.SplineSpace(body, [(4, 2), (3, 2)], kind="plane_strain")
    touch = fv.Contact("high", "low", friction=0.3)
    return cases.static(
        space, cases.soft(), [fv.Fixed("base"), fv.Displacement("grip", DRAG), touch]
    )


def rigid_body():
    force = (lambda t: 0.2 * t, 0, lambda t: -0.3 * t)
    plate = fv.RigidBody(TOP, centre=(0.5, 0.5, 1.2), force=force, mass=0.5)
    return fv.Problem(cases.cube((1, 1, 2)), cases.soft(), [fv.Fixed(FLOOR), plate])


def two_balls(order=1):
    balls = [fv.obstacles.Sphere((x, 2), 1) for x in (0.5, 1.5)]
    guided = {"displacement": (0, None, 0), "rotation": (0, 0, 0)}
    bodies = [
        fv.RigidBody(ball, centre=ball.centre, force=(0, force, 0), **guided)
        for ball, force in zip(balls, (lambda t: -0.5 * t, lambda t: -0.2 * t), strict=True)
    ]
    contacts = [fv.Contact("y_max", ball, friction=0.5) for ball in balls]
    conditions = [fv.Fixed("y_min"), *contacts[::order], *bodies[::order]]
    return cases.static(slab((8, 2)), cases.soft(), conditions)


def cavities(order=1):
    """Three tubes, of which two are filled with a liquid and one with a gas."""
    tubes = [fv.splines.rectangle((1, y), (1.3, y + 1)) for y in (0, 2, 4)]
    faces = {name: (k, "x_min") for k, name in enumerate("ABC")}
    body = fv.splines.Body(tubes, faces=faces, pieces=[[0], [1], [2]])
    space = fv.SplineSpace(body, [(1, 2)] * 3, kind="axisymmetric")
    fluids = [
        fv.Cavity("A", volume=lambda t: 1 + 0.4 * t**2),
        fv.Cavity("B", ambient=1.0, amount=lambda t: 1 + t**2),
        fv.Cavity("C", volume=lambda t: 1 + 0.1 * t**2),
    ]
    return fv.Problem(
        space, cases.soft(density=0.01), [fv.Fixed(("y_min", "y_max")), *fluids[::order]]
    )


def twist():
    turn = fv.Displacement("y_max", lambda X, t: (0, -0.1 * t, 0.3 * t * X[0]))
    space = slab(kind="axisymmetric", twist=True)
    return cases.static(space, cases.soft(), [fv.Fixed("y_min"), turn])


def filled():
    """It is sheared most before the checkpoint, which therefore has to hold the peak."""
    rubber = fv.Material(
        fv.NeoHookean(1.0), [fv.FrictionBranch(1.0, 0.1)], softening=fv.Mullins(2.0, 0.05)
    )
    shear = fv.PiecewiseLinear([0, 0.25, 0.6], [(0, 0, 0), (0.4, 0, 0), (0.05, 0, 0)])
    return cases.static(slab(), rubber, [fv.Fixed("y_min"), fv.Displacement("y_max", shear)])


#: Those that are a unit cube on its `FLOOR`, and those that are a section on its face y = 0.
SOLIDS = dynamics, energy_momentum, heat, two_regions, rigid_body
SECTIONS = obstacle, two_surfaces, two_balls, cavities, twist, filled
PROBLEMS = {make.__name__: make for make in (*SOLIDS, *SECTIONS)}


def records(problem):
    solid = problem.space.dimension == 3
    base = FLOOR if solid else cases.plane("y", 0)
    record = {
        "u": lambda p: fv.evaluate(p.displacement, (1, 1, 1) if solid else (1.2, 0.7)),
        "force": lambda p: fv.reaction(p, base),
    }
    if problem.space.dimension == 2:
        record["moment"] = lambda p: fv.moment(p, base)
    for name in sorted(part.where for part in problem.conditions if isinstance(part, fv.Cavity)):
        record[f"pressure_in_{name}"] = lambda p, name=name: fv.cavity_state(p, name)[1]
    return record


def run(problem, folder, end):
    record = records(problem)
    files = {"fields": ["displacement"], "field_format": "pvd", "field_interval": HALF}
    return cases.run(problem, end, DT, record=record, output=folder, resume=True, **files)


if __name__ == "__main__":
    release = cases.ROOT / "tests" / "stored" / sys.argv[1]
    for name, make in PROBLEMS.items():
        run(make(), release / name, HALF)
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(release / name, Path(scratch, name))
            run(make(), copy, END)
            shutil.copy(copy / "history.csv", release / f"{name}_ended.csv")
