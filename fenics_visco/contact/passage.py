"""What the straight path of a step takes the points of a surface through."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from fenics_visco.arguments import Array, Mask
from fenics_visco.contact.distance import Distance
from fenics_visco.contact.pairs import CHORD
from fenics_visco.contact.rows import dot, lengths

#: A point's path through a step is followed in at most so many pieces.
_PIECES = 30
#: The deepest place of a path is sought among so many, and so often again around the best.
_SAMPLES, _ZOOMS = 9, 4
#: A step is too long if a path dips deeper than this share of a cell into the obstacle.
_DIP = 0.1
#: A point that touches may cut a corner of the obstacle, on a path of up to so many cells.
_SHORT = 2.0


class Paths(NamedTuple):
    """The paths of some points in an obstacle's own coordinates.

    Attributes:
        distance: The obstacle's distance.
        start: Where they begin.
        goal: Where they end.
        sizes: Their cell sizes.
    """

    distance: Distance
    start: Array
    goal: Array
    sizes: Array

    def end_behind(self) -> Mask:
        """Which points end behind the place where they have met the obstacle.

        That place is found by the sphere tracing of Hart (1996).
        """
        distance, start, goal, sizes = self
        travel = lengths(goal - start)
        strides, last_normals = np.maximum(0.02 * sizes, travel / _PIECES), distance(goal)[1]
        done, passed = np.zeros(len(start)), np.zeros(len(start), dtype=bool)
        moving = np.flatnonzero(travel > 0)
        while len(moving):
            X = start[moving] + (done[moving] / travel[moving])[:, None] * (goal - start)[moving]
            (gap, normal), rest, stride = distance(X), goal[moving] - X, strides[moving]
            met, height = gap < stride / 2, dot(rest, normal)
            # In something thin, the normal turns round before a point is far behind.
            turned = (dot(normal, last_normals[moving]) < -0.5) & (height < -gap)
            aside = lengths(rest - height[:, None] * normal)
            passed[moving] = met & (turned | (height < -2 * stride - CHORD * aside))
            done[moving] += np.maximum(gap, stride)
            moving = moving[~met & (done[moving] < travel[moving])]
        return passed

    def dip(self, centre: Array, turn: Array) -> Mask:
        """Which points get much deeper into the obstacle on their way than at either end of it.

        Args:
            centre: The point that the obstacle turns about.
            turn: The matrix that takes its own coordinates at the end to those at the start.
        """
        distance, start, goal, sizes = self
        ends = np.minimum(distance.gaps(start), distance.gaps(goal))
        travel = lengths((goal - centre) @ turn - (start - centre))
        is_free = ends > _DIP * sizes
        allowed = np.minimum(ends, 0) - _DIP * sizes
        far = lengths(goal - start) + travel > ends - allowed
        asked = np.flatnonzero(far & (is_free | (travel > _SHORT * sizes)))
        dips = np.zeros(len(start), dtype=bool)
        if not len(asked):
            return dips
        first, last = start[asked, None] - centre, (goal[asked, None] - centre) @ turn
        spin = Rotation.from_matrix(turn).as_rotvec() if (turn != np.eye(3)).any() else None
        best, span = np.full((len(asked), 1), 0.5), 0.5
        for _ in range(_ZOOMS):
            shares = np.clip(best + np.linspace(-span, span, _SAMPLES), 0, 1)
            arms = (first + shares[..., None] * (last - first)).reshape(-1, 3)
            if spin is not None:
                arms = Rotation.from_rotvec(shares.reshape(-1, 1) * spin).apply(arms)
            gaps = distance.gaps(centre + arms).reshape(shares.shape)
            best = np.take_along_axis(shares, gaps.argmin(axis=1, keepdims=True), axis=1)
            span *= 2 / (_SAMPLES - 1)
        dips[asked] = gaps.min(axis=1) < allowed[asked]
        return dips
