"""What a time scheme has to offer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.ranks import total
from fenics_visco.schemes.instant import Instant
from fenics_visco.solvers.newton import Newton


@dataclass(frozen=True)
class Solution:
    """The body at one time. Arrays are this rank's coefficients; numbers are for the whole body.

    Attributes:
        reactions: The force of the supports on each coefficient of the displacement.
        forces: That of the supports and the loads together.
        dissipated: The energy dissipated since the start.
        external_work: The work of loads and supports since the start.
        dt: The length of the step that led here, or 0.
        temperature: Its coefficients, if there is one.
        heat: The columns of the history that the equation of heat adds.
    """

    time: float
    displacement: Array
    velocity: Array
    pressure: Array
    reactions: Array
    forces: Array
    kinetic: float
    potential: float
    dissipation_rate: float
    dissipated: float = 0.0
    external_work: float = 0.0
    dt: float = 0.0
    temperature: Array | None = None
    heat: dict[str, float] = field(default_factory=dict)


class Stored(NamedTuple):
    """An array with a row for each coefficient of a field or each cell, or one that all share."""

    field: Literal["velocity", "pressure", "cell"] | None
    values: Array


#: What a scheme carries from step to step, beside the solution and the internal variables.
Memory: TypeAlias = dict[str, Stored]


class Stepper(ABC):
    """A scheme at work on one problem. It alone changes the solution and internal variables.

    All of it is collective. What raises `SolverFailure` has changed nothing.
    """

    #: The power of Δt that the error of a step goes with.
    order: int
    #: The entropy at the points before a load came at once at the start, if any did.
    unloaded_entropy: Array | None = None
    solution: Solution

    def __init__(self, model: Model, solver: Newton) -> None:
        self._model, self._solver, self._instant = model, solver, Instant(model)

    @abstractmethod
    def attempt(self, dt: float, time: float, *, persist: bool = False) -> Solution:
        """The solution after a step of dt, at `time`. To `persist` is to spare no cost."""

    @abstractmethod
    def accept(self, new: Solution) -> None:
        """Move on to the last attempt."""

    @property
    def volume_ratios(self) -> Array:
        """J and G_vol'(P) at the points, at the start or after the last attempt."""
        return self._instant.volume_ratios

    def applied(self, solution: Solution) -> dict[str, Array]:
        """What each kind of condition gives the coefficients at the model's time, in this state."""
        model, U, time = self._model, solution.displacement, solution.time or 1.0
        found = {"Traction and BodyForce": model.loads.assemble()}
        if model.supports.moving:
            found["Displacement"] = model.supports.motion(1)[0]
        if model.live:
            motion = [U, U / time, U / time**2]
            found["Pressure, Spring and WeakTerm"] = model.live.forces(motion, solution.pressure)
        return found

    def memory(self) -> Memory:
        """What a checkpoint has to hold."""
        return {}

    @abstractmethod
    def resume(self, solution: Solution, memory: Memory | None) -> None:
        """Go on from a solution whose internal variables are the trial values.

        There is no memory if another scheme, or other supports, have led to it.
        """

    @abstractmethod
    def errors(self, new: Solution) -> Array:
        """Estimates of the last attempt's errors, and below them the sizes of what they are in."""

    def _errors(self, new: Solution, error: Array) -> Array:
        """Those for an error in the displacement, and for one that sees stress relax at rest.

        That is the error of the trapezoidal rule for the dissipation.
        """
        old, U = self.solution, new.displacement
        error, size = np.sqrt(total(self._model.comm, (np.vdot(error, error), np.vdot(U, U))))
        trapezoid = new.dt * (old.dissipation_rate + new.dissipation_rate) / 2
        dissipated = self._instant.dissipated()
        energy = new.kinetic + abs(new.potential) + old.dissipated + dissipated
        # Below these sizes there is only round-off.
        least = 1e-9 * self._model.length * np.sqrt(self._model.unknowns.total)
        return np.array(
            [[error, abs(trapezoid - dissipated) * (size > least)], [size + least, energy]]
        )

    def _work(self, forces: Array, displacement: Array) -> float:
        """The external work in a step, by the trapezoidal rule."""
        old = self.solution
        own = np.vdot(old.forces + forces, displacement - old.displacement) / 2
        return float(total(self._model.comm, own))


@dataclass(frozen=True)
class Scheme(ABC):
    """The description of a time scheme."""

    #: Whether it has inertia.
    _dynamic: ClassVar[bool] = True
    #: Whether it can carry a temperature.
    _thermal: ClassVar[bool] = True

    @abstractmethod
    def _start(
        self, model: Model, solver: Newton, displacement: Expr | None, velocity: Expr | None
    ) -> Stepper:
        """The stepper, at the solution for t = 0 that the initial fields give. Collective."""


def between(start: Array, end: Array, fraction: float) -> Array:
    """The value a fraction of the way from start to end, or beyond."""
    return start + fraction * (end - start)
