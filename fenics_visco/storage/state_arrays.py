"""A state as the arrays of a checkpoint, found by walking over its declared variables."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.model.model import Model
from fenics_visco.model.places import GLOBAL, AtFacetPoints, AtPoints
from fenics_visco.model.state import State, Variable
from fenics_visco.ranks import gather, offset, scatter

#: No cell has more sides than this. A facet's number is this times its cell's row, plus its side.
_SIDES = 8


class StoredVariable(TypedDict):
    """A variable in a checkpoint's header.

    Attributes:
        name: Its name.
        place: "global", "vector", "pressure", "cell" or "facet": what the array's rows stand for.
        shape: The shape of a single value.
        of_term: Whether a term of the conditions owns it.
        array: The entry of the file that has the values. A global scalar has none.
        value: The value of a global scalar.
        facets: The entry that has the number of each row's facet.
    """

    name: str
    place: str
    shape: list[int]
    of_term: NotRequired[bool]
    array: NotRequired[str]
    value: NotRequired[float]
    facets: NotRequired[str]


class FoundValues(NamedTuple):
    """What a checkpoint has for a model's variables, and the names that only one of them has."""

    values: dict[str, Array]
    missing: list[str]
    unused: list[str]


def pack_state(model: Model, state: State) -> tuple[list[StoredVariable], dict[str, np.ndarray]]:
    """The saved variables for the header, and on the first rank their arrays. Collective."""
    described, arrays = [], {}
    for k, variable in enumerate(own for own in model.variables if own.saved):
        place, values = variable.place, np.asarray(state[variable.name], dtype=float)
        stored = StoredVariable(name=variable.name, place=place.kind, shape=list(variable.shape))
        described.append(stored)
        if variable.of_term:
            stored["of_term"] = True
        if place is GLOBAL and not variable.shape:
            stored["value"] = float(values)
            continue
        stored["array"] = entry = f"state/{k}"
        arrays[entry] = values if place is GLOBAL else gather(model.comm, place.to_rows(values))
        if isinstance(place, AtFacetPoints):
            stored["facets"] = f"facets/{k}"
            arrays[f"facets/{k}"] = _facet_numbers(model, place)
    return described, arrays


def unpack_state(
    model: Model,
    described: Sequence[StoredVariable],
    arrays: Mapping[str, np.ndarray],
    rows: Mapping[str, Indices],
) -> FoundValues:
    """This rank's values of the saved variables that a checkpoint has too. Collective.

    Args:
        model: The model.
        described: The checkpoint's variables.
        arrays: On the first rank, its arrays.
        rows: There, the stored row of each of our cells and coefficients.
    """
    stored = {entry["name"]: entry for entry in described}
    values, missing = {}, []
    for variable in (own for own in model.variables if own.saved):
        entry, found = stored.get(variable.name), None
        if entry and (entry["place"], tuple(entry["shape"])) == (
            variable.place.kind,
            variable.shape,
        ):
            found = _own_values(model, variable, entry, arrays, rows)
        if found is None:
            missing.append(variable.name)
        else:
            values[variable.name] = found
    return FoundValues(values, missing, [name for name in stored if name not in values])


def _own_values(
    model: Model,
    variable: Variable,
    entry: StoredVariable,
    arrays: Mapping[str, np.ndarray],
    rows: Mapping[str, Indices],
) -> Array | None:
    """None if the variable was stored at other points."""
    comm, place = model.comm, variable.place
    if place is GLOBAL:
        return (
            np.array(entry["value"]) if "value" in entry else comm.bcast(arrays.get(entry["array"]))
        )
    order = rows.get(place.kind)
    if isinstance(place, AtFacetPoints):
        ours = _facet_numbers(model, place)
        if comm.rank == 0:
            ours, theirs = (
                _SIDES * rows["cell"][ours // _SIDES] + ours % _SIDES,
                arrays[entry["facets"]],
            )
            if np.array_equal(np.sort(ours), np.sort(theirs)):
                order = theirs.argsort()[ours.argsort().argsort()]
    whole = None if order is None else arrays[entry["array"]][order]
    if whole is not None and isinstance(place, AtPoints) and whole.shape[1] != place.points:
        whole = None
    if not comm.bcast(whole is not None):
        return None
    return place.from_rows(scatter(comm, whole, place.count))


def _facet_numbers(model: Model, place: AtFacetPoints) -> Indices:
    """On the first rank, those of all ranks. Collective."""
    first = offset(model.comm, model.cell_points.count)
    return gather(model.comm, (_SIDES * (first + place.cells) + place.sides).astype(np.int64))
