"""A contact in a small vibration, in which no point opens, closes or slips against friction."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array, Complex, by_parts
from fenics_visco.assembly.sparse_tangent import Derivatives
from fenics_visco.constraints.global_motion import NO_MOMENT
from fenics_visco.contact.law import SLIDING, STICKING, Law
from fenics_visco.contact.pairs import WEIGHT, Positions
from fenics_visco.contact.rows import lengths
from fenics_visco.contact.term import ContactTerm
from fenics_visco.state import DISPLACEMENT, State

#: A closed node is at most this many times as stiff as the constant of its law. Any more would
#: leave too few digits for the eigenvalues.
_STIFFEST = 3e5
#: A pressure counts if its force is above this share of what the surface's size would give with
#: that constant. A surface that only just touches has a pressure of round-off at some nodes.
_ROUND_OFF = 1e-12
#: A node is slipping if its shear is beyond this share of Coulomb's limit.
_AT_LIMIT = 0.999
#: A coefficient of friction with which no node slips.
_NO_SLIP = 1e30


class ClosedContact:
    """The points of a contact that have a pressure in a state, and their tangent.

    All methods are collective.

    Attributes:
        term: The contact.
        is_closed: Whether any point has a pressure.
        slipping: The share of its normal force that is at the limit of friction.
    """

    def __init__(self, term: ContactTerm, state: State) -> None:
        self.term = term
        surface, opponent, contact = term.surface, term.opponent, term.contact
        _, rows, multipliers, overlap, *_ = term.memory.recall(state)
        friction = term.friction()
        at_rest = np.zeros((contact.nodes.count, 3))
        constants = contact.constants(None, overlap, at_rest, multipliers)
        loaded = multipliers[:, 0] > _ROUND_OFF * np.abs(rows).max() * constants.scale
        multipliers = multipliers * loaded[:, None]
        geometry = contact.geometry(Positions.at_rest(rows), loaded, None)
        closed = np.flatnonzero(loaded & (geometry.sums[:, WEIGHT] > 0))

        pressure, shear = multipliers[closed, 0], lengths(multipliers[closed, 1:])
        forces = contact.nodes.areas[closed] * geometry.sums[closed, WEIGHT] * pressure
        at_limit = (shear > _AT_LIMIT * friction * pressure) & (friction > 0)
        self.is_closed = bool(len(closed))
        self.slipping = float(forces @ at_limit / forces.sum()) if self.is_closed else 0.0

        # With any friction, every closed node sticks.
        constants = constants.only(closed)
        stiffness = np.minimum(constants.stiffness, _STIFFEST * constants.scale)
        constants = constants._replace(stiffness=stiffness)
        law = Law(multipliers[closed], geometry.sums[closed], constants, _NO_SLIP * (friction > 0))
        equations = law.rows(np.full(len(closed), STICKING if friction else SLIDING))
        parts = term.stiffness.linearise(geometry, closed, equations, multipliers)
        springs = (contact.nodes.areas[closed, None] * equations.stiffness)[parts.kept]
        matrix = parts.forces.T @ sparse.diags_array(springs) @ parts.gradients
        if parts.geometric is not None:
            matrix += parts.geometric
        self._matrix = term.stiffness.extraction.T @ matrix @ term.stiffness.extraction

        # From the surface's coefficients, and the coordinates of a rigid body, to the positions.
        rigid_body = opponent.rider
        poses = np.zeros((12, 6))
        self._turning = np.zeros((6, 6))
        if rigid_body:
            placement = rigid_body.small_placement(state)
            poses = placement.slopes.reshape(6, 12).T
            self._turning = placement.geometric_stiffness(
                -term.memory.read(state, "load"), NO_MOMENT
            )
        nodes = sparse.eye_array(3 * len(surface.numbers))
        self._spread = sparse.block_diag([nodes, sparse.csr_array(poses)], format="csr")

    def derivatives(self) -> Derivatives:
        """The contact's stiffness, in blocks for the displacement and for any rigid body."""
        surface = self.term.surface
        rigid_body = self.term.opponent.rider
        matrix = sparse.csr_array(self._spread.T @ self._matrix @ self._spread)
        numbers = (3 * surface.numbers[:, None] + np.arange(3)).ravel()
        size = 3 * surface.body.vector_field.basis.index_map.size_global
        # For each block: its rows in that matrix, their global numbers, and its global size.
        blocks = {DISPLACEMENT: (slice(len(numbers)), numbers, size)}
        if rigid_body:
            blocks[rigid_body.coordinates] = slice(len(numbers), None), np.arange(6), 6
        stiffness = {}
        for first, (rows, row_numbers, height) in blocks.items():
            for second, (columns, column_numbers, width) in blocks.items():
                part = matrix[rows, columns].tocoo()
                places = row_numbers[part.row], column_numbers[part.col]
                stiffness[first, second] = sparse.coo_array((part.data, places), (height, width))
        if rigid_body:
            key = rigid_body.coordinates
            stiffness[key, key] += sparse.coo_array(self._turning)
        # The ranks' parts are summed, and each has the whole.
        return {pair: part * (surface.comm.rank == 0) for pair, part in stiffness.items()}

    def loads(self, shift: Array) -> Array:
        """The forces on this rank's coefficients if they stay, and the obstacle is shifted."""
        surface = self.term.surface
        moves = np.append(np.tile(shift, len(surface.numbers)), np.zeros(12))
        return surface.owned((self._matrix @ moves)[:-12].reshape(-1, 3))

    def amplitudes(self, blocks: Mapping[str, Complex], shift: Array) -> dict[str, Complex]:
        """The amplitude of the contact forces on the nodes, under their key in the state."""
        surface = self.term.surface
        rigid_body = self.term.opponent.rider
        coefficients = by_parts(surface.gathered, blocks[DISPLACEMENT] - shift)
        coordinates = blocks[rigid_body.coordinates] if rigid_body else np.zeros(6)
        moves = np.append(coefficients, coordinates)
        forces = -(self._matrix @ (self._spread @ moves))[:-12].reshape(-1, 3)
        return self.term.memory.values({"forces": surface.on_facets(forces)})
