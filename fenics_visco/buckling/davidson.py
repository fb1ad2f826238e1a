"""The leftmost eigenvalues of a saddle-point pencil, by the generalised Davidson method."""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.linalg import eig, orth

from fenics_visco.arguments import Array, Complex
from fenics_visco.ranks import total

#: A full subspace has so many vectors beyond the wanted ones, and a restart keeps so many.
_MOST, _KEPT = 40, 10
#: The weight of least squares in the projection, over the size of K.
_LEAST_SQUARES = 1e-2
#: A vector adds nothing to the subspace if Gram-Schmidt leaves less than this share of it.
_DEPENDENT = 1e-12
#: A Ritz value beyond this is that of a pressure alone, which is infinite but for round-off.
_INFINITE = 1e6
#: A Ritz vector whose norm is below this share of the largest is a translation, and has no value.
_NO_NORM = 1e-11


class Pencil(NamedTuple):
    """The eigenproblem K z = κ B z, where B is positive on the motion and zero elsewhere.

    Attributes:
        stiffness: Multiplies by K.
        norm: Multiplies by B.
        test_factors: 1 for each unknown of the motion. For a pressure or a multiplier, the factor
            that makes its row of K minus the transpose of its column.
    """

    stiffness: Callable[[Array], Array]
    norm: Callable[[Array], Array]
    test_factors: Array


class RitzPair(NamedTuple):
    """An approximate eigenpair.

    Attributes:
        value: The real part of κ.
        vector: z, or the real part of a complex one, with zᵀ B z = 1.
        error: An estimate of the error in κ.
    """

    value: float
    vector: Array
    error: float


class Davidson:
    """The method of Davidson (1975), with any preconditioner as in Morgan and Scott (1986).

    The subspace grows by the preconditioned residuals of its leftmost Ritz pairs. It needs no exact
    solve, and finds a negative eigenvalue even with the preconditioner of an earlier, stable state.

    Its vectors meet the constraints only roughly. So the constraints' rows are negated in the
    projection, as in Benzi and Simoncini (2006). The modes of the pressure then lie far to the
    right, where they cannot be taken for buckling. A little of least squares is added, as in
    Hughes et al. (1986), since the subspace need not meet the inf-sup condition. All methods are
    collective.

    Args:
        comm: The ranks that share the vectors.
        pencil: The eigenproblem.
        count: The most eigenpairs that are wanted.
    """

    def __init__(self, comm: MPI.Comm, pencil: Pencil, count: int) -> None:
        self._comm = comm
        self._pencil = pencil
        self._count = count
        room = _MOST + 4 * count
        #: The orthonormal basis V as rows, with K V and B V.
        self._rows = np.empty((3, room, len(pencil.test_factors)))
        #: K and B as the test vectors see them, and then as K V does.
        self._projected = np.empty((4, room, room))
        self._size = 0

    def extend(self, vector: Array) -> bool:
        """Add a vector to the subspace, and tell whether that has made it larger."""
        k = self._size
        V, KV, BV = self._rows
        length = np.sqrt(total(self._comm, vector @ vector))
        for _ in range(2):
            vector = vector - total(self._comm, V[:k] @ vector) @ V[:k]
        rest = np.sqrt(total(self._comm, vector @ vector))
        if not rest > _DEPENDENT * length:
            return False
        V[k] = vector / rest
        KV[k] = self._pencil.stiffness(V[k])
        BV[k] = self._pencil.norm(V[k])
        self._size = n = k + 1
        factors = self._pencil.test_factors
        columns = [V[:n] @ (factors * KV[k]), V[:n] @ BV[k], KV[:n] @ KV[k], KV[:n] @ BV[k]]
        rows = [KV[:n] @ (factors * V[k]), BV[:n] @ V[k], columns[2], BV[:n] @ KV[k]]
        columns, rows = total(self._comm, np.array([columns, rows]))
        self._projected[:, :n, k] = columns
        self._projected[:, k, :n] = rows
        return True

    def iterate(self, precondition: Callable[[Array], Array], count: int) -> list[RitzPair]:
        """So many leftmost Ritz pairs, whose preconditioned residuals then join the subspace.

        Their errors are zero if the subspace cannot grow.
        """
        values, combinations = self._ritz_pairs()
        if self._size + self._count > self._rows.shape[1]:
            self._restart(combinations[: _KEPT + self._count])
            values, combinations = self._ritz_pairs()
        V, KV, BV = self._rows[:, : self._size]
        pairs = []
        has_grown = False
        for value, y in zip(values[:count], combinations, strict=False):
            parts = _real_parts(y) @ KV - _real_parts(value * y) @ BV
            # A complex pair needs both parts of its residual. They take turns.
            residual = parts[self._size % len(parts)]
            correction = precondition(residual)
            error = len(parts) * total(self._comm, np.abs(residual) @ np.abs(correction))
            pairs.append(RitzPair(value.real, self._normalised(y.real) @ V, error))
            has_grown |= self.extend(correction)
        return pairs if has_grown else [pair._replace(error=0.0) for pair in pairs]

    def _ritz_pairs(self) -> tuple[Complex, Complex]:
        """The finite Ritz values from left to right, and as rows their vectors in the basis."""
        K, B, KK, KB = self._projected[:, : self._size, : self._size]
        if not (self._size and np.isfinite(K).all()):
            return np.empty(0), np.empty((0, self._size))
        weight = _LEAST_SQUARES / np.sqrt(KK.diagonal().max() or 1)
        values, vectors = eig(K + weight * KK, B + weight * KB, check_finite=False)
        norms = np.einsum("ik,ij,jk->k", vectors.conj(), B, vectors).real
        has_norm = norms > _NO_NORM * B.diagonal().max() * (np.abs(vectors) ** 2).sum(axis=0)
        finite = np.flatnonzero(has_norm & (np.abs(values) < _INFINITE))
        order = finite[values[finite].real.argsort()]
        return values[order], np.array([self._normalised(y) for y in vectors.T[order]])

    def _normalised(self, y: np.ndarray) -> np.ndarray:
        """The coefficients of a vector, scaled so that its norm in B is 1."""
        B = self._projected[1, : len(y), : len(y)]
        return y / np.sqrt(abs(y.conj() @ B @ y))

    def _restart(self, combinations: Complex) -> None:
        """Shrink the subspace to that of some Ritz vectors."""
        Q = orth(np.vstack([combinations.real, combinations.imag]).T)
        old, self._size = Q.shape
        for rows in self._rows:
            rows[: self._size] = Q.T @ rows[:old]
        self._projected[:, : self._size, : self._size] = Q.T @ self._projected[:, :old, :old] @ Q


def _real_parts(y: Complex) -> Array:
    """As rows, the real part of a vector and, unless it is zero, the imaginary part."""
    return np.array([y.real, y.imag] if y.imag.any() else [y.real])
