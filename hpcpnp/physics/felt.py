"""The unknowns as a membrane feels them: carried from the nodes to its patches by `mesh.feet`.

A layer or a plume may be far thinner than a box, and a straight line would then give a negative
concentration. So a change d becomes d |c| / sqrt(c^2 + (d / MOST)^2), which is d to third order.

The patches' blocks are slopes by the felt values, but stand in the matrix at the nodes, so that its stencil
and multigrid stay as they are. `add_remainder` is the rest of the Jacobian.
"""

from collections.abc import Callable

import numpy as np

MOST = 0.5  # of a concentration: how far it may be carried
TRACE = 1e-100  # keeps a quotient finite


class Felt:
    """Arrays are (2 * patches, S + 1), the + sides first. Both methods are collective."""

    def __init__(self, changes: Callable[[np.ndarray], np.ndarray], ends: np.ndarray, width: int) -> None:
        self.changes, self.ends = changes, ends.ravel()
        self.entries = (self.ends[:, None] * np.int64(width) + np.arange(width)).ravel()

    def values(self, u: np.ndarray, blocks: np.ndarray | None = None) -> np.ndarray:
        """Given the `blocks` that are about to be filled, it is linearised at `u`."""
        at_nodes, change = u.take(self.ends, axis=0), self.changes(u)
        length = np.sqrt(at_nodes**2 + (change / MOST) ** 2) + TRACE
        share = np.abs(at_nodes) / length
        share[:, -1] = 1.0
        if blocks is not None:
            self.blocks = blocks.reshape(-1, 2, 2 * u.shape[1], u.shape[1])  # a side's rows, by both sides
            self.by_change, self.by_node = share**3, np.sign(at_nodes) * (change / length) ** 3 / MOST**2
            self.by_node[:, -1] = 0.0
        return at_nodes + share * change

    def add_remainder(self, x: np.ndarray, out: np.ndarray) -> None:
        """The ghosts of `x` must be fresh."""
        moved = self.by_change * self.changes(x) + self.by_node * x.take(self.ends, axis=0)
        rows = (np.hstack(np.split(moved, 2))[:, None, None] @ self.blocks).swapaxes(0, 1)
        np.add.at(out.ravel(), self.entries, rows.ravel())
