"""The stored moments of a result. Each is the number of a snapshot, or None for the latest state."""

import math

from hpcpnp.errors import InputError
from hpcpnp.pictures.style import number, printed
from hpcpnp.storage.exports import number_in
from hpcpnp.storage.result import Result

Moment = int | None

UNITS = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}  # in ms
SAME = 1e-9  # times that differ by less than this share of the run are one


class Moments:
    def __init__(self, result: Result) -> None:
        self.times: dict[Moment, float] = dict(enumerate(result.times.tolist()))
        self.end = result.time if result.has_fields else None
        if self.end is not None and not (self.times and self.end <= max(self.times.values()) * (1 + SAME)):
            self.times[None] = self.end
        self.unit = time_unit(self.end or 0.0)

    def some(self, most: int) -> list[Moment]:
        """Evenly spaced ones, with the first and the last."""
        every = list(self.times) or [None]
        stride = max(1, math.ceil((len(every) - 1) / (most - 1)))
        return [*every[:-1:stride], every[-1]]

    def label(self, moment: Moment) -> str:
        """Empty for a steady state."""
        time = self.times.get(moment, self.end)
        return "" if time is None else f"{number(time / UNITS[self.unit], '.6g')} {printed(self.unit)}"

    def nearest(self, time: float | str, key: str) -> Moment:
        """The moment nearest to a time in ms, or to one such as "50 us". `key` names it in errors."""
        if (wanted := number_in("ms", time)) is None:
            raise InputError(f"{key}: '{time}' is not a time. Write it like 2.5 (ms), 50us or 1s.")
        if self.end is None:
            raise InputError(f"{key}: this result holds no fields in time. Leave {key} out.")
        if not 0 <= wanted <= self.end * (1 + SAME):
            raise InputError(f"{key}: {time} is outside the run, which goes from 0 to {self.label(None)}.")
        if len(self.times) == 1 and wanted < self.end * (1 - SAME):
            raise InputError(
                f"{key}: only the state at {self.label(None)} was stored. "
                "Set run.snapshot_every, and run the case again."
            )
        return min(self.times, key=lambda moment: abs(self.times[moment] - wanted))


def time_unit(span: float) -> str:
    """The unit in which a run of so many ms reads best. Milliseconds serve from 0.1 ms to 10 s."""
    if span >= 1e4:
        return "s"
    if span >= 0.1 or span <= 0:
        return "ms"
    return "us" if span >= 1e-3 else "ns"
