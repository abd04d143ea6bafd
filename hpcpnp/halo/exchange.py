"""Non-blocking exchange of ghost values between neighbouring tiles, one colour at a time."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcpnp.decomp import World


@dataclass(frozen=True, eq=False)
class Route:
    """The volumes of one colour that this tile and one neighbour hold for each other."""

    rank: int
    colour: int
    send: np.ndarray
    receive: slice


class Halo:
    """A cut box has a volume on each side of its membrane, so + and - values travel like any other."""

    def __init__(self, world: World, routes: list[Route]) -> None:
        self.world = world
        self.routes = routes

    def start(self, values: np.ndarray, colour: int | None = None) -> list[Any]:
        """Begin to refresh the ghost rows of a C-contiguous array; `finish` takes what this returns."""
        if not self.routes:
            return []
        start, comm, pending = time.perf_counter(), self.world.comm, []
        traffic: Any = self.world.traffic
        for route in self.routes:
            if colour is not None and route.colour != colour:
                continue
            if route.receive.stop > route.receive.start:
                pending.append(comm.Irecv(values[route.receive], route.rank, route.colour))
            if len(route.send):
                rows = values.take(route.send, axis=0)
                pending.append(comm.Isend(rows, route.rank, route.colour))
                traffic["halo_messages"] += 1
                traffic["halo_bytes"] += rows.nbytes
        traffic["halo_seconds"] += time.perf_counter() - start
        return pending

    def finish(self, pending: list[Any]) -> None:
        if pending:
            start = time.perf_counter()
            pending[0].Waitall(pending)
            self.world.traffic["halo_seconds"] += time.perf_counter() - start  # type: ignore[assignment]

    def exchange(self, values: np.ndarray, colour: int | None = None) -> None:
        self.finish(self.start(values, colour))
