import importlib.util
import json

import cases
import matplotlib.image
import numpy as np
import pytest

PYVISTA = importlib.util.find_spec("pyvista") is not None
ERRORS = ["ValueError"] * 3 + ["KeyError", "ValueError", "ConvergenceError"] + ["ValueError"] * 5


def run(folder, ranks, long=False):
    flags = ["--picture"] * PYVISTA + ["--long"] * long
    cases.run_python(cases.ROOT / "tests" / "parallel_runs.py", folder, *flags, ranks=ranks)
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(ranks)]


def last_frame(folder):
    """Points and pressures, sorted by place."""
    import pyvista

    reader = pyvista.get_reader(folder / "tube" / "fields.pvd")
    reader.set_active_time_point(2)
    grid = reader.read()[0]
    _, first = np.unique(grid.points.round(8) + 0.0, axis=0, return_index=True)
    return np.column_stack([grid.points, grid["pressure"], grid["displacement"]])[first]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    return folder, run(folder, 1)[0]


@pytest.mark.long
@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.release)])
def test_ranks_agree_with_one(ranks, alone, tmp_path, release):
    folder, expected = alone
    first, *others = run(tmp_path, ranks, long=release and ranks == 2)
    assert all(other == first for other in others)
    assert first["errors"] == expected["errors"] == ERRORS
    assert (first["ranks"], expected["ranks"]) == ([0, 1], [0, 0])
    print(f"{ranks} ranks: EnergyMomentum drifts by {first['drift']:.0e}")
    assert first["drift"] < 2e-11
    assert first["stays"] == expected["stays"] == [False, False]
    assert max(first["icc"], expected["icc"]) < 1e-5
    assert len(first["found"]) == len(expected["found"])
    for name, found in first["found"].items():
        values = expected["found"][name]
        error = np.abs(np.subtract(found, values)).max() / np.abs(values).max()
        print(f"{ranks} ranks, {name}: largest relative difference {error:.1e}")
        assert error < (1e-7 if "iterative" in name else 3e-12)
    tables = [
        np.loadtxt(f / "column" / "history.csv", delimiter=",", skiprows=1)
        for f in (folder, tmp_path)
    ]
    assert tables[1][:, :5] == pytest.approx(tables[0][:, :5], abs=1e-9)
    if PYVISTA:
        assert last_frame(tmp_path) == pytest.approx(last_frame(folder), abs=1e-8)
        pictures = [matplotlib.image.imread(f / "tube.png") for f in (folder, tmp_path)]
        assert np.abs(pictures[0] - pictures[1]).mean() < 1e-3


def test_warning_is_printed_once_and_raised_on_every_rank():
    script = (
        "import warnings, fenics_visco as fv; fv.IdenticalChain(1, 1, 1); "
        "warnings.simplefilter('error')\n"
        "try: fv.IdenticalChain(1, 1, 1)\n"
        "except UserWarning: print('raised')"
    )
    done = cases.run_python("-c", script, ranks=2)
    assert (done.stderr.count("does not relax"), done.stdout.count("raised")) == (1, 2)
