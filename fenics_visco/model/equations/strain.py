"""How far a change of the displacement strains a deformed body."""

import math
from collections.abc import Callable
from functools import cached_property

import ufl

from fenics_visco.arguments import Array
from fenics_visco.assembly.fields import FieldValues
from fenics_visco.model.model import Model
from fenics_visco.ranks import largest


class IncrementalStrain:
    """The norm of sym(Grad δU F⁻¹), for a change δU of a displacement U. It is collective."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def largest(self, displacement: Array, change: Array) -> float:
        """Its largest value at any point."""
        return largest(self._model.comm, self._at_points(displacement, change))

    def mean(self, displacement: Array, change: Array) -> float:
        """Its root mean square over the body."""
        squares = self._model.points.integrate(self._at_points(displacement, change) ** 2)
        return math.sqrt(squares / self._model.volume)

    def _at_points(self, displacement: Array, change: Array) -> Array:
        """Its values at this rank's points."""
        for field, coefficients in zip(self._fields, (displacement, change), strict=True):
            field.set(coefficients)
        return self._kernel()

    @cached_property
    def _fields(self) -> list[FieldValues]:
        """U and δU at the points."""
        return [FieldValues(self._model.vector_field, gradient=True) for _ in range(2)]

    @cached_property
    def _kernel(self) -> Callable[[], Array]:
        """The compiled function for the norm."""
        displacement, change = self._fields
        strain = ufl.sym(change.gradient * ufl.inv(displacement.F))
        return self._model.regions.function(lambda _: ufl.sqrt(ufl.inner(strain, strain)))
