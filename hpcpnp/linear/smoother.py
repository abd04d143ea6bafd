"""A level's smoother: block Gauss-Seidel, by chains of volumes, and then red/black by single ones.

Sweeps that move one volume at a time hardly move those that are tied more to each other than to the rest:
a line of flat boxes, the halves of a thin gap, or the sides of a membrane in a very short step or a long box.
Such volumes form chains, each of which is solved exactly. A chain ends at the border of its tile.
"""

import numpy as np

from hpcpnp.jit import kernel
from hpcpnp.linear import blocks, kernels
from hpcpnp.linear.elimination import Elimination, Factors, add_solution, graph_of
from hpcpnp.linear.lanes import item, store
from hpcpnp.linear.matrix import Matrix

STRONG = 0.1  # of an error: where a membrane's two sides swap less in a sweep, they need no chain
FELT = 1e-3  # once any swap more, all above this are tied, as a volume's several membranes add up


class Smoother:
    """Chooses a `Sweep` by the matrix's values alone, so that a restart makes the same choice.

    `links` are the (n, 2) ends of those that belong in a chain. A membrane mostly passes far less than the
    links beside it. Chains across it would treble the cost, and in tissue would grow until they held links
    that nothing smooths. But beside whole `lines` it may outweigh all that joins them, and is always tied.
    """

    def __init__(self, matrix: Matrix, links: np.ndarray, lines: bool) -> None:
        self.matrix, self.lines, self.tied = matrix, lines, _free(matrix, links).astype(np.int32)
        if lines:
            rungs = matrix.pairs[np.isin(matrix.pairs, self.tied).any(axis=1)]
            self.tied = np.vstack([self.tied, _free(matrix, rungs)], dtype=np.int32)
        self.sweep = self.apart = Sweep(matrix, self.tied, _unsettled(matrix, self.tied))
        self.strong = np.zeros(0, int)  # the blocks of the membranes that the sweep ties

    def prepare(self) -> None:
        matrix = self.matrix
        matrix.prepare(self.apart.swept_slots if self.lines else None)
        swapped = matrix.swapped()
        strong = matrix.facing[0][swapped > FELT] if (swapped > STRONG).any() else self.strong[:0]
        if not np.array_equal(strong, self.strong):
            self.strong, self.sweep = strong, self._tying(matrix.pairs[strong]) if len(strong) else self.apart
        self.sweep.chains.factor()

    def _tying(self, pairs: np.ndarray) -> "Sweep":
        tied = np.vstack([self.tied, _free(self.matrix, pairs)])
        return Sweep(self.matrix, tied, np.union1d(self.apart.unsettled, tied).astype(np.uint32))


class Sweep:
    """`tied` are (n, 2) pairs of volumes that share a chain. Only the `unsettled` rows keep a residual."""

    def __init__(self, matrix: Matrix, tied: np.ndarray, unsettled: np.ndarray) -> None:
        self.matrix, self.unsettled = matrix, unsettled
        chained = np.unique(tied)
        self.chains = Elimination(matrix, chained, graph_of(np.searchsorted(chained, tied), len(chained)))
        self.work = np.empty(len(chained) * matrix.dirichlet.shape[1])

        skipped = np.union1d(chained, matrix.held)
        self.swept_slots = np.flatnonzero(~np.isin(matrix.dense, skipped))
        self.red_border, self.interior, self.black_border = (
            _without(stretches, skipped)
            for stretches in (matrix.parts[0], matrix.interleaved, matrix.parts[2])
        )

    def smooth(self, x: np.ndarray, b: np.ndarray) -> None:
        """The ghosts of `x` must be fresh, and are left so.

        The black interior follows close behind the red, while the cache holds their links.
        """
        matrix = self.matrix
        if len(self.work):
            _relax_chains(matrix.rows, self.chains.factors, self.work, x, b)
        matrix.relax_around(x, b, 0, self.red_border, self.interior)
        if matrix.graph.halo.neighbours:
            matrix.relax_around(x, b, 1, self.black_border, self.interior[:0])


def _free(matrix: Matrix, pairs: np.ndarray) -> np.ndarray:
    return matrix.coupling(pairs[(pairs < matrix.graph.owned).all(axis=1)])


def _without(stretches: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The (start, stop) stretches in their order, cut where they meet the rising `rows`."""
    low, high = np.searchsorted(rows, stretches.T)
    which = np.repeat(np.arange(len(stretches)), high - low + 1)
    after = np.arange(len(which)) - np.searchsorted(which, which) + low[which]  # the row that ends each piece
    bounds = np.concatenate([[-1], rows, [np.iinfo(np.int32).max]])
    start = np.maximum(stretches[which, 0], bounds[after] + 1)
    stop = np.minimum(stretches[which, 1], bounds[after + 1])
    return np.column_stack([start, stop])[start < stop]


def _unsettled(matrix: Matrix, chained: np.ndarray) -> np.ndarray:
    """The rows with a residual after smoothing: the red, the chained, and black beside black."""
    graph = matrix.graph
    black = np.zeros(graph.size, bool)
    black[graph.bounds[2] : graph.owned] = True
    graph.halo.exchange(black)
    unsettled = ~black
    unsettled[chained] = True
    for ends in (graph.ends, matrix.coupling(matrix.pairs)):
        unsettled[ends[black[ends[:, 0]] & black[ends[:, 1]]]] = True
    unsettled[matrix.held] = False
    return np.flatnonzero(unsettled[: graph.owned]).astype(np.uint32)


@kernel
def _relax_chains(m: kernels.Rows, f: Factors, y: np.ndarray, x: np.ndarray, b: np.ndarray) -> None:
    for part in range(len(f.parts) - 1):
        start, stop = item(f.parts, part), item(f.parts, part + 1)
        for turn in range(start, stop):
            ions, gauss = kernels.remainder(m, x, b, item(f.order, turn))[:2]
            store(y, turn * len(f.wide), blocks.joined(ions, gauss, f.wide))
        add_solution(f, y, start, stop, x)
