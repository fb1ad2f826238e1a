"""The equations for one scalar field, and their solution by Newton's method."""

import math
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fenics_visco.arguments import Array, Mask
from fenics_visco.assembly.equations import PointEquations
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.point_tangent import WeakForm
from fenics_visco.assembly.reduction import Factor, Reduction
from fenics_visco.assembly.sparse_tangent import SparseTangent, entries_of
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.constraints.kind import Elimination, without_motions
from fenics_visco.model.equations.scaling import ROUND_OFF
from fenics_visco.ranks import total
from fenics_visco.solvers.linear import LinearSolver
from fenics_visco.solvers.newton import Newton
from fenics_visco.solvers.options import Options, OptionValues
from fenics_visco.solvers.scalar import ScalarSolver

#: The terms in a row of the matrix add up to at most about this many times its diagonal.
_ROW_OVER_DIAGONAL = 4
#: GMRES cannot reduce a residual by more than this.
_TIGHTEST = 1e-13
#: GMRES stops after so many iterations, and Newton's method goes on from there.
_MOST_ITERATIONS = 200


class _Assembled(LinearSolver):
    """The assembled tangent of a scalar field, with a `ScalarSolver` for its inverse."""

    name = "scalar"
    uses_current_tangent = False
    cost = 4.0
    defaults: ClassVar[OptionValues] = {"ksp_type": "preonly", "pc_type": "python"}

    def __init__(self, unknowns: Unknowns, prefix: str, rtol: float, _: str | None) -> None:
        self.matrix = unknowns.create_matrix()
        self.operators = self.matrix, self.matrix
        self.inverse = ScalarSolver(
            self.matrix,
            unknowns.held,
            prefix,
            ksp_type="gmres",
            ksp_rtol=rtol,
            ksp_atol=0,
            ksp_max_it=_MOST_ITERATIONS,
        )
        self.diagonal = np.zeros(unknowns.size)

    def renew(self, tangent: Tangent, ksp: PETSc.KSP) -> None:
        """Assemble the tangent, keep its diagonal, and set up its inverse as the preconditioner."""
        tangent.assemble(self.matrix)
        self.diagonal = self.matrix.getDiagonal().array_r.copy()
        self.inverse.set_up()
        ksp.getPC().setPythonContext(self.inverse)


class ScalarEquations:
    """The equations weak form(u) = loads(u) for a scalar field u, solved by Newton's method.

    The tangent has to be symmetric and positive definite. All methods are collective.

    Args:
        name: The name of the field.
        field: The field.
        held: Which of its coefficients are prescribed.
        form: The weak form.
        prefix: The prefix of the linear solver's options.
        rtol: The share of its first value, or of the size of the terms, that the residual reaches.
        load_slope: Gives minus the derivative of the last loads, if they depend on the field.
        eliminations: Linear constraints among the coefficients.

    Attributes:
        supplied: At the last residual, the sum of the loads and of what the prescribed rows need.
    """

    tangent_key = None

    def __init__(
        self,
        name: str,
        field: Field,
        held: Mask,
        form: WeakForm,
        *,
        prefix: str,
        rtol: float,
        load_slope: Callable[[], sparse.sparray] | None = None,
        eliminations: Sequence[Elimination] = (),
    ) -> None:
        self._name = name
        self._prescribed = held
        self._load_slope = load_slope
        self._eliminations = eliminations
        dependent = np.zeros(held.shape, dtype=bool)
        for elimination in eliminations:
            dependent |= elimination.dependent[name]
        dependent &= ~held
        self._unknowns = unknowns = Unknowns({name: field}, [held | dependent], tied=[dependent])
        self._equations = PointEquations(unknowns, form)
        jacobians = [elimination.jacobian(without_motions) for elimination in eliminations]
        parts = [SparseTangent(unknowns, jacobian.trial) for jacobian in jacobians if jacobian]
        self._reduction = Reduction(unknowns, ~unknowns.held, [Factor(E, E) for E in parts])
        linear = partial(_Assembled, unknowns, prefix, max(rtol / 10, _TIGHTEST))
        self._newton = Newton(unknowns, Options(None, f"{prefix}newton_"), linear)
        self._newton.snes.setTolerances(rtol=rtol)
        self.force_scale = self.round_off = self.supplied = 0.0

    def forget_tangent(self) -> None:
        """Make the next solve start with a new matrix."""
        self._newton.forget_tangent()

    def solve(
        self,
        guess: Array,
        loads: Callable[[Array], Array],
        *,
        size: float = 0.0,
        careful: bool = False,
    ) -> Array:
        """The coefficients that solve the equations, or a `SolverFailure`.

        Args:
            guess: The first iterate, which has the prescribed values.
            loads: Gives the loads for some coefficients.
            size: The norm of the terms. By default the first residual stands for it. With one, a
                guess that leaves only round-off is the solution.
            careful: Whether each iteration is to have a new matrix.
        """
        self._guess = guess
        self._loads = loads
        self.force_scale = size
        if size:
            residual = self.residual(guess[:, 0])
            if total(self._unknowns.comm, residual @ residual) <= self.round_off**2:
                return self._coefficients
        self._newton.solve(weakref.proxy(self), guess[:, 0], careful=careful)
        return self._coefficients

    def solve_linearised(self, coefficients: Array, loads: Array) -> Array:
        """The change that balances a change of the loads, by the tangent at some coefficients."""
        self._equations.residual([coefficients], [np.empty_like(coefficients)])
        linear = self._linear
        linear.renew(self.tangent(), self._newton.snes.getKSP())
        change = linear.inverse.solve_exactly(self._reduction.contract(loads[:, 0]))
        return self._reduction.expand(change)[:, None]

    def residual(self, z: Array) -> Array:
        """The weak form less the loads, with zeros in the held rows."""
        blocks = {self._name: np.where(self._prescribed, self._guess, z[:, None])}
        for elimination in self._eliminations:
            elimination.expand(blocks, without_motions)
        self._coefficients = u = blocks[self._name]
        forces = {self._name: np.empty_like(u)}
        self._equations.residual([u], [forces[self._name]])
        loads = self._loads(u)
        forces[self._name] -= loads
        for elimination in reversed(self._eliminations):
            elimination.contract(forces, without_motions)
        supplied = loads.sum() + forces[self._name][self._prescribed].sum()
        residual = np.where(self._unknowns.held, 0, forces[self._name][:, 0])

        # The round-off goes with the terms that cancel in a row, which the diagonal estimates.
        terms = np.where(self._unknowns.held, 0, self._linear.diagonal * u[:, 0])
        sums = total(self._unknowns.comm, (residual @ residual, terms @ terms, supplied))
        self.force_scale = self.force_scale or math.sqrt(sums[0])
        cancelling = self.force_scale + _ROW_OVER_DIAGONAL * math.sqrt(sums[1])
        self.round_off = ROUND_OFF * cancelling
        self.supplied = float(sums[2])
        return residual

    def tangent(self) -> Tangent:
        """The derivative of the last residual."""
        of_loads = None
        if self._load_slope:
            derivatives = {(self._name, self._name): self._load_slope()}
            of_loads = SparseTangent(self._unknowns, entries_of(derivatives, self._unknowns))
        reduction = self._reduction if self._eliminations else None
        return Tangent(self._equations.tangent, of_loads, reduction=reduction)

    def is_neutral(self) -> bool:
        """Whether a residual will do where Newton's method stalls: never, as K is regular."""
        return False

    @property
    def _linear(self) -> _Assembled:
        """The linear solver of Newton's method, with its type made known."""
        assert isinstance(self._newton.linear, _Assembled)
        return self._newton.linear
