"""Gauss-Seidel sweeps over the nodes of the displacement, in single precision."""

import ctypes

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.kernels.compiler import Compiler, c_source, pointer
from fenics_visco.ranks import largest


class GaussSeidel:
    """Sweeps within each rank. Making one is collective.

    PETSc's own take five times as long, as they read doubles and cannot give the residual.

    Args:
        matrix: The whole tangent, in which each rank's first rows are those of the displacement.
        nodes: The number of this rank's functions of the displacement.
        compiler: The compiler.

    Attributes:
        rest: The tangent without the block that the sweeps work on.
    """

    def __init__(self, matrix: PETSc.Mat, nodes: int, compiler: Compiler) -> None:
        self._library = compiler.load(c_source("gauss_seidel.c"), level=2)
        first, size = matrix.getOwnershipRange()[0], 3 * nodes
        starts, columns, values = matrix.getValuesCSR()
        diagonal = matrix.getDiagonal().array_r[:size]
        # So that the numbers fit into single precision, whatever the units.
        self._scale = largest(compiler.comm, diagonal[diagonal != 1]) or 1.0

        self._inverses, self._x = np.zeros((nodes, 3, 3)), np.zeros((nodes, 4), np.float32)
        self._triangles: list[list] = [
            [np.zeros(nodes + 1, np.int64), None, None] for _ in range(2)
        ]
        csr = starts.astype(np.int64), columns.astype(np.int32, copy=False), values
        self._split(csr, first)  # to count the blocks
        for triangle in self._triangles:
            count = int(np.max(triangle[0]))
            triangle[1:] = np.empty(count, np.int32), np.zeros(9 * count + 1, np.float32)
        self._split(csr, first)
        singular = np.linalg.slogdet(self._inverses)[0] == 0
        self._inverses[singular] = np.eye(3)
        self._inverses[...] = np.linalg.inv(self._inverses)

        outside = (columns < first) | (columns >= first + size)
        outside[starts[size] :] = True
        kept = np.flatnonzero(outside)
        rest = kept.searchsorted(starts).astype(PETSc.IntType), columns[kept], values[kept]
        self.rest = PETSc.Mat().createAIJ(matrix.getSizes(), csr=rest, comm=matrix.comm)

    def forward(self, b: Array) -> Array:
        """The result of a sweep from zero. It turns b into the residual within this rank."""
        self._library.forward(self._address, pointer(b))
        return self._x[:, :3] / np.float64(self._scale)

    def backward(self, b: Array) -> Array:
        """The result of a sweep from zero, in the other order."""
        self._library.backward(self._address, pointer(b))
        return self._x[:, :3] / np.float64(self._scale)

    def _split(self, csr: tuple[np.ndarray, ...], first: int) -> None:
        arrays = [*self._triangles[0], *self._triangles[1], self._inverses, self._x]
        # The struct Smoother of gauss_seidel.c.
        self._struct = np.array(
            [len(self._x), *(0 if a is None else a.ctypes.data for a in arrays)]
        )
        self._address, places = pointer(self._struct), np.full(len(self._x), -1, np.int64)
        numbers = ctypes.c_int64(first), ctypes.c_double(self._scale)
        self._library.split(self._address, *map(pointer, csr), *numbers, pointer(places))
