"""Parts of the surface that have gone into something, as no contact keeps them out of it."""

from collections.abc import Sequence

import basix
import numpy as np
from dolfinx.mesh import exterior_facet_indices

from fenics_visco.arguments import Array, Mask
from fenics_visco.contact.against_obstacle import AgainstObstacle
from fenics_visco.contact.against_surface import AgainstSurface
from fenics_visco.contact.pairs import CHORD
from fenics_visco.contact.rows import dot, lengths
from fenics_visco.contact.search import Search
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.contact.term import ContactTerm
from fenics_visco.model.body import Body
from fenics_visco.spaces.facet_points import facet_shape
from fenics_visco.state import State

#: Facets of one piece that began within so many cells, and not face to face, form a crease.
_CREASE = 4.0
#: Two facets that are in each other have normals whose product is below this.
_OPPOSED = -0.3


class UnnamedSurfaces:
    """Looks at the middle of every facet of a body that has contacts. It is collective."""

    def __init__(self, body: Body, terms: Sequence[ContactTerm]) -> None:
        mesh = body.space.mesh
        rule = basix.make_quadrature(facet_shape(mesh), 1)
        self._surface = surface = ContactSurface(body, exterior_facet_indices(mesh.topology), rule)
        everywhere = np.ones(len(surface.X), dtype=bool)
        self._search = Search(surface, everywhere, everywhere, np.zeros(len(surface.X)))
        #: Each obstacle with one of its contacts, and the facets that any of them names.
        self._obstacles: dict[object, tuple[AgainstObstacle, Mask]] = {}
        #: The two sides of each contact between surfaces.
        self._sides: list[list[Mask]] = []
        for term in terms:
            opponent, touching = term.opponent, term.surface
            if isinstance(opponent, AgainstObstacle):
                _, named = self._obstacles.setdefault(opponent.obstacle, (opponent, ~everywhere))
                named |= surface.marks(touching.facets)
            elif isinstance(opponent, AgainstSurface):
                self._sides.append(
                    [surface.marks(touching.facets[side[touching.own]]) for side in opponent.sides]
                )

    def words(self, state: State, share: float) -> str | None:
        """Where such a facet lies in an obstacle or in the body, by a share of its cell size."""
        surface, depths = self._surface, share * self._surface.sizes
        x = surface.X + surface.at_nodes(state.displacement)
        for opponent, named in self._obstacles.values():
            gaps = opponent.gaps_at(surface.at_points(x), opponent.old_pose(state, new=False))[0]
            # What has been inside from the start, as behind a Plane, is meant to be there.
            at_first = opponent.gaps_at(surface.at_points(surface.X), np.zeros((4, 3)))[0]
            deep = (gaps < -depths) & (at_first > -depths / 10)
            if place := surface.first_place(deep & ~named):
                name = opponent.obstacle._name
                return (
                    f"the surface at {place} lies inside the {name}, as the Contact with that "
                    f"{name} does not name it. Name all of the surface that may come to touch"
                )
        if place := surface.first_place(self._in_the_body(x, depths)):
            return (
                f"the surface at {place} lies inside another part of the body, as the Contacts "
                "do not name the two. Name both, or give a Contact of one boundary with itself"
            )
        return None

    def _in_the_body(self, x: Array, depths: Array) -> Mask:
        """The facets that have gone behind another, into its cell, with no contact between them."""
        surface, search = self._surface, self._search
        sizes = surface.sizes
        found = search.projections(np.arange(len(x)), x, x, 0 * sizes, sizes, any_way=True)
        ours, theirs, _, gaps = search.on_facets(found)
        normals = surface.mean_normals(x)
        inside = (gaps < -depths[theirs]) & (gaps > -sizes[theirs])
        inside &= dot(normals[ours], normals[theirs]) < _OPPOSED
        # The back of a thin wall has been behind its front from the start.
        middles, first_normals = surface.at_points(surface.X), surface.mean_normals(surface.X)
        arms = middles[ours] - middles[theirs]
        inside &= dot(arms, first_normals[theirs]) > -CHORD * lengths(arms)
        faced = dot(first_normals[ours], first_normals[theirs]) < _OPPOSED
        far = lengths(arms) > _CREASE * np.maximum(sizes[ours], sizes[theirs])
        inside &= faced | far | (surface.pieces[ours] != surface.pieces[theirs])
        for where, against in self._sides:
            inside &= ~(where[ours] & against[theirs]) & ~(against[ours] & where[theirs])
        return np.isin(np.arange(len(x)), ours[inside])
