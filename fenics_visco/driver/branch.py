"""Keeps a run on the path that it has followed so far.

The `Examiner` looks at each converged step. One that is sound costs nothing more. Through any other
a `Scout` traces the path in shorter steps, until one of three things is known:

- The path is stable and continuous. The step stands if it has ended on it. If it has jumped, the
  scout's steps are taken in its place.
- The path goes on, but loses stability. That bifurcation is reported or, if asked for, crossed.
- The path ends. The run goes up to that limit point, and from there the body snaps.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

from fenics_visco.buckling.watch import Nearness
from fenics_visco.driver import reports
from fenics_visco.driver.crossing import Beyond, Crossing
from fenics_visco.driver.driver import Driver
from fenics_visco.driver.examiner import MAKES_ENERGY, Examiner, Finding
from fenics_visco.driver.limit_signs import LimitSigns
from fenics_visco.driver.protocols import ShortOfLoad, Step, Stepping
from fenics_visco.driver.scout import CriticalPoint, Scout, Waypoint
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.solvers.divergence import FULL, HASTY, SPARING
from fenics_visco.state import Event, State

#: A scout gives up after so many points in one step that only damping could pass.
_MOST_HARD_POINTS = 5


class BranchFollower:
    """Takes steps that continue the path, and deals with its critical points. It is collective.

    Args:
        driver: The driver, which attempts steps.
        model: The model.
        scheme: The time scheme.
        stabilise: Whether the body goes on to the next stable state from any critical point.
    """

    def __init__(self, driver: Driver, model: Model, scheme: Stepping, *, stabilise: bool) -> None:
        self._driver = driver
        self._model = model
        self._scheme = scheme
        self._stabilise = stabilise
        self._examiner = Examiner(driver, model, scheme)
        self._crossing = Crossing(driver, model, scheme, self._examiner, stabilise=stabilise)
        self._signs = LimitSigns(model, scheme, self._examiner, stabilise=stabilise)
        self.forget()

    def forget(self) -> None:
        """Drop all that is known of the path, as the run goes on from somewhere else."""
        self._examiner.watch.forget()
        self.forget_route()
        #: How many reports of instability the run had when it was last found stable.
        self._recovered_from = 0

    def forget_route(self) -> None:
        """Drop the steps that a scout has found, as a run or a step has ended before them."""
        #: The steps that are to be taken next.
        self._route: list[Waypoint] = []
        #: Any critical point at their end, and what lies beyond it if that is known.
        self._ahead: CriticalPoint | None = None
        self._beyond: Beyond | None = None
        #: Whether the driver has been told of that point, and has found no other cure for it.
        self._is_announced = False

    @property
    def has_route(self) -> bool:
        """Whether a scout has already found the next steps."""
        return bool(self._route or self._ahead)

    def confirmed_start(self, unloaded: State, loaded: State, start: Callable[[], State]) -> State:
        """The state that the loads at t = 0 lead to along the path. Nothing is damped there.

        Args:
            unloaded: The state before them.
            loaded: The equilibrium that has just been found.
            start: Finds it again.
        """
        examiner = self._examiner
        if not self._scheme.can_snap or examiner.continuity.is_at_rest(loaded):
            return loaded
        mode = examiner.softest_mode()
        # A contact that starts with an overlap, or with nothing to hold the body, has no tangent.
        is_sure = bool(self._model.switching) or examiner.watch.vouches(loaded, mode, unloaded)
        if not is_sure and (not mode.is_stable or examiner.doubt(unloaded, loaded)):
            guard = self._driver.guarding(examiner.new_guard())
            try:
                with self._driver.log.within("checking the path"), guard:
                    loaded = start()
            except SolverFailure as failure:
                loaded = start()
                if mode.is_stable:
                    share = failure.share if isinstance(failure, ShortOfLoad) else 0.0
                    event = reports.sudden_snap(self._model, 0.0, unloaded, loaded, share)
                    loaded = _with(loaded, event)
            mode = examiner.softest_mode()
        examiner.watch.keep(self._scheme.system, loaded, mode)
        if mode.is_stable:
            return loaded
        return _with(loaded, reports.instability(self._model, 0.0, mode))

    def take(self, old: State, step: Step, review: Callable[[State], State]) -> State:
        """The next state on the path: at the end of a step or, if that would jump, before it.

        Args:
            old: The state before the step.
            step: The step.
            review: Adds the events about a step's length to its result, or rejects that.

        Raises:
            CriticalPoint: If the old state is at one. See `will_cross`.
            SolverFailure: If the step has to be cut.
        """
        if self._route:
            return self._along_route(old, step, review)
        if self._ahead and (crossed := self._crossed(old, step, self._ahead)):
            return crossed
        is_near_limit = self._may_snap(old) and self._examiner.is_near_limit(old, step)
        # With contact it is mostly a crease that gives way, and a solve's own damping passes that.
        is_hasty = is_near_limit and (self._stabilise or not self._model.switching)
        effort = (HASTY if is_hasty else SPARING) if step.can_be_cut else FULL
        try:
            with self._driver.newton.with_effort(effort):
                new = self._driver.attempt(self._scheme, old, step)
        except SolverFailure as failure:
            self._scout_failure(old, step, failure, is_near_limit=is_near_limit)
        else:
            if confirmed := self._confirmed(old, step, review(new)):
                return confirmed
        return self.take(old, step, review)

    def will_cross(self, failure: SolverFailure) -> bool:
        """Whether a step has failed at a critical point, which the next attempt then crosses."""
        if failure is not self._ahead:
            self.forget_route()
        self._is_announced = failure is self._ahead
        return self._is_announced

    def _confirmed(self, old: State, step: Step, new: State) -> State | None:
        """The result of a step that may stand, with any event. Else a route is laid instead."""
        examiner = self._examiner
        if self._is_unstable(old):
            self._look_for_recovery(new)
            return new
        last_stable = examiner.watch.last_stable
        thorough = step.is_last or self._stabilise
        finding = examiner.examine(old, new, thorough=thorough, strict=self._stabilise)
        if not finding:
            return new
        scout = Scout(self._driver, self._scheme, examiner, step, strict=self._stabilise)
        try:
            with self._driver.log.within("checking the path"):
                if self._has_laid_route(scout, old, step, new, finding):
                    return None
        except CriticalPoint as point:
            time = point.state.time
            if mode := point.mode or (finding.unstable if point.is_sudden else None):
                if time == old.time and last_stable and last_stable.time < time:
                    time = scout.time_of_instability(last_stable, time)  # it was found late
                return _with(new, reports.instability(self._model, time, mode))
            if point.is_sudden:
                return _with(new, reports.sudden_snap(self._model, time, old, new, point.share))
        else:
            if scout.is_resolved:
                return new
        makes_energy = finding.doubt == MAKES_ENERGY
        return _with(new, reports.unconfirmed(self._model, old, new, makes_energy=makes_energy))

    def _scout_failure(
        self, old: State, step: Step, failure: SolverFailure, *, is_near_limit: bool
    ) -> None:
        """Lay a route through a step that has failed at what may be a limit point, or raise."""
        if failure.final or not self._crossing.is_possible(old.time):
            raise failure
        if self._signs.cannot_be_split(old, step, failure):
            self._ahead = self._signs.limit_at(old, step, failure)
            return
        suspects_limit = self._signs.suspects_limit(old, step, failure, is_near_limit=is_near_limit)
        if not (suspects_limit and self._may_snap(old)):
            raise failure
        scout = Scout(self._driver, self._scheme, self._examiner, step, strict=self._stabilise)
        try:
            with self._driver.log.within("looking for a limit point"):
                self._has_laid_route(scout, old, step, None, Finding(str(failure)))
        except CriticalPoint:  # shorter steps will report a bifurcation, or name another cause
            raise failure from None

    def _has_laid_route(
        self, scout: Scout, old: State, step: Step, new: State | None, finding: Finding
    ) -> bool:
        """Have a scout trace a step, and take up its route unless the step's result is right.

        Raises:
            CriticalPoint: If the path has one that is not to be crossed, or cannot be.
        """
        trace = partial(scout.trace, old, step, new, finding)
        for hard_points in count():
            try:
                end = trace()
                break
            except CriticalPoint as point:
                # An unstable state beyond a limit load is none that a snap could land in.
                has_landed = new and point.is_sudden and not (point.share and finding.unstable)
                is_only_reported = not self._stabilise and (point.mode or has_landed)
                if is_only_reported or hard_points == _MOST_HARD_POINTS:
                    raise
                if not (beyond := self._crossing.beyond(point, step.time)):
                    raise
                if beyond.event or not beyond.state:
                    self._route, self._ahead, self._beyond = scout.route, point, beyond
                    return True
            trace = partial(scout.resume, beyond.state)
        if new and (end is new or self._examiner.continuity.agree(old, new, end)):
            return False
        self._route = scout.route
        return True

    def _along_route(self, old: State, step: Step, review: Callable[[State], State]) -> State:
        """The state at the next waypoint."""
        time, solution, state = self._route.pop(0)
        if time > step.time:  # the control of the error has asked for a shorter step
            self.forget_route()
            return self.take(old, step, review)
        if state:
            return review(replace(state, events=old.events))
        shorter = Step(time - old.time, time, guess=solution)
        with self._driver.log.within(f"cut to {time:.9g}"):
            return review(self._driver.attempt(self._scheme, old, shorter))

    def _crossed(self, old: State, step: Step, point: CriticalPoint) -> State | None:
        """The next stable state after the critical point at a state, or None if there is none.

        Raises:
            CriticalPoint: That point, at first.
            SolverFailure: If the snap is more than is allowed, or has no end. That is final.
        """
        if not self._is_announced:
            raise point
        beyond = self._beyond
        self.forget_route()
        if not beyond or (beyond.state and beyond.state.time > step.time):
            beyond = self._crossing.beyond(point.at(old), step.time)
        if not beyond:
            return None
        if beyond.refusal:
            raise beyond.refusal
        assert beyond.state
        new = replace(beyond.state, events=old.events)
        return _with(new, beyond.event) if beyond.event else new

    def _may_snap(self, state: State) -> bool:
        """Whether a state is on a stable path, whose limit point could be crossed."""
        return self._crossing.is_possible(state.time) and not self._is_unstable(state)

    def _is_unstable(self, state: State) -> bool:
        """Whether a state comes after a report of instability, with no recovery seen since."""
        return self._reports(state) > self._recovered_from

    def _look_for_recovery(self, new: State) -> None:
        """Measure an unstable path now and then, so as to guard it again once it is stable."""
        watch, system = self._examiner.watch, self._scheme.system
        if watch.is_held_by_inertia(system) or watch.nearness(system, new) is Nearness.LIKELY:
            return
        mode = self._examiner.softest_mode()
        watch.keep(system, new, mode)
        if mode.is_stable:
            self._recovered_from = self._reports(new)

    def _reports(self, state: State) -> int:
        """How often instability has been reported, but for that of a start which is yet to snap."""
        times = [event.time for event in state.events if event.kind == "unstable"]
        return sum(time != 0 or not self._stabilise for time in times)


def _with(state: State, event: Event) -> State:
    """A state with one more event, unless its topic has been reported."""
    if any(earlier.topic == event.topic for earlier in state.events):
        return state
    return replace(state, events=(*state.events, event))
