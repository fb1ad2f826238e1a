"""Solves at one frequency after another, in a small basis that grows until the error is small."""

from collections import deque

import numpy as np
from scipy import sparse
from scipy.linalg import lstsq

from fenics_visco.arguments import Array, Complex
from fenics_visco.ranks import total
from fenics_visco.vibration.free_system import FreeSystem
from fenics_visco.vibration.matrices import Factors, norm, orthonormal

#: A solution is accepted if the next correction is this share of it.
_TOLERANCE = 1e-8
#: Round-off may raise that up to this share.
_NOISIEST = 1e-4
#: The most vectors in the basis, and the length of the random sums that stand for a residual.
_CAPACITY, _SKETCH = 240, 1000
#: The iterations at one frequency with factors from another, and with its own real factors.
_PATIENCE = 8, 30


class Sweep:
    """The least residual within a basis that all frequencies share. All of it is collective.

    The basis grows by what some factors make of the residual. That correction is also the measure
    of the error. The factors are those of the real matrix Re A + Im A at an earlier frequency, and
    are renewed when they converge slowly. If that does not help, as with many damped modes close
    together, those of the complex matrix take over.
    """

    def __init__(self, system: FreeSystem) -> None:
        self._system, self._comm, size = system, system.comm, len(system.free)
        self._factors: Factors | None = None
        self._factors_for, self._complex = -1.0, False
        #: The error below which round-off has kept the last frequencies from getting.
        self._noise = 0.0
        self._recent: deque[Complex] = deque(maxlen=12)
        # A sparse random matrix keeps the norms in a small space to within a modest factor.
        rng = np.random.default_rng(self._comm.rank)
        entries = rng.choice([-0.5, 0.5], 4 * size), rng.integers(_SKETCH, size=4 * size)
        self._sketch = sparse.csc_array((*entries, 4 * np.arange(size + 1)), (_SKETCH, size))
        self._basis, self._count = np.empty((_CAPACITY, size)), 0
        self._images = np.empty((_CAPACITY, len(system.linear.matrices), _SKETCH))

    def solve(self, omega: float, b: Complex) -> Complex:
        """The free amplitudes for a right-hand side. Frequencies are best taken in rising order."""
        coefficients, comm = self._system.linear.coefficients(omega), self._comm
        x, residual, errors = np.zeros_like(b), b, list[float]()
        while norm(comm, residual):
            own = bool(self._factors_for == omega)
            if self._factors is None or len(errors) >= _PATIENCE[own]:
                self._renew(omega, coefficients, in_full=own)
                own, errors = True, []
            exact = own and (self._complex or not coefficients.imag.any())
            if self._count and not (exact and errors):
                x = x + self._least_squares(coefficients, residual)
                residual = b - self._system.product(coefficients, x)
            assert self._factors is not None
            change = self._factors.solve(residual[None])[0]
            errors.append(norm(comm, change) / (norm(comm, x + change) or 1))
            stalled = len(errors) > 1 and not errors[-1] < errors[-2] / 2
            if stalled and exact and len(errors) > 2:
                if not errors[-1] < _NOISIEST:
                    raise _singular(omega)
                self._noise = min(3 * errors[-1], _NOISIEST)
            if errors[-1] <= max(_TOLERANCE, self._noise * stalled):
                self._noise = min(self._noise, 10 * errors[-1])
                break
            if not np.isfinite(errors[-1]):
                raise _singular(omega)
            self._extend(change, x)
            if exact:
                x = x + change
                residual = b - self._system.product(coefficients, x)
        self._recent.append(x)
        return x

    def close(self) -> None:
        """Free the factors."""
        if self._factors:
            self._factors.destroy()
        self._factors = None

    def _renew(self, omega: float, coefficients: Complex, *, in_full: bool) -> None:
        if in_full and self._complex:
            raise _singular(omega)
        self.close()
        self._complex = self._complex or in_full
        real = coefficients.real + coefficients.imag
        self._factors = self._system.factors(coefficients if self._complex else real)
        self._factors_for = omega
        if self._factors.failed:
            self._renew(omega, coefficients, in_full=True)

    def _least_squares(self, coefficients: Complex, residual: Complex) -> Complex:
        images, sketch = self._images[: self._count], total(self._comm, self._sketch @ residual)
        matrix = coefficients.real @ images + 1j * (coefficients.imag @ images)
        weights = lstsq(matrix.T, sketch, cond=1e-15, lapack_driver="gelsy", check_finite=False)[0]
        real, imaginary = np.array([weights.real, weights.imag]) @ self._basis[: self._count]
        return real + 1j * imaginary

    def _extend(self, change: Complex, x: Complex) -> None:
        """Add a correction. A full basis begins anew with the latest solutions."""
        vectors = [change]
        if self._count + 2 > _CAPACITY:
            self._count, vectors = 0, [*self._recent, x, change]
        for vector in vectors:
            known = self._basis[: self._count]
            for new in orthonormal(self._comm, known, [vector.real, vector.imag]):
                images: Array = (self._sketch @ self._system.products(new).T).T
                self._basis[self._count], self._images[self._count] = new, total(self._comm, images)
                self._count += 1


def _singular(omega: float) -> ValueError:
    return ValueError(
        f"at omega = {omega:.9g} the response has no finite value, or none that round-off leaves "
        "clear. That is a resonance without damping, a body that is about to buckle, a free body "
        "at a very low frequency, or an incompressible part that the excitation confines"
    )
