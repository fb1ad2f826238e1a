"""The solve of one stage, and the best explanation of its failure."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import repeat

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.model.rigid.tie import LARGEST_TURN, LargeTurn
from fenics_visco.model.system import System
from fenics_visco.model.trial import Stage, Trial
from fenics_visco.ranks import total
from fenics_visco.solvers.newton import Newton

_NOT_FINITE = "a condition's value is not finite (NaN or infinity)"


def solve_stage(
    model: Model, solver: Newton, system: System, guesses: Callable[[], Iterable[Array]]
) -> int:
    """Bring the system's trial to the solution, and return the iterations. Collective."""
    try:
        iterations = solver.solve(system, guesses)
        while system.switches and system.switches.revise():
            solution = system.mapping.vector(system.trial.blocks)
            iterations += solver.solve(system, partial(repeat, solution, 2))
        return iterations
    except SolverFailure as failure:
        hint = "; a body that is held by contact alone may have no equilibrium" * system.is_loose
        cause = _cause(model, system) or str(failure)
        raise SolverFailure(cause + hint, final=failure.final) from None


def check_turns(
    model: Model, stage: Stage, blocks: Mapping[str, Array], before: Array | float = 0.0
) -> Array:
    """Each rigid body's rotation within the step. Raises if one is far from `before`."""
    turns = np.array([tie.motion.placement(stage, blocks).step[3:] for tie in model.ties])
    if model.ties and not np.isfinite(turns).all():
        raise SolverFailure(_NOT_FINITE)
    if model.ties and (angle := np.linalg.norm(turns - before, axis=1).max()) > LARGEST_TURN:
        raise LargeTurn(angle)
    return turns


def poses(model: Model, solved: Trial) -> dict[str, Array]:
    """The variables of the rigid bodies after a solve for the displacement, at rest."""
    values: dict[str, Array] = {}
    for motion in (tie.motion for tie in model.ties):
        values |= {key: np.zeros((4, 3)) for key in motion.keys}
        values |= motion.end_values(solved.stage, motion.placement(solved.stage, solved.blocks))
    return values


def _cause(model: Model, system: System) -> str | None:
    trial, given = system.trial, [system.stage.prescribed]
    for term in system.terms:
        if not term.has_tangent:
            given += term.residual(trial).values()
    if total(model.comm, not all(np.isfinite(values).all() for values in given)):
        return _NOT_FINITE
    inversion = model.material_update.inversion
    return inversion(trial.displacement) or inversion(trial.at_end().displacement)
