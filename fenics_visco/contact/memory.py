"""What a contact keeps in the state."""

from collections.abc import Mapping

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.contact.multipliers import Multipliers
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.model.state import State
from fenics_visco.model.terms.term import Term


class Memory:
    """Declares a term's variables, and turns them into arrays that run facet by facet.

    The names, with their meanings:

    - "pressure": at the points, for a unit of reference area;
    - "multiplier", "shear multiplier", "shear offset", "penalty", "raises": the `Multipliers`;
    - "mean traction", "trend": each facet's pressure and friction, and their change in the step;
    - "forces", "normal forces": on each facet's own nodes;
    - "load": the forces on an obstacle, in the form of a pose;
    - "yield": the share of the last revision that the body has taken up by moving;
    - "energy": what the penalty has been given in dynamic steps, and still holds;
    - "energy made": how much more than that it holds.
    """

    def __init__(self, term: Term, surface: ContactSurface) -> None:
        points, nodes, facets = (
            term.body.facet_points(surface.facets, count)
            for count in (len(surface.rule), surface.element.dim, 1)
        )
        self._declared = {
            "pressure": ((), points),
            "multiplier": ((), points),
            "shear offset": ((3,), points),
            "shear multiplier": ((3,), points),
            "penalty": ((), facets),
            "raises": ((), points),
            "mean traction": ((4,), facets),
            "trend": ((4,), facets),
            "forces": ((3,), nodes),
            "normal forces": ((), nodes),
        }
        self._keys = {name: term.add_variable(name, *own) for name, own in self._declared.items()}
        for name, shape in (("load", (4, 3)), ("yield", ()), ("energy", ()), ("energy made", ())):
            self._keys[name] = term.add_variable(name, shape)

    def read(self, state: State, name: str) -> Array:
        """A variable. One on the facets has the shape (facet, point or node, ...)."""
        values = np.asarray(state[self._keys[name]])
        return self._declared[name][1].to_rows(values) if name in self._declared else values

    def values(self, arrays: Mapping[str, Array | float]) -> dict[str, Array]:
        """The variables for a new state, from arrays in that form."""
        found = {}
        for name, array in arrays.items():
            found[self._keys[name]] = values = np.asarray(array)
            if name in self._declared:
                shape, place = self._declared[name]
                rows = values.reshape(place.count, place.points, *shape)
                found[self._keys[name]] = place.from_rows(rows)
        return found

    def blank(self, state: State) -> State:
        """A state in which the contact has no past."""
        return state.with_values({key: np.zeros_like(state[key]) for key in self._keys.values()})

    def multipliers(self, state: State) -> Multipliers:
        """Those of a state."""
        names = "multiplier", "shear multiplier", "shear offset", "penalty", "raises"
        pressure, shear, offset, base, raises = (self.read(state, name) for name in names)
        return Multipliers(pressure, shear, offset, base[:, 0], raises)

    def of_multipliers(self, multipliers: Multipliers) -> dict[str, Array]:
        """Their arrays by name."""
        return {
            "multiplier": multipliers.pressure,
            "shear multiplier": multipliers.shear,
            "shear offset": multipliers.offset,
            "penalty": multipliers.base,
            "raises": multipliers.raises,
        }
