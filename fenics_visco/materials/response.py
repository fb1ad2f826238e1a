"""What a material does at a point, as UFL expressions in F, P and the internal variables.

The variables of branch i carry the suffix ``_i``, as in ``Q_0``. ``C`` is the C̃ that they
belong to.
"""

from collections.abc import Iterator, Mapping

import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.implicit import with_slope_of
from fenics_visco.algebra.lowering import is_zero
from fenics_visco.materials.branches import Branch, State
from fenics_visco.materials.material import Material
from fenics_visco.materials.tensors import (
    cauchy_green,
    free_tensor,
    isochoric,
    stress_of,
    volume_factor,
)

#: A time in which no branch relaxes, whatever the units.
NO_TIME = 1e-100


def initial_state(material: Material, F: Expr) -> State:
    """The internal variables at t = 0."""
    C = isochoric(F)
    return _join(C, [branch.start(C, material.energy) for branch in material.branches])


def variable_names(material: Material) -> list[str]:
    """The names of the internal variables."""
    return list(initial_state(material, free_tensor()))


def advance(material: Material, F: Expr, old: State, h: Expr) -> State:
    """The internal variables when the deformation has reached F, a time h after `old`."""
    C = isochoric(F)
    return _join(
        C, [b.advance(C, old["C"], own, h, material.energy) for b, own in branches(material, old)]
    )


def relaxing_sizes(material: Material) -> list[int]:
    """For each branch, how many numbers have a rate in time."""
    return [branch._relaxing_size for branch in material.branches]


def perturbed(
    material: Material, F: Expr, F_old: Expr, old: State, shifts: Mapping[int, Expr]
) -> tuple[State, list[Expr]]:
    """`Branch.perturbed` for all branches, with a shift for some of them by their numbers."""
    C, C_old = isochoric(F), isochoric(F_old)
    both = [
        b.perturbed(C, C_old, own, shifts.get(k, ufl.zero(b._relaxing_size or 1)), material.energy)
        for k, (b, own) in enumerate(branches(material, old))
    ]
    return _join(C, [state for state, _ in both]), [rates for _, rates in both]


def piola_stress(material: Material, F: Expr, P: Expr, state: State) -> Expr:
    """J^(-2/3) F S̃ - (S̃:C̃ / 3) F⁻ᵀ - P cof F, and 2 F ∂G_eq/∂C if that energy is not split."""
    J, C = ufl.det(F), isochoric(F)
    S, unsplit = stress_of(material.energy, C), ufl.zero(3, 3)
    if not material.split:
        S, unsplit = unsplit, stress_of(material.energy, cauchy_green(F))
    for branch, own in branches(material, state):
        S += branch.stress(C, own, material.energy)
    if is_penalised(material):
        P -= material.volume_penalty * _volumetric_strain(material, J, P) / J
    return F * (volume_factor(F) * S + unsplit) - (ufl.inner(S, C) / (3 * J) + P) * ufl.cofac(F)


def volume(material: Material, P: Expr) -> Expr:
    """G_vol'(P), the J that goes with a pressure."""
    P = ufl.variable(P)
    return ufl.diff(material.volumetric(P), P)


def compliance(material: Material, P: Expr) -> Expr:
    """-G_vol''(P), which is 1/κ at rest."""
    P = ufl.variable(P)
    return -ufl.diff(volume(material, P), P)


def volume_change(material: Material, P: Expr, dP: Expr) -> Expr:
    """G_vol'(P + dP) - G_vol'(P), in a form that does not cancel for a small dP."""
    if is_quadratic(material):
        return -compliance(material, P) * dP
    end = volume(material, P + dP)
    difference = end - volume(material, P)
    # Gauss' rule of two points is exact to round-off where the difference is not.
    small = -dP * sum(compliance(material, P + (3 + s * 3**0.5) / 6 * dP) for s in (-1, 1)) / 2
    return with_slope_of(ufl.conditional(abs(difference) < 1e-3, small, difference), end)


def is_compressible(material: Material) -> bool:
    """Whether the volume depends on the pressure."""
    return not is_zero(compliance(material, ufl.as_ufl(1.0)))


def is_quadratic(material: Material) -> bool:
    """Whether the volume is linear in the pressure, or does not depend on it."""
    P = ufl.variable(ufl.as_ufl(1.0))
    return is_zero(ufl.diff(compliance(material, P), P))


def is_penalised(material: Material) -> bool:
    """Whether the material has a `volume_penalty`."""
    return material._penalised


def penalty_energy(material: Material, J: Expr, P: Expr) -> Expr:
    """γ/2 (ln(J / G_vol'(P)))², for the material's `volume_penalty` γ."""
    if not is_penalised(material):
        return ufl.zero()
    return material.volume_penalty / 2 * _volumetric_strain(material, J, P) ** 2


def _volumetric_strain(material: Material, J: Expr, P: Expr) -> Expr:
    return ufl.ln(J) - ufl.ln(volume(material, P))


def stored_energy(material: Material, F: Expr, P: Expr, state: State) -> Expr:
    """G_vol - P G_vol' + G_eq + Σ Υ and any penalty, per reference volume."""
    C = isochoric(F)
    shares = [b.stored_energy(C, own, material.energy) for b, own in branches(material, state)]
    shares.append(penalty_energy(material, ufl.det(F), P))
    if is_compressible(material):
        shares.append(material.volumetric(P) - P * volume(material, P))
    return sum(shares, material.energy(C if material.split else cauchy_green(F)))


def dissipation_rate(material: Material, state: State) -> Expr:
    """Σ Q:Γ̇/2, per reference volume."""
    return sum(
        (b.dissipation_rate(state["C"], own) for b, own in branches(material, state)), ufl.zero()
    )


def dissipated(material: Material, old: State, new: State, h: Expr) -> Expr:
    """The integral of that rate over a step of length h in which the strain changes evenly."""
    ends = zip(branches(material, old), branches(material, new), strict=True)
    return sum(
        (b.dissipated(new["C"], old["C"], before, after, h) for (b, before), (_, after) in ends),
        ufl.zero(),
    )


def shear_modulus(material: Material, h: Expr, shear: Expr) -> Expr:
    """The secant modulus in a time h from rest, for a shear a ⊗ b of orthogonal unit vectors."""
    gamma = 0.01
    F = ufl.Identity(3) + gamma * shear
    state = advance(material, F, initial_state(material, ufl.variable(ufl.Identity(3))), h)
    return abs(ufl.inner(piola_stress(material, F, ufl.zero(), state), shear)) / gamma


def _join(C: Expr, states: list[State]) -> State:
    named = {f"{name}_{i}": T for i, state in enumerate(states) for name, T in state.items()}
    return {"C": C} | named if states else {}


def branches(material: Material, state: State) -> Iterator[tuple[Branch, State]]:
    """Each branch with its own variables."""
    for i, branch in enumerate(material.branches):
        suffix = f"_{i}"
        yield branch, {k.removesuffix(suffix): T for k, T in state.items() if k.endswith(suffix)}
