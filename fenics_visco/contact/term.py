"""Contact as a term of the equations."""

from collections.abc import Mapping

import numpy as np

from fenics_visco.algebra.probe import Formula
from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly.sparse_tangent import Derivatives
from fenics_visco.conditions.setup import Condition
from fenics_visco.contact import outcome
from fenics_visco.contact.attempt import Attempt
from fenics_visco.contact.law import OPEN, STICKING
from fenics_visco.contact.memory import Memory
from fenics_visco.contact.pairs import Opponent
from fenics_visco.contact.rows import dot
from fenics_visco.contact.stiffness import ContactStiffness
from fenics_visco.model.terms.switching import SwitchingTerm
from fenics_visco.model.terms.term import Outcome, Residual
from fenics_visco.ranks import from_all, total
from fenics_visco.state import DISPLACEMENT, Stage, State, Trial, Weights

#: A warning follows if a contact has made this share of the body's energy.
_MADE = 2e-3


class ContactTerm(SwitchingTerm):
    """The forces between a surface and what it touches.

    While a dynamic scheme finds a consistent start, they are those of the last step.

    Args:
        condition: The user's condition.
        name: What its variables are named after.
        label: What messages call it, which no other contact of the problem is.
        opponent: The other side.
        where: Which of the surface's facets are the condition's `where`.
        friction: Coulomb's coefficient.

    Attributes:
        surface: The facets of both sides.
        memory: Its variables.
    """

    _attempt: Attempt

    def __init__(
        self,
        condition: Condition,
        name: str,
        label: str,
        opponent: Opponent,
        where: Mask,
        friction: Formula,
    ) -> None:
        self.surface = surface = opponent.surface
        super().__init__(surface.body, name)
        self.label = label
        self.condition, self.opponent, self.where = condition, opponent, where
        self._friction, self._stiffness = friction, ContactStiffness(opponent)
        self.memory = Memory(self, opponent)
        self.heat = self.memory.keys["heat"]
        self.variables |= opponent.variables
        self.place = opponent.place

    def friction(self) -> float:
        """Coulomb's coefficient at the present time."""
        if not 0 <= (friction := float(self._friction()[0])) < np.inf:
            raise ValueError(f"friction of Contact must be a number from zero up, not {friction}")
        return friction

    def prepare(self, stage: Stage) -> None:
        """Begin an attempt with the multipliers of the old state."""
        friction = self.friction()
        self._starting, past = bool(stage.derivative), self.memory.recall(stage)
        stepping = stage.has_inertia and not self._starting
        overlap = past.overlap if stepping else None
        if overlap is not None and (place := outcome.deep_overlap(self.surface, overlap)):
            raise ValueError(
                f"{self.label} overlaps at {place}, and a body with mass cannot jump out. Make the "
                "fit with scheme=QuasiStatic() and load its checkpoint, or start apart"
            )
        self._attempt = Attempt(self.label, self.opponent, stage, past, friction)

    def residual(self, trial: Trial) -> Residual:
        """Minus the forces on the body, and on a rigid body that carries the obstacle."""
        surface, rider, old = self.surface, self.opponent.rider, self._attempt.past.state
        if self._starting:
            forces = np.zeros_like(surface.X)
            forces[surface.own] = self.memory.read(old, "forces")
            forces, load = forces.reshape(-1, 3), self.memory.read(old, "load")
        else:
            positions, pairs, tractions, areas = self._attempt.evaluate(trial)
            rows = pairs.spread(areas[:, None] * tractions.whole, len(positions.now))
            forces, load = rows[:-4], total(self.body.comm, rows[-4:]) if rider else rows[-4:]
        residual = {DISPLACEMENT: -surface.to_owners(forces)}
        if rider and rider.key:
            placement = rider.placement(trial.stage, trial.blocks)
            residual[rider.key] = placement.balance(-load, np.zeros(3))
        return residual

    def tangent(self, trial: Trial, weights: Weights) -> Derivatives:
        """The tangent at the last residual. Friction counts as a part of that by U."""
        if self._starting:
            return {}
        return self._stiffness.derivatives(trial, *self._attempt.last[1:], weights.displacement)

    def finish(self, trial: Trial, new: State) -> Outcome:
        """The next multipliers, the forces, and the energies."""
        attempt = self._attempt
        if self._starting:
            result = outcome.start_outcome(self.surface, attempt.past, self.memory)
        elif trial.stage.has_inertia:
            result = outcome.dynamic_outcome(attempt, self.memory)
        else:
            result = outcome.static_outcome(attempt, self.memory)
        rows = attempt.past.rows if self._starting else attempt.last.positions.end
        if new.time == trial.old.time and np.array_equal(rows[-4:], attempt.past.rows[-4:]):
            # In a snap no support moves, so none has an error of its work to be cancelled.
            result = result._replace(work=0.0)
        return result._replace(values={**result.values, **self.opponent.kept(rows[-4:])})

    def status(self) -> Indices:
        """`OPEN`, `STICKING` or `SLIDING`."""
        if self._starting:
            return np.full(self.surface.weights.size, OPEN)
        return self._attempt.on_facets(self._attempt.last.tractions.status).ravel().astype(int)

    def remember(self) -> None:
        """Keep the last pairs and their tractions."""
        if not self._starting:
            self._attempt.remember()

    def forget(self) -> None:
        """Drop those."""
        self._attempt.forget()

    def objection(self) -> str | None:
        """Why the step is refused: the surface has passed through something, or was pushed in."""
        return None if self._starting else self._attempt.objection()

    def revise(self) -> bool:
        """Augment the multipliers, or raise the penalty."""
        return not self._starting and self._attempt.revise()

    def squared_cancelling(self) -> float:
        """A gap is a difference of positions, and the penalty multiplies it."""
        if self._starting:
            return 0.0
        forces = np.abs(self._attempt.past.rows).max() / 4 * self._attempt.stiffnesses()
        return float(forces @ forces)

    def force(self) -> float:
        """The total normal force, with each pressure capped at its forecast."""
        _, pairs, tractions, areas = self._attempt.last
        return total(self.body.comm, areas @ dot(tractions.likely(slice(None)), pairs.normal))

    def force_in(self, state: State) -> float:
        """The total normal force in a state."""
        pressure = self.memory.read(state, "pressure")
        return float(total(self.body.comm, np.vdot(self.surface.weights, pressure)))

    def is_driven(self, old: State, new: State) -> bool:
        """Whether its obstacle has moved."""
        before, after = (self.opponent.rows(state)[-4:] for state in (old, new))
        return not np.array_equal(before, after)

    def slips(self) -> bool:
        """Whether it has friction and a pressure, but sticks nowhere."""
        attempt = self._attempt
        return bool(attempt.friction) and attempt.is_closed() and not attempt.is_closed(STICKING)

    def may_hold(self) -> tuple[Mask, list[str]]:
        """The surface, and the rigid body that carries the obstacle."""
        nodes, rider = np.ones((self.surface.extraction.shape[0], 1)), self.opponent.rider
        touched = self.surface.to_owners(nodes)[:, 0] != 0
        return touched, [rider.key] if rider and rider.key else []

    def clearance(self) -> float:
        """The least gap at the last residual."""
        if total(self.body.comm, self.status().any()):
            return 0.0
        own = self.opponent.clearance(self._attempt.last.positions.now)
        return max(min(from_all(self.body.comm, own)), 0.0)

    def inputs(self, time: float) -> Mapping[str, Array]:
        """The friction, and an obstacle's place and motion."""
        return {"friction": np.array(self._friction(), dtype=float), **self.opponent.inputs(time)}

    def prescribed(self, time: float) -> Mapping[str, Array]:
        """An obstacle's displacement."""
        pose = np.full((4, 3), np.nan)
        if rider := self.opponent.rider:
            pose[0] = np.where(rider.free, np.nan, rider.driven(time)[0])[:3]
        else:
            pose = self.opponent.inputs(time).get("motion", pose)
        return self.opponent.kept(pose)

    def doubt(self, state: State) -> tuple[str, str] | None:
        """Energy that it has made, or a mesh that is too coarse for the obstacle."""
        if total(self.body.comm, not self.memory.read(state, "penalty").all()):  # not yet at work
            return None
        energy = sum(abs(state.number(name)) for name in ("kinetic", "potential", "dissipated"))
        made, least = self.memory.read(state, "energy made"), 1e-20 * self.surface.weights.sum()
        if made > _MADE * energy + total(self.body.comm, least):
            return "energy", (
                f"{self.label} has made {made / energy:.1%} of the body's energy, as its surfaces "
                "slide or turn far within a step. Shorten dt, or refine the mesh there"
            )
        words = self.opponent.doubt(self.opponent.rows(state))
        return ("mesh", f"{self.label} {words}") if words else None
