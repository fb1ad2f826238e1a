"""A run of two materials for the tests of checkpoints: resumable_run.py CASE FOLDER END."""

import sys
import time
from pathlib import Path

from mpi4py import MPI

import cases
import numpy as np
import ufl
from dolfinx.mesh import create_unit_cube

import fenics_visco as fv


def problem(case, folder=None):
    if case == "gmsh":
        space = fv.LagrangeSpace(fv.read_mesh(Path(folder).parent / "a.msh"))
    elif case == "tetrahedra":
        space = fv.LagrangeSpace(create_unit_cube(MPI.COMM_WORLD, 2, 2, 2))
    else:
        space = cases.cube((2, 2, 2))
    branches = [fv.HolzapfelSimo(3.0, 0.1), fv.HolzapfelSimo(1.0, 1.0)]
    stiff = fv.Material(fv.NeoHookean(5.0), branches, density=2.0, volumetric=fv.SimoTaylor(20.0))
    split = 1.0 if case == "gmsh" else 0.5
    conditions = [
        fv.Displacement(cases.plane("z", 0), lambda X, t: (0.1 * ufl.sin(3 * t) ** 2, 0, 0)),
        fv.Pressure(cases.plane("y", 0), lambda X, t: 0.2 * ufl.sin(2 * t)),
        fv.Spring(cases.plane("z", 1), 0.5, 0.1),
    ]
    scheme = {"splines": fv.GeneralizedAlpha(1), "gmsh": fv.QuasiStatic()}.get(
        case, fv.GeneralizedAlpha()
    )
    materials = {lambda x: x[0] < split: cases.soft(), lambda x: x[0] > split: stiff}
    solver = "iterative" if case == "tetrahedra" else "direct"
    return fv.Problem(space, materials, conditions, scheme=scheme, solver=solver)


def run(case, folder, end, *, pause=0.0, **options):
    record = {
        "u": lambda p: time.sleep(pause) or fv.evaluate(p.displacement, (0.3, 1, 1)),
        "p": lambda p: fv.evaluate(p.pressure, [(0.2, 0.3, 0.4), (0.9, 0.3, 0.4)]),
        "f": lambda p: fv.reaction(p, cases.plane("z", 0)),
    }
    settings = {"record": record, "output": folder, "field_format": "pvd", "field_interval": 0.1}
    return cases.run(problem(case, folder), end, 0.02, resume=True, **settings | options)


def difference(history, expected):
    """The largest, relative to its column."""
    assert np.allclose(history["time"], expected["time"], rtol=0, atol=1e-14)
    names = set(expected) - {"iterations"}
    return max(
        np.abs(history[n] - expected[n]).max() / (np.abs(expected[n]).max() or 1) for n in names
    )


if __name__ == "__main__":
    case, folder, end, *pause = sys.argv[1:]
    run(
        case,
        folder,
        float(end),
        pause=float(*pause or [0]),
        checkpoint_interval=0.06,
        progress=True,
    )
