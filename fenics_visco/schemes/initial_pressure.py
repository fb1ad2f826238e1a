"""The pressure of the compressible regions at the start of a motion, and its rate."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.equations import PointEquations
from fenics_visco.assembly.point_tangent import Jets
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.errors import SolverFailure
from fenics_visco.materials import response
from fenics_visco.model.model import Model
from fenics_visco.ranks import total
from fenics_visco.solvers.scalar import ScalarSolver


class InitialPressure:
    """∫ q (J - G_vol'(P)) = 0 for a given deformation gradient F. All of it is collective."""

    def __init__(self, model: Model, F: Expr) -> None:
        self._model = model

        def form(index: int, jets: Jets) -> Jets:
            ((P,),) = jets
            return [[ufl.det(F) - response.volume(model.regions[index].material, P)]]

        self._held = ~model.compressible
        unknowns = Unknowns({"pressure": model.pressure_field}, [self._held])
        self._equations, self._matrix = PointEquations(unknowns, form), unknowns.create_matrix()
        self._solver = ScalarSolver(
            self._matrix,
            unknowns.held,
            "compression_",
            ksp_type="gmres",
            ksp_rtol=1e-13,
            ksp_atol=0,
        )

    def solve(self) -> Array:
        """P, by Newton's method. It is zero in the other regions."""
        model, P, residual = self._model, *np.zeros((2, *self._held.shape))
        volumes = model.pressure_field.moments(np.ones(model.points.count))
        for _ in range(50):
            self._equations.residual([P], [residual])
            residual[self._held] = 0
            error = total(model.comm, np.vdot(residual, residual))
            if error <= 1e-28 * total(model.comm, np.vdot(volumes, volumes)):
                return P
            if not np.isfinite(error):
                break
            P -= self._correction(residual)
        raise SolverFailure("no pressure gives the volume that the initial displacement has")

    def rate(self, pressure: Array, J_dot: Array) -> Array:
        """Ṗ, from the rate of J at the points."""
        field = self._model.pressure_field
        self._equations.residual([pressure], [field.zeros()])
        loads = field.moments(J_dot)
        return -self._correction(np.where(self._held, 0.0, loads))

    def _correction(self, loads: Array) -> Array:
        Tangent(self._equations.tangent).assemble(self._matrix)
        self._solver.set_up()
        return self._solver.solve_exactly(loads[:, 0])[:, None]
