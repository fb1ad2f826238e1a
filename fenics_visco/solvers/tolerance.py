"""When the residual of some equations is small enough."""

import math

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array
from fenics_visco.errors import AccuracyWarning, warn
from fenics_visco.ranks import total
from fenics_visco.solvers.equations import Equations

#: However loose the user's tolerance, iterations go on until the residual is this share of forces.
_LOOSEST = 1e-5
#: If they cannot, a residual within the user's tolerance and this share is accepted with a warning.
_DOUBTFUL = 1e-2
#: No more than this share of the forces counts as noise.
_NOISIEST = 1e-6


class Tolerance:
    """The convergence criterion of Newton's method.

    A residual is small below ``snes_rtol`` times the forces, ``snes_atol``, or round-off. Neither
    the first guess nor the tangent enters that test.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._warned = False
        #: What the last digits of the unknowns do to the residual, once that has been measured.
        self._noise: float | None = None
        #: The norm of a stalled residual that the equations have said will do.
        self._neutral = 0.0
        #: The norm that will do in a rough solve.
        self._enough = 0.0

    def begin_solve(self) -> None:
        """Forget the noise that was measured in the last solve."""
        self._noise = None
        self._neutral = self._enough = 0.0

    def settle_for(self, norm: float) -> None:
        """Take a residual of this norm as small enough, until the next solve."""
        self._enough = norm

    def raise_to_noise(self, equations: Equations, x: Array, norm: float) -> None:
        """Raise the target to what is attainable, where Newton's method stalls at x. Collective.

        In a neutral equilibrium that is the present norm. Otherwise the noise is measured once, as
        the change of the residual when the last digits of x are perturbed. At a large stretch that
        can be far more than the estimate of the round-off.
        """
        if equations.is_neutral():
            self._neutral = norm
        elif self._noise is None and norm < _NOISIEST * equations.force_scale:
            signs = np.random.default_rng(0).choice([-1, 1], len(x))
            change = equations.residual(x + signs * np.spacing(x)) - equations.residual(x)
            self._noise = math.sqrt(total(self._comm, change @ change))

    def target(self, snes: PETSc.SNES, equations: Equations, loosest: float = _LOOSEST) -> float:
        """The norm to reach, for the forces at the last residual."""
        rtol, atol, _, _ = snes.getTolerances()
        forces = equations.force_scale
        requested = min(max(atol, rtol * forces), loosest * forces)
        noise = min(self._noise or 0, _NOISIEST * forces)
        attainable = max(equations.round_off, noise, self._neutral, self._enough)
        return max(requested, attainable)

    def accepts(self, snes: PETSc.SNES, equations: Equations, norm: float) -> bool:
        """Whether the last residual will do. Warns, once, if it meets only a loose tolerance."""
        if not norm <= self.target(snes, equations, _DOUBTFUL) < math.inf:
            return False
        if norm > self.target(snes, equations) and not self._warned:
            self._warned = True
            warn(
                AccuracyWarning,
                f"a step is accepted with a residual of {norm / equations.force_scale:.0e} of the "
                "forces in the body, as snes_rtol or snes_atol allows. Its results may be wrong; "
                "tighten that tolerance, or raise snes_max_it.",
                self._comm,
            )
        return True
