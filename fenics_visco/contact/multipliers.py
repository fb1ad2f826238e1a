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
PENALTY = float(__import__('os').environ.get('K',100))
#: A facet's penalty is raised by this factor at a time, and so many times at most.
_FACTOR, MOST_RAISES = 10.0, 6
#: In quasi-statics, no point gets deeper than this share of its cell size.
STATIC_DEPTH = 0.005
#: In dynamics, each value of the penalty yields by this share at most.
DYNAMIC_DEPTH = 0.001


@dataclass(frozen=True)
class Multipliers:
    """Arrays for this rank's facets, or of the shape (facet, point, ...).

    The pressure of a point is `pressure` less the penalty times its gap. Its friction, while it
    sticks, is `shear` + `offset` less a penalty times its slip in the step.

    Attributes:
        pressure: For each point.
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

    def augmented(self, pressure: Array, shear: Array, weights: Array, detail: float = 0) -> Self:
        """Those that are each facet's mean tractions, weighted by the pressure.

        A multiplier for each point would ask more of the surface than it can do. With one for each
        facet, the mean gap and the mean slip go to zero, and the penalty keeps the rest small. To
        keep a share of the pressure's `detail` acts as a higher penalty against that rest.
        """
        shares = weights * pressure
        shares /= np.where(shares.any(axis=1), shares.sum(axis=1), 1)[:, None]
        pressure = detail * pressure + (1 - detail) * dot(shares, pressure)[:, None]
        return replace(self, pressure=pressure, shear=(shares[:, None] @ shear)[:, 0])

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
