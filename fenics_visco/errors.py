"""The error of a failed step, and the means to raise any error on all ranks at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI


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

    def __str__(self) -> str:
        if self.dt == 0:
            return f"the start at t = {self.time:.9g} failed: {self.reason}"
        return (
            f"the step from t = {self.time:.9g} to {self.time + self.dt:.9g} failed: {self.reason}"
        )


@contextmanager
def on_every_rank(comm: MPI.Comm) -> Iterator[None]:
    """Raise on all ranks if the block raises on any, after its last collective call."""
    error: Exception | None = None
    try:
        yield
    except Exception as caught:
        error = caught
    first = comm.allreduce(comm.size if error is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    shared = comm.bcast(_portable(error) if comm.rank == first else None, root=first)
    raise error if error is not None else shared


def _portable(error: Exception | None) -> Exception | None:
    """The error itself if another rank can rebuild it, otherwise its text."""
    try:
        MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
