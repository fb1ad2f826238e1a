"""Coulomb's law: sliding, sticking, and where its work goes."""

import cases
import numpy as np
import pytest
import sections
import ufl
from contact_cases import forces

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks
FLOOR, LOAD, F = fv.obstacles.Plane((0, 0), (0, 1)), 0.02, 0.4


def strip(travel, material=None, **options):
    """A strip 4 long and 0.2 thick, which a plate presses onto the floor and drags along."""
    space = sections.rectangle("splines", (4, 0.2), (10, 1), kind="plane_strain")
    motion = {"displacement": (travel, None, 0), "rotation": (0, 0, 0), "force": (0, -LOAD, 0)}
    plate, contact = (
        fv.RigidBody("y_max", centre=(2, 0.2), **motion),
        fv.Contact("y_min", FLOOR, friction=F),
    )
    return cases.static(space, material or cases.elastic(), [plate, contact], **options), contact


def test_sliding_takes_coulombs_force_and_dissipates_its_work():
    history = forces(*strip(fv.PiecewiseLinear([0, 1, 2], [0, 0.5, 0])), 2, 0.125)
    assert history["force_y"] == pytest.approx(LOAD, rel=1e-7)
    assert history["force_x"][2:9] == pytest.approx(-F * LOAD, rel=1e-7)
    assert history["force_x"][10:] == pytest.approx(F * LOAD, rel=1e-7)
    assert np.diff(history["dissipated"])[2:8] == pytest.approx(F * LOAD / 16, rel=1e-4)
    assert history["dissipated"][-1] == pytest.approx(F * LOAD, rel=5e-3)


@pytest.mark.long
def test_what_sticks_does_not_creep_in_many_cycles():
    # The strip alone would slide at a travel of F LOAD h / (μ l) = 4e-4.
    problem, contact = strip(lambda t: 1e-4 * (1 - ufl.cos(2 * np.pi * t)))
    record = {"slip": lambda p: fv.evaluate(p.displacement, (2, 0))[0]}
    history = forces(problem, contact, 10, 0.25, record=record)
    assert np.abs(history["slip"]).max() < 1e-2 * 2e-4
    assert history["slip"][-1] == pytest.approx(history["slip"][8], abs=1e-3 * 2e-4)
    assert -F * LOAD < history["force_x"].min() < -F * LOAD / 3


@pytest.mark.long
def test_friction_heats_the_body():
    thermal = fv.Thermal(specific_heat=1.0, conductivity=0.1, reference_temperature=300.0)
    problem, contact = strip(lambda t: t, cases.elastic(1.0, thermal=thermal))
    history = forces(problem, contact, 1, 0.25)
    assert history["stored_heat"][-1] == pytest.approx(F * LOAD, rel=3e-3)
    assert history["stored_heat"] == pytest.approx(
        history["dissipated"] - history["dissipated"][0], abs=1e-9
    )
    assert history["heat_exchanged"] == pytest.approx(0, abs=1e-12)
    assert history["entropy_produced"] == pytest.approx(history["entropy"], rel=1e-4)
    below, above = (fv.evaluate(problem.temperature, (2, y)) for y in (0, 0.2))
    flux = F * fv.evaluate(fv.recover(problem, "contact_pressure"), (2, 0))
    assert below - above == pytest.approx(flux * 0.2 / 2 / 0.1, rel=0.1)


@pytest.mark.long
def test_a_dropped_attempt_and_a_checkpoint_keep_the_state_of_friction(folder):
    def make():
        return strip(fv.PiecewiseLinear([0, 1, 2], [0, 1e-3, 6e-4]))

    expected, (first, _), (second, contact) = forces(*make(), 2, 0.5), make(), make()
    cases.run(first, 1, 0.5)
    first.integrator.attempt(fv.schemes.scheme.Step(1.0, 2.0))
    first.step(0.5)
    fv.save_checkpoint(first, folder / "state.npz")
    fv.load_checkpoint(second, folder / "state.npz")
    found = forces(second, contact, 2, 0.5)
    assert abs(expected["force_x"][-1]) < F * LOAD / 2  # it sticks where the sliding has left it
    for name in ("force_x", "dissipated"):
        assert found[name] == pytest.approx(expected[name][-2:], abs=1e-7 * LOAD)


@pytest.mark.long
def test_torque_of_a_plate_that_turns_on_a_thin_ring():
    space = sections.rectangle(
        "splines", (10.2, 0.1), (2, 1), (10, 0), **sections.KINDS["twisting"]
    )
    plate = fv.obstacles.Plane((0, 0.1), (0, -1))
    motion = {"rotation": (0, lambda t: 0.01 * t, 0), "force": (0, -LOAD, 0)}
    conditions = [fv.Fixed("y_min"), fv.Contact("y_max", plate, friction=F)]
    conditions.append(fv.RigidBody(plate, centre=(0, 0), **motion))
    cases.run(problem := cases.static(space, cases.elastic(), conditions), 1, 0.5)
    assert fv.moment(problem, "y_min")[1] == pytest.approx(-F * LOAD * 10.1, rel=1e-3)


@pytest.mark.parametrize("slope", [0.3, 0.6])
@pytest.mark.long
def test_a_block_on_a_slope_stays_or_accelerates(slope):
    space, g = sections.rectangle("splines", (2, 0.3), (5, 1), kind="plane_strain"), 1e-3
    weight = fv.BodyForce(
        lambda X, t: (g * slope * ufl.min_value(t / 20, 1), -g * ufl.min_value(t / 10, 1), 0)
    )
    problem = fv.Problem(
        space, cases.elastic(1.0), [weight, fv.Contact("y_min", FLOOR, friction=F)]
    )
    history = cases.run(problem, 40, 1, record={"p": lambda p: fv.momentum(p)[0][0] / 0.6})
    acceleration = (history["p"][-1] - history["p"][-11]) / 10
    assert acceleration == pytest.approx(g * max(slope - F, 0), abs=1e-3 * g)


@pytest.mark.long
def test_a_shaft_that_turns_once_in_a_step_still_rubs():
    space = sections.rectangle("splines", (1, 0), (6, 2), (-1, -0.5), kind="plane_strain")
    shaft = fv.obstacles.Sphere((0, 0.97), 1)
    motion = {"displacement": (0, 0, 0), "rotation": (0, 0, lambda t: 2 * np.pi * t)}
    conditions = [fv.Fixed("y_min"), contact := fv.Contact("y_max", shaft, friction=0.2)]
    conditions.append(fv.RigidBody(shaft, centre=(0, 0.97), **motion))
    history = forces(cases.static(space, cases.elastic(), conditions), contact, 1, 1)
    assert history["force_x"][-1] == pytest.approx(-0.2 * history["force_y"][-1], rel=0.1)
    assert history["dissipated"][-1] == pytest.approx(2 * np.pi * history["force_x"][-1], rel=0.1)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*a cell is collapsing")  # at the corner of the fixed base
def test_no_step_is_cut_where_a_rubbing_obstacle_changes_its_direction():
    space = fv.SplineSpace(fv.splines.rectangle((0, -1), (4, 0)), (32, 8), kind="plane_strain")
    places = [(0, 0, 0), (0, -0.2, 0), (0.3, -0.2, 0), (-0.3, -0.2, 0)]
    ball = fv.obstacles.Sphere((2, 3), 3, displacement=fv.PiecewiseLinear(range(4), places))
    contact = fv.Contact("y_max", ball, friction=0.3)
    rubber = fv.Material(fv.NeoHookean(1.0), volume_penalty=2.0)
    history = forces(cases.static(space, rubber, [fv.Fixed("y_min"), contact]), contact, 3, 0.25)
    assert len(history["time"]) == 13
