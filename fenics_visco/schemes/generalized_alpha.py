"""The generalized-α method for first-order systems."""

from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import finite_number
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.materials import heating, response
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
    """

    rho_inf: float = 0.5

    def __post_init__(self) -> None:
        if not 0 <= finite_number("rho_inf", self.rho_inf) <= 1:
            raise ValueError(f"rho_inf must lie in [0, 1], not {self.rho_inf}")

    def _start(
        self, model: Model, solver: Newton, displacement: Expr | None, velocity: Expr | None
    ) -> Stepper:
        return DynamicStepper(
            float(self.rho_inf), _AtTheStage, model, solver, displacement, velocity
        )


class _AtTheStage(Stage):
    """The material's own response at n + α_f."""

    def _response(self, region: Region, grad_x: Expr, P: Expr) -> tuple[Expr, Expr]:
        self.F = F = ufl.Identity(3) + self._H + self._k * grad_x
        material = region.material
        state = response.advance(material, F, region.internal.accepted, self._h)
        constraint = ufl.inner(ufl.cofac(F), grad_x)
        if region.compressible:
            constraint += response.compliance(material, P) * (P - self._P) / self._k
        if heat := self._model.heat:
            constraint -= heating.expansion(region.law, P, heat.now) * heat.rate
        return response.piola_stress(material, F, P, state), constraint
