"""The log of the attempts, the checks, and the events."""

import csv
import logging
import re

import cases
import pytest
import ufl

import fenics_visco as fv
from fenics_visco.driver import Check, Rejection, Step
from fenics_visco.problem.fixed_step import FixedStep


def bent():
    load = fv.Traction("z_max", lambda X, t: (0.1 * t, 0, 0))
    return cases.static(cases.beam(), cases.elastic(), [fv.Fixed("z_min"), load])


def iterations(lines):
    return sum(int(count) for line in lines for count in re.findall(r"(\d+) iteration", line)[:1])


def test_log_tells_why_a_step_was_cut_and_what_that_cost(caplog):
    problem = bent()
    with caplog.at_level(logging.INFO, "fenics_visco"):
        history = cases.run(problem, 1, 1)
    lines = caplog.messages
    cut = next(k for k, line in enumerate(lines) if "step cut" in line)
    assert re.fullmatch(
        r"t = 0 to 1: step cut \(2 solves, .* s\): .*(inside out|converge).*", lines[cut]
    )
    assert all(re.match(r"t = 0 to 1: .*Newton from .* failed: ", line) for line in lines[:cut])
    assert iterations([lines[cut]]) == iterations(lines[:cut]) > 0

    accepted = next(k for k, line in enumerate(lines) if "step accepted" in line)
    cuts = [line for line in lines[:accepted] if "step cut" in line]
    assert iterations([lines[accepted].partition("after cuts")[2]]) == iterations(cuts)
    assert history["iterations"][1] == iterations([*cuts, lines[accepted]])
    assert history["iterations"].sum() == iterations(
        line for line in lines if "Newton from" in line
    )


def test_log_tells_of_a_step_that_misses_the_tolerance(caplog):
    material = fv.Material(fv.NeoHookean(1.0), [fv.Maxwell(1.0, 0.01)])
    load = fv.Traction("z_max", (0, 0, 0.2))
    problem = cases.static(cases.cube(), material, [*cases.rollers(), load])
    with caplog.at_level(logging.INFO, "fenics_visco"):
        cases.run(problem, 0.1, 0.1, tolerance=0.03)
    assert re.search(
        r"to 0.1: step cut .*: its estimated error is \S+ times the tolerance", caplog.text
    )
    assert "times the tolerance, in the dissipation" in caplog.text


def test_a_check_rejects_a_step_with_its_reason_and_place():
    class Never(Check):
        topic = "never"

        def review(self, old, new):
            return Rejection("it goes too far", (1, 2, 3))

    problem = bent()
    with pytest.raises(fv.ConvergenceError, match=r"it goes too far at \(1, 2, 3\)"):
        problem.integrator.advance(FixedStep(Step(0.01, 0.01), in_increments=False), [Never()])
    assert problem.time == 0


def crushed():
    press = fv.Displacement("z_max", lambda X, t: (0, 0, -0.6 * ufl.min_value(t, 1)))
    return cases.static(
        cases.cube((2, 2, 2)), cases.elastic(volume_penalty=0), [fv.Fixed("z_min"), press]
    )


@pytest.mark.two_ranks
def test_an_event_is_a_warning_goes_into_the_folder_and_survives_a_resume(folder):
    options = {"output": folder, "fields": []}
    with pytest.warns(fv.AccuracyWarning) as warned:
        (event,) = cases.run(problem := crushed(), 1, 0.25, **options).events
    assert (event.kind, event.message) == ("collapse", str(warned[0].message))
    assert f"at t = {event.time:g}" in event.message
    assert {round(x, 12) for x in event.place} <= {0, 0.5, 1}
    (row,) = csv.DictReader((folder / "events.csv").read_text().splitlines())
    assert (row["kind"], float(row["z"]), row["message"]) == (
        "collapse",
        event.place[2],
        event.message,
    )

    assert cases.run(problem, 1.25, 0.25).events == []  # it belongs to the earlier rows
    assert cases.run(crushed(), 1.5, 0.25, resume=True, **options).events == [event]
    assert cases.run(crushed(), 0.25, 0.25, resume=True, **options).events == []
    assert cases.run(crushed(), 0.25, 0.25, **options).events == []
    assert not (folder / "events.csv").exists()
    assert (folder / "earlier_1" / "events.csv").exists()


@pytest.mark.long
@pytest.mark.filterwarnings("error::fenics_visco.AccuracyWarning")
def test_an_event_whose_warning_stops_the_run_is_kept(folder):
    options = {"output": folder, "fields": [], "resume": True}
    with pytest.raises(fv.AccuracyWarning) as stopped:
        cases.run(crushed(), 1, 0.25, **options)
    (event,) = stopped.value.history.events
    assert event.message in (folder / "events.csv").read_text()
    assert cases.run(crushed(), 1.5, 0.25, **options).events == [event]


@pytest.mark.parametrize(
    ("options", "words"),
    [({}, "passes over the peak"), ({"tolerance": 1e-9, "min_dt": 0.25}, "misses the tolerance")],
)
def test_a_step_that_is_too_long_is_an_event_once_in_each_run(options, words):
    pulses = fv.PiecewiseLinear(
        [0, 0.1, 0.125, 0.15, 1.1, 1.125, 1.15, 2], [0, 0.1, 1, 0.1, 0.2, 1, 0, 0.2]
    )
    load = fv.Traction("z_max", lambda X, t: (0, 0, pulses(t)))
    problem = cases.static(cases.cube(), cases.elastic(), [*cases.rollers(), load])
    for end in (1, 2):
        with pytest.warns(fv.AccuracyWarning):
            events = cases.run(problem, end, 0.25, **options).events
        assert [event.kind for event in events if words in event.message] == ["accuracy"]
