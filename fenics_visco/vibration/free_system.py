"""The linearised equations for the unknowns that are free, in the solver's units."""

import numpy as np
from petsc4py import PETSc
from scipy.linalg import svd

from fenics_visco.arguments import Array, Complex, by_parts
from fenics_visco.assembly.petsc_library import row_sizes
from fenics_visco.constraints.rigid_modes import rigid_modes
from fenics_visco.model.equations.global_units import measure
from fenics_visco.model.equations.samples import trial_at_rest
from fenics_visco.model.equations.scaling import Scaling
from fenics_visco.ranks import from_all, largest, total
from fenics_visco.state import DISPLACEMENT, Weights
from fenics_visco.vibration import matrices
from fenics_visco.vibration.linearisation import DAMPING, MASS, STIFFNESS, Linearisation
from fenics_visco.vibration.matrices import Factors, product

#: A motion meets no resistance if its forces are below this share of those of a single node.
_ROUND_OFF = 1e-13
#: That share grows by up to this with a prestress or a contact, which balances only so well.
_IMBALANCE = 2e-9
#: A diagonal entry of the mass matrix counts as zero below this share of the largest.
_MASSLESS = 1e-12


class FreeSystem:
    """Tᵀ A(ω) T z, where the amplitudes are T z and what is prescribed. Methods are collective.

    A(ω) is the dynamic stiffness, a combination of the matrices of the `Linearisation`. T is the
    Jacobian of the constraint map, and the units are those of a quasi-static step. The
    vector z has the layout of all amplitudes, with zeros where those are not free.

    Attributes:
        free: Which entries of z are free.
        algebraic: Which of those are no motion, but a pressure or the unknown of a term.
        algebraic_diagonal: The diagonal of Tᵀ K T at those entries, and zero at the others.
        multipliers: Which of them have a zero there, as they only enforce a constraint.
    """

    def __init__(self, linear: Linearisation) -> None:
        self.linear = linear
        self.comm = linear.model.comm
        self._reduction = linear.small.reduction
        self.free = self._reduction.free
        coordinates = [motion.coordinates for motion in linear.small.constraints.motions]
        moves = linear.unknowns.mask(dict.fromkeys([DISPLACEMENT, *coordinates], 1))
        self.algebraic = self.free & ~moves

        scaling = _scaling(linear)
        self._columns = scaling.columns
        self._rows = scaling.rows / scaling.stiffness
        stiffness = self.matrix(linear.only(STIFFNESS), regular=False)
        diagonal = stiffness.getDiagonal().array_r
        self.algebraic_diagonal = diagonal * self.algebraic
        self.multipliers = self.algebraic & (diagonal == 0)
        softest = scaling.region_scales.min() / scaling.region_scales.max()
        #: The largest entry in each row, or about that of the softest region.
        self._row_sizes = np.maximum(row_sizes(stiffness), softest)
        stiffness.destroy()

    def expanded(self, z: np.ndarray) -> np.ndarray:
        """T z, in the user's units."""
        return self._columns * by_parts(self._reduction.expand, z)

    def contracted(self, forces: np.ndarray) -> np.ndarray:
        """Tᵀ f, for forces in the user's units."""
        return by_parts(self._reduction.contract, self._rows * forces)

    def product(self, coefficients: Complex, z: Complex) -> Complex:
        """The product of z with a combination of the matrices."""
        return self.contracted(self.linear.forces(coefficients, self.expanded(z)))

    def products(self, z: Array, *, transposed: bool = False) -> Array:
        """The product of z with each matrix, or with its transpose, as rows."""
        if transposed:
            first, last = self._rows, self._columns
        else:
            first, last = self._columns, self._rows
        x = first * self._reduction.expand(z)
        forces = (product(matrix, x, transposed=transposed) for matrix in self.linear.matrices)
        return np.array([self._reduction.contract(last * part) for part in forces])

    def matrix(self, coefficients: Array, *, regular: bool = True) -> PETSc.Mat:
        """A real combination of the matrices, reduced by T.

        If it is to be `regular`, which is to say invertible, its held rows get the identity.
        """
        whole = matrices.combination(coefficients, self.linear.matrices)
        matrices.scale(whole, self._rows, self._columns)
        reduced = self._reduction.reduced(whole, regular=regular)
        whole.destroy()
        return reduced

    def factors(self, coefficients: Array | Complex) -> Factors:
        """The factors of a real or a complex combination of the matrices."""
        real = self.matrix(coefficients.real)
        if not np.iscomplexobj(coefficients):
            return Factors(real)
        return Factors(real, self.matrix(coefficients.imag, regular=False))

    def negative_directions(self, factors: Factors) -> int:
        """How many motions a symmetric matrix gives way to, by the signs of its pivots."""
        # Each pressure and each multiplier has a negative pivot of its own.
        expected = np.count_nonzero(self.algebraic & (self.algebraic_diagonal <= 0))
        return factors.negative_pivots() - int(total(self.comm, expected))

    def rigid_modes(self) -> Array:
        """Orthonormal rows for the rigid motions that the relaxed body does not resist."""
        allowed = [z for cluster in rigid_modes(self.linear.small) for z in cluster.modes]
        candidates = [z / matrices.norm(self.comm, z) for z in allowed]
        basis = matrices.orthonormal(self.comm, np.empty((0, len(self.free))), candidates)
        relaxed = self.linear.coefficients(0.0)
        forces = [self.product(relaxed, z).real / self._row_sizes for z in basis]
        return self._unresisted(basis, forces)

    def check_held(self, rigid: Array, *, static: bool) -> None:
        """Raise if one of the `rigid_modes` has no mass or damping, or if the case is `static`."""
        if not len(rigid):
            return
        if static:
            raise ValueError(
                "at omega = 0 a body that is free to move has no response; leave out 0"
            )
        forces = np.array([self.products(z)[[DAMPING, MASS]] for z in rigid])
        for k in range(2):  # the damping and the mass have different units
            forces[:, k] /= matrices.norm(self.comm, forces[:, k]) or 1
        if len(self._unresisted(rigid, [pair.ravel() for pair in forces])):
            raise ValueError(
                "the body, or a RigidBody, can move in a way that has neither stiffness nor mass, "
                "as sideways between frictionless plates. Hold that motion with a support, or give "
                "it a density, a mass or an inertia"
            )

    def motions_with_mass(self) -> int:
        """The rank of the mass matrix within the constraints, which is the number of modes.

        With a density that is the free motions, less the constraints on them, less the normal
        directions that oblique rollers remove. With none, only rigid bodies have mass, and it is
        the number of their free coordinates that have some.
        """
        if not self.linear.has_density:
            mass = self.matrix(self.linear.only(MASS), regular=False).getDiagonal().array_r
            massive = np.count_nonzero(mass > _MASSLESS * largest(self.comm, mass))
            return int(total(self.comm, massive))
        count = np.count_nonzero(self.free & ~self.algebraic) - np.count_nonzero(self.multipliers)
        # For small motions this is the bare projection onto the normals. Its trace is its rank.
        if onto_normals := self._reduction.redundant:
            count -= round(float(onto_normals.diagonal()[self.free].sum()))
        return int(total(self.comm, count))

    def _unresisted(self, basis: Array, forces: list[Array]) -> Array:
        """The combinations of some orthonormal rows for which the rows of forces cancel.

        That null space comes from the SVD of the triangular factors of each rank's QR, stacked.
        """
        if not len(basis):
            return basis
        # Rows of zeros make each triangle square, even on a rank that has few entries.
        padded = np.vstack([np.transpose(forces), np.zeros((len(basis),) * 2)])
        triangles = from_all(self.comm, np.linalg.qr(padded, mode="r"))
        _, sizes, rows = svd(np.vstack(triangles))
        closed = any(contact.is_closed for contact in self.linear.contacts)
        share_of_imbalance = 1.0 if closed else min(self.linear.moduli.prestress, 1)
        return rows[sizes < _ROUND_OFF + _IMBALANCE * share_of_imbalance] @ basis


def _scaling(linear: Linearisation) -> Scaling:
    """The units of a quasi-static step with the instantaneous moduli, fitted to keep symmetry."""
    model = linear.model
    moduli = model.stiffness.sudden_moduli()
    moduli = np.where(moduli > 0, moduli, moduli.max() or 1.0)
    scaling = Scaling(model, linear.small)
    scaling.set_regions(moduli / model.length, moduli)
    if terms := [term for term in linear.terms if term.unknowns]:
        trial = trial_at_rest(model, linear.state)
        sizes = measure(linear.unknowns, terms, trial, Weights(displacement=1))
        scaling.fit_global_blocks(sizes, linear.state, symmetric=True)
    return scaling
