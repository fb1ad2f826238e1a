"""Taylor-Hood splines, extracted into Lagrange elements."""

from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from scipy import sparse

from fenics_visco.arguments import Array, Indices, integer
from fenics_visco.errors import warn
from fenics_visco.ranks import ranks_of
from fenics_visco.spaces.basis import Basis, Factors
from fenics_visco.spaces.ownership import distribute
from fenics_visco.spaces.space import NamedMesh, Space
from fenics_visco.spaces.spline_mesh import (
    lagrange_element,
    node_coordinates,
    side_facets,
    spline_mesh,
)
from fenics_visco.splines.body import as_body
from fenics_visco.splines.grid import Grid, SplineBasis


class SplineSpace(Space):
    """Pressure of degree p and continuity C^(p-1); velocity of degree p + a and C^(p-1+b).

    Neither is smoother than the geometry at its own knots. The pair is stable for b < a.
    Each patch is a region, whose tag is its index.

    Args:
        patch: A `splines.Patch`, a `splines.Body`, a list of patches, or a splinepy volume.
        cells: The number of cells in each direction, or one such triple for each patch. The
            patch's own knots are kept, and its spans are cut evenly.
        pressure_degree: p.
        extra_degree: a.
        extra_continuity: b.
        comm: The ranks that share the mesh.
    """

    def __init__(
        self,
        patch: Any,
        cells: Any,
        *,
        pressure_degree: int = 1,
        extra_degree: int = 1,
        extra_continuity: int = 0,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        p = integer("pressure_degree", pressure_degree, least=1)
        a = integer("extra_degree", extra_degree, least=1)
        b = integer("extra_continuity", extra_continuity, least=0)
        if b > a:
            raise ValueError(f"extra_continuity must not exceed extra_degree, but {b} > {a}")
        if b == a:
            message = (
                "extra_continuity = extra_degree is not inf-sup stable: expect a noisy pressure"
            )
            warn(message, comm)
        body = as_body(patch)
        needed = max(max(patch.degrees) for patch in body.patches)
        if needed > p + a:
            raise ValueError(
                f"the velocity, of degree {p + a}, cannot hold a geometry of degree {needed}: "
                f"pressure_degree must be at least {needed - a}"
            )
        grid = Grid(body, cells)
        velocity = SplineBasis(grid, p + a, p - 1 + b, rational=True)
        # Without weights, the pressure holds the constants even if p is below the patch's degree.
        pressure = SplineBasis(grid, p, p - 1, rational=False)

        mesh = spline_mesh(grid, p + a, comm)
        boundaries: dict[str | int, Indices] = {
            name: np.concatenate([side_facets(mesh, grid, side) for side in sides])
            for name, sides in body._faces.items()
        }
        regions: dict[str | int, Indices] = {
            index: grid.cells.locate(mesh.topology.original_cell_index, index)[0]
            for index in range(len(body.patches))
        }
        super().__init__(
            NamedMesh(mesh, boundaries, regions),
            _extract(velocity, grid, mesh, (3,)),
            _extract(pressure, grid, mesh, None),
            _gauss_rule(mesh, p + a),
        )


def _extract(splines: SplineBasis, grid: Grid, mesh: Mesh, shape: tuple[int] | None) -> Basis:
    """Evaluate the splines at this rank's nodes."""
    space = fem.functionspace(mesh, lagrange_element(splines.degree, shape))
    reference = node_coordinates(splines.degree)
    _, first = np.unique(space.dofmap.list, return_index=True)
    cell, node = np.divmod(first, len(reference))
    blocks = []
    # A slice of the nodes at a time, as each gets a dense row first.
    for rows in np.array_split(np.arange(len(first)), len(first) // 20_000 + 1):
        numbers = np.empty((len(rows), len(reference)), dtype=np.int64)
        values = np.empty(numbers.shape)
        for patch in range(len(grid.breaks)):
            here, ijk = grid.cells.locate(mesh.topology.original_cell_index[cell[rows]], patch)
            parameters = grid.parameters(patch, ijk, reference[node[rows[here]]])
            numbers[here], values[here] = splines.evaluate(patch, parameters)
        kept = values != 0
        blocks.append((values[kept], numbers[kept], kept.sum(axis=1)))
    data, numbers, counts = (np.concatenate(part) for part in zip(*blocks, strict=True))

    used = np.unique(numbers)
    index_map, local = distribute(ranks_of(mesh), used, splines.numbering.size)
    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    columns = local[np.searchsorted(used, numbers)]
    extraction = sparse.csr_array((data, columns, offsets), (len(first), len(used)))
    extraction.sum_duplicates()
    factors = _factors(splines, grid, mesh)
    factors = factors._replace(columns=local[np.searchsorted(used, factors.columns)])
    return Basis(space, extraction, index_map, factors)


def _factors(splines: SplineBasis, grid: Grid, mesh: Mesh) -> Factors:
    """The extraction on each cell, with the splines' own numbers for columns."""
    line = np.sort(node_coordinates(splines.degree)[:, 0])[:: (splines.degree + 1) ** 2]
    cells, n = mesh.topology.original_cell_index, len(line)
    numbers = np.empty((len(cells), n**3), dtype=np.int64)
    lines, weights = np.empty((len(cells), 3, n, n)), np.empty((len(cells), 2, n**3))
    for patch in range(len(grid.breaks)):
        here, ijk = grid.cells.locate(cells, patch)
        numbers[here], lines[here], weights[here, 0] = splines.on_cells(patch, ijk, line)
    if not splines.rational:
        return Factors(numbers, lines)
    nets = weights[:, 0].reshape(-1, n, n, n)
    W = np.einsum("cia,cjb,ckd,cabd->cijk", *lines.swapaxes(0, 1), nets, optimize=True)
    weights[:, 1] = 1 / W.reshape(-1, n**3)
    return Factors(numbers, lines, weights)


def _gauss_rule(mesh: Mesh, degree: int) -> tuple[Array, Array]:
    """The rule with degree + 1 points a direction, or as many more as the patch test needs.

    A uniform stress is in equilibrium only if ∫ Grad N is exact. On a cell that is curved in
    several directions its integrand has a degree of up to 3 degree - 1.
    """
    element = lagrange_element(degree).basix_element
    nodes = mesh.geometry.dofmaps[0]
    x = mesh.geometry.x[nodes] - mesh.geometry.x[nodes[:, :1]]

    def rule(points: int) -> tuple[Array, Array]:
        family = basix.QuadratureType.gauss_jacobi
        return basix.make_quadrature(basix.CellType.hexahedron, 2 * points - 1, rule=family)

    def integrals(points: int) -> Array:
        coordinates, weights = rule(points)
        slopes = element.tabulate(1, coordinates)[1:, :, :, 0]
        tangents = [slope @ x for slope in slopes]
        areas = [np.cross(tangents[d - 2], tangents[d - 1]) for d in range(3)]
        return np.sum([(weights * slopes[d].T) @ areas[d] for d in range(3)], axis=0)

    enough = (3 * degree + 1) // 2
    exact = integrals(enough)
    tolerance = 1e-11 * np.abs(exact).max(axis=(1, 2), keepdims=True, initial=0)
    points = degree + 1
    while points < enough and (np.abs(integrals(points) - exact) > tolerance).any():
        points += 1
    return rule(ranks_of(mesh).allreduce(points, op=MPI.MAX))
