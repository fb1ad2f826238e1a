"""The choice of each damped step on the way from a critical point to a stable equilibrium."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.model.terms.damping import Damping
from fenics_visco.ranks import largest
from fenics_visco.state import State

#: Damping of this many times a mode's negative stiffness lets that mode grow steadily.
OF_MODE = 3.0
#: The damping falls by at most this factor at a time. So near to the stiffness, it may be dropped.
_FALL = 4.0
#: The factor by which the aim grows after an easy step, and shrinks after a failure.
_GROWTH = 2.0
#: A step that takes more iterations than this is not easy.
_EASY = 2
#: A move is planned to be at most this many times the last, whose direction may be impure.
_MOST_MULTIPLE = 3.0
#: A step may go this many times as far as its aim, and that many times less far uphill.
_OVERSHOOT = 4.0
#: A stiffness that keeps this share of the last one is not falling fast.
_STEADY = 0.8
#: Where the net force is falling, a step goes this share of the way to its zero.
_OF_REST = 0.5
#: Momentum has gone too far if the net force ends below this share of the expected one.
_OF_EXPECTED = 0.5
#: A move below this share of a node spacing is round-off.
_ROUND_OFF = 1e-10


class PseudoStep(NamedTuple):
    """A damped step to take.

    Attributes:
        damping: Its coefficient c.
        push: How far its anchor lies ahead of the body, if it has momentum.
        guess: The blocks that it is expected to end with.
        force: The net force per volume that is expected there.
    """

    damping: float
    push: Array | None = None
    guess: Mapping[str, Array] | None = None
    force: Array | float = 0.0


class _Slope(NamedTuple):
    """What the last step has shown of the way down.

    Attributes:
        change: Its change of all unknowns.
        move: Its change of the displacement.
        stiffness: How fast the net force has fallen along that move.
        trend: How much that stiffness is expected to change over another such move.
        has_tipped: Whether it has been negative in this descent.
        levels_out: Whether an equilibrium seems to lie ahead.
    """

    change: Array
    move: Array
    stiffness: float
    trend: float
    has_tipped: bool
    levels_out: bool


class _Overshot(SolverFailure):
    """A step is to be taken again, without momentum."""


class PseudoSteps:
    """Plans the steps of one descent, each for some distance, as in a trust region.

    The damping outweighs any negative stiffness, so that Newton's method converges. While the net
    force is rising, momentum makes up for that. It is dropped before it can carry the body through
    a stable state, much as in O'Donoghue and Candès (2015). All methods are collective.

    Args:
        model: The model.
        term: The term that damps.
        first: The first step.
        aim: The distance that the next ones aim at.

    Attributes:
        next: The step to take now. It has no damping if the equilibrium is near.
    """

    def __init__(self, model: Model, term: Damping, first: PseudoStep, aim: float) -> None:
        self._model = model
        self._term = term
        self._aim = aim
        self.next = first
        #: The last damping that was not zero.
        self._damping = first.damping
        #: The net force per volume after the last step that was kept.
        self._force: Array | None = None
        self._slope: _Slope | None = None

    def check(self, old: State, new: State) -> None:
        """Raise if the step just taken has gone uphill, or much further than was planned."""
        if self._force is None:
            return
        product = self._term.product
        move = new.displacement - old.displacement
        size = self._size(move)
        is_uphill = product(self._force, move) < 0 and size > self._aim / _OVERSHOOT
        if is_uphill or size > _OVERSHOOT * self._aim:
            raise SolverFailure("a damped step has jumped")
        beyond_least = self._net_force(move) - _OF_EXPECTED * self.next.force
        if self.next.push is not None and product(beyond_least, move) < 0:
            raise _Overshot("the net force has fallen far more than was expected")

    def go_on(self, old: State, new: State, iterations: int) -> None:
        """Keep the step just taken, which has needed some iterations, and plan the next."""
        move = new.displacement - old.displacement
        size = self._size(move)
        last_force, self._force = self._force, self._net_force(move)
        if iterations <= _EASY:
            self._aim = max(self._aim, _GROWTH * min(self._aim, size))
        if last_force is None:  # this move was also a response to the last of the load
            self._aim = max(self._aim, size)
            self.next = PseudoStep(self._damping)
            return
        self._slope = slope = self._measured(old, new, last_force - self._force)
        # With this sum of damping and stiffness, the net force alone would reach the aim.
        to_aim = self._size(self._force) / self._aim
        is_near = to_aim <= slope.stiffness and self._damping < _FALL * slope.stiffness
        if (is_near and slope.levels_out) or size < _ROUND_OFF * self._model.length:
            self.next = PseudoStep(0.0)
            return
        softening = 0.0 if slope.has_tipped else min(slope.trend, 0) * self._multiple(slope)
        least_stiffness = min(slope.stiffness + softening, 0)
        self._damping = max(to_aim - OF_MODE * least_stiffness, self._damping / _FALL)
        self.next = self._straight_on(new, slope, self._force)

    def retreat(self, state: State, failure: SolverFailure) -> None:
        """Plan a shorter step from a state, in place of the one that has failed."""
        self._aim /= _GROWTH
        self._damping = max(self._damping, _GROWTH * self.next.damping)
        if self._force is not None:
            self._damping = max(self._damping, self._size(self._force) / self._aim)
        if self._slope and self._force is not None:
            self.next = self._straight_on(state, self._slope, self._force)
        else:
            push = self.next.push
            self.next = PseudoStep(self._damping, None if push is None else push / _GROWTH)
        if isinstance(failure, _Overshot):
            self.next = self.next._replace(push=None)

    def _measured(self, old: State, new: State, fall: Array) -> _Slope:
        """What a step shows, in which the net force has had some fall."""
        join, last = self._model.unknowns.join, self._slope
        move = new.displacement - old.displacement
        stiffness = self._along(fall, move)
        trend = 0.0
        if last:
            sizes = self._size(move), self._size(last.move)
            trend = (stiffness - last.stiffness) * sizes[0] / (sum(sizes) / 2 or 1)
        has_tipped = stiffness < 0 or bool(last and last.has_tipped)
        # Just beyond a limit point the stiffness is still positive, but is falling fast.
        levels_out = stiffness > (_STEADY * last.stiffness if last and not has_tipped else 0)
        change = join(new.values) - join(old.values)
        return _Slope(change, move, stiffness, trend, has_tipped, levels_out)

    def _straight_on(self, state: State, slope: _Slope, force: Array) -> PseudoStep:
        """The step that goes on as the last did, if the net force still drives it that way."""
        drive = self._along(force, slope.move)
        if drive <= 0:
            return PseudoStep(self._damping)
        multiple = self._multiple(slope)
        if slope.levels_out:
            multiple = min(multiple, _OF_REST * drive / slope.stiffness)
        push = None
        if slope.levels_out and slope.has_tipped:
            # Momentum would now carry other soft modes past their own equilibria.
            multiple = min(multiple, 1)
            self._damping = drive / multiple - slope.stiffness
        elif (lacking := (self._damping + slope.stiffness) * multiple - drive) > 0:
            push = lacking / self._damping * slope.move
        unknowns = self._model.unknowns
        guess = unknowns.blocks(unknowns.join(state.values) + multiple * slope.change)
        expected = force - slope.stiffness * multiple * slope.move
        return PseudoStep(self._damping, push, guess, expected)

    def _multiple(self, slope: _Slope) -> float:
        """How many times as long as the last move the next may be."""
        return min(self._aim / self._size(slope.move), _MOST_MULTIPLE)

    def _net_force(self, move: Array) -> Array:
        """The force per volume that the damping balances, if the step has ended with this move."""
        lag = move if self.next.push is None else move - self.next.push
        return np.where(self._term.volumes > 0, self.next.damping * lag, 0)

    def _along(self, force: Array, move: Array) -> float:
        """The multiple of a move that is nearest to a force."""
        return self._term.product(force, move) / (self._term.product(move, move) or 1)

    def _size(self, field: Array) -> float:
        """The largest coefficient."""
        return largest(self._model.comm, field)
