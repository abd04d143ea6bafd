"""The unknowns as a membrane feels them: carried from the nodes to its patches by `mesh.feet`.

A layer or a plume may be far thinner than a box, and a straight line would then give a negative
concentration. So a change d becomes d |c| / sqrt(c^2 + (d / MOST)^2), which is d to third order.

The patches' blocks are slopes by the felt values, but stand in the matrix at the nodes, so that its stencil
and multigrid stay as they are. `add_remainder` is the rest of the Jacobian.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from hpcpnp.jit import kernel
from hpcpnp.linear.blocks import times
from hpcpnp.linear.lanes import item, lanes_of, load, store
from hpcpnp.mesh.feet import Carrying
from hpcpnp.mesh.model import Mesh

MOST = 0.5  # of a concentration: how far it may be carried
TRACE = 1e-100  # keeps a quotient finite


class Felt:
    """Arrays are (2 * patches, S + 1), the + sides first. Its methods are collective."""

    def __init__(self, mesh: Mesh, carrying: Carrying, ends: np.ndarray, width: int) -> None:
        self.mesh, self.carrying, self.ends, self.wide = mesh, carrying, ends.ravel(), (0.0,) * width
        self.slopes = np.zeros((2, len(self.ends), width))  # of the limited change: by the change, the node's

    def changes(self, values: np.ndarray) -> np.ndarray:
        volumes, slopes, carry = self.carrying
        rises = self._product(slopes, values).reshape(len(volumes), len(self.mesh.grid.axes) * len(self.wide))
        return self._product(carry, self.mesh.exchanged(volumes, rises))

    def _product(self, matrix: csr_array, rows: np.ndarray) -> np.ndarray:
        out = np.empty((matrix.shape[0], len(self.wide)))
        _multiply(matrix.indptr, matrix.indices, matrix.data, rows, out, self.wide)
        return out

    def values(self, u: np.ndarray, blocks: np.ndarray | None = None) -> np.ndarray:
        """Given the `blocks` that are about to be filled, it is linearised at `u`."""
        felt = self.changes(u)
        _limit(u, self.ends, felt, self.slopes[: 0 if blocks is None else 2])
        if blocks is not None:
            self.blocks = blocks.ravel()
        return felt

    def add_remainder(self, x: np.ndarray, out: np.ndarray) -> None:
        """The ghosts of `x` must be fresh."""
        _add_remainder(x, self.ends, self.changes(x), self.slopes, self.blocks, out, self.wide)


@kernel
def _multiply(
    first: np.ndarray, columns: np.ndarray, weights: np.ndarray, x: np.ndarray, out: np.ndarray, wide: tuple
) -> None:
    """Nearly twice as fast as SciPy's, which does not know the width."""
    for row in range(len(out)):
        total = lanes_of(wide)
        for entry in range(item(first, row), item(first, row + 1)):
            total += item(weights, entry) * load(x, item(columns, entry) * len(wide), wide)
        store(out, row * len(wide), total)


@kernel
def _limit(u: np.ndarray, ends: np.ndarray, changes: np.ndarray, slopes: np.ndarray) -> None:
    """Turn the changes into felt values. Fill `slopes`, unless it is empty."""
    potential = u.shape[1] - 1
    for side in range(len(ends)):
        for k in range(potential + 1):
            node, change, share, tilt = u[ends[side], k], changes[side, k], 1.0, 0.0
            if k < potential:
                per_length = 1 / (math.sqrt(node * node + change * change / (MOST * MOST)) + TRACE)
                share, tilt = abs(node) * per_length, ((node > 0) - (node < 0)) * change * per_length
            changes[side, k] = node + share * change
            if len(slopes):
                slopes[0, side, k] = share * share * share
                slopes[1, side, k] = tilt * tilt * tilt / (MOST * MOST)


@kernel
def _add_remainder(
    x: np.ndarray,
    ends: np.ndarray,
    changes: np.ndarray,
    slopes: np.ndarray,
    blocks: np.ndarray,
    out: np.ndarray,
    wide: tuple,
) -> None:
    """A patch has four blocks: the + side's rows by the + side and the - side, and then the - side's."""
    N, patches = len(wide), len(ends) // 2
    for side in range(2 * patches):
        by_change, by_node = load(slopes, side * N, wide), load(slopes, (2 * patches + side) * N, wide)
        moved = by_change * load(changes, side * N, wide) + by_node * load(x, item(ends, side) * N, wide)
        store(changes, side * N, moved)
    for patch in range(patches):
        for block in range(4):
            at, other = item(ends, (block >> 1) * patches + patch) * N, (block & 1) * patches + patch
            product = times(blocks, (4 * patch + block) * N * N, changes, other * N, wide)
            store(out, at, load(out, at, wide) + product)
