"""Snaps in company: several in a row, under an obstacle, with heat or viscosity, and at once."""

from mpi4py import MPI

import cases
import numpy as np
import pytest
import unstable_parts as parts
from dolfinx import fem, mesh

import fenics_visco as fv

pytestmark = [pytest.mark.filterwarnings("ignore::fenics_visco.StabilityWarning"), pytest.mark.long]
CYCLE = fv.PiecewiseLinear([0, 1, 2], [0, 6.4e-5, 0])
#: The arch's limit pressure, by arc length.
LIMIT = 3.2328e-5


def strips(rises, force):
    """Inclined strips in series between sliding posts, and a function for which have flipped."""
    count, heights = len(rises), np.r_[0, np.cumsum(rises)]
    corners, cells = [(0, 0), (12 * count, 1)], (12 * count, 1)
    grid = mesh.create_rectangle(MPI.COMM_WORLD, corners, cells, mesh.CellType.quadrilateral)
    x = grid.geometry.x
    ends = np.add.outer(12 * np.arange(count), [0, 11]).ravel()
    x[:, 1] = 0.4 * x[:, 1] + np.interp(x[:, 0], ends, np.repeat(heights, 2)[1:-1])
    conditions = [
        fv.Fixed(cases.plane("x", 0)),
        fv.Fixed(lambda x: (np.mod(x[0] - 1e-6, 12) > 10.99) & (x[0] > 1), "x"),
        fv.Traction(cases.plane("x", 12 * count), lambda X, t: (0, -force(t), 0)),
    ]
    space = fv.LagrangeSpace(grid, kind="plane_strain")
    posts = np.c_[12 * np.arange(count) + 11.5, heights[1:] + 0.2]

    def flipped(problem):
        return np.diff(-fv.evaluate(problem.displacement, posts)[:, 1], prepend=0) > 1

    return parts.static(space, parts.neo_hookean(), conditions, stabilise=True), flipped


@pytest.mark.two_ranks
@pytest.mark.parametrize("dt", [0.05, 1])
def test_strips_in_series_snap_one_at_a_time_with_the_flattest_first(dt):
    """A higher strip has both a higher peak and a lower valley."""
    problem, flipped = strips([1, 1.02, 1.05], fv.PiecewiseLinear([0, 1, 2], [0, 9.357e-4, 0]))
    history = cases.run(problem, 2, dt, record={"state": lambda p: flipped(p) @ [100, 10, 1]})
    states = history["state"][1:][np.diff(history["state"]) != 0]
    assert states.tolist() == [100, 110, 111, 11, 1, 0]
    assert parts.kinds(history) == ["snap"] * 6


@pytest.mark.parametrize("dt", [0.1, 1])
def test_ball_that_a_force_drives_snaps_an_arch_where_its_travel_peaks(dt):
    place = {"centre": (0, 3.3), "radius": 2}
    moved = fv.Contact("v_max", fv.obstacles.Sphere(**place, displacement=lambda t: (0, -t, 0)))
    record = {"force": lambda p: -fv.contact_force(p, moved)[1]}
    curve = cases.run(parts.arch(lambda t: 0, others=[moved]), 0.6, 0.01, record=record)

    ball, force = fv.obstacles.Sphere(**place), fv.PiecewiseLinear([0, 1], [-1e-6, -3e-4])
    guided = {"displacement": (0, None, 0), "rotation": (0, 0, 0)}
    body = fv.RigidBody(ball, centre=(0, 3.3), force=(0, force, 0), **guided)
    problem = parts.arch(lambda t: 0, others=[fv.Contact("v_max", ball), body], stabilise=True)
    (event,) = cases.run(problem, 1, dt).events
    assert 1e-6 + 2.99e-4 * event.time == pytest.approx(curve["force"].max(), rel=0.005)


def test_one_step_to_twenty_times_the_limit_does_not_hide_it():
    with pytest.raises(fv.ConvergenceError, match="limit load"):
        cases.run(parts.arch(lambda t: 20 * LIMIT * t), 1, 1)
    (event,) = cases.run(parts.arch(lambda t: 20 * LIMIT * t, stabilise=True), 1, 1).events
    assert event.time == pytest.approx(1 / 20, rel=0.007)


@pytest.mark.parametrize("multiple", [1.05, 2, 5])
def test_sudden_load_from_rest_lands_where_a_ramp_does(multiple):
    ramped = parts.arch(lambda t: multiple * LIMIT * t, stabilise=True)
    cases.run(ramped, 1, 0.05)
    pressure = fem.Constant(ramped.space.mesh, 0.0)
    sudden = parts.arch(lambda t: pressure, stabilise=True)
    pressure.value = multiple * LIMIT
    sudden.step(1)
    assert parts.sag(sudden) == pytest.approx(parts.sag(ramped), rel=1e-6)


def test_balloon_that_is_suddenly_emptied_comes_back_to_its_shape():
    points = [[(r * x, r * y) for r in (1, 1.1)] for x, y in [(1, 0), (1, 1), (0, 1)]]
    weights = np.outer([1, np.sqrt(0.5), 1], [1, 1])
    wall = fv.splines.Patch((2, 1), [(0, 0, 0, 1, 1, 1), (0, 0, 1, 1)], points, weights)
    space = fv.SplineSpace(wall, (4, 2), kind="axisymmetric")
    pressure = fem.Constant(space.mesh, 0.0)
    conditions = [fv.Fixed("u_min", "y"), fv.Fixed("u_max", "x"), fv.Pressure("v_min", pressure)]
    problem = parts.static(space, fv.Material(fv.Gent(1.0, 50.0)), conditions, stabilise=True)
    swellings = []
    for pressure.value in (0.1, 0.13, 0.0):
        with cases.quiet_about_cells():
            problem.step(1)
        swellings.append(fv.evaluate(problem.displacement, (1, 0))[0])
    assert swellings[1] > 3
    assert abs(swellings[2]) < 1e-6


@pytest.mark.parametrize(
    ("options", "dt"),
    [
        ({"density": 1.0, "thermal": fv.Thermal(1.0, 1.0, 300.0)}, 0.05),
        ({"branches": [fv.Maxwell(0.5, 1e-4)]}, 0.02),
        ({"branches": [fv.Maxwell(0.5, 1e-5)]}, 0.13),
    ],
    ids=["heat", "slow dashpot", "fast dashpot"],
)
def test_all_the_work_of_a_cycle_is_dissipated(options, dt):
    history = cases.run(parts.arch(CYCLE, parts.neo_hookean(**options), stabilise=True), 2, dt)
    assert history["external_work"][-1] > 4 * LIMIT
    assert history["dissipated"][-1] == pytest.approx(history["external_work"][-1], rel=0.02)
