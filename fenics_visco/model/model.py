"""A body with the terms of its equations, its unknowns and its state."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.conditions.setup import Setup
from fenics_visco.kernels.compiler import Compiler
from fenics_visco.materials import Material
from fenics_visco.model.body import Body
from fenics_visco.model.material_update import MaterialUpdate
from fenics_visco.model.pressure_modes import find_modes
from fenics_visco.model.state import DISPLACEMENT, PRESSURE, VELOCITY, Variable
from fenics_visco.model.temperature import GivenTemperature
from fenics_visco.model.terms.active import ActiveForces
from fenics_visco.model.terms.cavities import cavity_term
from fenics_visco.model.terms.dead_loads import DeadLoads
from fenics_visco.model.terms.form_terms import form_terms
from fenics_visco.model.terms.rigid_loads import RigidLoads
from fenics_visco.model.terms.switching import SwitchingTerm
from fenics_visco.model.terms.term import Term
from fenics_visco.model.undetermined import UndeterminedPressure
from fenics_visco.spaces.facets import middle_and_spread
from fenics_visco.spaces.region_map import RegionMap

AnyTerm = TypeVar("AnyTerm", bound=Term)


class Model(Body):
    """All of a problem that does not depend on how time is discretised.

    Attributes:
        undetermined: The pressures that the equations leave open, if there are any.
        material_update: Advances the internal variables, and measures the energies.
        terms: All terms but the bulk, which each scheme states in its own way.
        rigid_loads: Those of them that are the loads and the inertia of rigid bodies.
        cavities: Those that are cavities.
        switching: Those that switch, such as contacts.
        unknowns: The blocks `DISPLACEMENT` and `PRESSURE`, and the terms' global blocks.
        rigid_keys: The blocks of the rigid bodies that have a free coordinate.
        of_rigid_bodies: Which entries of this rank's vector of unknowns are in those.
    """

    def __init__(
        self,
        setup: Setup,
        region_map: RegionMap,
        materials: Sequence[Material],
        temperature: GivenTemperature | None,
        compiler: Compiler,
    ) -> None:
        super().__init__(setup, region_map, materials, temperature, compiler)
        vectors = self.vector_coefficients
        self.variables.declare(
            Variable(DISPLACEMENT, (3,), vectors),
            Variable(VELOCITY, (3,), vectors),
            Variable(PRESSURE, (1,), self.pressure_coefficients),
            # The force of the supports on each coefficient, and that of supports and loads.
            Variable("reactions", (3,), vectors),
            Variable("external_forces", (3,), vectors),
            Variable("kinetic", recorded=True),
            Variable("potential", recorded=True),
            Variable("dissipated", recorded=True),
            Variable("external_work", recorded=True),
            # What the terms other than the bulk have dissipated in the last step.
            Variable("dissipated_by_terms", saved=False),
        )
        self.undetermined, pinned = self._find_undetermined()
        self.material_update = MaterialUpdate(self, self.undetermined)
        self.rigid_loads = [self._placed(RigidLoads(self, tie), []) for tie in self.ties]
        self.cavities = [
            self._placed(cavity_term(self, part), [part.facets]) for part in setup.cavities
        ]
        self.terms = [*self._make_terms(), *self.rigid_loads, *self.cavities]
        self.switching = [term for term in self.terms if isinstance(term, SwitchingTerm)]
        self.unknowns = Unknowns(
            {DISPLACEMENT: self.vector_field, PRESSURE: self.pressure_field},
            [self.supports.held, pinned],
            {name: size for term in self.terms for name, size in term.unknowns.items()},
            np.concatenate([[], *(tie.entries for tie in self.ties if tie.motion.key)]).astype(int),
        )
        self.rigid_keys = [key for tie in self.ties if (key := tie.motion.key)]
        self.of_rigid_bodies = np.zeros(self.unknowns.size, dtype=bool)
        for key in self.rigid_keys:
            self.of_rigid_bodies[self.unknowns.spans[key]] = True

    def rigid_bodies_at_rest(self) -> dict[str, Array]:
        """The blocks of the rigid bodies, with zero for each unknown."""
        return {key: np.zeros(self.unknowns.global_sizes[key]) for key in self.rigid_keys}

    def _make_terms(self) -> list[Term]:
        setup = self.setup
        terms: list[Term] = [DeadLoads(self)] if setup.tractions or setup.body_forces else []
        terms += form_terms(self)
        terms += [] if self.active_stress is None else [ActiveForces(self, self.active_stress)]
        for term, surfaces in setup.made_terms(self):
            if not isinstance(term, Term):
                raise TypeError(f"add_term needs a function that returns a Term, not {term!r}")
            terms.append(self._placed(term, surfaces))
        return terms

    def _placed(self, term: AnyTerm, surfaces: Sequence[Indices]) -> AnyTerm:
        """The term, once its variables are tied to where it acts."""
        if keys := [*term.variables, *term.unknowns]:
            place = term.place or self.variables.declare_place(
                term.name, middle_and_spread(self.space.mesh, surfaces)
            )
            self.variables.set_owner(keys, place)
        return term

    def _find_undetermined(self) -> tuple[UndeterminedPressure | None, Mask]:
        """The undetermined pressures, and the coefficients that the solver pins for them."""
        field, basis = self.pressure_field, self.pressure_field.basis
        compressible = self.regions.compressible
        if self.supports.given and not compressible.all():
            local = compressible[self.pressure_regions]
            modes, numbers = find_modes(self.vector_field, field, self.supports, self.ties, local)
            if len(numbers):
                shares = field.moments(np.ones(self.points.count)) / self.volume
                pinned = np.isin(basis.numbers[: basis.owned, None], numbers)
                return UndeterminedPressure(field, modes, numbers, shares), pinned
        return None, np.zeros((basis.owned, 1), dtype=bool)
