"""The words in which a run reports buckling, snaps and limit loads. All are collective."""

import numpy as np

from fenics_visco.arguments import Array, format_point
from fenics_visco.buckling.softest import Mode
from fenics_visco.driver.loads import Loads
from fenics_visco.driver.protocols import Snap
from fenics_visco.model.model import Model
from fenics_visco.state import Event, State

_OTHER_CURES = (
    "To stay on the path, prescribe the displacement in place of the force, or the volume of a "
    "Cavity in place of its pressure, or use follow_path. Dynamics shows the snap in time"
)


def instability(model: Model, time: float, mode: Mode, *, by_arc_length: bool = False) -> Event:
    """The event of a path that goes on, but is no longer stable."""
    place = model.place_of_largest(mode.shape)
    cure = "" if by_arc_length else ", or give QuasiStatic(stabilise=True)"
    message = (
        f"{_when(model, time)} the state becomes unstable: it can buckle, in a mode that is "
        f"largest at {format_point(place)}. The run goes on along this path, which a real part "
        f"would leave. Add an imperfection or a small side load{cure}; stability(problem) has "
        "the mode."
    )
    return Event("unstable", time, place, message, f"instability at t = {time!r}")


def snap(model: Model, old: State, new: State, *, buckles: bool) -> Event:
    """The event of a step in which the body has gone to another stable state."""
    place = model.place_of_largest(new.displacement - old.displacement)
    released = new.number(Snap.RELEASED)
    how = "becomes unstable and buckles" if buckles else "reaches a limit load and snaps"
    message = (
        f"{_when(model, old.time)} the body {how} to another stable state, most of all at "
        f"{format_point(place)}."
    )
    if released:
        message += (
            f" That releases the energy {released:.3g}, which counts as dissipated. The body "
            f"stored {old.number('potential'):.3g} before."
        )
    return Event("snap", old.time, place, message, f"snap at t = {old.time!r}")


def unconfirmed(model: Model, old: State, new: State, *, makes_energy: bool = False) -> Event:
    """The event of a step that has converged, but cannot be shown to continue the path."""
    place = model.place_of_largest(new.displacement - old.displacement)
    if makes_energy:
        what = "the scheme has made much energy in one step, which cannot be cut further"
    else:
        what = "a step has converged, but shorter ones cannot confirm its path"
    message = (
        f"at t = {new.time:.6g} {what}. It may have jumped to another branch, most of all at "
        f"{format_point(place)}. Compare with a run of shorter steps. This is reported only once."
    )
    return Event("accuracy", new.time, place, message, "unconfirmed step")


def sudden_snap(model: Model, time: float, old: State, new: State, share: float) -> Event:
    """The event of a sudden load, of which the body bears only some share without a snap."""
    place = model.place_of_largest(new.displacement - old.displacement)
    message = (
        f"at t = {time:.6g} a sudden load lies beyond a limit load, which comes after {share:.0%} "
        f"of its change. The body has snapped, most of all at {format_point(place)}, and may have "
        "landed in another state than a real part would. Let the load rise gradually, with "
        "QuasiStatic(stabilise=True)."
    )
    return Event("snap", time, place, message, f"sudden snap at t = {time!r}")


def limit(model: Model, old: State, motion: Array, share: float, *, endless: bool) -> str:
    """Why a run ends where the body snaps with some motion, after any share of a sudden load."""
    place = format_point(model.place_of_largest(motion))
    begin = f"{_when(model, old.time)} the body reaches a limit load"
    if share:
        begin += f" after {share:.0%} of a sudden change of the loads"
    if endless:
        cure = "Lower the load."
        if any(event.kind == "collapse" for event in old.events):
            cure = (
                "The cause may be the cell that was reported to collapse: raise the "
                "volume_penalty, or round the edge. Otherwise lower the load."
            )
        return (
            f"{begin}, and finds no stable state beyond it: it runs away, most of all at {place}. "
            f"{cure} {_OTHER_CURES}"
        )
    return (
        f"{begin}, and would snap, most of all at {place}. Give scheme=QuasiStatic(stabilise=True) "
        f"to cross the snap. {_OTHER_CURES}"
    )


def _when(model: Model, time: float) -> str:
    """Words for a time, with the conditions' values that have changed by then and are uniform."""
    values = Loads(model)
    loads = [
        f"the {name} is {format_point(now) if len(now) > 1 else f'{now[0]:.6g}'}"
        for (_, first), (name, now) in zip(
            values.uniform_at(0.0), values.uniform_at(time), strict=True
        )
        if not np.array_equal(first, now)
    ]
    if not loads:
        return f"at t = {time:.6g}"
    return f"at t = {time:.6g}, where {' and '.join(loads)},"
