"""A level's smoother: block Gauss-Seidel, by chains of volumes, and then red/black by single ones.

Sweeps that move one volume at a time hardly move those that are tied more to each other than to the rest:
a line of flat boxes, the halves of a thin gap, or the sides of a membrane in a very short step or a long box.
Such volumes form chains, each of which is solved exactly. A chain ends at the border of its tile.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from hpcpnp.geometry.connect import find, unite
from hpcpnp.jit import kernel
from hpcpnp.linear import blocks, kernels
from hpcpnp.linear.elimination import Elimination, Factors, add_solution, graph_of
from hpcpnp.linear.lanes import item, store
from hpcpnp.linear.matrix import Matrix

SMALL_CHAIN = 40  # volumes: the factors of a larger one would fill in
NO_PAIRS = np.zeros((0, 2), np.int32)
STRONG = 0.1  # of an error: where a membrane's two sides swap less in a sweep, they need no chain


class Smoother:
    """Chooses a `Sweep` for the matrix's values alone, so that a restart makes the same choice.

    A membrane mostly passes far less than the links beside it, and chains across it would treble the cost.
    But beside `lines`, it must be weighed against the weak links between them, and is always in the chains.
    """

    def __init__(self, matrix: Matrix, lines: np.ndarray, tight: np.ndarray, lined: bool) -> None:
        self.matrix, self.lines, self.tight, self.lined = matrix, lines, tight, lined
        self.unsettled = _unsettled(matrix, np.vstack([lines, tight]))

    @cached_property
    def apart(self) -> "Sweep":
        return Sweep(self.matrix, self.lines, self.tight)

    @cached_property
    def across(self) -> "Sweep":
        return Sweep(self.matrix, np.vstack([self.lines, self.matrix.pairs]), self.tight, self.lined)

    def prepare(self) -> None:
        self.matrix.prepare(self.across.swept_slots if self.lined else None)
        self.sweep = self.apart if not self.lined and self.matrix.swapped() < STRONG else self.across
        self.sweep.chains.factor()


class Sweep:
    """`tied` are the (n, 2) pairs of volumes that belong in a chain. Loops among them are cut.

    `tight` are the ends of links that should join them too, strongest first, while their chains stay small.
    Those keep all the links within them, since the ends of one that was cut would only swap their errors.
    If it is `lined`, no loop is cut: lines on the two sides of a membrane need every rung, and fill little.
    """

    def __init__(
        self, matrix: Matrix, tied: np.ndarray, tight: np.ndarray = NO_PAIRS, lined: bool = False
    ) -> None:
        self.matrix = matrix
        tied = _free(matrix, tied)
        links = _within_chains(matrix, tied, _free(matrix, tight)) if len(tight) else tied[:0]
        chained = np.union1d(tied, links)
        ties = np.searchsorted(chained, tied)
        if not lined:
            ties = np.column_stack(minimum_spanning_tree(graph_of(ties, len(chained))).nonzero())
        edges = np.vstack([ties, np.searchsorted(chained, links)])
        self.chains = Elimination(matrix, chained, graph_of(edges, len(chained)))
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


def _within_chains(matrix: Matrix, tied: np.ndarray, tight: np.ndarray) -> np.ndarray:
    """The ends of the links that lie within one chain, once the `tight` ones have joined what they may."""
    count, part = connected_components(graph_of(tied, matrix.graph.owned), directed=False)
    root, links = np.arange(count), _free(matrix, matrix.graph.ends)
    _join_small(part[tight].astype(np.int64), np.bincount(part), root)
    first, second = root[part[links]].T
    return links[first == second]


@kernel
def _join_small(pairs: np.ndarray, size: np.ndarray, root: np.ndarray) -> None:
    for pair in range(len(pairs)):
        a, b = find(root, pairs[pair, 0]), find(root, pairs[pair, 1])
        if a != b and size[a] + size[b] <= SMALL_CHAIN:
            unite(root, a, b)
            size[min(a, b)] = size[a] + size[b]
    for each in range(len(root)):
        root[each] = root[root[each]]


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
    """The rows with a residual after smoothing: the red, the dense, the chained, and black beside black."""
    graph = matrix.graph
    black = np.zeros(graph.size, bool)
    black[graph.bounds[2] : graph.owned] = True
    graph.halo.exchange(black)
    unsettled = ~black
    unsettled[matrix.dense] = unsettled[chained] = True
    unsettled[graph.ends[black[graph.ends[:, 0]] & black[graph.ends[:, 1]]]] = True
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
