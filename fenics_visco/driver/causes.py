"""The best explanation of a failed solve."""

import numpy as np

from fenics_visco.arguments import format_point
from fenics_visco.constraints.rates import NOT_FINITE
from fenics_visco.errors import SolverFailure
from fenics_visco.model.equations.system import System
from fenics_visco.ranks import total
from fenics_visco.solvers.failures import Inadmissible, LinearFailure, NotConverged, Stalled


def explained(failure: SolverFailure, system: System) -> SolverFailure:
    """A failure in the model's own terms, where its last trial shows the cause. Collective."""
    reason = _cause(system)
    if not reason and isinstance(failure, NotConverged | LinearFailure):
        reason = f"{failure}, most of all at {format_point(system.largest_residual())}"
    reason = reason or str(failure)
    if system.switches and not isinstance(failure, Inadmissible):
        hints = [term.hint() for term in system.switches.terms]
        reason = "; ".join([reason, *list(filter(None, hints))[:1]])
    if system.pushes_loose_piece():
        reason += "; a body that is held by contact alone may have no equilibrium"
    kind = type(failure) if isinstance(failure, Stalled | Inadmissible) else SolverFailure
    return kind(reason, final=failure.final)


def _cause(system: System) -> str | None:
    """Words for a load that is not finite, or for a cell that the last trial turns inside out."""
    model, trial = system.model, system.trial
    given = [system.stage.prescribed]
    for term in system.terms:
        if not term.has_tangent:
            given += term.residual(trial).values()
    if total(model.comm, not all(np.isfinite(values).all() for values in given)):
        zeros = np.zeros_like(trial.displacement)
        fields = sum((values for values in given if np.shape(values) == zeros.shape), zeros)
        if not total(model.comm, not np.isfinite(fields).all()):
            return NOT_FINITE
        return f"{NOT_FINITE} at {format_point(model.place_of_largest(fields))}"
    inversion = model.material_update.inversion
    return inversion(trial.displacement) or inversion(trial.at_end().displacement)
