"""When the multipliers of a quasi-static step have been revised often enough."""

from enum import Enum, auto

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.contact.pairs import Pairs
from fenics_visco.contact.rows import dot, lengths
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.ranks import total
from fenics_visco.spaces.facet_points import unit_vectors

#: They have settled once a revision would change the sum of the forces by less than this share.
_NET = 3e-4
#: The body is taken to feel at least this share of a revision.
_LEAST_FELT = 0.02
#: The first few revisions also go on while they add this share to the nodes' forces, and the last
#: one has changed them by a quarter of it. The body does not feel multipliers that trade loads.
_SCATTER, _FEW = 2e-2, 2
#: The penalty is too low if two revisions leave more than this share of the sum's change.
_SLOW = 0.3
#: It is then raised if the mean gap, times the first penalty, is this share of the pressure.
_WIDE = 1e-3


class Verdict(Enum):
    """What is to follow a solve."""

    SETTLED = auto()
    REVISE = auto()
    #: The body is stiffer than the penalty, as in a closed groove, so revisions gain little.
    STIFFEN = auto()


class Settling:
    """Judges the revisions of the pressure and of the friction in one step. It is collective.

    Args:
        surface: The surface.
        old_pressure: The pressure of each point in the last step.
        felt: The shares that the body felt of the last revision in an earlier step.

    Attributes:
        felt: The two shares of the last revision that stayed in the forces once the body had moved.
    """

    def __init__(self, surface: ContactSurface, old_pressure: Array, felt: Array) -> None:
        self._surface, self._count, self.felt = surface, 0, felt
        self._old_force = total(surface.comm, np.vdot(surface.weights, old_pressure))
        # Of the last solution: its nodes' forces, its sums, and what its revision added to those.
        self._nodal, self._sums, self._added = np.zeros(3), np.full(2, np.inf), np.zeros(2)
        self._excesses = [np.inf, np.inf]

    def judge(
        self, pairs: Pairs, forces: Array, change: Array, noise: Array, raised: Array
    ) -> Verdict:
        """The verdict on a solution.

        Args:
            pairs: Its pairs.
            forces: Their normal and their tangential forces: (2, pair, 3).
            change: What a revision would add to those before the body moves.
            noise: The round-off in each pair's force.
            raised: Each pair's penalty over its first one.
        """
        comm, scatters = self._surface.comm, self._scatters(pairs, forces.sum(0), change.sum(0))
        along = dot(change, unit_vectors(forces))
        sums, added, gaps = total(comm, np.sum([lengths(forces), along, along / raised], axis=2))
        # The pressure may be on its way to zero, and the friction may be nothing beside it.
        sizes = np.maximum(sums, [1e-3 * self._old_force, 1e-2 * sums[0]])
        allowed = _NET * sizes + 100 * total(comm, noise.sum())
        if sums[0] <= allowed[0]:
            return Verdict.SETTLED
        moved, measured = np.abs(sums - self._sums), self._added > allowed
        self.felt = np.where(measured, moved / np.maximum(self._added, allowed), self.felt).clip(
            0, 1
        )
        self._sums, self._added = sums, np.abs(added)
        to_come = np.minimum(self._added * np.maximum(self.felt, _LEAST_FELT), moved)
        if (excess := (to_come / allowed).max()) <= 1 and not scatters:
            return Verdict.SETTLED
        self._excesses.append(excess)
        if excess <= max(_SLOW * self._excesses[-3], 1):
            return Verdict.REVISE
        # A higher penalty makes every later step harder, so it must have a real gap to close.
        self._excesses = [np.inf, np.inf]
        wide = to_come[0] > 10 * allowed[0] and abs(gaps[0]) > _WIDE * sums[0]
        return Verdict.STIFFEN if wide else Verdict.SETTLED

    def _scatters(self, pairs: Pairs, forces: Array, change: Array) -> bool:
        surface, rows = self._surface, self._surface.extraction.shape[0] + 4
        nodal, due = (surface.to_owners(pairs.spread(own, rows)[:-4]) for own in (forces, change))
        squares = [np.vdot(own, own) for own in (nodal, due, 4 * (nodal - self._nodal))]
        whole, ahead, behind = total(surface.comm, squares)
        self._count, self._nodal = self._count + 1, nodal
        return self._count <= _FEW and min(ahead, behind) > _SCATTER**2 * whole
