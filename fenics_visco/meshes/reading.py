"""From a mesh file to a DOLFINx mesh with all of its groups."""

from functools import cache, partial
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import create_mesh

from fenics_visco.arguments import Array, Indices
from fenics_visco.errors import InputWarning, warn
from fenics_visco.mesh_files import read_bytes
from fenics_visco.meshes import abaqus, msh
from fenics_visco.meshes.cells import cells_of
from fenics_visco.meshes.contents import Contents, Lookup, dimension
from fenics_visco.meshes.groups import groups_of
from fenics_visco.ranks import kept, on_every_rank
from fenics_visco.spaces.cells import partitioner
from fenics_visco.spaces.facets import facets_of_cells
from fenics_visco.spaces.space import NamedMesh

#: The first keyword of an Abaqus deck is looked for within so many bytes.
_DECK_START_BYTES = 1000


def read_mesh(path: str | PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> NamedMesh:
    """Read a Gmsh, Abaqus or CalculiX file for a `LagrangeSpace`. Collective.

    The cells are of first or second order, and solid or in the plane z = 0. Mixed shapes are cut
    into simplices. A warning tells of that, and of whatever is left out.

    Args:
        path: An MSH file of version 1, 2.2, 4.1 or 4.2, text or binary, whose physical groups
            become boundaries and regions by name and by number. Or an ``.inp`` deck, whose element
            sets become regions, and its surfaces and node sets boundaries. Groups may overlap.
        comm: The ranks that share the mesh. The first of them reads the file.

    Example:
        ```python
        mesh = read_mesh("seal.inp")
        print(list(mesh.boundaries), list(mesh.regions))
        ```
    """
    if not isinstance(path, str | PathLike):
        raise TypeError(f"path must be that of a Gmsh or Abaqus file, not {path!r}")
    ranks = kept(comm)
    path = Path(path).expanduser()
    nodes: Indices = np.empty(0, dtype=np.int64)
    x: Array = np.empty((0, 3))
    shared = None
    with on_every_rank(ranks):
        if ranks.rank == 0:
            try:
                contents = _parse(path)
                cells = cells_of(contents)
                groups = groups_of(contents, cells)
            except ValueError as error:
                raise ValueError(f"cannot use {path}: {error}") from None
            used, nodes = np.unique(cells.nodes, return_inverse=True)
            x = cells.x[used]
            notes = contents.notes + cells.notes + groups.notes
            shared = cells.shape, cells.degree, len(cells.nodes), groups, notes, contents.families
    shape, degree, count, groups, notes, families = ranks.bcast(shared)
    for note in notes:
        warn(InputWarning, f"{path}: {note}", ranks)

    dim = dimension(shape)
    element = basix.ufl.element("P", shape, degree, basix.LagrangeVariant.equispaced, shape=(dim,))
    nodes = nodes.reshape(-1, element.basix_element.dim).astype(np.int64)
    partition = partitioner(comm, len(nodes), count)
    mesh = create_mesh(comm, nodes, ufl.Mesh(element), x[:, :dim].copy(), partition)
    local_index = Lookup(mesh.topology.original_cell_index)
    entities_of_cells = cache(partial(facets_of_cells, mesh))

    def local_entities(sides: Indices, entity_dim: int) -> Indices:
        """This rank's entities among some, given as cell × entities of a cell + local index."""
        entities = entities_of_cells(entity_dim)
        file_cells, side = np.divmod(sides, entities.shape[1])
        indices = local_index(file_cells)
        here = indices >= 0
        return np.unique(entities[indices[here], side[here]])

    def local_cells(file_cells: Indices) -> Indices:
        """This rank's cells among some that are numbered as they were read."""
        indices = local_index(file_cells)
        return np.sort(indices[indices >= 0]).astype(np.int32)

    boundaries = {key: local_entities(sides, dim - 1) for key, sides in groups.boundaries.items()}
    regions = {key: local_cells(listed) for key, listed in groups.regions.items()}
    edges_and_points = {}
    for name, by_dim in groups.edges_and_points.items():
        edges_and_points[name] = {d: local_entities(sides, d) for d, sides in by_dim.items()}
    return NamedMesh(
        mesh, boundaries, regions, groups.others, groups.stray_nodes, edges_and_points, families
    )


def _parse(path: Path) -> Contents:
    """The contents of a file, by the parser that its suffix and its first bytes call for."""
    suffix = path.suffix.lower()
    if suffix in (".xdmf", ".h5"):
        raise ValueError(
            "it is no Gmsh mesh: read XDMF with dolfinx.io.XDMFFile, and give the mesh and its "
            "tags to LagrangeSpace"
        )
    if suffix == ".g2":
        raise ValueError("it holds splines: give its path to SplineSpace")
    data = read_bytes(path)
    # CalculiX' preprocessor also calls its meshes .msh.
    start = data[:_DECK_START_BYTES].lstrip(b"\xef\xbb\xbf \t\r\n")
    is_deck = suffix == ".inp" or start.startswith(b"*")
    if is_deck and not msh.is_msh(data):
        return abaqus.parse(path, data)
    return msh.parse(data)
