"""The facets of a contact, of which every rank has a copy."""

import basix
import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array, Indices, Mask, format_point
from fenics_visco.contact.rows import cross
from fenics_visco.contact.rules import contact_rule
from fenics_visco.model.body import Body
from fenics_visco.ranks import from_all, joined, offset, total
from fenics_visco.spaces.cells import bodies, is_simplex
from fenics_visco.spaces.facet_points import facet_points, facet_shape, unit_vectors
from fenics_visco.spaces.facets import cells_and_sides


class ContactSurface:
    """Some facets, each with Lagrange nodes of its own. Making one is collective.

    A field on it is an array of shape (facet, node, component), for the facets of all ranks. The
    points that enforce the contact are each rank's own, and run facet by facet.

    Args:
        body: The body.
        facets: This rank's facets in the mesh.
        dense: Whether they are to touch other facets, and so need more points.

    Attributes:
        facets: This rank's facets in the mesh.
        own: Their range among those of all ranks.
        numbers: The global numbers of the coefficients that move the surface, in order.
        extraction: From those coefficients to the nodes.
        X: The reference positions of the nodes.
        signs: For each facet, the sign that makes the cross product of its tangents point outwards.
        sizes: Each facet's cell size: its width or the depth of its cell, whichever is less.
        point_sizes: The same for each own point, as one flat array.
        pieces: The connected piece of the mesh that each belongs to.
        movable: Which components of the coefficients the solver can change.
        rule: The points in the reference facet.
        table: The values of the nodes' functions at those: (point, node).
        weights: The reference area that each own point stands for: (facet, point).
    """

    def __init__(self, body: Body, facets: Indices, *, dense: bool) -> None:
        space, basis = body.space, body.space.vector_basis
        self.body, self.comm, self.facets, self._basis = body, body.comm, facets, basis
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
        start, end = basis.index_map.local_range
        self._owned = slice(*self.numbers.searchsorted([start, end]))
        self._rows = self.numbers[self._owned] - start

        self.X, self.signs = self.at_nodes(basis.coordinates), self.joined(at_nodes.signs[::nodes])
        movable = ~body.supports.held
        for tie in (own for own in body.ties if own.motion.key):
            movable.put(tie.entries, True)
        self.movable = self.gathered(1.0 * movable)
        self.rule, self._rule_weights = contact_rule(self.shape, basis.degree, dense=dense)
        self.table = self.tabulate(self.rule)[0]
        self._cells = cells_and_sides(space.mesh, facets)[0]
        self.sizes = self.joined(self._cell_sizes())
        self.point_sizes = self.sizes[self.own].repeat(len(self.rule))
        self.pieces = self.joined(bodies(space.mesh)[1][self._cells])
        self.weights = self.areas(self.X)

    def joined(self, own: np.ndarray) -> np.ndarray:
        """The rows of all ranks. Collective."""
        return joined(self.comm, own)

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
        """What all ranks put on the nodes, summed for this rank's coefficients. Collective."""
        sums = total(self.comm, self.extraction.T @ loads)
        own = np.zeros((self._basis.owned, *loads.shape[1:]))
        own[self._rows] = sums[self._owned]
        return own

    def tabulate(self, points: Array) -> Array:
        """The nodes' functions and their slopes at some places: (derivative, point, node)."""
        return self.element.tabulate(1, np.ascontiguousarray(points))[..., 0]

    def without_pose(self, rows: Array) -> Array:
        """The field in some rows that have the nodes, and then the four of an obstacle's pose."""
        return rows[:-4].reshape(self.X.shape)

    def at_points(self, field: Array, table: Array | None = None) -> Array:
        """A field's rows for this rank's points, or for those of another table."""
        return ((self.table if table is None else table) @ field[self.own]).reshape(-1, 3)

    def means(self, values: Array) -> Array:
        """Each own facet's mean of an array (facet, point, component), as a single point."""
        return self.weights[:, None] @ values / self.weights.sum(axis=1)[:, None, None]

    def nodes_of(self, facets: Indices) -> Indices:
        """The rows of some facets' nodes in a flattened field: (facet, node)."""
        return self.element.dim * facets[:, None] + np.arange(self.element.dim)

    def area_vectors(self, x: Array, points: Array, facets: slice = slice(None)) -> Array:
        """The outward normal times the area of a unit reference facet: (facet, point, 3)."""
        first, second, *_ = *(own @ x[facets] for own in self.tabulate(points)[1:]), np.eye(3)[2]
        return self.signs[facets, None, None] * cross(first, second)

    def normals(self, x: Array) -> Array:
        """The outward normals at this rank's points, for the positions of the nodes."""
        return unit_vectors(self.area_vectors(x, self.rule, self.own)).reshape(-1, 3)

    def areas(self, x: Array) -> Array:
        """The area that each own point stands for, at the positions of the nodes."""
        sizes = self.sizes[self.own, None]
        areas = np.linalg.norm(self.area_vectors(x, self.rule, self.own), axis=-1)
        if self.body.space.kinematics.has_axis:
            # A point on the axis has to carry something too.
            radii = np.linalg.norm((self.table @ x[self.own])[..., ::2], axis=-1)
            areas *= 2 * np.pi * np.maximum(radii, 1e-3 * sizes)
        # So does one on a collapsed edge.
        return self._rule_weights * np.maximum(areas, 1e-6 * areas.max(axis=1, keepdims=True))

    def compliances(self) -> Array:
        """Each facet's cell size over the instantaneous shear modulus there. Collective."""
        moduli = self.body.stiffness.sudden_moduli()
        return self.sizes / self.joined(moduli[self.body.region_map.labels[self._cells]])

    def first_place(self, marked: Mask) -> str | None:
        """Words for a marked point of any rank, or None if there is none. Collective."""
        if not total(self.comm, marked.any()):
            return None
        own = self.at_points(self.X)[marked.ravel()]
        return format_point(min(map(tuple, self.joined(own))))

    def _cell_sizes(self) -> Array:
        space, points = self.body.space, self.body.points
        areas = np.linalg.norm(self.area_vectors(self.X, self.rule, self.own), axis=-1)
        widths = areas = areas @ self._rule_weights
        simplex, dim = is_simplex(space.mesh), space.dimension
        if dim == 3:
            corners = self.X[self.own][:, : 4 - simplex]
            sides = corners[:, [1, 2, 0] if simplex else [1, 3, 0, 2]] - corners
            widths = (1 + simplex) * areas / np.linalg.norm(sides, axis=-1).max(axis=1)
        measures = points.weights.array / space.kinematics.weight(points.coordinates)
        volumes = measures.reshape(-1, len(points.reference)).sum(axis=1)
        depths = volumes[points.cells.argsort()[self._cells]] / areas * (dim if simplex else 1)
        return np.minimum(widths, depths)
