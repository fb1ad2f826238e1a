"""What a contact keeps in the state."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.contact.discretisation import Discretisation
from fenics_visco.contact.pairs import GAP, TOUCH, WEIGHT, Positions
from fenics_visco.model.terms.term import Term
from fenics_visco.state import GLOBAL, Place, Shape, State

#: The variables that have a value for each of the `Nodes`.
_OF_NODES = "multipliers", "overlap"
#: Earlier versions left a point with a pressure within this share of a cell of the other side.
_NEARLY = 0.005


class Past(NamedTuple):
    """A contact at the beginning of a step.

    Attributes:
        state: The old state, in which a new contact has zero for all its variables.
        rows: The positions of the nodes, and an obstacle's pose.
        multipliers: The pressure and the friction of each node.
        overlap: How deep each node lies in the other side without any force.
        depths: If the contact is new, how deep each facet lies in the other side.
        is_overlapping: Whether any of those does more than touch.
    """

    state: State
    rows: Array
    multipliers: Array
    overlap: Array
    depths: Array | None
    is_overlapping: bool


class Memory:
    """Declares a term's variables. Each rank stores its own facets, and works with those of all.

    Attributes:
        keys: The key of each in the state, by its own short name.
    """

    def __init__(self, term: Term, contact: Discretisation) -> None:
        self._contact, surface = contact, contact.surface
        of_multipliers, of_positions = (
            term.body.facet_points(surface.facets, count)
            for count in (contact.nodes.of_facets.shape[1], surface.element.dim)
        )
        self._declared: dict[str, tuple[Shape, Place]] = {
            "has begun": ((), GLOBAL),
            "multipliers": ((4,), of_multipliers),
            "overlap": ((), of_multipliers),
            # On each facet's own nodes, and on an obstacle in the form of a pose.
            "forces": ((3,), of_positions),
            "normal forces": ((), of_positions),
            "load": ((4, 3), GLOBAL),
            # In dynamics, what the contact has given to the body beyond what it has taken.
            "energy made": ((), GLOBAL),
            # What the friction has given each coefficient in the last step.
            "heat": ((1,), term.body.vector_coefficients),
        }
        self.keys = {name: term.add_variable(name, *own) for name, own in self._declared.items()}

    def read(self, state: State | Mapping[str, np.ndarray], name: str) -> Array:
        """A variable. One on the facets has this rank's, in the shape (facet, node, ...)."""
        return self._declared[name][1].to_rows(np.asarray(state[self.keys[name]]))

    def whole(self, state: State, name: str) -> Array:
        """A variable of the facets or of the `Nodes`, for those of all ranks. Collective."""
        of_facets = self._contact.surface.joined(self.read(state, name))
        if name not in _OF_NODES:
            return of_facets
        nodes = self._contact.nodes
        values = np.empty((nodes.count, *of_facets.shape[2:]))
        values[nodes.of_facets] = of_facets
        return values

    def values(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Some variables by their keys. Those on the facets are given as `whole` has them."""
        found, own = {}, self._contact.surface.own
        for name, array in arrays.items():
            place = self._declared[name][1]
            if name in _OF_NODES:
                array = array[self._contact.nodes.of_facets[own]]
            elif place.kind == "facet":
                array = array[own]
            found[self.keys[name]] = place.from_rows(array)
        return found

    def recall(self, old: State) -> Past:
        """The contact at the beginning of a step. Collective."""
        opponent = self._contact.opponent
        if new := not self.read(old, "has begun"):
            old = old.with_values({key: np.zeros_like(old[key]) for key in self.keys.values()})
        rows = opponent.rows(old, new=new)
        depths = opponent.overlaps(rows) if new else None
        multipliers, overlap = self.whole(old, "multipliers"), self.whole(old, "overlap")
        if is_migrated := np.isnan(overlap).any():
            multipliers = self._from_facets(
                self._contact.surface.joined(self.read(old, "multipliers")), rows
            )
        if new or is_migrated:
            overlap = self._overlap(rows, depths)
        is_overlapping = depths is not None and bool(
            (depths > TOUCH * opponent.surface.sizes).any()
        )
        return Past(old, rows, multipliers, overlap, depths, is_overlapping)

    def _from_facets(self, tractions: Array, rows: Array) -> Array:
        """The nodes' multipliers for a checkpoint that has only each facet's mean traction."""
        contact, nodes = self._contact, self._contact.nodes
        multipliers = nodes.of_facet_values(tractions[:, 0])
        sums = contact.geometry(Positions.at_rest(rows), multipliers[:, 0] > 0, None).sums
        touching = sums[:, GAP] < _NEARLY * nodes.sizes * sums[:, WEIGHT]
        # Each of two surfaces had its own points, which bore half of the traction.
        sides = 1 if contact.opponent.is_rigid else 2
        return sides * multipliers * (touching & ~nodes.is_guard)[:, None]

    def _overlap(self, rows: Array, depths: Array | None) -> Array:
        """By how much each node's gap is below zero at some positions."""
        nodes = self._contact.nodes
        none = np.zeros(nodes.count, dtype=bool)
        sums = self._contact.geometry(Positions.at_rest(rows), none, depths).sums
        return self._contact.depths(sums)
