"""How exactly each linear system of an inexact Newton method is solved."""

from fenics_visco.solvers.equations import Equations

#: The loosest reduction of the residual that a Krylov method is asked for.
_LOOSEST = 0.1
#: It need not go below this share of the tolerance.
_OF_TARGET = 0.7
#: The nonlinearity leaves about this share of a residual that is as large as the forces.
_NONLINEARITY = 1e-2
#: With an active set, the number in its place is far larger, as friction turns so sharply.
_WITH_ACTIVE_SET = 2.0
#: While nodes switch, the next iteration undoes a solve that is more exact than this.
_WHILE_SWITCHING = 0.01


def forcing_term(equations: Equations, norm: float, target: float) -> float:
    """The forcing term η of the inexact Newton method of Dembo et al. (1982).

    The step d has to meet |r + K d| ≤ η |r|. Here η is no smaller than the tolerance or the
    nonlinearity call for.

    Args:
        equations: The equations.
        norm: The norm of their last residual.
        target: The norm that Newton's method has to reach.
    """
    return _bounded(_NONLINEARITY * _share_of_forces(equations, norm), norm, target)


def semismooth_forcing_term(
    equations: Equations, norm: float, target: float, *, has_switched: bool
) -> float:
    """The `forcing_term` for equations whose active set may have changed in the last iteration."""
    useful = _WITH_ACTIVE_SET * _share_of_forces(equations, norm)
    return _bounded(max(useful, _WHILE_SWITCHING * has_switched), norm, target)


def _share_of_forces(equations: Equations, norm: float) -> float:
    """A residual's norm over the forces, up to 1."""
    return norm / equations.force_scale if norm < equations.force_scale else 1


def _bounded(useful: float, norm: float, target: float) -> float:
    """The forcing term, given the reduction that is of any use."""
    return min(_LOOSEST, max(_OF_TARGET * target / norm, useful))
