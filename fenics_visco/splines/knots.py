"""Knot vectors and the B-splines on them."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
from scipy.interpolate import BSpline, make_interp_spline

from fenics_visco.arguments import Array, Indices, finite_array


def open_knots(name: str, values: npt.ArrayLike, degree: int) -> Array:
    """The knot vector, if it is open, ordered and leaves the body in one piece."""
    knots = finite_array(name, values)
    if knots.ndim != 1 or len(knots) < 2 * (degree + 1):
        raise ValueError(
            f"{name} must be a list of at least {2 * (degree + 1)} knots for degree {degree}, "
            f"not {values!r}"
        )
    gaps, round_off = np.diff(knots), 1e-12 * np.ptp(knots)
    if (gaps < -round_off).any():
        i = int(np.argmax(gaps < -round_off))
        raise ValueError(
            f"{name} must not decrease, but {knots[i]:g} comes before {knots[i + 1]:g}"
        )

    # CAD programs write a repeated knot with differing last digits.
    is_new = np.concatenate([[True], gaps > round_off])
    breaks, counts = knots[is_new], np.bincount(np.cumsum(is_new))[1:]
    if len(breaks) < 2 or counts[0] != degree + 1 or counts[-1] != degree + 1:
        raise ValueError(
            f"{name} must be open: for degree {degree} the first and the last knot each stand "
            f"{degree + 1} times and differ, but the knots are {knots.tolist()}"
        )
    if (counts[1:-1] > degree).any():
        i = 1 + int(np.argmax(counts[1:-1] > degree))
        raise ValueError(
            f"{name} holds {breaks[i]:g} {counts[i]} times, which cuts the body there; "
            f"degree {degree} allows an interior knot at most {degree} times"
        )
    return finite_array(name, np.repeat(breaks, counts))


def subdivide(knots: Array, cells: int) -> Array:
    """The ends of `cells` intervals that keep every knot.

    Every knot span is cut into the same number of equal parts, so a graded patch stays graded.
    Cells that are left over go to the longest spans.
    """
    breaks = np.unique(knots)
    lengths = np.diff(breaks)
    parts = np.full(len(lengths), cells // len(lengths))
    longest = np.argsort(-np.round(lengths / lengths.sum(), 10), kind="stable")
    parts[longest[: cells % len(lengths)]] += 1
    spans = zip(breaks[:-1], breaks[1:], parts, strict=True)
    return np.concatenate(
        [*(np.linspace(a, b, n, endpoint=False) for a, b, n in spans), knots[-1:]]
    )


def field_knots(
    breaks: Array, degree: int, continuity: int, geometry_degree: int, geometry_knots: Array
) -> Array:
    """The knots of a field that is C^continuity at the breaks, but no smoother than the patch."""
    counts = np.full(len(breaks), degree - continuity)
    own_breaks, own_counts = np.unique(geometry_knots, return_counts=True)
    at = np.searchsorted(breaks, own_breaks)
    counts[at] = np.maximum(counts[at], degree - (geometry_degree - own_counts))
    counts[[0, -1]] = degree + 1
    return np.repeat(breaks, counts)


def refine(
    coefficients: Array, axis: int, degree: int, knots: Array, new_degree: int, new_knots: Array
) -> Array:
    """The coefficients of the same spline in a basis whose span holds the old one's."""
    windows = np.lib.stride_tricks.sliding_window_view(new_knots[1:-1], new_degree)
    greville = np.clip(windows.mean(axis=1), knots[0], knots[-1])
    values = BSpline(knots, np.moveaxis(coefficients, axis, 0), degree)(greville)
    return np.moveaxis(make_interp_spline(greville, values, new_degree, new_knots).c, 0, axis)


def tensor_basis(
    degrees: Sequence[int], knots: Sequence[Array], weights: Array | None, parameters: Array
) -> tuple[Indices, Array]:
    """The NURBS that do not vanish at each of n points of the parameter box.

    Returns:
        Their flat indices and their values, both with n rows.
    """
    n = len(parameters)
    indices, values = np.zeros((n, 1), dtype=np.int64), np.ones((n, 1))
    if n == 0:
        return indices, values
    for degree, t, x in zip(degrees, knots, parameters.T, strict=True):
        line = BSpline.design_matrix(np.clip(x, t[0], t[-1]), t, degree)
        indices = indices[:, :, None] * line.shape[1] + line.indices.reshape(n, 1, -1)
        values = values[:, :, None] * line.data.reshape(n, 1, -1)
        indices, values = indices.reshape(n, -1), values.reshape(n, -1)
    if weights is not None:
        values *= weights.ravel()[indices]
        values /= values.sum(axis=1, keepdims=True)
    return indices, values
