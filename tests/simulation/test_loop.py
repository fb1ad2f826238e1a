import csv
import io

import cases
import numpy as np
import pytest
import ufl

import fenics_visco as fv

COLUMNS = ["time", "kinetic", "potential", "dissipated", "external_work", "iterations"]


def read(folder):
    with (folder / "history.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


@pytest.mark.parametrize(
    ("end", "times"),
    [
        (0.03, [0, 0.01, 0.02, 0.03]),
        (0.025, [0, 0.01, 0.02, 0.025]),
        (0.0202, [0, 0.01, 0.0151, 0.0202]),
        (1e-9, [0, 1e-9]),
        (0, [0]),
    ],
)
def test_steps_land_on_the_end(end, times):
    problem = cases.bending()
    assert cases.run(problem, end, 0.01)["time"] == pytest.approx(times, rel=1e-14)
    assert problem.time == end


def test_columns_and_file(tmp_path):
    seen = []
    record = {
        "tip": cases.tip,
        "stress": lambda p: np.arange(9).reshape(3, 3),
        "rows": lambda p: seen.append(p.time and len(read(tmp_path)["time"])) or 0,
    }
    history = cases.run(cases.bending(), 0.003, 0.001, record=record, output=tmp_path)
    assert list(history)[:11] == [*COLUMNS, "tip_x", "tip_y", "tip_z", "stress_xx", "stress_xy"]
    assert history["stress_yx"].tolist() == [3] * 4
    assert history["kinetic"][0] == pytest.approx(1.1e5)
    assert seen == [0, 1, 2, 3]
    assert fv.History(read(tmp_path)) == history
    with pytest.raises(KeyError, match="no column named 'tip'; this history has time"):
        history["tip"]


def test_second_call_continues(tmp_path):
    problem = cases.bending()
    cases.run(problem, 0.002, 0.001, output=tmp_path)
    second = cases.run(problem, 0.005, 0.001, output=tmp_path, record={"tip": cases.tip})
    whole = cases.run(cases.bending(), 0.005, 0.001, record={"tip": cases.tip})
    assert second["dissipated"] == pytest.approx(whole["dissipated"][2:], rel=1e-9)
    stored = read(tmp_path)
    assert stored["time"] == pytest.approx(whole["time"])
    assert stored["tip_x"] == pytest.approx([np.nan] * 2 + [*whole["tip_x"][2:]], nan_ok=True)
    assert {path.name for path in tmp_path.iterdir()} == {
        "checkpoint.npz",
        "history.csv",
        "fields.bp",
        "fields_2.bp",
    }


def test_earlier_results_are_moved_aside(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    for steps in (1, 2, 3):
        cases.run(cases.bending(), steps * 0.001, 0.001, output=tmp_path)
    folders = tmp_path / "earlier_1", tmp_path / "earlier_2", tmp_path
    assert [len(read(folder)["time"]) for folder in folders] == [2, 3, 4]
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert "earlier_2" in capsys.readouterr().err


def test_names_stay_text(tmp_path):
    names = ['a, "b"', "=1+1", "σ\n(Pa)", "-x"]
    record = dict.fromkeys(names, lambda p: 1.0)
    history = cases.run(cases.bending(), 0, 1, record=record, output=tmp_path)
    assert list(history)[6:] == names
    assert list(read(tmp_path))[6:] == ['a, "b"', "'=1+1", "σ\n(Pa)", "'-x"]


def test_failed_run_keeps_its_rows(tmp_path):
    load = fv.Traction("z_max", lambda X, t: (0, 0, ufl.sqrt(0.22 - t)))
    problem = fv.Problem(cases.cube(), cases.soft(), [fv.Fixed("z_min"), load])
    with pytest.raises(fv.ConvergenceError) as caught:
        cases.run(problem, 1.0, 0.1, output=tmp_path, min_dt=0.1)
    assert caught.value.history["time"].tolist() == read(tmp_path)["time"].tolist() == [0, 0.1, 0.2]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"dt": 0}, ValueError, "dt must be positive"),
        ({"end": -1}, ValueError, "end must not be before"),
        ({"record": {"time": lambda p: 0}}, ValueError, "second column named 'time'"),
        ({"record": {"u": cases.tip, "u_y": lambda p: 0}}, ValueError, "named 'u_y'"),
        ({"record": {"u": 3}}, TypeError, "record must map names to functions"),
        ({"record": {"u": lambda p: p.pressure}}, TypeError, "record 'u' must give a number"),
        ({"fields": ["stress"]}, ValueError, "no field named 'stress'"),
        ({"field_format": "xdmf"}, ValueError, "field_format"),
        ({"field_interval": -1}, ValueError, "field_interval"),
    ],
)
def test_bad_argument_is_named_before_anything_is_written(options, error, words, tmp_path):
    with pytest.raises(error, match=words):
        fv.simulate(cases.bending(), **{"end": 1, "dt": 0.1, "output": tmp_path / "out"} | options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("terminal", [False, True])
def test_progress(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    fv.simulate(cases.bending(), end=0.02, dt=0.001)
    assert "20/20" in stream.getvalue()
    assert ("\r" in stream.getvalue()) == terminal
    assert stream.getvalue().count("\n") == (2 if terminal else 11)
    assert stream.getvalue().startswith("379 unknowns on 1 rank, direct solver\n")


def test_fields_without_a_folder_warn():
    with pytest.warns(UserWarning, match="no fields are written"):
        cases.run(cases.bending(), 1e-3, 1e-3, fields=["pressure"])


def test_repeated_times_are_named():
    with pytest.raises(ValueError, match=r"0\.2 follows 0\.2"):
        cases.run(cases.bending(), None, [0.1, 0.2, 0.2, 0.2])
