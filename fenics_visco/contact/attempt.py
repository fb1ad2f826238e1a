"""A contact within one attempt at a step, from its first iterate to its settled solution."""

from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array, Mask
from fenics_visco.contact.law import OPEN, Forecast, Tractions
from fenics_visco.contact.memory import Past
from fenics_visco.contact.multipliers import (
    DYNAMIC_DEPTH,
    MOST_RAISES,
    STATIC_DEPTH,
    Multipliers,
)
from fenics_visco.contact.pairs import Opponent, Pairs, Positions
from fenics_visco.contact.rows import dot, lengths
from fenics_visco.contact.settling import Settling, Verdict
from fenics_visco.errors import SolverFailure
from fenics_visco.ranks import from_all, largest, total
from fenics_visco.state import Stage, Trial, between

#: A step is solved so many times at most.
_ROUNDS = 25
#: An obstacle with friction may turn by so many radians in a step, whose slip is a straight line.
_TURN = 0.32
#: At the first iterate, a point within this share of its cell size has the stiffness of a contact.
_TOUCH = 1e-7


class Evaluation(NamedTuple):
    """A contact at a trial.

    Attributes:
        positions: The positions.
        pairs: The pairs.
        tractions: Their tractions.
        areas: Their areas, with zero for those that supports leave no way to move.
    """

    positions: Positions
    pairs: Pairs
    tractions: Tractions
    areas: Array


class Attempt:
    """All of it is collective.

    Args:
        name: What to call the contact.
        opponent: The other side.
        stage: The stage.
        past: The beginning of the step.
        friction: Coulomb's coefficient.

    Attributes:
        multipliers: Those in force.
        last: The last evaluation.
        settling: The judge of the revisions.
    """

    last: Evaluation

    def __init__(
        self, name: str, opponent: Opponent, stage: Stage, past: Past, friction: float
    ) -> None:
        self._name, self.opponent, self._stage = name, opponent, stage
        self.past, self.friction, self.multipliers = past, friction, past.multipliers
        self._surface = surface = opponent.surface
        self._dynamic, self._rounds = stage.has_inertia, 0
        self.settling = Settling(surface, past.pressure, past.felt)
        # The last iterate, and what is expected before there is one.
        self._iterate: Evaluation | None = None
        self._expected, self._bold = Forecast.unchanged(past.pressure, past.shear, friction), True

    def positions(self, trial: Trial) -> Positions:
        """The surface's positions at a trial."""
        surface, stage, old = self._surface, self._stage, self.past.rows
        nodes = (surface.X + surface.at_nodes(trial.displacement)).reshape(-1, 3)
        pose = self.opponent.end_pose(trial, old[-4:])
        if stage.h == stage.dt:
            rows = np.vstack([nodes, pose])
            return Positions(old, rows, rows, 1.0)
        reach = stage.dt / stage.h
        now = np.vstack([nodes, between(old[-4:], pose, 1 / reach)])
        return Positions(old, now, between(old, now, reach), reach)

    def evaluate(self, trial: Trial) -> Evaluation:
        """The pairs and their tractions at a trial."""
        positions, multipliers, overlap = self.positions(trial), self.multipliers, self.past.overlap
        expected, directions, sticks, _ = self._forecast(positions)
        band = np.maximum(multipliers.pressure.ravel(), 0) / multipliers.penalty
        within = np.where(expected > 0, np.inf, band + _TOUCH * self._surface.point_sizes)
        pairs = self.opponent.pairs(positions, within, overlap)
        if overlap is not None and self._stage.progress < 1:
            pairs = pairs._replace(
                gap=pairs.gap + (1 - self._stage.progress) * overlap[pairs.points]
            )
        points, first = pairs.points, self._iterate is None
        forecast = Forecast(expected[points], directions[points], sticks[points], self._bold)
        touching = first & (pairs.gap < _TOUCH * self._surface.point_sizes[points])
        tractions = self._tractions(pairs, multipliers, forecast, touching)
        freedom = np.abs(pairs.shares[:, None]) @ self.opponent.movable[pairs.rows]
        can_yield = dot(freedom[:, 0], pairs.normal**2) > 1e-10
        areas = np.where(can_yield | np.isnan(pairs.gap), self._surface.weights.ravel()[points], 0)
        self.last, self._trial = Evaluation(positions, pairs, tractions, areas), trial
        return self.last

    def remember(self) -> None:
        """Note that the last evaluation was at an iterate."""
        self._iterate = self.last

    def forget(self) -> None:
        """Begin anew, with a law that no forecast bends, as a line search needs it."""
        self._iterate, self._bold = None, False

    def objection(self) -> str | None:
        """Why the body cannot have got to the last evaluation, if it cannot."""
        positions, pairs, _, areas = self.last
        if place := self._surface.first_place(
            self._too_deep(-pairs.gap * (areas == 0), STATIC_DEPTH)
        ):
            return f"{self._name} cannot keep the body out at {place}, where supports hold it"
        rubs = self.friction and self.past.overlap is None and self.is_closed()
        if rubs and (angle := self.opponent.turn(self._trial)) > _TURN:
            return f"the obstacle of {self._name} turns by {angle:.3g} rad, too far for one step"
        passed = self.opponent.passed_through(positions, self.past.overlap)
        place = self._surface.first_place(passed)
        return (
            place and f"{self._name} would pass through the other side at {place} within the step"
        )

    def revise(self) -> bool:
        """Change the multipliers or the penalty if the last evaluation is not good enough."""
        _, pairs, used, areas = self.last
        self.last = self.last._replace(tractions=self._tractions(pairs, self.multipliers))
        shear = self.on_facets(self.last.tractions.shear)
        self._expected = Forecast.unchanged(self.pressure(), shear, self.friction)
        self._iterate, self._bold = None, True
        if self._stage.progress < 1:  # only a way to the solution
            return False
        self._rounds += 1
        # The forecast may have bent the law, in the last iteration of all.
        noise = self.multipliers.round_off(self.past.rows)[pairs.points]
        allowed = 1e-7 * np.abs(used.pressure) + 100 * noise
        squares = np.square([lengths(used.whole - self.last.tractions.whole), allowed])
        misfit, bound = total(self._surface.comm, squares @ areas)
        if misfit > bound and self._rounds < _ROUNDS:
            return True
        if not (self._stiffen_in_dynamics() if self._dynamic else self._augment()):
            return False
        if place := self._surface.first_place(self.multipliers.raises > MOST_RAISES):
            raise SolverFailure(
                f"{self._name} cannot keep the body out at {place}, whatever its pressure, as when "
                "an incompressible body has no room left"
            )
        if self._rounds >= _ROUNDS:
            change = np.abs(self.pressure() - self.past.pressure)
            place = self._surface.first_place(change >= largest(self._surface.comm, change))
            raise SolverFailure(f"the pressure of {self._name} does not settle at {place}")
        return True

    def is_closed(self, *statuses: int) -> bool:
        """Whether any point of the last evaluation has a pressure, and one of these if given."""
        tractions = self.last.tractions
        chosen = np.isin(tractions.status, statuses) if statuses else True
        return bool(total(self._surface.comm, ((tractions.pressure > 0) & chosen).any()))

    def pressure(self) -> Array:
        """The pressure at the last evaluation: (facet, point)."""
        return self.on_facets(self.last.tractions.pressure * (self.last.areas > 0))

    def stiffnesses(self) -> Array:
        """The force of a unit gap for each of the last pairs, or zero if it is open."""
        _, pairs, tractions, areas = self.last
        return self.multipliers.penalty[pairs.points] * areas * (tractions.status != OPEN)

    def on_facets(self, values: Array | Mask) -> Array:
        """Values of the last pairs as an array (facet, point, ...), with zero for other points."""
        whole = np.zeros((self._surface.weights.size, *values.shape[1:]))
        whole[self.last.pairs.points] = values
        return whole.reshape(*self._surface.weights.shape, *values.shape[1:])

    def _augment(self) -> bool:
        (_, pairs, tractions, areas), surface, pressure = self.last, self._surface, self.pressure()
        shear = self.on_facets(tractions.shear)
        new = self.multipliers.augmented(surface, pressure, shear, self.opponent.detail)
        forces, revised = (
            areas[:, None] * own.parts for own in (tractions, self._tractions(pairs, new))
        )
        noise = np.spacing(np.abs(self.past.rows).max()) * self.stiffnesses()
        raised = self.multipliers.raised.ravel()[pairs.points]
        verdict = self.settling.judge(pairs, forces, revised - forces, noise, raised)
        deep = self._too_deep(-pairs.gap, STATIC_DEPTH) & (verdict is Verdict.SETTLED)
        if verdict is Verdict.SETTLED and not total(surface.comm, deep.any()):
            return False
        if verdict is Verdict.STIFFEN:
            softest = min(from_all(surface.comm, new.raises[pressure > 0].min(initial=np.inf)))
            deep = (pressure > 0) & (new.raises == softest)
        self.multipliers = new.stiffened(deep)
        return True

    def _stiffen_in_dynamics(self) -> bool:
        """The multipliers stay as they are, since a change would feed energy into the body."""
        (_, pairs, tractions, areas), before = self.last, self.past.multipliers
        yielded = tractions.pressure / self.multipliers.penalty[pairs.points]
        deep = self._too_deep(np.minimum(-pairs.gap, yielded) * (areas > 0), DYNAMIC_DEPTH)
        if not total(self._surface.comm, deep.any()):
            return False
        gaps = (before.pressure - self.past.pressure) / before.penalty.reshape(deep.shape)
        self.multipliers = self.multipliers.stiffened(deep, gaps)
        return True

    def _too_deep(self, depths: Array, share: float) -> Mask:
        """The points at which the depths of the last pairs exceed a share of the cell size."""
        return self.on_facets(depths / self._surface.point_sizes[self.last.pairs.points]) > share

    def _forecast(self, positions: Positions) -> Forecast:
        """Each point's pressure and sliding direction, as expected from the last iterate."""
        if self._iterate is None:
            return self._expected
        (before, pairs, tractions, _), count = self._iterate, self._surface.weights.size
        gap = pairs.gap + dot(pairs.normal, pairs.relative(positions.end - before.end))
        pressure = self.multipliers.pressure_for(pairs.points, gap)
        expected, directions = np.zeros(count), np.zeros((count, 3))
        expected[pairs.points] = np.where(tractions.status == OPEN, 0, pressure)
        directions[pairs.points] = tractions.direction
        return Forecast(expected, directions, np.zeros(count, dtype=bool))

    def _tractions(
        self,
        pairs: Pairs,
        multipliers: Multipliers,
        forecast: Forecast | None = None,
        touching: Mask | bool = False,
    ) -> Tractions:
        anchor, penalty = multipliers.anchor[pairs.points], multipliers.penalty[pairs.points]
        pressure = multipliers.pressure_for(pairs.points, pairs.gap)
        return Tractions(pairs, pressure, anchor, penalty, self.friction, forecast, touching)
