"""What a term is asked about: the stage that a scheme has set, and a trial of its unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

from fenics_visco.arguments import Array
from fenics_visco.state.state import DISPLACEMENT, PRESSURE, MotionKeys, State


class Motion(NamedTuple):
    """This rank's coefficients of U, V and the acceleration A."""

    displacement: Array
    velocity: Array
    acceleration: Array


class Weights(NamedTuple):
    """The derivatives of U, V and A by the unknown vector field y."""

    displacement: float = 0.0
    velocity: float = 0.0
    acceleration: float = 0.0


@dataclass(frozen=True, eq=False)
class Stage:
    """The time within a step at which a scheme balances the forces, and all that it knows there.

    The unknown of the block `DISPLACEMENT` is a vector field y of the scheme's choice, and each of
    U, V and A is its known part + its weight × y. In quasi-statics y is U itself.

    Attributes:
        old: The state at the beginning of the step.
        time: The time of the stage. The t of the conditions has been set to it.
        h: The time from the beginning of the step to the stage.
        dt: The length of the whole step. At the start of a run, h and dt are zero or negligible.
        known: The known parts of U, V and A.
        weights: Their weights.
        prescribed: The coefficients of y where supports hold them.
        known_pressure: What is added to the unknown pressure.
        load_factor: The share of follower loads and active stress, while they are applied in parts.
        derivative: 1 or 2 while the start finds a V or an A that fits a given U, and otherwise 0.
        known_poses: In a dynamic step, the known parts for each global motion's pose.
        progress: The share of their prescribed step that global motions and obstacles have made,
            and of a first overlap that has been removed.
        expected: The blocks that the whole step would lead to if no contact closed, where the old
            velocity is no guide to that.
    """

    old: State
    time: float
    h: float
    dt: float
    known: Motion
    weights: Weights
    prescribed: Array
    known_pressure: Array | float = 0.0
    load_factor: float = 1.0
    derivative: int = 0
    known_poses: Mapping[MotionKeys, Motion] = field(default_factory=dict)
    progress: float = 1.0
    expected: Mapping[str, Array] | None = None

    @property
    def whole(self) -> Self:
        """The stage at which global motions and obstacles have made their whole step."""
        return self if self.progress == 1 else replace(self, progress=1.0)

    @property
    def has_inertia(self) -> bool:
        """Whether the acceleration depends on the unknowns, as in dynamics."""
        return bool(self.weights.acceleration)

    @cached_property
    def end(self) -> Self:
        """The stage at the end of the step, to which U and V go on in a straight line."""
        if self.h == self.dt:
            return self
        reach = self.dt / self.h
        U, V, A = self.known
        weights = self.weights
        return replace(
            self,
            time=self.old.time + self.dt,
            h=self.dt,
            known=Motion(
                between(self.old.displacement, U, reach), between(self.old.velocity, V, reach), A
            ),
            weights=Weights(
                reach * weights.displacement, reach * weights.velocity, weights.acceleration
            ),
        )

    def y_without_motion(self) -> Array:
        """The y that leaves the body where it is."""
        if not self.weights.displacement:
            return 0 * self.prescribed
        return (self.old.displacement - self.known.displacement) / self.weights.displacement


class Trial:
    """Values of the unknowns at a stage, and the motion that they stand for.

    ``trial[name]`` is the value of a block, such as a term's own global unknown.

    Attributes:
        stage: The stage.
        old: The state at the beginning of the step.
        blocks: The value of each block.
        multipliers: Those of each switching term, by the term.
        is_first: Whether the body is still where it was, and only its loads have moved on.
    """

    def __init__(
        self,
        stage: Stage,
        blocks: Mapping[str, Array],
        multipliers: Mapping[object, Array] | None = None,
        *,
        is_first: bool = False,
    ) -> None:
        self.multipliers = multipliers or {}
        self.is_first = is_first
        self.stage = stage
        self.old = stage.old
        self.blocks = blocks

    def __getitem__(self, name: str) -> Array:
        return self.blocks[name]

    @property
    def displacement(self) -> Array:
        """This rank's coefficients of U."""
        return self._motion(0)

    @property
    def velocity(self) -> Array:
        """This rank's coefficients of V."""
        return self._motion(1)

    @property
    def acceleration(self) -> Array:
        """This rank's coefficients of A."""
        return self._motion(2)

    @property
    def pressure(self) -> Array:
        """This rank's coefficients of P."""
        return self.blocks[PRESSURE] + self.stage.known_pressure

    def at_end(self) -> "Trial":
        """The trial with the U and V that these unknowns give at the end of the step."""
        return Trial(self.stage.end, self.blocks)

    def _motion(self, part: int) -> Array:
        """U, V or A for a `part` of 0, 1 or 2: its known part + its weight × y."""
        return self.stage.known[part] + self.stage.weights[part] * self.blocks[DISPLACEMENT]


def between(start: Array, end: Array, fraction: float) -> Array:
    """The value a fraction of the way from start to end, or beyond."""
    return start + fraction * (end - start)
