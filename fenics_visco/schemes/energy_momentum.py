"""The energy-momentum method: a mid-point rule that keeps the balances of both exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.implicit import with_slope_of
from fenics_visco.arguments import Array, finite_number
from fenics_visco.assembly.fields import FieldValues
from fenics_visco.driver import Driver
from fenics_visco.kernels.symbols import number
from fenics_visco.materials import Material, response
from fenics_visco.materials.discrete_gradient import mean_compliance, over_step, volume_gradient
from fenics_visco.materials.material import NEVER_PENALISED
from fenics_visco.materials.tensors import determinant_change
from fenics_visco.model.material.regions import Region
from fenics_visco.model.model import Model
from fenics_visco.model.terms.bulk import Exchange
from fenics_visco.model.terms.term import Residual
from fenics_visco.schemes.dynamic_bulk import DynamicBulk
from fenics_visco.schemes.dynamics import DynamicStepper
from fenics_visco.schemes.scheme import Scheme, Stepper
from fenics_visco.state import DISPLACEMENT, PRESSURE, Stage, State, Trial

#: Stands for a modulus of zero, as the discrete gradient measures round-off against the modulus.
_LEAST_MODULUS = 1e-100


@dataclass(frozen=True)
class EnergyMomentum(Scheme):
    """Second-order dynamics in which no step, however long, makes energy.

    Kinetic + potential + dissipated - external work is constant, and a free body keeps its momenta,
    all to the solver's tolerance. No step dissipates less than zero. No vibration is damped,
    and the volume does not drift.

    This is the energy-momentum method of Simo and Tarnow (1992), with the discrete gradient of
    Gonzalez (2000) for the stress.

    Args:
        grad_div: A viscosity against a local change of volume in incompressible materials, which
            otherwise keep theirs only on average. What it takes counts as dissipated.
    """

    grad_div: float = 0.0

    _thermal = False

    def __post_init__(self) -> None:
        if finite_number("grad_div", self.grad_div) < 0:
            raise ValueError(f"grad_div must not be negative, but is {self.grad_div}")

    def _suited(self, material: Material) -> Material:
        """The material with no automatic penalty if it is compressible, as it can have none."""
        if not material._penalised and response.is_compressible(material):
            return material._replaced(volume_penalty=NEVER_PENALISED)
        return material

    def _stepper(self, model: Model, driver: Driver) -> Stepper:
        """The mid-point rule, which is generalized-α at ρ∞ = 1, with the conserving bulk term."""
        compressible = (region for region in model.regions if region.compressible)
        if any(response.is_penalised(region.material) for region in compressible):
            raise ValueError(
                "EnergyMomentum cannot keep its balance with a volume_penalty in a compressible "
                "material, where that penalty depends on the pressure; leave the penalty out, make "
                "the material incompressible, or use GeneralizedAlpha"
            )
        bulk = partial(_ConservingBulk, grad_div=float(self.grad_div))
        return DynamicStepper(model, driver, 1.0, bulk)


class _ConservingBulk(DynamicBulk):
    """The bulk term of the energy-momentum method, with the discrete gradient of Gonzalez (2000).

    With k = Δt/2, y and P are the means of V and P over the step. U* and P* are the values at t(n).

    Unless the volumetric law is quadratic, the mean P does not do the work that the volume stores.
    The stress then has P + λ ΔP, with the one number λ that makes up for it over the whole body.
    """

    _noise = 30.0
    _restores_volume = False  # the pressure would do work that no term accounts for

    def __init__(self, model: Model, alpha: float, grad_div: float) -> None:
        self._grad_div = number(grad_div) if grad_div else None
        self._lambda = number()
        self._moduli = [number(1.0) for _ in model.regions]
        self._needs_lambda = not all(
            response.is_quadratic(region.material) for region in model.regions
        )
        self._y = FieldValues(model.vector_field, gradient=True)
        self._known_V = FieldValues(model.vector_field)
        self._mean_P = FieldValues(model.pressure_field)
        super().__init__(model, alpha, keeps_volume=True)

    def response(self, region: Region, grad_y: Expr, P: Expr) -> tuple[Expr, Expr]:
        """The algorithmic first Piola stress of the step, and the volume constraint."""
        stress, constraint, _ = self._over_step(region, grad_y, P)
        return stress, constraint

    def prepare(self, stage: Stage) -> None:
        """Evaluate the known parts, and give the discrete gradient each region's modulus."""
        super().prepare(stage)
        for symbol, modulus in zip(self._moduli, self._means[1], strict=True):
            symbol.set(max(modulus, _LEAST_MODULUS))

    def residual(self, trial: Trial) -> Residual:
        """The bulk's residual, after λ has been found for the trial's pressure."""
        if self._needs_lambda:
            # It is as small as ΔP/κ and changes slowly, so the tangent leaves it out.
            self._mean_P.set(trial[PRESSURE])
            mean, moment = self._model.points.integrate(self._moments())
            self._lambda.set(moment / mean if mean > 0 else 0)
        return super().residual(trial)

    def _over_step(self, region: Region, grad_y: Expr, P: Expr) -> tuple[Expr, Expr, Expr]:
        """The first Piola stress, the volume constraint and the energy dissipated in the step.

        The stress is F_m (S - P S_J), with F_m at the mid-point, and the discrete gradients S of
        the energy and S_J of J. The constraint is (ΔJ + c ΔP)/Δt, with the mean compliance c.
        """
        material = region.material
        dt = 2 * self._k
        F = self._known_U.F
        middle = F + self._k * grad_y
        old = self._old_variables.of(region)
        S, dissipated = over_step(material, F, dt * grad_y, old, dt, self._moduli[region.index])
        change = with_slope_of(determinant_change(F, dt * grad_y), ufl.det(F + dt * grad_y))
        constraint = J_rate = change / dt
        if region.compressible:
            dP = 2 * (P - self._known_P.value)
            constraint += mean_compliance(material, P, dP)[0] * dP / dt
            P += self._lambda * dP
        elif self._grad_div is not None:
            viscous = self._grad_div * J_rate / ufl.det(middle)
            P = P - viscous
            dissipated = dissipated + dt * viscous * J_rate
        return middle * (S - P * volume_gradient(F, dt * grad_y)), constraint, dissipated

    def _exchange(self, trial: Trial, new: State, rate: float) -> Exchange:
        """The scheme's own dissipation, and the work that gives moving supports their velocity."""
        model = self._model
        if not (
            model.regions.variables or model.constraints.is_driven or self._grad_div is not None
        ):
            return Exchange()
        self._y.set(trial[DISPLACEMENT])
        if model.constraints.is_driven:
            self._known_V.set(trial.stage.known.velocity)
        densities = self._exchange_densities()
        dissipated, work = model.points.integrate(densities).tolist()
        return Exchange(dissipated, densities[0], work)

    @cached_property
    def _exchange_densities(self) -> Callable[[], Array]:
        """A kernel for the densities of the step's dissipation and of the supports' extra work."""
        y = self._y
        work = 2 * self._k * ufl.dot(self._known_V.value, self._acceleration(y.value))

        def densities(region: Region) -> Expr:
            _, _, dissipated = self._over_step(region, y.gradient, self._known_P.value)
            return ufl.as_vector([dissipated, region.density * work])

        return self._model.regions.function(densities)

    @cached_property
    def _moments(self) -> Callable[[], Array]:
        """A kernel for ΔP² times the mean of the compliance over the step, and its first moment.

        λ is the integral of the second over that of the first.
        """
        P = self._mean_P.value
        dP = 2 * (P - self._known_P.value)
        return self._model.regions.function(
            lambda region: dP**2 * ufl.as_vector(mean_compliance(region.material, P, dP))
        )
