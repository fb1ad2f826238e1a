"""A contact's part in one step of Newton's method, with its multipliers condensed."""

import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array
from fenics_visco.assembly.condensed import Condensation
from fenics_visco.contact.attempt import Attempt, Evaluation
from fenics_visco.contact.law import CONSTRAINTS, OPEN
from fenics_visco.contact.stiffness import ContactStiffness
from fenics_visco.state import DISPLACEMENT, Trial

#: A preconditioner sees no more stiffness than this multiple of the law's constant c.
_MODERATE = 2.5


class NewtonStep(Condensation):
    """The linearised law of the closed nodes, in terms of the blocks of the unknowns.

    Args:
        attempt: The attempt.
        stiffness: The contact's derivatives.
        trial: The trial.
        last: Its evaluation.
        weight: The derivative of U by the unknown field.
        damping: That for loose pieces, as a share of the shear modulus.
    """

    def __init__(
        self,
        attempt: Attempt,
        stiffness: ContactStiffness,
        trial: Trial,
        last: Evaluation,
        weight: float,
        damping: float,
    ) -> None:
        contact, closed = attempt.contact, last.status != OPEN
        self._attempt, self._closed = attempt, last.nodes[closed]
        self._rows = rows = last.law.rows(last.status, damping)
        admissible = np.zeros_like(last.multipliers)
        admissible[self._closed] = last.law.admissible()[closed]
        parts = stiffness.linearise(last.geometry, self._closed, rows, admissible)

        self._kept = parts.kept
        nodes = self._closed[np.nonzero(parts.kept)[0]]
        self._areas = contact.nodes.areas[nodes]
        self.stiffness = self._areas * rows.stiffness[parts.kept]
        limits = np.where(
            np.nonzero(parts.kept)[1] >= CONSTRAINTS, np.inf, _MODERATE * attempt.scales[nodes]
        )
        self.moderate = np.minimum(self.stiffness, limits)
        self.misfits = last.law.misfits(rows, last.status)[parts.kept]

        # The maps from each block to the surface's nodes and the pose, and for tests.
        changes, tests = {DISPLACEMENT: weight * stiffness.field}, {DISPLACEMENT: stiffness.field}
        rider = contact.opponent.rider
        if rider and rider.key:
            placement = rider.placement(trial.stage, trial.blocks)
            slopes = trial.stage.weights.displacement * placement.slopes
            changes[rider.key] = stiffness.pose @ sparse.csr_array(slopes.reshape(-1, 12).T)
            tests[rider.key] = stiffness.pose @ sparse.csr_array(placement.tests.reshape(-1, 12).T)
        self.forces = {block: parts.forces @ test for block, test in tests.items()}
        self.gradients = {block: parts.gradients @ change for block, change in changes.items()}

        # All ranks have the whole geometric stiffness, and each gives a part of its rows.
        comm = contact.surface.comm
        self.geometric = {}
        if (geometric := parts.geometric) is not None:
            if comm.size > 1:
                is_ours = np.arange(geometric.shape[0]) % comm.size == comm.rank
                geometric = sparse.diags_array(is_ours, dtype=float) @ geometric
            self.geometric = {
                (row, column): test.T @ (geometric @ change)
                for row, test in tests.items()
                for column, change in changes.items()
            }
        if rider and rider.key:
            load = contact.forces(last.geometry, admissible)[-4:]
            turning = sparse.csr_array(
                placement.geometric_stiffness(-load, np.zeros(3)) / comm.size
            )
            pair = rider.key, rider.key
            self.geometric[pair] = turning + self.geometric.get(pair, 0)

    def multipliers(self, forces: Array) -> Array:
        """The pressure and the friction of all nodes."""
        of_equations = np.zeros(self._kept.shape)
        of_equations[self._kept] = forces / self._areas
        multipliers = np.zeros((self._attempt.contact.nodes.count, 4))
        multipliers[self._closed] = (of_equations[:, None] @ self._rows.multipliers)[:, 0]
        return multipliers.ravel()
