"""Newton's method, on PETSc's SNES."""

import math
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import ClassVar, Self

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.errors import SolverFailure
from fenics_visco.ranks import total
from fenics_visco.solvers import failures
from fenics_visco.solvers.divergence import FULL, Effort, has_stalled, is_diverging
from fenics_visco.solvers.equations import Equations
from fenics_visco.solvers.forcing import forcing_term
from fenics_visco.solvers.linear import LinearSolver, MakeLinearSolver
from fenics_visco.solvers.linear_manager import LinearSolverManager, Preconditioner
from fenics_visco.solvers.options import Options, OptionValues
from fenics_visco.solvers.refinement import refine
from fenics_visco.solvers.tolerance import Tolerance

_Reason = PETSc.SNES.ConvergedReason
#: Once slow convergence has forced this many factorisations in a solve, every iteration makes one.
#: Where a stiff part rotates, a step with old factors raises the residual that new ones lowered.
_FORCED_RENEWALS = 2
#: The tangent changes by about twice the share of the residual that the last iteration has left.
#: This is that factor, with a margin.
_TANGENT_CHANGE = 3


class Newton:
    """Newton's method from one guess, with factors or a preconditioner that is kept while it pays.

    With a direct solver that is the modified Newton method, and with a Krylov method the inexact
    one of Dembo et al. (1982).
    Convergence is judged by `Tolerance` at the point that is returned, whatever reason PETSc has
    given for stopping there. All methods are collective.

    Args:
        unknowns: The layout of the vectors.
        options: The user's options.
        linear: Makes the linear solver.

    Attributes:
        snes: The SNES.
        effort: How long solves go on.
        iterations: The number of all iterations so far.
    """

    _equations: Equations

    #: PETSc options that the user can override.
    defaults: ClassVar[OptionValues] = {}

    def __init__(self, unknowns: Unknowns, options: Options, linear: MakeLinearSolver) -> None:
        self._unknowns = unknowns
        self._comm = unknowns.comm
        self._options = options
        self._tolerance = Tolerance(unknowns.comm)
        self.iterations = 0
        #: The point of the last residual, and its norm.
        self._last = np.empty(unknowns.size)
        self._last_norm = math.inf
        #: The norms of the residuals since the last factorisation.
        self._norms = [math.inf]
        #: The equations' key at the last factorisation.
        self._factors_for: Hashable = None
        self._forced_renewals = 0
        self._always_renew = False
        self._user_sets_lag = options.has("snes_lag_jacobian")
        self._poll: Callable[[], None] | None = None
        self._has_cure: Callable[[], bool] | None = None
        self._interrupted = False
        self.effort = FULL
        #: The norms of all residuals and corrections in this solve.
        self._all_norms: list[float] = []
        self._corrections: list[float] = []

        self.snes = snes = PETSc.SNES().create(unknowns.comm)
        snes.setOptionsPrefix(options.prefix)
        # Through a proxy, as the collector cannot see a cycle that runs through PETSc.
        self._this = this = weakref.proxy(self)
        self._make_vectors()
        snes.setConvergenceTest(lambda _, count, norms: this._convergence_test(count, *norms[1:]))
        self._manager = LinearSolverManager(
            unknowns,
            options,
            linear,
            snes,
            lambda _, x, J, P: this._update_tangent(x, J),
            self.defaults,
        )

    @property
    def linear(self) -> LinearSolver:
        """The linear solver in use."""
        return self._manager.solver

    @property
    def renewals(self) -> int:
        """How often factors or a preconditioner have been made."""
        return self._manager.renewals

    @property
    def has_damped(self) -> bool:
        """Whether the last solve has needed damping, which only one with an active set gets."""
        return False

    def spare(self) -> Self:
        """A solver for another tangent, which leaves this one's factors as they are if it can.

        A check then changes nothing in a run that passes it.
        """
        if not self.linear.can_be_doubled:
            return self
        return type(self)(self._unknowns, self._options, self._manager.make)

    def use(self, linear: MakeLinearSolver) -> None:
        """Go on with another linear solver."""
        self._manager.use(linear)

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

    @contextmanager
    def stopping_at_swelling(self, has_cure: Callable[[], bool]) -> Iterator[None]:
        """Within the block, a damped solve raises `Swells` if it meets a mode that has a cure."""
        self._has_cure = has_cure
        try:
            yield
        finally:
            self._has_cure = None

    @contextmanager
    def with_effort(self, effort: Effort) -> Iterator[None]:
        """Within the block, solves go on for as long as an `Effort` says."""
        before, self.effort = self.effort, effort
        try:
            yield
        finally:
            self.effort = before

    @contextmanager
    def preconditioner(self, equations: Equations) -> Iterator[Preconditioner]:
        """Within the block, the factors or the preconditioner at hand, for another use."""
        self._adopt(equations)
        with self._solving():
            preconditioner = Preconditioner(self._manager, equations, self._x, self._r)
            try:
                yield preconditioner
            finally:
                if preconditioner.is_renewed:  # for another tangent than Newton's method has
                    self.forget_tangent()
                self._manager.discard_failed_factors()

    def solve(self, equations: Equations, guess: Array, *, careful: bool = False) -> Array:
        """The solution, at which the last residual has then been taken.

        Args:
            equations: The equations.
            guess: The first iterate.
            careful: Whether a direct solver factorises in every iteration.

        Raises:
            StoppedEarly: If PETSc has claimed convergence too soon.
            SolverFailure: If there is no convergence.
        """
        snes = self.snes
        self._adopt(equations)
        self._forced_renewals = 0
        # A user who sets PETSc's own lag takes over the decision.
        self._always_renew = self._user_sets_lag or (
            (careful or self.effort.is_hasty) and not self.linear.uses_current_tangent
        )
        with self._solving():
            self._x.array_w[:] = guess
            snes.solve(None, self._x)
            if math.isfinite(self._last_norm):  # else that point is kept, to show what is wrong
                self._return_to(self._x)
        self.iterations += snes.its

        claims_convergence = snes.its > 0 and snes.reason > 0
        if claims_convergence and self._target() < self._last_norm < math.inf:
            raise failures.StoppedEarly(str(self._failure()), self._point().copy())
        linear_solve_failed = snes.reason == _Reason.DIVERGED_LINEAR_SOLVE
        # A loose tolerance is the last hope of a solve that has had all its iterations.
        is_given_up = linear_solve_failed or (self.effort.is_hasty and snes.reason < 0)
        if not is_given_up and self._tolerance.accepts(snes, equations, self._last_norm):
            self._note_success()
            return self._last
        failure = self._failure()
        self.forget_tangent()
        self._manager.discard_failed_factors()
        raise failure

    def solve_linear(self, equations: Equations, rtol: float) -> Array:
        """The solution of linear equations, by iterative refinement without the SNES."""
        self._adopt(equations)
        try:
            with self._solving():
                refine(equations, self._manager, self._residual, self._x, self._r, rtol)
        except failures.LinearFailure:
            self._manager.discard_failed_factors()
            raise
        return self._last.copy()

    def is_converged(self, equations: Equations, norm: float) -> bool:
        """Count an iteration that a caller has made, and tell whether its residual will do."""
        self.iterations += 1
        return norm <= self._tolerance.target(self.snes, equations)

    def _failure(self) -> Exception:
        """The exception that says why the last solve has not converged."""
        return failures.newton_failure(self.snes, self._last_norm, self._target())

    def _note_success(self) -> None:
        """Tell the rule for renewals what the solve has cost."""
        if self.linear.uses_current_tangent:
            self._manager.reuse.solved(self.snes.getLinearSolveIterations())
        else:
            self._manager.reuse.solved(len(self._norms) - 1)
        if self._forced_renewals >= _FORCED_RENEWALS:
            self.forget_tangent()
        if self.renewals:  # until then, the preconditioner has read no option
            self._options.warn_of_unused(self._comm)

    def _adopt(self, equations: Equations) -> None:
        """Begin a solve of some equations, and drop factors that are of no use for them."""
        self._equations = equations
        self._tolerance.begin_solve()
        if self._factors_for != equations.tangent_key:
            self._factors_for = equations.tangent_key
            self.forget_tangent()

    @contextmanager
    def _solving(self) -> Iterator[None]:
        """Put the options in force for a solve, after a reset if the last one was interrupted."""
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
        """Make the vectors for the iterate and the residual, and give the SNES its function."""
        this = self._this
        self._x = PETSc.Vec().createMPI((len(self._last), None), comm=self._comm)
        self._r = self._x.duplicate()
        self.snes.setFunction(lambda _, x, r: this._residual(x, r), self._r)

    def _target(self) -> float:
        """The norm that the residual has to reach."""
        return self._tolerance.target(self.snes, self._equations)

    def _return_to(self, x: PETSc.Vec) -> None:
        """Take the residual at x, unless it was the last one. A line search may have left it."""
        if total(self._comm, (self._last != x.array_r).any()):
            self._last[:] = x.array_r
            self._evaluate()

    def _point(self) -> Array:
        """The point of the last residual, as the equations take it."""
        return self._last

    def _evaluate(self) -> Array:
        """The residual at the last point. Its norm is kept."""
        residual = self._equations.residual(self._point())
        self._last_norm = math.sqrt(total(self._comm, residual.dot(residual)))
        return residual

    def _renew(self, x: PETSc.Vec) -> None:
        """Make new factors or a new preconditioner for the tangent at x."""
        self._return_to(x)
        self._manager.renew(self._equations.tangent())
        self._norms = self._norms[-1:]

    def _renew_if_too_slow(self, x: PETSc.Vec) -> None:
        """Factorise if that would finish this solve sooner. If it keeps happening, always do so."""
        iterations_left = self.snes.max_it - self.snes.its
        if self._manager.reuse.too_slow(self._norms, self._target(), iterations_left):
            self._forced_renewals += 1
            self._always_renew = self._forced_renewals >= _FORCED_RENEWALS
            self._renew(x)

    def _prepare_krylov_solve(self, x: PETSc.Vec, *, renew: bool) -> None:
        """Set the forcing term, and give the Krylov method the tangent at x."""
        equations = self._equations
        norm = self._norms[-1]
        self._manager.set_ksp_rtol(forcing_term(equations, norm, self._target()))
        if renew:
            self._renew(x)
            return
        self._return_to(x)
        tangent = equations.tangent()
        if self._has_hardly_changed(norm, self._target() / (norm or 1)):
            tangent.points.reuse_last_product()
        self.linear.update_operator(tangent)

    def _has_hardly_changed(self, left: float, share: float) -> bool:
        """Whether the tangent is within a share of the last, so that its assembly can be saved.

        Its relative change goes with what the last step has `left` of the residual before it.
        """
        return len(self._norms) > 1 and _TANGENT_CHANGE * left < share * self._norms[-2]

    # The functions that the SNES calls.

    def _residual(self, x: PETSc.Vec, r: PETSc.Vec) -> None:
        """Write the residual at x into r, after the caller's poll."""
        if self._poll:
            self._poll()
        self._last[:] = x.array_r
        r.array_w[:] = self._evaluate()

    def _update_tangent(self, x: PETSc.Vec, operator: PETSc.Mat) -> None:
        """Update the linear solver's operator, and renew its factors if that pays."""
        solver = self.linear
        renew = self._always_renew or self._manager.reuse.due
        if solver.uses_current_tangent:
            self._prepare_krylov_solve(x, renew=renew)
        elif renew:
            self._renew(x)
        else:
            self._renew_if_too_slow(x)
        if operator != solver.operators[0]:  # as with -snes_mf_operator
            operator.assemble()

    def _convergence_test(self, count: int, correction: float, norm: float) -> int:
        """The SNES' stopping test, given the iterations and the norms of correction and residual.

        It stops for a norm that is not finite, for one that meets the target, for a solve that
        is hopeless, and at the limit of iterations. An iteration that fails to
        halve the norm first lets the tolerance raise the target to the level of the noise.
        """
        self._norms = [*self._norms, norm] if count else [norm]
        if not math.isfinite(norm):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        self._corrections = [*self._corrections, correction] if count else []
        self._all_norms = [*self._all_norms, norm] if count else [norm]
        if not count:
            self._tolerance.settle_for(max(self.effort.reduction * norm, self.effort.enough))
        not_halved = len(self._norms) > 1 and norm > self._norms[-2] / 2
        if not_halved and norm > self._target():
            self._tolerance.raise_to_noise(self._equations, self._point(), norm)
        target = self._target()
        # One iteration at least, or a load below round-off's bound would never move the body.
        may_stop = count > 0 or norm == 0
        if may_stop and math.isfinite(target) and norm <= target:
            return _Reason.CONVERGED_FNORM_RELATIVE
        if self._is_hopeless():
            return _Reason.DIVERGED_DTOL
        return _Reason.DIVERGED_MAX_IT if count >= self.snes.max_it else _Reason.ITERATING

    def _is_hopeless(self) -> bool:
        """Whether this solve is not worth another iteration, for the effort that it is given."""
        if self.effort.is_hasty and is_diverging(self._corrections):
            return True
        return has_stalled(self._all_norms, self.effort.patience)
