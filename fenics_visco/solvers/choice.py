"""Which linear solver a problem gets."""

from fenics_visco.solvers.iterative import Iterative
from fenics_visco.solvers.linear import Direct, LinearSolver
from fenics_visco.solvers.options import Options

#: Below this many unknowns, factors that are kept beat the Krylov method.
_FEW = 4_000
#: Above this many, the factors of the whole tangent need tens of gigabytes.
_MANY = 150_000


def choose(solver: str, unknowns: int, options: Options) -> list[type[LinearSolver]]:
    """The solver to use, and after it the one to fall back on, if any."""
    if solver not in ("auto", "direct", "iterative"):
        raise ValueError(f"solver must be 'auto', 'direct' or 'iterative', not {solver!r}")
    # Options for a preconditioner of the user's own are about an assembled matrix.
    own = options.has("snes_mf_operator") or options.any_begins_with("pc_", "mat_", "fieldsplit_")
    own = own or options.get("ksp_type", "") == "preonly"
    if solver == "iterative" and (
        options.has("pc_type") or options.get("ksp_type", "") == "preonly"
    ):
        raise ValueError(
            "solver='iterative' has its own pc_type and needs a Krylov ksp_type; for a "
            "preconditioner of your own use solver='direct', which assembles the matrix"
        )
    if solver != "auto" or own:
        return [Iterative if solver == "iterative" else Direct]
    if unknowns < _FEW:
        return [Direct, Iterative]
    return [Iterative, Direct] if unknowns < _MANY else [Iterative]
