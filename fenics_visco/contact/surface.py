"""The facets of a contact, of which every rank has a copy."""

import basix
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fenics_visco.arguments import Array, Indices, Mask, format_point
from fenics_visco.contact.loops import Loops
from fenics_visco.contact.rows import cross, lengths
from fenics_visco.model.body import Body
from fenics_visco.ranks import from_all, joined, offset, total
from fenics_visco.spaces.cells import bodies, components, is_simplex
from fenics_visco.spaces.facet_points import facet_points, facet_shape, unit_vectors
from fenics_visco.spaces.facets import cells_and_sides

#: A point's tangents are taken this share of the way to its facet's middle, as an edge may be
#: collapsed.
_INSET = 1e-6


class ContactSurface:
    """Some facets, each with Lagrange nodes and points of its own. Making one is collective.

    A field on it is an array of shape (facet, node, component), for the facets of all ranks. The
    points run facet by facet.

    Args:
        body: The body.
        facets: This rank's facets in the mesh.
        rule: The points in the reference facet, and their weights.

    Attributes:
        facets: This rank's facets in the mesh.
        own: Their range among those of all ranks.
        numbers: The global numbers of the coefficients that move the surface, in order.
        extraction: From those coefficients to the nodes.
        distinct: For each facet's nodes, numbers that are the same where facets share a node.
        X: The reference positions of the nodes.
        signs: For each facet, the sign that makes the cross product of its tangents point outwards.
        sizes: Each facet's cell size: its width or the depth of its cell, whichever is less.
        point_sizes: The same for each point, as one flat array.
        diameters: The diagonal of the box around each facet.
        pieces: The connected piece of the mesh that each belongs to.
        regions: The region of the material that each belongs to.
        movable: Which components of the coefficients the solver can change.
        rule: The points in the reference facet.
        table: The values of the nodes' functions at those: (point, node).
        slopes: Their slopes: (coordinate, point, node).
        weights: The reference area that each point stands for: (facet, point).
        loops: The compiled loops.
    """

    def __init__(
        self, body: Body, facets: Indices, rule: tuple[Array, Array] | None = None
    ) -> None:
        space, basis = body.space, body.space.vector_basis
        self.body, self.comm, self.facets, self._basis = body, body.comm, facets, basis
        self.loops = Loops(body.points.compiler)
        first = offset(self.comm, len(facets))
        self.own, self.shape = slice(first, first + len(facets)), facet_shape(space.mesh)
        self.element = basix.create_element(
            basix.ElementFamily.P, self.shape, basis.degree, basix.LagrangeVariant.gll_warped
        )
        at_nodes = facet_points(space, facets, self.element.points)
        entries, nodes = at_nodes.values.tocoo(), self.element.dim
        self.numbers = np.unique(self.joined(np.unique(basis.numbers[entries.col])))
        places = entries.row, self.numbers.searchsorted(basis.numbers[entries.col])
        own = sparse.csr_array((entries.data, places), (entries.shape[0], len(self.numbers)))
        self.extraction = sparse.vstack(from_all(self.comm, own), format="csr")
        self._transposed = self.extraction.T
        self.distinct = self.identify(np.eye(nodes))
        start, end = basis.index_map.local_range
        self._owned = slice(*self.numbers.searchsorted([start, end]))
        self._rows = self.numbers[self._owned] - start

        self.X, self.signs = self.at_nodes(basis.coordinates), self.joined(at_nodes.signs[::nodes])
        movable = ~body.supports.held
        for tie in (own for own in body.ties if own.motion.key):
            movable.put(tie.entries, True)
        self.movable = self.gathered(1.0 * movable)
        rule = rule or (self.element.points, np.full(nodes, 1 / nodes))
        self.rule: Array = rule[0]
        self.rule_weights: Array = rule[1]
        self.table = self.tabulate(self.rule)[0]
        self.table[np.abs(self.table) < 1e-14] = 0  # round-off would fill the sparse matrices
        self.slopes = self._slopes_at(self.rule)
        self._cells = cells_and_sides(space.mesh, facets)[0]
        self.sizes = self._cell_sizes()
        self.point_sizes = self.sizes.repeat(len(self.rule))
        self.diameters = lengths(np.ptp(self.X, axis=1))
        self.pieces = self.joined(bodies(space.mesh)[1][self._cells])
        self.regions = self.joined(body.region_map.labels[self._cells])
        self.weights = self.areas(self.X, rule)

    def joined(self, own: np.ndarray) -> np.ndarray:
        """The rows of all ranks. Collective."""
        return joined(self.comm, own)

    def identify(self, table: Array) -> Indices:
        """Numbers for the points of a table on each facet, which are equal for one material point.

        Such points have the same value in any field, and so in a random one.
        """
        field = self.extraction @ np.random.default_rng(0).random((len(self.numbers), 3))
        values = (table @ field.reshape(-1, table.shape[1], 3)).reshape(-1, 3)
        first, second = KDTree(values).query_pairs(1e-9, output_type="ndarray").T
        return components(len(values), first, second)[1].reshape(-1, len(table))

    def marks(self, facets: Indices) -> Mask:
        """Which of all facets are among some that each rank gives. Collective."""
        return self.joined(np.isin(self.facets, facets))

    def gathered(self, field: Array) -> Array:
        """The surface's coefficients, from each rank's own ones of a field. Collective."""
        values = np.zeros((len(self.numbers), *field.shape[1:]))
        values[self._owned] = field[self._rows]
        return total(self.comm, values)

    def at_nodes(self, field: Array) -> Array:
        """A field on the surface, from each rank's own coefficients. Collective."""
        return (self.extraction @ self.gathered(field)).reshape(-1, self.element.dim, 3)

    def to_owners(self, loads: Array) -> Array:
        """The loads on this rank's coefficients, from those on the nodes of all facets."""
        return self.owned(self._transposed @ loads)

    def owned(self, values: Array) -> Array:
        """This rank's coefficients of a field that is zero but at those of the surface."""
        own = np.zeros((self._basis.owned, *values.shape[1:]))
        own[self._rows] = values[self._owned]
        return own

    def on_facets(self, loads: np.ndarray) -> np.ndarray:
        """Loads on the facets' nodes that have the same sums as some on the coefficients."""
        shares = abs(self.extraction)
        return (shares @ (loads / shares.sum(axis=0)[:, None])).reshape(self.X.shape)

    def tabulate(self, points: Array) -> Array:
        """The nodes' functions and their slopes at some places: (derivative, point, node)."""
        return self.element.tabulate(1, np.ascontiguousarray(points))[..., 0]

    def without_pose(self, rows: Array) -> Array:
        """The field in some rows that have the nodes, and then the four of an obstacle's pose."""
        return rows[:-4].reshape(self.X.shape)

    def at_points(self, field: Array) -> Array:
        """A field's rows for the points of its facets."""
        return (self.table @ field).reshape(-1, 3)

    def nodes_of(self, facets: Indices) -> Indices:
        """The rows of some facets' nodes in a flattened field: (facet, node)."""
        return self.element.dim * facets[:, None] + np.arange(self.element.dim)

    def points_of(self, facets: Indices) -> Indices:
        """The numbers of the points of some facets, as one flat array."""
        return (len(self.rule) * facets[:, None] + np.arange(len(self.rule))).ravel()

    def normals(self, x: Array) -> Array:
        """The outward normals at the points, for the positions of the nodes."""
        return unit_vectors(self._area_vectors(x, self.slopes)).reshape(-1, 3)

    def mean_normals(self, x: Array) -> Array:
        """The mean outward normal of each facet."""
        return unit_vectors(self.rule_weights @ self._area_vectors(x, self.slopes))

    def areas(self, x: Array, rule: tuple[Array, Array]) -> Array:
        """The area that each point of a rule stands for, at the positions of the nodes."""
        points, weights = rule
        areas = lengths(self._area_vectors(x, self._slopes_at(points)))
        if self.body.space.kinematics.has_axis:  # on which a point has to carry something too
            radii = lengths((self.tabulate(points)[0] @ x)[..., ::2])
            areas *= 2 * np.pi * np.maximum(radii, _INSET * self.sizes[:, None])
        return weights * areas

    def first_place(self, marked: Mask) -> str | None:
        """Words for one of some marked points, or None if there is none. Collective."""
        return self.first_of(self.at_points(self.X)[marked.ravel()] if marked.any() else [])

    def first_of(self, places: Array | list) -> str | None:
        """Words for one of some places, or None if there is none. Collective."""
        words = format_point(min(map(tuple, places))) if len(places) else None
        return from_all(self.comm, words)[0]  # so that no round-off can make the ranks disagree

    def _slopes_at(self, points: Array) -> Array:
        """The slopes of the nodes' functions just inside some places."""
        return self.tabulate(points + _INSET * (points.mean(axis=0) - points))[1:]

    def _area_vectors(self, x: Array, slopes: Array) -> Array:
        """The outward normal times the area of a unit reference facet: (facet, point, 3)."""
        first, second, *_ = *(slope @ x for slope in slopes), np.eye(3)[2]
        return self.signs[:, None, None] * cross(first, second)

    def _cell_sizes(self) -> Array:
        """The width of each facet or the depth of its cell, whichever is less. Collective."""
        space, points = self.body.space, self.body.points
        rule, weights = basix.make_quadrature(self.shape, 2 * self.element.degree)
        widths = areas = lengths(self._area_vectors(self.X, self._slopes_at(rule))) @ weights
        simplex, dim = is_simplex(space.mesh), space.dimension
        if dim == 3:
            corners = self.X[:, : 4 - simplex]
            sides = corners[:, [1, 2, 0] if simplex else [1, 3, 0, 2]] - corners
            widths = (1 + simplex) * areas / lengths(sides).max(axis=1)
        measures = points.weights.array / space.kinematics.weight(points.coordinates)
        volumes = measures.reshape(-1, len(points.reference)).sum(axis=1)
        volumes = self.joined(volumes[points.cells.argsort()[self._cells]])
        return np.minimum(widths, volumes / areas * (dim if simplex else 1))
