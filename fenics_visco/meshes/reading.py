"""From a Gmsh file to a DOLFINx mesh with all of its physical groups."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx.io.gmsh import cell_perm_array
from dolfinx.mesh import CellType, create_mesh

from fenics_visco.arguments import Array, Indices, format_point
from fenics_visco.errors import warn
from fenics_visco.meshes import msh
from fenics_visco.ranks import kept, on_every_rank
from fenics_visco.spaces.cells import partitioner
from fenics_visco.spaces.facets import facets_of_cells
from fenics_visco.spaces.space import NamedMesh

#: The cell and the degree, by shape and number of nodes.
_CELLS = {
    ("tetrahedra", 4): ("tetrahedron", 1),
    ("tetrahedra", 10): ("tetrahedron", 2),
    ("hexahedra", 8): ("hexahedron", 1),
    ("hexahedra", 20): ("hexahedron", 2),
    ("hexahedra", 27): ("hexahedron", 2),
}


def read_mesh(path: str | PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> NamedMesh:
    """Read a Gmsh file for a `LagrangeSpace`. Collective; it does not need Gmsh.

    Args:
        path: An MSH file of version 2.2 or 4.1, text or binary, of tetrahedra or of hexahedra,
            linear or quadratic. Its physical surfaces and volumes become boundaries and regions,
            by name and by number. They may overlap.
        comm: The ranks that share the mesh. The first of them reads the file.
    """
    if not isinstance(path, str | PathLike):
        raise TypeError(f"path must be that of a Gmsh file, not {path!r}")
    ranks, path = kept(comm), Path(path).expanduser()
    cells: Indices = np.empty(0, dtype=np.int64)
    x: Array = np.empty((0, 3))
    groups = None
    with on_every_rank(ranks):
        if ranks.rank == 0:
            if path.suffix.lower() in (".xdmf", ".h5"):
                raise ValueError(
                    f"{path} is no Gmsh mesh: read XDMF with dolfinx.io.XDMFFile, and give the "
                    "mesh and its tags to LagrangeSpace"
                )
            try:
                groups, cells, x = _prepare(msh.parse(path.read_bytes()))
            except ValueError as error:
                raise ValueError(f"cannot use {path}: {error}") from None
    groups = ranks.bcast(groups)
    for message in groups.warnings:
        warn(f"{path}: {message}", ranks)

    element = _element(groups.cell, groups.degree)
    cells = cells.reshape(-1, element.basix_element.dim).astype(np.int64)
    share = partitioner(comm, len(cells), groups.count)
    mesh = create_mesh(comm, cells, ufl.Mesh(element), x, share)
    original, facets = mesh.topology.original_cell_index, facets_of_cells(mesh)
    sides = original[:, None] * facets.shape[1] + np.arange(facets.shape[1])
    boundaries = {k: np.unique(facets[np.isin(sides, v)]) for k, v in groups.sides.items()}
    regions = {k: np.flatnonzero(np.isin(original, v)) for k, v in groups.cells.items()}
    others = {name: dim for dim, _, name in groups.names if dim < 2}
    return NamedMesh(mesh, groups.named(boundaries, 2), groups.named(regions, 3), others)


@dataclass(frozen=True)
class _Groups:
    """What all ranks need of a file. A side is numbered as cell × sides of a cell + side."""

    cell: str
    degree: int
    count: int
    cells: dict[int, Indices]
    sides: dict[int, Indices]
    names: list[tuple[int, int, str]]
    warnings: list[str]

    def named(self, numbered: dict[int, Indices], dim: int) -> dict[str | int, Indices]:
        """The groups by name, then by number. Groups with one name are joined."""
        groups: dict[str | int, Indices] = {}
        nothing = np.empty(0, dtype=np.int32)
        for number, name in (entry[1:] for entry in self.names if entry[0] == dim):
            groups[name] = np.union1d(
                groups.get(name, nothing), numbered.setdefault(number, nothing)
            )
        for number in sorted(numbered):
            groups[number] = numbered[number]
        return {key: entities.astype(np.int32) for key, entities in groups.items()}


def _element(cell: str, degree: int) -> basix.ufl._ElementBase:
    return basix.ufl.element("P", cell, degree, basix.LagrangeVariant.equispaced, shape=(3,))


def _prepare(contents: msh.Contents) -> tuple[_Groups, Indices, Array]:
    """The groups, the cells with their nodes in Basix' order, and the nodes."""
    volumes = [block for block in contents.blocks if block.dim == 3]
    cell, degree = _kind_of(volumes)
    topology = basix.topology(basix.CellType[cell])
    # Version 2 lists a cell once for each group that it is in.
    listed = np.concatenate([block.nodes for block in volumes])
    _, first, cell_of = np.unique(
        _keys(listed[:, : len(topology[0])]), return_index=True, return_inverse=True
    )
    cell_of, first = np.argsort(np.argsort(first))[cell_of], np.sort(first)
    used, cells = np.unique(listed[first], return_inverse=True)
    x = _coordinates(contents, used)

    size = _element(cell, degree).basix_element.dim
    cells = np.pad(cells.reshape(len(first), -1), ((0, 0), (0, size - listed.shape[1])))
    cells = cells[:, cell_perm_array(CellType[cell], size)]
    sides = _keys(used[cells[:, topology[2]]].reshape(-1, len(topology[2][0])))
    if size > listed.shape[1]:
        x = _complete(cells, x, sides)
    _refuse_inverted(cell, degree, x[cells], np.concatenate([b.numbers for b in volumes])[first])

    ends = np.cumsum([len(block.numbers) for block in volumes])[:-1]
    in_cells: dict[int, list[Indices]] = {}
    for block, members in zip(volumes, np.split(cell_of, ends), strict=True):
        for group in block.groups:
            in_cells.setdefault(group, []).append(members)
    by_cells = {group: np.concatenate(parts) for group, parts in in_cells.items()}
    by_sides, messages = _surfaces(contents, sides, len(topology[2][0]))
    return _Groups(cell, degree, len(cells), by_cells, by_sides, contents.names, messages), cells, x


def _kind_of(volumes: list[msh.Block]) -> tuple[str, int]:
    kinds = sorted({(block.shape, block.nodes.shape[1]) for block in volumes})
    words = " and ".join(f"{shape} with {nodes} nodes" for shape, nodes in kinds)
    if not kinds:
        raise ValueError(
            "it has no three-dimensional cells. Extrude a 2D mesh. If the model is 3D, mesh it "
            "with -3 and add a Physical Volume, as Gmsh saves only the groups when there are any"
        )
    if len(kinds) > 1:
        raise ValueError(f"it has mixed cells, {words}; use tetrahedra alone or hexahedra alone")
    if kinds[0] not in _CELLS:
        raise ValueError(
            f"its cells are {words}, which are unsupported; use tetrahedra or hexahedra of "
            "order 1 or 2"
        )
    return _CELLS[kinds[0]]


def _keys(vertices: Indices) -> np.ndarray:
    """One value for each row, the same for rows with the same vertices in any order."""
    rows = np.ascontiguousarray(np.sort(vertices, axis=1), dtype=np.int64)
    return rows.view(f"V{8 * rows.shape[1]}").ravel()


def _coordinates(contents: msh.Contents, used: Indices) -> Array:
    numbers = np.concatenate([np.empty(0, np.int64), *contents.node_numbers])
    if len(missing := np.setdiff1d(used, numbers)):
        raise ValueError(f"an element has node {missing[0]}, which $Nodes does not list")
    order = np.argsort(numbers)
    x = np.concatenate(contents.coordinates)[order[np.searchsorted(numbers, used, sorter=order)]]
    if (bad := ~np.isfinite(x).all(axis=1)).any():
        raise ValueError(f"the coordinates of node {used[bad][0]} are not finite")
    return x


def _complete(cells: Indices, x: Array, sides: np.ndarray) -> Array:
    """Give hexahedra of 20 nodes those on their faces and in their centres, in the same shape."""
    nodes = x[cells[:, :20]]
    around = _element("hexahedron", 2).basix_element.entity_closure_dofs[2]
    faces = nodes[:, [face[4:8] for face in around]].sum(axis=2) / 2
    faces -= nodes[:, [face[:4] for face in around]].sum(axis=2) / 4
    centres = (nodes[:, 8:].sum(axis=1) - nodes[:, :8].sum(axis=1)) / 4
    _, first, face_of = np.unique(sides, return_index=True, return_inverse=True)
    cells[:, 20:26] = len(x) + face_of.reshape(-1, 6)
    cells[:, 26] = len(x) + len(first) + np.arange(len(cells))
    return np.concatenate([x, faces.reshape(-1, 3)[first], centres])


def _refuse_inverted(cell: str, degree: int, nodes: Array, numbers: Indices) -> None:
    element = _element(cell, degree).basix_element
    points, _ = basix.make_quadrature(element.cell_type, 1 if element.dim == 4 else 5)
    nodes, centres = nodes - nodes[:, :1], nodes.mean(axis=1)
    least = 1e-13 * np.abs(nodes).max(axis=(1, 2)) ** 3
    bad = np.zeros(len(nodes), dtype=bool)
    for slopes in element.tabulate(1, points)[1:, :, :, 0].swapaxes(0, 1):
        bad |= np.linalg.det(slopes @ nodes) <= least
    if bad.any():
        cure = "; refine it there, or set Mesh.HighOrderOptimize" * (degree > 1 and not bad.all())
        raise ValueError(
            f"{bad.sum()} of its {len(bad)} cells are inverted or flat, such as element "
            f"{numbers[bad][0]} at {format_point(centres[bad][0])}{cure}"
        )


def _surfaces(
    contents: msh.Contents, sides: np.ndarray, corners: int
) -> tuple[dict[int, Indices], list[str]]:
    """The sides in each physical surface, and words for the elements that are no cell's side."""
    blocks = [block for block in contents.blocks if block.dim == 2]
    names = {number: name for dim, number, name in contents.names if dim == 2}
    distinct, facet_of = np.unique(sides, return_inverse=True)
    found: dict[int, Indices] = {}
    messages = []
    for group in {group for block in blocks for group in block.groups}:
        marked, count, lost = np.zeros(len(distinct), dtype=bool), 0, 0
        for block in (block for block in blocks if group in block.groups):
            hits = np.empty(0, dtype=np.int64)
            if (block.shape == "triangles") == (corners == 3):
                keys = _keys(block.nodes[:, :corners])
                places = np.minimum(np.searchsorted(distinct, keys), len(distinct) - 1)
                hits = places[distinct[places] == keys]
            marked[hits] = True
            count, lost = count + len(block.nodes), lost + len(block.nodes) - len(hits)
        found[group] = np.flatnonzero(marked[facet_of])
        # A group with no facet at all is refused when a condition names it.
        if 0 < lost < count:
            messages.append(
                f"{lost} of the {count} elements of surface {names.get(group, group)!r} are no "
                "face of any cell, and are left out"
            )
    return found, messages
