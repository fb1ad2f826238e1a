"""The guard on the increments of a sudden load, which has no time that could be halved."""

from fenics_visco.arguments import Array
from fenics_visco.buckling.watch import StabilityWatch
from fenics_visco.driver.continuity import Continuity
from fenics_visco.driver.protocols import Prediction
from fenics_visco.errors import SolverFailure
from fenics_visco.model.equations.system import System

#: The smallest increment. It is finer than that for convergence, to follow a sharp turn.
LEAST_GUARDED_INCREMENT = 2.0**-13


class IncrementGuard:
    """Refuses the increments of one load that leave its stable path. Its methods are collective.

    Attributes:
        is_active: False once the path itself has lost stability.
    """

    def __init__(self, watch: StabilityWatch, continuity: Continuity) -> None:
        self._watch = watch
        self._continuity = continuity
        self.is_active = True

    def review(self, system: System, before: Array, prediction: Prediction, share: float) -> None:
        """Raise unless a system's solution continues the path from a displacement `before` it.

        An unstable solution passes if its `share` of the load cannot be halved again.
        """
        if not self._continuity.follows(prediction, before, system.trial.displacement):
            raise SolverFailure("the body reaches a limit load")
        if not self._watch.measure(system).is_stable:
            if share / 2 >= LEAST_GUARDED_INCREMENT:
                raise SolverFailure("the increment ends in an unstable state")
            self.is_active = False
