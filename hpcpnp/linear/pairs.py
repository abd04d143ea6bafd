"""Smoothing for the two sides of a membrane, where they are tied more to each other than to their neighbours.

A capacitor ties them so in a short time step, and any membrane does on a coarse enough level. Sweeps
that move one volume at a time then hardly move either.
"""

import numpy as np

from hpcpnp.linear import kernels
from hpcpnp.linear.matrix import Matrix

TIGHT = 0.1  # the share of a step that comes back across the membrane


class Pairs:
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        forward = np.flatnonzero(matrix.pairs[:, 0] < matrix.pairs[:, 1])
        backward = np.flatnonzero(matrix.pairs[:, 0] > matrix.pairs[:, 1])
        keys = np.concatenate([matrix.pairs[forward], matrix.pairs[backward, ::-1]]) @ [matrix.graph.size, 1]
        keys, pair = np.unique(keys, return_inverse=True)
        self.volumes = np.column_stack(divmod(keys, matrix.graph.size))
        self.parent = np.full(len(matrix.pairs), 2 * len(keys), np.int32)
        self.parent[np.append(forward, backward)] = 2 * pair + (np.arange(len(pair)) >= len(forward))

    def prepare(self) -> None:
        """Follow the matrix, once that is prepared."""
        rows, width = self.matrix.rows, self.matrix.pinned.shape[1]
        across = np.empty((2 * len(self.volumes) + 1, width * width))
        kernels.sum_rows(rows.blocks.reshape(-1, width * width), self.parent, across)
        pull = rows.inverse[rows.slot[self.volumes]] @ across[:-1].reshape(-1, 2, width, width)
        tight = np.einsum("pij,pji->p", pull[:, 0], pull[:, 1]) > TIGHT
        self.tight, joint = self.volumes[tight], np.tile(np.eye(2 * width), (tight.sum(), 1, 1))
        joint[:, :width, width:], joint[:, width:, :width] = pull[tight].swapaxes(0, 1)
        try:
            self.joint = np.linalg.inv(joint)
        except np.linalg.LinAlgError:  # two volumes that meet nothing else: the coarsest level has them too
            self.joint = np.linalg.pinv(np.nan_to_num(joint))

    def relax(self, x: np.ndarray, b: np.ndarray) -> None:
        """Leaves the neighbours' ghosts stale, until a sweep of both colours."""
        if len(self.tight):
            kernels.relax_pairs(self.matrix.rows, x, b, self.tight, self.joint)
