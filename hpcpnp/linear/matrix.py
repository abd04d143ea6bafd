"""One tile's rows of a block matrix, stored by link. With x = (c, phi) on volumes a and b:

    species s   rate room c_a + sum over links of [outward c_a - inward c_b + mobility (phi_a - phi_b)]
    potential   leak phi_a - sum over s of charge room c_a + sum over links of permittivity (phi_a - phi_b)

to which dense `blocks` add whatever else joins two owned volumes, or a volume to itself.
A pinned unknown is zero in every vector, and has no row.
"""

import numpy as np

from hpcpnp.halo import Graph
from hpcpnp.linear import kernels


class Matrix:
    """Fill `links`, `blocks`, `rate` and `leak`, and call `prepare`."""

    def __init__(
        self,
        graph: Graph,
        charges: tuple[float, ...],
        room: np.ndarray,
        pinned: np.ndarray,
        pairs: np.ndarray,
    ) -> None:
        owned, width = pinned.shape
        self.graph, self.charges, self.room, self.pinned, self.pairs = graph, charges, room, pinned, pairs
        self.rate = 0.0
        self.leak = np.zeros(0)  # (owned,), or empty for none
        self.links = np.zeros((len(graph.ends), 3 * width - 2), np.float32)  # from the first end's side
        self.blocks = np.zeros((len(pairs), width, width))  # at the (row, column) volumes in `pairs`

        first = np.zeros(owned + 2, np.uint32)
        entries = np.empty((2 * len(graph.ends), 2), np.uint32)
        kernels.list_entries(graph.ends, first, entries)
        self.dense = np.union1d(np.flatnonzero(pinned) // width, pairs[:, 0]).astype(np.int32)
        slot = np.full(owned, -1, np.int32)
        slot[self.dense] = np.arange(len(self.dense))
        order = np.argsort(pairs[:, 0], kind="stable")
        self.rows = kernels.Rows(
            charges,
            self.rate,
            room,
            self.leak,
            self.links,
            first[:-1],
            entries,
            slot,
            np.searchsorted(pairs[order, 0], np.append(self.dense, owned)).astype(np.uint32),
            np.column_stack([pairs[order, 1], order]).astype(np.uint32),
            self.blocks,
            1.0 - pinned[self.dense],
            np.empty((len(self.dense), width, width)),
            np.empty(width),
        )

    def vector(self) -> np.ndarray:
        """Zeros, with rows for the ghosts."""
        return np.zeros((self.graph.size, self.pinned.shape[1]))

    def prepare(self) -> None:
        self.rows = self.rows._replace(charges=self.charges, rate=float(self.rate), leak=self.leak)
        kernels.invert(self.rows, self.dense, self.vector())

    def relax(self, x: np.ndarray, b: np.ndarray, colour: int, omega: float = 1.0) -> None:
        """Half a red/black sweep. The ghosts of `x` must be fresh, and are left so."""
        start, interior, stop = self.graph.bounds[2 * colour : 2 * colour + 3]
        if interior > start:
            kernels.relax(self.rows, x, b, start, interior, omega)
        pending = self.graph.halo.start(x, colour)
        kernels.relax(self.rows, x, b, interior, stop, omega)
        self.graph.halo.finish(pending)

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """out = A x on the owned rows. Refreshes the ghosts of `x`, while it does the interior."""
        bounds = self.graph.bounds
        pending = self.graph.halo.start(x)
        for part in (1, 3):
            kernels.multiply(self.rows, x, out, bounds[part], bounds[part + 1])
        self.graph.halo.finish(pending)
        for part in (0, 2):
            if bounds[part + 1] > bounds[part]:
                kernels.multiply(self.rows, x, out, bounds[part], bounds[part + 1])
