"""Where a rigid body is at a stage, as a function of its free coordinates.

The body's displacement is affine: U = [1, X - centre] @ pose. The first row of the pose is the
displacement of the centre, and the others are the changes of the three directors. A time scheme
treats the pose as it does the coefficients of U. So `EnergyMomentum` keeps its balances exactly.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import ufl

from fenics_visco.algebra.probe import Formula
from fenics_visco.arguments import Array
from fenics_visco.conditions.setup import RigidPart
from fenics_visco.conditions.time import Time, prescribed_step, with_two_rates
from fenics_visco.model.rigid.rotations import Chart
from fenics_visco.model.state import MotionKeys, State, Variable, Variables
from fenics_visco.model.trial import Stage

FREEDOMS = "x", "y", "z", "about x", "about y", "about z"
#: No turn in a step is as large as this.
_ASTRAY = 1e6


class Placement(NamedTuple):
    """A rigid body at a stage. Arrays have a first axis for the free coordinates.

    Attributes:
        step: The change of all six coordinates over the whole step.
        change: That of the pose.
        y: The scheme's unknown vector field, in the form of a pose.
        slopes: Its derivatives by the body's unknowns.
        tests: The virtual motions, as poses.
        spins: Their rotations.
        turning: For forces in the form of a pose and a moment, the derivatives of `balance` by the
            unknowns.
    """

    step: Array
    change: Array
    y: Array
    slopes: Array
    tests: Array
    spins: Array
    turning: Callable[[Array, Array], Array]

    def balance(self, forces: Array, moment: Array) -> Array:
        """The virtual work of forces in the form of a pose, and of a moment."""
        return np.tensordot(self.tests, forces) + self.spins @ moment


def modes(directors: Array, spins: Array) -> Array:
    """The change of the pose for a unit of each of the six coordinates."""
    found = np.zeros((6, 4, 3))
    found[:3, 0], found[3:, 1:] = np.eye(3), np.cross(spins[:, None], directors)
    return found


class RigidMotion:
    """The state of a rigid body, and its placement for any values of its unknowns.

    In quasi-statics the change of an unknown is that of a free coordinate. In a dynamic step it is
    that coordinate's mean rate, and at a start its first or second rate.

    Attributes:
        free: Which of the six coordinates are free.
        known: Which entries of the pose no free coordinate has a share in.
        key: The key of the unknowns, or None if there are none.
        coordinates: That of the displacement of the centre and of the rotation vector.
        keys: Those of the pose and its rates.
    """

    def __init__(self, part: RigidPart, time: Time, variables: Variables) -> None:
        self.part, self._time = part, time
        self.free = np.array([value is None for value in part.motion])
        self._chart = Chart(self.free[3:])
        self.known = np.vstack([~self.free[:3], np.full((3, 3), not self.free[3:].any())])
        values = ufl.as_vector([0 if value is None else value for value in part.motion])
        self._driven = [Formula(rate) for rate in with_two_rates(values, time.variable)]
        self._driven_for = lru_cache(maxsize=2)(self._driven_at_stage)
        self._placed = lru_cache(maxsize=2)(self._place)

        self.coordinates = variables.unused_name("coordinates of RigidBody")
        self.name = name = self.coordinates.removeprefix("coordinates of ")
        self.keys = MotionKeys(*(f"{own} of {name}" for own in MotionKeys._fields))
        variables.declare(Variable(self.coordinates, (6,), of_term=True))
        variables.declare(*(Variable(key, (4, 3), of_term=True) for key in self.keys))
        self.key = None
        if self.free.any():
            self.key = f"freedoms ({', '.join(np.array(FREEDOMS)[self.free])}) of {name}"
            variables.declare(Variable(self.key, (int(self.free.sum()),), of_term=True))

    def driven(self, time: float, *, leaving: bool = False) -> Array:
        """The prescribed coordinates and their first two rates, with zero for the free ones."""
        with self._time.at(time, leaving=leaving):
            return np.array([formula() for formula in self._driven], dtype=float)

    def directors(self, state: State) -> Array:
        """The rows of Rᵀ."""
        return np.eye(3) + state[self.keys.displacement][1:]

    def spins(self, state: State) -> Array:
        """The small rotation in space for a unit of each coordinate of rotation, as rows."""
        return self._chart.spins(state[self.coordinates][3:], np.zeros(3))

    def small_motions(self, state: State) -> Array:
        """The `modes` in a state."""
        return modes(self.directors(state), self.spins(state))

    def turning(self, state: State, forces: Array, moment: Array) -> Array:
        """The 6×6 stiffness that a turn gives to forces in the form of a pose, and to a moment."""
        spins, slopes = self.spins(state), np.zeros((6, 6))
        slopes[3:] = spins @ np.cross(self.small_motions(state)[:, 1:], forces[1:]).sum(axis=1).T
        if not self._chart.incremental:
            whole = moment + np.cross(self.directors(state), forces[1:]).sum(axis=0)
            slopes[3:, 3:] += (
                self._chart.spin_slopes(state[self.coordinates][3:], np.zeros(3)) @ whole
            ).T
        return slopes

    def placement(self, stage: Stage, blocks: Mapping[str, Array]) -> Placement:
        """The body's placement for the values of the unknowns in some blocks."""
        return self._placed(stage, tuple(blocks[self.key]) if self.key else ())

    def end_values(self, stage: Stage, placement: Placement) -> dict[str, Array]:
        """The coordinates and the pose at the end of a step."""
        old, step = stage.old[self.coordinates], placement.step
        pose = stage.old[self.keys.displacement] + placement.change
        rotation = self._chart.advanced(old[3:], step[3:], np.eye(3) + pose[1:])
        return {self.coordinates: np.append(pose[0], rotation), self.keys.displacement: pose}

    def moved(self, state: State, step: Array) -> tuple[State, Array]:
        """A state after a step of the coordinates, and the `modes` there."""
        old, directors = state[self.coordinates], self.directors(state)
        directors = directors + self._chart.change(old[3:], step[3:], directors)
        new = np.append(old[:3] + step[:3], self._chart.advanced(old[3:], step[3:], directors))
        pose = np.vstack([new[:3], directors - np.eye(3)])
        state = state.with_values({self.coordinates: new, self.keys.displacement: pose})
        return state, modes(directors, self._chart.spins(new[3:], np.zeros(3)))

    def driven_step(self, old: State, dt: float) -> tuple[Array, Array]:
        """The change of the pose in a dynamic step and its last velocity, where it is `known`."""
        step, rates = self._driven_change(old, old.time + dt, dt)
        step[self.free] = 0
        rotation, directors = old[self.coordinates][3:], self.directors(old)
        turn = step[3:] if np.abs(step[3:]).max() < _ASTRAY else np.zeros(3)
        change = self._chart.change(rotation, turn, directors)
        motions = modes(directors + change, self._chart.spins(rotation, turn))
        return np.vstack([step[:3], change]), np.tensordot(rates * ~self.free, motions, 1)

    def misalignment(self, state: State) -> float:
        """The sine of the angle by which a free turn has come to point along a prescribed axis."""
        free = self.free[3:]
        if free.all() or not free.any():
            return 0.0
        spins = self.spins(state)[free]
        return float(np.linalg.norm(np.linalg.qr(spins.T)[0][~free], 2))

    def _driven_at_stage(self, stage: Stage) -> Array:
        """At a start the prescribed values and rates. Otherwise their change in the step."""
        if stage.derivative:
            return self.driven(stage.time, leaving=True)
        if stage.has_inertia:
            return self._driven_change(stage.old, stage.end.time, stage.dt)[0]
        return stage.progress * (self.driven(stage.time)[0] - stage.old[self.coordinates])

    def _driven_change(self, old: State, end: float, dt: float) -> tuple[Array, Array]:
        """The change of the coordinates in a dynamic step, and their rates at its end."""
        before, after = self.driven(old.time), self.driven(end)
        return prescribed_step(old[self.coordinates], before, after, end, dt)

    def _place(self, stage: Stage, unknowns: tuple[float, ...]) -> Placement:
        if stage.derivative:
            return self._at_start(stage, np.array(unknowns))
        old, free, chart = stage.old, self.free, self._chart
        rotation, directors = old[self.coordinates][3:], self.directors(old)
        dynamic = stage.has_inertia
        share, unit = (stage.h / stage.dt, stage.dt) if dynamic else (1.0, 1.0)
        step = self._driven_for(stage).copy()
        if self.key:
            step[free] = unit * np.array(unknowns) - (0 if dynamic else old[self.key])
        turn = step[3:]
        if not np.abs(turn).max() < _ASTRAY:  # the solver has gone astray, and is to see a NaN
            step, turn = np.full(6, np.nan), np.zeros(3)
        change = np.vstack([step[:3], chart.change(rotation, turn, directors)])
        at_stage = share * unit * modes(directors + change[1:], chart.spins(rotation, turn))[free]
        directors = directors + share * change[1:]
        spins = np.eye(3) if chart.incremental else chart.spins(rotation, share * turn)
        free_spins = np.vstack([np.zeros((3, 3)), spins])[free]

        def turning(forces: Array, moment: Array) -> Array:
            if not stage.dt:  # a projection, whose first forces are no guide to the solution
                return np.zeros((len(unknowns),) * 2)
            slopes = free_spins @ np.cross(at_stage[:, 1:], forces[1:]).sum(axis=1).T
            if free[3:].any() and not chart.incremental:
                whole, of_spins = moment + np.cross(directors, forces[1:]).sum(0), np.zeros((6, 6))
                of_spins[3:, 3:] = (chart.spin_slopes(rotation, share * turn) @ whole).T
                slopes += share * unit * of_spins[np.ix_(free, free)]
            return slopes

        pose, weight = old[self.keys.displacement], 1.0
        if dynamic:
            pose = pose - stage.known_poses[self.keys].displacement
            weight = stage.weights.displacement
        y, tests = (pose + share * change) / weight, modes(directors, spins)[free]
        return Placement(step, change, y, at_stage / weight, tests, free_spins, turning)

    def _at_start(self, stage: Stage, unknowns: Array) -> Placement:
        """The velocity or the acceleration of a body that stays where it is."""
        old, free, still = stage.old, self.free, np.zeros(3)
        rotation, directors = old[self.coordinates][3:], self.directors(old)
        spins, rates = self._chart.spins(rotation, still), self._driven_for(stage).copy()
        rates[stage.derivative, free], motions = unknowns, modes(directors, spins)
        y = np.tensordot(rates[stage.derivative], motions, 1)
        if stage.derivative == 2:
            rates[1, free] = old[self.key] if self.key else ()
            speeds, slopes = rates[1, 3:], self._chart.spin_slopes(rotation, still)
            omega, bend = speeds @ spins, speeds @ (speeds @ slopes)
            y[1:] += np.cross(bend, directors) + np.cross(omega, np.cross(omega, directors))
        none, tests = np.zeros((len(unknowns),) * 2), motions[free]
        spins = np.vstack([np.zeros((3, 3)), spins])[free]
        return Placement(np.zeros(6), 0 * y, y, tests, tests, spins, lambda *_: none)
