"""Terms whose law switches between branches, as that of a contact does."""

from abc import abstractmethod

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly.condensed import Condensation
from fenics_visco.model.terms.term import Term
from fenics_visco.state import State, Weights


class SwitchingTerm(Term):
    """A term with multipliers, whose equations are smooth only piecewise.

    The multipliers are unknowns of Newton's method, and a trial has their values. They are
    eliminated from each linear system, so no linear solver sees them. Outside a step the term is
    never evaluated. All methods are collective, and give all ranks the same.

    Attributes:
        heat: The key of a variable with the heat that each coefficient has got in the last step.
    """

    heat: str

    @abstractmethod
    def old_multipliers(self) -> Array:
        """Its multipliers at the beginning of the step, as one flat array."""

    @abstractmethod
    def multipliers_in(self, state: State) -> Array:
        """Those of any state."""

    @abstractmethod
    def squared_violation(self) -> float:
        """The squared residual of their equations at the last trial, in units of force."""

    @abstractmethod
    def condensation(self, weights: Weights, damping: float) -> Condensation | None:
        """Those equations, linearised there, or None if the next multipliers are all zero.

        The `damping` for loose pieces is a share of the shear modulus, and is mostly zero.
        """

    @abstractmethod
    def status(self) -> Indices:
        """The branch of each of its nodes at the last residual, and 0 where it is idle."""

    @abstractmethod
    def objection(self) -> str | None:
        """Why the step cannot lead to where the last residual was taken, if it cannot."""

    @abstractmethod
    def hint(self) -> str | None:
        """What the last residual of a solve that has failed suggests as the cause, if anything."""

    @abstractmethod
    def squared_cancelling(self) -> float:
        """The squared size of what cancels in its forces, for round-off."""

    @abstractmethod
    def force(self) -> float:
        """The sum of the magnitudes of the term's forces at the last residual."""

    @abstractmethod
    def force_in(self, state: State) -> float:
        """The sum of the magnitudes of the term's forces in a state."""

    @abstractmethod
    def is_driven(self, old: State, new: State) -> bool:
        """Whether something outside the body can have done work through it between two states."""

    @abstractmethod
    def rubs(self, state: State) -> bool:
        """Whether the term has a friction and a force in a state."""

    @abstractmethod
    def slips(self) -> bool:
        """Whether the term is giving way to a force that it resists, at the last residual."""

    @abstractmethod
    def may_hold(self) -> tuple[Mask, list[str]]:
        """This rank's coefficients that the term may come to hold, and such rigid bodies' keys."""

    @abstractmethod
    def clearance(self) -> float:
        """How far the body has to move from the last residual before the term acts, or zero."""

    def doubt(self, state: State) -> tuple[str, str] | None:
        """What makes an accepted state doubtful: its kind, and the words of a warning."""
        return None
