"""All that a problem needs to go on, saved and loaded on any number of ranks."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.errors import InputWarning, warn
from fenics_visco.model.material.update import DISSIPATED
from fenics_visco.model.material.volume_penalty import VOLUME_PENALTY
from fenics_visco.model.model import Model
from fenics_visco.problem import Problem, View, view_of
from fenics_visco.ranks import gather, on_every_rank, scatter, total
from fenics_visco.state import VELOCITY, State
from fenics_visco.storage import archive
from fenics_visco.storage.archive import Header
from fenics_visco.storage.event_file import stored_events
from fenics_visco.storage.inputs import Inputs, differences, record_inputs, stores_other_energy
from fenics_visco.storage.mesh_record import MeshRecord, matching_rows, record_mesh
from fenics_visco.storage.migration import migrate
from fenics_visco.storage.state_arrays import LoadedValues, pack_state, unpack_state

#: The name of a checkpoint in a folder.
NAME = "checkpoint.npz"


class Run(NamedTuple):
    """What `simulate` adds to a checkpoint: notes in JSON's types, and its history as a table.

    Attributes:
        changes: After loading, words for the inputs that the problem does not share with that run.
    """

    notes: Header
    history: Array
    changes: Sequence[str] = ()


def save_checkpoint(problem: Problem, path: str | PathLike[str]) -> None:
    """Write the problem's present state into one file, whole or not at all. Collective.

    Args:
        problem: The problem.
        path: The file, which is replaced if it exists. For a folder, ``checkpoint.npz`` in it.

    Example:
        ```python
        save_checkpoint(problem, "preloaded.npz")
        ```
    """
    save(problem, path, None)


def load_checkpoint(problem: Problem, path: str | PathLike[str]) -> None:
    """Bring a problem to a saved state, from any number of ranks. Collective.

    The problem needs the same mesh, space and regions, with the same kinds of branches. Its
    parameters, loads and scheme may differ, as may the order of its conditions. If the file is
    refused, the problem is unchanged. A dynamic problem refuses it if its supports would have to
    jump.

    Args:
        problem: The problem.
        path: The file, or the folder that has a ``checkpoint.npz``.

    Example:
        ```python
        load_checkpoint(problem, "preloaded.npz")
        ```
    """
    load(problem, path, None)


def save(problem: Problem, path: str | PathLike[str], run: Run | None) -> None:
    """Write a checkpoint, with what `simulate` has to add to it. Collective."""
    view = view_of(problem)
    file = _file(path)
    model = view.model
    state = view.state
    comm = model.comm
    mesh = record_mesh(model)
    variables, arrays = pack_state(model, state)
    arrays |= {f"mesh/{name}": table for name, table in mesh.tables.items()}
    arrays["supports"] = gather(comm, model.supports.kinds)
    header: Header = {
        "model": mesh.description,
        "scheme": _scheme(problem),
        "time": state.time,
        "dt": state.dt,
        "iterations": state.iterations,
        **variables,
        "run": run and run.notes,
        "inputs": None,
    }
    failure = None
    if run:
        arrays["history"] = run.history
        try:
            with on_every_rank(comm):
                inputs = record_inputs(view)
        except Exception as error:  # the state is worth more than this record
            failure = error
        else:
            header["inputs"] = inputs.numbers | {"loads": list(inputs.loads)}
            for k, sums in enumerate(inputs.loads.values()):
                arrays[f"loads/{k}"] = gather(comm, sums)
    with on_every_rank(comm):
        if comm.rank == 0:
            archive.write(file, header, arrays)
    if failure:
        warn(
            InputWarning,
            f"{file} has no record of the inputs to compare when it is resumed: {failure}",
            comm,
        )


def load(problem: Problem, path: str | PathLike[str], end: float | None) -> Run | None:
    """Load a checkpoint. For a run to an `end`, return what `simulate` added to it. Collective."""
    view = view_of(problem)
    model = view.model
    comm = model.comm
    header, arrays, rows = _read(problem, _file(path))
    resumes = end is not None and bool(header["run"])

    def at_coefficients(entry: str) -> Array:
        """This rank's rows of a stored array that has one for each displacement coefficient."""
        whole = arrays[entry][rows["vector"]] if comm.rank == 0 else None
        return scatter(comm, whole, model.vector_coefficients.count)

    loaded = unpack_state(model, header, arrays, rows)
    other_supports = total(comm, (at_coefficients("supports") != model.supports.kinds).any())
    same_scheme = _is_same_scheme(header["scheme"], _scheme(problem))
    unmatched = {*loaded.missing, *loaded.unused} - {DISSIPATED, VOLUME_PENALTY}
    same_setup = same_scheme and not (other_supports or unmatched)
    stored = _stored_state(view, header, loaded, same_setup=same_setup)
    if resumes:
        stored = replace(stored, events=tuple(stored_events(header["run"])))
    past_end = end is not None and end <= stored.time
    problem.integrator.resume(stored, same_setup=same_setup, past_end=past_end)
    if not resumes:
        _warn_of_unmatched_terms(model, header, loaded)
        return None

    changes = _changed_settings(header["scheme"], _scheme(problem))
    if other_supports:
        changes.append("the supports hold other parts of the body")
    changes += _changed_terms(model, header, loaded)
    if numbers := header["inputs"]:
        loads = {name: at_coefficients(f"loads/{k}") for k, name in enumerate(numbers["loads"])}
        now = record_inputs(view, stored, numbers["times"])
        # Terms may have other numbers in this run, so compare their equations by the stored names.
        now.numbers["equations"] = {
            loaded.pairing.as_stored(words): sums
            for words, sums in now.numbers["equations"].items()
        }
        changes += differences(Inputs(numbers, loads), now, header["stored_regions"], comm)
    elif stores_other_energy(view, stored):
        changes.append("the material stores another energy in the same state")
    return Run(header["run"], comm.bcast(arrays.get("history")), changes)


def _stored_state(view: View, header: Header, loaded: LoadedValues, *, same_setup: bool) -> State:
    """The checkpoint's state. A variable that it lacks has its initial value."""
    variables = view.model.variables
    values = loaded.values | {key: variables[key].initial_values() for key in loaded.missing}
    if DISSIPATED in loaded.missing and (values["dissipated"] or values["dissipation_rate"]):
        values[DISSIPATED] += np.nan  # version 0.1 did not store where that happened
    if header["scheme"]["name"] == "QuasiStatic" and not same_setup:
        # Its velocity is that of loading, at whatever rate the user has loaded convenient.
        values[VELOCITY] = 0 * values[VELOCITY]
    stored = State(header["time"], header["dt"], view.state.values, header["iterations"])
    return stored.with_values(values)


def _lost_and_new(
    model: Model, header: Header, loaded: LoadedValues
) -> tuple[list[str], list[str]]:
    """The keys of the terms' variables that only the checkpoint has, and only the model."""
    entries = [entry for term in header["terms"] for entry in term["variables"]]
    stored_keys = [entry["key"] for entry in entries if entry.get("of_term")]
    lost = [key for key in stored_keys if key in loaded.unused]
    new = [key for key in loaded.missing if model.variables[key].of_term]
    return lost, new


def _warn_of_unmatched_terms(model: Model, header: Header, loaded: LoadedValues) -> None:
    """Warn if the stored variables may have gone to the wrong terms.

    That is so if one term is lost and another new, which is likelier a mismatch than on purpose,
    and if only their order tells some terms apart.
    """
    lost, new = _lost_and_new(model, header, loaded)
    # A motion with other free coordinates is still the same, and keeps its pose.
    new = [key for key in new if key not in model.constraints.free_blocks]
    if lost and new:
        warn(
            InputWarning,
            f"the checkpoint's {lost[0]} fits no condition; the {new[0]} starts anew",
            model.comm,
        )
    if loaded.pairing.by_order:
        warn(
            InputWarning,
            f"this checkpoint of release 0.2 tells the {loaded.pairing.by_order[0]} from others "
            "of its kind only by their order. List those conditions as its run did.",
            model.comm,
        )


def _changed_terms(model: Model, header: Header, loaded: LoadedValues) -> Iterator[str]:
    """Words for terms that are gone or new, and for columns of the history that have swapped."""
    lost, new = _lost_and_new(model, header, loaded)
    if lost:
        yield f"the conditions differ in the {lost[0]}, which is gone"
    if new:
        yield f"the conditions differ in the {new[0]}, which is new"
    columns = (variable.name for variable in model.variables if variable.recorded)
    swapped = [key for key in columns if loaded.pairing.keys.get(key, key) != key]
    if swapped:
        yield (
            f"the conditions are in another order, so the column {swapped[0]!r} goes on with "
            "another's"
        )


def _read(problem: Problem, file: Path) -> tuple[Header, dict[str, np.ndarray], dict[str, Indices]]:
    """Read a checkpoint, and match its mesh with the problem's. Collective.

    Returns:
        The header, with the stored number of each present region added as "stored_regions". On the
        first rank also the arrays, and the stored row of each of our cells and coefficients.
    """
    comm = problem.space.comm
    ours = record_mesh(problem.view.model)
    header: Header = {}
    arrays: dict[str, np.ndarray] = {}
    rows = {}
    with on_every_rank(comm):
        if comm.rank == 0:
            try:
                header, arrays = migrate(*archive.read(file))
                tables = {name: arrays.pop(f"mesh/{name}") for name in ours.tables}
                rows = matching_rows(ours, MeshRecord(header["model"], tables))
            except ValueError as error:
                raise ValueError(f"cannot load the checkpoint {file}: {error}") from None
            pairs = np.c_[ours.tables["region"], tables["region"][rows["cell"]]]
            header["stored_regions"] = dict(np.unique(pairs, axis=0).tolist())
    return comm.bcast(header), arrays, rows


def _changed_settings(old: Header, new: Header) -> list[str]:
    """Describe the scheme's changed settings. A switch of scheme is taken to be deliberate."""
    if old["name"] != new["name"]:
        return []
    changed = [name for name in old if name in new and old[name] != new[name]]
    return [f"{name} was {old[name]:g} and is {new[name]:g}" for name in changed]


def _is_same_scheme(old: Header, new: Header) -> bool:
    """Whether the variables that one scheme has stored mean the same to another."""
    # The rates of GeneralizedAlpha mean the same whether or not it keeps the volume.
    ignored = {"keep_volume": None}
    return old | ignored == new | ignored


def _scheme(problem: Problem) -> Header:
    """The name and the settings of a problem's scheme, as a header holds them."""
    settings = {name: float(value) for name, value in asdict(problem.scheme).items()}
    settings.pop("stabilise", None)  # it changes no stable path, so a run may resume with it
    return {"name": type(problem.scheme).__name__} | settings


def _file(path: str | PathLike[str]) -> Path:
    """The checkpoint file that a user's path means: itself, or `NAME` in it if it is a folder."""
    if not isinstance(path, str | PathLike):
        raise TypeError(f"path must be that of a file, not {path!r}")
    file = Path(path).expanduser()
    return file / NAME if file.is_dir() else file
