"""The way from a critical point to the next stable equilibrium, by artificial damping."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.buckling.softest import Mode
from fenics_visco.driver import Driver
from fenics_visco.driver.protocols import Snap, SnapTooLarge
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.model.terms.damping import Damping
from fenics_visco.ranks import largest
from fenics_visco.solvers.divergence import HASTY
from fenics_visco.state import State

#: The first pseudo-step aims at this share of the displacement so far, or of a node spacing.
_FIRST_OF_DISPLACEMENT, _FIRST_OF_SPACING = 0.05, 1e-3
#: The first damping is this many times the secant stiffness of the loading so far.
_FIRST_DAMPING = 4.0
#: The damping falls by at most this factor at a time, and rises by it after a failure.
_FALL = 2.0
#: It may be dropped once it is below this many times the stiffness.
_SLIGHT = 4.0
#: Damping of this many times a mode's negative stiffness lets that mode grow steadily.
_OF_MODE = 3.0
#: The factors on the aim after a success and after a failure.
_GROWTH, _RETREAT = 2.0, 0.5
#: A pseudo-step may go this many times as far as its aim, and that many times less far uphill.
_OVERSHOOT = 4.0
#: A pseudo-step that takes more iterations than this does not raise the aim.
_EASY = 4
#: A pseudo-step is solved until its residual is this share of the net force on the body.
_ROUGHLY = 0.3
#: The most pseudo-steps in one descent, the most failures in a row, and the most descents.
_MOST_STEPS, _MOST_FAILURES, _MOST_DESCENTS = 150, 6, 12
#: A body that has moved by this many times its extent finds no equilibrium.
_RUNAWAY = 10

#: Gives the equilibrium that follows a state at the time of the snap, with or without the damping,
#: from any guess for its blocks.
Solve: TypeAlias = Callable[[State, bool, Mapping[str, Array] | None], State]


class _Plan(NamedTuple):
    """A pseudo-step to take.

    Attributes:
        damping: Its coefficient c.
        push: How far its anchor lies ahead of the body.
        guess: The blocks that it is expected to end with.
        force: The net force per volume that is expected there.
    """

    damping: float
    push: Array | float = 0.0
    guess: Mapping[str, Array] | None = None
    force: Array | float = 0.0


class _Slope(NamedTuple):
    """What the last pseudo-step has shown of the way down.

    Attributes:
        change: Its change of all unknowns.
        move: Its change of the displacement.
        force: The net force per volume at its end.
        stiffness: How fast that force has fallen along the move.
    """

    change: Array
    move: Array
    force: Array
    stiffness: float


class Descent:
    """Pseudo-transient continuation, as in Kelley and Keyes (1998), at the loads of one time.

    Each pseudo-step is a damped equilibrium that aims at some distance, as in a trust region. The
    damping outweighs any negative stiffness, so that Newton's method converges. Momentum keeps the
    body moving nonetheless, and is dropped when it leads uphill, as in
    O'Donoghue and Candès (2015). The last step has no damping, so it ends at an exact solution.
    All methods are collective.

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
        plan = _Plan(damping, push)
        force: Array | None = None
        slope: _Slope | None = None
        failures = 0
        for _ in range(_MOST_STEPS):
            iterations = self._driver.newton.iterations
            try:
                new = self._pseudo_step(state, plan)
                move = new.displacement - state.displacement
                if force is not None:
                    self._check_downhill(force, move, aim)
                self._check_allowed(new, self._snap.most_released)
                if not plan.damping:
                    return self._solve(new, False, None)
            except SnapTooLarge:
                raise
            except SolverFailure:
                if (failures := failures + 1) == _MOST_FAILURES:
                    self._check_allowed(state, Snap.LOCAL)
                    raise
                aim *= _RETREAT
                damping = max(damping, _FALL * plan.damping)
                shorter = _Plan(damping, _RETREAT * plan.push)
                plan = self._with_momentum(state, slope, damping, aim) if slope else shorter
                continue
            if self._driver.newton.iterations - iterations <= _EASY:
                aim = max(aim, _GROWTH * min(aim, self._size(move)))
            new_force = damping * (move - plan.push) * (self._damping.volumes > 0)
            plan = _Plan(damping)
            if force is not None:  # the first move was also a response to the last of the load
                slope = self._slope(state, new, force, new_force)
                plan = self._next_plan(new, slope, damping, aim)
                damping = plan.damping or damping
            state, force, failures = new, new_force, 0
        self._check_allowed(state, Snap.LOCAL)
        raise SolverFailure(f"{_MOST_STEPS} damped steps do not lead to an equilibrium")

    def _slope(self, old: State, new: State, old_force: Array, new_force: Array) -> _Slope:
        """What a pseudo-step shows, given the net forces at its ends."""
        join = self._model.unknowns.join
        move = new.displacement - old.displacement
        stiffness = self._along(old_force - new_force, move)
        return _Slope(join(new.values) - join(old.values), move, new_force, stiffness)

    def _next_plan(self, state: State, slope: _Slope, damping: float, aim: float) -> _Plan:
        """The pseudo-step after one with some damping. It has none if the equilibrium is near."""
        # With this sum of damping and stiffness, the net force alone would reach the aim.
        to_aim = self._size(slope.force) / aim
        is_near = to_aim <= slope.stiffness and damping < _SLIGHT * slope.stiffness
        if is_near or not self._size(slope.move):
            return _Plan(0.0)
        damping = max(to_aim - _OF_MODE * min(slope.stiffness, 0), damping / _FALL)
        return self._with_momentum(state, slope, damping, aim)

    def _with_momentum(self, state: State, slope: _Slope, damping: float, aim: float) -> _Plan:
        """The pseudo-step that goes on as the last did, up to its aim or the end of the slope."""
        drive = self._along(slope.force, slope.move)
        if drive <= 0:
            return _Plan(damping)
        multiple = aim / self._size(slope.move)
        if slope.stiffness > 0:
            multiple = min(multiple, drive / slope.stiffness)
        # The push makes up what the net force lacks, against the damping and the stiffness.
        lacking = max((damping + slope.stiffness) * multiple - drive, 0)
        unknowns = self._model.unknowns
        guess = unknowns.blocks(unknowns.join(state.values) + multiple * slope.change)
        force = slope.force - min(slope.stiffness, 0) * multiple * slope.move
        return _Plan(damping, lacking / damping * slope.move, guess, force)

    def _pseudo_step(self, state: State, plan: _Plan) -> State:
        """The equilibrium with some damping, which is found only roughly."""
        driver = self._driver
        driver.newton.forget_tangent()
        self._damping.set(plan.damping, state.displacement + plan.push)
        if plan.guess:
            forces = self._damping.volumes * plan.force
            effort = HASTY._replace(enough=_ROUGHLY * np.sqrt(self._model.dot(forces, forces)))
        else:  # the first residual is the net force
            effort = HASTY._replace(reduction=_ROUGHLY)
        with driver.log.within(f"damping {plan.damping:.3g}"), driver.newton.with_effort(effort):
            return self._solve(state, True, plan.guess)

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
            raise SnapTooLarge(state)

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

    def _along(self, force: Array, move: Array) -> float:
        """The multiple of a move that is nearest to a force."""
        return self._product(force, move) / (self._product(move, move) or 1)

    def _size(self, field: Array) -> float:
        """The largest coefficient."""
        return largest(self._model.comm, field)
