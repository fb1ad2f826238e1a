"""The times that a run has to land on."""

import math

import numpy as np
import numpy.typing as npt

from fenics_visco.arguments import Array, finite_array, finite_number, positive_number


class Schedule:
    """Steps of one length or to given times, broken at the output times and at the end.

    Args:
        origin: The time from which steps of one length are counted.
        end: The time to reach, or None for the last of the given times.
        dt: A step, or times.
        interval: The time between outputs, counted from t = 0. 0 is every step.
        outputs: Further output times.

    Attributes:
        dt: The step, or None if there are times.
    """

    def __init__(
        self,
        origin: float,
        end: float | None,
        dt: npt.ArrayLike,
        interval: float | None,
        outputs: npt.ArrayLike | None,
    ) -> None:
        self.origin, self._times = origin, np.empty(0)
        self.dt = None if np.iterable(dt) and not isinstance(dt, str) else positive_number("dt", dt)
        if self.dt is None:
            self._times = _increasing("dt", dt, ": a list is of times to step to, not of steps")
            if not len(self._times):
                raise ValueError("dt must be a step or a list of times, but is empty")
        elif end is None:
            raise TypeError("end is missing: only a list of times for dt can stand for it")
        self.end = finite_number("end", self._times[-1] if end is None else end)
        self._interval = interval if interval is None else finite_number("field_interval", interval)
        if self._interval is not None and self._interval < 0:
            raise ValueError(f"field_interval must not be negative, not {interval}")
        self._outputs = None if outputs is None else _increasing("field_times", outputs, "")

    def count_from(self, origin: float) -> None:
        """Count steps of one length from another time."""
        self.origin = origin

    def is_over(self, time: float) -> bool:
        """Whether no step is left."""
        return self.end - time <= 1e-12 * abs(self.end)

    def next_stop(self, time: float) -> float:
        """The next output time or given time, or the end."""
        stop = min(self._around(time)[1], _neighbours(self._times, time + self._slack(time))[1])
        return self.end if stop >= self.end - self._slack(self.end) else stop

    def next_step(self, time: float) -> tuple[float, float]:
        """The length of the planned step that this time is in, and the time at which it ends.

        Two steps share what is left before a stop, if the last would be a sliver.
        """
        first, last = max(self.origin, self._around(time)[0]), self.next_stop(time)
        if self.dt is None:
            return last - max(first, _neighbours(self._times, time + self._slack(time))[0]), last
        ratio = (last - first) / self.dt
        count = max(math.ceil(ratio - 1e-6), 1)
        rest = ratio - (count - 1)
        even = count - (0 if abs(rest - 1) < 1e-6 else 2 if rest < 0.1 and count > 1 else 1)
        n = math.floor((time - first + self._slack(time)) / self.dt) + 1
        if n <= even:
            return self.dt, last if n == count else first + n * self.dt
        dt = (last - first - even * self.dt) / max(count - even, 1)
        return dt, last - dt if time + self._slack(time) < last - dt else last

    def steps_left(self, time: float) -> int:
        """About how many planned steps there are after this time."""
        if self.is_over(time):
            return 0
        if self.dt is not None:
            return max(math.ceil((self.end - time) / self.dt - 1e-6), 1)
        return 1 + int(((time < self._times) & (self._times < self.end * (1 - 1e-12))).sum())

    def has_output(self, before: float, time: float) -> bool:
        """Whether a step from before to this time ends on an output time.

        With none given, that is at each hundredth of the run, or of its list of times.
        """
        if self._interval == 0 or self.is_over(time):
            return True
        if self._interval or self._outputs is not None:
            return self._around(time)[0] > self._around(before)[0]
        if self.dt is not None:
            shares = [100 * (t - self.origin) / (self.end - self.origin) for t in (before, time)]
            return math.floor(shares[1] + 1e-7) > math.floor(shares[0] + 1e-7)
        inner = self._times[(self.origin < self._times) & (self._times < self.end)]
        stops = np.concatenate([[self.origin], inner, [self.end]])
        first, second = np.interp((before, time), stops, np.linspace(0, 100, len(stops))) + 1e-7
        return bool(math.floor(second) > math.floor(first))

    def _slack(self, time: float) -> float:
        """Times closer than this are one."""
        return 1e-12 * abs(time) + 1e-9 * (self.dt or 0)

    def _around(self, time: float) -> tuple[float, float]:
        """The last output time that has been reached, and the next."""
        time += self._slack(time)
        before, after = -math.inf, math.inf
        if self._outputs is not None:
            before, after = _neighbours(self._outputs, time)
        if self._interval:
            n = math.floor(time / self._interval)
            before, after = max(before, n * self._interval), min(after, (n + 1) * self._interval)
        return before, after


def _neighbours(times: Array, time: float) -> tuple[float, float]:
    n = int(np.searchsorted(times, time, side="right"))
    return float(times[n - 1]) if n else -math.inf, float(times[n]) if n < len(times) else math.inf


def _increasing(name: str, values: npt.ArrayLike, hint: str) -> Array:
    times = np.atleast_1d(finite_array(name, values))
    if times.ndim != 1:
        raise ValueError(f"{name} must be a flat list of times, not of shape {times.shape}")
    # Two ranges that are joined share a time.
    stalls = np.diff(times) < -1e-12 * np.abs(times[1:])
    if stalls.any() or (np.diff(times) == 0).sum() >= max(len(times) / 2, 1):
        first, second = times[np.argmax(stalls if stalls.any() else np.diff(times) == 0) :][:2]
        raise ValueError(f"{name} must increase, but {second:g} follows {first:g}{hint}")
    return np.sort(times)
