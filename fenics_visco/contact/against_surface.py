"""The pairs of two surfaces, or of one with itself."""

import math

import numpy as np
from scipy.spatial import KDTree

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.contact.overlaps import first_overlaps
from fenics_visco.contact.pairs import TOUCH, Opponent, Pairs, Positions
from fenics_visco.contact.projected import ProjectedPairs
from fenics_visco.contact.rows import lengths
from fenics_visco.contact.search import Projections, Search
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.state import between

#: Where a surface touches itself, the facet that began further along this direction is the slave.
#: No plane of symmetry is likely to contain it.
_DIRECTION = np.array([0.29, 0.83, 0.47])
#: Two materials are unlike if their shear moduli differ by this factor.
_UNLIKE = 10
#: A step's path is looked at in at most so many places, which may be so many facets apart.
_SAMPLES, _FARTHEST = 30, 15.0
#: A dynamic step fails if it ends with a point deeper than this share of its cell size.
_ASTRAY = 0.05
#: A point between the nodes may be deeper than this share only if a warning says so.
_BETWEEN = 0.03


class AgainstSurface(Opponent):
    """The points of both sides are paired and guarded, but only the slave's have mortar nodes.

    The slave is the side with the finer mesh or, between unlike materials, the smaller one, whose
    corners then dig in or curl. The order of the two does not matter.

    Args:
        surface: The facets of both sides.
        where: Which are on the one side.
        against: Which are on the other. A facet may be on both.
    """

    is_rigid = False

    def __init__(self, surface: ContactSurface, where: Mask, against: Mask) -> None:
        if surface.body.space.kinematics.twists:
            raise ValueError(
                "with twist=True a Contact must be against an obstacle, as two twisted surfaces no "
                "longer lie in one section; leave the twist out, or model the solid"
            )
        super().__init__(surface)
        self.sides = where, against
        self._all = np.arange(len(surface.X))
        self._precedence = _precedence(surface, where, against)
        self._search = Search(surface, where, against, self._precedence)

    def gaps(self, positions: Positions, asked: Mask, overlaps: Array | None) -> Array:
        """By a search that reaches no further than the rest of the step can close."""
        found = self._projections(positions, self._all[asked], TOUCH * self.surface.sizes, overlaps)
        gaps = np.full(self.surface.weights.size, np.inf)
        gaps[found.points] = 0
        return gaps

    def pairs(self, positions: Positions, facets: Indices, overlaps: Array | None) -> Pairs:
        """They are found at the stage, and the gap is carried along the normal to the end."""
        surface = self.surface
        found = self._projections(positions, facets, surface.diameters, overlaps)
        own_facets = found.points // len(surface.rule)
        is_slave = self._precedence[own_facets] > self._precedence[found.facets]
        return ProjectedPairs(surface, self._search, positions, found).pairs(is_slave)

    def passed_through(self, positions: Positions, overlaps: Array | None) -> Mask:
        """The points that are deep inside somewhere on a path that is longer than a facet.

        In dynamics the end of the step is looked at too, as the pairs are those of the stage.
        """
        surface, (old, _, end, reach), travel = self.surface, positions, _travel(positions)
        usual = np.median(surface.diameters)
        count = min(math.floor(travel / usual) + int(travel > surface.diameters.min()), _SAMPLES)
        passed = np.zeros(surface.weights.shape, dtype=bool)
        if travel > (count + 1) * _FARTHEST * usual:
            return ~passed.ravel()  # there is no telling
        allowed = surface.diameters / 4 + (0 if overlaps is None else overlaps)
        for share in np.arange(1, count + 1) / (count + 1):
            passed |= self._depths(old, between(old, end, share), overlaps) > allowed[:, None]
        if reach > 1 and travel > _ASTRAY * surface.sizes.min():
            passed |= self._depths(old, end, overlaps) > _ASTRAY * surface.sizes[:, None]
        return passed.ravel()

    def doubt(self, rows: Array) -> str | None:
        """Whether the surfaces cut each other between the nodes."""
        deep = self._depths(rows, rows, None) > _BETWEEN * self.surface.sizes[:, None]
        if place := self.surface.first_place(deep):
            return (
                f"has cells near {place} that are too large for the curvature of its surfaces, so "
                "those sink into each other between the nodes. Refine the mesh there, or round "
                "the edges"
            )
        return None

    def overlaps(self, rows: Array) -> Array:
        """Only another piece counts."""
        x = self.surface.without_pose(rows)
        return first_overlaps(self.surface, self._search, self.sides, x)

    def clearance(self, rows: Array) -> float:
        """The least distance between nodes of different pieces."""
        x, pieces = self.surface.without_pose(rows), self.surface.pieces
        where, against = self.sides
        least = math.inf
        for piece in np.unique(pieces[where]):
            ours, theirs = x[where & (pieces == piece)], x[against & (pieces != piece)]
            if len(theirs):
                distances = KDTree(theirs.reshape(-1, 3)).query(ours.reshape(-1, 3))[0]
                least = min(least, distances.min())
        return least

    def _depths(self, old: Array, rows: Array, overlaps: Array | None) -> Array:
        """How deep the points are at some positions: (facet, point)."""
        surface, positions = self.surface, Positions(old, rows, rows, 1)
        found = self._projections(positions, self._all, 0 * surface.sizes, overlaps)
        found = self._search.on_facets(found)
        depths = np.zeros(surface.weights.size)
        np.maximum.at(depths, found.points, -found.gaps)
        return depths.reshape(surface.weights.shape)

    def _projections(
        self, positions: Positions, facets: Indices, reaches: Array, overlaps: Array | None
    ) -> Projections:
        """Those of some facets' points whose gaps can be within some reach at the step's end."""
        old, now = map(self.surface.without_pose, positions[:2])
        if not np.isfinite(now).all():  # the material's forces will show that
            facets, now = facets[:0], old
        elif positions.reach > 1:
            reaches = reaches + (1 - 1 / positions.reach) * _travel(positions)
        margins = None if overlaps is None else 1.5 * overlaps
        return self._search.projections(facets, old, now, reaches, margins)


def _precedence(surface: ContactSurface, where: Mask, against: Mask) -> Array:
    """A number for each facet, which is the higher for the slave of any two."""
    heights = surface.X.mean(axis=1) @ _DIRECTION
    if (where & against).any():
        return heights
    moduli = surface.body.stiffness.sudden_moduli()[surface.regions]

    def extent(side: Mask) -> float:
        """The diagonal of the box around a side."""
        diagonal = math.hypot(*np.ptp(surface.X[side], axis=(0, 1)))
        return round(diagonal / np.median(surface.diameters), 6)

    def fineness(side: Mask) -> tuple[float, float]:
        """How fine a side's mesh is, and for two that are alike, how far along it lies."""
        size = np.median(surface.diameters[side]) / np.median(surface.diameters)
        return -round(size, 6), heights[side].mean()

    if moduli.max() > _UNLIKE * moduli.min() and extent(where) != extent(against):
        return 1.0 * min(where, against, key=extent)
    return 1.0 * max(where, against, key=fineness)


def _travel(positions: Positions) -> float:
    """A bound on how far two nodes have moved relative to each other."""
    moves = (positions.end - positions.old)[:-4]
    return float(np.nan_to_num(lengths(np.ptp(moves, axis=0)), posinf=0))
