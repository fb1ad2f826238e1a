"""A contact within one attempt at a step."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.contact.discretisation import Discretisation, Geometry
from fenics_visco.contact.law import OPEN, Law
from fenics_visco.contact.memory import Past
from fenics_visco.contact.pairs import GAP, NORMAL, SLIP, TOUCH, WEIGHT, Positions
from fenics_visco.contact.rows import dot, lengths
from fenics_visco.spaces.facet_points import unit_vectors
from fenics_visco.state import Stage, Trial, between

#: No point may be deeper than this share of its cell size.
DEEPEST = 0.01
#: No real pressure is about this many times the shear modulus.
_CRUSHING = 1e3
#: An obstacle with friction may turn by so many radians in a step, whose slip is a straight line.
_TURN = 0.32
#: A node faces an obstacle if the product of their normals is below this.
_FACES = -0.25


class Evaluation(NamedTuple):
    """A contact at a trial.

    Attributes:
        geometry: The positions, the pairs and their sums.
        nodes: The nodes that touch or have a multiplier. All others are open.
        law: The law at those.
        status: Their active set.
        multipliers: Those of all nodes, with the friction in the tangent plane.
        forces: Their forces on the rows of the positions.
    """

    geometry: Geometry
    nodes: Indices
    law: Law
    status: Indices
    multipliers: Array
    forces: Array


class Attempt:
    """What all trials at a stage share. All methods are collective, and change nothing.

    Args:
        name: What to call the contact.
        contact: Its discretisation.
        stage: The stage.
        past: The beginning of the step.
        friction: Coulomb's coefficient.
    """

    def __init__(
        self, name: str, contact: Discretisation, stage: Stage, past: Past, friction: float
    ) -> None:
        self._name, self.contact, self._stage = name, contact, stage
        self.past, self.friction = past, friction
        # A fit is made step by step. A body with mass cannot jump, and so keeps a first overlap.
        self.makes_fit = past.is_overlapping and not stage.has_inertia
        overlap = (1 - stage.progress) * past.overlap if self.makes_fit else past.overlap
        flight = self._flight() if friction else np.zeros((contact.nodes.count, 3))
        self._lands = np.zeros(contact.nodes.count, dtype=bool)
        self._allowed_depths = DEEPEST * contact.nodes.sizes + overlap
        if stage.has_inertia:
            landing = contact.landing_gaps(stage.dt, past.rows, overlap)
            self._lands, overlap = landing > 0, overlap - landing
        self._constants = contact.constants(stage.h, overlap, flight, past.multipliers)
        self.scales = contact.nodes.areas * self._constants.scale

    def positions(self, trial: Trial) -> Positions:
        """The surface's positions at a trial."""
        surface, stage, old = self.contact.surface, self._stage, self.past.rows
        rider = self.contact.opponent.rider
        nodes = (surface.X + surface.at_nodes(trial.displacement)).reshape(-1, 3)
        pose = self.contact.opponent.end_pose(trial, old[-4:]) if rider else self._given_pose
        if stage.h == stage.dt:
            rows = np.vstack([nodes, pose])
            return Positions(old, rows, rows, 1.0)
        reach = stage.dt / stage.h
        now = np.vstack([nodes, between(old[-4:], pose, 1 / reach)])
        return Positions(old, now, between(old, now, reach), reach)

    def evaluate(self, trial: Trial, multipliers: Array) -> Evaluation:
        """The law for a trial and some multipliers."""
        contact = self.contact
        loaded = multipliers.any(axis=1)
        geometry = contact.geometry(self.positions(trial), loaded | self._lands, self.past.depths)
        sums = geometry.sums
        # A gap that is not finite has to show in the forces.
        apart = (
            sums[:, GAP] >= (TOUCH * contact.nodes.sizes - self._constants.offset) * sums[:, WEIGHT]
        )
        touching = ~apart & (sums[:, WEIGHT] > 0)
        touching &= ~contact.are_held(geometry, touching)
        nodes = np.flatnonzero(loaded | touching)
        law = Law(multipliers[nodes], sums[nodes], self._constants.only(nodes), self.friction)
        held = trial.is_first and self._were_not_sliding(nodes)
        # In a very short step a node that lifts off still counts as touching, and must stay open.
        may_close = trial.is_first or not self._stage.has_inertia
        status = law.status(touching[nodes] & may_close, held)
        status[self._waiting_guards(geometry, nodes, law, status)] = OPEN
        if trial.is_first and contact.opponent.is_rigid:
            status[self._waiting_sides(nodes, law, status)] = OPEN
        tangential = np.zeros_like(multipliers)
        tangential[nodes] = law.multipliers
        return Evaluation(
            geometry, nodes, law, status, tangential, contact.forces(geometry, tangential)
        )

    def objection(self, trial: Trial, last: Evaluation) -> str | None:
        """Why the body cannot have got to a solution, if it cannot."""
        contact, (positions, _, sums) = self.contact, last.geometry
        nodes, opponent = contact.nodes, contact.opponent
        allowed = self._allowed_depths
        deep = sums[:, GAP] < -allowed * sums[:, WEIGHT]
        if place := nodes.first_place(contact.are_held(last.geometry, deep)):
            return f"{self._name} cannot keep the body out at {place}, where supports hold it"
        if place := nodes.first_place((sums[:, GAP] < -allowed) & ~nodes.is_guard):
            return (
                f"{self._name} cannot keep the body out at {place}, whatever its pressure, as when "
                "an incompressible body has no room left"
            )
        rubs = self.friction and self.past.depths is None and last.multipliers.any()
        if rubs and (angle := opponent.turn(trial)) > _TURN:
            return f"the obstacle of {self._name} turns by {angle:.3g} rad, too far for one step"
        return self._passage(positions)

    def hint(self, last: Evaluation) -> str | None:
        """What the last iterate of a solve that has failed suggests as the cause, if anything."""
        contact, positions = self.contact, last.geometry.positions
        if not np.isfinite(positions.end).all():
            return None
        crushing = last.multipliers[:, 0] > _CRUSHING * self._constants.scale * contact.nodes.sizes
        if contact.opponent.is_rigid and (place := contact.nodes.first_place(crushing)):
            return (
                f"the pressure of {self._name} at {place} has grown without bounds, as when an "
                "incompressible body has no room left"
            )
        return self._passage(positions)

    def _passage(self, positions: Positions) -> str | None:
        """Words for where the step takes the surface through the other side, if it does."""
        passed = self.contact.opponent.passed_through(positions, self.past.depths)
        place = self.contact.surface.first_place(passed)
        return (
            place and f"{self._name} would pass through the other side at {place} within the step"
        )

    def _were_not_sliding(self, nodes: Indices) -> Mask:
        """Which of some nodes were open or stuck when the step began."""
        old = self.past.multipliers[nodes]
        return (old[:, 0] <= 0) | (lengths(old[:, 1:]) < (1 - 1e-6) * self.friction * old[:, 0])

    def _waiting_guards(
        self, geometry: Geometry, nodes: Indices, law: Law, status: Indices
    ) -> Mask:
        """The guards that an active set is about to close, and that are to stay open for now.

        The surface has too few freedoms to meet all guards at once. So a facet gets no new one
        while a mortar node there is closing, which will lift most of its points.
        """
        layout, pairs = self.contact.nodes, geometry.pairs
        closing = (status != OPEN) & (law.multipliers[:, 0] <= 0)
        guards = closing & layout.is_guard[nodes]
        if not guards.any():
            return guards
        lifting = np.zeros(layout.count, dtype=bool)
        lifting[nodes[closing & ~guards]] = True
        lifted = layout.facets_of(lifting)
        near = lifted[pairs.partners] | lifted[pairs.points // len(self.contact.surface.rule)]
        return guards & np.isin(nodes, layout.of_points[pairs.points[near]])

    def _waiting_sides(self, nodes: Indices, law: Law, status: Indices) -> Mask:
        """The nodes that do not face an obstacle, and that a first iteration is to leave open.

        A long step begins with the sides of a block in the obstacle too. The nodes that face it
        will take them out. If they closed at once, the sides would fold onto the obstacle.
        """
        closing = (status != OPEN) & (self.past.multipliers[nodes, 0] <= 0)
        if not closing.any():
            return closing
        faces = dot(self._old_normals[nodes], law.normal) < _FACES
        return closing & ~faces & (faces & (status != OPEN)).any()

    @cached_property
    def _given_pose(self) -> Array:
        """The pose at the end of the step, where no unknown enters it."""
        return self.contact.opponent.end_pose(Trial(self._stage, {}), self.past.rows[-4:])

    @cached_property
    def _old_normals(self) -> Array:
        """The mean normal of each node when the step began."""
        surface = self.contact.surface
        return self.contact.nodes.sums(surface.normals(surface.without_pose(self.past.rows)))

    def _flight(self) -> Array:
        """How far each open node moves before it touches, if the step goes as expected.

        Once a node has closed, its final position no longer tells when it did. So that is taken
        from the motion that it would have in a step in which no more nodes close.
        """
        contact, old = self.contact, self.past.rows
        expected = self._expected_rows()
        was_closed = self.past.multipliers[:, 0] > 0
        positions = Positions(old, expected, expected, 1.0)
        wanted = was_closed | contact.opponent.is_rigid
        sums = contact.geometry(positions, wanted, self.past.depths).sums
        nodes = np.flatnonzero((sums[:, WEIGHT] > 0) & ~was_closed)
        sums, flight = sums[nodes], np.zeros((contact.nodes.count, 3))
        approach = -dot(unit_vectors(sums[:, NORMAL]), sums[:, SLIP])
        gap = np.maximum(
            sums[:, GAP] + contact.nodes.allowances[nodes] * sums[:, WEIGHT] + approach, 0
        )
        share = gap / (np.maximum(approach, gap) + TOUCH * contact.nodes.sizes[nodes])
        flight[nodes] = (share / sums[:, WEIGHT])[:, None] * sums[:, SLIP]
        return self._stage.progress * flight

    def _expected_rows(self) -> Array:
        """The positions at the end of the whole step, by the scheme or else at the old velocity."""
        stage, opponent, old = self._stage, self.contact.opponent, self.past.rows
        surface, rider = opponent.surface, opponent.rider
        whole = stage.whole
        if stage.expected is not None:
            trial = Trial(whole, stage.expected)
            nodes = (surface.X + surface.at_nodes(trial.displacement)).reshape(-1, 3)
            return np.vstack([nodes, opponent.end_pose(trial, old[-4:])])
        nodes = old[:-4] + stage.dt * surface.at_nodes(stage.old.velocity).reshape(-1, 3)
        if rider and rider.key:
            return np.vstack([nodes, old[-4:] + stage.dt * stage.old[rider.keys.velocity]])
        return np.vstack([nodes, opponent.end_pose(Trial(whole, {}), old[-4:])])
