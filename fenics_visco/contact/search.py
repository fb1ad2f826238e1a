"""Which facets a point may touch, and where on them it would."""

import ctypes
from itertools import product
from typing import NamedTuple

import basix
import numpy as np
from scipy.spatial import KDTree

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.contact.loops import packed, struct
from fenics_visco.contact.pairs import CHORD
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.kernels.compiler import c_source, pointer

#: A facet reaches this far beyond its edges, in its own coordinates.
BAND = 0.02
#: For the corner of another it reaches so far, since a guard has no other points to smooth it.
CORNER_BAND = 0.15
#: Two surfaces face each other if the product of their normals is below this.
FACING = -0.1
#: A point that begins a step further behind a facet than this share of a cell does not touch it.
BEHIND = 0.25
#: A facet is hidden from a point by one that is nearer by this share of a cell.
_HIDDEN = 0.5
#: The struct Pair of contact_search.c.
_PAIR = np.dtype([("point", np.int64), ("facet", np.int64), ("place", float, 2), ("gap", float)])


class Projections(NamedTuple):
    """Closest points, sorted by the points that they are closest to.

    Attributes:
        points: Those points.
        facets: The facets that they lie on, or within the `BAND` of.
        places: Their two coordinates in the reference facet. On a line the second means nothing.
        gaps: The distances, which are negative behind a facet.
    """

    points: Indices
    facets: Indices
    places: Array
    gaps: Array

    def only(self, chosen: Mask) -> "Projections":
        """Some of them."""
        return Projections._make(part[chosen] for part in self)


class Search:
    """A tree of bounding boxes and closest-point projections, as in Wriggers (2006).

    The ranks share the work, and each gets all results. All methods but `tabulate` are collective.

    Args:
        surface: The facets.
        where: Which of them are on the one side.
        against: Which are on the other. A facet may be on both.
        precedence: A number that is the higher for the slave of any two facets. Of the master,
            only the corners are projected.

    Attributes:
        edges: For each edge of the reference facet the row e, with e · (place, 1) > 0 beyond it.
        bands: For each point of the rule, how far beyond their edges facets reach.
    """

    def __init__(
        self, surface: ContactSurface, where: Mask, against: Mask, precedence: Array
    ) -> None:
        self._surface = surface
        element = surface.element
        dim = element.points.shape[1]
        is_triangle = surface.shape == basix.CellType.triangle
        macros = {
            "DIM": dim,
            "SIMPLEX": int(is_triangle),
            "DEGREE": element.degree,
            "NODES": element.dim,
            "POINTS": len(surface.rule),
        }
        compiler = surface.body.points.compiler
        self._library = compiler.load(c_source("contact_search.c", macros), level=2)
        self._library.find_pairs.restype = ctypes.c_int64

        axes = np.eye(2)[:dim]
        far = np.ones((1, 2)) if is_triangle else axes
        self.edges = np.block([[-axes, np.zeros((dim, 1))], [far, -np.ones((len(far), 1))]])

        is_corner = np.isclose(surface.table[:, : len(self.edges)], 1).any(axis=1)
        self.bands = np.where(is_corner, CORNER_BAND, BAND)
        powers = np.array([*product(range(element.degree + 1), repeat=dim)])
        powers = powers[(powers.sum(axis=1) <= element.degree) | (not is_triangle)]
        middle = basix.geometry(surface.shape).mean(axis=0)
        monomials = np.prod((element.points - middle)[:, None] ** powers, axis=-1)
        self._arrays = packed(
            np.pad(powers, [(0, 0), (0, 2 - dim)]),
            np.linalg.inv(monomials),
            np.concatenate([surface.table[None], surface.slopes]),
            surface.signs,
            surface.sizes,
            np.stack([surface.X.mean(axis=1), surface.mean_normals(surface.X)], axis=1),
            where + 2 * against,
            surface.pieces,
            precedence,
            is_corner,
            self.bands,
            surface.distinct,
            KDTree(surface.X.mean(axis=1), leafsize=1).indices,  # the order of median splits
        )
        self._struct = struct([len(surface.X)], self._arrays)
        self._room = surface.weights.size
        #: The last positions whose `_depths` were asked for, and those.
        self._known = surface.X, surface.sizes

    def projections(
        self,
        facets: Indices,
        old: Array,
        now: Array,
        reaches: Array,
        overlaps: Array | None = None,
        *,
        any_way: bool = False,
    ) -> Projections:
        """The projections of the points of some facets, onto all that they can have reached.

        Args:
            facets: Those facets.
            old: The positions of the nodes when the step began.
            now: The present ones.
            reaches: For each facet, the widest gap of its points that is wanted.
            overlaps: For each facet, how deep its points may have begun inside another piece.
            any_way: Whether facets count that do not face a point, or that it began behind.
        """
        surface, comm = self._surface, self._surface.comm
        limits = (
            [CORNER_BAND, 1, np.inf, 0, np.inf, 1]
            if any_way
            else [CORNER_BAND, FACING, BEHIND, CHORD, _HIDDEN, 0]
        )
        drift = (now - old).mean(axis=(0, 1))
        overlaps = 0 * reaches if overlaps is None else overlaps
        inputs = packed(
            np.array(limits, dtype=float), old, now, drift, reaches, self._depths(old), overlaps
        )
        (asking,) = packed(np.array_split(facets, comm.size)[comm.rank])
        while True:
            pairs = np.empty(self._room, _PAIR)
            count = self._library.find_pairs(
                pointer(self._struct),
                *map(pointer, inputs),
                ctypes.c_int64(len(asking)),
                pointer(asking),
                ctypes.c_int64(self._room),
                pointer(pairs),
            )
            if count <= self._room:
                break
            self._room = 2 * count
        pairs = surface.joined(pairs[:count])
        return Projections._make(np.ascontiguousarray(pairs[name]) for name in _PAIR.fields or ())

    def _depths(self, x: Array) -> Array:
        """About how deep the cells are at some positions. A wall gets thinner as it stretches."""
        if not np.array_equal(x, self._known[0]):
            surface = self._surface
            areas = surface.areas(x, (surface.rule, surface.rule_weights)).sum(axis=1)
            self._known = x, surface.sizes * np.minimum(surface.weights.sum(axis=1) / areas, 1)
        return self._known[1]

    def tabulate(self, places: Array) -> Array:
        """The nodes' functions at some places: (place, derivative, node).

        The derivatives are none, 1, 2, 11, 12 and 22.
        """
        tables = np.empty((len(places), 6, self._surface.element.dim))
        count = ctypes.c_int64(len(places))
        self._library.tabulate(pointer(self._struct), count, pointer(places), pointer(tables))
        return tables

    def beyond(self, places: Array) -> Array:
        """How far some places lie beyond each edge of the reference facet, or zero."""
        return np.maximum(places @ self.edges[:, :-1].T + self.edges[:, -1], 0)

    def on_facets(self, found: Projections, beyond: float = 1e-6) -> Projections:
        """The projections that lie on their facets, or no further beyond their edges than this."""
        return found.only(self.beyond(found.places).max(axis=1) <= beyond)
