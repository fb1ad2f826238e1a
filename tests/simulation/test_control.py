import cases
import numpy as np
import pytest
import ufl

import fenics_visco as fv


def resting():
    return cases.static(cases.cube(), fv.Material(fv.NeoHookean(1.0)), cases.rollers())


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"end": 1, "dt": 0.3, "field_interval": 0.5}, [0, 0.3, 0.5, 0.8, 1]),
        ({"end": 0.6, "dt": 0.1, "field_interval": 0.3}, np.arange(7) / 10),
        ({"end": 1, "dt": 0.4, "field_times": [0, 0.1, 0.91, 7]}, [0, 0.1, 0.5, 0.705, 0.91, 1]),
        ({"end": 1, "dt": 0.5, "max_dt": 0.3}, [0, 0.25, 0.5, 0.75, 1]),
        ({"dt": [0, 1e-9, 1, 1, 1e6]}, [0, 1e-9, 1, 1e6]),
        ({"end": 5, "dt": [1, 2, 8], "field_times": 1.5}, [0, 1, 1.5, 2, 5]),
        ({"end": 0.3, "dt": 0.1 * np.arange(4)}, [0, 0.1, 0.2, 0.3]),
    ],
)
def test_steps_land(options, times):
    history = fv.simulate(resting(), progress=False, **options)
    assert history["time"] == pytest.approx(times, rel=1e-14)
    assert history["time"][-1] == times[-1]


def test_second_call_goes_on_in_a_list():
    problem, times = resting(), np.logspace(-2, 2, 5)
    cases.run(problem, 0.5, times)
    assert cases.run(problem, None, times)["time"].tolist() == [0.5, 1, 10, 100]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"dt": [0.1, 0.1, 0.1]}, ValueError, "times to step to, not of steps"),
        ({"dt": [0.1, 0.3, 0.2]}, ValueError, "0.2 follows 0.3"),
        ({"dt": []}, ValueError, "empty"),
        ({"dt": "0.1", "end": 1}, TypeError, "dt must be"),
        ({"dt": 0.1}, TypeError, "end is missing"),
        ({"dt": [1], "tolerance": 0}, ValueError, "tolerance must be positive"),
        ({"dt": [1], "min_dt": 2, "max_dt": 1}, ValueError, "min_dt must not exceed"),
        ({"dt": [1], "resume": True}, ValueError, "resume needs output"),
    ],
)
def test_bad_steps_are_named(options, error, words):
    with pytest.raises(error, match=words):
        fv.simulate(resting(), **options)


@pytest.mark.long
@pytest.mark.parametrize("scheme", [fv.GeneralizedAlpha(), fv.QuasiStatic()], ids=str)
def test_retried_steps_equal_fresh_ones(scheme):
    def twisted():
        def turn(X, t):
            c, s = ufl.cos(3 * t**2), ufl.sin(3 * t**2)
            return (c - 1) * X[0] - s * X[1], s * X[0] + (c - 1) * X[1], 0

        conditions = [fv.Fixed("z_min"), fv.Displacement("z_max", turn)]
        return fv.Problem(cases.beam(), cases.soft(density=1e-3), conditions, scheme=scheme)

    problem, fresh = twisted(), twisted()
    with pytest.raises(fv.ConvergenceError):
        problem.step(1.0)
    history = cases.run(problem, 1, 1)
    assert len(history["time"]) > 2
    for dt in np.diff(history["time"]):
        fresh.step(dt)
    for found, expected in [
        (problem.displacement, fresh.displacement),
        (problem.internal_variables["Q_0"], fresh.internal_variables["Q_0"]),
    ]:
        error = np.abs(found.x.array - expected.x.array).max() / np.abs(expected.x.array).max()
        print(f"{scheme}, {len(history['time']) - 1} steps, {found.name}: {error:.0e}")
        assert error < 1e-10  # the checks of the path leave other factors behind


def test_retries_end_at_the_limit_and_the_step_recovers():
    load = fv.Traction("z_max", lambda X, t: (0, 0, 0.1 * ufl.sqrt(0.22 - t)))
    problem = cases.static(cases.cube(), cases.soft(), [fv.Fixed("z_min"), load])
    with pytest.raises(fv.ConvergenceError, match=r"not finite.* down to this one") as caught:
        cases.run(problem, 1.0, 0.1, min_dt=1e-3)
    assert 1e-3 <= caught.value.dt < 2e-3
    assert 0.218 < problem.time == caught.value.history["time"][-1] <= 0.22

    hole = fv.Traction("z_max", lambda X, t: (0, 0, ufl.sqrt(abs(t - 0.2) - 1e-9)))
    problem = fv.Problem(
        cases.cube(), cases.soft(), [fv.Fixed("z_min"), hole], scheme=fv.GeneralizedAlpha(1)
    )
    assert cases.run(problem, 1.2, 0.4)["time"] == pytest.approx([0, 0.2, 0.4, 0.8, 1.2])


@pytest.mark.long
def test_adaptive_creep_spans_the_decades():
    taus = [1e-2, 1e0, 1e2]
    material = fv.Material(fv.NeoHookean(1.0), [fv.HolzapfelSimo(2.0, tau) for tau in taus])
    times, record = (
        np.logspace(-2, 4, 4),
        {"u": lambda p: fv.evaluate(p.displacement, (0, 0, 1))[2]},
    )

    def run(**options):
        problem = cases.static(
            cases.cube(), material, [*cases.rollers(), fv.Traction("z_max", (0, 0, 1))]
        )
        history = cases.run(problem, 1e4, record=record, field_times=times, **options)
        return history["u"][np.isin(history["time"], times)], len(history["time"])

    exact, _ = run(dt=np.logspace(-4, 4, 801))
    for tolerance in (1e-3, 1e-4):
        found, steps = run(dt=1e-2, tolerance=tolerance)
        print(f"tolerance {tolerance}: {steps} steps, error {np.abs(found / exact - 1).max():.1e}")
        assert found == pytest.approx(exact, rel=tolerance)
        assert steps < 4 / np.sqrt(tolerance)


@pytest.mark.long
def test_adaptive_dynamics_follows_a_pulse():
    def run(**options):
        pulse = fv.Traction("z_max", lambda X, t: (0.3 * ufl.exp(-(((t - 1) / 0.2) ** 2)), 0, 0))
        material = fv.Material(fv.NeoHookean(1.0), [fv.HolzapfelSimo(30.0, 0.02)], density=1.0)
        problem = fv.Problem(cases.cube(), material, [fv.Fixed("z_min"), pulse])
        history = cases.run(problem, 4, **options)
        return fv.evaluate(problem.displacement, (1, 1, 1)), np.diff(history["time"])

    exact, errors = run(dt=2e-3)[0], []
    for tolerance in (1e-3, 1e-5):
        found, steps = run(dt=0.1, tolerance=tolerance, max_dt=0.2)
        errors.append(np.linalg.norm(found - exact) / np.linalg.norm(exact))
        print(f"tolerance {tolerance}: {len(steps)} steps, error {errors[-1]:.1e}")
        assert len(steps) < 25 / tolerance ** (1 / 3)
        assert steps.max() > 3 * steps.min()
    assert errors[1] < errors[0] / 5 < 2e-3


def test_adaptive_steps_pass_a_jump_with_a_warning():
    load = fv.Traction("z_max", lambda X, t: (0, 0, ufl.conditional(t < 0.7, 1.0, 0.0)))
    problem = cases.static(cases.cube(), cases.soft(), [*cases.rollers(), load])
    with pytest.warns(UserWarning, match="misses the tolerance"):
        history = cases.run(problem, 20, 0.1, tolerance=1e-3)
    assert len(history["time"]) < 150
    assert np.abs(problem.displacement.x.array).max() < 1e-6
