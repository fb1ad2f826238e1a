"""The map between the solver's vector and the blocks of unknowns."""

from collections.abc import Mapping

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.model.model import Model
from fenics_visco.model.scaling import Scaling
from fenics_visco.model.state import PRESSURE


class VectorMapping:
    """Fills in the unknowns that the solver is not free to choose, and drops their equations.

    Those are the coefficients that supports hold, and the pressures that nothing determines. All
    of it is collective.
    """

    def __init__(self, model: Model, scaling: Scaling) -> None:
        self._unknowns, self._scaling = model.unknowns, scaling
        self._held, self._undetermined = np.flatnonzero(model.supports.held), model.undetermined

    def vector(self, blocks: Mapping[str, Array]) -> Array:
        """The solver's vector for these blocks."""
        return self._unknowns.join(blocks) / self._scaling.columns

    def blocks(self, x: Array, prescribed: Array) -> dict[str, Array]:
        """The blocks that the solver's vector stands for, with these values at the supports."""
        values = x * self._scaling.columns
        values[self._held] = prescribed.take(self._held)  # their block comes first
        blocks = self._unknowns.blocks(values)
        if self._undetermined:
            blocks[PRESSURE] = self._undetermined.settle(blocks[PRESSURE])
        return blocks

    def drop_dependent_rows(self, residual: Array) -> None:
        """Take from the solver's residual what no free unknown can alter."""
        if self._undetermined:
            unit, (_, constraint) = self._scaling.pressure, self._unknowns.split(residual)
            constraint[...] = unit * self._undetermined.attainable(constraint / unit)
        residual[self._unknowns.held_indices] = 0
