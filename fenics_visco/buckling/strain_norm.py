"""How far a motion or a change of state strains the body."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.fields import FieldValues, parts_of
from fenics_visco.assembly.sweep import Sweep
from fenics_visco.kernels.kernel import Outputs
from fenics_visco.kernels.symbols import number
from fenics_visco.model.model import Model
from fenics_visco.ranks import largest

#: In a distance, the worst point counts with this share. It is often a singular corner.
_OF_WORST_POINT = 0.25


class Deformed(Protocol):
    """A state or a trial: this rank's coefficients of U and of P."""

    @property
    def displacement(self) -> Array:
        """U."""

    @property
    def pressure(self) -> Array:
        """P."""


class StrainNorm:
    """The norm ∫ μ |Grad u|² of a motion u, with each region's shear modulus μ.

    A mode's stiffness over this norm is a pure number that needs no density. It is about 0.5 for
    a stocky part, and falls by about the strain that compresses the part. For a slender one it is
    the strain at which that buckles. All methods are collective.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._symbols = [number(1.0) for _ in model.regions]

    def set_moduli(self, moduli: Array) -> None:
        """Take these shear moduli of the regions. One that is zero is replaced by the largest."""
        moduli = np.where(moduli > 0, moduli, moduli.max() or 1.0)
        for symbol, modulus in zip(self._symbols, moduli, strict=True):
            symbol.set(modulus)

    def forces(self, motion: Array) -> Array:
        """B u, for the matrix B of the norm and this rank's coefficients of a motion."""
        forces = self._model.vector_field.zeros()
        self._sweep([motion], [forces])
        return forces

    def distance(self, first: Deformed | None, second: Deformed) -> float:
        """About |Δ Grad U| + |ΔP| / μ between two states, or from rest if the first is None.

        That bounds how much the stiffness of any mode differs between them.
        """
        model = self._model
        later = second.displacement, second.pressure
        earlier = (first.displacement, first.pressure) if first else [0 * part for part in later]
        for field, coefficients in zip(self._fields, (*earlier, *later), strict=True):
            field.set(coefficients)
        strains = self._strains()
        mean = np.sqrt(model.points.integrate(strains**2) / model.volume)
        return max(float(mean), _OF_WORST_POINT * largest(model.comm, strains))

    @cached_property
    def _fields(self) -> tuple[FieldValues, ...]:
        """U and P of two states at the points. The later has mostly just been evaluated there."""
        model = self._model
        earlier = FieldValues(model.vector_field, gradient=True), FieldValues(model.pressure_field)
        return *earlier, *model.material_update.fields

    @cached_property
    def _sweep(self) -> Sweep:
        """The sweep over the cells that applies B."""
        field = self._model.vector_field
        points = self._model.points
        jet, window = field.window(), field.window()
        _, gradient = field.value_and_gradient(field.symbols(jet))

        def integrands(modulus: Expr) -> Outputs:
            """What multiplies a test function's value and its slopes, with their arrays."""
            flux = points.weights * modulus * gradient
            source, flux = points.kinematics.conjugates(ufl.zero(3), flux, points.position)
            terms = source, ufl.dot(flux, points.inverse_jacobian.T)
            return list(zip(terms, parts_of(window), strict=True))

        kernel = points.piecewise([integrands(modulus) for modulus in self._symbols])
        return Sweep([field], [jet], kernel, [field], [window])

    @cached_property
    def _strains(self) -> Callable[[], Array]:
        """The compiled function for |Δ Grad U| + |ΔP| / μ at the points."""
        U0, P0, U1, P1 = self._fields
        change = U1.gradient - U0.gradient
        size = ufl.sqrt(ufl.inner(change, change))
        return self._model.regions.function(
            lambda region: size + abs(P1.value - P0.value) / self._symbols[region.index]
        )
