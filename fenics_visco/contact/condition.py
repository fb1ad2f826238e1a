"""The condition that a surface stays out of an obstacle, of another surface, or of itself."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from fenics_visco.algebra.probe import Formula
from fenics_visco.arguments import finite_number, is_number
from fenics_visco.conditions.obstacle import Obstacle
from fenics_visco.conditions.setup import Condition, Setup
from fenics_visco.conditions.values import Value
from fenics_visco.contact.against_obstacle import AgainstObstacle
from fenics_visco.contact.against_surface import AgainstSurface
from fenics_visco.contact.rules import contact_rule
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.contact.term import ContactTerm
from fenics_visco.model.body import Body
from fenics_visco.spaces.facet_points import facet_shape
from fenics_visco.spaces.space import Where, members, name_of


@dataclass(frozen=True)
class Contact(Condition):
    """A part of the surface that may touch something, press on it, slide along it and lift off.

    `contact_force` and ``recover(problem, "contact_pressure")`` read the result.

    Args:
        where: The part of the surface.
        against: One of the `obstacles`, another part of the surface, or `where` itself. Two parts
            are treated alike, so their order sets only the sign of `contact_force`.
        friction: Coulomb's coefficient: a number, a ``fem.Constant`` or ``t →`` UFL.

    Example:
        ```python
        ball = obstacles.Sphere((0, 0, 2), 1, displacement=lambda t: (0, 0, -0.2 * t))
        Contact("z_max", ball, friction=0.3)
        ```
    """

    where: Where
    against: Obstacle | Where
    _: KW_ONLY
    friction: Value = 0

    def __post_init__(self) -> None:
        if any(isinstance(part, Obstacle) for part in members(self.where)):
            raise TypeError("the obstacle comes second, as in Contact('top', obstacle)")
        if isinstance(self.against, tuple | list) and any(
            isinstance(part, Obstacle) for part in self.against
        ):
            raise TypeError("a Contact has one obstacle; give each obstacle a Contact of its own")
        if self.against is None or isinstance(self.against, type):
            raise TypeError(
                "against must be a boundary, or an obstacle like obstacles.Plane(point, normal), "
                f"not {self.against!r}"
            )
        if is_number(self.friction) and finite_number("friction", self.friction) < 0:
            raise ValueError(f"friction must not be negative, but is {self.friction}")

    def _add_to(self, setup: Setup) -> None:
        friction = Formula(setup.function_of_time("friction of Contact", self.friction))
        parts, against = [setup.surface("Contact", self.where)], self.against
        if isinstance(against, Obstacle):
            name, shift = f"the {against._name}", Formula(against._shift(setup))
        else:
            name = name_of(against)
            parts.append(setup.surface("Contact", against))
        name = f"the Contact of {name_of(self.where)} with {name}"
        sides = (self.where, against), (against, self.where)
        others = [own for own in setup.conditions if isinstance(own, Contact)]
        if sum((own.where, own.against) in sides for own in others) > 1:
            raise ValueError(f"{name} is given twice")
        label = name
        if len(others) > 1:  # locators and obstacles have no names of their own
            index = [condition is self for condition in setup.conditions].index(True)
            label += f" (conditions[{index}])"

        def make(body: Body) -> ContactTerm:
            shape, degree = facet_shape(body.space.mesh), body.space.vector_basis.degree
            rule = contact_rule(shape, degree) if len(parts) > 1 else None
            surface = ContactSurface(body, np.unique(np.concatenate(parts)), rule)
            where, *other = map(surface.marks, parts)
            if isinstance(against, Obstacle):
                rigid = AgainstObstacle(surface, against, shift, name, label)
                return ContactTerm(self, name, label, rigid, where, friction)
            return ContactTerm(
                self, name, label, AgainstSurface(surface, where, *other), where, friction
            )

        setup.add_term(make)
