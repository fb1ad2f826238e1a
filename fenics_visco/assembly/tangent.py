"""A tangent as the sum of a part at the quadrature points and a sparse part."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt
from petsc4py import PETSc
from scipy import sparse

from fenics_visco.arguments import Array, Indices
from fenics_visco.assembly.point_tangent import PointTangent
from fenics_visco.assembly.unknowns import Unknowns

#: For pairs of blocks, the derivative of the first one's equations by the second one's unknowns.
#: All ranks give the same pairs. A dense array has this rank's own coefficients of a field, and
#: the whole of a global block. A sparse matrix has the global numbers of `Basis.entry_numbers`; any
#: rank may give any of its entries, and what the ranks give is summed.
Derivatives: TypeAlias = Mapping[tuple[str, str], npt.ArrayLike | sparse.sparray]


class Entries(NamedTuple):
    """What this rank adds to the tangent between two blocks, numbered within each block."""

    row_block: str
    column_block: str
    rows: Indices
    columns: Indices
    values: Array


def entries_of(slopes: Derivatives, unknowns: Unknowns) -> list[Entries]:
    """Dense and sparse slopes in one form."""
    found = []
    for (row, column), slope in slopes.items():
        if sparse.issparse(slope):
            matrix = sparse.coo_array(slope)
            found.append(Entries(row, column, matrix.row, matrix.col, matrix.data))
            continue
        rows, columns = unknowns.own_numbers(row), unknowns.own_numbers(column)
        dense = np.asarray(slope, dtype=float).reshape(len(rows), len(columns))
        if unknowns.comm.rank > 0 and {row, column} <= unknowns.global_sizes.keys():
            dense = dense[:0]  # all ranks have it, and it must count once
        i, j = np.nonzero(dense)
        found.append(Entries(row, column, rows[i], columns[j], dense[i, j]))
    return found


class SparseTangent:
    """A tangent whose entries are stored. They may couple unknowns of any ranks."""

    def __init__(self, unknowns: Unknowns, entries: Iterable[Entries]) -> None:
        self._unknowns, self.entries = unknowns, list(entries)

    def between(self, row_block: str, column_block: str) -> Entries:
        """All that this rank adds between two blocks."""
        own = [part[2:] for part in self.entries if part[:2] == (row_block, column_block)]
        nothing = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        rows, columns, values = map(np.concatenate, zip(nothing, *own, strict=True))
        return Entries(row_block, column_block, rows, columns, values)

    def own_diagonal(self, block: str) -> Array:
        """What this rank adds to the diagonal in its own rows of a block."""
        (_, _, rows, columns, values), own = (
            self.between(block, block),
            self._unknowns.own_numbers(block),
        )
        places = rows - (own[0] if len(own) else 0)
        kept = (rows == columns) & (places >= 0) & (places < len(own))
        return np.bincount(places[kept], values[kept], len(own))

    def product(self, direction: Array) -> Array:
        """The product, held entries included, valid until the next call. Collective."""
        matrix, x, y = self._matrix
        x.array_w[:] = direction
        matrix.mult(x, y)
        return y.array_r

    def add_to(self, matrix: PETSc.Mat) -> None:
        """Add the rows and columns that are not held to a matrix. Collective."""
        rows, columns, values = self._in_whole_vector()
        free = ~(self._unknowns.is_held(rows) | self._unknowns.is_held(columns))
        if free.any():
            matrix.setValuesRCV(rows[free, None], columns[free, None], values[free, None], True)

    def _in_whole_vector(self) -> tuple[Indices, Indices, Array]:
        places, parts = self._unknowns.global_indices, self.entries
        return (
            np.concatenate([places(part.row_block, part.rows) for part in parts]),
            np.concatenate([places(part.column_block, part.columns) for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    def new_matrix(self, *, plus_identity: bool = False) -> PETSc.Mat:
        """The whole tangent as a matrix, held entries included. Collective."""
        unknowns, (rows, columns, values) = self._unknowns, self._in_whole_vector()
        if plus_identity:
            own = (unknowns.first + np.arange(unknowns.size)).astype(PETSc.IntType)
            rows, columns = np.append(rows, own), np.append(columns, own)
            values = np.append(values, np.ones(len(own)))
        PETSc.garbage_cleanup(unknowns.comm)  # under MPI, nothing else frees the earlier ones
        matrix = PETSc.Mat().create(unknowns.comm)
        matrix.setSizes([(unknowns.size, unknowns.total)] * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows, columns)
        matrix.setValuesCOO(values)
        return matrix

    @cached_property
    def _matrix(self) -> tuple[PETSc.Mat, PETSc.Vec, PETSc.Vec]:
        matrix = self.new_matrix()
        return matrix, *matrix.createVecs()


class Reduction(NamedTuple):
    """Makes (I + contraction) K (I + expansion) + added of a tangent K. All of it is collective.

    That is the tangent for the free unknowns, where some coefficients follow from others.

    Attributes:
        expansion: Adds to a direction the motion of the coefficients that follow it.
        contraction: Likewise from the forces on all coefficients to the equations.
        added: The derivative of that contraction, and a diagonal for what is eliminated.
        with_rigid_bodies_held: The reduction that also eliminates the unknowns of rigid bodies, if
            there are any.
    """

    expansion: SparseTangent
    contraction: SparseTangent
    added: SparseTangent
    with_rigid_bodies_held: "Reduction | None" = None

    def reduced(self, whole: PETSc.Mat) -> PETSc.Mat:
        """The result for an assembled K, which is destroyed."""
        left = self.contraction.new_matrix(plus_identity=True)
        right = self.expansion.new_matrix(plus_identity=True)
        half, added = whole.matMult(right), self.added.new_matrix()
        product = left.matMult(half)
        result = product.copy()  # which does not keep the factors alive
        for used in (product, half, whole, left, right):
            used.destroy()
        result.axpy(1, added, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        added.destroy()
        return result


class Tangent(NamedTuple):
    """What a solver gets. It is valid until the next residual, and all of it is collective.

    Attributes:
        points: The part that is stated at the quadrature points.
        sparse: The rest, if there is any.
        pressure_scales: For each region, the pressure that a unit of the second field stands for.
        reduction: What rollers and rigid bodies make of all that.
    """

    points: PointTangent
    sparse: SparseTangent | None = None
    pressure_scales: Array = np.ones(1)
    reduction: Reduction | None = None

    def with_rigid_bodies_held(self) -> "Tangent":
        """The tangent with the identity in the rows and columns of rigid bodies' unknowns."""
        held = self.reduction and self.reduction.with_rigid_bodies_held
        return self._replace(reduction=held) if held else self

    def product(self, direction: Array, out: Array) -> None:
        """The derivative of the residual in a direction, held entries included and not reduced."""
        if self.points.unknowns.global_sizes:  # the points leave those entries as they are
            out[:] = 0
        self.points.product(direction, out)
        if self.sparse is not None:
            out += self.sparse.product(direction)

    def apply(self, x: Array, out: Array) -> None:
        """The product of a vector and the matrix that `assemble` gives."""
        held, direction = self.points.unknowns.held_indices, x.copy()
        if reduction := self.reduction:
            direction += reduction.expansion.product(x)
        direction[held] = 0
        self.product(direction, out)
        if reduction:
            out += reduction.contraction.product(out)
            out += reduction.added.product(x)
        out[held] = x[held]

    def new_matrix(self) -> PETSc.Mat:
        """The matrix that `assemble` gives, made with just the room that it needs."""
        unknowns = self.points.unknowns
        sizes, lengths = (unknowns.size, unknowns.total), np.ones((2, unknowns.size))
        bounds = unknowns.local_matrix.row_lengths()
        lengths[:, : bounds.shape[1]] = np.maximum(bounds, [[1], [0]])
        limits = [[unknowns.size], [unknowns.total - unknowns.size]]
        room = tuple(np.minimum(lengths, limits).astype(PETSc.IntType))
        matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=room, comm=unknowns.comm)
        # That has set this only on ranks with rows, and assembly hangs unless all agree on it.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        self.points.add_to(matrix)
        unknowns.finish(matrix)
        if self.sparse is not None:
            self.sparse.add_to(others := unknowns.create_matrix())
            others.assemble()
            matrix.axpy(1, others, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        return self.reduction.reduced(matrix) if self.reduction else matrix

    def assemble(self, matrix: PETSc.Mat) -> None:
        """Write it into a matrix, with the identity in the held rows and columns."""
        if matrix.assembled:
            matrix.zeroEntries()
        if self.reduction:
            reduced = self.new_matrix()
            matrix.setValuesCSR(*reduced.getValuesCSR(), addv=True)
            matrix.assemble()
            reduced.destroy()
            return
        self.points.add_to(matrix)
        if self.sparse is not None:
            self.sparse.add_to(matrix)
        self.points.unknowns.finish(matrix)
