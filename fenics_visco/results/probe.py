"""The value of a function at a point."""

from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem
from dolfinx.mesh import Mesh

from fenics_visco.arguments import Array, Indices, finite_array, format_point
from fenics_visco.ranks import from_all, ranks_of
from fenics_visco.spaces.cells import coordinate_element, is_simplex, owned_cells


def evaluate(function: fem.Function, point: npt.ArrayLike) -> Any:
    """The value at a point of the reference configuration, the same on all ranks. Collective.

    Args:
        function: A DOLFINx function, such as ``problem.displacement``.
        point: Three coordinates, or an array of shape (n, 3). On a two-dimensional mesh, z may be
            left out.

    Returns:
        A float or an array of the function's shape; for n points, with one more axis in front.

    Example:
        ```python
        tip = evaluate(problem.displacement, (0, 0, 1))
        ```
    """
    if not isinstance(function, fem.Function):
        raise TypeError(f"function must be a fem.Function, not {type(function).__name__}")
    if function.ufl_element().is_quadrature:
        raise ValueError(
            f"{function.name} has values at the quadrature points alone; "
            f"evaluate recover(problem, {function.name!r})"
        )
    points = finite_array("point", point)
    mesh = function.function_space.mesh
    if points.shape[-1:] not in ((3,), (mesh.topology.dim,)) or points.ndim > 2:
        flat = "(2,), (n, 2), " * (mesh.topology.dim == 2)
        raise ValueError(f"point must have shape {flat}(3,) or (n, 3), not {points.shape}")
    rows = points.reshape(-1, points.shape[-1]) @ np.eye(points.shape[-1], 3)
    if (finder := _FINDERS.get(mesh)) is None or not finder.fits(mesh):
        finder = _FINDERS[mesh] = _Finder(mesh)
    own = [hit and (hit.distance, hit.value(function)) for hit in map(finder.find, rows)]

    values = []
    for x, offers in zip(rows, zip(*from_all(finder.comm, own), strict=True), strict=True):
        if not any(offers):
            raise ValueError(f"point {format_point(x)} is outside the undeformed body")
        values.append(min(filter(None, offers), key=lambda offer: offer[0])[1])
    return np.array(values).reshape(points.shape[:-1] + function.ufl_shape)[()]


@dataclass(frozen=True)
class _Hit:
    """The point of a cell that is nearest to a given one."""

    cell: int
    local: Array
    x: Array
    distance: float
    #: For each Lagrange function, its entries in the cell and their weights there.
    _stencils: WeakKeyDictionary[fem.Function, tuple[Indices, Array]] = field(
        default_factory=WeakKeyDictionary
    )

    def value(self, function: fem.Function) -> Array:
        if (stencil := self._stencils.get(function)) is None:
            space = function.function_space
            element, dofmap = function.ufl_element(), space.dofmap
            if element.element_family != basix.ElementFamily.P or element.is_symmetric:
                return function.eval(self.x, np.array([self.cell], np.int32))
            weights = space.element.basix_element.tabulate(0, self.local[None])[0, 0, :, 0]
            entries = dofmap.cell_dofs(self.cell)[:, None] * dofmap.bs + np.arange(dofmap.bs)
            stencil = entries.reshape(len(weights), -1), weights
            self._stencils[function] = stencil
        return stencil[1] @ function.x.array[stencil[0]]


class _Finder:
    """Finds the cells of points. DOLFINx' own search misses the bulge of a curved cell."""

    def __init__(self, mesh: Mesh) -> None:
        if mesh.topology.dim < 2:
            raise ValueError("function must live on a mesh of two or three dimensions")
        self.comm, self._element = ranks_of(mesh), coordinate_element(mesh)
        self._simplex = is_simplex(mesh)
        self._x = mesh.geometry.x.copy()
        self._nodes = mesh.geometry.dofmaps[0][: owned_cells(mesh)].copy()
        x = self._x[self._nodes]
        sizes = np.ptp(x, axis=1).max(axis=1)
        straight = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), 1)
        chords = straight.tabulate(0, self._element.points)[0, :, :, 0] @ x[:, : straight.dim]
        bulges = np.linalg.norm(x - chords, axis=2).max(axis=1)
        # A curved mesh only approximates the true surface, whose points should still be found.
        self._tolerances = 1e-6 * sizes + 0.1 * bulges
        margins = (self._tolerances + bulges)[:, None]
        self._lower, self._upper = x.min(axis=1) - margins, x.max(axis=1) + margins
        self._known: dict[bytes, _Hit | None] = {}

    def fits(self, mesh: Mesh) -> bool:
        """Whether the mesh is still where it was. A user may move it."""
        return np.array_equal(self._x, mesh.geometry.x)

    def find(self, point: Array) -> _Hit | None:
        if (key := point.tobytes()) not in self._known:
            near = np.flatnonzero(((self._lower <= point) & (point <= self._upper)).all(axis=1))
            hits = [self._nearest(int(cell), point) for cell in near]
            hits = [hit for hit in hits if hit.distance <= self._tolerances[hit.cell]]
            if len(self._known) > 10_000:
                self._known.clear()
            self._known[key] = min(hits, key=lambda hit: hit.distance, default=None)
        return self._known[key]

    def _nearest(self, cell: int, point: Array) -> _Hit:
        """By Newton's method, kept inside the cell."""
        nodes, local = self._x[self._nodes[cell]] - point, self._element.points.mean(axis=0)
        for _ in range(30):
            jet = self._element.tabulate(1, local[None])[:, 0, :, 0] @ nodes
            last, local = local, np.clip(local - np.linalg.lstsq(jet[1:].T, jet[0], 1e-12)[0], 0, 1)
            if self._simplex:
                local /= max(1, local.sum())
            if np.abs(local - last).max() < 1e-14:
                break
        return _Hit(cell, last, point + jet[0], float(np.linalg.norm(jet[0])))


_FINDERS: WeakKeyDictionary[Mesh, _Finder] = WeakKeyDictionary()
