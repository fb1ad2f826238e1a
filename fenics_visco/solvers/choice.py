"""Which linear solver a problem gets."""

from functools import partial

from fenics_visco.model.model import Model
from fenics_visco.solvers.block_iterative import BlockIterative
from fenics_visco.solvers.factored import Factored
from fenics_visco.solvers.krylov import Krylov
from fenics_visco.solvers.linear import Direct, MakeLinearSolver, can_factorise
from fenics_visco.solvers.multigrid import Multigrid
from fenics_visco.solvers.options import Options
from fenics_visco.spaces.cells import is_simplex

#: Below this many unknowns, factors that are kept beat the Krylov method in three dimensions.
_FEW = 4_000
#: On a section they always do, but for triangles with a contact, whose factors last only a step.
_FEW_WITH_CONTACT = 8_000


def check_choice(solver: str, options: Options) -> None:
    """Raise if the user's `solver` is none of ours, or does not go with the options."""
    if solver not in ("auto", "direct", "iterative"):
        raise ValueError(f"solver must be 'auto', 'direct' or 'iterative', not {solver!r}")
    if solver == "iterative" and (
        options.has("pc_type") or options.get("ksp_type", "") == "preonly"
    ):
        raise ValueError(
            "solver='iterative' has its own pc_type and needs a Krylov ksp_type; for a "
            "preconditioner of your own use solver='direct', which assembles the matrix"
        )


def choose(solver: str, model: Model, options: Options, *, dynamic: bool) -> list[MakeLinearSolver]:
    """The solver to use, and after it the one to fall back on, if any. Collective."""
    kinds = _kinds(solver, model, options, dynamic=dynamic)
    return [partial(kind, model) for kind in kinds]


def _kinds(
    solver: str, model: Model, options: Options, *, dynamic: bool
) -> list[type[Direct | Krylov]]:
    """The classes of the solvers to try, in their order. For "auto", the size decides that."""
    # Options for a preconditioner of the user's own are about an assembled matrix.
    needs_matrix = (
        options.has("snes_mf_operator")
        or options.any_begins_with("pc_", "mat_", "fieldsplit_")
        or options.get("ksp_type", "") == "preonly"
    )
    direct: type[Direct | Krylov] = Factored if model.switching and not needs_matrix else Direct
    if solver == "direct" or (solver == "auto" and needs_matrix):
        return [direct]
    iterative = _iterative(model, options, dynamic=dynamic)
    if solver == "iterative" or not can_factorise(model):
        return [iterative]
    if model.space.dimension == 3:
        factors_are_cheap = model.unknowns.total < _FEW
    else:
        renews_often = bool(model.switching) and is_simplex(model.space.mesh)
        factors_are_cheap = not renews_often or model.unknowns.total < _FEW_WITH_CONTACT
    return [direct, iterative] if factors_are_cheap else [iterative, direct]


def _iterative(model: Model, options: Options, *, dynamic: bool) -> type[Krylov]:
    """The iterative solver that suits the cells, the basis and the scheme."""
    if options.any_begins_with("velocity_", "pressure_", "fieldsplit_"):
        return BlockIterative  # the options are for its parts
    if is_simplex(model.space.mesh):
        return Multigrid
    return BlockIterative if dynamic or model.space.vector_basis.is_spline else Multigrid
