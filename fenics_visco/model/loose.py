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
from fenics_visco.ranks import total

#: The least damping, as a share of a coefficient's stiffness.
_LEAST = 1e-10
#: Nor is it weaker than a spring that takes this share of the contact forces over the body's size.
_STEADY = 0.03
#: A piece is at rest in a neutral position if the net force is below this share of those forces.
_NEUTRAL = 1e-3


class _Piece(NamedTuple):
    entries: Mask
    of_rigid_bodies: Mask
    modes: Array
    nodes: float
    terms: list[SwitchingTerm]


class LoosePieces:
    """A diagonal for the tangent, as in the method of Levenberg and Marquardt. It is collective.

    Until such a piece touches, the tangent is singular. The diagonal is chosen so that the net
    force moves the piece across its clearance and a little further. The equations themselves stay
    as they are.

    Attributes:
        unheld: Words for the first free motion that no contact can stop, if there is one.
    """

    def __init__(self, model: Model, pieces: Sequence[FreePiece]) -> None:
        self._model, self._pieces, self.unheld = model, [], None
        self._size, self._last_residual = model.points.size, np.zeros(model.unknowns.size)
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

    def damping(self, residual: Array, step: Array, stiffness: float) -> list[Entries]:
        """The diagonal in the solver's units.

        Args:
            residual: The solver's residual at the last iterate.
            step: The change of the solver's vector since the step began.
            stiffness: That of a typical coefficient.
        """
        self._last_residual = residual
        model, diagonal = self._model, np.zeros(len(residual))
        for piece in self._pieces:
            (net, whole), nodes = self._forces(piece, residual), piece.nodes
            moved = math.sqrt(model.dot(step[piece.entries], step[piece.entries]) / nodes)
            gaps = [gap for term in piece.terms if 0 < (gap := term.clearance()) < math.inf]
            reach = min(min(gaps, default=0) + 0.3 * model.length + moved / 2, 100 * self._size)
            steady = _STEADY * sum(term.force() for term in piece.terms) / self._size
            diagonal[piece.entries] = max((net + 1e-3 * whole) / reach, steady) / nodes
            diagonal[piece.entries] += _LEAST * stiffness
        found = []
        for name in (DISPLACEMENT, *model.rigid_keys):
            values = diagonal[model.unknowns.spans[name]]
            numbers = model.unknowns.own_numbers(name)[: len(values)][values > 0]
            found.append(Entries(name, name, numbers, numbers, values[values > 0]))
        return found

    def rest(self, residual: Array) -> bool:
        """Whether a residual is slight, and all that the last iteration did was to creep with it.

        A round body on a plane is in equilibrium however it is turned. Its mesh is not quite, and
        would have it roll a long way for no reason.
        """
        change, dot = residual - self._last_residual, self._model.dot
        if not dot(change, change) < 0.3 * dot(residual, residual):
            return False
        unheld = residual.copy()
        for piece in self._pieces:
            unheld[piece.entries] = 0
            if any(term.slips() for term in piece.terms):
                return False
            if self._forces(piece, residual)[1] > _NEUTRAL * sum(t.force() for t in piece.terms):
                return False
        return dot(unheld, unheld) < 0.1 * dot(residual, residual)

    def _forces(self, piece: _Piece, residual: Array) -> tuple[float, float]:
        """About the net force in its free motions, and that which the whole residual could make."""
        comm, modes = self._model.comm, piece.modes
        net = total(comm, modes @ residual[: modes.shape[1]])
        parts = residual[piece.of_rigid_bodies], residual[piece.entries]
        on_bodies, whole = total(comm, np.array([own @ own for own in parts])) * piece.nodes
        return math.sqrt(net @ net + on_bodies), math.sqrt(whole)
