"""The search for pressures that put no force on any free coefficient of the displacement."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.assembly.fields import Field
from fenics_visco.model.rigid.tie import Tie
from fenics_visco.model.rollers import local_normal_parts
from fenics_visco.model.supports import Supports
from fenics_visco.ranks import on_every_rank, total
from fenics_visco.spaces.cells import connected

#: A pressure whose forces are below this share of their terms has none.
_NO_FORCE = 1e-7


def find_modes(
    vectors: Field, pressure: Field, supports: Supports, ties: Sequence[Tie], compressible: Mask
) -> tuple[sparse.csr_array, Indices]:
    """A basis of those pressures. Collective.

    Each is constant over cells that no support touches, so the coefficients of such cells are
    grouped. That leaves a problem of the size of the supports, which the first rank solves.

    Args:
        vectors: The field of the displacement.
        pressure: The field of the pressure.
        supports: The supports.
        ties: The rigid bodies. A pressure that would move one is determined.
        compressible: Which local columns of the pressure follow from the volume.

    Returns:
        The modes, as columns over this rank's local coefficients of the pressure. And for each, the
        global number of a coefficient at which it is 1 and all others are 0.
    """
    comm, cells, basis = pressure.points.comm, pressure.points.cells, pressure.basis
    rollers = supports.rollers
    held = supports.held | rollers.inexact[:, None] if rollers else supports.held
    held = vectors.basis.with_ghosts(held.astype(float)) > 0
    normal = local_normal_parts(rollers, vectors.basis) if rollers else None
    touched = held if normal is None else held | (normal.diagonal() > 0).reshape(-1, 3)
    # In two dimensions a pressure has no force along z.
    along_mesh = touched[:, : vectors.derivatives - 1]
    untouched = cells[~along_mesh[vectors.basis.factors.columns[cells]].any(axis=(1, 2))]
    count, groups = connected(comm, basis.index_map, basis.factors.columns[untouched])

    shape = held.size, count
    forces, terms = (sparse.csr_array(shape) for _ in range(2))
    for values, magnitudes, places in _cell_forces(vectors, pressure, groups, compressible):
        forces += sparse.csr_array((values, places), shape)
        terms += sparse.csr_array((magnitudes, places), shape)
    # Each coefficient's rows and each group's column get a size of 1, however the mesh is graded.
    sizes = vectors.basis.sum_to_owners(terms.sum(axis=1).reshape(-1, 3))
    sizes = vectors.basis.with_ghosts(sizes).sum(axis=1).repeat(3)
    scale = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1))
    norms = np.sqrt(comm.allreduce((scale @ terms).power(2).sum(axis=0)))
    own = (scale @ (forces if normal is None else forces - normal @ forces)).tocoo()
    kept = ~held.ravel()[own.row] & (np.abs(own.data) > 1e-13)
    numbers = vectors.basis.entry_numbers
    entries = [(own.data[kept], numbers[own.row[kept]], own.col[kept])]
    for k, motion in enumerate(_free_motions(vectors, ties)):
        work = motion @ forces / (total(comm, (np.abs(motion) @ terms).sum()) or 1)
        used = np.flatnonzero(work)
        entries.append((work[used], np.full(len(used), -1 - k), used))
    parts = comm.gather([np.concatenate(own) for own in zip(*entries, strict=True)])

    found = None
    with on_every_rank(comm):
        if parts is not None:
            values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
            rows = np.unique(rows, return_inverse=True)[1]
            found = _null_space(
                sparse.csc_array((values, (rows, columns)), (len(rows), count)), norms
            )
    modes, pivots = comm.bcast(found)

    first = np.full(count, basis.index_map.size_global)
    np.minimum.at(first, groups, basis.numbers)
    return modes[groups], np.min(comm.allgather(first[pivots]), axis=0)


def _free_motions(vectors: Field, ties: Sequence[Tie]) -> Iterator[Array]:
    """The motion of all local entries for each free coordinate of each rigid body."""
    for tie in ties:
        for motion in tie.at_rest()[tie.motion.free]:
            owned = vectors.zeros()
            owned.put(tie.entries, motion)
            yield vectors.basis.with_ghosts(owned).flatten()


def _cell_forces(
    vectors: Field, pressure: Field, groups: Indices, compressible: Mask
) -> Iterator[tuple[Array, Array, tuple[Indices, ...]]]:
    """For batches of cells: ∫ q Div W, the size of its terms, and its rows and groups.

    The integral is no measure of its own size, as for some functions it vanishes in every cell.
    """
    points, batch = vectors.points, 1 + 2_000_000 // vectors.basis.factors.columns.shape[1] ** 2
    areas = points.divergence().reshape(
        len(vectors.tables), 3, len(points.cells), len(points.reference)
    )
    columns = _columns(pressure, points.cells)
    mixed = np.ptp(groups[columns], axis=1) > 0
    wanted = ~compressible[columns[:, 0]]
    for some in (np.flatnonzero(wanted & ~mixed), np.flatnonzero(wanted & mixed)):
        for chosen in np.array_split(some, -(-len(some) // batch)) if len(some) else ():
            cells, own = points.cells[chosen], groups[columns[chosen]]
            if mixed[chosen[0]]:
                q = pressure.tables[0] @ pressure.basis.cell_extraction(cells)
            else:
                q, own = np.ones((len(cells), len(points.reference), 1)), own[:, :1]
            E = vectors.basis.cell_extraction(cells).swapaxes(1, 2)
            factors = E, vectors.tables, areas[:, :, chosen], q
            values, magnitudes = _integrals(*factors), _integrals(*map(np.abs, factors))
            rows = 3 * _columns(vectors, cells)[..., None, None] + np.arange(3)[:, None]
            places = (np.broadcast_to(x, values.shape).ravel() for x in (rows, own[:, None, None]))
            yield values.ravel(), magnitudes.ravel(), tuple(places)


def _integrals(E: Array, slopes: Array, areas: Array, q: Array) -> Array:
    nodal = np.einsum("dqa,dicq,cqb->caib", slopes, areas, q, optimize=True)
    return (E @ nodal.reshape(*nodal.shape[:2], -1)).reshape(nodal.shape)


def _columns(field: Field, cells: Indices) -> Indices:
    """The columns of some cells. One with a collapsed side has fewer, and repeats its first."""
    columns = field.basis.cell_columns[cells]
    return np.where(columns < 0, columns[:, :1], columns)


def _null_space(forces: sparse.csc_array, norms: Array) -> tuple[sparse.csr_array, Indices]:
    """A sparse basis for the columns with a norm, and for each vector a row that it alone has."""
    (used,) = np.nonzero(norms)
    B = forces[:, used] @ sparse.diags_array(1 / norms[used])
    gram = (B.T @ B).tocsc()
    idle = gram.diagonal() < _NO_FORCE**2
    pivots, found = [np.flatnonzero(idle)], [sparse.eye_array(len(used), format="csc")[:, idle]]
    if len(rest := np.flatnonzero(~idle)):
        # In Cholesky's method, a column that depends on earlier ones leaves a tiny pivot.
        shifted = gram[rest][:, rest] + 1e-15 * sparse.eye_array(len(rest))
        factors = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        tiny = np.abs(factors.U.diagonal()[factors.perm_c]) < 1e-8
        if tiny.any():
            suspects, others = rest[tiny], rest[~tiny]
            basis = np.zeros((len(used), len(suspects)))
            basis[suspects] = np.eye(len(suspects))
            coupling = gram[others][:, suspects].toarray()
            basis[others] = -splu(gram[others][:, others].tocsc()).solve(coupling)
            null = np.linalg.norm(B @ basis, axis=0) < _NO_FORCE * np.linalg.norm(basis, axis=0)
            pivots.append(suspects[null])
            found.append(sparse.csc_array(basis[:, null]))

    rows, modes = used[np.concatenate(pivots)], sparse.hstack(found).tocoo()
    values = modes.data * norms[rows[modes.col]] / norms[used[modes.row]]
    # Most modes are 1 on a part of the body and 0 elsewhere, and should be exactly that.
    values = np.where(np.abs(values - values.round()) < 1e-7, values.round(), values)
    modes = sparse.csr_array((values, (used[modes.row], modes.col)), (len(norms), len(rows)))
    modes.eliminate_zeros()
    return modes, rows
