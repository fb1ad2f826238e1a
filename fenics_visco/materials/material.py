"""A material: an equilibrium energy, relaxation branches and a density."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from functools import partial
from typing import Self

import ufl
from ufl.core.expr import Expr

from fenics_visco.materials.branches import Branch
from fenics_visco.materials.energy_sums import of_whole_strain
from fenics_visco.materials.filled import Mullins, Softened
from fenics_visco.materials.inelastic import Inelastic
from fenics_visco.materials.parameters import Law, Parameter, check_parameter, present_value
from fenics_visco.materials.tensors import Energy, check_energy, check_function
from fenics_visco.materials.thermal import Thermal, mentions_temperature
from fenics_visco.materials.volumetric import Incompressible, Volumetric
from fenics_visco.materials.with_variables import WithVariables

#: Added to a parameter that may be zero, so that it passes the check for being positive.
_TINY = 1e-300
#: The `volume_penalty` of a material that cannot have one even on trial. It is known by identity.
NEVER_PENALISED = Fraction(0)


@dataclass(frozen=True)
class Material(Law):
    """The solid whose Gibbs energy per reference volume is G_vol(P) + G_eq(C̃) + Σ Υ(C̃, Γ).

    That is the framework of Liu et al. (2021). A parameter is a number, a ``fem.Constant``, a
    ``fem.Function`` or a UFL expression.

    Args:
        energy: G_eq, any function from C̃ = J^(-2/3) FᵀF to a UFL scalar, or an `Inelastic` law.
        branches: Any number of relaxation branches, each with its own Υ.
        density: The mass per reference volume. `QuasiStatic` needs it only for a `BodyForce`,
            for heat conduction and for `momentum`.
        volumetric: G_vol, any function from the pressure to a UFL scalar. Its slope is J.
        split: If False, `energy` gets C = FᵀF itself, as stiff fibres should. The matrix of a
            built-in fibre law and the branches still get C̃.
        thermal: A `Thermal`, which makes the temperature a field of the problem.
        volume_penalty: A modulus γ, for the term γ/2 (ln(J / G_vol'(P)))². The elements keep the
            volume only on average, and this keeps cells from collapsing. It vanishes in the exact
            solution but stiffens a coarse mesh, so start from twice the shear modulus. With None
            there is none, until a collapsing cell makes a step fail or turns inside out. With 0
            there never is.
        softening: A `Mullins`, which softens the stress of `energy` after its first loading.

    Example:
        ```python
        rubber = Material(MooneyRivlin(0.4, 0.1), [Maxwell(mu=0.3, tau=2.0)], density=1.1e-9)
        ```
    """

    energy: Energy | Inelastic
    branches: Sequence[Branch] = ()
    _: KW_ONLY
    density: Parameter | None = None
    volumetric: Volumetric = field(default_factory=Incompressible)
    split: bool = True
    thermal: Thermal | None = None
    volume_penalty: Parameter | None = None
    softening: Mullins | None = None

    def __post_init__(self) -> None:
        """Check every argument, and keep the branches as a tuple."""
        if not isinstance(self.energy, Inelastic):
            check_energy("energy", self.energy)
        if not isinstance(self.softening, Mullins | None):
            raise TypeError(f"softening must be Mullins(r, m), not {self.softening!r}")
        if self.density is not None:
            check_parameter("density", self.density, positive=True)
        example = "SimoTaylor(kappa) or lambda P: P - P**2 / (2 * kappa)"
        check_function("volumetric", self.volumetric, {"P": ufl.variable(ufl.as_ufl(1.0))}, example)
        if self.split not in (True, False):
            raise TypeError(f"split must be True or False, not {self.split!r}")
        if not isinstance(self.thermal, Thermal | None):
            raise TypeError(
                "thermal must be Thermal(specific_heat, conductivity, reference_temperature), "
                f"not {self.thermal!r}"
            )
        if (penalty := self.volume_penalty) is not None:
            check_parameter("volume_penalty", penalty, positive=False)
            if (present_value(penalty) or 0) < 0:
                raise ValueError(f"volume_penalty must not be negative, but is {penalty}")
        if mentions_temperature(self.density):
            raise ValueError(
                "density is per reference volume and cannot depend on TEMPERATURE; "
                "use volumetric=ThermalExpansion(...)"
            )
        branches = self.branches if isinstance(self.branches, Iterable) else [self.branches]
        object.__setattr__(self, "branches", tuple(branches))
        for branch in self.branches:
            if not isinstance(branch, Branch):
                hint = "; it goes in softening=" if isinstance(branch, Mullins) else ""
                raise TypeError(
                    "branches must be a list such as [HolzapfelSimo(mu, tau)], but has "
                    f"{branch!r}{hint}"
                )
            branch.check(self._elastic)
        laws = (*self.branches, self._equilibrium)
        named = [law for law in laws if isinstance(law, WithVariables) and not law._numbered]
        names = [variable.name for law in named for variable in law._variables]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two internal variables of the material are named {min(repeated)!r}")

    @property
    def _equilibrium(self) -> WithVariables | None:
        """The equilibrium energy and its softening as one law, or None if that has no variables."""
        law = self.energy if isinstance(self.energy, Inelastic) else None
        if not self.softening:
            return law
        softened = Softened(law or self._equilibrium_energy, self.softening)
        if law and law._before:  # the law at the temperature at which the step began
            earlier, G_eq = law._before
            return softened._after(Softened(earlier, self.softening), G_eq)
        return softened

    @property
    def _elastic(self) -> Energy:
        """G_eq as a function of C̃ alone, with any internal variables at their initial values."""
        law = self.energy
        if not isinstance(law, Inelastic):
            return law
        return lambda C: law._stored(C, law._starts)

    @property
    def _equilibrium_energy(self) -> Energy:
        """G_eq as a function of C̃, or of FᵀF with ``split=False``. Branches take `_elastic`."""
        return self._elastic if self.split else partial(of_whole_strain, self._elastic)

    def _with_branches(self, branches: Iterable[Branch], *, fresh: bool = False) -> Self:
        """A copy with other branches and, if `fresh`, with an energy that never changes."""
        if fresh:
            return self._replaced(branches=tuple(branches), energy=self._elastic, softening=None)
        return self._replaced(branches=tuple(branches))

    @property
    def _thermal(self) -> Thermal:
        """The thermal properties, for a caller that cannot do without them."""
        if self.thermal is None:
            raise ValueError("the material has no thermal=Thermal(...)")
        return self.thermal

    @property
    def _penalised(self) -> bool:
        """Whether the `volume_penalty` is other than zero, or can become so."""
        return isinstance(self.volume_penalty, Expr) or bool(self.volume_penalty)

    def _with_numbers_as(self, convert: Callable[[float], Parameter]) -> Self:
        """A copy with its numbers converted, but for a penalty of zero, which so costs no code."""
        converted = super()._with_numbers_as(convert)
        if self._penalised:
            return converted
        return converted._replaced(volume_penalty=self.volume_penalty)

    def _at_a_point(self) -> Self:
        """A copy without what concerns only a body: conduction, and the penalty on its cells."""
        return self._without("thermal")._without("volume_penalty")

    def _positive_parameters(self) -> Iterator[tuple[str, Parameter]]:
        """Name and value of the density, the penalty, and the laws' positive parameters."""
        if self.density is not None:
            yield "density", self.density
        if isinstance(self.volume_penalty, Expr):  # it may be zero
            yield "volume_penalty", self.volume_penalty + _TINY
        yield from super()._positive_parameters()
