"""Where the tables of a problem's loads have features that a step must not pass over."""

import numpy as np

from fenics_visco.conditions.time import Time

#: A step has missed a peak that lies beyond both of its ends by this share of the table's range.
_PEAK = 0.25


def next_corner(time: Time, start: float, end: float, tolerance: float) -> float:
    """A corner up to which all tables are straight within a share of their range, or the end.

    So steps land on each corner of a short table, and follow a dense signal in longer strides.
    """
    for lookup in time.lookups.values():
        times, values, scale = lookup.path(start, end)
        last = len(times) - 1
        while last > 1 and times[last] > start:
            shares = (times[:last, None] - start) / (times[last] - start)
            gaps = np.abs(values[:last] - values[0] - shares * (values[last] - values[0])).max(1)
            if not gaps.max() > tolerance * scale:
                break
            # Halving bounds the work on a long stretch of a signal.
            last = min(int(gaps.argmax()), max(last // 2, 64))
        end = float(times[last])
    return end


def missed_peak(time: Time, start: float, end: float) -> float | None:
    """The time of a peak in a table, of which a step between these times has seen nothing."""
    for lookup in time.lookups.values():
        times, values, scale = lookup.path(start, end)
        if len(times) > 2:
            ends = np.sort(values[[0, -1]], axis=0)
            beyond = np.abs(values - values.clip(*ends)).max(axis=1)
            if beyond.max() > _PEAK * scale > 0:
                return float(times[beyond.argmax()])
    return None
