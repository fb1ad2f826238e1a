"""Anderson's acceleration of a fixed-point iteration."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.ranks import total


def anderson(comm: MPI.Comm, guesses: Sequence[Array], residuals: Sequence[Array]) -> Array:
    """The next guess: the blend of the results whose residuals cancel best. Collective.

    Args:
        comm: The ranks that share the values.
        guesses: The guesses so far, each a column.
        residuals: For each, its result less itself.
    """
    x, f = np.hstack(guesses), np.hstack(residuals)
    dx, df = np.diff(x), np.diff(f)
    products = total(comm, df.T @ np.column_stack([df, f[:, -1]]))
    sizes = np.sqrt(products.diagonal()) + 1e-300
    scaled = products[:, :-1] / sizes / sizes[:, None]
    weights = np.linalg.pinv(scaled, 1e-13) @ (products[:, -1] / sizes) / sizes
    return guesses[-1] + residuals[-1] - (dx + df) @ weights[:, None]
