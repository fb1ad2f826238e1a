"""A body cut into cells, and spline bases on those cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fenics_visco.arguments import Array, Indices, format_point, one_for_each_direction
from fenics_visco.splines.body import Body
from fenics_visco.splines.knots import field_knots, refine, subdivide, tensor_basis
from fenics_visco.splines.sides import Joint, Side


class Numbering:
    """One number for each entry of an array over each patch.

    Entries on joined sides share a number, which leaves some numbers unused. Only those sides are
    stored, never the whole arrays.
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
        pairs = [(self._layer(j.first), j.align(self._layer(j.second))) for j in joints]
        pairs += [(self._layer(s), np.roll(self._layer(s), 1, axis)) for s, axis in collapsed]
        links = np.hstack([np.empty((2, 0), int), *(np.reshape(p, (2, -1)) for p in pairs)])
        self._shared, ends = np.unique(links, return_inverse=True)
        self._leader = self._shared
        if pairs:
            graph = coo_array((np.ones(links.shape[1]), ends.reshape(2, -1)), (ends.max() + 1,) * 2)
            _, group = connected_components(graph, directed=False)
            self._leader = self._shared[np.unique(group, return_index=True)[1]][group]

    def _layer(self, side: Side) -> Indices:
        shape = self.shapes[side.index]
        ranges = [side.of(np.broadcast_to(r, shape)) for r in np.indices(shape, sparse=True)]
        return self.offsets[side.index] + np.ravel_multi_index(ranges, shape)

    def number(self, patch: int, flat: Indices) -> Indices:
        """The numbers of entries of one patch's flattened array."""
        numbers = self.offsets[patch] + flat
        shared = np.isin(numbers, self._shared)
        numbers[shared] = self._leader[np.searchsorted(self._shared, numbers[shared])]
        return numbers

    def locate(self, numbers: Indices, patch: int) -> tuple[Indices, Indices]:
        """Which of the numbers belong to this patch, and their (i, j, k) in it."""
        here = np.flatnonzero(
            (numbers >= self.offsets[patch]) & (numbers < self.offsets[patch + 1])
        )
        ijk = np.unravel_index(numbers[here] - self.offsets[patch], self.shapes[patch])
        return here, np.stack(ijk, axis=-1)


class Grid:
    """The cells of a body: in each patch, a box of them that respects its knots."""

    def __init__(self, body: Body, cells: Any) -> None:
        self.body = body
        self.breaks = []
        for index, counts in enumerate(_cells_per_patch(cells, body)):
            knots = body.patches[index].knots
            for d, spans in enumerate(len(np.unique(t)) - 1 for t in knots):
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

    A rational basis divides by the patches' weight function, so that it holds the geometry.
    """

    def __init__(self, grid: Grid, degree: int, continuity: int, *, rational: bool) -> None:
        body = grid.body
        self.degree, self._breaks = degree, grid.breaks
        self.knots = [
            [field_knots(b[d], degree, continuity, p.degrees[d], p.knots[d]) for d in range(len(b))]
            for p, b in zip(body.patches, grid.breaks, strict=True)
        ]
        _refuse_mismatch(body._joints, self.knots, "knots")
        shapes = [[len(t) - degree - 1 for t in knots] for knots in self.knots]
        self.numbering = Numbering(shapes, body._joints, body._collapsed)
        self._weights: list[Array | None] = [None] * len(shapes)
        self.rational = rational and any(np.ptp(patch.weights) > 0 for patch in body.patches)
        if self.rational:
            weights = [patch.weights for patch in body.patches]
            for i, (patch, knots) in enumerate(zip(body.patches, self.knots, strict=True)):
                for d in range(body.dimension):
                    old = patch.degrees[d], patch.knots[d]
                    weights[i] = refine(weights[i], d, *old, degree, knots[d])
            for joint in body._joints:
                first, second = (s.of(weights[s.index]) for s in (joint.first, joint.second))
                ratio = first / joint.align(second)
                if np.ptp(ratio) > 1e-6 * ratio.max():
                    raise _mismatch(joint, "their weights are not proportional")
            self._weights = list(weights)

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
        flat, lines = np.zeros((len(ijk), 1), dtype=np.int64), []
        for knots, breaks, cell in zip(self.knots[patch], self._breaks[patch], ijk.T, strict=True):
            first = np.searchsorted(knots, breaks[:-1], side="right") - n
            x = (1 - line) * breaks[:-1, None] + line * breaks[1:, None]
            values = BSpline.design_matrix(x.ravel(), knots, self.degree)
            rows, functions = (
                np.arange(x.size).reshape(-1, len(line), 1),
                first[:, None] + np.arange(n),
            )
            lines.append(values.toarray()[rows, functions[:, None]][cell])
            flat = flat[:, :, None] * values.shape[1] + functions[cell, None]
            flat = flat.reshape(len(ijk), flat.shape[1] * n)
        weights = self._weights[patch]
        own = np.ones(flat.shape) if weights is None else weights.ravel()[flat]
        return self.numbering.number(patch, flat), np.stack(lines, axis=1), own


def _cells_per_patch(cells: Any, body: Body) -> list[tuple[int, ...]]:
    patches, dim = len(body.patches), body.dimension
    if not (hasattr(cells, "__len__") and len(cells) and hasattr(cells[0], "__len__")):
        return [one_for_each_direction("cells", cells, dim)] * patches
    if len(cells) != patches:
        raise ValueError(f"cells lists {len(cells)} patches, but the body has {patches}")
    return [one_for_each_direction(f"cells[{i}]", counts, dim) for i, counts in enumerate(cells)]


def _refuse_mismatch(joints: list[Joint], lines: list[list[Array]], what: str) -> None:
    """Raise unless the sides of each joint have the same parameters in `lines`, once aligned."""
    for joint in joints:
        first, second = (
            [(t - t[0]) / np.ptp(t) for t in (lines[s.index][d] for d in s.directions)]
            for s in (joint.first, joint.second)
        )
        second = second[::-1] if joint.transposed else second
        second = [1 - t[::-1] if axis in joint.flips else t for axis, t in enumerate(second)]
        for a, b in zip(first, second, strict=True):
            if len(a) != len(b) or np.abs(a - b).max() > 1e-7:
                sizes = ["×".join(str(len(np.unique(t)) - 1) for t in s) for s in (first, second)]
                detail = f" ({' against '.join(sizes)})" if sizes[0] != sizes[1] else ""
                raise _mismatch(joint, f"their {what} do not line up{detail}")


def _mismatch(joint: Joint, cause: str) -> ValueError:
    return ValueError(
        f"{joint.first} and {joint.second} meet around {format_point(joint.first.centre)} "
        f"but do not conform: {cause}"
    )
