"""The materials of a body, each at its own range of the quadrature points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.kernel import Outputs, PointKernel
from fenics_visco.assembly.points import Quadrature
from fenics_visco.assembly.state import InternalVariables, Variables
from fenics_visco.assembly.symbols import Symbol, number
from fenics_visco.assembly.temperature import TemperatureField
from fenics_visco.materials import Material, heating, response
from fenics_visco.materials.parameters import Law, check_parameter, present_value
from fenics_visco.ranks import total

#: Simple shears, of which one stretches a fibre of any direction.
_SHEARS = [
    sign * np.outer(a, b) / (a @ a)
    for x, y in zip(np.eye(3), np.roll(np.eye(3), -1, axis=0), strict=True)
    for a, b in ((x, y), (x + y, x - y))
    for sign in (1, -1)
]


@dataclass(frozen=True)
class Region:
    """One material and its internal variables.

    Attributes:
        index: The region's number.
        material: The material, with run-time constants for its numbers, at the present temperature.
        law: The same at any temperature.
        density: Its density, or 1 if it has none.
        compressible: Whether its volume depends on the pressure.
        internal: Its internal variables.
    """

    index: int
    material: Material
    law: Material
    density: Expr
    compressible: bool
    internal: Variables

    @property
    def capacity(self) -> Expr:
        """ρ0 c."""
        return self.density * self.material._thermal.specific_heat


class Regions:
    """All regions, and kernels that run each one's own code. All of it is collective.

    Attributes:
        internal: The internal variables of all of them.
        volumes: The reference volume of each.
        changeable: Whether their moduli can change from one step to the next.
    """

    def __init__(
        self, materials: Sequence[Material], points: Quadrature, heat: TemperatureField | None
    ) -> None:
        self._points, self._heated = points, heat is not None

        def now(material: Material) -> Material:
            return heating.at(material, heat.now, heat.before) if heat else material

        at_start = [now(material) for material in materials]
        positive = [
            (span, name, parameter)
            for span, material in zip(points.spans, at_start, strict=True)
            for name, parameter in material._positive_parameters()
            if isinstance(parameter, Expr)
        ]
        self._constants = [entry[1:] for entry in positive if present_value(entry[2]) is not None]
        self._fields: list[tuple[str, slice, Array, PointKernel]] = []
        self.check_parameters()

        # From here on things are compiled.
        for span, name, parameter in positive:
            if present_value(parameter) is None:
                values = np.ones(points.count)
                self._fields.append((name, span, values, points.kernel((parameter, values))))
        self.check_parameters()
        names = [response.variable_names(material) for material in at_start]
        self.internal = InternalVariables(names, points)
        self._regions = []
        for index, given in enumerate(materials):
            law = given._with_numbers_as(number)
            material = now(law)
            density = number(1.0) if material.density is None else material.density
            variables = self.internal.of(names[index])
            self._regions.append(
                Region(index, material, law, density, response.is_compressible(material), variables)
            )
        self._check_volumetric()
        self.volumes = self.integrals(np.ones(points.count))
        self._h, self._moduli = number(), points.zeros(2)
        self._shear = Symbol(np.zeros((3, 3)), uniform=True)
        self._moduli_kernel = self.kernel(
            lambda r: [
                (r.density, self._moduli[0]),
                (response.shear_modulus(r.material, self._h, self._shear), self._moduli[1]),
            ]
        )
        self.changeable = self._moduli_kernel.changeable or bool(heat and heat.felt)
        self._penalties = None
        if any(response.is_penalised(region.material) for region in self):
            self._penalties = self.function(lambda r: ufl.as_ufl(r.material.volume_penalty))
        self._contrasts: Array | None = None

    def __iter__(self) -> Iterator[Region]:
        return iter(self._regions)

    def __len__(self) -> int:
        return len(self._regions)

    def kernel(self, outputs: Callable[[Region], Outputs]) -> PointKernel:
        """The kernel that writes each region's expressions into their arrays."""
        return self._points.piecewise([outputs(region) for region in self])

    def function(self, expression: Callable[[Region], Expr]) -> Callable[[], Array]:
        """Gives each region's expression at its points, always in the same array."""
        expressions = [expression(region) for region in self]
        values = self._points.zeros(*expressions[0].ufl_shape)
        kernel = self.kernel(lambda region: [(expressions[region.index], values)])

        def run() -> Array:
            kernel()
            return values

        return run

    def mean_moduli(self, h: float, shear: Array = _SHEARS[0]) -> Array:
        """Each one's mean density, and mean shear modulus in a deformation that takes a time h."""
        self._h.array[...], self._shear.array[...] = h, shear
        self._moduli_kernel()
        return self.integrals(np.nan_to_num(self._moduli, posinf=0)) / self.volumes

    def contrasts(self) -> Array:
        """Each one's stiffest modulus, that of fibres or of a penalty, over its shear modulus."""
        if self._contrasts is None or self.changeable:
            moduli = np.array([self.mean_moduli(response.NO_TIME, shear)[1] for shear in _SHEARS])
            stiffest = moduli.max(axis=0)
            if self._penalties:
                stiffest += self.integrals(self._penalties()) / self.volumes
            self._contrasts = stiffest / np.where(moduli[0] > 0, moduli[0], np.inf)
        return self._contrasts

    def check_parameters(self) -> None:
        """Raise if a constant or a function that has to be positive is not, now."""
        for name, parameter in self._constants:
            check_parameter(name, parameter, positive=True)
        for name, span, values, kernel in self._fields:
            kernel(span)
            if place := self._points.first_place(~(values > 0)):
                raise ValueError(f"{name} must be positive, but is not at {place}")

    def integrals(self, values: Array) -> Array:
        """The integrals of an array over each region, on a last axis."""
        weights = self._points.weights.array
        own = [values[..., span] @ weights[span] for span in self._points.spans]
        return total(self._points.comm, np.stack(own, axis=-1))

    def _check_volumetric(self) -> None:
        """A user's own G_vol is easily confused with an energy in J."""
        if all(isinstance(region.material.volumetric, Law) for region in self):
            return
        P = number(0.0)
        J, compliance = self.function(
            lambda r: ufl.as_vector(
                [f(r.material, P) for f in (response.volume, response.compliance)]
            )
        )()
        compressible = np.zeros(len(J), dtype=bool)
        for region, span in zip(self, self._points.spans, strict=True):
            compressible[span] = region.compressible
        sound = np.where(compressible, compliance > 0, (J == 1) | self._heated)
        if self._points.first_place(~(sound & (J > 0))):
            raise ValueError(
                "volumetric must be a Gibbs energy, a function of the pressure such as "
                "lambda P: P - P**2 / (2 * kappa). At P = 0 its slope is J, and its curvature is "
                "-1/kappa and so negative; an energy in J has to be Legendre transformed first"
            )
