"""Points of a surface with the places that they may touch, and what finds those."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.constraints.rigid.motion import RigidMotion
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.state import State, Trial, Variable

#: On a straight path to a sound place, a point gets no further behind the surface than this share
#: of its way along it. That allows for sliding around about half a radian of a curve.
CHORD = 0.3
#: A point touches if its gap is below this share of its cell size.
TOUCH = 1e-7
#: The columns of what a node sums over its pairs, and of the place that a pair has besides.
WEIGHT, GAP, NORMAL, SLIP, PLACE = 0, 1, slice(2, 5), slice(5, 8), slice(8, 11)


class Positions(NamedTuple):
    """The surface's nodes as rows, and after them the four rows of an obstacle's pose.

    Attributes:
        old: At the beginning of the step.
        now: At the stage.
        end: At the end of the step.
        reach: The length of the step over the time to the stage.
    """

    old: Array
    now: Array
    end: Array
    reach: float

    @classmethod
    def at_rest(cls, rows: Array) -> "Positions":
        """The positions in a step in which nothing moves."""
        return cls(rows, rows, rows, 1.0)


class Slopes(NamedTuple):
    """The derivatives of some pairs by a few vectors, which are linear in the present positions.

    Attributes:
        factors: The factors on a pair's rows that give each vector: (pair, vector, row).
        quantities: The derivatives of its weight, gap, normal, slip and place: (pair, vector,
            quantity, 3). The weight is that before it is divided by the point's total.
        shares: The derivatives of its shares by its place on the other side: (pair, row, 3).
    """

    factors: Array
    quantities: Array
    shares: Array


class Pairs(NamedTuple):
    """Points, each with the material point of the other side that it faces, sorted by point.

    Attributes:
        points: Their numbers. A point near an edge has a pair with each facet there.
        partners: The facet of the other side. With an obstacle it is the point's own.
        is_slave: Whether the pair counts in mortar nodes, and not only in its guard.
        weights: Its weight. Those of a point add up to 1, or to less at the other side's rim.
        totals: What the weights of its point have been divided by to make it so.
        values: The number 1; the gap at the end of the step, which is negative in an overlap; the
            other side's outward normal at the stage; and the relative motion over the step.
        rows: The rows of the positions that each pair depends on: first its own facet's.
        shares: The factors on those that give the relative position. They also spread its force.
        slopes: Gives the derivatives for a selection of the pairs.
    """

    points: Indices
    partners: Indices
    is_slave: Mask
    weights: Array
    totals: Array
    values: Array
    rows: Indices
    shares: Array
    slopes: Callable[[Indices], Slopes]


class Opponent(ABC):
    """What a surface is in contact with. All methods are collective, and give all ranks the same.

    Attributes:
        surface: The surface.
        rider: The rigid body that an obstacle rides on, if it does.
        variables: The declarations of its own variables, by key.
        place: The key of the numbers that tell an obstacle from others.
        movable: For each row of the positions, which components the solver can change.
        is_rigid: Whether it is an obstacle.
    """

    is_rigid: ClassVar[bool]

    def __init__(self, surface: ContactSurface, rider: RigidMotion | None = None) -> None:
        self.surface, self.rider = surface, rider
        self.variables: dict[str, Variable] = {}
        self.place: str | None = None
        pose = np.full((4, 3), bool(rider and rider.key))
        self.movable = np.vstack([abs(surface.extraction) @ surface.movable, pose])

    @abstractmethod
    def gaps(self, positions: Positions, asked: Mask, overlaps: Array | None) -> Array:
        """The gap of each point. One that is wide open, or not `asked` for, may be infinite.

        Args:
            positions: The positions.
            asked: A mark for each facet.
            overlaps: How deep each facet lay inside the other side when the step began, if the
                contact is new.
        """

    @abstractmethod
    def pairs(self, positions: Positions, facets: Indices, overlaps: Array | None) -> Pairs:
        """The pairs of the points of some facets. The other arguments are as for `gaps`."""

    @abstractmethod
    def passed_through(self, positions: Positions, overlaps: Array | None) -> Mask:
        """Which points have gone through the other side on their way from old to end."""

    @abstractmethod
    def clearance(self, rows: Array) -> float:
        """About the least gap of the points."""

    @abstractmethod
    def overlaps(self, rows: Array) -> Array:
        """How deep each facet lies in the other side at the start. It raises for a mistake."""

    def rows(self, state: State, *, new: bool = False) -> Array:
        """The positions of the nodes in a state, and an obstacle's pose."""
        nodes = self.surface.X + self.surface.at_nodes(state.displacement)
        return np.vstack([nodes.reshape(-1, 3), self.old_pose(state, new=new)])

    def swept(self, old: Array, new: Array) -> Mask:
        """Which points dip deep into the other side between two positions, but not at either."""
        return np.zeros(self.surface.weights.size, dtype=bool)

    @abstractmethod
    def doubt(self, rows: Array) -> str | None:
        """Words for a warning about an accepted state, if it needs one."""

    def old_pose(self, old: State, *, new: bool) -> Array:
        """An obstacle's pose in a state, for a contact that may be `new` in it."""
        return np.zeros((4, 3))

    def end_pose(self, trial: Trial, old_pose: Array) -> Array:
        """The opponent's pose at the end of the step."""
        return old_pose

    def turn(self, trial: Trial) -> float:
        """The angle by which an obstacle turns in the step."""
        return 0.0

    def kept(self, pose: Array) -> dict[str, Array]:
        """The values of its own variables after a step to a pose."""
        return {}

    def inputs(self, time: float) -> Mapping[str, Array]:
        """What the user has given, for a resumed run to compare."""
        return {}
