"""Pieces that only a contact can hold, and the damping that lets Newton's method move them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array, Mask
from fenics_visco.assembly.sparse_tangent import Entries
from fenics_visco.model.checks.free_pieces import FreePiece
from fenics_visco.model.model import Model
from fenics_visco.model.terms.switching import SwitchingTerm
from fenics_visco.ranks import total
from fenics_visco.state import DISPLACEMENT

#: The least damping, as a share of a coefficient's stiffness.
_LEAST = 1e-10
#: Nor is it weaker than a spring that takes this share of the contact forces over the body's size.
_STEADY = 0.03
#: This share of the whole residual counts as net force, as any of it may become that.
_STRAY = 1e-3
#: An iteration aims so many node spacings beyond the clearance, so that the contact closes.
_OVERSHOOT = 0.3
#: An iteration aims at most so many body sizes away.
_FARTHEST = 100
#: A piece is in neutral equilibrium if the net force is below this share of the contact forces.
_NEUTRAL = 1e-3
#: The squared change of its residual in an iteration must also be below this share of the square.
_STAGNANT = 0.3
#: And less than this share of the squared residual may be outside the loose pieces.
_ELSEWHERE = 0.1
#: Internal forces have no more net force than this share of their size.
_ROUND_OFF = 1e-8
#: A motion is rigid if this share of its square is.
_RIGID = 0.99


class _Piece(NamedTuple):
    """A free piece: its entries in the solver's vector, and the contacts that may hold it."""

    entries: Mask
    coordinates: Mask
    modes: Array
    nodes: float
    terms: list[SwitchingTerm]


class LoosePieces:
    """A diagonal for the tangent, as in the method of Levenberg (1944) and Marquardt (1963).

    Until such a piece touches, the tangent is singular. The diagonal is chosen so that the net
    force moves the piece across its clearance and a little further. The equations themselves stay
    as they are. All methods are collective.

    Raises:
        ValueError: If a piece has no contact that could stop it.
    """

    def __init__(self, model: Model, pieces: Sequence[FreePiece]) -> None:
        self._model = model
        self._pieces: list[_Piece] = []
        self._last_residual = np.zeros(model.unknowns.size)
        unknowns = model.unknowns
        holders = [(term, *term.may_hold()) for term in model.switching]
        for piece in pieces:
            terms = [  # the contacts that can touch the piece, or a rigid body that is tied to it
                term
                for term, touched, keys in holders
                if total(model.comm, (touched & piece.inside).any()) or set(keys) & set(piece.keys)
            ]
            if not terms:
                raise ValueError(
                    f"QuasiStatic needs supports against every rigid motion, but {piece.words}; "
                    "add a Fixed, a Displacement or a Spring"
                )
            coordinates = unknowns.mask(dict.fromkeys(piece.keys, 1))
            entries = unknowns.mask({DISPLACEMENT: piece.inside[:, None]}) & ~unknowns.held
            nodes = max(total(model.comm, piece.inside.sum()), 1)
            self._pieces.append(
                _Piece(entries | coordinates, coordinates, piece.modes, nodes, terms)
            )

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def damping(self, residual: Array, step: Array, stiffness: float) -> list[Entries]:
        """The Levenberg-Marquardt diagonal in the solver's units: a weak spring on each piece.

        Args:
            residual: The solver's residual at the last iterate.
            step: The change of the solver's vector since the step began.
            stiffness: The stiffness of a typical coefficient.
        """
        model = self._model
        size = model.points.size
        self._last_residual = residual
        diagonal = np.zeros(len(residual))
        for piece in self._pieces:
            net, whole = self._forces(piece, residual)
            moved = math.sqrt(model.dot(step[piece.entries], step[piece.entries]) / piece.nodes)
            clearances = [term.clearance() for term in piece.terms]
            gaps = [gap for gap in clearances if 0 < gap < math.inf]
            reach = min(gaps, default=0) + _OVERSHOOT * model.length + moved / 2
            reach = min(reach, _FARTHEST * size)
            steady = _STEADY * sum(term.force() for term in piece.terms) / size
            spring = max((net + _STRAY * whole) / reach, steady)
            diagonal[piece.entries] = spring / piece.nodes + _LEAST * stiffness
        return [
            self._entries(diagonal, name) for name in (DISPLACEMENT, *model.constraints.free_blocks)
        ]

    def is_neutral(self, residual: Array) -> bool:
        """Whether a residual is slight, and all that the last iteration did was to creep with it.

        A round body on a plane is in equilibrium however it is turned. Its mesh is not quite, and
        would have it roll a long way for no reason.
        """
        dot = self._model.dot
        change = residual - self._last_residual
        if not dot(change, change) < _STAGNANT * dot(residual, residual):
            return False
        elsewhere = residual.copy()
        for piece in self._pieces:
            elsewhere[piece.entries] = 0
            if any(term.slips() for term in piece.terms):
                return False
            contact_force = sum(term.force() for term in piece.terms)
            if self._forces(piece, residual)[1] > _NEUTRAL * contact_force:
                return False
        return dot(elsewhere, elsewhere) < _ELSEWHERE * dot(residual, residual)

    def is_pushed(self, forces: Array) -> bool:
        """Whether forces in the solver's units have a net part along a piece's free motions."""
        sizes = [self._forces(piece, np.nan_to_num(forces)) for piece in self._pieces]
        return any(net > _ROUND_OFF * whole for net, whole in sizes)

    @property
    def has_mesh_piece(self) -> bool:
        """Whether any of them has cells."""
        return any(len(piece.modes) for piece in self._pieces)

    def is_rigid(self, motion: Array) -> bool:
        """Whether these coefficients are little more than a free motion of one of the pieces."""
        model = self._model
        z = model.unknowns.vector({DISPLACEMENT: motion})
        for piece in self._pieces:
            gram = total(model.comm, piece.modes @ piece.modes.T)
            overlaps = total(model.comm, piece.modes @ z)
            if overlaps @ np.linalg.pinv(gram) @ overlaps > _RIGID * model.dot(z, z):
                return True
        return False

    def _forces(self, piece: _Piece, residual: Array) -> tuple[float, float]:
        """Estimates of the net force in a piece's free motions, and of the most that it could be.

        The second is the net force if the whole residual of the piece pointed one way.
        """
        comm = self._model.comm
        net = total(comm, piece.modes @ residual)
        parts = residual[piece.coordinates], residual[piece.entries]
        on_coordinates, whole = total(comm, np.array([part @ part for part in parts])) * piece.nodes
        return math.sqrt(net @ net + on_coordinates), math.sqrt(whole)

    def _entries(self, diagonal: Array, block: str) -> Entries:
        """One block of a diagonal matrix, without its zeros."""
        unknowns = self._model.unknowns
        values = diagonal[unknowns.spans[block]]
        if block == DISPLACEMENT:
            values = unknowns.field_block(block, diagonal).ravel()
        (used,) = np.nonzero(values > 0)
        numbers = unknowns.owned_numbers(block)[used]
        return Entries(block, block, numbers, numbers, values[used])
