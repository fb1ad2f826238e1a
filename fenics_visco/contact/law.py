"""The conditions of Signorini and Coulomb at the nodes, and the semismooth Newton step for them.

A node's multiplier is a pressure p and a friction τ. With its gap g and its slip s it has to meet

    p = max(0, p - c g),    τ = the nearest point to τ - c s with |τ| ≤ f (p - c g),

which holds for any c > 0 if, and only if, those conditions do. This is the form of
Alart and Curnier (1991). Newton's method for it is the primal-dual active set strategy of
Hüeber et al. (2008), which Wohlmuth (2011) reviews.
"""

from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.contact.pairs import GAP, NORMAL, SLIP, WEIGHT
from fenics_visco.contact.rows import cross, dot, lengths
from fenics_visco.spaces.facet_points import unit_vectors

OPEN, STICKING, SLIDING = 0, 1, 2
#: A node's first so many `Rows` are constraints.
CONSTRAINTS = 3
#: The share of the secant stiffness that a unit of damping gives a node which slides.
_OF_SECANT = 5


class Constants(NamedTuple):
    """What the law of each of some nodes depends on in one step.

    Attributes:
        scale: The constant c, which steers the iterations and leaves their result as it is.
        stiffness: The pressure for a unit of penetration. It is so high that the results hardly
            depend on it, and makes the multipliers unique where constraints repeat each other.
        offset: What is added to the gap.
        flight: The motion before the node touches, which is no slip.
        old_friction: The friction when the step began.
    """

    scale: Array
    stiffness: Array
    offset: Array
    flight: Array
    old_friction: Array

    def only(self, nodes: Indices | Mask) -> "Constants":
        """The constants of some of the nodes."""
        return Constants._make(part[nodes] for part in self)


class Rows(NamedTuple):
    """The law of some closed nodes, linearised as four scalar equations each.

    After a Newton step that changes a node's sums by δ, an equation has the force
    l = -stiffness × (misfit + measure · δ). The first three are the constraints on the gap, and on
    the slip along and across the friction. The last is the tilt that keeps the friction in the
    tangent plane.

    Attributes:
        multipliers: The multiplier for a unit of each force: (node, equation, 4).
        measures: (node, equation, sum).
        stiffness: (node, equation).
    """

    multipliers: Array
    measures: Array
    stiffness: Array


class Law:
    """The law at some nodes, for values of their multipliers and of their sums over the pairs.

    Attributes:
        normal: The mean normal of the other side.
        gap: The weighted gap.
        slip: The weighted slip, in the tangent plane.
        multipliers: The pressure, and the friction in the tangent plane: (node, 4).
        projected: The right-hand sides of the two equations, in the same form.
    """

    def __init__(
        self, multipliers: Array, sums: Array, constants: Constants, friction: float
    ) -> None:
        self._sums, self._constants, self._friction = sums, constants, friction
        scale, stiffness = constants.scale, constants.stiffness
        self.normal = unit_vectors(sums[:, NORMAL])
        self._pressure, self._shear = multipliers[:, 0], self._tangential(multipliers[:, 1:])
        self.multipliers = np.column_stack([self._pressure, self._shear])
        self.gap = sums[:, GAP] + sums[:, WEIGHT] * constants.offset
        self._motion = sums[:, SLIP] - sums[:, WEIGHT, None] * constants.flight
        self.slip = self._tangential(self._motion)

        # The slip from where the friction would be zero.
        self._stretch = self.slip - self._tangential(constants.old_friction) / stiffness[:, None]
        self._trial_pressure = self._pressure - scale * (self.gap + self._pressure / stiffness)
        self._trial_pressure[sums[:, WEIGHT] == 0] = 0
        yielded = self._stretch + self._shear / stiffness[:, None]
        self._trial_shear = self._shear - scale[:, None] * yielded
        pressure = np.maximum(self._trial_pressure, 0)
        self._bound, self._length = friction * pressure, lengths(self._trial_shear)
        self._share = np.minimum(self._bound / np.maximum(self._length, 1e-300), 1)
        self.projected = np.column_stack([pressure, self._share[:, None] * self._trial_shear])

    def status(self, touching: Mask, held: Mask | bool = False) -> Indices:
        """The active set for the next Newton step: `OPEN`, `STICKING` or `SLIDING` for each node.

        A node whose friction would turn round sticks first, or it could swing to and fro for ever.

        Args:
            touching: Which nodes are closed unless they pull.
            held: Which stick if they are closed, whatever their slip.
        """
        closed = (self._trial_pressure > 0) | (touching & (self._pressure == 0))
        sticks = (self._length <= self._bound) | held | (dot(self._trial_shear, self._shear) < 0)
        return np.where(closed, np.where(sticks & (self._friction > 0), STICKING, SLIDING), OPEN)

    def admissible(self) -> Array:
        """The multipliers within Coulomb's cone. Far from the solution they may be anything."""
        pressure = np.maximum(self._pressure, 0)
        shares = self._friction * pressure / np.maximum(lengths(self._shear), 1e-300)
        return np.column_stack([pressure, np.minimum(shares, 1)[:, None] * self._shear])

    def rows(self, status: Indices, damping: float = 0.0) -> Rows:
        """The linearised law of the nodes that an active set closes.

        With some `damping`, a node that slides resists a change of its slip, at most with the
        secant stiffness of its friction. That keeps a loose body from overshooting.
        """
        closed = status != OPEN
        constants, normal = self._constants.only(closed), self.normal[closed]
        multipliers, measures = np.zeros((len(normal), 4, 4)), np.zeros((len(normal), 4, SLIP.stop))
        stiffness = np.zeros((len(normal), 4))
        multipliers[:, 0, 0] = measures[:, 0, GAP] = 1
        measures[:, 0, WEIGHT] = constants.offset
        stiffness[:, 0] = constants.stiffness
        # The normal is a sum of normals over its length, and turns by its change over that length.
        length = lengths(self._sums[closed, NORMAL])[:, None, None]
        if self._friction:
            slides = status[closed] == SLIDING
            along = np.where(
                slides[:, None], unit_vectors(self._trial_shear[closed]), _tangent(normal)
            )
            tangents = np.stack([along, cross(normal, along)], axis=1)
            multipliers[:, 0, 1:] = self._friction * slides[:, None] * along
            multipliers[:, 1:3, 1:] = measures[:, 1:3, SLIP] = tangents
            measures[:, 1:3, WEIGHT] = -dot(tangents, constants.flight[:, None])
            approach = dot(normal, self._motion[closed])[:, None, None]
            measures[:, 1:3, NORMAL] = -approach * tangents / length
            # Across its direction, the friction of a node that slides follows the slip as a spring.
            share = self._share[closed]
            spring = share / ((1 - share) / constants.scale + share / constants.stiffness)
            secant = self._bound[closed] / np.maximum(lengths(self._stretch[closed]), 1e-300)
            drag = np.minimum(min(_OF_SECANT * damping, 1) * secant, damping * constants.scale)
            stiffness[:, 1] = np.where(slides, drag, constants.stiffness)
            stiffness[:, 2] = np.where(slides, spring, constants.stiffness)
            multipliers[:, CONSTRAINTS, 1:] = normal
            measures[:, CONSTRAINTS, NORMAL] = self.admissible()[closed, 1:] / length[:, 0]
            stiffness[:, CONSTRAINTS] = 1
        return Rows(multipliers, measures, stiffness)

    def misfits(self, rows: Rows, status: Indices) -> Array:
        """The values that the measures of the closed nodes' rows now have: (node, equation)."""
        closed = status != OPEN
        misfits = np.zeros(rows.stiffness.shape)
        misfits[:, 0] = self.gap[closed]
        misfits[:, 1:3] = dot(rows.multipliers[:, 1:3, 1:], self._stretch[closed, None])
        misfits[status[closed] == SLIDING, 1] = 0
        return misfits

    def _tangential(self, vectors: Array) -> Array:
        """The parts of some vectors in the tangent planes."""
        return vectors - dot(vectors, self.normal)[:, None] * self.normal


def _tangent(normal: Array) -> Array:
    """A unit vector across each normal. For a normal in the plane z = 0, it is in that plane."""
    axis = np.where(np.abs(normal[:, 2:]) < 0.9, np.eye(3)[2], np.eye(3)[0])
    return unit_vectors(cross(axis, normal))
