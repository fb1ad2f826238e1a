"""Terms whose law switches between branches, as that of a contact does."""

from abc import abstractmethod

from fenics_visco.arguments import Indices, Mask
from fenics_visco.model.terms.term import Term
from fenics_visco.state import State


class SwitchingTerm(Term):
    """A term with an active set, which needs more of the solver than a residual and a tangent.

    It may look at the last iterate, and may ask for another solve of the same stage. `prepare`
    makes it forget both. Outside a step it is never evaluated. All methods are collective.

    Attributes:
        heat: The key of a variable with the heat that each coefficient has got in the last step.
    """

    heat: str

    @abstractmethod
    def status(self) -> Indices:
        """The branch of each of this rank's points at the last residual, and 0 where it is idle."""

    @abstractmethod
    def remember(self) -> None:
        """Note that the last residual was taken at an iterate of Newton's method."""

    @abstractmethod
    def forget(self) -> None:
        """Drop the predicted active set, as the solver begins somewhere else."""

    @abstractmethod
    def objection(self) -> str | None:
        """Why the step cannot lead to where the last residual was taken, if it cannot."""

    @abstractmethod
    def revise(self) -> bool:
        """Make an Uzawa update if one is due, and tell whether it was. Raises if none helps."""

    @abstractmethod
    def squared_cancelling(self) -> float:
        """This rank's share in the squared size of what cancels in its forces, for round-off."""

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
