"""The sparse matrix of a rank's own cells, assembled in compiled loops."""

import ctypes
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly.fields import Field
from fenics_visco.kernels.compiler import c_source, pointer

#: So many entries at a time are handed to PETSc, which bounds the memory for their indices.
_BATCH = 2_000_000
#: For cells with at most this many nodes, the places of their entries in the matrix are kept.
_FEW = 40
#: The loops read this far beyond the end of a table.
_OVERSHOOT = 4
#: The scratch array of matrices.c needs so many spare rows and columns, for its whole tiles.
_SPARE_ROWS, _SPARE_COLUMNS = 5, 48


class LocalMatrix:
    """A matrix between this rank's local columns of some fields, ghosts included.

    It is stored as compressed sparse rows (CSR), and the whole matrix is the sum of those of all
    ranks. A node is a local column of any field, with all its components. Making one is collective.

    Attributes:
        source: What `assemble` was last told that the values are.
    """

    def __init__(self, fields: Sequence[Field]) -> None:
        self._fields = fields
        self._library = _library(fields)
        counts = [len(field.basis.local) for field in fields]
        node_count = sum(counts)
        self._nodes = _cell_nodes(fields)
        graph = _node_graph(self._nodes, node_count)

        # Each node has a row for each of its active components.
        components = np.repeat([field.active for field in fields], counts)
        row_lengths = np.repeat(graph @ components, components)
        self._starts = np.append(0, row_lengths.cumsum()).astype(np.int64)
        self._columns = np.empty(self._starts[-1], np.int32)
        self._values = np.empty(self._starts[-1])
        #: Where the rows of each field begin, and where the last ones end.
        self._spans = np.cumsum([0, *(len(field.basis.local) * field.active for field in fields)])
        # The struct Matrix of matrices.c, and what it points to.
        self._arrays = [
            graph.indptr.astype(np.int64),  # starts
            graph.indices.astype(np.int32),  # neighbours
            np.empty(graph.nnz, np.int32),  # offsets
            np.append(0, components.cumsum()).astype(np.int32),  # first_rows
            self._starts,
            self._columns,
            self._values,
        ]
        self._struct = np.array([node_count, *(array.ctypes.data for array in self._arrays)])
        self._library.lay_out(pointer(self._struct))
        self.source: object = None
        self._x, self._y = np.empty((2, self._spans[-1]))
        self._offsets = self._find_offsets(slice(None)) if self._nodes.shape[1] <= _FEW else None

    def assemble(self, windows: Iterable[tuple[slice, Array]], tests: Mask, source: object) -> None:
        """Sum the element matrices of a tangent at the points into the matrix.

        Args:
            windows: Ranges of the cells, each with its moduli: (trial entry, test entry, point).
                The entries are those of each field's jet, one field after the other.
            tests: Which test entries are not always zero.
            source: What the values are, for whoever wants to know if they are still there.
        """
        self.source = None
        fields = self._fields
        self._values.fill(0)
        # The struct Field of matrices.c for each, and the tables that those point to.
        structs = np.zeros((len(fields), 3), np.int64)
        first = 0
        tables = [_padded(field.tables.swapaxes(0, 1)) for field in fields]
        for struct, field, table in zip(structs, fields, tables, strict=True):
            has_value = field.derivatives == 1 or tests[first : first + field.components].any()
            struct[:2] = not has_value, table.ctypes.data
            first += field.derivatives * field.components
        size = self._nodes.shape[1]
        room = np.zeros(
            (4 * len(fields[0].points.reference) + size + _SPARE_ROWS, 3 * size + _SPARE_COLUMNS)
        )
        matrix, described, scratch = map(pointer, (self._struct, structs, room))
        for cells, moduli in windows:
            for f, field in enumerate(fields):
                if field.basis.is_spline:
                    tables[f] = _padded(field.cell_tables(cells))
                    structs[f, 1:] = tables[f].ctypes.data, field.tables.size
            nodes = self._nodes[cells]
            offsets = self._find_offsets(cells) if self._offsets is None else self._offsets[cells]
            self._library.add_cells(
                matrix,
                described,
                ctypes.c_int64(len(nodes)),
                pointer(nodes),
                pointer(offsets),
                pointer(moduli),
                ctypes.c_int64(moduli.shape[2]),
                scratch,
            )
        self.source = source

    def product(self, parts: Sequence[Array], out: Sequence[Array]) -> None:
        """Write the whole matrix's product with each field's owned coefficients. Collective."""
        spans = [slice(*pair) for pair in pairwise(self._spans)]
        for field, span, part in zip(self._fields, spans, parts, strict=True):
            self._x[span] = field.with_ghosts(part).ravel()
        self._library.product(pointer(self._struct), pointer(self._x), pointer(self._y))
        for field, span, owned in zip(self._fields, spans, out, strict=True):
            owned[...] = field.sum_to_owners(self._y[span].reshape(-1, field.active))

    def add_to(self, matrix: PETSc.Mat, indices: Indices) -> None:
        """Add the values to a matrix, given each local row's global index, or -1 to skip it."""
        starts = self._starts
        indices = indices.astype(PETSc.IntType)
        first_rows = starts[:-1].searchsorted(np.arange(0, starts[-1], _BATCH))
        cuts = np.unique([*first_rows, len(indices)])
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
        lengths = np.diff(self._starts)
        is_owned = [np.arange(len(field.basis.local)) < field.basis.owned for field in self._fields]
        owned = np.concatenate(
            [mask.repeat(field.active) for mask, field in zip(is_owned, self._fields, strict=True)]
        )
        outside = np.zeros(len(lengths)) if owned.all() else self._per_row(~owned[self._columns])
        bounds = []
        for field, (first, last) in zip(self._fields, pairwise(self._spans), strict=True):
            rows = slice(first, first + field.basis.owned * field.active)
            on_all_ranks = field.sum_to_owners(lengths[first:last].reshape(-1, field.active))
            # What other ranks add may fall into either kind of column.
            received = on_all_ranks.ravel() - lengths[rows]
            bounds.append([lengths[rows] - outside[rows] + received, outside[rows] + received])
        return np.hstack(bounds)

    def _per_row(self, marked: Mask) -> Indices:
        """How many of the stored entries are marked in each row."""
        return np.diff(np.flatnonzero(marked).searchsorted(self._starts))

    def _find_offsets(self, cells: slice) -> Indices:
        """For each pair of nodes in some cells, where one's columns begin in the other's rows."""
        nodes = self._nodes[cells]
        offsets = np.empty((*nodes.shape, nodes.shape[1]), np.int32)
        count = ctypes.c_int64(len(nodes))
        self._library.find_offsets(pointer(self._struct), count, pointer(nodes), pointer(offsets))
        return offsets


def _library(fields: Sequence[Field]) -> ctypes.CDLL:
    """The code of matrices.c, compiled for the shapes of these fields. Collective."""
    functions = [field.tables.shape[2] for field in fields]
    shapes = [
        f"{{{field.active}, {count}, {field.derivatives}, {field.components}}}"
        for field, count in zip(fields, functions, strict=True)
    ]
    macros = {
        "FIELDS": len(fields),
        "SHAPES": "{" + ", ".join(shapes) + "}",
        "POINTS": len(fields[0].points.reference),
        "NODES": sum(functions),
        "WIDTH": sum(field.active * count for field, count in zip(fields, functions, strict=True)),
        "ENTRIES": sum(field.components * field.derivatives for field in fields),
    }
    return fields[0].points.compiler.load(c_source("matrices.c", macros), level=2)


def _cell_nodes(fields: Sequence[Field]) -> Indices:
    """The nodes of each cell, numbered through one field after the other, with -1 for none."""
    nodes = []
    first = 0
    for field in fields:
        columns = _columns(field)[fields[0].points.cells]
        nodes.append(np.where(columns < 0, -1, columns + first))
        first += len(field.basis.local)
    return np.hstack(nodes).astype(np.int32)


def _node_graph(nodes: Indices, count: int) -> sparse.csr_array:
    """Which of `count` nodes share a cell: AᵀA, for the incidence matrix A of cells and nodes."""
    present = nodes >= 0
    cells, _ = np.nonzero(present)
    marks = np.ones(len(cells), dtype=bool)
    incidence = sparse.csr_array((marks, (cells, nodes[present])), (len(nodes), count))
    graph = sparse.csr_array(incidence.T) @ incidence
    graph.sort_indices()
    return graph


def _columns(field: Field) -> Indices:
    """The local columns of each cell, in the order of its tables."""
    return field.basis.cell_columns if field.basis.is_spline else field.basis.factors.columns


def _padded(table: Array) -> Array:
    """A flat copy of a table, with room for the compiled loops to read beyond its end."""
    return np.append(table, np.zeros(_OVERSHOOT))
