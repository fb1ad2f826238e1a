"""The path through a doubtful step, traced in shorter steps that are not kept."""

from collections import Counter
from typing import NamedTuple

from fenics_visco.arguments import Array
from fenics_visco.buckling.softest import Mode
from fenics_visco.driver.driver import Driver
from fenics_visco.driver.examiner import MAKES_ENERGY, Examiner, Finding
from fenics_visco.driver.protocols import ShortOfLoad, Step, Stepping
from fenics_visco.errors import SolverFailure
from fenics_visco.model.material.volume_penalty import has_new_penalty
from fenics_visco.model.model import Model
from fenics_visco.solvers.divergence import HASTY, SPARING
from fenics_visco.state import MOTION, State

#: A limit point is located to this share of its time,
_OF_TIME = 2e-3
#: and to between these shares of the planned step.
_FINEST, COARSEST = 2.0**-10, 2.0**-5
#: It is located more finely still while a load changes by more than this share within that time.
OF_LOAD = 6e-3
#: A bifurcation is located this many times more finely, as an imperfection turns the path sharply.
SHARPER = 8
#: A step towards an expected critical point goes this share of the way.
_APPROACH = 0.9
#: One that is expected within this many times a failed step is taken to lie near its end.
_OVERESTIMATE = 1.15
#: Two lengths of step count as the same within this factor.
_SAME = 1.001
#: The balance of energy splits a step down to this share. A shorter one shows a snap in its motion.
_LEAST_BY_AREA = 0.3
#: A step that is far from linear is split down to this share, where snaps are expected.
_LEAST_STRICT = 0.1
#: So many states of a route are held in memory.
_KEPT_STATES = 8
#: The bisections that locate a loss of stability which lies before the present step.
_BISECTIONS = 8


class Waypoint(NamedTuple):
    """The end of a step that continues the path.

    Attributes:
        time: Its time.
        solution: The solver's solution there.
        state: The whole state, if that is kept. Otherwise the step is solved again.
    """

    time: float
    solution: Array
    state: State | None


class CriticalPoint(SolverFailure):
    """A path cannot be followed, or is not stable, beyond some state.

    Attributes:
        state: That state.
        dt: The length of a step that goes past it.
        mode: The unstable mode if the path goes on, and so bifurcates. None at a limit point.
        is_sudden: Whether the loads jump there.
        share: The share of that jump at which a stable path ends, or 0 if that is not known.
    """

    def __init__(
        self,
        state: State,
        dt: float,
        mode: Mode | None = None,
        *,
        is_sudden: bool = False,
        share: float = 0.0,
    ) -> None:
        super().__init__("the path reaches a critical point")
        self.state, self.dt, self.mode = state, dt, mode
        self.is_sudden, self.share = is_sudden, share

    def at(self, state: State) -> "CriticalPoint":
        """The same point, with its state as the run has reached it."""
        return CriticalPoint(state, self.dt, self.mode, is_sudden=self.is_sudden, share=self.share)


def resolution(model: Model, step: Step) -> float:
    """The length of step with which a limit point within a step counts as located.

    Where a law has a rate, short steps may find that it slows the snap to a continuous motion.
    """
    planned = step.dt / step.share
    of_time = 0.0 if model.regions.has_rate else _OF_TIME * step.time
    return _SAME * min(max(of_time, _FINEST * planned), COARSEST * planned)


class Scout:
    """Splits one step in two, and those in two, until each part is sound. It is collective.

    A step is halved or, if the stiffness is falling, split just before that is expected to vanish.

    Args:
        driver: The driver, which attempts steps.
        scheme: The time scheme.
        examiner: The judge of the steps.
        whole: The step.
        strict: Whether its longer parts have to be nearly linear.

    Attributes:
        route: The ends of the sound steps so far. It is the whole step's alone if that was right.
        is_resolved: False if a part was still doubtful at the least length that dynamics allows.
    """

    def __init__(
        self, driver: Driver, scheme: Stepping, examiner: Examiner, whole: Step, *, strict: bool
    ) -> None:
        self._driver = driver
        self._scheme = scheme
        self._examiner = examiner
        self._whole = whole
        self._strict = strict
        self._resolution = resolution(scheme.system.model, whole)
        #: How many steps to each time have failed.
        self._failures: Counter[float] = Counter()
        self._hard_points = 0
        self._is_wary = False
        self.route: list[Waypoint] = []
        self.is_resolved = True

    def trace(self, old: State, step: Step, new: State | None, finding: Finding) -> State:
        """The end of the path through a step, or a `CriticalPoint` on it.

        Args:
            old: The step's beginning.
            step: The step.
            new: Its doubtful result, or None if it has failed.
            finding: What is wrong with that.
        """
        if new is None:
            self._failures[step.time] += 1
        self._is_wary |= finding.unstable is not None
        shortest = self._resolution / (SHARPER if finding.unstable else 1)
        if not self._scheme.can_snap:  # inertia slows any snap, if the steps are short enough
            shortest = max(self._resolution / SHARPER, 2 * self._whole.shortest / _SAME)
        elif step.dt <= shortest and (change := self._change_of_loads(step)) > OF_LOAD:
            shortest = step.dt * min(OF_LOAD / change, 0.5)
        if step.dt <= shortest:
            return self.keep(self._after_shortest_step(old, step, new, finding))
        if new:
            reason = finding.doubt or "it ends in an unstable state"
            self._driver.log.write(f"the step to {step.time:.9g} is split, as {reason}")

        first = step.dt / 2
        left = self._examiner.watch.time_left(old.time, step.time, at_limit=not finding.unstable)
        if left < (_APPROACH if new else _OVERESTIMATE) * step.dt and self._scheme.can_snap:
            first = min(max(_APPROACH * left, shortest), _APPROACH * step.dt)
        before = len(self.route)
        middle = self.follow(old, Step(first, old.time + first))
        end = self.follow(middle, Step(step.time - middle.time, step.time))
        if new is None or not self._examiner.continuity.agree(old, new, end):
            return end
        del self.route[before:]
        if finding.unstable:  # only a long step gives viscosity or inertia the time to yield
            raise CriticalPoint(old, step.dt, finding.unstable)
        return self.keep(new)

    def resume(self, state: State) -> State:
        """The end of the path from a state beyond a point that has proved only hard to pass.

        The steps go to each time at which one has failed, since a limit may still lie close ahead.
        After a second such point the path is just steep, and gets finer steps and no haste.
        """
        self._hard_points += 1
        if self._hard_points > 1:
            self._resolution /= SHARPER
        self._excuse_failures()
        self.keep(state)
        for time in sorted({*self._failures, self._whole.time}):
            if time > state.time:
                state = self.follow(state, Step(time - state.time, time))
        return state

    def time_of_instability(self, stable: State, unstable: float) -> float:
        """When the path from a stable state loses stability before some time, by bisection."""
        for _ in range(_BISECTIONS):
            half = (unstable - stable.time) / 2
            try:
                middle = self._driver.attempt(self._scheme, stable, Step(half, stable.time + half))
            except SolverFailure:
                break
            if self._examiner.unstable_mode():
                unstable = middle.time
            else:
                stable = middle
        return unstable

    def follow(self, old: State, step: Step) -> State:
        """The end of the path through a part of the whole step."""
        examiner = self._examiner
        if self._is_bound_to_fail(old, step):
            return self.trace(old, step, None, Finding("longer steps to its end have failed"))
        may_fail = bool(self._failures) or examiner.is_near_limit(old, step)
        is_hasty = may_fail and self._hard_points <= 1
        new: State | None
        with self._driver.log.within(f"to {step.time:.9g}"):
            try:
                with self._driver.newton.with_effort(HASTY if is_hasty else SPARING):
                    new = end = self._driver.attempt(self._scheme, old, step)
            except SolverFailure as failure:
                new, finding = None, Finding(str(failure))
            else:
                by_area = step.dt > _LEAST_BY_AREA * self._whole.dt
                strict = self._strict and step.dt > _LEAST_STRICT * self._whole.dt
                finding = examiner.examine(
                    old, end, thorough=True, by_area=by_area, wary=self._is_wary, strict=strict
                )
        if not new or finding:
            return self.trace(old, step, new, finding)
        if self._failures[step.time]:
            self._excuse_failures()
        return self.keep(new)

    def _excuse_failures(self) -> None:
        """Count the failures so far as no sign of a limit, since one of them has been passed."""
        self._failures = Counter(dict.fromkeys(self._failures, 0))

    def _is_bound_to_fail(self, old: State, step: Step) -> bool:
        """Whether a step that can be split ends beyond a limit, by all that is known."""
        if not self._scheme.can_snap or step.dt <= self._resolution:
            return False
        is_expected = self._examiner.watch.time_left(old.time, step.time, at_limit=True) < step.dt
        return self._failures[step.time] + is_expected > 1

    def _change_of_loads(self, step: Step) -> float:
        """The share by which the loads change within a part of the whole step, unless they jump."""
        whole = self._whole.time - self._whole.dt, self._whole.time
        return self._examiner.loads.gradual_change(step.time - step.dt, step.time, whole)

    def _after_shortest_step(
        self, old: State, step: Step, new: State | None, finding: Finding
    ) -> State:
        """The result of a step that is too short to split again, or a `CriticalPoint`."""
        if not self._scheme.can_snap:
            if not new or (finding.unstable and not finding.doubt):
                raise CriticalPoint(old, step.dt, finding.unstable)
            # No shorter step makes a jump of the loads any less.
            is_explained = finding.doubt != MAKES_ENERGY and self._examiner.is_sudden(old)
            self.is_resolved &= is_explained
            return new
        if has_new_penalty(old):
            raise CriticalPoint(old, step.dt)
        # Only before the whole step can a script have changed a Constant.
        may_jump = not (self.route and self._change_of_loads(step))
        if may_jump and self._examiner.is_sudden(old):
            return self._after_sudden_load(old, step)
        if finding.unstable:
            mode = None if finding.doubt else finding.unstable
            raise CriticalPoint(old, SHARPER * step.dt, mode)
        raise CriticalPoint(old, step.dt)

    def _after_sudden_load(self, old: State, step: Step) -> State:
        """The end of the path through a jump of the loads, which is made in increments."""
        driver = self._driver
        guard = self._examiner.new_guard()
        try:
            with driver.log.within("a sudden load"), driver.guarding(guard):
                new = driver.attempt(self._scheme, old, step._replace(last_resort=True))
        except SolverFailure as failure:
            share = failure.share if guard.is_active and isinstance(failure, ShortOfLoad) else 0.0
            raise CriticalPoint(old, step.dt, is_sudden=True, share=share) from None
        if mode := self._examiner.unstable_mode():
            raise CriticalPoint(old, step.dt, mode, is_sudden=True)
        self._examiner.watch.forget()  # no trend of the stiffness goes on past a jump
        return new

    def keep(self, state: State) -> State:
        """Add a state to the route, and return it."""
        is_kept = self._scheme.can_snap and len(self.route) < _KEPT_STATES
        solution = state.predictors[MOTION].latest.copy()
        self.route.append(Waypoint(state.time, solution, state if is_kept else None))
        return state
