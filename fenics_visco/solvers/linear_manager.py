"""The linear solves within Newton's method: their KSP, its options, and the fallback."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import numpy as np
from petsc4py import PETSc

from fenics_visco.assembly.tangent import Tangent
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.solvers.failures import LinearFailure
from fenics_visco.solvers.linear import LinearSolver, field_split
from fenics_visco.solvers.options import Options, OptionValues, defaults
from fenics_visco.solvers.reuse import Reuse

T = TypeVar("T")
_LOG = logging.getLogger("fenics_visco")
#: The defaults of the SNES. They are given along with each linear solver's own.
SNES_DEFAULTS: OptionValues = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-9,
    "snes_atol": 0.0,
    "snes_max_it": 30,
}


class LinearSolverManager:
    """Keeps a SNES supplied with a linear solver. All of it is collective.

    Args:
        model: The model.
        options: The user's options.
        kinds: The linear solver, and perhaps one to fall back on.
        snes: The SNES, which reads its options here.
        update: What the SNES calls when it needs a tangent.

    Attributes:
        solver: The linear solver in use.
        ksp: Its KSP.
        reuse: When its factors or its preconditioner are to be renewed.
        renewals: How often they have been made.
    """

    def __init__(
        self,
        model: Model,
        options: Options,
        kinds: list[type[LinearSolver]],
        snes: PETSc.SNES,
        update: Callable[[PETSc.SNES, PETSc.Vec, PETSc.Mat, PETSc.Mat], None],
    ) -> None:
        self._model, self._options, self._kinds = model, options, kinds
        self._snes, self._update, self._scope, self.renewals = snes, update, ExitStack(), 0
        self._use(kinds[0], snes)
        self._own_forcing = any(map(options.has, ("ksp_rtol", "ksp_atol", "snes_ksp_ew")))

    def with_fallback(self, solve: Callable[[], T]) -> T:
        """The result of a solve. If the linear solver fails, the other takes over for good."""
        try:
            return solve()
        except LinearFailure as failure:
            if len(self._kinds) == 1:
                raise
            first, second = self._kinds
            self._log(logging.WARNING, f"{first.name} solver: {failure}; trying the {second.name}")
        self._use(second)
        self._kinds = [second]  # solves nest, and an inner one must not fall back again
        try:
            return solve()
        except SolverFailure:
            self._use(first)
            raise
        finally:
            self._kinds = [second, first] if type(self.solver) is second else [first, second]

    @contextmanager
    def options_in_force(self) -> Iterator[None]:
        """The surroundings of a solve. PETSc reads some options only when it needs them."""
        with self._options.active(), self._scope, np.errstate(all="ignore"):
            yield

    def renew(self, tangent: Tangent) -> None:
        """Make new factors or a new preconditioner."""
        # PETSc reads these when it sets the preconditioner up, later in this solve.
        self._scope.enter_context(defaults(self._options.prefix, self._defaults))
        self.solver.renew(tangent, self.ksp)
        self.reuse.renewed()
        self.renewals += 1

    def set_ksp_rtol(self, reduction: float) -> None:
        """Ask a Krylov method for this reduction of the residual, unless the user has set one."""
        if self.solver.uses_current_tangent and not self._own_forcing:
            self.ksp.setTolerances(rtol=reduction)

    def start_afresh(self) -> None:
        """Replace the linear solver by a new one of its kind."""
        self._use(type(self.solver))

    def discard_failed_factors(self) -> None:
        """After a zero pivot, MUMPS would raise an error of its own at the next solve."""
        if self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            self.start_afresh()

    def _use(self, kind: type[LinearSolver], owner: PETSc.SNES | None = None) -> None:
        """Give the SNES a new KSP. Options are read by that, or by the SNES if it is given."""
        model, options = self._model, self._options
        PETSc.garbage_cleanup(model.comm)  # under MPI, nothing else frees earlier solvers
        self.solver = kind(model, options.prefix)
        self.reuse = Reuse(self.solver.cost)
        self._defaults = SNES_DEFAULTS | kind.defaults
        if model.switching:  # the edge of a contact moves by only a few points in an iteration
            self._defaults["snes_max_it"] = 80
        # A preconditioner that is not a factorisation needs a Krylov method around it.
        if options.get("pc_type", "lu") not in ("lu", "cholesky"):
            self._defaults["ksp_type"] = "gmres"
        self.ksp = ksp = PETSc.KSP().create(model.comm)
        ksp.setOptionsPrefix(options.prefix)
        ksp.incrementTabLevel(1)
        self._snes.setKSP(ksp)
        self._snes.setJacobian(self._update, *self.solver.operators)
        ksp.setOperators(*self.solver.operators)
        with options.active(), defaults(options.prefix, self._defaults):
            (owner or ksp).setFromOptions()
            if (pc := ksp.getPC()).getType() == "fieldsplit":
                pc.setFieldSplitIS(*field_split(model.unknowns).items())
        self._log(logging.INFO, f"{kind.name} solver for {model.unknowns.total} unknowns")

    def _log(self, level: int, message: str) -> None:
        if self._model.comm.rank == 0:
            _LOG.log(level, message)
