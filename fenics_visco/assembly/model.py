"""A space, materials and conditions, made ready for a time scheme."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from dolfinx.mesh import exterior_facet_indices

from fenics_visco.arguments import Indices, Mask
from fenics_visco.assembly.compiler import Compiler
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.loads import DeadLoads, LiveLoads
from fenics_visco.assembly.points import Quadrature
from fenics_visco.assembly.pressure_modes import find_modes
from fenics_visco.assembly.regions import Regions
from fenics_visco.assembly.supports import Supports
from fenics_visco.assembly.temperature import Given, temperature_field
from fenics_visco.assembly.undetermined import UndeterminedPressure
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.conditions.setup import Setup
from fenics_visco.materials import Material
from fenics_visco.ranks import total
from fenics_visco.spaces import Space
from fenics_visco.spaces.division import Division


class Model:
    """All of a problem that does not depend on how time is discretised.

    Attributes:
        pressure: A field that is continuous within each region, and may jump between them.
        pressure_regions: The region of each of its local columns.
        compressible: Which of its coefficients are in a compressible region.
        heat: The temperature, if there is one.
        live: The loads that depend on the motion, if there are any.
        undetermined: The pressures that the equations leave open, if there are any.
        length: A typical distance between nodes.
        area: The norm over the coefficients of the force from a unit stress.
    """

    def __init__(
        self,
        space: Space,
        division: Division,
        materials: Sequence[Material],
        conditions: Iterable[Any],
        compiler: Compiler,
        temperature: Given,
    ) -> None:
        self.space, self.comm, self.division = space, space.comm, division
        pressure, self.pressure_regions = division.broken(space._pressure)
        self.setup = setup = Setup(space, pressure.function_space, conditions)
        if setup.body_forces and any(material.density is None for material in materials):
            raise ValueError("density is missing: BodyForce needs Material(..., density=...)")
        self.points = points = Quadrature(space.mesh, space._rule, compiler, division)
        self.heat = temperature_field(setup, points, materials, temperature)
        self.regions = regions = Regions(materials, points, self.heat)
        self.internal = regions.internal
        self.velocity = Field(space._velocity, points, gradient=True)
        self.pressure = Field(pressure, points, gradient=False)
        self.supports = Supports(space._velocity, setup.supports, setup.t, compiler)
        self.loads = DeadLoads(setup, self.velocity, regions)
        self.live = None
        if setup.terms:
            self.live = LiveLoads(setup, space._velocity, pressure, compiler)

        self.volume = float(regions.volumes.sum())
        #: ∫ q / volume for each pressure function.
        self.pressure_shares = self.pressure.integrate(points.weights.array[None, None])[0]
        self.pressure_shares /= self.volume
        compressible = np.array([region.compressible for region in regions])
        self.compressible: Mask = compressible[self.pressure_regions[: pressure.owned], None]
        self.area = self._unit_stress_force()
        self.undetermined, pinned = None, np.zeros((pressure.owned, 1), dtype=bool)
        if setup.supports and not compressible.all():
            local = compressible[self.pressure_regions]
            modes, numbers = find_modes(self.velocity, self.pressure, self.supports.held, local)
            pinned[:, 0] = np.isin(pressure.numbers[: pressure.owned], numbers)
            if len(numbers):
                shares = self.pressure_shares
                self.undetermined = UndeterminedPressure(self.pressure, modes, numbers, shares)
        fields = {"velocity": self.velocity, "pressure": self.pressure}
        self.unknowns = Unknowns(fields, [self.supports.held, pinned])
        coefficients = space._velocity.index_map.size_global
        self.length = self.volume / (self.area * np.sqrt(coefficients))

    def set_time(self, time: float, *, leaving: bool = False) -> None:
        """Set the t of the conditions, and read again what the user may have changed.

        At a corner a table has the slope that led there or, if `leaving`, the one that follows.
        """
        self.setup.time.set(time, leaving=leaving)
        self.points.refresh()
        self.regions.check_parameters()

    def free_surface(self) -> tuple[Indices, Mask]:
        """This rank's exterior facets, and for each the components that no support holds."""
        facets = exterior_facet_indices(self.space.mesh.topology)
        held = [np.isin(facets, self.supports.own_facets(axis)) for axis in "xyz"]
        return facets, ~np.column_stack(held)

    def _unit_stress_force(self) -> float:
        loads = self.velocity.jet()
        loads[1:] = self.points.inverse_jacobian.array * self.points.weights.array
        return float(np.sqrt(total(self.comm, self.velocity.integrate(loads)[1])))
