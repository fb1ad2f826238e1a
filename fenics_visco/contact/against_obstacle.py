"""The pairs of a surface with a rigid obstacle."""

from collections.abc import Mapping

import numpy as np

from fenics_visco.algebra.probe import Formula
from fenics_visco.arguments import Array, Mask
from fenics_visco.conditions.obstacle import Obstacle
from fenics_visco.contact.distance import Distance
from fenics_visco.contact.pairs import Dependence, Opponent, Pairs, Positions, lies_behind
from fenics_visco.contact.rows import across, by_blocks, dot, lengths
from fenics_visco.contact.rules import contact_rule
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.errors import InputWarning, warn
from fenics_visco.ranks import total
from fenics_visco.spaces.cells import bodies
from fenics_visco.spaces.facet_points import unit_vectors
from fenics_visco.spaces.kinematics import CANNOT_MOVE
from fenics_visco.spaces.space import Space
from fenics_visco.state import State, Trial, Variable, between

#: A point's path through a step is followed in at most so many pieces.
_PIECES = 30
#: A warning follows if the obstacle is deeper than this share of a cell between the points.
_BETWEEN = 0.02


class AgainstObstacle(Opponent):
    """The obstacle's point X is at X + [1, X - centre] @ pose, like those of a rigid body.

    Attributes:
        obstacle: The obstacle.
    """

    def __init__(
        self, surface: ContactSurface, obstacle: Obstacle, shift: Formula, name: str, label: str
    ) -> None:
        body, self.obstacle, self._shift, self._name = surface.body, obstacle, shift, label
        riders = [tie.motion for tie in body.ties if obstacle in tie.motion.part.obstacles]
        super().__init__(surface, *riders)
        self._distance = Distance(obstacle, body.space)
        self._centre = self.rider.part.centre if self.rider else np.zeros(3)
        X = surface.X.reshape(-1, 3)
        moments = np.column_stack([np.ones(len(X)), (X - X.mean(axis=0)) / body.points.size])
        self._distances = np.nan_to_num(self._distance(X)[0]) @ moments / len(X)
        self.place = body.variables.declare_place(name, self._distances)
        self._pose = body.variables.unused_name(f"pose of {name}")
        self.variables[self._pose] = Variable(self._pose, (4, 3), of_term=True)
        body.variables.declare(self.variables[self._pose])
        rule, _ = contact_rule(surface.shape, 2 * surface.element.degree + 2, dense=False)
        self._between = surface.tabulate(rule)[0]

    def gaps(self, x: Array, pose: Array) -> tuple[Array, Array]:
        """The gap and the normal for rows of points, with the obstacle in a pose."""
        gap, normal = self._distance(self._own_coordinates(x, pose))
        return gap, unit_vectors(normal @ (np.eye(3) + pose[1:]))

    def pairs(self, positions: Positions, within: Array, overlap: Array | None) -> Pairs:
        """The gap is that at the end of the step, and the normal that at the stage."""
        surface, (old, now, end, reach) = self.surface, positions
        end_X = self._own_coordinates(self._points(end), end[-4:])
        gap, end_normal = self._distance(end_X)
        points = np.flatnonzero(~(gap >= within))
        gap, end_X, X, own_normal = gap[points], end_X[points], end_X[points], end_normal[points]
        if reach != 1:
            X = self._own_coordinates(self._points(now)[points], now[-4:])
            own_normal = self._distance(X)[1]
        turn = np.eye(3) + now[-3:]
        normal = unit_vectors(own_normal @ turn)

        facets, local = np.divmod(points, len(surface.rule))
        pose_rows = np.tile(len(now) - 4 + np.arange(4), (len(points), 1))
        rows = np.hstack([surface.nodes_of(surface.own.start + facets), pose_rows])

        def shares_for(X: Array) -> Array:
            return np.column_stack([surface.table[local], -np.ones(len(X)), self._centre - X])

        shares, share_slopes = shares_for(X), np.zeros((*rows.shape, 3))
        share_slopes[:, -3:] = -np.eye(3)

        def dependences(chosen: Mask) -> list[Dependence]:
            used = slice(None if self.rider else -4)
            count, own = len(now), rows[chosen, used]
            vector, tensor = np.zeros((len(own), 3)), np.zeros((len(own), 3, 3))
            inverse, (slope, bend) = _inverse(turn.T), self._distance.slopes(X[chosen])
            if self.rider:
                tilt = across(normal[chosen]) / lengths(own_normal[chosen] @ turn)[:, None, None]
                bend = np.nan_to_num(tilt) @ turn.T @ bend @ inverse
            slope = slope if reach == 1 else self._distance.slopes(end_X[chosen])[0]
            slope = slope @ _inverse(np.eye(3) + end[-3:].T)
            at_stage = Dependence(
                None,
                slope if reach == 1 else vector,
                bend,
                tensor + reach * np.eye(3) - (end - old)[-3:].T @ inverse,
                tensor + inverse,
            )
            found = [at_stage]
            if reach != 1:
                matrix = by_blocks(own, shares_for(end_X)[chosen, used], count)
                found.append(Dependence(matrix, reach * slope, tensor, tensor, tensor))
            if self.rider:
                matrix = by_blocks(own[:, -3:], own_normal[chosen], count)
                found.append(Dependence(matrix, vector, tilt, tensor, tensor))
            return found

        slip = (shares[:, None] @ (end - old)[rows])[:, 0]
        return Pairs(points, gap, normal, slip, rows, shares, share_slopes, dependences)

    def stiffnesses(self, old: Array, compliances: Array) -> Array:
        """The stiffnesses of the body's own cells."""
        return 1 / compliances[self.surface.own]

    def passed_through(self, positions: Positions, overlap: Array | None) -> Mask:
        """The points that end behind where they met the obstacle, or press on it from inside."""
        surface, (old, _, end, _) = self.surface, positions
        start, goal = (self._own_coordinates(self._points(x), x[-4:]) for x in (old, end))
        sizes, travel = surface.point_sizes, lengths(goal - start)
        strides, last_normals = np.maximum(0.02 * sizes, travel / _PIECES), self._distance(goal)[1]
        done, passed = np.zeros(len(start)), np.zeros(len(start), dtype=bool)
        moving = np.flatnonzero(travel > 0)
        while len(moving):
            X = start[moving] + (done[moving] / travel[moving])[:, None] * (goal - start)[moving]
            (gap, normal), rest, stride = self._distance(X), goal[moving] - X, strides[moving]
            met = gap < stride / 2
            # In something thin, the normal turns round before a point is far behind.
            turned = (dot(normal, last_normals[moving]) < -0.5) & (dot(rest, normal) < -gap)
            passed[moving] = met & (turned | lies_behind(rest, normal, 2 * stride))
            done[moving] += np.maximum(gap, stride)
            moving = moving[~met & (done[moving] < travel[moving])]

        x, own_normals = self._points(end), surface.normals(surface.without_pose(end))
        gap, normal = self.gaps(x, end[-4:])
        flat = (gap <= 0) & ~normal.any(axis=1)
        flat[flat] = self.gaps((x + 0.01 * sizes[:, None] * own_normals)[flat], end[-4:])[0] == 0
        if place := surface.first_place(flat):
            raise ValueError(
                f"the distance in {self._name} is zero all around the point from {place}; it must "
                "be negative inside the obstacle"
            )
        return passed | ((gap < 0) & (dot(own_normals, normal) > 0.9))

    def turn(self, trial: Trial) -> float:
        """The angle by which the obstacle's rigid body turns in the step, or zero."""
        if not self.rider:
            return 0.0
        return float(np.linalg.norm(self.rider.placement(trial.stage, trial.blocks).step[3:]))

    def clearance(self, rows: Array) -> float:
        """The least gap."""
        return float(self.gaps(self._points(rows), rows[-4:])[0].min(initial=np.inf))

    def overlaps(self, rows: Array) -> Array:
        """By the distance, which must be finite, and must not have the obstacle inside out."""
        surface, (gaps, _) = self.surface, self.gaps(self._points(rows), rows[-4:])
        if place := surface.first_place(~np.isfinite(gaps)):
            raise ValueError(f"the distance in {self._name} is not finite at {place}")
        body, points = surface.body, surface.body.points
        inner = self.gaps(points.coordinates.T, rows[-4:])[0]
        if not total(body.comm, (inner > 0).any()):
            raise ValueError(
                f"in {self._name}, the whole body lies inside the obstacle. The normal of a Plane "
                "must point at the body, and the distance of a Shape must be positive there"
            )
        # A body that has been moved is no longer where its quadrature points are.
        unmoved = np.array_equal(rows[:-4].ravel(), surface.X.ravel())
        ours = np.isin(bodies(body.space.mesh)[1][points.cells], surface.pieces)
        buried = points.first_place((inner < 0) & ours.repeat(len(points.reference)))
        if buried and unmoved and not total(body.comm, (gaps <= 1e-6 * body.length).any()):
            warn(
                InputWarning,
                f"in {self._name}, the obstacle starts inside the body at {buried} without "
                "touching that part of the surface, which it therefore cannot push out.",
                body.comm,
            )
        return np.maximum(-gaps, 0)

    def doubt(self, rows: Array) -> str | None:
        """Whether the obstacle is too small or too sharp for the points."""
        surface, shape = self.surface, self.surface.weights.shape
        sizes, x = surface.sizes[surface.own, None], self._points(rows, self._between)
        gaps = self.gaps(x, rows[-4:])[0].reshape(len(sizes), len(self._between))
        x = x.reshape(*gaps.shape, 3)
        spacing = lengths(np.ptp(x, axis=1))[:, None] / 4
        missed = (spacing > self.obstacle._radius) & (gaps < spacing)
        coarse = ((gaps < -_BETWEEN * sizes) | missed).any(axis=1, keepdims=True)
        if place := surface.first_place(np.broadcast_to(coarse, shape)):
            return (
                f"has cells near {place} that are too large for the curvature of the obstacle or "
                "of their own deformation, so it sinks in between the points that hold it off. "
                "Refine the mesh there, or round the edges"
            )
        return None

    def old_pose(self, old: State, *, new: bool) -> Array:
        """Where the last step has left it. A user may have changed a constant since."""
        if self.rider:
            return old[self.rider.keys.displacement]
        return self._prescribed(old.time) if new else old[self._pose]

    def end_pose(self, trial: Trial, old_pose: Array) -> Array:
        """The pose of the obstacle's rigid body, or the prescribed one."""
        stage = trial.stage
        if self.rider:
            return old_pose + self.rider.placement(stage, trial.blocks).change
        time = stage.end.time if stage.has_inertia else stage.time
        return between(old_pose, self._prescribed(time), stage.progress)

    def kept(self, pose: Array) -> dict[str, Array]:
        """The pose."""
        return {self._pose: pose}

    def inputs(self, time: float) -> Mapping[str, Array]:
        """The motion and the place."""
        return {"motion": self._prescribed(time), "place": self._distances}

    def _prescribed(self, time: float) -> Array:
        body, pose = self.surface.body, np.zeros((4, 3))
        with body.setup.time.at(time):
            pose[0] = self._shift()
        check_shift(body.space, self.obstacle, pose[0])
        return pose

    def _points(self, rows: Array, table: Array | None = None) -> Array:
        return self.surface.at_points(self.surface.without_pose(rows), table)

    def _own_coordinates(self, x: Array, pose: Array) -> Array:
        if not pose[1:].any():
            return x - pose[0]
        return self._centre + (x - self._centre - pose[0]) @ _inverse(np.eye(3) + pose[1:])


def check_shift(space: Space, obstacle: Obstacle, shift: Array) -> None:
    """Raise if the kinematics do not let an obstacle move in this direction."""
    name, twists = f"displacement of {obstacle._name}", space.kinematics.twists
    if space.dimension == 2 and abs(shift[2]) > 0:
        turning = "; to turn it about the axis, put it on a RigidBody"
        raise ValueError(f"{name} has a z component{turning if twists else f', but {CANNOT_MOVE}'}")
    if twists and abs(shift[0]) > 0:
        raise ValueError(f"with twist=True, {name} must be along the axis")


def _inverse(matrix: Array) -> Array:
    """The inverse of a 3×3 matrix, which is NaN if there is none."""
    cofactors = np.cross(matrix[[1, 2, 0]], matrix[[2, 0, 1]])
    return cofactors.T / (cofactors[0] @ matrix[0])
