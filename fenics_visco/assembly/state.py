"""The internal variables of a material, at the quadrature points."""

import basix.ufl
import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.points import Quadrature
from fenics_visco.assembly.symbols import Symbol
from fenics_visco.materials.branches import State
from fenics_visco.materials.tensors import pack, unpack


class InternalVariables:
    """Named symmetric tensors. Kernels write trial values, which count only once accepted.

    Attributes:
        functions: The accepted values, as functions in a DOLFINx quadrature space.
        accepted: The same values, for kernels to read.
        pending: The trial values, for kernels to read.
    """

    def __init__(self, names: list[str], points: Quadrature) -> None:
        element = basix.ufl.quadrature_element(
            points.mesh.basix_cell(), points=points.rule[0], weights=points.rule[1]
        )
        tensors = basix.ufl.blocked_element(element, shape=(3, 3), symmetry=True)
        space = fem.functionspace(points.mesh, tensors)
        if not np.array_equal(space.dofmap.list[points.cells].ravel(), np.arange(points.count)):
            raise RuntimeError("DOLFINx does not number quadrature points cell by cell")
        self.functions = {name: fem.Function(space, name=name) for name in names}
        self._owned = {
            name: function.x.array.reshape(-1, 6)[: points.count]
            for name, function in self.functions.items()
        }
        self._trial = {name: np.zeros_like(values) for name, values in self._owned.items()}
        self.accepted: State = {name: unpack(Symbol(v.T)) for name, v in self._owned.items()}
        self.pending: State = {name: unpack(Symbol(v.T)) for name, v in self._trial.items()}

    def trial(self, state: State) -> list[tuple[Expr, Array]]:
        """The kernel outputs that make `state` the trial values."""
        return [(pack(state[name]), values.T) for name, values in self._trial.items()]

    def accept(self) -> None:
        """Take over the trial values. Collective."""
        for name, function in self.functions.items():
            self._owned[name][...] = self._trial[name]
            function.x.scatter_forward()
