"""Give each spline coefficient to one of the ranks that use it."""

from mpi4py import MPI

import numpy as np
from dolfinx.common import IndexMap

from fenics_visco.arguments import Indices
from fenics_visco.ranks import offset


def distribute(comm: MPI.Intracomm, numbers: Indices, size: int) -> tuple[IndexMap, Indices]:
    """Share out the coefficients that the ranks use. Collective.

    Each rank keeps the register for one range of numbers, so that none has to know them all.

    Args:
        comm: The ranks.
        numbers: The sorted, distinct numbers that this rank uses.
        size: A bound on the numbers.

    Returns:
        The index map, and the local index in it of each of `numbers`.
    """
    bounds = np.arange(1, comm.size) * size // comm.size
    cuts = np.searchsorted(numbers, bounds)
    asked = comm.alltoall(np.split(numbers, cuts))
    known, entry = np.unique(np.concatenate(asked), return_inverse=True)
    entry_cuts = np.cumsum([len(part) for part in asked])[:-1]

    def largest(values: Indices) -> Indices:
        """For each of `numbers`, the largest value that any rank has for it."""
        register = np.full(len(known), -1, dtype=np.int64)
        np.maximum.at(register, entry, np.concatenate(comm.alltoall(np.split(values, cuts))))
        return np.concatenate(comm.alltoall(np.split(register[entry], entry_cuts)))

    # The order of preference turns with the number, which shares the borders out evenly.
    owners = (largest((comm.rank + numbers) % comm.size) - numbers) % comm.size
    owned = owners == comm.rank
    count = int(owned.sum())
    local = np.empty(len(numbers), dtype=np.int32)
    local[owned], local[~owned] = np.arange(count), np.arange(count, len(numbers))
    indices = largest(np.where(owned, offset(comm, count) + local.astype(np.int64), -1))
    return IndexMap(comm, count, indices[~owned], owners[~owned].astype(np.int32), 1), local
