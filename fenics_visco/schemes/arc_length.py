"""An equilibrium whose t is an unknown too, by the arc-length method of Riks (1979)."""

import math
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.driver import Driver, Step
from fenics_visco.driver.causes import explained
from fenics_visco.errors import SolverFailure
from fenics_visco.model.equations.linearised import TangentEquations
from fenics_visco.model.model import Model
from fenics_visco.schemes.quasi_static import StaticStepper
from fenics_visco.schemes.scheme import Stepper
from fenics_visco.solvers.failures import NOT_FINITE, NotConverged
from fenics_visco.state import State

#: The most iterations of one solve. The edge of a contact moves slowly, so that gets more.
_MOST_ITERATIONS, _MOST_WITH_CONTACT = 12, 30
#: The share of the first change in t by which the residual is differenced.
_DIFFERENCE = 1e-4
#: The share of its right-hand side that a linear solve may leave.
_LINEAR_TOLERANCE = 1e-6


class Direction(NamedTuple):
    """A change of all unknowns, as one vector in the user's units, and of t."""

    unknowns: Array
    time: float

    def times(self, factor: float) -> "Direction":
        """A multiple of it."""
        return Direction(factor * self.unknowns, factor * self.time)


class Corrector:
    """Newton's method for r(x, t) = 0 on a hyperplane, by the bordering of Keller (1977).

    Each iteration solves with the tangent K twice, for -r and for -∂r/∂t, and combines the two so
    that the iterate stays on the hyperplane. All methods are collective.

    Args:
        model: The model.
        driver: The driver.
        scheme: The stepper, which gives any prescribed temperature.
        static: The quasi-static stepper within it.
        step: The first change of t, which stands for the length of every step.
    """

    def __init__(
        self, model: Model, driver: Driver, scheme: Stepper, static: StaticStepper, step: float
    ) -> None:
        self._model = model
        self._driver = driver
        self._scheme = scheme
        self._static = static
        self._dt = abs(step)

    def tangent(self, old: State) -> Direction:
        """The change of the unknowns for a unit of t, at a state."""
        self._model.regions.penalty.bind(old)
        x = self._model.unknowns.join(old.values)
        self._prepare(old, old.time, again=False)
        return Direction(self._solution_for(self._linearised(old, x, old.time)[1]), 1.0)

    def solve(self, old: State, predicted: Direction, normal: Direction) -> tuple[State, Direction]:
        """The equilibrium on a hyperplane, with its `tangent`. Else a `SolverFailure`.

        Args:
            old: The last equilibrium.
            predicted: The change from there to a point of the hyperplane.
            normal: The normal of the hyperplane.
        """
        system = self._static.system
        self._model.regions.penalty.bind(old)
        x = self._model.unknowns.join(old.values) + predicted.unknowns
        time = old.time + predicted.time
        self._prepare(old, time, again=False)
        while True:
            try:
                with self._driver.log.solve("Newton along the arc"):
                    x, time, tangent = self._converged(old, x, time, normal)
            except SolverFailure as failure:
                raise explained(failure, system) from None
            if system.switches and (objection := system.switches.objection()):
                raise SolverFailure(objection)
            if not (system.switches and system.switches.update_multipliers()):
                return self._static.at_rest(old, self._step), tangent

    def _converged(
        self, old: State, x: Array, time: float, normal: Direction
    ) -> tuple[Array, float, Direction]:
        """The unknowns, the t and the last tangent with which Newton's method ends."""
        model = self._model
        system = self._static.system
        tangent = None
        for _ in range(_MOST_WITH_CONTACT if system.switches else _MOST_ITERATIONS):
            residual, slope = self._linearised(old, x, time)
            size = math.sqrt(model.dot(residual, residual))
            if not math.isfinite(size + model.dot(slope, slope)):
                raise NotConverged(NOT_FINITE)
            if tangent and self._driver.newton.is_converged(system, size):
                return x, time, tangent
            change = self._solution_for(residual)
            tangent = Direction(self._solution_for(slope), 1.0)
            along = model.dot(normal.unknowns, tangent.unknowns) + normal.time
            if not along:
                raise SolverFailure("the path runs along the plane on which it is sought")
            dt = -model.dot(normal.unknowns, change) / along
            x, time = x + change + dt * tangent.unknowns, time + dt
        raise NotConverged("Newton's method did not converge along the arc")

    def _linearised(self, old: State, x: Array, time: float) -> tuple[Array, Array]:
        """The residual r, at which the system is then left, and a difference for ∂r/∂t."""
        system = self._static.system
        shift = _DIFFERENCE * self._dt
        residuals = []
        with np.errstate(all="ignore"):
            for t in (time + shift, time):
                self._prepare(old, t, again=True)
                residual = system.residual(x / system.scaling.columns)
                residuals.append(residual / system.scaling.rows)
            later, now = residuals * system.scaling.rows
            slope = (later - now) / shift
        if system.switches:
            system.switches.remember()
        if not self._driver.newton.linear.uses_current_tangent:
            self._driver.newton.forget_tangent()
        return now, slope

    def _solution_for(self, forces: Array) -> Array:
        """-K⁻¹ times some forces, in the user's units."""
        system = self._static.system
        equations = TangentEquations(system, forces)
        return (
            self._driver.newton.solve_linear(equations, _LINEAR_TOLERANCE) * system.scaling.columns
        )

    def _prepare(self, old: State, time: float, *, again: bool) -> None:
        """Set the system to a t. If that is done `again`, contacts keep their active sets."""
        self._step = self._scheme.predict(old, Step(self._dt, time))
        self._static.system.prepare(self._static.stage_for(old, self._step), again=again)
