"""The passes over a `Matrix`. Vectors are (volumes, S + 1) doubles: the species, then the potential.

A row's product is summed link by link, each link giving one end exactly what it takes from the other.
No diagonal is stored, so single precision in the links cannot hide a membrane a billion times weaker.
Fused multiply-adds would be a fifth faster, but lose that exactness, which nearly sealed spaces need.
Uncut rows have no path of their own, since doing without the index arrays gains 6% at most.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcpnp.jit import inline, kernel
from hpcpnp.linear import blocks
from hpcpnp.linear.lanes import clear, item, lanes_of, load, pick, prefetch, replaced, store, total

AHEAD = 16  # rows: the processor alone does not fetch so many streams in time
TINY = 1e-200  # keeps 0 / 0 at 0 for a species that has no room in a volume


class Rows(NamedTuple):
    """A matrix as the kernels read it. A row with a block or a Dirichlet unknown is dense, and has a slot."""

    charges: tuple[float, ...]
    rate: float
    accessible: np.ndarray
    leak: np.ndarray
    links: np.ndarray
    first: np.ndarray  # (2 owned + 1,): where the links that end at a row begin, then those that start
    entries: np.ndarray  # (entries, 2): the neighbour, and the link
    slot: np.ndarray  # (owned,) or -1
    first_block: np.ndarray  # (slots + 1,)
    block_entries: np.ndarray  # (blocks, 2): the column, and the block
    blocks: np.ndarray  # each by columns
    free: np.ndarray  # (slots, S + 1): 0 for a Dirichlet unknown, else 1
    pivots: np.ndarray  # flat: each slot's own block, factored
    wide: tuple[float, ...]  # S + 1 zeros


@inline
def _add_link(m: Rows, x: np.ndarray, entry: int, end: int, own: Any, phi: float, sums: tuple) -> tuple:
    charges = m.charges
    S = len(charges)
    j, at = item(m.entries, 2 * entry) * (S + 1), item(m.entries, 2 * entry + 1) * (3 * S + 1)
    prefetch(m.links, at + 4 * AHEAD * (3 * S + 1))
    outward, inward = load(m.links, at + end * S, charges), load(m.links, at + S - end * S, charges)
    mobility, permittivity = load(m.links, at + 2 * S, charges), item(m.links, at + 3 * S)
    drop = phi - item(x, j + S)
    ions, gauss, diagonal, drift, field = sums
    ions += (outward * own - inward * load(x, j, charges)) + mobility * drop
    return ions, gauss + permittivity * drop, diagonal + outward, drift + mobility, field + permittivity


@inline
def _arrow_row(m: Rows, x: np.ndarray, i: int) -> tuple:
    """Row i of the product, blocks apart, and the four parts of the row's own arrow."""
    charges = m.charges
    S = len(charges)
    first, middle, last = item(m.first, 2 * i), item(m.first, 2 * i + 1), item(m.first, 2 * i + 2)
    prefetch(x, (i + AHEAD) * (S + 1))
    prefetch(m.accessible, (i + AHEAD) * S)
    prefetch(m.entries, 2 * first + 8 * AHEAD)
    own, phi = load(x, i * (S + 1), charges), item(x, i * (S + 1) + S)
    accessible, leak = load(m.accessible, i * S, charges), item(m.leak, i) if len(m.leak) else 0.0
    charge, diagonal = lanes_of(charges) * accessible, m.rate * accessible
    sums = diagonal * own, leak * phi - total(charge * own), diagonal, 0.0 * lanes_of(charges), leak
    if (middle - first == 2) & (last - middle == 2):  # most rows of a plane: a fixed count is unrolled
        prefetch(x, (item(m.entries, 2 * first + 6) + AHEAD) * (S + 1))
        for k in range(4):
            sums = _add_link(m, x, first + k, int(k < 2), own, phi, sums)
    else:
        for entry in range(first, middle):
            sums = _add_link(m, x, entry, 1, own, phi, sums)
        for entry in range(middle, last):
            sums = _add_link(m, x, entry, 0, own, phi, sums)
    return (*sums, charge)


@inline
def remainder(m: Rows, x: np.ndarray, b: np.ndarray, i: int) -> tuple:
    """As `_arrow_row`, but for b - A x. A dense row's includes its blocks."""
    charges = m.charges
    S = len(charges)
    prefetch(b, (i + AHEAD) * (S + 1))
    ions, gauss, diagonal, drift, field, charge = _arrow_row(m, x, i)
    ions, gauss = load(b, i * (S + 1), charges) - ions, item(b, i * (S + 1) + S) - gauss
    if item(m.slot, i) >= 0:
        ions, gauss = _finish_dense_row(m, x, i, ions, gauss, -1.0)
    return ions, gauss, diagonal, drift, field, charge


@inline
def _finish_dense_row(m: Rows, x: np.ndarray, i: int, ions: Any, gauss: float, sign: float) -> tuple:
    """Add the blocks' share to a row, and clear its Dirichlet unknowns."""
    wide = m.wide
    N, slot = len(wide), item(m.slot, i)
    row = blocks.joined(ions, gauss, wide)
    for k in range(item(m.first_block, slot), item(m.first_block, slot + 1)):
        there, block = item(m.block_entries, 2 * k) * N, item(m.block_entries, 2 * k + 1) * N * N
        prefetch(m.blocks, block + 4 * AHEAD * N * N)
        prefetch(m.blocks, block + 4 * AHEAD * N * N + N * N // 2)
        row += sign * blocks.times(m.blocks, block, x, there, wide)
    row = row * load(m.free, slot * N, wide)
    for s in range(N - 1):
        ions = replaced(ions, s, pick(row, s))
    return ions, pick(row, N - 1)


@kernel
def relax(m: Rows, x: np.ndarray, b: np.ndarray, stretches: np.ndarray, omega: float) -> None:
    """Move each volume in the (start, stop) `stretches` `omega` of the way to solving its own rows."""
    charges = m.charges
    S = len(charges)
    for stretch in range(len(stretches)):
        for i in range(stretches[stretch, 0], stretches[stretch, 1]):
            ions, gauss, diagonal, drift, field, charge = remainder(m, x, b, i)
            at, slot = i * (S + 1), item(m.slot, i)
            if slot < 0:  # eliminate the species, which meet only through the potential
                share = 1.0 / (diagonal + TINY)
                ions, drift = ions * share, drift * share
                rise = (gauss + total(charge * ions)) / (field + total(charge * drift))
                store(x, at, load(x, at, charges) + omega * (ions - drift * rise))
                x[np.uint64(i), S] += omega * rise
            else:
                step = blocks.solved(m.pivots, slot, blocks.joined(ions, gauss, m.wide), m.wide)
                store(x, at, load(x, at, m.wide) + omega * step)


@kernel
def multiply(m: Rows, x: np.ndarray, out: np.ndarray, stretches: np.ndarray) -> None:
    S = len(m.charges)
    for stretch in range(len(stretches)):
        for i in range(stretches[stretch, 0], stretches[stretch, 1]):
            prefetch(out, (i + AHEAD) * (S + 1))
            ions, gauss = _arrow_row(m, x, i)[:2]
            if item(m.slot, i) >= 0:
                ions, gauss = _finish_dense_row(m, x, i, ions, gauss, 1.0)
            store(out, i * (S + 1), ions)
            out[np.uint64(i), S] = gauss


@kernel
def restrict(
    m: Rows, x: np.ndarray, b: np.ndarray, rows: np.ndarray, parent: np.ndarray, coarse: np.ndarray
) -> None:
    """Sum b - A x over the given rows of each aggregate."""
    charges = m.charges
    S = len(charges)
    clear(coarse, 0)
    for i in rows:
        ions, gauss = remainder(m, x, b, np.int64(i))[:2]
        to = item(parent, i)
        store(coarse, to * (S + 1), load(coarse, to * (S + 1), charges) + ions)
        coarse[np.uint64(to), S] += gauss


@kernel
def prolong(coarse: np.ndarray, parent: np.ndarray, x: np.ndarray, charges: tuple) -> None:
    S = len(charges)
    for i in range(len(parent)):
        store(x, i * (S + 1), load(x, i * (S + 1), charges) + load(coarse, parent[i] * (S + 1), charges))
        x[i, S] += coarse[parent[i], S]


@kernel
def sum_links(
    fine: np.ndarray, parent: np.ndarray, scale: np.ndarray, coarse: np.ndarray, charges: tuple
) -> None:
    """Add each link, scaled, to its coarse link. One inside an aggregate has the parent -1."""
    S = len(charges)
    width = 3 * S + 1
    clear(coarse, 0)
    for link in range(len(parent)):
        to = parent[link]
        if to >= 0:
            for part in range(3):
                at = to * width + part * S
                store(
                    coarse,
                    at,
                    load(coarse, at, charges) + scale[link] * load(fine, link * width + part * S, charges),
                )
            coarse[to, 3 * S] += scale[link] * fine[link, 3 * S]


@kernel
def sum_rows(fine: np.ndarray, parent: np.ndarray, coarse: np.ndarray) -> None:
    clear(coarse, 0)
    for i in range(np.uint64(len(fine))):
        to = np.uint32(parent[i])
        for k in range(np.uint64(fine.shape[1])):
            coarse[to, k] += fine[i, k]


@inline
def add_row(m: Rows, i: int, a: np.ndarray, own: int, targets: np.ndarray, at: int) -> int:
    """Add row i to blocks of `a`: to its `own`, and to those that `targets` name, unless that is empty.

    From `at`, they name a block or -1 for each of the row's links and then its blocks. Returns their end.
    """
    charges, wide = m.charges, m.wide
    S, accessible = len(charges), load(m.accessible, i * len(charges), charges)
    diagonal, column = (
        m.rate * accessible,
        replaced(lanes_of(wide), S, item(m.leak, i) if len(m.leak) else 0.0),
    )
    for entry in range(item(m.first, 2 * i), item(m.first, 2 * i + 2)):
        link, end = item(m.entries, 2 * entry + 1) * (3 * S + 1), S * (entry < item(m.first, 2 * i + 1))
        by_drop = load(m.links, link + 2 * S, wide)
        diagonal, column = diagonal + load(m.links, link + end, charges), column + by_drop
        if len(targets) and item(targets, at) >= 0:
            inward = load(m.links, link + S - end, charges)
            blocks.add_arrow(a, item(targets, at), 0.0 - inward, lanes_of(wide), 0.0 - by_drop, wide)
        at += 1
    blocks.add_arrow(a, own, diagonal, 0.0 - lanes_of(charges) * accessible, column, wide)
    slot = item(m.slot, i)
    if slot >= 0:
        for entry in range(item(m.first_block, slot), item(m.first_block, slot + 1)):
            to = item(targets, at) if len(targets) else -1
            if item(m.block_entries, 2 * entry) == i:
                to = own
            if to >= 0:
                blocks.add(a, to, m.blocks, item(m.block_entries, 2 * entry + 1), wide)
            at += 1
    return at


@kernel
def factor(m: Rows, dense: np.ndarray, dirichlet: np.ndarray, none: np.ndarray, pull: np.ndarray) -> None:
    """Factor these dense rows' own blocks. `none` is an empty array of targets.

    A block's `pull` is the most by which an unknown of its row follows the same one in its column's volume.
    """
    a, wide = m.pivots, m.wide
    N = len(wide)
    for k in range(len(dense)):
        i = item(dense, k)
        slot = item(m.slot, i)
        blocks.clear(a, slot, slot + 1, wide)
        add_row(m, i, a, slot, none, np.int64(0))
        blocks.factor(a, slot, dirichlet, i, wide)
        for entry in range(item(m.first_block, slot), item(m.first_block, slot + 1)):
            if item(m.block_entries, 2 * entry) != i:
                block = item(m.block_entries, 2 * entry + 1)
                by_potential = load(m.blocks, (block * N + N - 1) * N, wide)
                most = abs(pick(blocks.solved(a, slot, by_potential, wide), N - 1))
                for s in range(N - 1):
                    most = max(most, abs(m.blocks[block, s, s] * item(a, (slot * N + s) * N + s)))
                pull[block] = most


@kernel
def list_entries(ends: np.ndarray, first: np.ndarray, entries: np.ndarray) -> None:
    """Fill `Rows.first`, given as zeros with one to spare, and `Rows.entries`, in the links' order."""
    owned = len(first) // 2 - 1
    for link in range(len(ends)):
        for end in range(2):
            if ends[link, end] < owned:
                first[2 * ends[link, end] + 3 - end] += 1
    for k in range(2, len(first)):
        first[k] += first[k - 1]
    for link in range(len(ends)):
        for end in range(2):
            if ends[link, end] < owned:
                k = 2 * ends[link, end] + 2 - end
                entries[first[k], 0], entries[first[k], 1] = ends[link, 1 - end], link
                first[k] += 1


@kernel
def note_needs(ends: np.ndarray, reds: int, start: int, stop: int, stretch: int, needed: np.ndarray) -> None:
    """Raise `needed`, for each stretch of the rows from `start` to `stop`, past its last red neighbour."""
    for link in range(len(ends)):
        low, high = min(ends[link, 0], ends[link, 1]), max(ends[link, 0], ends[link, 1])
        if low < reds and start <= high < stop:
            needed[(high - start) // stretch] = max(needed[(high - start) // stretch], low + 1)
