"""Flexible GMRES on the tangent without a matrix, which is the base of the iterative solvers."""

import logging
import weakref
from abc import abstractmethod
from typing import ClassVar

from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.assembly.petsc_matrices import Shell
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.model import Model
from fenics_visco.solvers.border_correction import BorderCorrection
from fenics_visco.solvers.linear import MUMPS, LinearSolver, can_factorise
from fenics_visco.solvers.options import OptionValues, defaults
from fenics_visco.solvers.projection import ConstraintProjection


class Krylov(LinearSolver):
    """The flexible GMRES of Saad (1993) on the current tangent, with a subclass's preconditioner.

    Some bodies defeat that, such as those with very stiff fibres. If a solve takes too long, and
    the problem is small enough, factors of the whole tangent become the preconditioner for good.
    Either sees condensed constraints with a moderate stiffness, and a projection does the rest.

    Attributes:
        patience: The iterations of one solve after which the whole tangent is factorised.
        factors: The KSP of those factors, or None until then.
    """

    name = "iterative"
    uses_current_tangent = True
    tolerated_switches = 0.3
    defaults: ClassVar[OptionValues] = {
        "ksp_type": "fgmres",
        "ksp_gmres_restart": 150,
        "ksp_max_it": 600,
        "pc_type": "python",
    }
    patience: int

    def __init__(self, model: Model, prefix: str | None) -> None:
        self._model = model
        self._comm = model.comm
        self._prefix = prefix or ""
        self.has_constraints = bool(model.switching)
        self._may_factorise = can_factorise(model)
        self.factors: PETSc.KSP | None = None
        self._border = BorderCorrection(model) if model.constraints.free_blocks else None
        # Through a proxy, as the collector cannot see a cycle that runs through PETSc.
        this = weakref.proxy(self)
        self._this = Shell(lambda x, y: this.multiply(x, y), lambda b, x: this.precondition(b, x))
        sizes = model.unknowns.size, model.unknowns.total
        operator = PETSc.Mat().createPython((sizes, sizes), self._this, comm=model.comm)
        self.operators = operator, operator
        self._work = operator.createVecLeft()

    def update_operator(self, tangent: Tangent) -> None:
        """Make a new tangent the operator, and update the cheap parts of the preconditioner."""
        self._adopt(tangent)
        if self.factors is not None:
            return
        tangent = tangent.softened()
        if self._border:
            self._follow(self._border.held(tangent))
            self._border.follow(tangent)
        else:
            self._follow(tangent)

    def renew(self, tangent: Tangent, ksp: PETSc.KSP) -> None:
        """Make a new tangent the operator, and build the preconditioner for it."""
        self._adopt(tangent)
        self._ksp = ksp
        if self.factors is not None:
            self._factorise()
        elif self._border:
            tangent = tangent.softened().multiplied_out()
            held = self._border.held(tangent)
            self._set_up(held)
            self._border.find_modes(tangent, held, self._apply)
        else:
            self._set_up(tangent.softened().multiplied_out())
        ksp.getPC().setPythonContext(self._this)

    def first_guess(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Write into x a start that meets any condensed constraints."""
        x.array_w[:] = self._projection.first_guess(b.array_r) if self._projection else 0

    def multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Write into y the product of the tangent and x."""
        self._tangent.apply(x.array_r, y.array_w)

    def precondition(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Write into x the preconditioned b, after a change to factors if the solve is too slow.

        Only a flexible method lets the preconditioner change within a solve.
        """
        self._factorise_if_slow()
        if not self._projection:
            return self._precondition_softened(b, x)

        def softened(forces: Array) -> Array:
            self._work.array_w[:] = forces
            self._precondition_softened(self._work, x)
            return x.array_r

        x.array_w[:] = self._projection.apply(b.array_r, softened)

    def _factorise_if_slow(self) -> None:
        """Change to factors if the present solve has taken too long."""
        slow = self.factors is None and self._ksp.getIterationNumber() >= self.patience
        if slow and self._may_factorise and self._ksp.getType() == "fgmres":
            if self._comm.rank == 0:
                logging.getLogger("fenics_visco").info("slow convergence: factorising the tangent")
            self._factorise()

    def _adopt(self, tangent: Tangent) -> None:
        """Make a tangent the operator."""
        self._tangent = tangent
        self._projection = tangent.condensed and ConstraintProjection(
            self._model, tangent, tangent.condensed
        )

    def _precondition_softened(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Write into x the preconditioned b, for a moderate stiffness of any constraints."""
        if self.factors is not None:
            self.factors.solve(b, x)
        elif self._border:
            self._border.apply(b, x, self._apply)
        else:
            self._apply(b, x)

    @abstractmethod
    def _set_up(self, tangent: Tangent) -> None:
        """Build the subclass's preconditioner for a tangent."""

    def _follow(self, tangent: Tangent) -> None:
        """Update the cheap parts of the subclass's preconditioner to a new tangent."""

    @abstractmethod
    def _apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Write into x what the subclass's preconditioner makes of b."""

    def _factorise(self) -> None:
        """Assemble the whole tangent, and make its LU factors the preconditioner."""
        if self.factors is not None:
            self.factors.destroy()
        self.factors = factorised(
            self._tangent.softened().new_matrix(), f"{self._prefix}whole_", "lu"
        )


def factorised(matrix: PETSc.Mat, prefix: str, kind: str) -> PETSc.KSP:
    """A KSP with a matrix's "lu" or "cholesky" factors. Collective.

    They are by the multifrontal solver MUMPS of Amestoy et al. (2001), unless options with this
    prefix say otherwise.
    """
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    with defaults(prefix, MUMPS | {"pc_type": kind}):
        ksp.setFromOptions()
        ksp.setUp()
    return ksp
