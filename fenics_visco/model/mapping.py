"""The map between the solver's vector and the blocks of unknowns."""

from collections.abc import Mapping

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.assembly.tangent import Entries, Reduction, SparseTangent, entries_of
from fenics_visco.model.model import Model
from fenics_visco.model.scaling import Scaling
from fenics_visco.model.state import DISPLACEMENT, PRESSURE
from fenics_visco.model.trial import Stage, Trial

_NO_MOMENT = np.zeros(3)


class VectorMapping:
    """Fills in the unknowns that the solver is not free to choose, and drops their equations.

    Those are the coefficients that supports hold or that follow a rigid body, the normal components
    on rollers, and the pressures that nothing determines. All of it is collective.
    """

    def __init__(self, model: Model, scaling: Scaling) -> None:
        self._unknowns, self._scaling = model.unknowns, scaling
        self._held, self._undetermined = np.flatnonzero(model.supports.held), model.undetermined
        self._dropped, self._rollers = np.flatnonzero(model.unknowns.held), model.supports.rollers
        self._ties = model.ties
        self._free_ties = {key: tie for tie in model.ties if (key := tie.motion.key)}
        #: The forces from each free body's face in the last residual.
        self._resultants: dict[str, Array] = {}

    def vector(self, blocks: Mapping[str, Array]) -> Array:
        """The solver's vector for these blocks."""
        return self._unknowns.join(blocks) / self._scaling.columns

    def blocks(self, x: Array, stage: Stage, held: Array | None = None) -> dict[str, Array]:
        """The blocks that the solver's vector stands for at a stage.

        With `held`, supports and rigid bodies have those coefficients instead of their own.
        """
        values = x * self._scaling.columns
        given = stage.prescribed if held is None else held
        values[self._held] = given.take(self._held)  # their block comes first
        blocks = self._unknowns.blocks(values)
        for tie in self._ties if held is None else ():
            values[tie.entries] = tie.values(tie.motion.placement(stage, blocks).y)
        if self._rollers:
            self._rollers.constrain(blocks[DISPLACEMENT])
        if self._undetermined:
            blocks[PRESSURE] = self._undetermined.settle(blocks[PRESSURE])
        return blocks

    def pass_on_forces(self, residual: Array, trial: Trial) -> None:
        """Give the forces on rigid faces to the bodies' equations, and take away normal forces."""
        forces = self._unknowns.split(residual)[0]
        for key, tie in self._free_ties.items():
            self._resultants[key] = tie.resultants(forces)
            placement = tie.motion.placement(trial.stage, trial.blocks)
            if self._unknowns.comm.rank == 0:
                span = self._unknowns.spans[key]
                work = placement.balance(self._resultants[key], _NO_MOMENT)
                residual[span] += self._scaling.rows[span] * work
        if self._rollers:
            self._rollers.remove_normal_forces(forces)

    def drop_dependent_rows(self, residual: Array) -> None:
        """Take from the solver's residual what no free unknown can alter."""
        if self._undetermined:
            unit, (_, constraint) = self._scaling.pressure, self._unknowns.split(residual)
            constraint[...] = unit * self._undetermined.attainable(constraint / unit)
        residual[self._dropped] = 0

    def reduction(self, trial: Trial) -> Reduction | None:
        """What `blocks` and `pass_on_forces` make of a tangent, at the last residual."""
        if not (self._rollers or self._free_ties):
            return None
        first = self._unknowns.first_number(DISPLACEMENT)
        removed, added = [], []
        if self._rollers:
            rows, columns, values = self._rollers.entries()
            normal = Entries(DISPLACEMENT, DISPLACEMENT, first + rows, first + columns, -values)
            removed.append(normal)
            added.append(normal._replace(values=self._scaling.stiffness * values))
        motions, tests, turning, own_removed, own_added = [], [], [], [], []
        for key, tie in self._free_ties.items():
            placement, tied = tie.motion.placement(trial.stage, trial.blocks), first + tie.entries
            numbers = np.arange(len(tie.sizes))
            removed.append(_diagonal(DISPLACEMENT, tied, -1))
            added.append(_diagonal(DISPLACEMENT, tied, 1))
            places = np.repeat(numbers, len(tied)), np.tile(tied, len(numbers))
            slopes, virtual = (
                (poses.reshape(-1, 12) @ tie.matrix.T).ravel()
                for poses in (placement.slopes, placement.tests)
            )
            motions.append(Entries(DISPLACEMENT, key, *places[::-1], slopes))
            tests.append(Entries(key, DISPLACEMENT, *places, virtual))
            stiffness = placement.turning(self._resultants[key], _NO_MOMENT)
            turning += entries_of({(key, key): stiffness}, self._unknowns)
            numbers = numbers if self._unknowns.comm.rank == 0 else numbers[:0]
            own_removed.append(_diagonal(key, numbers, -1))
            own_added.append(_diagonal(key, numbers, 1))

        def matrix(plain: list[Entries], unscaled: list[Entries]) -> SparseTangent:
            return SparseTangent(self._unknowns, [*plain, *map(self._scaling.scaled, unscaled)])

        held = None
        if self._free_ties:
            projection = matrix(removed + own_removed, [])
            held = Reduction(projection, projection, matrix(added + own_added, []))
        return Reduction(
            matrix(removed, motions), matrix(removed, tests), matrix(added, turning), held
        )


def _diagonal(block: str, numbers: Indices, value: float) -> Entries:
    return Entries(block, block, numbers, numbers, np.full(len(numbers), float(value)))
