"""How far a motion or a change of state strains the body."""

from functools import cached_property
from typing import Protocol

import numpy as np
import ufl

from fenics_visco.arguments import Array
from fenics_visco.assembly.fields import parts_of
from fenics_visco.assembly.sweep import Sweep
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

    A mode's stiffness over this norm is a pure number that needs no density. It is about 1 for
    a stocky part, and falls by about the strain that compresses the part. For a slender one it is
    the strain at which that buckles. All methods are collective.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._symbols = [number(1.0) for _ in model.regions]
        self._moduli = np.ones(len(model.regions))
        field = model.vector_field
        self._jet = field.jet()
        self._gradient = field.value_and_gradient(field.symbols(self._jet))[1]

    def set_moduli(self, moduli: Array) -> None:
        """Take these shear moduli of the regions. One that is zero is replaced by the largest."""
        self._moduli = np.where(moduli > 0, moduli, moduli.max() or 1.0)
        for symbol, modulus in zip(self._symbols, self._moduli, strict=True):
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
        U, P = second.displacement, second.pressure
        if first is not None:
            U, P = U - first.displacement, P - first.pressure
        kernel, pressure, strains = self._strains
        model.vector_field.evaluate(U, self._jet)
        model.pressure_field.evaluate(P, pressure)
        kernel()
        mean = np.sqrt(model.points.integrate(strains**2) / model.volume)
        return max(float(mean), _OF_WORST_POINT * largest(model.comm, strains))

    @cached_property
    def _sweep(self) -> Sweep:
        """The sweep over the cells that applies B."""
        field = self._model.vector_field
        points = self._model.points
        window = field.window()

        def integrands(modulus: ufl.core.expr.Expr) -> list:
            """What multiplies a test function's value and its slopes, with their arrays."""
            flux = points.weights * modulus * self._gradient
            source, flux = points.kinematics.conjugates(ufl.zero(3), flux, points.position)
            terms = source, ufl.dot(flux, points.inverse_jacobian.T)
            return list(zip(terms, parts_of(window), strict=True))

        kernel = points.piecewise([integrands(modulus) for modulus in self._symbols])
        return Sweep([field], [self._jet], kernel, [field], [window])

    @cached_property
    def _strains(self) -> tuple:
        """The kernel for |Grad U| + |P| / μ, the jet of its P, and the array that it writes."""
        model = self._model
        pressure = model.pressure_field.jet()
        P = model.pressure_field.value(pressure)
        strains = model.points.zeros()
        size = ufl.sqrt(ufl.inner(self._gradient, self._gradient))
        outputs = [[(size + abs(P) / modulus, strains)] for modulus in self._symbols]
        return model.points.piecewise(outputs), pressure, strains
