"""The examination of a converged step for signs that it has left the stable path."""

from functools import cached_property
from typing import NamedTuple

from fenics_visco.buckling.softest import Mode
from fenics_visco.buckling.watch import Nearness, StabilityWatch
from fenics_visco.driver.continuity import Continuity
from fenics_visco.driver.driver import Driver
from fenics_visco.driver.increments import IncrementGuard
from fenics_visco.driver.loads import Loads
from fenics_visco.driver.protocols import Prediction, Step, Stepping
from fenics_visco.errors import SolverFailure
from fenics_visco.model.material.volume_penalty import has_new_penalty
from fenics_visco.model.model import Model
from fenics_visco.state import State

#: A limit point is near if it is expected within this many steps.
_NEAR_LIMIT = 2.0
#: A load is sudden if its second-order work in a very short step is this share of the energy.
_SUDDEN = 1e-3
#: A dynamic step that strains the body by less than this is nearly linear, and cannot jump.
_NONLINEAR = 0.3
MAKES_ENERGY = "it makes energy"


class Finding(NamedTuple):
    """Why a step may have jumped, and the mode in which it ends unstable. A sound one has none."""

    doubt: str | None = None
    unstable: Mode | None = None

    def __bool__(self) -> bool:
        return bool(self.doubt or self.unstable)


class Examiner:
    """Examines steps by their energy, their softest mode and their distance from a prediction.

    The cheap tests come first, so that most steps need no others. All methods are collective, and
    are about the step that the scheme has last attempted.
    """

    def __init__(self, driver: Driver, model: Model, scheme: Stepping) -> None:
        self._driver = driver
        self._model = model
        self._scheme = scheme
        self.watch = StabilityWatch(model, driver.newton)
        self.continuity = Continuity(model)

    @cached_property
    def loads(self) -> Loads:
        """The values of the conditions."""
        return Loads(self._model)

    def examine(
        self,
        old: State,
        new: State,
        *,
        thorough: bool,
        by_area: bool = True,
        wary: bool = False,
        strict: bool = False,
    ) -> Finding:
        """What is wrong with a step.

        Args:
            old: Its beginning.
            new: Its end.
            thorough: If False, the measurement of a step that goes as predicted may be put off.
            by_area: Whether the work of a quasi-static step is tested.
            wary: Whether an unstable state is known to lie ahead, so that each one is measured.
            strict: Whether a step is doubtful as soon as it is far from linear.
        """
        watch, continuity = self.watch, self.continuity
        system = self._scheme.system
        if system.stage.has_inertia:
            if continuity.makes_energy(old, new) and watch.strain(system, old, new) > _NONLINEAR:
                return Finding(MAKES_ENERGY)
            if watch.is_held_by_inertia(system):
                return Finding()
            by_area = False
        # A contact that just touches has no one tangent, and an unloaded body is stable anyway.
        if self._model.switching and continuity.is_at_rest(old) and continuity.is_at_rest(new):
            return Finding()
        nearness = Nearness.FAR
        if not (wary or self.is_near_limit(old, Step(new.dt, new.time))):
            nearness = watch.nearness(system, new)
        if nearness is Nearness.SAFE:
            return Finding()
        # The last step vouches for none whose energy is off, since it may have followed a jump.
        is_smooth = continuity.is_smooth(old, new, by_area=not system.stage.has_inertia)
        if is_smooth and nearness is Nearness.LIKELY and not thorough:
            return Finding()

        mode = self.softest_mode()
        if watch.vouches(new, mode, old):
            doubt = None
        elif mode.is_stable and self._expects_loss(old, new):
            doubt = "the stiffness was falling to zero"  # so that no prediction can be trusted
        elif is_smooth or (self._model.switching and has_new_penalty(old)):
            doubt = None
        else:
            doubt = self.doubt(old, new, by_area=by_area, strict=strict)
        finding = Finding(doubt, None if mode.is_stable else mode)
        if not finding:
            watch.keep(system, new, mode)
        return finding

    def softest_mode(self) -> Mode:
        """The softest mode at the step's end."""
        mode = self.watch.measure(self._scheme.system)
        self._driver.log.write(f"the softest mode has the stiffness {mode.stiffness:.3g}")
        return mode

    def unstable_mode(self) -> Mode | None:
        """The softest mode at the step's end, if that is unstable."""
        mode = self.softest_mode()
        return None if mode.is_stable else mode

    def doubt(
        self, old: State, new: State, *, by_area: bool = True, strict: bool = False
    ) -> str | None:
        """Why a step may have jumped, as far as the tangent at its beginning can tell."""
        try:
            prediction = self._prediction(old, is_loaded=bool(new.dt))
        except SolverFailure:
            return "its first tangent is singular"
        # A contact that closes or opens makes any step nonlinear.
        is_strict = strict and not self._model.switching
        if is_strict and not self.continuity.is_nearly_linear(old, new, prediction):
            return "it is nonlinear enough to hide a snap"
        # A piece that contact alone holds may slide or roll, so its motion shows nothing.
        by_motion = not self._scheme.system.may_slide
        return self.continuity.doubt(old, new, prediction, by_area=by_area, by_motion=by_motion)

    def is_near_limit(self, old: State, step: Step) -> bool:
        """Whether the stiffness is falling so fast that a step may well pass a limit point."""
        left = self.watch.time_left(old.time, step.time, at_limit=True)
        return left < _NEAR_LIMIT * step.dt and not self._scheme.system.may_slide

    def is_sudden(self, old: State) -> bool:
        """Whether the loads of a very short step are far from those of its beginning."""
        try:
            return abs(self._prediction(old).work) > _SUDDEN * abs(old.number("potential"))
        except SolverFailure:
            return False

    def new_guard(self) -> IncrementGuard:
        """A guard for the increments of one sudden load."""
        return IncrementGuard(self.watch, self.continuity)

    def _expects_loss(self, old: State, new: State) -> bool:
        """Whether a step has moved on from a stiffness that was about to vanish."""
        if self._scheme.system.may_slide or not self.watch.expects_loss(old, new):
            return False
        return not self.continuity.is_slight(old, new)

    def _prediction(self, old: State, *, is_loaded: bool = True) -> Prediction:
        """What the tangent at the step's beginning expects of it."""
        system = self._scheme.system
        system.model.set_time(system.stage.time)
        system.prepare(system.stage)  # so that contacts are as they were at first
        return self._driver.prediction(system, self._scheme.unmoved(old), float(is_loaded))
