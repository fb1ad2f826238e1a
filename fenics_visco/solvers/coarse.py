"""The solver for the coarse level of multigrid in the degree."""

import math

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.solvers.krylov import factorised
from fenics_visco.solvers.options import OptionValues, defaults

#: Below this many unknowns, a solve with MUMPS' factors is as fast as a cycle of GAMG.
_FEW = 4_000
#: The displacement and the pressure are aggregated together. Incomplete LU smooths a saddle point,
#: which Jacobi and Chebyshev do not. An aggregate of one node makes a pivot zero.
_GAMG: OptionValues = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 5000,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "asm",
    "mg_levels_sub_pc_factor_shift_type": "nonzero",
    "mg_coarse_pc_type": "lu",
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
    "mg_coarse_mat_mumps_icntl_24": 1,
}


class CoarseSolver:
    """One cycle of GAMG where a short trial shows that to be enough, and otherwise MUMPS.

    Args:
        modes: Rows that span the near null space, or None to leave GAMG untried.
        prefix: The prefix of the options with which a user can choose otherwise.

    Attributes:
        ksp: The solver for the last matrix.
    """

    ksp: PETSc.KSP

    def __init__(self, modes: Array | None, prefix: str) -> None:
        self._modes, self._prefix = modes, prefix

    def set_up(self, matrix: PETSc.Mat, *, symmetric: bool) -> None:
        """Make a new `ksp`. Once GAMG has failed its trial, it is not tried again. Collective."""
        chosen = PETSc.Options(self._prefix).hasName("pc_type")
        worth_trying = matrix.size[0] >= _FEW and math.isfinite(matrix.norm())
        if self._modes is not None and worth_trying and not chosen:
            self.ksp = self._multigrid(matrix, self._modes)
            if _is_enough(self.ksp):
                return
            self.ksp.destroy()
            self._modes = None
        self.ksp = factorised(matrix, self._prefix, "cholesky" if symmetric else "lu")

    def _multigrid(self, matrix: PETSc.Mat, modes: Array) -> PETSc.KSP:
        matrix.setBlockSize(4)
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


def _is_enough(ksp: PETSc.KSP) -> bool:
    """Whether GMRES soon gains six digits. The costlier the factors, the longer it may take."""
    matrix, trial = ksp.getOperators()[0], PETSc.KSP().create(ksp.comm)
    trial.setPC(ksp.getPC())
    trial.setType("fgmres")
    trial.setTolerances(rtol=1e-6, atol=0, max_it=20 + matrix.size[0] // 5000)
    x, b = matrix.createVecs()
    b.array_w[:] = np.random.default_rng(ksp.comm.rank).standard_normal(b.local_size)
    trial.solve(b, x)
    enough = trial.getConvergedReason() > 0
    import os
    if os.environ.get("TRIAL"): print("trial", matrix.size[0], trial.its, trial.norm/b.norm())
    for used in (trial, x, b):
        used.destroy()
    return bool(enough)
