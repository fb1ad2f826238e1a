"""Which facets a point may touch, and where on them it would."""

from collections.abc import Sequence
from functools import reduce
from itertools import chain
from typing import NamedTuple

import basix
import numpy as np
from scipy.spatial import KDTree

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.contact.rows import cross, dot, lengths
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.spaces.facet_points import unit_vectors

#: A point belongs to a facet if it lies no further beside it than this, in reference coordinates.
_BESIDE = 0.4
_ITERATIONS = 12
#: So many points are worked on at a time, which keeps them in the processor's cache.
_CHUNK = 8000


class Projections(NamedTuple):
    """Solutions of x = y(place) + gap × normal(place).

    Attributes:
        points: The points x, by their numbers on this rank.
        facets: The facets that y lies on, or on whose continuation.
        places: In the reference facet.
        gaps: Positive outside.
        normals: The unit normals.
    """

    points: Indices
    facets: Indices
    places: Array
    gaps: Array
    normals: Array

    def only(self, chosen: Mask | Indices | slice) -> "Projections":
        """Some of them."""
        return Projections._make(part[chosen] for part in self)

    @staticmethod
    def joined(parts: Sequence["Projections"]) -> "Projections":
        """Several sets of projections as one."""
        return Projections._make(map(np.concatenate, zip(*parts, strict=True)))


class Search:
    """Finds neighbouring facets with k-d trees, and projects onto those. It is not collective.

    Args:
        surface: The facets.
        where: Which of them are on the one side.
        against: Which are on the other. A facet may be on both.
        facing: Two surfaces face each other if the product of their normals is below this.

    Attributes:
        edges: For each edge of the reference facet the row e, with e · (place, 1) > 0 beyond it.
    """

    def __init__(
        self, surface: ContactSurface, where: Mask, against: Mask, facing: float = -0.1
    ) -> None:
        self._facing = facing
        self._surface, self._where, self._against = surface, where, against
        self._middle = basix.geometry(surface.shape).mean(axis=0)
        self._at_middle, dim = surface.tabulate(self._middle[None])[:, 0], len(self._middle)
        far = np.ones((1, 2)) if surface.shape == basix.CellType.triangle else np.eye(dim)
        self.edges = np.block([[-np.eye(dim), np.zeros((dim, 1))], [far, -np.ones((len(far), 1))]])

    def spheres(self, x: Array) -> tuple[Array, Array]:
        """The centres and the radii of the facets, for the positions of their nodes."""
        centres = self._at_middle[0] @ x
        return centres, lengths(x - centres[:, None]).max(axis=1)

    def nearest(self, x: Array) -> Indices:
        """For each own facet, the one of the other side with the nearest centre."""
        centres, own = self.spheres(x)[0], self._surface.own
        found = np.empty(own.stop - own.start, dtype=np.int64)
        for ours, theirs in ((self._against, self._where), (self._where, self._against)):
            chosen, others = ours[own], np.flatnonzero(theirs)
            found[chosen] = others[KDTree(centres[others]).query(centres[own][chosen])[1]]
        return found

    def beyond(self, places: Array) -> Array:
        """How far some places lie beyond each edge of the reference facet, or zero."""
        return np.maximum(places @ self.edges[:, :-1].T + self.edges[:, -1], 0)

    def outside(self, places: Array) -> Array:
        """The most of that over the edges."""
        return reduce(np.maximum, np.moveaxis(self.beyond(places), -1, 0))

    def guesses(self, x: Array, normals: Array, depths: Array, within: Array) -> Projections:
        """Projections of this rank's points onto the planes of facets that are near and face them.

        Args:
            x: The positions of the nodes.
            normals: Their normals.
            depths: For each facet, the largest gap or overlap that has to be found.
            within: For each point, the largest gap that matters.
        """
        surface, dim = self._surface, len(self._middle)
        ours, theirs = self._neighbours(x, normals, depths)
        centres, *tangents = np.moveaxis(self._at_middle @ x, 1, 0)
        directions = unit_vectors(self._at_middle[0] @ normals)
        duals, ours = _duals(tangents, directions).swapaxes(1, 2), ours - surface.own.start
        bulges = np.abs(dot(x - centres[:, None], directions[:, None])).max(axis=1)
        own, within = surface.table @ x[surface.own], within.reshape(surface.weights.shape)
        found = []
        for part in _parts(len(ours), _CHUNK // len(surface.rule)):
            i, j = ours[part], theirs[part]
            local = (own[i] - centres[j, None]) @ duals[j]
            places, gaps = self._middle + local[..., :dim], local[..., -1]
            margins = 4 * bulges[j, None] + 0.05 * surface.sizes[j, None]
            pair, k = np.nonzero((self.outside(places) < _BESIDE) & (gaps < within[i] + margins))
            points = i[pair] * len(surface.rule) + k
            found.append(
                Projections(points, j[pair], places[pair, k], gaps[pair, k], directions[j[pair]])
            )
        return Projections.joined(found)

    def project(self, guesses: Projections, x: Array, normals: Array) -> Projections:
        """The true projections, as far as they are on or beside facets that face their points."""
        points, own_normals = (self._surface.at_points(own) for own in (x, normals))
        nodal, parts = np.dstack([x, normals]), map(guesses.only, _parts(len(guesses.gaps), _CHUNK))
        found = Projections.joined([self._solve(own, points[own.points], nodal) for own in parts])
        return found.only(
            dot(unit_vectors(own_normals)[found.points], found.normals) < self._facing
        )

    def _neighbours(self, x: Array, normals: Array, depths: Array) -> tuple[Indices, Indices]:
        """Pairs of an own facet and one of the other side that may be in touch."""
        own, (centres, radii) = self._surface.own, self.spheres(x)
        directions = unit_vectors(self._at_middle[0] @ normals)
        spreads = np.arccos(np.clip(dot(unit_vectors(normals), directions[:, None]), -1, 1)).max(1)
        # Each pair is found from its larger member, so the sizes may differ by any factor.
        reaches, numbers = radii + depths / 2, np.arange(len(x))
        found = []
        for swap, (asking, asked) in enumerate(((numbers[own], numbers), (numbers, numbers[own]))):
            lists = KDTree(centres[asked]).query_ball_point(
                centres[asking], 2 * reaches[asking], return_sorted=False
            )
            first = asking.repeat([*map(len, lists)])
            second = asked[np.fromiter(chain.from_iterable(lists), np.int64, len(first))]
            larger = (np.greater if swap else np.greater_equal)(reaches[first], reaches[second])
            found.append(np.array([second, first] if swap else [first, second])[:, larger])
        i, j = np.hstack(found)
        allowed = (self._where[i] & self._against[j]) | (self._against[i] & self._where[j])
        angles = np.arccos(np.clip(dot(directions[i], directions[j]), -1, 1))
        kept = (
            allowed
            & (i != j)
            & (angles + spreads[i] + spreads[j] >= np.arccos(min(self._facing, 1)))
        )
        i, j = i[kept], j[kept]
        arms = centres[i] - centres[j]
        heights = dot(arms, directions[j])
        aside = lengths(arms - heights[:, None] * directions[j]) - np.abs(heights) * spreads[j]
        kept = (aside < radii[i] + 1.3 * radii[j]) & (lengths(arms) < reaches[i] + reaches[j])
        return i[kept], j[kept]

    def _solve(self, guesses: Projections, x: Array, nodal: Array) -> Projections:
        """Newton's method, for the nodes' positions and normals. Points that fail are left out."""
        (points, facets), places, gaps = guesses[:2], guesses.places.copy(), guesses.gaps.copy()
        normals, solved = np.empty_like(x), np.zeros(len(x), dtype=bool)
        left, sizes = np.arange(len(x)), self._surface.sizes[facets]
        for _ in range(_ITERATIONS):
            jets = self._surface.tabulate(places[left]).swapaxes(0, 1) @ nodal[facets[left]]
            normals[left], duals, _ = frames(jets, gaps[left])
            misfit = x[left] - jets[:, 0, :3] - gaps[left, None] * normals[left]
            change = (duals @ misfit[..., None])[..., 0]
            places[left] += change[:, : places.shape[1]]
            gaps[left] += change[:, -1]
            # The normal is that of the last place, so the last change must be round-off.
            done = lengths(misfit) < 1e-12 * sizes[left] + 4e-15 * lengths(x[left])
            solved[left] = done
            left = left[~done & (self.outside(places[left]) < 2 * _BESIDE)]
            if not len(left):
                break
        kept = solved & (self.outside(places) < _BESIDE)
        return Projections(points, facets, places, gaps, normals).only(kept)


def frames(jets: Array, gaps: Array) -> tuple[Array, Array, Array]:
    """The geometry of projections, from (pair, derivative, position and normal) at their places.

    Returns:
        The unit normals; the matrices from a shift of the point to the changes of its place and its
        gap, with a middle row for z in two dimensions; and the normals' slopes by the place.
    """
    length = lengths(jets[:, 0, 3:])[:, None]
    normals, slopes = jets[:, 0, 3:] / length, jets[:, 1:, 3:] / length[:, None]
    slopes = slopes - dot(slopes, normals[:, None])[..., None] * normals[:, None]
    tangents = jets[:, 1:, :3] + gaps[:, None, None] * slopes
    return normals, _duals([*tangents.swapaxes(0, 1)], normals), slopes


def _duals(tangents: list[Array], normals: Array) -> Array:
    """As rows, the dual basis of one or two tangents and a normal."""
    first, second, *_ = *tangents, np.eye(3)[2]
    rows = cross(second, normals), cross(normals, first), cross(first, second)
    return np.stack(rows, axis=1) / dot(rows[2], normals)[:, None, None]


def _parts(count: int, size: int) -> list[slice]:
    """Slices of at most `size` items. There is one even if `count` is zero."""
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]
