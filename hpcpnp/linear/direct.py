"""Sparse LU of a matrix that one rank holds whole: the coarsest level."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from hpcpnp.linear.matrix import Matrix


class Direct:
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        rows, columns = _pattern(matrix)
        size = matrix.pinned.size
        pinned = matrix.pinned.ravel()
        self.kept = np.flatnonzero(~(pinned[rows] | pinned[columns]))
        places = np.append(columns[self.kept] * size + rows[self.kept], np.arange(size) * (size + 1))
        places, target = np.unique(places, return_inverse=True)
        self.target, self.diagonal = target[:-size], target[-size:]
        self.row = (places % size).astype(np.int32)
        self.first = np.searchsorted(places, np.arange(size + 1) * size).astype(np.int32)

    def sparse(self) -> csc_array:
        """The matrix, with 1 on the diagonal of a row that is pinned or empty."""
        size = self.matrix.pinned.size
        values = np.bincount(self.target, _values(self.matrix)[self.kept], len(self.row)).astype(float)
        values[self.diagonal[np.bincount(self.row, np.abs(values), size) == 0]] = 1.0
        return csc_array((values, self.row, self.first), shape=(size, size))

    def prepare(self) -> None:
        self.matrix.prepare()
        sparse = self.sparse()
        self.scale = 1 / np.bincount(self.row, np.abs(sparse.data))
        sparse.data *= self.scale[self.row]
        try:
            self.factors = splu(
                sparse, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=4, panel_size=4
            )
        except RuntimeError:  # singular: the solution says so, to a caller that can step back
            self.factors = None

    def cycle(self, x: np.ndarray, b: np.ndarray, visits: int = 1) -> None:
        x.ravel()[:] = self.factors.solve(self.scale * b.ravel()) if self.factors else np.nan

    @property
    def levels(self) -> list[Matrix]:
        return [self.matrix]


def _pattern(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each of `_values`."""
    count, width = matrix.pinned.shape
    unknown = np.arange(count * width).reshape(count, width)
    a, b = unknown[matrix.graph.ends.T]
    parts = [(unknown[:, :-1], unknown[:, :-1]), (unknown[:, -1:], unknown[:, :-1]), (unknown[:, -1],) * 2]
    for end in (a, b):
        parts += [(end[:, :-1], a[:, :-1]), (end[:, :-1], b[:, :-1]), (end, a[:, -1:]), (end, b[:, -1:])]
    parts.append((unknown[matrix.pairs[:, 0], :, None], unknown[matrix.pairs[:, 1], None, :]))
    rows, columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    return np.concatenate(rows, axis=None), np.concatenate(columns, axis=None)


def _values(matrix: Matrix) -> np.ndarray:
    count, species = matrix.room.shape
    outward, inward, by_drop = np.split(matrix.links.astype(float), [species, 2 * species], axis=1)
    leak = matrix.leak if len(matrix.leak) else np.zeros(count)
    parts = [matrix.rate * matrix.room, -matrix.room * matrix.charges, leak]
    parts += [outward, -inward, by_drop, -by_drop, -outward, inward, -by_drop, by_drop, matrix.blocks]
    return np.concatenate(parts, axis=None)
