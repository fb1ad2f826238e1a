"""The coarse level of multigrid in the degree, and the map from it to the unknowns."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.materials import response
from fenics_visco.model.model import Model
from fenics_visco.model.supports import Face
from fenics_visco.ranks import offset, total
from fenics_visco.solvers.petsc_matrices import from_rows
from fenics_visco.spaces.cells import is_simplex


class Prolongation(NamedTuple):
    """The coarse displacement is in the pressure's basis. The other unknowns stay as they are.

    The coarse unknowns come in blocks of four: a node's displacement and its pressure. Where
    regions meet, a node has further pressures, which get blocks of their own. Any global unknowns
    come last, but those of rigid bodies are left out.

    Attributes:
        whole: The matrix from all coarse unknowns to all fine ones.
        others: Its part for the pressure and the global unknowns.
        held: Which of this rank's coarse unknowns the supports hold, or only fill up a block. Their
            columns are zero.
        fine_only: Which of its fine unknowns are displacements that no coarse function stands for.
        modes: The rigid motions and a uniform pressure on the coarse level, as rows.
    """

    whole: PETSc.Mat
    others: PETSc.Mat
    held: Mask
    fine_only: Mask
    modes: Array


def prolongation(model: Model) -> Prolongation:
    """The prolongation for a model on Lagrange elements. Collective."""
    fine, coarse, unknowns = model.space.vector_basis, model.space.pressure_basis, model.unknowns
    faces = (model.supports.own_facets(axis, oblique=False) for axis in "xyz")
    held = np.column_stack([Face(coarse, facets).touched for facets in faces])
    held |= model.space.always_held(coarse)
    blocks = _blocks_of_pressures(model)
    block_count = max(coarse.owned, blocks.max(initial=-1) + 1)
    others_in_fine = np.arange(3 * fine.owned, unknowns.size)
    others_in_fine = others_in_fine[~model.of_rigid_bodies[others_in_fine]]
    size = 4 * block_count + len(others_in_fine) - len(blocks)
    first, count = offset(model.comm, size), model.comm.allreduce(size)
    own = np.where(held, -1, first + 4 * np.arange(coarse.owned)[:, None] + np.arange(3))
    indices = np.column_stack([coarse.with_ghosts(x[:, None])[:, 0].copy() for x in own.T])

    rows, columns, values = _interpolation(model)
    rows, columns = 3 * rows[:, None] + np.arange(3), indices[columns].astype(np.int64)
    kept = (columns >= 0) & ~unknowns.held[rows]
    shape, entries = (unknowns.size, count), values[:, None].repeat(3, axis=1)
    vectors = sparse.csr_array((entries[kept], (rows[kept], columns[kept])), shape)
    rest = np.append(4 * blocks + 3, np.arange(4 * block_count, size))
    places = others_in_fine, first + rest
    others = sparse.csr_array((np.ones(len(rest)), places), shape)

    def matrix(rows: sparse.csr_array) -> PETSc.Mat:
        return from_rows(rows, model.comm, own_columns=size)

    fine_only = np.arange(unknowns.size) < 3 * fine.owned
    fine_only[rows[np.abs(values - 1) < 1e-9]] = False
    is_held = np.ones(size, dtype=bool)
    is_held[own[~held] - first] = is_held[rest] = False
    modes = _modes(model, block_count)
    return Prolongation(matrix(vectors + others), matrix(others), is_held, fine_only, modes)


def _blocks_of_pressures(model: Model) -> Indices:
    """For each of this rank's pressures, its node's block if that is free, or else a later one."""
    coarse, pressure = model.space.pressure_basis, model.pressure_field.basis
    nodes = np.empty(len(pressure.local), dtype=np.int64)
    nodes[pressure.factors.columns] = coarse.factors.columns
    blocks, extra = nodes[: pressure.owned], np.ones(pressure.owned, dtype=bool)
    found, firsts = np.unique(blocks, return_index=True)
    extra[firsts[found < coarse.owned]] = False
    blocks[extra] = coarse.owned + np.arange(extra.sum())
    return blocks


def _modes(model: Model, block_count: int) -> Array:
    x, axes = model.space.pressure_basis.coordinates, np.eye(3)[:, None]
    x = x - total(model.comm, x.sum(axis=0)) / total(model.comm, len(x))
    modes = np.zeros((7, block_count, 4))
    modes[:3, : len(x), :3], modes[6, :, 3] = axes, 1
    modes[3:6, : len(x), :3] = np.cross(axes, x / model.length)
    return modes.reshape(7, 4 * block_count)


def _interpolation(model: Model) -> tuple[Indices, Indices, Array]:
    """The values of the coarse functions at this rank's own fine nodes: node, function, value."""
    fine, coarse = model.space.vector_basis, model.space.pressure_basis
    # Each node takes them from a cell of the stiffest region that it is in.
    order = model.stiffness.means(response.NO_TIME)[1][model.region_map.labels].argsort(
        kind="stable"
    )
    cells, nodes = np.empty((2, len(fine.local)), dtype=np.int64)
    columns = fine.factors.columns
    cells[columns[order]], nodes[columns[order]] = order[:, None], np.arange(columns.shape[1])
    cells, points = (
        cells[: fine.owned],
        fine.function_space.element.interpolation_points[nodes[: fine.owned]],
    )
    if is_simplex(model.space.mesh):
        # The nodes of a curved cell go where they lie relative to the straight one. Only so can the
        # coarse level turn a stiff or slender part without straining it.
        x = fine.function_space.tabulate_dof_coordinates()[:, : model.space.dimension]
        corners = x[columns[cells, : 1 + model.space.dimension]]
        edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        straight = np.linalg.solve(edges, (x[: fine.owned] - corners[:, 0])[..., None])[..., 0]
        points = np.where(np.abs(straight - points) > 1e-6, straight, points)
    values = coarse.function_space.element.basix_element.tabulate(0, points)[0, :, :, 0]
    rows, functions = np.nonzero(np.abs(values) > 1e-12)
    return rows, coarse.factors.columns[cells[rows], functions], values[rows, functions]
