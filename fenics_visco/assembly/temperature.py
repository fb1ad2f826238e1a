"""The temperature that the materials see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.points import Quadrature
from fenics_visco.assembly.symbols import Symbol, number
from fenics_visco.conditions.setup import Setup
from fenics_visco.conditions.values import SCALAR, Value, as_ufl
from fenics_visco.materials import Material
from fenics_visco.materials.heating import depends_on_temperature
from fenics_visco.materials.thermal import check_scale


class Given(NamedTuple):
    """A user's `initial_temperature` and `prescribed_temperature`."""

    initial: Value = None
    prescribed: Value = None


class TemperatureField:
    """A field in the basis of one velocity component, at both ends of a step.

    Attributes:
        given: The temperature in UFL: at the start, or at any time if it is prescribed.
        solved: Whether it follows the equation of heat.
        felt: Whether any material depends on it.
        old: Its coefficients at the beginning of the step.
        new: Those at the end, as far as they are known.
        now: For kernels, its value within the step or at the end.
        before: Likewise at the beginning.
        rate: Likewise its rate, where a scheme has set that.
    """

    def __init__(
        self, setup: Setup, points: Quadrature, given: Expr, *, solved: bool, felt: bool
    ) -> None:
        self.field = Field(setup.space._velocity.scalar, points, gradient=True)
        self.given, self.solved, self.felt = given, solved, felt
        self.old = self.new = self.field.zeros()
        self._jets = points.zeros(3, 1, 1)
        self.now, self.before, self.rate = (Symbol(jet[0, 0]) for jet in self._jets)
        self._jets[:2] = points.evaluate(given)
        if place := points.first_place(~((self.now.array > 0) & np.isfinite(self.now.array))):
            name = "initial" if solved else "prescribed"
            raise ValueError(f"{name}_temperature is absolute and so positive, but not at {place}")

    def accept(self, coefficients: Array) -> None:
        """Rest at a temperature, from which the next step begins. Collective."""
        self.old = self.new = coefficients
        self.go(1.0)
        self.before.array[...] = self.now.array

    def go(self, fraction: float) -> None:
        """Set `now` to a fraction of the way through the step. Collective."""
        self.field.evaluate(self.old + fraction * (self.new - self.old), self._jets[0])

    def set_rate(self, coefficients: Array) -> None:
        """Set `rate`. Collective."""
        self.field.evaluate(coefficients, self._jets[2])


def temperature_field(
    setup: Setup, points: Quadrature, materials: Sequence[Material], given: Given
) -> TemperatureField | None:
    """The problem's temperature if it has one, and if all that concerns it fits together."""
    thermals = [material.thermal for material in materials if material.thermal]
    felt = any(map(depends_on_temperature, materials))
    named = [("initial_temperature", given.initial), ("prescribed_temperature", given.prescribed)]
    for material in materials:
        check_scale(material, [*named, *setup.heat.numbers], points.comm)
    wanted = "initial_temperature" if given.initial is not None else None
    wanted = wanted or ("a condition on heat" if any(setup.heat) else None)
    if given.prescribed is not None:
        if wanted:
            raise ValueError(f"{wanted} has no effect beside prescribed_temperature; give only one")
        value = setup.value("prescribed_temperature", given.prescribed, SCALAR)
        return TemperatureField(setup, points, value, solved=False, felt=felt)
    if not (thermals or wanted or felt):
        return None
    if len(thermals) < len(materials):
        cause = wanted or (
            "heat in one region" if thermals else "a law that depends on TEMPERATURE"
        )
        other = "" if wanted else ", or Problem(..., prescribed_temperature=...)"
        raise ValueError(
            f"{cause} needs Material(..., thermal=Thermal(...)) in every region{other}"
        )
    if any(material.density is None for material in materials):
        raise ValueError("density is missing: specific_heat is per unit mass")
    references = {thermal.reference_temperature for thermal in thermals}
    if given.initial is None and len(references) > 1:
        raise ValueError("the materials' reference temperatures differ; give initial_temperature")
    initial = references.pop() if given.initial is None else given.initial
    X = ufl.SpatialCoordinate(points.mesh)
    value = as_ufl("initial_temperature", initial, [SCALAR], number, X=X)
    return TemperatureField(setup, points, value, solved=True, felt=felt)
