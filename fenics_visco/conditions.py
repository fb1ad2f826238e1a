"""What a user prescribes: supports and loads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import finite_array, is_number
from fenics_visco.spaces.space import Where

#: Three numbers, a UFL vector, or a function of X and t that returns either.
Value: TypeAlias = Any


@dataclass(frozen=True)
class Condition:
    """A support or a load."""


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
        _check_value(self)
        _check_components(self.components)


@dataclass(frozen=True)
class Traction(Condition):
    """A dead load: a force per reference area that does not turn with the surface.

    Args:
        where: A name, a tag, or a DOLFINx locator.
        value: A constant vector or ``(X, t) →`` UFL.
    """

    where: Where
    value: Value

    def __post_init__(self) -> None:
        _check_value(self)


@dataclass(frozen=True)
class BodyForce(Condition):
    """A force per unit mass, such as gravity.

    Args:
        value: A constant vector or ``(X, t) →`` UFL.
    """

    value: Value

    def __post_init__(self) -> None:
        _check_value(self)


class PiecewiseLinear:
    """A load history from a table, for use in any condition: ``lambda X, t: (0, 0, ramp(t))``.

    It holds the first value before the table begins and the last one after it ends.

    Args:
        times: Increasing times.
        values: A number, or a vector of three, for each time.
    """

    def __init__(self, times: npt.ArrayLike, values: npt.ArrayLike) -> None:
        self.times, self.values = finite_array("times", times), finite_array("values", values)
        count = self.times.size
        if self.times.ndim != 1 or count < 2:
            raise ValueError(f"times must be a list of two or more, not {times!r}")
        if self.values.shape not in ((count,), (count, 3)):
            raise ValueError(
                f"values must have a number or three for each of the {count} times, "
                f"not shape {self.values.shape}"
            )
        if (stalls := np.diff(self.times) <= 0).any():
            first, second = self.times[np.argmax(stalls) :][:2]
            raise ValueError(
                f"times must increase, but {second:g} follows {first:g}; "
                "give a jump as a short ramp"
            )

    def __call__(self, t: Any) -> Any:
        """The value at a UFL time, as UFL, or at a number or an array of them."""
        columns = self.values.reshape(len(self.times), -1).T
        if isinstance(t, Expr):
            # A step that ends on a corner must see the slope that led there, despite round-off.
            slack = 1e-9 * np.diff(self.times).min()
            late = ufl.conditional(t > self.times[-1] + slack, self.times[-1], t)
            t = ufl.conditional(t < self.times[0] - slack, self.times[0], late)
            entries = [self._search(t, column, 0, len(column) - 1, slack) for column in columns]
            return ufl.as_vector(entries) if self.values.ndim == 2 else entries[0]
        numbers = [np.interp(t, self.times, column) for column in columns]
        return np.stack(numbers, axis=-1) if self.values.ndim == 2 else numbers[0]

    def _search(self, t: Expr, values: np.ndarray, first: int, last: int, slack: float) -> Expr:
        """Nested by bisection, as a chain of many rows would exceed Python's recursion limit."""
        if last == first + 1:
            slope = (values[last] - values[first]) / (self.times[last] - self.times[first])
            return ufl.as_ufl(float(values[first]) + float(slope) * (t - float(self.times[first])))
        middle = (first + last) // 2
        halves = (
            self._search(t, values, *ends, slack) for ends in ((first, middle), (middle, last))
        )
        return ufl.conditional(t <= float(self.times[middle] + slack), *halves)


def as_vector(
    name: str, value: Value, constant: Callable[[float], Expr], **arguments: Expr
) -> Expr:
    """The UFL vector that a user's value stands for.

    Args:
        name: What to call the value in errors.
        value: The value.
        constant: Makes a run-time constant of a number, so that another needs no compilation.
        arguments: What a function is called with.
    """
    signature = f"({', '.join(arguments)})"
    if callable(value) and not isinstance(value, Expr):
        try:
            value = value(*arguments.values())
        except Exception as error:
            raise TypeError(
                f"{name} must be a function of {signature} written in UFL (ufl.sin and "
                f"ufl.conditional, not math, NumPy or if), but calling it raised "
                f"{type(error).__name__}: {error}"
            ) from error
    if isinstance(value, Expr):
        if value.ufl_shape != (3,) or value.ufl_free_indices:
            raise ValueError(f"{name} must have three entries, but has shape {value.ufl_shape}")
        return value
    entries = _three_entries(name, value)
    return ufl.as_vector([x if isinstance(x, Expr) else constant(float(x)) for x in entries])


def _three_entries(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list | tuple | np.ndarray) or is_number(value) or len(value) != 3:
        raise ValueError(f"{name} must have three entries, such as (0, 0, -1), not {value!r}")
    for entry in value:
        if isinstance(entry, Expr) and not entry.ufl_shape:
            continue
        if not is_number(entry) or not np.isfinite(entry):
            raise ValueError(f"{name} must hold finite numbers or UFL scalars, not {entry!r}")
    return list(value)


def _check_value(condition: Displacement | Traction | BodyForce) -> None:
    if not callable(condition.value):
        _three_entries(f"value of {type(condition).__name__}", condition.value)


def _check_components(components: Any) -> None:
    if not isinstance(components, str) or not components or not set(components) <= set("xyz"):
        raise ValueError(f"components must be letters out of 'xyz', not {components!r}")
