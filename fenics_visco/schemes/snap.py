"""The way from a critical point to the next stable equilibrium, by artificial damping."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array
from fenics_visco.assembly.sparse_tangent import Derivatives
from fenics_visco.buckling.softest import Mode
from fenics_visco.driver import Driver
from fenics_visco.driver.protocols import Snap, SnapTooLarge
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.model.terms.term import Residual, Term
from fenics_visco.ranks import largest
from fenics_visco.solvers.divergence import HASTY
from fenics_visco.state import DISPLACEMENT, State, Trial, Weights

#: The first pseudo-step aims at this share of the displacement so far, or of a node spacing.
_FIRST_OF_DISPLACEMENT, _FIRST_OF_SPACING = 0.05, 1e-3
#: The first damping is this many times the secant stiffness of the loading so far.
_FIRST_DAMPING = 4.0
#: The damping falls by at most this factor at a time. So far below the stiffness, it is dropped.
_LARGEST_FALL = 4.0
#: Damping of this many times a mode's negative stiffness lets that mode grow steadily.
_OF_MODE = 3.0
#: Later damping is this many times the last negative stiffness, and what the aim needs.
_MARGIN = 1.5
#: The factors on the aim after a success and after a failure.
_GROWTH, _RETREAT = 2.0, 0.5
#: A pseudo-step may go this many times as far as its aim, and that many times less far uphill.
_OVERSHOOT = 4.0
#: A pseudo-step that takes more iterations than this does not raise the aim.
_EASY = 4
#: A pseudo-step is solved until its residual has fallen to this share.
_ROUGHLY = HASTY._replace(reduction=0.1)
#: The most pseudo-steps in one descent, the most failures in a row, and the most descents.
_MOST_STEPS, _MOST_FAILURES, _MOST_DESCENTS = 150, 6, 12
#: A body that has moved by this many times its extent finds no equilibrium.
_RUNAWAY = 10

#: Gives the equilibrium that follows a state at the time of the snap, with or without the damping.
Solve: TypeAlias = Callable[[State, bool], State]


class Damping(Term):
    """The force -c D (U - anchor), where the diagonal D has each coefficient's share of the volume.

    That is the implicit Euler step of a motion in which the mass is replaced by a drag.

    Attributes:
        volumes: D, with zeros where a constraint moves the coefficient.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "the damping of a snap")
        field = model.vector_field
        self.volumes = np.abs(field.moments(model.points.zeros(3) + 1)) * self._free
        self._numbers = model.unknowns.owned_numbers(DISPLACEMENT)
        self._size = 3 * field.basis.index_map.size_global
        self._coefficient = 0.0
        self._anchor = field.zeros()

    def set(self, coefficient: float, anchor: Array) -> None:
        """Take c and the anchor for the next pseudo-step."""
        self._coefficient, self._anchor = coefficient, anchor

    def residual(self, trial: Trial) -> Residual:
        """Minus the force."""
        drag = self._coefficient * (trial.displacement - self._anchor)
        return {DISPLACEMENT: self.volumes * drag}

    def tangent(self, trial: Trial, weights: Weights) -> Derivatives:
        """The diagonal c D."""
        values = weights.displacement * self._coefficient * self.volumes.ravel()
        diagonal = sparse.coo_array((values, (self._numbers,) * 2), (self._size,) * 2)
        return {(DISPLACEMENT, DISPLACEMENT): diagonal}


class Descent:
    """Pseudo-transient continuation, as in Kelley and Keyes (1998), at the loads of one time.

    Each pseudo-step is a damped equilibrium. Its damping is chosen for the body to move by some
    distance, as in a trust region, and falls to zero near the next stable state. So that state is
    an exact solution. All methods are collective.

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
            state = self._solve(old, False)
        else:
            state = self._descended(old, _FIRST_DAMPING * self._secant_stiffness(), 0.0)
        for _ in range(_MOST_DESCENTS):
            if not (mode := self._snap.unstable_mode and self._snap.unstable_mode()):
                released = max(self._released(state), 0.0)
                dissipated = state.number("dissipated") + released
                return state.with_values({Snap.RELEASED: released, "dissipated": dissipated})
            state = self._descended(state, *self._push(mode))
        raise SolverFailure("each equilibrium that the damping leads to is unstable")

    def _descended(self, state: State, damping: float, push: Array | float) -> State:
        """The equilibrium that damped steps lead to, of which the first has its anchor pushed."""
        aim = self._first_aim
        #: The net force per volume after the last pseudo-step, and the damping of that.
        force: Array | None = None
        last_damping = damping
        failures = 0
        for _ in range(_MOST_STEPS):
            anchor = state.displacement + push
            iterations = self._driver.newton.iterations
            try:
                new = self._pseudo_step(state, damping, anchor)
                move = new.displacement - state.displacement
                if force is not None:
                    self._check_downhill(force, move, aim)
                self._check_allowed(new, self._snap.most_released)
                if not damping:
                    return self._solve(new, False)
            except SnapTooLarge:
                raise
            except SolverFailure:
                if (failures := failures + 1) == _MOST_FAILURES:
                    self._check_allowed(state, Snap.LOCAL)
                    raise
                damping = _LARGEST_FALL * damping or last_damping
                aim, push = _RETREAT * aim, _RETREAT * push
                continue
            if self._driver.newton.iterations - iterations <= _EASY:
                aim = max(aim, _GROWTH * min(aim, self._size(move)))
            new_force = damping * (new.displacement - anchor) * (self._damping.volumes > 0)
            last_damping = damping
            if force is not None:
                damping = self._next_damping(
                    damping, force - new_force, move, self._size(new_force) / aim
                )
            state, force, push, failures = new, new_force, 0.0, 0
        self._check_allowed(state, Snap.LOCAL)
        raise SolverFailure(f"{_MOST_STEPS} damped steps do not lead to an equilibrium")

    def _next_damping(self, damping: float, fall: Array, move: Array, to_aim: float) -> float:
        """The damping with which the next pseudo-step goes as far as its aim.

        Args:
            damping: That of the last one.
            fall: How much the net force has fallen in it.
            move: Its displacement.
            to_aim: The sum of damping and stiffness at which the net force reaches the aim.
        """
        stiffness = self._product(fall, move) / (self._product(move, move) or 1)
        if (to_aim <= stiffness and _LARGEST_FALL * damping < stiffness) or not self._size(move):
            return 0.0
        if stiffness < 0:  # it may well go on falling
            stiffness *= _MARGIN
        return max(to_aim - stiffness, damping / _LARGEST_FALL)

    def _pseudo_step(self, state: State, damping: float, anchor: Array) -> State:
        """The equilibrium with some damping, which is found only roughly."""
        driver = self._driver
        driver.newton.forget_tangent()
        self._damping.set(damping, anchor)
        with driver.log.within(f"damping {damping:.3g}"), driver.newton.with_effort(_ROUGHLY):
            return self._solve(state, True)

    def _check_downhill(self, force: Array, move: Array, aim: float) -> None:
        """Raise if a pseudo-step has gone far against the net force, or far beyond its aim."""
        size = self._size(move)
        uphill = self._product(force, move) < 0 and size > aim / _OVERSHOOT
        if uphill or size > _OVERSHOOT * aim:
            raise SolverFailure("a damped step has jumped")

    def _check_allowed(self, state: State, most_released: float) -> None:
        """Raise if the snap has released more than it may, or has taken the body far away."""
        motion = state.displacement - self._old.displacement
        stored = max(abs(end.number("potential")) for end in (self._old, state))
        if self._released(state) > most_released * stored or self._size(motion) > self._farthest:
            raise SnapTooLarge(motion)

    def _push(self, mode: Mode) -> tuple[float, Array]:
        """The damping and the push that start an unstable mode, the way that the body has leant."""
        lean = self._product(mode.shape, self._old.velocity)
        push = np.copysign(self._first_aim / self._size(mode.shape), lean) * mode.shape
        return -_OF_MODE * mode.stiffness / self._product(mode.shape, mode.shape), push

    def _secant_stiffness(self) -> float:
        """The stiffness per volume that the loading so far has met, or else that of a shear."""
        model = self._model
        U = self._old.displacement
        if (square := self._product(U, U)) and (energy := self._old.number("potential")) > 0:
            return 2 * energy / square
        return float(model.stiffness.sudden_moduli().min() / model.extent**2)

    def _released(self, state: State) -> float:
        """The work since the old state that is neither stored nor dissipated by the material."""
        work, stored, dissipated = (
            state.number(name) - self._old.number(name)
            for name in ("external_work", "potential", "dissipated")
        )
        return work - stored - dissipated

    def _product(self, first: Array, second: Array) -> float:
        """The integral of the product of two fields, by the lumped volumes."""
        return self._model.dot(first, self._damping.volumes * second)

    def _size(self, field: Array) -> float:
        """The largest coefficient."""
        return largest(self._model.comm, field)
