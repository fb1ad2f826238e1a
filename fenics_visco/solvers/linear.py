"""What Newton's method asks of a linear solver, and the direct one."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from petsc4py import PETSc

from fenics_visco.assembly.equations import Equations
from fenics_visco.assembly.model import Model


class LinearSolver(ABC):
    """Operators for a KSP, some of which are costly to renew.

    Attributes:
        defaults: PETSc options that the user can override.
        exact: Whether the operator is always the present tangent, with only its preconditioner
            left behind.
        operators: The operator, and the matrix that the preconditioner is made from.
        cost: That of a renewal, in iterations of the linear solver.
    """

    name: ClassVar[str]
    defaults: ClassVar[dict[str, Any]]
    exact: ClassVar[bool]
    operators: tuple[PETSc.Mat, PETSc.Mat]
    cost: float

    @abstractmethod
    def __init__(self, model: Model, prefix: str | None) -> None: ...

    def follow(self, equations: Equations) -> None:  # noqa: B027
        """Bring what is cheap up to the present tangent of the equations. Collective."""

    @abstractmethod
    def renew(self, equations: Equations, ksp: PETSc.KSP) -> None:
        """Bring all up to the present tangent of the equations. Collective."""


class Direct(LinearSolver):
    """The assembled tangent, factorised by MUMPS unless the user's options say otherwise."""

    name, exact = "direct", False
    defaults: ClassVar[dict[str, Any]] = {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        # The zero pressure block delays pivots, which takes more memory than MUMPS foresees.
        "mat_mumps_icntl_14": 100,
    }

    def __init__(self, model: Model, prefix: str | None) -> None:
        self._matrix = model.unknowns.create_matrix()
        self._matrix.setOptionsPrefix(prefix)
        self.operators = self._matrix, self._matrix
        # About what beams of 400 to 30,000 unknowns take.
        self.cost = 25 + math.sqrt(model.unknowns.total) / 3

    def renew(self, equations: Equations, ksp: PETSc.KSP) -> None:
        """Assemble. PETSc sees the change and factorises."""
        equations.assemble_tangent(self._matrix)
