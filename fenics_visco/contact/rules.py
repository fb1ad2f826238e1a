"""The points of a facet that are paired with another surface."""

import basix
import numpy as np

from fenics_visco.arguments import Array


def contact_rule(shape: basix.CellType, degree: int) -> tuple[Array, Array]:
    """Points and positive weights on the reference facet, for a basis of some degree.

    They are Gauss-Lobatto points, which include the corners and the middles of the edges. There are
    many, as the functions of the other side have kinks within the facet. A triangle is split into
    three quadrilaterals.
    """
    if shape == basix.CellType.interval:
        line, weights = _lobatto(2 * degree + 45)
        return line[:, None], weights
    line, weights = _lobatto(
        degree + 2 if shape == basix.CellType.triangle else 2 * (degree // 2) + 5
    )
    s, t = (x.reshape(-1, 1) for x in np.meshgrid(line, line))
    weights = np.outer(weights, weights).ravel()
    if shape == basix.CellType.quadrilateral:
        return np.hstack([s, t]), weights
    corners, points, shares = basix.geometry(shape), [], []
    for k in range(3):
        a, b, c = np.roll(corners, k, axis=0)
        first, second, warp = (b - a) / 2, (c - a) / 2, (2 * a - b - c) / 6
        points.append(a + s * first + t * second + s * t * warp)
        shares.append(weights * np.linalg.det(np.stack([first + t * warp, second + s * warp], 1)))
    distinct, same = np.unique(np.vstack(points).round(14) + 0.0, axis=0, return_inverse=True)
    return distinct, np.bincount(same, np.concatenate(shares))


def _lobatto(count: int) -> tuple[Array, Array]:
    points, weights = basix.make_quadrature(
        basix.CellType.interval, 2 * count - 3, basix.QuadratureType.gll
    )
    order = points[:, 0].argsort()
    return points[order, 0], weights[order]
