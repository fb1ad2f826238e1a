import json
import re
import shutil
import signal
import subprocess
import time
import zipfile

import cases
import meshes
import numpy as np
import pytest
import resumable_run
import stored_run
import ufl

import fenics_visco as fv
from fenics_visco.storage import archive

SCRIPT = resumable_run.__file__


def table(folder):
    rows = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    return {name: rows[name] for name in rows.dtype.names}


def frames(folder):
    found = re.findall(r'timestep="(.*?)".*file="(.*?)"', (folder / "fields.pvd").read_text())
    assert all((folder / name).exists() for _, name in found)
    return [float(time) for time, _ in found]


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("case", ["splines", "tetrahedra", "gmsh"])
def test_saved_on_two_ranks_and_resumed_on_one_and_three(case, tmp_path):
    if case == "gmsh":
        meshes.two_cubes(tmp_path / "a.msh", ElementOrder=2)
    unbroken = resumable_run.run(case, tmp_path / "unbroken", 0.4)
    cases.run_python(SCRIPT, case, tmp_path / "1", 0.2, ranks=2)
    shutil.copytree(tmp_path / "1", tmp_path / "3")
    written = {path: path.read_bytes() for path in (tmp_path / "1" / "fields_vtk").iterdir()}
    assert resumable_run.run(case, tmp_path / "1", 0.4) == fv.History(table(tmp_path / "1"))
    cases.run_python(SCRIPT, case, tmp_path / "3", 0.4, ranks=3)
    for ranks in "13":
        error = resumable_run.difference(table(tmp_path / ranks), unbroken)
        print(f"{case}, resumed on {ranks}: largest relative difference {error:.0e}")
        assert error < 5e-7
        assert frames(tmp_path / ranks) == pytest.approx([0, 0.1, 0.2, 0.3, 0.4])
    assert all(path.read_bytes() == contents for path, contents in written.items())


def interrupt(folder, number, rows, delay, ranks=None):
    """Send a signal to a run some time after it has written a number of rows."""
    command, variables = cases.python_command(SCRIPT, "splines", folder, 1.0, 0.02, ranks=ranks)
    log = (folder.parent / f"{folder.name}.log").open("w")
    process = subprocess.Popen(
        command,
        env=variables,
        stderr=log,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        path = folder / "history.csv"
        while not path.exists() or path.read_bytes().count(b"\n") <= rows:
            assert process.poll() is None
            time.sleep(0.002)
        time.sleep(delay)
        process.send_signal(number)
        return process.wait(60)
    finally:
        process.kill()
        log.close()


@pytest.mark.release
def test_killed_at_random_moments(tmp_path):
    unbroken, rng = (
        resumable_run.run("splines", tmp_path / "unbroken", 1.0),
        np.random.default_rng(5),
    )
    for rows in range(2, 42, 4):
        assert interrupt(tmp_path / "out", signal.SIGKILL, rows, rng.uniform(0, 0.06)) == -9
    assert len(table(tmp_path / "out")["time"]) < 51
    resumable_run.run("splines", tmp_path / "out", 1.0)
    error = resumable_run.difference(table(tmp_path / "out"), unbroken)
    print(f"largest relative difference {error:.0e}")
    assert error < 2e-7
    assert frames(tmp_path / "out") == pytest.approx(np.arange(11) / 10)


@pytest.mark.release(sample=2)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("ranks", [None, 2])
def test_signal_stops_after_a_step_with_a_checkpoint(number, ranks, tmp_path):
    status = interrupt(tmp_path, number, 8, 0.01, ranks)
    if not ranks:  # what mpirun returns after a signal is up to the MPI library
        assert status == (143 if number == signal.SIGTERM else -signal.SIGINT)
    assert "Stopped at t = " in (tmp_path.parent / f"{tmp_path.name}.log").read_text()
    problem = resumable_run.problem("splines")
    fv.load_checkpoint(problem, tmp_path)
    assert 0.14 <= problem.time == table(tmp_path)["time"][-1] < 0.9


@pytest.mark.long
def test_adaptive_run_resumes_with_its_own_steps(tmp_path):
    def run(folder, stop_at=np.inf):
        def stop(problem):
            return problem.time > stop_at and bool(signal.raise_signal(signal.SIGTERM))

        return cases.run(
            cases.bending(),
            0.2,
            1e-3,
            tolerance=1e-4,
            output=folder,
            resume=True,
            record={"stop": stop},
        )

    handler = signal.getsignal(signal.SIGTERM)
    with pytest.raises(SystemExit) as caught:
        run(tmp_path / "a", 0.07)
    assert (caught.value.code, signal.getsignal(signal.SIGTERM)) == (143, handler)
    assert resumable_run.difference(run(tmp_path / "a"), run(tmp_path / "b")) < 1e-7
    assert {path.name for path in (tmp_path / "a").glob("*.bp")} == {"fields.bp", "fields_2.bp"}


def test_script_of_two_stages_can_be_run_again(tmp_path):
    def script(end):
        problem = cases.bending()
        return [cases.run(problem, t, 0.01, output=tmp_path, resume=True) for t in (0.02, end)]

    first = script(0.04)
    (tmp_path / "history.csv").write_text("time;kinetic\n0,0;1,1E5\n")
    again = script(0.06)
    assert again[0] == first[0]
    assert again[1]["time"] == pytest.approx(np.arange(7) / 100)
    assert fv.History(table(tmp_path)) == again[1]
    assert (tmp_path / "earlier_1" / "history.csv").read_text().startswith("time;")


def test_going_back_keeps_the_later_results(tmp_path):
    problem = cases.bending()
    fv.save_checkpoint(problem, tmp_path / "start")
    first = cases.run(problem, 0.03, 0.01, output=tmp_path)
    fv.load_checkpoint(problem, tmp_path / "start")
    assert resumable_run.difference(cases.run(problem, 0.03, 0.01, output=tmp_path), first) < 1e-8
    assert len(table(tmp_path / "earlier_1")["time"]) == len(table(tmp_path)["time"]) == 4


@pytest.mark.long
def test_dynamics_takes_over_from_a_preload(tmp_path):
    material = fv.Material(fv.NeoHookean(1.0), density=1.0, volumetric=fv.SimoTaylor(5.0))
    materials = {lambda x: x[2] < 0.5: material, lambda x: x[2] > 0.5: cases.soft(1e-3)}
    press = fv.Displacement("z_max", fv.PiecewiseLinear([0, 1], [(0, 0, 0), (0.1, 0, -0.2)]))
    space, conditions = cases.cube((1, 1, 2)), [fv.Fixed("z_min"), press]
    preload = cases.static(space, materials, conditions)
    before = cases.run(preload, 2, 0.25, output=tmp_path)
    problem = fv.Problem(space, materials, conditions)
    after = cases.run(problem, 3, 0.1, output=tmp_path, resume=True)
    assert after["time"][:9].tolist() == before["time"].tolist()
    assert after["kinetic"].max() < 1e-9 * after["potential"][-1]
    assert fv.reaction(problem, "z_max") == pytest.approx(fv.reaction(preload, "z_max"), abs=1e-5)
    clamped = fv.Problem(space, materials, [fv.Fixed(("z_min", "z_max"))])
    with pytest.raises(ValueError, match="cannot jump"):
        fv.load_checkpoint(clamped, tmp_path)


@pytest.mark.long
def test_other_problem_is_refused_and_unchanged(tmp_path):
    def halves(cut, *materials):
        return dict(zip([lambda x: x[2] < cut, lambda x: x[2] > cut], materials, strict=True))

    a, b, space = cases.soft(), fv.Material(fv.NeoHookean(1.0), density=1.0), cases.beam()
    spongy = fv.Material(b.energy, density=1.0, volumetric=lambda P: 1 - ufl.exp(-P))
    saved = cases.bending(space, halves(3, a, b))
    saved.step(0.01)
    fv.save_checkpoint(saved, tmp_path / "state")
    longer = fv.SplineSpace(fv.splines.box((-0.5, -0.5, 0), (0.5, 0.5, 6.001)), (1, 1, 6))
    for other, materials, words in [
        (cases.beam((1, 1, 4)), a, "another mesh, with 6 cells, not 4"),
        (longer, halves(3, a, b), "another mesh, which has no cell like"),
        (cases.beam(pressure_degree=2), a, "splines of degrees 2 and 1"),
        (space, a, "layout, with 2 materials, not 1"),
        (space, halves(2, a, b), "regions have other cells"),
        (space, halves(3, b, a), "with the branches HolzapfelSimo, not incompressible with no"),
        (space, halves(3, a, spongy), "incompressible with no branch, not compressible"),
    ]:
        problem = cases.bending(other, materials)
        with pytest.raises(ValueError, match=words):
            fv.load_checkpoint(problem, tmp_path / "state")
        assert problem.time == 0
    reordered = cases.bending(space, dict(reversed(halves(3, a, b).items())))
    fv.load_checkpoint(reordered, tmp_path / "state")
    for problem in (saved, reordered):
        problem.step(0.01)
    assert cases.tip(reordered) == pytest.approx(cases.tip(saved), abs=1e-9)


def test_damage_is_found_or_harmless(tmp_path):
    problem, path, rng = cases.bending(), tmp_path / "checkpoint.npz", np.random.default_rng(3)
    cases.run(problem, 0.01, 0.01, output=tmp_path)
    whole, tip, refused = path.read_bytes(), cases.tip(problem), 0
    for place in [0, *rng.integers(len(whole), size=100)]:
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match="damaged"):
            fv.load_checkpoint(problem, path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            fv.load_checkpoint(problem, path)
        except ValueError as error:
            refused += "damaged" in str(error)
        assert np.array_equal(cases.tip(problem), tip)
    assert refused > 90
    path.write_bytes(whole[:-9])
    with pytest.raises(ValueError, match="damaged"):
        cases.run(cases.bending(), 1, 0.01, output=tmp_path, resume=True)
    assert len(table(tmp_path)["time"]) == 2


def test_newer_format_is_refused(tmp_path):
    fv.save_checkpoint(problem := cases.bending(), tmp_path)
    with np.load(tmp_path / "checkpoint.npz", allow_pickle=False) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].tobytes()) | {"version": 99}
    np.savez(
        tmp_path / "new.npz",
        **arrays | {"header": np.frombuffer(json.dumps(header).encode(), "u1")},
    )
    with pytest.raises(ValueError, match=r"version 99.* upgrade"):
        fv.load_checkpoint(problem, tmp_path / "new.npz")


def test_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("no space left")

    fv.save_checkpoint(problem := cases.bending(), tmp_path)
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        fv.save_checkpoint(problem, tmp_path)
    (path,) = tmp_path.iterdir()
    assert zipfile.ZipFile(path).testzip() is None


@pytest.mark.parametrize("version", range(1, archive.VERSION + 1))
def test_run_stored_in_each_version_goes_on(version, tmp_path):
    shutil.copytree(cases.ROOT / "tests" / "stored" / f"version_{version}", tmp_path / "run")
    unbroken = cases.run(stored_run.problem(), 0.6, 0.1)
    problem = stored_run.problem()
    fv.load_checkpoint(problem, tmp_path / "run")
    assert problem.time == pytest.approx(0.3)
    resumed = cases.run(stored_run.problem(), 0.6, 0.1, output=tmp_path / "run", resume=True)
    for name in ("time", "kinetic", "potential", "dissipated", "stored_heat", "entropy"):
        assert resumed[name] == pytest.approx(unbroken[name], rel=1e-5, abs=1e-12)
