"""A momentum balance and a constraint on the volume, as one system for the solver."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.equations import Equations, Jets
from fenics_visco.assembly.loads import LiveLoads
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.assembly.symbols import number
from fenics_visco.ranks import total
from fenics_visco.schemes.instant import inversion
from fenics_visco.solvers.failures import SolverFailure
from fenics_visco.solvers.newton import Newton

#: From a vector field y, Grad y and a pressure, to a force per volume, a stress and a constraint.
Law: TypeAlias = Callable[[Region, Expr, Expr, Expr], tuple[Expr, Expr, Expr]]

_ROUND_OFF = 16 * math.ulp(1.0)


class MixedSystem:
    """∫ W · force + Grad W : stress = loads, and ∫ q constraint = 0.

    Attributes:
        equations: The equations at the points, whose tangent is that of the last residual.
        prescribed: The coefficients of y where supports hold them.
        loads: The forces of the dead loads on the coefficients.
        applied: Those of all loads, at the last residual.
        offset: If not None, what the residual has to equal.
        drift: If not None, a vector that is added to ∫ q constraint.
        before: If not None, it is given the pressure before each residual.
    """

    def __init__(self, model: Model, law: Law) -> None:
        self._model, self._held = model, model.supports.held
        self._free = (~self._held).astype(float)
        self.forces = self.round_off = 0.0
        self.prescribed, self.loads, self.applied = (model.velocity.zeros() for _ in range(3))
        self.offset: Array | None = None
        self.drift: Array | None = None
        self.before: Callable[[Array], None] | None = None
        self._x, self._full = np.empty((2, model.unknowns.size))
        self._x_parts, self._parts = map(model.unknowns.split, (self._x, self._full))
        self._live: _Live | None = None
        regions = list(model.regions)
        self._scales = [number() for _ in regions]

        def terms(index: int, jets: Jets) -> Jets:
            ((y, grad_y), (pressure,)), scale = jets, self._scales[index]
            force, stress, constraint = law(regions[index], y, grad_y, scale * pressure)
            return (force, stress), (-scale * constraint,)

        self.equations = Equations(model.unknowns, terms)
        self.rescale(np.ones(len(regions)), np.zeros(len(regions)))

    def rescale(self, scales: Array, moduli: Array) -> None:
        """Set, for each region, the stress that goes with a unit of y and with a unit strain.

        The solver sees the pressure divided by the first and the constraint multiplied, so that its
        norms and pivots depend neither on units nor on a contrast between materials. The second
        bounds the round-off in the law.
        """
        model = self._model
        for symbol, scale in zip(self._scales, scales, strict=True):
            symbol.array[...] = scale
        self.equations.scales = scales
        self._local_scale = scales[model.pressure_regions]
        self._scale = self._local_scale[: model.pressure.basis.owned, None]
        moduli = moduli * model.regions.contrasts()
        means = np.sqrt(np.square([scales, moduli]) @ model.regions.volumes / model.volume)
        self._mean_scale, self._mean_modulus = means.tolist()

    def follow(self, known: Sequence[Array], rates: Sequence[float], P: Array | float = 0) -> None:
        """Include the live loads, with U, V and the acceleration as known + rate × y.

        Their pressure is the unknown one, plus P.
        """
        if self._model.live:
            self._live = _Live(self._model.live, known, rates, P, self._local_scale)
            self.equations.further = self._live.stiffness

    def join(self, y: Array, pressure: Array) -> Array:
        """The solver's vector for these coefficients."""
        return np.concatenate([y.ravel(), (pressure / self._scale).ravel()])

    def split(self, x: Array) -> tuple[Array, Array]:
        """The coefficients of y and of the pressure that the solver's vector stands for."""
        y, pressure = self._scaled(x)
        return y.copy(), self._scale * pressure

    def solve(
        self, solver: Newton, guesses: Callable[[], Iterable[Array]], F: Expr
    ) -> tuple[Array, Array]:
        """The solution, or a `SolverFailure` with the best reason at hand. Collective."""
        try:
            return self.split(solver.solve(self, guesses))
        except SolverFailure as failure:
            if total(self._model.comm, not np.isfinite(self.loads + self.prescribed).all()):
                raise SolverFailure("a condition's value is not finite (NaN or infinity)") from None
            raise SolverFailure(inversion(self._model, F) or str(failure)) from None

    def residual(self, x: Array) -> Array:
        """The residual, with zeros in the held rows. Collective."""
        model, (momentum, constraint) = self._model, self._parts
        y, pressure = self._scaled(x)
        if self.before:
            self.before(self._scale * pressure)
        squares = self.equations.residual([y, pressure], self._parts)
        # A load that a support takes directly, however large, is no measure for the rest.
        self.applied, free = self.loads, self._free * self.loads
        squares += np.vdot(free, free)
        if self._live:
            live = self._live.forces(y, self._scale * pressure)
            self.applied, squares = self.loads + live, squares + np.vdot(self._free * live, live)
        momentum -= self.applied
        if self.drift is not None:
            constraint -= self._scale * self.drift
        self._drop_volume_change(constraint)
        residual = self._full.copy() if self.offset is None else self._full - self.offset
        residual[model.unknowns.held_indices] = 0

        terms = model.live.squared_terms(self._free * y) if model.live and self._live else 0
        sums = total(model.comm, (squares, np.vdot(y, y), terms))
        self.forces, size = math.sqrt(sums[0]), math.sqrt(sums[1] / model.unknowns.total)
        stress = self._mean_modulus + self._mean_scale * size
        self.round_off = _ROUND_OFF * (self.forces + stress * model.area + math.sqrt(sums[2]))
        return residual

    def reactions(self) -> Array:
        """What the supports add to the loads, at the last residual."""
        return np.where(self._held, self._parts[0], 0.0)

    def _scaled(self, x: Array) -> tuple[Array, Array]:
        """The y with its prescribed values, and the pressure with its undetermined part settled."""
        self._x[:] = x
        model, (y, pressure) = self._model, self._x_parts
        np.copyto(y, self.prescribed, where=self._held)
        if model.undetermined:
            pressure[...] = model.undetermined.settle(self._scale * pressure) / self._scale
        return y, pressure

    def _drop_volume_change(self, constraint: Array) -> None:
        """Take from the constraint's residual what no motion can alter."""
        if undetermined := self._model.undetermined:
            constraint[...] = self._scale * undetermined.attainable(constraint / self._scale)


class _Live:
    """The live loads as functions of a system's unknowns, with a tangent that is made on demand."""

    def __init__(
        self,
        loads: LiveLoads,
        known: Sequence[Array],
        rates: Sequence[float],
        P: Array | float,
        scale: Array,
    ) -> None:
        self._loads, self._known, self._rates, self._P, self._scale = loads, known, rates, P, scale
        self._stiffness: list[sparse.csr_array] = []

    def forces(self, y: Array, pressure: Array) -> Array:
        self._stiffness = []
        motion = [known + rate * y for known, rate in zip(self._known, self._rates, strict=True)]
        return self._loads.forces(motion, pressure + self._P)

    def stiffness(self) -> list[sparse.csr_array]:
        if not self._stiffness:
            by_y, by_P = self._loads.stiffness(self._rates)
            self._stiffness = [by_y, by_P @ sparse.diags_array(self._scale)]
        return self._stiffness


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
        system, unknowns, change = self._system, self.equations.unknowns, np.empty_like(x)
        self.equations.change(system.join(*system.split(x)) - self._origin, change)
        system._drop_volume_change(unknowns.split(change)[1])
        return np.where(unknowns.held, 0.0, self._residual + change)
