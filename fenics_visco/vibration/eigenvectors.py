"""The lowest modes for a fixed, real stiffness, by SLEPc, and whether it is stable."""

import numpy as np
from petsc4py import PETSc
from scipy.linalg import schur

from fenics_visco.arguments import Array
from fenics_visco.ranks import total
from fenics_visco.vibration import matrices
from fenics_visco.vibration.free_system import FreeSystem
from fenics_visco.vibration.linearisation import MASS
from fenics_visco.vibration.matrices import PREFIX, Factors, orthonormal

#: Eigenvalues that differ by less than this share count as one repeated value.
_SAME = 1e-6


class ShiftInvert:
    """The operator (K + σ M)⁻¹ M, with the eigenvalues 1/(λ + σ). All of it is collective.

    A pressure has no mass, so its modes have the eigenvalue zero and are never among the largest.

    Args:
        system: The equations.
        stiffness: The coefficients of K, with zero for the mass.
        shift: σ.
    """

    def __init__(self, system: FreeSystem, stiffness: Array, shift: float) -> None:
        self._system, self._mass = system, np.eye(len(stiffness))[MASS]
        self._stiffness, self._shift = stiffness, shift
        self.factors = system.factors(stiffness + shift * self._mass)
        if self.factors.failed:
            raise ValueError("the stiffness is singular in a motion without mass")
        self._known = np.empty((0, len(system.free)))

    def lowest(self, count: int, known: Array, available: int) -> Array:
        """Orthonormal rows that span some known modes and at least so many of the lowest others.

        A Krylov method can miss one of two modes of the same frequency. So it looks again, outside
        what it has, until it finds nothing that belongs among them. There are `available` in all.
        """
        self._known = known
        least = self._extend(count).min()
        while len(self._known) - len(known) < available and self._extend(1).max() > 1.001 * least:
            pass
        return self._known

    def negative_directions(self) -> int:
        """How many motions the symmetric part of K + σ M gives way to."""
        system, factors = self._system, self.factors
        if not factors.symmetric:
            whole = system.matrix(self._stiffness + self._shift * self._mass)
            parts = [whole, matrices.transposed(whole)]
            factors = Factors(matrices.combination(np.full(2, 0.5), parts))
        # Each pressure and each multiplier has a negative pivot of its own.
        expected = total(
            system.comm, np.count_nonzero(system.algebraic & (system.compliances <= 0))
        )
        found = 0 if factors.failed else factors.negative_pivots() - int(expected)
        if factors is not self.factors:
            factors.destroy()
        return found

    def least_eigenvalue(self, known: Array) -> complex:
        """The λ nearest to -σ, outside some known modes."""
        self._known = known
        return 1 / self._solve(1)[0][0] - self._shift

    def close(self) -> None:
        """Free the factors."""
        self.factors.destroy()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """The product outside the known modes, as PETSc asks for it."""
        y.array_w[:] = self._apply(x.array_r)

    def _apply(self, x: Array) -> Array:
        system = self._system
        y = self.factors.solve(system.product(self._mass, x).real[None])[0] * ~system.multipliers
        for _ in range(2):
            y -= total(system.comm, self._known @ y) @ self._known
        return y

    def _extend(self, count: int) -> Array:
        """Add modes to the known ones, and return the sizes of their eigenvalues."""
        values, vectors = self._solve(count)
        self._known = np.vstack([self._known, orthonormal(self._system.comm, self._known, vectors)])
        return np.abs(values[:count])

    def _solve(self, count: int) -> tuple[list[complex], list[Array]]:
        """The largest eigenvalues, and vectors that span their modes."""
        try:
            from slepc4py import SLEPc
        except ImportError:
            raise ImportError("modes needs SLEPc: conda install -c conda-forge slepc4py") from None
        comm, unknowns = self._system.comm, self._system.linear.unknowns
        operator = PETSc.Mat().createPython([(unknowns.size, unknowns.total)] * 2, self, comm=comm)
        start, solver = operator.createVecRight(), SLEPc.EPS().create(comm)
        rng = np.random.default_rng([comm.rank, len(self._known)])
        start.array_w[:] = self._apply(rng.normal(size=unknowns.size))
        try:
            solver.setOptionsPrefix(PREFIX)
            solver.setOperators(operator)
            solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
            solver.setDimensions(count)
            solver.setTolerances(1e-9, 300)
            solver.setInitialSpace(start)
            solver.setFromOptions()
            solver.solve()
            if solver.getConverged() < count:
                raise RuntimeError(f"SLEPc has found only {solver.getConverged()} of {count} modes")
            values = [complex(solver.getEigenvalue(k)) for k in range(count)]
            subspace = np.array([vector.array_r.copy() for vector in solver.getInvariantSubspace()])
        finally:
            solver.destroy()
            operator.destroy()
        return values, self._leading(subspace, abs(values[-1]))

    def _leading(self, subspace: Array, least: float) -> list[Array]:
        """Of an invariant subspace, the part for the eigenvalues of at least a size.

        SLEPc does not sort its Schur vectors with its eigenvalues, so they are sorted here.
        """
        images = np.array([*map(self._apply, subspace)])
        projected = total(self._system.comm, subspace @ images.T)
        _, turn, count = schur(projected, sort=lambda a, b: np.hypot(a, b) > (1 - _SAME) * least)
        return [*turn[:, :count].T @ subspace]
