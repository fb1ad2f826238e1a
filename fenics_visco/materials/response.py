"""What a material does at a point, as UFL expressions in F, P and the internal variables.

The variables of a built-in branch i carry the suffix ``_i``, as in ``Q_0``. ``C`` is the C̃ that
they belong to, and ``C_unsplit`` is FᵀF for the laws that get that.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.implicit import Frozen, with_slope_of
from fenics_visco.algebra.lowering import is_zero
from fenics_visco.materials.branches import NO_TIME as NO_TIME
from fenics_visco.materials.branches import Branch, State
from fenics_visco.materials.material import Material
from fenics_visco.materials.tensors import (
    Layout,
    cauchy_green,
    free_tensor,
    isochoric,
    stress_of,
    volume_factor,
)

#: Below this change of J, a quadrature of the compliance is more accurate than a difference.
_SMALL_VOLUME_CHANGE = 1e-3
#: The amount of shear at which a secant modulus is taken: small, yet far above round-off.
_TRIAL_SHEAR = 0.01
#: The shear moduli against local swelling that are added for a unit of I₁ - 3, and the most in all.
#: Cubic splines need about 5 at a compression of 40%.
_SWELLING_BY_STRAIN, _MOST_SWELLING = 8.0, 16.0


class Part(NamedTuple):
    """A branch, or the material's energy if that has variables.

    Attributes:
        law: The law.
        suffix: What the names of its variables end in.
        strain: The name of the strain that it gets.
    """

    law: Branch
    suffix: str
    strain: str


def parts(material: Material) -> list[Part]:
    """The branches in their order, and after them any energy with variables."""
    laws = [(law, law._split) for law in material.branches]
    if equilibrium := material._equilibrium:
        laws.append((equilibrium, material.split))
    return [
        Part(law, f"_{k}" if law._numbered else "", "C" if split else "C_unsplit")
        for k, (law, split) in enumerate(laws)
    ]


def parts_in(material: Material, state: State) -> Iterator[tuple[Part, State]]:
    """Each part with its variables from a material's state, under their names without a suffix."""
    all_parts = parts(material)
    # A user's name may happen to end in a branch's suffix.
    unnumbered = {name for part in all_parts if not part.suffix for name in part.law._layouts}
    for part in all_parts:
        if part.suffix:
            keys = [key for key in state if key.endswith(part.suffix) and key not in unnumbered]
        else:
            keys = list(part.law._layouts)
        yield part, {key.removesuffix(part.suffix): state[key] for key in keys}


def strains(F: Expr) -> State:
    """The two strains that a law may get: C̃ under the name "C", and FᵀF under "C_unsplit"."""
    return {"C": isochoric(F), "C_unsplit": cauchy_green(F)}


def needs_time(material: Material) -> bool:
    """Whether the stress depends on how fast the strain changes."""
    return any(part.law._needs_time for part in parts(material))


def has_updates(material: Material) -> bool:
    """Whether the material has a rate-independent update, which can dissipate in no time."""
    return any(part.law._has_updates for part in parts(material))


def has_viscosity(material: Material) -> bool:
    """Whether the material has a Kelvin-Voigt stress, which follows the strain rate itself."""
    return any(branch._is_viscosity for branch in material.branches)


def without_viscosity(material: Material) -> Material:
    """The material without its Kelvin-Voigt stress, which would be rigid in a sudden strain."""
    kept = (branch for branch in material.branches if not branch._is_viscosity)
    return material._with_branches(kept)


def initial_state(material: Material, F: Expr) -> State:
    """The internal variables at t = 0."""
    C = strains(F)
    G_eq = material._elastic
    return _join(material, C, [part.law.start(C[part.strain], G_eq) for part in parts(material)])


def variable_layouts(material: Material) -> dict[str, Layout]:
    """The layout of each internal variable, by name. It is a symmetric tensor unless declared."""
    declared = {
        name + part.suffix: layout
        for part in parts(material)
        for name, layout in part.law._layouts.items()
    }
    return {name: declared.get(name, Layout()) for name in initial_state(material, free_tensor())}


def advance(material: Material, F: Expr, old: State, h: Expr) -> State:
    """The internal variables when the deformation has reached F, a time h after `old`."""
    C = strains(F)
    G_eq = material._elastic
    states = [
        law.advance(C[strain], old[strain], variables, h, G_eq)
        for (law, _, strain), variables in parts_in(material, old)
    ]
    return _join(material, C, states)


def strain_rates(material: Material, F: Expr, F_rate: Expr) -> State:
    """The variable Ė = sym(FᵀḞ) of each Kelvin-Voigt branch, where the rate of F is known."""
    keys = (f"strain_rate{part.suffix}" for part in parts(material) if part.law._is_viscosity)
    return dict.fromkeys(keys, ufl.sym(F.T * F_rate))


def relaxing_parts(material: Material, state: State) -> Iterator[tuple[Material, State, int]]:
    """Each part that has rates in time: a material with it alone, its state, and their number."""
    for k, (part, variables) in enumerate(parts_in(material, state)):
        size = part.law._relaxing_size
        if not size:
            continue
        if k < len(material.branches):
            alone = material._with_branches([part.law], fresh=True)
        else:  # the part is the material's energy
            alone = material._with_branches([])
        yield alone, _join(alone, {part.strain: state[part.strain]}, [variables]), size


def perturbed(
    material: Material, F: Expr, F_old: Expr, old: State, shifts: Mapping[int, Expr]
) -> tuple[State, list[Expr]]:
    """The state after a sudden change from F_old to F, and each part's rates of relaxation.

    `shifts` moves the relaxing variables of some parts, by their numbers. See `Branch.perturbed`.
    """
    C, C_old = strains(F), strains(F_old)
    states, rates = [], []
    for k, ((law, _, strain), variables) in enumerate(parts_in(material, old)):
        shift = shifts.get(k, ufl.zero(law._relaxing_size or 1))
        state, rate = law.perturbed(C[strain], C_old[strain], variables, shift, material._elastic)
        states.append(state)
        rates.append(rate)
    return _join(material, C, states), rates


def plain_energy(material: Material, C: State) -> Expr:
    """G_eq at some `strains`, or zero if it has variables and so is one of the `parts`."""
    if material._equilibrium:
        return ufl.zero()
    return material._equilibrium_energy(C["C" if material.split else "C_unsplit"])


def piola_stress(material: Material, F: Expr, P: Expr, state: State) -> Expr:
    """The first Piola stress J^(-2/3) F S̃ - (S̃:C̃ / 3) F⁻ᵀ - P cof F.

    S̃ is the fictitious stress of the laws that get C̃. A law that gets FᵀF itself adds F S.
    """
    J = ufl.det(F)
    C = strains(F)
    S = dict.fromkeys(C, ufl.zero(3, 3))
    if not material._equilibrium:
        strain = "C" if material.split else "C_unsplit"
        S[strain] = stress_of(material._equilibrium_energy, C[strain])
    for (law, _, strain), variables in parts_in(material, state):
        S[strain] += law.stress(C[strain], variables, material._elastic)
    if is_penalised(material):
        P -= _times(material.volume_penalty, _volumetric_strain(material, J, P) / J)
    P += ufl.inner(S["C"], C["C"]) / (3 * J)
    return F * (volume_factor(F) * S["C"] + S["C_unsplit"]) - P * ufl.cofac(F)


def volume(material: Material, P: Expr) -> Expr:
    """G_vol'(P), the J that goes with a pressure."""
    P = ufl.variable(P)
    return ufl.diff(material.volumetric(P), P)


def compliance(material: Material, P: Expr) -> Expr:
    """The bulk compliance -G_vol''(P), which is 1/κ at rest."""
    P = ufl.variable(P)
    return -ufl.diff(volume(material, P), P)


def volume_change(material: Material, P: Expr, dP: Expr) -> Expr:
    """G_vol'(P + dP) - G_vol'(P), in a form that does not cancel for a small dP."""
    if is_quadratic(material):
        return -compliance(material, P) * dP
    end = volume(material, P + dP)
    difference = end - volume(material, P)
    # Gauss' rule of two points is exact to round-off where the difference is not.
    points = [(3 + sign * 3**0.5) / 6 for sign in (-1, 1)]
    quadrature = -dP * sum(compliance(material, P + point * dP) for point in points) / 2
    change = ufl.conditional(abs(difference) < _SMALL_VOLUME_CHANGE, quadrature, difference)
    return with_slope_of(change, end)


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
    return _times(material.volume_penalty, _volumetric_strain(material, J, P) ** 2 / 2)


def swelling_stress(material: Material, F: Expr, P: Expr, mu: Expr) -> Expr:
    """A first Piola stress that is zero, but whose stiffness removes modes of local swelling.

    It is that of a penalty of 2 μ at rest, which rises with the strain, less the material's own. It
    resists only a change of J / G_vol'(P), which no motion of the exact body makes.
    """
    J = ufl.det(F)
    strain = _volumetric_strain(material, J, P)
    factor = ufl.min_value(2 + _SWELLING_BY_STRAIN * abs(ufl.inner(F, F) - 3), _MOST_SWELLING)
    modulus = Frozen(mu * factor - (material.volume_penalty if is_penalised(material) else 0))
    return _times(modulus, (strain - Frozen(strain)) / Frozen(J)) * Frozen(ufl.cofac(F))


def _times(modulus: Expr, value: Expr) -> Expr:
    """A product that is zero for a modulus of zero, even where the value is not finite."""
    return ufl.conditional(ufl.gt(modulus, 0), modulus * value, 0)


def _volumetric_strain(material: Material, J: Expr, P: Expr) -> Expr:
    """ln(J / G_vol'(P)), by which the volume at a point misses the one that its pressure gives."""
    return ufl.ln(J) - ufl.ln(volume(material, P))


def stored_energy(material: Material, F: Expr, P: Expr, state: State) -> Expr:
    """The stored energy G_vol - P G_vol' + G_eq + Σ Υ and any penalty, per reference volume."""
    C = strains(F)
    shares = [
        law.stored_energy(C[strain], variables, material._elastic)
        for (law, _, strain), variables in parts_in(material, state)
    ]
    shares.append(penalty_energy(material, ufl.det(F), P))
    if is_compressible(material):
        shares.append(material.volumetric(P) - P * volume(material, P))
    return sum(shares, plain_energy(material, C))


def dissipation_rate(material: Material, state: State) -> Expr:
    """The rate of dissipation Σ Q:Γ̇/2 per reference volume. It lacks what updates dissipate."""
    rates = (
        part.law.dissipation_rate(state[part.strain], variables)
        for part, variables in parts_in(material, state)
    )
    return sum(rates, ufl.zero())


def _parts_over_step(
    material: Material, old: State, new: State
) -> Iterator[tuple[Part, tuple[Expr, Expr, State, State]]]:
    """Each part with the ends of a step as a `Branch` takes them: C, C_old, old and new."""
    pairs = zip(parts_in(material, old), parts_in(material, new), strict=True)
    for (part, before), (_, after) in pairs:
        yield part, (new[part.strain], old[part.strain], before, after)


def dissipated(material: Material, old: State, new: State, h: Expr | None) -> Expr:
    """The energy that a step of length h dissipates, or its updates alone if h is None."""
    total = ufl.zero()
    for part, ends in _parts_over_step(material, old, new):
        if h is None:
            total += part.law.dissipated_by_updates(*ends)
        else:
            total += part.law.dissipated(*ends, h)
    return total


def step_errors(material: Material, old: State, new: State, h: Expr) -> dict[str, Expr]:
    """For each variable that adaptive steps watch, the squares of its error and of its size."""
    errors = {}
    for part, ends in _parts_over_step(material, old, new):
        for name, squared_error, squared_size in part.law.step_errors(*ends, h):
            errors[name + part.suffix] = ufl.as_vector([squared_error, squared_size])
    return errors


def update_errors(material: Material, old: State, new: State, h: Expr) -> list[Expr]:
    """The errors that updates make in a step, as a 2×2 table for each part that has any.

    The rows are the stored and the dissipated energy. The columns are the error and a size.
    """
    tables = []
    for part, ends in _parts_over_step(material, old, new):
        rows = part.law.update_errors(*ends, h)
        if rows is not None:
            tables.append(ufl.as_tensor(rows))
    return tables


def stress_at_rest(material: Material) -> Expr:
    """The size of the stress in the undeformed state, with no pressure."""
    I = ufl.variable(ufl.Identity(3))
    stress = piola_stress(
        material._without("volume_penalty"), I, ufl.zero(), initial_state(material, I)
    )
    return ufl.sqrt(ufl.inner(stress, stress))


def shear_modulus(material: Material, h: Expr, shear: Expr) -> Expr:
    """The secant modulus in a time h from rest, for a shear a ⊗ b of orthogonal unit vectors."""
    F = ufl.Identity(3) + _TRIAL_SHEAR * shear
    state = advance(material, F, initial_state(material, ufl.variable(ufl.Identity(3))), h)
    return abs(ufl.inner(piola_stress(material, F, ufl.zero(), state), shear)) / _TRIAL_SHEAR


def _join(material: Material, C: State, states: Sequence[State]) -> State:
    """A material's state from those of its parts, as the inverse of `parts_in`.

    It has the strains that any part gets, and then each variable with its part's suffix.
    """
    all_parts = parts(material)
    used_strains = {part.strain for part in all_parts}
    joined = {name: strain for name, strain in C.items() if name in used_strains}
    for part, variables in zip(all_parts, states, strict=True):
        joined |= {name + part.suffix: value for name, value in variables.items()}
    return joined
