"""How deep two surfaces lie in each other when their contact begins."""

import numpy as np
from scipy.spatial import KDTree

from fenics_visco.arguments import Array, Mask
from fenics_visco.contact.rows import dot, lengths
from fenics_visco.contact.search import Projections, Search
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.errors import InputWarning, warn

#: A projection counts as one onto its facet up to this far beyond the edges.
_ON_FACET = 0.05
#: An overlap below this share of a cell is no cause for a warning.
_SLIGHT = 0.03


def first_overlaps(
    surface: ContactSurface, search: Search, sides: tuple[Mask, Mask], x: Array
) -> Array:
    """How deep each facet lies inside another piece of the mesh. Collective.

    The far side of a piece that a point is outside of does not count. A warning follows if a piece
    overlaps itself.
    """
    facets, count = np.arange(len(x)), surface.weights.size
    estimates = 1.5 * _by_nearest_centres(surface, sides, x)
    behind = search.on_facets(search.projections(facets, x, x, 0 * estimates, estimates), _ON_FACET)
    depths, pieces = np.zeros(count), np.full(count, -1)
    depths[behind.points], pieces[behind.points] = -behind.gaps, surface.pieces[behind.facets]

    near = search.projections(facets, x, x, surface.sizes / 4 + estimates, any_way=True)
    near = search.on_facets(near, _ON_FACET)
    outside = (near.gaps > 1e-6 * surface.sizes[near.facets]) & (near.gaps < depths[near.points])
    outside &= surface.pieces[near.facets] == pieces[near.points]
    depths[near.points[outside]] = 0
    _warn_of_own_overlap(surface, search.on_facets(near), x)
    return depths.reshape(surface.weights.shape).max(axis=1)


def _by_nearest_centres(surface: ContactSurface, sides: tuple[Mask, Mask], x: Array) -> Array:
    """How far each facet's centre lies behind the nearest facet of another piece."""
    pieces, centres, normals = surface.pieces, x.mean(axis=1), surface.mean_normals(x)
    depths = np.zeros(len(x))
    for piece in np.unique(pieces):
        for ours, theirs in (sides, sides[::-1]):
            ours, others = ours & (pieces == piece), np.flatnonzero(theirs & (pieces != piece))
            if len(others):
                nearest = others[KDTree(centres[others]).query(centres[ours])[1]]
                heights = dot(centres[ours] - centres[nearest], normals[nearest])
                depths[ours] = np.maximum(depths[ours], -heights)
    return depths


def _warn_of_own_overlap(surface: ContactSurface, near: Projections, x: Array) -> None:
    """Warn of a facet that lies behind its own piece, nearer than its back wall can be."""
    ours, local = np.divmod(near.points, len(surface.rule))
    middle = lengths(surface.rule - surface.rule.mean(axis=0)).argmin()
    shares, normals = -near.gaps / surface.sizes[ours], surface.mean_normals(x)
    behind = (local == middle) & (shares > _SLIGHT) & (shares < 0.25)
    behind &= dot(normals[ours], normals[near.facets]) < -0.7
    behind &= surface.pieces[ours] == surface.pieces[near.facets]
    if place := surface.first_place(np.isin(np.arange(surface.weights.size), near.points[behind])):
        warn(
            InputWarning,
            f"a piece of the mesh overlaps itself at {place} when its Contact begins, which "
            "that cannot undo. Mesh it with a gap, and close the gap with a load.",
            surface.comm,
        )
