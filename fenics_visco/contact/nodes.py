"""The nodes of the multipliers, and the weights with which each of them sums the points."""

from abc import ABC, abstractmethod

import basix
import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.contact.pairs import TOUCH
from fenics_visco.contact.rows import dot
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.spaces.cells import components
from fenics_visco.spaces.facet_points import CREASE
from fenics_visco.state import between

#: A guard lets its vertex sink in by this share of the cell size.
ALLOWANCE = 0.005
#: The share of the coefficient in a dual node's gap. With less the surface sinks in between its
#: nodes, and with more it is held off too early.
_OF_COEFFICIENT = 0.6


class Nodes(ABC):
    """Each node has a multiplier, and a gap that is a weighted sum of the gaps of some points.

    Args:
        surface: The surface.
        of_facets: The nodes of each facet, with any guards last.
        shares: The area that each of those has at each point: (facet, point, node).
        guards: How many of a facet's nodes are guards.

    Attributes:
        count: The number of all nodes.
        of_facets: The nodes of each facet.
        is_guard: Which nodes are guards.
        is_sharp: Which are guards on a crease, or on the rim of the surface.
        of_points: The nodes that each point counts in.
        weights: Its weights in those, which add up to 1 for each node.
        areas: The reference area of each node.
        sizes: Its cell size.
        allowances: What is added to its gap.
    """

    def __init__(
        self, surface: ContactSurface, of_facets: Indices, shares: Array, guards: int = 0
    ) -> None:
        self._surface, self.of_facets = surface, of_facets
        self.count = int(of_facets.max()) + 1
        self.is_guard = np.zeros(self.count, dtype=bool)
        self.is_guard[of_facets[:, of_facets.shape[1] - guards :]] = True
        self.is_sharp = np.zeros(self.count, dtype=bool)
        of_facet = shares.sum(axis=1)
        self.areas = np.bincount(of_facets.ravel(), of_facet.ravel())
        self._facet_shares = of_facet / self.areas[of_facets]
        weights = shares / self.areas[of_facets][:, None]
        weights[np.abs(weights) < 1e-12] = 0
        width = np.count_nonzero(weights, axis=2).max()
        used = np.argsort(weights == 0, axis=2, kind="stable")[..., :width]
        self.weights = np.take_along_axis(weights, used, 2).reshape(-1, width)
        self.of_points = np.take_along_axis(of_facets[:, None], used, 2).reshape(-1, width)
        self.sizes = self.of_facet_values(surface.sizes)
        self.allowances = ALLOWANCE * self.sizes * self.is_guard

    @abstractmethod
    def wanted(self, gaps: Array, loaded: Mask) -> Mask:
        """The nodes that are loaded or may touch, given each point's gap if it is below zero."""

    def sums(self, values: Array) -> Array:
        """Each node's weighted sum of some values at all points."""
        return self._surface.loops.scatter(self.of_points, self.weights, values, self.count)

    def of_facet_values(self, values: Array) -> Array:
        """Each node's mean of the values of its facets."""
        return self._surface.loops.scatter(self.of_facets, self._facet_shares, values, self.count)

    def facets_of(self, marked: Mask) -> Mask:
        """The facets that have any of some marked nodes."""
        return marked[self.of_facets].any(axis=1)

    def first_place(self, marked: Mask) -> str | None:
        """Words for the place of one of some marked nodes, or None. Collective."""
        surface = self._surface
        return surface.first_of(
            self.sums(surface.at_points(surface.X))[marked] if marked.any() else []
        )


class DualNodes(Nodes):
    """The nodes against an obstacle: the dual mortar method of Wohlmuth (2000), lumped.

    The points are the Lagrange nodes of the facets. Their gaps are interpolated in a basis whose
    functions are never negative, with a node for each. On splines that is the displacement's own
    basis, as in Seitz et al. (2016), and on Lagrange elements it is Bernstein's.

    If no coefficient is negative, the gap is nowhere so, but the body stays off a curved obstacle.
    If no value at a function's Greville point is, the body sinks in between those. A node's gap is
    a blend of the two, much as in Popp et al. (2012). At a corner both are the corner's own gap.
    """

    def __init__(self, surface: ContactSurface) -> None:
        of_facets, values = _positive_basis(surface)
        points, weights = basix.make_quadrature(surface.shape, 3 * surface.element.degree)
        at_nodes = surface.areas(surface.X, (points, weights)) @ surface.tabulate(points)[0]
        areas = at_nodes[:, None] @ values
        coefficients = np.linalg.inv(values).swapaxes(1, 2) * areas
        collocated = _at_greville_points(surface, of_facets, values, areas[:, 0])
        super().__init__(surface, of_facets, between(collocated, coefficients, _OF_COEFFICIENT))

    def wanted(self, gaps: Array, loaded: Mask) -> Mask:
        """By their own gaps."""
        return loaded | ~(self.sums(gaps) >= TOUCH * self.sizes)


class HatNodes(Nodes):
    """The nodes between two surfaces: the mortar method of Puso et al. (2008), with guards.

    The multipliers are linear between a facet's corners, the middles of its edges and its centre.
    Such hat functions are never negative, so a node's gap is a true mean even if the other side
    covers only a part of it. A node on a crease is split, with one for each face.

    A mean lets a corner sink in, be it of the one side or the other. So each vertex also has a
    *guard*: a node whose gap is that of the vertex plus the `ALLOWANCE`.
    """

    def __init__(self, surface: ContactSurface) -> None:
        element = basix.create_element(basix.ElementFamily.iso, surface.shape, 1)
        hats = np.maximum(element.tabulate(0, surface.rule)[0, ..., 0], 0)
        peaks, corners = hats.argmax(axis=0), len(basix.geometry(surface.shape))
        of_hats = _smoothly_joined(surface, peaks)
        vertices = np.unique(surface.distinct[:, :corners], return_inverse=True)[1]
        of_guards = of_hats.max() + 1 + vertices.reshape(-1, corners)
        of_hats_and_guards = surface.weights[..., None] * hats
        at_corners = np.eye(len(hats))[:, peaks[:corners]]
        areas = surface.weights.sum(axis=1)[:, None, None] / element.dim
        shares = np.concatenate([of_hats_and_guards, areas * at_corners], axis=2)
        super().__init__(surface, np.hstack([of_hats, of_guards]), shares, corners)
        # The hat at the middle of a facet's side is shared with no other facet if that is sharp.
        dim = len(surface.slopes) - 1
        sides = np.array(basix.topology(surface.shape)[dim])
        is_alone = np.bincount(of_hats.ravel())[of_hats[:, np.ravel(element.entity_dofs[dim])]] == 1
        self.is_sharp[of_guards[:, sides][is_alone]] = True

    def wanted(self, gaps: Array, loaded: Mask) -> Mask:
        """Those with a point that touches."""
        return loaded | (self.sums(1.0 * ~(gaps >= TOUCH * self._surface.point_sizes)) > 0)


def _at_greville_points(
    surface: ContactSurface, of_facets: Indices, values: Array, areas: Array
) -> Array:
    """The shares that give each function's node the value at its Greville point."""
    places = np.linalg.solve(values, surface.element.points[None])  # (facet, function, coordinate)
    outside = np.abs(places - places.clip(0, 1)).sum(axis=2).ravel()
    order = np.lexsort((outside, of_facets.ravel()))
    # A point on an edge is taken from the first facet that has it.
    homes = order[np.unique(of_facets.ravel()[order], return_index=True)[1]]
    tables = surface.tabulate(places.clip(0, 1).reshape(len(outside), -1)[homes])[0]
    shares = np.zeros((len(outside), surface.element.dim))
    shares[homes] = np.bincount(of_facets.ravel(), areas.ravel())[:, None] * tables
    return shares.reshape(values.shape).swapaxes(1, 2)


def _positive_basis(surface: ContactSurface) -> tuple[Indices, Array]:
    """Each facet's functions, and their values at its Lagrange nodes: (facet, node, function)."""
    element, (facets, nodes) = surface.element, surface.distinct.shape
    if surface.body.space.vector_basis.is_spline:
        entries = surface.extraction.tocoo()
        keys = entries.row // nodes * entries.shape[1] + entries.col
        keys, places = np.unique(keys, return_inverse=True)
        values = np.zeros((facets, nodes, nodes))
        values[entries.row // nodes, entries.row % nodes, places % nodes] = entries.data
        return (keys % entries.shape[1]).reshape(facets, nodes), values
    values = _bernstein(surface.shape, element.degree, element.points)
    return surface.distinct.astype(np.int64), np.broadcast_to(values, (facets, nodes, nodes))


def _bernstein(shape: basix.CellType, degree: int, points: Array) -> Array:
    """Bernstein's polynomials at some Lagrange nodes, each in the place of its own node."""
    variant = basix.LagrangeVariant.equispaced
    lattice = basix.create_element(basix.ElementFamily.P, shape, degree, variant).points

    def barycentric(x: Array) -> Array:
        if shape == basix.CellType.triangle:
            return np.column_stack([x, 1 - x.sum(axis=1)])
        return np.hstack([x, 1 - x])

    powers = np.rint(degree * barycentric(lattice))
    values = np.prod(np.maximum(barycentric(points), 0)[:, None] ** powers, axis=-1)
    return values * np.linalg.solve(values, np.ones(len(points)))  # so that they add up to 1


def _smoothly_joined(surface: ContactSurface, points: Indices) -> Indices:
    """Numbers for some points of each facet, shared where facets meet without a crease."""
    normals = surface.normals(surface.X).reshape(*surface.weights.shape, 3)
    normals = normals[:, points].reshape(-1, 3)
    places = surface.identify(surface.table[points]).ravel()
    incidence = sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), places)))
    first, second = (incidence @ incidence.T).nonzero()
    smooth = dot(normals[first], normals[second]) > np.cos(np.radians(CREASE))
    labels = components(len(places), first[smooth], second[smooth])[1]
    return labels.reshape(-1, len(points)).astype(np.int64)
