"""The time loop."""

from contextlib import ExitStack, closing, suppress
from functools import partial
from os import PathLike
from typing import Literal

import numpy.typing as npt

from fenics_visco.arguments import positive_number
from fenics_visco.errors import InputWarning, warn
from fenics_visco.problem import Problem, view_of
from fenics_visco.ranks import Meeting, total
from fenics_visco.results.history import History
from fenics_visco.results.records import Recorder, Records
from fenics_visco.simulation.control import StepControl
from fenics_visco.simulation.progress import Progress
from fenics_visco.simulation.schedule import Schedule
from fenics_visco.simulation.signals import Signals
from fenics_visco.simulation.writer import Writer
from fenics_visco.storage.field_files import Fields, check_request, named_fields
from fenics_visco.storage.output import open_output, resume_output

#: An end may lie before the problem's time by this share of a step, as a sum of steps is rounded.
#: With a list of times for steps, this share of the time stands for the step.
_ROUND_OFF = 1e-6


def simulate(
    problem: Problem,
    *,
    end: float | None = None,
    dt: npt.ArrayLike,
    record: Records | None = None,
    output: str | PathLike[str] | None = None,
    fields: Fields | None = None,
    field_interval: float | None = None,
    field_times: npt.ArrayLike | None = None,
    field_format: Literal["vtx", "pvd"] = "vtx",
    tolerance: float | None = None,
    min_dt: float | None = None,
    max_dt: float | None = None,
    checkpoint_interval: float | None = None,
    resume: bool = False,
    progress: bool = True,
) -> History:
    """Step from ``problem.time`` to `end`, so that a second call continues. Collective.

    Ctrl-C or SIGTERM ends the program after the present step, and a second one within it. Whatever
    ends a run, `output` gets a checkpoint, and the exception has the rows so far as ``history``.

    A step that fails, or that jumps to another branch, is replaced by shorter ones.

    Args:
        problem: The problem.
        end: The time to reach. The last step is shortened to land on it.
        dt: The step, or a list of times to step to, whose last is then the default `end`.
        record: Further columns, as functions of the problem that give a number or an array. A
            vector becomes ``name_x``, ``name_y`` and ``name_z``. They are called on every rank.
        output: A folder for ``history.csv``, which grows with each step, for the fields, and for
            ``checkpoint.npz``. The results of an earlier run there are moved into ``earlier_1``,
            ``earlier_2``, ….
        fields: What to write for ParaView: by default displacement, velocity, pressure and
            temperature. Whatever `recover` takes will do, in a list or in a dictionary by name.
        field_interval: Steps land on its multiples, and a frame is written there; 0 is every step.
            By default there is a frame at each hundredth of the run. The first and the last state
            are always written.
        field_times: A list of times that steps land on, with a frame at each.
        field_format: "vtx" for ``fields.bp``, or "pvd" for ``fields.pvd``.
        tolerance: If given, steps adapt so that the estimated relative error of each is below it,
            and `dt` is only the first. They pass over no feature of a `PiecewiseLinear`.
        min_dt: A failed step is halved down to this: by default dt/1024, or a millionth of dt with
            a `tolerance`.
        max_dt: The longest step.
        checkpoint_interval: The simulated time between checkpoints. There is also one every ten
            minutes on the clock, and one when the run ends, fails or is stopped.
        resume: Whether to go on from the checkpoint in `output`, if it has one. It warns if
            that run had other parameters or loads.
        progress: Whether the first rank reports on standard error.

    Returns:
        A row for the start and for each step, and any ``events``, the same on all ranks. With
        `resume`, all of the run in `output` up to `end`.

    Raises:
        ConvergenceError: If a step fails even at `min_dt`.
        OSError: If there is no room for the output.

    Example:
        ```python
        record = {"force": lambda p: reaction(p, "z_min")}
        history = simulate(problem, end=1.0, dt=0.1, record=record, output="results")
        print(history["force_x"][-1])
        ```
    """
    view = view_of(problem)
    comm = problem.space.comm
    schedule = Schedule(problem.time, end, dt, field_interval, field_times)
    control = StepControl(schedule, min_dt, max_dt, tolerance)
    if checkpoint_interval is not None:
        checkpoint_interval = positive_number("checkpoint_interval", checkpoint_interval)
    _check_resume(resume, checkpoint_interval, has_output=output is not None)
    if output is None and fields:
        warn(InputWarning, "no fields are written, as there is no output folder.", comm)
    names = {} if output is None else named_fields(problem, fields)
    check_request(problem, names, field_format)
    recorder = Recorder(record)

    resumed = None
    if output is not None and resume:
        resumed = resume_output(problem, output, schedule.end)
    if resumed:
        if schedule.is_over(min(problem.time, resumed.last_time)):
            return resumed.history(schedule.end)
        control.resume(problem.time, resumed.control)
    if schedule.end < problem.time - _ROUND_OFF * (schedule.dt or _ROUND_OFF * problem.time):
        raise ValueError(
            f"end must not be before the problem's time {problem.time:g}, but is {schedule.end:g}"
        )
    row = recorder.row(problem)
    columns = {name: [value] for name, value in row.items()}

    with ExitStack() as stack:
        signals = stack.enter_context(Signals(comm))
        meeting = stack.enter_context(closing(Meeting(comm)))
        folder = None if output is None else open_output(problem, output)
        writer = Writer(problem, folder, checkpoint_interval, control)
        display = stack.enter_context(closing(_display(problem, control, shown=progress)))

        ending: BaseException | None = None
        try:
            writer.append(row)
            writer.open_fields(names, field_format)
            if not (resume and folder and folder.control):  # else this is the middle of a run
                writer.frame()
            while not schedule.is_over(problem.time):
                before = problem.time
                signals.raise_if_received()
                control.step(problem, signals, display.note)
                with signals.interruptible():
                    row = recorder.row(problem)
                for name, value in row.items():
                    columns[name].append(value)
                writer.append(row)
                if schedule.has_output(before, problem.time):
                    writer.frame()
                words = f"t = {problem.time:.6g}  {view.state.iterations} iterations"
                display.advance(words, control.steps_left(problem.time))
                if total(comm, writer.is_due(before)) and not schedule.is_over(problem.time):
                    writer.checkpoint()
        except BaseException as error:
            ending = error
            if not meeting.all_arrive():  # the others are in another collective call
                raise

        signals.disarm()
        problem.integrator.end_run()
        ending = _wrap_up(writer, ending, finished=schedule.is_over(problem.time))
        history = folder.history() if folder and resume else History(columns, writer.events())
        stop = signals.received()
        if stop and not isinstance(ending, type(stop)):
            stop.__cause__ = ending
            ending = stop
        if ending is None:
            return history
        words = f"Stopped at t = {problem.time:.9g}"
        if folder and folder.saved_time == problem.time:
            words += f"; resume=True goes on from {folder.checkpoint}"
        display.note(words)
        with suppress(AttributeError):  # a user's own exception may refuse it
            ending.history = history  # type: ignore[attr-defined]
        raise ending


def _check_resume(resume: bool, checkpoint_interval: float | None, *, has_output: bool) -> None:
    """Raise unless `resume` is a flag, and there is a folder if checkpoints are asked for."""
    if resume not in (True, False):
        raise TypeError(
            f"resume must be True or False, not {resume!r}; it goes on from output. For a "
            "checkpoint elsewhere, call load_checkpoint first"
        )
    if not has_output and (resume or checkpoint_interval):
        name = "resume" if resume else "checkpoint_interval"
        raise ValueError(f"{name} needs output, the folder that holds the checkpoint")


def _wrap_up(
    writer: Writer, ending: BaseException | None, *, finished: bool
) -> BaseException | None:
    """Write the last frame and checkpoint. Returns the first error, with later ones as notes."""
    for write in (writer.frame, partial(writer.checkpoint, finished=finished), writer.close):
        try:
            write()
        except Exception as error:
            if ending is not None and str(error) != str(ending):
                ending.add_note(f"While stopping: {error}")
            ending = ending or error
    return ending


def _display(problem: Problem, control: StepControl, *, shown: bool) -> Progress:
    """The first rank's report of progress, headed by the problem's size and its solver."""
    comm = problem.space.comm
    unknowns = problem.view.model.unknowns.total
    ranks = "ranks" if comm.size > 1 else "rank"
    heading = f"{unknowns} unknowns on {comm.size} {ranks}, {problem.linear_solver} solver"
    return Progress(control.steps_left(problem.time), heading, shown=shown and comm.rank == 0)
