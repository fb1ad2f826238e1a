"""What a run reports beside its numbers."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Event:
    """Something that has happened in a run, and that was also given as a warning.

    Attributes:
        kind: "collapse" for a cell that loses its volume, "unstable" for a state that can buckle,
            "snap" for a jump to another stable state, and "accuracy" for any other reason to doubt
            the results from here on.
        time: The time at which it was seen.
        place: A point of the undeformed body, or None if it has no single place.
        message: The text of the warning.
        topic: What it is about. A run reports each topic once.
    """

    kind: str
    time: float
    place: tuple[float, ...] | None
    message: str
    topic: str = field(default="", repr=False)
