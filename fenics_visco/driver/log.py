"""The log of the attempts at a step, with what each has cost."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from mpi4py import MPI

from fenics_visco.errors import SolverFailure
from fenics_visco.solvers.newton import Newton

_LOGGER = logging.getLogger("fenics_visco")


class Cost(NamedTuple):
    """An amount of work: solves, their iterations, their new factors, and seconds."""

    solves: int
    iterations: int
    renewals: int
    seconds: float

    def less(self, other: "Cost") -> "Cost":
        """The difference."""
        return Cost._make(mine - theirs for mine, theirs in zip(self, other, strict=True))


class AttemptLog:
    """Writes a line for each attempt to the logger "fenics_visco", on the first rank."""

    def __init__(self, comm: MPI.Comm, newton: Newton) -> None:
        self._is_first_rank = comm.rank == 0
        self._newton = newton
        self._solves = 0
        self._context: list[str] = []

    def total(self) -> Cost:
        """All work so far, with the reading of a clock for its seconds."""
        newton = self._newton
        return Cost(self._solves, newton.iterations, newton.renewals, time.perf_counter())

    def since(self, earlier: Cost) -> Cost:
        """The work since an earlier `total`."""
        return self.total().less(earlier)

    def accepted(self, began: Cost, last_attempt: Cost) -> None:
        """Log an accepted step, given the `total` before its first attempt and before its last."""
        if self._is_on(logging.INFO):
            verdict = f"step accepted ({self.words(self.since(last_attempt))})"
            wasted = last_attempt.less(began)
            self.write(f"{verdict} after cuts ({self.words(wasted)})" if wasted.solves else verdict)

    def words(self, cost: Cost, *, solves: bool = True) -> str:
        """An amount of work, as the log states it."""
        renewal = "factorisation" if self._newton.linear.has_factors else "preconditioner"
        counts = [(cost.iterations, "iteration"), (cost.renewals, renewal)]
        if not (solves or cost.iterations):  # as for linear equations
            del counts[0]
        if solves:
            counts.insert(0, (cost.solves, "solve"))
        parts = [f"{count} {noun}" if count == 1 else f"{count} {noun}s" for count, noun in counts]
        return f"{', '.join(parts)}, {cost.seconds:.2g} s"

    @contextmanager
    def within(self, words: str) -> Iterator[None]:
        """Begin all lines within the block with these words too, if there are any."""
        self._context.append(words)
        try:
            yield
        finally:
            self._context.pop()

    @contextmanager
    def solve(self, method: str) -> Iterator[None]:
        """Log a block as one solve: its method, its cost and why it has ended."""
        before = self.total()
        self._solves += 1
        try:
            yield
        except SolverFailure as failure:
            self._end_solve(method, before, f"failed: {failure}")
            raise
        self._end_solve(method, before, "converged")

    @contextmanager
    def other_solve(self, method: str) -> Iterator[None]:
        """Log a solve for another field than the motion, whose cost is given in seconds alone."""
        start = time.perf_counter()
        try:
            yield
        except SolverFailure as failure:
            self.write(f"{method} ({time.perf_counter() - start:.2g} s) failed: {failure}")
            raise
        self.write(f"{method} ({time.perf_counter() - start:.2g} s) converged")

    def write(self, message: str, level: int = logging.INFO) -> None:
        """Log a line, after the words of the blocks that it is within."""
        if self._is_on(level):
            context = ", ".join(filter(None, self._context))
            _LOGGER.log(level, "%s", f"{context}: {message}" if context else message)

    def _end_solve(self, method: str, before: Cost, ending: str) -> None:
        if self._is_on(logging.INFO):
            self.write(f"{method} ({self.words(self.since(before), solves=False)}) {ending}")

    def _is_on(self, level: int) -> bool:
        return self._is_first_rank and _LOGGER.isEnabledFor(level)
