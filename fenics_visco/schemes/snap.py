"""The way from a critical point to the next stable equilibrium, by artificial damping."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.buckling.softest import Mode
from fenics_visco.driver import Driver
from fenics_visco.driver.protocols import Snap, SnapTooLarge
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.model.terms.damping import Damping
from fenics_visco.ranks import largest
from fenics_visco.schemes.pseudo_steps import OF_MODE, PseudoStep, PseudoSteps
from fenics_visco.solvers.divergence import HASTY
from fenics_visco.state import State

#: The first pseudo-step aims at this share of the displacement so far, or of a node spacing.
_FIRST_OF_DISPLACEMENT, _FIRST_OF_SPACING = 0.05, 1e-3
#: The first damping is this many times the secant stiffness of the loading so far.
_FIRST_DAMPING = 4.0
#: A pseudo-step is solved until its residual is this share of the net force on the body.
_ROUGHLY = 0.5
#: The most pseudo-steps in one descent, the most failures in a row, and the most descents.
_MOST_STEPS, _MOST_FAILURES, _MOST_DESCENTS = 150, 6, 12
#: A body that has moved by this many times its extent finds no equilibrium.
_RUNAWAY = 10

#: Gives the equilibrium that follows a state at the time of the snap, with or without the damping,
#: from any guess for its blocks.
Solve: TypeAlias = Callable[[State, bool, Mapping[str, Array] | None], State]


class Descent:
    """Pseudo-transient continuation, as in Kelley and Keyes (1998), at the loads of one time.

    Each pseudo-step is a damped equilibrium, which `PseudoSteps` plans. The last has no damping, so
    it ends at an exact solution. All methods are collective.

    Args:
        model: The model.
        driver: The driver.
        damping: The term that damps.
        solve: Takes a pseudo-step.
        snap: What is asked for.
        old: The last stable state.
    """

    def __init__(
        self, model: Model, driver: Driver, damping: Damping, solve: Solve, snap: Snap, old: State
    ) -> None:
        self._model = model
        self._driver = driver
        self._damping = damping
        self._solve = solve
        self._snap = snap
        self._old = old
        size = self._size(old.displacement)
        self._first_aim = max(_FIRST_OF_DISPLACEMENT * size, _FIRST_OF_SPACING * model.length)
        self._farthest = _RUNAWAY * (model.extent + size)

    def landed(self) -> State:
        """The stable equilibrium, with the energy that the way there has released."""
        old = self._old
        if self._snap.buckles:
            state = self._solve(old, False, None)
        else:
            state = self._descended(old, PseudoStep(_FIRST_DAMPING * self._secant_stiffness()))
        for _ in range(_MOST_DESCENTS):
            if not (mode := self._snap.unstable_mode and self._snap.unstable_mode()):
                released = max(self._released(state), 0.0)
                dissipated = state.number("dissipated") + released
                return state.with_values({Snap.RELEASED: released, "dissipated": dissipated})
            state = self._descended(state, self._along_mode(mode))
        raise SolverFailure("each equilibrium that the damping leads to is unstable")

    def _descended(self, state: State, first: PseudoStep) -> State:
        """The equilibrium that damped steps lead to."""
        steps = PseudoSteps(self._model, self._damping, first, self._first_aim)
        failures = 0
        for _ in range(_MOST_STEPS):
            iterations = self._driver.newton.iterations
            try:
                new = self._taken(state, steps.next)
                steps.check(state, new)
                self._check_allowed(new, self._snap.most_released)
                if not steps.next.damping:
                    return self._solve(new, False, None)
            except SnapTooLarge:
                raise
            except SolverFailure as failure:
                if (failures := failures + 1) == _MOST_FAILURES:
                    self._check_allowed(state, Snap.LOCAL)
                    raise
                steps.retreat(state, failure)
            else:
                steps.go_on(state, new, self._driver.newton.iterations - iterations)
                state, failures = new, 0
        self._check_allowed(state, Snap.LOCAL)
        raise SolverFailure(f"{_MOST_STEPS} damped steps do not lead to an equilibrium")

    def _taken(self, state: State, step: PseudoStep) -> State:
        """The equilibrium at the end of a pseudo-step, which is found only roughly."""
        driver = self._driver
        driver.newton.forget_tangent()
        anchor = state.displacement if step.push is None else state.displacement + step.push
        self._damping.set(step.damping, anchor)
        if step.guess:
            forces = self._damping.volumes * step.force
            effort = HASTY._replace(enough=_ROUGHLY * np.sqrt(self._model.dot(forces, forces)))
        else:  # the first residual is the net force
            effort = HASTY._replace(reduction=_ROUGHLY)
        with driver.log.within(f"damping {step.damping:.3g}"), driver.newton.with_effort(effort):
            return self._solve(state, True, step.guess)

    def _check_allowed(self, state: State, most_released: float) -> None:
        """Raise if the snap has released more than it may, or has taken the body far away."""
        motion = state.displacement - self._old.displacement
        stored = max(abs(end.number("potential")) for end in (self._old, state))
        if self._released(state) > most_released * stored or self._size(motion) > self._farthest:
            raise SnapTooLarge(state)

    def _along_mode(self, mode: Mode) -> PseudoStep:
        """The pseudo-step that starts an unstable mode, the way that the body has leant."""
        product = self._damping.product
        lean = product(mode.shape, self._old.velocity)
        push = np.copysign(self._first_aim / self._size(mode.shape), lean) * mode.shape
        return PseudoStep(-OF_MODE * mode.stiffness / product(mode.shape, mode.shape), push)

    def _secant_stiffness(self) -> float:
        """The stiffness per volume that the loading so far has met, or else that of a shear."""
        model = self._model
        U = self._old.displacement
        square, energy = self._damping.product(U, U), self._old.number("potential")
        if square and energy > 0:
            return 2 * energy / square
        return float(model.stiffness.sudden_moduli().min() / model.extent**2)

    def _released(self, state: State) -> float:
        """The work since the old state that is neither stored nor dissipated by the material."""
        work, stored, dissipated = (
            state.number(name) - self._old.number(name)
            for name in ("external_work", "potential", "dissipated")
        )
        return work - stored - dissipated

    def _size(self, field: Array) -> float:
        """The largest coefficient."""
        return largest(self._model.comm, field)
