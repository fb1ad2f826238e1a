"""What a time scheme has to offer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.driver import Driver, Step
from fenics_visco.materials import Material
from fenics_visco.model.equations.system import System
from fenics_visco.model.model import Model
from fenics_visco.state import MOTION, State

#: A displacement below this share of a node spacing is only round-off.
_LEAST_DISPLACEMENT = 1e-9
#: An error below this in a user's variable is only round-off, as in a strain that stays at zero.
_LEAST_VARIABLE_ERROR = 1e-13

#: For each quantity, by what the log calls it: its error in a step, and its size.
Errors: TypeAlias = dict[str, tuple[float, float]]


class InitialStates(NamedTuple):
    """The state at t = 0 after and before the loads that a scheme applies there at once."""

    state: State
    unloaded: State


class Stepper(ABC):
    """A scheme at work on one model: it maps states to new states.

    It declares what it carries between steps as variables of the state. In itself it keeps only
    what saves time, so no call affects the result of another beyond the solver's tolerance. All
    methods are collective.
    """

    #: The power of Δt that the error of a step goes with.
    order: int
    #: Whether it can take a step that has a `Snap`.
    can_snap = False

    def __init__(self, model: Model, driver: Driver) -> None:
        self._model = model
        self._driver = driver

    @property
    @abstractmethod
    def system(self) -> System:
        """The equations of the motion, at the solution of the last attempt."""

    @abstractmethod
    def unmoved(self, old: State) -> Mapping[str, Array]:
        """The blocks with which the last attempt's stage leaves the body where it was."""

    @abstractmethod
    def start(
        self, blank: State, displacement: Expr | None, velocity: Expr | None
    ) -> InitialStates:
        """Fill in a state of initial values, from the user's initial fields."""

    def predict(self, old: State, step: Step) -> Step:
        """The step with a first guess for a field that is solved in turns with the motion."""
        return step

    @abstractmethod
    def attempt(self, old: State, step: Step) -> State:
        """The state after a step of the motion, or a `SolverFailure`."""

    def correct(self, old: State, step: Step, new: State) -> State | Step:
        """The finished state, or the step with a better guess for the field of `predict`."""
        return new

    @abstractmethod
    def resume(self, stored: State, *, same_setup: bool) -> State:
        """The state from which to go on after loading one.

        `same_setup` says whether this scheme, these supports and these terms have led to it.
        """

    @abstractmethod
    def errors(self, old: State, new: State) -> Errors:
        """A step's estimated errors, and the sizes to compare them with."""

    def other_inputs(self, state: State) -> dict[str, Array]:
        """The present values of supports and thermal conditions, for a resumed run to compare."""
        supports = self._model.supports
        return {"Displacement": supports.motion(1)[0]} if supports.moving else {}

    def _errors(self, old: State, new: State, displacement_error: Array) -> Errors:
        """The `errors` of all quantities that adaptive steps watch.

        Those are the displacement, the dissipation, the users' variables, the laws' updates and the
        global unknowns. The dissipation's error is that of the trapezoidal rule against the exact
        integral, which shows relaxation at a fixed strain.
        """
        model = self._model
        update = model.material_update
        U = new.displacement
        error, size = np.sqrt([model.dot(displacement_error, displacement_error), model.dot(U, U)])
        least = _LEAST_DISPLACEMENT * model.length * np.sqrt(model.unknowns.total)
        errors: Errors = {"the displacement": (error, size + least)}

        trapezoid = new.dt * (old["dissipation_rate"] + new["dissipation_rate"]) / 2
        trapezoid += update.dissipated_by_updates(old, new)[0]
        dissipated = model.points.integrate(update.dissipation(old, new, new.dt))
        energy = new["kinetic"] + abs(new["potential"]) + old["dissipated"] + dissipated
        has_moved = size > least
        errors["the dissipation"] = abs(trapezoid - dissipated) * has_moved, float(energy)

        for number, (gap, magnitude) in enumerate(update.step_errors(old, new), start=1):
            errors[f"internal variable {number}"] = gap * (gap > _LEAST_VARIABLE_ERROR), magnitude
        for number, (stored, lost) in enumerate(update.update_errors(old, new), start=1):
            errors[f"the stored energy of update {number}"] = tuple(stored)
            errors[f"the dissipation of update {number}"] = tuple(lost)

        names = [name for term in model.terms if not term.follows_motion for name in term.unknowns]
        if names:
            bends = model.unknowns.blocks(new.predictors[MOTION].bend(new.dt))
            for name in names:
                for index, bend in enumerate(bends[name]):
                    errors[f"entry {index} of the {name}"] = abs(bend), abs(new[name][index])
        return errors


@dataclass(frozen=True)
class Scheme(ABC):
    """The description of a time scheme."""

    #: Whether it has inertia.
    _dynamic: ClassVar[bool] = True
    #: Whether it can carry a temperature.
    _thermal: ClassVar[bool] = True

    @property
    def _stabilises(self) -> bool:
        """Whether the body goes on to the next stable state from any critical point."""
        return False

    def _suited(self, material: Material) -> Material:
        """A material with what it leaves to the package settled as the scheme needs it."""
        return material

    @abstractmethod
    def _stepper(self, model: Model, driver: Driver) -> Stepper:
        """The scheme at work on a model. Collective."""
