"""The time that conditions are written in, and the constants that follow it."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.kernels.symbols import InternalConstant

#: The relative round-off in a prescribed value and in the time: some tens of the last binary digit.
_ROUND_OFF = 1e-14
#: A table turns if its slope changes by this share.
_TURN = 0.45


class Lookup(Protocol):
    """A value that is looked up for each time, and held in a constant."""

    expression: Expr

    def update(self) -> None:
        """Set the constant to the value for the present time."""

    def path(self, start: float, end: float) -> tuple[Array, Array, float]:
        """The polyline that the value follows between two times.

        Returns:
            The times of both ends and of the corners between, the values there, and their scale.
        """


class Time(InternalConstant):
    """The t of a condition. It has no float value, which ``math.sin(t)`` would freeze at t = 0.

    Attributes:
        variable: The UFL variable that users get, and by which their values are differentiated.
        side: At a table's corner, 1 takes the slope that leaves it and -1 the one that led there.
        lookups: The tables that are read at this time, each after those in its argument.
    """

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, 0.0)
        self.mesh = mesh
        self.side = InternalConstant(mesh, 1.0)
        self.variable = ufl.variable(self)
        self.lookups: dict[Hashable, Lookup] = {}

    def set(self, time: float, *, leaving: bool = False) -> None:
        """Go to the time at which a step ends or, if `leaving`, at which a motion starts."""
        self.value = time
        self.side.value = 1 if leaving else -1
        for lookup in self.lookups.values():
            lookup.update()

    @contextmanager
    def at(self, time: float, *, leaving: bool = False) -> Iterator[None]:
        """Go to another time for the length of a block."""
        before = float(self.value)
        was_leaving = bool(self.side.value > 0)
        self.set(time, leaving=leaving)
        try:
            yield
        finally:
            self.set(before, leaving=was_leaving)

    def turns(self, before: float, now: float, end: float) -> bool:
        """Whether a table goes on from now to an end in quite another way than it has come.

        Solutions from before such a corner say nothing about those after it.
        """
        for lookup in self.lookups.values() if before < now else ():
            times, values, _ = lookup.path(before, end)
            if len(times) == 2:
                continue
            present = lookup.path(before, now)[1][-1]
            expected = (present - values[0]) * (end - now) / (now - before)
            change = values[-1] - present
            if np.abs(change - expected).max() > _TURN * np.abs([change, expected]).max():
                return True
        return False

    def __float__(self) -> float:
        raise TypeError("t is a UFL expression")

    def evaluate(self, *args: object, **kwargs: object) -> float:
        """Refuse UFL's evaluation to a number, which would freeze the time as `float` would."""
        raise TypeError("t is a UFL expression")


def with_two_rates(value: Expr, t: Expr) -> list[Expr]:
    """A value, and its first and second derivative by the time."""
    rates = [expand_derivatives(value)]
    for _ in range(2):
        rates.append(expand_derivatives(ufl.diff(rates[-1], t)))
    return rates


def prescribed_step(
    old: Array, before: Array, after: Array, end: float, dt: float
) -> tuple[Array, Array]:
    """The change of some prescribed values in a dynamic step, and their rate at its end.

    The change is the new value less the old one. Where the trapezoidal rule on the rates agrees
    with that to round-off, it is taken instead: in a very short step, round-off in the values and
    in t would act as a large acceleration.

    Args:
        old: Where the last step has left them.
        before: The values and their rates that are now prescribed for the step's beginning.
        after: The values and their rates for its end.
        end: The time there.
        dt: The length of the step.
    """
    value, rate = after[:2]
    noise = _ROUND_OFF * (np.abs(value) + np.abs(end * rate))
    change = value - old
    trapezoidal = dt * (before[1] + rate) / 2
    change = np.where(np.abs(change - trapezoidal) < noise, trapezoidal, change)
    # A value that the user has changed since the last step moves at the mean rate.
    jump = before[0] - old
    return change, rate + np.where(np.abs(jump) < noise, 0, jump) / dt
