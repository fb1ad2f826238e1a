"""The volume within a wall and its caps, with its first two derivatives."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array, Indices
from fenics_visco.conditions.setup import Support
from fenics_visco.model.cavity.caps import Cap, find_caps
from fenics_visco.model.cavity.wall import Wall
from fenics_visco.ranks import total
from fenics_visco.spaces.space import Space

#: Gauss' rule from the apex of a cone to its base.
_ALONG_CONE = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class _Vectors(NamedTuple):
    """A vector at each of some points: its reference value + a matrix times the displacement."""

    reference: Array
    matrix: sparse.csr_array

    def __call__(self, u: Array) -> Array:
        return self.reference + (self.matrix @ u).reshape(-1, 3)

    def combined(self, factor: float, other: Self, other_factor: float) -> Self:
        return type(self)(
            *(factor * a + other_factor * b for a, b in zip(self, other, strict=True))
        )


class _Sheet(NamedTuple):
    """Quadrature points of a surface: position, two tangents, weights, and weights for forces."""

    x: _Vectors
    first: _Vectors
    second: _Vectors
    weights: Array
    loaded: Array


class Enclosure:
    """The space that some facets enclose. All of it is collective; the ranks share the points.

    Attributes:
        first_volume: The volume in the reference configuration.
    """

    def __init__(self, space: Space, facets: Indices, supports: Sequence[Support]) -> None:
        self._space, self._comm, basis = space, space.comm, space.vector_basis
        self._wall = wall = Wall(space, facets, supports)
        caps, self._origin = find_caps(space, wall, supports)
        x, *tangents = map(self._of_coefficients, (wall.values, *wall.slopes))
        sheets = [self._sheet(x, tangents, wall.weights, loaded=True)]
        sheets += [self._cone(cap, reach) for cap in caps for reach in _ALONG_CONE]
        self._points = self._own_share(sheets)
        #: The divergence of x, by which the volume is a flux.
        self._divergence = 3 if space.dimension == 3 or space.kinematics.has_axis else 2

        own = wall.numbers - basis.index_map.local_range[0]
        self._is_own = (own >= 0) & (own < basis.owned)
        self._own, self._entries = own[self._is_own], (3 * wall.numbers[:, None] + range(3)).ravel()
        self.first_volume = self.volume(np.zeros((basis.owned, 3)))
        if not self.first_volume > 1e-9 * np.ptp(wall.X, axis=0).max() ** self._divergence:
            raise ValueError("encloses no space outside the body; give it the inner surface")

    def volume(self, displacement: Array) -> float:
        """The enclosed volume, given this rank's coefficients of U."""
        u, points = self._on_wall(displacement), self._points
        areas = np.cross(points.first(u), points.second(u))
        flux = points.weights @ ((points.x(u) - self._origin) * areas).sum(axis=1)
        return -float(total(self._comm, flux)) / self._divergence

    def forces(self, displacement: Array) -> Array:
        """The forces of a unit pressure on this rank's coefficients.

        They are the derivative of the volume along any motion that the supports allow.
        """
        u, points = self._on_wall(displacement), self._points
        areas = points.loaded[:, None] * np.cross(points.first(u), points.second(u))
        forces = np.zeros_like(displacement)
        sums = total(self._comm, points.x.matrix.T @ areas.ravel()).reshape(-1, 3)
        forces[self._own] = -sums[self._is_own]
        return forces

    def stiffness(self, displacement: Array) -> sparse.coo_array:
        """This rank's share in the derivative of the `forces`, with global numbers."""
        own = self._slopes(self._on_wall(displacement)).tocoo()
        size = 3 * self._space.vector_basis.index_map.size_global
        places = self._entries[own.row], self._entries[own.col]
        return sparse.coo_array((own.data, places), (size, size))

    def second_rate(self, displacement: Array, velocity: Array) -> float:
        """The volume's second time derivative, if there is no acceleration."""
        v = self._on_wall(velocity)
        return float(total(self._comm, v @ (self._slopes(self._on_wall(displacement)) @ v)))

    def _slopes(self, u: Array) -> sparse.csr_array:
        points = self._points

        def crossed(tangent: _Vectors) -> sparse.csr_array:
            blocks = np.cross(np.eye(3), (points.loaded[:, None] * tangent(u))[:, None])
            rows = np.arange(len(blocks) + 1)
            return sparse.bsr_array((blocks, rows[:-1], rows), (3 * len(blocks),) * 2).tocsr()

        by_first, by_second = crossed(points.second), crossed(points.first)
        return points.x.matrix.T @ (
            by_first @ points.first.matrix - by_second @ points.second.matrix
        )

    def _on_wall(self, coefficients: Array) -> Array:
        """The wall's coefficients from all ranks, flattened."""
        values = np.zeros_like(self._wall.X)
        values[self._is_own] = coefficients[self._own]
        return total(self._comm, values).ravel()

    def _of_coefficients(self, scalar: sparse.csr_array) -> _Vectors:
        return _Vectors(scalar @ self._wall.X, sparse.kron(scalar, sparse.eye_array(3), "csr"))

    def _sheet(
        self, x: _Vectors, tangents: list[_Vectors], weights: Array, *, loaded: bool
    ) -> _Sheet:
        """In two dimensions the second tangent runs across the slice, or around the axis."""
        if len(tangents) == 1 and self._space.kinematics.has_axis:
            turn = 2 * np.pi * self._space.kinematics.hoop_slopes(np.eye(3), np.ones(3))
            matrix = sparse.kron(sparse.eye_array(len(weights)), sparse.csr_array(turn.T), "csr")
            tangents = [*tangents, _Vectors(x.reference @ turn, matrix @ x.matrix)]
        elif len(tangents) == 1:
            across = np.tile(np.eye(3)[2], (len(weights), 1))
            tangents = [*tangents, _Vectors(across, sparse.csr_array(x.matrix.shape))]
        return _Sheet(x, tangents[0], tangents[1], weights, loaded * weights)

    def _cone(self, cap: Cap, reach: float) -> _Sheet:
        """The points of a cap that lie a share of the way from its apex to the rim."""
        rim = self._wall.rim
        rows = rim.rows(cap.edges)
        base, along = (self._of_coefficients(own[rows]) for own in (rim.values, rim.tangents))
        moving = sparse.csr_array(base.matrix.shape)
        for row, matrix in cap.follows:
            moving += sparse.kron(rim.values[[row] * len(rows)], sparse.csr_array(matrix), "csr")
        apex = _Vectors(np.tile(cap.apex, (len(rows), 1)), moving)
        x, weights = apex.combined(1 - reach, base, reach), rim.weights[cap.edges].ravel() / 2
        if self._space.dimension == 2:
            return self._sheet(x, [apex.combined(1, base, -1)], weights, loaded=cap.loaded)
        return self._sheet(
            x, [along, base.combined(1, apex, -1)], reach * weights, loaded=cap.loaded
        )

    def _own_share(self, sheets: list[_Sheet]) -> _Sheet:
        *vectors, weights, loaded = zip(*sheets, strict=True)
        own = np.array_split(np.arange(sum(map(len, weights))), self._comm.size)[self._comm.rank]
        rows = (3 * own[:, None] + range(3)).ravel()
        x, first, second = (
            _Vectors(
                np.vstack([part.reference for part in parts])[own],
                sparse.vstack([part.matrix for part in parts], format="csr")[rows],
            )
            for parts in vectors
        )
        return _Sheet(x, first, second, np.concatenate(weights)[own], np.concatenate(loaded)[own])
