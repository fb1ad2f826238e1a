"""The solve of one stage, and the best explanation of its failure."""

from collections.abc import Callable, Iterable

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.model.system import System
from fenics_visco.ranks import total
from fenics_visco.solvers.newton import Newton


def solve_stage(
    model: Model, solver: Newton, system: System, guesses: Callable[[], Iterable[Array]]
) -> int:
    """Bring the system's trial to the solution, and return the iterations. Collective."""
    try:
        return solver.solve(system, guesses)
    except SolverFailure as failure:
        raise SolverFailure(_cause(model, system) or str(failure), final=failure.final) from None


def _cause(model: Model, system: System) -> str | None:
    trial, given = system.trial, [system.stage.prescribed]
    for term in system.terms:
        if not term.has_tangent:
            given += term.residual(trial).values()
    if total(model.comm, not all(np.isfinite(values).all() for values in given)):
        return "a condition's value is not finite (NaN or infinity)"
    inversion = model.material_update.inversion
    return inversion(trial.displacement) or inversion(trial.at_end().displacement)
