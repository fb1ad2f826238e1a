"""A momentum balance and a constraint on the volume, as one system for the solver."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.equations import Equations, Jets
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.symbols import number
from fenics_visco.ranks import total

#: From a vector field y, Grad y and a pressure, to a force per volume, a stress and a constraint.
Law: TypeAlias = Callable[[Expr, Expr, Expr], tuple[Expr, Expr, Expr]]

_ROUND_OFF = 16 * math.ulp(1.0)


class MixedSystem:
    """∫ W · force + Grad W : stress = loads, and ∫ q constraint = 0.

    Attributes:
        scale: The stress that goes with a unit of y. The solver sees the pressure divided by it
            and the constraint multiplied, so that its norms and pivots do not depend on units.
        equations: The equations at the points, whose tangent is that of the last residual.
        modulus: The stress of a unit strain, which bounds the round-off in the law.
        prescribed: The coefficients of y where supports hold them.
        loads: The forces of the loads on the coefficients.
    """

    def __init__(self, model: Model, law: Law) -> None:
        self._model, self._held = model, model.supports.held
        self.scale = scale = number(1.0)
        self.modulus = self.forces = self.round_off = 0.0
        self.prescribed, self.loads = model.velocity.zeros(), model.velocity.zeros()
        self._x, self._full = np.empty((2, model.unknowns.size))
        self._x_parts, self._parts = map(model.unknowns.split, (self._x, self._full))

        def terms(jets: Jets) -> Jets:
            (y, grad_y), (pressure,) = jets
            force, stress, constraint = law(y, grad_y, scale * pressure)
            return (force, stress), (-scale * constraint,)

        self.equations = Equations(model.unknowns, terms)

    def join(self, y: Array, pressure: Array) -> Array:
        """The solver's vector for these coefficients."""
        return np.concatenate([y.ravel(), pressure.ravel() / self.scale.array])

    def split(self, x: Array) -> tuple[Array, Array]:
        """The coefficients of y and of the pressure that the solver's vector stands for."""
        y, pressure = self._scaled(x)
        return y.copy(), self.scale.array * pressure

    def residual(self, x: Array) -> Array:
        """The residual, with zeros in the held rows. Collective."""
        model, (momentum, constraint) = self._model, self._parts
        y, pressure = self._scaled(x)
        squares = self.equations.residual([y, pressure], self._parts)
        momentum -= self.loads
        model.drop_volume_change(constraint)
        residual = self._full.copy()
        residual[model.unknowns.held_indices] = 0

        sums = total(model.comm, (squares + np.vdot(self.loads, self.loads), np.vdot(y, y)))
        self.forces, size = math.sqrt(sums[0]), math.sqrt(sums[1] / model.unknowns.total)
        stress = self.modulus + float(self.scale.array) * size
        self.round_off = _ROUND_OFF * (self.forces + stress * model.area)
        return residual

    def reactions(self) -> Array:
        """What the supports add to the loads, at the last residual."""
        return np.where(self._held, self._parts[0], 0.0)

    def _scaled(self, x: Array) -> tuple[Array, Array]:
        self._x[:] = x
        y, pressure = self._x_parts
        np.copyto(y, self.prescribed, where=self._held)
        return y, self._model.without_mean(pressure)


class Linearised:
    """A system's linear approximation about a state in which its supports are elsewhere.

    Its solution spreads the supports' motion through the body. Moving them alone can turn the
    cells beside them inside out.
    """

    def __init__(self, system: MixedSystem, y: Array, pressure: Array) -> None:
        self._system, self._origin = system, system.join(y, pressure)
        prescribed, system.prescribed = system.prescribed, y
        self._residual = system.residual(self._origin)
        system.prescribed = prescribed
        self.equations = system.equations
        self.forces, self.round_off = system.forces, system.round_off

    def residual(self, x: Array) -> Array:
        """The residual, with zeros in the held rows. Collective."""
        model, change = self._system._model, np.empty_like(x)
        self.equations.change(self._system.join(*self._system.split(x)) - self._origin, change)
        model.drop_volume_change(model.unknowns.split(change)[1])
        return np.where(model.unknowns.held, 0.0, self._residual + change)
