"""Algebra on arrays with a row for each point."""

import numpy as np
from scipy import sparse

from fenics_visco.arguments import Array, Indices


def by_rows(rows: Indices, values: Array, count: int) -> sparse.csr_array:
    """The matrix with some values in each row, at the places that `rows` gives out of a count."""
    starts = rows.shape[1] * np.arange(len(rows) + 1)
    return sparse.csr_array((values.ravel(), rows.ravel(), starts), (len(rows), count))


def by_blocks(rows: Indices, values: Array, count: int) -> sparse.bsr_array:
    """A matrix of 3×3 blocks. A value that is a number stands for a multiple of the identity."""
    blocks = values[..., None, None] * np.eye(3) if values.ndim == 2 else values
    starts, shape = rows.shape[1] * np.arange(len(rows) + 1), (3 * len(rows), 3 * count)
    return sparse.bsr_array((blocks.reshape(-1, 3, 3), rows.ravel(), starts), shape)


def outer(a: Array, b: Array) -> Array:
    """The outer products of rows."""
    return a[..., :, None] * b[..., None, :]


def dot(a: Array, b: Array) -> Array:
    """The scalar products of rows."""
    return np.einsum("...i,...i->...", a, b)


def cross(a: Array, b: Array) -> Array:
    """The cross products of rows. NumPy's own takes several times as long on small arrays."""
    (x, y, z), (u, v, w) = ([own[..., k] for k in range(3)] for own in (a, b))
    return np.stack([y * w - z * v, z * u - x * w, x * v - y * u], axis=-1)


def across(normal: Array) -> Array:
    """The projections onto the planes that have these unit normals."""
    return np.eye(3) - outer(normal, normal)


def lengths(vectors: Array) -> Array:
    """The length of each row."""
    return np.sqrt(dot(vectors, vectors))
