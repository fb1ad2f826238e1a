"""What keeps Newton's method with an active set going where the body gives way locally."""

import math
from collections.abc import Callable

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.equations.strain import IncrementalStrain
from fenics_visco.model.equations.system import System
from fenics_visco.ranks import largest
from fenics_visco.solvers.failures import NearInstability, Swells
from fenics_visco.state import DISPLACEMENT, PRESSURE

#: The first damping and the most, as shares of the shear modulus. Below the least it is dropped.
_FIRST, _MOST, _LEAST = 0.05, 4.0, 1e-5
#: The factors by which it rises after trouble, and falls after a step without any.
_RISE, _FALL = 4.0, 2.0
#: A step is halved, so often at most, while it multiplies the residual by more than the factor.
_HALVINGS, _GROWTH = 8, 10
#: The iterations have stalled if so many have not lowered the residual.
_STALLED = 4
#: A step may strain a point by so much. One that moves no node by the share of a spacing does not.
_MOST_STRAIN, _SLIGHT_MOVE = 1.0, 0.1
#: An iterate says something of the solution if its residual is below this share of the forces.
_NEAR = 0.2
#: A step in time is long if its mean strain is above this.
_LONG = 0.2


class Damping:
    """The pseudo-transient continuation of Kelley and Keyes (1998), for one solve. Collective.

    Where a surface creases or a sticking patch lets go, no solution may lie near the last one, and
    Newton's method cycles. The tangent then gets a stiffness against any change of strain, so that
    the iterates move as a viscous body would, down to the next stable state. The residual stays as
    it is, and so does the solution. There is no damping until one of these is met:

    - a step that points uphill, which is not taken while the damping can still rise;
    - a step that strains some point too far, turns a cell inside out or makes the residual far
      larger, which is shortened;
    - an active set that comes back, or a residual that has stopped falling.

    Args:
        system: The equations.
        strain: The measure of the steps.
        has_cure: Tells whether the spurious modes of the elements can still be cured.
        can_be_cut: Whether the caller can try a shorter step in time.

    Attributes:
        has_acted: Whether any of those has been met.
        failure: Why the solve is to end, if that cure or a shorter step will do better.
    """

    def __init__(
        self,
        system: System,
        strain: IncrementalStrain,
        has_cure: Callable[[], bool] | None,
        *,
        can_be_cut: bool,
    ) -> None:
        self._strain, self._has_cure, self._can_be_cut = strain, has_cure, can_be_cut
        self._system = system
        self._signs = 1 - 2 * system.model.unknowns.vector({PRESSURE: 1})
        self._share = 0.0
        self._norms: list[float] = []
        self._active_sets: list[int] = []
        self.has_acted = False
        self.failure: Swells | NearInstability | None = None

    def length(
        self, change: Array, norm: float, active_set: int, at: Callable[[float], float]
    ) -> float:
        """The share of a Newton step to take. The damping is then set for the next.

        Args:
            change: The step's change of all unknowns.
            norm: The norm of the residual before it.
            active_set: A number that stands for its active set.
            at: Gives the norm of the unbalanced forces at a share of the step.
        """
        norms, earlier = self._norms, self._active_sets
        norms.append(norm)
        cycles = active_set in earlier[:-1] and active_set != earlier[-1]
        earlier.append(active_set)
        if self._share < _MOST and self._points_uphill(change, self._system.tangent()):
            if norm < _NEAR * self._system.force_scale:
                self._examine_unstable_state(change)
            self._set(is_troubled=True)
            return 0.0
        stalls = len(norms) > _STALLED and min(norms[-_STALLED:]) > min(norms[:-_STALLED])
        if stalls:
            del norms[:-1]
        length = 0.5 if stalls or (cycles and self._share > _FIRST) else 1.0
        length = min(length, self._longest(change))
        for _ in range(_HALVINGS):
            if at(length) < _GROWTH * max(norms[-3:]):
                break
            length /= 2
        self._set(is_troubled=cycles or length < 1)
        return length

    def stop(self) -> None:
        """Take the damping out of the tangent."""
        if self._share:
            self._system.damp(0.0)

    def _points_uphill(self, change: Array, tangent: Tangent) -> bool:
        """Whether the stiffness along a change is negative."""
        forces = np.empty_like(change)
        tangent._replace(condensed=None).product(change, forces)
        return -math.inf < self._system.model.dot(self._signs * change, forces) < 0

    def _examine_unstable_state(self, change: Array) -> None:
        """Decide whether to slide down from an iterate that is nearly in an unstable equilibrium.

        At the end of a long step in time that could lead to another branch than the path's.
        """
        system = self._system
        if self._has_cure and self._has_cure():
            with system.without_swelling() as tangent:
                if not self._points_uphill(change, tangent):
                    self.failure = Swells()
                    return
        now, old = system.trial.displacement, system.stage.old.displacement
        if self._can_be_cut and self._strain.mean(now, now - old) > _LONG:
            self.failure = NearInstability("the step is long, and ends near an unstable state")

    def _longest(self, change: Array) -> float:
        """The share of a change that strains some point as far as is allowed."""
        system, model = self._system, self._system.model
        move = system.stage.weights.displacement * model.unknowns.field_block(DISPLACEMENT, change)
        if not largest(model.comm, move) > _SLIGHT_MOVE * model.length:
            return 1.0
        strain = self._strain.largest(system.trial.displacement, move)
        return _MOST_STRAIN / strain if _MOST_STRAIN < strain < math.inf else 1.0

    def _set(self, *, is_troubled: bool) -> None:
        """Raise or lower the damping."""
        before = self._share
        if is_troubled:
            self._share = min(max(_RISE * before, _FIRST), _MOST)
        else:
            self._share = before / _FALL if before > _LEAST else 0.0
        self.has_acted |= is_troubled
        if self._share != before:
            self._system.damp(self._share)
