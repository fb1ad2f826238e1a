"""Steppers that carry a temperature along with the motion."""

from collections.abc import Mapping

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.fields import FieldValues
from fenics_visco.driver import Driver, Step
from fenics_visco.driver.protocols import Snap
from fenics_visco.errors import SolverFailure
from fenics_visco.heat.anderson import anderson
from fenics_visco.heat.conduction import Conduction, HeatStep
from fenics_visco.heat.prescribed import TemperatureProjection
from fenics_visco.kernels.symbols import Symbol
from fenics_visco.materials.branches import NO_TIME
from fenics_visco.model.equations.system import System
from fenics_visco.model.material.regions import Region
from fenics_visco.model.material.temperature import TemperatureField
from fenics_visco.model.model import Model
from fenics_visco.ranks import largest
from fenics_visco.schemes.scheme import Errors, InitialStates, Stepper
from fenics_visco.state import MOTION, TEMPERATURE, Predictor, State, Variable

#: The motion and the heat have to agree to this share of the step's change in temperature.
_AGREEMENT = 1e-5
#: They need not agree beyond this share of the temperature itself, which is its round-off.
_NOISE = 1e-11
#: An extrapolation that changes the temperature by more than this share is not trusted.
_IMPLAUSIBLE = 0.05
#: How many passes Anderson's acceleration remembers.
_MEMORY = 8
#: A step's error is compared with the change in temperature since t = 0, plus this share of the
#: temperature itself for as long as that has hardly changed.
_LEAST_CHANGE = 1e-4
#: The key of the temperature at t = 0.
_FIRST = "first_temperature"
#: The key of how far the temperature strays from a straight line in the last step.
_BEND = "temperature_bend"
#: The key of the entropy that a sudden load has made, whose heat the first step releases.
UNRELEASED = "unreleased_entropy"


def with_temperature(motion: Stepper, model: Model, driver: Driver) -> Stepper:
    """The stepper for a whole model, given that for its motion."""
    if model.temperature is None:
        return motion
    kind = _SolvedTemperature if model.temperature.given.solved else _PrescribedTemperature
    return kind(motion, model, driver, model.temperature)


class _ThermalStepper(Stepper):
    """A stepper that wraps that of the motion, and keeps a temperature in the state."""

    def __init__(
        self, motion: Stepper, model: Model, driver: Driver, temperature: TemperatureField
    ) -> None:
        super().__init__(model, driver)
        self.order = motion.order
        self.can_snap = motion.can_snap
        self._motion = motion
        self._temperature = temperature
        self._given = TemperatureProjection(model, temperature)
        place = model.vector_coefficients
        model.variables.declare(
            Variable(TEMPERATURE, (1,), place),
            *(Variable(key, (1,), place, saved=False) for key in (_FIRST, _BEND)),
        )

    @property
    def system(self) -> System:
        """The equations of the motion."""
        return self._motion.system

    def unmoved(self, old: State) -> Mapping[str, Array]:
        """The blocks with which the motion leaves the body where it was."""
        return self._motion.unmoved(old)

    def start(
        self, blank: State, displacement: Expr | None, velocity: Expr | None
    ) -> InitialStates:
        """The start of the motion, at the given temperature of t = 0."""
        T = self._given.at(0.0)
        self._temperature.set(T)
        blank = blank.with_values({TEMPERATURE: T, _FIRST: T})
        return self._motion.start(blank, displacement, velocity)

    def attempt(self, old: State, step: Step) -> State:
        """A step of the motion, at the temperature that the step carries."""
        return self._motion.attempt(old, step)

    def resume(self, stored: State, *, same_setup: bool) -> State:
        """The state from which the motion goes on after loading one."""
        return self._motion.resume(stored, same_setup=same_setup)

    def errors(self, old: State, new: State) -> Errors:
        """The errors of the motion, and that in the path of the temperature."""
        T = new[TEMPERATURE]
        fields = new[_BEND], T - new[_FIRST], _LEAST_CHANGE * T
        error, size, least = np.sqrt([self._model.dot(field, field) for field in fields])
        return self._motion.errors(old, new) | {"the temperature": (error, size + least)}

    def _check_positive(self, old: State, T: Array) -> None:
        """Raise unless a new temperature is positive. Leaves it and the old one at the points."""
        T.setflags(write=False)  # so that it is evaluated only once
        self._temperature.set(old[TEMPERATURE], T)
        if place := self._model.points.first_place(~(self._temperature.now.array > 0)):
            raise SolverFailure(f"the absolute temperature is not positive at {place}")


class _PrescribedTemperature(_ThermalStepper):
    """The motion at a temperature that the user has given for all times."""

    def other_inputs(self, state: State) -> dict[str, Array]:
        """The motion's inputs and the prescribed temperature, for a resumed run to compare."""
        return self._motion.other_inputs(state) | {"prescribed_temperature": self._given.moments()}

    def predict(self, old: State, step: Step) -> Step:
        """The step with the prescribed temperature at its end. That at its middle is kept."""
        self._temperature.set(old[TEMPERATURE])
        self._middle = self._given.at(old.time + step.dt / 2)
        end = self._given.at(step.time)
        self._check_positive(old, end)
        return step._replace(temperature=end)

    def correct(self, old: State, step: Step, new: State) -> State:
        """The new state, with how far the temperature at mid-step is from the mean of the ends."""
        return new.with_values({_BEND: self._middle - (old[TEMPERATURE] + new[TEMPERATURE]) / 2})


class _SolvedTemperature(_ThermalStepper):
    """A staggered scheme: steps of the motion and of conduction, in turns until they agree.

    That is a fixed-point iteration on the temperature at the end of the step, with the acceleration
    of Anderson (1965).

    In a step, each point releases what it dissipates less Θ Δs, where s is the entropy that is not
    the specific heat's and Θ the mean temperature.
    """

    def __init__(
        self, motion: Stepper, model: Model, driver: Driver, temperature: TemperatureField
    ) -> None:
        super().__init__(motion, model, driver, temperature)
        columns = "stored_heat", "heat_exchanged", "entropy", "entropy_produced"
        model.variables.declare(
            Variable(UNRELEASED, (), model.cell_points),
            *(Variable(name, recorded=True) for name in columns),
        )
        self._conduction = Conduction(model, temperature)
        self._T = FieldValues(temperature.field)
        self._entropy = Symbol(model.points.zeros())
        self._densities = model.regions.function(self._heat_and_entropy)

    def start(
        self, blank: State, displacement: Expr | None, velocity: Expr | None
    ) -> InitialStates:
        """The isothermal start of the motion. The first step releases the heat of a sudden load."""
        state, unloaded = super().start(blank, displacement, velocity)
        update = self._model.material_update
        before = update.entropy(unloaded).copy()
        if self._model.regions.has_updates:  # what a sudden load has dissipated is released too
            lost = update.dissipation(unloaded, state, NO_TIME)
            before += lost / self._temperature.now.array
        values = {UNRELEASED: update.entropy(state) - before}
        state = state.with_values({**values, **self._totals(state[TEMPERATURE], before)})
        return InitialStates(self._with_predictor(state), unloaded)

    def resume(self, stored: State, *, same_setup: bool) -> State:
        """The stored state with new predictors. Another setup drops the heat not yet released."""
        state = super().resume(stored, same_setup=same_setup)
        if not same_setup:
            state = state.with_values({UNRELEASED: 0 * state[UNRELEASED]})
        return self._with_predictor(state)

    def other_inputs(self, state: State) -> dict[str, Array]:
        """The motion's inputs and the thermal conditions, for a resumed run to compare."""
        return self._motion.other_inputs(state) | self._conduction.inputs(state[TEMPERATURE])

    def predict(self, old: State, step: Step) -> Step:
        """The step with the extrapolated temperature."""
        model = self._model
        old_T = old[TEMPERATURE]
        self._temperature.set(old_T)
        # Found anew for each step, so that a change of the parameters makes no heat.
        model.points.refresh()
        self._old_entropy = model.material_update.entropy(old) - old[UNRELEASED]
        guess = old.predictors[TEMPERATURE].predict(step.time)[:, None]
        if largest(model.comm, guess / old_T - 1) > _IMPLAUSIBLE:
            guess = old_T
        return self._with_guess(old, step, guess)

    def correct(self, old: State, step: Step, new: State) -> State | Step:
        """Conduct the heat that the motion has released, and compare with the guessed temperature.

        Returns:
            The finished state if the two agree, or else the step with Anderson's next guess.
        """
        model = self._model
        old_T = old[TEMPERATURE]
        dissipated = model.material_update.dissipation(old, new, step.dt)
        entropy = model.material_update.entropy(new)
        released = dissipated - self._guessed_mean * (entropy - self._old_entropy)
        friction = sum((new[term.heat] for term in model.switching), 0 * old_T)
        with self._driver.log.other_solve("heat conduction"):
            heat = self._conduction.step(
                step.time, step.dt, old_T, released / step.dt, friction / step.dt
            )

        guess = new[TEMPERATURE]
        T = heat.temperature
        residual = largest(model.comm, T - guess)
        change = largest(model.comm, T - old_T)
        size = largest(model.comm, T)
        agreed = residual <= _AGREEMENT * change + _NOISE * size
        if agreed or not self._temperature.given.affects_materials:
            return self._finished(old, new, heat, dissipated, entropy, friction)
        passes = (*step.earlier_passes, (guess, T - guess))[-_MEMORY:]
        step = step._replace(guess=new.predictors[MOTION].latest, earlier_passes=passes)
        guesses, residuals = zip(*passes, strict=True)
        return self._with_guess(old, step, anderson(model.comm, guesses, residuals))

    def _with_guess(self, old: State, step: Step, guess: Array) -> Step:
        """The step for a pass of the motion at a guessed temperature."""
        self._check_positive(old, guess)
        self._guessed_mean = self._mean_temperature()
        return step._replace(temperature=guess)

    def _finished(
        self,
        old: State,
        new: State,
        heat: HeatStep,
        dissipated: Array,
        entropy: Array,
        friction: Array,
    ) -> State:
        """The state with the conducted temperature, and with the sums of heat and entropy.

        Args:
            old: The state before the step.
            new: The state after the last pass of the motion.
            heat: The conduction in that pass.
            dissipated: The energy that each point has dissipated.
            entropy: The entropy at the points that is not the specific heat's.
            friction: The heat that friction has given each coefficient.
        """
        model = self._model
        T = heat.temperature
        self._check_positive(old, T)
        densities = np.array([dissipated, dissipated / self._mean_temperature()])
        energy, produced = model.points.integrate(densities).tolist()
        if model.switching:
            produced += model.dot(friction, 2 / (old[TEMPERATURE] + T))
        energy += new.number("dissipated_by_terms")
        if self.can_snap:  # which warms nothing
            energy += new.number(Snap.RELEASED)
        values = self._totals(T, entropy) | {
            "dissipated": old.number("dissipated") + energy,
            "heat_exchanged": old.number("heat_exchanged") + heat.exchanged,
            "entropy_produced": old.number("entropy_produced") + heat.produced + produced,
        }
        arrays = {TEMPERATURE: T, _BEND: heat.bend, UNRELEASED: model.points.zeros()}
        new = new.with_values({**values, **arrays})
        predictor = old.predictors[TEMPERATURE].extended(new.time, T[:, 0])
        return new.with_predictor(TEMPERATURE, predictor)

    def _mean_temperature(self) -> Array:
        """The mean of the temperatures at the two ends of the step, at the points."""
        return (self._temperature.now.array + self._temperature.before.array) / 2

    def _with_predictor(self, state: State) -> State:
        """The state with a new predictor of the temperature, which begins with no slope."""
        T = state[TEMPERATURE][:, 0]
        predictor = Predictor.starting(self._model.comm, state.time, T, 0 * T, len(T))
        return state.with_predictor(TEMPERATURE, predictor)

    def _totals(self, T: Array, entropy: Array) -> dict[str, float]:
        """The body's heat and entropy, given the entropy at the points that the motion explains."""
        self._T.set(T)
        self._entropy.set(entropy)
        heat, total_entropy = self._model.points.integrate(self._densities()).tolist()
        return {"stored_heat": heat, "entropy": total_entropy}

    def _heat_and_entropy(self, region: Region) -> Expr:
        """The densities of heat, ρ0 c (Θ - Θ0) + Θ s, and of entropy, ρ0 c ln(Θ/Θ0) + s."""
        T = self._T.value
        s = self._entropy
        capacity = region.heat_capacity
        reference = region.material._thermal.reference_temperature
        return ufl.as_vector(
            [capacity * (T - reference) + T * s, capacity * ufl.ln(T / reference) + s]
        )
