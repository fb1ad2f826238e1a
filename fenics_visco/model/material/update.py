"""The material at the end of a step: its internal variables, its energies and its entropy."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.fields import FieldValues
from fenics_visco.errors import SolverFailure
from fenics_visco.kernels.kernel import Outputs, PointKernel
from fenics_visco.kernels.symbols import number
from fenics_visco.materials import heating, response
from fenics_visco.model.body import Body
from fenics_visco.model.checks.confinement import check_confinement, volume_excess
from fenics_visco.model.material import internal_variables
from fenics_visco.model.material.internal_variables import InternalVariables
from fenics_visco.model.material.regions import Region
from fenics_visco.model.material.volume_penalty import VOLUME_PENALTY
from fenics_visco.state import TEMPERATURE, State, Variable

#: The key of the excess of volume that each confined part is meant to keep.
CONFINED_EXCESS = "confined_volume_excess"
#: The key of the energy that each point has dissipated so far, and of its present rate.
DISSIPATED = "dissipated_density"

# The rows of `MaterialUpdate._densities_in`.
#: The kinetic energy, the stored energy and the rate of dissipation, as in `Energies`.
_ENERGIES = slice(0, 3)
#: The rate of dissipation alone.
_DISSIPATION_RATE = 2
#: J and G_vol'(P).
_VOLUME_RATIOS = slice(3, 5)
#: The norm of Grad U.
_STRAIN = 5


class Energies(NamedTuple):
    """The energies of the material, over the whole body."""

    kinetic: float
    stored: float
    dissipation_rate: float


class MaterialUpdate:
    """The update of the internal variables at the quadrature points, and the energies of states.

    An array at the points that a method returns is valid until the next call. All methods are
    collective.
    """

    def __init__(self, body: Body) -> None:
        self._body = body
        regions = body.regions
        undetermined = body.undetermined
        self._confined = undetermined.enclosures if undetermined else np.empty((0, 0))
        body.variables.declare(
            *(
                Variable(internal_variables.key_of(name), (layout.size,), body.cell_points)
                for name, layout in regions.variables.items()
            ),
            Variable("dissipation_rate"),
            Variable(VOLUME_PENALTY, (len(regions),)),
            Variable(CONFINED_EXCESS, self._confined.shape[:1], initial=np.nan, saved=False),
        )
        if regions.variables:
            body.variables.declare(Variable(DISSIPATED, (2,), body.cell_points))
        self._U = FieldValues(body.vector_field, gradient=True)
        self._V = FieldValues(body.vector_field, gradient=regions.has_viscosity)
        self._P = FieldValues(body.pressure_field)
        self._needs_pressure = body.temperature or regions.any_compressible
        self._old, self._new = InternalVariables(regions), InternalVariables(regions)
        self._dt = number()
        F = self._U.F
        self._initialise = regions.kernel(
            lambda region: self._new.outputs(response.initial_state(region.material, F))
        )
        self._densities = regions.function(self._densities_in)
        #: The last state that was measured, and its densities.
        self._measured: tuple[State, Array] | None = None
        #: The displacements at both ends of the last step with `update_errors`, and those errors.
        self._errors_for: tuple[Array, Array, Array] | None = None

    @property
    def fields(self) -> tuple[FieldValues, FieldValues]:
        """U and P at the points, which others may share. Each use has to set them first."""
        return self._U, self._P

    def initial_variables(self, state: State) -> dict[str, Array]:
        """The internal variables of a body that starts at the displacement of this state."""
        self._load(state, state)
        values = self._new.bind_new_arrays()
        self._initialise()
        return values

    def advanced_variables(self, old: State, new: State, dt: float) -> dict[str, Array]:
        """The internal variables a time dt after the old state, at the new one's displacement."""
        return self._advanced_by(self._advance, old, new, dt)

    def advanced_with_dissipation(
        self, old: State, new: State, dt: float
    ) -> tuple[dict[str, Array], Array]:
        """The `advanced_variables` and their `dissipation`, which share their local equations."""
        if not self._body.regions.variables:
            return {}, self._body.points.zeros()
        kernel, dissipated = self._advance_and_dissipate
        return self._advanced_by(kernel, old, new, dt), dissipated

    def energies(self, state: State) -> Energies:
        """The energies, or a `SolverFailure` if no body can be in this state."""
        body = self._body
        densities = self._measure(state)
        with np.errstate(all="ignore"):
            totals = body.points.integrate(densities).tolist()
        if not all(map(math.isfinite, totals)):
            place = body.points.first_place(~np.isfinite(densities).all(axis=0))
            raise SolverFailure(
                self.inversion(state.displacement)
                or f"the energy is not finite (NaN or infinity) at {place}"
            )
        if self._confined.shape[0]:
            allowed = state[CONFINED_EXCESS]
            J, due = densities[_VOLUME_RATIOS]
            strain = densities[_STRAIN]
            held_by = " and ".join(["the supports", *(tie.name for tie in body.setup.ties)])
            check_confinement(body.pressure_field, self._confined, allowed, J, due, strain, held_by)
        return Energies(*totals[_ENERGIES])

    def accumulated(self, old: State, dissipated: Array | float) -> dict[str, Array]:
        """The points' `DISSIPATED` after a step whose `energies` have just been measured."""
        if DISSIPATED not in old.values or self._measured is None:
            return {}
        _, densities = self._measured
        so_far = old[DISSIPATED][0] + dissipated
        return {DISSIPATED: np.array([so_far, densities[_DISSIPATION_RATE]])}

    def trapezoid(self, old: State, dt: float) -> Array | float:
        """The energy dissipated at the points in a step, by the trapezoidal rule for its rate.

        The `energies` at the end of the step must just have been measured.
        """
        if DISSIPATED not in old.values or self._measured is None:
            return 0.0
        _, densities = self._measured
        return dt / 2 * (old[DISSIPATED][1] + densities[_DISSIPATION_RATE])

    def volume_ratios(self, state: State) -> Array:
        """J and the value G_vol'(P) that is due, at the points. It reuses the last measurement."""
        if self._measured and self._measured[0].displacement is state.displacement:
            last, densities = self._measured
            same_temperature = last.values.get(TEMPERATURE) is state.values.get(TEMPERATURE)
            if last.pressure is state.pressure and same_temperature:
                return densities[_VOLUME_RATIOS]
        return self._measure(state)[_VOLUME_RATIOS]

    def confined_excess(self, state: State) -> Array:
        """The excess of volume that each confined part has."""
        if not self._confined.shape[0]:
            return np.empty(0)
        return volume_excess(self._body.pressure_field, self._confined, *self.volume_ratios(state))

    def dissipation(self, old: State, new: State, dt: float) -> Array:
        """At the points, the energy per volume that is dissipated in a step between the states."""
        if not self._body.regions.variables:
            return self._body.points.zeros()
        self._load_step(old, new)
        self._dt.set(dt)
        return self._dissipation()

    def dissipated_by_updates(self, old: State, new: State) -> tuple[float, Array | float]:
        """The part of a step's `dissipation` that has no rate: in all, and at the points."""
        if not self._body.regions.has_updates:
            return 0.0, 0.0
        self._load_step(old, new)
        density = self._by_updates()
        return float(self._body.points.integrate(density)), density

    def step_errors(self, old: State, new: State) -> Array:
        """A row for each of the users' variables with a rate: its error in a step, and its size."""
        if self._step_errors is None:
            return np.empty((0, 2))
        self._load_step(old, new)
        self._dt.set(new.dt)
        squares = self._body.points.integrate(self._step_errors()) / self._body.volume
        return np.sqrt(squares).reshape(-1, 2)

    def update_errors(self, old: State, new: State) -> Array:
        """The errors of a step's updates: (law, stored or dissipated energy, error or size)."""
        if self._update_errors is None:
            return np.empty((0, 2, 2))
        if self._errors_for:
            start, end, errors = self._errors_for
            if start is old.displacement and end is new.displacement:
                return errors
        self._load_step(old, new)
        self._dt.set(new.dt or response.NO_TIME)
        by_region = self._body.regions.integrals(self._update_errors())
        errors = np.moveaxis(by_region, -1, 0).reshape(-1, 2, 2)
        self._errors_for = old.displacement, new.displacement, errors
        return errors

    def strain_rates(self, state: State) -> dict[str, Array]:
        """The variables that hold Ė, from the velocity of a state."""
        if not self._body.regions.has_viscosity:
            return {}
        self._load(state, state)
        self._V.set(state.velocity)
        kernel, keys = self._strain_rates
        values = self._new.bind_new_arrays()
        kernel()
        return {key: values[key] for key in keys}

    def entropy(self, state: State) -> Array:
        """At the points, the entropy per volume that is not the specific heat's."""
        temperature = self._body.temperature
        if not (temperature and temperature.given.affects_materials):
            return self._body.points.zeros()
        self._load(state, state)
        self._new.bind(state)
        self._P.set(state.pressure)
        return self._entropy()

    def inversion(self, displacement: Array) -> str | None:
        """Words for where a displacement turns the body inside out, if it does."""
        self._U.set(displacement)
        points = self._body.points
        place = points.first_place(points.evaluate(ufl.det(self._U.F)) <= 0)
        return place and f"the body turns inside out (J ≤ 0) at {place}"

    def _load(self, old: State, new: State) -> None:
        """Evaluate the new displacement and the temperatures of both states at the points."""
        self._U.set(new.displacement)
        if temperature := self._body.temperature:
            temperature.set(old[TEMPERATURE], new[TEMPERATURE])

    def _load_step(self, old: State, new: State) -> None:
        """Give the kernels the new displacement, and both states' temperatures and variables."""
        self._load(old, new)
        self._old.bind(old)
        self._new.bind(new)

    def _advanced_by(
        self, kernel: PointKernel, old: State, new: State, dt: float
    ) -> dict[str, Array]:
        """Run a kernel that advances the internal variables over a step, and return those."""
        self._load(old, new)
        self._old.bind(old)
        self._dt.set(dt)
        values = self._new.bind_new_arrays()
        kernel()
        return values

    def _advanced_in(self, region: Region) -> dict[str, Expr]:
        """A region's internal variables at the end of a step, in UFL."""
        return response.advance(region.material, self._U.F, self._old.of(region), self._dt)

    def _ends(self, region: Region) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """A region's internal variables at the beginning and at the end of a step."""
        return self._old.of(region), self._new.of(region)

    def _measure(self, state: State) -> Array:
        """Evaluate `_densities_in` for a state at all points, and keep the result."""
        self._load(state, state)
        self._new.bind(state)
        self._V.set(state.velocity)
        if self._needs_pressure:
            self._P.set(state.pressure)
        self._measured = state, self._densities()
        return self._measured[1]

    def _densities_in(self, region: Region) -> Expr:
        """A region's energies per volume, volume ratios and strain, as one vector in UFL."""
        material = region.material
        variables = self._new.of(region)
        H, F = self._U.gradient, self._U.F
        V = self._V.value
        P = self._P.value
        return ufl.as_vector(
            [
                region.density * ufl.dot(V, V) / 2,
                response.stored_energy(material, F, P, variables),
                response.dissipation_rate(material, variables),
                ufl.det(F),
                response.volume(material, P),
                ufl.sqrt(ufl.inner(H, H)),
                ufl.ln(ufl.det(F)),  # not finite where J ≤ 0
            ]
        )

    @cached_property
    def _advance(self) -> PointKernel:
        """The kernel that writes the internal variables at the end of a step."""
        return self._body.regions.kernel(
            lambda region: self._new.outputs(self._advanced_in(region))
        )

    @cached_property
    def _advance_and_dissipate(self) -> tuple[PointKernel, Array]:
        """The kernel for the new variables and a step's dissipation, and the latter's array."""
        densities = self._body.points.zeros()

        def outputs(region: Region) -> Outputs:
            """A region's new variables and its dissipation, each with the array that takes it."""
            new = self._advanced_in(region)
            density = response.dissipated(region.material, self._old.of(region), new, self._dt)
            return [*self._new.outputs(new), (density, densities)]

        return self._body.regions.kernel(outputs), densities

    @cached_property
    def _entropy(self) -> Callable[[], Array]:
        """The compiled function behind `entropy`."""
        F = self._U.F
        P = self._P.value
        T = self._body.temperature and self._body.temperature.now
        return self._body.regions.function(
            lambda region: heating.entropy(region.at_any_temperature, F, P, self._new.of(region), T)
        )

    @cached_property
    def _dissipation(self) -> Callable[[], Array]:
        """The compiled function for the energy per volume that a step dissipates."""
        return self._body.regions.function(
            lambda region: response.dissipated(region.material, *self._ends(region), self._dt)
        )

    @cached_property
    def _by_updates(self) -> Callable[[], Array]:
        """The compiled function for the rate-independent dissipation per volume in a step."""
        return self._body.regions.function(
            lambda region: response.dissipated(region.material, *self._ends(region), None)
        )

    @cached_property
    def _step_errors(self) -> Callable[[], Array] | None:
        """The compiled function for each watched variable's squared error and size, or None.

        A region that lacks a variable has zeros for it.
        """
        regions = self._body.regions
        by_region = [
            response.step_errors(region.material, *self._ends(region), self._dt)
            for region in regions
        ]
        names = sorted({name for errors in by_region for name in errors})
        if not names:
            return None

        def squares(region: Region) -> Expr:
            """A region's squared error and squared size for each name, in one vector."""
            pairs = [by_region[region.index].get(name, (0, 0)) for name in names]
            return ufl.as_vector([square for pair in pairs for square in pair])

        return regions.function(squares)

    @cached_property
    def _update_errors(self) -> Callable[[], Array] | None:
        """The compiled function for each updated law's 2×2 table of errors, or None.

        A region with fewer such laws than another is padded with zeros.
        """
        regions = self._body.regions
        by_region = [
            response.update_errors(region.material, *self._ends(region), self._dt)
            for region in regions
        ]
        most = max(map(len, by_region))
        if not most:
            return None
        padded = [tables + [ufl.zero(2, 2)] * (most - len(tables)) for tables in by_region]
        return regions.function(lambda region: ufl.as_tensor(padded[region.index]))

    @cached_property
    def _strain_rates(self) -> tuple[PointKernel, set[str]]:
        """The kernel that writes the variables which hold Ė, and the keys of those."""
        regions = self._body.regions
        by_region = [
            response.strain_rates(region.material, self._U.F, self._V.gradient)
            for region in regions
        ]
        keys = {internal_variables.key_of(name) for rates in by_region for name in rates}
        return regions.kernel(lambda region: self._new.outputs(by_region[region.index])), keys
