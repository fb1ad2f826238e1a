"""Conditions on the displacement."""

from dataclasses import dataclass

from fenics_visco.conditions.setup import Condition, Setup, Support
from fenics_visco.conditions.values import VECTOR, Value, check_value
from fenics_visco.spaces.space import Where, name_of


@dataclass(frozen=True)
class Fixed(Condition):
    """U = 0 on a part of the boundary.

    Args:
        where: A name, a tag, or a DOLFINx locator.
        components: The components that are held, such as "z" for a frictionless wall.
    """

    where: Where
    components: str = "xyz"

    def __post_init__(self) -> None:
        _check_components(self.components)

    def _add_to(self, setup: Setup) -> None:
        facets = setup.space.facets_to_hold(self.where, along_axis="y" in self.components)
        setup.supports.append(Support(facets, self.components, None))


@dataclass(frozen=True)
class Displacement(Condition):
    """U = G(X, t) on a part of the boundary. The velocity there is ∂G/∂t.

    Where supports meet, `Fixed` wins, and otherwise the later one in the list.

    Args:
        where: A name, a tag, or a DOLFINx locator.
        value: G, with three entries whatever the components: a constant or ``(X, t) →`` UFL.
        components: The components that are prescribed.
    """

    where: Where
    value: Value
    components: str = "xyz"

    def __post_init__(self) -> None:
        check_value("value of Displacement", self.value, VECTOR)
        _check_components(self.components)

    def _add_to(self, setup: Setup) -> None:
        facets = setup.space.facets_to_hold(self.where, along_axis="y" in self.components)
        G = setup.value("value of Displacement", self.value, VECTOR)
        setup.supports.append(
            Support(facets, self.components, G, f"Displacement on {name_of(self.where)}")
        )


def _check_components(components: object) -> None:
    if not isinstance(components, str) or not components or not set(components) <= set("xyz"):
        raise ValueError(f"components must be letters out of 'xyz', not {components!r}")
