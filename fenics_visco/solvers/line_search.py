"""A line search for mixed equations, which have no energy to lower."""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.ranks import total
from fenics_visco.solvers.equations import Equations
from fenics_visco.state import PRESSURE

#: The most bisections in one search. Each costs a residual.
_TRIALS = 8
#: A step that the equations object to is divided by this, and searched again.
_RETREAT = 3
#: Below this share of Newton's step, the objection stands and the solve ends.
_SHORTEST = 1e-3
#: A step that is not downhill may raise the norm of the residual by this factor.
_TOLERATED_GROWTH = 10
#: Such a step is not shortened further once it has been divided by this much.
_MOST_SHORTENING = 10


class LineSearch:
    """A line search that shortens a Newton step d to where the slope d·r changes its sign.

    That is the criterion of Matthies and Strang (1979). The pressure takes its whole step, and d is
    the rest, so that d·r is the slope of the Lagrangian. No step goes to a point that the equations
    object to. All methods are collective.

    Attributes:
        is_searching: Whether this solve has a search, and not full steps.
        uphill: How many of its last steps in a row have pointed uphill.
        objection: Why a term has refused every length of the step, or None.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        self._comm = unknowns.comm
        self._moves = ~unknowns.mask({PRESSURE: 1} if PRESSURE in unknowns.spans else {})
        self.is_searching = False
        self.objection: str | None = None
        self.uphill = 0

    def begin(self, *, searching: bool) -> None:
        """Start from a new guess, with a search or with full steps."""
        self.is_searching = searching
        self.objection = None
        self.uphill = 0

    def shorten(self, equations: Equations, x: PETSc.Vec, step: PETSc.Vec, norm: float) -> bool:
        """Scale the step that SNES is about to subtract from x. Returns whether it has done so."""
        if self.is_searching:
            step.scale(self._length(equations, x.array_r, -step.array_r, norm))
        return self.is_searching

    def _length(self, equations: Equations, x: Array, step: Array, norm: float) -> float:
        """The share of a step to take from x, where the residual has this norm.

        The search is repeated on a shorter interval while the equations object to its result. The
        share is 0 if they object to all.
        """
        motion = np.where(self._moves, step, 0)
        start = x + step - motion

        def measure(share: float) -> tuple[float, float]:
            """The slope d·r and the norm of r, at a share of the step."""
            residual = equations.residual(start + share * motion)
            sums = total(self._comm, (motion @ residual, residual @ residual))
            if not np.isfinite(sums).all():
                return math.inf, math.inf
            return sums[0], math.sqrt(sums[1])

        first_slope, _ = measure(0)
        self.uphill = self.uphill + 1 if first_slope > 0 else 0
        longest = 1.0
        while longest > _SHORTEST:
            share = _search(measure, first_slope, norm, longest)
            objection = equations.switches.objection() if equations.switches else None
            if not objection:
                return share
            longest = share / _RETREAT
        self.objection = objection
        return 0.0


def _search(
    measure: Callable[[float], tuple[float, float]], first_slope: float, norm: float, longest: float
) -> float:
    """The share of the step to take, by bisection on the slope. The last measurement is made there.

    The longest share is taken if it halves the residual, or if its slope is no steeper upwards than
    the first is downwards. A shorter one must also have lost half of the first slope.

    Args:
        measure: Gives the slope and the norm of the residual at a share of the step.
        first_slope: The slope before the step.
        norm: The norm of the residual before the step.
        longest: The largest share that may be taken.
    """
    slope, new_norm = measure(longest)
    if new_norm < norm / 2:
        return longest
    share = longest
    if first_slope > 0:
        # The step is not downhill, so all that can be asked is that it makes nothing far worse.
        while new_norm > _TOLERATED_GROWTH * norm and share > longest / _MOST_SHORTENING:
            share /= 4
            _, new_norm = measure(share)
        return share
    low, high = 0.0, longest
    for _ in range(_TRIALS):
        if slope <= -first_slope and (share == longest or slope > first_slope / 2):
            break
        if slope > 0:
            high = share
        else:
            low = share
        share = (low + high) / 2 if low else high / 4
        slope = measure(share)[0]
    return share
