"""An equilibrium whose t is an unknown too, by the arc-length method of Riks (1979)."""

import math
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.driver import Driver, Step
from fenics_visco.driver.causes import explained
from fenics_visco.errors import SolverFailure
from fenics_visco.model.equations.linearised import TangentEquations
from fenics_visco.model.equations.system import NONE
from fenics_visco.model.model import Model
from fenics_visco.ranks import total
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


class _Forces(NamedTuple):
    """A right-hand side, and its norm without the stiffness of any condensed constraints."""

    values: Array
    size: float


class _Linearisation(NamedTuple):
    """The equations at an iterate.

    Attributes:
        size: The norm of their residual.
        residual: That residual, with any multipliers condensed.
        slope: Its derivative by t.
        of_misfits: That of the misfits of the condensed constraints.
    """

    size: float
    residual: _Forces
    slope: _Forces
    of_misfits: Array | float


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
        self._prepare(old, old.time)
        return Direction(self._solution_for(self._linearised(old, x, NONE, old.time).slope), 1.0)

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
        self._prepare(old, time)
        try:
            with self._driver.log.solve("Newton along the arc"):
                tangent = self._converged(old, x, time, normal)
        except SolverFailure as failure:
            raise explained(failure, system) from None
        if system.switches and (objection := system.switches.objection()):
            raise SolverFailure(objection)
        return self._static.at_rest(old, self._step), tangent

    def _converged(self, old: State, x: Array, time: float, normal: Direction) -> Direction:
        """The last tangent of Newton's method, which leaves the system at the solution."""
        model = self._model
        system = self._static.system
        tangent, multipliers = None, NONE
        for _ in range(_MOST_WITH_CONTACT if system.switches else _MOST_ITERATIONS):
            size, residual, slope, of_misfits = self._linearised(old, x, multipliers, time)
            if not math.isfinite(size + slope.size):
                raise NotConverged(NOT_FINITE)
            if tangent and self._driver.newton.is_converged(system, size):
                return tangent
            change = self._solution_for(residual)
            tangent = Direction(self._solution_for(slope), 1.0)
            along = model.dot(normal.unknowns, tangent.unknowns) + normal.time
            if not along:
                raise SolverFailure("the path runs along the plane on which it is sought")
            dt = -model.dot(normal.unknowns, change) / along
            change = change + dt * tangent.unknowns
            if system.switches:
                whole = system.tangent().expand(change / system.scaling.columns)
                multipliers = system.multipliers_after(whole, dt * of_misfits)
            x, time = x + change, time + dt
        raise NotConverged("Newton's method did not converge along the arc")

    def _linearised(self, old: State, x: Array, multipliers: Array, time: float) -> _Linearisation:
        """The residual, at which the system is then left, and a difference for its slope by t."""
        system, dot = self._static.system, self._model.dot
        shift = _DIFFERENCE * self._dt
        residuals, condensations = [], []
        with np.errstate(all="ignore"):
            for t in (time + shift, time):
                self._prepare(old, t)
                residual = system.residual(np.append(x / system.scaling.columns, multipliers))
                residuals.append(residual / system.scaling.rows)
                condensations.append(system.tangent().condensed if system.switches else None)
            later, now = residuals * system.scaling.rows
            slopes = 2 * [(later - now) / shift]
        if not self._driver.newton.linear.uses_current_tangent:
            self._driver.newton.forget_tangent()
        squares = dot(now, now)
        of_misfits: Array | float = 0.0
        if system.switches:
            squares += total(self._model.comm, system.switches.squared_violation())
        ahead, condensed = condensations
        # A node that switches within the difference makes that useless, for this one iteration.
        if ahead and condensed and len(ahead.misfits) == len(condensed.misfits):
            of_misfits = (ahead.misfits - condensed.misfits) / shift
            slopes = [
                slopes[0] + system.tangent().contract(condensed.spread(stiffness * of_misfits))
                for stiffness in (condensed.stiffness, condensed.moderate)
            ]
        softened = system.condensed_residual(softened=True)
        return _Linearisation(
            math.sqrt(squares),
            _Forces(system.condensed_residual(), math.sqrt(dot(softened, softened))),
            _Forces(slopes[0], math.sqrt(dot(slopes[1], slopes[1]))),
            of_misfits,
        )

    def _solution_for(self, forces: _Forces) -> Array:
        """-K⁻¹ times some forces, in the user's units."""
        system = self._static.system
        solution = self._driver.newton.solve_linear(
            TangentEquations(system, *forces), _LINEAR_TOLERANCE
        )
        return solution * system.scaling.columns

    def _prepare(self, old: State, time: float) -> None:
        """Set the system to a t."""
        self._step = self._scheme.predict(old, Step(self._dt, time))
        self._static.system.prepare(self._static.stage_for(old, self._step))
