"""Values at one time from values at earlier ones."""

from dataclasses import dataclass
from typing import Self

from mpi4py import MPI

import numpy as np

from fenics_visco.arguments import Array

_ORDERS = 6


@dataclass(frozen=True)
class Predictor:
    """Polynomial extrapolation, of the degree that would have predicted the last value best.

    Attributes:
        times: The times of the known values, latest first.
        differences: Newton's divided differences at those times.
    """

    times: tuple[float, ...]
    differences: Array

    def extended(self, time: float, value: Array) -> Self:
        """The predictor that knows one more value."""
        times = (time, *self.times)[:_ORDERS]
        differences = np.empty((len(times), len(value)))
        differences[0] = value
        for k in range(1, len(times)):
            np.subtract(differences[k - 1], self.differences[k - 1], out=differences[k])
            differences[k] /= time - times[k]
        return type(self)(times, differences)

    def predict(self, time: float, comm: MPI.Comm, judged: int) -> Array:
        """The value at a later time. Only the first `judged` entries decide the degree."""
        weights = np.cumprod([1.0, *(time - t for t in self.times[:-1])])
        part, squares = self.differences[:, :judged], np.empty(len(weights))
        comm.Allreduce(np.einsum("kn,kn->k", part, part), squares)
        # Each term is the error of the sum before it, so stop short of the smallest.
        terms = len(weights) if len(weights) < 3 else 1 + int(np.argmin((weights**2 * squares)[1:]))
        return weights[:terms] @ self.differences[:terms]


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
        n, times = np.arange(6), np.array(self.times)
        powers = np.vander((times - times[0]) / (times[0] - times[-1]), 4, increasing=True)
        weights = np.linalg.inv(np.column_stack([powers, (-1.0) ** n, n * (-1.0) ** n]))[0]
        return weights @ np.array(self.values)
