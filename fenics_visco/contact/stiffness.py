"""The derivatives of a contact, from those of its pairs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array, Indices
from fenics_visco.contact.discretisation import Discretisation, Geometry
from fenics_visco.contact.law import Rows
from fenics_visco.contact.loops import packed, struct
from fenics_visco.contact.pairs import SLIP
from fenics_visco.kernels.compiler import pointer

#: The entries of contact_tractions.c have the slopes of a node's sums, and then its forces.
_FORCES = 3 * SLIP.stop


class Linearisation(NamedTuple):
    """Sparse matrices whose columns are the surface's distinct nodes, and then an obstacle's pose.

    Attributes:
        geometric: The derivatives of minus the forces, with the multipliers held fixed. That is the
            stiffness from the turning of normals and from the sliding of points. A plane has none.
        forces: For each equation, the forces of a unit of its multiplier.
        gradients: The derivatives of its measure.
        kept: Which of the `Rows` those equations are: (node, equation). The rest have no effect.
    """

    geometric: sparse.csr_array | None
    forces: sparse.csr_array
    gradients: sparse.csr_array
    kept: np.ndarray


class ContactStiffness:
    """Sums the derivatives between the surface's distinct nodes.

    Attributes:
        extraction: The map to the columns of a `Linearisation` from the surface's coefficients,
            followed by the pose.
        field: That from the entries of the whole displacement, by their global numbers.
        pose: That from the pose alone.
    """

    def __init__(self, contact: Discretisation) -> None:
        self._contact, surface = contact, contact.surface
        _, representatives, distinct = np.unique(
            surface.distinct.ravel(), return_index=True, return_inverse=True
        )
        self._distinct = np.append(distinct, len(representatives) + np.arange(4))
        extraction = sparse.block_diag([surface.extraction[representatives], sparse.eye_array(4)])
        self.extraction = sparse.kron(extraction, sparse.eye_array(3), format="csr")
        self.extraction.eliminate_zeros()
        self._rooms = [1024, 1024]
        numbers = (3 * surface.numbers[:, None] + np.arange(3)).ravel()
        count, size = len(numbers), 3 * surface.body.vector_field.basis.index_map.size_global
        entries = np.ones(count), (np.arange(count), numbers)
        self.field = self.extraction[:, :count] @ sparse.csr_array(entries, (count, size))
        self.pose = self.extraction[:, count:]

    def linearise(
        self, geometry: Geometry, closed: Indices, rows: Rows, multipliers: Array
    ) -> Linearisation:
        """The derivatives for the linearised law of some closed nodes, under some multipliers."""
        (places, entries), (pairs_of_rows, blocks) = self._sums(geometry, closed, multipliers)
        size = self.extraction.shape[0]
        geometric = None
        if (used := blocks != 0).any():
            i, j = (3 * pairs_of_rows[:, k, None] + np.divmod(np.arange(9), 3)[k] for k in (0, 1))
            geometric = sparse.csr_array((-blocks[used], (i[used], j[used])), (size, size))

        nodes, columns = places.T
        directions = rows.multipliers[nodes]
        forces = directions[..., :1] * entries[:, None, _FORCES:-1]
        forces += directions[..., 1:] * entries[:, None, -1:]
        gradients = rows.measures[nodes] @ entries[:, :_FORCES].reshape(len(nodes), SLIP.stop, 3)
        active = self._contact.surface.body.vector_field.active
        kept = np.zeros(rows.stiffness.shape, dtype=bool)
        entry, equation = np.nonzero(gradients[..., :active].any(axis=-1))
        kept[nodes[entry], equation] = True
        kept &= rows.stiffness > 0

        entry, equation = np.nonzero(kept[nodes])
        numbers = (kept.cumsum().reshape(kept.shape) - 1)[nodes[entry], equation]
        order = numbers.argsort(kind="stable")
        entry, equation = entry[order], equation[order]
        indices = (3 * columns[entry, None] + np.arange(3)).ravel()
        starts = 3 * numbers[order].searchsorted(np.arange(kept.sum() + 1))
        forces, gradients = (
            sparse.csr_array((values[entry, equation].ravel(), indices, starts), (kept.sum(), size))
            for values in (forces, gradients)
        )
        return Linearisation(geometric, forces, gradients, kept)

    def _sums(
        self, geometry: Geometry, closed: Indices, multipliers: Array
    ) -> list[tuple[Indices, Array]]:
        """The places and the values of the two sparse matrices of `linearise` in the C code."""
        contact, pairs = self._contact, geometry.pairs
        numbers = np.full(contact.nodes.count, -1)
        numbers[closed] = np.arange(len(closed))
        nodes, node_weights = contact.incidence(pairs)
        nodes = numbers[nodes]
        counts = ((nodes >= 0) & (node_weights != 0)).any(axis=1)
        chosen = np.flatnonzero(np.bincount(pairs.points, counts)[pairs.points])
        slopes = pairs.slopes(chosen)
        width = slopes.factors.shape[2]  # an obstacle's rows are left out unless it can move
        arrays = packed(
            pairs.points[chosen],
            self._distinct[pairs.rows[chosen, :width]],
            pairs.shares[chosen, :width],
            slopes.shares,
            pairs.weights[chosen],
            pairs.totals[chosen],
            pairs.values[chosen],
            slopes.factors,
            slopes.quantities,
            nodes[chosen],
            node_weights[chosen],
            contact.loads(pairs, multipliers)[chosen],
        )
        described = struct([len(chosen), width, slopes.factors.shape[1], nodes.shape[1]], arrays)
        while True:
            sums = [_Blocks(self._rooms[0], _FORCES + 4), _Blocks(self._rooms[1], 9)]
            structs = [pointer(blocks.struct) for blocks in sums]
            contact.surface.loops.library.linearise(pointer(described), *structs)
            if not any(blocks.is_full for blocks in sums):
                return [blocks.contents() for blocks in sums]
            self._rooms = [4 * blocks.room if blocks.is_full else blocks.room for blocks in sums]


class _Blocks:
    """The struct Blocks of contact_tractions.c, with room for so many blocks of some width."""

    def __init__(self, room: int, width: int) -> None:
        self.room = room
        self._places, self._values = np.empty((room, 2), np.int64), np.empty((room, width))
        self._slots = np.full(2 * room, -1, np.int64)
        self.struct = struct([0, room], [self._slots, self._places, self._values])

    @property
    def is_full(self) -> bool:
        """Whether blocks may have been lost for want of room."""
        return bool(self.struct[0] == self.room)

    def contents(self) -> tuple[Indices, Array]:
        """The row and the column of each block, and its values."""
        return self._places[: self.struct[0]], self._values[: self.struct[0]]
