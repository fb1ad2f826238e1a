"""Whether the supports hold a body against every rigid motion."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, orth

from fenics_visco.arguments import Array, Mask, format_point
from fenics_visco.assembly.tangent import SparseTangent
from fenics_visco.model import samples
from fenics_visco.model.model import Model
from fenics_visco.model.state import DISPLACEMENT, State
from fenics_visco.model.trial import Weights
from fenics_visco.ranks import joined, total
from fenics_visco.spaces.cells import bodies


class FreePiece(NamedTuple):
    """A piece of the mesh or a rigid body that can move without any resistance.

    Attributes:
        inside: This rank's coefficients of the piece.
        keys: The blocks of the rigid bodies on it.
        modes: The free motions of this rank's coefficients, as rows, with entries of about 1.
        words: What to tell the user.
    """

    inside: Mask
    keys: list[str]
    modes: Array
    words: str


def free_pieces(model: Model, state: State) -> Iterator[FreePiece]:
    """The pieces that nothing but a contact can hold. Collective.

    Beside the supports, terms count by their stiffness and damping in a state, but follower loads
    do not.
    """
    basis, comm, kinematics = model.vector_field.basis, model.comm, model.space.kinematics
    possible = list(kinematics.rigid_motions)
    _, cell_bodies = bodies(model.space.mesh)
    owners = np.empty(len(basis.local), dtype=np.int64)
    owners[basis.factors.columns] = cell_bodies[:, None]
    x, held, rollers = basis.coordinates, model.supports.prescribed, model.supports.rollers
    owners = owners[: basis.owned]
    ties = [tie for tie in model.ties if tie.has_face]
    for tie in ties:  # a rigid body joins the pieces that it is bonded to
        bonded = joined(comm, np.unique(owners[tie.entries // 3]))
        owners[np.isin(owners, bonded)] = bonded.min()
    pieces = np.unique(joined(comm, np.unique(owners)))
    trial = samples.trial_at_rest(model, state, load_factor=0.0)
    beds = [samples.slopes(model, trial, weights) for weights in (Weights(1, 0), Weights(0, 1))]

    for piece in pieces:
        inside = owners == piece
        functions = total(comm, inside.sum())
        centre = total(comm, x[inside].sum(axis=0)) / functions
        size = np.sqrt(total(comm, ((x[inside] - centre) ** 2).sum()) / functions)
        pivot = centre * (not kinematics.has_axis)
        turns = np.cross(np.eye(3)[:, None], (x - pivot) / size)
        modes = np.concatenate([np.broadcast_to(np.eye(3)[:, None], turns.shape), turns])
        modes = (modes * inside[:, None]).reshape(6, x.size)[possible]

        at_supports = modes[:, held.ravel()]
        supported = total(comm, (held & inside[:, None]).sum()) or 1
        rows = [total(comm, at_supports @ at_supports.T) / supported]
        if rollers:
            normal = np.array([rollers.normal_forces(own.reshape(-1, 3)).ravel() for own in modes])
            rows.append(total(comm, normal @ normal.T) / (total(comm, len(rollers.nodes)) or 1))
        keys = []
        for tie in ties:
            if total(comm, inside[tie.entries // 3].any()):
                keys += [tie.motion.key] if tie.motion.key else []
                coordinates, arm = np.eye(6), (tie.motion.part.centre - pivot) / size
                coordinates[3:, :3] = np.cross(np.eye(3), arm)
                driven = coordinates[np.ix_(possible, ~tie.motion.free & tie.motion.part.possible)]
                rows.append(driven @ driven.T)
        rows += [_resistance(model, bed, modes) for bed in beds if bed]
        _, strengths, motions = np.linalg.svd(np.concatenate(rows))
        if (free := motions[strengths < 1e-13] @ np.eye(6)[possible]).size:
            which = f"the piece around {format_point(centre)}, which touches no other,"
            words = f"{which if len(pieces) > 1 else 'the body'} is free to {_words(free)}"
            yield FreePiece(inside, keys, free[:, possible] @ modes, words)
    for motion in (tie.motion for tie in model.ties if not tie.has_face):
        if motion.key:
            words = f"{motion.part.name} is free to {_words(np.eye(6)[motion.free])}"
            yield FreePiece(
                np.zeros(len(x), dtype=bool), [motion.key], np.empty((0, x.size)), words
            )


def _resistance(model: Model, tangent: SparseTangent, modes: Array) -> Array:
    """Rows that say how much each mode strains some terms, relative to the size of those."""
    unknowns, products = model.unknowns, []
    for mode in modes:
        direction = np.concatenate([mode, np.zeros(unknowns.size - len(mode))])
        products.append(unknowns.blocks(tangent.product(direction).copy()))

    def size(block: str) -> float:
        return total(model.comm, np.abs(tangent.between(block, DISPLACEMENT).values).sum()) or 1

    forces = np.column_stack([own[DISPLACEMENT].ravel() for own in products])
    rows = [total(model.comm, modes @ forces) / size(DISPLACEMENT)]
    for name in unknowns.global_sizes:
        gaps = np.column_stack([own[name] for own in products]) / size(name)
        rows.append(gaps.T @ gaps)
    return np.concatenate(rows)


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
