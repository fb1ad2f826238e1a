"""Ready-made laws of viscous flow."""

from dataclasses import dataclass
from functools import reduce

import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.implicit import solve
from fenics_visco.materials.energies import eight_chains
from fenics_visco.materials.nonlinear import _Flowing
from fenics_visco.materials.parameters import Law, Parameter


@dataclass(frozen=True)
class IsotropicViscosity(Law):
    """The paper's rate for a `NonlinearBranch`: Q = η_D dev Γ̇ + η_V/3 (tr Γ̇) I.

    It needs an energy with Q = 0 where Γ = C̃. With Υ = μ/4 (C̃ - Γ):(C̃ - Γ) and both viscosities
    μ τ it is `HolzapfelSimo`.

    Args:
        eta_D: The deviatoric viscosity.
        eta_V: The volumetric viscosity.
    """

    eta_D: Parameter
    eta_V: Parameter

    positive = ("eta_D", "eta_V")
    _isochoric = False

    def __call__(self, C: Expr, Gamma: Expr, Q: Expr) -> Expr:
        """Γ̇."""
        return ufl.dev(Q) / self.eta_D + ufl.tr(Q) / (3 * self.eta_V) * ufl.Identity(3)


@dataclass(frozen=True)
class Maxwell(_Flowing):
    """The multiplicative Maxwell branch: Υ = μ/2 (Ie - 3) and Γ̇ = (C̃ - Ie Γ/3)/τ, Ie = C̃:Γ⁻¹.

    Args:
        mu: The shear modulus that the branch adds to a fast deformation.
        tau: The relaxation time.

    Example:
        ```python
        Material(NeoHookean(1.0), [Maxwell(mu=2.0, tau=0.1), Maxwell(mu=0.5, tau=10.0)])
        ```
    """

    mu: Parameter
    tau: Parameter

    positive = ("mu", "tau")

    def _energy(self, C: Expr, Gamma: Expr) -> Expr:
        return self.mu / 2 * (ufl.inner(C, ufl.inv(Gamma)) - 3)

    def _rate(self, C: Expr, Gamma: Expr, Q: Expr) -> Expr:
        return (C - ufl.inner(C, ufl.inv(Gamma)) / 3 * Gamma) / self.tau

    def _stages(self, C: Expr, C_old: Expr, old: Expr, h: Expr) -> tuple[Expr, Expr]:
        """The same two stages as for any flow, from two equations instead of twelve.

        With x = h/τ and M = 2 Γ_old + x C_old, the stages obey a Γ1 + Γ2 = M and b Γ2 - Γ1 = x C
        for some numbers a and b. So each is a blend of M and C, and det Γ = 1 settles a and b.
        """
        if type(self)._rate is not Maxwell._rate:  # a subclass has another flow
            return super()._stages(C, C_old, old, h)
        early, late = h / self._earlier.tau, h / self.tau
        mean = old + early / (2 + early) * (C_old - old)  # M over its size at rest
        gap = C - mean
        # det(p mean + q gap) is a cubic in p and q with these coefficients.
        mixed = ufl.inner(ufl.cofac(mean), gap), ufl.inner(ufl.cofac(gap), mean)
        d = ufl.det(mean), *mixed, ufl.det(gap)

        def blends(y: Expr) -> list[tuple[Expr, Expr]]:
            """The p and q of each stage. At rest y is 1, and this form makes p exactly 1 there."""
            a, b = (1 + early) * y[0], (1 + late) * y[1]
            first = (1 + late) * (y[1] * (1 + (1 + early) * (1 - y[0])) - 1)
            last = (1 + early) * (1 - y[0] * (y[1] + late * (y[1] - 1)))
            share = 1 / (1 + a * b)
            return [(1 + share * first, -share * late), (1 + share * last, share * a * late)]

        def residual(y: Expr) -> Expr:
            cubics = (
                ((d[0] * p + d[1] * q) * p + d[2] * q**2) * p + d[3] * q**3 for p, q in blends(y)
            )
            return ufl.as_vector([cubic - 1 for cubic in cubics])

        def allowed(y: Expr) -> Expr:
            """Positive if the invariants of M⁻¹Γ1 are, and so both stages are positive definite."""
            (p, q), _ = blends(y)
            first = 3 * d[0] * p + d[1] * q
            second = (first + d[1] * q) * p + d[2] * q**2
            return reduce(ufl.min_value, [y[0], y[1], first, second, residual(y)[0] + 1])

        # The trace of M⁻¹C bounds its eigenvalues, so this guess is allowed.
        least = 1.1 * late / (1 + late) / (2 + early) * (3 + d[1] / d[0])
        y = solve(residual, ufl.as_vector([1, ufl.max_value(1, least)]), allowed)
        first, last = (p * mean + q * gap for p, q in blends(y))
        return first, last


@dataclass(frozen=True)
class BergstromBoyce(_Flowing):
    """The flowing network of Bergström and Boyce. Υ is the `ArrudaBoyce` energy of C̃Γ⁻¹.

    It flows along its deviatoric Kirchhoff stress, whose Frobenius norm is s, at a rate of norm
    reference_rate (λ - 1 + ξ)^c (s / flow_stress)^m, where λ = √(tr Γ / 3).

    Args:
        mu: The network's μ.
        locking_stretch: Its λm.
        flow_stress: The stress that scales the flow.
        m: The exponent of the stress, usually from 1 to 6.
        c: The exponent of the creep strain, usually from -1 to 0.
        xi: ξ, which keeps the rate finite at rest.
        reference_rate: In 1/time.
    """

    mu: Parameter
    locking_stretch: Parameter
    flow_stress: Parameter
    m: Parameter
    c: Parameter
    xi: Parameter = 0.01
    reference_rate: Parameter = 1.0

    positive = ("mu", "locking_stretch", "flow_stress", "m", "xi", "reference_rate")
    finite = ("c",)

    def _energy(self, C: Expr, Gamma: Expr) -> Expr:
        return eight_chains(self.mu, self.locking_stretch, ufl.inner(C, ufl.inv(Gamma)))

    def _rate(self, C: Expr, Gamma: Expr, Q: Expr) -> Expr:
        stress = ufl.dev(Q * Gamma) / self.flow_stress
        squared = ufl.max_value(ufl.tr(stress * stress), 1e-30)
        stretch = ufl.sqrt(ufl.tr(Gamma) / 3) * ufl.exp(-ufl.ln(ufl.det(Gamma)) / 6)
        exponent = self.c * ufl.ln(stretch - 1 + self.xi) + (self.m - 1) / 2 * ufl.ln(squared)
        return 2 * self.reference_rate * ufl.exp(exponent) * Gamma * stress
