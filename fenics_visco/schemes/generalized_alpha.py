"""The generalized-α method for first-order systems."""

from dataclasses import dataclass
from functools import partial

import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.implicit import with_slope_of
from fenics_visco.arguments import finite_number
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.materials import heating, response
from fenics_visco.materials.tensors import determinant_change
from fenics_visco.schemes.dynamics import DynamicStepper
from fenics_visco.schemes.scheme import Scheme, Stepper
from fenics_visco.schemes.stage import Stage
from fenics_visco.solvers.newton import Newton


@dataclass(frozen=True)
class GeneralizedAlpha(Scheme):
    """Second-order dynamics, with rates at n + α_m and all else at n + α_f.

    α_m = (3 - ρ∞) / (2 (1 + ρ∞)) and α_f = γ = 1 / (1 + ρ∞).

    Args:
        rho_inf: ρ∞, the share that a step keeps of a vibration too fast for it. 1 is the
            mid-point rule, which damps nothing; 0 removes such a vibration at once.
        keep_volume: Whether J = G_vol'(P) holds at the end of each step. If False, only the rates
            of the two agree, as in the paper, and the steps' errors add up in the volume.
    """

    rho_inf: float = 0.5
    keep_volume: bool = True

    def __post_init__(self) -> None:
        if not 0 <= finite_number("rho_inf", self.rho_inf) <= 1:
            raise ValueError(f"rho_inf must lie in [0, 1], not {self.rho_inf}")
        if self.keep_volume not in (True, False):
            raise TypeError(f"keep_volume must be True or False, not {self.keep_volume!r}")

    def _start(
        self, model: Model, solver: Newton, displacement: Expr | None, velocity: Expr | None
    ) -> Stepper:
        stage = partial(_AtTheStage, keeps_volume=bool(self.keep_volume))
        return DynamicStepper(float(self.rho_inf), stage, model, solver, displacement, velocity)


class _AtTheStage(Stage):
    """The material's own response at n + α_f."""

    def _response(self, region: Region, grad_x: Expr, P: Expr) -> tuple[Expr, Expr]:
        self.F = F = ufl.Identity(3) + self._H + self._k * grad_x
        material = region.material
        state = response.advance(material, F, region.internal.accepted, self._h)
        constraint = self._on_the_change if self.keeps_volume else self._on_the_rate
        return response.piola_stress(material, F, P, state), constraint(region, grad_x, P)

    def _on_the_rate(self, region: Region, grad_x: Expr, P: Expr) -> Expr:
        """The rate of J - G_vol'(P) at the stage."""
        rate = ufl.inner(ufl.cofac(self.F), grad_x)
        if region.compressible:
            rate += response.compliance(region.material, P) * (P - self._P) / self._k
        if heat := self._model.heat:
            rate -= heating.expansion(region.law, P, heat.now) * heat.rate
        return rate

    def _on_the_change(self, region: Region, grad_x: Expr, P: Expr) -> Expr:
        """The change of J - G_vol'(P) over the whole step, in the units of that rate."""
        reach, F, material = self._k / self._alpha, ufl.Identity(3) + self._H, region.material
        dF = reach * grad_x
        change = with_slope_of(determinant_change(F, dF), ufl.det(F + dF))
        if heat := self._model.heat:
            ends = heat.before, heat.before + (heat.now - heat.before) / self._alpha
            before, material = (heating.at(region.law, T, T) for T in ends)
            change -= response.volume(material, self._P) - response.volume(before, self._P)
        if region.compressible:
            change -= response.volume_change(material, self._P, (P - self._P) / self._alpha)
        return change / reach
