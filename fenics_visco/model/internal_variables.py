"""The internal variables of the materials, as kernels read and write them."""

from collections.abc import Mapping

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.kernels.kernel import Outputs
from fenics_visco.kernels.symbols import Slot
from fenics_visco.materials.tensors import pack, unpack
from fenics_visco.model.regions import Region, Regions
from fenics_visco.model.state import State

#: Each is a symmetric tensor, of which six entries are kept.
SHAPE = (6,)


def key_of(name: str) -> str:
    """The key in a `State` of an internal variable such as "Q_0"."""
    return f"material/{name}"


class InternalVariables:
    """Slots for the internal variables of one state. A region that lacks one has zeros there."""

    def __init__(self, regions: Regions) -> None:
        zeros = regions.points.zeros(*SHAPE)
        self._slots = {key_of(name): Slot(zeros) for name in regions.variable_names}

    def of(self, region: Region) -> dict[str, Expr]:
        """A region's variables by name, for kernels to read."""
        return {name: unpack(self._slots[key_of(name)]) for name in region.variable_names}

    def outputs(self, expressions: Mapping[str, Expr]) -> Outputs:
        """The outputs by which a kernel writes these expressions into the variables."""
        return [(pack(value), self._slots[key_of(name)]) for name, value in expressions.items()]

    def bind(self, state: State) -> None:
        """Stand for the variables of a state."""
        for key, slot in self._slots.items():
            slot.bind(state[key])

    def bind_new_arrays(self) -> dict[str, Array]:
        """Stand for new arrays that a kernel is to write, and return them by their keys."""
        arrays = {key: np.zeros(slot.array.shape) for key, slot in self._slots.items()}
        for key, slot in self._slots.items():
            slot.bind(arrays[key])
        return arrays
