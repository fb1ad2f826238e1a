"""Which stored variable belongs to which term, whatever the order of the conditions.

A term is known by its kind, by where it acts and by its facets. Terms that start in one place are
told apart by where their prescribed motions have taken them.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from fenics_visco.arguments import Array, Indices
from fenics_visco.state.variables import unnumbered

#: Two places are the same if they differ by less than this share of the body's size.
_SAME_PLACE = 1e-9
#: The cost of a swap in the order, which so decides only between terms that are alike in all else.
_ORDER = 1e-12


class Identity(NamedTuple):
    """What is known of the term that a variable belongs to.

    Attributes:
        label: Its kind, with its number in its own run.
        place: Numbers that tell where it acts. Release 0.2 stored only the first few, or none.
        facets: The sorted numbers of the facets on which it has variables, if it has any.
        values: Some of its variables at the checkpoint's time, by their names without numbers. For
            a model's term they are those that its inputs prescribe, with NaN in any other entry.
    """

    label: str
    place: Array
    facets: Indices | None
    values: Mapping[str, Array]


class Pairing(NamedTuple):
    """The names that a checkpoint's run had for a model's variables and terms.

    Attributes:
        keys: For each variable that the checkpoint has, its key in that run.
        labels: For each of their terms, its label in that run.
        by_order: The variables that only their order tells from others, as too little was stored.
    """

    keys: dict[str, str]
    labels: dict[str, str]
    by_order: list[str]

    def as_stored(self, words: str) -> str:
        """Words that end in a variable's key or in "of" and a term's label, as they were stored."""
        endings = self.keys | {f" of {ours}": f" of {old}" for ours, old in self.labels.items()}
        ending = max((name for name in endings if words.endswith(name)), key=len, default="")
        return words.removesuffix(ending) + endings.get(ending, "")


def pair(ours: Mapping[str, Identity], stored: Mapping[str, Identity], size: float) -> Pairing:
    """Pair variables of one name whose terms act in the same place, as a linear assignment.

    Args:
        ours: The term of each of a model's variables, by their keys.
        stored: The term of each of a checkpoint's variables.
        size: The size of the body.
    """
    pairing = Pairing({}, {}, [])
    for name in dict.fromkeys(map(unnumbered, ours)):
        keys = [key for key in ours if unnumbered(key) == name]
        stored_keys = [key for key in stored if unnumbered(key) == name]
        shape = len(keys), len(stored_keys)
        pairs = [(ours[key], stored[other]) for key in keys for other in stored_keys]
        alike = np.reshape([_has_same_place(*terms, size) for terms in pairs], shape)
        distances = np.reshape([_distance(*terms) for terms in pairs], shape) / size
        rows, columns = np.indices(shape)
        swaps = np.square(rows - columns)
        # A distance counts for more than the order does, and for less than the place: tanh keeps it
        # below 1, so that one pair in different places costs more than all others together.
        costs = np.where(alike, np.tanh(distances) + _ORDER * swaps, 1 + len(keys))
        for i, j in zip(*scipy.optimize.linear_sum_assignment(costs), strict=True):
            if not alike[i, j]:
                continue
            term, stored_term = ours[keys[i]], stored[stored_keys[j]]
            pairing.keys[keys[i]] = stored_keys[j]
            pairing.labels[term.label] = stored_term.label
            if alike[i].sum() > 1 and len(stored_term.place) < len(term.place):
                pairing.by_order.append(keys[i])
    return pairing


def _has_same_place(ours: Identity, stored: Identity, size: float) -> bool:
    """Whether two terms have the same facets, and the same place as far as both know it."""
    if ours.facets is not None and not np.array_equal(ours.facets, np.asarray(stored.facets)):
        return False
    tolerance = _SAME_PLACE * (size + np.abs(ours.place).max())
    return all(abs(a - b) <= tolerance for a, b in zip(ours.place, stored.place, strict=False))


def _distance(ours: Identity, stored: Identity) -> float:
    """The 1-norm of the difference between a term's prescribed values and the stored ones."""
    shared = ours.values.keys() & stored.values.keys()
    gaps = (np.abs(ours.values[name] - stored.values[name]) for name in shared)
    return float(sum(np.nansum(gap) for gap in gaps))
