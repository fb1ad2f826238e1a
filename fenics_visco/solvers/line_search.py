"""A line search for mixed equations, which have no energy to lower."""

import math

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.model.model import Model
from fenics_visco.model.state import PRESSURE
from fenics_visco.ranks import total
from fenics_visco.solvers.tolerance import Equations

_TRIALS = 8


class LineSearch:
    """Shortens a Newton step to where the forces along it change their sign. It is collective.

    With the pressure at its new value, those forces are the slope of the Lagrangian.
    """

    def __init__(self, model: Model) -> None:
        self._comm, self._moves = model.comm, np.ones(model.unknowns.size, dtype=bool)
        self._moves[model.unknowns.spans[PRESSURE]] = False

    def length(self, equations: Equations, x: Array, step: Array, norm: float) -> float:
        """The share of a step to take, from a point whose residual has this norm."""
        motion = np.where(self._moves, step, 0)
        start = x + step - motion

        def measure(share: float) -> tuple[float, float]:
            residual = equations.residual(start + share * motion)
            sums = total(self._comm, (motion @ residual, residual @ residual))
            return (sums[0], math.sqrt(sums[1])) if np.isfinite(sums).all() else (math.inf,) * 2

        value, after = measure(1)
        if after < norm / 2:
            return 1.0
        if (first := measure(0)[0]) > 0:
            # The step is not downhill, so all that can be asked is that it makes nothing far worse.
            return 1.0 if after < 10 * norm else 1 / 4 if measure(1 / 4)[1] < 10 * norm else 1 / 16
        low, high, share = 0.0, 1.0, 1.0
        for _ in range(_TRIALS):
            if value <= -first and (share == 1 or value > first / 2):
                return share
            low, high = (low, share) if value > 0 else (share, high)
            share = (low + high) / 2 if low else high / 4
            value = measure(share)[0]
        return high
