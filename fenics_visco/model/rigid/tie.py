"""The coefficients that follow a rigid body."""

from mpi4py import MPI

import numpy as np

from fenics_visco.arguments import Array, Mask
from fenics_visco.errors import InputWarning, SolverFailure, warn
from fenics_visco.model.rigid.motion import FREEDOMS, RigidMotion, modes
from fenics_visco.model.state import State, Variables
from fenics_visco.ranks import total

#: The most that a rigid body may turn in one solve, in radians. The face is the same after a whole
#: turn, so a solver that takes a larger one may miss some.
LARGEST_TURN = 1.6


class LargeTurn(SolverFailure):
    """A rigid body has turned too far for one solve."""

    def __init__(self, angle: float) -> None:
        super().__init__(f"a RigidBody turns by {angle:.3g} rad, over a quarter turn, in one step")


class Tie:
    """A rigid body, and the entries of this rank's coefficients that follow it.

    Args:
        motion: The body.
        tied: Those entries.
        X: The owned coefficients of the position.
        variables: The declarations of the state.
        comm: The ranks. Making a tie is collective.
        length: A length to measure its turns by, if it has only obstacles.

    Attributes:
        place: The key of the numbers that tell it from others: its centre, the middle and the size
            of its face, and where its obstacles are.
        has_face: Whether any rank has some.
        entries: Their places in the flattened coefficients.
        matrix: From the flattened pose to those entries.
        sizes: For each free coordinate, the norm over all ranks of the motion that a unit gives.
    """

    def __init__(
        self,
        motion: RigidMotion,
        tied: Mask,
        X: Array,
        variables: Variables,
        comm: MPI.Comm,
        length: float,
    ) -> None:
        self.motion, self._comm, self.entries = motion, comm, np.flatnonzero(tied)
        nodes, axes = np.nonzero(tied)
        arms = np.column_stack([np.ones(len(nodes)), X[nodes] - motion.part.centre])
        self.matrix = (arms[:, :, None] * np.eye(3)[axes, None]).reshape(len(nodes), 12)
        self._gram = total(comm, self.matrix.T @ self.matrix)
        self.has_face = bool(self._gram.any())
        if not self.has_face:
            self._gram = np.diag(np.repeat([1, length**2], [3, 9]))
        at_rest = modes(np.eye(3), np.eye(3)).reshape(6, 12)
        self.sizes = np.sqrt(np.diag(at_rest @ self._gram @ at_rest.T))[motion.free]
        size = np.sqrt(self._gram[4::3, 4::3].trace() / self._gram[1, 1])
        place = [*motion.part.centre, *self._gram[1, 4::3] / self._gram[1, 1], size]
        place += [
            gap for obstacle in motion.part.obstacles for gap in obstacle._gaps_around(length)
        ]
        self.place = variables.declare_place(motion.name, np.array(place))
        variables.set_owner([motion.coordinates, *motion.keys], self.place)

    def at_rest(self) -> Array:
        """The entries' motion for a unit of each of the six coordinates, as rows."""
        return modes(np.eye(3), np.eye(3)).reshape(6, 12) @ self.matrix.T

    def values(self, pose: Array) -> Array:
        """The entries for a pose."""
        return self.matrix @ pose.ravel()

    def resultants(self, forces: Array) -> Array:
        """Forces on all owned coefficients, summed into the form of a pose. Collective."""
        return total(self._comm, forces.take(self.entries) @ self.matrix).reshape(4, 3)

    def gap(self, state: State) -> float:
        """How far a state has the face from the body with its prescribed motion. Collective."""
        motion = self.motion
        step = (motion.driven(state.time)[0] - state[motion.coordinates]) * ~motion.free
        pose = motion.moved(state, step)[0][motion.keys.displacement]
        gaps = self.values(pose) - state.displacement.take(self.entries)
        return float(np.sqrt(total(self._comm, gaps @ gaps)))

    def fitted(self, state: State, U: Array, V: Array) -> State:
        """A state whose rigid body is where some coefficients have the face. Collective.

        A body at rest also takes their velocity.
        """
        motion, targets = self.motion, self.resultants(U).ravel()
        step = np.zeros(6)
        if not state[motion.coordinates].any():  # it is new, and may begin after many turns
            step = np.nan_to_num(motion.driven(state.time)[0])
        if not self.has_face:
            return motion.moved(state, step)[0]
        for _ in range(50):
            state, directions = motion.moved(state, step)
            pose = state[motion.keys.displacement]
            step = self._nearest(directions, targets - self._gram @ pose.ravel())
        if state[motion.keys.velocity].any():
            return state
        rates = self._nearest(directions, self.resultants(V).ravel())
        return state.with_values({motion.keys.velocity: np.tensordot(rates, directions, 1)})

    def warn_of_conflicts(self, fixed: Mask) -> None:
        """Warn if the body can move entries that another support would hold still. Collective."""
        part, motions = self.motion.part, self.at_rest() ** 2
        shared, whole = total(
            self._comm, np.array([motions @ fixed.take(self.entries), motions.sum(axis=1)])
        )
        if names := [*np.array(FREEDOMS)[part.can_move & (shared > 1e-10 * whole)]]:
            warn(
                InputWarning,
                f"{part.name} meets a Fixed or a Roller, and tears the common edge from it if it "
                f"moves in {', '.join(names)}. On a plane of symmetry, prescribe those as 0.",
                self._comm,
            )

    def _nearest(self, directions: Array, resultants: Array) -> Array:
        """The combination of the possible directions that fits a field with these resultants."""
        possible, found = self.motion.part.possible, np.zeros(6)
        rows = directions.reshape(6, 12)[possible]
        found[possible] = np.linalg.solve(rows @ self._gram @ rows.T, rows @ resultants)
        return found
