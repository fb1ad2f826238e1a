"""What Newton's method asks of a linear solver, and the direct one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, TypeAlias

import numpy as np
from petsc4py import PETSc

from fenics_visco.assembly.tangent import Tangent
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.model.model import Model
from fenics_visco.solvers.options import OptionValues

#: By dimension, the unknowns above which the factors of the whole tangent need tens of gigabytes.
_MANY_UNKNOWNS = {2: 2_000_000, 3: 150_000}
#: The options for a direct solve by MUMPS.
MUMPS: OptionValues = {
    "ksp_type": "preonly",
    "pc_factor_mat_solver_type": "mumps",
    # The zero pressure block delays pivots, which takes more memory than MUMPS foresees.
    "mat_mumps_icntl_14": 100,
}


def can_factorise(model: Model) -> bool:
    """Whether the factors of the whole tangent will fit into a usual machine."""
    return model.space.unknowns < _MANY_UNKNOWNS[model.space.dimension]


def can_factorise_twice(model: Model) -> bool:
    """Whether a second set of such factors is no burden."""
    return model.space.unknowns < _MANY_UNKNOWNS[model.space.dimension] / 4


def field_split(unknowns: Unknowns) -> dict[str, PETSc.IS]:
    """The index sets for PETSc's fieldsplit, under the names that options use.

    One has the vector field, and the other the pressure with any global unknowns.
    """
    places = unknowns.first + np.arange(unknowns.size, dtype=PETSc.IntType)
    parts = np.split(places, [unknowns.split(places)[0].size])
    vectors, rest = (PETSc.IS().createGeneral(part, comm=unknowns.comm) for part in parts)
    vectors.setBlockSize(unknowns.fields[0].active)
    return {"velocity": vectors, "pressure": rest}


class LinearSolver(ABC):
    """Operators for a KSP, some of which are costly to renew.

    Attributes:
        defaults: PETSc options that the user can override.
        uses_current_tangent: Whether the operator is always the current tangent, so that
            only the preconditioner lags. Otherwise old factors make a modified Newton method.
        has_factors: Whether it is made of the factors of a whole tangent from the start.
        tolerated_switches: The share of an active set that may change before a renewal is due.
        operators: The operator, and the matrix that the preconditioner is made from.
        can_be_doubled: Whether a second one is cheap to make, and fits into the memory.
        cost: The cost of a renewal, in iterations of the linear solver.
        has_constraints: Whether it projects onto any condensed constraints of its tangent.
        own_renewals: How many it has made of its own accord, within a solve.
    """

    name: ClassVar[str]
    defaults: ClassVar[OptionValues]
    uses_current_tangent: ClassVar[bool]
    has_factors: ClassVar[bool] = False
    tolerated_switches: ClassVar[float] = 0.0
    operators: tuple[PETSc.Mat, PETSc.Mat]
    cost: float
    can_be_doubled = False
    has_constraints = False
    own_renewals = 0

    def update_operator(self, tangent: Tangent) -> None:  # noqa: B027
        """Update the parts that are cheap to a new tangent. Collective."""

    def first_guess(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Write into x where a Krylov method is to start. Collective."""
        x.set(0)

    @abstractmethod
    def renew(self, tangent: Tangent, ksp: PETSc.KSP) -> None:
        """Rebuild the factors or the preconditioner for a new tangent. Collective."""


#: Makes a linear solver, given the prefix of its options.
MakeLinearSolver: TypeAlias = Callable[[str | None], LinearSolver]


class Direct(LinearSolver):
    """A sparse LU factorisation of the assembled tangent.

    It is by the multifrontal solver MUMPS of Amestoy et al. (2001), unless the user's options say
    otherwise.
    """

    name = "direct"
    has_factors = True
    uses_current_tangent = False
    defaults: ClassVar[OptionValues] = MUMPS | {"pc_type": "lu"}

    def __init__(self, model: Model, prefix: str | None) -> None:
        self._matrix = model.unknowns.create_matrix()
        self._matrix.setOptionsPrefix(prefix)
        self.operators = self._matrix, self._matrix
        self.can_be_doubled = can_factorise_twice(model)
        # About what beams of 400 to 30,000 unknowns take.
        self.cost = 25 + math.sqrt(model.unknowns.total) / 3

    def renew(self, tangent: Tangent, ksp: PETSc.KSP) -> None:
        """Assemble the tangent. PETSc sees the change, and factorises at the next solve."""
        tangent.assemble(self._matrix)
