"""One tile's rows of a block matrix, stored by link. With x = (c, phi) on volumes a and b:

    species s   rate accessible c_a + sum over links of [outward c_a - inward c_b + mobility (phi_a - phi_b)]
    potential   leak phi_a - sum over s of z accessible c_a + sum over links of permittivity (phi_a - phi_b)

to which dense `blocks` add whatever else joins two owned volumes, or a volume to itself.
A small `remainder` R may reach further: products and GMRES include it, and multigrid and LU do not.
A Dirichlet unknown is zero in every vector, and has no row.
"""

from collections.abc import Callable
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
        accessible: np.ndarray,
        dirichlet: np.ndarray,
        pairs: np.ndarray,
    ) -> None:
        owned, width = dirichlet.shape
        self.graph, self.charges, self.accessible, self.pairs = graph, charges, accessible, pairs
        self.dirichlet, self._dirichlet_entries = dirichlet, np.flatnonzero(dirichlet)
        self.parts = np.column_stack([graph.bounds[:-1], graph.bounds[1:]])[:, None]
        self.rate = 0.0
        self.leak = np.zeros(0)  # (owned,), or empty for none
        self.links = np.zeros((len(graph.ends), 3 * width - 2), np.float32)  # from the first end's side
        self.ties = self.links[:0]  # from the sleeves of cables to the grid; only `TreeCycle` reads them
        self.blocks = np.zeros((len(pairs), width, width))  # by columns, at the (row, column) `pairs`
        self.pull = np.zeros(len(pairs))
        self.remainder: Callable[[np.ndarray, np.ndarray], None] | None = None  # (x, out): out += R x

        first = np.zeros(2 * owned + 2, np.uint32)
        entries = np.empty((2 * len(graph.ends), 2), np.uint32)
        kernels.list_entries(graph.ends, first, entries)
        self.dense = np.union1d(self._dirichlet_entries // width, pairs[:, 0]).astype(np.int32)
        self.held = self.dense[dirichlet[self.dense].all(axis=1)]  # volumes with no free unknown
        slot = np.full(owned, -1, np.int32)
        slot[self.dense] = np.arange(len(self.dense))
        order = np.argsort(pairs[:, 0], kind="stable")
        self.rows = kernels.Rows(
            charges,
            self.rate,
            accessible,
            self.leak,
            self.links,
            first[:-1],
            entries,
            slot,
            np.searchsorted(pairs[order, 0], np.append(self.dense, owned)).astype(np.uint32),
            np.column_stack([pairs[order, 1], order]).astype(np.uint32),
            self.blocks,
            1.0 - dirichlet[self.dense],
            np.empty(len(self.dense) * width**2),
            (0.0,) * width,
        )

    def vector(self) -> np.ndarray:
        """Zeros, with rows for the ghosts."""
        return np.zeros((self.graph.size, self.dirichlet.shape[1]))

    def refresh(self) -> None:
        """Enough for `multiply`."""
        self.rows = kernels.Rows(self.charges, float(self.rate), self.accessible, self.leak, *self.rows[4:])

    def prepare(self, slots: np.ndarray | None = None) -> None:
        """Enough for relaxing too; of the dense rows, only those in `slots` if it is given."""
        self.refresh()
        dense = self.dense if slots is None else self.dense[slots]
        if len(dense):
            kernels.factor(self.rows, dense, self.dirichlet, np.zeros(0, np.int32), self.pull)

    def swapped(self) -> np.ndarray:
        """The share of an error that each two `facing` blocks pass to and fro in a sweep.

        Only rows that `prepare` has factored count.
        """
        there, back = self.pull.take(self.facing)
        return there * back

    @cached_property
    def facing(self) -> np.ndarray:
        """(2, n): the blocks that join two volumes one way, and those that join them the other way."""
        row, column = self.pairs.T
        order = np.lexsort((np.maximum(row, column), np.minimum(row, column)))
        return np.stack([order[(row < column)[order]], order[(row > column)[order]]])

    def columns(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column volume of each of these rows' links and then blocks, row by row."""
        m, slots = self.rows, self.rows.slot[rows]
        links, linked = _spans(m.first[2 * rows], m.first[2 * rows + 2])
        blocks, blocked = _spans(m.first_block[slots], m.first_block[np.where(slots < 0, -1, slots + 1)])
        which = np.append(linked, blocked)
        order = np.argsort(which, kind="stable")
        return rows[which[order]], np.append(m.entries[links, 0], m.block_entries[blocks, 0])[order]

    def coupling(self, edges: np.ndarray) -> np.ndarray:
        """Those of the (n, 2) pairs of owned volumes that join two different ones, neither of them `held`."""
        return edges[(edges[:, 0] != edges[:, 1]) & ~np.isin(edges, self.held).any(axis=1)]

    def relax(self, x: np.ndarray, b: np.ndarray, colour: int, omega: float = 1.0) -> None:
        """Half a red/black sweep. The ghosts of `x` must be fresh, and are left so."""
        self.relax_around(x, b, colour, self.parts[2 * colour], self.parts[2 * colour + 1], omega)

    def relax_around(
        self,
        x: np.ndarray,
        b: np.ndarray,
        colour: int,
        border: np.ndarray,
        rest: np.ndarray,
        omega: float = 1.0,
    ) -> None:
        """The stretches of one colour's `border`, and then the `rest` while that colour travels."""
        halo, pending = self.graph.halo, []
        if halo.neighbours:
            kernels.relax(self.rows, x, b, border, omega)
            pending = halo.start(x, colour)
        if len(rest):
            kernels.relax(self.rows, x, b, rest, omega)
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
        self.add_remainder(x, out)

    def add_remainder(self, x: np.ndarray, out: np.ndarray) -> None:
        """The ghosts of `x` must be fresh."""
        if self.remainder:
            self.remainder(x, out)
            out.put(self._dirichlet_entries, 0.0)


def _spans(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in all the spans, and the span of each."""
    lengths = stop.astype(np.int64) - start
    which = np.repeat(np.arange(len(start)), lengths)
    return np.arange(len(which)) + (stop - np.cumsum(lengths))[which], which
