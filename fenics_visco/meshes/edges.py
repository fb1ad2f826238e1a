"""The groups of a file that have only edges or points."""

from functools import cached_property

import numpy as np

from fenics_visco.arguments import Indices
from fenics_visco.meshes.cells import Cells
from fenics_visco.meshes.contents import (
    Contents,
    Relation,
    corner_count,
    dimension,
    keys,
    topology,
)


class EdgesAndPoints:
    """Finds a group's edges and vertices, by dimension.

    Each is numbered cell × entities of a cell + local index, once for every cell that has it.
    """

    def __init__(self, contents: Contents, cells: Cells) -> None:
        self._contents, self._cells, self._count = contents, cells, corner_count(cells.shape)
        self._edges = np.array(topology(cells.shape)[1])

    def of_elements(self, dim: int, places: Indices) -> dict[int, Indices]:
        """The vertices or edges that some of the file's points or lines are."""
        ends = self._ends_of_elements[places]
        ends = ends[ends.min(axis=1) >= 0]
        if dim == 0:
            return {0: self._at_nodes(ends[:, 0])}
        edges, nodes = self._edges_at(ends[:, 0])
        return {1: edges[np.isin(keys(nodes[:, :2]), keys(ends))]}

    def within(self, nodes: Indices) -> dict[int, Indices]:
        """The vertices among some nodes, and in a solid the edges that have only those."""
        found = {0: self._at_nodes(nodes)}
        if dimension(self._cells.shape) == 3:
            edges, own = self._edges_at(nodes)
            found[1] = edges[(np.isin(own, nodes) | (own >= len(self._contents.x))).all(axis=1)]
        return found

    def _edges_at(self, nodes: Indices) -> tuple[Indices, Indices]:
        """All edges of the cells that have any of some nodes, and the nodes of each."""
        cells, count = np.unique(self._at_nodes(nodes) // self._count), len(self._edges)
        columns = self._edges
        if self._cells.degree > 1:
            columns = np.column_stack([columns, self._count + np.arange(count)])
        edges = (count * cells[:, None] + np.arange(count)).ravel()
        return edges, self._cells.nodes[cells][:, columns].reshape(len(edges), columns.shape[1])

    @cached_property
    def _at_nodes(self) -> Relation:
        corners = self._cells.nodes[:, : self._count].ravel()
        return Relation(corners, np.arange(len(corners)), len(self._cells.x))

    @cached_property
    def _ends_of_elements(self) -> Indices:
        """Two nodes of each of the file's elements. A point has its one twice."""
        blocks = self._contents.blocks
        return np.vstack([own.nodes[:, [0, min(1, own.nodes.shape[1] - 1)]] for own in blocks])
