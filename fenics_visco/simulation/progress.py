"""A progress bar on a terminal, and plain lines anywhere else."""

import sys
import time

#: A log gets a line this often even within a tenth of the run, to show that the run is alive.
_SECONDS_BETWEEN_LINES = 60


class Progress:
    """A report of a run's progress on standard error.

    A terminal gets a bar. Anything else gets a line at each tenth of the run, and at least once a
    minute.
    """

    def __init__(self, steps: int, heading: str, *, shown: bool, unit: str = "step") -> None:
        self._unit = unit
        self._shown = shown and steps > 0
        self._done = 0
        self._tenths = 0
        self._began = self._reported = time.monotonic()
        self._bar = None
        if self._shown:
            from tqdm import tqdm  # which takes long to import

            self._tqdm = tqdm
            print(heading, file=sys.stderr, flush=True)
            if sys.stderr.isatty():
                self._bar = tqdm(total=steps, unit=unit, dynamic_ncols=True)

    def note(self, words: str) -> None:
        """Report something that has happened."""
        if self._shown:
            self._tqdm.write(words, file=sys.stderr)

    def advance(self, words: str, steps_left: int) -> None:
        """Note one more step, and where it has led."""
        self._done += 1
        steps = self._done + steps_left
        if self._bar is not None:
            self._bar.total = steps
            self._bar.set_postfix_str(words, refresh=False)
            self._bar.update()
            return
        now = time.monotonic()
        tenths = 10 * self._done // steps
        is_due = tenths > self._tenths or now - self._reported > _SECONDS_BETWEEN_LINES
        self._tenths = max(self._tenths, tenths)
        if self._shown and is_due:
            self._reported = now
            spent = now - self._began
            left = spent * (steps / self._done - 1)
            interval = self._tqdm.format_interval
            print(
                f"{self._unit} {self._done}/{steps}  {words}  "
                f"{interval(spent)} spent  {interval(left)} left",
                file=sys.stderr,
                flush=True,
            )

    def close(self) -> None:
        """Close the bar, if there is one."""
        if self._bar is not None:
            self._bar.close()
