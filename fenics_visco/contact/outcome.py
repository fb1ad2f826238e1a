"""What a step makes of a contact: its next multipliers, its forces and its energies."""

from dataclasses import replace

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.contact.attempt import Attempt
from fenics_visco.contact.law import SHEAR_SHARE, STICKING
from fenics_visco.contact.memory import Memory, Past
from fenics_visco.contact.multipliers import STATIC_DEPTH, Multipliers
from fenics_visco.contact.rows import dot, lengths
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.model.terms.term import Outcome
from fenics_visco.ranks import total


def static_outcome(attempt: Attempt, memory: Memory) -> Outcome:
    """The outcome of a quasi-static step. Collective."""
    surface, past, used = attempt.opponent.surface, attempt.past, attempt.multipliers
    positions, pairs, tractions, _ = attempt.last
    pressure, shear = attempt.pressure(), attempt.on_facets(tractions.shear)
    # A point that sticks keeps its place, whatever becomes of its multiplier. One that slides has
    # no place to keep, and takes the multiplier that the next step will have.
    sticks = attempt.on_facets(tractions.status == STICKING)[..., None] > 0
    revised = used.augmented(surface, pressure, shear, attempt.opponent.detail)
    held, closed = np.where(sticks, used.shear, revised.shear), pressure > 0
    multiplier = used.pressure * closed.any(axis=1, keepdims=True)
    offset = (shear - held) * closed[..., None]
    new = Multipliers(multiplier, held * closed[..., None], offset, used.base, used.raises * closed)

    mean_pressure = (tractions.pressure + past.pressure.ravel()[pairs.points]) / 2
    arrays, rubbed = _forces_and_heat(attempt, mean_pressure)
    mean = surface.means(np.dstack([pressure, shear]))
    trend = (mean - memory.read(past.state, "mean traction")) * (mean[..., :1] > 0)
    arrays |= {"mean traction": mean, "trend": trend, "taken up": 1 - attempt.settling.felt}
    # The trapezoidal rule counts work across an open gap, here and at the supports. If it is taken
    # on the body's side of the gap, those errors cancel.
    moves = surface.without_pose(positions.end - positions.old)[surface.own]
    both = memory.read(past.state, "forces") + arrays["forces"]
    work = total(surface.comm, np.vdot(both, moves)) / 2 + rubbed
    return Outcome(memory.values(new, arrays), dissipated=rubbed, work=work)


def dynamic_outcome(attempt: Attempt, memory: Memory) -> Outcome:
    """The outcome of a dynamic step. Collective.

    The forces are those of the step's end, so an impact loses a little energy. The mid-point rule,
    whose balance is exact, counts that loss as dissipated.
    """
    surface, used = attempt.opponent.surface, attempt.multipliers
    (positions, pairs, tractions, areas), pressure = attempt.last, attempt.pressure()
    # A point that has lifted off will touch again at its present depth, or else at none.
    depths = np.minimum(attempt.on_facets(pairs.gap), 0) * used.penalty.reshape(pressure.shape)
    multiplier = np.where(pressure > 0, used.pressure, depths)
    offset = attempt.on_facets(tractions.shear) * (pressure[..., None] > 0)
    raises = used.raises * ((pressure > 0) | (multiplier < 0))
    new = Multipliers(multiplier, 0 * offset, offset, used.base, raises)

    arrays, rubbed = _forces_and_heat(attempt, tractions.pressure)
    absorbed = -total(surface.comm, areas @ dot(tractions.whole, pairs.slip))
    given = float(memory.read(attempt.past.state, "energy")) + absorbed - rubbed
    stored, dissipated = _penalty_energy(surface, pressure, new), rubbed
    # What the penalty holds beyond what it was given is a debt, which later losses pay off.
    held = min(given, stored) if stored else 0.0
    arrays |= {"energy": np.array(held), "energy made": np.array(max(stored - given, 0))}
    if positions.reach == 2:  # the mid-point rule
        stored, dissipated = held, rubbed + given - held
    work = -float(np.vdot(arrays["load"], (positions.end - positions.old)[-4:]))
    return Outcome(memory.values(new, arrays), stored, 0.0, dissipated, work)


def start_outcome(surface: ContactSurface, past: Past, memory: Memory) -> Outcome:
    """The outcome of a start, which takes a slight overlap to be the surface. Collective."""
    multipliers = past.multipliers
    if past.overlap is not None:
        overlap = past.overlap.reshape(past.pressure.shape)
        penalty = multipliers.penalty.reshape(overlap.shape)
        multipliers = replace(multipliers, pressure=-penalty * overlap)
        if deep_overlap(surface, past.overlap):  # it stays new, and a checkpoint may yet be loaded
            multipliers = replace(past.multipliers, base=0 * multipliers.base)
    stored = _penalty_energy(surface, past.pressure, past.multipliers)
    arrays = {
        n: memory.read(past.state, n) for n in ("pressure", "forces", "normal forces", "load")
    }
    arrays |= {"energy": np.array(stored), "energy made": np.array(0.0)}
    return Outcome(memory.values(multipliers, arrays), stored)


def deep_overlap(surface: ContactSurface, overlap: Array) -> str | None:
    """The place of one that is too deep for dynamics to begin with. Collective."""
    return surface.first_place(overlap > STATIC_DEPTH * surface.point_sizes)


def _forces_and_heat(attempt: Attempt, rubbing: Array) -> tuple[dict[str, Array], float]:
    """Some arrays for the memory, and the work of the friction under a pressure of each pair."""
    surface, count = attempt.opponent.surface, len(attempt.past.rows)
    _, pairs, tractions, areas = attempt.last
    rubbed = areas * attempt.friction * rubbing * lengths(tractions.slid)
    # Both bodies get the pressure, and share the heat equally. An obstacle takes neither.
    sides = np.where(np.arange(pairs.rows.shape[1]) < surface.element.dim, 1, -1)
    shares = sides * pairs.shares * (pairs.rows < count - 4)
    heat = pairs.spread(rubbed / shares.sum(axis=1), count, shares)[:-4, None]
    forces = total(surface.comm, pairs.spread(areas[:, None] * tractions.whole, count))
    normal = total(surface.comm, pairs.spread(areas * tractions.pressure, count, shares))
    arrays = {
        "pressure": attempt.pressure(),
        "forces": surface.without_pose(forces)[surface.own],
        "normal forces": normal[:-4].reshape(len(surface.X), -1)[surface.own],
        "load": forces[-4:],
        "heat": surface.to_owners(heat),
    }
    return arrays, total(surface.comm, rubbed.sum())


def _penalty_energy(surface: ContactSurface, pressure: Array, multipliers: Multipliers) -> float:
    """What the penalty would give back if all points lifted off."""
    anchor = multipliers.anchor
    squares = pressure.ravel() ** 2 + (pressure.ravel() > 0) * dot(anchor, anchor) / SHEAR_SHARE
    return float(total(surface.comm, surface.weights.ravel() @ (squares / multipliers.penalty))) / 2
