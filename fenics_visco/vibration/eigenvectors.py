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
#: A further mode has been missed if its eigenvalue exceeds the least known one by this factor.
_MISSED = 1.001
#: SLEPc's relative tolerance on the residual of an eigenpair.
_TOLERANCE = 1e-9
#: The most restarts of the Krylov-Schur method.
_RESTARTS = 300


class ShiftInvert:
    """The shift-and-invert operator (K + σ M)⁻¹ M, whose eigenvalues are 1/(λ + σ).

    This spectral transformation, by Ericsson and Ruhe (1980), makes the lowest modes of K z = λ M z
    the dominant ones. A pressure has no mass, so its modes have the eigenvalue zero and are never
    among those. Known modes are deflated by an orthogonal projection. All methods are collective.

    Args:
        system: The equations.
        stiffness: The coefficients of K, with zero for the mass.
        shift: σ.
    """

    def __init__(self, system: FreeSystem, stiffness: Array, shift: float) -> None:
        self._system = system
        self._mass = np.eye(len(stiffness))[MASS]
        self._stiffness = stiffness
        self._shift = shift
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
        while len(self._known) - len(known) < available:
            has_missed = self._extend(1).max() > _MISSED * least
            if not has_missed:
                break
        return self._known

    def negative_directions(self) -> int:
        """How many motions the symmetric part of K + σ M gives way to.

        By Sylvester's law of inertia, the negative pivots of its LDLᵀ factors count them.
        """
        system = self._system
        factors = self.factors
        if not factors.symmetric:
            whole = system.matrix(self._stiffness + self._shift * self._mass)
            parts = [whole, matrices.transposed(whole)]
            factors = Factors(matrices.combination(np.full(2, 0.5), parts))
        count = 0 if factors.failed else system.negative_directions(factors)
        if factors is not self.factors:
            factors.destroy()
        return count

    def least_eigenvalue(self, known: Array) -> complex:
        """The λ nearest to -σ, outside some known modes."""
        self._known = known
        values, _ = self._solve(1)
        return 1 / values[0] - self._shift

    def close(self) -> None:
        """Free the factors."""
        self.factors.destroy()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Write into y the deflated operator times x. SLEPc calls it."""
        y.array_w[:] = self._apply(x.array_r)

    def _apply(self, x: Array) -> Array:
        """(K + σ M)⁻¹ M x without its multipliers, orthogonalised twice against the known modes."""
        system = self._system
        inertia = system.product(self._mass, x).real
        y = self.factors.solve(inertia[None])[0] * ~system.multipliers
        for _ in range(2):
            y -= total(system.comm, self._known @ y) @ self._known
        return y

    def _extend(self, count: int) -> Array:
        """Add modes to the known ones, and return the sizes of their eigenvalues."""
        values, vectors = self._solve(count)
        self._known = np.vstack([self._known, orthonormal(self._system.comm, self._known, vectors)])
        return np.abs(values[:count])

    def _solve(self, count: int) -> tuple[list[complex], list[Array]]:
        """The operator's largest eigenvalues, and vectors that span their modes.

        They are found by SLEPc, of Hernandez et al. (2005), with the Krylov-Schur method of
        Stewart (2001) unless options choose another.
        """
        try:
            from slepc4py import SLEPc
        except ImportError:
            raise ImportError("modes needs SLEPc: conda install -c conda-forge slepc4py") from None
        comm = self._system.comm
        unknowns = self._system.linear.unknowns
        operator = PETSc.Mat().createPython([(unknowns.size, unknowns.total)] * 2, self, comm=comm)
        start = operator.createVecRight()
        solver = SLEPc.EPS().create(comm)
        rng = np.random.default_rng([comm.rank, len(self._known)])
        start.array_w[:] = self._apply(rng.normal(size=unknowns.size))
        try:
            solver.setOptionsPrefix(PREFIX)
            solver.setOperators(operator)
            solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
            solver.setDimensions(count)
            solver.setTolerances(_TOLERANCE, _RESTARTS)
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
        """The part of an invariant subspace whose eigenvalues have at least the size `least`.

        SLEPc does not sort its Schur vectors with its eigenvalues, so they are sorted here, by an
        ordered real Schur form of the projected operator.
        """
        images = np.array([*map(self._apply, subspace)])
        projected = total(self._system.comm, subspace @ images.T)
        bound = (1 - _SAME) * least
        _, Q, count = schur(projected, sort=lambda real, imag: np.hypot(real, imag) > bound)
        return [*Q[:, :count].T @ subspace]
