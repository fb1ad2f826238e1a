"""The part of a preconditioner for condensed constraints, which are too stiff for the rest."""

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fenics_visco.arguments import Array
from fenics_visco.assembly.condensed import CondensedTangent
from fenics_visco.assembly.petsc_matrices import owned_rows
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.model import Model
from fenics_visco.ranks import from_all, total
from fenics_visco.state import DISPLACEMENT


class ConstraintProjection:
    """Makes a preconditioner for a moderate stiffness of the constraints into one for K + Fᵀ k G.

    It takes out of a right-hand side what the constraints bear, applies that preconditioner to the
    rest, and projects the result onto the constraints. That is a constraint preconditioner, as in
    Keller et al. (2000), around an augmented Lagrangian one. Both projections use the factors
    of G Fᵀ, of which each rank has a copy. Its diagonal gets a compliance, as constraints may
    repeat each other. It is collective.
    """

    def __init__(self, model: Model, tangent: Tangent, condensed: CondensedTangent) -> None:
        self._comm, self._tangent, self._condensed = model.comm, tangent, condensed
        unknowns = model.unknowns
        # Global unknowns would couple all constraints. The Krylov method soon finds their modes.
        moving = unknowns.mask({DISPLACEMENT: 1}) & ~unknowns.held

        is_stiff = condensed.stiffness > condensed.moderate

        def free_part(matrix: sparse.csr_array) -> sparse.csr_array:
            """This rank's columns of the stiff rows of F or of G, for the free coefficients."""
            if tangent.reduction and model.constraints.couples_fields:
                part = condensed.owned_columns(matrix) @ owned_rows(tangent.reduction.matrix)
                matrix = reduce(add, from_all(model.comm, part))
            matrix = condensed.owned_columns(matrix).copy()
            matrix.data[~(moving[matrix.indices] & is_stiff.repeat(np.diff(matrix.indptr)))] = 0
            matrix.eliminate_zeros()
            return matrix

        self._gradients = free_part(condensed.gradients)
        self._forces = free_part(condensed.forces).T.tocsr()
        # A row of F has about the length 1. One that is much shorter hardly constrains the body.
        of_forces, of_gradients = map(_squared_rows, (condensed.forces, condensed.gradients))
        ratios = np.divide(of_gradients, of_forces, out=np.ones(len(is_stiff)), where=of_forces > 0)
        compliance = np.sqrt(ratios) * condensed.moderate / condensed.stiffness
        coupling = reduce(add, from_all(model.comm, self._gradients @ self._forces))
        coupling += sparse.diags_array(np.where(compliance > 0, compliance, 1), format="csr")
        coupling.data[~np.isfinite(coupling.data)] = 1  # the Krylov method will find that out
        options = {"SymmetricMode": True}
        self._factors = splu(coupling.tocsc(), "MMD_AT_PLUS_A", 0.01, options=options)

    def first_guess(self, b: Array) -> Array:
        """A change of the constrained coefficients that leaves only what the body feels of b."""
        return self._moves(self._borne(b) / self._condensed.stiffness)

    def apply(self, b: Array, precondition: Callable[[Array], Array]) -> Array:
        """An approximate solution for b, given a preconditioner for the moderate stiffness."""
        condensed, tangent = self._condensed, self._tangent
        borne = self._borne(b)
        x = precondition(b - tangent.contract(condensed.spread(borne)))
        gaps = condensed.measured(tangent.expand(x))
        wanted = (borne + condensed.moderate * gaps) / condensed.stiffness
        return x + self._moves(wanted - gaps)

    def _borne(self, b: Array) -> Array:
        """The multipliers (G Fᵀ)⁻¹ G b, which bear the part of some forces that acts along G."""
        return self._factors.solve(total(self._comm, self._gradients @ b))

    def _moves(self, gaps: Array) -> Array:
        """The motion Fᵀ (G Fᵀ)⁻¹ g of the constrained coefficients, which changes G x by g."""
        return self._forces @ self._factors.solve(gaps)


def _squared_rows(matrix: sparse.csr_array) -> Array:
    """The squared length of each row."""
    rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    return np.bincount(rows, matrix.data**2, matrix.shape[0])
