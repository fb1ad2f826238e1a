"""Programs written for a release keep working, and what they stored keeps opening."""

import json
import re
import shutil
from dataclasses import replace

import cases
import interface
import numpy as np
import pytest
import released_runs

import fenics_visco as fv

STORED = cases.ROOT / "tests" / "stored"
RELEASES = sorted(path.parent.name for path in STORED.glob("*/interface.json"))
#: Defaults that have changed. A run without a penalty is as before, until its cells make it fail.
NEW_DEFAULTS = {"volume_penalty": "None"}


def breaks(old, new):
    """The ways in which a call with the old arguments could fail or mean something else."""
    places = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in places:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and places[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and places[name][2] not in (
            default,
            NEW_DEFAULTS.get(name, default),
        ):
            yield f"{name} has another default"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and has no default"


def test_each_kind_of_break_is_seen():
    old = interface.arguments(lambda a, b=1, *, c=2: None)
    assert not list(breaks(old, interface.arguments(lambda a, b=1, d=0, *, e=0, c=2: None)))
    for changed in (
        lambda a, *, c=2: None,
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, b=1, *, c=3: None,
        lambda a, b=1, *, c=2, d: None,
    ):
        assert list(breaks(old, interface.arguments(changed)))


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_arguments_and_flags_remain(release):
    old, new = json.loads((STORED / release / "interface.json").read_text()), interface.describe()
    assert set(old["names"]) <= set(new["names"])
    for name, arguments in old["names"].items():
        if arguments is not None:
            assert not list(breaks(arguments, new["names"][name])), name
    for demo, flags in old["demos"].items():
        assert set(flags) <= set(new["demos"][demo]), demo


#: How far the rest of a run may be from what the release computed, relative to each column, where
#: that is more than 1e-6. Since the first release, both dynamic schemes keep the volume. Both
#: releases let contacts sink in, which shows most in the energy of the two coarse balls.
ALLOWED = {
    ("ac26fff", "dynamics"): 1e-2,
    ("ac26fff", "energy_momentum"): 1e-3,
    ("ec96e32", "obstacle"): 1e-2,
    ("ec96e32", "two_surfaces"): 1e-2,
    ("ec96e32", "two_balls"): 5e-2,
}
FOLDERS = sorted(path.parent.parts[-2:] for path in STORED.glob("*/*/checkpoint.npz"))


def test_each_problem_is_stored_by_some_release():
    assert {name for _, name in FOLDERS} == set(released_runs.PROBLEMS)


@pytest.mark.long(sample=3)
@pytest.mark.two_ranks
@pytest.mark.parametrize(("release", "name"), FOLDERS)
def test_released_folder_is_resumed_with_its_history(release, name, folder):
    share = ALLOWED.get((release, name), 1e-6)
    check_resumed(released_runs.PROBLEMS[name](), release, name, folder, share)


def test_dynamics_of_the_paper_is_resumed_as_the_first_release_did(folder):
    problem = released_runs.dynamics(fv.GeneralizedAlpha(keep_volume=False))
    check_resumed(problem, "ac26fff", "dynamics", folder, 1e-6)


def check_resumed(problem, release, name, folder, share):
    stored = STORED / release / name
    if problem.space.comm.rank == 0:
        shutil.copytree(stored, folder, dirs_exist_ok=True)
    problem.space.comm.barrier()
    history = released_runs.run(problem, folder, released_runs.END)
    problem.space.comm.barrier()

    assert (folder / "history.csv").read_bytes().startswith((stored / "history.csv").read_bytes())
    frames = re.findall(r'timestep="(.*?)".*file="(.*?)"', (folder / "fields.pvd").read_text())
    assert [float(time) for time, _ in frames] == pytest.approx([0, 0.3, 0.6])
    assert all((folder / file).exists() for _, file in frames)

    ended = np.genfromtxt(STORED / release / f"{name}_ended.csv", delimiter=",", names=True)
    assert list(history) == list(ended.dtype.names)
    old = ended["time"] <= released_runs.HALF + 1e-9
    for column in history:
        assert history[column][old].tolist() == ended[column][old].tolist()
        if column != "iterations":
            # The components of a vector share one scale.
            alike = [other for other in history if other[:-1] == column[:-1]]
            allowed = share * max(np.abs(ended[other]).max() for other in alike)
            assert history[column] == pytest.approx(ended[column], abs=allowed), column


def test_released_folder_is_not_resumed_in_silence_with_another_modulus(tmp_path):
    folder = shutil.copytree(STORED / "ac26fff" / "dynamics", tmp_path / "run")
    stored = released_runs.dynamics()
    stiffer = replace(stored.material, energy=fv.MooneyRivlin(0.7, 0.4))
    with pytest.warns(UserWarning, match="stores another energy"):
        released_runs.run(fv.Problem(stored.space, stiffer, stored.conditions), folder, 0.3)


def test_dissipated_density_is_refused_after_a_checkpoint_without_it():
    problem = released_runs.dynamics()
    fv.load_checkpoint(problem, STORED / "ac26fff" / "dynamics")
    with pytest.raises(ValueError, match="did not store it"):
        fv.average(problem, "dissipated_density")
