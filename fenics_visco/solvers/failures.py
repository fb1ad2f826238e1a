"""Why a solve has failed, in words."""

import math

from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.errors import SolverFailure

NOT_FINITE = "the residual is not finite (NaN or infinity)"
#: The values of MUMPS' INFOG(1) for a singular matrix.
_SINGULAR = {-6, -10, -40}
#: The values of MUMPS' INFOG(1) for each way to run out of memory.
_NO_MEMORY = {-5, -7, -8, -9, -11, -12, -13, -14, -15, -17, -19, -20}


class LinearFailure(SolverFailure):
    """The linear solver is to blame, so another one may succeed."""


class NotConverged(SolverFailure):
    """Newton's method has left a residual that is too large, or is not finite."""


class Stalled(NotConverged):
    """It has been given up with a finite residual, as it was getting no further."""


class NearInstability(Stalled):
    """A long step has come near an unstable state, from which any guess may slide off the path."""


class Swells(Exception):
    """A step has pointed uphill in a mode that the elements have only for want of a penalty.

    It is no `SolverFailure`, as no other guess and no shorter step is to be tried.
    """


class Inadmissible(SolverFailure):
    """The equations have refused the place where the iterations have led."""


class StoppedEarly(SolverFailure):
    """PETSc has claimed convergence too soon, as some of a user's options make it do.

    Attributes:
        point: The last iterate.
    """

    def __init__(self, reason: str, point: Array) -> None:
        super().__init__(reason)
        self.point = point


def linear_failure(ksp: PETSc.KSP) -> LinearFailure:
    """The exception for a KSP that has failed, with the reasons that PETSc and MUMPS give."""
    reason = _name(PETSc.KSP.ConvergedReason, ksp.getConvergedReason())
    if failure := ksp.getPC().getFailedReason():
        reason += f", {_name(PETSc.PC.FailedReason, failure)}"
    message = f"the linear solver failed ({reason})"
    if trouble := mumps_trouble(ksp):
        message += f": {trouble}"
    return LinearFailure(message)


def mumps_trouble(ksp: PETSc.KSP) -> str | None:
    """Why MUMPS has failed, unless it has not or the matrix is singular. All ranks agree on it."""
    pc = ksp.getPC()
    if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
        return None
    code = pc.getFactorMatrix().getMumpsInfog(1)
    if code >= 0 or code in _SINGULAR:
        return None
    return f"MUMPS has {'run out of memory' if code in _NO_MEMORY else 'failed'} (its error {code})"


def newton_failure(snes: PETSc.SNES, norm: float, tolerance: float) -> SolverFailure:
    """The exception for a SNES that has left a residual of this norm, with the reason in words."""
    reason = snes.getConvergedReason()
    codes = PETSc.SNES.ConvergedReason
    if not math.isfinite(norm + tolerance):
        return NotConverged(NOT_FINITE)
    if reason == codes.DIVERGED_LINEAR_SOLVE:
        return linear_failure(snes.getKSP())
    kind = NotConverged
    if reason == codes.DIVERGED_DTOL:
        kind, cause = Stalled, "it has stalled"
    elif reason < 0:
        cause = _name(codes, reason)
    else:
        cause = f"PETSc stopped with {_name(codes, reason)}"
    return kind(
        f"Newton's method did not converge ({cause}): the residual is "
        f"{norm:.3g} against a tolerance of {tolerance:.3g} "
        f"after {snes.getIterationNumber()} iterations"
    )


def _name(codes: type, code: int) -> str:
    """PETSc's name for one of its codes."""
    return next((name for name, value in vars(codes).items() if value == code), str(code))
