"""Newton's method for one scalar field."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array, Mask
from fenics_visco.assembly.equations import PointEquations
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.point_tangent import WeakForm
from fenics_visco.assembly.tangent import SparseTangent, Tangent, entries_of
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.errors import SolverFailure
from fenics_visco.ranks import largest, total
from fenics_visco.solvers.scalar import ScalarSolver


class TemperatureSolver:
    """Solves weak form = loads, with a matrix that is kept as long as it serves. All is collective.

    Args:
        field: The field.
        held: Which of its coefficients are prescribed.
        form: The weak form.
        load_slope: Gives minus the slope of the last loads, if they depend on the field.
    """

    def __init__(
        self,
        field: Field,
        held: Mask,
        form: WeakForm,
        load_slope: Callable[[], sparse.sparray] | None = None,
    ) -> None:
        self._unknowns = unknowns = Unknowns({"temperature": field}, [held])
        self._equations, self._matrix = PointEquations(unknowns, form), unknowns.create_matrix()
        self._solver = ScalarSolver(
            self._matrix,
            unknowns.held,
            "temperature_",
            ksp_type="gmres",
            ksp_rtol=1e-11,
            ksp_atol=0,
            ksp_max_it=200,
        )
        self._held, self._comm, self._load_slope = held, unknowns.comm, load_slope
        self._stale = True

    def forget_tangent(self) -> None:
        """Make the next solve start with a new matrix."""
        self._stale = True

    def solve(self, T: Array, loads: Callable[[Array], Array]) -> tuple[Array, float]:
        """The solution near T, and the sum of the loads and of what the held rows need."""
        norms, change, residual = [], math.inf, np.empty_like(T)
        for _ in range(30):
            self._equations.residual([T], [residual])
            applied = loads(T)
            residual -= applied
            supplied = applied.sum() + residual[self._held].sum()
            residual[self._held] = 0
            squares, supplied = total(self._comm, (np.vdot(residual, residual), supplied))
            norms.append(math.sqrt(squares))
            if not math.isfinite(squares + supplied):
                self._stale = True
                raise SolverFailure("the equation of heat has a term that is not finite")
            if norms[-1] <= 1e-10 * norms[0] or self._at_round_off(T, change, norms[-1]):
                return T, float(supplied)
            slow = len(norms) > 1 and norms[-1] > 0.03 * norms[-2]
            if self._stale or (slow and change > 1e-11 * largest(self._comm, T)):
                self._renew()
            step = self._solver.solve(residual[:, 0])[:, None]
            T, change = T - step, largest(self._comm, step)
        self._stale = True
        raise SolverFailure("the equation of heat did not converge")

    def _renew(self) -> None:
        of_loads = None
        if self._load_slope:
            slopes = {("temperature", "temperature"): self._load_slope()}
            of_loads = SparseTangent(self._unknowns, entries_of(slopes, self._unknowns))
        Tangent(self._equations.tangent, of_loads).assemble(self._matrix)
        self._solver.set_up()
        self._stale = False

    def _at_round_off(self, T: Array, change: float, norm: float) -> bool:
        """A small change alone proves nothing, as the linear solver may have failed."""
        if change > 1e-13 * largest(self._comm, T):
            return False
        terms = np.where(self._held[:, 0], 0, self._matrix.getDiagonal().array_r * T[:, 0])
        return norm <= 1e-12 * math.sqrt(total(self._comm, terms @ terms))
