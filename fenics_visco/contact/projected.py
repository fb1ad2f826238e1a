"""The geometry of closest-point projections and its linearisation, as in Wriggers (2006)."""

import numpy as np

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.contact.pairs import GAP, NORMAL, PLACE, SLIP, WEIGHT, Pairs, Positions, Slopes
from fenics_visco.contact.rows import cross, dot, outer
from fenics_visco.contact.search import FACING, Projections, Search
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.spaces.facet_points import unit_vectors

#: Two surfaces face each other fully if the product of their normals is below this.
_FULLY_FACING = -0.5
#: The places of the second derivatives 11, 12, 21 and 22 in a table.
_SECOND = np.array([[3, 4], [4, 5]])


class ProjectedPairs:
    """The pairs for some projections x = y(ξ) + g n.

    A pair's weight fades smoothly to zero wherever the search drops it: beyond the facet's edges,
    as the surfaces turn away from each other, and at a gap as wide as the point's facet. So the
    forces are continuous as a point slides over an edge, with no smoothing of the surface.
    """

    def __init__(
        self, surface: ContactSurface, search: Search, positions: Positions, found: Projections
    ) -> None:
        self._surface, self._edges, self._found = surface, search.edges[:, :-1], found
        old, now, end, self._reach = positions
        self._dim, x = len(surface.slopes), surface.without_pose(now)
        own_facets, self._local = np.divmod(found.points, len(surface.rule))
        self._tables = tables = search.tabulate(found.places)
        self._rows = np.hstack([surface.nodes_of(own_facets), surface.nodes_of(found.facets)])
        self._shares = np.hstack([surface.table[self._local], -tables[:, 0]])

        self._jets = tables @ x[found.facets]
        self._own_tangents = surface.slopes.swapaxes(0, 1)[self._local] @ x[own_facets]
        self._normal = _normals(self._jets[:, 1 : 1 + self._dim], surface.signs[found.facets])
        self._own_normal = _normals(self._own_tangents, surface.signs[own_facets])
        self._moves = end - old
        self._slip = surface.loops.gather(self._rows, self._shares, self._moves)
        self._gap = dot(self._normal, surface.loops.gather(self._rows, self._shares, now))
        self._onward = 1 - 1 / self._reach
        self._end_gap = self._gap + self._onward * dot(self._normal, self._slip)

        self._bands = search.bands[self._local, None]
        self._fading_gap = surface.diameters[own_facets] / 2
        turned = (dot(self._normal, self._own_normal) - _FULLY_FACING) / (FACING - _FULLY_FACING)
        reasons = [
            search.beyond(found.places) / self._bands,
            turned,
            self._end_gap / self._fading_gap - 1,
        ]
        self._faded = np.clip(np.column_stack(reasons), 0, 1)
        self._weights = np.prod((1 - self._faded) ** 2 * (1 + 2 * self._faded), axis=1)

    def pairs(self, is_slave: Mask) -> Pairs:
        """The pairs, of which some count in mortar nodes."""
        points, facets = self._found[:2]
        totals = np.maximum(np.bincount(points, self._weights)[points], 1)
        values = np.column_stack([np.ones(len(points)), self._end_gap, self._normal, self._slip])
        weights = self._weights / totals
        return Pairs(
            points,
            facets,
            is_slave,
            weights,
            totals,
            values,
            self._rows,
            self._shares,
            self._slopes,
        )

    def _slopes(self, chosen: Indices) -> Slopes:
        """The derivatives by the relative position r at a fixed ξ, and by the tangents.

        With the other side's tangents a_α, their duals a^α, and its curvature b_αβ:

            (a_α · a_β - g b_αβ) δξ^β = a_α · δr + g n · δa_α
            δn = -a^α (n · δa_α + b_αβ δξ^β)
            δg = n · δr
        """
        dim, count, nodes = self._dim, len(chosen), self._surface.element.dim
        of_other, of_own = slice(1, 1 + dim), slice(1 + dim, None)
        factors = np.zeros((count, 1 + 2 * dim, 2 * nodes))
        factors[:, 0] = self._shares[chosen]
        factors[:, of_other, nodes:] = table_slopes = self._tables[chosen, of_other]
        factors[:, of_own, :nodes] = self._surface.slopes.swapaxes(0, 1)[self._local[chosen]]
        share_slopes = np.zeros((count, 2 * nodes, 3))
        share_slopes[:, nodes:, :dim] = -table_slopes.swapaxes(1, 2)

        jets, normal, gap = self._jets[chosen], self._normal[chosen], self._gap[chosen, None, None]
        tangents = jets[:, of_other]
        metric = tangents @ tangents.swapaxes(1, 2)
        curvature = dot(jets[:, _SECOND[:dim, :dim]], normal[:, None, None])
        # Until the end, the last axis runs over the components of all vectors.
        shift = np.zeros((count, 3, 3 * (1 + 2 * dim)))  # δr
        shift[:, :, :3] = np.eye(3)
        tilt = _normal_parts(normal, dim, of_other)  # n · δa_α
        place = _inverses(metric - gap * curvature) @ (tangents @ shift + gap * tilt)
        d_normal = -_duals(tangents) @ (tilt + curvature @ place)
        sliding = self._moves[self._rows[chosen, nodes:]].swapaxes(1, 2) @ table_slopes.swapaxes(
            1, 2
        )
        d_slip = self._reach * shift - sliding @ place
        d_gap = normal[:, None] @ (shift + self._onward * d_slip)
        d_gap += self._onward * self._slip[chosen, None] @ d_normal

        own_normal = self._own_normal[chosen]
        d_own_normal = -_duals(self._own_tangents[chosen]) @ _normal_parts(own_normal, dim, of_own)
        d_cosine = own_normal[:, None] @ d_normal + normal[:, None] @ d_own_normal
        d_faded = [
            self._edges[:, :dim] @ place / self._bands[chosen, None],
            d_cosine / (FACING - _FULLY_FACING),
            d_gap / self._fading_gap[chosen, None, None],
        ]
        faded = self._faded[chosen]
        log_slopes = -6 * faded / np.maximum((1 - faded) * (1 + 2 * faded), 1e-100)
        d_weight = (self._weights[chosen, None] * log_slopes)[:, None] @ np.hstack(d_faded)

        quantities = np.zeros((count, PLACE.stop, shift.shape[-1]))
        quantities[:, WEIGHT], quantities[:, GAP] = d_weight[:, 0], d_gap[:, 0]
        quantities[:, NORMAL], quantities[:, SLIP] = d_normal, d_slip
        quantities[:, PLACE][:, :dim] = place
        by_vector = quantities.reshape(count, PLACE.stop, 1 + 2 * dim, 3).swapaxes(1, 2)
        return Slopes(factors, by_vector, share_slopes)


def _normals(tangents: Array, signs: Array) -> Array:
    """The outward unit normals for one or two tangents each."""
    second = tangents[:, 1] if tangents.shape[1] > 1 else np.eye(3)[2]
    return signs[:, None] * unit_vectors(cross(tangents[:, 0], second))


def _normal_parts(normal: Array, dim: int, vectors: slice) -> Array:
    """The matrices that take the changes of all vectors to the normal parts of some tangents."""
    parts = np.zeros((len(normal), dim, 1 + 2 * dim, 3))
    parts[:, :, vectors] = outer(np.eye(dim), normal[:, None])
    return parts.reshape(len(normal), dim, 3 * (1 + 2 * dim))


def _duals(tangents: Array) -> Array:
    """The dual vectors of some rows of tangents, as columns."""
    columns = tangents.swapaxes(1, 2)
    return columns @ _inverses(tangents @ columns)


def _inverses(matrices: Array) -> Array:
    """The inverses of symmetric 1×1 or 2×2 matrices, which LAPACK would take one at a time."""
    if matrices.shape[1] == 1:
        return 1 / matrices
    determinants = matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] ** 2
    return matrices[:, ::-1, ::-1] * np.array([[1, -1], [-1, 1]]) / determinants[:, None, None]
