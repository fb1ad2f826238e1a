from mpi4py import MPI

import cases
import numpy as np
import pytest
import ufl
from dolfinx.mesh import create_box

import fenics_visco as fv


def floor(x):
    return np.isclose(x[2], 0)


def beam(kind, n, **options):
    if kind == "tetrahedra":
        mesh = create_box(MPI.COMM_WORLD, [(-0.5, -0.5, 0), cases.TIP], (n, n, 3 * n))
        space = fv.LagrangeSpace(mesh)
    else:
        space = cases.beam((n, n, 3 * n), pressure_degree=kind)
    material = cases.rubber(fv.HolzapfelSimo(cases.C, 0.1))
    return fv.Problem(space, material, [fv.Fixed(floor)], **options)


def krylov_iterations(problem, dt, steps):
    """The most that any linear solve takes."""
    counts = [0]
    problem.solver.getKSP().setMonitor(lambda _, count, norm: counts.append(count))
    cases.run(problem, problem.time + steps * dt, dt)
    return max(counts)


def assert_same(problems):
    assert [problem.linear_solver for problem in problems] == ["direct", "iterative"]
    for name in ("displacement", "velocity", "pressure"):
        direct, iterative = (getattr(problem, name).x.array for problem in problems)
        assert np.abs(iterative - direct).max() < 2e-6 * np.abs(direct).max()


@pytest.mark.long
@pytest.mark.parametrize("kind", [2, "tetrahedra"])
@pytest.mark.parametrize(
    ("dt", "steps", "velocity"),
    [(1e-3, 20, cases.twist), (2.0, 2, lambda X: (X[2] / 2, 0, 0))],
    ids=["torsion", "large steps"],
)
def test_both_solvers_give_the_same_answer(kind, dt, steps, velocity):
    problems = [beam(kind, 2, initial_velocity=velocity, solver=s) for s in ("direct", "iterative")]
    for problem in problems:
        cases.run(problem, steps * dt, dt)
    assert_same(problems)


@pytest.mark.long
def test_same_answer_when_confined_with_sliding_and_moving_supports():
    space = fv.SplineSpace(fv.splines.tube(1, 2, 1), (8, 2, 1), pressure_degree=2)
    core = fv.Displacement("inner", lambda X, t: (0.2 * ufl.sin(t), 0, 0))
    conditions = [core, fv.Fixed("outer"), fv.Fixed("z_min", "z"), fv.Fixed("z_max", "z")]
    problems = [
        fv.Problem(space, cases.soft(), conditions, initial_displacement=(0, 0, 0), solver=solver)
        for solver in ("direct", "iterative")
    ]
    for problem in problems:
        cases.run(problem, 1.0, 0.25)
    assert_same(problems)


@pytest.mark.release(sample=3)
@pytest.mark.parametrize("kind", [1, 2, "tetrahedra"])
@pytest.mark.parametrize("dt", [1e-4, 1e-3, 1e-2, 1.0])
def test_krylov_iterations_stay_bounded_under_refinement(kind, dt, release, monkeypatch):
    # The same kind of preconditioner on all meshes. Multigrid, for larger ones, is tested below.
    monkeypatch.setattr("fenics_visco.solvers.scalar._SMALL", 100_000)
    options = {"solver": "iterative", "petsc_options": {"ksp_rtol": 1e-6}}
    counts = [
        krylov_iterations(
            beam(kind, n, initial_velocity=lambda X: (X[2] / 50, 0, 0), **options), dt, 1
        )
        for n in ((3, 6, 12) if release else (3, 6))
    ]
    print(f"{kind}, Δt = {dt:g}: {counts} iterations for six digits")
    assert counts[-1] <= 1.5 * counts[-2]
    assert counts[-1] < (100 if dt > 1e-3 else 35)


@pytest.mark.long
def test_multigrid_stands_in_for_mumps_on_large_blocks(monkeypatch):
    monkeypatch.setattr("fenics_visco.solvers.scalar._SMALL", 0)
    options = {"solver": "iterative", "petsc_options": {"velocity_ksp_type": "preonly"}}
    problem = beam("tetrahedra", 5, initial_velocity=cases.swing, **options)
    assert krylov_iterations(problem, 0.02, 1) < 80
    ((_, scalar),) = problem._newton.linear._velocity.solvers
    assert scalar.ksp.getPC().getType() == "gamg"


def test_auto_picks_by_size_and_by_the_users_options():
    assert beam(1, 1).linear_solver == "direct"
    assert beam(1, 4).linear_solver == "iterative"
    assert beam(1, 4, petsc_options={"pc_type": "lu"}).linear_solver == "direct"
    with pytest.raises(ValueError, match="solver must be 'auto', 'direct' or 'iterative'"):
        beam(1, 1, solver="gmres")
    with pytest.raises(ValueError, match="has its own pc_type"):
        beam(1, 1, solver="iterative", petsc_options={"pc_type": "lu"})


@pytest.mark.long
def test_auto_falls_back_and_says_so(caplog):
    auto, fixed, direct = (
        beam(1, 4, initial_velocity=cases.swing, solver=s) for s in ("auto", "iterative", "direct")
    )
    for problem in (auto, fixed):
        problem.solver.getKSP().max_it = 2
    with pytest.raises(fv.ConvergenceError, match=r"linear solver failed \(DIVERGED_MAX_IT"):
        fixed.step(0.01)
    for problem in (auto, direct):
        problem.step(0.01)
    assert auto.linear_solver == "direct"
    assert "iterative solver: the linear solver failed" in caplog.text
    assert cases.tip(auto) == pytest.approx(cases.tip(direct), abs=1e-9)
