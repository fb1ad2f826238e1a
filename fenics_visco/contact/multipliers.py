"""The multipliers and the penalty of a contact, and how they are revised after a solve."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.contact.surface import ContactSurface

#: The first penalty, as a multiple of the shear modulus over the cell size.
PENALTY = 100.0
#: A point's penalty is raised by this factor at a time, and so many times at most.
_FACTOR, MOST_RAISES = 10.0, 6
#: In quasi-statics, no point gets deeper than this share of its cell size.
STATIC_DEPTH = 0.01
#: In dynamics, each value of the penalty yields by this share at most.
DYNAMIC_DEPTH = 0.001


@dataclass(frozen=True)
class Multipliers:
    """Arrays of the shape (facet, point, ...), for this rank's facets.

    The pressure of a point is `pressure` less the penalty times its gap. Its friction, while it
    sticks, is `shear` + `offset` less a penalty times its slip in the step.

    Attributes:
        pressure: The multiplier of the gap.
        shear: That of the slip.
        offset: What the slip in earlier steps has left.
        base: The first penalty, which is the same all over a facet.
        raises: How often that has been raised.
    """

    pressure: Array
    shear: Array
    offset: Array
    base: Array
    raises: Array

    @property
    def raised(self) -> Array:
        """The penalty over the first one."""
        return _FACTOR**self.raises

    @property
    def penalty(self) -> Array:
        """The penalty of each point, as one flat array."""
        return (self.base * self.raised).ravel()

    @property
    def anchor(self) -> Array:
        """The friction of each point if it does not move, as rows."""
        return (self.shear + self.offset).reshape(-1, 3)

    def round_off(self, positions: Array) -> Array:
        """The pressure that the last digit of some positions makes at each point."""
        return np.spacing(np.abs(positions).max()) * self.penalty

    def pressure_for(self, points: Indices, gaps: Array) -> Array:
        """The pressure at some points, which is negative if they are open."""
        return self.pressure.ravel()[points] - self.penalty[points] * gaps

    def augmented(
        self, surface: ContactSurface, pressure: Array, shear: Array, detail: float
    ) -> Self:
        """New multipliers, which are the mean tractions of each facet.

        A multiplier for each point would ask more of the surface than it can do, as it has fewer
        freedoms than points. This way each facet's mean gap and mean slip go to zero, and the
        penalty keeps the rest small. An evenly loaded facet also keeps a share `detail` of the
        variation, which acts as a higher penalty.
        """
        both, highest = np.dstack([pressure, shear]), pressure.max(axis=1)
        mean = surface.means(both)
        evenness = pressure.min(axis=1) / np.where(highest > 0, highest, 1)
        both = mean + detail * np.clip(4 * evenness - 1, 0, 1)[:, None, None] * (both - mean)
        return replace(self, pressure=both[..., 0], shear=both[..., 1:])

    def advanced(self, trend: Array) -> Self:
        """The multipliers after a change of the pressure and of the friction: (facet, 1, 4)."""
        pressure = np.maximum(self.pressure + trend[..., 0], np.minimum(self.pressure, 0))
        return replace(self, pressure=pressure, shear=self.shear + trend[..., 1:])

    def stiffened(self, points: Mask, old_gaps: Array | None = None) -> Self:
        """The multipliers with a higher penalty at some points.

        With the gaps at the beginning of the step, the pressure for those gaps stays as it is. The
        penalty then stores less energy than before, never more.
        """
        new = replace(self, raises=self.raises + points)
        if old_gaps is None:
            return new
        before, after = (own.penalty.reshape(self.pressure.shape) for own in (self, new))
        kink = np.minimum(old_gaps, self.pressure / before)
        return replace(new, pressure=self.pressure + (after - before) * kink)
