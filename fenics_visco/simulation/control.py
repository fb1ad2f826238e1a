"""The length of each step: shorter after a failure, or after an estimate of the error."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import numpy as np

from fenics_visco.arguments import positive_number
from fenics_visco.checks.contact import SweepCheck
from fenics_visco.driver import Check, Rejection, Step
from fenics_visco.errors import ConvergenceError, SolverFailure
from fenics_visco.problem import Problem
from fenics_visco.schemes.scheme import Errors, Stepper
from fenics_visco.simulation.corners import PeakCheck, next_corner
from fenics_visco.simulation.schedule import Schedule
from fenics_visco.simulation.signals import Signals
from fenics_visco.state import Event, State
from fenics_visco.storage.archive import Header

#: Two lengths or times are the same if they differ by less than this share.
_SAME = 1e-6
#: A step within this share of the least length has that length, and is not rejected for its error.
_NEARLY_SHORTEST = 10 * _SAME
#: By default a step is cut to no less than these shares of dt: on a plan, and with a tolerance.
_SHORTEST_PLANNED, _SHORTEST_ADAPTIVE = 1 / 1024, 1e-6
#: A step below this share of the time would be lost in that time's round-off.
_SHORTEST_RELATIVE = 1e-11
#: The safety factor on the step that would just meet the tolerance, and the limits of its change.
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 2.0
#: Between these factors the step is kept, as a change would cost a factorisation for little.
_KEPT_FROM, _KEPT_TO = 0.95, 1.3


@dataclass(frozen=True)
class _Pace:
    """The state of the step size control, which it carries from one step to the next.

    Attributes:
        longest: The longest step that it would try now, or None for no limit.
        successes: How many steps have succeeded since that was set.
        sizes: The largest size so far of each quantity whose error is estimated.
    """

    longest: float | None = None
    successes: int = 0
    sizes: list[float] = field(default_factory=list)

    def recovering(self, planned: float) -> "_Pace":
        """The pace after a success. Two of those double a shortened step, up to the planned one."""
        if not self.longest:
            return self
        if not self.successes:
            return replace(self, successes=1)
        longest = None if 2 * self.longest > planned * (1 - _SAME) else 2 * self.longest
        return replace(self, longest=longest, successes=0)


class StepControl:
    """The step sizes of one run. Its decisions are the same on all ranks.

    Args:
        schedule: The planned steps.
        min_dt: The shortest step to retry with, or None for a share of the planned one.
        max_dt: The longest step.
        tolerance: The relative error that a step may have, or None to keep to the plan.
    """

    #: For the step under way: its planned length, the time that it aims at, and its least length.
    _planned: float
    _target: float
    _shortest: float

    def __init__(
        self,
        schedule: Schedule,
        min_dt: float | None,
        max_dt: float | None,
        tolerance: float | None,
    ) -> None:
        self._schedule = schedule
        self._min_dt = None if min_dt is None else positive_number("min_dt", min_dt)
        self._max_dt = None if max_dt is None else positive_number("max_dt", max_dt)
        self._tolerance = None if tolerance is None else positive_number("tolerance", tolerance)
        if (self._min_dt or 0) > (self._max_dt or math.inf):
            raise ValueError(f"min_dt must not exceed max_dt, but {min_dt} > {max_dt}")
        self._pace = _Pace(schedule.dt if tolerance else None)

    def state(self) -> Header:
        """The control's settings and state in JSON's types, for a checkpoint within the run."""
        settings = {"dt": self._schedule.dt, "tolerance": self._tolerance}
        return {"settings": settings, "origin": self._schedule.origin, "pace": asdict(self._pace)}

    def resume(self, time: float, state: Header | None) -> None:
        """Go on from a checkpoint's time, and as its run would have if it had the same settings."""
        if state and state["settings"] == self.state()["settings"]:
            time = state["origin"]
            self._pace = _Pace(**state["pace"])
        self._schedule.count_from(time)

    def steps_left(self, time: float) -> int:
        """An estimate of the number of steps from a time to the end."""
        schedule = self._schedule
        if self._tolerance and schedule.dt and not schedule.is_over(time):
            return math.ceil((schedule.end - time) / self._longest())
        return schedule.steps_left(time)

    def step(self, problem: Problem, signals: Signals, report: Callable[[str], None]) -> None:
        """Take one step, or raise `ConvergenceError`. Collective."""
        self._problem = problem
        self._signals = signals
        self._report = report
        self._begin(problem.time)
        longest_before = self._pace.longest
        origin = self._schedule.origin
        cure = "Lower min_dt" if self._tolerance else "Shorten dt, or give a tolerance"
        checks: list[Check] = [PeakCheck(problem.view.model.setup.time, origin, cure)]
        checks.append(SweepCheck(problem.view.model, self._shortest))
        if self._tolerance:
            checks.insert(0, _ErrorCheck(problem.integrator.stepper, self))
        poll = partial(signals.raise_if_received, count=2)
        try:
            with signals.interruptible():
                new = problem.integrator.advance(self, checks, poll)
        except ConvergenceError:
            self._pace = replace(self._pace, longest=longest_before)
            raise
        if not self._tolerance:
            self._pace = self._pace.recovering(self._planned)
            if any(event.kind == "snap" for event in new.events[len(problem.view.state.events) :]):
                # What has made the steps short lies behind, but a viscous body is still moving.
                self._pace = _Pace(new.dt if problem.view.model.regions.has_rate else None)
        problem.integrator.accept(new)

    def next_step(self) -> Step:
        """The step to attempt: the first of equal ones to the target, so that no sliver is left.

        With a tolerance, the target is first brought forward to any corner of a table that lies
        within two steps.
        """
        now = self._problem.time
        if self._tolerance:
            reach = min(self._target, now + 2 * self._longest())
            corner = next_corner(self._problem.view.model.setup.time, now, reach, self._tolerance)
            if corner < reach:
                self._target = min(max(corner, now + self._shortest), self._target)
        parts = max(math.ceil((self._target - now) / self._longest() - _SAME), 1)
        dt = (self._target - now) / parts
        time = self._target if parts == 1 else now + dt
        if abs(dt - self._planned) < _SAME * self._planned:
            dt = self._planned
        is_shortest = dt / 2 < self._shortest * (1 - _SAME)
        return Step(
            dt,
            time,
            last_resort=is_shortest,
            share=min(dt / self._planned, 1),
            can_be_cut=not is_shortest,
            shortest=self._min_dt or 0.0,
            is_last=self._schedule.is_over(time),
        )

    def shorten(self, step: Step, failure: SolverFailure) -> bool:
        """Halve a step that has failed, unless it is the shortest or no shorter one can help."""
        if not isinstance(failure, _TooInaccurate):  # which has set the next length already
            if step.last_resort or failure.final:
                return False
            error = ConvergenceError(self._problem.time, step.dt, str(failure))
            self._report(f"{error}; trying half of it")
            self._pace = replace(self._pace, longest=step.dt / 2, successes=0)
        self._signals.raise_if_received()
        return True

    def adapt(self, new: State, estimates: Errors, order: int) -> Rejection | Event | None:
        """Choose the next length from a step's errors, and reject the step if they are too large.

        This is the elementary controller of Hairer et al. (1993): the length is multiplied by
        safety × (error / tolerance)^(-1 / order), within limits. The error is the largest among the
        quantities, each relative to the largest size that it has had. A step of the least length is
        not rejected, but makes an event.
        """
        errors, sizes = np.transpose([*estimates.values()])
        # Attempts that are rejected count too: they give a size to a motion that starts from rest.
        if len(self._pace.sizes) == len(sizes):
            sizes = np.maximum(self._pace.sizes, sizes)
        relative_errors = errors / np.where(sizes > 0, sizes, np.inf)
        excess = float(relative_errors.max()) / (self._tolerance or 1)
        factor = _SAFETY * excess ** (-1 / order) if excess else _MOST_FACTOR
        factor = min(max(factor, _LEAST_FACTOR), _MOST_FACTOR)
        longest = self._pace.longest
        if factor < _KEPT_FROM:
            longest = max(factor * new.dt, self._shortest)
        elif factor > _KEPT_TO and longest:
            longest = max(longest, factor * new.dt)
        self._pace = replace(self._pace, longest=longest, sizes=sizes.tolist())
        if not excess > 1:
            return None
        if new.dt > self._shortest * (1 + _NEARLY_SHORTEST):
            worst = [*estimates][relative_errors.argmax()]
            return _TooInaccurate(
                f"its estimated error is {excess:.3g} times the tolerance, in {worst}"
            )
        message = (
            f"the step to t = {new.time:.9g} misses the tolerance even at min_dt = "
            f"{self._shortest:.3g}, as where a load jumps. Such steps are accepted."
        )
        topic = f"tolerance of the run from t = {self._schedule.origin:.9g}"
        return Event("accuracy", new.time, None, message, topic)

    def _begin(self, now: float) -> None:
        """Find the planned length of the next step, the time it aims at, and its least length."""
        schedule = self._schedule
        self._planned, self._target = schedule.next_step(now)
        shortest = _SHORTEST_PLANNED * self._planned
        if self._tolerance:
            self._target = schedule.next_stop(now)
            shortest = _SHORTEST_ADAPTIVE * (schedule.dt or self._planned)
        self._shortest = max(self._min_dt or shortest, _SHORTEST_RELATIVE * abs(now))

    def _longest(self) -> float:
        """The longest step to attempt now: the control's own limit, or max_dt if that is less."""
        return min(self._pace.longest or math.inf, self._max_dt or math.inf)


class _TooInaccurate(Rejection):
    """A step's estimated error exceeds the tolerance."""


class _ErrorCheck(Check):
    """The check that hands each step's estimated errors to the control, which may reject it."""

    topic = "tolerance"

    def __init__(self, stepper: Stepper, control: StepControl) -> None:
        self._stepper = stepper
        self._control = control

    def review(self, old: State, new: State) -> Rejection | Event | None:
        """The control's verdict on a step's errors, to which it adapts the next length."""
        return self._control.adapt(new, self._stepper.errors(old, new), self._stepper.order)
