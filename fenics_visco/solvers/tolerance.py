"""When the residual of some equations is small enough."""

import math
from collections.abc import Hashable
from typing import Protocol

from mpi4py import MPI

from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.errors import warn

#: However loose the user's tolerance, iterations go on until the residual is this share of forces.
_LOOSEST = 1e-5
#: If they cannot, a residual within the user's tolerance and this share is accepted with a warning.
_DOUBTFUL = 1e-2


class Equations(Protocol):
    """What a solver needs of the equations in a model's unknowns, all in units of force."""

    #: The size of the terms in the last residual, before they cancel.
    force_scale: float
    #: The residual that round-off alone leaves.
    round_off: float

    @property
    def tangent_key(self) -> Hashable:
        """A key that changes whenever factors of an earlier tangent are of no use."""

    def residual(self, x: Array) -> Array:
        """The residual, with zeros in the held rows."""

    def tangent(self) -> Tangent:
        """The derivative of the last residual."""


class Tolerance:
    """A residual is small below ``snes_rtol`` times the forces, ``snes_atol``, or round-off.

    Neither the first guess nor the tangent enters that test.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._warned = comm, False

    def target(self, snes: PETSc.SNES, equations: Equations, loosest: float = _LOOSEST) -> float:
        """The norm to reach, for the forces at the last residual."""
        (rtol, atol, _, _), forces = snes.getTolerances(), equations.force_scale
        return max(min(max(atol, rtol * forces), loosest * forces), equations.round_off)

    def accepts(self, snes: PETSc.SNES, equations: Equations, norm: float) -> bool:
        """Whether the last residual will do. Warns, once, if it meets only a loose tolerance."""
        if not norm <= self.target(snes, equations, _DOUBTFUL) < math.inf:
            return False
        if norm > self.target(snes, equations) and not self._warned:
            self._warned = True
            warn(
                f"a step is accepted with a residual of {norm / equations.force_scale:.0e} of the "
                "forces in the body, as snes_rtol or snes_atol allows. Its results may be wrong; "
                "tighten that tolerance, or raise snes_max_it.",
                self._comm,
            )
        return True
