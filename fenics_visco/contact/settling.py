"""When the multipliers of a quasi-static step have been revised often enough."""

import math
from enum import Enum, auto

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.contact.pairs import Pairs
from fenics_visco.contact.rows import lengths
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


class Verdict(Enum):
    """What is to follow a solve."""

    SETTLED = auto()
    REVISE = auto()
    #: The body is stiffer than the penalty, as in a closed groove, so revisions gain little.
    STIFFEN = auto()


class Settling:
    """Judges the revisions within one step. All of it is collective.

    Args:
        surface: The surface.
        old_pressure: The pressure of each point in the last step.
        felt: The first value of the attribute.

    Attributes:
        felt: The share of the last revision that stayed in the forces once the body had moved.
    """

    def __init__(self, surface: ContactSurface, old_pressure: Array, felt: float) -> None:
        self._surface, self._count, self.felt = surface, 0, felt
        self._old_force = total(surface.comm, np.vdot(surface.weights, old_pressure))
        self._nets, self._forces, self._size = [math.inf] * 2, np.zeros(3), math.inf
        self._revision = 0.0

    def judge(self, pairs: Pairs, forces: Array, change: Array, noise: Array) -> Verdict:
        """The verdict on a solution.

        Args:
            pairs: Its pairs.
            forces: Their forces.
            change: What a revision would add to those before the body moves.
            noise: The round-off in each force.
        """
        surface, rows = self._surface, self._surface.extraction.shape[0] + 4
        nodal, due = (surface.to_owners(pairs.spread(own, rows)[:-4]) for own in (forces, change))
        sums = [np.vdot(change, unit_vectors(forces)), lengths(forces).sum(), noise.sum()]
        sums += [np.vdot(own, own) for own in (nodal, due, nodal - self._forces)]
        net, size, round_off, whole, ahead, behind = total(surface.comm, sums)
        # The force may be on its way to zero.
        least = _NET * max(size, 1e-3 * self._old_force) + 100 * round_off
        if self._count and self._revision > least:
            self.felt = min(abs(size - self._size) / self._revision, 1)
        self._count, self._forces, self._revision = self._count + 1, nodal, abs(net)
        net = min(abs(net) * max(self.felt, _LEAST_FELT), abs(size - self._size))
        self._size = size
        scatters = self._count <= _FEW and min(ahead, 16 * behind) > _SCATTER**2 * whole
        if size <= least or (net <= least and not scatters):
            return Verdict.SETTLED
        self._nets.append(net)
        if net > max(_SLOW * self._nets[-3], 3 * least):
            self._nets = [math.inf] * 2
            return Verdict.STIFFEN
        return Verdict.REVISE
