"""The linearised equations for the unknowns that are free, in units that make them alike."""

import numpy as np
from petsc4py import PETSc
from scipy.linalg import svd

from fenics_visco.arguments import Array, Complex, Indices
from fenics_visco.assembly.tangent import Entries, SparseTangent
from fenics_visco.model.state import DISPLACEMENT, PRESSURE
from fenics_visco.ranks import from_all, largest, total
from fenics_visco.solvers.petsc_matrices import own_rows
from fenics_visco.spaces.cells import bodies
from fenics_visco.vibration import matrices
from fenics_visco.vibration.excitation import Excitation
from fenics_visco.vibration.linearisation import DAMPING, MASS, STIFFNESS, Linearisation
from fenics_visco.vibration.matrices import Factors, product

#: A motion meets no resistance if its forces are below a share of those of a single node. The first
#: allows for round-off, and the second for a prestress or a contact that balances only so well.
_FREE = 1e-13, 2e-9


class FreeSystem:
    """Lᵀ A(ω) R z, where the amplitudes are x = R z and what is prescribed. It is collective.

    The vector z has the layout of x, with zeros where that is not free. R takes in the supports,
    the ties to rigid bodies and the units of the unknowns; L has those of the equations instead.

    Attributes:
        free: Which entries of z are free.
        algebraic: Which of those are no motion, but a pressure or the unknown of a term.
        compliances: The diagonal of Lᵀ K R at those entries, and zero at the others.
        multipliers: Which have none, as they only enforce a constraint.
    """

    def __init__(self, linear: Linearisation, excitation: Excitation) -> None:
        self.linear, self._excitation, self.comm = linear, excitation, linear.model.comm
        model, unknowns = linear.model, linear.unknowns
        pinned = model.unknowns.split(model.unknowns.held)[1]
        held = {DISPLACEMENT: excitation.supports.held, PRESSURE: pinned} | excitation.held
        self.free = linear.vector(held) == 0
        moves = linear.vector(dict.fromkeys([DISPLACEMENT, *excitation.held], 1)) > 0
        self.algebraic = self.free & ~moves

        tied, normal = self._tie_entries(), self._normal_parts()
        expansion = SparseTangent(unknowns, [normal._replace(values=-normal.values), *tied])
        self._right = matrices.scale(expansion.new_matrix(plus_identity=True), 1, self.free)
        self._left = self._right.copy()
        # The identity for all that is not free, so that the matrix has an inverse.
        self._filler = SparseTangent(unknowns, [normal]).new_matrix(plus_identity=True)
        diagonal = self._filler.getDiagonal()
        diagonal.array_w[self.free] -= 1
        self._filler.setDiagonal(diagonal)
        self._choose_units()

    def expanded(self, z: np.ndarray) -> np.ndarray:
        """R z."""
        return product(self._right, z)

    def contracted(self, forces: np.ndarray) -> np.ndarray:
        """The part of some forces that acts on the free unknowns."""
        return product(self._left, forces, transposed=True)

    def product(self, coefficients: Complex, z: Complex) -> Complex:
        """The product of z with a combination of the matrices."""
        return self.contracted(self.linear.forces(coefficients, self.expanded(z)))

    def products(self, z: Array, *, transposed: bool = False) -> Array:
        """The product of z with each matrix, or with its transpose, as rows."""
        first, last = (self._left, self._right) if transposed else (self._right, self._left)
        x = product(first, z)
        forces = (product(own, x, transposed=transposed) for own in self.linear.matrices)
        return np.array([product(last, own, transposed=True) for own in forces])

    def matrix(self, coefficients: Array, *, filled: bool = True) -> PETSc.Mat:
        """A real combination of the matrices, `filled` with the identity where nothing is free."""
        whole = matrices.combination(coefficients, self.linear.matrices)
        half = whole.matMult(self._right)
        reduced = self._left.transposeMatMult(half)
        result = matrices.combination(np.array([1.0, filled]), [reduced, self._filler])
        for used in (reduced, half, whole):
            used.destroy()
        return result

    def factors(self, coefficients: Array | Complex) -> Factors:
        """The factors of a real or a complex combination of the matrices."""
        if not np.iscomplexobj(coefficients):
            return Factors(self.matrix(coefficients.real))
        return Factors(self.matrix(coefficients.real), self.matrix(coefficients.imag, filled=False))

    def rigid_modes(self) -> Array:
        """Orthonormal rows for the rigid motions that the relaxed body does not resist."""
        empty, relaxed = np.empty((0, len(self.free))), self.linear.coefficients(0.0)
        candidates = [z / (matrices.norm(self.comm, z) or 1) for z in self._rigid_motions()]
        basis = matrices.orthonormal(self.comm, empty, candidates)
        return self._unresisted(basis, [self.product(relaxed, z).real for z in basis])

    def check_held(self, rigid: Array, *, static: bool) -> None:
        """Raise if one of the `rigid_modes` has no mass or damping, or if the case is `static`."""
        if static and len(rigid):
            raise ValueError(
                "at omega = 0 a body that is free to move has no response; leave out 0"
            )
        rates = np.array([self.products(z)[[DAMPING, MASS]] for z in rigid])
        for k in range(2 * bool(len(rigid))):
            rates[:, k] /= matrices.norm(self.comm, rates[:, k]) or 1
        if len(self._unresisted(rigid, [own.ravel() for own in rates])):
            raise ValueError(
                "the body, or a RigidBody, can move in a way that has neither stiffness nor mass, "
                "as sideways between frictionless plates. Hold that motion with a support, or give "
                "it a density, a mass or an inertia"
            )

    def motions_with_mass(self) -> int:
        """How many modes there are."""
        linear = self.linear
        if linear.has_density:
            _, _, rows, columns, values = self._normal_parts()
            held = round(values[rows == columns].sum())
            own = np.count_nonzero(self.free & ~self.algebraic) - np.count_nonzero(self.multipliers)
            return int(total(self.comm, own - held))
        mass = self.matrix(linear.only(MASS), filled=False).getDiagonal().array_r
        return int(total(self.comm, np.count_nonzero(mass > 1e-12 * largest(self.comm, mass))))

    def _unresisted(self, basis: Array, forces: list[Array]) -> Array:
        """The combinations of some orthonormal rows for which the rows of forces cancel."""
        if not len(basis):
            return basis
        padded = np.vstack([np.transpose(forces), np.zeros((len(basis),) * 2)])
        _, sizes, rows = svd(np.vstack(from_all(self.comm, np.linalg.qr(padded, mode="r"))))
        closed = any(contact.is_closed for contact in self.linear.contacts)
        loaded = 1.0 if closed else min(self.linear.moduli.prestress, 1)
        return rows[sizes < _FREE[0] + _FREE[1] * loaded] @ basis

    def _rigid_motions(self) -> list[Array]:
        """The rigid motions of each piece and of each rigid body, as far as they are free."""
        linear, model, found = self.linear, self.linear.model, []
        basis, (count, of_cells) = model.vector_field.basis, bodies(model.space.mesh)
        pieces = np.empty(len(basis.local), dtype=np.int64)
        pieces[basis.factors.columns] = of_cells[:, None]
        x = basis.coordinates + linear.state.displacement
        if not model.space.kinematics.has_axis:
            x = x - total(self.comm, x.sum(axis=0)) / basis.index_map.size_global
        motions = [*np.eye(3)[:, None], *np.cross(np.eye(3)[:, None], x)]
        for piece in range(count):
            for k in model.space.kinematics.rigid_motions:
                U = (
                    motions[k]
                    * (pieces[: basis.owned, None] == piece)
                    * ~self._excitation.supports.held
                )
                if rollers := self._excitation.supports.rollers:
                    rollers.constrain(U)
                found.append(linear.vector({DISPLACEMENT: U}))
        found += [linear.vector({key: unit}) for key in self._excitation.held for unit in np.eye(6)]
        return [self.free * own / self._units for own in found]

    def _tie_entries(self) -> list[Entries]:
        """From the coordinates of rigid bodies to the coefficients of their faces."""
        first, found = self.linear.unknowns.first_number(DISPLACEMENT), []
        for tie in self.linear.model.ties:
            motions = tie.motion.small_motions(self.linear.state).reshape(6, 12) @ tie.matrix.T
            columns, rows = np.nonzero(motions)
            places: tuple[Indices, Indices] = first + tie.entries[rows], columns
            found.append(
                Entries(DISPLACEMENT, tie.motion.coordinates, *places, motions[columns, rows])
            )
        return found

    def _normal_parts(self) -> Entries:
        """The projection onto the directions that oblique rollers hold."""
        unknowns = self.linear.unknowns
        if not (rollers := self._excitation.supports.rollers):
            return SparseTangent(unknowns, []).between(DISPLACEMENT, DISPLACEMENT)
        (rows, columns, values), first = rollers.entries(), unknowns.first_number(DISPLACEMENT)
        return Entries(DISPLACEMENT, DISPLACEMENT, first + rows, first + columns, values)

    def _choose_units(self) -> None:
        """Scale each motion by its stiffness, and all else by how hard it acts on the motions."""
        linear, model = self.linear, self.linear.model
        nodes = linear.unknowns.split(linear.bulk_diagonal)[0].max(axis=1, keepdims=True)
        typical = total(self.comm, nodes.sum()) / model.vector_field.basis.index_map.size_global
        blocks = {DISPLACEMENT: nodes + 1e-12 * typical}
        for tie in model.ties:
            motions = tie.motion.small_motions(linear.state).reshape(6, 12) @ tie.matrix.T
            of_face = total(self.comm, motions**2 @ nodes[tie.entries // 3, 0])
            blocks[tie.motion.coordinates] = of_face + typical * np.repeat([1, model.length**2], 3)
        stiffness = linear.vector(blocks)
        units = 1 / np.sqrt(np.where(stiffness > 0, stiffness, np.inf))

        K = self.matrix(linear.only(STIFFNESS), filled=False)
        diagonal = K.getDiagonal().array_r * self.algebraic
        rows, columns = (
            own_rows(matrices.scale(own, self.algebraic, units))
            for own in (K.copy(), matrices.transposed(K))
        )
        alone = np.sqrt(np.where(diagonal != 0, np.abs(diagonal), 1))
        row_sizes, column_sizes = (np.sqrt(own.power(2).sum(axis=1)) for own in (rows, columns))
        # The signs make the matrix symmetric if it can be.
        signs = np.where(rows.multiply(columns).sum(axis=1) < 0, -1, 1)
        self._units, row_units = (
            np.where(units > 0, units, sign / np.where(sizes > 0, sizes, alone))
            for sign, sizes in ((1, column_sizes), (signs, row_sizes))
        )
        self.compliances = diagonal * self._units * row_units
        self.multipliers = self.algebraic & (diagonal == 0)
        matrices.scale(self._right, 1, self._units)
        matrices.scale(self._left, 1, row_units)
        PETSc.garbage_cleanup(self.comm)
