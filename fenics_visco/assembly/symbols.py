"""NumPy arrays as terms of UFL expressions."""

import numpy as np

from fenics_visco.algebra.placeholder import Placeholder
from fenics_visco.arguments import Array


class Symbol(Placeholder):
    """A term whose value a point kernel reads from an array each time that it runs.

    Args:
        array: The values. The symbol keeps this very array, so change it in place.
        uniform: Whether all points share one value. Otherwise the last axis runs over the points.
    """

    def __init__(self, array: Array, *, uniform: bool = False) -> None:
        super().__init__(array.shape if uniform else array.shape[:-1])
        self.array, self.uniform = array, uniform

    @property
    def typical(self) -> Array:
        """The value at one point."""
        return self.array if self.uniform else self.array[..., 0]


def number(value: float = 0.0) -> Symbol:
    """A number that can change with no compilation: ``symbol.array[...] = value``."""
    return Symbol(np.array(float(value)), uniform=True)
