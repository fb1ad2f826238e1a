"""A basis at points of some facets, as sparse matrices, and the smooth surfaces of facets."""

from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np
from dolfinx.mesh import Mesh
from scipy import sparse

from fenics_visco.arguments import Array, Indices
from fenics_visco.ranks import from_all, largest, offset, total
from fenics_visco.spaces.cells import components, coordinate_element
from fenics_visco.spaces.facets import cells_and_sides
from fenics_visco.spaces.space import Space

#: Facets whose normals differ by more than this many degrees meet in a crease.
CREASE = 35
#: The unit normals of a flat surface differ by less than this. Mesh files may have few digits.
_FLAT = 1e-4
#: A tabulated value or slope below this is round-off, and is dropped to keep the matrices sparse.
_ROUND_OFF = 1e-13
#: The normal at a corner is taken this share of the way to the facet's centre, because it is not
#: defined on a collapsed edge.
_CORNER_INSET = 1e-3


class FacetPoints(NamedTuple):
    """Matrices from this rank's local coefficients to some points, which run facet by facet.

    Attributes:
        values: The values of the functions.
        slopes: Their slopes along each axis of the reference facet.
        signs: For each point, the sign that makes the cross product of the two tangents point out
            of the body. In two dimensions the second tangent is the z axis.
    """

    values: sparse.csr_array
    slopes: list[sparse.csr_array]
    signs: Array

    def areas(self, x: Array) -> Array:
        """The area vectors ∂x/∂ξ × ∂x/∂η at the points, for the coefficients x of a position.

        Each is the outward normal, times the area for a unit of the reference facet.
        """
        tangents = [slope @ x for slope in self.slopes]
        if len(tangents) == 1:
            tangents.append(np.eye(3)[2])
        return self.signs[:, None] * np.cross(tangents[0], tangents[1])


def facet_shape(mesh: Mesh) -> basix.CellType:
    """The shape of a mesh's facets."""
    return basix.cell.subentity_types(mesh.basix_cell())[-2][0]


def facet_points(space: Space, facets: Indices, points: Array) -> FacetPoints:
    """The displacement's basis at the same points of the reference facet on each of some facets."""
    mesh = space.mesh
    basis = space.vector_basis
    element = basis.function_space.element.basix_element
    dim = space.dimension
    cells, sides = cells_and_sides(mesh, facets)
    corners = basix.geometry(mesh.basix_cell())
    centre = corners.mean(axis=0)

    # Tabulate the element on each side of the reference cell, with slopes along that side's axes.
    tables, side_orientations = [], []
    for vertices in basix.topology(mesh.basix_cell())[-2]:
        origin = corners[vertices[0]]
        axes = corners[vertices[1:dim]] - origin
        values, *slopes = element.tabulate(1, origin + points @ axes)[..., 0]
        tables.append([values, *np.tensordot(axes, slopes, 1)])
        side_orientations.append(np.linalg.det(np.vstack([origin - centre, axes])))

    # Spread the tables over the nodes of each facet's cell, and extract the basis from those.
    nodes = basis.function_space.dofmap.list[cells].repeat(len(points), axis=0)
    starts = element.dim * np.arange(len(nodes) + 1)
    shape = len(nodes), basis.extraction.shape[0]
    matrices = []
    for table in np.array(tables)[sides].swapaxes(0, 1):
        matrix = sparse.csr_array((table.ravel(), nodes.ravel(), starts), shape) @ basis.extraction
        matrix.data[np.abs(matrix.data) < _ROUND_OFF] = 0
        matrix.eliminate_zeros()
        matrices.append(matrix)

    # A cell with a negative Jacobian reverses the orientation of its sides.
    centre_slopes = coordinate_element(mesh).tabulate(1, centre[None])[1:, 0, :, 0]
    cell_nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :dim]
    jacobians = np.linalg.det(centre_slopes @ cell_nodes)
    signs = np.sign(np.array(side_orientations)[sides] * jacobians).repeat(len(points))
    return FacetPoints(matrices[0], matrices[1:], signs)


def local_positions(space: Space) -> Array:
    """The coefficients of X in all local columns. Collective."""
    return space.vector_basis.with_ghosts(space.vector_basis.coordinates).copy()


def facet_vertices(mesh: Mesh, facets: Indices) -> Indices:
    """The global numbers of the vertices of some facets, in the order of the reference facet."""
    topology = basix.topology(mesh.basix_cell())
    cells, sides = cells_and_sides(mesh, facets)
    of_cells = mesh.topology.connectivity(mesh.topology.dim, 0).array.reshape(-1, len(topology[0]))
    local = of_cells[cells[:, None], np.array(topology[-2])[sides]]
    return mesh.topology.index_map(0).local_to_global(local.ravel()).reshape(local.shape)


def unit_vectors(vectors: Array) -> Array:
    """The rows of an array, divided by their lengths. One that is zero stays so."""
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    return vectors / np.where(lengths > 0, lengths, 1)


def plane_normal(space: Space, facets: Indices) -> Array | None:
    """The outward normal of some owned facets if they all have the same, or None. Collective."""
    rule, _ = basix.make_quadrature(facet_shape(space.mesh), 2)
    areas = facet_points(space, facets, rule).areas(local_positions(space))
    mean = unit_vectors(total(space.comm, areas.sum(axis=0)))
    return mean if largest(space.comm, unit_vectors(areas) - mean) < _FLAT else None


def smooth_surfaces(space: Space, parts: Sequence[Indices]) -> list[Indices]:
    """The owned facets of some parts, regrouped into surfaces that have no crease. Collective.

    The surfaces are the connected components of a graph that links two facets if their normals at
    a shared vertex differ by less than `CREASE`. Two parts that are both flat stay apart, at
    whatever angle they meet.
    """
    comm = space.comm
    facets = np.concatenate(parts)
    # A flat part gives its facets its number as their plane, and a curved one gives them -1.
    flat = [k if plane_normal(space, part) is not None else -1 for k, part in enumerate(parts)]
    planes = np.repeat(flat, [len(part) for part in parts])
    corners = basix.geometry(facet_shape(space.mesh))
    corners += _CORNER_INSET * (corners.mean(axis=0) - corners)
    normals = unit_vectors(facet_points(space, facets, corners).areas(local_positions(space)))
    vertices = facet_vertices(space.mesh, facets).ravel()
    by_rank = from_all(comm, (vertices, normals, planes))
    vertices, normals, planes = map(np.concatenate, zip(*by_rank, strict=True))

    # All pairs of corners at one vertex.
    incidence = sparse.csr_array((np.ones(len(vertices)), (np.arange(len(vertices)), vertices)))
    first, second = (incidence @ incidence.T).nonzero()
    smooth = (normals[first] * normals[second]).sum(axis=1) > np.cos(np.radians(CREASE))
    first, second = first // len(corners), second // len(corners)  # the facets of those corners
    smooth &= (planes[first] == planes[second]) | (np.minimum(planes[first], planes[second]) < 0)
    count, labels = components(len(planes), first[smooth], second[smooth])
    start = offset(comm, len(facets))
    labels = labels[start : start + len(facets)]
    return [np.unique(facets[labels == k]) for k in range(count)]
