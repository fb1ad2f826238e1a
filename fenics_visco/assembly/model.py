"""A space, a material and conditions, made ready for a time scheme."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly.compiler import Compiler
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.loads import DeadLoads, own_exterior_facets
from fenics_visco.assembly.points import Quadrature
from fenics_visco.assembly.state import InternalVariables
from fenics_visco.assembly.supports import Support, Supports
from fenics_visco.assembly.symbols import Time, number
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.conditions import BodyForce, Displacement, Fixed, Traction, as_vector
from fenics_visco.materials import Material, response
from fenics_visco.materials.parameters import check_parameter, present_value
from fenics_visco.materials.tensors import free_tensor
from fenics_visco.ranks import total
from fenics_visco.spaces import Space


class Model:
    """All of a problem that does not depend on how time is discretised.

    Attributes:
        material: The material, with run-time constants for its numbers.
        confined: Whether the supports leave the volume no way to change, so that the equations
            do not fix the mean pressure.
        length: A typical distance between nodes.
        area: The norm over the coefficients of the force from a unit stress.
    """

    def __init__(
        self, space: Space, material: Material, conditions: Iterable[Any], compiler: Compiler
    ) -> None:
        self.space, self.comm = space, space.comm
        self._time = Time(space.mesh, 0.0)
        t = ufl.variable(self._time)
        supports, tractions, body_forces = _resolve(space, conditions, t)
        self.points = points = Quadrature(space.mesh, space._rule, compiler)
        self._positive = [(n, p) for n, p in material._positive_parameters() if isinstance(p, Expr)]
        self._check_constants()

        # From here on things are compiled.
        self._fields = [
            (name, values := points.zeros(), points.kernel((parameter, values)))
            for name, parameter in self._positive
            if present_value(parameter) is None
        ]
        self.set_time(0.0)
        self.material = material._with_numbers_as(number)
        self.velocity = Field(space._velocity, points, gradient=True)
        self.pressure = Field(space._pressure, points, gradient=False)
        self.supports = Supports(space._velocity, supports, t, compiler)
        body_forces = [self.material.density * force for force in body_forces]
        self.loads = DeadLoads(self.velocity, tractions, body_forces)
        names = list(response.initial_state(self.material, free_tensor()))
        self.internal = InternalVariables(names, points)

        self.volume = float(points.integrate(np.ones(points.count)))
        #: ∫ q / volume for each pressure function.
        self.pressure_shares = self.pressure.integrate(points.weights.array[None, None])[0]
        self.pressure_shares /= self.volume
        forces, squares = self._unit_pressure_forces()
        free = forces[~self.supports.held]
        self.area = float(np.sqrt(total(self.comm, squares)))
        self.confined = bool(total(self.comm, free @ free) < 1e-16 * self.area**2)
        pinned = np.zeros(self.pressure_shares.shape, dtype=bool)
        pinned[:1] = self.confined and space._pressure.index_map.local_range[0] == 0
        fields = {"velocity": self.velocity, "pressure": self.pressure}
        self.unknowns = Unknowns(fields, [self.supports.held, pinned])

        coefficients = space._velocity.index_map.size_global
        self.length = self.volume / (self.area * np.sqrt(coefficients))
        self._h, self._moduli = number(), points.zeros(2)
        modulus = response.shear_modulus(self.material, self._h)
        outputs = zip([self.material.density, modulus], self._moduli, strict=True)
        self._moduli_kernel = points.kernel(*outputs)

    def set_time(self, time: float) -> None:
        """Set the t of the conditions, and read again what the user may have changed."""
        self._time.value = time
        self.points.refresh()
        self._check_constants()
        for name, values, kernel in self._fields:
            kernel()
            if place := self.points.first_place(~(values > 0)):
                raise ValueError(f"{name} must be positive, but is not at {place}")

    def mean_moduli(self, h: float) -> tuple[float, float]:
        """The mean density, and the mean shear modulus in a deformation that takes a time h."""
        self._h.array[...] = h
        self._moduli_kernel()
        density, modulus = (
            self.points.integrate(np.nan_to_num(self._moduli, posinf=0)) / self.volume
        )
        return float(density), float(modulus)

    def free_surface(self) -> tuple[Indices, Mask]:
        """This rank's exterior facets, and for each the components that no support holds."""
        facets = exterior_facet_indices(self.space.mesh.topology)
        held = [np.isin(facets, self.supports.own_facets(axis)) for axis in "xyz"]
        return facets, ~np.column_stack(held)

    def without_mean(self, pressure: Array) -> Array:
        """The pressure, shifted to a mean of zero if the body is confined."""
        if not self.confined:
            return pressure
        return pressure - total(self.comm, np.vdot(self.pressure_shares, pressure))

    def drop_volume_change(self, constraint: Array) -> None:
        """If the body is confined, take from the constraint's residual what no velocity can alter.

        Otherwise the errors of boundary data and quadrature would all fall on the pinned pressure.
        """
        if self.confined:
            constraint -= self.pressure_shares * total(self.comm, constraint.sum())

    def _check_constants(self) -> None:
        for name, parameter in self._positive:
            check_parameter(name, parameter, positive=True)

    def _unit_pressure_forces(self) -> tuple[Array, float]:
        loads = self.velocity.jet()
        loads[1:] = self.points.inverse_jacobian.array * self.points.weights.array
        return self.velocity.integrate(loads)


def _resolve(
    space: Space, conditions: Iterable[Any], t: Expr
) -> tuple[list[Support], list[tuple[Any, Expr]], list[Expr]]:
    """The supports, tractions and body forces, with their facets found and their values in UFL."""
    X = ufl.SpatialCoordinate(space.mesh)

    def value(condition: Displacement | Traction | BodyForce) -> Expr:
        name = f"value of {type(condition).__name__}"
        return as_vector(name, condition.value, lambda x: fem.Constant(space.mesh, x), X=X, t=t)

    supports, tractions, body_forces = [], [], []
    for condition in conditions:
        match condition:
            case Fixed(where, components):
                supports.append(Support(space.facets(where), components, None))
            case Displacement(where, _, components):
                supports.append(Support(space.facets(where), components, value(condition)))
            case Traction(where):
                facets = own_exterior_facets(space.mesh, space.facets(where), "Traction")
                tractions.append((facets, value(condition)))
            case BodyForce():
                body_forces.append(value(condition))
            case _:
                raise TypeError(
                    f"conditions must be a list such as [Fixed('z_min')], but has {condition!r}"
                )
    return supports, tractions, body_forces
