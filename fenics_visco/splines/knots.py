"""Knot vectors and the B-splines on them."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
import scipy

from fenics_visco.arguments import Array, Indices, finite_array

#: Knots within this share of their range are one: CAD programs write a repeated knot with
#: differing last digits.
_ROUND_OFF = 1e-12
#: Spans are equally long if their shares of the range agree to so many decimals, so that round-off
#: does not decide which of them gets a cell more.
_LENGTH_DECIMALS = 10


def open_knots(name: str, values: npt.ArrayLike, degree: int) -> Array:
    """A user's knot vector, checked, and with knots that differ by round-off made equal.

    Raises unless it is open, ordered and leaves the body in one piece.
    """
    knots = finite_array(name, values)
    if knots.ndim != 1 or len(knots) < 2 * (degree + 1):
        raise ValueError(
            f"{name} must be a list of at least {2 * (degree + 1)} knots for degree {degree}, "
            f"not {values!r}"
        )
    gaps = np.diff(knots)
    round_off = _ROUND_OFF * np.ptp(knots)
    if (gaps < -round_off).any():
        i = int(np.argmax(gaps < -round_off))
        raise ValueError(
            f"{name} must not decrease, but {knots[i]:g} comes before {knots[i + 1]:g}"
        )

    is_new = np.concatenate([[True], gaps > round_off])
    breaks = knots[is_new]
    counts = np.bincount(np.cumsum(is_new))[1:]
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
    longest = np.argsort(-np.round(lengths / lengths.sum(), _LENGTH_DECIMALS), kind="stable")
    parts[longest[: cells % len(lengths)]] += 1
    spans = zip(breaks[:-1], breaks[1:], parts, strict=True)
    starts = [np.linspace(start, end, n, endpoint=False) for start, end, n in spans]
    return np.concatenate([*starts, knots[-1:]])


def field_knots(
    breaks: Array, degree: int, continuity: int, geometry_degree: int, geometry_knots: Array
) -> Array:
    """The open knots of a field that is C^continuity at the breaks, but no smoother than the patch.

    A spline of degree p is C^(p-m) at a knot that stands m times.
    """
    counts = np.full(len(breaks), degree - continuity)
    geometry_breaks, geometry_counts = np.unique(geometry_knots, return_counts=True)
    geometry_continuity = geometry_degree - geometry_counts
    at = np.searchsorted(breaks, geometry_breaks)
    counts[at] = np.maximum(counts[at], degree - geometry_continuity)
    counts[[0, -1]] = degree + 1
    return np.repeat(breaks, counts)


def refine(
    coefficients: Array, axis: int, degree: int, knots: Array, new_degree: int, new_knots: Array
) -> Array:
    """The coefficients of the same spline in a basis whose span holds the old one's.

    The spline is interpolated along `axis` at the Greville abscissae of the new basis, which are
    averages of its knots; see de Boor (2001). That is exact for a spline in the span, so it serves
    both knot insertion and degree elevation.
    """
    windows = np.lib.stride_tricks.sliding_window_view(new_knots[1:-1], new_degree)
    greville = np.clip(windows.mean(axis=1), knots[0], knots[-1])
    values = scipy.interpolate.BSpline(knots, np.moveaxis(coefficients, axis, 0), degree)(greville)
    spline = scipy.interpolate.make_interp_spline(greville, values, new_degree, new_knots)
    return np.moveaxis(spline.c, 0, axis)


def tensor_basis(
    degrees: Sequence[int], knots: Sequence[Array], weights: Array | None, parameters: Array
) -> tuple[Indices, Array]:
    """The NURBS that do not vanish at each of n points of the parameter box.

    They are R_i = w_i N_i / Σ_j w_j N_j, where each N_i is a product of one B-spline for each
    direction; see Piegl and Tiller (1997). Without weights they are the N_i.

    Returns:
        Their flat indices and their values, both with n rows.
    """
    n = len(parameters)
    indices = np.zeros((n, 1), dtype=np.int64)
    values = np.ones((n, 1))
    if n == 0:
        return indices, values
    for degree, t, x in zip(degrees, knots, parameters.T, strict=True):
        line = scipy.interpolate.BSpline.design_matrix(np.clip(x, t[0], t[-1]), t, degree)
        indices = indices[:, :, None] * line.shape[1] + line.indices.reshape(n, 1, -1)
        values = values[:, :, None] * line.data.reshape(n, 1, -1)
        indices, values = indices.reshape(n, -1), values.reshape(n, -1)
    if weights is not None:
        values *= weights.ravel()[indices]
        values /= values.sum(axis=1, keepdims=True)
    return indices, values
