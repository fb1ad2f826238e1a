"""The one place that decides what to try next.

Each method below is one loop, and calls the next. From the outside in:

1. `advance` attempts a step, has the checks review it, and cuts it until it passes. Within that,
   the `BranchFollower` confirms its path, and crosses any snap.
2. `attempt` solves the motion and the heat in turns until they agree.
3. `equilibrate` applies a quasi-static load at once, or else in increments.
4. `solve` changes to the other linear solver if one fails.
5. `_from_guesses` tries one first iterate after another.
6. `_run_newton` runs Newton's method, and again if PETSc has stopped it too soon.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from fenics_visco.arguments import Array, format_point
from fenics_visco.constraints.global_motion import IncrementTooLarge
from fenics_visco.driver.causes import explained
from fenics_visco.driver.increments import LEAST_GUARDED_INCREMENT, IncrementGuard
from fenics_visco.driver.log import AttemptLog
from fenics_visco.driver.protocols import (
    Check,
    Follower,
    Guess,
    Guesses,
    LoadPath,
    NeedsCure,
    Prediction,
    Rejection,
    ShortOfLoad,
    Step,
    Stepping,
    StepSizes,
)
from fenics_visco.errors import ConvergenceError, SolverFailure
from fenics_visco.model.equations.linearised import Linearised
from fenics_visco.model.equations.system import NONE, System
from fenics_visco.model.model import Model
from fenics_visco.ranks import total
from fenics_visco.solvers.divergence import HASTY, SPARING
from fenics_visco.solvers.failures import (
    Inadmissible,
    LinearFailure,
    NearInstability,
    StoppedEarly,
    Swells,
)
from fenics_visco.solvers.linear import MakeLinearSolver
from fenics_visco.solvers.newton import Newton
from fenics_visco.solvers.options import Options
from fenics_visco.solvers.semismooth import SemismoothNewton
from fenics_visco.state import DISPLACEMENT, State

#: The most passes of motion and heat in a step.
_MOST_PASSES = 30
#: The smallest increment of a load, and the factor by which one grows after a success.
_LEAST_INCREMENT, _GROWTH = 2.0**-8, 1.5
#: How often Newton's method is started again if PETSc keeps stopping it too soon.
_MOST_RESTARTS = 30
#: The share of the forces that the residual of linear equations is brought down to.
_LINEAR_TOLERANCE = 1e-14
#: The share of a step's forces that its prediction may leave.
_PREDICTION_TOLERANCE = 1e-3
#: A step that still fails at this share of its planned length is stuck.
_FEW_CUTS = 0.13


class Driver:
    """Takes steps, and solves their stages for the time schemes. All methods are collective.

    Args:
        model: The model.
        options: The user's options for PETSc.
        linear_solvers: The linear solver, and perhaps one to fall back on.

    Attributes:
        newton: Newton's method.
        log: The log of the attempts.
    """

    def __init__(
        self, model: Model, options: Options, linear_solvers: Sequence[MakeLinearSolver]
    ) -> None:
        self._model = model
        self._comm = model.comm
        self._guard: IncrementGuard | None = None
        self._linear_solvers = list(linear_solvers)
        method = SemismoothNewton if model.switching else Newton
        self.newton = method(model.unknowns, options, linear_solvers[0])
        self.log = AttemptLog(model.comm, self.newton)
        self.log.write(f"{self.newton.linear.name} solver for {model.unknowns.total} unknowns")

    def advance(
        self,
        branch: Follower,
        old: State,
        sizes: StepSizes,
        checks: Sequence[Check],
        length_checks: Sequence[Check] = (),
    ) -> State:
        """The state after the first attempt at a step that converges and passes all checks.

        Args:
            branch: The follower of the path, with the time scheme.
            old: The state before the step.
            sizes: The lengths to attempt.
            checks: The checks on the state that the path leads to.
            length_checks: The checks on the step's length, which come before the follower's.

        Raises:
            ConvergenceError: If there is none.
        """
        log = self.log
        began = log.total()
        failed_lengths: list[float] = []
        while True:
            step, before = sizes.next_step(), log.total()
            with log.within(f"t = {old.time:.9g} to {step.time:.9g}"):
                try:
                    with self._watching_cells(old, checks):
                        new = branch.take(
                            old, step, partial(self.review, old, checks=length_checks)
                        )
                    new = self.review(old, new, checks)
                except SolverFailure as failure:
                    is_critical = branch.will_cross(failure)
                    is_stuck = is_critical or not step.can_be_cut or step.share <= _FEW_CUTS
                    is_stuck |= isinstance(failure, NeedsCure)
                    if cured := self.cured(old, failure, checks, is_stuck=is_stuck):
                        branch.forget_route()
                        old = cured
                    if cured or is_critical:
                        continue
                    if not isinstance(failure, Rejection):
                        failed_lengths.append(step.dt)
                    goes_on = sizes.shorten(step, failure)
                    verdict = "cut" if goes_on else "given up"
                    log.write(f"step {verdict} ({log.words(log.since(before))}): {failure}")
                    if goes_on:
                        continue
                    raise _given_up(old, step, failure, failed_lengths, checks) from None
                log.accepted(began, before)
                return replace(new, iterations=self.newton.iterations - began.iterations)

    @contextmanager
    def _watching_cells(self, old: State, checks: Sequence[Check]) -> Iterator[None]:
        """Within the block, a spurious mode ends the whole step at once, if there is a cure."""

        def has_cure() -> bool:
            return any(check.has_cure(old) for check in checks)

        try:
            with self.newton.stopping_at_swelling(has_cure):
                yield
        except Swells:
            raise NeedsCure("cells swell and collapse in turn") from None

    def cured(
        self, old: State, failure: SolverFailure, checks: Sequence[Check], *, is_stuck: bool
    ) -> State | None:
        """The state from which some check wants a step that has failed to be repeated."""
        for check in checks:
            if cured := check.cure(old, failure, is_stuck=is_stuck):
                self.log.write(f"step repeated ({failure}): {cured.events[-1].message}")
                self.newton.forget_tangent()
                return cured
        return None

    def review(self, old: State, new: State, checks: Sequence[Check]) -> State:
        """The new state with the events that the checks find in its step, or a `Rejection`."""
        reported = {event.topic for event in new.events}
        checks = [check for check in checks if check.topic not in reported]
        events = []
        for check in checks:
            finding = check.review(old, new)
            if isinstance(finding, Rejection):
                raise finding
            if finding and finding.topic not in reported:
                events.append(finding)
        for check in checks:
            check.accept()
        for event in events:
            self.log.write(f"{event.kind} event: {event.message}")
        return replace(new, events=(*new.events, *events)) if events else new

    def attempt(self, scheme: Stepping, old: State, step: Step) -> State:
        """The state after a step of one length, by a staggered scheme if there is heat."""
        if step.time <= old.time:
            raise ValueError(f"dt = {step.dt:g} is too small to advance the time from {old.time:g}")
        self._model.regions.penalty.bind(old)
        try:
            step = scheme.predict(old, step)
            for number in range(1, _MOST_PASSES + 1):
                with self.log.within(f"pass {number} with the heat" if number > 1 else ""):
                    outcome = scheme.correct(old, step, scheme.attempt(old, step))
                if isinstance(outcome, State):
                    return outcome
                step = outcome
            _, gap = step.earlier_passes[-1]
            place = format_point(self._model.place_of_largest(np.tile(gap, 3)))
            raise SolverFailure(f"the temperature and the motion did not come to agree at {place}")
        except SolverFailure:
            self.newton.forget_tangent()
            raise

    def equilibrate(self, path: LoadPath, *, in_increments: bool) -> None:
        """Bring a path's system to its last equilibrium.

        The load is applied at once, unless it is asked for `in_increments` or the constraints
        cannot follow it so. An increment that fails is halved.
        """
        if not in_increments:
            try:
                self.solve(path.system, path.whole_step())
                return path.keep()
            except IncrementTooLarge as failure:
                self.log.write(f"the load is applied in increments, as {failure}")
        path.restart()
        least = LEAST_GUARDED_INCREMENT if self._guard else _LEAST_INCREMENT
        done, increment = 0.0, 1.0
        while done < 1:
            goal = min(done + increment, 1.0)
            try:
                with self.log.within(f"{done:.1%} to {goal:.1%} of the load"):
                    self._solve_increment(path, done, goal)
                path.keep()
                done, increment = goal, _GROWTH * increment
            except SolverFailure as failure:
                increment = (goal - done) / 2
                if increment < least:
                    raise _short_of_the_load(failure, done, path.blocks) from None
                self.log.write(f"increment from {done:.1%} to {goal:.1%} halved: {failure}")

    @contextmanager
    def guarding(self, guard: IncrementGuard) -> Iterator[None]:
        """Within the block, a guard reviews each increment of a load, and solves end early."""
        self._guard = guard
        try:
            with self.newton.with_effort(SPARING if self._model.switching else HASTY):
                yield
        finally:
            self._guard = None

    def _solve_increment(self, path: LoadPath, done: float, goal: float) -> None:
        """Solve for a share of a path's load, and have any guard review the solution."""
        guesses = path.increment(goal)
        if not (self._guard and self._guard.is_active):
            return self.solve(path.system, guesses)
        prediction = self.prediction(path.system, path.blocks, path.load_factor(done))
        self.solve(path.system, guesses)
        self._guard.review(path.system, path.blocks[DISPLACEMENT], prediction, goal - done)

    def solve(self, system: System, guesses: Guesses) -> None:
        """Bring a prepared system's trial to the solution, or raise a `SolverFailure`."""
        try:
            self._with_either_solver(partial(self._from_guesses, system, guesses))
        except SolverFailure as failure:
            raise explained(failure, system) from None

    def solve_linear(self, system: System) -> None:
        """Bring the trial of a prepared system that is linear to the solution."""

        def solve() -> None:
            with self.log.solve("linear solve"):
                self.newton.solve_linear(system, _LINEAR_TOLERANCE)

        self._with_either_solver(solve)

    def tangent_predictor(
        self, system: System, blocks: Mapping[str, Array], rtol: float, multipliers: Array = NONE
    ) -> Guess:
        """A guess from the equations linearised about an earlier solution and its multipliers."""
        equations = Linearised(system, blocks, multipliers)
        vector = self._solved(self.newton, equations, rtol)
        if system.switches:
            vector = np.append(vector, system.multipliers_after(equations.change_for(vector)))
        return Guess("the tangent predictor", vector)

    def prediction(
        self, system: System, blocks: Mapping[str, Array], load_factor: float
    ) -> Prediction:
        """What the tangent at a solution that bears some share of the loads expects of a stage."""
        model = self._model
        equations = Linearised(system, blocks, tangent=system.earlier_tangent(blocks, load_factor))
        solution = self._solved(self.newton.spare(), equations, _PREDICTION_TOLERANCE)
        step = equations.change_for(solution)
        forces = np.empty_like(step)
        equations.tangent().product(step, forces)
        moves = model.coordinates | model.unknowns.mask({DISPLACEMENT: 1})
        change = model.unknowns.field_block(DISPLACEMENT, step)
        weight = system.stage.end.weights.displacement
        return Prediction(weight * change, model.dot(step * moves, forces) / 2)

    def _solved(self, newton: Newton, equations: Linearised, rtol: float) -> Array:
        """The solution of linear equations whose tangent is not that of the last or next solve."""
        keeps_factors = not newton.linear.uses_current_tangent
        with self.log.solve("linear solve for the tangent predictor"):
            try:
                if keeps_factors:
                    newton.forget_tangent()
                return newton.solve_linear(equations, rtol)
            finally:
                if keeps_factors:
                    newton.forget_tangent()

    def _with_either_solver(self, solve: Callable[[], None]) -> None:
        """Run a solve. If its linear solver fails and the other succeeds, that one stays."""
        try:
            return solve()
        except LinearFailure as failure:
            if len(self._linear_solvers) == 1:
                raise
            reason = f"{self.newton.linear.name} solver: {failure}"
        first, second = self._linear_solvers
        self.newton.use(second)
        self.log.write(f"{reason}; trying the {self.newton.linear.name}", logging.WARNING)
        self._linear_solvers.reverse()
        try:
            solve()
        except SolverFailure:
            self.newton.use(first)
            self._linear_solvers.reverse()
            raise

    def _from_guesses(self, system: System, guesses: Guesses) -> None:
        """Try the first guess with the factors at hand, and each later one carefully.

        So keeping factors never loses a step.
        """
        failures: list[SolverFailure] = []
        last = None
        for guess in guesses():
            if last is None or self._may_differ(system, guess, last):
                try:
                    return self._run_newton(system, guess, careful=last is not None)
                except SolverFailure as failure:
                    failures.append(failure)
                is_beyond_limit = self.newton.effort.is_hasty and self.newton.snes.its > 1
                if is_beyond_limit or isinstance(failures[-1], NearInstability):
                    break  # so the guess is not to blame
            last = guess
        objections = [failure for failure in failures if isinstance(failure, Inadmissible)]
        raise (objections or failures)[-1]

    def _may_differ(self, system: System, guess: Guess, last: Guess) -> bool:
        """Whether a careful run from a guess can end otherwise than the last run has."""
        if not self.newton.linear.uses_current_tangent or len(guess.vector) != len(last.vector):
            return True
        return bool(total(self._comm, (guess.vector != last.vector).any()))

    def _run_newton(self, system: System, guess: Guess, *, careful: bool) -> None:
        """Run Newton's method to a solution that the system does not object to, or raise."""
        method = f"{'careful Newton' if careful else 'Newton'} from {guess.name}"
        vector = guess.vector
        with self.log.solve(method):
            for restarts_left in reversed(range(_MOST_RESTARTS)):
                try:
                    self.newton.solve(system, vector, careful=careful)
                    break
                except StoppedEarly as stop:
                    if not restarts_left:
                        self.newton.forget_tangent()
                        raise
                    vector = stop.point
            if system.switches and (objection := system.switches.objection()):
                self.newton.forget_tangent()
                raise Inadmissible(objection)


def _given_up(
    old: State,
    step: Step,
    failure: SolverFailure,
    failed_lengths: Sequence[float],
    checks: Sequence[Check],
) -> ConvergenceError:
    """The error for the last attempt at a step, given the lengths of all that did not converge."""
    reason = str(failure)
    if failed_lengths and failed_lengths[0] != step.dt and not failure.final:
        reason += f". Steps from {failed_lengths[0]:.3g} down to this one have failed"
    for check in checks:
        if hint := check.hint(old):
            reason += f". {hint}"
    return ConvergenceError(old.time, step.dt, reason)


def _short_of_the_load(
    failure: SolverFailure, done: float, reached: Mapping[str, Array]
) -> SolverFailure:
    """The failure of the smallest increment, after a share of the load has been reached."""
    reason = str(failure)
    if percent := int(100 * done):
        reason += f"; equilibrium was found for {percent}% of the load"
    if isinstance(failure, Inadmissible):  # no sign of a limit load, or of a cell's collapse
        return Inadmissible(reason)
    return ShortOfLoad(reason, reached, done)
