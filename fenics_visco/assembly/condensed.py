"""Multipliers that are eliminated from each linear system, which is static condensation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Self

import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array
from fenics_visco.assembly.sparse_tangent import Derivatives, Entries
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.ranks import total


class Condensation(ABC):
    """A term's linearised equations for its multipliers. All ranks have the same.

    After a change δx of the unknowns, each equation has the force l = -k (m + G δx), and the term
    acts on the body with Fᵀ l.

    Attributes:
        stiffness: k, which may be many orders above that of the body.
        moderate: A stiffness of each equation that any preconditioner can cope with.
        misfits: m.
        gradients: G, by block, with the columns numbered as for `Derivatives`.
        forces: F, likewise.
        geometric: The derivatives of the term's residual with the multipliers held fixed.
    """

    stiffness: Array
    moderate: Array
    misfits: Array
    gradients: Mapping[str, sparse.csr_array]
    forces: Mapping[str, sparse.csr_array]
    geometric: Derivatives

    @abstractmethod
    def multipliers(self, forces: Array) -> Array:
        """All multipliers of the term, for the forces l of its equations."""


class CondensedTangent:
    """The matrix Fᵀ k G of some condensations, which is kept as its factors. It is collective.

    Args:
        unknowns: The layout.
        parts: The condensations.
        scaled: Takes entries of the tangent to the solver's units.
        field: The block whose units the equations have.

    Attributes:
        stiffness: k.
        moderate: What a preconditioner is to see of that.
        misfits: m.
        gradients: G, with the columns of the whole vector.
        forces: F, likewise.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        parts: Sequence[Condensation],
        scaled: Callable[[Entries], Entries],
        field: str,
    ) -> None:
        self._unknowns, self._parts, self._scaled = unknowns, parts, scaled
        self._field = field
        self.stiffness = np.concatenate([part.stiffness for part in parts])
        self.moderate = np.concatenate([part.moderate for part in parts])
        self.misfits = np.concatenate([part.misfits for part in parts])
        self._starts = np.cumsum([0, *(len(part.misfits) for part in parts)])
        self.gradients = self._whole([part.gradients for part in parts], of_unknowns=True)
        self.forces = self._whole([part.forces for part in parts], of_unknowns=False)
        self._gradients = self.owned_columns(self.gradients)
        self._forces = self.owned_columns(self.forces).T

    def owned_columns(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """This rank's columns of a matrix that has those of the whole vector."""
        unknowns = self._unknowns
        if unknowns.comm.size == 1:
            return matrix
        return matrix[:, unknowns.first : unknowns.first + unknowns.size]

    def measured(self, change: Array) -> Array:
        """G δx."""
        return total(self._unknowns.comm, self._gradients @ change)

    def spread(self, forces: Array) -> Array:
        """Fᵀ l."""
        return self._forces @ forces

    def product(self, direction: Array) -> Array:
        """Fᵀ k G times a vector."""
        return self.spread(self.stiffness * self.measured(direction))

    def forces_after(self, change: Array, shift: Array | float) -> list[Array]:
        """For each condensation, the forces l after a change of the unknowns and of the misfits."""
        forces = -self.stiffness * (self.misfits + shift + self.measured(change))
        return np.split(forces, self._starts[1:-1])

    def softened(self) -> Self:
        """The matrix with the `moderate` stiffness."""
        softened = copy(self)
        softened._soften()
        return softened

    def entries(self) -> list[Entries]:
        """This rank's share of the matrix, multiplied out."""
        comm, entries = self._unknowns.comm, []
        for part, stiffness in zip(
            self._parts, np.split(self.stiffness, self._starts[1:-1]), strict=True
        ):
            is_own = np.arange(len(stiffness)) * comm.size // len(stiffness) == comm.rank
            diagonal = sparse.diags_array(stiffness * is_own, format="csr")
            for row_block, forces in part.forces.items():
                for column_block, gradients in part.gradients.items():
                    matrix = (forces.T @ (diagonal @ gradients)).tocoo()
                    block = Entries(row_block, column_block, matrix.row, matrix.col, matrix.data)
                    entries.append(self._scaled(block))
        return entries

    def _soften(self) -> None:
        """Take the `moderate` stiffness for k."""
        self.stiffness = self.moderate

    def _whole(
        self, matrices: Sequence[Mapping[str, sparse.csr_array]], *, of_unknowns: bool
    ) -> sparse.csr_array:
        """The rows of all parts as one matrix, in the solver's units."""
        rows, columns, values = [], [], []
        for start, of_blocks in zip(self._starts, matrices, strict=False):
            for block, matrix in of_blocks.items():
                equations = start + np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
                if of_unknowns:
                    entries = Entries(self._field, block, equations, matrix.indices, matrix.data)
                else:
                    entries = Entries(block, self._field, matrix.indices, equations, matrix.data)
                places = self._unknowns.global_indices(block, matrix.indices)
                active = places >= 0
                rows.append(equations[active])
                columns.append(places[active])
                values.append(self._scaled(entries).values[active])
        indices = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array(
            (np.concatenate(values), indices), (self._starts[-1], self._unknowns.total)
        )
