"""Ctrl-C and SIGTERM, put off until a step has ended."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Signals:
    """Within its block, those two signals are only noted. A second Ctrl-C acts at once.

    Attributes:
        received: Whether each has arrived on this rank.
    """

    def __init__(self) -> None:
        self.received = [False, False]
        self._handlers: dict[int, Any] = {}
        self._first = 0.0

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) is not signal.SIG_IGN:
                    self._handlers[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        # One key press can arrive twice, from the terminal and from mpirun.
        if number == signal.SIGINT and self.received[0] and time.monotonic() > self._first + 1:
            raise KeyboardInterrupt
        if not any(self.received):
            self._first = time.monotonic()
        self.received[_SIGNALS.index(number)] = True


def stop(*, terminated: bool) -> BaseException:
    """What ends the program as the signal would have."""
    return SystemExit(128 + signal.SIGTERM) if terminated else KeyboardInterrupt()
