"""A basis at the quadrature points, applied as matrix products."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.points import Quadrature
from fenics_visco.assembly.symbols import Symbol
from fenics_visco.spaces.basis import Basis


class Field:
    """Maps coefficients to jets at the points, and loads at the points back to coefficients.

    A jet is an array (derivative, component, point). Derivative 0 is the value; 1 to 3, if the
    field has them, are the slopes along the cell's own axes.
    """

    def __init__(self, basis: Basis, points: Quadrature, *, gradient: bool) -> None:
        self.basis, self.points = basis, points
        self.components = basis.components
        element = basis.function_space.element.basix_element
        self._tables = element.tabulate(int(gradient), points.reference)[..., 0].copy()
        self._transposed = self._tables.swapaxes(1, 2).copy()
        self.derivatives, per_cell, nodes = self._tables.shape
        cell_nodes = basis.function_space.dofmap.list[points.cells].astype(np.intp)
        self._entries = cell_nodes * self.components + np.arange(self.components)[:, None, None]
        self._entries = self._entries.reshape(-1, nodes)
        self._stacked = self.derivatives, len(self._entries), per_cell
        self._size = basis.extraction.shape[0] * self.components

    def zeros(self) -> Array:
        """Coefficients for this rank, of shape (owned, component)."""
        return np.zeros((self.basis.owned, self.components))

    def jet(self) -> Array:
        """An empty jet."""
        return self.points.zeros(self.derivatives, self.components)

    def evaluate(self, coefficients: Array, jet: Array) -> Array:
        """Fill a jet, or as many of its derivatives as are given. Collective.

        Returns:
            The values at the Lagrange nodes.
        """
        nodal = self.basis.to_nodes(coefficients)
        out = jet.reshape(len(jet), *self._stacked[1:])
        np.matmul(nodal.take(self._entries), self._transposed[: len(jet)], out=out)
        return nodal

    def integrate(self, loads: Array) -> tuple[Array, float]:
        """The transpose of `evaluate`, for loads that include the weights. Collective.

        Returns:
            The force on each coefficient, and this rank's sum of the squares of their terms
            before any of those have cancelled.
        """
        terms = loads.reshape(len(loads), *self._stacked[1:]) @ self._tables[: len(loads)]
        nodal = np.bincount(self._entries.ravel(), terms.sum(axis=0).ravel(), self._size)
        return self.basis.from_nodes(nodal.reshape(-1, self.components)), np.vdot(terms, terms)

    def cell_tables(self, cells: slice) -> Array:
        """Values and Grad of the basis in some cells: (cell, point, derivative, function)."""
        extraction = self.basis.cell_extraction(cells)
        count, size, _ = extraction.shape
        tables = self._tables.swapaxes(0, 1).reshape(-1, size) @ extraction
        tables = tables.reshape(count, -1, self.derivatives, size)
        if self.derivatives > 1:
            inverse = self.points.inverse_jacobian.array.reshape(3, 3, -1, tables.shape[1])
            tables[:, :, 1:] = inverse[:, :, cells].transpose(2, 3, 1, 0) @ tables[:, :, 1:]
        return tables

    def value(self, jet: Array) -> Expr:
        """The value in a jet, as UFL."""
        return Symbol(jet[0] if self.components > 1 else jet[0, 0])

    def gradient(self, jet: Array) -> Expr:
        """The Grad in a jet, as UFL."""
        slopes = Symbol(jet[1:].swapaxes(0, 1) if self.components > 1 else jet[1:, 0])
        return ufl.dot(slopes, self.points.inverse_jacobian)
