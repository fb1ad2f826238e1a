"""Pieces that only a contact can hold, and the damping that lets Newton's method move them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array, Mask
from fenics_visco.assembly.tangent import Entries
from fenics_visco.model.checks.rigid import FreePiece
from fenics_visco.model.model import Model
from fenics_visco.model.state import DISPLACEMENT
from fenics_visco.model.terms.switching import SwitchingTerm
from fenics_visco.model.trial import Trial
from fenics_visco.ranks import total

#: The least damping, as a share of a coefficient's stiffness.
_LEAST = 1e-10


class _Piece(NamedTuple):
    entries: Mask
    of_rigid_bodies: Mask
    modes: Array
    nodes: float
    terms: list[SwitchingTerm]


class LoosePieces:
    """A diagonal for the tangent, as in the method of Levenberg and Marquardt. It is collective.

    Until such a piece touches, the tangent is singular. The diagonal is chosen so that the net
    force moves the piece across its clearance and a little further. It vanishes with the residual,
    and the equations themselves stay as they are.

    Attributes:
        unheld: Words for the first free motion that no contact can stop, if there is one.
    """

    def __init__(self, model: Model, pieces: Sequence[FreePiece]) -> None:
        self._model, self._pieces, self.unheld = model, [], None
        unknowns, holders = model.unknowns, [(own, *own.may_hold()) for own in model.switching]
        for piece in pieces:
            terms = [
                term
                for term, touched, keys in holders
                if total(model.comm, (touched & piece.inside).any()) or set(keys) & set(piece.keys)
            ]
            if not terms:
                self.unheld = self.unheld or piece.words
            entries, rigid = np.zeros((2, unknowns.size), dtype=bool)
            entries[: 3 * len(piece.inside)] = piece.inside.repeat(3)
            for key in piece.keys:
                rigid[unknowns.spans[key]] = True
            nodes = max(total(model.comm, piece.inside.sum()), 1)
            entries = (entries & ~unknowns.held) | rigid
            self._pieces.append(_Piece(entries, rigid, piece.modes, nodes, terms))

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def damping(
        self, trial: Trial, residual: Array, step: Array, stiffness: float
    ) -> list[Entries]:
        """The diagonal in the solver's units.

        Args:
            trial: The iterate.
            residual: The solver's residual there.
            step: The change of the solver's vector since the step began.
            stiffness: That of a typical coefficient.
        """
        model, diagonal = self._model, np.zeros(len(residual))
        for entries, rigid, modes, nodes, terms in self._pieces:
            net = total(model.comm, modes @ residual[: modes.shape[1]])
            parts = residual[rigid], residual[entries], step[entries]
            on_bodies, whole, moved = total(model.comm, np.array([x @ x for x in parts]))
            force = math.sqrt((net @ net / nodes + on_bodies + 1e-6 * whole) / nodes)
            gaps = [gap for term in terms if 0 < (gap := term.clearance(trial)) < math.inf]
            reach = min(gaps, default=0) + 0.3 * model.length + math.sqrt(moved / nodes) / 2
            diagonal[entries] = force / min(reach, 100 * model.points.size) + _LEAST * stiffness
        found = []
        for name in (DISPLACEMENT, *model.rigid_keys):
            values = diagonal[model.unknowns.spans[name]]
            numbers = model.unknowns.own_numbers(name)[: len(values)][values > 0]
            found.append(Entries(name, name, numbers, numbers, values[values > 0]))
        return found
