"""Limit loads: the error without `stabilise`, the snaps with it, and the path by arc length."""

import functools
import re
import warnings

import cases
import meshes
import numpy as np
import pytest
import ufl
import unstable_parts as parts
from dolfinx import fem
from scipy.integrate import trapezoid

import fenics_visco as fv

pytestmark = pytest.mark.filterwarnings("ignore::fenics_visco.StabilityWarning")
UP_AND_DOWN = fv.PiecewiseLinear([0, 1, 2], [0, 6.4e-5, 0])


@pytest.fixture(scope="module")
def arch_path():
    """The arch's equilibria by arc length, which shares no method with the crossing of a snap."""
    problem = parts.arch(lambda t: 6.4e-5 * t)
    record = {"sag": parts.sag}
    return fv.follow_path(problem, step=0.02, until=lambda p: p.time > 1.05, record=record)


def peak_of(path):
    """The row of a path's first peak."""
    return np.argmax(np.diff(path["time"]) < 0)


@pytest.mark.two_ranks
@pytest.mark.long
@pytest.mark.parametrize("dt", [0.05, 0.3, 1])
def test_arch_snaps_at_its_limit_and_dissipates_what_it_releases(arch_path, dt):
    problem = parts.arch(UP_AND_DOWN, stabilise=True)
    history = cases.run(problem, 1, dt, record={"sag": parts.sag})
    assert parts.kinds(history) == ["snap"]
    peak = peak_of(arch_path)
    limit, t = arch_path["time"][peak], arch_path["time"]
    assert history.events[0].time == pytest.approx(limit, rel=0.004)
    assert history.events[0].place[0] < 2

    valley = peak + np.argmin(t[peak:])
    assert history["sag"][-1] == pytest.approx(
        np.interp(1, t[valley:], arch_path["sag"][valley:]), rel=1e-4
    )
    # The energy is the area between the limit load and the path that it spans.
    volume = np.r_[0, np.cumsum(np.diff(arch_path["external_work"]) / (t[1:] + t[:-1]) * 2)]
    area = trapezoid(np.maximum(limit - t[peak:], 0), volume[peak:])
    assert history["dissipated"][-1] == pytest.approx(area, rel=0.02)
    assert not history["dissipated"][history["time"] <= history.events[0].time].any()


@pytest.mark.two_ranks
@pytest.mark.long(sample=1)
@pytest.mark.parametrize("dt", [0.05, 0.3, 1])
def test_limit_load_ends_a_run_that_is_not_stabilised(dt):
    problem = parts.arch(UP_AND_DOWN)
    with pytest.raises(fv.ConvergenceError, match=r"limit load.* at \(.*stabilise=True") as caught:
        cases.run(problem, 1, dt)
    load = float(re.search(r"Pressure is (\S+),", str(caught.value))[1])
    assert load == pytest.approx(6.4e-5 * problem.time, rel=1e-4)
    assert 0 < fv.stability(problem).stiffnesses[0] < 0.15 * softest_at_rest()


def softest_at_rest():
    return fv.stability(parts.arch(UP_AND_DOWN)).stiffnesses[0]


@pytest.mark.long
def test_stabilisation_leaves_a_stable_path_as_it_is():
    plain, stabilised = (
        cases.run(parts.arch(UP_AND_DOWN, stabilise=stabilise), 0.45, 0.05)
        for stabilise in (False, True)
    )
    assert stabilised["potential"] == pytest.approx(plain["potential"], rel=1e-7)
    assert not stabilised["dissipated"].any()


@pytest.mark.two_ranks
@pytest.mark.long
@pytest.mark.parametrize("dt", [0.005, 0.06])
def test_perfect_film_wrinkles(dt):
    problem = parts.film(stabilise=True)
    history = cases.run(problem, 0.06, dt)
    assert history.events[0].time == pytest.approx(0.023642, rel=0.005)
    surface = fv.evaluate(problem.displacement, [(x, -0.5) for x in np.linspace(0, 40, 65)])
    by_plate_theory = np.sqrt(0.06 / 0.023642 - 1)
    assert np.ptp(surface[:, 1]) / 2 == pytest.approx(by_plate_theory, rel=0.02)
    assert fv.stability(problem).stable


@pytest.mark.long
def test_tube_that_bursts_has_no_stable_state():
    with pytest.raises(fv.ConvergenceError, match="no stable state"), cases.quiet_about_cells():
        cases.run(parts.tube(stabilise=True), 0.2, 0.02)


def key_travel(problem):
    return -fv.evaluate(problem.displacement, (0, 3.5))[1]


@functools.cache
def loop_of_keypad(fillet):
    """The key's mesh, its peak force, and the area that a finger's force runs round.

    Both are read from the curve under travel control, which has no snap.
    """
    space = parts.dome(fillet)
    record = {"travel": key_travel, "force": lambda p: -fv.reaction(p, cases.plane("y", 3.5))[1]}
    with cases.quiet_about_cells():
        curve = cases.run(parts.keypad(space, by_force=False), 1, 0.005, record=record)
    force = curve["force"]
    down = np.maximum.accumulate(force)
    up = np.minimum.accumulate(np.r_[force, np.inf][::-1])[:0:-1]
    return space, force[:100].max(), trapezoid(down - up, curve["travel"])


@pytest.mark.two_ranks
@pytest.mark.release(sample=1)
@pytest.mark.parametrize("dt", [0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1])
def test_keypad_snaps_down_and_back_in_about_a_hundred_iterations_each(dt):
    meshes.need_gmsh()
    space, peak, area = loop_of_keypad(0.15)
    with cases.quiet_about_cells():
        pressed = cases.run(parts.keypad(space, stabilise=True), 2, dt, record={"u": key_travel})
        moved = cases.run(parts.keypad(space, by_force=False), 2, dt)
    iterations = pressed["iterations"].sum(), moved["iterations"].sum()
    print(dt, *iterations, pressed["dissipated"][-1] / area)
    assert parts.kinds(pressed) == ["snap", "snap"]
    assert pressed.events[0].time * parts.FINGER == pytest.approx(peak, rel=0.005)
    assert pressed["u"].max() > 1.3
    assert abs(pressed["u"][-1]) < 1e-6
    assert pressed["dissipated"][-1] == pytest.approx(area, rel=0.01)
    assert iterations[0] - iterations[1] <= 2 * 125


@pytest.mark.two_ranks
@pytest.mark.release(sample=1)
@pytest.mark.parametrize("dt", [0.1, 0.25])
def test_snap_that_crushes_a_sharp_corner_is_repeated_with_a_penalty(dt):
    meshes.need_gmsh()
    space, _, area = loop_of_keypad(0)
    problem = parts.keypad(space, penalty=None, stabilise=True)
    with pytest.warns(fv.AccuracyWarning, match="goes on with a volume_penalty of 1.4"):
        history = cases.run(problem, 2, dt)
    assert [event.kind for event in history.events] == ["collapse", "snap", "snap"]
    assert abs(key_travel(problem)) < 1e-6
    assert history["dissipated"][-1] == pytest.approx(area, rel=0.01)


@pytest.mark.two_ranks
@pytest.mark.release(sample=1)
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("step", [0.05, 0.2])
def test_peak_and_valley_of_a_keys_web(step, solver):
    """The references are from a graded mesh under travel control, converged to 0.0008."""

    def travel(problem):
        return -fv.rigid_motion(problem, "v_max")[0][1]

    with cases.quiet_about_cells():
        path = fv.follow_path(
            parts.web(solver=solver), step=step, until=lambda p: travel(p) > 3, record={"u": travel}
        )
    rows = [peak_of(path), path["time"].argmin()]
    assert path["time"][rows] == pytest.approx([0.608, -0.058], abs=0.003)
    assert path["u"][rows] == pytest.approx([0.321, 2.5], rel=0.01)


@pytest.mark.two_ranks
@pytest.mark.long
def test_path_snaps_back_where_a_soft_spring_pushes_the_web():
    """The spring's far end is at t, which has to go back as the web's force falls."""
    spring = 0.2
    bed = fv.Spring("v_max", spring / (np.pi * (2.4**2 - 2**2)))
    problem = parts.web(lambda t: spring * t, [bed], cells=(3, 15))
    record = {"u": lambda p: -fv.rigid_motion(p, "v_max")[0][1]}
    with cases.quiet_about_cells():
        path = fv.follow_path(problem, step=0.1, until=lambda p: record["u"](p) > 3, record=record)
    assert (np.diff(path["u"]) > 0).all()
    assert np.diff(path["time"]).clip(max=0).sum() < -1
    force = spring * (path["time"] - path["u"])
    assert [force[path["u"] < 1].max(), force.min()] == pytest.approx([0.608, -0.058], abs=0.01)


@pytest.mark.long
def test_path_passes_the_greatest_pressure_of_a_balloon():
    points = [[(r * x, r * y) for r in (10, 10.5)] for x, y in [(1, 0), (1, 1), (0, 1)]]
    weights = np.outer([1, np.sqrt(0.5), 1], [1, 1])
    wall = fv.splines.Patch((2, 1), [(0, 0, 0, 1, 1, 1), (0, 0, 1, 1)], points, weights)
    conditions = [fv.Fixed("u_min", "y"), fv.Pressure("v_min", lambda X, t: t)]
    space = fv.SplineSpace(wall, (6, 1), kind="axisymmetric")

    def stretch(problem):
        return 1 + fv.evaluate(problem.displacement, (10, 0))[0] / 10

    problem = parts.static(space, parts.neo_hookean(), conditions)
    path = fv.follow_path(problem, step=0.01, until=lambda p: stretch(p) > 3, record={"a": stretch})
    inner = path["a"]
    outer = np.cbrt(1 + (inner**3 - 1) / 1.05**3)
    exact = 2 / outer + 0.5 / outer**4 - 2 / inner - 0.5 / inner**4
    assert path["time"] == pytest.approx(exact, abs=2e-5)
    assert path["time"][-1] < 0.6 * path["time"].max()


@pytest.mark.long
def test_path_refuses_what_has_a_rate():
    viscous = fv.Material(fv.NeoHookean(1.0), [fv.HolzapfelSimo(0.5, 1.0)])
    with pytest.raises(ValueError, match="no physical time, but the material has a branch"):
        fv.follow_path(parts.arch(lambda t: 1e-5 * t, viscous), step=1, until=lambda p: True)
    with pytest.raises(ValueError, match="step must not be 0"):
        fv.follow_path(parts.arch(lambda t: 1e-5 * t), step=0, until=lambda p: True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("load", "dt"),
    [
        (lambda t: 1e-5 * t, 100),
        (lambda t: 6.4e-5 * (1 - ufl.exp(-t)), 1000),
        (fv.PiecewiseLinear([0, 1e4, 1e4 + 1], [0, 0, 6.4e-5]), 1e4 + 1),
    ],
    ids=["far beyond", "fast then slow", "after a long rest"],
)
def test_one_step_locates_the_limit_by_its_load(arch_path, load, dt):
    history = cases.run(parts.arch(load, stabilise=True), dt, dt)
    (event,) = history.events
    limit = 6.4e-5 * arch_path["time"][peak_of(arch_path)]
    assert float(re.search(r"Pressure is (\S+),", event.message)[1]) == pytest.approx(limit, 0.007)


@pytest.mark.long
def test_single_step_names_the_limit_load_and_stays_where_it_was():
    problem = parts.arch(UP_AND_DOWN)
    cases.run(problem, 0.5, 0.25)
    with pytest.raises(fv.ConvergenceError, match="limit load"):
        problem.step(0.25)
    assert problem.time == 0.5


@pytest.mark.long
@pytest.mark.parametrize("step", [25, 100])
def test_path_with_a_huge_step_does_not_jump_its_limit_points(arch_path, step):
    problem = parts.arch(lambda t: 1e-5 * t)
    path = fv.follow_path(problem, step=step, until=lambda p: parts.sag(p) > 1.8)
    limit = 6.4 * arch_path["time"][peak_of(arch_path)]
    assert path["time"][peak_of(path)] == pytest.approx(limit, rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("dt", [3, 10])
def test_perfect_column_buckles_by_creep_into_the_relaxed_elastica(dt):
    space = fv.SplineSpace(fv.splines.rectangle((0, 0), (1, 20)), (1, 12), kind="plane_strain")
    viscous = fv.Material(fv.NeoHookean(1.0), [fv.Maxwell(mu=2.0, tau=1.0)])
    load = fv.Traction("y_max", (0, -2 * np.pi**2 * (4 / 12) / 40**2, 0))
    problem = parts.static(space, viscous, [fv.Fixed("y_min"), load], stabilise=True)
    assert parts.kinds(cases.run(problem, 100, dt)) == ["snap"]
    assert abs(fv.evaluate(problem.displacement, (0.5, 20))[0]) == pytest.approx(15.94, rel=0.005)


@pytest.mark.two_ranks
@pytest.mark.long
@pytest.mark.parametrize("stabilise", [False, True])
def test_constant_that_a_script_sets_beyond_the_limit(arch_path, stabilise):
    pressure = fem.Constant(parts.arch(UP_AND_DOWN).space.mesh, 6.4e-5 / 3)
    problem = parts.arch(lambda t: pressure, stabilise=stabilise)
    problem.step(1)
    pressure.value = 2 * 6.4e-5 / 3
    peak = peak_of(arch_path)
    if stabilise:
        problem.step(1)
        valley = peak + np.argmin(arch_path["time"][peak:])
        sag = np.interp(2 / 3, arch_path["time"][valley:], arch_path["sag"][valley:])
        assert parts.sag(problem) == pytest.approx(sag, rel=1e-3)
    else:
        # It is only a warning if Newton's method happens to reach the far side.
        words = "limit load.* after .*stabilise"
        either = fv.ConvergenceError, fv.StabilityWarning
        with warnings.catch_warnings(action="error"), pytest.raises(either, match=words) as caught:
            problem.step(1)
        share = int(re.search(r"after (\d+)%", str(caught.value))[1]) / 100
        assert (1 + share) / 3 == pytest.approx(arch_path["time"][peak], rel=0.01)
