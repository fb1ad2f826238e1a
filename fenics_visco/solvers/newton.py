"""Solve a system of equations with SNES."""

import logging
import math
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.assembly.equations import Equations
from fenics_visco.assembly.model import Model
from fenics_visco.errors import warn
from fenics_visco.ranks import total
from fenics_visco.solvers import failures
from fenics_visco.solvers.failures import LinearFailure, SolverFailure
from fenics_visco.solvers.linear import LinearSolver
from fenics_visco.solvers.options import Options, defaults
from fenics_visco.solvers.reuse import Reuse

_Reason = PETSc.SNES.ConvergedReason
_LOG = logging.getLogger("fenics_visco")
_DEFAULTS: dict[str, Any] = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-9,
    "snes_atol": 0.0,
    "snes_max_it": 30,
}
#: However loose the user's tolerance, iterations go on until the residual is this share of forces.
_LOOSEST = 1e-5
#: If they cannot, a residual within the user's tolerance and this share is accepted with a warning.
_DOUBTFUL = 1e-2


class System(Protocol):
    """Equations in a model's unknowns, all in units of force."""

    equations: Equations
    #: The size of the terms in the last residual, before they cancel.
    forces: float
    #: The residual that round-off alone leaves.
    round_off: float

    def residual(self, x: Array) -> Array:
        """The residual, with zeros in the held rows."""


class Newton:
    """A SNES that keeps its factors or its preconditioner from one solve to the next.

    A solve has converged when the residual is below ``snes_rtol`` times the forces in the body,
    below ``snes_atol``, or at round-off. Neither the first guess nor the tangent enters that test.
    It is made at the point that is returned, whatever reason PETSc has given for stopping there.

    Args:
        model: The model.
        options: The user's options.
        kinds: The linear solver, and perhaps one to fall back on.

    Attributes:
        snes: The SNES.
        linear: The linear solver in use.
        iterations: Those of the last solve.
        renewals: How often factors or a preconditioner have been made.
    """

    def __init__(self, model: Model, options: Options, kinds: list[type[LinearSolver]]) -> None:
        self._model, self._options, self._kinds = model, options, kinds
        self._last, self._last_norm = np.empty(model.unknowns.size), math.inf
        self._poll: Callable[[], None] | None = None
        self._interrupted = self._warned = False
        self._system: Any = None
        self._always_renew, self._norms = False, [math.inf]
        self._scope = ExitStack()
        self.iterations = self.renewals = self._outgrown = 0

        self.snes = snes = PETSc.SNES().create(model.comm)
        snes.setOptionsPrefix(options.prefix)
        # Through a proxy, as the collector cannot see a cycle that runs through PETSc.
        self._this = this = weakref.proxy(self)
        self._make_vectors()
        snes.setConvergenceTest(lambda _, count, norms: this._converged(count, norms[2]))
        self._use(kinds[0], snes)
        self._own_lag = options.has("snes_lag_jacobian")
        self._own_forcing = any(map(options.has, ("ksp_rtol", "ksp_atol", "snes_ksp_ew")))

    def forget_tangent(self) -> None:
        """Make the next solve start with new factors or a new preconditioner."""
        self._reuse.due = True

    @contextmanager
    def polling(self, poll: Callable[[], None] | None) -> Iterator[None]:
        """Within the block, call a function before each residual. It raises to end the solve."""
        self._poll = poll
        try:
            yield
        finally:
            self._poll = None

    def solve(self, system: System, guesses: Callable[[], Iterable[Array]]) -> Array:
        """The solution, at which the system's last residual was taken. Collective.

        The first guess is tried with the factors at hand. If that fails, Newton's method proper
        starts from each of the others in turn. So keeping factors never loses a step.
        """
        self.iterations = 0
        return self._with_fallback(lambda: self._solve(system, guesses()))

    def solve_linear(self, system: System, rtol: float = 1e-14) -> Array:
        """The solution of linear equations, by the SNES's linear solver alone. Collective."""
        return self._with_fallback(lambda: self._solve_linear(system, rtol))

    def _make_vectors(self) -> None:
        model, this = self._model, self._this
        self._x = PETSc.Vec().createMPI((model.unknowns.size, None), comm=model.comm)
        self._r = self._x.duplicate()
        self.snes.setFunction(lambda _, x, r: this._residual(x, r), self._r)

    @contextmanager
    def _solving(self) -> Iterator[None]:
        """The surroundings of PETSc's solves."""
        if self._interrupted:  # PETSc has left vectors locked, and a preconditioner half made
            self.snes.reset()
            self._make_vectors()
            self._use(type(self.linear))
        self._interrupted = True
        with self._options.active(), self._scope, np.errstate(all="ignore"):
            try:
                yield
            except SolverFailure:
                self._interrupted = False
                raise
        self._interrupted = False

    def _adopt(self, system: System) -> None:
        if system is not self._system:
            self._system = system
            self.forget_tangent()

    def _with_fallback(self, solve: Callable[[], Array]) -> Array:
        try:
            return solve()
        except LinearFailure as failure:
            if len(self._kinds) == 1:
                raise
            first, second = self._kinds
            self._log(logging.WARNING, f"{first.name} solver: {failure}; trying the {second.name}")
        self._use(second)
        try:
            solution = solve()
        except SolverFailure:
            self._use(first)
            raise
        self._kinds = [second, first]
        return solution

    def _use(self, kind: type[LinearSolver], owner: PETSc.SNES | None = None) -> None:
        """Give the SNES a new KSP. Options are read by that, or by the SNES if it is given."""
        options, this = self._options, self._this
        PETSc.garbage_cleanup(self._model.comm)  # under MPI, nothing else frees earlier solvers
        self.linear = kind(self._model, options.prefix)
        self._reuse = Reuse(self.linear.cost)
        self._defaults = _DEFAULTS | kind.defaults
        # A preconditioner that is not a factorisation needs a Krylov method around it.
        if options.get("pc_type", "lu") not in ("lu", "cholesky"):
            self._defaults["ksp_type"] = "gmres"
        self._ksp = PETSc.KSP().create(self._model.comm)
        self._ksp.setOptionsPrefix(options.prefix)
        self._ksp.incrementTabLevel(1)
        self.snes.setKSP(self._ksp)
        self.snes.setJacobian(lambda _, x, J, P: this._tangent(x, J), *self.linear.operators)
        self._ksp.setOperators(*self.linear.operators)
        with options.active(), defaults(options.prefix, self._defaults):
            (owner or self._ksp).setFromOptions()
            if (pc := self._ksp.getPC()).getType() == "fieldsplit":
                pc.setFieldSplitIS(*self._model.unknowns.index_sets.items())
        self._log(logging.INFO, f"{kind.name} solver for {self._model.unknowns.total} unknowns")

    def _solve(self, system: System, guesses: Iterable[Array]) -> Array:
        tried = None
        for attempt, guess in enumerate(guesses):
            # Only factors that were kept can make a second try from the same place differ.
            if (
                attempt
                and self.linear.exact
                and not total(self._model.comm, (guess != tried).any())
            ):
                continue
            tried = guess
            self._adopt(system)
            # A user who sets PETSc's own lag takes over the decision.
            self._always_renew = self._own_lag or (attempt > 0 and not self.linear.exact)
            with self._solving():
                self._x.array_w[:], self._outgrown = guess, 0
                self._iterate()
            if self._is_solved():
                exact = self.linear.exact
                self._reuse.solved(
                    self.snes.getLinearSolveIterations() if exact else len(self._norms) - 1
                )
                self._reuse.due |= self._outgrown > 1
                self._options.warn_of_unused(self._model.comm)
                return self._last.copy()
            self.forget_tangent()
            failure = failures.newton_failure(self.snes, self._last_norm, self._tolerance())
            self._discard_failed_factors()
        raise failure

    def _iterate(self) -> None:
        """Run the SNES, and again while it stops early with a claim of convergence."""
        for _ in range(_DEFAULTS["snes_max_it"]):
            self.snes.solve(None, self._x)
            if math.isfinite(self._last_norm):  # else that point is kept, to show what is wrong
                self._return_to(self._x)
            self.iterations += (count := self.snes.getIterationNumber())
            claimed = count > 0 and self.snes.getConvergedReason() > 0
            if not (claimed and self._tolerance() < self._last_norm < math.inf):
                return

    def _is_solved(self) -> bool:
        """Whether the residual is small at the point where the SNES has stopped."""
        norm = self._last_norm
        if self.snes.getConvergedReason() == _Reason.DIVERGED_LINEAR_SOLVE:
            return False
        if not norm <= self._tolerance(_DOUBTFUL) < math.inf:
            return False
        if norm > self._tolerance() and not self._warned:
            self._warned = True
            warn(
                f"a step is accepted with a residual of {norm / self._system.forces:.0e} of the "
                "forces in the body, as snes_rtol or snes_atol allows. Its results may be wrong; "
                "tighten that tolerance, or raise snes_max_it.",
                self._model.comm,
            )
        return True

    def _solve_linear(self, system: System, rtol: float) -> Array:
        self._adopt(system)
        best, forces = math.inf, 0.0
        with self._solving():
            x, step = self._x, self._x.duplicate()
            x.set(0)
            while True:
                self._residual(x, self._r)
                norm = self._last_norm
                forces = max(forces, system.forces, norm)
                if not math.isfinite(norm):
                    raise SolverFailure(failures.NOT_FINITE)
                target = max(rtol * forces, system.round_off)
                if norm <= target or best / 2 < norm <= 1e-8 * forces:
                    return self._last.copy()
                if norm > best / 2:
                    raise LinearFailure(f"the linear solver stalled at a residual of {norm:.3g}")
                best = norm
                self._aim_at(max(target / norm / 2, 1e-8))
                if self._reuse.due:
                    self._renew()
                self._ksp.solve(self._r, step)
                if self._ksp.getConvergedReason() < 0:
                    failure = failures.linear_failure(self._ksp)
                    break
                x.axpy(-1, step)
        self._discard_failed_factors()
        raise failure

    def _discard_failed_factors(self) -> None:
        """After a zero pivot, MUMPS would raise an error of its own at the next solve."""
        if self._ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            self._use(type(self.linear))

    def _residual(self, x: PETSc.Vec, r: PETSc.Vec) -> None:
        if self._poll:
            self._poll()
        self._last[:] = x.array_r
        r.array_w[:] = self._system.residual(self._last)
        self._last_norm = r.norm()

    def _return_to(self, x: PETSc.Vec) -> None:
        """Take the residual at x, unless it was the last one. A line search may have left it."""
        if total(self._model.comm, (self._last != x.array_r).any()):
            self._last[:] = x.array_r
            residual = self._system.residual(self._last)
            self._last_norm = math.sqrt(total(self._model.comm, residual @ residual))

    def _tangent(self, x: PETSc.Vec, operator: PETSc.Mat) -> None:
        renew, norm = self._always_renew or self._reuse.due, self._norms[-1]
        if self.linear.exact:
            # No further than is needed, nor than the nonlinearity would undo.
            nonlinear = min(1e-2, 1e-2 * norm / max(self._system.forces, norm))
            self._aim_at(min(0.1, max(0.7 * self._tolerance() / norm, nonlinear)))
        elif not renew:
            left = self.snes.max_it - self.snes.getIterationNumber()
            renew = self._reuse.too_slow(self._norms, self._tolerance(), left)
            self._outgrown += renew
            # Where a stiff part turns, old factors undo what new ones have gained.
            self._always_renew = self._outgrown > 1
        if renew or self.linear.exact:
            self._return_to(x)
        if renew:
            self._renew()
        else:
            self.linear.follow(self._system.equations)
        if operator != self.linear.operators[0]:  # as with -snes_mf_operator
            operator.assemble()

    def _renew(self) -> None:
        # PETSc reads these when it sets the preconditioner up, later in this solve.
        self._scope.enter_context(defaults(self._options.prefix, self._defaults))
        self.linear.renew(self._system.equations, self._ksp)
        self._reuse.renewed()
        self._norms = self._norms[-1:]
        self.renewals += 1

    def _aim_at(self, reduction: float) -> None:
        if self.linear.exact and not self._own_forcing:
            self._ksp.setTolerances(rtol=reduction)

    def _tolerance(self, loosest: float = _LOOSEST) -> float:
        (rtol, atol, _, _), forces = self.snes.getTolerances(), self._system.forces
        return max(min(max(atol, rtol * forces), loosest * forces), self._system.round_off)

    def _converged(self, count: int, norm: float) -> int:
        self._norms = [*self._norms, norm] if count else [norm]
        if not math.isfinite(norm):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        # One iteration at least, or a load below round-off's bound would never move the body.
        if norm <= self._tolerance() < math.inf and (count > 0 or norm == 0):
            return _Reason.CONVERGED_FNORM_RELATIVE
        return _Reason.DIVERGED_MAX_IT if count >= self.snes.max_it else _Reason.ITERATING

    def _log(self, level: int, message: str) -> None:
        if self._model.comm.rank == 0:
            _LOG.log(level, message)
