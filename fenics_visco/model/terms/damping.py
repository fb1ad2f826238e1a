"""The artificial damping that slows a snap."""

import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array
from fenics_visco.assembly.sparse_tangent import Derivatives
from fenics_visco.model.model import Model
from fenics_visco.model.terms.term import Residual, Term
from fenics_visco.state import DISPLACEMENT, Trial, Weights


class Damping(Term):
    """The force -c D (U - anchor), where the diagonal D has each coefficient's share of the volume.

    That is the implicit Euler step of a motion in which the mass is replaced by a drag.

    Attributes:
        volumes: D, with zeros where a constraint moves the coefficient.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "the damping of a snap")
        field = model.vector_field
        self.volumes = np.abs(field.moments(model.points.zeros(3) + 1)) * self._free
        self._numbers = model.unknowns.owned_numbers(DISPLACEMENT)
        self._size = 3 * field.basis.index_map.size_global
        self._dot = model.dot
        self._coefficient = 0.0
        self._anchor = field.zeros()

    def set(self, coefficient: float, anchor: Array) -> None:
        """Take c and the anchor for the next pseudo-step."""
        self._coefficient, self._anchor = coefficient, anchor

    def product(self, first: Array, second: Array) -> float:
        """The integral of the product of two fields, by the lumped volumes. Collective."""
        return self._dot(first, self.volumes * second)

    def residual(self, trial: Trial) -> Residual:
        """Minus the force."""
        drag = self._coefficient * (trial.displacement - self._anchor)
        return {DISPLACEMENT: self.volumes * drag}

    def tangent(self, trial: Trial, weights: Weights) -> Derivatives:
        """The diagonal c D."""
        values = weights.displacement * self._coefficient * self.volumes.ravel()
        diagonal = sparse.coo_array((values, (self._numbers,) * 2), (self._size,) * 2)
        return {(DISPLACEMENT, DISPLACEMENT): diagonal}
