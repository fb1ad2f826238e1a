"""Contact as a term of the equations."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from fenics_visco.algebra.probe import Formula
from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly.tangent import Derivatives
from fenics_visco.conditions.setup import Condition
from fenics_visco.contact import outcome
from fenics_visco.contact.attempt import Attempt, Past
from fenics_visco.contact.law import OPEN
from fenics_visco.contact.memory import Memory
from fenics_visco.contact.multipliers import PENALTY, STATIC_DEPTH
from fenics_visco.contact.pairs import Opponent, Positions
from fenics_visco.contact.rows import dot
from fenics_visco.contact.stiffness import ContactStiffness
from fenics_visco.model.state import DISPLACEMENT, State, Variable
from fenics_visco.model.terms.switching import SwitchingTerm
from fenics_visco.model.terms.term import Outcome, Residual
from fenics_visco.model.trial import Stage, Trial, Weights
from fenics_visco.ranks import from_all, total

#: A warning follows if a contact has made this share of the body's energy.
_MADE = 2e-3


class ContactTerm(SwitchingTerm):
    """The forces between a surface and what it touches.

    While a dynamic scheme finds a consistent start, they are those of the last step.

    Args:
        condition: The user's condition.
        name: What to call it.
        opponent: The other side.
        where: Which of the surface's facets are the condition's `where`.
        friction: Coulomb's coefficient.

    Attributes:
        surface: The facets of both sides.
        memory: Its variables.
    """

    _attempt: Attempt

    def __init__(
        self, condition: Condition, name: str, opponent: Opponent, where: Mask, friction: Formula
    ) -> None:
        self.surface = surface = opponent.surface
        super().__init__(body := surface.body, name)
        self.condition, self.opponent, self.where = condition, opponent, where
        self._friction, self._stiffness = friction, ContactStiffness(opponent)
        self.memory = Memory(self, surface)
        self.heat = body.variables.unused_name(f"heat of {name}")
        self.variables[self.heat] = Variable(self.heat, (1,), body.vector_coefficients, saved=False)
        body.variables.declare(self.variables[self.heat])
        self.variables |= opponent.variables

    def prepare(self, stage: Stage) -> None:
        """Begin an attempt with the multipliers of the old state."""
        if not 0 <= (friction := float(self._friction()[0])) < np.inf:
            raise ValueError(f"friction of Contact must be a number from zero up, not {friction}")
        old = stage.old
        unseen = total(self.body.comm, not self.memory.multipliers(old).base.all())
        if new := bool(unseen) or not self.opponent.is_known_to(old):
            old = self.memory.blank(old)
        self._old, self._starting, rows = old, bool(stage.derivative), self.rows(old, new=new)
        pressure, multipliers = self.memory.read(old, "pressure"), self.memory.multipliers(old)
        # The penalty of a facet in touch stays, or its pressure would jump.
        base = PENALTY * self.opponent.stiffnesses(rows, self._compliances)
        in_use = (pressure > 0).any(axis=1) | multipliers.pressure.any(axis=1)
        multipliers = replace(multipliers, base=np.where(in_use, multipliers.base, base))
        if old.dt and not stage.weights.acceleration and not stage.derivative:
            # Multipliers that follow their trend seldom need a revision.
            share = min(stage.dt / old.dt, 2) * stage.progress
            multipliers = multipliers.advanced(share * self.memory.read(old, "trend"))
        overlap = None
        if new:
            self.opponent.check_start(rows)
            everywhere, overlap = np.full(pressure.size, np.inf), np.zeros(pressure.size)
            pairs = self.opponent.pairs(Positions.at_rest(rows), everywhere, everywhere)
            overlap[pairs.points] = np.maximum(-pairs.gap, 0)
        past = Past(rows, pressure, multipliers, overlap, 1 - float(self.memory.read(old, "yield")))
        self._attempt = Attempt(self.name, self.opponent, stage, past, friction)

    def residual(self, trial: Trial) -> Residual:
        """Minus the forces on the body, and on a rigid body that carries the obstacle."""
        surface, rider = self.surface, self.opponent.rider
        if self._starting:
            forces = np.zeros_like(surface.X)
            forces[surface.own] = self.memory.read(self._old, "forces")
            forces, load = forces.reshape(-1, 3), self.memory.read(self._old, "load")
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
        if self._starting:
            return self._started()
        attempt, surface, memory = self._attempt, self.surface, self.memory
        dynamic, (positions, _, tractions, areas) = (
            trial.stage.weights.acceleration > 0,
            attempt.last,
        )
        multipliers = outcome.next_multipliers(attempt, surface, self.opponent.detail, dynamic=dynamic)
        exchange = outcome.exchange(attempt, surface, dynamic=dynamic)
        pressure, load = attempt.on_facets(tractions.pressure * (areas > 0)), exchange.forces[-4:]
        arrays: dict[str, Array | float] = {
            **memory.of_multipliers(multipliers),
            "pressure": pressure,
            "forces": exchange.forces[:-4].reshape(surface.X.shape)[surface.own],
            "normal forces": exchange.normal_forces.reshape(len(surface.X), -1)[surface.own],
            "load": load,
        }
        stored, dissipated = 0.0, exchange.rubbed
        if dynamic:
            # The forces are those of the step's end, so an impact loses a little. What the penalty
            # holds beyond what it was given is a debt, which later losses pay off.
            stored = outcome.penalty_energy(surface, pressure, multipliers)
            given = memory.read(self._old, "energy") + exchange.absorbed - exchange.rubbed
            held = min(given, stored) if stored else 0.0
            arrays |= {"energy": held, "energy made": max(stored - given, 0)}
            if positions.reach == 2:  # the mid-point rule, whose balance is exact
                stored, dissipated = held, dissipated + given - held
            work = -np.vdot(load, (positions.end - positions.old)[-4:])
        else:
            both = np.dstack([multipliers.pressure, multipliers.shear])
            mean = (surface.weights[:, None] @ both) / surface.weights.sum(axis=1)[:, None, None]
            trend = (mean - memory.read(self._old, "mean traction")) * (mean[..., :1] > 0)
            arrays |= {"mean traction": mean, "trend": trend, "yield": 1 - attempt.settling.felt}
            # The trapezoidal rule counts work across an open gap, here and at the supports. If it
            # is taken on the body's side of the gap, those errors cancel.
            moves = (positions.end - positions.old)[:-4].reshape(surface.X.shape)[surface.own]
            both = memory.read(self._old, "forces") + arrays["forces"]
            work = total(surface.comm, np.vdot(both, moves)) / 2 + dissipated
        values = memory.values(arrays) | self.opponent.kept(positions.end[-4:])
        return Outcome(values | {self.heat: exchange.heat}, stored, 0.0, dissipated, work)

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

    def revise(self, solution: Trial) -> bool:
        """Augment the multipliers, or raise the penalty."""
        return not self._starting and self._attempt.revise()

    def squared_cancelling(self) -> float:
        """A gap is a difference of positions, and the penalty multiplies it."""
        if self._starting:
            return 0.0
        forces = np.abs(self._attempt.past.rows).max() / 4 * self._attempt.stiffnesses()
        return float(forces @ forces)

    def force(self) -> float:
        """That of the pressure, as far as it is no overshoot."""
        _, pairs, tractions, areas = self._attempt.last
        return total(self.body.comm, areas @ dot(tractions.likely(slice(None)), pairs.normal))

    def may_hold(self) -> tuple[Mask, list[str]]:
        """The surface, and the rigid body that carries the obstacle."""
        nodes, rider = np.ones((self.surface.extraction.shape[0], 1)), self.opponent.rider
        touched = self.surface.to_owners(nodes)[:, 0] != 0
        return touched, [rider.key] if rider and rider.key else []

    def clearance(self, trial: Trial) -> float:
        """The least gap at the last residual."""
        if total(self.body.comm, self.status().any()):
            return 0.0
        own = self.opponent.clearance(self._attempt.last.positions.now)
        return max(min(from_all(self.body.comm, own)), 0.0)

    def inputs(self, time: float) -> Mapping[str, Array]:
        """The friction, and an obstacle's place and motion."""
        return {"friction": np.array(self._friction(), dtype=float), **self.opponent.inputs(time)}

    def doubt(self, state: State) -> tuple[str, str] | None:
        """Energy that it has made, or a mesh that is too coarse for the obstacle."""
        energy = sum(abs(state.number(name)) for name in ("kinetic", "potential", "dissipated"))
        made, least = self.memory.read(state, "energy made"), 1e-20 * self.surface.weights.sum()
        if made > _MADE * energy + total(self.body.comm, least):
            return "energy", (
                f"{self.name} has made {made / energy:.1%} of the body's energy, as its surfaces "
                "slide or turn far within a step. Shorten dt, or refine the mesh there"
            )
        words = self.opponent.doubt(self.rows(state))
        return ("mesh", f"{self.name} {words}") if words else None

    def rows(self, state: State, *, new: bool = False) -> Array:
        """The positions of the nodes in a state, and an obstacle's pose. Collective."""
        nodes = self.surface.X + self.surface.at_nodes(state.displacement)
        return np.vstack([nodes.reshape(-1, 3), self.opponent.old_pose(state, new=new)])

    @cached_property
    def _compliances(self) -> Array:
        return self.surface.compliances()

    def _started(self) -> Outcome:
        """The outcome of a consistent start, which takes a slight overlap to be the surface."""
        surface, (rows, pressure, multipliers, overlap, _) = self.surface, self._attempt.past
        if overlap is not None:
            overlap = overlap.reshape(pressure.shape)
            if place := surface.first_place(
                overlap > STATIC_DEPTH * surface.sizes[surface.own, None]
            ):
                raise ValueError(
                    f"{self.name} overlaps at {place}, and a body with mass cannot jump out. Make "
                    "the fit with scheme=QuasiStatic() and load its checkpoint, or start apart"
                )
            penalty = multipliers.penalty.reshape(pressure.shape)
            multipliers = replace(multipliers, pressure=-penalty * overlap)
        stored = outcome.penalty_energy(surface, pressure, multipliers)
        arrays = {
            name: self.memory.read(self._old, name) for name in ("forces", "normal forces", "load")
        }
        arrays |= {**self.memory.of_multipliers(multipliers), "pressure": pressure}
        values = self.memory.values({**arrays, "energy": stored, "energy made": 0.0})
        return Outcome(values | self.opponent.kept(rows[-4:]), stored)
