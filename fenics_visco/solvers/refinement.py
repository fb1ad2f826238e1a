"""Linear equations, solved by iterative refinement on their true residual."""

import math
from collections.abc import Callable

from petsc4py import PETSc

from fenics_visco.errors import SolverFailure
from fenics_visco.solvers import failures
from fenics_visco.solvers.linear_steps import LinearSteps
from fenics_visco.solvers.tolerance import Equations


def refine(
    equations: Equations,
    steps: LinearSteps,
    evaluate: Callable[[PETSc.Vec, PETSc.Vec], None],
    x: PETSc.Vec,
    residual: PETSc.Vec,
    rtol: float,
) -> None:
    """Bring x from zero to the solution, at which the last residual is taken. Collective.

    Args:
        equations: The equations.
        steps: The linear solver.
        evaluate: Writes the residual at its first vector into its second.
        x: Room for the solution.
        residual: Room for the residual.
        rtol: The share of the forces that the residual has to reach, unless it stalls below 1e-8.
    """
    step, best, forces = x.duplicate(), math.inf, 0.0
    x.set(0)
    while True:
        evaluate(x, residual)
        if not math.isfinite(norm := residual.norm()):
            raise SolverFailure(failures.NOT_FINITE)
        forces = max(forces, equations.forces, norm)
        target = max(rtol * forces, equations.round_off)
        if norm <= target or best / 2 < norm <= 1e-8 * forces:
            return
        if norm > best / 2:
            raise failures.LinearFailure(f"the linear solver stalled at a residual of {norm:.3g}")
        steps.aim_at(max(target / norm / 2, 1e-8))
        if steps.reuse.due:
            steps.renew(equations.tangent())
        elif steps.solver.exact and best == math.inf:
            steps.solver.follow(equations.tangent())
        steps.ksp.solve(residual, step)
        if steps.ksp.getConvergedReason() < 0:
            raise failures.linear_failure(steps.ksp)
        x.axpy(-1, step)
        best = norm
