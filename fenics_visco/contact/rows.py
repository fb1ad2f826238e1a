"""Algebra on arrays with a row for each point."""

import numpy as np

from fenics_visco.arguments import Array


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
