"""A mid-point rule that keeps the balances of energy and momentum exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.implicit import with_slope_of
from fenics_visco.arguments import Array, finite_number
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.assembly.symbols import number
from fenics_visco.materials import response
from fenics_visco.materials.discrete_gradient import mean_compliance, over_step, volume_gradient
from fenics_visco.materials.tensors import determinant_change
from fenics_visco.ranks import total
from fenics_visco.schemes.dynamics import DynamicStepper
from fenics_visco.schemes.scheme import Scheme, Stepper
from fenics_visco.schemes.stage import Stage
from fenics_visco.solvers.newton import Newton


@dataclass(frozen=True)
class EnergyMomentum(Scheme):
    """Second-order dynamics in which no step, however long, makes energy.

    Kinetic + potential + dissipated - external work is constant, and a free body keeps its momenta,
    all to the solver's tolerance. No step dissipates less than zero. No vibration is damped,
    and the volume does not drift.

    Args:
        grad_div: A viscosity against a local change of volume in incompressible materials, which
            otherwise keep theirs only on average. What it takes counts as dissipated.
    """

    grad_div: float = 0.0

    _thermal = False

    def __post_init__(self) -> None:
        if finite_number("grad_div", self.grad_div) < 0:
            raise ValueError(f"grad_div must not be negative, but is {self.grad_div}")

    def _start(
        self, model: Model, solver: Newton, displacement: Expr | None, velocity: Expr | None
    ) -> Stepper:
        if any(r.compressible and response.is_penalised(r.material) for r in model.regions):
            raise ValueError(
                "EnergyMomentum cannot keep its balance with a volume_penalty in a compressible "
                "material, where that penalty depends on the pressure; leave the penalty out, make "
                "the material incompressible, or use GeneralizedAlpha"
            )
        stage = partial(_Conserving, grad_div=float(self.grad_div))
        return DynamicStepper(1.0, stage, model, solver, displacement, velocity)


class _Conserving(Stage):
    """Here k = Δt/2, x and P are the means of the two ends, and U* and P* are the first.

    Unless the volumetric law is quadratic, the mean P does not do the work that the volume stores.
    The stress then has P + λ ΔP, with the one number λ that makes up for it over the whole body.
    """

    _noise = 30.0
    _restores_volume = False  # the pressure would do work that no term accounts for

    def __init__(self, model: Model, solver: Newton, alpha: float, grad_div: float) -> None:
        self._grad_div = number(grad_div) if grad_div else None
        self._lambda = number()
        self._x, self._slip = model.velocity.jet(), model.points.zeros(1, 3)
        self._mean = model.pressure.jet()
        super().__init__(model, solver, alpha, keeps_volume=True)
        if not all(response.is_quadratic(region.material) for region in model.regions):
            self.system.before = self._find_lambda

    def _response(self, region: Region, grad_x: Expr, P: Expr) -> tuple[Expr, Expr]:
        self.F = ufl.Identity(3) + self._H + 2 * self._k * grad_x
        return self._step(region, grad_x, P)[:2]

    def _step(self, region: Region, grad_x: Expr, P: Expr) -> tuple[Expr, Expr, Expr]:
        """The stress, the constraint and the energy dissipated."""
        dt, F = 2 * self._k, ufl.Identity(3) + self._H
        material, middle = region.material, F + self._k * grad_x
        modulus = self._moduli[region.index]
        S, dissipated = over_step(material, F, dt * grad_x, region.internal.accepted, dt, modulus)
        change = with_slope_of(determinant_change(F, dt * grad_x), ufl.det(F + dt * grad_x))
        constraint = J_rate = change / dt
        if region.compressible:
            dP = 2 * (P - self._P)
            constraint += mean_compliance(material, P, dP)[0] * dP / dt
            P += self._lambda * dP
        elif self._grad_div is not None:
            viscous = self._grad_div * J_rate / ufl.det(middle)
            P, dissipated = P - viscous, dissipated + dt * viscous * J_rate
        return middle * (S - P * volume_gradient(F, dt * grad_x)), constraint, dissipated

    def accounts(self, x: Array) -> tuple[float, float]:
        model, system, dt = self._model, self.system, 2 * float(self._k.array)
        work = total(model.comm, dt * np.vdot(system.applied + system.reactions(), x))
        if not (model.internal.accepted or model.supports.moving or self._grad_div is not None):
            return 0.0, float(work)
        model.velocity.evaluate(x, self._x)
        if model.supports.moving:
            model.velocity.evaluate(self._known.slip, self._slip)
        dissipated, slipped = model.points.integrate(self._densities())
        return float(dissipated), float(work + slipped)

    @cached_property
    def _densities(self) -> Callable[[], Array]:
        """The dissipation, and the work that gives moving supports their own velocity."""
        field = self._model.velocity
        x, grad_x, slip = field.value(self._x), field.gradient(self._x), field.value(self._slip)
        return self._model.regions.function(
            lambda r: ufl.as_vector(
                [self._step(r, grad_x, self._P)[2], -2 * r.density * ufl.dot(slip, x - self._V)]
            )
        )

    def _find_lambda(self, P: Array) -> None:
        # It is as small as ΔP/κ and changes slowly, so the tangent leaves it out.
        self._model.pressure.evaluate(P, self._mean)
        mean, moment = self._model.points.integrate(self._moments())
        self._lambda.array[...] = moment / mean if mean > 0 else 0

    @cached_property
    def _moments(self) -> Callable[[], Array]:
        P = self._model.pressure.value(self._mean)
        dP = 2 * (P - self._P)
        return self._model.regions.function(
            lambda r: dP**2 * ufl.as_vector(mean_compliance(r.material, P, dP))
        )
