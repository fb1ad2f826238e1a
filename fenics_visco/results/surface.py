"""The surface and the inside of a body, as grids of points for a picture."""

import math
from itertools import pairwise

import basix
import numpy as np
from dolfinx import fem

from fenics_visco.arguments import Array, Indices
from fenics_visco.spaces.cells import coordinate_element, owned_cells
from fenics_visco.spaces.facets import cells_and_sides, facets_of_cells
from fenics_visco.spaces.space import Space

#: A revolved surface is drawn in pieces of at most this many degrees.
_SECTOR = 15


class Grids:
    """Grids of points in some cells. Arrays have an axis for the grids, their own, and components.

    Args:
        space: The space.
        cells: The cell of each grid.
        kinds: Which of the local grids each is.
        local: Those, in the reference cell.
    """

    def __init__(self, space: Space, cells: Indices, kinds: Indices, local: Array) -> None:
        self._space, self._cells, self._kinds, self._local = space, cells, kinds, local

    def deformed(self, displacement: fem.Function, scale: float) -> Array:
        """The places of the points, with a multiple of a displacement."""
        mesh = self._space.mesh
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][self._cells]]
        return self._interpolate(coordinate_element(mesh), nodes) + scale * self.sample(
            displacement
        )

    def sample(self, function: fem.Function) -> Array:
        """The values of a Lagrange function at the points."""
        space = function.function_space
        nodal = function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[self._cells]]
        if space.ufl_element().is_symmetric:  # it stores the lower triangle, row by row
            low, high = np.sort(np.indices(function.ufl_shape).reshape(2, -1), axis=0)
            nodal = nodal[..., high * (high + 1) // 2 + low]
        return self._interpolate(space.element.basix_element, nodal)

    def _interpolate(self, element: basix.finite_element.FiniteElement, nodal: Array) -> Array:
        values = np.empty((len(nodal), *self._local.shape[1:-1], nodal.shape[-1]), nodal.dtype)
        for kind, local in enumerate(self._local):
            table = element.tabulate(0, local.reshape(-1, local.shape[-1]))[0, :, :, 0]
            own = self._kinds == kind
            values[own] = (table @ nodal[own]).reshape(-1, *values.shape[1:])
        return values


class Surface(Grids):
    """A square grid on each outer facet of a solid, or on each cell of a section. Collective.

    On a triangle one side of the grid is collapsed.

    Args:
        space: The space.
        revolve: The degrees by which a section is swept around the y axis. Each of its edges then
            gives a ring of grids, and its cells close an open ring at both ends.
        shown: This rank's cells that are drawn.
        points: About how many points to make in all.
    """

    def __init__(self, space: Space, revolve: float, shown: Indices, points: int) -> None:
        mesh, self._revolve = space.mesh, revolve
        vertices, topology = basix.geometry(mesh.basix_cell()), basix.topology(mesh.basix_cell())
        cells, sides = _outer_sides(space, shown)
        outlines = [[*face[:3], face[-1]] for face in topology[2]]
        self._angles = np.zeros((len(cells), 2))
        if space.dimension == 2:
            # An edge is a grid whose columns are all alike, until they are turned.
            outlines += [[a, b, a, b] for a, b in topology[1]]
            bounds = np.linspace(0, revolve, math.ceil(revolve / _SECTOR) + 1)
            sectors = [(cells, 1 + sides, (a, b)) for a, b in pairwise(bounds)]
            ends = [(shown, 0 * shown, (a, a)) for a in {0.0, revolve} if revolve < 360]
            all_cells, all_sides, angles = zip(*sectors, *ends, strict=True)
            cells, sides = np.concatenate(all_cells), np.concatenate(all_sides)
            self._angles = np.repeat(np.radians(angles), [*map(len, all_cells)], axis=0)

        self._linear = _linear(np.clip(np.sqrt(points / space.comm.allreduce(len(cells))), 3, 9))
        corners = vertices[outlines].reshape(len(outlines), 2, 2, -1)
        local = np.einsum("si,tj,fijd->fstd", self._linear, self._linear, corners)
        super().__init__(space, cells, sides, local)

    def deformed(self, displacement: fem.Function, scale: float) -> Array:
        """The places of the points. A section is turned around its axis."""
        x = super().deformed(displacement, scale)
        if self._revolve:
            angles = (self._angles @ self._linear.T)[..., None]
            turned = (x[..., 0] + 1j * x[..., 2]) * np.exp(-1j * angles)
            x[..., 0], x[..., 2] = turned.real, turned.imag
        elif self._space.kinematics.has_axis:  # a twisted section is turned back into its plane
            x[..., 0], x[..., 2] = np.hypot(x[..., 0], x[..., 2]), 0
        return x


class Interior(Grids):
    """A cubic grid in each of some cells of a solid, collapsed in a tetrahedron. Collective."""

    def __init__(self, space: Space, cells: Indices, points: int) -> None:
        vertices = basix.geometry(space.mesh.basix_cell())
        corners = vertices if len(vertices) == 8 else vertices[[0, 1, 2, 2, 3, 3, 3, 3]]
        line = _linear(np.clip(np.cbrt(3 * points / space.comm.allreduce(len(cells))), 2, 7))
        local = np.einsum("ri,sj,tk,ijkd->rstd", line, line, line, corners.reshape(2, 2, 2, 3))
        super().__init__(space, cells, 0 * cells, local[None])


def _linear(count: float) -> Array:
    """The two linear functions at so many points of a line."""
    line = np.linspace(0, 1, int(count))
    return np.column_stack([1 - line, line])


def _outer_sides(space: Space, shown: Indices) -> tuple[Indices, Indices]:
    """The cell and the side of each facet that no other cell covers. Collective."""
    mesh = space.mesh
    if not space.comm.allreduce(len(shown) < owned_cells(mesh)):
        return cells_and_sides(mesh, space.surface_facets())
    # Those towards another rank count too, but lie within the body.
    facets = facets_of_cells(mesh)[shown]
    once = space.off_axis(np.flatnonzero(np.bincount(facets.ravel()) == 1))
    rows, sides = np.nonzero(np.isin(facets, once))
    return shown[rows], sides
