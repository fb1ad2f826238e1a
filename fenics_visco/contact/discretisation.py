"""The mortar method: from points to the weighted sums of the nodes, and back to forces."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.contact.law import Constants
from fenics_visco.contact.nodes import DualNodes, HatNodes
from fenics_visco.contact.pairs import GAP, NORMAL, WEIGHT, Opponent, Pairs, Positions
from fenics_visco.contact.rows import dot
from fenics_visco.materials.branches import NO_TIME

#: The law's constant c, as a multiple of the shear modulus over the cell size.
_SCALE = 1.5
#: In the same units, the stiffness of a mortar node against an obstacle, and against a surface.
_RIGID, _BETWEEN_SURFACES = 1e7, 1e4
#: That of a guard. A higher one makes a soft corner catch on the other mesh. A sharp corner of the
#: harder side digs in, so there it rises with the modulus, up to the second number.
_GUARD, _HARD = 1e2, 3e3
#: A node takes this share of the time in which a shear wave crosses its cell to land.
_LANDING = 1 / 3
#: It begins to do so within this share of its cell size.
_NEAR = 0.25
#: A pressure of so many shear moduli would change the volume of real rubber by about a tenth.
UNREAL = 200


class Geometry(NamedTuple):
    """The kinematics of a contact.

    Attributes:
        positions: The positions.
        pairs: The pairs of all points that count in a node which touches or is loaded.
        sums: For each node, the weighted sums of its pairs' values.
    """

    positions: Positions
    pairs: Pairs
    sums: Array


class Discretisation:
    """A surface, its opponent and its nodes. All ranks hold the same, and compute the same."""

    def __init__(self, opponent: Opponent) -> None:
        self.opponent, self.surface = opponent, opponent.surface
        self.nodes = (DualNodes if opponent.is_rigid else HatNodes)(self.surface)
        self._loops = self.surface.loops

    def constants(self, h: float | None, overlap: Array, flight: Array, old: Array) -> Constants:
        """The constants of all nodes in a step. Collective.

        Args:
            h: The time in which the material is strained, or None for its elasticity alone.
            overlap: The depths that need no force.
            flight: The motions before the nodes touch.
            old: The multipliers that the step begins with.
        """
        nodes, stiffness, is_rigid = self.nodes, self.surface.body.stiffness, self.opponent.is_rigid
        elastic = stiffness.sudden_moduli()
        of_facets = elastic[self.surface.regions]
        hardness = np.where(nodes.is_sharp, nodes.of_facet_values(of_facets) / of_facets.min(), 1)
        of_guards = np.minimum(_GUARD * hardness, _HARD)
        factors = np.where(nodes.is_guard, of_guards, _RIGID if is_rigid else _BETWEEN_SURFACES)

        def units_for(moduli: Array) -> Array:
            moduli = moduli[self.surface.regions]
            return (nodes.of_facet_values(moduli) if is_rigid else moduli.min()) / nodes.sizes

        # A viscosity can make the body far stiffer in a short step than its elasticity does.
        units = units_for(np.maximum(elastic, 0 if h is None else stiffness.means(h)[1]))
        offset = nodes.allowances + overlap
        if h == NO_TIME:  # a locked viscosity is not forced to undo what the nodes have yielded
            offset = offset + old[:, 0] * (1 / units_for(elastic) - 1 / units) / factors
        return Constants(_SCALE * units, factors * units, offset, flight, old[:, 1:])

    def landing_gaps(self, dt: float, old: Array, overlap: Array) -> Array:
        """The gap that each node has to keep at the end of a very short dynamic step. Collective.

        A node has a mass, so stopping it within one step takes a force that grows without bounds
        as the step shrinks. Its gap g may therefore close no faster than g / T, as in the method of
        Baumgarte (1972). T is a share of the time in which a shear wave crosses its cell. The force
        of a landing is then about that of the wave, and a step longer than T is as it would be.

        Args:
            dt: The length of the step.
            old: The positions at its beginning.
            overlap: The depths that need no force.
        """
        nodes, regions = self.nodes, self.surface.regions
        densities, moduli = self.surface.body.stiffness.means(dt)
        slowness = np.sqrt(densities / np.where(moduli > 0, moduli, np.inf))
        times = _LANDING * nodes.sizes * nodes.of_facet_values(slowness[regions])
        if not (is_short := dt < times).any():
            return np.zeros(nodes.count)
        sums = self.geometry(Positions.at_rest(old), is_short, None).sums
        gaps = self.gaps(sums) + overlap
        lands = is_short & (sums[:, WEIGHT] > 0) & (gaps > 0) & (gaps < _NEAR * nodes.sizes)
        return np.where(lands, gaps * (1 - dt / np.maximum(times, dt)), 0)

    def geometry(self, positions: Positions, loaded: Mask, depths: Array | None) -> Geometry:
        """The kinematics at some positions. Collective.

        Args:
            positions: The positions.
            loaded: The nodes whose sums are needed even if they do not touch.
            depths: How deep each facet lay in the other side, if the contact is new.
        """
        nodes, opponent = self.nodes, self.opponent
        wanted = nodes.wanted(opponent.gaps(positions, ~nodes.facets_of(loaded), depths), loaded)
        if not opponent.is_rigid:  # the facets of loaded nodes have not been searched
            wanted[nodes.of_facets[nodes.facets_of(loaded)]] = True
        pairs = opponent.pairs(positions, np.flatnonzero(nodes.facets_of(wanted)), depths)
        weighted = pairs.weights[:, None] * pairs.values
        sums = self._loops.scatter(*self.incidence(pairs), weighted, nodes.count)
        sums[~wanted] = 0
        return Geometry(positions, pairs, sums)

    def gaps(self, sums: Array) -> Array:
        """The mean gap of each node, plus its allowance."""
        weights = np.where(sums[:, WEIGHT] > 0, sums[:, WEIGHT], 1)
        return sums[:, GAP] / weights + self.nodes.allowances

    def depths(self, sums: Array) -> Array:
        """By how much each node is deeper than its allowance."""
        return np.maximum(-self.gaps(sums), 0)

    def incidence(self, pairs: Pairs) -> tuple[Indices, Array]:
        """The nodes that each pair counts in, and its point's weights in those."""
        nodes, weights = self.nodes.of_points[pairs.points], self.nodes.weights[pairs.points]
        if not self.opponent.is_rigid:
            weights *= pairs.is_slave[:, None] | self.nodes.is_guard[nodes]
        return nodes, weights

    def loads(self, pairs: Pairs, densities: Array) -> Array:
        """What pairs of unit weight get of some values that the nodes have for a unit of area."""
        return self._loops.gather(*self.incidence(pairs), self.nodes.areas[:, None] * densities)

    def forces(self, geometry: Geometry, multipliers: Array) -> Array:
        """The forces of some multipliers on the rows of the positions."""
        positions, pairs, _ = geometry
        loads = pairs.weights[:, None] * self.loads(pairs, multipliers)
        forces = loads[:, :1] * pairs.values[:, NORMAL] + loads[:, 1:]
        return self._loops.scatter(pairs.rows, pairs.shares, forces, len(positions.now))

    def on_both_sides(self, geometry: Geometry, densities: Array) -> Array:
        """What each facet's nodes get of a scalar that acts alike on both sides: (facet, node)."""
        positions, pairs, _ = geometry
        loads = pairs.weights * self.loads(pairs, densities[:, None])[:, 0]
        sides = np.where(np.arange(pairs.rows.shape[1]) < self.surface.element.dim, 1, -1)
        rows = self._loops.scatter(pairs.rows, sides * pairs.shares, loads, len(positions.now))
        return rows[:-4].reshape(self.surface.X.shape[:2])

    def on_facing_facets(self, geometry: Geometry, loads: Array) -> Array:
        """The loads on the facets' nodes, with those on an edge given to the face that touches.

        A node against an obstacle is one with all the facets around it, whichever way they face.
        """
        surface, (positions, pairs, _) = self.surface, geometry
        if not (self.opponent.is_rigid and len(pairs.points)):
            return loads
        own_normals = surface.normals(surface.without_pose(positions.now))[pairs.points]
        facing = np.zeros(surface.weights.size)
        facing[pairs.points] = np.clip(-2 * dot(own_normals, pairs.values[:, NORMAL]), 1e-9, 1)
        nodes, flat = surface.distinct.reshape(-1, 1), loads.reshape(len(facing), -1)
        kept = facing[:, None] * flat
        rest = self._loops.scatter(nodes, 1 - facing[:, None], flat, len(facing))
        shares = facing / np.maximum(np.bincount(nodes[:, 0], facing)[nodes[:, 0]], 1e-300)
        return (kept + shares[:, None] * rest[nodes[:, 0]]).reshape(loads.shape)

    def crushed_place(self, multipliers: Array) -> str | None:
        """Words for a place where an incompressible body has an `UNREAL` pressure. Collective."""
        body, regions, nodes = self.surface.body, self.surface.regions, self.nodes
        moduli = nodes.of_facet_values(body.stiffness.sudden_moduli()[regions])
        keeps_volume = nodes.of_facet_values(1.0 * body.regions.compressible[regions]) == 0
        return nodes.first_place(keeps_volume & (multipliers[:, 0] > UNREAL * moduli))

    def are_held(self, geometry: Geometry, asked: Mask) -> Mask:
        """Which of some nodes the supports leave no way to change their gaps."""
        if not (asked.any() and self._has_supports):
            return np.zeros_like(asked)
        pairs = geometry.pairs
        movable = self._loops.gather(pairs.rows, np.abs(pairs.shares), self.opponent.movable)
        can_yield = 1.0 * ~(dot(movable, pairs.values[:, NORMAL] ** 2) < 1e-10)
        nodes, weights = self.incidence(pairs)
        return asked & (self._loops.scatter(nodes, np.abs(weights), can_yield, len(asked)) == 0)

    @cached_property
    def _has_supports(self) -> bool:
        """Whether any node of the surface is held along an axis that it could move along."""
        active = self.surface.body.vector_field.active
        return bool((self.surface.movable[:, :active] == 0).any())
