"""What the conditions of a problem amount to, in UFL and in facets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fenics_visco.algebra.probe import Formula
from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.conditions.obstacle import Obstacle
from fenics_visco.conditions.time import Time
from fenics_visco.conditions.values import SCALAR, Shape, Value, as_ufl
from fenics_visco.kernels.symbols import InternalConstant
from fenics_visco.materials.thermal import mentions_temperature
from fenics_visco.spaces.space import Space, Where


@dataclass(frozen=True)
class Condition(ABC):
    """A support or a load."""

    #: Whether it adds to `Setup.ties` alone. It can then excite a vibration.
    is_tie: ClassVar[bool] = False

    @abstractmethod
    def _add_to(self, setup: "Setup") -> None:
        """Add the condition's supports, loads or terms to a set-up. Collective."""


class Support(NamedTuple):
    """Some components of the displacement on some facets are `value`, or zero if that is None.

    Attributes:
        name: What to call it in messages.
        dimension: 1 or 0 if it has edges or vertices in place of facets.
        rigid: Whether the facets follow a rigid body instead.
        normals: For a roller that is oblique to the axes, the direction that it holds at each owned
            coefficient. Its `components` are then those in which it can push.
        exact_normals: Which `normals` give a uniform pressure no tangential force.
        plane: Its one normal, if it is flat.
    """

    facets: Indices
    components: str
    value: Expr | None
    name: str = "a support"
    dimension: int | None = None
    rigid: bool = False
    normals: Array | None = None
    exact_normals: Mask | bool = True
    plane: Array | None = None


class RigidPart(NamedTuple):
    """A rigid body. Its six coordinates are the centre's displacement and the rotation vector.

    Attributes:
        name: What to call it in messages.
        facets: This rank's facets that follow it.
        centre: Its centre.
        motion: For each coordinate a function of t, or None if it is free.
        loads: The force and the moment, as one vector.
        mass: The 4×4 mass matrix of the centre and the three directors.
        possible: Which coordinates the kinematics has.
        can_move: Which are not prescribed as zero.
        obstacles: The obstacles that are attached to it.
    """

    name: str
    facets: Indices
    centre: Array
    motion: list[Expr | None]
    loads: Expr
    mass: Array
    possible: Mask
    can_move: Mask
    obstacles: Sequence[Obstacle] = ()


class CavityPart(NamedTuple):
    """A cavity, whose contents are its relative volume or, with an ambient pressure, its gas."""

    name: str
    facets: Indices
    contents: Expr
    ambient: float | None
    condition: Condition


class TiePart(Protocol):
    """A condition that adds kinds of its own to the constraint map."""

    @property
    def name(self) -> str:
        """The name of the condition in messages."""

    @property
    def values(self) -> Sequence[Expr | None]:
        """The values that the condition prescribes, with None for each that it leaves free."""

    def constraints(self, body: Any) -> Sequence[Any]:
        """The kinds of constraint on a `Body`, in the order in which they act. Collective."""

    def terms(self, body: Any) -> Sequence[Any]:
        """The terms that go with its constraints, once the body has all of them. Collective."""


class HeatConditions(NamedTuple):
    """What the conditions on the temperature amount to.

    Attributes:
        supports: The prescribed temperatures, each as the x component of a support.
        fluxes: Facets with the power per area that enters there, which may have `TEMPERATURE`.
        sources: Powers per volume.
        numbers: The temperatures that were given as numbers, by name.
    """

    supports: list[Support]
    fluxes: list[tuple[Indices, Expr]]
    sources: list[Expr]
    numbers: list[tuple[str, float]]


class FormFields:
    """The fields and measures that a `WeakTerm` is written in. That class lists the attributes."""

    def __init__(self, space: Space, pressure: fem.FunctionSpace, t: Expr) -> None:
        vectors = space.vector_basis.function_space
        self.U, self.V, self.A = (fem.Function(vectors, name=name) for name in "UVA")
        self.P = fem.Function(pressure, name="P")
        self.W = ufl.TestFunction(vectors)
        self.X = space.position
        self.N = space.normal
        self.t = t
        self.F = ufl.Identity(3) + space.gradient(self.U)
        self.ds = space.ds
        self.dx = space.dx
        self.grad = space.gradient


class Setup:
    """The supports, loads and terms that a problem's conditions add. Making one is collective.

    Attributes:
        conditions: The user's conditions.
        time: The constant behind `t`.
        supports: The supports, in the user's order.
        rollers: This rank's own facets of each surface on which the body slides.
        rigid_bodies: The rigid bodies, in the order of their supports.
        ties: The other conditions that make some coefficients follow others.
        cavities: The cavities, in the user's order.
        tractions: The virtual work of each load on the surface that ignores the motion.
        body_forces: Forces per unit mass.
        active_stresses: The direction, the tension and any cells of each set of contracting fibres.
        follower_loads: Minus the virtual work of each load that turns with the body, in `fields`.
        springs: The facets and the traction of each elastic bed. They count as supports.
        terms: Any other forms in `fields` that join the internal virtual work.
        heat: The conditions on the temperature.
        named_values: All values that the user has given to the conditions, with their names.
    """

    def __init__(
        self, space: Space, pressure: fem.FunctionSpace, conditions: Iterable[Condition]
    ) -> None:
        self.space = space
        self._pressure = pressure
        self.time = Time(space.mesh)
        self.t = self.time.variable
        self.supports: list[Support] = []
        self.rollers: list[Indices] = []
        self.rigid_bodies: list[RigidPart] = []
        self.ties: list[TiePart] = []
        self.cavities: list[CavityPart] = []
        self.tractions: list[ufl.Form] = []
        self.body_forces: list[Expr] = []
        self.active_stresses: list[tuple[Expr, Expr, Indices | None]] = []
        self.follower_loads: list[ufl.Form] = []
        self.terms: list[ufl.Form] = []
        self._term_makers: list[tuple[Callable[..., object], list[Indices]]] = []
        self.springs: list[tuple[Indices, Expr]] = []
        self.heat = HeatConditions([], [], [], [])
        self.named_values: list[tuple[str, Expr]] = []
        #: The surfaces that the present condition has named.
        self._surfaces: list[Indices] = []
        self.conditions = tuple(conditions)
        for condition in self.conditions:
            if not isinstance(condition, Condition):
                raise TypeError(
                    f"conditions must be a list such as [Fixed('z_min')], but has {condition!r}"
                )
            self._surfaces = []
            condition._add_to(self)
        self._surfaces = []

    @cached_property
    def fields(self) -> FormFields:
        """The functions that `terms` are written in."""
        return FormFields(self.space, self._pressure, self.t)

    def add_term(self, make: Callable[..., object]) -> None:
        """Add a `Term` to the equations. `make` builds it from the `Body`, once that exists."""
        self._term_makers.append((make, self._surfaces))

    def made_terms(self, body: object) -> Iterator[tuple[object, list[Indices]]]:
        """What each function of `add_term` makes, with the surfaces that its condition names."""
        for make, surfaces in self._term_makers:
            self._surfaces = list(surfaces)
            yield make(body), self._surfaces
        self._surfaces = []

    def value(self, name: str, value: Value, *shapes: Shape, heated: bool = False) -> Expr:
        """A user's value in UFL, with one of these shapes. If `heated`, it may depend on Θ."""
        expression = as_ufl(name, value, shapes, self._constant, X=self.space.position, t=self.t)
        if not heated and mentions_temperature(expression):
            raise ValueError(
                f"{name} cannot depend on TEMPERATURE; materials, HeatFlux and Convection can"
            )
        self.named_values.append((name, expression))
        return expression

    def function_of_time(self, name: str, value: Value, shape: Shape = SCALAR) -> Expr:
        """A user's value in UFL, which may depend on t and on constants but not on the place."""
        expression = as_ufl(name, value, [shape], self._constant, t=self.t)
        if not Formula(expression).is_uniform:
            kind = "vector" if shape else "number"
            raise ValueError(f"{name} is one {kind}, and can depend only on t and on constants")
        self.named_values.append((name, expression))
        return expression

    def surface(self, name: str, where: Where) -> Indices:
        """This rank's own facets of a part of the surface. Collective."""
        self._surfaces.append(self.space.own_surface(where, name))
        return self._surfaces[-1]

    def work(self, traction: Expr, facets: Indices) -> ufl.Form:
        """The virtual work of a force per reference area on some of the surface."""
        W = ufl.TestFunction(self.space.vector_basis.function_space)
        return self.space.surface_integral(ufl.dot(traction, W), facets)

    def _constant(self, numbers: Any) -> Expr:
        """A run-time constant for a user's numbers, so that other numbers need no compilation."""
        return InternalConstant(self.space.mesh, numbers)
