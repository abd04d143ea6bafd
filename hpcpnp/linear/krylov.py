"""GMRES (Saad and Schultz 1986), preconditioned on the left by a multigrid cycle.

The rows' scales differ by many powers of ten, so the plain residual says little. The preconditioned
one is close to the error itself, and is measured relative to each unknown's `scale`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import saxpy

from hpcpnp.jit import kernel
from hpcpnp.linear.coarsen import Layout
from hpcpnp.linear.low_rank import LowRank, actuate
from hpcpnp.linear.matrix import Matrix
from hpcpnp.linear.multigrid import Level, hierarchy
from hpcpnp.linear.trees import Forest, TreeCycle

MOST_ITERATIONS = 60
USEFUL = 0.5  # a solve that leaves more of the error has failed
PRECISION = 1e-7  # of the basis
CANCELLED = 0.1  # a vector that Gram-Schmidt shrinks below this share needs a second pass
CONTRACTING = 0.7  # a cycle that leaves less of a vector can be trusted to improve on it
TRUSTED_LU = 1e-3  # the error that an LU may leave, without pivoting and in a nearly singular matrix
FAINT = 1e-30  # a smaller vector is nothing, in single precision
SAFE_LENGTHS = (1e-6, 1e9)  # of a basis vector whose products keep clear of that range
UNSIGNED, INFINITY = 0x7FFFFFFF, 0x7F800000  # in the bits of a float


class Solution(NamedTuple):
    x: np.ndarray  # (volumes, S + 1), valid on the owned rows until the next solve
    iterations: int
    reduction: float  # the estimated error over the size of x; not finite after a breakdown


class LinearSolver(Protocol):
    matrix: Matrix
    coarsest: Matrix | None  # a small likeness of the whole matrix, if it keeps one
    exact: bool  # whether it solves by LU alone

    def prepare(self, low_rank: LowRank | None = None) -> None:
        """Follow a change in the matrix's values."""

    def solve(self, b: np.ndarray, scale: np.ndarray, wanted: Callable[[float], float]) -> Solution:
        """`wanted` gives the reduction to reach, from an estimate of the largest of |x| / scale."""


class Krylov:
    def __init__(self, layout: Layout | Forest, matrix: Matrix) -> None:
        self.matrix, self.world = matrix, matrix.graph.world
        self.multigrid = layout.cycle_for(matrix) if isinstance(layout, Forest) else hierarchy(layout, matrix)
        self.coarsest: Matrix | None = self.multigrid.levels[-1]
        self.exact = len(self.multigrid.levels) == 1
        self.x, self.zeros = matrix.vector(), matrix.vector()
        self.basis: list[np.ndarray] = []  # single precision serves, as Newton's method mends what it loses
        self.low_rank: LowRank | None = None

    def prepare(self, low_rank: LowRank | None = None) -> None:
        self.multigrid.prepare()
        self.low_rank = None
        if low_rank:
            self.correct = low_rank.woodbury(self._precondition, self.x)
        self.low_rank = low_rank

    def close(self) -> None:
        """Free its levels and vectors, for good."""
        del self.multigrid, self.coarsest, self.basis, self.x, self.zeros

    def _precondition(self, b: np.ndarray) -> np.ndarray:
        self.multigrid.cycle(self.x, b)
        if self.low_rank:
            self.correct(self.x)
        return self.x

    def _reduce_error(self) -> None:
        """x = E x = x - M^-1 A x. That is a cycle on A x = 0 that starts from x, if it can."""
        x, low_rank, cycle = self.x, self.low_rank, self.multigrid
        if isinstance(cycle, Level | TreeCycle):
            self.matrix.graph.halo.exchange(x)
            b = self.matrix.vector() if low_rank or self.matrix.remainder else self.zeros
            if self.matrix.remainder:
                self.matrix.add_remainder(x, b)
                np.negative(b, out=b)
            if not low_rank:
                return cycle.improve(x, b)
            before = x.copy()
            actuate(low_rank.actuators, -low_rank.drive(x), b)
            cycle.improve(x, b)
            self.correct(np.subtract(before, x, out=x))
        else:
            before, product = x.copy(), self.matrix.vector()
            self.matrix.multiply(x, product)
            if low_rank:
                actuate(low_rank.actuators, low_rank.drive(x), product)
            self._precondition(product)
        np.subtract(before, x, out=x)

    def _vector(self, k: int, scale: np.ndarray) -> np.ndarray:
        if k == len(self.basis):
            self.basis.append(np.empty(scale.size, np.float32))
        return self.basis[k]

    def _orthogonalise(self, w: np.ndarray, lengths: list[float]) -> tuple[np.ndarray, float]:
        """Take the earlier basis vectors out of w. Returns its parts along them, and the length left."""
        earlier = self.basis[: len(lengths)]
        parts = self.world.sum(
            np.array([float(v @ w) / length for v, length in zip(earlier, lengths, strict=True)])
        )
        for v, part, length in zip(earlier, parts.tolist(), lengths, strict=True):
            _add(v, w, -part / length)
        return parts, math.sqrt(self.world.sum(float(w @ w)))

    def solve(self, b: np.ndarray, scale: np.ndarray, wanted: Callable[[float], float]) -> Solution:
        self._precondition(b)
        size = self.world.max(_divide(self.x.ravel(), scale.ravel(), self._vector(0, scale)))
        if not FAINT < size < np.inf:
            return Solution(self.x, 0, 0.0 if size < 1 else np.inf)
        goal = wanted(size)
        if self.exact and not self.matrix.remainder and goal >= TRUSTED_LU:
            return Solution(self.x, 1, TRUSTED_LU)
        return self._iterate(scale, size, goal)

    def _iterate(self, scale: np.ndarray, size: float, goal: float) -> Solution:
        """From the first basis vector, whose largest entry is `size`."""
        basis, x = self.basis, self.x.ravel()
        basis[0] *= 1 / size
        lengths = [math.sqrt(self.world.sum(float(basis[0] @ basis[0])))]  # the basis is not normalised
        problem = _LeastSquares(size * lengths[0])
        for k in range(MOST_ITERATIONS):
            _multiply(basis[k], scale.ravel(), -1.0, x)
            self._reduce_error()
            w = self._vector(k + 1, scale)
            _divide(x, scale.ravel(), w)
            parts, length = self._orthogonalise(w, lengths)
            if length < CANCELLED * math.hypot(*parts):
                more, length = self._orthogonalise(w, lengths)
                parts += more
            if not math.isfinite(length):
                return Solution(self.x, k + 1, np.inf)
            column = [part / lengths[k] for part in (*parts.tolist(), length)]
            contracts = math.hypot(*column) < CONTRACTING
            column[k] += 1
            weights, left = problem.extend(column)
            lengths.append(length)
            if length > FAINT and not SAFE_LENGTHS[0] < length < SAFE_LENGTHS[1]:
                w *= 1 / length
                lengths[-1] = 1.0
            reduction = left / min(problem.first, math.hypot(*weights) + 1e-300)
            if reduction <= goal or length <= FAINT or left < PRECISION * problem.first:
                break
        weights.append(0.0)
        if contracts and length > FAINT:  # adding the preconditioned residual is one more cycle, for nothing
            weights = [weight + part for weight, part in zip(weights, problem.residual(), strict=True)]
        basis[0] *= weights[0] / (lengths[0] * size)
        for v, weight, length in zip(basis[1:], weights[1:], lengths[1:], strict=False):
            _add(v, basis[0], weight / (max(length, FAINT) * size))
        _multiply(basis[0], scale.ravel(), size, x)
        return Solution(self.x, k + 1, reduction)


def _add(v: np.ndarray, to: np.ndarray, factor: float) -> None:
    if len(v):  # a rank has no volumes if there is no grid, and no neuron for it
        saxpy(v, to, a=factor)


class _LeastSquares:
    """The weights y that make |first e_1 - H y| least, as H gains columns: by Givens rotations."""

    def __init__(self, first: float) -> None:
        self.first, self.target = first, [first]
        self.columns: list[list[float]] = []
        self.rotations: list[tuple[float, float]] = []

    def extend(self, column: list[float]) -> tuple[list[float], float]:
        """Returns the weights, and the length that they leave."""
        for j, (cos, sin) in enumerate(self.rotations):
            column[j : j + 2] = cos * column[j] + sin * column[j + 1], cos * column[j + 1] - sin * column[j]
        diagonal = math.hypot(*column[-2:])
        cos, sin = (column[-2] / diagonal, column[-1] / diagonal) if diagonal else (0.0, 1.0)
        self.rotations.append((cos, sin))
        self.columns.append([*column[:-2], diagonal or math.inf])
        self.target[-1:] = cos * self.target[-1], -sin * self.target[-1]
        weights = self.target[:-1]
        for j, upper in reversed(list(enumerate(self.columns))):
            weights[j] /= upper[j]
            weights[:j] = [
                weight - weights[j] * entry for weight, entry in zip(weights[:j], upper, strict=False)
            ]
        return weights, abs(self.target[-1])

    def residual(self) -> list[float]:
        left = [0.0] * len(self.rotations) + self.target[-1:]
        for j, (cos, sin) in reversed(list(enumerate(self.rotations))):
            left[j : j + 2] = -sin * left[j + 1], cos * left[j + 1]
        return left


def _divide(x: np.ndarray, scale: np.ndarray, out: np.ndarray) -> float:
    """Returns the largest size among the quotients, or infinity if any is not finite."""
    largest = _divide_to_bits(x, scale, out, out.view(np.int32))
    return float(np.int32(largest).view(np.float32)) if largest < INFINITY else np.inf


@kernel
def _divide_to_bits(x: np.ndarray, scale: np.ndarray, out: np.ndarray, bits: np.ndarray) -> int:
    largest = np.int32(0)  # floats without their signs are ordered as integers are, and those vectorise
    for i in range(len(out)):
        out[i] = np.float32(x[i]) / scale[i]
    for i in range(len(out)):
        largest = max(largest, np.int32(bits[i] & UNSIGNED))
    return int(largest)


@kernel
def _multiply(v: np.ndarray, scale: np.ndarray, factor: float, out: np.ndarray) -> None:
    for i in range(len(v)):
        out[i] = factor * v[i] * scale[i]
