"""What a time scheme has to offer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.solvers.newton import Newton


@dataclass(frozen=True)
class Solution:
    """The body at one time. Arrays are this rank's coefficients; numbers are for the whole body.

    Attributes:
        reactions: The force of the supports on each coefficient of the displacement.
        dissipated: The energy dissipated since the start.
        external_work: The work of loads and supports since the start.
    """

    time: float
    displacement: Array
    velocity: Array
    pressure: Array
    reactions: Array
    kinetic: float
    potential: float
    dissipation_rate: float
    dissipated: float = 0.0
    external_work: float = 0.0


class Stepper(ABC):
    """A scheme at work on one problem. It alone changes the solution and internal variables."""

    solution: Solution

    @abstractmethod
    def step(self, dt: float, time: float) -> None:
        """Advance by dt, to `time`, or raise `SolverFailure` and change nothing. Collective."""


@dataclass(frozen=True)
class Scheme(ABC):
    """The description of a time scheme."""

    @abstractmethod
    def _start(
        self, model: Model, solver: Newton, displacement: Expr | None, velocity: Expr | None
    ) -> Stepper:
        """The stepper, at the solution for t = 0 that the initial fields give. Collective."""
