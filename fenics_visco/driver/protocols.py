"""What the driver asks of time schemes, of the control of step sizes, and of checks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, TypeAlias

import numpy.typing as npt

from fenics_visco.arguments import Array, format_point
from fenics_visco.buckling.softest import Mode
from fenics_visco.errors import SolverFailure
from fenics_visco.model.equations.system import System
from fenics_visco.state import Event, State


@dataclass(frozen=True)
class Snap:
    """The request to take a step by damping, from a critical point to the next stable state.

    Attributes:
        buckles: Whether the path goes on past that point, and has to be left along a mode.
        unstable_mode: If unstable states are to be left, gives any such mode of the last solution.
        most_released: The share of the stored energy that the snap may release.
    """

    #: The key of the energy that the last snap has released.
    RELEASED: ClassVar[str] = "released"
    #: A snap is local if it releases less than this share of the stored energy.
    LOCAL: ClassVar[float] = 0.01

    buckles: bool
    unstable_mode: Callable[[], Mode | None] | None
    most_released: float


class SnapTooLarge(SolverFailure):
    """A snap releases more energy than it may, or finds no end.

    Attributes:
        reached: The last state on its way.
    """

    def __init__(self, reached: State) -> None:
        super().__init__("the body snaps")
        self.reached = reached


class Step(NamedTuple):
    """A step to attempt.

    Attributes:
        dt: Its length.
        time: The time at its end, which is free of the round-off of many sums.
        last_resort: Whether no shorter step will be tried, so that no cost is to be spared.
        temperature: The coefficients at its end, if the body has a temperature.
        guess: The solver's solution of the same step, as at another temperature.
        earlier_passes: The temperatures that were tried before, each with what conduction added.
        share: The share of the planned step that is left of it after any cuts.
        can_be_cut: Whether a shorter step follows if it fails.
        shortest: The least length that the user allows.
        is_last: Whether it ends a run, so that no check can be put off.
        snap: If given, the step crosses a snap.
    """

    dt: float
    time: float
    last_resort: bool = False
    temperature: Array | None = None
    guess: Array | None = None
    earlier_passes: tuple[tuple[Array, Array], ...] = ()
    share: float = 1.0
    can_be_cut: bool = False
    shortest: float = 0.0
    is_last: bool = False
    snap: Snap | None = None


class Prediction(NamedTuple):
    """What the tangent at the beginning of a step expects of it.

    Attributes:
        change: The change of the displacement.
        work: The second-order work of that change, Δf · ΔU / 2.
    """

    change: Array
    work: float


class Guess(NamedTuple):
    """A first iterate for Newton's method, and what the log calls it."""

    name: str
    vector: Array

    def twice(self) -> list["Guess"]:
        """The guesses for a run from here with the factors at hand, and for a careful one."""
        return [self, self]


#: Gives the guesses for a solve, the cheapest first. Each is made only when it is needed.
Guesses: TypeAlias = Callable[[], Iterable[Guess]]


class Stepping(Protocol):
    """A time scheme, and any other field that is solved in turns with the motion."""

    #: Whether it can take a step that has a `Snap`.
    can_snap: bool

    @property
    def system(self) -> System:
        """The equations of the motion, at the solution of the last attempt."""

    def unmoved(self, old: State) -> Mapping[str, Array]:
        """The blocks with which the last attempt's stage leaves the body where it was."""

    def predict(self, old: State, step: Step) -> Step:
        """The step with a first guess for the other field."""

    def attempt(self, old: State, step: Step) -> State:
        """The state after a step of the motion, or a `SolverFailure`."""

    def correct(self, old: State, step: Step, new: State) -> State | Step:
        """The finished state, or the step with a better guess for the other field."""


class LoadPath(Protocol):
    """The equilibria on the way through a quasi-static step, by the share of its load."""

    system: System
    #: The last equilibrium.
    blocks: dict[str, Array]

    def whole_step(self) -> Guesses:
        """Prepare the system for the whole load, and give guesses from the earlier steps."""

    def load_factor(self, share: float) -> float:
        """How much of the follower loads acts at a share of the load."""

    def restart(self) -> None:
        """Go back to the old state, to take the load in increments from there."""

    def increment(self, share: float) -> Guesses:
        """Prepare the system for a share of the load, with guesses from the last equilibrium."""

    def keep(self) -> None:
        """Take the system's solution as the last equilibrium, or raise if it is too far away."""


class Follower(Protocol):
    """What keeps steps on the path of the earlier ones."""

    def take(self, old: State, step: Step, review: Callable[[State], State]) -> State:
        """The next state on the path, at the end of a step or before it."""

    def will_cross(self, failure: SolverFailure) -> bool:
        """Whether a step has failed at a critical point, which the next attempt then crosses."""

    def forget_route(self) -> None:
        """Drop any shorter steps that were to be taken next."""


class StepSizes(Protocol):
    """The lengths with which one step is attempted."""

    def next_step(self) -> Step:
        """The step to attempt now."""

    def shorten(self, step: Step, failure: SolverFailure) -> bool:
        """Take note that a step has failed, and tell whether there is another to attempt."""


class ShortOfLoad(SolverFailure):
    """A load has failed even in increments, or with damping.

    Attributes:
        reached: The blocks of the last equilibrium on the way.
        share: The share of the load's change that this bears, if it has come in increments.
    """

    def __init__(
        self, reason: str, reached: Mapping[str, Array], share: float = 0.0, *, final: bool = False
    ) -> None:
        super().__init__(reason, final=final)
        self.reached, self.share = reached, share


class NeedsCure(SolverFailure):
    """A step has been ended early, for the sake of a check's cure."""


class Rejection(SolverFailure):
    """A check's verdict that a step has converged, but must not be accepted.

    Attributes:
        place: The point of the undeformed body that it is about, if there is one.
    """

    def __init__(self, reason: str, place: npt.ArrayLike | None = None) -> None:
        super().__init__(reason if place is None else f"{reason} at {format_point(place)}")
        self.place = place


class Check(ABC):
    """Looks at each finished attempt at a step, and at the start. Its methods are collective.

    Attributes:
        topic: What it looks for. Once a run has an event on this topic, the check is skipped.
    """

    topic: str

    @abstractmethod
    def review(self, old: State, new: State) -> Rejection | Event | None:
        """A reason to reject the step between two states, an event in it, or None to pass it."""

    def has_cure(self, old: State) -> bool:
        """Whether it has a `cure` for a step from a state that gets stuck."""
        return False

    def cure(self, old: State, failure: SolverFailure, *, is_stuck: bool) -> State | None:
        """A state from which a step that has failed is to be repeated, if the check knows one.

        The step `is_stuck` if cutting it has not helped, or is not possible.
        """
        return None

    def hint(self, old: State) -> str | None:
        """What may be the cause, if no step from a state can be taken."""
        return None

    def accept(self) -> None:  # noqa: B027
        """Take note that the step of the last review has passed all checks."""

    def event(self, state: State, message: str) -> Event:
        """An event that casts doubt on the accuracy of a state, and has no single place."""
        return Event("accuracy", state.time, None, message, self.topic)
