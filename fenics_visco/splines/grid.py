"""A body cut into cells, and spline bases on those cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fenics_visco.arguments import Array, Indices, format_point, one_for_each_direction
from fenics_visco.splines.body import Body
from fenics_visco.splines.knots import field_knots, refine, subdivide, tensor_basis
from fenics_visco.splines.sides import Joint, Side

#: Knots on the two sides of a joint line up if they agree to this share of their range, which
#: allows for files with few digits.
_KNOT_TOLERANCE = 1e-7
#: Weights on the two sides of a joint are proportional if their ratio varies by at most this share.
_WEIGHT_TOLERANCE = 1e-6


class Numbering:
    """One number for each entry of an array over each patch.

    Entries that coincide, on joined sides or along a collapsed one, share the least of their
    numbers, which leaves some numbers unused. Only those sides are stored, never the whole arrays.

    Args:
        shapes: The shape of the array over each patch.
        joints: The pairs of sides that are joined.
        collapsed: The sides that have no length along one of their axes, each with that axis.
    """

    def __init__(
        self,
        shapes: Sequence[Sequence[int]],
        joints: Sequence[Joint] = (),
        collapsed: Sequence[tuple[Side, int]] = (),
    ) -> None:
        self.shapes = [tuple(shape) for shape in shapes]
        self.offsets = np.cumsum([0, *(np.prod(shape) for shape in shapes)])
        self.size = int(self.offsets[-1])

        # Link the entries that coincide. Each connected component then takes one number.
        pairs = []
        for joint in joints:
            pairs.append((self._layer(joint.first), joint.align(self._layer(joint.second))))
        for side, axis in collapsed:
            layer = self._layer(side)
            pairs.append((layer, np.roll(layer, 1, axis)))
        links = np.hstack([np.empty((2, 0), int), *(np.reshape(pair, (2, -1)) for pair in pairs)])
        self._shared, ends = np.unique(links, return_inverse=True)
        self._merged = self._shared
        if pairs:
            count = len(self._shared)
            graph = coo_array((np.ones(links.shape[1]), ends.reshape(2, -1)), (count, count))
            _, component = connected_components(graph, directed=False)
            _, first_member = np.unique(component, return_index=True)
            self._merged = self._shared[first_member][component]

    def _layer(self, side: Side) -> Indices:
        """The numbers of the entries on one side of a patch, before any are merged."""
        shape = self.shapes[side.index]
        ijk = [side.of(np.broadcast_to(index, shape)) for index in np.indices(shape, sparse=True)]
        return self.offsets[side.index] + np.ravel_multi_index(ijk, shape)

    def number(self, patch: int, flat: Indices) -> Indices:
        """The numbers of entries of one patch's flattened array."""
        numbers = self.offsets[patch] + flat
        shared = np.isin(numbers, self._shared)
        numbers[shared] = self._merged[np.searchsorted(self._shared, numbers[shared])]
        return numbers

    def locate(self, numbers: Indices, patch: int) -> tuple[Indices, Indices]:
        """Which of the numbers belong to this patch, and their (i, j, k) in it."""
        here = np.flatnonzero(
            (numbers >= self.offsets[patch]) & (numbers < self.offsets[patch + 1])
        )
        ijk = np.unravel_index(numbers[here] - self.offsets[patch], self.shapes[patch])
        return here, np.stack(ijk, axis=-1)


class Grid:
    """The cells of a body: in each patch, a box of them that respects its knots.

    Attributes:
        body: The body.
        breaks: For each patch and direction, the parameters at which cells begin and end.
        cells: The numbering of the cells.
    """

    def __init__(self, body: Body, cells: Any) -> None:
        self.body = body
        self.breaks = []
        for index, counts in enumerate(_cells_per_patch(cells, body)):
            knots = body.patches[index].knots
            for d, t in enumerate(knots):
                spans = len(np.unique(t)) - 1
                if counts[d] < spans:
                    raise ValueError(
                        f"cells[{d}] must be at least {spans}, the number of knot spans of "
                        f"patch {index} in that direction, not {counts[d]}"
                    )
            self.breaks.append([subdivide(t, n) for t, n in zip(knots, counts, strict=True)])
        self.cells = Numbering([[len(b) - 1 for b in breaks] for breaks in self.breaks])
        _refuse_mismatch(body._joints, self.breaks, "cells")

    def parameters(self, patch: int, ijk: Indices, local: Array) -> Array:
        """The parameters of the points at coordinates `local` in the unit cube of cells `ijk`."""
        columns = [
            (1 - local[..., d]) * breaks[ijk[..., d]] + local[..., d] * breaks[ijk[..., d] + 1]
            for d, breaks in enumerate(self.breaks[patch])
        ]
        return np.stack(columns, axis=-1)


class SplineBasis:
    """The splines of one degree and continuity on a grid, continuous across its joints.

    A rational basis divides by the patches' weight function, so that it holds the geometry, as in
    the isogeometric analysis of Hughes et al. (2005).
    """

    def __init__(self, grid: Grid, degree: int, continuity: int, *, rational: bool) -> None:
        body = grid.body
        self.degree = degree
        self._breaks = grid.breaks
        self.knots: list[list[Array]] = []
        for patch, breaks in zip(body.patches, grid.breaks, strict=True):
            self.knots.append(
                [
                    field_knots(breaks[d], degree, continuity, patch.degrees[d], patch.knots[d])
                    for d in range(body.dimension)
                ]
            )
        _refuse_mismatch(body._joints, self.knots, "knots")
        shapes = [[len(t) - degree - 1 for t in knots] for knots in self.knots]
        self.numbering = Numbering(shapes, body._joints, body._collapsed)
        self._weights: list[Array | None] = [None] * len(shapes)
        self.rational = rational and any(np.ptp(patch.weights) > 0 for patch in body.patches)
        if self.rational:
            self._weights = list(_refined_weights(body, degree, self.knots))

    def evaluate(self, patch: int, parameters: Array) -> tuple[Indices, Array]:
        """Numbers and values of the functions that reach each point of one patch."""
        degrees = [self.degree] * len(self.knots[patch])
        flat, values = tensor_basis(degrees, self.knots[patch], self._weights[patch], parameters)
        return self.numbering.number(patch, flat), values

    def on_cells(self, patch: int, ijk: Indices, line: Array) -> tuple[Indices, Array, Array]:
        """The functions that reach some cells of one patch.

        Returns:
            Their numbers (cell, function); the B-splines of each direction at the points `line` of
            the unit interval (cell, direction, point, function); their weights (cell, function).
        """
        n = self.degree + 1
        flat = np.zeros((len(ijk), 1), dtype=np.int64)
        lines = []
        for knots, breaks, cell in zip(self.knots[patch], self._breaks[patch], ijk.T, strict=True):
            # On each interval of this direction, n consecutive B-splines do not vanish.
            first = np.searchsorted(knots, breaks[:-1], side="right") - n
            functions = first[:, None] + np.arange(n)
            x = (1 - line) * breaks[:-1, None] + line * breaks[1:, None]
            values = scipy.interpolate.BSpline.design_matrix(x.ravel(), knots, self.degree)
            rows = np.arange(x.size).reshape(-1, len(line), 1)
            lines.append(values.toarray()[rows, functions[:, None]][cell])
            flat = flat[:, :, None] * values.shape[1] + functions[cell, None]
            flat = flat.reshape(len(ijk), flat.shape[1] * n)
        weights = self._weights[patch]
        cell_weights = np.ones(flat.shape) if weights is None else weights.ravel()[flat]
        return self.numbering.number(patch, flat), np.stack(lines, axis=1), cell_weights


def _refined_weights(body: Body, degree: int, knots: list[list[Array]]) -> list[Array]:
    """The coefficients of each patch's weight function in the B-splines of a degree on its `knots`.

    Raises unless they are proportional across each joint, as a continuous basis needs.
    """
    refined = []
    for patch, new_knots in zip(body.patches, knots, strict=True):
        weights = patch.weights
        for d in range(body.dimension):
            weights = refine(weights, d, patch.degrees[d], patch.knots[d], degree, new_knots[d])
        refined.append(weights)
    for joint in body._joints:
        first, second = (side.of(refined[side.index]) for side in (joint.first, joint.second))
        ratio = first / joint.align(second)
        if np.ptp(ratio) > _WEIGHT_TOLERANCE * ratio.max():
            raise _mismatch(joint, "their weights are not proportional")
    return refined


def _cells_per_patch(cells: Any, body: Body) -> list[tuple[int, ...]]:
    """The number of cells in each direction of each patch, given once for all or for each."""
    patches = len(body.patches)
    dim = body.dimension
    is_nested = hasattr(cells, "__len__") and len(cells) > 0 and hasattr(cells[0], "__len__")
    if not is_nested:
        return [one_for_each_direction("cells", cells, dim)] * patches
    if len(cells) != patches:
        raise ValueError(f"cells lists {len(cells)} patches, but the body has {patches}")
    return [one_for_each_direction(f"cells[{i}]", counts, dim) for i, counts in enumerate(cells)]


def _refuse_mismatch(joints: list[Joint], lines: list[list[Array]], what: str) -> None:
    """Raise unless the sides of each joint have the same parameters in `lines`, once aligned."""

    def along(side: Side) -> list[Array]:
        """The parameters in each direction along a side, scaled to run from 0 to 1."""
        parameters = [lines[side.index][d] for d in side.directions]
        return [(t - t[0]) / np.ptp(t) for t in parameters]

    def spans(parameters: list[Array]) -> str:
        """The numbers of intervals along a side, as in "4×2"."""
        return "×".join(str(len(np.unique(t)) - 1) for t in parameters)

    for joint in joints:
        first, second = along(joint.first), along(joint.second)
        if joint.transposed:
            second = second[::-1]
        second = [1 - t[::-1] if axis in joint.flips else t for axis, t in enumerate(second)]
        for a, b in zip(first, second, strict=True):
            if len(a) != len(b) or np.abs(a - b).max() > _KNOT_TOLERANCE:
                sizes = spans(first), spans(second)
                detail = f" ({' against '.join(sizes)})" if sizes[0] != sizes[1] else ""
                raise _mismatch(joint, f"their {what} do not line up{detail}")


def _mismatch(joint: Joint, cause: str) -> ValueError:
    """The error for a joint whose two sides do not conform."""
    return ValueError(
        f"{joint.first} and {joint.second} meet around {format_point(joint.first.centre)} "
        f"but do not conform: {cause}"
    )
