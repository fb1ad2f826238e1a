"""The block preconditioner's solver for the velocity, where rollers couple its components."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fenics_visco.arguments import Array, Indices
from fenics_visco.model.model import Model
from fenics_visco.model.rollers import Rollers
from fenics_visco.solvers.petsc_matrices import from_rows, own_rows
from fenics_visco.solvers.scalar import ScalarSolver


class SlidingComponents:
    """The scalar matrices of all components as one, projected onto the rollers' tangents.

    Args:
        model: The model.
        rollers: Its rollers.
        components: Pairs of some components and of their scalar matrix.
        prefix: That of the options.
    """

    def __init__(
        self,
        model: Model,
        rollers: Rollers,
        components: Sequence[tuple[Indices, PETSc.Mat]],
        prefix: str,
    ) -> None:
        basis, self._comm = model.vector_field.basis, model.comm
        self._components, self._rollers, self._prefix = components, rollers, prefix
        self._held, self._first = model.supports.held.ravel(), 3 * basis.index_map.local_range[0]
        self._shape = 3 * basis.owned, 3 * basis.index_map.size_global
        rows, columns, values = rollers.entries()
        self._normal = sparse.csr_array((values, (rows, self._first + columns)), self._shape)

    def set_up(self, contrast: float) -> None:
        """Follow the scalar matrices, whose values differ by `contrast` between regions."""
        identity = sparse.eye_array(*self._shape, k=self._first)
        unused = np.ones(3)
        whole = sparse.csr_array(self._shape)
        for group, matrix in self._components:
            axes = sparse.csr_array((np.ones(len(group)), (group, group)), (3, 3))
            whole += sparse.kron(own_rows(matrix), axes, "csr")
            unused[group] = 0
        whole += sparse.diags_array(np.resize(unused, self._shape[0])) @ identity
        sizes = np.abs(whole.diagonal(self._first) * ~self._held).reshape(-1, 3).max(axis=1)
        normal = sparse.diags_array(sizes.repeat(3)) @ self._normal
        matrix = self._petsc(whole).ptap(self._petsc(identity - self._normal))
        matrix.axpy(1, self._petsc(normal), PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        self._solver = ScalarSolver(matrix, self._held, self._prefix)
        self._solver.set_up(contrast=contrast)

    def solve(self, forces: Array, out: Array | None = None) -> Array:
        """The velocity for the tangential part of some forces. Collective."""
        out = np.empty_like(forces) if out is None else out
        out[:] = forces
        self._rollers.remove_normal_forces(out)
        out[:] = self._solver.solve(out.ravel()).reshape(-1, 3)
        self._rollers.remove_normal_forces(out)
        return out

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """What PETSc calls."""
        self.solve(x.array_r.reshape(-1, 3), y.array_w.reshape(-1, 3))

    def _petsc(self, rows: sparse.sparray) -> PETSc.Mat:
        return from_rows(rows, self._comm, block_size=3)
