import gc
import pickle
import weakref

import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem

import fenics_visco as fv


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"material": fv.Material(fv.NeoHookean(1.0))}, ValueError, "density is missing"),
        ({"material": fv.NeoHookean(1.0)}, TypeError, "material must be"),
        ({"space": fv.splines.box((0, 0, 0), (1, 1, 1))}, TypeError, "space must be"),
        ({"scheme": fv.GeneralizedAlpha}, TypeError, "scheme must be"),
        ({"initial_velocity": lambda X: X[0]}, ValueError, "initial_velocity must have three"),
        ({"initial_displacement": lambda X, t: X}, TypeError, r"initial_displacement .* of \(X\)"),
        ({"petsc_options": "-snes_monitor"}, TypeError, "petsc_options"),
        ({"jit_options": {"cache": "here"}}, ValueError, "jit_options has no 'cache'"),
    ],
)
def test_bad_argument_is_named_before_compiling(options, error, words, no_compiler, tmp_path):
    no_compiler()
    good = {"space": cases.cube(), "material": cases.soft(), "jit_options": {"cache_dir": tmp_path}}
    with pytest.raises(error, match=words):
        fv.Problem(**good | options)


@pytest.mark.parametrize("rho_inf", [-0.1, 1.5, np.nan])
def test_bad_rho_inf(rho_inf):
    with pytest.raises(ValueError, match="rho_inf"):
        fv.GeneralizedAlpha(rho_inf)


@pytest.mark.parametrize("dt", [0, -1e-3, np.nan, np.inf])
def test_bad_step(dt):
    with pytest.raises(ValueError, match="dt must be"):
        cases.bending().step(dt)


def snapshot(problem):
    own = problem.displacement, problem.velocity, problem.pressure
    arrays = [f.x.array for f in (*own, *problem.internal_variables.values())]
    return np.concatenate([[problem.time], fv.reaction(problem, "z_min"), *arrays])


@pytest.mark.parametrize(
    ("bad_load", "max_it", "words"),
    [
        (-1e4, 30, r"inside out \(J ≤ 0\) at \("),
        (np.nan, 30, "not finite"),
        (0.5, 1, r"did not converge \(DIVERGED_MAX_IT\)"),
    ],
)
def test_failed_step_leaves_the_last_good_state(bad_load, max_it, words):
    space = cases.cube((1, 1, 2))
    load = fem.Constant(space.mesh, 0.1)
    conditions = [fv.Fixed("z_min"), fv.Traction("z_max", (load, 0, load))]
    problem, twin = (fv.Problem(space, cases.soft(), conditions) for _ in range(2))
    for each in (problem, twin):
        each.step(0.1)
    before = snapshot(problem)

    load.value, problem.solver.max_it = bad_load, max_it
    with pytest.raises(fv.ConvergenceError, match=f"from t = 0.1 to 0.6 failed.*{words}") as caught:
        problem.step(0.5)
    assert (caught.value.time, caught.value.dt) == (0.1, 0.5)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert np.array_equal(snapshot(problem), before)

    load.value, problem.solver.max_it = 0.1, 30
    for each in (problem, twin):
        each.step(0.1)
    assert snapshot(problem) == pytest.approx(snapshot(twin), abs=1e-8)


def sheared(material):
    shear = fv.Displacement(lambda x: x[0] > -1, lambda X, t: (0.2 * t * X[2], 0, 0))
    return fv.Problem(
        cases.cube((2, 2, 2)), material, [shear], initial_velocity=lambda X: (0.2 * X[2], 0, 0)
    )


@pytest.mark.long
def test_energy_outside_its_domain_fails_the_step():
    problem = sheared(
        fv.Material(lambda C: -0.01 * ufl.ln(1 - (ufl.tr(C) - 3) / 0.02), density=1.0)
    )
    with pytest.raises(fv.ConvergenceError, match="energy is not finite"):
        problem.step(0.8)


def test_internal_variables_have_names_and_values():
    problem = sheared(cases.soft(tau=0.3))
    problem.step(0.6)
    assert list(problem.internal_variables) == ["C", "Q_0"]
    Q = problem.internal_variables["Q_0"]
    assert Q.ufl_element().is_quadrature
    mean = fem.assemble_scalar(fem.form(Q[0, 2] * ufl.dx))
    assert mean == pytest.approx(0.8 * 0.2 * 0.3 * (1 - np.exp(-2)), rel=1e-7)


def test_rest_and_free_flight_converge():
    rest = cases.run(fv.Problem(cases.beam(), cases.rubber(), [fv.Fixed("z_min")]), 0.1, 0.02)
    assert np.abs(rest["kinetic"]).max() < 1e-20
    flight = fv.Problem(cases.beam(), cases.rubber(), initial_velocity=(1e3, 0, 0))
    cases.run(flight, 10, 0.5)
    assert cases.tip(flight) == pytest.approx([1e4, 0, 0], abs=1e-5)


def test_problem_is_freed():
    problem = cases.bending()
    cases.run(problem, 1e-3, 1e-3, record={"R": lambda p: fv.reaction(p, "z_min"), "u": cases.tip})
    parts = [weakref.ref(part) for part in (problem._newton, problem._model, problem.space.mesh)]
    del problem
    gc.collect()
    assert [part() for part in parts] == [None] * 3


@pytest.mark.two_ranks
def test_writing_into_a_copy_of_the_state_is_refused_or_warns():
    problem = cases.bending()
    Q = problem.internal_variables["Q_0"]
    with pytest.raises(ValueError, match="read-only"):
        Q.x.array[:] = 1
    Q.copy().x.array[:] = 1
    problem.step(0.01)
    assert Q.x.petsc_vec.norm() > 0
    Q.x.petsc_vec.scale(2)
    with pytest.warns(fv.InputWarning, match=r"internal_variables\['Q_0'\] has been written"):
        problem.step(0.01)
    (problem := cases.bending()).displacement.interpolate(lambda x: 0.01 * x)
    with pytest.warns(fv.InputWarning, match="problem.displacement has been written"):
        problem.step(0.01)
