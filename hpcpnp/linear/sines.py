"""Poisson's equation on a plain uniform rectangle, solved directly (the triad thesis, section 3.4).

A sine transform along x leaves one tridiagonal system along y for each wave. That needs the values on
the rim. Those that are not held come first, from their Schur complement (Buzbee et al. 1971).
Every rank gathers and solves the whole problem, so more ranks do not make this faster.
"""

from collections.abc import Callable

import numpy as np
import scipy  # which loads `fft` only when it is used
from scipy.linalg import lu_factor, lu_solve
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.sparse import coo_array

from hpcpnp.linear.krylov import Solution
from hpcpnp.linear.low_rank import LowRank
from hpcpnp.linear.matrix import Matrix


class Sines:
    """For the potential's rows of a matrix. Within the rim each `box` must have one, and all be alike."""

    coarsest: Matrix | None = None
    exact = False

    def __init__(self, matrix: Matrix, box: np.ndarray, shape: tuple[int, ...]) -> None:
        graph = matrix.graph
        self.matrix, self.world, self.x = matrix, graph.world, matrix.vector()
        self.counts = self.world.share(graph.owned)
        self.number = np.arange(graph.size) + sum(self.counts[: self.world.rank])
        graph.halo.exchange(self.number)
        box = self.world.join(box[: graph.owned])
        free = self.world.join(~matrix.dirichlet[:, -1])
        within = ((box > 0) & (box < np.subtract(shape, 1))).all(axis=1)
        order = np.lexsort(box.T[::-1])
        self.inner, self.rim = order[(free & within)[order]], order[(free & ~within)[order]]
        self.shape = (shape[0] - 2, shape[1] - 2)

    def prepare(self, low_rank: LowRank | None = None) -> None:
        matrix, (nx, ny) = self.matrix, self.shape
        own = matrix.graph.ends[:, 0] < matrix.graph.owned
        (a, b), weight = self.number[matrix.graph.ends[own].T], matrix.links[own, -1].astype(float)
        row, column = self.number[matrix.pairs.T]
        values, rows, columns = (
            self.world.join(np.concatenate(parts))
            for parts in (
                (weight, weight, -weight, -weight, matrix.blocks[:, -1, -1]),
                (a, b, a, b, row),
                (a, b, b, a, column),
            )
        )
        whole = coo_array((values, (rows, columns)), (sum(self.counts),) * 2).tocsr()
        across, along = (-whole[self.inner[0], self.inner[k]] for k in (ny, 1))
        waves = 2 * across * (1 - np.cos(np.pi * np.arange(1, nx + 1) / (nx + 1)))
        beside = np.tile(np.append(np.full(ny - 1, -along), 0.0), nx)[:-1]
        self.factors = dpttrf(np.repeat(waves + 2 * along, ny), beside)[:2]

        self.coupling = whole[self.rim][:, self.inner]
        schur = whole[self.rim][:, self.rim].toarray()
        for k in range(len(schur)):
            schur[:, k] -= self.coupling @ self._within(self.coupling[[k]].toarray())
        self.schur = lu_factor(schur) if len(schur) else None

    def _within(self, b: np.ndarray) -> np.ndarray:
        """The solution that is zero on the rim."""
        waves = scipy.fft.dst(b.reshape(self.shape), 1, axis=0, norm="ortho")
        waves = dpttrs(*self.factors, waves.ravel())[0]
        return scipy.fft.dst(waves.reshape(self.shape), 1, axis=0, norm="ortho").ravel()

    def solve(self, b: np.ndarray, scale: np.ndarray, wanted: Callable[[float], float]) -> Solution:
        b = self.world.join(b[: self.matrix.graph.owned, -1], self.counts)
        x, inner = np.zeros(len(b)), b[self.inner]
        if self.schur:
            left = b[self.rim] - self.coupling @ self._within(inner)
            x[self.rim] = lu_solve(self.schur, left, check_finite=False)
            inner -= x[self.rim] @ self.coupling
        x[self.inner] = self._within(inner)
        self.x[:, -1] = x[self.number]
        return Solution(self.x, 0, 0.0 if np.isfinite(x).all() else np.inf)
