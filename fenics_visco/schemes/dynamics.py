"""The steps of a dynamic scheme: generalized-α for first-order systems, around any bulk term."""

from collections.abc import Callable, Iterator

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.constraints.rates import at_rest, checked_increments
from fenics_visco.driver import Driver, Guess, Step
from fenics_visco.model.equations.finish import finish_step
from fenics_visco.model.equations.system import System
from fenics_visco.model.model import Model
from fenics_visco.model.terms import Constraint
from fenics_visco.schemes.alpha_rule import AlphaRule
from fenics_visco.schemes.dynamic_bulk import P_RATE, T_RATE, U_RATE, V_RATE, DynamicBulk
from fenics_visco.schemes.end_values import EndValues
from fenics_visco.schemes.scheme import Errors, InitialStates, Stepper
from fenics_visco.schemes.start import ConsistentStart, StateWithRates
from fenics_visco.state import (
    DISPLACEMENT,
    MOTION,
    PRESSURE,
    TEMPERATURE,
    VELOCITY,
    Predictor,
    State,
    Variable,
    between,
)

#: A step that is shorter than this share of the recent ones begins with a new start.
_ABRUPT = 1 / 16
#: The share of the forces that the tangent predictor may leave.
_PREDICTOR_TOLERANCE = 1e-5
#: The key of the recent step size. The velocity violates the constraints by about its square.
RECENT_DT = "recent_dt"
#: The key of the change of V̇ in the last step, from which its error is estimated.
_V_RATE_CHANGE = "velocity_rate_change"


class DynamicStepper(Stepper):
    """The steps of generalized-α for first-order systems, by Jansen et al. (2000).

    U and V are separate fields, as in Kadapa et al. (2017). A step solves the equations at the
    stage n + α_f, and extrapolates the result to its end. At ρ∞ = 1 that is the mid-point rule.

    Args:
        model: The model.
        driver: The driver.
        rho_inf: ρ∞.
        bulk: Makes the scheme's bulk term, for the model and α_f.
    """

    order = 3

    def __init__(
        self,
        model: Model,
        driver: Driver,
        rho_inf: float,
        bulk: Callable[[Model, float], DynamicBulk],
    ) -> None:
        super().__init__(model, driver)
        self._rho_inf = rho_inf
        self._bulk = bulk(model, 1 / (1 + rho_inf))
        self._rule = AlphaRule(model, rho_inf, keeps_volume=self._bulk.keeps_volume)
        self._system = System(model, self._bulk, model.terms)
        model.variables.declare(
            Variable(RECENT_DT),
            Variable(_V_RATE_CHANGE, (3,), model.vector_coefficients, saved=False),
        )
        self._algebraic = [PRESSURE, *model.unknowns.global_sizes]
        self._ends = EndValues(model.variables, [*self._algebraic, "reactions"], self._rule.alpha_f)
        incompressible = not model.regions.compressible.all()
        self._constrained = any(isinstance(term, Constraint) for term in model.terms)
        self._restarts = (
            self._constrained
            or bool(model.constraints.motions)
            or (self._bulk.keeps_volume and incompressible)
        )

    @property
    def system(self) -> System:
        """The equations of a step's stage."""
        return self._system

    def unmoved(self, old: State) -> dict[str, Array]:
        """The old pressure and multipliers, with the y that leaves the body where it was."""
        before = {name: old[name] for name in self._algebraic}
        still = {DISPLACEMENT: self._system.stage.y_without_motion()}
        return before | at_rest(self._model.constraints) | still

    def start(
        self, blank: State, displacement: Expr | None, velocity: Expr | None
    ) -> InitialStates:
        """The state at t = 0, with rates and a pressure that are consistent with the equations."""
        start = ConsistentStart(self._model, self._driver, blank)
        state = self._with_rates(start.from_fields(displacement, velocity))
        state = self._with_predictor(state)
        state = self._bulk.with_reference_volume(state, resumed=False)
        return InitialStates(state, state)

    def attempt(self, old: State, step: Step) -> State:
        """Set the stage, solve there, and go on to the end of the step."""
        model = self._model
        system = self.system
        rule = self._rule
        old = self._restarted_if_abrupt(old, step)
        plan = rule.plan(old, step)
        if model.temperature and step.temperature is not None:
            within = between(old[TEMPERATURE], step.temperature, rule.alpha_f)
            model.temperature.set(old[TEMPERATURE], within, plan.temperature_rate)
        model.set_time(plan.stage.time)
        system.prepare(plan.stage)
        checked_increments(model.constraints, plan.stage, at_rest(model.constraints))
        self._driver.solve(system, lambda: self._guesses(step))
        checked_increments(model.constraints, plan.stage, system.trial.blocks)

        trial = system.trial
        reactions = system.reactions()
        within_values = {name: trial[name] for name in self._algebraic}
        values = self._ends.extended(old, step.time, within_values | {"reactions": reactions})
        if model.regions.any_compressible:  # there P follows from the volume, and has no sawtooth
            exact = self._ends.unfiltered(values, PRESSURE)
            values[PRESSURE] = np.where(model.compressible, exact, values[PRESSURE])
        values |= rule.end_of_step(plan, trial)
        values["external_forces"] = between(
            old["external_forces"], system.with_loads(reactions), 1 / rule.alpha_f
        )
        if model.switching and self._rho_inf == 1:
            # After an impact the mid-point rule's own V̇ alternates and grows without bounds. It
            # does not enter the motion, so the mean over the step takes its place.
            values[V_RATE] = (values[VELOCITY] - old.velocity) / step.dt
        values[_V_RATE_CHANGE] = values[V_RATE] - old[V_RATE]
        # A long step is forgotten gradually, as the scheme damps the error that it has left.
        recent = max(step.dt, old.number(RECENT_DT) * self._rho_inf**0.5)
        new = old.at_time(step.time, step.dt).with_values({**values, RECENT_DT: recent})
        if step.temperature is not None:
            new = new.with_values({TEMPERATURE: step.temperature})

        solution = model.unknowns.join({DISPLACEMENT: trial.velocity, **within_values})
        predictor = old.predictors[MOTION].extended(plan.stage.time, solution)
        return finish_step(model, system, new).with_predictor(MOTION, predictor)

    def resume(self, stored: State, *, same_setup: bool) -> State:
        """Go on with the stored rates, or else find some as at the start."""
        if not same_setup:
            stored = self._with_rates(
                ConsistentStart(self._model, self._driver, stored).from_motion()
            )
        return self._bulk.with_reference_volume(self._with_predictor(stored), resumed=True)

    def errors(self, old: State, new: State) -> Errors:
        """A step's estimated errors, and the sizes to compare them with.

        That of U is the leading term of its local truncation error, (1/12 + (γ - 1/2)²) Δt² ΔV̇.
        """
        change = np.where(self._model.constraints.held[DISPLACEMENT], 0, new[_V_RATE_CHANGE])
        error_constant = 1 / 12 + (self._rule.gamma - 0.5) ** 2
        return self._errors(old, new, error_constant * new.dt**2 * change)

    def _restarted_if_abrupt(self, old: State, step: Step) -> State:
        """The old state, or a consistent start from it if the step is far shorter than recent ones.

        A much shorter step would have to remove the velocity's error in the constraints within its
        own length, by a spike in the pressure. So that error is projected out before.
        """
        if not (self._restarts and step.dt < _ABRUPT * old.number(RECENT_DT)):
            return old
        model = self._model
        with self._driver.log.within("new start"):
            started = ConsistentStart(model, self._driver, old).restart(old[V_RATE], step)
        new = self._with_rates(started)
        lost = old.number("kinetic") - new.number("kinetic")
        if self._constrained or model.constraints.is_driven or model.temperature:
            balance = {"external_work": old.number("external_work") - lost}
        else:
            balance = {"dissipated": old.number("dissipated") + max(lost, 0)}
        return new.with_values({**balance, T_RATE: old[T_RATE]})

    def _guesses(self, step: Step) -> Iterator[Guess]:
        """First guesses for the solver: the predicted velocity, the old one, and no motion."""
        system = self.system
        stage = system.stage
        old = stage.old
        if step.guess is not None:
            predicted = step.guess
        else:
            predicted = old.predictors[MOTION].predict(stage.time)
        before = {name: old[name] for name in self._algebraic}
        velocities = {
            "the extrapolation": self._model.unknowns.blocks(predicted),
            "the old velocity": before | {DISPLACEMENT: old.velocity},
        }
        for name, blocks in velocities.items():
            y = (blocks[DISPLACEMENT] - stage.known.velocity) / stage.weights.velocity
            yield Guess(name, system.mapping.vector(blocks | {DISPLACEMENT: y}))
        still = self.unmoved(old)
        if self._model.constraints.moves:
            yield self._driver.tangent_predictor(system, still, _PREDICTOR_TOLERANCE)
        else:
            yield Guess("the old position", system.mapping.vector(still))

    def _with_rates(self, started: StateWithRates) -> State:
        """The state of a consistent start, with the rates and histories that the scheme carries."""
        state, acceleration, pressure_rate = started
        rates = {U_RATE: state.velocity, V_RATE: acceleration, P_RATE: pressure_rate}
        rates[T_RATE] = 0 * state[T_RATE]
        for keys in (motion.keys for motion in self._model.constraints.motions):
            rates[keys.displacement_rate] = state[keys.velocity]
        return state.with_values({**rates, **self._ends.first_values(state), RECENT_DT: 0.0})

    def _with_predictor(self, state: State) -> State:
        """The state with a new predictor of the solver's unknowns, which begins from V and V̇."""
        model = self._model
        blocks = {name: state[name] for name in self._algebraic}
        value = model.unknowns.join(blocks | {DISPLACEMENT: state[VELOCITY]})
        slope = model.unknowns.vector({DISPLACEMENT: state[V_RATE]})
        size = model.unknowns.spans[DISPLACEMENT].stop
        return state.with_predictor(
            MOTION, Predictor.starting(model.comm, state.time, value, slope, size)
        )
