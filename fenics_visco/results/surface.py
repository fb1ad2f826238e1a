"""The visible surface of a body, as square grids of points for a picture."""

import math
from itertools import pairwise

import basix
import numpy as np
from dolfinx import fem

from fenics_visco.arguments import Array
from fenics_visco.spaces.cells import coordinate_element, owned_cells
from fenics_visco.spaces.facets import cells_and_sides
from fenics_visco.spaces.space import Space

#: A revolved surface is drawn in pieces of at most this many degrees.
_SECTOR = 15


class Surface:
    """A grid on each exterior facet of a solid, or on each cell of a section. It is collective.

    On a triangle one side of the grid is collapsed. Arrays have the shape (grid, row, column,
    component).

    Args:
        space: The space.
        revolve: The degrees by which a section is swept around the y axis. Each of its edges then
            gives a ring of grids, and its cells close an open ring at both ends.
    """

    def __init__(self, space: Space, revolve: float = 0.0) -> None:
        mesh, self._space, self._revolve = space.mesh, space, revolve
        vertices, topology = basix.geometry(mesh.basix_cell()), basix.topology(mesh.basix_cell())
        cells, sides = cells_and_sides(mesh, space.surface_facets())
        outlines = [[*face[:3], face[-1]] for face in topology[2]]
        self._angles = np.zeros((len(cells), 2))
        if space.dimension == 2:
            # An edge is a grid whose columns are all alike, until they are turned.
            outlines += [[a, b, a, b] for a, b in topology[1]]
            bounds = np.linspace(0, revolve, math.ceil(revolve / _SECTOR) + 1)
            own = np.arange(owned_cells(mesh))
            sectors = [(cells, 1 + sides, (a, b)) for a, b in pairwise(bounds)]
            ends = [(own, 0 * own, (a, a)) for a in {0.0, revolve} if revolve < 360]
            all_cells, all_sides, angles = zip(*sectors, *ends, strict=True)
            cells, sides = np.concatenate(all_cells), np.concatenate(all_sides)
            self._angles = np.repeat(np.radians(angles), [*map(len, all_cells)], axis=0)
        self._cells, self._sides = cells, sides

        count = int(np.clip(np.sqrt(300_000 / space.comm.allreduce(len(cells))), 3, 9))
        line = np.linspace(0, 1, count)
        self._linear = np.column_stack([1 - line, line])
        corners = vertices[outlines].reshape(len(outlines), 2, 2, -1)
        self._local = np.einsum("si,tj,fijd->fstd", self._linear, self._linear, corners)

    def deformed(self, displacement: fem.Function, scale: float) -> Array:
        """The places of the points, with a multiple of a displacement."""
        mesh = self._space.mesh
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][self._cells]]
        x = self._interpolate(coordinate_element(mesh), nodes) + scale * self.sample(displacement)
        if self._revolve:
            angles = (self._angles @ self._linear.T)[..., None]
            turned = (x[..., 0] + 1j * x[..., 2]) * np.exp(-1j * angles)
            x[..., 0], x[..., 2] = turned.real, turned.imag
        elif self._space.kinematics.has_axis:  # a twisted section is turned back into its plane
            x[..., 0], x[..., 2] = np.hypot(x[..., 0], x[..., 2]), 0
        return x

    def sample(self, function: fem.Function) -> Array:
        """The values of a Lagrange function at the points."""
        space = function.function_space
        nodal = function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[self._cells]]
        return self._interpolate(space.element.basix_element, nodal)

    def _interpolate(self, element: basix.finite_element.FiniteElement, nodal: Array) -> Array:
        values = np.empty((len(nodal), *self._local.shape[1:3], nodal.shape[-1]), nodal.dtype)
        for side, local in enumerate(self._local):
            points = local.reshape(-1, local.shape[-1])
            table = element.tabulate(0, points).reshape(*local.shape[:2], -1)
            values[self._sides == side] = table @ nodal[self._sides == side, None]
        return values
