"""Where a rigid body is at a stage, as a function of its free coordinates.

The body's displacement is affine: U = [1, X - centre] @ pose. The first row of the pose is the
displacement of the centre, and the others are the changes of three directors, as in the
formulation of Betsch and Steinmann (2001).
"""

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.conditions.setup import RigidPart
from fenics_visco.conditions.time import Time
from fenics_visco.constraints.global_motion import GlobalMotion, IncrementTooLarge, Placement
from fenics_visco.constraints.rigid.rotations import Chart
from fenics_visco.state import Stage, State, Variables

FREEDOMS = "x", "y", "z", "about x", "about y", "about z"
#: No turn in a step is as large as this, unless the solver has diverged.
_DIVERGED_TURN = 1e6
#: The most that a rigid body may turn in one solve, in radians. A whole turn leaves its
#: coefficients as they were, so after a larger step the solver may have lost count of the turns.
_LARGEST_TURN = 1.6
_NO_TURN = np.zeros(3)


def modes(directors: Array, spins: Array) -> Array:
    """The change of the pose for a unit of each of the six coordinates."""
    changes = np.zeros((6, 4, 3))
    changes[:3, 0] = np.eye(3)
    changes[3:, 1:] = np.cross(spins[:, None], directors)
    return changes


class RigidMotion(GlobalMotion):
    """The motion of a rigid body, whose coordinates are a displacement and a rotation vector."""

    values_name = "the motion of a RigidBody"

    def __init__(self, part: RigidPart, time: Time, variables: Variables) -> None:
        super().__init__("RigidBody", FREEDOMS, part.motion, time, variables)
        self.part = part
        self.description = part.name
        self.possible, self.can_move = part.possible, part.can_move
        directors_known = np.full((3, 3), not self.free[3:].any())
        self.known = np.vstack([~self.free[:3], directors_known])
        self._chart = Chart(self.free[3:])

    def directors(self, state: State) -> Array:
        """The rows of Rᵀ."""
        return np.eye(3) + state[self.keys.displacement][1:]

    def spins(self, state: State) -> Array:
        """The small rotation in space for a unit of each coordinate of rotation, as rows."""
        return self._chart.spins(state[self.coordinates][3:], _NO_TURN)

    def check_increment(self, change: Array) -> None:
        """Raise if the body would turn by more than about a quarter turn."""
        if (angle := np.linalg.norm(change[3:])) > _LARGEST_TURN:
            raise IncrementTooLarge(
                f"a RigidBody turns by {angle:.3g} rad, over a quarter turn, in one step: "
                f"{self.description}"
            )

    def modes_at_rest(self) -> Array:
        """The three translations and the three rotations."""
        return modes(np.eye(3), np.eye(3))

    def small_placement(self, state: State) -> Placement:
        """The six `modes` in a state."""
        rotation = state[self.coordinates][3:]
        directors, spins = self.directors(state), self.spins(state)
        motions = modes(directors, spins)

        def geometric_stiffness(forces: Array, moment: Array) -> Array:
            """The change of the forces' moments as the directors turn, and as the axes do."""
            stiffness = np.zeros((6, 6))
            stiffness[3:] = spins @ np.cross(motions[:, 1:], forces[1:]).sum(axis=1).T
            return stiffness + self._of_turning_axes(rotation, _NO_TURN, directors, forces, moment)

        return Placement(
            block=self.coordinates,
            step=np.zeros(6),
            change=np.zeros((4, 3)),
            y=np.zeros((4, 3)),
            slopes=motions,
            tests=motions,
            spins=_all_six(spins),
            geometric_stiffness=geometric_stiffness,
        )

    def end_values(self, stage: Stage, placement: Placement) -> dict[str, Array]:
        """The coordinates and the pose at the end of a step."""
        old = stage.old[self.coordinates]
        pose = stage.old[self.keys.displacement] + placement.change
        rotation = self._chart.advanced(old[3:], placement.step[3:], np.eye(3) + pose[1:])
        return {self.coordinates: np.append(pose[0], rotation), self.keys.displacement: pose}

    def moved(self, state: State, step: Array) -> State:
        """A state whose body has made a step of its coordinates."""
        old = state[self.coordinates]
        directors = self.directors(state)
        directors = directors + self._chart.change(old[3:], step[3:], directors)
        new = np.append(old[:3] + step[:3], self._chart.advanced(old[3:], step[3:], directors))
        pose = np.vstack([new[:3], directors - np.eye(3)])
        return state.with_values({self.coordinates: new, self.keys.displacement: pose})

    def driven_step(self, old: State, dt: float) -> tuple[Array, Array]:
        """The change of the pose in a dynamic step and its last velocity, where it is `known`."""
        step, rates = self._driven_change(old, old.time + dt, dt)
        step[self.free] = 0
        rotation, directors = old[self.coordinates][3:], self.directors(old)
        turn = step[3:] if np.abs(step[3:]).max() < _DIVERGED_TURN else _NO_TURN
        change = self._chart.change(rotation, turn, directors)
        motions = modes(directors + change, self._chart.spins(rotation, turn))
        return np.vstack([step[:3], change]), np.tensordot(rates * ~self.free, motions, 1)

    def misalignment(self, state: State) -> float:
        """The sine of the angle by which a free turn has come to point along a prescribed axis."""
        free = self.free[3:]
        if free.all() or not free.any():
            return 0.0
        spins = self.spins(state)[free]
        free_axes, _ = np.linalg.qr(spins.T)  # an orthonormal basis of the free spins
        return float(np.linalg.norm(free_axes[~free], ord=2))

    def _place(self, stage: Stage, unknowns: tuple[float, ...]) -> Placement:
        """The pose at a stage, with its Jacobian, virtual motions and geometric stiffness.

        The unknowns give a rigid motion at the end of the step. At the stage, the directors are
        interpolated linearly between the two ends, and the virtual motions are rotations of those.
        """
        if stage.derivative:  # the unknowns are the rates at a start
            return self._place_at_start(stage, np.array(unknowns))
        free, chart = self.free, self._chart
        rotation, old_directors = stage.old[self.coordinates][3:], self.directors(stage.old)
        step = self._step(stage, unknowns)
        turn = step[3:]
        if not np.abs(turn).max() < _DIVERGED_TURN:  # the solver is to see a NaN
            step, turn = np.full(6, np.nan), _NO_TURN
        change = np.vstack([step[:3], chart.change(rotation, turn, old_directors)])
        at_end = modes(old_directors + change[1:], chart.spins(rotation, turn))[free]
        y, slopes = self._as_unknown_field(stage, change, at_end)

        share = stage.h / stage.dt if stage.has_inertia else 1.0
        directors = old_directors + share * change[1:]
        spins = np.eye(3) if chart.incremental else chart.spins(rotation, share * turn)
        free_spins = _all_six(spins)[free]

        def geometric_stiffness(forces: Array, moment: Array) -> Array:
            """The derivative of Σ spin · (director × force) and of spin · moment."""
            if not stage.dt:  # a projection begins with forces that are far from its solution's
                return np.zeros((len(unknowns),) * 2)
            of_directors = free_spins @ np.cross(at_end[:, 1:], forces[1:]).sum(axis=1).T
            of_axes = np.zeros((6, 6))
            if free[3:].any():
                of_axes = self._of_turning_axes(rotation, share * turn, directors, forces, moment)
            # The coordinates at the stage change by this much for a unit of an unknown.
            rate = stage.h if stage.has_inertia else 1.0
            return rate * (of_directors + of_axes[np.ix_(free, free)])

        return Placement(
            block=self.key,
            step=step,
            change=change,
            y=y,
            slopes=slopes,
            tests=modes(directors, spins)[free],
            spins=free_spins,
            geometric_stiffness=geometric_stiffness,
        )

    def _place_at_start(self, stage: Stage, unknowns: Array) -> Placement:
        """The placement in the old pose, where y is the velocity or the acceleration.

        A director d has the velocity ω × d and the acceleration ω̇ × d + ω × (ω × d).
        """
        old, free = stage.old, self.free
        directors, spins = self.directors(old), self.spins(old)
        motions = modes(directors, spins)
        rates = self._driven_at(stage).copy()
        rates[stage.derivative, free] = unknowns
        y = np.tensordot(rates[stage.derivative], motions, 1)
        if stage.derivative == 2:  # the centripetal part, and that from the turning of the axes
            rates[1, free] = old[self.key] if self.key else ()
            speeds = rates[1, 3:]
            omega = speeds @ spins
            spin_slopes = self._chart.spin_slopes(old[self.coordinates][3:], _NO_TURN)
            # With ω = Σ θ̇_i spin_i(θ), this is the part Σ θ̇_i θ̇_j ∂spin_i/∂θ_j of ω̇.
            omega_rate = speeds @ (speeds @ spin_slopes)
            y[1:] += np.cross(omega_rate, directors) + np.cross(omega, np.cross(omega, directors))
        no_stiffness = np.zeros((len(unknowns),) * 2)
        return Placement(
            block=self.key,
            step=np.zeros(6),
            change=0 * y,
            y=y,
            slopes=motions[free],
            tests=motions[free],
            spins=_all_six(spins)[free],
            geometric_stiffness=lambda *_: no_stiffness,
        )

    def _of_turning_axes(
        self, rotation: Array, turn: Array, directors: Array, forces: Array, moment: Array
    ) -> Array:
        """The geometric stiffness ∂spin_i/∂θ_j · M, for the total moment M about the centre."""
        stiffness = np.zeros((6, 6))
        if not self._chart.incremental:
            total_moment = moment + np.cross(directors, forces[1:]).sum(axis=0)
            stiffness[3:, 3:] = (self._chart.spin_slopes(rotation, turn) @ total_moment).T
        return stiffness


def _all_six(spins: Array) -> Array:
    """The spins of all six coordinates, given those of the rotations."""
    return np.vstack([np.zeros((3, 3)), spins])
