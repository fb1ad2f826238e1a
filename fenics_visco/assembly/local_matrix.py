"""The sparse matrix of a rank's own cells, assembled in compiled loops."""

import ctypes
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly.fields import Field
from fenics_visco.kernels.compiler import c_source

#: So many entries at a time are handed to PETSc, which bounds the memory for their indices.
_BATCH = 2_000_000
#: The loops read this far beyond the end of a table.
_OVERSHOOT = 4


class LocalMatrix:
    """A matrix between this rank's local columns of some fields, ghosts included.

    The whole matrix is the sum of those of all ranks. Making one is collective.

    Attributes:
        source: What `assemble` was last told that the values are.
    """

    def __init__(self, fields: Sequence[Field]) -> None:
        self._fields, points = fields, fields[0].points
        self._library = points.compiler.load(c_source("matrices.c"), level=2)
        counts = [len(field.basis.local) for field in fields]
        firsts = np.cumsum([0, *counts])
        columns = [_columns(field)[points.cells] for field in fields]
        nodes = [np.where(own < 0, -1, own + k) for own, k in zip(columns, firsts, strict=False)]
        self._nodes = np.hstack(nodes).astype(np.int32)

        cells, _ = np.nonzero(self._nodes >= 0)
        places, shape = (cells, self._nodes[self._nodes >= 0]), (len(points.cells), firsts[-1])
        incidence = sparse.csr_array((np.ones(len(cells), dtype=bool), places), shape)
        graph = sparse.csr_array(incidence.T) @ incidence
        graph.sort_indices()
        components = np.repeat([field.components for field in fields], counts)
        lengths = np.repeat(graph @ components, components)
        self._starts = np.append(0, lengths.cumsum()).astype(np.int64)
        self._columns, self._values = (np.empty(self._starts[-1], t) for t in (np.int32, float))
        self._spans = np.cumsum([0, *(field.basis.local.size for field in fields)])
        # The struct Matrix of matrices.c, and what it points to.
        self._arrays = [
            *(graph.indptr.astype(np.int64), graph.indices.astype(np.int32)),
            *(np.empty(graph.nnz, np.int32), np.append(0, components.cumsum()).astype(np.int32)),
            *(self._starts, self._columns, self._values),
        ]
        self._struct = np.array([firsts[-1], *(array.ctypes.data for array in self._arrays)])
        self._library.lay_out(_pointer(self._struct))
        self.source: object = None

    def assemble(
        self, windows: Iterable[tuple[slice, Array]], tests: Mask, trials: Mask, source: object
    ) -> None:
        """Find the values from a tangent at the points.

        Args:
            windows: Ranges of the cells, each with its moduli: (trial entry, test entry, point).
                The entries are those of each field's jet, one field after the other.
            tests: Which test entries are not always zero.
            trials: Which trial entries are not.
            source: What the values are, for whoever wants to know if they are still there.
        """
        self.source, points = None, len(self._fields[0].points.reference)
        self._values.fill(0)
        structs, first = np.zeros((len(self._fields), 8), np.int64), 0
        for struct, field in zip(structs, self._fields, strict=True):
            value, (derivatives, _, functions) = (
                slice(first, first + field.components),
                field.tables.shape,
            )
            idle = [derivatives > 1 and not live[value].any() for live in (tests, trials)]
            struct[:6] = field.components, functions, derivatives, first, *idle
            first += derivatives * field.components
        shared = [_padded(field.tables.swapaxes(0, 1)) for field in self._fields]
        for cells, moduli in windows:
            tables = list(shared)
            for f, field in enumerate(self._fields):
                if field.basis.is_spline:
                    tables[f], structs[f, 7] = _padded(field.cell_tables(cells)), field.tables.size
                structs[f, 6] = tables[f].ctypes.data
            nodes = self._nodes[cells]
            if self._library.add_cells(
                *map(_pointer, (self._struct, structs)),
                *map(ctypes.c_int64, (len(structs), len(nodes), points)),
                _pointer(nodes),
                _pointer(moduli),
                *map(ctypes.c_int64, moduli.shape[1:]),
            ):
                raise MemoryError("there is no room for the matrix of a cell")
        self.source = source

    def product(self, parts: Sequence[Array], out: Sequence[Array]) -> None:
        """Write the whole matrix's product with each field's owned coefficients. Collective."""
        matrix, x, y = self._operator
        local = np.split(x.array_w, self._spans[1:-1])
        for field, part, room in zip(self._fields, parts, local, strict=True):
            room[:] = field.basis.with_ghosts(part).ravel()
        matrix.mult(x, y)
        local = np.split(y.array_r, self._spans[1:-1])
        for field, sums, owned in zip(self._fields, local, out, strict=True):
            field.basis.local[...] = sums.reshape(-1, field.components)
            owned[...] = field.basis.gather_local()

    def add_to(self, matrix: PETSc.Mat, indices: Indices) -> None:
        """Add the values to a matrix, given each local row's global index, or -1 to skip it."""
        starts, indices = self._starts, indices.astype(PETSc.IntType)
        cuts = np.unique(
            [*starts[:-1].searchsorted(np.arange(0, starts[-1], _BATCH)), len(indices)]
        )
        for first, last in pairwise(cuts):
            entries = slice(starts[first], starts[last])
            matrix.setValuesIJV(
                (starts[first : last + 1] - starts[first]).astype(PETSc.IntType),
                indices[self._columns[entries]],
                self._values[entries],
                addv=True,
                rowmap=indices[first:last],
            )

    def row_lengths(self) -> Array:
        """For each owned row, bounds on its entries in owned and in other columns. Collective."""
        bounds, lengths = [], np.diff(self._starts)
        owned = np.concatenate(
            [np.arange(f.basis.local.size) < f.basis.owned * f.components for f in self._fields]
        )
        outside = np.zeros(len(lengths)) if owned.all() else self._per_row(~owned[self._columns])
        for field, first, last in zip(self._fields, self._spans, self._spans[1:], strict=False):
            own, rows = (
                lengths[first:last],
                slice(first, first + field.basis.owned * field.components),
            )
            received = (
                field.basis.sum_to_owners(own.reshape(-1, field.components)).ravel() - lengths[rows]
            )
            bounds.append([lengths[rows] - outside[rows] + received, outside[rows] + received])
        return np.hstack(bounds)

    def _per_row(self, marked: Mask) -> Indices:
        return np.diff(np.flatnonzero(marked).searchsorted(self._starts))

    @cached_property
    def _operator(self) -> tuple[PETSc.Mat, PETSc.Vec, PETSc.Vec]:
        """A PETSc matrix that shares the values."""
        pattern = (own.astype(PETSc.IntType, copy=False) for own in (self._starts, self._columns))
        size = (len(self._starts) - 1,) * 2
        matrix = PETSc.Mat().createAIJWithArrays(
            size, (*pattern, self._values), comm=PETSc.COMM_SELF
        )
        return matrix, *matrix.createVecs()


def _columns(field: Field) -> Indices:
    """The local columns of each cell, in the order of its tables."""
    return field.basis.cell_columns if field.basis.is_spline else field.basis.factors.columns


def _padded(table: Array) -> Array:
    return np.append(table, np.zeros(_OVERSHOOT))


def _pointer(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)
