"""A multigrid cycle: smoothing, and a piecewise constant coarse correction.

Each level has `prepare()`, to follow its matrix's values, and `cycle(x, b, visits)`, which
overwrites x, ghosts included, with an approximate solution of A x = b.
"""

import numpy as np

from hpcpnp.decomp import World
from hpcpnp.halo import arrange
from hpcpnp.linear import kernels
from hpcpnp.linear.coarsen import Layout, coarsen
from hpcpnp.linear.direct import Direct
from hpcpnp.linear.lines import Merge, in_pairs, plan_merge
from hpcpnp.linear.matrix import Matrix
from hpcpnp.linear.smoother import Smoother

COARSEST = 5000  # volumes times the band's width, which is about what LU costs to apply
GATHERED = 2000  # fewer volumes than this, or than GATHERED_PER_RANK, are not worth their messages
GATHERED_PER_RANK = 4
SLENDER = 4  # volumes across: the LU of such a cable costs no more than smoothing it
REPEATED = 0.5  # of a rank's finest volumes: a cable that each rank solves whole, which halves the iterations
MOST_VISITS = 8  # to any level in one cycle: below that the W turns into a V
LEAST_SCALE = 0.6  # of a link in that V, where halved links would overshoot more at every level
TIGHT = 0.5  # of the weight of all a volume's links: only one can have more, so its chain is a pair


def hierarchy(
    layout: Layout, matrix: Matrix, visits: int = 1, finest: int = 0
) -> "Level | Gathered | Direct":
    """From a level that a cycle `visits` so often, below one of `finest` volumes."""
    world, longest = layout.graph.world, max(map(len, layout.widths))
    volumes = world.sum(layout.graph.owned)
    finest, slender = finest or volumes, volumes <= SLENDER * longest
    if world.size > 1:
        narrow = any(1 < len(b) == len(w) for b, w in zip(layout.borders, layout.widths, strict=True))
        few = max(GATHERED, GATHERED_PER_RANK * world.size, slender * REPEATED * finest / world.size)
        if longest == 1 or narrow or volumes <= few:
            return Gathered(layout, matrix, visits)
    elif longest == 1 or slender or _linked(matrix) ** 2 <= COARSEST * longest:
        return Direct(matrix)
    return Level(layout, matrix, visits, volumes, finest)


def _linked(matrix: Matrix) -> int:
    """The volumes that have links. A cell that is one volume adds little to an LU."""
    return int(np.count_nonzero(np.diff(matrix.rows.first[::2])))


class Level:
    def __init__(self, layout: Layout, matrix: Matrix, visits: int, volumes: int, finest: int) -> None:
        self.matrix = matrix
        held, first = matrix.held, matrix.rows.first
        plan = plan_merge if layout.weight is None else in_pairs  # in tissue, membranes would join all lines
        merge = plan(layout.widths, layout.borders, layout.target)
        coarse, self.map = coarsen(
            layout, merge, matrix.dirichlet, held[first[2 * held] == first[2 * held + 2]]
        )
        parent, count = self.map.parent, coarse.graph.owned
        accessible = np.empty((count, len(matrix.charges)))
        kernels.sum_rows(matrix.accessible, parent, accessible)
        dirichlet = np.zeros((count, matrix.dirichlet.shape[1]), bool)
        dirichlet[parent[matrix.dense]] = matrix.dirichlet[matrix.dense]
        pairs, self.block_parent = np.unique(parent[matrix.pairs] @ [count, 1], return_inverse=True)
        self.block_parent = self.block_parent.astype(np.int32)
        self.coarse = Matrix(
            coarse.graph, matrix.charges, accessible, dirichlet, np.column_stack(divmod(pairs, count))
        )
        self.x, self.b = self.coarse.vector(), self.coarse.vector()
        self.smoother = Smoother(matrix, _chained(layout, merge), merge.axis >= 0)
        self.lined = merge.axis >= 0 and bool(merge.thin.all())  # then smoothing once is nearly solving
        self.every_row = np.arange(matrix.graph.owned if self.lined else 0, dtype=np.uint32)
        shrinks = layout.graph.world.sum(count) < 0.4 * volumes
        self.visits = 2 if shrinks and visits < MOST_VISITS else 1
        if visits >= MOST_VISITS:
            np.maximum(self.map.link_scale, LEAST_SCALE, out=self.map.link_scale)
        self.next = hierarchy(coarse, self.coarse, visits * self.visits, finest)

    def prepare(self) -> None:
        fine, coarse, to = self.matrix, self.coarse, self.map
        self.smoother.prepare()
        coarse.rate, coarse.charges = fine.rate, fine.charges
        kernels.sum_links(fine.links, to.link_parent, to.link_scale, coarse.links, fine.charges)
        size = fine.dirichlet.shape[1] ** 2
        kernels.sum_rows(fine.blocks.reshape(-1, size), self.block_parent, coarse.blocks.reshape(-1, size))
        coarse.leak = np.bincount(to.parent[: len(fine.leak)], fine.leak).astype(float)
        self.next.prepare()

    def cycle(self, x: np.ndarray, b: np.ndarray, visits: int = 1) -> None:
        x.fill(0.0)
        if self.lined:  # the residual is still b
            kernels.sum_rows(b[: self.matrix.graph.owned], self.map.parent, self.b)
            self._correct(x, b)
        else:
            self.improve(x, b)
        for _ in range(1, visits):
            self.improve(x, b)

    def improve(self, x: np.ndarray, b: np.ndarray) -> None:
        """A cycle that starts from x, whose ghosts must be fresh."""
        if self.lined:  # nothing has settled any row, and `cycle` too counts them all
            rows = self.every_row
        else:
            self.smoother.sweep.smooth(x, b)
            rows = self.smoother.sweep.unsettled
        kernels.restrict(self.matrix.rows, x, b, rows, self.map.parent, self.b)
        self._correct(x, b)

    def _correct(self, x: np.ndarray, b: np.ndarray) -> None:
        """By the coarse levels, from the residual that they have been given."""
        self.next.cycle(self.x, self.b, self.visits)
        kernels.prolong(self.x, self.map.parent, x, self.matrix.charges)
        self.smoother.sweep.smooth(x, b)

    @property
    def levels(self) -> list[Matrix]:
        return [self.matrix, *self.next.levels]


def _chained(layout: Layout, merge: Merge) -> np.ndarray:
    """The ends of the links that the `merge` leaves to the smoother.

    Or else, in tissue, of those that outweigh the others at both ends, as between the halves of a gap.
    """
    ends = layout.graph.ends
    if merge.axis >= 0:
        ends = ends[layout.axis == merge.axis]
        return ends[merge.thin[layout.box[ends, merge.axis]].any(axis=1)]
    return ends[:0] if layout.weight is None else ends[(layout.shares() > TIGHT).all(axis=1)]


class Gathered:
    """A small level, of which every rank holds and solves a whole copy."""

    def __init__(self, layout: Layout, matrix: Matrix, visits: int) -> None:
        graph, owned = layout.graph, layout.graph.owned
        self.matrix, self.world = matrix, graph.world
        self.links = np.flatnonzero(graph.ends[:, 0] < owned)
        self.counts, self.link_counts, self.block_counts = zip(
            *self.world.share((owned, len(self.links), len(matrix.pairs))), strict=True
        )
        number = np.arange(graph.size, dtype=np.int32) + np.int32(sum(self.counts[: self.world.rank]))
        graph.halo.exchange(number)

        def join(values: np.ndarray) -> np.ndarray:
            return self.world.join(values[:owned], self.counts)

        key, box, medium = join(layout.key), join(layout.box), join(layout.medium)
        ends = self.world.join(number[graph.ends[self.links]], self.link_counts)
        whole, order = arrange(World(), key, (sum(box.T) + medium) & 1, np.zeros(len(key), np.int32), ends)
        self.order, place = order, np.argsort(order)
        self.place = place[number]
        pairs = place[self.world.join(number[matrix.pairs], self.block_counts)]
        self.whole = Matrix(
            whole, matrix.charges, join(matrix.accessible)[order], join(matrix.dirichlet)[order], pairs
        )
        self.x = self.whole.vector()
        axis, barrier = (
            self.world.join(v[self.links], self.link_counts) for v in (layout.axis, layout.barrier)
        )
        center, widths = join(layout.center)[order], layout.widths
        borders = tuple(border[:1] for border in layout.borders)
        copy = Layout(
            whole,
            key[order],
            box[order],
            center,
            medium[order],
            axis,
            barrier,
            widths,
            borders,
            layout.target,
            None if layout.weight is None else self.world.join(layout.weight[self.links], self.link_counts),
        )
        self.next = hierarchy(copy, self.whole, visits)

    def prepare(self) -> None:
        tile, whole, world = self.matrix, self.whole, self.world
        tile.refresh()
        whole.rate, whole.charges = tile.rate, tile.charges
        whole.links[:] = world.join(tile.links[self.links], self.link_counts)
        whole.blocks[:] = world.join(tile.blocks, self.block_counts)
        whole.leak = world.join(tile.leak, self.counts)[self.order] if len(tile.leak) else tile.leak
        self.next.prepare()

    def cycle(self, x: np.ndarray, b: np.ndarray, visits: int = 1) -> None:
        whole_b = self.world.join(b[: self.matrix.graph.owned], self.counts).take(self.order, axis=0)
        self.next.cycle(self.x, whole_b, visits)
        self.x.take(self.place, axis=0, out=x)

    @property
    def levels(self) -> list[Matrix]:
        return self.next.levels
