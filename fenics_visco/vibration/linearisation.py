"""A problem's equations, linearised about its state, before any support is applied."""

import numpy as np
import ufl
from petsc4py import PETSc

from fenics_visco.arguments import Array, Complex
from fenics_visco.assembly.equations import PointEquations
from fenics_visco.assembly.point_tangent import Jets
from fenics_visco.assembly.sparse_tangent import Entries, SparseTangent, entries_of
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.errors import AccuracyWarning, warn
from fenics_visco.kernels.symbols import Symbol, number
from fenics_visco.model.equations import samples
from fenics_visco.model.terms.term import Oscillator
from fenics_visco.problem import View
from fenics_visco.ranks import total
from fenics_visco.results.contact import contacts
from fenics_visco.schemes.dynamic_bulk import V_RATE
from fenics_visco.state import DISPLACEMENT, TEMPERATURE
from fenics_visco.vibration.closed_contact import ClosedContact
from fenics_visco.vibration.excitation import Excitation
from fenics_visco.vibration.matrices import combined_product, norm, only_rows, product
from fenics_visco.vibration.moduli import PointModuli

#: The places of three of the matrices. Those of the relaxation follow them.
STIFFNESS, DAMPING, MASS = range(3)
#: A state is not at rest if relaxation, damping or inertia has this share of its forces.
_UNSETTLED = 0.01
#: The forces of a displacement by this share of a node spacing are only round-off.
_LEAST_DISPLACEMENT = 1e-8
#: The energy of that displacement, as a share of the stiffness times the node spacing squared.
_LEAST_ENERGY = 1e-16
#: A contact is sliding if more than this share of its normal force is at the limit of friction.
_SLIDING = 0.9
#: A time in which all branches relax.
_LONG_TIME = 1e25


class Linearisation:
    """The dynamic stiffness A(ω) = K + iω C - ω² M + Σ c(ω) K_relaxing, with real matrices.

    All methods are collective.

    Args:
        view: The problem's view.
        band: The frequencies that it has to serve.
        excitation: What holds the body meanwhile.
        static: Whether only the relaxed stiffness is wanted, for which no density is needed.
        without_swelling: Whether a stiffness is added against the elements' spurious modes.

    Attributes:
        state: The state.
        small: The constraints' Jacobian there.
        unknowns: The fields, the unknowns of terms, and all generalised coordinates.
        terms: The terms, but for the materials and the contacts.
        moduli: The materials at the points.
        contacts: The contacts.
        matrices: K, C, M and each K_relaxing. K is the stiffness before anything relaxes.
        bulk_diagonal: The diagonal of the materials' own part of K.
        has_density: Whether the materials have a mass.
        is_damped: Whether anything but the inertia depends on the frequency.
    """

    def __init__(
        self,
        view: View,
        band: Array,
        excitation: Excitation,
        *,
        static: bool = False,
        without_swelling: bool = False,
    ) -> None:
        self.view = view
        self.model = model = view.model
        self.state = state = view.state
        densities = {region.material.density is not None for region in model.regions}
        if len(densities) > 1 and not static:
            raise ValueError("density is missing in some materials; give it to all, or to none")
        self.has_density = densities.pop() and not static
        if model.temperature:
            model.temperature.set(state[TEMPERATURE])
        model.set_time(state.time)

        self.small = excitation.small
        self.unknowns = self.small.unknowns
        replaced = *model.switching, *model.cavities
        self.terms = [*(term for term in model.terms if term not in replaced), *excitation.cavities]
        swelling = without_swelling * model.stiffness.means(_LONG_TIME)[1]
        self.moduli = PointModuli(model, state, band, swelling)
        self.contacts = [ClosedContact(term, state) for term in contacts(view)]
        self._assemble()
        self.is_damped = bool(self.moduli.relaxing or self.matrices[DAMPING].norm())
        if static:
            view.changes.check("the stability", conditions=True)
        elif not without_swelling:  # which follows a linearisation that has given these warnings
            view.changes.check("the vibration", conditions=True)
            self._warn_unless_at_rest()

    def coefficients(self, omega: float) -> Complex:
        """The factors on the matrices at a frequency."""
        return np.append([1, 1j * omega, -(omega**2)], self.moduli.basis.coefficients(omega))

    def only(self, matrix: int) -> Array:
        """The factors that pick one of the matrices, such as `MASS`."""
        return np.eye(len(self.matrices))[matrix]

    def forces(self, coefficients: Complex, x: Complex) -> Complex:
        """The product of a vector and a combination of the matrices."""
        return combined_product(coefficients, self.matrices, x)

    def sign_of(self, shape: Complex) -> float:
        """A sign for a mode that does not depend on the ranks.

        It is that of the displacement's product with a fixed field of the position, which has no
        symmetry.
        """
        model = self.model
        X = model.vector_field.basis.coordinates / model.points.size
        probe = 2 + np.sin(X @ np.diag([1.0, 1.3, 1.7]) + X.sum(1, keepdims=True))
        overlap = np.vdot(probe, self.unknowns.field_block(DISPLACEMENT, shape))
        return np.copysign(1, total(model.comm, overlap.real))

    def close(self) -> None:
        """Free the matrices."""
        for matrix in self.matrices:
            matrix.destroy()

    def _assemble(self) -> None:
        """Assemble K, C, M and each K_relaxing.

        One linear weak form serves for all, with other moduli at the points for each. The terms,
        the contacts and the constraints then add their entries.
        """
        model = self.model
        slopes = Symbol(self.moduli.sudden.copy())
        mass = number()

        def weak_form(index: int, jets: Jets) -> Jets:
            """The inertia ρ0 u, and the slopes times (Grad u, p) for the stress and the volume."""
            (u, gradient), (p,) = jets
            change = ufl.as_vector([*(gradient[k] for k in np.ndindex(3, 3)), p])
            *stress, constraint = slopes * change
            flux = ufl.as_matrix([stress[k : k + 3] for k in (0, 3, 6)])
            return (mass * model.regions[index].density * u, flux), (constraint,)

        tangent = PointEquations(self.unknowns, weak_form).tangent

        def bulk() -> PETSc.Mat:
            """The matrix of the present slopes and mass. The slopes are then reset to zero."""
            tangent.expire()
            whole = Tangent(tangent).new_matrix()
            matrix = only_rows(whole)
            whole.destroy()
            slopes.set(0)
            return matrix

        stiffness = bulk()
        self.bulk_diagonal = np.abs(stiffness.getDiagonal().array_r)
        mass.set(self.has_density)
        self.matrices = [stiffness, self._matrix([]), bulk()]
        mass.set(0)
        if self.moduli.viscous is not None:
            slopes.array[:9, :9] = self.moduli.viscous
            self.matrices[DAMPING] = bulk()
        for moduli in self.moduli.relaxing:
            slopes.array[:9, :9] = moduli
            self.matrices.append(bulk())
        for k, entries in enumerate(self._other_entries()):
            structure = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN
            self.matrices[k].axpy(1, self._matrix(entries), structure)

    def _matrix(self, entries: list[Entries]) -> PETSc.Mat:
        """A new matrix over all unknowns, with these entries."""
        return SparseTangent(self.unknowns, entries).new_matrix()

    def _other_entries(self) -> list[list[Entries]]:
        """What the terms, the contacts and the curvature of the constraints add to K, C and M."""
        trial = samples.trial_at_rest(self.model, self.state)
        parts = [term.linearised(trial) for term in self.terms]
        parts += [Oscillator(contact.derivatives(), {}, {}) for contact in self.contacts]
        parts.append(Oscillator(self.small.curvature(), {}, {}))
        matrices: list[list[Entries]] = [[], [], []]
        for entries, of_parts in zip(matrices, zip(*parts, strict=True), strict=True):
            for derivatives in of_parts:
                entries += entries_of(derivatives, self.unknowns)
        return matrices

    def _warn_unless_at_rest(self) -> None:
        """Warn if the state relaxes, moves or slides, or if terms have variables that stay put."""
        state = self.state
        doubts = []
        if (share := self.moduli.unrelaxed) > _UNSETTLED:
            doubts.append(
                f"the state is still relaxing, by about {min(share, 1):.0%} of its stress, so its "
                "vibration will change. Hold the loads for several relaxation times first"
            )
        if self._is_moving():
            doubts.append(
                "the body is still moving, and the vibration is found as if it were at rest "
                "there. Let it settle, or apply the preload with scheme=QuasiStatic()"
            )
        doubts += [
            f"{contact.term.label} is sliding under {contact.slipping:.0%} of its normal force. It "
            "counts as stuck, as it would be in a small vibration once the sliding has ceased"
            for contact in self.contacts
            if contact.slipping > _SLIDING
        ]
        doubts += [
            f"{term.name} has variables of its own, which a vibration leaves as they are"
            for term in self.terms
            if term.variables and term not in self.model.rigid_loads
        ]
        for doubt in doubts:
            warn(AccuracyWarning, f"at t = {state.time:.6g} {doubt}.", self.model.comm)

    def _is_moving(self) -> bool:
        """Whether C V + M V̇ matters beside the loads, or the kinetic beside the stored energy."""
        model = self.model
        state = self.state
        velocity = self.unknowns.vector({DISPLACEMENT: state.velocity})
        damping = product(self.matrices[DAMPING], velocity)
        V_rate = state.values.get(V_RATE, 0 * state.velocity)
        inertia = product(self.matrices[MASS], self.unknowns.vector({DISPLACEMENT: V_rate}))
        stiffness = np.sqrt(total(model.comm, np.sum(self.bulk_diagonal**2)))
        least_forces = _LEAST_DISPLACEMENT * stiffness * model.length
        forces = norm(model.comm, state["external_forces"]) + least_forces
        energy = abs(state.number("potential")) + _LEAST_ENERGY * stiffness * model.length**2
        return bool(
            norm(model.comm, damping + inertia) > _UNSETTLED * forces
            or state["kinetic"] > _UNSETTLED**2 * energy
        )
