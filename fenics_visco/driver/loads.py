"""How much the conditions' values change between two times, found without a solve."""

from functools import cache

import numpy as np
from dolfinx import fem

from fenics_visco.algebra.probe import Formula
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
        self._formulas = [(name, Formula(value)) for name, value in model.setup.named_values]

    def uniform_at(self, time: float) -> list[tuple[str, Array]]:
        """The names and the values at a time, of those that are made of constants alone."""
        return [
            (name, value)
            for (name, formula), value in zip(self._formulas, self._at(time), strict=True)
            if all(isinstance(term, fem.Constant) for term in formula.inputs)
        ]

    def are_same(self, first: float, second: float) -> bool:
        """Whether all values are the same at two times."""
        return all(map(np.array_equal, self._at(first), self._at(second)))

    def gradual_change(self, begin: float, end: float, whole: tuple[float, float]) -> float:
        """The largest share by which a value changes between two times, or 0 if that one jumps.

        Args:
            begin: The first time.
            end: The second.
            whole: The ends of the step that these lie in, which give a scale to a value near zero.
        """
        at = cache(self._at)

        def sizes(*times: float) -> Array:
            return np.max([[abs(value).max() for value in at(time)] for time in times], axis=0)

        scales = np.maximum(sizes(begin, end), _LEAST_SIZE * sizes(*whole))

        def change(span: tuple[float, float]) -> float:
            values = zip(at(span[0]), at(span[1]), scales, strict=True)
            shares = [abs(new - old).max() / scale for old, new, scale in values if scale > 0]
            return float(max(shares, default=0.0))

        span = begin, end
        whole_change = change(span)
        for _ in range(_BISECTIONS):
            middle = sum(span) / 2
            span = max((span[0], middle), (middle, span[1]), key=change)
        return whole_change if change(span) < whole_change / 2 else 0.0

    def _at(self, time: float) -> list[Array]:
        """All values at a time. One that varies over the body is taken at an arbitrary place."""
        with self._time.at(time):
            return [np.nan_to_num(formula.typical()) for _, formula in self._formulas]
