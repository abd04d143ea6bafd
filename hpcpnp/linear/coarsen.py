"""Aggregation: the volumes and links of the next coarser level.

`lines` says which grid lines merge. An aggregate is a connected set of volumes in one coarse box of one
tile, alike in medium and in their Dirichlet unknowns. So it never spans a membrane, thin or resolved.
"""

from dataclasses import dataclass

import numpy as np

from hpcpnp.geometry.connect import unite
from hpcpnp.halo import Graph, arrange
from hpcpnp.jit import kernel
from hpcpnp.linear.kernels import sum_rows
from hpcpnp.linear.lines import Merge

SLIVER = 0.3  # of a line's width: two volumes nearer than this are the halves of a cleft
HANGING = 0.4  # of the weight of all a volume's links


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a level's volumes lie. The arrays over volumes include the ghosts."""

    graph: Graph
    key: np.ndarray  # int64, the same on every rank
    box: np.ndarray  # (volumes, dimension) int32
    center: np.ndarray  # (volumes, dimension)
    medium: np.ndarray  # int16: 2 * zone + (inside a cell)
    axis: np.ndarray  # (links,) int8
    barrier: np.ndarray  # (links,) bool: it hardly conducts, though both its ends do
    widths: tuple[np.ndarray, ...]  # of the whole grid's lines
    borders: tuple[np.ndarray, ...]  # along each axis, the lines at which a tile begins
    target: float = 0.0  # the width that the last merge aimed for
    weight: np.ndarray | None = None  # (links,), where boxes are so cut up that places do not tell the strong

    def shares(self) -> np.ndarray:
        """(links, 2): each link's share of the weight of all those at each of its ends. Collective."""
        assert self.weight is not None
        total = np.bincount(self.graph.ends.ravel(), np.repeat(self.weight, 2), self.graph.size).astype(float)
        self.graph.halo.exchange(total)
        return self.weight[:, None] / total[self.graph.ends]


@dataclass(frozen=True, eq=False)
class Coarsening:
    parent: np.ndarray  # (volumes,) int32
    link_parent: np.ndarray  # (links,) int32; -1 inside an aggregate
    link_scale: np.ndarray  # (links,) float32


def coarsen(fine: Layout, merge: Merge, dirichlet: np.ndarray, idle: np.ndarray) -> tuple[Layout, Coarsening]:
    """The `idle` volumes, which have no link and no free unknown, all become one."""
    graph, owned = fine.graph, fine.graph.owned
    lines, target = merge.lines, merge.target
    widths = tuple(np.bincount(line, width) for line, width in zip(lines, fine.widths, strict=True))
    box = _gather_slivers(fine) if fine.target else fine.box
    box = box if fine.weight is None else _with_hosts(fine)
    place = np.zeros(owned, np.int64)
    for axis in reversed(range(len(lines))):
        place *= len(widths[axis])
        place += lines[axis][box[:owned, axis]]

    root = np.arange(owned, dtype=np.int32)
    _connect(graph.ends, fine.barrier, place, fine.medium, dirichlet, root)
    root[idle] = idle[:1]
    roots = np.flatnonzero(root == np.arange(owned, dtype=np.int32))
    roots = roots[np.argsort(place[roots], kind="stable")]
    parent = np.empty(graph.size, np.int32)
    parent[roots] = np.arange(len(roots))
    parent[:owned] = parent[root]

    # An aggregate goes by the key of its root, which is how its neighbours learn of it.
    key = np.empty(graph.size, np.int64)
    key[:owned] = fine.key[root]
    graph.halo.exchange(key)
    _, ghosts, ghost_parent = np.unique(key[owned:], return_index=True, return_inverse=True)
    parent[owned:] = len(roots) + ghost_parent
    owner = np.full(graph.size, graph.world.rank, np.int32)
    for neighbour in graph.halo.neighbours:
        owner[neighbour.receive] = neighbour.rank

    link_parent = np.empty(len(graph.ends), np.int32)
    sample = np.empty(len(graph.ends), np.int32)
    member = np.concatenate([roots, owned + ghosts])
    head, chain = np.full(len(member), -1, np.int32), np.empty_like(sample)
    sample = sample[: _merge_links(graph.ends, fine.axis, parent, link_parent, sample, head, chain)]

    box = np.column_stack([line[box[member, axis]] for axis, line in enumerate(lines)])
    colour = (sum(box.T) + fine.medium[member]) & 1
    coarse, order = arrange(graph.world, key[member], colour, owner[member], parent[graph.ends[sample]])
    renumber = np.empty(len(order), np.int32)
    renumber[order] = np.arange(len(order))
    parent, member = renumber[parent], member[order]

    center = np.empty((coarse.size, len(lines)))
    sum_rows(fine.center[:owned], parent, center)
    center[: coarse.owned] /= np.bincount(parent[:owned])[:, None]
    coarse.halo.exchange(center)
    scale = np.ones(len(graph.ends), np.float32)
    _scale_links(graph.ends, fine.axis, fine.medium, fine.center, parent, center, scale)
    scale[fine.barrier] = 1.0
    barrier = np.zeros(len(sample) + 1, bool)
    if fine.barrier.any():
        barrier[:] = True
        barrier[link_parent[~fine.barrier]] = False
    medium, axes = fine.medium[member], fine.axis[sample]
    borders = tuple(line[border] for line, border in zip(lines, fine.borders, strict=True))
    weight = (
        None if fine.weight is None else np.bincount(link_parent + 1, fine.weight * scale, len(axes) + 1)[1:]
    )
    layout = Layout(
        coarse, key[member], box[order], center, medium, axes, barrier[:-1], widths, borders, target, weight
    )
    return layout, Coarsening(parent, link_parent, scale)


def _with_hosts(fine: Layout) -> np.ndarray:
    """The boxes, with each volume that hangs mostly by one link given to the box at its other end.

    In tissue those are most of the slivers. Alone they would keep the coarse levels twice as large.
    """
    graph, shares = fine.graph, fine.shares()
    end = shares.argmax(axis=1)
    links = np.flatnonzero((shares.max(axis=1, initial=0) > HANGING) & (graph.ends < graph.owned).all(axis=1))
    links = links[np.argsort(shares[links, end[links]], kind="stable")]
    host = np.arange(graph.size)
    host[graph.ends[links, end[links]]] = graph.ends[links, 1 - end[links]]
    box = fine.box[host[host]]
    graph.halo.exchange(box)
    return box


def _gather_slivers(fine: Layout) -> np.ndarray:
    """The boxes, with both halves of a cleft that two wide lines share given to the lower line.

    Apart, they would stay thin and tightly tied on all later levels, and no sweep could smooth along them.
    """
    box = fine.box.copy()
    for axis, width in enumerate(fine.widths):
        _move_slivers(fine.graph.ends, fine.axis, fine.medium, fine.center, axis, width, box)
    fine.graph.halo.exchange(box)
    return box


@kernel
def _move_slivers(
    ends: np.ndarray,
    axis: np.ndarray,
    medium: np.ndarray,
    center: np.ndarray,
    k: int,
    width: np.ndarray,
    box: np.ndarray,
) -> None:
    for link in range(len(ends)):
        a, b = ends[link, 0], ends[link, 1]
        thin = abs(center[b, k] - center[a, k]) < SLIVER * min(width[box[a, k]], width[box[b, k]])
        if thin and axis[link] == k and medium[a] == medium[b]:
            box[b, k] = box[a, k]


@kernel
def _connect(
    ends: np.ndarray,
    barrier: np.ndarray,
    place: np.ndarray,
    medium: np.ndarray,
    dirichlet: np.ndarray,
    root: np.ndarray,
) -> None:
    """Give each owned volume the first volume of its aggregate."""
    for link in range(len(ends)):
        a, b = ends[link, 0], ends[link, 1]
        if max(a, b) < len(root) and place[a] == place[b] and medium[a] == medium[b]:
            alike = not barrier[link]
            for k in range(dirichlet.shape[1]):
                alike &= dirichlet[a, k] == dirichlet[b, k]
            if alike:
                unite(root, a, b)
    for i in range(len(root)):
        root[i] = root[root[i]]


@kernel
def _merge_links(
    ends: np.ndarray,
    axis: np.ndarray,
    parent: np.ndarray,
    link_parent: np.ndarray,
    sample: np.ndarray,
    head: np.ndarray,
    chain: np.ndarray,
) -> int:
    """Number the distinct (from, to, axis), note a fine link of each in `sample`, and count them."""
    count = 0
    for link in range(len(ends)):
        a, b = parent[ends[link, 0]], parent[ends[link, 1]]
        known = -1
        if a != b:
            known = head[a]
            while known >= 0 and (parent[ends[sample[known], 1]] != b or axis[sample[known]] != axis[link]):
                known = chain[known]
            if known < 0:
                known, count = count, count + 1
                sample[known], chain[known], head[a] = link, head[a], known
        link_parent[link] = known
    return count


@kernel
def _scale_links(
    ends: np.ndarray,
    axis: np.ndarray,
    medium: np.ndarray,
    center: np.ndarray,
    parent: np.ndarray,
    coarse_center: np.ndarray,
    scale: np.ndarray,
) -> None:
    """A coarse link is longer, and so weaker; but between two media the resistance may lie at the edge."""
    for link in range(len(ends)):
        a, b, k = ends[link, 0], ends[link, 1], axis[link]
        length = abs(center[b, k] - center[a, k])
        coarse_length = abs(coarse_center[parent[b], k] - coarse_center[parent[a], k])
        if medium[a] == medium[b] and coarse_length > length:
            scale[link] = max(length / coarse_length, 0.5)
