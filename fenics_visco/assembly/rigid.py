"""Whether the supports hold a body against every rigid motion."""

import numpy as np
from scipy.linalg import null_space, orth

from fenics_visco.arguments import Array, format_point
from fenics_visco.assembly.model import Model
from fenics_visco.ranks import total
from fenics_visco.spaces.cells import bodies
from fenics_visco.spaces.facets import cells_and_sides


def rigid_freedom(model: Model) -> str | None:
    """Words for the rigid motions that nothing resists, if there are any. Collective.

    Springs and the user's forms count by their stiffness at their last forces.
    """
    mesh, space = model.space.mesh, model.velocity.basis.function_space
    count, cell_bodies = bodies(mesh)
    x = space.tabulate_dof_coordinates()
    node_bodies = np.empty(len(x), dtype=np.int64)
    node_bodies[space.dofmap.list] = cell_bodies[:, None]
    held = np.zeros(x.shape, dtype=bool)
    closure = np.array(space.element.basix_element.entity_closure_dofs[2])
    for i, axis in enumerate("xyz"):
        cells, sides = cells_and_sides(mesh, model.supports.own_facets(axis))
        held[space.dofmap.list[cells[:, None], closure[sides]], i] = True
    beds = [model.live.nodal_stiffness(rates) for rates in np.eye(3)[:2]] if model.live else []

    for body in range(count):
        inside = node_bodies == body
        nodes = total(model.comm, inside.sum())
        centre = total(model.comm, x[inside].sum(axis=0)) / nodes
        size = np.sqrt(total(model.comm, ((x[inside] - centre) ** 2).sum()) / nodes)
        turns = np.cross(np.eye(3)[:, None], (x - centre) / size)
        modes = np.concatenate([np.broadcast_to(np.eye(3)[:, None], turns.shape), turns])
        modes = (modes * inside[:, None]).reshape(6, -1).T

        pairs = [(modes[held.ravel()].T @ modes[held.ravel()], (held & inside[:, None]).sum())]
        pairs += [(modes.T @ (K @ modes), (abs(K) @ inside.repeat(3)).sum()) for K in beds]
        rows = [total(model.comm, work) / (total(model.comm, scale) or 1) for work, scale in pairs]
        _, strengths, motions = np.linalg.svd(np.concatenate(rows))
        if (free := motions[strengths < 1e-13]).size:
            which = f"the piece around {format_point(centre)}, which touches no other,"
            return f"{which if count > 1 else 'the body'} is free to {_words(free)}"
    return None


def _words(free: Array) -> str:
    """For orthonormal rows of a translation and a rotation each."""
    turns = np.where(np.abs(free[:, 3:]) < 1e-6, 0, free[:, 3:])
    shifts = free[:, :3].T @ null_space(turns.T, 1e-6)
    parts = []
    for verb, span in (("move along", shifts), ("turn about", orth(turns.T, 1e-6))):
        names = [axis for axis, row in zip("xyz", span, strict=True) if row @ row > 1 - 1e-6]
        if len(names) < span.shape[1]:
            names = [format_point(direction.round(3)) for direction in span.T]
        if names:
            parts.append(f"{verb} {', '.join(names)}")
    return " and to ".join(parts)
