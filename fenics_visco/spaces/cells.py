"""The cells of a mesh: their geometry, their ranks, and the bodies that they form."""

from collections.abc import Callable

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import graph
from dolfinx.common import IndexMap
from dolfinx.mesh import GhostMode, Mesh, create_cell_partitioner
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fenics_visco.arguments import Array, Indices
from fenics_visco.ranks import from_all, joined, ranks_of


def coordinate_element(mesh: Mesh) -> basix.finite_element.FiniteElement:
    """The Basix element of a mesh's geometry."""
    cmap = mesh.geometry.cmaps[0]
    variant = basix.LagrangeVariant(cmap.variant)
    return basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), cmap.degree, variant)


def owned_cells(mesh: Mesh) -> int:
    """How many cells this rank owns. They come before its ghosts."""
    return mesh.topology.index_map(mesh.topology.dim).size_local


def is_simplex(mesh: Mesh) -> bool:
    """Whether the cells are triangles or tetrahedra."""
    return mesh.basix_cell() in (basix.CellType.triangle, basix.CellType.tetrahedron)


def cell_centres(mesh: Mesh) -> Array:
    """The point of each local cell that is the centre of the reference cell."""
    centre = basix.geometry(mesh.basix_cell()).mean(axis=0, keepdims=True)
    weights = coordinate_element(mesh).tabulate(0, centre).ravel()
    return weights @ mesh.geometry.x[mesh.geometry.dofmaps[0]]


def partitioner(comm: MPI.Comm, own: int, cells: int) -> Callable[..., object] | None:
    """DOLFINx' own, unless there are too few cells for it: those stay on the rank that has them."""

    def stay(comm: MPI.Comm, parts: int, dual: object, ghosting: bool) -> object:
        return graph.adjacencylist(np.full((own, 1), comm.rank, dtype=np.int32))._cpp_object

    return create_cell_partitioner(stay, GhostMode.none, 2) if cells < 4 * comm.size else None


def bodies(mesh: Mesh) -> tuple[int, Indices]:
    """How many pieces share no vertex, and the piece of each local cell. Collective."""
    corners = len(basix.geometry(mesh.basix_cell()))
    cells = mesh.topology.connectivity(mesh.topology.dim, 0).array.reshape(-1, corners)
    count, pieces = connected(ranks_of(mesh), mesh.topology.index_map(0), cells)
    return count, pieces[cells[:, 0]]


def connected(comm: MPI.Comm, index_map: IndexMap, rows: Indices) -> tuple[int, Indices]:
    """How many sets the rows of all ranks join indices into, and each one's set. Collective."""
    owned, firsts = index_map.size_local, rows[:, :1].repeat(rows.shape[1], axis=1)
    count, pieces = components(owned + index_map.num_ghosts, firsts.ravel(), rows.ravel())
    counts = from_all(comm, count)
    pieces = pieces + sum(counts[: comm.rank])

    # Sets on different ranks are one where a ghost meets the index that it stands for.
    first, last = index_map.local_range
    asked = joined(comm, np.c_[index_map.ghosts, pieces[owned:]])
    asked = asked[(first <= asked[:, 0]) & (asked[:, 0] < last)]
    links = np.unique(np.c_[pieces[asked[:, 0] - first], asked[:, 1]], axis=0)
    count, merged = components(sum(counts), *joined(comm, links).T)
    return count, merged[pieces]


def components(size: int, first: Indices, second: Indices) -> tuple[int, Indices]:
    """How many groups some links between `size` items make, and the group of each item."""
    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), (size, size))
    return connected_components(links, directed=False)
