"""What the conditions of a problem amount to, in UFL and in facets."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fenics_visco.arguments import Indices
from fenics_visco.conditions.time import OwnConstant, Time
from fenics_visco.conditions.values import Shape, Value, as_ufl
from fenics_visco.materials.thermal import mentions_temperature
from fenics_visco.spaces.facets import own_exterior_facets, surface_measure
from fenics_visco.spaces.space import Space, Where


@dataclass(frozen=True)
class Condition(ABC):
    """A support or a load."""

    @abstractmethod
    def _add_to(self, setup: "Setup") -> None:
        """Enter what the condition does. Collective."""


class Support(NamedTuple):
    """Some components of the displacement on some facets are `value`, or zero if that is None."""

    facets: Indices
    components: str
    value: Expr | None
    #: What to call it in messages.
    name: str = "a support"


class Heat(NamedTuple):
    """Prescribed temperatures as x components; facets with their inflow, in `TEMPERATURE`; R."""

    supports: list[Support]
    fluxes: list[tuple[Indices, Expr]]
    sources: list[Expr]
    #: Temperatures that were given as numbers, by name.
    numbers: list[tuple[str, float]]


class FormFields:
    """What the function of a `WeakTerm` is given; that class lists the attributes."""

    def __init__(self, space: Space, pressure: fem.FunctionSpace, t: Expr) -> None:
        vectors = space._velocity.function_space
        self.U, self.V, self.A = (fem.Function(vectors, name=name) for name in "UVA")
        self.P, self.W = fem.Function(pressure, name="P"), ufl.TestFunction(vectors)
        self.F = ufl.Identity(3) + ufl.grad(self.U)
        self.X, self.N, self.t = ufl.SpatialCoordinate(space.mesh), ufl.FacetNormal(space.mesh), t
        self.ds, self.dx = space.ds, space.dx


class Setup:
    """Collects what conditions do. Making one is collective.

    Attributes:
        time: The constant behind `t`.
        supports: In the user's order.
        tractions: The virtual work of each load on the surface that ignores the motion.
        body_forces: Forces per unit mass.
        terms: Forms in `fields` that join the internal virtual work.
        springs: The facets and the traction of those terms that count as supports.
        heat: What concerns the temperature.
        share: A factor on follower loads, by which a solver can raise them gradually.
    """

    def __init__(
        self, space: Space, pressure: fem.FunctionSpace, conditions: Iterable[Any]
    ) -> None:
        self.space, self._pressure = space, pressure
        self.time, self.share = Time(space.mesh), OwnConstant(space.mesh, 1.0)
        self.t = self.time.variable
        self.supports: list[Support] = []
        self.tractions: list[ufl.Form] = []
        self.body_forces: list[Expr] = []
        self.terms: list[ufl.Form] = []
        self.springs: list[tuple[Indices, Expr]] = []
        self.heat = Heat([], [], [], [])
        for condition in conditions:
            if not isinstance(condition, Condition):
                raise TypeError(
                    f"conditions must be a list such as [Fixed('z_min')], but has {condition!r}"
                )
            condition._add_to(self)

    @cached_property
    def fields(self) -> FormFields:
        """The functions that `terms` are written in."""
        return FormFields(self.space, self._pressure, self.t)

    def value(self, name: str, value: Value, *shapes: Shape, heated: bool = False) -> Expr:
        """A user's value in UFL, with one of these shapes. If `heated`, it may depend on Θ."""
        mesh = self.space.mesh
        X = ufl.SpatialCoordinate(mesh)
        found = as_ufl(name, value, shapes, lambda x: OwnConstant(mesh, x), X=X, t=self.t)
        if not heated and mentions_temperature(found):
            raise ValueError(
                f"{name} cannot depend on TEMPERATURE; materials, HeatFlux and Convection can"
            )
        return found

    def surface(self, name: str, where: Where) -> Indices:
        """This rank's own facets of a part of the surface. Collective."""
        return own_exterior_facets(self.space.mesh, self.space.facets(where), name)

    def work(self, traction: Expr, facets: Indices) -> ufl.Form:
        """The virtual work of a force per reference area on some of the surface."""
        W = ufl.TestFunction(self.space._velocity.function_space)
        return ufl.dot(traction, W) * surface_measure(
            self.space.mesh, [facets], self.space._degree
        )(0)
