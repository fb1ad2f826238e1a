"""The volumetric part G_vol(P) of the Gibbs energy, which sets J = G_vol'(P)."""

from dataclasses import dataclass

from ufl.core.expr import Expr

from fenics_visco.materials.parameters import Law


@dataclass(frozen=True)
class Incompressible(Law):
    """G_vol = P, so that J = 1 and the pressure stores no energy."""

    def __call__(self, P: Expr) -> Expr:
        """The Gibbs energy at this pressure."""
        return P
