"""Wall-clock matters: where the time goes, when to checkpoint, and when to stop.

This imports nothing heavy, so that a signal that comes during start-up is already caught.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

SIGNALS = [getattr(signal, name) for name in ("SIGUSR1", "SIGTERM", "SIGINT") if hasattr(signal, name)]
TIME_LIMIT = 1000  # a reason to stop, beside the signals' numbers


class Clock:
    def __init__(self, limit: float | None = None) -> None:
        self.began = time.monotonic()
        self.limit = limit  # seconds
        self.caught = 0
        self.timing = dict.fromkeys(("setup", "compile", "solve", "output"), 0.0)
        self._phase, self._since = "setup", self.began

    @contextmanager
    def catching_signals(self, wanted: bool = True) -> Iterator[None]:
        if not wanted or threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.signal(number, self._catch) for number in SIGNALS}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _catch(self, number: int, frame: FrameType | None) -> None:
        self.caught = number

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def reason_to_stop(self) -> int:
        """This rank's: a signal's number, TIME_LIMIT, or 0 for none."""
        return self.caught or TIME_LIMIT * (self.limit is not None and self.elapsed >= self.limit)

    def switch(self, phase: str) -> str:
        """Count time towards `phase` from now on, and return the phase that ends."""
        now, ended = time.monotonic(), self._phase
        self.timing[ended] += now - self._since
        self._phase, self._since = phase, now
        return ended

    @contextmanager
    def phase(self, phase: str) -> Iterator[None]:
        outer = self.switch(phase)
        try:
            yield
        finally:
            self.switch(outer)

    def read(self) -> dict[str, float]:
        self.switch(self._phase)
        return dict(self.timing)


def describe_stop(reason: int) -> str:
    return "at the time limit" if reason == TIME_LIMIT else f"on {signal.Signals(reason).name}"
