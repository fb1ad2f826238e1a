"""Where an obstacle has sunk into a surface between the points that hold it off."""

from collections.abc import Callable

import basix
import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.contact.rows import dot, lengths
from fenics_visco.contact.surface import ContactSurface

#: An obstacle may be deeper than this share of a cell only if a warning says so.
_BETWEEN = 0.02
#: A facet is looked at on a lattice of so many intervals, and so often on a finer one.
_INTERVALS, _ZOOMS = 6, 5
#: The obstacle pierces a surface where the product of their normals is above this.
_PIERCING = -0.5


class Sinking:
    """Finds the deepest place of each facet, on lattices that shrink around the best so far."""

    def __init__(self, surface: ContactSurface) -> None:
        self._surface = surface
        lattice = basix.LatticeType.equispaced
        self._lattice = basix.create_lattice(surface.shape, _INTERVALS, lattice, True)
        self._table = surface.tabulate(self._lattice)[0]

    def place(
        self, x: Array, gaps_of: Callable[[Array], tuple[Array, Array]], radius: float
    ) -> str | None:
        """Words for a place where it is too deep or has pierced the surface, or None. Collective.

        Args:
            x: The positions of the surface's nodes.
            gaps_of: Gives the obstacle's gap and its normal at some positions.
            radius: Its radius, or infinity if that is not known.
        """
        surface, lattice = self._surface, self._lattice
        gaps = gaps_of((self._table @ x).reshape(-1, 3))[0].reshape(len(x), -1)
        # Between two samples the distance can fall by half of their spacing, but only if it bends.
        spacing = lengths(np.ptp(x, axis=1)) / _INTERVALS
        least = gaps.min(axis=1)
        # An obstacle that fits between the points is reported as soon as it is near.
        fits = (spacing * _INTERVALS > 4 * radius) & (least < spacing * _INTERVALS / 4)
        if fits.any():
            return surface.first_of(
                self._table[gaps[fits].argmin(axis=1), None][:1, 0] @ surface.X[fits][0]
            )
        is_bent = np.ptp(gaps, axis=1) > spacing / 2
        facets = np.flatnonzero((least < -_BETWEEN * surface.sizes) | (is_bent & (least < spacing)))
        if not len(facets):
            return surface.first_of([])
        best, each = lattice[gaps[facets].argmin(axis=1)], np.arange(len(facets))
        for level in range(1, _ZOOMS):
            # A copy of the facet that shrinks towards the best place stays within the facet.
            places = best[:, None] + (lattice - best[:, None]) * 0.4**level
            tables = surface.tabulate(places.reshape(-1, lattice.shape[1]))[0]
            tables = tables.reshape(len(facets), len(lattice), -1)
            gaps, normals = gaps_of((tables @ x[facets]).reshape(-1, 3))
            deepest = gaps.reshape(len(facets), -1).argmin(axis=1)
            best = places[each, deepest]
        chosen = each * len(lattice) + deepest
        gap, sizes = gaps[chosen], surface.sizes[facets]
        # Something thin is never far from its own surface, however far it has gone in.
        facing = dot(normals[chosen], surface.mean_normals(x)[facets])
        is_inner = tables[each, deepest].max(axis=1) < 0.99
        pierces = (gap < -_BETWEEN * sizes / 20) & (facing > _PIERCING) & is_inner
        places = (tables[each, deepest, None] @ surface.X[facets])[:, 0]
        return surface.first_of(places[(gap < -_BETWEEN * sizes) | pierces])
