"""What a step makes of a contact: its next multipliers, its forces and its energies."""

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.contact.attempt import DEEPEST, Attempt, Evaluation
from fenics_visco.contact.law import SLIDING
from fenics_visco.contact.memory import Memory, Past
from fenics_visco.contact.pairs import WEIGHT
from fenics_visco.contact.rows import lengths
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.model.terms.term import Outcome


def static_outcome(attempt: Attempt, last: Evaluation, memory: Memory) -> Outcome:
    """The outcome of a quasi-static step. Collective."""
    surface, past, positions = attempt.contact.surface, attempt.past, last.geometry.positions
    mean_pressure = (last.multipliers[:, 0] + past.multipliers[:, 0]) / 2
    arrays, rubbed = _forces_and_heat(attempt, last, mean_pressure)
    # The trapezoidal rule counts work across an open gap, here and at the supports. If it is taken
    # on the body's side of the gap, those errors cancel.
    moves = surface.without_pose(positions.end - positions.old)
    both = memory.whole(past.state, "forces") + arrays["forces"]
    work = float(np.vdot(both, moves)) / 2 + rubbed
    return Outcome(memory.values(arrays), dissipated=rubbed, work=work)


def dynamic_outcome(attempt: Attempt, last: Evaluation, memory: Memory) -> Outcome:
    """The outcome of a dynamic step. Collective.

    A node that closes is stopped by a force that acts all through the step, so an impact loses a
    little energy. The mid-point rule, whose balance is exact, counts that loss as dissipated.
    """
    past, positions = attempt.past, last.geometry.positions
    arrays, rubbed = _forces_and_heat(attempt, last, last.multipliers[:, 0])

    moves = positions.end - positions.old
    work = -float(np.vdot(arrays["load"], moves[-4:]))
    lost = work - float(np.vdot(arrays["forces"], moves[:-4])) - rubbed
    # What it has made is a debt, which later losses pay off.
    debt = float(memory.read(past.state, "energy made"))
    arrays["energy made"] = np.array(max(debt - lost, 0))
    if positions.reach != 2:  # not the mid-point rule
        return Outcome(memory.values(arrays), dissipated=rubbed, work=work)
    stored = -float(arrays["energy made"])
    return Outcome(memory.values(arrays), stored, 0.0, rubbed + max(lost - debt, 0), work)


def start_outcome(surface: ContactSurface, past: Past, memory: Memory) -> Outcome:
    """The outcome of a start, which takes a slight overlap to be the surface. Collective."""
    # With a deep one the contact stays new, and a checkpoint may yet be loaded.
    has_begun = not deep_overlap(surface, past)
    values = {key: past.state[key] for key in memory.keys.values()}
    changed = {"has begun": np.array(1.0 * has_begun), "energy made": np.array(0.0)}
    return Outcome(
        values | memory.values(changed | {"overlap": past.overlap, "multipliers": past.multipliers})
    )


def deep_overlap(surface: ContactSurface, past: Past) -> str | None:
    """The place of one that is too deep for dynamics to begin with. Collective."""
    if past.depths is None:
        return None
    return surface.first_place((past.depths > DEEPEST * surface.sizes).repeat(len(surface.rule)))


def _forces_and_heat(
    attempt: Attempt, last: Evaluation, rubbing: Array
) -> tuple[dict[str, Array], float]:
    """Some arrays for the memory, and the work of the friction under a pressure of each node."""
    contact, geometry = attempt.contact, last.geometry
    surface, slides = contact.surface, last.status == SLIDING
    sliding, heat = last.nodes[slides], np.zeros(contact.nodes.count)
    slips = lengths(last.law.slip[slides]) / geometry.sums[sliding, WEIGHT]
    heat[sliding] = attempt.friction * np.maximum(rubbing[sliding], 0) * slips
    # Both bodies get the pressure, and share the heat equally. An obstacle takes neither.
    heat = contact.on_both_sides(geometry, heat) / (1 if contact.opponent.is_rigid else 2)
    forces = last.forces
    normal_forces = contact.on_both_sides(geometry, last.multipliers[:, 0])
    # A node that has lifted off will touch again at its present depth, or else at none.
    overlap = np.minimum(contact.depths(geometry.sums), attempt.past.overlap)
    arrays = {
        "overlap": np.zeros_like(overlap) if attempt.makes_fit else overlap,
        "has begun": np.array(1.0),
        "multipliers": last.multipliers,
        "forces": contact.on_facing_facets(geometry, surface.without_pose(forces)),
        "normal forces": contact.on_facing_facets(geometry, normal_forces[..., None])[..., 0],
        "load": forces[-4:],
        "heat": surface.to_owners(heat.reshape(-1, 1)),
    }
    return arrays, float(heat.sum())
