"""Modes whose moduli are those at their own frequency, within a subspace that grows to fit them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eig
from scipy.optimize import brentq

from fenics_visco.arguments import Array, Complex
from fenics_visco.ranks import total
from fenics_visco.vibration.free_system import FreeSystem
from fenics_visco.vibration.linearisation import MASS, STIFFNESS, Linearisation
from fenics_visco.vibration.matrices import Factors, norm, orthonormal

#: A mode is accepted if its next correction is this share of it. Round-off may allow the second.
_TOLERANCE, _NOISIEST = 1e-6, 1e-3
_ITERATIONS = 60
#: How often a mode is taken to keep its shape, before its frequency is sought the slow, sure way.
_SHORTCUTS = 6
#: Eigenvalues that agree to this share count as one.
REPEATED = 1e-5


class Mode(NamedTuple):
    """A solution of K(ω) z = λ M z, where ω² is the real part of λ, or zero if that is negative."""

    eigenvalue: complex
    vector: Complex

    @property
    def omega(self) -> float:
        """ω."""
        return float(np.sqrt(max(self.eigenvalue.real, 0)))

    def coefficients(self, linear: Linearisation) -> Complex:
        """The factors on the matrices that give K(ω) - λ M."""
        coefficients = linear.coefficients(self.omega)
        coefficients[MASS] = -self.eigenvalue
        return coefficients


class Subspace:
    """Motions that meet the constraints, and the matrices between them. All of it is collective.

    Args:
        system: The equations.
        rigid: The rigid modes, which it always has and never returns.
        shift: A small eigenvalue, which keeps those from making the stiffness singular.
        wanted: How many of the lowest other modes it has been made to hold.
        available: How many of those there are in all.
    """

    _basis: Array
    _matrices: Array
    _misfit: float  # the most by which a mode's frequency differs from that of its moduli

    def __init__(
        self, system: FreeSystem, rigid: Array, shift: float, wanted: int, available: int
    ) -> None:
        self._available = available
        self._system, self._rigid, self._shift, self._wanted = system, rigid, shift, wanted
        self._omega: list[float] = []
        self._clear()

    def extend(self, vectors: list[Array], factors: Factors) -> None:
        """Add some vectors, with factors that can take them back onto the constraints."""
        system, motions = self._system, ~self._system.multipliers
        vectors = [x * motions for x in vectors]
        vectors = [x / (norm(system.comm, x) or 1) for x in vectors]
        if not len(new := orthonormal(system.comm, self._basis, vectors, least=1e-8)):
            return
        sudden = system.linear.only(STIFFNESS)
        misfits = np.array([system.product(sudden, x).real * system.algebraic for x in new])
        new = orthonormal(
            system.comm, self._basis, (new - factors.solve(misfits)) * motions, least=1e-4
        )
        old, self._basis = len(self._basis), np.vstack([self._basis, new])
        self._matrices = np.pad(self._matrices, [(0, 0), (0, len(new)), (0, len(new))])
        for k, x in enumerate(new, old):
            self._matrices[:, :, k] = total(system.comm, system.products(x) @ self._basis.T)
            rows = system.products(x, transposed=True) @ self._basis[:old].T
            self._matrices[:, k, :old] = total(system.comm, rows)

    def modes(self, count: int) -> list[Mode]:
        """The lowest, as far as the subspace has them."""
        relaxed, self._misfit = self._eigenpairs(0.0), 0.0
        found, omega, (values, vectors) = [], 0.0, relaxed
        guesses = self._omega or np.sqrt(np.abs(values.real)).tolist()
        for k in range(count):
            if relaxed[0][k].real <= 0 or not self._system.linear.is_damped:
                found.append(Mode(relaxed[0][k], relaxed[1][k]))
                continue
            # Modes of one frequency have to come from one decomposition, or they could coincide.
            for attempt in range(_SHORTCUTS + 2):
                if abs(values[k].real - omega**2) <= 1e-8 * omega**2:
                    break
                if attempt == 0:
                    omega = guesses[k]
                elif attempt <= _SHORTCUTS:
                    omega = self._own_frequency(omega, values[k], vectors[k])
                else:
                    omega = self._bracketed_frequency(k, omega)
                values, vectors = self._eigenpairs(omega)
            found.append(Mode(values[k], vectors[k]))
            self._misfit = max(self._misfit, abs(values[k].real / omega**2 - 1))
        self._omega = [mode.omega for mode in found]
        return [mode._replace(vector=mode.vector @ self._basis) for mode in found]

    def converged_modes(self, count: int, factors: Factors) -> list[Mode]:
        """The lowest, after adding what factors make of their residuals until that is small."""
        system, worst = self._system, [np.inf] * 4
        for _ in range(_ITERATIONS):
            modes = self.modes(count)
            residuals = [
                system.product(own.coefficients(system.linear), own.vector) for own in modes
            ]
            changes = factors.solve(np.array(residuals))
            # Round-off along the lowest modes is magnified, but the subspace has those already.
            changes -= total(system.comm, changes @ self._basis.T) @ self._basis
            errors = [
                norm(system.comm, change * ~system.multipliers) / norm(system.comm, mode.vector)
                for mode, change in zip(modes, changes, strict=True)
            ]
            worst.append(max(*errors, self._misfit))
            if worst[-1] < _TOLERANCE or worst[-4] / 2 < worst[-1] < _NOISIEST:
                return [
                    mode._replace(vector=mode.vector - change * system.multipliers)
                    for mode, change in zip(modes, changes, strict=True)
                ]
            if len(self._basis) > 80 + 8 * count:
                kept = self._eigenpairs(modes[-1].omega)[1] @ self._basis
                self._clear()
                self.extend(
                    [*self._rigid, *_parts([*(own.vector for own in modes), *kept])], factors
                )
            self.extend(_parts(changes[np.array(errors) >= _TOLERANCE]), factors)
        raise RuntimeError(f"the modes have not converged: their error is still {worst[-1]:.0e}")

    def _clear(self) -> None:
        self._basis = self._rigid[:0]
        self._matrices = np.zeros((len(self._system.linear.matrices), 0, 0))

    def _eigenpairs(self, omega: float) -> tuple[Complex, Complex]:
        """The eigenvalues in rising order, and rows of vectors, with the moduli at a frequency."""
        coefficients, rigid = self._system.linear.coefficients(omega), len(self._rigid)
        coefficients[MASS] = self._shift
        real = omega == 0 or not coefficients.imag.any()
        stiffness = np.tensordot(coefficients.real if real else coefficients, self._matrices, 1)
        inverses, vectors = eig(np.linalg.solve(stiffness, self._matrices[MASS]))
        nearest = np.argsort(-np.abs(inverses))[: rigid + self._available]
        values = 1 / inverses[nearest] - self._shift
        # Far from zero, a negative one may be no more than a poor approximation.
        kept = (values.real > 0) | (np.arange(len(values)) < rigid + self._wanted)
        nearest, values = nearest[kept], values[kept]
        elastic = np.argsort(np.abs(values.real))[rigid:]
        order = elastic[np.argsort(values[elastic].real, kind="stable")][: self._wanted]
        return values[order], _real_if_possible(values[order], vectors.T[nearest[order]] + 0j)

    def _own_frequency(self, omega: float, value: complex, y: Complex) -> float:
        """The frequency that is its own eigenvalue's, if a mode at another keeps its shape."""
        energies, linear = y.conj() @ self._matrices @ y, self._system.linear
        energies = energies / energies[MASS].real
        offset = value.real - omega**2 - (linear.coefficients(omega) @ energies).real

        def excess(trial: float) -> float:
            return float(offset + (linear.coefficients(trial) @ energies).real)

        if excess(0) <= 0:
            return float(np.sqrt(max(value.real, omega**2 / 4)))
        high = np.sqrt(excess(0))
        while excess(high) > 0:
            high *= 2
        return float(brentq(excess, 0, high, xtol=1e-14 * high))

    def _bracketed_frequency(self, k: int, guess: float) -> float:
        """The frequency at which the k-th eigenvalue is its square, whichever mode has that."""

        def excess(trial: float) -> float:
            return float(self._eigenpairs(trial)[0][k].real - trial**2)

        low, high = guess / 1.01, guess * 1.01
        while excess(high) > 0:
            low, high = high, 2 * high
        while low > 0 and excess(low) < 0:
            low, high = low / 2 if low > 1e-6 * guess else 0.0, low
        return float(brentq(excess, low, high, xtol=1e-10 * high))


def _real_if_possible(values: Complex, vectors: Complex) -> Complex:
    """The same modes, but real ones for a repeated eigenvalue whose space has such."""
    ends = np.flatnonzero(np.abs(np.diff(values)) > REPEATED * np.abs(values[1:])) + 1
    for group in np.split(vectors, ends):
        _, sizes, rows = np.linalg.svd(np.vstack([group.real, group.imag]), full_matrices=False)
        mixed = (np.abs((group * group).sum(axis=1)) < 1 - 1e-10).any()
        if mixed and sizes[len(group) :].max(initial=0) < 1e-5:
            group[...] = rows[: len(group)]
    return vectors


def _parts(vectors: list[Complex] | Complex) -> list[Array]:
    """The real and the imaginary ones."""
    return [part for x in vectors for part in (x.real, x.imag)]
