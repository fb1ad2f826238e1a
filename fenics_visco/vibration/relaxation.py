"""Linearised relaxation at the points, and its dependence on the frequency in a few terms."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from fenics_visco.arguments import Array, Complex

#: Up to so many distinct rates are taken as they are. More are put on a grid of this spacing.
_FEW, _SPACING = 50, 0.01
#: What the terms may leave out, as a share of a branch's own modulus.
_TOLERANCE = 1e-8


class Relaxation:
    """Variables x with δẋ = B δF - R δx, which add C δx to the first Piola stress.

    Their share of the complex moduli is C (iω + R)⁻¹ B. Arrays have the points on their first axis,
    and F and the stress are flattened.

    Args:
        span: The range of the points.
        B: The slopes of the rates by F.
        R: Minus their slopes by x.
        C: The slopes of the stress by x.
        drift: The rates in the state itself.

    Attributes:
        rates: Samples of the eigenvalues of R that matter, which are the inverse relaxation times.
        unrelaxed: About the stress that has yet to relax at each point.
    """

    def __init__(self, span: slice, B: Array, R: Array, C: Array, drift: Array) -> None:
        self.span, self._B, self._C = span, B, C
        # A quantity that the flow keeps, such as det Γ, would make R singular.
        least = 1e-10 * np.abs(R).max(axis=(1, 2), keepdims=True) + 1e-100
        self._R = R + least * np.eye(R.shape[1])
        self.unrelaxed = (C @ np.linalg.solve(self._R, drift[..., None]))[..., 0]

        # Most laws relax at one rate, and then need no solve for each frequency.
        unit = B / (np.abs(B).max(axis=(1, 2), keepdims=True) + 1e-300)
        image, squares = self._R @ unit, (unit * unit).sum(axis=(1, 2))
        rate = (unit * image).sum(axis=(1, 2)) / np.maximum(squares, 1) + 1e-100
        misfit = np.abs(image - rate[:, None, None] * unit).max(axis=(1, 2))
        self._rate = rate if (misfit <= 1e-7 * np.abs(rate)).all() else None
        if self._rate is None:
            self.rates = _on_grid(np.linalg.eigvals(self._R[squares > 0]).ravel())
        else:
            distinct = _rounded(rate[squares > 0], 1e-11)
            self.rates = distinct if len(distinct) <= _FEW else _on_grid(distinct)

    def moduli(self, omega: float) -> Complex:
        """Its share of the moduli at a frequency: (point, stress, F)."""
        if self._rate is not None:
            return self._C @ self._B / (1j * omega + self._rate[:, None, None])
        return self._C @ np.linalg.solve(self._R + 1j * omega * np.eye(self._R.shape[1]), self._B)


class FrequencyBasis:
    """Writes the moduli at any frequency as a sum of their real or imaginary parts at a few.

    The sum holds for 1/(iω + rate) at every rate, and so for the moduli at every point. The few
    frequencies are picked by a QR factorisation with pivoting. A material with one relaxation time
    needs one term.

    Args:
        rates: The rates of all ranks.
        band: The frequencies at which the sum has to hold.

    Attributes:
        samples: Each term's frequency, and whether it is the imaginary part there.
    """

    def __init__(self, rates: Complex, band: Array) -> None:
        self._rates = rates[:, None]
        self.samples: list[tuple[float, bool]] = []
        if not len(rates):
            return
        self._weights = np.abs(1j * band + self._rates).min(axis=1, keepdims=True)
        even, odd = self._rates + 0 * band, -band + 0 * self._rates
        parts = np.hstack([own / (self._rates**2 + band**2) for own in (even, odd)])
        Q, R, order = qr(self._weights * parts, mode="economic", pivoting=True)
        count = np.count_nonzero(np.abs(R.diagonal()) > _TOLERANCE)
        self._Q, self._R = Q[:, :count], R[:count, :count]
        self.samples = [(band[k % len(band)], k >= len(band)) for k in order[:count]]

    def coefficients(self, omega: float) -> Complex:
        """The factors on the terms at a frequency."""
        if not self.samples:
            return np.empty(0, dtype=complex)
        values = (self._weights / (1j * omega + self._rates))[:, 0]
        return solve_triangular(self._R, self._Q.conj().T @ values)


def _rounded(rates: Array | Complex, spacing: float) -> Complex:
    """The distinct ones after rounding their logarithms."""
    return np.exp(spacing * np.unique(np.round(np.log(rates + 0j) / spacing)))


def _on_grid(rates: Array | Complex) -> Complex:
    """Points of a grid around them. The neighbours also serve an R that lacks eigenvectors."""
    around = np.exp(_SPACING * np.arange(-2, 3))
    return _rounded(np.outer(_rounded(rates, _SPACING), around).ravel(), _SPACING)
