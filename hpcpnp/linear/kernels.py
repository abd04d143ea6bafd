"""The passes over a `Matrix`. Vectors are (volumes, S + 1) doubles: the species, then the potential.

A row's product is summed link by link, each link giving one end exactly what it takes from the other.
No diagonal is stored, so single precision in the links cannot hide a membrane a billion times weaker.
"""

from typing import NamedTuple

import numpy as np

from hpcpnp.jit import inline, kernel
from hpcpnp.linear.lanes import lanes_of, load, store, total

TINY = 1e-200  # keeps 0 / 0 at 0 for a species that has no room in a volume


class Rows(NamedTuple):
    """A matrix as the kernels read it. A row with a block or a pinned unknown is dense, and has a slot."""

    charges: tuple[float, ...]
    rate: float
    room: np.ndarray
    leak: np.ndarray
    links: np.ndarray
    first: np.ndarray  # (owned + 1,) where each row's entries begin
    entries: np.ndarray  # (entries, 2): the neighbour, and 2 * link + which end this row is
    slot: np.ndarray  # (owned,) or -1
    first_block: np.ndarray  # (slots + 1,)
    block_entries: np.ndarray  # (blocks, 2): the column, and the block
    blocks: np.ndarray
    free: np.ndarray  # (slots, S + 1): 0 where pinned, else 1
    inverse: np.ndarray  # (slots, S + 1, S + 1)
    work: np.ndarray  # (S + 1,)


@inline
def _arrow_row(m: Rows, x: np.ndarray, i: int) -> tuple:
    """Row i of the product, blocks apart, and the four parts of the row's own arrow."""
    like = m.charges
    S = len(like)
    own, phi = load(x, i * (S + 1), like), x[i, S]
    room = load(m.room, i * S, like)
    charge = lanes_of(like) * room
    diagonal = m.rate * room
    drift = 0.0 * room
    field = m.leak[i] if len(m.leak) else 0.0
    ions = diagonal * own
    gauss = field * phi - total(charge * own)
    for k in range(m.first[i], m.first[i + 1]):
        j, link, end = (
            np.int64(m.entries[k, 0]),
            np.int64(m.entries[k, 1]) >> 1,
            np.int64(m.entries[k, 1]) & 1,
        )
        at = link * (3 * S + 1)
        outward, inward = load(m.links, at + end * S, like), load(m.links, at + S - end * S, like)
        mobility, permittivity = load(m.links, at + 2 * S, like), m.links[link, 3 * S]
        drop = phi - x[j, S]
        ions += (outward * own - inward * load(x, j * (S + 1), like)) + mobility * drop
        gauss += permittivity * drop
        diagonal += outward
        drift += mobility
        field += permittivity
    return ions, gauss, diagonal, drift, field, charge


@inline
def _finish_dense_row(m: Rows, x: np.ndarray, slot: int, sign: float) -> None:
    """Add the blocks' share to the row in `work`, and clear its pinned unknowns."""
    N = len(m.charges) + 1
    for k in range(m.first_block[slot], m.first_block[slot + 1]):
        j, block = m.block_entries[k, 0], m.block_entries[k, 1]
        for row in range(N):
            share = 0.0
            for column in range(N):
                share += m.blocks[block, row, column] * x[j, column]
            m.work[row] += sign * share
    for row in range(N):
        m.work[row] *= m.free[slot, row]


@kernel
def relax(m: Rows, x: np.ndarray, b: np.ndarray, start: int, stop: int, omega: float) -> None:
    """Move each volume's unknowns `omega` of the way to solving its own rows."""
    like = m.charges
    S = len(like)
    for i in range(np.uint32(start), np.uint32(stop)):
        at = np.int64(i) * (S + 1)
        ions, gauss, diagonal, drift, field, charge = _arrow_row(m, x, np.int64(i))
        ions, gauss = load(b, at, like) - ions, b[i, S] - gauss
        slot = m.slot[i]
        if slot < 0:  # eliminate the species, which meet only through the potential
            share = 1.0 / (diagonal + TINY)
            ions, drift = ions * share, drift * share
            step = (gauss + total(charge * ions)) / (field + total(charge * drift))
            store(x, at, load(x, at, like) + omega * (ions - drift * step))
            x[i, S] += omega * step
        else:
            store(m.work, 0, ions)
            m.work[S] = gauss
            _finish_dense_row(m, x, slot, -1.0)
            for row in range(S + 1):
                step = 0.0
                for column in range(S + 1):
                    step += m.inverse[slot, row, column] * m.work[column]
                x[i, row] += omega * step


@kernel
def relax_pairs(m: Rows, x: np.ndarray, b: np.ndarray, pairs: np.ndarray, joint: np.ndarray) -> None:
    """Solve two dense volumes at once. `joint` turns the steps that each would take alone into theirs."""
    like = m.charges
    S = len(like)
    alone = np.empty(2 * S + 2)
    for pair in range(len(pairs)):
        for side in range(2):
            i = np.int64(pairs[pair, side])
            ions, gauss = _arrow_row(m, x, i)[:2]
            store(m.work, 0, load(b, i * (S + 1), like) - ions)
            m.work[S] = b[i, S] - gauss
            _finish_dense_row(m, x, m.slot[i], -1.0)
            for row in range(S + 1):
                step = 0.0
                for column in range(S + 1):
                    step += m.inverse[m.slot[i], row, column] * m.work[column]
                alone[side * (S + 1) + row] = step
        for side in range(2):
            for row in range(S + 1):
                step = 0.0
                for column in range(2 * S + 2):
                    step += joint[pair, side * (S + 1) + row, column] * alone[column]
                x[pairs[pair, side], row] += step * m.free[m.slot[pairs[pair, side]], row]


@kernel
def multiply(m: Rows, x: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    S = len(m.charges)
    for i in range(np.uint32(start), np.uint32(stop)):
        ions, gauss = _arrow_row(m, x, np.int64(i))[:2]
        if m.slot[i] >= 0:
            store(m.work, 0, ions)
            m.work[S] = gauss
            _finish_dense_row(m, x, m.slot[i], 1.0)
            ions, gauss = load(m.work, 0, m.charges), m.work[S]
        store(out, np.int64(i) * (S + 1), ions)
        out[i, S] = gauss


@kernel
def restrict(
    m: Rows, x: np.ndarray, b: np.ndarray, rows: np.ndarray, parent: np.ndarray, coarse: np.ndarray
) -> None:
    """Sum b - A x over the given rows of each aggregate."""
    like = m.charges
    S = len(like)
    coarse[:] = 0.0
    for i in rows:
        ions, gauss = _arrow_row(m, x, np.int64(i))[:2]
        ions, gauss = load(b, np.int64(i) * (S + 1), like) - ions, b[i, S] - gauss
        if m.slot[i] >= 0:
            store(m.work, 0, ions)
            m.work[S] = gauss
            _finish_dense_row(m, x, m.slot[i], -1.0)
            ions, gauss = load(m.work, 0, like), m.work[S]
        at = np.int64(parent[i]) * (S + 1)
        store(coarse, at, load(coarse, at, like) + ions)
        coarse[parent[i], S] += gauss


@kernel
def prolong(coarse: np.ndarray, parent: np.ndarray, x: np.ndarray, like: tuple) -> None:
    S = len(like)
    for i in range(len(parent)):
        store(x, i * (S + 1), load(x, i * (S + 1), like) + load(coarse, parent[i] * (S + 1), like))
        x[i, S] += coarse[parent[i], S]


@kernel
def sum_links(
    fine: np.ndarray, parent: np.ndarray, scale: np.ndarray, coarse: np.ndarray, like: tuple
) -> None:
    """Add each link, scaled, to its coarse link. One inside an aggregate has the parent -1."""
    S = len(like)
    width = 3 * S + 1
    coarse[:] = 0.0
    for link in range(len(parent)):
        to = parent[link]
        if to >= 0:
            for part in range(3):
                at = to * width + part * S
                store(
                    coarse,
                    at,
                    load(coarse, at, like) + scale[link] * load(fine, link * width + part * S, like),
                )
            coarse[to, 3 * S] += scale[link] * fine[link, 3 * S]


@kernel
def sum_rows(fine: np.ndarray, parent: np.ndarray, coarse: np.ndarray) -> None:
    coarse[:] = 0.0
    for i in range(len(fine)):
        for k in range(fine.shape[1]):
            coarse[parent[i], k] += fine[i, k]


@kernel
def invert(m: Rows, dense: np.ndarray, x: np.ndarray) -> None:
    """Invert the dense rows' own blocks over their free unknowns; `x` is any vector.

    Gauss-Jordan in the arrow's order needs no pivoting, and so does not mind the rows' wild scales.
    """
    S = len(m.charges)
    for slot in range(len(dense)):
        i = np.int64(dense[slot])
        _, _, diagonal, drift, field, charge = _arrow_row(m, x, i)
        a = m.inverse[slot]
        a[:] = 0.0
        store(a, S * (S + 1), 0.0 - charge)
        a[S, S] = field
        store(m.work, 0, diagonal)
        for s in range(S):
            a[s, s] = m.work[s]
        store(m.work, 0, drift)
        for s in range(S):
            a[s, S] = m.work[s]
        for k in range(m.first_block[slot], m.first_block[slot + 1]):
            if m.block_entries[k, 0] == i:
                for row in range(S + 1):
                    for column in range(S + 1):
                        a[row, column] += m.blocks[m.block_entries[k, 1], row, column]
        for p in range(S + 1):
            share = m.free[slot, p] / a[p, p] if a[p, p] != 0.0 else 0.0
            a[p, p] = 1.0
            for column in range(S + 1):
                a[p, column] *= share
            for row in range(S + 1):
                if row != p:
                    factor = a[row, p]
                    a[row, p] = 0.0
                    for column in range(S + 1):
                        a[row, column] -= factor * a[p, column]


@kernel
def list_entries(ends: np.ndarray, first: np.ndarray, entries: np.ndarray) -> None:
    """Fill `Rows.first`, given as zeros with one to spare, and `Rows.entries`, in the links' order."""
    owned = len(first) - 2
    for link in range(len(ends)):
        for end in range(2):
            if ends[link, end] < owned:
                first[ends[link, end] + 2] += 1
    for i in range(owned):
        first[i + 2] += first[i + 1]
    for link in range(len(ends)):
        for end in range(2):
            i = ends[link, end]
            if i < owned:
                entries[first[i + 1], 0] = ends[link, 1 - end]
                entries[first[i + 1], 1] = 2 * link + end
                first[i + 1] += 1
