"""Which stored variable belongs to which term, whatever the order of the conditions.

Terms of one kind share their variables' names, and differ only by a number that follows the list of
conditions. So each term also stores where it acts, and is known by that and by its facets. Terms
that start in one place are told apart by where their prescribed motions have taken them.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from fenics_visco.arguments import Array, Indices

#: Two places are the same if they differ by less than this share of the body's size.
_SAME_PLACE = 1e-9


class Owner(NamedTuple):
    """The term that a variable belongs to, as far as that is known.

    Attributes:
        key: That of the variable which holds its place.
        place: Numbers that tell where it acts. Release 0.2 stored only the first few, or none.
        facets: The sorted numbers of the facets on which it has variables, if it has any.
        values: Some of its variables at the checkpoint's time, by their names without numbers. For
            a model's term they are those that its inputs prescribe, with NaN in any other entry.
    """

    key: str
    place: Array
    facets: Indices | None
    values: Mapping[str, Array]


class Pairing(NamedTuple):
    """The stored names of a model's variables.

    Attributes:
        names: For each variable that the checkpoint has, its name there.
        by_order: Those that only their order tells from others, as too little was stored.
    """

    names: dict[str, str]
    by_order: list[str]


def pair(ours: Mapping[str, Owner], stored: Mapping[str, Owner], size: float) -> Pairing:
    """Pair variables that differ only in their numbers, and whose terms act in the same place.

    Terms that are alike in all of that are paired in their order.
    """
    pairing = Pairing({}, [])
    for kind in dict.fromkeys(map(unnumbered, ours)):
        names = [name for name in ours if unnumbered(name) == kind]
        others = [name for name in stored if unnumbered(name) == kind]
        shape = len(names), len(others)
        pairs = [(ours[name], stored[other]) for name in names for other in others]
        alike = np.reshape([_is_same(a, b, size) for a, b in pairs], shape)
        gaps = np.reshape([_gap(a, b) for a, b in pairs], shape) / size
        # A distance counts for more than the order does, and for less than the place.
        order = np.square(np.subtract(*np.indices(shape)))
        costs = np.where(alike, np.tanh(gaps) + 1e-12 * order, 1 + len(names))
        for i, j in zip(*linear_sum_assignment(costs), strict=True):
            if not alike[i, j]:
                continue
            owner, found = ours[names[i]], stored[others[j]]
            pairing.names.update({names[i]: others[j], owner.key: found.key})
            if alike[i].sum() > 1 and len(found.place) < len(owner.place):
                pairing.by_order.append(names[i])
    return pairing


def as_stored(words: str, names: Mapping[str, str]) -> str:
    """Words that end in the name of a variable or of a term, with that name as it was stored."""
    terms = {n.removeprefix("place"): names[n].removeprefix("place") for n in names}
    ending = max((name for name in terms if words.endswith(name)), key=len, default="")
    return words.removesuffix(ending) + terms.get(ending, "")


def unnumbered(name: str) -> str:
    """A variable's name without the number that tells it from those of like terms."""
    return re.sub(r" \(\d+\)$", "", name)


def _is_same(ours: Owner, stored: Owner, size: float) -> bool:
    if ours.facets is not None and not np.array_equal(ours.facets, np.asarray(stored.facets)):
        return False
    tolerance = _SAME_PLACE * (size + np.abs(ours.place).max())
    return all(abs(a - b) <= tolerance for a, b in zip(ours.place, stored.place, strict=False))


def _gap(ours: Owner, stored: Owner) -> float:
    """How far the stored term is from where our inputs have ours."""
    shared = ours.values.keys() & stored.values.keys()
    return float(sum(np.nansum(np.abs(ours.values[n] - stored.values[n])) for n in shared))
