"""Many separate points of a material, run by the solver's own kernels."""

from collections.abc import Sequence
from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, positive_number
from fenics_visco.kernels.compiler import Compiler
from fenics_visco.kernels.kernel import Outputs, PointKernel
from fenics_visco.kernels.symbols import Symbol, number
from fenics_visco.materials import Material, heating, response
from fenics_visco.materials.branches import State
from fenics_visco.materials.parameters import check_parameter
from fenics_visco.materials.tensors import pack, unpack

I = np.eye(3)[..., None]


def compilable(material: Material) -> Material:
    """The material with run-time constants for its numbers."""
    if not isinstance(material, Material):
        raise TypeError(f"material must be such as Material(energy, branches), not {material!r}")
    for name, parameter in material._positive_parameters():
        check_parameter(name, parameter, positive=True)
    return material._at_a_point()._with_numbers_as(number)


def default_temperature(material: Material) -> float:
    """That for a test which is given none."""
    if material.thermal:
        return material.thermal.reference_temperature
    if heating.depends_on_temperature(material):
        raise ValueError("temperature is needed, as the material depends on TEMPERATURE")
    return 1.0


def at_temperature(material: Material, temperature: float | None) -> Material:
    """The same as `compilable`, at a constant temperature."""
    twin = compilable(material)
    given = default_temperature(material) if temperature is None else temperature
    T = number(positive_number("temperature, which is absolute,", given))
    return heating.at(twin, T, T)


class MaterialPoints:
    """The internal variables at points that have no mesh. Each rank has all of them.

    Attributes:
        h: The length of the step at each point.
        old: The six entries of each variable, before the step.
        new: Likewise after it.
    """

    def __init__(self, material: Material, count: int) -> None:
        self.material, self.count = material, count
        self._names = response.variable_names(material)
        self.h = np.full(count, response.NO_TIME)
        self.old, self.new = np.zeros((2, len(self._names), 6, count))
        self._begin = self.kernel(self.stored(response.initial_state(material, ufl.Identity(3))))

    def kernel(self, outputs: Outputs) -> PointKernel:
        """The kernel that writes these expressions into these arrays."""
        return PointKernel([(slice(None), outputs)], self.count, Compiler(MPI.COMM_SELF), _refuse)

    def state(self, entries: Sequence[Expr] | None = None) -> State:
        """The old variables, or others with these entries, in UFL."""
        entries = entries or [Symbol(array) for array in self.old]
        return dict(zip(self._names, map(unpack, entries), strict=True))

    def stored(self, state: State) -> list[tuple[Expr, Array]]:
        """The outputs that make a state the new one."""
        return [(pack(state[name]), out) for name, out in zip(self._names, self.new, strict=True)]

    def rest(self) -> None:
        """Go back to the undeformed state."""
        self._begin()
        self.accept()

    def accept(self) -> None:
        """End a step."""
        self.old[...] = self.new


class StrainedPoints(MaterialPoints):
    """Points at a given deformation gradient F, with no pressure.

    Attributes:
        stress: The first Piola stress after the last `attempt`.
        shares: Each branch's share of S̃ then.
        rates: Each branch's dissipation rate.
        energy: The stored energy.
    """

    def __init__(self, material: Material, count: int) -> None:
        super().__init__(material, count)
        self._F, self._dF, self.stress, self._change = np.zeros((4, 3, 3, count))
        self._d_old, self._d_new = np.zeros((2, *self.old.shape))
        self.energy, self.rates = np.zeros(count), np.zeros((len(material.branches), count))
        self.shares = np.zeros((len(material.branches), 3, 3, count))
        self._step = ufl.variable(ufl.zero())
        F = Symbol(self._F) + self._step * Symbol(self._dF)
        pairs = zip(self.old, self._d_old, strict=True)
        old = self.state([Symbol(a) + self._step * Symbol(b) for a, b in pairs])
        new = response.advance(material, F, old, Symbol(self.h))
        self._outputs = [(response.piola_stress(material, F, ufl.zero(), new), self.stress)]
        self._outputs += self.stored(new)
        self._more = [(response.stored_energy(material, F, ufl.zero(), new), self.energy)]
        for k, (branch, own) in enumerate(response.branches(material, new)):
            self._more.append((branch.stress(new["C"], own, material.energy), self.shares[k]))
            self._more.append((branch.dissipation_rate(new["C"], own), self.rates[k]))
        self.rest()

    def attempt(self, F: Array, h: Array | float) -> Array:
        """The stress after a step to F."""
        self._F[...], self.h[...] = F, h
        self._values()
        return self.stress.copy()

    def change(
        self, F: Array, h: Array | float, dF: Array, d_old: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """The derivatives of that stress and of the new variables, along dF and d_old."""
        self._F[...], self.h[...], self._dF[...], self._d_old[...] = F, h, dF, d_old
        self._slopes()
        self._dF[...] = self._d_old[...] = 0
        return self._change.copy(), self._d_new.copy()

    @cached_property
    def _values(self) -> PointKernel:
        return self.kernel(self._outputs + self._more)

    @cached_property
    def _slopes(self) -> PointKernel:
        pairs = zip(self._outputs, [self._change, *self._d_new], strict=True)
        return self.kernel([(ufl.diff(term, self._step), out) for (term, _), out in pairs])


def _refuse(term: Expr) -> Symbol:
    raise ValueError(
        f"material depends on {term}, which varies over a mesh. At a single point its parameters "
        "and directions must be numbers or fem.Constant"
    )
