"""The equations of a stage as the sum of their terms, in the form that a solver needs."""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.assembly.point_tangent import PointTangent
from fenics_visco.assembly.tangent import Entries, SparseTangent, Tangent, entries_of
from fenics_visco.model.global_units import measure
from fenics_visco.model.loose import LoosePieces
from fenics_visco.model.mapping import VectorMapping
from fenics_visco.model.model import Model
from fenics_visco.model.state import DISPLACEMENT
from fenics_visco.model.switches import Switches
from fenics_visco.model.terms.bulk import Bulk
from fenics_visco.model.terms.rigid_loads import RigidLoads
from fenics_visco.model.terms.term import Term
from fenics_visco.model.trial import Stage, Trial, Weights
from fenics_visco.ranks import total


class System:
    """A scheme's bulk and some other terms, at one stage after another. All of it is collective.

    Attributes:
        terms: The bulk, and then the others.
        mapping: The map between the solver's vector and the blocks.
        of_rigid_bodies: Which entries of that vector are unknowns of rigid bodies.
        switches: The terms that switch, if there are any.
        stage: The stage that it was last prepared for.
        trial: The unknowns of the last residual.
        force_scale: The size of the forces in that residual, before they cancel.
        round_off: The residual that round-off alone leaves there.
    """

    stage: Stage
    trial: Trial

    def __init__(
        self, model: Model, bulk: Bulk, terms: Sequence[Term], loose: LoosePieces | None = None
    ) -> None:
        switching = [term for term in model.switching if term in terms]
        self.switches, self._loose = Switches(model.comm, switching) if switching else None, loose
        self._model, self._unknowns, self._scaling = model, model.unknowns, bulk.scaling
        self.terms, self.mapping = [bulk, *terms], VectorMapping(model, bulk.scaling)
        self.of_rigid_bodies = model.of_rigid_bodies
        self.force_scale = self.round_off = 0.0
        self._sum = np.zeros(self._unknowns.size)
        self._parts = self._unknowns.parts(self._sum)
        self._loads: list[Array] = []
        self._offset: Array | None = None
        self._tangent: Tangent | None = None
        #: The diagonal of the last sparse tangent in the free rows. Times y it estimates the forces
        #: that cancel within the terms, and so their round-off.
        self._diagonal: Array | None = None

    @property
    def tangent_key(self) -> Hashable:
        """A key that changes with the bulk term and with the units of the equations."""
        return self._scaling, self._scaling.revision

    @property
    def is_loose(self) -> bool:
        """Whether some piece is held by contact alone."""
        return bool(self._loose)

    def prepare(self, stage: Stage, offset: Array | None = None) -> None:
        """Go to a stage. With an offset, the sum of the terms has to equal that and not zero."""
        self.stage, self._offset = stage, offset
        for term in self.terms:
            term.prepare(stage)
        if owners := [t for t in self.terms if t.unknowns and not isinstance(t, RigidLoads)]:
            blocks = self._unknowns.select(stage.old.values)
            trial = Trial(stage, blocks | {DISPLACEMENT: stage.standing_still()})
            self._scaling.fit_global_blocks(measure(self._unknowns, owners, trial), stage)

    def residual(self, x: Array) -> Array:
        """The residual for the solver's vector, with zeros in the held rows."""
        return self.residual_at(self.mapping.blocks(x, self.stage))

    def residual_at(self, blocks: Mapping[str, Array]) -> Array:
        """The residual for values of the blocks, whatever those have at the supports."""
        self.trial, self._tangent = Trial(self.stage, blocks), None
        self._sum.fill(0)
        self._loads, squares = [], 0.0
        for term in self.terms:
            parts = term.residual(self.trial)
            for name, values in parts.items():
                if name in term.unknowns and np.size(values) != term.unknowns[name]:
                    raise ValueError(f"{name} needs {term.unknowns[name]} equations, not {values}")
                self._parts[name] += values
            if (forces := parts.get(DISPLACEMENT)) is not None:
                squares += term.squared_forces(forces)
                if term.is_load:
                    self._loads.append(forces)
        self._measure(squares, blocks)
        residual = self._sum if self._offset is None else self._sum - self._offset
        residual = residual * self._scaling.rows
        self.mapping.pass_on_forces(residual, self.trial)
        self.mapping.drop_dependent_rows(residual)
        self._residual = residual
        return residual

    def tangent(self) -> Tangent:
        """The derivative of the last residual by the solver's vector."""
        if self._tangent is None:
            tangent = self.partial_tangent(self.stage.weights)
            if self._loose and tangent.sparse:
                entries = [*tangent.sparse.entries, *self._damping(self._loose)]
                tangent = tangent._replace(sparse=SparseTangent(self._unknowns, entries))
            self._tangent = tangent._replace(reduction=self.mapping.reduction(self.trial))
            if own := tangent.sparse:
                self._diagonal = np.zeros(self._unknowns.size)
                for name in (DISPLACEMENT, *self._model.rigid_keys):
                    span = self._unknowns.spans[name]
                    self._diagonal[span] = own.own_diagonal(name)[: span.stop - span.start]
                self._diagonal[self._unknowns.held] = 0
        return self._tangent

    def partial_tangent(self, weights: Weights) -> Tangent:
        """The tangent with other weights in the columns of y, such as those for the mass alone."""
        entries: list[Entries] = []
        for term in self.terms:
            if isinstance(derivatives := term.tangent(self.trial, weights), PointTangent):
                points = derivatives
            else:
                entries += entries_of(derivatives, self._unknowns)
        sparse = SparseTangent(self._unknowns, map(self._scaling.scaled, entries))
        return Tangent(points, sparse if entries else None, self._scaling.region_scales)

    def rests(self) -> bool:
        """Whether the last residual is only a slight push on a body in a neutral position."""
        return bool(self._loose and self._loose.rest(self._residual))

    def imbalance(self) -> Array:
        """The sum of the terms at the last residual, as an offset for `prepare`."""
        return self._sum.copy()

    def reactions(self) -> Array:
        """The force of the supports on each coefficient, at the last residual."""
        return self._model.supports.reactions(self._parts[DISPLACEMENT])

    def with_loads(self, forces: Array) -> Array:
        """Some forces on the coefficients, plus those of the loads at the last residual."""
        for residual in self._loads:
            forces = forces - residual
        return forces

    def _damping(self, loose: LoosePieces) -> list[Entries]:
        step = self.mapping.vector(self.trial.blocks) - self.mapping.vector(self.stage.old.values)
        return loose.damping(self._residual, step, self._scaling.stiffness)

    def _measure(self, squares: float, blocks: Mapping[str, Array]) -> None:
        y, cancelling = blocks[DISPLACEMENT], 0.0
        if self._diagonal is not None:
            cancelling = np.square(self._diagonal * self.mapping.vector(blocks)).sum()
        if self.switches:
            cancelling += sum(term.squared_cancelling() for term in self.switches.terms)
        if self._model.rigid_keys:  # so far their rows have only their own loads and inertia
            squares += np.square(
                (self._sum * self._scaling.rows)[self._model.of_rigid_bodies]
            ).sum()
        squares, size, cancelling = total(
            self._model.comm, (squares, float(np.vdot(y, y)), cancelling)
        )
        self.force_scale, size = math.sqrt(squares), math.sqrt(size / self._unknowns.total)
        self.round_off = self._scaling.round_off(self.force_scale + math.sqrt(cancelling), size)


class Linearised:
    """A system's linear approximation about some blocks, in which its supports are elsewhere.

    Its solution spreads the supports' motion through the body. Moving them alone can turn the
    cells beside them inside out.
    """

    switches = None

    def __init__(self, system: System, blocks: Mapping[str, Array]) -> None:
        self._of_rigid_bodies = system.of_rigid_bodies
        self._system, self._origin = system, system.mapping.vector(blocks)
        unmoved = system.mapping.blocks(self._origin, system.stage, blocks[DISPLACEMENT])
        self._residual = system.residual_at(unmoved)
        if system.switches:
            system.switches.remember()
        self.force_scale, self.round_off = system.force_scale, system.round_off
        self.tangent_key, self.tangent = system.tangent_key, system.tangent

    def rests(self) -> bool:
        """Linear equations are solved exactly."""
        return False

    def residual(self, x: Array) -> Array:
        """The residual, with zeros in the held rows. Collective."""
        mapping, tangent, change = self._system.mapping, self.tangent(), np.empty_like(x)
        # Rigid bodies take their prescribed step, and from there move in a straight line.
        free = np.where(self._of_rigid_bodies, x - self._origin, 0)
        step = mapping.vector(mapping.blocks(x - free, self._system.stage)) - self._origin
        if reduction := tangent.reduction:
            tangent.product(step + free + reduction.expansion.product(free), change)
            change += reduction.contraction.product(change) + reduction.added.product(free)
        else:
            tangent.product(step, change)
        mapping.drop_dependent_rows(change)
        return self._residual + change
