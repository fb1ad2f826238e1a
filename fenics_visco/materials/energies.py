"""Hyperelastic energies per reference volume, as functions of C̃ = J^(-2/3) FᵀF."""

from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from fenics_visco.materials.parameters import Law, Parameter, check_parameter, present_value


@dataclass(frozen=True)
class NeoHookean(Law):
    """G = μ/2 (Ĩ1 - 3), with Ĩ1 = tr C̃.

    Args:
        mu: The shear modulus.
    """

    mu: Parameter

    positive = ("mu",)

    def __call__(self, C: Expr) -> Expr:
        """The energy at this C̃."""
        return self.mu / 2 * (ufl.tr(C) - 3)


@dataclass(frozen=True)
class MooneyRivlin(Law):
    """G = c1/2 (Ĩ1 - 3) + c2/2 (Ĩ2 - 3), with Ĩ1 = tr C̃ and Ĩ2 = (Ĩ1² - C̃:C̃)/2.

    The shear modulus is c1 + c2. Writing Ĩ2 as tr C̃⁻¹ gives the same elastic stress but other
    chain branches, because they take second derivatives in directions that leave det C̃ = 1.

    Args:
        c1: Twice the C10 of Abaqus.
        c2: Twice the C01 of Abaqus.
    """

    c1: Parameter
    c2: Parameter

    def __post_init__(self) -> None:
        check_parameter("c1 of MooneyRivlin", self.c1, positive=False)
        check_parameter("c2 of MooneyRivlin", self.c2, positive=False)
        c1, c2 = present_value(self.c1), present_value(self.c2)
        if c1 is not None and c2 is not None:
            check_parameter("the shear modulus c1 + c2 of MooneyRivlin", c1 + c2, positive=True)

    def __call__(self, C: Expr) -> Expr:
        """The energy at this C̃."""
        I1 = ufl.tr(C)
        I2 = (I1**2 - ufl.inner(C, C)) / 2
        return self.c1 / 2 * (I1 - 3) + self.c2 / 2 * (I2 - 3)
