"""The generalized-α method for first-order systems."""

from dataclasses import dataclass
from functools import partial

import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.implicit import with_slope_of
from fenics_visco.arguments import finite_number
from fenics_visco.assembly.fields import FieldValues
from fenics_visco.driver import Driver
from fenics_visco.kernels.symbols import number
from fenics_visco.materials import heating, response
from fenics_visco.materials.tensors import determinant_change
from fenics_visco.model.material.regions import Region
from fenics_visco.model.model import Model
from fenics_visco.schemes.dynamic_bulk import DynamicBulk
from fenics_visco.schemes.dynamics import DynamicStepper
from fenics_visco.schemes.scheme import Scheme, Stepper
from fenics_visco.state import Stage


@dataclass(frozen=True)
class GeneralizedAlpha(Scheme):
    """Second-order dynamics, with rates at n + α_m and all else at n + α_f.

    This is the generalized-α method for first-order systems of Jansen et al. (2000), with
    α_m = (3 - ρ∞) / (2 (1 + ρ∞)) and α_f = γ = 1 / (1 + ρ∞).

    Args:
        rho_inf: ρ∞, the share that a step keeps of a vibration too fast for it. 1 is the
            mid-point rule, which damps nothing; 0 removes such a vibration at once.
        keep_volume: Whether J = G_vol'(P) holds at the end of each step. If False, only the rates
            of the two agree, as in Liu et al. (2021), and the steps' errors add up in the volume.
    """

    rho_inf: float = 0.5
    keep_volume: bool = True

    def __post_init__(self) -> None:
        if not 0 <= finite_number("rho_inf", self.rho_inf) <= 1:
            raise ValueError(f"rho_inf must lie in [0, 1], not {self.rho_inf}")
        if self.keep_volume not in (True, False):
            raise TypeError(f"keep_volume must be True or False, not {self.keep_volume!r}")

    def _stepper(self, model: Model, driver: Driver) -> Stepper:
        """The steps of generalized-α, with the material's response at the stage."""
        bulk = partial(_AlphaBulk, keeps_volume=bool(self.keep_volume))
        return DynamicStepper(model, driver, float(self.rho_inf), bulk)


class _AlphaBulk(DynamicBulk):
    """The bulk term of generalized-α, which takes the material's stress at n + α_f."""

    def __init__(self, model: Model, alpha: float, *, keeps_volume: bool) -> None:
        self._V_weight = number()
        viscous = model.regions.has_viscosity
        self._known_V = FieldValues(model.vector_field, gradient=True) if viscous else None
        super().__init__(model, alpha, keeps_volume=keeps_volume)

    def prepare(self, stage: Stage) -> None:
        """Evaluate the known parts at the points, with that of V if a viscosity needs it."""
        super().prepare(stage)
        if self._known_V:
            self._known_V.set(stage.known.velocity)
            self._V_weight.set(stage.weights.velocity)

    def response(self, region: Region, grad_y: Expr, P: Expr) -> tuple[Expr, Expr]:
        """The first Piola stress, with the variables advanced to the stage, and the constraint."""
        material = region.material
        F = self.deformation(grad_y)
        variables = response.advance(material, F, self._old_variables.of(region), self._h)
        if self._known_V:
            F_rate = self._known_V.gradient + self._V_weight * grad_y
            variables |= response.strain_rates(material, F, F_rate)
        constraint = self._volume_change if self.keeps_volume else self._volume_rate
        return response.piola_stress(material, F, P, variables), constraint(region, grad_y, P)

    def _volume_rate(self, region: Region, grad_y: Expr, P: Expr) -> Expr:
        """The rate of J - G_vol'(P) at the stage."""
        rate = ufl.inner(ufl.cofac(self.deformation(grad_y)), grad_y)
        if region.compressible:
            rate += response.compliance(region.material, P) * (P - self._known_P.value) / self._k
        if T := self._model.temperature:
            rate -= heating.expansion(region.at_any_temperature, P, T.now) * T.rate
        return rate

    def _volume_change(self, region: Region, grad_y: Expr, P: Expr) -> Expr:
        """The change of J - G_vol'(P) over the whole step, divided by k/α_f to make it a rate."""
        material = region.material
        F = self._known_U.F
        old_P = self._known_P.value
        reach = self._k / self._alpha  # U(n+1) = U(n) + reach × y
        dF = reach * grad_y
        change = with_slope_of(determinant_change(F, dF), ufl.det(F + dF))
        if T := self._model.temperature:
            T_end = T.before + (T.now - T.before) / self._alpha
            before = region.material_at(T.before)
            material = region.material_at(T_end)
            change -= response.volume(material, old_P) - response.volume(before, old_P)
        if region.compressible:
            change -= response.volume_change(material, old_P, (P - old_P) / self._alpha)
        return change / reach
