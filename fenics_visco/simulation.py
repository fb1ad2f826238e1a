"""The time loop."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from os import PathLike
from typing import Literal

from fenics_visco.arguments import finite_number, positive_number
from fenics_visco.errors import ConvergenceError
from fenics_visco.problem import Problem
from fenics_visco.results.field_files import FieldFiles, check_request
from fenics_visco.results.history import History
from fenics_visco.results.output import open_output
from fenics_visco.results.progress import Progress
from fenics_visco.results.records import Recorder, Records


def simulate(
    problem: Problem,
    *,
    end: float,
    dt: float,
    record: Records | None = None,
    output: str | PathLike[str] | None = None,
    fields: Sequence[str] = ("displacement", "velocity", "pressure"),
    field_interval: float | None = None,
    field_format: Literal["vtx", "pvd"] = "vtx",
    progress: bool = True,
) -> History:
    """Step from ``problem.time`` to `end`, so that a second call continues. Collective.

    Args:
        problem: The problem.
        end: The time to reach. The last step is shortened to land on it.
        dt: The step.
        record: Further columns, as functions of the problem that give a number or an array. A
            vector becomes ``name_x``, ``name_y`` and ``name_z``. They are called on every rank.
        output: A folder for ``history.csv``, which grows with each step, and for the fields.
            The results of an earlier run there are moved into ``earlier_1``, ``earlier_2``, ….
        fields: What to write for ParaView: the three defaults, and any name that `recover` knows.
        field_interval: The time between frames. By default a hundredth of the run. The first and
            the last state are always written.
        field_format: "vtx" for ``fields.bp``, or "pvd" for ``fields.pvd``.
        progress: Whether the first rank reports on standard error.

    Returns:
        A row for the start and for each step, the same on all ranks.

    Raises:
        ConvergenceError: If a step fails. Its ``history`` has the rows up to there.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    start, end, dt = problem.time, finite_number("end", end), positive_number("dt", dt)
    steps = _Steps(start, end, dt)
    interval = max((end - start) / 100, dt)
    if field_interval is not None:
        interval = positive_number("field_interval", field_interval)
    names = [fields] if isinstance(fields, str) else list(fields or ())
    check_request(problem, names if output is not None else [], field_format)
    recorder = Recorder(record)
    columns = {name: [value] for name, value in recorder.row(problem).items()}

    with ExitStack() as stack:
        folder = files = None
        if output is not None:
            folder = open_output(problem, output)
            folder.append({name: values[0] for name, values in columns.items()})
            if names:
                files = stack.enter_context(
                    closing(FieldFiles(problem, folder, names, field_format))
                )
                files.write()
        shown = progress and problem.space.comm.rank == 0
        ranks = problem.space.comm.size
        heading = (
            f"{problem.space.unknowns} unknowns on {ranks} rank{'s' * (ranks > 1)}, "
            f"{problem.linear_solver} solver"
        )
        display = stack.enter_context(closing(Progress(steps.count, heading, shown=shown)))
        frame = 0
        for n in range(1, steps.count + 1):
            try:
                problem._accept(problem._attempt(*steps[n]))
            except ConvergenceError as error:
                error.history = History(columns)
                raise
            row = recorder.row(problem)
            for name, value in row.items():
                columns[name].append(value)
            if folder:
                folder.append(row)
            due = math.floor((problem.time - start + 1e-6 * dt) / interval)
            if files and (due > frame or n == steps.count):
                files.write()
                frame = due
            display.advance(problem.time, problem._iterations)
    return History(columns)


class _Steps:
    """Steps of dt that land on `end`. Two share the rest if the last would be a sliver."""

    def __init__(self, start: float, end: float, dt: float) -> None:
        if end < start - 1e-6 * dt:
            raise ValueError(f"end must not be before the problem's time {start:g}, but is {end:g}")
        self._start, self._end, self._dt = start, end, dt
        ratio = (end - start) / dt
        self.count = max(math.ceil(ratio - 1e-6), int(end - start > 1e-12 * abs(end)))
        rest = ratio - (self.count - 1)
        self._odd = 0 if abs(rest - 1) < 1e-6 else 2 if rest < 0.1 and self.count > 1 else 1

    def __getitem__(self, n: int) -> tuple[float, float]:
        """The length of step n, counted from 1, and the time at which it ends."""
        even = self.count - self._odd
        if n <= even:
            return self._dt, self._end if n == self.count else self._start + n * self._dt
        dt = (self._end - self._start - even * self._dt) / self._odd
        return dt, self._end - (self.count - n) * dt
