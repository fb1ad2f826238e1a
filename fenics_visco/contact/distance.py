"""An obstacle's distance function, with its first two derivatives, at many points at once."""

import numpy as np
import ufl

from fenics_visco.algebra.lowering import is_zero
from fenics_visco.algebra.probe import Formula
from fenics_visco.arguments import Array
from fenics_visco.conditions.obstacle import Obstacle
from fenics_visco.contact.rows import across, dot, lengths
from fenics_visco.kernels.symbols import Symbol
from fenics_visco.spaces.space import Space


class Distance:
    """The gap d / |∇d| of a function d, in the obstacle's own coordinates."""

    def __init__(self, obstacle: Obstacle, space: Space) -> None:
        self._point = Symbol(np.zeros(3), uniform=True)
        x = seen = ufl.variable(self._point)
        if space.kinematics.twists:
            seen = ufl.as_vector([ufl.sqrt(x[0] ** 2 + x[2] ** 2 + 1e-100), x[1], 0])
        elif space.dimension == 2:
            seen = ufl.as_vector([x[0], x[1], 0])
        d = obstacle._distance(seen)
        inputs = Formula(d).inputs
        if not all(own is self._point or isinstance(own, ufl.Constant) for own in inputs):
            raise ValueError("distance of Shape can depend only on its argument and on constants")
        if is_zero(slope := ufl.diff(d, x)):
            raise ValueError(
                f"the distance from the {obstacle._name} is the same all over the mesh"
                + ", which lies in the plane z = 0" * (space.dimension == 2)
            )
        self._first = Formula(ufl.as_vector([d, *slope]))
        self._second = Formula(ufl.diff(slope, x))

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """The gap and the unit normal for rows of points. Where d has no slope, the gap is d."""
        d, slope, length = self._values(X)
        return d / length, slope / length[:, None]

    def gaps(self, X: Array) -> Array:
        """The gaps alone."""
        d, _, length = self._values(X)
        return d / length

    def slopes(self, X: Array) -> tuple[Array, Array]:
        """The derivatives of both by the point."""
        d, slope, length = self._values(X)
        bend = self._at(self._second, X).reshape(-1, 3, 3) / length[:, None, None]
        bend, normal = np.where(np.isfinite(bend), bend, 0), slope / length[:, None]
        return normal - (d / length)[:, None] * dot(bend, normal[:, None]), across(normal) @ bend

    def _values(self, X: Array) -> tuple[Array, Array, Array]:
        values = self._at(self._first, X)
        slope = np.where(np.isfinite(values[:, 1:]), values[:, 1:], 0)
        length = lengths(slope)
        return values[:, 0], slope, np.where(length > 0, length, 1)

    def _at(self, formula: Formula, X: Array) -> Array:
        entries = formula({self._point: X.T})
        values = np.empty((len(X), len(entries)))
        for column, entry in enumerate(entries):
            values[:, column] = entry
        return values
