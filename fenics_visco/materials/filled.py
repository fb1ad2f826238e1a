"""What a filler does to rubber: Mullins' softening, and friction between its particles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from fenics_visco.materials.branches import State
from fenics_visco.materials.parameters import Law, Parameter, present_value
from fenics_visco.materials.tensors import Energy, free_tensor, strained_tensor
from fenics_visco.materials.variables import InternalVariable, Point
from fenics_visco.materials.with_variables import WithVariables


@dataclass(frozen=True)
class Mullins(Law):
    """Softening after the first loading, as in Ogden and Roxburgh's law and in Abaqus.

    The stress of the material's `energy` W is multiplied by 1 - erf((Wmax - W) / (m + β Wmax)) / r.
    Wmax is the largest W so far, and is the internal variable "peak_energy". Branches are not
    softened.

    Args:
        r: At least 1. The stress falls by at most 1/r of itself.
        m: An energy per volume. The smaller it is, the sooner the softening sets in on unloading.
        beta: β, which adds a share of Wmax to m.

    Example:
        ```python
        Material(NeoHookean(1.0), softening=Mullins(r=3, m=1))
        ```
    """

    r: Parameter
    m: Parameter
    beta: Parameter = 0.0

    positive = ("r",)
    finite = ("m", "beta")

    def __post_init__(self) -> None:
        super().__post_init__()
        r, m, beta = map(present_value, (self.r, self.m, self.beta))
        if r is not None and r < 1:
            raise ValueError(f"r of Mullins must be at least 1, or the stress turns round, not {r}")
        if (m or 0) < 0 or (beta or 0) < 0 or m == beta == 0:
            raise ValueError("m and beta of Mullins must not be negative, nor both zero")

    def _lost(self, drop: Expr, peak: Expr, least: Expr) -> Expr:
        """The work that the softening saves while W falls by so much from its peak.

        `least` is a negligible energy. Without it, m = 0 would give no finite tangent at rest.
        """
        scale = self.m + self.beta * peak + least
        x = drop / scale
        return (drop * ufl.erf(x) + scale * (ufl.exp(-x * x) - 1) / math.sqrt(math.pi)) / self.r


@dataclass(frozen=True)
class Softened(WithVariables):
    """A material's energy with its softening. It stores the work that unloading gives back."""

    elastic: Energy | WithVariables
    softening: Mullins

    _numbered = False

    @property
    def _trusted(self) -> bool:  # type: ignore[override]
        return not self._inner

    @property
    def _updates_exactly(self) -> bool:  # type: ignore[override]
        return not any(variable.update for variable in self._inner)

    @property
    def _inner(self) -> Sequence[InternalVariable]:
        return self.elastic._variables if isinstance(self.elastic, WithVariables) else ()

    @property
    def _variables(self) -> Sequence[InternalVariable]:
        def peak(s: Point) -> Expr:
            return ufl.max_value(self._above_rest(s), s.peak_energy)

        return *self._inner, InternalVariable("peak_energy", 0.0, update=peak)

    def _unsoftened(self, s: Point, C: Expr) -> Expr:
        if isinstance(self.elastic, WithVariables):
            return self.elastic._stored(C, {own.name: getattr(s, own.name) for own in self._inner})
        return self.elastic(C)

    def _above_rest(self, s: Point) -> Expr:
        return self._unsoftened(s, s.C) - self._unsoftened(s, free_tensor())

    def _lost(self, drop: Expr, peak: Expr) -> Expr:
        slight = self._above_rest(Point({"C": strained_tensor(1e-3), **self._any_state()}))
        return self.softening._lost(drop, peak, 1e-8 * abs(slight) + 1e-50)

    def _energy(self, s: Point) -> Expr:
        W, peak, lost = self._above_rest(s), s.peak_energy, self._lost
        return self._unsoftened(s, s.C) + lost(peak - W, peak) - lost(peak, peak)

    def dissipated_by_updates(self, C: Expr, C_old: Expr, old: State, new: State) -> Expr:
        """The loss is a function of the peak alone, and so exact for any step."""
        if self._inner:
            return super().dissipated_by_updates(C, C_old, old, new)
        before, after = old["peak_energy"], new["peak_energy"]
        return self._lost(after, after) - self._lost(before, before)


@dataclass(frozen=True)
class FrictionBranch(WithVariables):
    """Damping that does not depend on the rate, and a stiffness that falls with the amplitude.

    It is a `Maxwell` branch whose clock is the length of the strain path. In small simple shear,
    dτ = μ dγ - τ abs(dγ) / strain. A few that differ in `strain` give the Payne effect. In
    a step that changes the strain by much over 0.1 its stress comes out too large, and a warning
    says so. Adaptive steps keep short enough.

    Args:
        mu: The shear modulus that it adds to a small vibration.
        strain: The amount of shear over which it gives way. Its stress tends to mu × strain.

    Example:
        ```python
        Material(NeoHookean(1.0), [FrictionBranch(2.0, 0.005), FrictionBranch(0.5, 0.05)])
        ```
    """

    mu: Parameter
    strain: Parameter

    positive = ("mu", "strain")

    @property
    def _variables(self) -> Sequence[InternalVariable]:
        return [InternalVariable("Gamma", ufl.Identity(3), update=self._slide, symmetric=True)]

    def _energy(self, s: Point) -> Expr:
        return self.mu / 2 * (ufl.inner(s.C, ufl.inv(s.Gamma)) - 3)

    def _slide(self, s: Point) -> Expr:
        """Γ' = C - a Γ over the path, exactly for a fixed a, which is the mean of C:Γ⁻¹ / 3."""
        change = ufl.inv(s.C + s.old.C) * (s.C - s.old.C)
        length = ufl.sqrt(2 * ufl.tr(change * change) + 1e-28) / self.strain

        def stepped(a: Expr) -> Expr:
            x = a * length
            kept, mean = ufl.exp(-x), ufl.tanh(x / 2) * (1 + ufl.exp(-x)) / x
            Gamma = kept * a * s.Gamma + (mean - kept) * s.old.C + (1 - mean) * s.C
            return Gamma * ufl.exp(-ufl.ln(ufl.det(Gamma)) / 3)

        first = ufl.inner(s.old.C, ufl.inv(s.Gamma)) / 3
        return stepped((first + ufl.inner(s.C, ufl.inv(stepped(first))) / 3) / 2)
