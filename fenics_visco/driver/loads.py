"""How much the conditions' values change between two times, found without a solve."""

import numpy as np

from fenics_visco.algebra.probe import Formula, probe
from fenics_visco.arguments import Array
from fenics_visco.model.model import Model

#: A value counts as at least this share of its size at the ends of the whole step.
_LEAST_SIZE = 2.0**-5
#: A change is a jump if half of it is still left after so many bisections.
_BISECTIONS = 20


class Loads:
    """The values of all conditions, as functions of t. They are the same on all ranks."""

    def __init__(self, model: Model) -> None:
        self._time = model.setup.time
        self._values = [(name, value, Formula(value)) for name, value in model.setup.named_values]

    def uniform_at(self, time: float) -> list[tuple[str, Array]]:
        """The names and the values at a time, of those that are the same everywhere."""
        with self._time.at(time):
            return [(name, np.array(at())) for name, _, at in self._values if at.is_uniform]

    def gradual_change(self, begin: float, end: float, whole: tuple[float, float]) -> float:
        """The largest share by which a value changes between two times, or 0 if that one jumps.

        Args:
            begin: The first time.
            end: The second.
            whole: The ends of the step that these lie in, which give a scale to a value near zero.
        """
        sizes = np.max([self._sizes(time) for time in (begin, end)], axis=0)
        around = np.max([self._sizes(time) for time in whole], axis=0)
        sizes = np.maximum(sizes, _LEAST_SIZE * around)
        change = self._change(begin, end, sizes)
        for _ in range(_BISECTIONS):
            middle = (begin + end) / 2
            halves = (begin, middle), (middle, end)
            begin, end = max(halves, key=lambda half: self._change(half[0], half[1], sizes))
        return change if self._change(begin, end, sizes) < change / 2 else 0.0

    def _at(self, time: float) -> list[Array]:
        """All values at a time. One that varies over the body is taken at an arbitrary place."""
        with self._time.at(time):
            return [
                np.nan_to_num(formula() if formula.is_uniform else probe(value))
                for _, value, formula in self._values
            ]

    def _sizes(self, time: float) -> list[float]:
        """The largest entry of each value at a time."""
        return [abs(value).max() for value in self._at(time)]

    def _change(self, begin: float, end: float, sizes: Array) -> float:
        """The largest change of a value between two times, over its size."""
        pairs = zip(self._at(begin), self._at(end), sizes, strict=True)
        shares = [abs(new - old).max() / size for old, new, size in pairs if size > 0]
        return float(max(shares, default=0.0))
