"""The values of conditions: numbers, tables and functions, turned into UFL."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import is_number
from fenics_visco.conditions.tables import PiecewiseLinear

#: Numbers, UFL, or a function of X and t that returns either.
Value: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]

SCALAR, VECTOR, TENSOR = (), (3,), (3, 3)
_WORDS = {SCALAR: "be a scalar", VECTOR: "have three entries", TENSOR: "be a 3×3 tensor"}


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

    def convert(value: Value) -> Expr:
        if isinstance(value, Expr):
            return value
        return constant(float(value)) if is_number(value) else ufl.as_tensor([*map(convert, value)])

    return convert(value)


def check_value(name: str, value: Value, *shapes: Shape) -> None:
    """Raise unless this is a function, or a value of one of these shapes."""
    if not callable(value):
        _check_shape(name, value, shapes)


def _check_shape(name: str, value: Value, shapes: Sequence[Shape]) -> None:
    def shape_of(part: Value) -> Shape | None:
        if isinstance(part, Expr):
            return None if part.ufl_free_indices else part.ufl_shape
        if is_number(part) and np.isfinite(part):
            return ()
        if is_number(part) or not isinstance(part, list | tuple | np.ndarray):
            hint = "; a function goes outside, as in lambda X, t: (0, 0, ramp(t))" * callable(part)
            hint += "; for a phase, add two harmonic responses" * isinstance(part, complex)
            found = type(part).__name__ if callable(part) else repr(part)
            raise ValueError(f"{name} must hold finite numbers or UFL scalars, not {found}{hint}")
        inner = {shape_of(entry) for entry in part}
        only = inner.pop() if len(inner) == 1 else None
        return None if only is None else (len(part), *only)

    if shape_of(value) not in shapes:
        found = f"but has shape {value.ufl_shape}" if isinstance(value, Expr) else f"not {value!r}"
        raise ValueError(f"{name} must {' or '.join(_WORDS[shape] for shape in shapes)}, {found}")
