"""The owner of a problem's state."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.checks.choice import checks_for
from fenics_visco.constraints.fitting import with_fitted_poses
from fenics_visco.driver import Check, Driver, Step
from fenics_visco.driver.branch import BranchFollower
from fenics_visco.driver.protocols import StepSizes
from fenics_visco.errors import (
    AccuracyWarning,
    ConvergenceError,
    InputWarning,
    SolverFailure,
    StabilityWarning,
    warn,
)
from fenics_visco.heat.coupling import with_temperature
from fenics_visco.model.checks.start import jumping_constraint, unmet_constraint
from fenics_visco.model.model import Model
from fenics_visco.problem.changes import ChangeWatch
from fenics_visco.problem.functions import StateFunctions
from fenics_visco.schemes import Scheme
from fenics_visco.schemes.arc_length import Corrector
from fenics_visco.schemes.arc_steps import ArcSteps
from fenics_visco.schemes.quasi_static import StaticStepper
from fenics_visco.schemes.scheme import InitialStates
from fenics_visco.state import Event, State


class Integrator:
    """The owner of the accepted state, which has the driver take steps from it.

    Making one finds the state at t = 0. That and all methods are collective.

    Args:
        model: The model.
        scheme: The time scheme.
        driver: The driver.
        displacement: The initial displacement, if the user has given one.
        velocity: The initial velocity, if the user has given one.

    Attributes:
        stepper: The scheme at work, together with any temperature.
        functions: The accepted state as DOLFINx functions.
        changes: The watch on what a script changes after a step.
    """

    def __init__(
        self,
        model: Model,
        scheme: Scheme,
        driver: Driver,
        displacement: Expr | None,
        velocity: Expr | None,
    ) -> None:
        self._model = model
        self._driver = driver
        self._dynamic = scheme._dynamic
        self._mesh_has_moved = False
        self._motion = scheme._stepper(model, driver)
        self.stepper = with_temperature(self._motion, model, driver)
        self._branch = BranchFollower(driver, model, self.stepper, stabilise=scheme._stabilises)
        try:
            with driver.log.within("the start"):
                self._state = self._started(displacement, velocity)
        except SolverFailure as failure:
            raise ConvergenceError(0.0, 0.0, str(failure)) from None
        self.functions = StateFunctions(model, self._state)
        self.changes = ChangeWatch(model)
        self._warn_of(self._state.events)

    @property
    def state(self) -> State:
        """The accepted state."""
        return self._state

    def advance(
        self,
        sizes: StepSizes,
        checks: Sequence[Check] = (),
        poll: Callable[[], None] | None = None,
        start: State | None = None,
    ) -> State:
        """The state after the next step, or a `ConvergenceError`. It has yet to be accepted.

        A step that would jump to another branch, or in which the body snaps, ends early.

        Args:
            sizes: The lengths to attempt.
            checks: Checks on the step's length, which come before the model's own.
            poll: It is called in each iteration, and raises to abandon the step.
            start: The state to step from, if that is not the accepted one.
        """
        self._warn_if_mesh_has_moved()
        self.functions.warn_if_written()
        old = start or self._state
        if not start and self._branch.has_route and self.changes.any_changed():
            self._branch.forget_route()  # a record has changed what it was found for
        try:
            with self._driver.newton.polling(poll):
                return self._driver.advance(self._branch, old, sizes, self._checks, checks)
        except BaseException:
            self._branch.forget_route()
            raise
        finally:
            self._model.regions.penalty.bind(self._state)

    def along_arc(self, step: float) -> Iterator[State]:
        """The equilibria by arc length, each of which is to be accepted before the next.

        Raises:
            ConvergenceError: If there is no next one.
        """
        model, driver = self._model, self._driver
        assert isinstance(self._motion, StaticStepper)
        self._branch.forget()
        corrector = Corrector(model, driver, self.stepper, self._motion, step)
        try:
            steps = ArcSteps(model, driver, self.stepper, corrector, self._state, step)
            while True:
                self.functions.warn_if_written()
                yield steps.next_state(self._state, self._checks)
        except SolverFailure as failure:
            raise ConvergenceError(self._state.time, step, str(failure)) from None
        finally:
            model.regions.penalty.bind(self._state)

    def end_run(self) -> None:
        """Take note that a run has ended, after which a script may change its inputs."""
        self._branch.forget_route()

    def attempt(self, step: Step) -> State:
        """The state after a step of one length, with no check, or a `SolverFailure`."""
        return self._driver.attempt(self.stepper, self._state, step)

    def errors(self, new: State) -> Array:
        """An array of two rows: a step's estimated errors, and the sizes to compare them with."""
        return np.transpose([*self.stepper.errors(self._state, new).values()])

    def accept(self, new: State) -> None:
        """Make the result of a step the accepted state, and warn of its events."""
        events = new.events[len(self._state.events) :]
        self._state = new
        self._model.regions.penalty.bind(new)
        self.functions.show(new)
        self.changes.remember()
        self._warn_of(events)

    def resume(self, stored: State, *, same_setup: bool, past_end: bool) -> None:
        """Go on from a checkpoint's state, or raise and stay where it is.

        Args:
            stored: That state.
            same_setup: Whether the same scheme, supports and terms have led to it.
            past_end: Whether it is only to be looked at, as it lies beyond the end of a run.
        """
        model = self._model
        if not same_setup:
            stored = with_fitted_poses(model.constraints, stored, model.setup.t)
        if self._dynamic:
            self._check_for_jump(stored, same_setup=same_setup, past_end=past_end)
        stored = model.regions.penalty.resumed(stored)
        model.regions.penalty.bind(stored)
        try:
            with self._driver.log.within(f"resuming at t = {stored.time:.9g}"):
                self._state = self.stepper.resume(stored, same_setup=same_setup)
        except SolverFailure as failure:
            raise ConvergenceError(stored.time, 0.0, str(failure)) from None
        finally:
            self._driver.newton.forget_tangent()
            model.regions.penalty.bind(self._state)
        self._branch.forget()
        self.functions.show(self._state)
        self.changes.remember()

    def _started(self, displacement: Expr | None, velocity: Expr | None) -> State:
        """The state at t = 0, once the checks have passed it."""
        model = self._model
        driver = self._driver
        blank = model.variables.initial_state()
        self._checks = checks_for(model, driver, self.stepper, dynamic=self._dynamic)

        def start() -> InitialStates:
            model.regions.penalty.bind(blank)
            return self.stepper.start(blank, displacement, velocity)

        while True:
            try:
                loaded, unloaded = start()
                loaded = self._branch.confirmed_start(unloaded, loaded, lambda: start().state)
                return driver.review(unloaded, loaded, self._checks)
            except SolverFailure as failure:
                if not (cured := driver.cured(blank, failure, self._checks, is_stuck=True)):
                    raise
                blank = cured

    def _check_for_jump(self, stored: State, *, same_setup: bool, past_end: bool) -> None:
        """Raise if a body with mass would have to jump from a state to meet its constraints.

        It only warns if the setup is the same, and either no step follows or a script can still
        move the constraints there.
        """
        model = self._model
        if jumping_constraint(model, stored):
            misfit = "the supports are not"
            changeable = model.supports.changeable or bool(model.constraints.motions)
        elif name := unmet_constraint(model, stored):
            misfit = f"{name} is not met"
            changeable = True
        else:
            return
        words = (
            f"at t = {stored.time:g} {misfit} where the checkpoint has the body, and a body "
            "with mass cannot jump there"
        )
        # A script may be about to set a constant in their value.
        if not (same_setup and (past_end or changeable)):
            raise ValueError(words)
        warn(InputWarning, f"{words}. Bring them there before any further step.", model.comm)

    def _warn_of(self, events: Sequence[Event]) -> None:
        """Give a warning for each event."""
        for event in events:
            category = StabilityWarning if event.kind in ("unstable", "snap") else AccuracyWarning
            warn(category, event.message, self._model.comm)

    def _warn_if_mesh_has_moved(self) -> None:
        """Warn, once, if a script has changed the mesh's coordinates since the model was made."""
        if not self._mesh_has_moved and self._model.points.has_moved():
            self._mesh_has_moved = True
            warn(
                InputWarning,
                "the mesh has been moved since this Problem was made. The body keeps its old shape "
                "while surface loads see the new one; move the mesh back, or make a new Problem.",
                self._model.comm,
            )
