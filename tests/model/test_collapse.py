"""Cells that collapse between their quadrature points, and the penalty against that."""

import re

import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem

import fenics_visco as fv


def pressed(depth, material=None, cells=2):
    press = fv.Displacement("z_max", lambda X, t: (0, 0, -depth * t))
    space = cases.cube((cells,) * 3)
    return cases.static(
        space, material or cases.elastic(volume_penalty=0), [fv.Fixed("z_min"), press]
    )


def J_at(problem, point, step=1e-6):
    """By differences into the body."""
    steps = step * np.diag(np.where(np.array(point) > 0.5, -1, 1))
    U = fv.evaluate(problem.displacement, [point, *(point + steps)])
    return np.linalg.det(np.eye(3) + np.linalg.solve(steps, U[1:] - U[0]))


@pytest.mark.two_ranks
def test_cube_that_is_pressed_flat_warns_once_early_with_the_place():
    with pytest.warns(UserWarning, match="a cell is collapsing.*volume_penalty") as caught:
        cases.run(pressed(1.0), 0.6, 0.05)
    (warning,) = caught
    found = re.search(r"t = (\S+) .* at \((.*?)\): J is (\S+)", str(warning.message))
    time, place, J = float(found[1]), [float(x) for x in found[2].split(",")], float(found[3])
    assert time <= 0.3
    with cases.quiet_about_cells():
        cases.run(problem := pressed(1.0), time, 0.05)
    assert J_at(problem, place) == pytest.approx(J, abs=1e-3)


@pytest.mark.long
def test_corner_that_is_inside_out_while_all_points_are_sound():
    with pytest.warns(UserWarning, match="a cell is inside out at"):
        fv.Problem(
            cases.cube(),
            cases.elastic(volumetric=fv.SimoTaylor(5.0)),
            initial_displacement=lambda X: (-0.55 * X[0] ** 2 * X[1] ** 2 * X[2] ** 2, 0, 0),
        )


@pytest.mark.long
def test_foam_that_is_squeezed_evenly_does_not_warn():
    squeeze = fv.Pressure(("x_max", "y_max", "z_max"), 0.5 * (1 / 0.2 - 0.2))
    foam = cases.elastic(volumetric=fv.SimoTaylor(1.0), volume_penalty=5)
    problem = cases.static(cases.cube(), foam, [*cases.rollers(), squeeze])
    assert cases.volume_ratio(problem) == pytest.approx(0.2)


@pytest.mark.long
def test_penalty_keeps_the_corner_open_and_is_stored():
    histories, corners = [], []
    for penalty in (0, 10):
        problem = pressed(0.3, cases.elastic(volume_penalty=penalty))
        with cases.quiet_about_cells():
            histories.append(cases.run(problem, 1, 0.02))
        corners.append(J_at(problem, (0, 0, 0)))
    assert corners[0] < 0.35 < 0.6 < corners[1]
    assert histories[1]["potential"][-1] > 1.01 * histories[0]["potential"][-1]
    assert np.abs(cases.balance(histories[1])).max() < 2e-4 * histories[1]["potential"][-1]


@pytest.mark.long
@pytest.mark.parametrize(
    "volumetric", [fv.Incompressible(), fv.ThermalExpansion(1e-3, 250.0, fv.SimoTaylor(2.0))]
)
def test_penalty_vanishes_in_an_exact_solution(volumetric):
    forces = []
    for penalty in (0, 50):
        material = cases.elastic(volumetric=volumetric, volume_penalty=penalty)
        conditions = [*cases.rollers(), fv.Displacement("x_max", (1, 0, 0), "x")]
        problem = cases.static(cases.cube(), material, conditions, prescribed_temperature=300.0)
        point = fv.homogeneous_test(material, "uniaxial", None, [2], temperature=300.0)
        forces += [fv.reaction(problem, "x_max")[0], point["nominal_stress"][0]]
    assert forces == pytest.approx(4 * forces[:1], rel=1e-8)


def test_penalty_that_is_a_constant_may_be_zero_but_not_negative():
    penalty = fem.Constant(cases.cube().mesh, 0.0)
    problem = pressed(0.1, cases.elastic(volume_penalty=penalty))
    penalty.value = -0.2
    with pytest.raises(ValueError, match="volume_penalty must be positive"):
        problem.step(1.0)


@pytest.mark.parametrize("penalty", [-1, np.nan, "2", ufl.as_vector([1, 1])], ids=str)
def test_bad_penalty(penalty):
    with pytest.raises((TypeError, ValueError), match="volume_penalty"):
        cases.elastic(volume_penalty=penalty)


def automatic():
    return pressed(1.0, cases.elastic())


@pytest.mark.two_ranks
@pytest.mark.long
def test_default_penalty_comes_on_where_a_run_without_one_would_go_wrong():
    with cases.quiet_about_cells(), pytest.warns(UserWarning, match="goes on with a volume_pen"):
        history = cases.run(problem := automatic(), 0.5, 0.05)
    (event,) = [event for event in history.events if "goes on with" in event.message]
    with cases.quiet_about_cells():
        without = cases.run(pressed(1.0), event.time, 0.05)
        cases.run(given := pressed(1.0, cases.elastic(volume_penalty=2.0)), 0.5, 0.05)
    assert (history["potential"][: len(without["time"])] == without["potential"]).all()
    assert fv.reaction(problem, "z_max") == pytest.approx(fv.reaction(given, "z_max"), abs=1e-6)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*a cell is")
def test_default_penalty_goes_into_checkpoints(tmp_path):
    cases.run(problem := automatic(), 0.45, 0.05)
    fv.save_checkpoint(problem, tmp_path / "state")
    resumed = automatic()
    fv.load_checkpoint(resumed, tmp_path / "state")
    first, second = (cases.run(each, 0.5, 0.05) for each in (problem, resumed))
    assert not any("goes on with" in event.message for event in second.events)
    assert second["potential"] == pytest.approx(first["potential"], rel=1e-8)


@pytest.mark.long
def test_event_says_how_far_a_penalty_moves_the_force():
    with cases.quiet_about_cells():
        event = cases.run(pressed(1.0), 0.3, 0.05).events[0]
        problems = [pressed(1.0, cases.elastic(volume_penalty=penalty)) for penalty in (0, 2.0)]
        for problem in problems:
            cases.run(problem, event.time, 0.05)
    without, penalised = (fv.reaction(problem, "z_max")[2] for problem in problems)
    said = float(re.search(r"moves the forces by (\S+)%", event.message)[1]) / 100
    assert said == pytest.approx(penalised / without - 1, rel=0.3)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_penalty_that_is_given_on_resuming_replaces_the_default_one(tmp_path):
    cases.run(problem := automatic(), 0.45, 0.05)
    fv.save_checkpoint(problem, tmp_path / "state")
    fv.load_checkpoint(given := pressed(1.0, cases.elastic(volume_penalty=2.0)), tmp_path / "state")
    first, second = (cases.run(each, 0.5, 0.05) for each in (problem, given))
    assert second["potential"][-1] == pytest.approx(first["potential"][-1], rel=1e-7)
