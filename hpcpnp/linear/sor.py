"""Red/black successive over-relaxation (Young 1950), with Chebyshev acceleration.

With rho the spectral radius of Jacobi's iteration, the factor of each half sweep is

    1,   1 / (1 - rho^2 / 2),   and from then on 1 / (1 - rho^2 omega / 4).

A small residual proves nothing when rho is near 1. So the `gap` 1 - rho is measured, whatever factor the
user has chosen, and it says how much error the residuals of the last few sweeps can hide.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from hpcpnp.errors import SolverError
from hpcpnp.linear.krylov import USEFUL, Solution
from hpcpnp.linear.low_rank import LowRank, actuate
from hpcpnp.linear.matrix import Matrix

LOOK_EVERY = 16  # sweeps, at most, between two global sums
HEED_EVERY = 64  # sweeps between two looks for a signal: under a second on the main job's grid
LEAST_GAP = 1e-10
SLOWEST = 1e-6  # the least share of the error that a sweep must remove
PATIENCE = 60  # a solve ends when its error should have shrunk by e this many times
EXTREME = 1e100  # an error that has grown or shrunk by this is about to leave the range of doubles
RESPONSE = 1e-8  # the reduction to which a low-rank update's responses are solved


def best_omega(gap: float) -> float:
    return 2 / (1 + math.sqrt(gap * (2 - gap)))


def contraction(omega: float, gap: float) -> float:
    """What a sweep leaves of the slowest error, by Young's (lambda + omega - 1)^2 = lambda omega^2 rho^2."""
    half = omega * (1 - gap) / 2
    return omega - 1 if half**2 <= omega - 1 else (half + math.sqrt(half**2 - omega + 1)) ** 2


def chebyshev(radius: float) -> Iterator[float]:
    yield 1.0
    omega = 1 / (1 - radius**2 / 2)
    while True:
        yield omega
        omega = 1 / (1 - radius**2 * omega / 4)


class Sor:
    """A fixed `omega` replaces Chebyshev's factors, and a `radius` replaces the measured one in them."""

    coarsest: Matrix | None = None
    exact = False

    def __init__(self, matrix: Matrix, omega: float | None = None, radius: float | None = None) -> None:
        self.matrix, self.omega, self.radius = matrix, omega, radius
        self.world, self.owned = matrix.graph.world, matrix.graph.owned
        self.gap = 1.0
        self.sweeps = self.reported = 0
        self.low_rank: LowRank | None = None
        self.correct: Callable[[np.ndarray], None] | None = None

    def prepare(self, low_rank: LowRank | None = None, gap: float | None = None) -> None:
        """A caller that knows the `gap` spares its measurement, which counts with the next solve."""
        self.matrix.prepare()
        self.gap = gap or self._measure()
        self.low_rank, self.correct = low_rank, None

    def solve(self, b: np.ndarray, scale: np.ndarray, wanted: Callable[[float], float]) -> Solution:
        x, reduction = (self._updated if self.low_rank else self._plain)(b, scale, wanted)
        sweeps, self.reported = self.sweeps - self.reported, self.sweeps
        return Solution(x, sweeps, reduction)

    def sweep(self, x: np.ndarray, b: np.ndarray, omegas: Iterator[float], count: int) -> None:
        for half in range(2 * count):
            self.matrix.relax(x, b, half % 2, next(omegas))
            if (2 * self.sweeps + half + 1) % (2 * HEED_EVERY) == 0:
                self.world.heed()
        self.sweeps += count

    def _measure(self) -> float:
        """The gap, from how a known error dies away: x = 1 where A x = 0. That holds every slow mode.

        Only a factor below the best one lets the slowest mode stand out, so each round uses such a one.
        """
        x, zero = self.matrix.vector(), self.matrix.vector()
        own = x[: self.owned]
        own[:] = ~self.matrix.dirichlet
        self.matrix.graph.halo.exchange(x)
        gap, stuck = 0.5, 0
        for _ in range(PATIENCE):
            omega = best_omega(min(2 * gap, 1.0))
            count, sizes = math.ceil(2 / (2 - omega)), []
            for _ in range(2):
                self.sweep(x, zero, itertools.repeat(omega), count)
                sizes.append(math.sqrt(self.world.sum(float(np.vdot(own, own)))))
            if (
                not 1 / EXTREME < sizes[1] < EXTREME
            ):  # gone at once; or diverging, which the solve will report
                return gap
            left = max((sizes[1] / sizes[0]) ** (1 / count), omega - 1)
            found = 1 - (left + omega - 1) / (omega * math.sqrt(left))
            stuck = stuck + 1 if abs(found) < LEAST_GAP or gap < LEAST_GAP else 0
            if stuck == 2:
                break
            settled = abs(found - gap) < 0.15 * gap
            # The error may grow for a while. Few digits keep the order of a global sum out of the iterates.
            gap = float(f"{max(found, gap / 8) if found > 0 else gap / 2:.2e}")
            if self.world.max(float(np.abs(own).max(initial=0.0))) < (0.05 if settled else 1e-6):
                return gap
        raise SolverError(
            "SOR cannot solve this case: its sweeps leave some of the error as it is. That happens when no "
            "boundary feeds a species in some compartment, in a steady state or a very long step. "
            "Use `solver.linear: multigrid`, or set `run.until` to a time, with a `max_step`."
        )

    def _plain(
        self, b: np.ndarray, scale: np.ndarray, wanted: Callable[[float], float]
    ) -> tuple[np.ndarray, float]:
        radius = self.radius or 1 - 0.9 * self.gap  # too large a factor costs far less than too small a one
        omegas = itertools.repeat(self.omega) if self.omega else chebyshev(radius)
        left = max(contraction(self.omega or best_omega(1 - radius), 0.7 * self.gap), 0.01)
        if 1 - left < SLOWEST:
            raise SolverError(
                f"SOR would need {math.log(0.1) / math.log(left):.0e} sweeps for each digit. Remove "
                f"`solver.{'omega' if self.omega else 'spectral_radius'}`, or use `solver.linear: multigrid`."
            )
        count = min(math.ceil(0.5 / (1 - left)), LOOK_EVERY)
        hidden = 2 / (left**-count - 1)  # the error that is left, over the change in `count` sweeps
        x, before = self.matrix.vector(), 0.0
        for _ in range(math.ceil(PATIENCE / (1 - left) / count)):
            self.sweep(x, b, omegas, count)
            now = x[: self.owned] / scale
            change, size = self._largest(now - before, now)
            before, reduction = now, hidden * change / size if size else 0.0
            if not size or not math.isfinite(reduction) or reduction <= wanted(size):
                break
        return x, reduction

    def _updated(
        self, b: np.ndarray, scale: np.ndarray, wanted: Callable[[float], float]
    ) -> tuple[np.ndarray, float]:
        """Woodbury's formula magnifies the sweeps' errors, so it is used again on what it leaves."""
        assert self.low_rank
        x, product, reduction = self.matrix.vector(), self.matrix.vector(), math.inf
        if not self.correct:
            self.correct = self.low_rank.woodbury(lambda b: self._plain(b, scale, lambda _: RESPONSE)[0], x)
        for _ in range(8):
            step, inner = self._plain(b - product, scale, lambda _: 1e-4)
            self.correct(step)
            x += step
            change, size = self._largest(step[: self.owned] / scale, x[: self.owned] / scale)
            reduction = change / size if size else 0.0
            if not inner < USEFUL:
                return x, inner
            if not size or not math.isfinite(reduction) or reduction <= wanted(size):
                break
            self.matrix.multiply(x, product)
            actuate(self.low_rank.actuators, self.low_rank.drive(x), product)
        return x, reduction

    def _largest(self, *vectors: np.ndarray) -> list[float]:
        sizes = np.array([np.abs(vector).max(initial=0.0) for vector in vectors])
        sizes[np.isnan(sizes)] = np.inf
        return self.world.max(sizes).tolist()
