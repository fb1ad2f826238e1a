"""Named blocks of unknowns as one PETSc vector, and the matrix that goes with it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from types import MappingProxyType

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.local_matrix import LocalMatrix
from fenics_visco.ranks import from_all, joined, total


class Unknowns:
    """Blocks that are fields, followed by global blocks: a few numbers that all ranks share.

    Each rank's part of the vector has its own coefficients of the first field, then of the second,
    and so on. The global blocks end the part of the first rank. Making one is collective.

    Args:
        fields: The fields by name.
        held: For each field, which of its coefficients are prescribed. They stay in the vector,
            with rows and columns of the identity in the matrix.
        global_sizes: The size of each global block, by name.
        tied: The entries of the first field that are held, but follow other unknowns. An assembled
            matrix keeps their rows and columns, for a `Reduction` to pass on.

    Attributes:
        spans: Each block's range in this rank's part of the vector.
        first_global: Where each global block begins among the global unknowns.
        held: Which entries of that part are prescribed.
        held_indices: The places of those that are not tied.
        size: Its length.
        first: The place of its first entry in the whole vector.
        total: The length of the whole vector.
    """

    def __init__(
        self,
        fields: Mapping[str, Field],
        held: Sequence[Mask],
        global_sizes: Mapping[str, int] = MappingProxyType({}),
        tied: Indices | None = None,
    ) -> None:
        self.fields, self.global_sizes = list(fields.values()), global_sizes
        self.comm = comm = self.fields[0].points.comm
        starts = accumulate(global_sizes.values(), initial=0)
        self.first_global = dict(zip(global_sizes, starts, strict=False))
        own = [size * (comm.rank == 0) for size in global_sizes.values()]
        sizes = [*(mask.size for mask in held), *own]
        ends = np.cumsum([0, *sizes]).tolist()
        names = [*fields, *global_sizes]
        self.spans = {name: slice(*pair) for name, pair in zip(names, pairwise(ends), strict=True)}
        self._field_spans = [(name, self.spans[name], f.components) for name, f in fields.items()]
        self.held = np.concatenate([*(mask.ravel() for mask in held), np.zeros(sum(own), bool)])
        dropped = self.held.copy()
        if tied is not None:
            dropped[tied] = False
        self.held_indices = np.flatnonzero(dropped)

        # The size of each block on each rank, and where it begins in the whole vector.
        self._sizes = np.array(from_all(comm, sizes))
        self._starts = (self._sizes.cumsum() - self._sizes.ravel()).reshape(self._sizes.shape)
        self.size, self.total = ends[-1], int(self._sizes.sum())
        self.first = int(self._starts[comm.rank, 0])
        # Each column's place in the matrix, with -1, which PETSc skips, for what is held.
        free = self.split(np.where(dropped, -1, self.first + np.arange(self.size)))
        self._places = [
            np.vstack([field.basis.with_ghosts(part), np.full(field.components, -1)])
            for field, part in zip(self.fields, free, strict=True)
        ]

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """A view of each field's coefficients in this rank's part of a vector."""
        return [vector[span].reshape(-1, components) for _, span, components in self._field_spans]

    def blocks(self, vector: Array) -> dict[str, Array]:
        """Each block of a vector by name, with the global ones on all ranks. Collective."""
        blocks = self.parts(vector)
        for name in self.global_sizes:
            blocks[name] = total(self.comm, blocks[name])
        return blocks

    def select(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """The blocks of the unknowns, out of the values of a state."""
        return {name: values[name] for name in self.spans}

    def join(self, blocks: Mapping[str, Array]) -> Array:
        """This rank's part of the vector that has these blocks."""
        names = self.spans if self.comm.rank == 0 else (name for name, _, _ in self._field_spans)
        return np.concatenate([blocks[name].ravel() for name in names])

    def parts(self, vector: Array) -> dict[str, Array]:
        """A view of each block by name. On ranks that do not own a global block, it is zeros."""
        parts = {name: vector[span].reshape(-1, n) for name, span, n in self._field_spans}
        for name, size in self.global_sizes.items():
            parts[name] = (
                vector[self.spans[name]] if self.comm.rank == 0 else np.zeros(size, vector.dtype)
            )
        return parts

    def own_numbers(self, name: str) -> Indices:
        """The numbers within a block of the entries that this rank has values for."""
        if name in self.global_sizes:
            return np.arange(self.global_sizes[name])
        span = self.spans[name]
        return self.first_number(name) + np.arange(span.stop - span.start)

    def first_number(self, name: str) -> int:
        """The number within a field's block of this rank's first entry."""
        return int(self._sizes[: self.comm.rank, list(self.spans).index(name)].sum())

    def global_indices(self, name: str, numbers: Indices) -> Indices:
        """The places in the whole vector of some entries of a block, on whichever rank."""
        block = list(self.spans).index(name)
        sizes = self._sizes[:, block]
        shifts = self._starts[:, block] - (sizes.cumsum() - sizes)
        ranks = sizes.cumsum().searchsorted(numbers, side="right")
        return (numbers + shifts[ranks]).astype(PETSc.IntType)

    def is_held(self, places: Indices) -> Mask:
        """Whether these places of the whole vector are prescribed. Collective at first."""
        return np.isin(places, self._held_places)

    def cell_indices(self, field: int, cells: slice) -> Indices:
        """The matrix rows of a field in some cells, of shape (cell, function × component)."""
        columns = self.fields[field].basis.cell_columns[self.fields[field].points.cells[cells]]
        return self._places[field][columns].reshape(len(columns), -1).astype(PETSc.IntType)

    @cached_property
    def local_matrix(self) -> LocalMatrix:
        """The matrix of this rank's cells, which all tangents share. Collective at first."""
        return LocalMatrix(self.fields)

    def local_indices(self) -> Indices:
        """The global index of each row of that matrix, or -1 where it is held."""
        return np.concatenate([places[:-1].ravel() for places in self._places])

    def create_matrix(self) -> PETSc.Mat:
        """A matrix that takes its pattern from the first assembly."""
        matrix = PETSc.Mat().createAIJ([(self.size, self.total)] * 2, comm=self.comm)
        matrix.setUp()
        # The pattern of a term can grow, as when a contact closes.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        return matrix

    def finish(self, matrix: PETSc.Mat) -> None:
        """Put the identity into the held rows of a matrix, and end its assembly."""
        held = (self.first + self.held_indices).astype(PETSc.IntType)[:, None]
        matrix.setValuesRCV(held, held, np.ones(held.shape), addv=True)
        matrix.assemble()

    @cached_property
    def _held_places(self) -> Indices:
        return joined(self.comm, self.first + self.held_indices)
