"""The reference problems of contact, each as a run that gives its errors.

As a script it runs them all, stops half-way and resumes, and writes what they give into a folder.
"""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import cases
import contact_cases as made
import numpy as np
import sections

import fenics_visco as fv

ARC, SURFACE = ("low", "high"), cases.plane("y", 0)
PEAK = 1.5 * made.HERTZ_FORCE / np.pi


def straight(make, times, record):
    """The problem and its history."""
    problem, contact = make()
    return problem, made.forces(problem, contact, None, times, record=record(contact))


def interrupted(folder):
    """The same, with a new problem that resumes half-way."""

    def run(make, times, record):
        for own in times[: len(times) // 2], times:
            problem, contact = make()
            options = {"output": folder, "fields": [], "resume": own is times}
            history = made.forces(problem, contact, None, own, record=record(contact), **options)
        return problem, history

    return run


def nothing(_):
    return {}


def hertz(folder, run=straight):
    """The errors of the force and of the peak pressure."""
    space = made.half_space(folder / "section.msh", 2, 0.1)
    problem, history = run(lambda: made.indentation(space), [0.5, 1], nothing)
    peak = made.nodal_pressure(problem, SURFACE).max()
    return [-history["force_y"][-1] / made.HERTZ_FORCE - 1, peak / PEAK - 1]


def mindlin(folder, run=straight):
    """Those of the force, and of the shift at q = 0.5 and 0.9."""
    space, f, P = made.half_space(folder / "solid.msh", 3, 0.16), 0.3, made.HERTZ_FORCE
    sideways, q = fv.PiecewiseLinear([1, 2], [0, f * P / 2]), np.array([0.5, 0.9])
    _, history = run(
        lambda: made.indentation(space, f, sideways),
        [1, 1.25, 1.5, 1.7, 1.9],
        lambda contact: {"shift": lambda p: fv.rigid_motion(p, contact.against)[0][0]},
    )
    shifts = history["shift"][[3, 5]] / (9 * f * P * (1 - (1 - q) ** (2 / 3)) / 32)
    return [-2 * history["force_y"][-1] / P - 1, *(shifts - 1)]


def cylinder_errors(run, make, count=5, thickness=1):
    approaches, expected = np.array([*made.CYLINDER.items()])[:count].T
    _, history = run(make, np.arange(0.01, approaches[-1] + 0.005, 0.01).tolist(), nothing)
    found = 2 * np.interp(approaches, history["time"], history["force_y"]) / thickness
    return (found / expected - 1).tolist()


def triangles(folder, run=straight):
    space = made.quarter_discs(folder / "quarter.msh", 0.015)
    return cylinder_errors(run, lambda: made.cylinder(space))


def splines(_, run=straight):
    space = fv.SplineSpace(made.quarter_patch(), (12, 12), kind="plane_strain")
    return cylinder_errors(run, lambda: made.cylinder(space, ARC))


def slab(_, run=straight):
    space = fv.SplineSpace(sections.extruded(made.quarter_patch(), 0.03), (8, 8, 1))
    ends = [fv.Fixed(("front", "back"), "z")]
    return cylinder_errors(run, lambda: made.cylinder(space, ARC, ends), 3, 0.03)


def two_cylinders(folder, run=straight):
    space = made.quarter_discs(folder / "quarters.msh", 0.02, 0.014)
    return cylinder_errors(run, lambda: made.two_cylinders(space))


def patch_errors(run, cell, counts):
    problem, _ = run(lambda: made.patch_test(cell, counts), [0.1, 0.2], nothing)
    exact = 0.8 ** (problem.space.dimension - 4) - 0.8**2
    pressures = made.nodal_pressure(problem, ("1 y_min", "0 y_max"))
    return [pressures.min() / exact - 1, pressures.max() / exact - 1]


def patch_2d(_, run=straight):
    return patch_errors(run, "quadrilateral", (5, 4))


def patch_hexahedra(_, run=straight):
    return patch_errors(run, "hexahedron", (2, 3))


def patch_tetrahedra(_, run=straight):
    return patch_errors(run, "tetrahedron", (3, 2))


def ring(_, run=straight):
    """The errors of a cylinder's force at each travel, and of that between the halves."""

    def make():
        problem, (top, _, inner) = made.pinched_ring()
        found["inner"] = inner
        return problem, top

    def record(_):
        return {"between": lambda p: fv.contact_force(p, found["inner"], lambda x: x[1] > -1e-9)}

    found, (travels, expected) = {}, (list(made.RING), np.array([*made.RING.values()]))
    _, history = run(make, [*np.arange(1, 14) / 5, 2.7, 2.75, 2.8], record)
    top, between = (
        np.interp(travels, history["time"], history[n]) for n in ("force_y", "between_y")
    )
    assert not between[:3].any()
    return [*(-top / expected[:, 0] - 1), *(between[3:] / expected[3:, 1] - 1)]


#: What is asked of each.
BOUNDS = {
    hertz: [0.01, 0.02],
    mindlin: [0.02, 0.03, 0.03],
    **dict.fromkeys([triangles, splines, slab, two_cylinders], 0.005),
    **dict.fromkeys([patch_2d, patch_hexahedra, patch_tetrahedra], 0.01),
    ring: 0.02,
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    chosen = [case for case in BOUNDS if case.__name__ in sys.argv[2:]]
    errors = {case.__name__: case(folder, interrupted(folder / case.__name__)) for case in chosen}
    if MPI.COMM_WORLD.rank == 0:
        (folder / "errors.json").write_text(json.dumps(errors))
