"""The solver for the coarse level of p-multigrid."""

import math

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.ranks import total
from fenics_visco.solvers.krylov import factorised
from fenics_visco.solvers.options import OptionValues, defaults

#: Below this many unknowns, a solve with MUMPS' factors is as fast as a cycle of GAMG.
_FEW = 4_000
#: The displacement and the pressure are aggregated together. Jacobi cannot smooth their saddle
#: point, so the aggregates stay plain and the smoother is incomplete LU. Undamped, that amplifies a
#: few modes. An aggregate of one node has zero pivots.
_GAMG: OptionValues = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 5000,
    "pc_gamg_agg_nsmooths": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_richardson_scale": 0.8,
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "asm",
    "mg_levels_sub_pc_factor_shift_type": "nonzero",
    "mg_coarse_pc_type": "lu",
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
    "mg_coarse_mat_mumps_icntl_24": 1,
}
#: A cycle is enough if FGMRES reduces a residual by this factor with it,
_TRIAL_REDUCTION = 1e-6
#: within this many iterations.
_TRIAL = 20
#: As factors become costly, the trial may take one more iteration for each so many unknowns.
_UNKNOWNS_PER_ITERATION = 3_000
#: An eigenvalue of a Gram matrix below this share of the largest belongs to dependent rows.
_DEPENDENT = 1e-12


class CoarseSolver:
    """One cycle of algebraic multigrid where a short trial shows that to be enough, or else MUMPS.

    The multigrid is PETSc's GAMG, with plain aggregation.

    Args:
        modes: Rows that span the near null space, or None to leave GAMG untried.
        prefix: The prefix of the options with which a user can choose otherwise.

    Attributes:
        ksp: The solver for the last matrix.
    """

    ksp: PETSc.KSP

    def __init__(self, modes: Array | None, prefix: str) -> None:
        self._modes = modes
        self._prefix = prefix

    def set_up(self, matrix: PETSc.Mat, *, symmetric: bool) -> None:
        """Make a new `ksp`. Once GAMG has failed its trial, it is not tried again. Collective."""
        user_has_chosen = PETSc.Options(self._prefix).hasName("pc_type")
        size = matrix.size[0]
        worth_trying = size >= _FEW and not user_has_chosen and math.isfinite(matrix.norm())
        if worth_trying and self._modes is not None:
            self.ksp = self._multigrid(matrix, self._modes)
            if _converges(self.ksp, _TRIAL + size // _UNKNOWNS_PER_ITERATION):
                return
            self.ksp.destroy()
            self._modes = None
        self.ksp = factorised(matrix, self._prefix, "cholesky" if symmetric else "lu")

    def _multigrid(self, matrix: PETSc.Mat, modes: Array) -> PETSc.KSP:
        """A KSP that does one cycle of GAMG, whose near null space the rows of `modes` span."""
        matrix.setBlockSize(4)  # a node's displacement and its pressure
        modes = _orthonormal(modes, matrix.comm.tompi4py())
        vectors = [PETSc.Vec().createWithArray(row, comm=matrix.comm) for row in modes]
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm))
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(matrix)
        with defaults(self._prefix, _GAMG):
            ksp.setFromOptions()
            # A solve sets up all inner parts, which read their options only then.
            ksp.solve(*matrix.createVecs())
        return ksp


def _orthonormal(rows: Array, comm: MPI.Comm) -> Array:
    """Orthonormal rows with the same span, from the eigenvectors of the Gram matrix. Collective.

    Supports can make the given rows dependent, and then there are fewer.
    """
    squares, axes = np.linalg.eigh(total(comm, rows @ rows.T))
    kept = squares > _DEPENDENT * squares[-1]
    return (axes[:, kept] / np.sqrt(squares[kept])).T @ rows


def _converges(ksp: PETSc.KSP, iterations: int) -> bool:
    """Whether FGMRES with a KSP's preconditioner solves for a random load in so many iterations."""
    matrix = ksp.getOperators()[0]
    trial = PETSc.KSP().create(ksp.comm)
    trial.setPC(ksp.getPC())
    trial.setType("fgmres")
    trial.setGMRESRestart(iterations)
    trial.setTolerances(rtol=_TRIAL_REDUCTION, atol=0, max_it=iterations)
    x, b = matrix.createVecs()
    b.array_w[:] = np.random.default_rng(ksp.comm.rank).standard_normal(b.local_size)
    trial.solve(b, x)
    enough = trial.getConvergedReason() > 0
    for temporary in (trial, x, b):
        temporary.destroy()
    return bool(enough)
