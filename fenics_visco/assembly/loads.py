"""The forces on the coefficients from loads, and their tangent."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from fenics_visco.arguments import Array
from fenics_visco.assembly import forms
from fenics_visco.assembly.compiler import Compiler
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.regions import Regions
from fenics_visco.conditions.setup import Setup
from fenics_visco.spaces.basis import Basis


class DeadLoads:
    """Those that ignore the motion: tractions as ordinary forms, body forces as a point kernel."""

    def __init__(self, setup: Setup, field: Field, regions: Regions) -> None:
        self._field, points = field, field.points
        self._forms = forms.compiled(setup.tractions, points.compiler)
        self._body = None
        if setup.body_forces:
            B = sum(setup.body_forces[1:], setup.body_forces[0])
            self._body = regions.function(lambda region: points.weights * region.density * B)

    def assemble(self) -> Array:
        """The forces at the present time. Collective."""
        forces = (
            forms.vector(self._forms, self._field.basis) if self._forms else self._field.zeros()
        )
        if self._body:
            forces += self._field.integrate(self._body()[None])[0]
        return forces


class LiveLoads:
    """Those that depend on the motion: follower pressures, springs and the user's own forms.

    A scheme's unknown y moves U, V and the acceleration at once, each at a rate of its own.
    """

    def __init__(self, setup: Setup, velocity: Basis, pressure: Basis, compiler: Compiler) -> None:
        fields = setup.fields
        self._bases = velocity, pressure
        self._rates = fem.Constant(setup.space.mesh, np.zeros(3))
        used = {function for term in setup.terms for function in term.coefficients()}
        self._functions = [
            f if f in used else None for f in (fields.U, fields.V, fields.A, fields.P)
        ]
        self._forms = forms.compiled(setup.terms, compiler)

        def slope(term: ufl.Form, function: fem.Function) -> ufl.Form:
            return ufl.derivative(term, function, ufl.TrialFunction(function.function_space))

        by_y, by_P = [], []
        for term in setup.terms:
            own = term.coefficients()
            motion = enumerate((fields.U, fields.V, fields.A))
            if parts := [self._rates[i] * slope(term, f) for i, f in motion if f in own]:
                by_y.append(sum(parts[1:], parts[0]))
            if fields.P in own:
                by_P.append(term)
        self._by_y, self._by_P = forms.with_matrices(by_y, compiler), []
        if by_P:
            # One component at a time, as DOLFINx' own matrices need square blocks.
            w = ufl.TestFunction(velocity.scalar.function_space)
            tests = [{fields.W: w * ufl.unit_vector(i, 3)} for i in range(3)]
            self._by_P = [
                forms.with_matrices(
                    [slope(ufl.replace(term, test), fields.P) for term in by_P], compiler
                )
                for test in tests
            ]
        self._extractions = [
            sparse.kron(basis.extraction, sparse.eye_array(basis.components), format="csr")
            for basis in self._bases
        ]
        self._transposed = self._extractions[0].T.tocsr()
        self._diagonal = np.zeros((velocity.owned, 3))

    def forces(self, motion: Sequence[Array], pressure: Array) -> Array:
        """The forces on the body for U, V, the acceleration and P. Collective."""
        velocity = self._bases[0]
        bases = velocity, velocity, *self._bases
        for function, basis, values in zip(
            self._functions, bases, (*motion, pressure), strict=True
        ):
            if function is not None:
                function.x.array[:] = basis.to_nodes(values).ravel()
        return -forms.vector(self._forms, velocity)

    def nodal_stiffness(self, rates: Sequence[float]) -> sparse.csr_array:
        """Minus the slope by y of this rank's last nodal forces."""
        self._rates.value = rates
        return forms.matrix(self._by_y, (self._extractions[0].shape[0],) * 2)

    def stiffness(self, rates: Sequence[float]) -> list[sparse.csr_array]:
        """Likewise, by y and by P, between this rank's local coefficients."""
        nodes, columns = (basis.extraction.shape[0] for basis in self._bases)
        by_P = sparse.csr_array((3 * nodes, columns))
        for i, matrices in enumerate(self._by_P):
            by_P += sparse.kron(
                forms.matrix(matrices, (nodes, columns)), np.eye(3)[:, [i]], format="csr"
            )
        nodal = zip([self.nodal_stiffness(rates), by_P], self._extractions, strict=True)
        blocks = [self._transposed @ (matrix @ extraction) for matrix, extraction in nodal]
        self._diagonal = blocks[0].diagonal().reshape(-1, 3)[: self._bases[0].owned]
        return blocks

    def squared_terms(self, y: Array) -> float:
        """About the sum of the squared terms of the last stiffness times y, which may cancel."""
        return float(np.square(self._diagonal * y).sum())
