"""When the multipliers of a quasi-static step have been revised often enough."""

import math

import numpy as np

from fenics_visco.arguments import Array, Mask
from fenics_visco.contact.multipliers import Multipliers
from fenics_visco.contact.pairs import dot
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.ranks import largest, total

#: The mean gaps that are left, times the first penalty, have to be below these shares of the
#: tractions: in the mean over the whole contact, and in the root mean square. For the second it is
#: enough if the last revision has changed the forces on the body by that little.
_NET, _SCATTER = 1e-3, 5e-3
#: No facet's mean gap may be above this share of its cell size.
_MEAN_GAP = 1e-3
#: The penalty is raised if a revision leaves more than this share of what was too large.
_SLOW = 0.5


class Settling:
    """Judges the revisions within one step. All of it is collective.

    Args:
        surface: The surface.
        old_pressure: The pressure of each point in the last step.
        noise: The round-off in a gap.
    """

    def __init__(self, surface: ContactSurface, old_pressure: Array, noise: float) -> None:
        self._surface, self._old_pressure, self._noise = surface, old_pressure, noise
        self._excess, self._forces = math.inf, np.zeros(3)

    def judge(
        self, multipliers: Multipliers, traction: Array, revised: Array, forces: Array
    ) -> tuple[bool, Mask]:
        """Whether the multipliers have settled, and which facets need a higher penalty for that.

        Args:
            multipliers: The present multipliers.
            traction: The present traction: (facet, point, 3).
            revised: What a revision would make of it, before the body moves.
            forces: The present forces on this rank's coefficients.
        """
        surface, weights, comm = self._surface, self._surface.weights, self._surface.comm
        penalty = multipliers.penalty.reshape(weights.shape)
        change = (revised - traction) * (multipliers.base[:, None] / penalty)[..., None]
        squares, closed = dot(weights, dot(change, change)), dot(weights, traction.any(axis=-1))
        gaps = np.sqrt(squares / np.where(closed > 0, closed, np.inf)) / multipliers.base
        if largest(comm, gaps) <= 100 * self._noise:
            return True, gaps < 0
        densities = dot(change, traction), dot(traction, traction), self._old_pressure**2
        sums = [*(np.vdot(weights, own) for own in densities), squares.sum()]
        sums += [np.vdot(own, own) for own in (forces - self._forces, forces)]
        net, size, old_size, scatter, moved, whole = total(comm, sums)
        size = max(size, _NET**2 * old_size)  # in case the pressure is on its way to zero
        # Multipliers that only trade their loads settle slowly, but the body does not feel them.
        scatter = math.sqrt(min(scatter / size, moved / whole if whole else math.inf))
        widths = gaps / (_MEAN_GAP * surface.sizes[surface.own])
        excess = max(abs(net) / size / _NET, scatter / _SCATTER, largest(comm, widths))
        # Where the body is stiffer than the penalty, as in a closed groove, revisions gain little.
        slow = excess > max(1, _SLOW * self._excess)
        self._excess, self._forces = math.inf if slow else excess, forces
        return excess <= 1, slow & ((widths > 1) | (squares > 0.01 * largest(comm, squares)))
