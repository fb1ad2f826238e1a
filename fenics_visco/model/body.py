"""A space with its materials and its constraints, at the quadrature points."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly import forms
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.points import Quadrature
from fenics_visco.conditions.setup import Setup
from fenics_visco.constraints.constraint_map import ConstraintMap
from fenics_visco.constraints.pressure.search import find_modes
from fenics_visco.constraints.pressure.undetermined import UndeterminedPressure
from fenics_visco.constraints.rigid.motion import RigidMotion
from fenics_visco.constraints.rigid.tie import RigidTie
from fenics_visco.constraints.rollers import roller_supports
from fenics_visco.constraints.small_motions import SmallMotions
from fenics_visco.constraints.supports import Supports
from fenics_visco.kernels.compiler import Compiler
from fenics_visco.materials import Material
from fenics_visco.model.checks.fibres import warn_of_opposite_signs
from fenics_visco.model.checks.parameters import (
    ParameterCheck,
    check_volumetric,
    warn_of_stress_at_rest,
)
from fenics_visco.model.checks.twist import warn_if_it_would_twist
from fenics_visco.model.material.active_stress import active_stress
from fenics_visco.model.material.regions import Regions
from fenics_visco.model.material.stiffness import RegionStiffness
from fenics_visco.model.material.temperature import GivenTemperature, TemperatureField
from fenics_visco.ranks import from_all, joined, largest, total
from fenics_visco.spaces.facets import cells_and_sides
from fenics_visco.spaces.kinematics import CANNOT_MOVE
from fenics_visco.spaces.region_map import RegionMap
from fenics_visco.state import (
    DISPLACEMENT,
    PRESSURE,
    AtCoefficients,
    AtFacetPoints,
    AtPoints,
    Variables,
)

#: A z component below this share of the largest component is round-off.
_IN_PLANE = 1e-12
#: A coordinate below this share of a node spacing is round-off, and is reported as zero.
_ROUND_OFF = 1e-9


class Body:
    """The discretised body that terms are built on. Making one and all methods are collective.

    Attributes:
        vector_field: The field of the displacement, the velocity and the acceleration.
        pressure_field: A field that is continuous within each region, and may jump between them.
        pressure_regions: The region of each of that field's local columns.
        compressible: Which of its owned coefficients are in a compressible region.
        temperature: The temperature, if there is one.
        active_stress: The second Piola stress of contracting fibres, if there are any.
        supports: The prescribed displacements.
        ties: The rigid bodies, with the coefficients that follow them.
        undetermined: The pressures that the equations leave open, if there are any.
        constraints: The map that has those three, and any further kinds of constraint.
        variables: The declarations of the state.
        vector_coefficients: The place of a variable in the vector field's basis.
        pressure_coefficients: The place of a variable in the pressure's basis.
        cell_points: The place of a variable at the quadrature points.
        unit_stress_force: The norm over the coefficients of the force from a unit stress.
        length: A typical distance between nodes.
    """

    def __init__(
        self,
        setup: Setup,
        region_map: RegionMap,
        materials: Sequence[Material],
        temperature: GivenTemperature | None,
        compiler: Compiler,
    ) -> None:
        self.setup = setup
        self.space = space = setup.space
        self.comm = space.comm
        self.region_map = region_map
        self.points = points = Quadrature(space, region_map, compiler)
        self._set_up_materials(materials, temperature)

        pressure, self.pressure_regions = region_map.pressure
        self.vector_field = Field(space.vector_basis, points, gradient=True)
        self.pressure_field = Field(pressure, points, gradient=False)
        self.vector_coefficients = AtCoefficients("vector", space.vector_basis.owned)
        self.pressure_coefficients = AtCoefficients("pressure", pressure.owned)
        self.cell_points = AtPoints("cell", len(points.cells), len(points.reference))
        owned_regions = self.pressure_regions[: pressure.owned, None]
        self.compressible: Mask = self.regions.compressible[owned_regions]
        self.volume = float(self.regions.volumes.sum())
        self.unit_stress_force = self._force_of_unit_stress()
        nodes = space.vector_basis.index_map.size_global
        self.length = self.volume / (self.unit_stress_force * np.sqrt(nodes))

        self.variables = Variables()
        self._set_up_constraints()

    def set_time(self, time: float, *, leaving: bool = False) -> None:
        """Set the t of the conditions, and read again what the user may have changed.

        At a corner a table has the slope that led there or, if `leaving`, the one that follows.
        """
        self.setup.time.set(time, leaving=leaving)
        self.points.refresh()
        self._parameters.check()

    @cached_property
    def all_pressure_regions(self) -> Indices:
        """The region of each coefficient of the pressure, by its global number."""
        owned = self.pressure_regions[: self.pressure_coefficients.count]
        return joined(self.comm, owned.astype(np.int16))

    @cached_property
    def extent(self) -> float:
        """The longest side of a box around the undeformed body."""
        X = self.vector_field.basis.coordinates
        highest = np.max(from_all(self.comm, X.max(axis=0, initial=-np.inf)), axis=0)
        lowest = np.min(from_all(self.comm, X.min(axis=0, initial=np.inf)), axis=0)
        return float((highest - lowest).max())

    def place_of_largest(self, vectors: Array) -> tuple[float, ...]:
        """Where a vector field with these coefficients is largest, or is not finite."""
        basis = self.vector_field.basis
        with np.errstate(all="ignore"):
            sizes = np.nan_to_num(np.linalg.norm(basis.to_nodes(vectors), axis=1), nan=np.inf)
        places = basis.function_space.tabulate_dof_coordinates()
        best = [(sizes[k], *places[k]) for k in sizes.argsort()[-1:]]
        _, *place = max(row for rows in from_all(self.comm, best) for row in rows)
        return tuple(float(x) if abs(x) > _ROUND_OFF * self.length else 0.0 for x in place)

    def facet_points(self, facets: Indices, points: int) -> AtFacetPoints:
        """The place of a variable at some points of each of this rank's owned exterior facets."""
        cells, sides = cells_and_sides(self.space.mesh, facets)
        positions = self.points.cells.argsort()[cells]
        return AtFacetPoints("facet", len(facets), points, positions, sides)

    def assemble(self, work: ufl.Form) -> Array:
        """The force on each of this rank's coefficients from a virtual work."""
        return forms.vector([self.points.compiler.form(work)], self.vector_field.basis)

    def dot(self, first: Array, second: Array) -> float:
        """The scalar product of two arrays of coefficients, over all ranks."""
        return float(total(self.comm, np.vdot(first, second)))

    def free_surface(self) -> tuple[Indices, Mask]:
        """This rank's facets on the surface, and for each the components that nothing holds."""
        facets = self.space.surface_facets()
        held = [np.isin(facets, self.constraints.held_facets(axis)) for axis in "xyz"]
        can_move = np.arange(3) < self.space.kinematics.components
        return facets, ~np.column_stack(held) & can_move

    def check_in_plane(self, name: str, vectors: Array) -> None:
        """Raise if some rows of x, y and z have a z, in a body that cannot move along it."""
        if self.space.kinematics.components == 3:
            return
        if largest(self.comm, vectors[:, 2]) > _IN_PLANE * largest(self.comm, vectors):
            raise ValueError(f"{name} has a z component, but {CANNOT_MOVE}")

    def undetermined_pressure(self, *, motions_held: bool = False) -> UndeterminedPressure | None:
        """The pressures that do no work on any motion which the constraints allow, or None.

        With `motions_held`, those are the motions in which all generalised coordinates stay.
        """
        constraints = self.constraints
        if self.regions.compressible.all() or not (self.supports.given or constraints.kinds):
            return None
        held = {motion.coordinates: motion.free & motions_held for motion in constraints.motions}
        small = SmallMotions(constraints, self.variables.initial_state(), held=held)
        modes, pinned = find_modes(small, self.regions.compressible[self.pressure_regions])
        return UndeterminedPressure(self.pressure_field, modes, pinned) if len(pinned) else None

    def _set_up_materials(
        self, materials: Sequence[Material], temperature: GivenTemperature | None
    ) -> None:
        """Make the regions, and check their materials."""
        points = self.points
        kinematics = self.space.kinematics
        self.temperature = None
        at_temperature = materials
        if temperature:
            field = Field(self.space.vector_basis.scalar, points, gradient=True)
            self.temperature = TemperatureField(field, temperature)
            at_temperature = [self.temperature.applied_to(material) for material in materials]
        self._parameters = ParameterCheck(at_temperature, points)
        self.regions = Regions(materials, points, self.temperature)
        check_volumetric(self.regions, heated=temperature is not None)
        heated = temperature is not None and temperature.affects_materials
        self.stiffness = RegionStiffness(self.regions, heated=heated)
        warn_of_stress_at_rest(self.stiffness, points)
        for material, span in zip(at_temperature, points.spans, strict=True):
            for name, direction in material._directions():
                warn_of_opposite_signs(name, direction, points, span)
        if kinematics.has_axis and kinematics.components == 2:
            warn_if_it_would_twist(self.regions)
        self.active_stress = active_stress(self.setup, points)

    def _set_up_constraints(self) -> None:
        """Compose the constraint map: supports, rigid bodies, other ties, pinned pressures."""
        setup = self.setup
        space = self.space
        basis = space.vector_basis
        given = setup.supports + roller_supports(space, setup.rollers)
        always_held = space.always_held(basis)
        self.supports = Supports(basis, given, setup.t, self.points.compiler, always_held)
        self.ties: list[RigidTie] = []
        for part, tied in zip(setup.rigid_bodies, self.supports.tied, strict=True):
            motion = RigidMotion(part, setup.time, self.variables)
            tie = RigidTie(space, motion, tied, self.variables, self.points.size)
            tie.warn_of_conflicts(self.supports.fixed)
            self.ties.append(tie)
        fields = {DISPLACEMENT: self.vector_field, PRESSURE: self.pressure_field}
        self.constraints = ConstraintMap(fields, self.supports, self.ties)
        for tie_part in setup.ties:
            self.constraints = self.constraints.extended(*tie_part.constraints(self))
        self.undetermined = self.undetermined_pressure()
        if self.undetermined:
            self.constraints = self.constraints.extended(self.undetermined)

    def _force_of_unit_stress(self) -> float:
        """The norm of the forces ∫ Div W of a unit pressure, before those of the cells cancel."""
        _, squares = self.vector_field.integrate(self.points.divergence())
        return float(np.sqrt(total(self.comm, squares)))
