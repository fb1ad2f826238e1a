"""Solve some equations with SNES."""

import math
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array, Indices
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.ranks import total
from fenics_visco.solvers import failures
from fenics_visco.solvers.line_search import LineSearch
from fenics_visco.solvers.linear import LinearSolver
from fenics_visco.solvers.linear_manager import LinearSolverManager
from fenics_visco.solvers.options import Options
from fenics_visco.solvers.refinement import refine
from fenics_visco.solvers.tolerance import Equations, Tolerance

_Reason = PETSc.SNES.ConvergedReason
#: How often the SNES is started again if it keeps stopping early.
_RESTARTS = 30


class Newton:
    """A SNES that keeps its factors or its preconditioner from one solve to the next.

    Convergence is judged by `Tolerance` at the point that is returned, whatever reason PETSc has
    given for stopping there. All of it is collective.

    Args:
        model: The model.
        options: The user's options.
        kinds: The linear solver, and perhaps one to fall back on.

    Attributes:
        snes: The SNES.
    """

    _equations: Equations

    def __init__(self, model: Model, options: Options, kinds: list[type[LinearSolver]]) -> None:
        self._comm, self._options, self._tolerance = model.comm, options, Tolerance(model.comm)
        # The point of the last residual, and its norm.
        self._last, self._last_norm = np.empty(model.unknowns.size), math.inf
        # The residual norms since the last factorisation, and the refactorisations that slow
        # convergence has forced in this solve.
        self._norms, self._forced_renewals = [math.inf], 0
        self._factors_for: Hashable = None
        # Which contact points were open, sticking or sliding at the last factorisation.
        self._status: Indices | None = None
        self._poll: Callable[[], None] | None = None
        self._interrupted = self._always_renew = False
        self._iterations = 0

        self.snes = snes = PETSc.SNES().create(model.comm)
        snes.setOptionsPrefix(options.prefix)
        # Through a proxy, as the collector cannot see a cycle that runs through PETSc.
        self._this = this = weakref.proxy(self)
        self._make_vectors()
        snes.setConvergenceTest(lambda _, count, norms: this._converged(count, norms[2]))
        self._manager = LinearSolverManager(
            model, options, kinds, snes, lambda _, x, J, P: this._update(x, J)
        )
        self._steps = LineSearch(model)
        if model.switching:
            snes.setLineSearchPreCheck(lambda x, step: this._shorten(x, step))
        self._user_sets_lag = options.has("snes_lag_jacobian")

    @property
    def linear(self) -> LinearSolver:
        """The linear solver in use."""
        return self._manager.solver

    @property
    def renewals(self) -> int:
        """How often factors or a preconditioner have been made."""
        return self._manager.renewals

    def forget_tangent(self) -> None:
        """Make the next solve start with new factors or a new preconditioner."""
        self._manager.reuse.expire()

    @contextmanager
    def polling(self, poll: Callable[[], None] | None) -> Iterator[None]:
        """Within the block, call a function before each residual. It raises to end the solve."""
        self._poll = poll
        try:
            yield
        finally:
            self._poll = None

    def solve(self, equations: Equations, guesses: Callable[[], Iterable[Array]]) -> int:
        """Leave the last residual at the solution and return the iterations, or raise.

        The first guess is tried with the factors at hand. If that fails, Newton's method proper
        starts from each of the others in turn. So keeping factors never loses a step. With
        terms that switch, those later tries have a line search.
        """
        self._iterations = 0
        self._manager.with_fallback(lambda: self._solve(equations, guesses()))
        return self._iterations

    def solve_linear(self, equations: Equations, rtol: float = 1e-14) -> Array:
        """The solution of linear equations, by the linear solver alone."""

        def solve() -> Array:
            self._adopt(equations)
            try:
                with self._solving():
                    refine(equations, self._manager, self._residual, self._x, self._r, rtol)
            except failures.LinearFailure:
                self._manager.discard_failed_factors()
                raise
            return self._last.copy()

        return self._manager.with_fallback(solve)

    def solve_linearised(self, equations: Equations, rtol: float) -> Array:
        """The solution of a linear approximation, whose tangent is not that of earlier solves."""
        try:
            self._expire_factors()
            return self.solve_linear(equations, rtol)
        finally:
            self._expire_factors()

    def _expire_factors(self) -> None:
        if not self.linear.uses_current_tangent:
            self.forget_tangent()

    def _solve(self, equations: Equations, guesses: Iterable[Array]) -> None:
        tried, snes, switches, objection = None, self.snes, equations.switches, None
        for attempt, guess in enumerate(guesses):
            krylov = self.linear.uses_current_tangent
            # Only factors that were kept can make a second try from the same place differ.
            if attempt and krylov and not (switches or total(self._comm, (guess != tried).any())):
                continue
            tried = guess
            self._adopt(equations)
            self._steps.begin(searching=attempt > 0 and switches is not None)
            # A user who sets PETSc's own lag takes over the decision.
            self._always_renew = self._user_sets_lag or (attempt > 0 and not krylov)
            with self._solving():
                self._x.array_w[:], self._forced_renewals = guess, 0
                self._iterate()
            sound = snes.getConvergedReason() != _Reason.DIVERGED_LINEAR_SOLVE
            solved = sound and self._tolerance.accepts(snes, equations, self._last_norm)
            if solved and not (switches and (objection := switches.objection())):
                return self._note_success()
            self.forget_tangent()
            if switches:
                switches.forget()
            failure = failures.newton_failure(snes, self._last_norm, self._target())
            self._manager.discard_failed_factors()
        objection = objection or self._steps.objection
        raise SolverFailure(objection) if objection else failure

    def _note_success(self) -> None:
        krylov = self.linear.uses_current_tangent
        self._manager.reuse.solved(
            self.snes.getLinearSolveIterations() if krylov else len(self._norms) - 1
        )
        if self._forced_renewals > 1:
            self.forget_tangent()
        if self.renewals:  # until then, the preconditioner has read no option
            self._options.warn_of_unused(self._comm)

    def _iterate(self) -> None:
        """Run the SNES, and again while it stops early with a claim of convergence."""
        for _ in range(_RESTARTS):
            self.snes.solve(None, self._x)
            if math.isfinite(self._last_norm):  # else that point is kept, to show what is wrong
                self._return_to(self._x)
            self._iterations += (count := self.snes.getIterationNumber())
            claimed = count > 0 and self.snes.getConvergedReason() > 0
            if not (claimed and self._target() < self._last_norm < math.inf):
                return

    def _adopt(self, equations: Equations) -> None:
        self._equations = equations
        self._tolerance.begin_solve()
        if self._factors_for != equations.tangent_key:
            self._factors_for = equations.tangent_key
            self.forget_tangent()

    @contextmanager
    def _solving(self) -> Iterator[None]:
        """The surroundings of PETSc's solves, which also recover from an interrupted one."""
        if self._interrupted:  # PETSc has left vectors locked, and a preconditioner half made
            self.snes.reset()
            self._make_vectors()
            self._manager.start_afresh()
        self._interrupted = True
        with self._manager.options_in_force():
            try:
                yield
            except SolverFailure:
                self._interrupted = False
                raise
        self._interrupted = False

    def _make_vectors(self) -> None:
        this = self._this
        self._x = PETSc.Vec().createMPI((len(self._last), None), comm=self._comm)
        self._r = self._x.duplicate()
        self.snes.setFunction(lambda _, x, r: this._residual(x, r), self._r)

    def _target(self) -> float:
        return self._tolerance.target(self.snes, self._equations)

    def _return_to(self, x: PETSc.Vec) -> None:
        """Take the residual at x, unless it was the last one. A line search may have left it."""
        if total(self._comm, (self._last != x.array_r).any()):
            self._last[:] = x.array_r
            self._evaluate()

    def _evaluate(self) -> Array:
        residual = self._equations.residual(self._last)
        self._last_norm = math.sqrt(total(self._comm, residual.dot(residual)))
        return residual

    # The functions that the SNES calls.

    def _residual(self, x: PETSc.Vec, r: PETSc.Vec) -> None:
        if self._poll:
            self._poll()
        self._last[:] = x.array_r
        r.array_w[:] = self._evaluate()

    def _update(self, x: PETSc.Vec, operator: PETSc.Mat) -> None:
        """Update the linear solver's operator, and renew its factors if that pays."""
        manager, solver, norm = self._manager, self.linear, self._norms[-1]
        renew = self._always_renew or manager.reuse.due
        if switches := self._equations.switches:
            self._return_to(x)
            switches.remember()
            renew |= switches.switched_since(self._status) > solver.tolerated_switches
        if solver.uses_current_tangent:
            # The forcing term of inexact Newton: solve no more exactly than the tolerance needs, or
            # than the nonlinearity would undo.
            nonlinear = min(1e-2, 1e-2 * norm / max(self._equations.force_scale, norm))
            switching = bool(switches and switches.have_switched())
            nonlinear = 0.03 if switching else nonlinear
            # A guess that lies deep in an obstacle has a residual far above the real forces. What
            # a loose solve left of it would open and close points at random.
            if switches and self.snes.its == 0 and norm > 0.9 * self._equations.force_scale:
                nonlinear = 1e-3
            manager.set_ksp_rtol(min(0.1, max(0.7 * self._target() / norm, nonlinear)))
        elif not renew:
            left = self.snes.max_it - self.snes.getIterationNumber()
            renew = manager.reuse.too_slow(self._norms, self._target(), left)
            self._forced_renewals += renew
            # After two of those, refactorise in every iteration. Where a stiff part turns, old
            # factors undo what new ones have gained.
            self._always_renew = self._forced_renewals > 1
        if renew or solver.uses_current_tangent:
            self._return_to(x)
        if renew:
            manager.renew(self._equations.tangent())
            self._norms, self._status = self._norms[-1:], switches.status() if switches else None
        elif solver.uses_current_tangent:
            tangent = self._equations.tangent()
            # The tangent changes by about twice the share of the residual that the last iteration
            # has left. If the old one will reach the target, it saves an assembly.
            close = len(self._norms) > 1 and 3 * norm * norm < self._target() * self._norms[-2]
            # Nor does it change much while a contact is still finding its edge.
            if close or (switching and norm < 1e-2 * self._equations.force_scale):
                tangent.points.keep_last()
            solver.update_operator(tangent)
        if operator != solver.operators[0]:  # as with -snes_mf_operator
            operator.assemble()

    def _shorten(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        return self._steps.shorten(self._equations, x, step, self._last_norm)

    def _converged(self, count: int, norm: float) -> int:
        self._norms = [*self._norms, norm] if count else [norm]
        if not math.isfinite(norm):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        if len(self._norms) > 1 and self._target() < norm > self._norms[-2] / 2:
            self._tolerance.stalled(self._equations, self._last, norm)
        # One iteration at least, or a load below round-off's bound would never move the body.
        if norm <= self._target() < math.inf and (count > 0 or norm == 0):
            return _Reason.CONVERGED_FNORM_RELATIVE
        if self._equations.switches and self._steps.gives_up(norm):
            return _Reason.DIVERGED_DTOL
        return _Reason.DIVERGED_MAX_IT if count >= self.snes.max_it else _Reason.ITERATING
