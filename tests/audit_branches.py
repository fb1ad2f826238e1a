"""Slender and thin-walled parts drawn at random, in a few huge steps and in fifty times as many.

Each part has a small imperfection, and a load of a few times its classical critical one.
"""

import warnings
from typing import NamedTuple

from mpi4py import MPI

import cases
import numpy as np
import ufl
from dolfinx import mesh

import fenics_visco as fv

FINER = 50
SHAPES = {
    "ramp": ([0, 1], [0, 1]),
    "hold": ([0, 0.5, 1], [0, 1, 1]),
    "back": ([0, 0.5, 1], [0, 1, 0.3]),
}


def wall(radii, angle, cells, kind, oval=0.0):
    """A circular arc from the y axis on. Its control points on the x axis move out by `oval`."""
    half = angle / 2
    arc = np.array([(0, 1), (np.tan(half), 1), (np.sin(angle), np.cos(angle))]) * (1 + oval, 1)
    points = [[r * point for r in radii] for point in arc]
    weights = np.outer([1, np.cos(half), 1], [1, 1])
    patch = fv.splines.Patch((2, 1), [(0, 0, 0, 1, 1, 1), (0, 0, 1, 1)], points, weights)
    return fv.SplineSpace(patch, (cells, 1), kind=kind, pressure_degree=2)


def cantilever(rng, flaw, load):
    length = rng.uniform(8, 50)
    grid = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1, length)], (2, 16))
    euler = np.pi**2 / 3 / (2 * length) ** 2
    top = cases.plane("y", length)
    force = [lambda t, k=k: k * euler * load(t) for k in (flaw, -1)]
    push = fv.Traction(top, lambda X, t: (force[0](t), force[1](t), 0))
    if rng.integers(2):
        push = fv.RigidBody(top, centre=(0.5, length), force=(*force, 0))
    return fv.LagrangeSpace(grid, kind="plane_strain"), [fv.Fixed(cases.plane("y", 0)), push]


def bowed_strut(rng, flaw, load):
    length = rng.uniform(10, 40)
    points = [[(x, y + d) for d in (0, 1)] for x, y in ((0, 0), (length / 2, flaw), (length, 0))]
    patch = fv.splines.Patch((2, 1), [(0, 0, 0, 1, 1, 1), (0, 0, 1, 1)], points)
    shortening = np.pi**2 / 3 / length
    push = fv.Displacement("u_max", lambda X, t: (-shortening * load(t), 0, 0))
    space = fv.SplineSpace(patch, (12, 1), kind="plane_strain", pressure_degree=2)
    return space, [fv.Fixed("u_min"), push]


def arch(rng, flaw, load):
    rise = rng.uniform(0.2, 1.5)
    points = [[(x, y + d) for d in (0, 0.3)] for x, y in ((-10, 0), (0, 2 * rise), (10, 0))]
    patch = fv.splines.Patch((2, 1), [(0, 0, 0, 1, 1, 1), (0, 0, 1, 1)], points)
    space = fv.SplineSpace(patch, (14, 1), kind="plane_strain", pressure_degree=2)

    def size(X, t):
        return 3e-5 * rise * load(t) * (1 + flaw * X[0] / 10)

    dead = fv.Traction("v_max", lambda X, t: (0, -size(X, t), 0))
    return space, [
        fv.Fixed(("u_min", "u_max")),
        dead if rng.integers(2) else fv.Pressure("v_max", size),
    ]


def ring(rng, flaw, load):
    radius = rng.uniform(8, 30)
    space = wall((radius, radius + 1), np.pi / 2, 10, "plane_strain", flaw / 10)
    # Beyond 1.65 times the critical pressure, the walls would touch.
    pressure = fv.Pressure(
        "v_max", lambda X, t: ufl.min_value(load(t) / 2, 1.5) / (radius + 0.5) ** 3
    )
    return space, [fv.Fixed("u_min", "x"), fv.Fixed("u_max", "y"), pressure]


def dome(rng, flaw, load):
    radius = rng.uniform(15, 60)
    space = wall((radius, radius + 1), rng.uniform(1.5, 4) / np.sqrt(radius), 12, "axisymmetric")
    pressure = fv.Pressure(
        "v_max", lambda X, t: 2 / radius**2 * load(t) * (1 + flaw * X[0] / radius)
    )
    return space, [fv.Fixed("u_max"), pressure]


def balloon(rng, flaw, load):
    space = wall((20, 21), np.pi / 2, 6, "axisymmetric", flaw / 10)
    return space, [fv.Fixed("u_max", "y"), fv.Pressure("v_min", lambda X, t: 0.03 * load(t))]


def blade(rng, flaw, load):
    """A deep, narrow cantilever, which tips over sideways."""
    length, depth = rng.uniform(20, 40), 5
    space = fv.SplineSpace(
        fv.splines.box((0, 0, 0), (length, 1, depth)), (6, 1, 1), pressure_degree=2
    )
    prandtl = 4.013 * np.sqrt(3 / 12 * 0.29) / length**2
    force = fv.Traction("x_max", lambda X, t: (0, flaw * prandtl * load(t), -prandtl * load(t)))
    return space, [fv.Fixed("x_min"), force]


PARTS = cantilever, bowed_strut, arch, ring, dome, balloon, blade


class Run(NamedTuple):
    displacement: np.ndarray | None
    largest: float
    reports: list[str]
    iterations: int
    problem: fv.Problem


def draw(seed):
    """A description, a function that runs the problem in some steps, and the coarse number."""
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    part = PARTS[seed % len(PARTS)]
    flaw = pick([-1, 1]) * 10 ** rng.uniform(-4, -1)
    shape, peak = pick(list(SHAPES)), 10 ** rng.uniform(-0.3, 0.8)
    steps = pick([1, 2, 3, 5]) * (1 if shape == "ramp" else 2)
    times, values = SHAPES[shape]
    space, conditions = part(rng, flaw, fv.PiecewiseLinear(times, peak * np.array(values)))
    kind = pick(["static", "static", "static", "stabilised", "viscous", "dynamic"])
    solver = pick(["direct", "direct", "iterative"])
    branches = [fv.HolzapfelSimo(0.5, 1e-10)] if kind == "viscous" else []
    energy = fv.Gent(1.0, 50.0) if part is balloon else fv.NeoHookean(1.0)
    material = fv.Material(energy, branches, density=1e-16)

    def run(steps, *, static=False):
        scheme = fv.QuasiStatic(stabilise=kind == "stabilised")
        if kind == "dynamic" and not static:  # with so little mass that all steps are huge
            scheme = fv.GeneralizedAlpha(0.0)
        problem = fv.Problem(space, material, conditions, scheme=scheme, solver=solver)
        record = {
            "size": lambda p: space.comm.allreduce(abs(p.displacement.x.array).max(), MPI.MAX)
        }
        with warnings.catch_warnings(action="ignore"):
            try:
                history = cases.run(problem, 1, 1 / steps, record=record)
                displacement = problem.displacement.x.array.copy()
            except fv.ConvergenceError as error:
                history, displacement = error.history, None
        reports = [event.kind for event in history.events if event.kind != "collapse"]
        reports += ["error"] * (displacement is None)
        return Run(
            displacement, history["size"].max(), reports, history["iterations"].sum(), problem
        )

    words = f"{part.__name__}, flaw {flaw:.0e}, {shape} to {peak:.2f} in {steps}, {kind}, {solver}"
    return f"seed {seed}: {words}", run, steps


def audit(seed):
    """A description, and what the huge steps come to.

    That is "agrees" or "reported", or else one of the faults "silent" and "false alarm".
    """
    words, run, steps = draw(seed)
    coarse, fine = run(steps), run(FINER * steps)
    words += f"; {coarse.reports} in {coarse.iterations}, finer {fine.reports} in {fine.iterations}"
    if coarse.reports:
        # Dynamics in short steps passes through a snap with no report.
        is_stable = not (fine.reports or run(FINER * steps, static=True).reports)
        return words, "false alarm" if is_stable else "reported"
    if fine.displacement is None or "snap" in fine.reports:
        return words, "silent"
    gap = coarse.problem.space.comm.allreduce(
        abs(coarse.displacement - fine.displacement).max(), MPI.MAX
    )
    is_right = gap < 0.05 * fine.largest and fv.stability(coarse.problem).stable
    return words, "agrees" if is_right else "silent"
