"""Dense square blocks, as parts of kernels.

A block is stored by columns, at a flat offset in an array of doubles, so that a column is one set of lanes.
Its width is the length of `wide`, a tuple of zeros.
"""

from typing import Any

import numpy as np

from hpcpnp.jit import inline
from hpcpnp.linear.lanes import item, lanes_of, load, pick, replaced, store

NO_PIVOT = 1e-100  # stands for a pivot of 0: an empty row then solves to 0, and a singular one overflows


@inline
def times(blocks: np.ndarray, at: int, vectors: np.ndarray, start: int, wide: tuple) -> Any:
    """The lanes of a block times the vector at `start`."""
    product = load(blocks, at, wide) * item(vectors, start)
    for k in range(1, len(wide)):
        product += load(blocks, at + k * len(wide), wide) * item(vectors, start + k)
    return product


@inline
def factor(a: np.ndarray, block: int, dirichlet: np.ndarray, volume: int, wide: tuple) -> None:
    """Turn a block into the steps of Gauss-Jordan, one a column. They give 0 for what the volume pins.

    With the species ahead of the potential this needs no pivoting, and so does not mind the rows' wild
    scales. The inverse itself would lose what a reaction conserves, in a step far longer than it takes.
    """
    N = len(wide)
    at = block * N * N
    for p in range(N):
        column = load(a, at + p * N, wide)
        pivot = pick(column, p)
        share = 0.0 if item(dirichlet, volume * N + p) else 1 / (pivot if pivot else NO_PIVOT)
        column = replaced(column, p, -1.0) * -share
        store(a, at + p * N, column)
        for k in range(p + 1, N):
            store(a, at + k * N, _step(load(a, at + k * N, wide), column, p))


@inline
def _step(vector: Any, column: Any, p: int) -> Any:
    return replaced(vector, p, 0.0) + column * pick(vector, p)


@inline
def solved(a: np.ndarray, block: int, vector: Any, wide: tuple) -> Any:
    """By a block that `factor` has been through."""
    for p in range(len(wide)):
        vector = _step(vector, load(a, (block * len(wide) + p) * len(wide), wide), p)
    return vector


@inline
def joined(ions: Any, last: float, wide: tuple) -> Any:
    vector = replaced(lanes_of(wide), len(wide) - 1, last)
    for s in range(len(wide) - 1):
        vector = replaced(vector, s, pick(ions, s))
    return vector


@inline
def add_arrow(a: np.ndarray, block: int, diagonal: Any, row: Any, column: Any, wide: tuple) -> None:
    """Add the species' `diagonal`, the species' part of the last `row`, and the last `column`."""
    N = len(wide)
    for s in range(N - 1):
        entries = replaced(replaced(lanes_of(wide), s, pick(diagonal, s)), N - 1, pick(row, s))
        store(a, (block * N + s) * N, load(a, (block * N + s) * N, wide) + entries)
    store(a, (block * N + N - 1) * N, load(a, (block * N + N - 1) * N, wide) + column)


@inline
def add(a: np.ndarray, block: int, others: np.ndarray, other: int, wide: tuple) -> None:
    N = len(wide)
    for column in range(N):
        at = (block * N + column) * N
        store(a, at, load(a, at, wide) + load(others, (other * N + column) * N, wide))


@inline
def clear(a: np.ndarray, start: int, stop: int, wide: tuple) -> None:
    """The blocks with these numbers."""
    for column in range(start * len(wide), stop * len(wide)):
        store(a, column * len(wide), lanes_of(wide))
