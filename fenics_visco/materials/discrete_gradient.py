"""A stress whose work over a step is exactly what the material stores and dissipates."""

from typing import NamedTuple

import ufl
from numpy.polynomial.legendre import leggauss
from ufl.core.expr import Expr

from fenics_visco.algebra.implicit import Frozen
from fenics_visco.materials import response
from fenics_visco.materials.branches import State
from fenics_visco.materials.material import Material
from fenics_visco.materials.tensors import cauchy_green, pack, stress_of, unpack

#: A difference of energies is trusted above this share of the modulus.
_ROUND_OFF = 2e-14


class Step(NamedTuple):
    """The second Piola stress without the pressure, and the energy dissipated per volume."""

    stress: Expr
    dissipated: Expr


def over_step(material: Material, F: Expr, dF: Expr, old: State, h: Expr, modulus: Expr) -> Step:
    """Gonzalez' discrete gradient S = S_m + Z (ΔG - S_m:Z) / Z:Z, with Z half the change of C.

    Args:
        material: The material.
        F: The deformation gradient at the beginning of the step.
        dF: Its change.
        old: The internal variables at the beginning.
        h: The step's length.
        modulus: The size of the material's moduli.
    """
    Z = _strain_change(F, dF)
    s = [ufl.variable(ufl.as_ufl(value)) for value in (0.0, 2.0)]
    C = cauchy_green(F)
    ends = [C + share * Z for share in s]
    end, before = _strains(C + 2 * Z), old | {"C_unsplit": C}
    works = [
        (strain, law.over_step(end[strain], before[strain], own, h, material._elastic))
        for (law, _, strain), own in response.parts_in(material, old)
    ]
    parts = [work for _, work in works]

    def G(C: Expr) -> Expr:
        strains = _strains(C)
        elastic = response.plain_energy(material, strains)
        elastic += response.penalty_energy(material, ufl.sqrt(ufl.det(C)), ufl.zero())
        return sum((work.potential(strains[name]) for name, work in works), elastic)

    S = stress_of(G, C + Z)
    first, last = map(G, ends)
    middle = ufl.inner(S, Z)
    # ΔG - S_m:Z is of third order, so round-off swamps it in a small step. Simpson's rule for it
    # does not cancel; what that misses is added smoothly, as it rises above the round-off.
    simpson = (ufl.diff(first, s[0]) + ufl.diff(last, s[1]) - middle) / 3
    missed = sum((part.shortfall for part in parts), last - first - middle - simpson)
    ratio = (missed / Frozen(_ROUND_OFF * (modulus + abs(first)))) ** 4
    defect = simpson + missed * Frozen(ratio / (1 + ratio))
    stress = S + defect / (ufl.inner(Z, Z) + 1e-18) * Z
    return Step(stress, sum((part.dissipated for part in parts), ufl.zero()))


def volume_gradient(F: Expr, dF: Expr) -> Expr:
    """The S for which S:Z is exactly the change of J. It stands for J C⁻¹ within the step.

    Simpson's rule is exact for the change of det C = J², whose slope cof C is quadratic.
    """
    Z = _strain_change(F, dF)
    mean = ufl.cofac(cauchy_green(F) + Z) + ufl.cofac(Z) / 3
    return 2 / (ufl.det(F) + ufl.det(F + dF)) * unpack(pack(mean))


def mean_compliance(material: Material, P: Expr, dP: Expr) -> tuple[Expr, Expr]:
    """The means of c and of x c over the pressures P + x dP, for x from -1/2 to 1/2."""
    if response.is_quadratic(material):
        return response.compliance(material, P), ufl.zero()
    places, weights = (values.tolist() for values in leggauss(8))
    terms = [
        (x / 2, w / 2 * response.compliance(material, P + x / 2 * dP))
        for x, w in zip(places, weights, strict=True)
    ]
    return sum(c for _, c in terms), sum(x * c for x, c in terms)


def _strain_change(F: Expr, dF: Expr) -> Expr:
    """Z, half the change of C."""
    return unpack(pack(ufl.sym((F + dF / 2).T * dF)))


def _strains(C: Expr) -> State:
    return {"C": ufl.exp(-ufl.ln(ufl.det(C)) / 3) * C, "C_unsplit": C}
