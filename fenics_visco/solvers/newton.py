"""Solve a system of equations with SNES."""

import math
import weakref
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.solvers.options import Options
from fenics_visco.solvers.reuse import Reuse

_Reason = PETSc.SNES.ConvergedReason


class System(Protocol):
    """Equations in a vector of `Unknowns`, all in units of force."""

    #: The size of the terms in the last residual, before they cancel.
    forces: float
    #: The residual that round-off alone leaves.
    round_off: float

    def residual(self, x: Array) -> Array:
        """The residual, with zeros in the held rows."""

    def assemble_tangent(self, matrix: PETSc.Mat) -> None:
        """The tangent at the x of the last residual."""


class SolverFailure(Exception):
    """No solution was found. The text says why."""


class Newton:
    """A SNES that keeps its tangent, and so its factors, from one solve to the next.

    A solve has converged when the residual is below ``snes_rtol`` times the forces in the body,
    below ``snes_atol``, or at round-off. Neither the first guess nor the tangent enters that test.

    Attributes:
        snes: The SNES.
        iterations: Those of the last solve.
        factorisations: How many tangents have been assembled in all.
    """

    def __init__(self, unknowns: Unknowns, options: Options) -> None:
        self._options, self._reuse = options, Reuse(unknowns.total)
        self._matrix = unknowns.create_matrix()
        self._x, self._r = self._matrix.createVecs()
        self._last = np.empty(unknowns.size)
        self._comm = unknowns.comm
        self._system: Any = None
        self._full_newton = False
        self._norms: list[float] = []
        self.iterations = self.factorisations = 0

        self.snes = snes = PETSc.SNES().create(unknowns.comm)
        snes.setOptionsPrefix(options.prefix)
        self._matrix.setOptionsPrefix(options.prefix)
        # Through a proxy, as the collector cannot see a cycle that runs through PETSc.
        this = weakref.proxy(self)
        snes.setFunction(lambda _, x, r: this._residual(x, r), self._r)
        snes.setJacobian(lambda _, x, J, P: this._tangent(x, J), self._matrix)
        snes.setConvergenceTest(lambda _, count, norms: this._converged(count, norms[2]))
        with options.active():
            snes.setFromOptions()
            if (pc := snes.getKSP().getPC()).getType() == "fieldsplit":
                pc.setFieldSplitIS(*unknowns.index_sets.items())

    def forget_tangent(self) -> None:
        """Make the next solve start with a new tangent."""
        self._reuse.due = True

    def solve(self, system: System, guesses: Sequence[Array]) -> Array:
        """The solution, at which the system's last residual was taken. Collective.

        The first guess is tried with the tangent at hand. If that fails, Newton's method proper
        starts from each of the others in turn. So keeping a tangent never loses a step.
        """
        self._adopt(system)
        self.iterations = 0
        # A user who sets PETSc's own lag takes over the decision.
        own_lag = self._options.has("snes_lag_jacobian")
        for attempt, guess in enumerate(guesses):
            self._full_newton = own_lag or attempt > 0
            self._x.array[:] = guess
            with self._options.active(), np.errstate(all="ignore"):
                self.snes.solve(None, self._x)
            self.iterations += self.snes.getIterationNumber()
            if self.snes.getConvergedReason() > 0:
                self._reuse.solved(len(self._norms) - 1)
                self._options.warn_of_unused()
                self._return_to(self._x)
                return self._x.array_r.copy()
            self.forget_tangent()
        raise SolverFailure(self._explanation())

    def solve_linear(self, system: System) -> Array:
        """The solution of linear equations, by the SNES's linear solver alone. Collective."""
        self._adopt(system)
        ksp, x, step = self.snes.getKSP(), self._x, self._x.duplicate()
        x.set(0)
        best, forces = math.inf, 0.0
        with self._options.active(), np.errstate(all="ignore"):
            while True:
                self._residual(x, self._r)
                norm, forces = self._r.norm(), max(forces, system.forces)
                if not math.isfinite(norm):
                    raise SolverFailure("the residual is not finite (NaN or infinity)")
                if norm <= max(1e-14 * forces, system.round_off):
                    break
                if norm > best / 2:
                    if norm <= 1e-8 * forces:
                        break
                    raise SolverFailure(f"the linear solver stalled at a residual of {norm:.3g}")
                best = norm
                if self._reuse.due:
                    self._renew(self._matrix)
                    ksp.setOperators(self._matrix)
                ksp.solve(self._r, step)
                if ksp.getConvergedReason() < 0:
                    raise SolverFailure(self._linear_failure())
                x.axpy(-1, step)
        return x.array_r.copy()

    def _adopt(self, system: System) -> None:
        if system is not self._system:
            self._system = system
            self.forget_tangent()

    def _residual(self, x: PETSc.Vec, r: PETSc.Vec) -> None:
        self._last[:] = x.array_r
        r.array_w[:] = self._system.residual(self._last)

    def _return_to(self, x: PETSc.Vec) -> None:
        """Take the residual at x, unless it was the last one. A line search may have left it."""
        if self._comm.allreduce(not np.array_equal(self._last, x.array_r)):
            self._last[:] = x.array_r
            self._system.residual(self._last)

    def _tangent(self, x: PETSc.Vec, matrix: PETSc.Mat) -> None:
        left = self.snes.max_it - self.snes.getIterationNumber()
        slow = self._reuse.too_slow(self._norms, self._tolerance(), left)
        if self._full_newton or self._reuse.due or slow:
            self._return_to(x)
            self._renew(self._matrix)
            self._norms = self._norms[-1:]
        if matrix != self._matrix:  # as with -snes_mf_operator
            matrix.assemble()

    def _renew(self, matrix: PETSc.Mat) -> None:
        self._system.assemble_tangent(matrix)
        self._reuse.renewed()
        self.factorisations += 1

    def _tolerance(self) -> float:
        rtol, atol, _, _ = self.snes.getTolerances()
        return max(atol, rtol * self._system.forces, self._system.round_off)

    def _converged(self, count: int, norm: float) -> int:
        self._norms = [*self._norms, norm] if count else [norm]
        if not math.isfinite(norm):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        # One iteration at least, or a load below round-off's bound would never move the body.
        if norm <= self._tolerance() and (count > 0 or norm == 0):
            return _Reason.CONVERGED_FNORM_RELATIVE
        return _Reason.DIVERGED_MAX_IT if count >= self.snes.max_it else _Reason.ITERATING

    def _explanation(self) -> str:
        reason = self.snes.getConvergedReason()
        if reason == _Reason.DIVERGED_FUNCTION_NANORINF:
            return "the residual is not finite (NaN or infinity)"
        if reason == _Reason.DIVERGED_LINEAR_SOLVE:
            return self._linear_failure()
        return (
            f"Newton's method did not converge ({_name(_Reason, reason)}): the residual is "
            f"{self.snes.getFunctionNorm():.3g} against a tolerance of {self._tolerance():.3g} "
            f"after {self.snes.getIterationNumber()} iterations"
        )

    def _linear_failure(self) -> str:
        ksp = self.snes.getKSP()
        reason = _name(PETSc.KSP.ConvergedReason, ksp.getConvergedReason())
        if failure := ksp.getPC().getFailedReason():
            reason += f", {_name(PETSc.PC.FailedReason, failure)}"
        return f"the linear solver failed ({reason})"


def _name(codes: type, code: int) -> str:
    """PETSc's name for one of its codes."""
    return next((name for name, value in vars(codes).items() if value == code), str(code))
