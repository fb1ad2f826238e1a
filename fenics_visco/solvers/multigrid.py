"""Multigrid in the degree (p-multigrid), for the displacement and the pressure together."""

import numpy as np
from petsc4py import PETSc

from fenics_visco.assembly.petsc_library import detached
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.model import Model
from fenics_visco.solvers.coarse import CoarseSolver
from fenics_visco.solvers.gauss_seidel import GaussSeidel
from fenics_visco.solvers.krylov import Krylov
from fenics_visco.solvers.prolongation import Prolongation, near_null_space, prolongation


class Multigrid(Krylov):
    """FGMRES with a two-level cycle of p-multigrid, after Rønquist and Patera (1987).

    The coarse level has the displacement in the pressure's basis, of lower degree. A cycle is
    Gauss-Seidel on the displacement, a coarse solve, and Gauss-Seidel again.

    For the tangent [[A, G], [D, -C]], the coarse matrix is its Galerkin projection, less
    D diag(A)⁻¹ G over the fine functions that the coarse level lacks. That term stands for their
    compliance, and makes the coarse pair of equal degrees stable. Since the whole pressure is
    solved for there, the iterations depend little on the body's shape or on contrasts of stiffness.

    Attributes:
        coarse: The solver of the coarse level.
    """

    cost = 30.0
    patience = 70

    def __init__(self, model: Model, prefix: str | None) -> None:
        super().__init__(model, prefix)
        if model.switching and model.space.dimension == 2:
            self.patience = 25  # as factors cost little there
        self._transfer: Prolongation | None = None
        # A global unknown would join all aggregates, and in 2D factors are cheap.
        has_globals = any(term.unknowns for term in model.terms)
        aggregates = model.space.dimension == 3 and not has_globals
        modes = near_null_space(model) if aggregates else None
        self.coarse = CoarseSolver(modes, f"{self._prefix}coarse_")
        self._smoother = GaussSeidel(model.vector_field)
        #: The large objects of the last set-up, which the next one destroys.
        self._to_destroy: list[PETSc.Object] = []

    def _set_up(self, tangent: Tangent) -> None:
        """Build the smoother, and the coarse matrix Pᵀ K P - D diag(A)⁻¹ G with its solver."""
        while self._to_destroy:  # first, to make room
            self._to_destroy.pop().destroy()
        PETSc.garbage_cleanup(self._comm)  # under MPI, nothing else frees the small things
        if self._transfer is None:
            self._transfer = prolongation(self._model, tangent.reduction)
            self._P = self._transfer.whole
            self._coarse_x, self._residual = self._P.createVecs()
            self._coarse_b, self._change = self._P.createVecs()
        P, others, held, fine_only = self._transfer
        K = tangent.new_matrix()
        self._rest = rest = self._smoother.set_up(K)
        self._KP = detached(K.matMult(P))
        compliance = K.getDiagonal()
        K.destroy()

        G = detached(rest.matMult(others))
        D = detached(others.transposeMatMult(rest))
        compliance.array_w[:] = fine_only / np.where(fine_only, np.abs(compliance.array_r), 1)
        D.diagonalScale(R=compliance)
        self._coarse_b.array_w[:] = held
        coarse = detached(P.transposeMatMult(self._KP))
        stabilisation = D.matMult(G)
        held_identity = _diagonal_matrix(self._coarse_b)
        coarse.axpy(-1, stabilisation, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        coarse.axpy(1, held_identity, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        for temporary in (D, G, stabilisation, held_identity):
            temporary.destroy()
        # Without other terms the tangent is symmetric, or close enough for a preconditioner.
        self.coarse.set_up(coarse, symmetric=not tangent.sparse)
        self._to_destroy = [rest, self._KP, coarse, self.coarse.ksp]

    def _apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """One V-cycle from x = 0: a forward sweep, the coarse correction, a backward sweep."""
        residual = self._residual
        size = self._smoother.size
        b.copy(residual)
        x.set(0)
        x.array_w[:size] = self._smoother.forward(residual.array_w).ravel()
        self._rest.mult(x, self._change)
        residual.axpy(-1, self._change)

        self._P.multTranspose(residual, self._coarse_b)
        self.coarse.ksp.solve(self._coarse_b, self._coarse_x)
        self._P.multAdd(self._coarse_x, x, x)
        self._KP.mult(self._coarse_x, self._change)
        residual.axpy(-1, self._change)

        x.array_w[:size] += self._smoother.backward(residual.array_r).ravel()


def _diagonal_matrix(entries: PETSc.Vec) -> PETSc.Mat:
    sizes = entries.getSizes()
    matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=(1, 0), comm=entries.comm)
    matrix.setDiagonal(entries)
    return matrix
