"""GMRES (Saad and Schultz 1986), preconditioned on the left by a multigrid cycle.

The rows' scales differ by many powers of ten, so the plain residual says little. The preconditioned
one is close to the error itself, and is measured relative to each unknown's `scale`.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import saxpy

from hpcpnp.jit import kernel
from hpcpnp.linear.border import Border, actuate
from hpcpnp.linear.coarsen import Layout
from hpcpnp.linear.matrix import Matrix
from hpcpnp.linear.multigrid import Level, hierarchy

MOST_ITERATIONS = 60
PRECISION = 1e-7  # of the basis
CANCELLED = 0.1  # a vector that Gram-Schmidt shrinks below this share needs a second pass


class Solution(NamedTuple):
    x: np.ndarray  # (volumes, S + 1), valid on the owned rows until the next solve
    iterations: int
    reduction: float  # the estimated error over the size of x; not finite after a breakdown


class LinearSolver(Protocol):
    matrix: Matrix
    coarsest: Matrix | None  # a small likeness of the whole matrix, if it keeps one

    def prepare(self, border: Border | None = None) -> None:
        """Follow a change in the matrix's values."""

    def solve(self, b: np.ndarray, scale: np.ndarray, wanted: Callable[[float], float]) -> Solution:
        """`wanted` gives the reduction to reach, from an estimate of the largest of |x| / scale."""


class Krylov:
    def __init__(self, layout: Layout, matrix: Matrix) -> None:
        self.matrix, self.world = matrix, matrix.graph.world
        self.multigrid = hierarchy(layout, matrix)
        self.coarsest: Matrix | None = self.multigrid.levels[-1]
        self.x, self.zeros = matrix.vector(), matrix.vector()
        self.basis: list[np.ndarray] = []  # single precision serves, as Newton's method mends what it loses
        self.border: Border | None = None

    def prepare(self, border: Border | None = None) -> None:
        self.multigrid.prepare()
        self.border = None
        if border:
            self.correct = border.woodbury(self._precondition, self.x)
        self.border = border

    def _precondition(self, b: np.ndarray) -> np.ndarray:
        self.multigrid.cycle(self.x, b)
        if self.border:
            self.correct(self.x)
        return self.x

    def _reduce_error(self) -> None:
        """x = E x = x - M^-1 A x. That is a cycle on A x = 0, so a plain matrix needs no product."""
        if isinstance(self.multigrid, Level) and not self.border:
            self.matrix.graph.halo.exchange(self.x)
            self.multigrid.improve(self.x, self.zeros)
            return
        before, product = self.x.copy(), self.matrix.vector()
        self.matrix.multiply(self.x, product)
        if self.border:
            actuate(self.border.actuators, self.border.drive(self.x), product)
        np.subtract(before, self._precondition(product), out=self.x)

    def _direction(self, k: int, scale: np.ndarray) -> np.ndarray:
        """Basis vector k, filled with x / scale."""
        if k == len(self.basis):
            self.basis.append(np.empty(scale.size, np.float32))
        _divide(self.x.ravel(), scale.ravel(), self.basis[k])
        return self.basis[k]

    def _orthogonalise(self, w: np.ndarray, lengths: list[float]) -> tuple[np.ndarray, float]:
        """Take the earlier basis vectors out of w. Returns how much of each, and the length that is left."""
        earlier = self.basis[: len(lengths)]
        shares = self.world.sum(np.array([v @ w for v in earlier], float)) / np.square(lengths)
        for v, share in zip(earlier, shares, strict=True):
            saxpy(v, w, a=-share)
        return shares, np.sqrt(self.world.sum(float(w @ w)))

    def solve(self, b: np.ndarray, scale: np.ndarray, wanted: Callable[[float], float]) -> Solution:
        world, basis, x = self.world, self.basis, self.x.ravel()
        self._precondition(b)
        v = self._direction(0, scale)
        size = world.max(float(np.nan_to_num(max(v.max(), -v.min()), nan=np.inf, posinf=np.inf)))
        if not 1e-30 < size < np.inf:
            return Solution(self.x, 0, 0.0 if size < 1 else np.inf)
        v *= 1 / size
        lengths = [np.sqrt(world.sum(float(v @ v)))]  # the basis is orthogonal, but is not normalised
        hessenberg = np.zeros((MOST_ITERATIONS + 1, MOST_ITERATIONS))
        goal = wanted(size)
        for k in range(MOST_ITERATIONS):
            _multiply(basis[k], scale.ravel(), -1.0, x)
            self._reduce_error()
            w = self._direction(k + 1, scale)
            shares, length = self._orthogonalise(w, lengths)
            if length < CANCELLED * np.linalg.norm(shares * lengths):
                more, length = self._orthogonalise(w, lengths)
                shares += more
            if not np.isfinite(length):
                return Solution(self.x, k + 1, np.inf)
            column = hessenberg[: k + 2, k]
            column[:] = np.append(shares * lengths, length) / lengths[k]
            contracts = np.linalg.norm(column) < 0.7
            column[k] += 1
            lengths.append(length)
            if not 1e-6 < length < 1e9 and length > 1e-30:  # keep clear of single precision's range
                w *= 1 / length
                lengths[-1] = 1.0
            first = np.eye(k + 2)[0] * size * lengths[0]
            weights = np.append(np.linalg.lstsq(hessenberg[: k + 2, : k + 1], first)[0], 0.0)
            left = first - hessenberg[: k + 2, : k + 1] @ weights[:-1]
            reduction = float(np.linalg.norm(left) / min(first[0], np.linalg.norm(weights) + 1e-300))
            if reduction <= goal or length < 1e-30 or np.linalg.norm(left) < PRECISION * first[0]:
                break
        if contracts and length > 1e-30:  # adding the preconditioned residual is one more cycle, for nothing
            weights += left
        weights /= np.maximum(lengths, 1e-30)
        basis[0] *= np.float32(weights[0] / size)
        for v, weight in zip(basis[1:], weights[1:] / size, strict=False):
            saxpy(v, basis[0], a=weight)
        _multiply(basis[0], scale.ravel(), size, x)
        return Solution(self.x, k + 1, reduction)


@kernel
def _divide(x: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = np.float32(x[i]) / scale[i]


@kernel
def _multiply(v: np.ndarray, scale: np.ndarray, factor: float, out: np.ndarray) -> None:
    for i in range(len(v)):
        out[i] = factor * v[i] * scale[i]
