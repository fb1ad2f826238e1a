"""The direct solver for equations with an active set."""

from typing import ClassVar

from petsc4py import PETSc

from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.model import Model
from fenics_visco.solvers.krylov import Krylov, factorised
from fenics_visco.solvers.linear import can_factorise_twice
from fenics_visco.solvers.options import OptionValues, defaults

#: On a section, MUMPS' minimum fill ordering is as good as METIS', and is found much sooner.
_IN_TWO_DIMENSIONS: OptionValues = {"mat_mumps_icntl_7": 2}


class Factored(Krylov):
    """FGMRES on the current tangent, with the LU factors of an earlier one as its preconditioner.

    A node that has switched since then is a change of low rank, which costs about one iteration.
    So the factors last through several steps. A solve that takes too long makes new ones.
    """

    name = "direct"
    has_factors = True
    tolerated_switches = 1.0
    patience = 20
    cost = 12
    # With new factors, whatever is left after so many iterations is round-off.
    defaults: ClassVar[OptionValues] = Krylov.defaults | {
        "ksp_max_it": 40,
        "ksp_converged_maxits": None,
    }

    def __init__(self, model: Model, prefix: str | None) -> None:
        super().__init__(model, prefix)
        self.can_be_doubled = can_factorise_twice(model)
        self._matrix = model.unknowns.create_matrix()
        self._is_current = False

    def update_operator(self, tangent: Tangent) -> None:
        """Make a new tangent the operator."""
        self._adopt(tangent)
        self._is_current = False

    def renew(self, tangent: Tangent, ksp: PETSc.KSP) -> None:
        """Make a new tangent the operator, and factorise it."""
        self._adopt(tangent)
        self._ksp = ksp
        self._factorise()
        ksp.getPC().setPythonContext(self._this)

    def _set_up(self, tangent: Tangent) -> None:
        """Assemble a tangent. PETSc sees the change, and factorises at the next solve."""
        tangent.assemble(self._matrix)

    def _apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve with the factors."""
        assert self.factors is not None
        self.factors.solve(b, x)

    def _factorise_if_slow(self) -> None:
        """Renew old factors if the present solve has taken too long."""
        if not self._is_current and self._ksp.getIterationNumber() >= self.patience:
            self.own_renewals += 1
            self._factorise()

    def _factorise(self) -> None:
        """Make the factors of the present tangent. The analysis of its pattern is kept."""
        self._set_up(self._tangent.softened())
        self._is_current = True
        if self.factors is None or self.factors.getConvergedReason() < 0:
            prefix, is_plane = f"{self._prefix}whole_", self._model.space.dimension == 2
            with defaults(prefix, _IN_TWO_DIMENSIONS if is_plane else {}):
                self.factors = factorised(self._matrix, prefix, "lu")
