"""Keeps a run on the path that it has followed so far.

Each step is examined by its balance of energy, by the softest mode of its tangent, and by how far
it ends from its prediction. One that passes costs nothing more. Any other is taken again in
halves, and those in halves, until one of three things is known:

- The path is stable and continuous. The step stands if it has ended on it, and is replaced if not.
- The path goes on, but loses stability. That is a bifurcation.
- The path ends. That is a limit point, from which the body snaps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from fenics_visco.buckling.softest import Mode
from fenics_visco.buckling.watch import Nearness, StabilityWatch
from fenics_visco.driver import reports
from fenics_visco.driver.continuity import Continuity, Prediction
from fenics_visco.driver.increments import IncrementGuard
from fenics_visco.driver.protocols import Snap, SnapTooLarge, Step, Stepping
from fenics_visco.errors import SolverFailure
from fenics_visco.model.material.volume_penalty import VOLUME_PENALTY
from fenics_visco.model.model import Model
from fenics_visco.state import Event, State

if TYPE_CHECKING:
    from fenics_visco.driver.driver import Driver

#: A limit point is located to this share of its time,
_OF_TIME = 2e-3
#: and to between these shares of the planned step.
_FINEST, _COARSEST = 2.0**-10, 2.0**-5
#: A bifurcation is located this many times more finely, as an imperfection turns the path sharply.
_SHARPER = 8
#: A limit point is near if it is expected within this many steps.
_NEAR_LIMIT = 2.0
#: A step towards an expected critical point goes this share of the way.
_APPROACH = 0.9
#: Two lengths of step count as the same within this factor.
_SAME = 1.001
#: The balance of energy halves a step down to this share. A shorter one shows a snap in its motion.
_LEAST_BY_AREA = 0.3
#: A snap is local if it releases less than this share of the stored energy.
_LOCAL = 0.01
#: Less than this share is no snap at all, but the error of the trapezoidal rule.
_NO_SNAP = 1e-4
#: A load is sudden if its second-order work in the shortest step is this share of the stored energy.
_SUDDEN = 1e-3
#: The bisections that locate a loss of stability which lies before the present step.
_BISECTIONS = 8


class _Finding(NamedTuple):
    """Why a step may have jumped, and its unstable mode. A sound step has neither."""

    doubt: str | None = None
    unstable: Mode | None = None


class CriticalPoint(SolverFailure):
    """The last stable state of a path, the length of a step past it, and any bifurcating mode."""

    def __init__(self, state: State, dt: float, mode: Mode | None = None) -> None:
        super().__init__("the path reaches a critical point")
        self.state, self.dt, self.mode = state, dt, mode


class BranchFollower:
    """Confirms that steps continue the path, and deals with its critical points.

    All methods are collective.

    Args:
        driver: The driver, which attempts steps.
        model: The model.
        scheme: The time scheme.
        stabilise: Whether the body goes on to the next stable state from any critical point.
    """

    def __init__(self, driver: Driver, model: Model, scheme: Stepping, *, stabilise: bool) -> None:
        self._driver = driver
        self._model = model
        self.scheme = scheme
        self._stabilise = stabilise
        self.watch = StabilityWatch(model, driver.newton)
        self.continuity = Continuity(model)
        #: The critical point at which the last step was ended, and that which is being crossed.
        self._ahead: CriticalPoint | None = None
        self._crossing: CriticalPoint | None = None
        #: The time up to which a snap has been tried in vain.
        self._no_snap_until = -1.0
        #: How many reports of instability the run had when it was last found stable.
        self._recovered_from = 0

    def forget(self) -> None:
        """Drop all that is known of the path, as the run goes on from somewhere else."""
        self.watch.forget()
        self._ahead = self._crossing = None
        self._no_snap_until = -1.0
        self._recovered_from = 0

    def confirmed_start(self, unloaded: State, loaded: State, start: Callable[[], State]) -> State:
        """The state that the loads at t = 0 lead to, if they rise from zero at once.

        Args:
            unloaded: The state before them.
            loaded: The equilibrium that has just been found.
            start: Finds it again.
        """
        if not self.scheme.can_snap or self.continuity.is_at_rest(loaded):
            return loaded
        mode = self.watch.measure(self.scheme.system)
        # A contact that starts with an overlap, or with nothing to hold the body, has no tangent.
        if not (self._model.switching or self.watch.vouches(loaded, mode, unloaded)) and (
            not mode.is_stable or self._doubt(unloaded, loaded, by_area=True)
        ):
            guard = self._driver.guarding(IncrementGuard(self.watch, self.continuity))
            try:
                with self._driver.log.within("checking the path"), guard:
                    loaded = start()
            except SolverFailure:
                loaded = _with(start(), reports.sudden_snap(self._model, loaded))
            mode = self.watch.measure(self.scheme.system)
        self.watch.keep(self.scheme.system, loaded, mode)
        if mode.is_stable:
            return loaded
        return _with(loaded, reports.instability(self._model, 0.0, mode))

    def will_cross(self, failure: SolverFailure) -> bool:
        """Whether a step has failed at a critical point, which the next attempt is to cross."""
        if not isinstance(failure, CriticalPoint):
            return False
        self._crossing = failure
        return True

    def past_critical_point(self, old: State, step: Step) -> State | None:
        """The state after a snap, if one is to be crossed from a state and can be.

        Raises:
            CriticalPoint: If the last step has ended at one, and the driver has yet to be told.
        """
        ahead, crossing = self._ahead, self._crossing
        self._ahead = self._crossing = None
        if ahead and ahead.state.displacement is old.displacement:
            raise ahead
        return crossing and self._crossed(old, step, crossing)

    def confirmed(self, old: State, step: Step, new: State) -> State:
        """The state that the path leads to in a step that has just converged to `new`.

        That is `new` itself unless it has jumped. If the body is about to snap, it is the last
        stable state, which comes before the end of the step.
        """
        if self._is_unstable(old):
            self._look_for_recovery(new)
            return new
        last_stable = self.watch.last_stable
        finding = self._examined(old, new, thorough=step.is_last or self._stabilise, by_area=True)
        if not any(finding):
            return new
        try:
            with self._driver.log.within("checking the path"):
                return self._in_halves(old, step, new, finding, whole=step)
        except CriticalPoint as point:
            if point.mode and not self._stabilise:
                time = self._time_of_instability(point, old, last_stable)
                return _with(new, reports.instability(self._model, time, point.mode))
            if self._can_cross(point):
                return self._stopped_at(point, old)
            return _with(new, reports.unconfirmed(self._model, old, new))

    def is_near_limit(self, old: State, step: Step) -> bool:
        """Whether the stiffness is falling so fast that a step may well pass a limit point."""
        if step.last_resort or not self._can_cross(CriticalPoint(old, step.dt)):
            return False
        left = self.watch.time_left(old.time, step.time, at_limit=True)
        return left < _NEAR_LIMIT * step.dt and not self._is_unstable(old)

    def after_failure(
        self, old: State, step: Step, failure: SolverFailure, *, is_near_limit: bool
    ) -> State:
        """The state that the path leads to in a step that has failed, if it is not to be cut.

        Raises:
            SolverFailure: That failure, or a `CriticalPoint` if the step is short enough for one.
        """
        point = CriticalPoint(old, step.dt)
        if failure.final or not self._can_cross(point):
            raise failure
        if step.dt <= _SAME * self._resolution(step) or (
            step.last_resort and step.share <= _COARSEST
        ):
            raise point
        if not (is_near_limit or (self._stabilise and not step.can_be_cut)):
            raise failure
        try:
            return self._in_halves(old, step, None, _Finding(str(failure)), whole=step)
        except CriticalPoint as found:
            if found.mode and not self._stabilise:  # a shorter step will report it
                raise failure from None
            if not self._can_cross(found):
                raise failure from None
            return self._stopped_at(found, old)

    def prediction(self, old: State) -> Prediction:
        """What the tangent at a state expects of the step that has just been attempted from it."""
        return self._driver.prediction(self.scheme.system, self.scheme.unmoved(old))

    def _examined(self, old: State, new: State, *, thorough: bool, by_area: bool) -> _Finding:
        """What is wrong with a step that has just converged.

        Unless it is to be `thorough`, a step that goes as predicted may be left unmeasured.
        """
        watch = self.watch
        system = self.scheme.system
        if system.stage.has_inertia:
            if self.continuity.makes_energy(old, new):
                return _Finding("it makes energy")
            if watch.is_held_by_inertia(system):
                return _Finding()
            by_area = False
        nearness = watch.nearness(system, new)
        is_near_zero = watch.time_left(old.time, new.time, at_limit=True) < _NEAR_LIMIT * new.dt
        if nearness is Nearness.SAFE and not is_near_zero:
            return _Finding()
        as_predicted = self.continuity.is_smooth(old, new, by_area=by_area)
        if as_predicted and nearness is Nearness.LIKELY and not (thorough or is_near_zero):
            return _Finding()
        is_softening = watch.expects_loss(new)
        mode = watch.measure(system)
        self._driver.log.write(f"the softest mode has the stiffness {mode.stiffness:.3g}")
        doubt = None
        if not (as_predicted or watch.vouches(new, mode, old)):
            if is_softening and not self.continuity.is_smooth(old, new, by_area=False):
                doubt = "the stiffness was falling to zero"
            else:
                doubt = self._doubt(old, new, by_area=by_area)
        if mode.is_stable and not doubt:
            watch.keep(system, new, mode)
        return _Finding(doubt, None if mode.is_stable else mode)

    def _doubt(self, old: State, new: State, *, by_area: bool) -> str | None:
        """Why a step may have jumped, as far as the tangent at its beginning can tell."""
        try:
            prediction = self.prediction(old)
        except SolverFailure:
            return "its first tangent is singular"
        return self.continuity.doubt(old, new, prediction, by_area=by_area)

    def _followed(self, old: State, step: Step, whole: Step) -> State:
        """The state that the path leads to in a part of a whole step, or a `CriticalPoint`."""
        is_near_limit = (
            self.watch.time_left(old.time, step.time, at_limit=True) < _NEAR_LIMIT * whole.dt
        )
        haste = self._driver.newton.in_haste() if is_near_limit else nullcontext()
        with self._driver.log.within(f"to {step.time:.9g}"):
            try:
                with haste:
                    new = self._driver.attempt(self.scheme, old, step)
            except SolverFailure as failure:
                new, finding = None, _Finding(str(failure))
            else:
                by_area = step.dt > _LEAST_BY_AREA * whole.dt
                finding = self._examined(old, new, thorough=True, by_area=by_area)
        if new and not any(finding):
            return new
        return self._in_halves(old, step, new, finding, whole)

    def _in_halves(
        self, old: State, step: Step, new: State | None, finding: _Finding, whole: Step
    ) -> State:
        """The state that the path leads to in a step whose first result is doubtful or missing."""
        shortest = self._resolution(whole) / (_SHARPER if finding.unstable else 1)
        if step.dt <= shortest * _SAME:
            return self._after_shortest_step(old, step, new, finding)
        if new:
            reason = finding.doubt or "it ends in an unstable state"
            self._driver.log.write(f"the step to {step.time:.9g} is split, as {reason}")
        left = self.watch.time_left(old.time, step.time, at_limit=not finding.unstable)
        first = max(_APPROACH * left, shortest) if left < _APPROACH * step.dt else step.dt / 2
        first = min(first, _APPROACH * step.dt)
        middle = self._followed(old, Step(first, old.time + first), whole)
        end = self._followed(middle, Step(step.time - middle.time, step.time), whole)
        has_snapped = len(end.events) > len(old.events)
        if new is None or has_snapped or not self.continuity.agree(old, new, end):
            return end
        if finding.unstable:  # only a long step gives viscosity or inertia the time to yield
            raise CriticalPoint(old, step.dt, finding.unstable)
        return new

    def _after_shortest_step(
        self, old: State, step: Step, new: State | None, finding: _Finding
    ) -> State:
        """The result of a step that is too short to halve again, or a `CriticalPoint`."""
        if not self.scheme.can_snap:
            if new and not finding.unstable:  # a sudden change, which no shorter step makes less
                return new
            raise CriticalPoint(old, step.dt, finding.unstable)
        if _has_new_penalty(old):
            raise CriticalPoint(old, step.dt)
        if self._is_sudden(old):
            guard = self._driver.guarding(IncrementGuard(self.watch, self.continuity))
            try:
                with self._driver.log.within("a sudden load"), guard:
                    new = self._driver.attempt(self.scheme, old, step._replace(last_resort=True))
            except SolverFailure:
                raise CriticalPoint(old, step.dt) from None
            mode = self.watch.measure(self.scheme.system)
            if mode.is_stable:
                return new
            raise CriticalPoint(old, step.dt, mode)
        if finding.unstable:
            raise CriticalPoint(
                old, _SHARPER * step.dt, None if finding.doubt else finding.unstable
            )
        raise CriticalPoint(old, step.dt)

    def _is_sudden(self, old: State) -> bool:
        """Whether the loads of the step that has just been attempted are far from a state's own."""
        try:
            return abs(self.prediction(old).work) > _SUDDEN * abs(old.number("potential"))
        except SolverFailure:
            return False

    def _can_cross(self, point: CriticalPoint) -> bool:
        """Whether the scheme can snap, and has not just tried that in vain."""
        return self.scheme.can_snap and point.state.time > self._no_snap_until

    def _stopped_at(self, point: CriticalPoint, old: State) -> State:
        """The state at a critical point within a step. If the step begins there, it is raised."""
        if point.state.time == old.time:
            raise point
        self._ahead = point
        return point.state

    def _crossed(self, old: State, step: Step, point: CriticalPoint) -> State | None:
        """The next stable state after a critical point, or None if damping finds none.

        Raises:
            SolverFailure: If the snap is more than is allowed, or has no end. That is final.
        """
        dt = min(point.dt, step.dt)
        time = step.time if dt > step.dt / 2 else old.time + dt
        stored = abs(old.number("potential"))
        snap = Snap(
            buckles=point.mode is not None,
            unstable_mode=self._unstable_mode if self._stabilise or _has_new_penalty(old) else None,
            most_released=math.inf if self._stabilise else _LOCAL * stored,
        )
        try:
            with self._driver.log.within("crossing a snap"):
                new = self._driver.attempt(self.scheme, old, Step(time - old.time, time, snap=snap))
        except SnapTooLarge as snapping:
            words = reports.limit(self._model, old, snapping.motion, endless=self._stabilise)
            raise SolverFailure(words, final=True) from None
        except SolverFailure as failure:
            self._driver.log.write(f"no snap is found: {failure}")
            self._no_snap_until = time + _SHARPER * dt
            return None
        self.watch.forget()
        released = new.number(Snap.RELEASED)
        if point.mode or released > _NO_SNAP * stored:
            return _with(new, reports.snap(self._model, old, new, buckles=point.mode is not None))
        return new

    def _unstable_mode(self) -> Mode | None:
        """The softest mode at the last solution, if that is unstable."""
        mode = self.watch.measure(self.scheme.system)
        return None if mode.is_stable else mode

    def _resolution(self, step: Step) -> float:
        """The length of step with which a limit point counts as located."""
        planned = step.dt / step.share
        return min(max(_OF_TIME * step.time, _FINEST * planned), _COARSEST * planned)

    def _time_of_instability(self, point: CriticalPoint, old: State, stable: object) -> float:
        """When the path has lost stability.

        That is at the critical point, unless the step began beyond it unmeasured. It is then found
        by bisection from the last state that is known to be `stable`.
        """
        if point.state is not old or not isinstance(stable, State) or stable.time >= old.time:
            return point.state.time
        low, high = stable, old.time
        for _ in range(_BISECTIONS):
            half = (high - low.time) / 2
            try:
                middle = self._driver.attempt(self.scheme, low, Step(half, low.time + half))
            except SolverFailure:
                break
            if self.watch.measure(self.scheme.system).is_stable:
                low = middle
            else:
                high = middle.time
        return high

    def _is_unstable(self, state: State) -> bool:
        """Whether a state comes after a report of instability, with no recovery seen since."""
        return not self._stabilise and _reports(state) > self._recovered_from

    def _look_for_recovery(self, new: State) -> None:
        """Measure an unstable path now and then, so as to guard it again once it is stable."""
        system = self.scheme.system
        if self.watch.is_held_by_inertia(system):
            return
        if self.watch.nearness(system, new) is not Nearness.LIKELY:
            mode = self.watch.measure(system)
            self.watch.keep(system, new, mode)
            if mode.is_stable:
                self._recovered_from = _reports(new)


def _reports(state: State) -> int:
    """How often instability has been reported on the way to a state."""
    return sum(event.kind == "unstable" for event in state.events)


def _has_new_penalty(state: State) -> bool:
    """Whether a state has just been given a penalty, and so has to find its equilibrium anew."""
    return any(event.topic == VOLUME_PENALTY and event.time == state.time for event in state.events)


def _with(state: State, event: Event) -> State:
    """A state with one more event."""
    return replace(state, events=(*state.events, event))
