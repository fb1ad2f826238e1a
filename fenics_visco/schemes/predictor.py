"""The first guess for a step, from the solutions of the steps before it."""

from itertools import accumulate
from operator import mul

from mpi4py import MPI

import numpy as np
from scipy.linalg.lapack import dposv

from fenics_visco.arguments import Array
from fenics_visco.ranks import total

_POLYNOMIAL_TERMS = 6
_RECURRENCE_TERMS = 16


class Predictor:
    """Extrapolates in whichever of two ways did better last time.

    A polynomial suits a smooth motion. It fails on vibrations that the steps barely resolve, but
    those follow a linear recurrence, which is fitted to the latest increments.

    Args:
        comm: The ranks that share the values.
        time: The time of the start.
        value: The value there.
        slope: Its rate.
        judged: How many of the first entries decide what is a good guess.
    """

    def __init__(
        self, comm: MPI.Comm, time: float, value: Array, slope: Array, judged: int
    ) -> None:
        self._comm, self._judged = comm, judged
        # Latest first: times, Newton's divided differences there, and increments over equal steps.
        self._times, self._differences = [time, time], np.array([value, slope])
        self._increments = np.empty((0, len(value)))
        self._guesses: list[Array] = []
        self._recurrence_is_better = False

    def predict(self, time: float) -> Array:
        """The value at a later time. Collective."""
        weights = np.array([*accumulate((time - t for t in self._times[:-1]), mul, initial=1.0)])
        terms = len(weights)
        if terms > 2:
            # Each term is the error of the sum before it, so stop short of the smallest.
            terms = 1 + int((weights**2 * self._squares(self._differences))[1:].argmin())
        self._guesses = [weights[:terms] @ self._differences[:terms]]

        terms = len(self._increments) - 2
        if terms < 2 or not self._is_even(time):
            return self._guesses[0]
        # Least squares for each of the last two increments, in terms of those before it.
        judged = self._increments[:, : self._judged]
        products = total(self._comm, judged @ judged.T)
        matrix = products[1:-1, 1:-1] + products[2:, 2:]
        matrix.flat[:: terms + 1] += 1e-14 * matrix.trace()
        _, factors, singular = dposv(matrix, products[0, 1:-1] + products[1, 2:])
        if singular:  # as when nothing has moved
            return self._guesses[0]
        self._guesses.append(self._differences[0] + factors @ self._increments[:terms])
        return self._guesses[self._recurrence_is_better]

    def learn(self, time: float, value: Array) -> None:
        """Take note of the true value for the last prediction. Collective."""
        if len(self._guesses) == 2:
            polynomial, recurrence = self._squares(self._guesses - value)
            self._recurrence_is_better = bool(recurrence < polynomial)
        kept = _RECURRENCE_TERMS + 1 if self._is_even(time) else 0
        self._increments = np.concatenate([value - self._differences[:1], self._increments[:kept]])
        self._times = [time, *self._times][:_POLYNOMIAL_TERMS]
        rows = [value]
        for earlier, row in zip(self._times[1:], self._differences, strict=False):
            rows.append((rows[-1] - row) / (time - earlier))
        self._differences = np.array(rows)

    def _is_even(self, time: float) -> bool:
        """Whether the step to this time is as long as the last."""
        step = time - self._times[0]
        return abs(self._times[0] - self._times[1] - step) < 1e-6 * step

    def _squares(self, rows: Array) -> Array:
        judged = rows[:, : self._judged]
        return total(self._comm, np.einsum("kn,kn->k", judged, judged))
