"""The compiled loops that take values between the rows of arrays."""

import ctypes
import math
from collections.abc import Callable

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.kernels.compiler import Compiler, c_source, pointer


class Loops:
    """Products with a sparse matrix that has the same number of entries in each row.

    Such a matrix is given by two arrays of one shape: the columns of its entries, and their values.
    Making one is collective.

    Attributes:
        library: The code of contact_tractions.c.
    """

    def __init__(self, compiler: Compiler) -> None:
        self.library = compiler.load(c_source("contact_tractions.c"), level=2)

    def gather(self, columns: Indices, factors: Array, values: Array) -> Array:
        """The matrix times some rows of values."""
        return self._run(self.library.gather, columns, factors, values, len(columns))

    def scatter(self, columns: Indices, factors: Array, values: Array, count: int) -> Array:
        """The transposed matrix, which has so many rows, times some rows of values."""
        return self._run(self.library.scatter, columns, factors, values, count)

    @staticmethod
    def _run(
        loop: Callable[..., int], columns: Indices, factors: Array, values: Array, count: int
    ) -> Array:
        """The rows that one of the two loops writes."""
        out = np.zeros((count, *values.shape[1:]))
        sizes = *columns.shape, math.prod(values.shape[1:])
        arrays = packed(columns, factors, values)
        loop(*map(ctypes.c_int64, sizes), *map(pointer, arrays), pointer(out))
        return out


def packed(*arrays: np.ndarray) -> list[np.ndarray]:
    """Arrays as the C code reads them: contiguous, and of doubles or of 64-bit integers."""
    return [
        np.ascontiguousarray(array, float if array.dtype.kind == "f" else np.int64)
        for array in arrays
    ]


def struct(numbers: list[int], arrays: list[np.ndarray]) -> Indices:
    """A C struct of some integers and then pointers. The caller has to keep the arrays."""
    return np.array([*numbers, *(array.ctypes.data for array in arrays)], dtype=np.int64)
