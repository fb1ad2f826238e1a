"""A basis given by its values at the nodes of a Lagrange space."""

import math
from functools import cached_property
from typing import NamedTuple

import basix.ufl
import numpy as np
from dolfinx import fem, la
from dolfinx.common import IndexMap
from scipy import sparse

from fenics_visco.arguments import Array, Indices


class Factors(NamedTuple):
    """E on each local cell, as a product over its directions, of which the last runs fastest.

    Attributes:
        columns: The cell's columns of E, of shape (cell, function).
        lines: The B-splines at the nodes of each direction: (cell, direction, node, function).
            None if each function is that of one node; the columns are then in the element's order.
        weights: The functions' weights, and one over the weight function at the nodes, of shape
            (cell, 2, function). None if they are all 1.
    """

    columns: Indices
    lines: Array | None = None
    weights: Array | None = None


def along_lines(lines: Array, values: Array) -> Array:
    """Values (cell, entry, component), times the product of each cell's `Factors.lines`."""
    cells, directions, n, _ = lines.shape
    for d in range(directions):
        grid = values.reshape(cells, n**d, n, math.prod(values.shape[1:]) // n ** (d + 1))
        values = (lines[:, d, None] @ grid).reshape(values.shape)
    return values


class Basis:
    """Fields u = E c: nodal values u of a Lagrange function, from coefficients c.

    Each rank has the rows of E for its own and its ghost nodes, and the columns that those rows
    reach. Arrays of coefficients or nodal values have one column for each component.

    Args:
        function_space: The Lagrange space.
        extraction: E. The identity by default.
        index_map: The owners of the columns of E. Those of the nodes by default.
        factors: E again, in the form that is fast to apply. Needed with E.

    Attributes:
        local: Room for the coefficients of all local columns, which each method overwrites.
    """

    def __init__(
        self,
        function_space: fem.FunctionSpace,
        extraction: sparse.csr_array | None = None,
        index_map: IndexMap | None = None,
        factors: Factors | None = None,
    ) -> None:
        dofmap = function_space.dofmap
        nodes = dofmap.index_map.size_local + dofmap.index_map.num_ghosts
        self.function_space, self.factors = function_space, factors or Factors(dofmap.list)
        self.components: int = dofmap.index_map_bs
        self.degree: int = function_space.element.basix_element.degree
        self.is_spline = self.factors.lines is not None
        self.extraction = (
            sparse.eye_array(nodes, format="csr") if extraction is None else extraction
        )
        self.index_map = dofmap.index_map if index_map is None else index_map
        self.owned: int = self.index_map.size_local
        self._transposed = self.extraction.T
        self._shared = function_space.mesh.comm.size > 1
        self._exchange = la.vector(self.index_map, self.components)
        self.local = self._exchange.array.reshape(-1, self.components)

    @cached_property
    def scalar(self) -> "Basis":
        """The basis of one component."""
        return Basis(self.nodal_space(()), self.extraction, self.index_map, self.factors)

    @cached_property
    def numbers(self) -> Indices:
        """The global number of each local column."""
        return np.concatenate([np.arange(*self.index_map.local_range), self.index_map.ghosts])

    @cached_property
    def entry_numbers(self) -> Indices:
        """The global number of each component of each local column, as one flat array."""
        return (self.components * self.numbers[:, None] + np.arange(self.components)).ravel()

    @cached_property
    def vector_extraction(self) -> sparse.csr_array:
        """E for all components at once."""
        return sparse.kron(self.extraction, sparse.eye_array(self.components), format="csr")

    @cached_property
    def transposed_extraction(self) -> sparse.csr_array:
        """The transpose of that."""
        return self.vector_extraction.T.tocsr()

    @cached_property
    def coordinates(self) -> Array:
        """The owned coefficients of the position X, which for splines are the control points."""
        nodal = self.function_space.tabulate_dof_coordinates()
        (columns, lines, weights), cells = self.factors, self.function_space.dofmap.list
        if lines is None:
            return nodal[: self.owned]
        order = np.lexsort(self.function_space.element.basix_element.points.round(10).T[::-1])
        values = nodal[cells[:, order]] / (1 if weights is None else weights[:, 1, :, None])
        local, values = np.empty((len(self.local), 3)), along_lines(np.linalg.inv(lines), values)
        local[columns] = values / (1 if weights is None else weights[:, 0, :, None])
        return local[: self.owned]

    def nodal_space(self, shape: tuple[int, ...]) -> fem.FunctionSpace:
        """The Lagrange space with the same nodes, in the same order, for values of a shape."""
        own = self.function_space
        element = (own.ufl_element().sub_elements or [own.ufl_element()])[0]
        element = basix.ufl.blocked_element(element, shape) if shape else element
        space = fem.functionspace(own.mesh, element)
        if not np.array_equal(space.dofmap.list, own.dofmap.list):
            raise RuntimeError("DOLFINx numbers the nodes of one element in two ways")
        return space

    def with_ghosts(self, owned: Array) -> Array:
        """The coefficients of all local columns. Collective; valid until the next call."""
        self.local[: self.owned] = owned
        if self._shared:
            self._exchange.scatter_forward()
        return self.local

    def gather_local(self) -> Array:
        """Add up what the ranks have in `local`, and return the owned part of it. Collective."""
        if self._shared:
            self._exchange.scatter_reverse(la.InsertMode.add)
        return self.local[: self.owned]

    def sum_to_owners(self, local: Array) -> Array:
        """For the owned coefficients, the sums of what all ranks have for them. Collective."""
        self.local[:] = local
        return self.gather_local().copy()

    def to_nodes(self, owned: Array) -> Array:
        """E c. Collective."""
        return self.extraction @ self.with_ghosts(owned)

    def fill(self, function: fem.Function, owned: Array) -> None:
        """Give a function of `function_space` the values of some coefficients. Collective."""
        function.x.array[:] = self.to_nodes(owned).ravel()

    def from_nodes(self, forces: Array) -> Array:
        """Eᵀ r, where each rank's r holds the forces from its own cells. Collective."""
        return self.sum_to_owners(self._transposed @ forces)

    @cached_property
    def cell_columns(self) -> Indices:
        """For each local cell, the columns of E that reach it, padded with -1."""
        nodes = self.function_space.dofmap.list
        offsets = np.arange(len(nodes) + 1) * nodes.shape[1]
        shape = len(nodes), self.extraction.shape[0]
        reach = sparse.csr_array((np.ones(nodes.size), nodes.ravel(), offsets), shape)
        reach = reach @ abs(self.extraction)
        reach.sort_indices()
        columns = np.full(nodes.shape, -1, dtype=np.int32)
        columns[np.arange(nodes.shape[1]) < np.diff(reach.indptr)[:, None]] = reach.indices
        return columns

    def cell_extraction(self, cells: Indices | slice) -> Array:
        """The dense blocks of E for these cells, of shape (cell, node, column of the cell)."""
        nodes, columns = self.function_space.dofmap.list[cells], self.cell_columns[cells]
        count, size = nodes.shape
        rows = self.extraction[nodes.ravel()].tocoo()
        # Columns are sorted within a cell, so one search finds each entry's place in its block.
        width = self.extraction.shape[1] + 1
        keys = np.arange(count)[:, None] * width + columns % width
        places = np.searchsorted(
            keys.ravel(), (rows.row // size).astype(np.int64) * width + rows.col
        )
        blocks = np.zeros((count * size, size))
        blocks[rows.row, places % size] = rows.data
        return blocks.reshape(count, size, size)
