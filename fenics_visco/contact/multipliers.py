"""The multipliers and the penalty of a contact, and how they are revised after a solve."""

import math
from dataclasses import dataclass, replace
from typing import Self

from mpi4py import MPI

import numpy as np

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.contact.pairs import dot
from fenics_visco.ranks import largest, total

#: The first penalty, as a multiple of the shear modulus over the cell size.
PENALTY = 100.0
#: A facet's penalty is raised by this factor at a time, and so many times at most.
_FACTOR, MOST_RAISES = 10.0, 6
#: In quasi-statics, no point gets deeper than this share of its cell size.
STATIC_DEPTH = 0.005
#: In dynamics, each value of the penalty yields by this share at most.
DYNAMIC_DEPTH = 0.001
#: The multipliers have settled if the mean gaps that are left, times the first penalty, are below
#: these shares of the tractions: in the mean over the whole contact, and in the root mean square.
_NET, _SCATTER = 1e-3, 1e-2
#: Nor may any facet's mean gap be above this share of its cell size.
_MEAN_GAP = 3e-4
#: The penalty is raised if a revision leaves more than this share of those gaps.
_SLOW = 0.5


@dataclass(frozen=True)
class Multipliers:
    """Arrays for this rank's facets, or of the shape (facet, point, ...).

    The pressure of a point is `pressure` less the penalty times its gap. Its friction, while it
    sticks, is `shear` + `offset` less a penalty times its slip in the step.

    Attributes:
        pressure: For each point. In quasi-statics it is the same all over a facet.
        shear: For each facet.
        offset: For each point, what its slip in earlier steps has left.
        base: For each facet, the first penalty.
        raises: For each facet, how often that has been raised.
    """

    pressure: Array
    shear: Array
    offset: Array
    base: Array
    raises: Array

    @property
    def penalty(self) -> Array:
        """That of each point, as one flat array."""
        return (self.base * _FACTOR**self.raises).repeat(self.pressure.shape[1])

    @property
    def anchor(self) -> Array:
        """The friction of each point if it does not move, as rows."""
        return (self.shear[:, None] + self.offset).reshape(-1, 3)

    def pressure_for(self, points: Indices, gaps: Array) -> Array:
        """That of some points, which is negative if they are open."""
        return self.pressure.ravel()[points] - self.penalty[points] * gaps

    def augmented(self, pressure: Array, shear: Array, weights: Array) -> Self:
        """Those that are each facet's mean tractions, weighted by the pressure.

        A multiplier for each point would ask more of the surface than it can do. With one for each
        facet, the mean gap and the mean slip go to zero, and the penalty keeps the rest small.
        """
        shares = weights * pressure
        shares /= np.where(shares.any(axis=1), shares.sum(axis=1), 1)[:, None]
        mean = np.broadcast_to(dot(shares, pressure)[:, None], pressure.shape)
        return replace(self, pressure=mean, shear=(shares[:, None] @ shear)[:, 0])

    def stiffened(self, facets: Mask, old_gaps: Array | None = None) -> Self:
        """Those with a higher penalty on some facets.

        With the gaps at the beginning of the step, the pressure for those gaps stays as it is. The
        penalty then stores less energy than before, never more.
        """
        new = replace(self, raises=self.raises + facets)
        if old_gaps is None:
            return new
        before, after = (own.penalty.reshape(self.pressure.shape) for own in (self, new))
        kink = np.minimum(old_gaps, self.pressure / before)
        return replace(new, pressure=self.pressure + (after - before) * kink)


class Settling:
    """Judges the revisions of the multipliers within one step. All of it is collective.

    Args:
        comm: The ranks.
        weights: The areas of the points.
        sizes: The cell size of each facet.
        old_pressure: The pressure of each point in the last step.
        noise: The round-off in a gap.
    """

    def __init__(
        self, comm: MPI.Comm, weights: Array, sizes: Array, old_pressure: Array, noise: float
    ) -> None:
        self._comm, self._weights, self._sizes, self._noise = comm, weights, sizes, noise
        self._old_pressure, self._last = old_pressure, math.inf

    def judge(self, change: Array, traction: Array, multipliers: Multipliers) -> tuple[bool, Mask]:
        """Whether the multipliers have settled, and which facets need a higher penalty for that.

        Args:
            change: How a revision would alter the traction of each point: (facet, point, 3).
            traction: The present traction.
            multipliers: The present multipliers.
        """
        weights, change = self._weights, change / _FACTOR ** multipliers.raises[:, None, None]
        squares, closed = dot(weights, dot(change, change)), dot(weights, traction.any(axis=-1))
        gaps = np.sqrt(squares / np.where(closed > 0, closed, np.inf)) / multipliers.base
        wide = gaps > _MEAN_GAP * self._sizes
        densities = dot(change, traction), dot(traction, traction), self._old_pressure**2
        sums = [*(np.vdot(weights, own) for own in densities), squares.sum(), wide.sum()]
        net, size, old_size, scatter, any_wide = total(self._comm, sums)
        size = max(size, _NET**2 * old_size)  # in case the pressure is on its way to zero
        small = abs(net) <= _NET * size and scatter <= _SCATTER**2 * size and not any_wide
        if small or not total(self._comm, (gaps > 100 * self._noise).any()):
            return True, wide & False
        # Where the body is stiffer than the penalty, as in a closed groove, revisions gain little.
        slow = scatter > _SLOW**2 * self._last
        self._last = math.inf if slow else scatter
        return False, slow & (wide | (squares > 0.01 * largest(self._comm, squares)))
