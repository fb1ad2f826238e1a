"""What a step makes of a contact: its next multipliers, its forces and its energies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.contact.attempt import Attempt
from fenics_visco.contact.law import SHEAR_SHARE, STICKING
from fenics_visco.contact.multipliers import Multipliers
from fenics_visco.contact.rows import dot, lengths
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.ranks import total


class Exchange(NamedTuple):
    """What a step's tractions amount to, over all ranks.

    Attributes:
        forces: On the rows of the positions.
        normal_forces: On the nodes, with the same sign on both sides.
        heat: What the friction has given this rank's coefficients.
        rubbed: The sum of that.
        absorbed: All the work that the two sides have done on the contact, at the stage's forces.
    """

    forces: Array
    normal_forces: Array
    heat: Array
    rubbed: float
    absorbed: float


def exchange(attempt: Attempt, surface: ContactSurface, *, dynamic: bool) -> Exchange:
    """That of an attempt's solution. Collective."""
    (positions, pairs, tractions, areas), count = attempt.last, len(attempt.past.rows)
    pressure = tractions.pressure
    if not dynamic:  # the trapezoidal rule
        pressure = (pressure + attempt.past.pressure.ravel()[pairs.points]) / 2
    rubbed = areas * attempt.friction * pressure * lengths(tractions.slid)
    # Two bodies share the heat equally, and an obstacle takes none.
    sides = np.where(np.arange(pairs.rows.shape[1]) < surface.element.dim, 1, -1)
    shares = sides * pairs.shares * (pairs.rows < count - 4)
    forces = pairs.spread(areas[:, None] * tractions.whole, count)
    normal = pairs.spread(areas * tractions.pressure, count, shares)
    heat = pairs.spread(rubbed / shares.sum(axis=1), count, shares)[:-4, None]
    sums = total(surface.comm, np.column_stack([forces, normal]))
    absorbed = -np.vdot(sums[:, :3], positions.end - positions.old)
    rubbed = total(surface.comm, rubbed.sum())
    return Exchange(sums[:, :3], sums[:-4, 3], surface.to_owners(heat), rubbed, float(absorbed))


def penalty_energy(surface: ContactSurface, pressure: Array, multipliers: Multipliers) -> float:
    """What the penalty would give back if all points lifted off. Collective."""
    anchor = multipliers.anchor
    squares = pressure.ravel() ** 2 + (pressure.ravel() > 0) * dot(anchor, anchor) / SHEAR_SHARE
    return total(surface.comm, surface.weights.ravel() @ (squares / multipliers.penalty)) / 2


def next_multipliers(attempt: Attempt, surface: ContactSurface, detail: float, *, dynamic: bool) -> Multipliers:
    """Those that the next step begins with."""
    (_, pairs, tractions, areas), used = attempt.last, attempt.multipliers
    pressure = attempt.on_facets(tractions.pressure * (areas > 0))
    shear, closed = attempt.on_facets(tractions.shear), pressure > 0
    if dynamic:
        # A point that has lifted off will touch again at its present depth, or else at none.
        depths = np.minimum(attempt.on_facets(pairs.gap), 0) * used.penalty.reshape(closed.shape)
        multiplier, mean = np.where(closed, used.pressure, depths), 0 * used.shear
    else:
        means = used.augmented(pressure, shear, surface.weights, detail)
        multiplier = means.pressure
        # A point that sticks keeps its place, whatever its multiplier has become.
        sticks = closed * attempt.on_facets(tractions.status == STICKING) > 0
        mean = means.shear
        shear = shear + sticks[..., None] * (mean - used.shear)
    offset = (shear - mean) * closed[..., None]
    raises = used.raises * (closed | (multiplier < 0))
    return replace(used, pressure=multiplier, shear=mean, offset=offset, raises=raises)
