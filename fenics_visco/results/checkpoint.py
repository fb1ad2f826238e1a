"""All that a problem needs to go on, saved and loaded on any number of ranks."""

from collections.abc import Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.errors import warn
from fenics_visco.problem import Problem
from fenics_visco.ranks import on_every_rank, total
from fenics_visco.results import archive
from fenics_visco.results.inputs import Inputs, differences, record_inputs, stores_other_energy
from fenics_visco.results.layout import Layout, gather, scatter
from fenics_visco.schemes.scheme import Solution, Stored

#: That of a checkpoint in a folder.
NAME = "checkpoint.npz"

_NUMBERS = ("time", "kinetic", "potential", "dissipation_rate", "dissipated", "external_work", "dt")
_VECTORS = ("displacement", "velocity", "reactions", "forces")


class Run(NamedTuple):
    """What `simulate` adds to a checkpoint: notes in JSON's types, and its history as a table.

    Attributes:
        changes: After loading, words for the inputs that the problem does not share with that run.
    """

    notes: dict[str, Any]
    history: Array
    changes: Sequence[str] = ()


def save_checkpoint(problem: Problem, path: str | PathLike[str]) -> None:
    """Write the problem's present state into one file, whole or not at all. Collective.

    Args:
        problem: The problem.
        path: The file, which is replaced if it exists. For a folder, ``checkpoint.npz`` in it.
    """
    save(problem, path, None)


def load_checkpoint(problem: Problem, path: str | PathLike[str]) -> None:
    """Bring a problem to a saved state, from any number of ranks. Collective.

    The problem needs the same mesh, space and regions, with the same kinds of branches. Its
    parameters, loads and scheme may differ. If the file is refused, the problem is unchanged. A
    dynamic problem refuses it if its supports would have to jump.

    Args:
        problem: The problem.
        path: The file, or the folder that has a ``checkpoint.npz``.
    """
    load(problem, path, None)


def save(problem: Problem, path: str | PathLike[str], run: Run | None) -> None:
    """Write a checkpoint. An array's name begins with what its rows stand for."""
    file = _file(problem, path)
    model, solution, comm = problem._model, problem._solution, problem.space.comm
    own = {f"velocity/{name}": getattr(solution, name) for name in _VECTORS}
    own |= {"pressure/pressure": solution.pressure, "velocity/supports": model.supports.kinds}
    if solution.temperature is not None:
        own["velocity/temperature"] = solution.temperature
    shape = len(model.points.cells), len(model.points.reference), 6
    own |= {f"cell/{name}": T.T.reshape(shape) for name, T in model.internal.accepted.items()}
    arrays, inputs, failure = {}, None, None
    if run:
        arrays["all/history"] = run.history
        try:
            inputs = record_inputs(problem, solution)
            own |= {f"velocity/inputs/{name}": values for name, values in inputs.loads.items()}
        except Exception as error:  # the state is worth more than this record
            failure = error
    for name, (field, values) in problem._stepper.memory().items():
        (own if field else arrays)[f"{field or 'all'}/scheme/{name}"] = values
    arrays |= {name: gather(comm, rows) for name, rows in own.items()}
    layout = Layout(model)
    arrays |= {f"layout/{name}": table for name, table in layout.tables.items()}
    header = {
        "layout": layout.description,
        "scheme": _scheme(problem),
        "numbers": {name: float(getattr(solution, name)) for name in _NUMBERS},
        "heat": solution.heat,
        "iterations": problem._iterations,
        "run": run and run.notes,
        "inputs": inputs and inputs.numbers,
    }
    with on_every_rank(comm):
        if comm.rank == 0:
            archive.write(file, header, arrays)
    if failure:
        warn(f"{file} has no record of the inputs to compare when it is resumed: {failure}", comm)


def load(problem: Problem, path: str | PathLike[str], end: float | None) -> Run | None:
    """Load a checkpoint. For a run to an `end`, return what `simulate` has added to it."""
    file = _file(problem, path)
    model, comm = problem._model, problem.space.comm
    layout = Layout(model)
    header: dict[str, Any] = {}
    whole: dict[str, np.ndarray] = {}
    with on_every_rank(comm):
        if comm.rank == 0:
            try:
                header, whole = _in_our_order(file, layout)
            except ValueError as error:
                raise ValueError(f"cannot load the checkpoint {file}: {error}") from None
    header = comm.bcast(header)
    counts = {
        "cell": len(model.points.cells),
        "velocity": model.velocity.basis.owned,
        "pressure": model.pressure.basis.owned,
    }
    own, memory = {}, {}
    for name in header["arrays"]:
        rows, *_, last = name.split("/")
        if rows in counts:
            own[name] = scatter(comm, whole.get(name), counts[rows])
        elif rows == "all":
            own[name] = comm.bcast(whole.get(name))
        if "/scheme/" in name:
            memory[last] = Stored(None if rows == "all" else rows, own[name])

    for name, values in model.internal.trial.items():
        values[...] = own[f"cell/{name}"].reshape(-1, 6).T
    vectors: dict[str, Any] = {name: own[f"velocity/{name}"] for name in _VECTORS}
    vectors |= {"temperature": own.get("velocity/temperature"), "heat": header["heat"]}
    solution = Solution(pressure=own["pressure/pressure"], **vectors, **header["numbers"])
    other_supports = total(comm, (own["velocity/supports"] != model.supports.kinds).any())
    # The rates of GeneralizedAlpha mean the same whether or not it keeps the volume.
    schemes = [scheme | {"keep_volume": None} for scheme in (header["scheme"], _scheme(problem))]
    same = schemes[0] == schemes[1] and not other_supports
    if header["scheme"]["name"] == "QuasiStatic" and not same:
        # Its velocity is that of loading, at whatever rate the user has found convenient.
        solution.velocity[...] = 0
    finished = end is not None and end <= solution.time
    problem._resume(solution, memory if same else None, header["iterations"], finished=finished)
    if end is None or not header["run"]:
        return None
    changes = _changed_settings(header["scheme"], _scheme(problem))
    changes += ["the supports hold other parts of the body"] * bool(other_supports)
    if header.get("inputs"):
        loads = {name.split("/")[-1]: own[name] for name in own if "/inputs/" in name}
        now = record_inputs(problem, solution, header["inputs"]["times"])
        changes += differences(Inputs(header["inputs"], loads), now, header["regions"], comm)
    elif stores_other_energy(problem, solution):
        changes.append("the material stores another energy in the same state")
    return Run(header["run"], own["all/history"], changes)


def _changed_settings(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Words for those of one scheme. Another scheme takes over on purpose, as after a preload."""
    shared = [name for name in old if name in new and old["name"] == new["name"]]
    return [f"{n} was {old[n]:g} and is {new[n]:g}" for n in shared if old[n] != new[n]]


def _in_our_order(file: Path, layout: Layout) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    header, arrays = archive.read(file)
    tables = {name: arrays.pop(f"layout/{name}") for name in layout.tables}
    rows = layout.rows_in(header["layout"], tables)
    pairs = np.unique(np.c_[layout.tables["region"], tables["region"][rows["cell"]]], axis=0)
    header["regions"] = dict(pairs.tolist())
    for name, values in arrays.items():
        arrays[name] = values[rows.get(name.split("/")[0], slice(None))]
    return header, arrays


def _scheme(problem: Problem) -> dict[str, Any]:
    settings = {name: float(value) for name, value in asdict(problem.scheme).items()}
    return {"name": type(problem.scheme).__name__} | settings


def _file(problem: Problem, path: str | PathLike[str]) -> Path:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if not isinstance(path, str | PathLike):
        raise TypeError(f"path must be that of a file, not {path!r}")
    file = Path(path).expanduser()
    return file / NAME if file.is_dir() else file
