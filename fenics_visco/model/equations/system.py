"""The equations of a stage as the sum of their terms, in the form that a solver needs."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.assembly.point_tangent import PointTangent
from fenics_visco.assembly.sparse_tangent import Entries, SparseTangent, entries_of
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.equations.active_set import ActiveSet
from fenics_visco.model.equations.global_units import measure
from fenics_visco.model.equations.loose import LoosePieces
from fenics_visco.model.equations.mapping import VectorMapping
from fenics_visco.model.model import Model
from fenics_visco.model.terms.bulk import Bulk
from fenics_visco.model.terms.term import Term
from fenics_visco.ranks import total
from fenics_visco.state import DISPLACEMENT, Stage, State, Trial, Weights

#: No multipliers.
NONE = np.empty(0)


class System:
    """r(z) = Tᵀ Σ terms(g(z)), at one stage after another. All methods are collective.

    The constraint map g takes the solver's vector z to the blocks of all unknowns, and T is its
    Jacobian. The displacement's block is y, in which a scheme's U, V and A are affine.

    Args:
        model: The model.
        bulk: A scheme's term for the material.
        terms: The other terms.
        loose: The pieces that only a contact can hold.

    Attributes:
        terms: The bulk, and then the others.
        mapping: The map between the solver's vector z and the blocks.
        switches: The active set of the terms that switch, if there are any.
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
        self.model = model
        self._unknowns = model.unknowns
        self.scaling = bulk.scaling
        self._bulk = bulk
        self.terms = [bulk, *terms]
        self.mapping = VectorMapping(model, bulk.scaling)
        switching = [term for term in model.switching if term in terms]
        self.switches = ActiveSet(model.unknowns, switching) if switching else None
        self._loose = loose
        self.force_scale = self.round_off = 0.0
        self._sum = np.zeros(self._unknowns.size)
        self._loads: list[Array] = []
        #: What the multipliers have added to the last residual, block by block.
        self._of_multipliers: list[tuple[str, Array]] = []
        self.multipliers = NONE
        self._damping = 0.0
        self._offset: Array | None = None
        self._tangent: Tangent | None = None
        #: The diagonal of the last sparse tangent in the free rows of the motion. Times y it
        #: estimates the forces that cancel within the terms, and so their round-off.
        self._diagonal: Array | None = None

    @property
    def tangent_key(self) -> Hashable:
        """A key that changes with the bulk term and with the units of the equations."""
        return self.scaling, self.scaling.revision

    @property
    def is_loose(self) -> bool:
        """Whether some piece is held by contact alone."""
        return bool(self._loose)

    @property
    def may_slide(self) -> bool:
        """Whether that is a piece of the mesh, and not just a rigid obstacle."""
        return bool(self._loose and self._loose.has_mesh_piece)

    def may_drift(self, state: State) -> bool:
        """Whether such a piece has no friction to hold it in a state. Collective."""
        return self.may_slide and not any(term.rubs(state) for term in self.model.switching)

    def prepare(self, stage: Stage, offset: Array | None = None) -> None:
        """Go to a stage.

        Args:
            stage: The stage.
            offset: What the sum of the terms has to equal, if not zero.
        """
        self.stage = stage
        self._offset = offset
        for term in self.terms:
            term.prepare(stage)
        if with_unknowns := [term for term in self.terms if term.unknowns]:
            blocks = self._unknowns.select(stage.old.values)
            trial = Trial(stage, blocks | {DISPLACEMENT: stage.y_without_motion()})
            sizes = measure(self._unknowns, with_unknowns, trial, stage.weights)
            self.scaling.fit_global_blocks(sizes, stage.old)

    def residual(self, z: Array) -> Array:
        """The residual for the solver's vector, with zeros in the held rows.

        Any multipliers follow at the end of z. If they are left out, they are the old ones.
        """
        size = self._unknowns.size
        return self.residual_at(self.mapping.blocks(z[:size], self.stage), z[size:])

    def residual_at(
        self, blocks: Mapping[str, Array], multipliers: Array = NONE, *, is_first: bool = False
    ) -> Array:
        """The residual for values of the blocks, whether or not those meet the constraints.

        The other arguments are those of a `Trial`, and the multipliers are the old ones by default.
        """
        of_terms = None
        if self.switches:
            multipliers = multipliers if len(multipliers) else self.switches.old_multipliers()
            of_terms = self.switches.split(multipliers)
        self.trial = Trial(self.stage, blocks, of_terms, is_first=is_first)
        self.multipliers = multipliers
        self._tangent = None
        self._sum.fill(0)
        self._loads = []
        self._of_multipliers = []
        squares = 0.0
        for term in self.terms:
            parts = term.residual(self.trial)
            for name, values in parts.items():
                if name in term.unknowns and np.size(values) != term.unknowns[name]:
                    raise ValueError(f"{name} needs {term.unknowns[name]} equations, not {values}")
                self._unknowns.add(self._sum, name, values)
            if term in self.model.switching:
                self._of_multipliers += parts.items()
            if (forces := parts.get(DISPLACEMENT)) is not None:
                squares += term.squared_forces(forces)
                if term.is_load:
                    self._loads.append(forces)
        self._measure_forces(squares, blocks)
        self._residual = self.mapping.contracted(self._unbalanced(), self.trial)
        return self._residual

    def tangent(self) -> Tangent:
        """The matrix for Newton's method at the last residual: Tᵀ K T + the curvature of g.

        K is the sum of the terms' tangents. That is the derivative of the residual, but for a
        diagonal that is added for loose pieces, which would make it singular. The diagonal of the
        sparse part is kept for the `round_off` of later residuals.
        """
        if self._tangent is None:
            bulk, entries = self._derivatives(self.stage.weights)
            curvature = self.mapping.curvature(self._unbalanced(), self.trial)
            entries += map(self.scaling.scaled, entries_of(curvature, self._unknowns))
            if self._loose:
                entries += self._regularisation(self._loose)
            condensed = None
            if self.switches:
                geometric, condensed = self.switches.linearise(
                    self.stage.weights, self._damping if self._loose else 0.0, self.scaling.scaled
                )
                entries += geometric
            sparse = SparseTangent(self._unknowns, entries) if entries else None
            reduction = self.mapping.reduction(self.trial)
            self._tangent = Tangent(bulk, sparse, self.scaling.region_scales, reduction, condensed)
            if sparse:
                self._diagonal = sparse.diagonal() * self.model.free_motion
        return self._tangent

    def damp(self, share: float) -> None:
        """Let later tangents resist a change of strain, with a share of the shear modulus."""
        self._damping = share
        self._bulk.damp(share, self.stage)
        self._tangent = None

    def condensed_residual(self, *, softened: bool = False) -> Array:
        """The right-hand side that goes with the `tangent`, or with that once it is `softened`."""
        if not self.switches or self.stage.derivative:
            return self._residual
        forces = self._without_multipliers()
        if condensed := self.tangent().condensed:
            stiffness = condensed.moderate if softened else condensed.stiffness
            forces += condensed.spread(stiffness * condensed.misfits) / self.scaling.rows
        return self.mapping.contracted(forces, self.trial)

    def multipliers_after(self, change: Array, shift: Array | float = 0.0) -> Array:
        """Those that the `tangent` gives for a change of all unknowns and a shift of misfits."""
        if not self.switches or self.stage.derivative:
            return self.multipliers
        condensed = self.tangent().condensed
        return self.switches.multipliers_for(
            condensed.forces_after(change, shift) if condensed else []
        )

    def pushes_loose_piece(self) -> bool:
        """Whether loads push a piece along a motion that only contact can resist."""
        if not self._loose:
            return False
        forces = self.mapping.contracted(self._without_multipliers(), self.trial)
        return self._loose.is_pushed(forces)

    def earlier_tangent(self, blocks: Mapping[str, Array], load_factor: float) -> Tangent:
        """The `tangent` at some blocks under the loads of the step's beginning, times a factor.

        A load that follows the body has a stiffness, which may buckle it at the step's end.
        """
        stage, offset = self.stage, self._offset
        with self.model.setup.time.at(stage.old.time):
            self.prepare(replace(stage, load_factor=load_factor), offset)
            self.residual_at(blocks, is_first=True)
            tangent = self.tangent()
        self.prepare(stage, offset)
        return tangent

    @contextmanager
    def without_swelling(self) -> Iterator[Tangent]:
        """Within the block, the `tangent` also resists the elements' modes of local swelling."""
        self._tangent = None
        with self._bulk.resisting_swelling(self.stage):
            try:
                yield self.tangent()
            finally:
                self._tangent = None

    def largest_residual(self) -> tuple[float, ...]:
        """The place of the largest force in the last residual, or of one that is not finite."""
        return self.model.place_of_largest(self._unknowns.field_block(DISPLACEMENT, self._residual))

    def partial_tangent(self, weights: Weights) -> Tangent:
        """The terms' tangent with other weights in the columns of y, such as those for the mass."""
        bulk, entries = self._derivatives(weights)
        sparse = SparseTangent(self._unknowns, entries) if entries else None
        return Tangent(bulk, sparse, self.scaling.region_scales)

    def is_neutral(self) -> bool:
        """Whether the last residual is small, and only makes a loose piece creep or roll."""
        return bool(self._loose and self._loose.is_neutral(self._residual))

    def moves_loose_piece(self, motion: Array) -> bool:
        """Whether a motion is little more than a rigid one of a piece that contact alone holds."""
        return bool(self._loose and self._loose.is_rigid(motion))

    def imbalance(self) -> Array:
        """The sum of the terms at the last residual, as an offset for `prepare`."""
        return self._sum.copy()

    def reactions(self) -> Array:
        """The force of the constraints on each coefficient, at the last residual."""
        forces = self._unknowns.field_block(DISPLACEMENT, self._sum)
        return self.model.constraints.reactions(forces)

    def with_loads(self, forces: Array) -> Array:
        """Some forces on the coefficients, plus those of the loads at the last residual."""
        for residual in self._loads:
            forces = forces - residual
        return forces

    def _unbalanced(self) -> Array:
        """The sum of the terms at the last residual, less any offset."""
        return self._sum if self._offset is None else self._sum - self._offset

    def _without_multipliers(self) -> Array:
        """The same without the forces of the multipliers."""
        forces = self._unbalanced().copy()
        for name, values in self._of_multipliers:
            self._unknowns.add(forces, name, -values)
        return forces

    def _derivatives(self, weights: Weights) -> tuple[PointTangent, list[Entries]]:
        """The bulk's tangent and the entries of all others, in the solver's units."""
        bulk = self._bulk.tangent(self.trial, weights)
        entries: list[Entries] = []
        for term in self.terms[1:]:
            derivatives = term.tangent(self.trial, weights)
            assert not isinstance(derivatives, PointTangent)
            entries += map(self.scaling.scaled, entries_of(derivatives, self._unknowns))
        return bulk, entries

    def _regularisation(self, loose: LoosePieces) -> list[Entries]:
        """The diagonal that regularises the tangent of loose pieces, at the last residual."""
        step = self.mapping.vector(self.trial.blocks) - self.mapping.vector(self.stage.old.values)
        return loose.damping(self._residual, step, self.scaling.stiffness)

    def _measure_forces(self, squares: float, blocks: Mapping[str, Array]) -> None:
        """Set `force_scale` and `round_off`, given this rank's sum of the terms' squared forces.

        A stiff term's force is a small difference of large ones, such as its diagonal times y. The
        squares of those are summed in `cancelling`, as they leave round-off but are no load.
        """
        model = self.model
        y = blocks[DISPLACEMENT]
        cancelling = 0.0
        if self._diagonal is not None:
            cancelling = np.square(self._diagonal * self.mapping.vector(blocks)).sum()
        if self.switches and model.comm.rank == 0:
            cancelling += sum(term.squared_cancelling() for term in self.switches.terms)
        # Before Tᵀ is applied, the rows of the free coordinates hold only their loads and inertia.
        if model.constraints.free_blocks:
            squares += np.square((self._sum * self.scaling.rows)[model.coordinates]).sum()
        squares, y_squares, cancelling = total(
            model.comm, (squares, float(np.vdot(y, y)), cancelling)
        )
        self.force_scale = math.sqrt(squares)
        y_size = math.sqrt(y_squares / self._unknowns.total)
        self.round_off = self.scaling.round_off(self.force_scale + math.sqrt(cancelling), y_size)
