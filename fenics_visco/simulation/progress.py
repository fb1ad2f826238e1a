"""A progress bar on a terminal, and plain lines anywhere else."""

import sys
import time

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 60


class Progress:
    """Reports on standard error: a line at each tenth of the run, and at least once a minute."""

    def __init__(self, steps: int, heading: str, *, shown: bool, unit: str = "step") -> None:
        self._unit = unit
        self._done, self._tenths, self._shown = 0, 0, shown and steps > 0
        self._began = self._reported = time.monotonic()
        if self._shown:
            print(heading, file=sys.stderr, flush=True)
        terminal = self._shown and sys.stderr.isatty()
        self._bar = tqdm(total=steps, unit=unit, dynamic_ncols=True) if terminal else None

    def note(self, words: str) -> None:
        """Report something that has happened."""
        if self._shown:
            tqdm.write(words, file=sys.stderr)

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
        tenth = 10 * self._done // steps > self._tenths
        self._tenths = max(self._tenths, 10 * self._done // steps)
        if self._shown and (tenth or now - self._reported > _SECONDS_BETWEEN_LINES):
            self._reported, spent = now, now - self._began
            left = spent * (steps / self._done - 1)
            print(
                f"{self._unit} {self._done}/{steps}  {words}  "
                f"{tqdm.format_interval(spent)} spent  {tqdm.format_interval(left)} left",
                file=sys.stderr,
                flush=True,
            )

    def close(self) -> None:
        """Give the terminal back."""
        if self._bar is not None:
            self._bar.close()
