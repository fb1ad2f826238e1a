"""The internal variables of the materials, at the quadrature points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import basix.ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.points import Quadrature
from fenics_visco.assembly.symbols import Symbol
from fenics_visco.materials.branches import State
from fenics_visco.materials.tensors import pack, unpack


@dataclass(frozen=True)
class Variables:
    """Those of one material, for kernels: the accepted values, and the trial values."""

    accepted: State
    pending: State
    _trial: dict[str, Array]

    def trial(self, state: State) -> list[tuple[Expr, Array]]:
        """The kernel outputs that make `state` the trial values."""
        return [(pack(state[name]), values) for name, values in self._trial.items()]


class InternalVariables:
    """Named symmetric tensors. Kernels write trial values, which count only once accepted.

    A variable is zero in the regions that do not have it.

    Attributes:
        accepted: The six entries of each variable at each point.
        trial: Likewise.
    """

    def __init__(self, names: Sequence[Sequence[str]], points: Quadrature) -> None:
        self._points = points
        self.accepted = {name: points.zeros(6) for own in names for name in own}
        self.trial = {name: points.zeros(6) for name in self.accepted}

    def of(self, names: Sequence[str]) -> Variables:
        """Some of the variables, in UFL."""
        accepted, pending = (
            {name: unpack(Symbol(arrays[name])) for name in names}
            for arrays in (self.accepted, self.trial)
        )
        return Variables(accepted, pending, {name: self.trial[name] for name in names})

    def accept(self) -> None:
        """Take over the trial values. Collective."""
        for name, values in self.accepted.items():
            values[...] = self.trial[name]
        if "functions" in vars(self):
            self._copy_into(self.functions)

    def reject(self) -> None:
        """Make the accepted values the trial values again."""
        for name, values in self.accepted.items():
            self.trial[name][...] = values

    @cached_property
    def functions(self) -> dict[str, fem.Function]:
        """Copies of the accepted values in a quadrature space. Collective when first asked for."""
        mesh, (points, weights) = self._points.mesh, self._points.rule
        element = basix.ufl.quadrature_element(mesh.basix_cell(), points=points, weights=weights)
        space = fem.functionspace(mesh, basix.ufl.blocked_element(element, (3, 3), symmetry=True))
        functions = {name: fem.Function(space, name=name) for name in self.accepted}
        self._copy_into(functions)
        return functions

    def _copy_into(self, functions: dict[str, fem.Function]) -> None:
        for name, function in functions.items():
            rows = function.function_space.dofmap.list[self._points.cells].ravel()
            function.x.array.reshape(-1, 6)[rows] = self.accepted[name].T
            function.x.scatter_forward()
