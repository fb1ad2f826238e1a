"""A material at a given temperature, and its entropy."""

from collections.abc import Callable

import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.lowering import is_zero
from fenics_visco.algebra.rewriting import rewritten
from fenics_visco.materials import response
from fenics_visco.materials.branches import State
from fenics_visco.materials.material import Material
from fenics_visco.materials.tensors import cauchy_green, free_tensor, isochoric
from fenics_visco.materials.thermal import TEMPERATURE


def depends_on_temperature(material: Material) -> bool:
    """Whether `TEMPERATURE` is anywhere in the material's energies or rates."""
    found: list[None] = []

    def note() -> Expr:
        found.append(None)
        return TEMPERATURE

    twin, F = _substituted(material._without("thermal"), note), free_tensor()
    state = response.initial_state(twin, F)
    response.stored_energy(twin, F, F[0, 0], state)
    response.dissipation_rate(twin, state)
    return bool(found)


def at(material: Material, now: Expr, before: Expr) -> Material:
    """The material at one temperature, whose branches know that a step began at the other."""
    twin, earlier = _substituted(material, lambda: now), _substituted(material, lambda: before)
    if depends_on_temperature(material):
        for branch, old in zip(twin.branches, earlier.branches, strict=True):
            object.__setattr__(branch, "_before", (old, earlier.energy))
    return twin


def entropy(material: Material, F: Expr, P: Expr, state: State, temperature: Expr) -> Expr:
    """-∂G/∂Θ at fixed C, P and Γ, without the share of the specific heat."""
    varied = ufl.variable(temperature)
    twin = at(material, varied, temperature)
    C = isochoric(F)
    G = twin.volumetric(P) + twin.energy(C if material.split else cauchy_green(F))
    G += response.penalty_energy(twin, ufl.det(F), P)
    for branch, own in response.branches(twin, state):
        G += branch.stored_energy(C, branch.reheated(C, own, twin.energy), twin.energy)
    return -ufl.diff(G, varied)


def expansion(material: Material, P: Expr, temperature: Expr) -> Expr:
    """∂J/∂Θ at a fixed pressure."""
    varied = ufl.variable(temperature)
    return ufl.diff(response.volume(at(material, varied, varied), P), varied)


def expands(material: Material) -> bool:
    """Whether the volume depends on the temperature."""
    return not is_zero(expansion(material, ufl.zero(), TEMPERATURE))


def _substituted(material: Material, value: Callable[[], Expr]) -> Material:
    def rule(term: Expr) -> Expr:
        return value() if term is TEMPERATURE else term

    def substituting(function: Callable[..., Expr]) -> Callable[..., Expr]:
        return lambda *given: rewritten(ufl.as_ufl(function(*given)), rule, given)

    def convert(part: object) -> object:
        if isinstance(part, Expr):
            return rewritten(part, rule)
        return substituting(part) if callable(part) else part

    def subclass(kind: type) -> type:
        """A user's own class may have the temperature in its methods, not only in its fields."""
        if kind.__module__.startswith("fenics_visco."):
            return kind
        names = {name for base in kind.__mro__ for name in vars(base)}
        own = names & {"__call__", "_energy", "_rate"}
        methods = {name: substituting(getattr(kind, name)) for name in own}
        return type(kind.__name__, (kind,), {"__module__": kind.__module__, **methods})

    return material._converted(convert, subclass)
