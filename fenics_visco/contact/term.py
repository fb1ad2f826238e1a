"""Contact as a term of the equations."""

from collections.abc import Mapping

import numpy as np

from fenics_visco.algebra.probe import Formula
from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly.condensed import Condensation
from fenics_visco.assembly.sparse_tangent import Derivatives
from fenics_visco.conditions.setup import Condition
from fenics_visco.contact import outcome
from fenics_visco.contact.attempt import Attempt, Evaluation
from fenics_visco.contact.discretisation import UNREAL, Discretisation
from fenics_visco.contact.law import OPEN, STICKING
from fenics_visco.contact.memory import Memory, Past
from fenics_visco.contact.newton_step import NewtonStep
from fenics_visco.contact.pairs import WEIGHT, Opponent
from fenics_visco.contact.stiffness import ContactStiffness
from fenics_visco.model.terms.switching import SwitchingTerm
from fenics_visco.model.terms.term import Outcome, Residual
from fenics_visco.ranks import total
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
        contact: The discretisation.
        stiffness: Its derivatives.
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
        self.surface = opponent.surface
        super().__init__(self.surface.body, name)
        self.label = label
        self.condition, self.opponent, self.where = condition, opponent, where
        self._friction = friction
        self.contact = Discretisation(opponent)
        self.stiffness = ContactStiffness(self.contact)
        self.memory = Memory(self, self.contact)
        self.heat = self.memory.keys["heat"]
        self.variables |= opponent.variables
        self.place = opponent.place
        #: The last residual's trial and its evaluation, which a start does not have.
        self._last: tuple[Trial, Evaluation] | None = None

    def friction(self) -> float:
        """Coulomb's coefficient at the present time."""
        if not 0 <= (friction := float(self._friction()[0])) < np.inf:
            raise ValueError(f"friction of Contact must be a number from zero up, not {friction}")
        return friction

    def prepare(self, stage: Stage) -> None:
        """Recall the old state, and begin an attempt from it."""
        friction = self.friction()
        self._past: Past = self.memory.recall(stage.old)
        self._last = None
        if stage.derivative:
            return
        if stage.has_inertia and (place := outcome.deep_overlap(self.surface, self._past)):
            raise ValueError(
                f"{self.label} overlaps at {place}, and a body with mass cannot jump out. Make the "
                "fit with scheme=QuasiStatic() and load its checkpoint, or start apart"
            )
        self._attempt = Attempt(self.label, self.contact, stage, self._past, friction)

    def old_multipliers(self) -> Array:
        """The pressure and the friction of each node."""
        return self._past.multipliers.ravel()

    def multipliers_in(self, state: State) -> Array:
        """The pressure and the friction of each node."""
        return self.memory.whole(state, "multipliers").ravel()

    def residual(self, trial: Trial) -> Residual:
        """Minus the forces on the body, and on a rigid body that carries the obstacle."""
        old, rider = self._past.state, self.opponent.rider
        if trial.stage.derivative:
            on_nodes = self.memory.whole(old, "forces").reshape(-1, 3)
            self._forces = np.vstack([on_nodes, self.memory.read(old, "load")])
        else:
            last = self._attempt.evaluate(trial, trial.multipliers[self].reshape(-1, 4))
            self._forces = last.forces
            self._last = trial, last
        residual = {DISPLACEMENT: -self.surface.to_owners(self._forces[:-4])}
        if rider and rider.key:
            placement = rider.placement(trial.stage, trial.blocks)
            residual[rider.key] = placement.balance(-self._forces[-4:], np.zeros(3))
        return residual

    def squared_violation(self) -> float:
        """That of the two equations of the `Law`, times the areas of the nodes."""
        if not self._last:
            return 0.0
        _, nodes, law, *_ = self._last[1]
        forces = self.contact.nodes.areas[nodes, None] * (law.multipliers - law.projected)
        return float(np.vdot(forces, forces))

    def tangent(self, trial: Trial, weights: Weights) -> Derivatives:
        """Nothing, as all of its tangent comes with its `condensation`."""
        return {}

    def condensation(self, weights: Weights, damping: float) -> Condensation | None:
        """The Newton step for the active set of the last residual."""
        if not (self._last and self._last[1].status.any()):
            return None
        return NewtonStep(self._attempt, self.stiffness, *self._last, weights.displacement, damping)

    def finish(self, trial: Trial, new: State) -> Outcome:
        """The multipliers, the forces, and the energies."""
        past = self._past
        if not self._last:
            result = outcome.start_outcome(self.surface, past, self.memory)
            return result._replace(values={**result.values, **self.opponent.kept(past.rows[-4:])})
        last = self._last[1]
        finish = outcome.dynamic_outcome if trial.stage.has_inertia else outcome.static_outcome
        result, pose = finish(self._attempt, last, self.memory), last.geometry.positions.end[-4:]
        if new.time == trial.old.time and np.array_equal(pose, past.rows[-4:]):
            # In a snap no support moves, so none has an error of its work to be cancelled.
            result = result._replace(work=0.0)
        return result._replace(values={**result.values, **self.opponent.kept(pose)})

    def status(self) -> Indices:
        """`OPEN`, `STICKING` or `SLIDING`."""
        status = np.full(self.contact.nodes.count, OPEN)
        if self._last:
            status[self._last[1].nodes] = self._last[1].status
        return status

    def objection(self) -> str | None:
        """Why the step is refused: the surface has passed through something, or was pushed in."""
        return self._attempt.objection(*self._last) if self._last else None

    def hint(self) -> str | None:
        """A pressure without bounds, or a surface that passes through something."""
        return self._attempt.hint(self._last[1]) if self._last else None

    def squared_cancelling(self) -> float:
        """A gap is a difference of positions, and the law's constant multiplies it."""
        if not self._last:
            return 0.0
        forces = np.abs(self._past.rows).max() * self._attempt.scales[self._last[1].nodes]
        return float(forces @ forces)

    def force(self) -> float:
        """The total normal force."""
        if not self._last:
            return 0.0
        last = self._last[1]
        areas = self.contact.nodes.areas * last.geometry.sums[:, WEIGHT]
        return float(areas @ np.maximum(last.multipliers[:, 0], 0))

    def force_in(self, state: State) -> float:
        """The total normal force in a state."""
        on_all_sides = total(self.body.comm, self.memory.read(state, "normal forces").sum())
        return float(on_all_sides) / (1 if self.opponent.is_rigid else 2)

    def is_driven(self, old: State, new: State) -> bool:
        """Whether its obstacle has moved."""
        before, after = (self.opponent.old_pose(state, new=False) for state in (old, new))
        return not np.array_equal(before, after)

    def rubs(self, state: State) -> bool:
        """Whether it has friction and a pressure in a state."""
        return bool(self.friction() and self.force_in(state))

    def slips(self) -> bool:
        """Whether it has friction and a pressure, but sticks nowhere."""
        return bool(self._attempt.friction and self.force()) and STICKING not in self.status()

    def may_hold(self) -> tuple[Mask, list[str]]:
        """The surface, and the rigid body that carries the obstacle."""
        nodes, rider = np.ones((self.surface.extraction.shape[0], 1)), self.opponent.rider
        touched = self.surface.to_owners(nodes)[:, 0] != 0
        return touched, [rider.key] if rider and rider.key else []

    def clearance(self) -> float:
        """The least gap at the last residual."""
        if not self._last or self._last[1].status.any():
            return 0.0
        return max(self.opponent.clearance(self._last[1].geometry.positions.now), 0.0)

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

    def swept_place(self, old: State, new: State) -> str | None:
        """Where the other side has swept through the surface between two states, if it has."""
        if not self.memory.read(old, "has begun"):
            return None
        return self.surface.first_place(self.opponent.swept(*map(self.opponent.rows, (old, new))))

    def doubt(self, state: State) -> tuple[str, str] | None:
        """Energy that it has made, a pressure that is unreal, or a mesh that is too coarse."""
        if not self.memory.read(state, "has begun"):
            return None
        energy = sum(abs(state.number(name)) for name in ("kinetic", "potential", "dissipated"))
        made = self.memory.read(state, "energy made")
        if made > _MADE * energy + 1e-20 * self.surface.weights.sum():
            return "energy", (
                f"{self.label} has made {made / energy:.1%} of the body's energy, as its surfaces "
                "slide or turn far within a step. Shorten dt, or refine the mesh there"
            )
        if place := self.contact.crushed_place(self.multipliers_in(state).reshape(-1, 4)):
            return "pressure", (
                f"{self.label} has a pressure of over {UNREAL} times the shear modulus at {place}. "
                "No rubber keeps its volume under that, and the body may have no room left. Give "
                "the Material a bulk modulus, with volumetric="
            )
        # Only an obstacle can be thin enough to sink in without any force.
        may_sink = self.opponent.is_rigid or self.force_in(state)
        words = may_sink and self.opponent.doubt(self.opponent.rows(state))
        return ("mesh", f"{self.label} {words}") if words else None
