"""Pressure and reactions at the ends of the steps."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Self

import numpy as np

from fenics_visco.arguments import Array


@dataclass(frozen=True)
class EndValues:
    """The values at the ends of the steps of something that is solved for within them.

    Pressure and reactions have no equation of evolution, so they follow from
    y(n+α) = (1 - α) y(n) + α y(n+1).

    Attributes:
        times: The latest ends, latest first.
        values: The y at those.
    """

    times: tuple[float, ...]
    values: tuple[Array, ...]

    def extended(self, time: float, within: Array, alpha: float) -> Self:
        """The sequence with one more step."""
        value = self.values[0] + (within - self.values[0]) / alpha
        return type(self)((time, *self.times[:5]), (value, *self.values[:5]))

    def without_sawtooth(self) -> Array:
        """The last value, less the part that changes sign at each step.

        For α = 1/2 nothing damps that part. The start leaves one of O(Δt²), a jump in a load one
        of the jump's size, and a corner in a support's motion one that grows. It is found by
        fitting a cubic plus (-1)ⁿ (a + b n) to the last six values.
        """
        if len(self.times) < 6:
            return self.values[0]
        steps = [later - earlier for later, earlier in pairwise(self.times)]
        return _weights(*(round(math.log(step / steps[0]), 8) for step in steps)) @ np.array(
            self.values
        )


@lru_cache(maxsize=8)
def _weights(*log_steps: float) -> Array:
    """Those of the values in the cubic's latest one, for steps in these proportions."""
    times = -np.cumsum([0, *np.exp(log_steps)])
    n, powers = np.arange(6), np.vander(times / times[-1], 4, increasing=True)
    return np.linalg.inv(np.column_stack([powers, (-1.0) ** n, n * (-1.0) ** n]))[0]
