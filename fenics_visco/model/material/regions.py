"""The materials of a body, each at its own range of the quadrature points."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.points import Quadrature
from fenics_visco.kernels.kernel import Outputs, PointKernel
from fenics_visco.kernels.symbols import number
from fenics_visco.materials import Material, heating, response
from fenics_visco.materials.parameters import Parameter
from fenics_visco.materials.tensors import Layout
from fenics_visco.model.material.temperature import TemperatureField
from fenics_visco.model.material.volume_penalty import AddedPenalty
from fenics_visco.ranks import total


@dataclass(frozen=True)
class Region:
    """The part of the body that has one material.

    Attributes:
        index: The region's number.
        material: The material at the model's temperature, with run-time constants for its numbers.
        at_any_temperature: The same with `TEMPERATURE` still in it.
        given_penalty: Its `volume_penalty` without the `AddedPenalty`.
        density: Its density, or 1 if it has none.
        compressible: Whether its volume depends on the pressure.
        variables: The layouts of its internal variables, by name.
    """

    index: int
    material: Material
    at_any_temperature: Material
    given_penalty: Parameter
    density: Expr
    compressible: bool
    variables: Mapping[str, Layout]

    @property
    def heat_capacity(self) -> Expr:
        """The heat capacity per reference volume, ρ0 c."""
        return self.density * self.material._thermal.specific_heat

    def without_added_penalty(self, material: Material) -> Material:
        """One of its materials with only the penalty that the user has given."""
        return material._replaced(volume_penalty=self.given_penalty)

    def material_at(self, temperature: Expr) -> Material:
        """The material at another temperature."""
        return heating.at(self.at_any_temperature, temperature, temperature)


class Regions:
    """The regions of a body, and kernels that run each one's code at its points.

    All methods are collective.

    Attributes:
        points: The quadrature, which has a range of points for each region.
        penalty: What is added to the materials' penalties on the volume.
        volumes: The reference volume of each region.
        any_compressible: Whether any of them is compressible.
        variables: The layouts of the internal variables that any of them has.
        has_updates: Whether any of them can dissipate with no rate in time.
        has_rate: Whether the stress of any depends on how fast it is strained.
        has_viscosity: Whether any has a stress that follows the strain rate itself.
    """

    def __init__(
        self,
        materials: Sequence[Material],
        points: Quadrature,
        temperature: TemperatureField | None,
    ) -> None:
        self.points = points
        self.penalty = AddedPenalty(materials)
        self._regions = []
        for index, given in enumerate(materials):
            numbers = given._with_numbers_as(number)
            general = self.penalty.added_to(numbers, index)
            material = temperature.applied_to(general) if temperature else general
            density = number(1.0) if material.density is None else material.density
            layouts = response.variable_layouts(material)
            compressible = response.is_compressible(material)
            penalty = numbers.volume_penalty if numbers._penalised else 0
            region = Region(index, material, general, penalty, density, compressible, layouts)
            self._regions.append(region)
        #: For each region, whether it is compressible.
        self.compressible = np.array([region.compressible for region in self])
        self.any_compressible = bool(self.compressible.any())
        self.volumes = self.integrals(np.ones(points.count))
        declared = [pair for region in self for pair in region.variables.items()]
        self.variables = dict(declared)
        unlike = [name for name, layout in declared if layout != self.variables[name]]
        if unlike:
            raise ValueError(
                f"two materials have internal variables named {unlike[0]!r} of unlike shapes"
            )
        self.has_updates = any(response.has_updates(region.material) for region in self)
        self.has_rate = any(response.needs_time(region.material) for region in self)
        self.has_viscosity = any(response.has_viscosity(region.material) for region in self)

    def __iter__(self) -> Iterator[Region]:
        return iter(self._regions)

    def __getitem__(self, index: int) -> Region:
        return self._regions[index]

    def __len__(self) -> int:
        return len(self._regions)

    def kernel(self, outputs: Callable[[Region], Outputs]) -> PointKernel:
        """The kernel that writes each region's expressions into their arrays."""
        return self.points.piecewise([outputs(region) for region in self])

    def function(self, expression: Callable[[Region], Expr]) -> Callable[[], Array]:
        """A function that evaluates each region's expression at its points, into one array.

        Each call returns that same array.
        """
        expressions = [expression(region) for region in self]
        values = self.points.zeros(*expressions[0].ufl_shape)
        kernel = self.kernel(lambda region: [(expressions[region.index], values)])

        def evaluate() -> Array:
            """Run the kernel, and return the array that it has written."""
            kernel()
            return values

        return evaluate

    def integrals(self, values: Array) -> Array:
        """The integrals of an array over each region, on a last axis."""
        weights = self.points.weights.array
        on_this_rank = [values[..., span] @ weights[span] for span in self.points.spans]
        return total(self.points.comm, np.stack(on_this_rank, axis=-1))
