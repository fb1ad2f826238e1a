"""A tangent as the sum of a part at the quadrature points and a sparse part."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.assembly.condensed import CondensedTangent
from fenics_visco.assembly.point_tangent import PointTangent
from fenics_visco.assembly.reduction import Reduction
from fenics_visco.assembly.sparse_tangent import SparseTangent


class Tangent(NamedTuple):
    """The matrix Tᵀ K T that a solver gets, valid until the next residual. Methods are collective.

    Attributes:
        points: The part of K that is stated at the quadrature points.
        sparse: The rest of K, if there is any.
        pressure_scales: For each region, the pressure that a unit of the second field stands for.
        reduction: T, or None if that only masks the prescribed unknowns.
        condensed: What the elimination of multipliers adds to K, if anything.
    """

    points: PointTangent
    sparse: SparseTangent | None = None
    pressure_scales: Array = np.ones(1)
    reduction: Reduction | None = None
    condensed: CondensedTangent | None = None

    def softened(self) -> "Tangent":
        """The tangent in which condensed constraints have only a moderate stiffness."""
        return self._replace(condensed=self.condensed.softened()) if self.condensed else self

    def multiplied_out(self) -> "Tangent":
        """The same tangent, with the entries of its condensed part in the sparse one."""
        if not self.condensed:
            return self
        entries = [*(self.sparse.entries if self.sparse else ()), *self.condensed.entries()]
        return self._replace(sparse=SparseTangent(self.points.unknowns, entries), condensed=None)

    def expand(self, z: Array) -> Array:
        """T z: the change of all unknowns for one of the free ones."""
        return self.reduction.expand(z) if self.reduction else z * ~self.points.unknowns.held

    def contract(self, forces: Array) -> Array:
        """Tᵀ f: the forces on the free unknowns."""
        held = self.points.unknowns.held
        return self.reduction.contract(forces) if self.reduction else forces * ~held

    def product(self, direction: Array, out: Array) -> None:
        """Write K times a direction, with all rows and columns."""
        if self.points.unknowns.global_sizes:  # the points leave those entries as they are
            out[:] = 0
        self.points.product(direction, out)
        if self.sparse is not None:
            out += self.sparse.product(direction)
        if self.condensed:
            out += self.condensed.product(direction)

    def apply(self, z: Array, out: Array) -> None:
        """Write the product of a vector and the matrix that `assemble` gives."""
        if self.reduction:
            self.reduction.apply(self.product, z, out)
            return
        prescribed = self.points.unknowns.prescribed
        direction = z.copy()
        direction[prescribed] = 0
        self.product(direction, out)
        out[prescribed] = z[prescribed]

    def new_matrix(self) -> PETSc.Mat:
        """The matrix that `assemble` gives, made with just the room that it needs."""
        if self.condensed:
            return self.multiplied_out().new_matrix()
        unknowns = self.points.unknowns
        matrix = self._preallocated()
        self.points.add_to(matrix)
        unknowns.finish(matrix)
        if self.sparse is not None:
            sparse_part = unknowns.create_matrix()
            self.sparse.add_to(sparse_part)
            sparse_part.assemble()
            matrix.axpy(1, sparse_part, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        if not self.reduction:
            return matrix
        reduced = self.reduction.reduced(matrix)
        matrix.destroy()
        return reduced

    def assemble(self, matrix: PETSc.Mat) -> None:
        """Write Tᵀ K T into a matrix, with the identity in the held rows and columns."""
        if self.condensed:
            return self.multiplied_out().assemble(matrix)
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

    def _preallocated(self) -> PETSc.Mat:
        """An empty matrix with room for the part at the points, and for the whole diagonal."""
        unknowns = self.points.unknowns
        bounds = unknowns.local_matrix.row_lengths()
        # The entries of each row in this rank's columns, and in all others.
        lengths = np.ones((2, unknowns.size))
        lengths[:, : bounds.shape[1]] = np.maximum(bounds, [[1], [0]])
        limits = [[unknowns.size], [unknowns.total - unknowns.size]]
        room = tuple(np.minimum(lengths, limits).astype(PETSc.IntType))
        sizes = unknowns.size, unknowns.total
        matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=room, comm=unknowns.comm)
        # Preallocation sets this only on ranks with rows, and assembly hangs unless all agree.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        return matrix
