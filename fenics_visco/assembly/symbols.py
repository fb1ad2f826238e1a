"""NumPy arrays as terms of UFL expressions."""

import basix.ufl
import numpy as np
import ufl

from fenics_visco.arguments import Array

#: Point kernels need no mesh, but UFL wants a domain for every constant.
NOWHERE = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))


class Symbol(ufl.Constant):
    """A term whose value a point kernel reads from an array each time that it runs.

    Args:
        array: The values. The symbol keeps this very array, so change it in place.
        uniform: Whether all points share one value. Otherwise the last axis runs over the points.
    """

    def __init__(self, array: Array, *, uniform: bool = False) -> None:
        super().__init__(NOWHERE, array.shape if uniform else array.shape[:-1])
        self.array, self.uniform = array, uniform
        # UFL orders the terms of a sum by this text. Padded, the code is the same in every run.
        self._repr = f"Symbol({self.count():012d})"

    @property
    def typical(self) -> Array:
        """The value at one point."""
        return self.array if self.uniform else self.array[..., 0]

    def __float__(self) -> float:
        raise TypeError("this parameter is a UFL term; use UFL's functions, such as ufl.exp, on it")


def number(value: float = 0.0) -> Symbol:
    """A number that can change with no compilation: ``symbol.array[...] = value``."""
    return Symbol(np.array(float(value)), uniform=True)
