"""Run under mpirun by test_parallel.py: each rank writes what it finds into the given folder."""

import gc
import json
import sys
import warnings
import weakref
from pathlib import Path

from mpi4py import MPI

import cases
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes

import fenics_visco as fv
from fenics_visco.ranks import largest

comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])
found = {}


def measure(name, problem, point, support, **options):
    record = {
        "U": lambda p: fv.evaluate(p.displacement, point),
        "P": lambda p: fv.evaluate(p.pressure, point),
        "reaction": lambda p: fv.reaction(p, support),
    }
    history = cases.run(problem, 0.2, 0.1, record=record, **options)
    stress = fv.evaluate(fv.recover(problem, "cauchy_stress"), point)
    columns = [history[column] for column in history if column != "iterations"]
    found[name] = np.concatenate([*columns, stress.ravel(), *fv.momentum(problem)]).tolist()
    return problem


def sway(X, t):
    return 0.1 * ufl.sin(t), 0, 0


loads = [fv.Traction("z_max", lambda X, t: (0.1 * t, 0, 0.2)), fv.BodyForce((0, 0.3, 0))]
for name, cells, solver in (
    ("one cell", (1, 1, 1), "direct"),
    ("one cell, iterative", (1, 1, 1), "iterative"),
    ("column", (1, 2, 7), "direct"),
    ("column, iterative", (1, 2, 7), "iterative"),
):
    space = cases.cube(cells, pressure_degree=2)
    conditions = [fv.Displacement("z_min", sway), *loads]
    problem = fv.Problem(
        space, cases.soft(), conditions, initial_velocity=lambda X: (X[2], 0, 0), solver=solver
    )
    measure(name, problem, (1, 1, 1), "z_min", output=folder / name)

space = fv.SplineSpace(fv.splines.tube(1, 2, 1), (8, 2, 1), pressure_degree=2)
walls = [fv.Fixed("outer"), fv.Fixed("z_min", "z"), fv.Fixed("z_max", "z")]
problem = fv.Problem(space, cases.soft(), [fv.Displacement("inner", sway), *walls])
measure("confined", problem, (1.2, 0.5, 0.5), "z_min", output=folder / "tube", field_format="pvd")
if "--picture" in sys.argv:
    fv.save_picture(problem, folder / "tube.png", "pressure", size=(300, 300))

space = fv.SplineSpace([cases.elbow(), cases.elbow(1, left_handed=True)], (3, 2, 1))
problem = fv.Problem(space, cases.soft(), [fv.Fixed("w_min"), fv.Traction("v_min", (0.1, 0, 0))])
measure("two patches", problem, (0, 1.5, 0.5), "w_min")

for mode in (meshes.GhostMode.none, meshes.GhostMode.shared_facet):
    mesh = meshes.create_unit_cube(comm, 2, 2, 3, ghost_mode=mode)
    density = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    density.interpolate(lambda x: 1 + x[0])
    floor, wall, top = (lambda x, d=d, at=at: x[d] == at for d, at in ((2, 0), (1, 0), (2, 1)))
    conditions = [fv.Displacement(floor, sway), fv.Fixed(wall, "y"), fv.Traction(top, (0, 0.1, 0))]
    problem = fv.Problem(fv.LagrangeSpace(mesh), cases.soft(density=density), conditions)
    measure(f"tetrahedra {mode.name}", problem, (1, 1, 1), floor)

stiff = fv.Material(fv.NeoHookean(5.0), density=2.0, volumetric=fv.SimoTaylor(20.0))
layers = {lambda x: x[2] < 0.5: cases.soft(), lambda x: x[2] > 0.5: stiff}
floor, side, top = cases.plane("z", 0), cases.plane("x", 1), cases.plane("z", 1)
live = [
    fv.Fixed(floor),
    fv.Pressure(side, lambda X, t: 0.1 + t),
    fv.Spring(top, (1.0, 2.0, 0.5), damping=0.1),
    fv.WeakTerm(lambda s: s.P * s.W[1] * s.ds(side)),
]
ghosted = meshes.create_unit_cube(comm, 2, 1, 2, ghost_mode=meshes.GhostMode.shared_facet)
spaces = {"splines": cases.cube((1, 1, 2)), "ghosted": fv.LagrangeSpace(ghosted)}
for name, space in spaces.items():
    for scheme, solver in ((fv.QuasiStatic(), "iterative"), (fv.GeneralizedAlpha(), "direct")):
        layered = fv.Problem(space, layers, live, scheme=scheme, solver=solver)
        measure(f"layers, {name}, {solver}", layered, (0.9, 0.8, 0.7), top)

warm = fv.Material(
    fv.Entropic(fv.NeoHookean(1.0), 1.0),
    [fv.HolzapfelSimo(0.8, 0.3 / fv.TEMPERATURE)],
    density=1.0,
    volumetric=fv.ThermalExpansion(0.01, 1.0, fv.QuadraticVolumetric(50.0)),
    thermal=fv.Thermal(1.0, 0.5, 1.0),
)
heat = [fv.Temperature(floor, 1.1), fv.Convection(side, 2.0, 0.9), fv.HeatSource(0.5)]
for space, scheme in zip(spaces.values(), (fv.GeneralizedAlpha(), fv.QuasiStatic()), strict=False):
    heated = fv.Problem(space, warm, [fv.Displacement(floor, sway), *heat], scheme=scheme)
    measure(f"heat, {scheme}", heated, (0.9, 0.8, 0.7), floor, output=folder / "heat")
    fv.load_checkpoint(heated, folder / "heat")
    heated.step(0.1)
    found[f"heat, {scheme}"].append(fv.evaluate(heated.temperature, (0.9, 0.8, 0.7)))

drifts = []
for space in [*spaces.values(), fv.SplineSpace(cases.elbow(), (2, 1, 1))]:
    options = {"scheme": fv.EnergyMomentum(), "petsc_options": {"snes_rtol": 1e-13}}
    free = fv.Problem(space, stiff, initial_velocity=lambda X: (X[2], 0.2 - X[0], 0), **options)
    before = np.array(fv.momentum(free))
    energy = cases.balance(cases.run(free, 200 if "--long" in sys.argv else 0.8, 0.1))
    drifts += [
        np.ptp(energy) / energy[0],
        np.abs(fv.momentum(free) - before).max() / np.abs(before).max(),
    ]


def what_stays():
    """Whether PETSc holds on to a renewed preconditioner, and to a dropped problem."""
    dropped = cases.bending(solver="iterative")
    dropped.step(1e-3)
    ((_, solver),) = dropped._newton.linear._velocity.solvers
    old = [weakref.ref(solver._factors._owned), weakref.ref(dropped._newton.linear._this)]
    dropped._newton.forget_tangent()
    dropped.step(1e-3)
    first = old[0]() is not None
    del dropped, solver
    gc.collect()
    cases.bending()
    return [first, old[1]() is not None]


def against_petscs_icc():
    """By how much our incomplete factors' solutions differ from those with PETSc's."""
    solutions = []
    for options in ({}, {"velocity_ksp_type": "preonly"}):
        beam = cases.bending(solver="iterative", petsc_options=options)
        beam.step(1e-3)
        ((_, solver),) = beam._newton.linear._velocity.solvers
        assert (solver.ksp.getPC().getType() == "python") == (not options)
        free = ~beam._model.supports.held
        b = free * np.random.default_rng(comm.rank).normal(size=free.shape)
        solutions.append(solver.solve_each(b))
    return largest(comm, solutions[0] - solutions[1]) / largest(comm, solutions[1])


solvers = {"stays": what_stays(), "icc": against_petscs_icc()}

if comm.rank == 0:
    (folder / "cut.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n")


def fails_on_the_last_rank(problem):
    if comm.rank == comm.size - 1:
        raise KeyError("the last rank")
    return 0


def crush():
    load = fv.Traction("z_max", lambda X, t: (0, 0, -1e5 * t))
    options = {"snes_max_it": 3}
    fv.Problem(cases.cube(), cases.soft(), [fv.Fixed("z_min"), load], petsc_options=options).step(
        0.1
    )


def negative_density():
    density.interpolate(lambda x: 2.5 - x.sum(axis=0))
    problem.step(0.1)


errors = []
for mistake in (
    lambda: fv.Problem(cases.cube(), cases.soft(), [fv.Fixed("zmin")]),
    lambda: fv.Problem(cases.cube(), cases.soft(), [fv.Fixed(lambda x: x[0])]),
    lambda: fv.evaluate(problem.pressure, (2, 0, 0)),
    lambda: cases.run(problem, 1, 1, record={"r": fails_on_the_last_rank}),
    lambda: cases.run(problem, 1, 1, output=folder / "tube" / "history.csv"),
    crush,
    negative_density,
    lambda: cases.static(cases.cube(), cases.soft(), [fv.Fixed("z_min", "z")]),
    lambda: fv.Problem(cases.cube((1, 1, 2)), {lambda x: x[2] < 0.5: stiff}),
    lambda: fv.read_mesh(folder / "cut.msh"),
    lambda: fv.load_checkpoint(problem, folder / "cut.msh"),
):
    try:
        mistake()
    except Exception as error:
        errors.append(type(error).__name__)

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    ranks = cases.run(problem, problem.time, 1, record={"rank": lambda p: comm.rank})["rank"]
result = {"found": found, "drift": max(drifts), "errors": errors, "ranks": [*ranks, len(caught)]}
(folder / f"{comm.rank}.json").write_text(json.dumps(result | solvers))
