"""The part of a preconditioner that moves free rigid bodies."""

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.model import Model
from fenics_visco.ranks import total
from fenics_visco.solvers.petsc_matrices import Operator, Shell

#: The relative residual of the solve for each mode, and its most iterations.
_TOLERANCE, _ITERATIONS = 1e-3, 60


class RigidCorrection:
    """Adds the body's response to each free coordinate, to a preconditioner that holds those.

    That preconditioner is then the very one for prescribed faces. All of it is collective.
    """

    def __init__(self, model: Model) -> None:
        unknowns, self._comm = model.unknowns, model.comm
        count = sum(unknowns.global_sizes[key] for key in model.rigid_keys)
        self._places = np.flatnonzero(model.of_rigid_bodies)
        #: As rows, the equilibrium for a unit of each coordinate.
        self._modes = np.zeros((count, unknowns.size))
        self._modes[np.arange(len(self._places)), self._places] = 1
        self._forces = np.empty_like(self._modes)
        self._sizes = ((unknowns.size, unknowns.total),) * 2

    def find_modes(self, tangent: Tangent, precondition: Operator) -> None:
        """Solve for the responses, beginning with the last ones."""
        held = tangent.with_rigid_bodies_held()
        context = Shell(lambda x, y: held.apply(x.array_r, y.array_w), precondition)
        operator = PETSc.Mat().createPython(self._sizes, context, comm=self._comm)
        ksp = PETSc.KSP().create(self._comm)
        ksp.setOperators(operator)
        ksp.setType("fgmres")
        ksp.setGMRESRestart(_ITERATIONS)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(context)
        ksp.setInitialGuessNonzero(True)
        ksp.setTolerances(rtol=_TOLERANCE, atol=0, max_it=_ITERATIONS)
        x, b = operator.createVecs()
        for mode in self._modes:
            unit, own = np.zeros_like(mode), mode[self._places]
            unit[self._places] = own
            tangent.apply(-unit, b.array_w)
            b.array_w[self._places], x.array_w[:] = 0, np.nan_to_num(mode - unit)
            ksp.solve(b, x)
            mode[:], mode[self._places] = x.array_r, own
        for used in (ksp, operator, x, b):
            used.destroy()
        self.follow(tangent)

    def follow(self, tangent: Tangent) -> None:
        """Take the stiffness against the modes from a tangent."""
        for mode, forces in zip(self._modes, self._forces, strict=True):
            tangent.apply(mode, forces)
        stiffness = total(self._comm, self._modes @ self._forces.T)
        self._compliance = np.linalg.pinv(np.nan_to_num(stiffness, posinf=0, neginf=0))

    def apply(self, b: PETSc.Vec, x: PETSc.Vec, precondition: Operator) -> None:
        """Write the answer of the whole preconditioner."""
        precondition(b, x)
        x.array_w[self._places] = 0
        x.array_w[:] += self._amplitudes(b.array_r, x.array_r) @ self._modes

    def _amplitudes(self, b: Array, x: Array) -> Array:
        """The modes' amplitudes that best remove the residual b - K x, if K is symmetric."""
        return self._compliance @ total(self._comm, self._modes @ b - self._forces @ x)
