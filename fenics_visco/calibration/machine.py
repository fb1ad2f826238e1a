"""Where a specimen carries load, in the record of a test machine."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from fenics_visco.arguments import Array, Mask
from fenics_visco.calibration.noise import noise_of

#: The strain after the first load from which the start of the specimen's curve is found.
_WINDOW = 0.15
#: A slack strip pushes with at most this share of the peak force.
_BUCKLED = 0.03


class Toe(NamedTuple):
    """The beginning of a record.

    Attributes:
        origin: The travel, over the length, at which the specimen is undeformed.
        first: The first row that follows the specimen's own curve.
        tare: The force that the machine shows with no load.
    """

    origin: float
    first: int
    tare: float = 0.0


def find_toe(strain: Array, force: Array) -> Toe:
    """Follow the first loading back to no force. Both columns grow in that loading."""
    noise, peak = noise_of(force), np.abs(force).max()
    rest = np.median(force[: max(np.argmax(strain > strain[0] + 6 * noise_of(strain)), 1)])
    if force[0] > peak / 2 and strain[0] > strain.max() / 2 > 0:  # it begins after a jump
        return Toe(0.0, 0)
    toe = _extrapolated(strain, force, rest, noise)
    if toe is not None:
        # The rows within the toe show the tare better than the first alone.
        early = strain[: toe.first] <= (strain[0] + toe.origin) / 2
        tare = float(np.mean(force[: toe.first][early]))
        if toe := _extrapolated(strain, force, tare, noise):
            return toe if abs(tare) > 3 * noise / np.sqrt(early.sum()) else toe._replace(tare=0.0)
    if rest > max(4 * noise, 1e-4 * peak) and 0 < strain[0] < _WINDOW:  # the first rows are missing
        return Toe(0.0, 0)
    return Toe(float(strain[0]), 0)


def _extrapolated(strain: Array, force: Array, tare: float, noise: float) -> Toe | None:
    """The toe, if the record has one."""
    top = int(np.argmax(strain >= strain.max() - 6 * noise_of(strain)))
    load, peak = (force - tare)[: top + 1], np.abs(force - tare).max()
    # The first loading ends where the travel first turns back.
    back = np.maximum.accumulate(strain[: top + 1]) - strain[: top + 1]
    turned = (back > 0.02 * np.ptp(strain)) & (
        np.maximum.accumulate(load) > 0.02 * peak + 8 * noise
    )
    load = load[: np.argmax(turned)] if turned.any() else load
    crest = int(load.argmax())
    onset = np.flatnonzero(load[: crest + 1] <= max(3 * noise, 1e-6 * peak)).max(initial=0) + 1
    rows = np.arange(onset, crest + 1)
    if len(rows) < 6:
        return None
    enough = (strain[rows] > strain[onset] + _WINDOW) & (load[rows] > 30 * noise)
    rows = rows[: max(np.argmax(enough), 8)] if enough.any() else rows
    height = load[rows[-1]]
    # A rounded toe is left out, from below, until the rest is a parabola.
    for cut in (0, 0.05, 0.1, 0.2, 0.3, 0.45):
        used = rows[np.argmax(load[rows] >= cut * height) :]
        if len(np.unique(strain[used])) < 4:
            return None
        curve = Polynomial.fit(strain[used], load[used], 2)
        scatter = float(np.std(load[used] - curve(strain[used])))
        if scatter < max(1.15 * noise, 1e-3 * height):
            break
    start = strain[used[0]]
    value, rate, bend = (float(curve.deriv(order)(start)) for order in range(3))
    slope = np.sqrt(max(rate**2 - 2 * value * bend, 0))  # where the parabola has no force
    # A curve that rises smoothly from nothing, as a tissue's does, is the specimen's own.
    if rate <= 0 or slope * (strain[rows[-1]] - strain[rows[0]]) < 0.3 * height:
        return None
    origin = start - 2 * value / (rate + slope)
    if origin < strain[0] + max(10 * scatter / np.sqrt(len(used)), 5e-3 * height) / slope:
        return None
    return Toe(float(origin), int(max(used[0], np.argmax(strain > origin))), tare)


def find_slack(strain: Array, force: Array) -> Mask:
    """The rows at which a specimen has come loose: the travel goes on, but the force stays zero."""
    peak, slack = np.abs(force).max(), np.zeros(len(force), dtype=bool)
    band = max(4 * noise_of(force), 2e-3 * peak)
    # A run lasts until the load is clearly back, so that noise does not break it up.
    loaded = np.flatnonzero(force > 2 * band)
    ends = np.append(loaded, len(force))
    for before, after in ((ends[k], ends[k + 1]) for k in np.flatnonzero(np.diff(ends) > 3)):
        if len(low := before + np.flatnonzero(force[before:after] < band)) < 3:
            continue
        rows = np.arange(low[0], low[-1] + 1 if after < len(force) else after)
        taut = np.flatnonzero(force[:before] > 2 * band + 0.03 * peak).max(initial=0)
        way = strain[taut] - strain[rows[0]]
        depth, drop = strain[rows[0]] - strain[rows].min(), force[taut] - force[rows[0]]
        pushed = -float(np.mean(force[rows][strain[rows] <= strain[rows[0]] - 0.8 * depth]))
        # What the specimen would push with at that depth, if it were still held.
        expected = drop * depth / way if way > 0 else 0.0
        flat = expected > 3 * band and pushed < min(0.15 * expected, _BUCKLED * peak + band)
        # A soft tissue carries next to nothing at small strains, on its first loading too.
        carried = force[np.argmax(strain >= strain[rows[0]])] > 2 * band
        slack[rows] = flat and (carried or strain[rows].min() < -0.2 * depth)
    return slack
