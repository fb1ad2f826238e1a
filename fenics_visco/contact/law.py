"""The traction of a pair: an augmented penalty, with Coulomb's cone.

Newton's method overshoots whenever a point closes, and a penalty magnifies that. So the law looks
at the last iterate, as primal-dual methods do. Close to a solution that changes nothing.
"""

from typing import NamedTuple, Self

import numpy as np

from fenics_visco.arguments import Array, Mask
from fenics_visco.contact.pairs import Dependence, Pairs
from fenics_visco.contact.rows import across, dot, lengths, outer
from fenics_visco.spaces.facet_points import unit_vectors

OPEN, STICKING, SLIDING = 0, 1, 2
#: The penalty against slip, as a share of that against penetration.
SHEAR_SHARE = 0.25


class Forecast(NamedTuple):
    """What the last iterate's linearisation expects of each pair.

    Attributes:
        pressure: The pressure, which is zero if the pair was open.
        direction: The direction of the friction if it was sliding, or else zero.
        sticks: Whether it is to stick, whatever its slip.
        binds: Whether that decides which pairs open or slide. If not, it only tempers the tangent.
    """

    pressure: Array
    direction: Array
    sticks: Mask
    binds: bool = True

    @classmethod
    def unchanged(cls, pressure: Array, shear: Array, friction: float) -> Self:
        """The forecast that all points go on as in a solution with these tractions.

        A first guess says little about sticking. Where an obstacle changes its direction, every
        point would seem to slide.
        """
        pressure, shear = pressure.ravel(), shear.reshape(-1, 3)
        sticks = lengths(shear) < (1 - 1e-6) * friction * pressure
        return cls(pressure, unit_vectors(shear) * ~sticks[:, None], sticks)


class Tractions:
    """The forces on some points, for a unit of reference area.

    Args:
        pairs: The pairs.
        pressure: The multiplier less the penalty times the gap.
        anchor: The friction that each would have if it did not move.
        penalty: The penalty.
        friction: Coulomb's coefficient.
        forecast: What the last iterate expects, or None for the law itself.
        touching: Pairs that are to have a stiffness, though they have no force.

    Attributes:
        status: `OPEN`, `STICKING` or `SLIDING`.
        pressure: The normal part.
        shear: The tangential part.
        parts: Both as vectors.
        whole: Their sum.
        direction: That of the friction where a pair slides.
        slid: The slip that the friction has not taken up elastically.
    """

    def __init__(
        self,
        pairs: Pairs,
        pressure: Array,
        anchor: Array,
        penalty: Array,
        friction: float,
        forecast: Forecast | None = None,
        touching: Mask | bool = False,
    ) -> None:
        self._normal, self._penalty, self._friction = pairs.normal, penalty, friction
        forecast = forecast or Forecast(pressure, 0 * anchor, np.zeros(len(anchor), bool), False)
        deciding = forecast.pressure if forecast.binds else pressure
        # A gap that is not finite has to show in the forces.
        loaded = ~(pressure <= 0) | (deciding > 0)
        self.pressure = np.where(loaded, pressure, 0)
        stiffness = SHEAR_SHARE * penalty[:, None]
        trial = anchor - stiffness * pairs.slip
        self._height = dot(trial, pairs.normal)
        trial -= self._height[:, None] * pairs.normal
        self._length = lengths(trial)
        sticks = self._length <= friction * np.where(deciding > 0, deciding, self.pressure)
        if forecast.binds:  # to turn round, a point has to stop first
            sticks |= forecast.sticks | (dot(trial, forecast.direction) < 0)
        sticks = (sticks | ~loaded) & (friction > 0)
        self.status = np.where(loaded | touching, np.where(sticks, STICKING, SLIDING), OPEN)
        slides = (self.status == SLIDING) & (self._length > 0) & (friction > 0)
        self.direction = trial / np.where(slides, self._length, np.inf)[:, None]
        self.shear = np.where(
            (sticks & loaded)[:, None], trial, friction * self.pressure[:, None] * self.direction
        )
        self.parts = np.array([self.pressure[:, None] * pairs.normal, self.shear])
        self.whole = self.parts[0] + self.shear
        self.slid = (self.shear - trial) / stiffness * slides[:, None]
        self._expected = np.maximum(np.minimum(forecast.pressure, self.pressure), 0)

    def likely(self, chosen: Mask | slice) -> Array:
        """The tractions of some pairs without an overshoot, for the terms of their geometry."""
        pressure, shear = self._expected[chosen], self.shear[chosen]
        length = lengths(shear)
        share = np.minimum(self._friction * pressure, length) / np.where(length > 0, length, 1)
        return pressure[:, None] * self._normal[chosen] + share[:, None] * shear

    def slopes(self, chosen: Mask, by: Dependence) -> Array:
        """The derivatives of the tractions of some closed pairs: (pair, 3, 3)."""
        normal, direction, likely = (
            self._normal[chosen],
            self.direction[chosen],
            self.likely(chosen),
        )
        penalty, pressure = self._penalty[chosen, None, None], dot(likely, normal)[:, None, None]
        slopes = pressure * by.normal - penalty * outer(normal + self._friction * direction, by.gap)
        if not self._friction:
            return slopes
        length, sticks = self._length[chosen], self.status[chosen] == STICKING
        share = (
            self._friction * np.abs(self.pressure[chosen]) / np.where(length > 0, length, np.inf)
        )
        share = np.where(sticks, 1, np.minimum(share, 1))[:, None, None]
        of_trial = -SHEAR_SHARE * penalty * by.slip - self._height[chosen, None, None] * by.normal
        slopes += share * (across(normal) - outer(direction, direction)) @ of_trial
        return slopes - outer(normal, likely) @ by.normal
