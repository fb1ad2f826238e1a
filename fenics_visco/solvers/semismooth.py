"""Newton's method for equations with multipliers and an active set."""

import math

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array, Indices
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.model.equations.active_set import ActiveSet
from fenics_visco.model.equations.strain import IncrementalStrain
from fenics_visco.model.equations.system import NONE, System
from fenics_visco.ranks import from_all, total
from fenics_visco.solvers.damping import Damping
from fenics_visco.solvers.divergence import has_stalled
from fenics_visco.solvers.equations import Equations
from fenics_visco.solvers.forcing import semismooth_forcing_term
from fenics_visco.solvers.linear import MakeLinearSolver
from fenics_visco.solvers.newton import Newton
from fenics_visco.solvers.options import Options, OptionValues

#: The edge of an active set moves by only a few nodes in an iteration, so more are allowed. The
#: condensed residual is no measure of a Krylov method's divergence.
_DEFAULTS: OptionValues = {"snes_max_it": 80, "ksp_divtol": 1e100}
#: The options that would take the steps out of this method's hands.
_OWN = (
    "snes_type",
    "snes_linesearch_",
    "snes_lag_",
    "snes_mf",
    "snes_fd",
    "snes_convergence_test",
    "npc_",
)
#: So many iterations without halving the residual end a solve that is sparing, and any other.
_PATIENCE = 25, 40
#: A step hardly changes the material's tangent if its residual is this share of the forces,
_SMALL = 1e-3
#: and if it leaves no more than this share of that.
_FAST = 0.1
#: The forcing term for a piece that nothing holds sideways, which any error of a solve would move.
_WITHOUT_DRIFT = 1e-6


class SemismoothNewton(Newton):
    """The semismooth Newton method of Qi and Sun (1993), with the multipliers condensed.

    The SNES and its linear solver see only the unknowns of the body. Each iteration hands them the
    condensed right-hand side, and finds the multipliers from their solution. A guess may end with
    multipliers. Equations that have none are solved as by `Newton`.
    """

    defaults = _DEFAULTS

    def __init__(self, unknowns: Unknowns, options: Options, linear: MakeLinearSolver) -> None:
        ignored: tuple[str, ...] = _OWN
        if options.has("snes_convergence_test"):  # its limit of iterations goes with it
            ignored += ("snes_max_it",)
        options.ignore(ignored, "a Contact needs Newton's method with its own steps", unknowns.comm)
        super().__init__(unknowns, options, linear)
        self._multipliers = NONE
        #: The system of the present solve, its active set and its damping, if it has multipliers.
        self._solving_for: tuple[System, ActiveSet, Damping] | None = None
        #: The active sets of the last renewal and of the last iteration.
        self._renewed_for: Indices | None = None
        self._last_set: Indices | None = None
        #: The last residual if the damping has taken it at the next iterate, and its norm alone.
        self._ahead: Array | None = None
        self._unbalanced = math.inf
        #: The last forcing term.
        self._eta = 0.0
        self._may_drift = False
        self._strain: IncrementalStrain | None = None
        this = self._this
        self.snes.setLineSearchPreCheck(lambda x, step: this._take_step(x, step))

    @property
    def has_damped(self) -> bool:
        """Whether the last solve has needed damping."""
        return bool(self._solving_for and self._solving_for[2].has_acted)

    def solve(self, equations: Equations, guess: Array, *, careful: bool = False) -> Array:
        """The solution without its multipliers, at which the last residual has then been taken."""
        self._solving_for = self._last_set = self._ahead = None
        if isinstance(equations, System) and equations.switches:
            self._strain = self._strain or IncrementalStrain(equations.model)
            can_be_cut = math.isfinite(self.effort.patience)
            damping = Damping(equations, self._strain, self._has_cure, can_be_cut=can_be_cut)
            self._solving_for = equations, equations.switches, damping
            self._may_drift = equations.may_drift(equations.stage.old)
        guess, self._multipliers = np.split(guess, [self._unknowns.size])
        try:
            return super().solve(equations, guess, careful=careful)
        finally:
            self._multipliers = NONE
            if self._solving_for:
                self._solving_for[2].stop()

    def _failure(self) -> Exception:
        """The exception that says why the last solve has not converged."""
        return (self._solving_for and self._solving_for[2].failure) or super()._failure()

    def _point(self) -> Array:
        """The point of the last residual, followed by its multipliers."""
        return np.append(self._last, self._multipliers)

    def _evaluate(self) -> Array:
        """The residual at the last point. The norm that is kept includes the multipliers' rows."""
        residual = super()._evaluate()
        self._unbalanced = self._last_norm
        if self._solving_for and self._equations is self._solving_for[0]:
            violation = total(self._comm, self._solving_for[1].squared_violation())
            self._last_norm = math.sqrt(self._last_norm**2 + violation)
        return residual

    def _renew(self, x: PETSc.Vec) -> None:
        """Make new factors or a new preconditioner, and note their active set."""
        super()._renew(x)
        self._renewed_for = self._last_set

    def _residual(self, x: PETSc.Vec, r: PETSc.Vec) -> None:
        """Write the residual at x into r. The damping may have taken it already."""
        ahead, self._ahead = self._ahead, None
        if ahead is None or total(self._comm, (self._last != x.array_r).any()):
            super()._residual(x, r)
        else:
            r.array_w[:] = ahead

    def _update_tangent(self, x: PETSc.Vec, operator: PETSc.Mat) -> None:
        """Condense the right-hand side, and bring the linear solver up to the tangent at x."""
        if not self._solving_for:
            return super()._update_tangent(x, operator)
        (system, switches, _), solver = self._solving_for, self.linear
        self._return_to(x)
        self._r.array_w[:] = system.condensed_residual()
        has_switched = switches.switched_since(self._last_set) > 0
        self._last_set = switches.status()
        if switches.switched_since(self._renewed_for) > solver.tolerated_switches:
            self.forget_tangent()
        if not solver.uses_current_tangent:
            if system.tangent().condensed or self.has_damped:  # which old factors cannot stand for
                self.forget_tangent()
            return super()._update_tangent(x, operator)
        norm = self._last_norm
        eta = semismooth_forcing_term(system, norm, self._target(), has_switched=has_switched)
        if self._may_drift:
            eta = min(eta, _WITHOUT_DRIFT)
        self._manager.set_ksp_rtol(eta * min(norm / (self._r.norm() or 1), 1))
        # Once the active set has settled, new factors would serve to the end of the solve.
        goal = eta * norm if has_switched else self._target()
        is_slow = solver.has_factors and self._krylov_is_too_slow(norm, goal)
        self._eta = eta
        if is_slow or self._manager.reuse.due:
            return self._renew(x)
        if self._is_nearly_solved():
            system.tangent().points.reuse_last_product()
        solver.update_operator(system.tangent())

    def _krylov_is_too_slow(self, norm: float, goal: float) -> bool:
        """Whether new factors would reach a goal sooner than the last Krylov solve's rate does."""
        rate = self._eta ** (1 / max(self._manager.ksp.its, 1))
        return norm * rate**self.linear.cost > goal

    def _is_nearly_solved(self) -> bool:
        """Whether the last step was so short, and so good, that its assembly can serve again."""
        if len(self._all_norms) < 2 or self.has_damped:
            return False
        before, now = self._all_norms[-2:]
        return now < _FAST * before and before < _SMALL * self._equations.force_scale

    def _take_step(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Move the multipliers with a step, and scale that as the damping says. PETSc calls it."""
        if not self._solving_for:
            return False
        system, switches, damping = self._solving_for
        change = system.tangent().expand(-step.array_r)
        before, after = system.multipliers, system.multipliers_after(change)
        if self.effort.is_hasty:  # its failure is what locates a limit point
            self._multipliers = after
            return False

        def go(length: float) -> None:
            self._last[:] = x.array_r - length * step.array_r
            self._multipliers = after if length == 1 else before + length * (after - before)

        def unbalanced(length: float) -> float:
            if self._poll:
                self._poll()
            go(length)
            self._ahead = self._evaluate()
            return self._unbalanced

        active_set = from_all(self._comm, hash(switches.status().tobytes()))[0]
        length = damping.length(change, self._last_norm, active_set, unbalanced)
        if self._ahead is None or total(
            self._comm, (self._last != x.array_r - length * step.array_r).any()
        ):
            self._ahead = None
            go(length)
        step.scale(length)
        return length < 1

    def _convergence_test(self, count: int, correction: float, norm: float) -> int:
        """The stopping test, for the norm that includes the multipliers' rows."""
        return super()._convergence_test(count, correction, self._last_norm)

    def _is_hopeless(self) -> bool:
        """Whether this solve is not worth another iteration. A damped one may take many."""
        if not (self._solving_for and self.has_damped):
            return super()._is_hopeless()
        patience = _PATIENCE[math.isinf(self.effort.patience)]
        return bool(self._solving_for[2].failure) or has_stalled(self._all_norms, patience)
