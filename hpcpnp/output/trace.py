"""The probes against time. Rows come from the parabola through a step's stages, so they force no step."""

import math
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from hpcpnp.output.folder import TRACE
from hpcpnp.output.probes import Probes
from hpcpnp.output.table import Table
from hpcpnp.physics.state import State
from hpcpnp.stepping.schedule import NEAR, tidy


class Trace:
    """Given what `save` returned, it goes on from there, and drops any later rows."""

    def __init__(self, probes: Probes, folder: Path, saved: dict[str, Any] | None = None) -> None:
        self.probes, self.world, self.run = probes, probes.system.world, probes.system.case.run
        self.stages: deque[tuple[float, np.ndarray]] = deque(maxlen=2)
        self.rows: int = saved["rows"] if saved else 0
        self.time: float = saved["time"] if saved else -math.inf
        self.values = np.array(saved["values"] if saved else [], float)
        self.table: Table | None = None
        with self.world.together():
            if self.world.root:
                self.table = Table(folder / TRACE, ["time [ms]", *probes.header], self.rows)

    def watch(self, time: float, state: State) -> None:
        self.stages.append((time, self.probes.read(state)))

    def record(self, smooth: bool, last: bool) -> None:
        """Write the rows up to the last stage watched. A step that is not `smooth` began with a jump."""
        points = [(self.time, self.values)] * smooth + list(self.stages)
        (end, values), every = points[-1], self.run.record_every
        times = []
        if every and self.rows:
            first, stop = (math.floor(t * (1 + NEAR) / every) + 1 for t in (self.time, end))
            times = [tidy(k * every) for k in range(first, stop)]
        if (last or not every or not self.rows) and not (times and times[-1] >= end * (1 - NEAR)):
            times.append(end)
        self.time, self.values, self.rows = end, values, self.rows + len(times)
        if times:
            with self.world.together():
                for time in times if self.table else ():
                    assert self.table
                    self.table.append([time, *_interpolate(points, time)])

    def save(self) -> dict[str, Any]:
        self.world.on_root(lambda: self.table and self.table.sync())
        return {"rows": self.rows, "time": self.time, "values": self.values.tolist()}


def _interpolate(points: list[tuple[float, np.ndarray]], time: float) -> np.ndarray:
    """Lagrange's formula, about the last point so that a constant stays exactly so."""
    last = points[-1][1]
    return last + sum(
        (values - last) * math.prod((time - other) / (own - other) for other, _ in points if other != own)
        for own, values in points[:-1]
    )
