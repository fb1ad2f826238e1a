"""A body divided into regions, and fields that may jump between them."""

from collections.abc import Sequence
from functools import cached_property

import basix.ufl
import numpy as np
from dolfinx import fem, la
from dolfinx.common import IndexMap
from scipy import sparse

from fenics_visco.arguments import Array, Indices, format_point
from fenics_visco.ranks import from_all, total
from fenics_visco.spaces.basis import Basis, Factors
from fenics_visco.spaces.cells import cell_centres
from fenics_visco.spaces.facets import facets_of_cells
from fenics_visco.spaces.ownership import distribute
from fenics_visco.spaces.space import Space, Where


class RegionMap:
    """The region of each cell. Making one is collective.

    Args:
        space: The space.
        regions: For each region, the parts that it is made of. None for one region of all cells.

    Attributes:
        count: The number of regions.
        labels: The region of each local cell.
    """

    def __init__(self, space: Space, regions: Sequence[Sequence[Where]] | None) -> None:
        self._space, self.count = space, 1 if regions is None else len(regions)
        cells = space.mesh.topology.index_map(space.dimension)
        self._owned = cells.size_local
        self.labels: Indices = np.zeros(self._owned + cells.num_ghosts, dtype=np.int64)
        if regions is not None:
            self.labels[: self._owned] = self._label(regions)
            self.labels = _summed(cells, np.arange(self._owned), self.labels[: self._owned, None])
            self.labels = self.labels[:, 0]

    @cached_property
    def pressure(self) -> tuple[Basis, Indices]:
        """The space's pressure basis, `broken` between the regions. Collective at first."""
        return self.broken(self._space.pressure_basis)

    def broken(self, basis: Basis) -> tuple[Basis, Indices]:
        """A scalar basis with a copy of each function for each region in which it does not vanish.

        Returns:
            The new basis, and the region of each of its local columns.
        """
        if self.count == 1:
            return basis, np.zeros(len(basis.local), dtype=np.int64)
        whole = basis.function_space
        element = whole.element.basix_element
        element = basix.ufl.element(
            "P", element.cell_type, element.degree, element.lagrange_variant, discontinuous=True
        )
        space = fem.functionspace(whole.mesh, element)
        nodes, cells = np.empty((2, space.dofmap.list.size), dtype=np.int64)
        nodes[space.dofmap.list] = whole.dofmap.list
        cells[space.dofmap.list] = np.arange(len(self.labels))[:, None]

        rows, size = basis.extraction[nodes], basis.index_map.size_global
        numbers = basis.numbers[rows.indices] + size * self.labels[cells].repeat(
            np.diff(rows.indptr)
        )
        used = np.unique(numbers)
        index_map, local = distribute(self._space.comm, used, size * self.count)
        columns = local[np.searchsorted(used, numbers)]
        extraction = sparse.csr_array((rows.data, columns, rows.indptr), (len(nodes), len(used)))
        numbers = basis.numbers[basis.factors.columns] + size * self.labels[:, None]
        factors = Factors(local[np.searchsorted(used, numbers)], *basis.factors[1:])
        regions = np.empty(len(used), dtype=np.int64)
        regions[local] = used // size
        return Basis(space, extraction, index_map, factors), regions

    def interfaces(self) -> tuple[Indices, Indices, Indices]:
        """The sides of this rank's cells that face another region: cell, side and that region."""
        mesh = self._space.mesh
        facets = facets_of_cells(mesh)[: self._owned]
        own = np.broadcast_to(self.labels[: self._owned, None] + 1, facets.shape)
        index_map = mesh.topology.index_map(mesh.topology.dim - 1)
        both = _summed(index_map, facets.ravel(), own.reshape(-1, 1))[facets, 0]
        cells, sides = np.nonzero((both != own) & (both != 2 * own))
        return cells, sides, (both - own)[cells, sides] - 1

    def twins(self, whole: Basis, broken: Basis) -> Indices:
        """For each local column of a broken basis, the global number of its copy in each region.

        That is -1 where there is none. Collective.
        """
        parents, regions = np.empty((2, len(broken.local)), dtype=np.int64)
        parents[broken.factors.columns] = whole.factors.columns
        regions[broken.factors.columns] = self.labels[:, None]
        owned = np.arange(broken.owned)
        numbers = np.zeros((broken.owned, self.count))
        numbers[owned, regions[owned]] = broken.numbers[owned] + 1
        return _summed(whole.index_map, parents[owned], numbers)[parents] - 1

    def smooth_interface(self) -> str | None:
        """A place where the displacement cannot have a kink between two regions. Collective."""
        basis, (cells, sides, _) = self._space.vector_basis, self.interfaces()
        smooth = cells[:0]
        if basis.is_spline and len(cells):
            nodes = np.array(basis.function_space.element.basix_element.entity_closure_dofs[-2])
            values = basis.cell_extraction(cells)[np.arange(len(cells))[:, None], nodes[sides]]
            smooth = cells[(np.abs(values).max(axis=1) > 1e-12).sum(axis=1) > nodes.shape[1]]
        return self._place(smooth)

    def _label(self, regions: Sequence[Sequence[Where]]) -> Indices:
        space, claims = (
            self._space,
            [(r, part) for r, parts in enumerate(regions) for part in parts],
        )
        labels = np.full(self._owned, -1)
        found: list[Indices] = []
        for region, part in claims:
            cells = space.cells(part)
            cells = cells[cells < self._owned]
            for (other, other_part), taken in zip(claims, found, strict=False):
                if other != region and (place := self._place(np.intersect1d(cells, taken))):
                    raise ValueError(
                        f"the regions {_name(other_part)} and {_name(part)} have different "
                        f"materials but overlap, as at {place}"
                    )
            found.append(cells)
            labels[cells] = region
        left = np.flatnonzero(labels < 0)
        if place := self._place(left):
            names = space.regions_with(left)
            raise ValueError(
                f"{int(total(space.comm, len(left)))} cells have no material, as at {place}; they "
                + (f"belong to the regions {', '.join(names)}" if names else "are in no region")
            )
        return labels

    def _place(self, cells: Indices) -> str | None:
        centres = cell_centres(self._space.mesh)[cells] if len(cells) else np.empty((0, 3))
        own = sorted(map(tuple, centres.tolist()))[:1]
        places = [place for part in from_all(self._space.comm, own) for place in part]
        return format_point(min(places)) if places else None


def _name(where: Where) -> str:
    return "of a locator" if callable(where) else repr(where)


def _summed(index_map: IndexMap, indices: Indices, rows: Array | Indices) -> Indices:
    """For each local index, the sum of the rows of integers that all ranks have for it."""
    vector = la.vector(index_map, rows.shape[1])
    sums = vector.array.reshape(-1, rows.shape[1])
    np.add.at(sums, indices, rows)
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return sums.astype(np.int64)
