"""What keeps Newton's method with an active set going where the body gives way locally."""

import math
from collections.abc import Callable

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.equations.system import System
from fenics_visco.state import PRESSURE

#: The first damping and the most, as shares of the shear modulus. Below the least it is dropped.
_FIRST, _MOST, _LEAST = 0.05, 4.0, 1e-5
#: The factors by which it rises after trouble, and falls after a step without any.
_RISE, _FALL = 4.0, 2.0
#: A step is halved, so often at most, while it multiplies the residual by more than the factor.
_HALVINGS, _GROWTH = 8, 10
#: The iterations have stalled if so many have not lowered the residual.
_STALLED = 4


class Damping:
    """The pseudo-transient continuation of Kelley and Keyes (1998), for one solve. Collective.

    Where a surface creases or a sticking patch lets go, no solution may lie near the last one, and
    Newton's method cycles. The tangent then gets a stiffness against any change of strain, so that
    the iterates move as a viscous body would, down to the next stable state. The residual stays as
    it is, and so does the solution. There is no damping until one of these is met:

    - a step that points uphill, which is not taken;
    - a step that turns a cell inside out or makes the residual far larger, which is shortened;
    - an active set that comes back, or a residual that has stopped falling.

    Attributes:
        has_acted: Whether any of them has been met.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._signs = 1 - 2 * system.model.unknowns.vector({PRESSURE: 1})
        self._share = 0.0
        self._norms: list[float] = []
        self._active_sets: list[int] = []
        self.has_acted = False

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
        if self.points_uphill(change):
            self._set(is_troubled=True)
            return 0.0
        stalls = len(norms) > _STALLED and min(norms[-_STALLED:]) > min(norms[:-_STALLED])
        if stalls:
            del norms[:-1]
        length = 0.5 if stalls or (cycles and self._share > _FIRST) else 1.0
        for _ in range(_HALVINGS):
            if at(length) < _GROWTH * max(norms[-3:]):
                break
            length /= 2
        self._set(is_troubled=cycles or length < 1)
        return length

    def points_uphill(self, change: Array, tangent: Tangent | None = None) -> bool:
        """Whether the stiffness along a change is negative, by the last tangent or another."""
        forces = np.empty_like(change)
        (tangent or self._system.tangent())._replace(condensed=None).product(change, forces)
        return -math.inf < self._system.model.dot(self._signs * change, forces) < 0

    def stop(self) -> None:
        """Take the damping out of the tangent."""
        if self._share:
            self._system.damp(0.0)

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
