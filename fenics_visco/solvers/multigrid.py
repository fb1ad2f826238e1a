"""Multigrid in the degree, for the displacement and the pressure together."""

import numpy as np
from petsc4py import PETSc

from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.model import Model
from fenics_visco.solvers.krylov import Krylov, factorised
from fenics_visco.solvers.linear import field_split
from fenics_visco.solvers.prolongation import prolongation

_SOR = PETSc.Mat.SORType


class Multigrid(Krylov):
    """A cycle is Gauss-Seidel on the displacement, a direct coarse solve, and Gauss-Seidel again.

    For the tangent [[A, G], [D, -C]], the coarse matrix is its Galerkin projection, less
    D diag(A)⁻¹ G over the fine functions that the coarse level lacks. That term stands for their
    compliance, and makes the coarse pair of equal degrees stable. Since the whole pressure is
    solved for there, the iterations depend little on the body's shape or on contrasts of stiffness.
    """

    cost, patience = 30.0, 70

    def __init__(self, model: Model, prefix: str | None) -> None:
        super().__init__(model, prefix)
        self._vectors = field_split(model.unknowns)["velocity"]
        self._transfer = prolongation(model)
        self._xc, self._g = self._transfer.whole.createVecs()
        self._bc = self._xc.duplicate()
        self._owned: list[PETSc.Object] = []

    def _set_up(self, tangent: Tangent) -> None:
        """Build the smoother, and factorise the coarse level."""
        for old in self._owned:  # first, to make room
            old.destroy()
        whole, (P, others, held, fine_only) = tangent.new_matrix(), self._transfer
        self._A = whole.createSubMatrix(self._vectors, self._vectors)
        self._G, D, restricted = (
            whole.matMult(others),
            *(x.transposeMatMult(whole) for x in (others, P)),
        )
        compliance = whole.getDiagonal()
        whole.destroy()

        coarse = restricted.matMult(P)
        compliance.array_w[:] = fine_only / np.where(fine_only, np.abs(compliance.array_r), 1)
        D.diagonalScale(R=compliance)
        self._bc.array_w[:] = held
        parts = D.matMult(self._G), _diagonal(self._bc)
        for factor, part in zip((-1, 1), parts, strict=True):
            coarse.axpy(factor, part, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        rows = coarse.getOwnershipIS()[0]
        self._R = restricted.createSubMatrix(rows, self._vectors)
        for used in (D, restricted, *parts):
            used.destroy()

        self._coarse = factorised(
            coarse, f"{self._prefix}coarse_", "lu" if tangent.sparse else "cholesky"
        )
        self._u, self._f = self._A.createVecs()
        self._owned = [self._coarse, coarse, self._A, self._G, self._R]

    def _apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        P, u, f, size = self._transfer.whole, self._u, self._f, self._u.getLocalSize()
        f.array_w[:] = b.array_r[:size]
        self._A.SOR(f, u, 1.0, _SOR.LOCAL_FORWARD_SWEEP | _SOR.ZERO_INITIAL_GUESS)
        self._R.mult(u, self._xc)
        P.multTranspose(b, self._bc)
        self._bc.axpy(-1, self._xc)
        self._coarse.solve(self._bc, self._xc)
        P.mult(self._xc, x)
        self._G.mult(self._xc, self._g)
        f.array_w[:] -= self._g.array_r[:size]
        u.array_w[:] += x.array_r[:size]
        self._A.SOR(f, u, 1.0, _SOR.LOCAL_BACKWARD_SWEEP)
        x.array_w[:size] = u.array_r


def _diagonal(entries: PETSc.Vec) -> PETSc.Mat:
    matrix = PETSc.Mat().createAIJ((entries.getSizes(),) * 2, nnz=(1, 0), comm=entries.comm)
    matrix.setDiagonal(entries)
    return matrix
