"""The steps along a path of equilibria, whose lengths follow its curvature."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fenics_visco.buckling.watch import StabilityWatch
from fenics_visco.driver import Check, Driver, reports
from fenics_visco.driver.continuity import Continuity
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.ranks import total
from fenics_visco.schemes.arc_length import Corrector, Direction
from fenics_visco.schemes.scheme import Stepper
from fenics_visco.state import State

#: The angles in radians by which the path should turn in a step, and may.
_AIMED_TURN, _LARGEST_TURN = 0.15, 0.45
#: A step moves the body by at most this share of its motion so far, or as far as the first.
_OF_MOTION = 0.15
#: A step is at most this many times as long as the last, and ends within as many of its prediction.
_GROWTH = 2.0
#: A turn that is still there at this share of a step's length is a kink, as where a contact closes.
_KINK = 2.0**-7
#: A step is given up at this share.
_SHORTEST = 2.0**-16
#: The weight of t in the hyperplane. With next to none, a path may turn back at a kink.
_OF_TIME = 1e-4
#: A step is taken again to end on a turning point, unless that is within this share of an end.
_AT_TURNING_POINT = 0.03


class ArcSteps:
    """Predictor-corrector continuation, as in Allgower and Georg (1990). It is collective.

    The predictor is the tangent. Lengths and angles are those of a plot of t against the motion,
    whose axes span the path so far. A step that passes a peak or a valley of t ends there.

    Args:
        model: The model.
        driver: The driver.
        scheme: The stepper.
        corrector: Finds the equilibria.
        start: The first of them.
        step: The first change of t.
    """

    def __init__(
        self,
        model: Model,
        driver: Driver,
        scheme: Stepper,
        corrector: Corrector,
        start: State,
        step: float,
    ) -> None:
        self._model = model
        self._driver = driver
        self._scheme = scheme
        self._corrector = corrector
        self._watch = StabilityWatch(model, driver.newton)
        self._continuity = Continuity(model)
        self._start = start
        self._step = abs(step)
        #: The next prediction, and the one that the present step began with.
        self._predicted = self._planned = corrector.tangent(start).times(step)
        self._first_motion = self._motion(self._predicted)
        if not (self._first_motion or total(model.comm, self._predicted.unknowns.any())):
            raise ValueError(
                "follow_path needs a load or a support that changes with t. An obstacle has to "
                "touch first: move it there with simulate"
            )
        #: Whether the path has yet to turn back or bifurcate.
        self._is_stable = self._watch.measure(scheme.system).is_stable
        #: The spans of the axes.
        self._motion_span = self._first_motion or model.length
        self._time_span = self._step

    def next_state(self, old: State, checks: Sequence[Check]) -> State:
        """The next equilibrium that passes all checks, or a `SolverFailure`."""
        driver = self._driver
        began = driver.newton.iterations
        while True:
            try:
                with driver.log.within(f"along the arc from t = {old.time:.9g}"):
                    new = driver.review(old, self._attempt(old), checks)
            except SolverFailure as failure:
                driver.log.write(f"step along the arc cut: {failure}")
                is_stuck = not self._shorten()
                if cured := driver.cured(old, failure, checks, is_stuck=is_stuck):
                    old, self._predicted = cured, self._planned
                elif is_stuck:
                    raise
            else:
                self._plan(new)
                return replace(new, iterations=driver.newton.iterations - began)

    def _attempt(self, old: State) -> State:
        """The next equilibrium, or a `SolverFailure` if the step has to be shorter."""
        predicted = self._predicted
        new, tangent, change = self._corrected(old, predicted)
        is_shortest = self._length(predicted) <= _KINK * self._length(self._planned)
        self._turn = max(self._angle(predicted, change), self._angle(predicted, tangent))
        if self._turn > _LARGEST_TURN and not is_shortest:
            raise SolverFailure(f"the path turns by {self._turn:.2g} rad")
        if abs(change.time) > _GROWTH * self._step:
            raise SolverFailure("t changes by far more than its first step")
        if self._continuity.is_s_shaped(old, new, None) and not is_shortest:
            raise SolverFailure("the energy that it stores does not fit the work done")
        turns_back = tangent.time * predicted.time <= 0
        if turns_back:
            before, after = (abs(way.time) / self._length(way) for way in (predicted, tangent))
            share = before / (before + after)
            if _AT_TURNING_POINT < share < 1 - _AT_TURNING_POINT and not is_shortest:
                new, tangent, _ = self._corrected(old, predicted.times(share))
            self._is_stable = False
        elif self._is_stable and not (mode := self._watch.measure(self._scheme.system)).is_stable:
            if not is_shortest:
                raise SolverFailure("it ends in an unstable state")
            self._is_stable = False
            event = reports.instability(self._model, new.time, mode, by_arc_length=True)
            new = replace(new, events=(*new.events, event))
        if not total(self._model.comm, tangent.unknowns.any()):
            raise SolverFailure("no load changes with t any more, as beyond the end of a table")
        self._tangent = tangent
        return new

    def _shorten(self) -> bool:
        """Halve the step, and tell whether it is still worth attempting."""
        self._predicted = self._predicted.times(0.5)
        return self._length(self._predicted) > _SHORTEST * self._length(self._planned)

    def _plan(self, new: State) -> None:
        """Plan the step after the last attempt."""
        growth = min(_GROWTH, max(_AIMED_TURN / (self._turn or _AIMED_TURN / _GROWTH), 1 / _GROWTH))
        way = self._tangent.times(
            growth * self._length(self._predicted) / self._length(self._tangent)
        )
        so_far = self._change(self._start, new)
        self._motion_span = max(self._motion_span, self._motion(so_far))
        self._time_span = max(self._time_span, abs(so_far.time))
        farthest = max(self._first_motion, _OF_MOTION * self._motion_span)
        longest = way.times(1 / max(abs(way.time) / self._step, self._motion(way) / farthest))
        self._planned = longest
        self._predicted = min(way, longest, key=self._length)

    def _corrected(self, old: State, predicted: Direction) -> tuple[State, Direction, Direction]:
        """The equilibrium for a prediction, its tangent the way on, and the change to it."""
        normal = Direction(
            predicted.unknowns * self._model.free_motion / self._motion_span**2,
            _OF_TIME * predicted.time / self._time_span**2,
        )
        if old is self._start:  # the first step changes t as the user has asked
            normal = Direction(0 * normal.unknowns, 1.0)
        new, tangent = self._corrector.solve(old, predicted, normal)
        change = self._change(old, new)
        return (
            new,
            tangent.times(math.copysign(1, self._product(tangent, change, _OF_TIME))),
            change,
        )

    def _change(self, old: State, new: State) -> Direction:
        """The way from one state to another."""
        join = self._model.unknowns.join
        return Direction(join(new.values) - join(old.values), new.time - old.time)

    def _motion(self, way: Direction) -> float:
        """The norm of the change in the free coefficients of the motion."""
        free = way.unknowns * self._model.free_motion
        return math.sqrt(self._model.dot(free, free))

    def _product(self, first: Direction, second: Direction, of_time: float = 1.0) -> float:
        """The scalar product of two ways in the plot."""
        by_motion = self._model.dot(first.unknowns * self._model.free_motion, second.unknowns)
        by_time = of_time * first.time * second.time
        return by_motion / self._motion_span**2 + by_time / self._time_span**2

    def _length(self, way: Direction) -> float:
        """The length of a way in the plot."""
        return math.sqrt(self._product(way, way))

    def _angle(self, first: Direction, second: Direction) -> float:
        """The angle between two ways in the plot."""
        cosine = self._product(first, second) / (self._length(first) * self._length(second) or 1)
        return math.acos(min(max(cosine, -1), 1))
