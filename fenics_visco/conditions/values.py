"""The values of conditions: numbers, tables and functions, turned into UFL."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fenics_visco.arguments import finite_array, is_number

#: Numbers, UFL, or a function of X and t that returns either.
Value: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]

SCALAR, VECTOR, TENSOR = (), (3,), (3, 3)
_WORDS = {SCALAR: "be a scalar", VECTOR: "have three entries", TENSOR: "be a 3×3 tensor"}


class Time(fem.Constant):
    """The t of a condition. It has no float value, which ``math.sin(t)`` would freeze at t = 0."""

    def __float__(self) -> float:
        raise TypeError("t is a UFL expression")

    def evaluate(self, *args: Any, **kwargs: Any) -> float:
        """Refuse, as `float` does."""
        raise TypeError("t is a UFL expression")


class PiecewiseLinear:
    """A load history from a table, for use in any condition: ``lambda X, t: (0, 0, ramp(t))``.

    A table of the right shape is also a value by itself.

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


def as_ufl(
    name: str,
    value: Value,
    shapes: Sequence[Shape],
    constant: Callable[[float], Expr],
    **arguments: Expr,
) -> Expr:
    """The UFL expression that a user's value stands for.

    Args:
        name: What to call the value in errors.
        value: The value.
        shapes: Those that it may have.
        constant: Makes a run-time constant of a number, so that another needs no compilation.
        arguments: What a function is called with.
    """
    if isinstance(value, PiecewiseLinear) and "t" in arguments:
        value = value(arguments["t"])
    elif callable(value) and not isinstance(value, Expr):
        try:
            value = value(*arguments.values())
        except Exception as error:
            raise TypeError(
                f"{name} must be a function of ({', '.join(arguments)}) written in UFL (ufl.sin "
                f"and ufl.conditional, not math, NumPy or if), but calling it raised "
                f"{type(error).__name__}: {error}"
            ) from error
    _check_shape(name, value, shapes)

    def convert(value: Any) -> Expr:
        if isinstance(value, Expr):
            return value
        return constant(float(value)) if is_number(value) else ufl.as_tensor([*map(convert, value)])

    return convert(value)


def check_value(name: str, value: Value, *shapes: Shape) -> None:
    """Raise unless this is a function, or a value of one of these shapes."""
    if not callable(value):
        _check_shape(name, value, shapes)


def _check_shape(name: str, value: Any, shapes: Sequence[Shape]) -> None:
    def shape_of(part: Any) -> Shape | None:
        if isinstance(part, Expr):
            return None if part.ufl_free_indices else part.ufl_shape
        if is_number(part) and np.isfinite(part):
            return ()
        if is_number(part) or not isinstance(part, list | tuple | np.ndarray):
            hint = "; a function goes outside, as in lambda X, t: (0, 0, ramp(t))" * callable(part)
            found = type(part).__name__ if callable(part) else repr(part)
            raise ValueError(f"{name} must hold finite numbers or UFL scalars, not {found}{hint}")
        inner = {shape_of(entry) for entry in part}
        only = inner.pop() if len(inner) == 1 else None
        return None if only is None else (len(part), *only)

    if shape_of(value) not in shapes:
        found = f"but has shape {value.ufl_shape}" if isinstance(value, Expr) else f"not {value!r}"
        raise ValueError(f"{name} must {' or '.join(_WORDS[shape] for shape in shapes)}, {found}")
