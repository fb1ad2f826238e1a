"""Linear equations, solved by iterative refinement on their true residual."""

import math
from collections.abc import Callable

from petsc4py import PETSc

from fenics_visco.errors import SolverFailure
from fenics_visco.solvers import failures
from fenics_visco.solvers.equations import Equations
from fenics_visco.solvers.linear_manager import LinearSolverManager

#: A residual that stalls below this share of the forces is round-off, and is accepted.
_NOISIEST = 1e-8
#: No single Krylov solve is asked for a greater reduction. The next refinement does the rest.
_TIGHTEST = 1e-8


def refine(
    equations: Equations,
    manager: LinearSolverManager,
    evaluate: Callable[[PETSc.Vec, PETSc.Vec], None],
    x: PETSc.Vec,
    residual: PETSc.Vec,
    rtol: float,
) -> None:
    """Solve linear equations by iterative refinement from x = 0. Collective.

    Each pass subtracts from x the linear solver's solution for the true residual, and has to halve
    that. The last residual is taken at the solution.

    Args:
        equations: The equations.
        manager: The linear solver.
        evaluate: Writes the residual at its first vector into its second.
        x: Room for the solution.
        residual: Room for the residual.
        rtol: The share of the forces that the residual has to reach, unless it stalls at round-off.
    """
    step = x.duplicate()
    last_norm = math.inf
    forces = 0.0
    x.set(0)
    while True:
        evaluate(x, residual)
        norm = residual.norm()
        if not math.isfinite(norm):
            raise SolverFailure(failures.NOT_FINITE)
        # The stiffness of condensed constraints makes a residual far larger than any real force.
        forces = max(forces, equations.force_scale, 0 if equations.tangent().condensed else norm)
        target = max(rtol * forces, equations.round_off)
        stalled = norm > last_norm / 2
        if norm <= target or (stalled and norm <= _NOISIEST * forces):
            return
        if stalled:
            raise failures.LinearFailure(f"the linear solver stalled at a residual of {norm:.3g}")
        manager.set_ksp_rtol(max(target / norm / 2, _TIGHTEST))
        if manager.reuse.due:
            manager.renew(equations.tangent())
        elif manager.solver.uses_current_tangent and last_norm == math.inf:
            manager.solver.update_operator(equations.tangent())
        manager.ksp.solve(residual, step)
        if manager.ksp.getConvergedReason() < 0:
            raise failures.linear_failure(manager.ksp)
        x.axpy(-1, step)
        last_norm = norm
