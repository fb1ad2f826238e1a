"""The pairs of a surface with a rigid obstacle."""

from collections.abc import Mapping

import numpy as np

from fenics_visco.algebra.probe import Formula
from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.conditions.obstacle import Obstacle
from fenics_visco.contact.distance import Distance
from fenics_visco.contact.pairs import (
    GAP,
    NORMAL,
    PLACE,
    SLIP,
    Opponent,
    Pairs,
    Positions,
    Slopes,
)
from fenics_visco.contact.passage import Paths
from fenics_visco.contact.rows import across, cross, dot, lengths
from fenics_visco.contact.sinking import Sinking
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.errors import InputWarning, warn
from fenics_visco.ranks import total
from fenics_visco.spaces.cells import bodies
from fenics_visco.spaces.facet_points import unit_vectors
from fenics_visco.spaces.kinematics import CANNOT_MOVE
from fenics_visco.spaces.space import Space
from fenics_visco.state import State, Trial, Variable, between


class AgainstObstacle(Opponent):
    """The obstacle's point X is at X + [1, X - centre] @ pose, like those of a rigid body.

    Attributes:
        obstacle: The obstacle.
    """

    is_rigid = True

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
        self._sinking = Sinking(surface)

    def gaps_at(self, x: Array, pose: Array) -> tuple[Array, Array]:
        """The gap and the normal for rows of points, with the obstacle in a pose."""
        gap, normal = self._distance(self._own_coordinates(x, pose))
        return gap, unit_vectors(normal @ (np.eye(3) + pose[1:]))

    def gaps(self, positions: Positions, asked: Mask, overlaps: Array | None) -> Array:
        """The distances of all points at the end of the step."""
        end = positions.end
        return self._distance.gaps(self._own_coordinates(self._points(end), end[-4:]))

    def pairs(self, positions: Positions, facets: Indices, overlaps: Array | None) -> Pairs:
        """The gap is that at the end of the step, and the normal that at the stage."""
        surface, (old, now, end, reach) = self.surface, positions

        def coordinates(rows: Array) -> Array:
            x = surface.at_points(surface.without_pose(rows)[facets])
            return self._own_coordinates(x, rows[-4:])

        X = end_X = coordinates(end)
        gap, own_normal = self._distance(end_X)
        if reach != 1:
            X = coordinates(now)
            own_normal = self._distance(X)[1]
        turn = np.eye(3) + now[-3:]
        normal = unit_vectors(own_normal @ turn) if self.rider else own_normal

        count, nodes = len(X), surface.element.dim
        pose_rows = np.broadcast_to(len(now) - 4 + np.arange(4), (len(facets), 4))
        rows = np.hstack([surface.nodes_of(facets), pose_rows]).repeat(len(surface.rule), axis=0)
        table = np.tile(surface.table, (len(facets), 1))

        def shares_for(X: Array, chosen: Indices | slice) -> Array:
            return np.column_stack([table[chosen], -np.ones(len(X)), self._centre - X])

        def slopes(chosen: Indices) -> Slopes:
            """By the relative positions at the stage and at the end, and by the turned normal."""
            width, inverse = nodes + 4 * bool(self.rider), _inverse(turn.T)
            factors = np.zeros((len(chosen), 1 + (reach != 1) + bool(self.rider), width))
            by_vector = np.zeros((*factors.shape[:2], PLACE.stop, 3))
            factors[:, 0] = shares[chosen, :width]
            slope, bend = self._distance.slopes(X[chosen])
            by_vector[:, 0, NORMAL] = bend
            by_vector[:, 0, SLIP] = reach * np.eye(3) - (end - old)[-3:].T @ inverse
            share_slopes = np.zeros((len(chosen), width, 3))
            if self.rider:
                tilt = across(normal[chosen]) / lengths(own_normal[chosen] @ turn)[:, None, None]
                by_vector[:, -1, NORMAL] = tilt = np.nan_to_num(tilt, posinf=0, neginf=0)
                factors[:, -1, -3:] = own_normal[chosen]
                by_vector[:, 0, NORMAL] = tilt @ turn.T @ bend @ inverse
                by_vector[:, 0, PLACE] = inverse
                share_slopes[:, -3:] = -np.eye(3)
            if reach != 1:
                factors[:, 1] = shares_for(end_X[chosen], chosen)[:, :width]
                slope = self._distance.slopes(end_X[chosen])[0]
            by_vector[:, int(reach != 1), GAP] = reach * slope @ _inverse(np.eye(3) + end[-3:].T)
            return Slopes(factors, by_vector, share_slopes)

        shares, ones = shares_for(X, slice(None)), np.ones(count)
        values = np.column_stack([ones, gap, normal, surface.loops.gather(rows, shares, end - old)])
        points, partners = surface.points_of(facets), facets.repeat(len(surface.rule))
        return Pairs(points, partners, ones > 0, ones, ones, values, rows, shares, slopes)

    def passed_through(self, positions: Positions, overlaps: Array | None) -> Mask:
        """The points that end behind where they met the obstacle, or press on it from inside."""
        surface, (old, _, end, _) = self.surface, positions
        sizes, passed = surface.point_sizes, self._paths(old, end).end_behind()
        x, own_normals = self._points(end), surface.normals(surface.without_pose(end))
        gap, normal = self.gaps_at(x, end[-4:])
        flat = (gap <= 0) & ~normal.any(axis=1)
        flat[flat] = self.gaps_at((x + 0.01 * sizes[:, None] * own_normals)[flat], end[-4:])[0] == 0
        if place := surface.first_place(flat):
            raise ValueError(
                f"the distance in {self._name} is zero all around the point from {place}; it must "
                "be negative inside the obstacle"
            )
        return passed | ((gap < 0) & (dot(own_normals, normal) > 0.9))

    def swept(self, old: Array, new: Array) -> Mask:
        """By the straight path of each point, with the obstacle turning evenly."""
        turn = (np.eye(3) + new[-3:]) @ _inverse(np.eye(3) + old[-3:])
        return self._paths(old, new).dip(self._centre, turn)

    def turn(self, trial: Trial) -> float:
        """The angle by which the obstacle's rigid body turns in the step, or zero."""
        if not self.rider:
            return 0.0
        return float(np.linalg.norm(self.rider.placement(trial.stage, trial.blocks).step[3:]))

    def clearance(self, rows: Array) -> float:
        """The least gap."""
        return float(self.gaps_at(self._points(rows), rows[-4:])[0].min(initial=np.inf))

    def overlaps(self, rows: Array) -> Array:
        """By the distance, which must be finite, and must not have the obstacle inside out."""
        surface, (gaps, _) = self.surface, self.gaps_at(self._points(rows), rows[-4:])
        if place := surface.first_place(~np.isfinite(gaps)):
            raise ValueError(f"the distance in {self._name} is not finite at {place}")
        body, points = surface.body, surface.body.points
        inner = self.gaps_at(points.coordinates.T, rows[-4:])[0]
        if not total(body.comm, (inner > 0).any()):
            raise ValueError(
                f"in {self._name}, the whole body lies inside the obstacle. The normal of a Plane "
                "must point at the body, and the distance of a Shape must be positive there"
            )
        # A body that has been moved is no longer where its quadrature points are.
        unmoved = np.array_equal(rows[:-4].ravel(), surface.X.ravel())
        ours = np.isin(bodies(body.space.mesh)[1][points.cells], surface.pieces)
        buried = points.first_place((inner < 0) & ours.repeat(len(points.reference)))
        if buried and unmoved and not (gaps <= 1e-6 * body.length).any():
            warn(
                InputWarning,
                f"in {self._name}, the obstacle starts inside the body at {buried} without "
                "touching that part of the surface, which it therefore cannot push out.",
                body.comm,
            )
        return np.maximum(-gaps, 0).reshape(surface.weights.shape).max(axis=1)

    def doubt(self, rows: Array) -> str | None:
        """Whether the obstacle is too small or too sharp for the points."""
        x = self.surface.without_pose(rows)
        if place := self._sinking.place(
            x, lambda points: self.gaps_at(points, rows[-4:]), self.obstacle._radius
        ):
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

    def _paths(self, old: Array, new: Array) -> Paths:
        """The paths of the points between two positions."""
        start, goal = (self._own_coordinates(self._points(x), x[-4:]) for x in (old, new))
        return Paths(self._distance, start, goal, self.surface.point_sizes)

    def _points(self, rows: Array) -> Array:
        return self.surface.at_points(self.surface.without_pose(rows))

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
    cofactors = cross(matrix[[1, 2, 0]], matrix[[2, 0, 1]])
    return cofactors.T / (cofactors[0] @ matrix[0])
