"""A state as the arrays of a checkpoint, found by walking over its declared variables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.model.model import Model
from fenics_visco.ranks import gather, offset, scatter
from fenics_visco.state import GLOBAL, AtFacetPoints, AtPoints, State, Variable
from fenics_visco.state.variables import unnumbered
from fenics_visco.storage.archive import Header
from fenics_visco.storage.owners import Identity, Pairing, pair

#: No cell has more sides than this. A facet's number is this times its cell's row, plus its side.
_SIDES = 8


class StoredVariable(TypedDict):
    """A variable in a checkpoint's header.

    Attributes:
        name: Its name, which for a term's variable has no number.
        place: "global", "vector", "pressure", "cell" or "facet": what the array's rows stand for.
        shape: The shape of a single value.
        key: For a term's variable, the name that its run's history and messages had for it.
        of_term: Whether the term has declared it. Otherwise a scheme keeps it for the term.
        array: The entry of the file that has the values. A global scalar has none.
        value: The value of a global scalar.
        facets: The entry that has the number of each row's facet.
    """

    name: str
    place: str
    shape: list[int]
    key: NotRequired[str]
    of_term: NotRequired[bool]
    array: NotRequired[str]
    value: NotRequired[float]
    facets: NotRequired[str]


class StoredTerm(TypedDict):
    """A term in a checkpoint's header.

    Attributes:
        kind: Its name, such as "Cavity".
        place: Numbers that tell its boundary, and its obstacle or its centre, from others.
        label: The kind with the number that it had in its run.
        variables: Its variables.
    """

    kind: str
    place: list[float]
    label: str
    variables: list[StoredVariable]


class LoadedValues(NamedTuple):
    """The values that a checkpoint has for a model's variables.

    Attributes:
        values: This rank's values, by the model's keys.
        missing: The keys that only the model has.
        unused: The keys that only the checkpoint has.
        pairing: The names that the checkpoint's run had for the variables of terms.
    """

    values: dict[str, Array]
    missing: list[str]
    unused: list[str]
    pairing: Pairing


def pack_state(model: Model, state: State) -> tuple[Header, dict[str, np.ndarray]]:
    """The header's "variables" and "terms", and on the first rank their arrays. Collective."""
    of_body: list[StoredVariable] = []
    terms = {
        label: StoredTerm(kind=owner.kind, place=owner.place.tolist(), label=label, variables=[])
        for label, owner in model.variables.owners.items()
    }
    arrays = {}
    for k, variable in enumerate(_saved(model)):
        place = variable.place
        values = np.asarray(state[variable.name], dtype=float)
        stored = StoredVariable(name=variable.name, place=place.kind, shape=list(variable.shape))
        if variable.owner:
            stored["name"] = unnumbered(variable.name)
            stored["key"] = variable.name
            stored["of_term"] = variable.of_term
            terms[variable.owner]["variables"].append(stored)
        else:
            of_body.append(stored)
        if place is GLOBAL and not variable.shape:
            stored["value"] = float(values)
            continue
        stored["array"] = entry = f"state/{k}"
        arrays[entry] = values if place is GLOBAL else gather(model.comm, place.to_rows(values))
        if isinstance(place, AtFacetPoints):
            stored["facets"] = entry = f"facets/{k}"
            arrays[entry] = _facet_numbers(model, place)
    return {"variables": of_body, "terms": list(terms.values())}, arrays


def unpack_state(
    model: Model, header: Header, arrays: Mapping[str, np.ndarray], rows: Mapping[str, Indices]
) -> LoadedValues:
    """This rank's values of the saved variables that a checkpoint has too. Collective.

    Args:
        model: The model.
        header: The checkpoint's header.
        arrays: On the first rank, its arrays.
        rows: There, the stored row of each of our cells and coefficients.
    """
    stored = {entry["name"]: entry for entry in header["variables"]}
    stored |= {entry["key"]: entry for term in header["terms"] for entry in term["variables"]}
    ours = _identities(model, rows, header["time"])
    pairing = None
    if model.comm.rank == 0:
        pairing = pair(ours, _stored_identities(header["terms"], arrays), model.points.size)
    pairing = model.comm.bcast(pairing)

    values = {}
    missing = []
    used = set()
    for variable in _saved(model):
        key = pairing.keys.get(variable.name) if variable.owner else variable.name
        entry = stored.get(key)
        array = None
        if entry and (entry["place"], entry["shape"]) == (variable.place.kind, [*variable.shape]):
            array = _owned_values(model, variable, entry, arrays, rows)
        if array is None:
            missing.append(variable.name)
        else:
            values[variable.name] = array
            used.add(key)
    unused = [key for key in stored if key not in used]
    return LoadedValues(values, missing, unused, pairing)


def _saved(model: Model) -> list[Variable]:
    """The variables that a checkpoint holds."""
    return [variable for variable in model.variables if variable.saved]


def _identities(model: Model, rows: Mapping[str, Indices], time: float) -> dict[str, Identity]:
    """The term of each variable that has one. The first rank has their facets. Collective."""
    variables = model.variables
    of_terms = [variable for variable in _saved(model) if variable.owner]
    places = {
        variable.owner: variable.place
        for variable in of_terms
        if isinstance(variable.place, AtFacetPoints)
    }
    facets = {label: np.sort(_stored_facets(model, place, rows)) for label, place in places.items()}
    values: dict[str, dict[str, Array]] = defaultdict(dict)
    for term in model.terms:
        for key, prescribed in term.prescribed(time).items():
            values[variables[key].owner][unnumbered(key)] = prescribed
    terms = {
        label: Identity(label, owner.place, facets.get(label), values[label])
        for label, owner in variables.owners.items()
    }
    return {variable.name: terms[variable.owner] for variable in of_terms}


def _stored_identities(
    terms: Sequence[StoredTerm], arrays: Mapping[str, np.ndarray]
) -> dict[str, Identity]:
    """The term of each of a checkpoint's variables that has one, by their keys."""
    identities: dict[str, Identity] = {}
    for term in terms:
        entries = term["variables"]
        facets = [np.sort(arrays[entry["facets"]]) for entry in entries if "facets" in entry]
        values = {entry["name"]: arrays[entry["array"]] for entry in entries if "array" in entry}
        place = np.array(term["place"])
        identity = Identity(term["label"], place, facets[-1] if facets else None, values)
        identities |= {entry["key"]: identity for entry in entries}
    return identities


def _owned_values(
    model: Model,
    variable: Variable,
    entry: StoredVariable,
    arrays: Mapping[str, np.ndarray],
    rows: Mapping[str, Indices],
) -> Array | None:
    """This rank's array for a variable, or None if it was stored at other points. Collective."""
    comm = model.comm
    place = variable.place
    if place is GLOBAL:
        if "value" in entry:
            return np.array(entry["value"])
        return comm.bcast(arrays.get(entry["array"]))
    # On the first rank, the stored row of each of ours.
    order = rows.get(place.kind)
    if isinstance(place, AtFacetPoints):
        ours = _stored_facets(model, place, rows)
        if comm.rank == 0:
            theirs = arrays[entry["facets"]]
            if np.array_equal(np.sort(ours), np.sort(theirs)):
                places_when_sorted = ours.argsort().argsort()
                order = theirs.argsort()[places_when_sorted]
    whole = None if order is None else arrays[entry["array"]][order]
    if whole is not None and isinstance(place, AtFacetPoints) and whole.shape[1] == 1:
        whole = whole.repeat(place.points, axis=1)  # one value stands for the whole facet
    if whole is not None and isinstance(place, AtPoints) and whole.shape[1] != place.points:
        whole = None
    if not comm.bcast(whole is not None):
        return None
    return place.from_rows(scatter(comm, whole, place.count))


def _facet_numbers(model: Model, place: AtFacetPoints) -> Indices:
    """On the first rank, the numbers of all ranks' facets of a place. Collective."""
    first = offset(model.comm, model.cell_points.count)
    return gather(model.comm, (_SIDES * (first + place.cells) + place.sides).astype(np.int64))


def _stored_facets(model: Model, place: AtFacetPoints, rows: Mapping[str, Indices]) -> Indices:
    """The facets of a place, by the numbers that a checkpoint has for them. Collective."""
    cells, sides = np.divmod(_facet_numbers(model, place), _SIDES)
    return _SIDES * rows["cell"][cells] + sides if model.comm.rank == 0 else cells
