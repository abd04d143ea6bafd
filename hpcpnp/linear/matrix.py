"""One tile's rows of a block matrix, stored by link. With x = (c, phi) on volumes a and b:

    species s   rate room c_a + sum over links of [outward c_a - inward c_b + mobility (phi_a - phi_b)]
    potential   leak phi_a - sum over s of charge room c_a + sum over links of permittivity (phi_a - phi_b)

to which dense `blocks` add whatever else joins two owned volumes, or a volume to itself.
A pinned unknown is zero in every vector, and has no row.
"""

from functools import cached_property

import numpy as np

from hpcpnp.halo import Graph
from hpcpnp.linear import kernels

STRETCH = 512  # rows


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
        self.parts = np.column_stack([graph.bounds[:-1], graph.bounds[1:]])[:, None]
        self.rate = 0.0
        self.leak = np.zeros(0)  # (owned,), or empty for none
        self.links = np.zeros((len(graph.ends), 3 * width - 2), np.float32)  # from the first end's side
        self.blocks = np.zeros((len(pairs), width, width))  # at the (row, column) volumes in `pairs`

        first = np.zeros(2 * owned + 2, np.uint32)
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
        self._relax(x, b, colour, self.parts[2 * colour + 1], omega)

    def sweep(self, x: np.ndarray, b: np.ndarray) -> None:
        """Both halves. The black interior follows close behind the red, while the cache holds their links."""
        self._relax(x, b, 0, self.interleaved, 1.0)
        if self.graph.halo.routes:
            self._relax(x, b, 1, self.parts[3][:0], 1.0)

    def _relax(self, x: np.ndarray, b: np.ndarray, colour: int, interior: np.ndarray, omega: float) -> None:
        halo, pending = self.graph.halo, []
        if halo.routes:
            kernels.relax(self.rows, x, b, self.parts[2 * colour], omega)
            pending = halo.start(x, colour)
        if len(interior):
            kernels.relax(self.rows, x, b, interior, omega)
        halo.finish(pending)

    @cached_property
    def interleaved(self) -> np.ndarray:
        """Stretches of the two interiors in turn. Each black one comes after all its red neighbours."""
        _, red, red_stop, black, black_stop = self.graph.bounds
        cuts = np.append(np.arange(black, black_stop, STRETCH), black_stop)
        needed = np.append(np.full(len(cuts) - 1, red), red_stop)
        for ends in (self.graph.ends, self.pairs.astype(np.int32)):
            kernels.note_needs(ends, red_stop, black, black_stop, STRETCH, needed)
        needed = np.maximum.accumulate(needed)
        turns = [np.append(red, needed[:-1]), needed, cuts, np.append(cuts[1:], black_stop)]
        return np.column_stack(turns).reshape(-1, 2)

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """out = A x on the owned rows. Refreshes the ghosts of `x`, while it does the interior."""
        pending = self.graph.halo.start(x)
        kernels.multiply(self.rows, x, out, self.interleaved)
        self.graph.halo.finish(pending)
        for border in self.parts[::2] if pending else ():
            kernels.multiply(self.rows, x, out, border)
