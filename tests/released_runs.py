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


PROBLEMS = {make.__name__: make for make in (dynamics, energy_momentum, heat, two_regions)}


def run(problem, folder, end):
    record = {
        "u": lambda p: fv.evaluate(p.displacement, (1, 1, 1)),
        "force": lambda p: fv.reaction(p, FLOOR),
    }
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
