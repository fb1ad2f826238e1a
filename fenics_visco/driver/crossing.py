"""What lies beyond a critical point."""

import math
from contextlib import suppress
from typing import NamedTuple

from fenics_visco.driver import reports
from fenics_visco.driver.driver import Driver
from fenics_visco.driver.examiner import Examiner
from fenics_visco.driver.protocols import ShortOfLoad, Snap, SnapTooLarge, Step, Stepping
from fenics_visco.driver.scout import SHARPER, CriticalPoint
from fenics_visco.errors import SolverFailure
from fenics_visco.model.material.volume_penalty import has_new_penalty
from fenics_visco.model.model import Model
from fenics_visco.state import MOTION, Event, State

#: A steep but continuous path seems to release up to these shares of its energy and its work.
_OF_STORED, _OF_WORK = 1e-4, 0.01


class Beyond(NamedTuple):
    """The stable state beyond a critical point, or else why the run has to end there.

    A state with no event is on the same branch, so the point was only hard to pass.
    """

    state: State | None = None
    event: Event | None = None
    refusal: SolverFailure | None = None


class Crossing:
    """Has the scheme take damped steps from critical points. All methods are collective.

    Args:
        driver: The driver.
        model: The model.
        scheme: The time scheme.
        examiner: Finds unstable modes.
        stabilise: Whether a snap of any size is allowed, and no unstable state is.
    """

    def __init__(
        self, driver: Driver, model: Model, scheme: Stepping, examiner: Examiner, *, stabilise: bool
    ) -> None:
        self._driver = driver
        self._model = model
        self._scheme = scheme
        self._examiner = examiner
        self._stabilise = stabilise
        #: The times between which it has last been tried in vain.
        self._in_vain = math.inf, math.inf

    def is_possible(self, time: float) -> bool:
        """Whether the scheme can snap at a time, and has not just tried that in vain."""
        first, last = self._in_vain
        return self._scheme.can_snap and not first <= time <= last

    def beyond(self, point: CriticalPoint, end: float) -> Beyond | None:
        """What a short step past a point leads to before an end, or None if it leads nowhere."""
        old = point.state
        if not self.is_possible(old.time):
            return None
        time = end if old.time + 2 * point.dt > end else old.time + point.dt
        dt = time - old.time
        stored = abs(old.number("potential"))
        leaves_unstable_states = self._stabilise or has_new_penalty(old)
        # A jump of the loads releases energy in any case. Only its landing shows a snap.
        only_looks = point.is_sudden and not self._stabilise
        snap = Snap(
            buckles=point.mode is not None,
            unstable_mode=self._examiner.unstable_mode if leaves_unstable_states else None,
            most_released=math.inf if self._stabilise or only_looks else Snap.LOCAL,
        )
        try:
            with self._driver.log.within("crossing a snap"):
                new = self._driver.attempt(self._scheme, old, Step(dt, time, snap=snap))
        except SolverFailure as failure:
            if isinstance(failure, SnapTooLarge) and not only_looks:
                return Beyond(refusal=self._refusal(point, failure.reached))
            self._driver.log.write(f"no snap is found: {failure}")
            self._in_vain = old.time - SHARPER * dt, time + SHARPER * dt
            return None
        self._examiner.watch.forget()
        released = new.number(Snap.RELEASED)
        if only_looks and released > Snap.LOCAL * max(stored, abs(new.number("potential"))):
            return Beyond(refusal=self._refusal(point, new))
        work = new.number("external_work") - old.number("external_work")
        if released > _OF_STORED * stored + _OF_WORK * abs(work):
            return Beyond(new, reports.snap(self._model, old, new, buckles=snap.buckles))
        if self._model.regions.has_rate and not snap.buckles:
            # Damped steps have given the laws some time of their own, and a plain one does not.
            plain = Step(dt, time, guess=new.predictors[MOTION].latest)
            with suppress(SolverFailure):
                return Beyond(self._driver.attempt(self._scheme, old, plain))
        # The loads were raised ahead of the body, which has overstated their work.
        values = {name: new.number(name) - released for name in ("dissipated", "external_work")}
        new = new.with_values(values | {Snap.RELEASED: 0.0})
        event = reports.snap(self._model, old, new, buckles=True) if snap.buckles else None
        return Beyond(new, event)

    def _refusal(self, point: CriticalPoint, reached: State) -> SolverFailure:
        """The failure of a run whose snap from a point is not allowed, or has no end."""
        old = point.state
        motion = reached.displacement - old.displacement
        reason = reports.limit(self._model, old, motion, point.share, endless=self._stabilise)
        if self._scheme.system.may_slide:
            reason += (
                ". A body that is held by contact alone may also have no equilibrium, as when its "
                "load exceeds the friction"
            )
        if self._stabilise:  # the cause may be a cell that has collapsed on the way
            return ShortOfLoad(reason, self._model.unknowns.select(reached.values), final=True)
        return SolverFailure(reason, final=True)
