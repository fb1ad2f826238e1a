"""Incomplete Cholesky factors that serve several right-hand sides in one pass."""

import ctypes

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.kernels.compiler import Compiler, c_source, pointer

_LANES = 4


class IncompleteCholesky:
    """ICC(0) on each rank's rows and their neighbours, of whose solution it keeps its own rows.

    That is PETSc's restricted ``asm`` with ``icc``, which would read the factors once for each
    right-hand side. A pivot that is not positive is not mended, and makes a bad preconditioner.
    """

    def __init__(self, compiler: Compiler) -> None:
        self._library = compiler.load(c_source("incomplete.c"), level=2)

    def factorise(self, matrix: PETSc.Mat) -> None:
        """Follow the present values of a symmetric matrix. Collective."""
        self._factors: list[np.ndarray] = []
        starts, columns, values = self._own_part(matrix)
        starts, columns = starts.astype(np.int64), columns.astype(np.int32, copy=False)
        diagonal, row = np.empty(len(self._work), np.int64), np.zeros(len(self._work))
        self._library.factorise(*_arguments(len(row), starts, columns, values, diagonal, row))

        lengths = starts[1:] - diagonal - 1
        runs = np.column_stack([np.diff(starts) - lengths, lengths]).ravel()
        upper = np.repeat(np.tile([False, True], len(row)), runs)
        U = values[upper].astype(np.float32)
        self._factors = [np.append(0, lengths.cumsum()), columns[upper], U, values[diagonal]]
        self._solve_with = _arguments(len(row), *self._factors, self._work)

    def solve(self, b: Array) -> Array:
        """The solutions for up to four columns, valid until the next call. Collective."""
        self._owned[:, : b.shape[1]], self._owned[:, b.shape[1] :] = b, 0
        if self._scatter:
            self._scatter(self._whole, self._overlapping)
        self._library.solve(*self._solve_with)
        return self._kept[:, : b.shape[1]]

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Act as a PETSc preconditioner."""
        y.array_w[:] = self.solve(x.array_r[:, None])[:, 0]

    def _own_part(self, matrix: PETSc.Mat) -> tuple[np.ndarray, np.ndarray, Array]:
        """This rank's overlapping block in CSR form. Sets up the vectors that go with it."""
        first, last = matrix.getOwnershipRange()
        self._owned = self._work = self._kept = np.zeros((last - first, _LANES))
        self._scatter = None
        if matrix.comm.size == 1:
            return matrix.getValuesCSR()
        alone = PETSc.COMM_SELF
        rows = PETSc.IS().createStride(last - first, first, 1, comm=alone).toGeneral()
        matrix.increaseOverlap(rows, 1)
        rows.sort()
        self._work = np.zeros((rows.getLocalSize(), _LANES))
        self._kept = self._work[slice(*rows.getIndices().searchsorted([first, last]))]
        self._whole = PETSc.Vec().createWithArray(self._owned, bsize=_LANES, comm=matrix.comm)
        self._overlapping = PETSc.Vec().createWithArray(self._work, bsize=_LANES, comm=alone)
        blocks = PETSc.IS().createBlock(_LANES, rows.getIndices(), comm=alone)
        self._scatter = PETSc.Scatter().create(self._whole, blocks, self._overlapping, None)
        (block,) = matrix.createSubMatrices(rows)
        arrays = block.getValuesCSR()
        block.destroy()
        return arrays


def _arguments(rows: int, *arrays: np.ndarray) -> list[ctypes.c_int64 | ctypes.c_void_p]:
    return [ctypes.c_int64(rows), *map(pointer, arrays)]
