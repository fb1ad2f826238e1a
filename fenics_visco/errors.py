"""The error of a failed step."""

from typing import Any


class ConvergenceError(RuntimeError):
    """A step failed. The problem is still in the state that it had before the step.

    Attributes:
        time: The time at which the step began.
        dt: The step's length, or 0 if the initial state could not be found.
        reason: What went wrong.
        history: If `simulate` took the step, its `History` up to there.
    """

    def __init__(self, time: float, dt: float, reason: str) -> None:
        super().__init__(time, dt, reason)
        self.time, self.dt, self.reason = time, dt, reason
        self.history: Any = None
        self._final = False

    def __str__(self) -> str:
        if self.dt == 0:
            return f"the start at t = {self.time:.9g} failed: {self.reason}"
        return (
            f"the step from t = {self.time:.9g} to {self.time + self.dt:.9g} failed: {self.reason}"
        )
