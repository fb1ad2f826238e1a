"""Terms that hold the displacement to some equations, by Lagrange multipliers."""

from abc import abstractmethod

import numpy as np
import numpy.typing as npt
from scipy import sparse

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Derivatives
from fenics_visco.model.body import Body
from fenics_visco.model.state import DISPLACEMENT
from fenics_visco.model.terms.term import Residual, Term
from fenics_visco.model.trial import Trial, Weights


class Constraint(Term):
    """A few equations g(U, t) = 0, whose multipliers λ put the force -λ · ∂g/∂U on the body.

    A dynamic scheme imposes them at the end of each step, and their time derivatives at t = 0
    and at restarts. The work of the force counts as external work.

    Attributes:
        multipliers: The key of λ.
    """

    is_load = True

    def __init__(self, body: Body, name: str, size: int = 1) -> None:
        super().__init__(body, name)
        self.multipliers = self.add_unknown("multipliers", size)

    @abstractmethod
    def gap(self, trial: Trial, derivative: int) -> npt.ArrayLike:
        """The value of g, or its first or second time derivative along the trial's motion."""

    @abstractmethod
    def gradient(self, trial: Trial) -> Array:
        """∂g/∂U for this rank's coefficients, of shape (equation, coefficient, component)."""

    def curvature(self, trial: Trial) -> sparse.sparray | None:
        """λ · ∂²g/∂U² as a sparse slope, or None if g is linear in U."""
        return None

    def residual(self, trial: Trial) -> Residual:
        """The force at the stage, and the equations at the end of the step."""
        end = trial.at_end()
        forces = np.tensordot(trial[self.multipliers], self.gradient(trial), 1)
        with self.body.setup.time.at(end.stage.time, leaving=end.stage.derivative > 0):
            gap = np.asarray(self.gap(end, end.stage.derivative), dtype=float)
        return {DISPLACEMENT: forces, self.multipliers: gap}

    def tangent(self, trial: Trial, weights: Weights) -> Derivatives:
        """The gradient in both places, and the curvature."""
        stage, end = trial.stage, trial.at_end()
        weight = weights[stage.derivative] * (stage.dt / stage.h if stage.h else 1)
        slopes: dict = {(DISPLACEMENT, self.multipliers): np.moveaxis(self.gradient(trial), 0, -1)}
        with self.body.setup.time.at(end.stage.time):
            slopes[self.multipliers, DISPLACEMENT] = weight * self.gradient(end)
        if (curvature := self.curvature(trial)) is not None:
            slopes[DISPLACEMENT, DISPLACEMENT] = weights.displacement * curvature
        return slopes
