"""The heat that enters through the surface."""

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from fenics_visco.algebra.rewriting import replaced
from fenics_visco.arguments import Array
from fenics_visco.assembly import forms
from fenics_visco.assembly.fields import Field
from fenics_visco.conditions.setup import Setup
from fenics_visco.materials import TEMPERATURE
from fenics_visco.spaces.facets import surface_measure


class SurfaceHeat:
    """Fluxes and convection, as ordinary forms. All of it is collective."""

    def __init__(self, setup: Setup, field: Field) -> None:
        self._basis, space = field.basis, field.basis.function_space
        self._temperature = T = fem.Function(space)
        q, compiler = ufl.TestFunction(space), field.points.compiler
        terms = [
            replaced(flux, TEMPERATURE, T)
            * q
            * surface_measure(space.mesh, [facets], setup.space._degree)(0)
            for facets, flux in setup.heat.fluxes
        ]
        self._forms = forms.compiled(terms, compiler)
        slopes = [-ufl.derivative(term, T) for term in terms if T in term.coefficients()]
        self._slopes = forms.with_matrices(slopes, compiler)

    def powers(self, temperature: Array) -> Array:
        """What each coefficient gets."""
        if not self._forms:
            return np.zeros_like(temperature)
        self._temperature.x.array[:] = self._basis.to_nodes(temperature).ravel()
        return forms.vector(self._forms, self._basis)

    def conductance(self) -> list[sparse.csr_array]:
        """Minus the slope of that, between this rank's local coefficients."""
        E = self._basis.extraction
        return [E.T @ forms.matrix(self._slopes, (E.shape[0],) * 2) @ E]
