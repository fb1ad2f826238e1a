import cases
import numpy as np
import pytest
import ufl

import fenics_visco as fv

PULSE = fv.PiecewiseLinear([0, 5.2, 5.3, 5.4, 10], [0, 0, 1, 0, 0])
TOP = {"u": lambda p: fv.evaluate(p.displacement, (1, 1, 1))[2]}


def pulled(value, **options):
    pull = fv.Displacement("z_max", lambda X, t: (0, 0, value(X, t)), "z")
    return fv.Problem(cases.cube(), cases.elastic(), [*cases.rollers(), pull], **options)


def loaded(value):
    material = fv.Material(fv.NeoHookean(1.0), [fv.HolzapfelSimo(2.0, 0.5)])
    load = fv.Traction("z_max", lambda X, t: (0, 0, value(t)))
    return cases.static(cases.cube(), material, [*cases.rollers(), load])


@pytest.mark.two_ranks
def test_million_rows_compile_nothing_new(no_compiler):
    def run(rows):
        times = np.linspace(0, 1, rows)
        road = fv.PiecewiseLinear(times, np.random.default_rng(rows).normal(0, 0.01, rows))
        problem = pulled(lambda X, t: road(t), scheme=fv.QuasiStatic())
        history = cases.run(problem, None, times[1:10] * 1.01, record=TOP)
        assert history["u"] == pytest.approx(road(history["time"]), abs=1e-12)

    run(10)
    no_compiler()
    run(1_000_000)


ARGUMENTS = {
    "shifted": lambda X, t: 2 * t - 0.3,
    "backwards": lambda X, t: 1.5 - t,
    "curved": lambda X, t: t**2,
    "travelling": lambda X, t: t - 0.3 * (X[2] - 1),
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_argument_may_be_any_expression(name):
    table = fv.PiecewiseLinear([0.25, 0.5, 1, 1.25], [0, 0.1, 0.12, 0])
    problem = pulled(lambda X, t: table(ARGUMENTS[name](X, t)))
    record = TOP | {"v": lambda p: fv.evaluate(p.velocity, (1, 1, 1))[2]}
    history = cases.run(problem, 1.5, 0.05, record=record)
    now, before = (table(ARGUMENTS[name]((1, 1, 1), history["time"] - lag)) for lag in (0, 1e-7))
    assert history["u"] == pytest.approx(now, abs=1e-12)
    assert history["v"] == pytest.approx((now - before) / 1e-7, abs=1e-6)


@pytest.mark.two_ranks
@pytest.mark.parametrize("shift", [lambda X: 0, lambda X: X[2] - 1], ids=["data", "compiled"])
@pytest.mark.parametrize("first", [[], [-1.0]], ids=["begins", "bends"])
def test_step_sees_the_slope_that_led_to_a_corner_and_the_start_the_next(first, shift):
    def velocity(corner):
        table = fv.PiecewiseLinear([*first, corner, corner + 0.5], [*[0] * len(first), 0, 0.1])
        cases.run(problem := pulled(lambda X, t: table(t + shift(X))), corner, 0.05)
        return fv.evaluate(problem.velocity, (1, 1, 1))[2]

    assert (velocity(0.5), velocity(0)) == pytest.approx((0, 0.2), abs=1e-12)


@pytest.mark.two_ranks
@pytest.mark.parametrize("delay", [0, 2])
def test_adaptive_steps_land_on_a_pulse_after_a_long_rest(delay):
    history = cases.run(loaded(lambda t: PULSE(t - delay)), 10, 0.01, tolerance=1e-3, record=TOP)
    fine = cases.run(loaded(lambda t: PULSE(t + 5.2)), 0.1, 1e-3, record=TOP)
    assert history["u"].max() == pytest.approx(fine["u"].max(), rel=5e-3)
    for corner in (5.2, 5.3, 5.4):
        assert np.abs(history["time"] - corner - delay).min() < 1e-12


def test_adaptive_steps_stride_over_a_dense_signal_but_not_over_its_spike():
    times = np.linspace(0, 10, 200_001)
    values = 0.1 * np.sin(times)
    values[140_000] = 1
    history = cases.run(loaded(fv.PiecewiseLinear(times, values)), 10, 0.01, tolerance=1e-2)
    assert len(history["time"]) < 300
    assert times[140_000] in history["time"]


def test_fixed_step_that_passes_over_a_pulse_warns():
    with pytest.warns(UserWarning, match=r"t = 5 to 6 passes over the peak .* at 5\.3"):
        cases.run(loaded(PULSE), 10, 1)


@pytest.mark.filterwarnings("ignore:.*misses the tolerance")
def test_min_dt_that_passes_over_a_pulse_warns():
    with pytest.warns(UserWarning, match="passes over the peak.* Lower min_dt"):
        cases.run(loaded(PULSE), 10, 0.5, tolerance=1e-3, min_dt=0.25)


def test_adaptive_steps_find_a_pulse_on_the_clock_of_another_table():
    clock = fv.PiecewiseLinear([0, 5, 6, 10], [0, 0, 10, 10])
    history = cases.run(loaded(lambda t: PULSE(clock(t))), 10, 0.01, tolerance=1e-3)
    assert np.abs(history["time"] - 5.53).min() < 1e-12


def test_long_table_that_has_to_be_compiled_warns():
    table, X = fv.PiecewiseLinear(*np.tile(np.arange(1001), (2, 1))), cases.cube().mesh
    with pytest.warns(UserWarning, match="1001 rows is compiled"):
        table(ufl.SpatialCoordinate(X)[0])


@pytest.mark.parametrize(("sign", "velocity"), [(1, 0.1), (-1, 0)])
def test_start_at_a_corner_follows_the_direction_of_the_argument(sign, velocity):
    ramp = fv.PiecewiseLinear([1, 2], [0, 0.1])
    problem = pulled(lambda X, t: ramp(X[2] + sign * t))
    assert fv.evaluate(problem.velocity, (1, 1, 1))[2] == pytest.approx(velocity, abs=1e-9)
