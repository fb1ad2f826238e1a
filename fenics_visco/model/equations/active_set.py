"""The multipliers and the active set of all switching terms of a system."""

from collections.abc import Callable, Sequence

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.assembly.condensed import Condensation, CondensedTangent
from fenics_visco.assembly.sparse_tangent import Entries, entries_of
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.model.terms.switching import SwitchingTerm
from fenics_visco.ranks import from_all
from fenics_visco.state import DISPLACEMENT, Weights


class ActiveSet:
    """Some switching terms, whose multipliers form one array that all ranks have.

    All methods are collective.
    """

    def __init__(self, unknowns: Unknowns, terms: Sequence[SwitchingTerm]) -> None:
        self._unknowns = unknowns
        self.terms = terms
        #: Each term's part in the last tangent, if it has one.
        self._parts: list[Condensation | None] = []

    def old_multipliers(self) -> Array:
        """Those that the step has begun with."""
        return np.concatenate([term.old_multipliers() for term in self.terms])

    def split(self, multipliers: Array) -> dict[object, Array]:
        """Each term's own multipliers."""
        ends = np.cumsum([len(term.old_multipliers()) for term in self.terms])
        return dict(zip(self.terms, np.split(multipliers, ends[:-1]), strict=True))

    def squared_violation(self) -> float:
        """The squared residual of the multipliers' own equations, as the first rank has it."""
        violation = sum(term.squared_violation() for term in self.terms)
        return violation if self._unknowns.comm.rank == 0 else 0.0

    def status(self) -> Indices:
        """The branch of each node at the last residual."""
        return np.concatenate([term.status() for term in self.terms])

    def switched_since(self, status: Indices | None) -> float:
        """The share of the nodes at work that are on another branch than in an earlier status."""
        if status is None:
            return 1.0
        now = self.status()
        share = np.count_nonzero(now != status) / (np.count_nonzero(now | status) or 1)
        return from_all(self._unknowns.comm, share)[0]

    def objection(self) -> str | None:
        """Why the step cannot lead to the last residual, if it cannot."""
        return next(filter(None, (term.objection() for term in self.terms)), None)

    def linearise(
        self, weights: Weights, damping: float, scaled: Callable[[Entries], Entries]
    ) -> tuple[list[Entries], CondensedTangent | None]:
        """The geometric stiffness at the last residual, and the rest unless all nodes are open."""
        self._parts = [term.condensation(weights, damping) for term in self.terms]
        parts = [part for part in self._parts if part]
        entries = [
            scaled(block) for part in parts for block in entries_of(part.geometric, self._unknowns)
        ]
        if not parts:
            return entries, None
        return entries, CondensedTangent(self._unknowns, parts, scaled, DISPLACEMENT)

    def multipliers_for(self, forces: Sequence[Array]) -> Array:
        """All multipliers, from the forces of the equations in the last tangent."""
        remaining = iter(forces)
        return np.concatenate(
            [
                part.multipliers(next(remaining)) if part else 0 * term.old_multipliers()
                for term, part in zip(self.terms, self._parts, strict=True)
            ]
        )
