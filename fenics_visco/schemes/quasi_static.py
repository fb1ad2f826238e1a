"""Equilibrium at the end of each step, with no inertia."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.constraints.rates import static_values
from fenics_visco.driver import Driver, Step
from fenics_visco.driver.protocols import Snap
from fenics_visco.kernels.symbols import number
from fenics_visco.materials import response
from fenics_visco.materials.branches import ASSEMBLY_TIME
from fenics_visco.model.checks.free_pieces import free_pieces
from fenics_visco.model.checks.independence import check_independent
from fenics_visco.model.equations import samples
from fenics_visco.model.equations.finish import finish_step
from fenics_visco.model.equations.loose import LoosePieces
from fenics_visco.model.equations.system import System
from fenics_visco.model.material.regions import Region
from fenics_visco.model.material.update import CONFINED_EXCESS
from fenics_visco.model.model import Model
from fenics_visco.model.terms.bulk import Bulk, Exchange
from fenics_visco.model.terms.damping import Damping
from fenics_visco.model.terms.term import Outcome
from fenics_visco.schemes.dashpots import Dashpots
from fenics_visco.schemes.load_path import MULTIPLIERS, NEAR, LoadPath
from fenics_visco.schemes.projection import Projection
from fenics_visco.schemes.scheme import Errors, InitialStates, Scheme, Stepper
from fenics_visco.schemes.snap import Descent
from fenics_visco.state import (
    DISPLACEMENT,
    MOTION,
    TEMPERATURE,
    VELOCITY,
    Motion,
    Predictor,
    Stage,
    State,
    Trial,
    Variable,
    Weights,
)

#: The path is extrapolated by at most so many times the last step.
_FARTHEST = 8
#: The scaling is kept until a region's modulus has changed by more than this share.
_KEPT_MODULI = 0.25
#: Viscous laws see each damped step of a snap as this share of the snap's own, short step.
_OF_SNAP_TIME = 0.1


@dataclass(frozen=True)
class QuasiStatic(Scheme):
    """Creep, relaxation and plain hyperelasticity: equilibrium at the end of each step.

    Loads and displacements that are not zero at t = 0 are applied there at once, so the start is
    the instantaneous response. A dashpot or a `KelvinVoigt` is locked in it, but does not resist a
    motion that is imposed on it. The velocity is the mean over the last step.

    Args:
        stabilise: Whether the body goes on to the next stable state wherever it loses stability.
            It is damped only on the way there, and the energy that it releases counts as
            dissipated. If False, a limit load ends the run, and a bifurcation is only reported.
    """

    stabilise: bool = False

    _dynamic = False

    def __post_init__(self) -> None:
        if self.stabilise not in (True, False):
            raise TypeError(f"stabilise must be True or False, not {self.stabilise!r}")

    @property
    def _stabilises(self) -> bool:
        """Whether it has been asked to."""
        return bool(self.stabilise)

    def _stepper(self, model: Model, driver: Driver) -> Stepper:
        """The steps of quasi-statics on a model."""
        return StaticStepper(model, driver)


class _StaticBulk(Bulk):
    """Equilibrium and the volume constraint, for U and P at a time h after the old state."""

    def __init__(self, model: Model) -> None:
        self._h = number()
        #: The moduli that the scaling was chosen for.
        self._scaled_for = np.zeros(len(model.regions))
        self._dissipated = Exchange()
        super().__init__(model)

    def balance(self, region: Region, y: Expr, grad_y: Expr, P: Expr) -> tuple[Expr, Expr, Expr]:
        """No inertia, the stress with the variables advanced by h, and J - G_vol'(P)."""
        material = region.material
        F = self.deformation(grad_y)
        variables = response.advance(material, F, self._old_variables.of(region), self._h)
        stress = response.piola_stress(material, F, P, variables)
        return ufl.zero(3), stress, ufl.det(F) - response.volume(material, P)

    def deformation(self, grad_y: Expr) -> Expr:
        """F = I + Grad U."""
        return ufl.Identity(3) + grad_y

    def prepare(self, stage: Stage) -> None:
        """Set the step's length, and scale the equations anew if the moduli have changed much."""
        super().prepare(stage)
        self._h.set(stage.h)
        moduli = self._model.stiffness.means(stage.h)[1]
        if not (np.abs(moduli - self._scaled_for) <= _KEPT_MODULI * self._scaled_for).all():
            self._scaled_for = moduli
            self.scaling.set_regions(moduli / self._model.length, moduli)

    def finish(self, trial: Trial, new: State) -> Outcome:
        """The bulk's outcome of a step, with no kinetic energy."""
        return super().finish(trial, new)._replace(kinetic=0.0)

    def _advanced(self, old: State, new: State, dt: float) -> dict[str, Array]:
        """The internal variables at the end of a step. Their dissipation is kept as well."""
        variables, density = self._model.material_update.advanced_with_dissipation(old, new, dt)
        self._dissipated = Exchange(float(self._model.points.integrate(density)), density)
        return variables

    def _exchange(self, trial: Trial, new: State, rate: float) -> Exchange:
        """The step's dissipation as an exact integral, since Δt may far exceed relaxation times."""
        return self._dissipated if new.dt or self._model.regions.has_updates else Exchange()


class StaticStepper(Stepper):
    """The steps of quasi-statics, each of which finds the equilibrium at its end."""

    order = 2
    can_snap = True

    def __init__(self, model: Model, driver: Driver) -> None:
        super().__init__(model, driver)
        self._bulk = _StaticBulk(model)
        model.variables.declare(Variable(Snap.RELEASED, saved=False))

    @property
    def system(self) -> System:
        """The equations of equilibrium."""
        return self._system

    def unmoved(self, old: State) -> dict[str, Array]:
        """The blocks of the old state."""
        return self._model.unknowns.select(old.values)

    def start(
        self, blank: State, displacement: Expr | None, velocity: Expr | None
    ) -> InitialStates:
        """The instantaneous response to all that acts at t = 0, and the state before it."""
        model = self._model
        update = model.material_update
        model.set_time(0.0)
        if displacement is not None:
            held = model.supports.motion(1)[0]
            blank = Projection(model, self._driver).displacement(blank, displacement, held)
        check_independent(model, blank)
        self._loose = LoosePieces(model, [*free_pieces(model, blank)])
        self._system = System(model, self._bulk, model.terms, self._loose)

        unloaded = blank.with_values(update.initial_variables(blank))
        stored = update.energies(unloaded).stored + samples.stored_energy(model, unloaded)
        unloaded = unloaded.with_values({CONFINED_EXCESS: np.zeros_like(blank[CONFINED_EXCESS])})

        state = self._suddenly_loaded(unloaded)
        # Nothing relaxes meanwhile, so all the work is stored, or lost to damage and friction.
        work = state.number("potential") - stored + state.number("dissipated")
        state = state.with_values({"external_work": work})
        return InitialStates(self.resume(state, same_setup=True), unloaded)

    def attempt(self, old: State, step: Step) -> State:
        """The equilibrium at the end of a step, by continuation in the load as a last resort."""
        if step.snap:
            return self._after_snap(old, step, step.snap)
        new = self._equilibrium(self._system, old, step, self._predictions(old, step))
        if step.last_resort:  # the loads may have jumped, which is not to be extrapolated
            return self.resume(new, same_setup=True)
        solution = self._vector(new)
        return new.with_predictor(MOTION, old.predictors[MOTION].extended(step.time, solution))

    def resume(self, stored: State, *, same_setup: bool) -> State:
        """The stored state with a new predictor. After another setup it starts from rest."""
        if not same_setup:
            stored = replace(stored, dt=0.0)
            stored = stored.with_values({VELOCITY: 0 * stored.velocity, "kinetic": 0.0})
        model = self._model
        value = self._vector(stored)
        predictor = Predictor.starting(
            model.comm, stored.time, value, 0 * value, model.unknowns.spans[DISPLACEMENT].stop
        )
        return stored.with_predictor(MOTION, predictor)

    def errors(self, old: State, new: State) -> Errors:
        """A step's estimated errors, and the sizes to compare them with.

        That of U is how far its path strays from a straight line within the step: Ü Δt²/8.
        """
        bend = (new.velocity - old.velocity) * new.dt**2 / (4 * (new.dt + old.dt))
        return self._errors(old, new, bend)

    def stage_for(self, old: State, step: Step) -> Stage:
        """The stage at the end of a step, to which the time and the temperature are set."""
        model = self._model
        if model.temperature:
            assert step.temperature is not None
            model.temperature.set(old[TEMPERATURE], step.temperature)
        model.set_time(step.time)
        return self._stage(old, step.time, step.dt, step.dt)

    def at_rest(self, old: State, step: Step) -> State:
        """The state with the system's solution, which no earlier state says anything about."""
        return self._stopped(self._at_end(self._system, old, step))

    def _vector(self, state: State) -> Array:
        """All unknowns of a state, followed by any multipliers."""
        multipliers = [term.multipliers_in(state) for term in self._model.switching]
        return np.concatenate([self._model.unknowns.join(state.values), *multipliers])

    def _stopped(self, state: State) -> State:
        """A state with no velocity, and with a predictor that starts from it."""
        return self.resume(state.with_values({VELOCITY: 0 * state.velocity}), same_setup=True)

    def _equilibrium(
        self, system: System, old: State, step: Step, predictions: Mapping[str, Mapping[str, Array]]
    ) -> State:
        """The state in which a system is in equilibrium at the end of a step."""
        stage = self.stage_for(old, step)
        is_steady = bool(system.switches) and self._is_steady(stage)
        if system.switches and not is_steady and step.guess is None and not step.snap:
            predictions = {}
        path = LoadPath(self._driver, system, stage, predictions, is_steady=is_steady)
        self._driver.equilibrate(path, in_increments=step.last_resort)
        return self._at_end(system, old, step)

    def _is_steady(self, stage: Stage) -> bool:
        """Whether the loads and the supports go on in a step as they did in the last."""
        old = stage.old
        if not old.dt or self._model.setup.time.turns(old.time - old.dt, old.time, stage.time):
            return False
        if self._system.may_drift(old):  # nothing would ever stop a drift that was extrapolated
            return False
        blocks = self.unmoved(old) | {DISPLACEMENT: old.displacement + stage.dt * old.velocity}
        return self._system.mapping.misfit(blocks, stage) < NEAR * self._model.length

    def _at_end(self, system: System, old: State, step: Step) -> State:
        """The state at the end of a step that a system has solved."""
        values: dict[str, Array | float] = {Snap.RELEASED: 0.0}
        if step.temperature is not None:
            values[TEMPERATURE] = step.temperature
        values[VELOCITY] = (system.trial[DISPLACEMENT] - old.displacement) / step.dt
        return self._finish(system, old.at_time(step.time, step.dt).with_values(values))

    def _after_snap(self, old: State, step: Step, snap: Snap) -> State:
        """The next stable equilibrium at the end of a step, where the body is then at rest."""
        damping, damped = self._damped
        pseudo_step = step._replace(dt=_OF_SNAP_TIME * step.dt)
        may_creep = snap.buckles and self._model.regions.has_rate

        def solve(state: State, is_damped: bool, guess: Mapping[str, Array] | None) -> State:
            system = damped if is_damped else self._system
            if state is old:
                return self._equilibrium(system, old, step, {})
            if may_creep:  # only the whole step has the time to buckle
                guess = guess or self.unmoved(state)
                return self._equilibrium(system, old, step, {"the last damped step": guess})
            guesses = {"the secant": guess} if guess else {}
            return self._equilibrium(system, state, pseudo_step, guesses)

        new = Descent(self._model, self._driver, damping, solve, snap, old).landed()
        return self._stopped(replace(new, dt=step.dt))

    @cached_property
    def _damped(self) -> tuple[Damping, System]:
        """The term that damps a snap, and the equations with it."""
        damping = Damping(self._model)
        return damping, System(self._model, self._bulk, [*self._model.terms, damping], self._loose)

    def _suddenly_loaded(self, unloaded: State) -> State:
        """The state just after all that acts at t = 0 has been applied.

        Dashpots are locked meanwhile. If a support or an overlap forces one to move, its force
        would be infinite. That motion is then made first, and its impulse is left out.
        """
        dashpots = Dashpots(self._model, unloaded)

        def solved(state: State, h: float, dashpot_time: float, *, loads: bool = True) -> State:
            """The equilibrium at t = 0, if materials relax for h and dashpots for their time."""
            stage = self._stage(state, 0.0, h, dashpot_time)
            path = LoadPath(self._driver, self.system, stage, {}, loaded=False, loads=loads)
            self._driver.equilibrate(path, in_increments=True)
            if any(term.has_tangent for term in self._model.terms) or dashpots:
                self._driver.newton.forget_tangent()  # no step has this tangent
            return self._finish(self._system, state.at_time(0.0, 0.0))

        state = solved(unloaded, response.NO_TIME, dashpots.locked_time)
        forced = dashpots.forced(state)
        if not any(forced):
            return state
        h = ASSEMBLY_TIME if forced.viscosities else response.NO_TIME
        time = dashpots.slack_time if forced.dashpots else dashpots.locked_time
        with self._driver.log.within("imposed motions first"):
            assembled = solved(unloaded, h, time, loads=False)
        return solved(assembled, response.NO_TIME, dashpots.locked_time)

    def _stage(self, old: State, time: float, h: float, dashpot_time: float) -> Stage:
        """The stage at the end of a step of length h. Dashpots see ΔU over `dashpot_time`."""
        (prescribed,) = self._model.supports.motion(1)
        rest = 0 * old.displacement
        known = Motion(rest, -old.displacement / dashpot_time, rest)
        return Stage(old, time, h, h, known, Weights(1, 1 / dashpot_time), prescribed)

    def _predictions(self, old: State, step: Step) -> dict[str, dict[str, Array]]:
        """Guesses for the blocks at the end of a step, by their names, with the best first."""
        predictor = old.predictors[MOTION]
        # A guess from far beyond the last step can lead to an equilibrium with crushed cells.
        time = min(step.time, old.time + _FARTHEST * old.dt)
        if step.guess is not None:
            vectors = {"an earlier solution": step.guess}
        elif self._model.setup.time.turns(old.time - old.dt, old.time, step.time):
            vectors = {}
        elif self._model.switching:  # the path has a corner wherever a point closes
            vectors = {"the secant": predictor.secant(time)}
        else:
            vectors = {
                "the extrapolation": predictor.predict(time),
                "the secant": predictor.secant(time),
            }
        unknowns = self._model.unknowns
        return {
            name: unknowns.blocks(vector) | {MULTIPLIERS: vector[unknowns.size :]}
            for name, vector in vectors.items()
        }

    def _finish(self, system: System, new: State) -> State:
        """The new state with a system's solution, its reactions and the terms' outcomes."""
        reactions = system.reactions()
        forces = {"reactions": reactions, "external_forces": system.with_loads(reactions)}
        solved = {**system.trial.blocks, **static_values(self._model.constraints, system.trial)}
        return finish_step(self._model, system, new.with_values(solved | forces))
