"""Elements of first or second order, given all nodes of the full quadratic element."""

from collections.abc import Mapping

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.meshes.contents import corner_count, joined, keys, node_corners

#: By the number of corners that a node is amid: the weights of those corners, and of the middles of
#: the edges between them, in the serendipity element's value there.
_WEIGHTS = {2: (1 / 2, 0), 4: (-1 / 4, 1 / 2), 8: (-1 / 4, 1 / 4)}


def complete(nodes: Mapping[str, Indices], x: Array) -> tuple[dict[str, Indices], Array]:
    """The nodes of each shape's elements, and the coordinates with those of the new nodes.

    No element changes its form, except that one of first order follows a curved neighbour.
    """
    full = {}
    for shape, rows in nodes.items():
        full[shape] = np.full((len(rows), len(node_corners(shape))), -1)
        full[shape][:, : rows.shape[1]] = rows
    for size in _WEIGHTS:
        columns = [
            (shape, k)
            for shape in full
            for k, corners in enumerate(node_corners(shape))
            if len(corners) == size
        ]
        found = joined([full[shape][:, k] for shape, k in columns])
        if (found >= 0).all():
            continue
        corners = np.vstack([full[shape][:, node_corners(shape)[k]] for shape, k in columns])
        places = np.vstack([_middles(shape, full[shape], k, x) for shape, k in columns])
        # Elements share a node wherever they share its corners.
        _, first, entity = np.unique(keys(corners), return_index=True, return_inverse=True)
        shared = np.full(len(first), -1)
        shared[entity[found >= 0]] = found[found >= 0]
        missing = shared < 0
        shared[missing] = len(x) + np.arange(missing.sum())
        x, found = (
            np.vstack([x, places[first[missing]]]),
            np.where(found < 0, shared[entity], found),
        )
        ends = np.cumsum([len(full[shape]) for shape, _ in columns])[:-1]
        for (shape, k), part in zip(columns, np.split(found, ends), strict=True):
            full[shape][:, k] = part
    return full, x


def _middles(shape: str, rows: Indices, node: int, x: Array) -> Array:
    """Where one node of each element belongs, given those on smaller entities."""
    known = node_corners(shape)
    corners = known[node]
    edges = [k for k in range(corner_count(shape), node) if len(known[k]) == 2 and len(corners) > 2]
    edges = [k for k in edges if set(known[k]) <= set(corners)]
    of_corners, of_edges = _WEIGHTS[len(corners)]
    return of_corners * x[rows[:, corners]].sum(axis=1) + of_edges * x[rows[:, edges]].sum(axis=1)
