"""A path of equilibria through limit points, along which t may fall."""

from collections.abc import Callable
from contextlib import suppress

from fenics_visco.arguments import finite_number
from fenics_visco.errors import ConvergenceError
from fenics_visco.problem import Problem, View, view_of
from fenics_visco.ranks import on_every_rank, total
from fenics_visco.results.history import History
from fenics_visco.results.records import Recorder, Records
from fenics_visco.schemes import QuasiStatic
from fenics_visco.schemes.dashpots import Dashpots

#: A path that has not ended after so many steps is taken to be a loop.
_MOST_STEPS = 10_000


def follow_path(
    problem: Problem,
    *,
    step: float,
    until: Callable[[Problem], bool],
    record: Records | None = None,
) -> History:
    """Follow the equilibria by arc length, through limit points and snap-back. Collective.

    Here t is no time but a load parameter, which may fall and may become negative. So write the
    loads as ``lambda X, t: ...`` in proportion to it. The path has its unstable parts too, which a
    real part would snap across. It has a row at each peak and each valley of t.

    Args:
        problem: A `QuasiStatic` problem in which nothing depends on a rate. The path begins at its
            present state, and the problem is left at the path's end.
        step: The first change of t, whose sign sets the direction. No later one is much larger.
        until: A function of the problem, which ends the path once it is true after a step.
        record: Further columns, as for `simulate`.

    Returns:
        A row for the start and for each step, with t in the column "time".

    Raises:
        ConvergenceError: If the path cannot be followed further. It has the rows as ``history``.

    Example:
        ```python
        def travel(problem):
            return -rigid_motion(problem, "top")[0][1]


        path = follow_path(problem, step=0.05, until=lambda p: travel(p) > 3, record={"u": travel})
        ```
    """
    view = view_of(problem)
    if not (step := finite_number("step", step)):
        raise ValueError("step must not be 0: it is the first change of t")
    if not callable(until):
        raise TypeError(f"until must be such as lambda p: p.time > 1, not {until!r}")
    _check_has_no_rate(problem, view)
    recorder = Recorder(record)
    columns = {name: [value] for name, value in recorder.row(problem).items()}
    earlier_events = len(view.state.events)

    def history() -> History:
        return History(columns, view.state.events[earlier_events:])

    try:
        for count, state in enumerate(problem.integrator.along_arc(step), start=1):
            problem.integrator.accept(state)
            for name, value in recorder.row(problem).items():
                columns[name].append(value)
            with on_every_rank(problem.space.comm):
                has_ended = bool(until(problem))
            if total(problem.space.comm, has_ended):
                break
            if count == _MOST_STEPS:
                reason = f"until is still false after {count} steps, so the path may be a loop"
                raise ConvergenceError(problem.time, step, reason)
    except BaseException as error:
        with suppress(AttributeError):  # a user's own exception may refuse it
            error.history = history()  # type: ignore[attr-defined]
        raise
    return history()


def _check_has_no_rate(problem: Problem, view: View) -> None:
    """Raise if anything in a problem depends on how fast t changes."""
    model = view.model
    if not isinstance(problem.scheme, QuasiStatic):
        cause = f"{type(problem.scheme).__name__} has inertia; give scheme=QuasiStatic()"
    elif model.regions.has_rate:
        cause = "the material has a branch or a variable with a rate; leave that out"
    elif model.temperature and model.temperature.given.solved:
        cause = "the conduction of heat has a rate; give a prescribed_temperature"
    elif Dashpots(model, view.state):
        cause = "a Spring or a WeakTerm has damping, which is a rate; leave that out"
    else:
        return
    raise ValueError(
        f"follow_path has no physical time, but {cause}, or use simulate with "
        "QuasiStatic(stabilise=True)"
    )
