"""The temperature after a step, for a given release of heat."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.equations import Equations, Jets
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.supports import Supports
from fenics_visco.assembly.surface_heat import SurfaceHeat
from fenics_visco.assembly.symbols import Symbol, number
from fenics_visco.assembly.temperature import TemperatureField
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.materials import heating
from fenics_visco.ranks import largest, total
from fenics_visco.solvers.failures import SolverFailure
from fenics_visco.solvers.scalar import ScalarSolver

#: The two-stage SDIRK method of second order, which damps what is too fast for the step.
_GAMMA = 1 - math.sqrt(0.5)


class Conducted(NamedTuple):
    """The result of a step.

    Attributes:
        temperature: The coefficients at its end.
        bend: How far their path strays from a straight line.
        exchanged: The heat from outside.
        produced: The entropy that conduction has made.
    """

    temperature: Array
    bend: Array
    exchanged: float = 0.0
    produced: float = 0.0


class _Solver:
    """Solves scalar equations with a matrix that is kept as long as it serves."""

    def __init__(
        self, heat: TemperatureField, held: np.ndarray, law: Callable[[int, Jets], Jets]
    ) -> None:
        unknowns = Unknowns({"temperature": heat.field}, [held])
        self.equations, self._matrix = Equations(unknowns, law), unknowns.create_matrix()
        options = {"ksp_type": "gmres", "ksp_rtol": 1e-11, "ksp_atol": 0, "ksp_max_it": 200}
        self._solver = ScalarSolver(self._matrix, unknowns.held, "temperature_", **options)
        self._held, self._comm, self.stale = held, unknowns.comm, True

    def solve(self, T: Array, loads: Callable[[Array], Array]) -> tuple[Array, float]:
        """The solution near T, and the sum of the loads and of what the held rows need."""
        norms, change, residual = [], math.inf, np.empty_like(T)
        for _ in range(30):
            self.equations.residual([T], [residual])
            applied = loads(T)
            residual -= applied
            supplied = applied.sum() + residual[self._held].sum()
            residual[self._held] = 0
            squares, supplied = total(self._comm, (np.vdot(residual, residual), supplied))
            norms.append(math.sqrt(squares))
            if not math.isfinite(squares + supplied):
                raise SolverFailure("the equation of heat has a term that is not finite")
            if norms[-1] <= 1e-10 * norms[0] or self._at_round_off(T, change, norms[-1]):
                return T, float(supplied)
            slow = len(norms) > 1 and norms[-1] > 0.03 * norms[-2]
            if self.stale or (slow and change > 1e-11 * largest(self._comm, T)):
                self.equations.assemble_tangent(self._matrix)
                self._solver.set_up()
                self.stale = False
            step = self._solver.solve(residual[:, 0])[:, None]
            T, change = T - step, largest(self._comm, step)
        raise SolverFailure("the equation of heat did not converge")

    def _at_round_off(self, T: Array, change: float, norm: float) -> bool:
        """A small change alone proves nothing, as the linear solver may have failed."""
        if change > 1e-13 * largest(self._comm, T):
            return False
        terms = np.where(self._held[:, 0], 0, self._matrix.getDiagonal().array_r * T[:, 0])
        return norm <= 1e-12 * math.sqrt(total(self._comm, terms @ terms))


class Prescription:
    """The L² projection of the temperature that the user has given. All of it is collective."""

    def __init__(self, model: Model, heat: TemperatureField) -> None:
        self._model, self._heat, self._values = model, heat, model.points.zeros()
        self._kernel = model.points.kernel((heat.given, self._values))
        held = np.zeros((heat.field.basis.owned, 1), dtype=bool)
        self._solver = _Solver(
            heat, held, lambda _, jets: [[jets[0][0] - Symbol(self._values), ufl.zero(3)]]
        )

    def at(self, time: float) -> Array:
        """The coefficients at a time."""
        model = self._model
        model.set_time(time)
        self._kernel()
        # From the mean, so that a uniform temperature is met at once.
        mean = model.points.integrate(self._values) / model.volume
        return self._solver.solve(self._heat.field.zeros() + mean, np.zeros_like)[0]

    def applied(self) -> dict[str, Array]:
        """The moments of the temperature at the model's time."""
        self._kernel()
        loads = self._values * self._model.points.weights.array
        return {"prescribed_temperature": self._heat.field.integrate(loads[None, None])[0]}

    def step(self, time: float, dt: float) -> Conducted:
        """The step that begins at a time."""
        middle, end = self.at(time + dt / 2), self.at(time + dt)
        return Conducted(end, middle - (self._heat.old + end) / 2)


class Conduction:
    """ρ0 c Θ̇ = Div(κ Grad Θ) + R + released. All of it is collective.

    Attributes:
        released: At the points, the power that the deformation turns into heat during the step.
    """

    def __init__(self, model: Model, heat: TemperatureField) -> None:
        self._model, self._heat, points, setup = model, heat, model.points, model.setup
        self._supports = Supports(
            model.space._velocity, setup.heat.supports, setup.t, points.compiler
        )
        self._held, self._surface = self._supports.held[:, :1], SurfaceHeat(setup, heat.field)
        self.released, self._k = points.zeros(), number()
        self._known, self._jet = points.zeros(1, 1), heat.field.jet()
        self._sources = None
        if setup.heat.sources:
            self._sources = model.regions.function(
                lambda _: points.weights * sum(setup.heat.sources)
            )
        regions = list(model.regions)

        def conductivity(index: int, T: Expr) -> Expr:
            return heating.at(regions[index].law, T, T)._thermal.conductivity

        def law(index: int, jets: Jets) -> Jets:
            ((T, grad_T),) = jets
            rate = (T - heat.field.value(self._known)) / self._k
            source = regions[index].capacity * rate - Symbol(self.released)
            return [[source, conductivity(index, T) * grad_T]]

        self._solver = _Solver(heat, self._held, law)
        self._solver.equations.further = self._surface.conductance
        T, grad_T = heat.field.value(self._jet), heat.field.gradient(self._jet)
        self._production = model.regions.function(
            lambda r: conductivity(r.index, T) * ufl.dot(grad_T, grad_T) / T**2
        )

    def step(self, time: float, dt: float) -> Conducted:
        """The step that begins at a time."""
        old = self._heat.old
        self._solver.stale |= abs(_GAMMA * dt - float(self._k.array)) > 1e-3 * dt
        self._k.array[...] = _GAMMA * dt
        first, early = self._stage(time + _GAMMA * dt, old, old)
        straight = old + (first - old) / _GAMMA
        last, late = self._stage(time + dt, old + (1 - _GAMMA) * (straight - old), first)
        exchanged, produced = (dt * ((1 - _GAMMA) * early + _GAMMA * late)).tolist()
        return Conducted(last, (last - straight) / (4 * (1 - _GAMMA)), exchanged, produced)

    def applied(self, T: Array) -> dict[str, Array]:
        """What the conditions give the coefficients at the model's time and at this temperature."""
        return {
            "Temperature": self._supports.motion(1)[0, :, :1],
            "HeatFlux, Convection and HeatSource": self._surface.powers(T) + self._source_powers(),
        }

    def _source_powers(self) -> Array | float:
        return self._heat.field.integrate(self._sources()[None, None])[0] if self._sources else 0

    def _stage(self, time: float, known: Array, guess: Array) -> tuple[Array, Array]:
        """The temperature, and the rates at which heat comes in and entropy is produced."""
        model, field = self._model, self._heat.field
        model.set_time(time)
        field.evaluate(known, self._known)
        guess = np.where(self._held, self._supports.motion(1)[0, :, :1], guess)
        sources = self._source_powers()
        T, supplied = self._solver.solve(guess, lambda T: self._surface.powers(T) + sources)
        field.evaluate(T, self._jet)
        production = self._production()
        if place := model.points.first_place(production < 0):
            raise SolverFailure(f"the conductivity is negative at {place}")
        return T, np.array([supplied, model.points.integrate(production)])
