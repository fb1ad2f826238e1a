"""Several fields as one PETSc vector, and the matrix that goes with it."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fenics_visco.arguments import Indices, Mask
from fenics_visco.assembly.fields import Field


class Unknowns:
    """Each rank's coefficients of the first field, then of the second, and so on.

    Args:
        fields: The fields by name.
        held: For each field, which of its coefficients are prescribed. They stay in the vector,
            with rows and columns of the identity in the matrix.
    """

    def __init__(self, fields: dict[str, Field], held: Sequence[Mask]) -> None:
        self.fields = list(fields.values())
        self.comm = self.fields[0].points.comm
        self.held = np.concatenate([mask.ravel() for mask in held])
        self.held_indices = np.flatnonzero(self.held)
        self.size = len(self.held)
        self._ends = np.cumsum([0, *(mask.size for mask in held)]).tolist()
        self.first = self.comm.exscan(self.size) or 0
        self.total = self.comm.allreduce(self.size)
        indices = self.first + np.arange(self.size, dtype=PETSc.IntType)
        self.index_sets = {
            name: PETSc.IS().createGeneral(part.ravel(), comm=self.comm)
            for name, part in zip(fields, self.split(indices), strict=True)
        }
        for index_set, field in zip(self.index_sets.values(), self.fields, strict=True):
            index_set.setBlockSize(field.components)

        # Each column's place in the matrix, with -1, which PETSc skips, for what is held.
        free = self.split(np.where(self.held, -1, indices))
        self._places = [
            np.vstack([field.basis.with_ghosts(part), np.full(field.components, -1)])
            for field, part in zip(self.fields, free, strict=True)
        ]

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """A view of each field's coefficients in a local vector."""
        spans = zip(self.fields, self._ends, self._ends[1:], strict=False)
        return [vector[start:end].reshape(-1, field.components) for field, start, end in spans]

    def cell_indices(self, field: int, cells: slice) -> Indices:
        """The matrix rows of a field in some cells, of shape (cell, function × component)."""
        columns = self.fields[field].basis.cell_columns[self.fields[field].points.cells[cells]]
        return self._places[field][columns].reshape(len(columns), -1).astype(PETSc.IntType)

    def add(self, matrix: PETSc.Mat, block: sparse.csr_array, fields: tuple[int, int]) -> None:
        """Add to a matrix a block between this rank's local columns of two fields."""
        entries = block.tocoo()
        rows, columns = (
            self._places[field].ravel()[index, None].astype(PETSc.IntType)
            for field, index in zip(fields, entries.coords, strict=True)
        )
        if entries.nnz:
            matrix.setValuesRCV(rows, columns, entries.data[:, None], addv=True)

    def create_matrix(self) -> PETSc.Mat:
        """A matrix that takes its pattern from the first assembly."""
        matrix = PETSc.Mat().createAIJ([(self.size, self.total)] * 2, comm=self.comm)
        matrix.setUp()
        # The pattern of a user's form can grow, as when a contact closes.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        return matrix

    def finish(self, matrix: PETSc.Mat) -> None:
        """Put the identity into the held rows of a matrix, and end its assembly."""
        held = (self.first + self.held_indices).astype(PETSc.IntType)[:, None]
        matrix.setValuesRCV(held, held, np.ones(held.shape), addv=True)
        matrix.assemble()
