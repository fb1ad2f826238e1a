"""The linear solves within Newton's method: their KSP and its options."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.solvers.equations import Equations
from fenics_visco.solvers.linear import LinearSolver, MakeLinearSolver, field_split
from fenics_visco.solvers.options import Options, OptionValues, defaults
from fenics_visco.solvers.reuse import Reuse

#: The defaults of the SNES. They are given along with each linear solver's own.
SNES_DEFAULTS: OptionValues = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-9,
    "snes_atol": 0.0,
    "snes_max_it": 30,
}


class LinearSolverManager:
    """Keeps a SNES supplied with a linear solver. All methods are collective.

    Args:
        unknowns: The layout of the vectors.
        options: The user's options.
        make: Makes the linear solver.
        snes: The SNES, which reads its options here.
        update: What the SNES calls when it needs a tangent.
        own_defaults: Those of the kind of Newton's method.

    Attributes:
        solver: The linear solver in use.
        make: What has made it.
        ksp: Its KSP.
        reuse: When its factors or its preconditioner are to be renewed.
        is_set_up: Whether it has any.
    """

    solver: LinearSolver
    ksp: PETSc.KSP
    reuse: Reuse
    _defaults: OptionValues

    def __init__(
        self,
        unknowns: Unknowns,
        options: Options,
        make: MakeLinearSolver,
        snes: PETSc.SNES,
        update: Callable[[PETSc.SNES, PETSc.Vec, PETSc.Mat, PETSc.Mat], None],
        own_defaults: OptionValues,
    ) -> None:
        self._unknowns = unknowns
        self._options = options
        self._snes = snes
        self._update = update
        self._snes_defaults = SNES_DEFAULTS | own_defaults
        self._scope = ExitStack()
        self._renewals = 0
        self.use(make, reader=snes)
        self._user_sets_forcing = any(map(options.has, ("ksp_rtol", "ksp_atol", "snes_ksp_ew")))

    @property
    def renewals(self) -> int:
        """How often factors or a preconditioner have been made."""
        return self._renewals + self.solver.own_renewals

    @contextmanager
    def options_in_force(self) -> Iterator[None]:
        """Keep the options in PETSc's database during a solve, and NumPy's warnings off.

        PETSc reads some options only when it needs them.
        """
        with self._options.active(), self._scope, np.errstate(all="ignore"):
            yield

    def renew(self, tangent: Tangent) -> None:
        """Make new factors or a new preconditioner."""
        # PETSc reads these when it sets the preconditioner up, later in this solve.
        self._scope.enter_context(defaults(self._options.prefix, self._defaults))
        self.solver.renew(tangent, self.ksp)
        self.reuse.renewed()
        self.is_set_up = True
        self._renewals += 1

    def set_ksp_rtol(self, reduction: float) -> None:
        """Ask a Krylov method for this reduction of the residual, unless the user has set one."""
        if self.solver.uses_current_tangent and not self._user_sets_forcing:
            self.ksp.setTolerances(rtol=reduction)

    def start_afresh(self) -> None:
        """Replace the linear solver by a new one of its kind."""
        self.use(self.make)

    def discard_failed_factors(self) -> None:
        """Start afresh after a zero pivot, as MUMPS would raise an error at the next solve."""
        if self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            self.start_afresh()

    def use(self, make: MakeLinearSolver, reader: PETSc.SNES | None = None) -> None:
        """Give the SNES a new linear solver. Its KSP reads the options, unless a `reader` does."""
        comm = self._unknowns.comm
        options = self._options
        PETSc.garbage_cleanup(comm)  # under MPI, nothing else frees earlier solvers
        self.make = make
        self.is_set_up = False
        self._renewals += self.solver.own_renewals if reader is None else 0
        self.solver = make(options.prefix)
        self.reuse = Reuse(self.solver.cost)
        self._defaults = self._snes_defaults | self.solver.defaults
        # A preconditioner that is not a factorisation needs a Krylov method around it.
        if options.get("pc_type", "lu") not in ("lu", "cholesky"):
            self._defaults["ksp_type"] = "gmres"
        self.ksp = ksp = PETSc.KSP().create(comm)
        ksp.setOptionsPrefix(options.prefix)
        ksp.incrementTabLevel(1)
        self._snes.setKSP(ksp)
        self._snes.setJacobian(self._update, *self.solver.operators)
        ksp.setOperators(*self.solver.operators)
        if self.solver.has_constraints:
            solver = weakref.proxy(self.solver)
            ksp.setInitialGuessNonzero(True)
            ksp.setPreSolve(lambda _, b, x: solver.first_guess(b, x))
        with options.hiding(), options.active(), defaults(options.prefix, self._defaults):
            (reader or ksp).setFromOptions()
            pc = ksp.getPC()
            if pc.getType() == "fieldsplit":
                pc.setFieldSplitIS(*field_split(self._unknowns).items())


class Preconditioner:
    """A linear solver's factors or preconditioner, without its Krylov method. It is collective.

    Args:
        manager: The linear solver, with its options in force.
        equations: The equations whose last tangent it is renewed for.
        given: Room for a right-hand side.
        result: Room for its solution.

    Attributes:
        is_renewed: Whether it has been made anew.
    """

    def __init__(
        self,
        manager: LinearSolverManager,
        equations: Equations,
        given: PETSc.Vec,
        result: PETSc.Vec,
    ) -> None:
        self._manager = manager
        self._equations = equations
        self._vectors = given, result
        self.is_renewed = False
        if not manager.is_set_up:
            self.renew()
        elif manager.solver.has_constraints:  # which it has to meet as they are now
            manager.solver.update_operator(equations.tangent())
        elif equations.tangent().condensed:
            self.renew()

    def renew(self) -> None:
        """Make it anew."""
        self._manager.renew(self._equations.tangent())
        self._manager.ksp.setUp()
        self.is_renewed = True

    def apply(self, forces: Array) -> Array:
        """An approximate solution for some forces."""
        given, result = self._vectors
        given.array_w[:] = forces
        self._manager.ksp.getPC().apply(given, result)
        return result.array_r.copy()
