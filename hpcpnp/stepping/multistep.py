"""Backward differentiation formulas of orders 1 to 5, on steps of any length (Gear 1971; Brenan et al. 1996).

The past is a table of divided differences, D[j] = y[t_0, ..., t_j], with the latest time first. For a step
of order k to the time t, the polynomial p through t_0 ... t_k predicts, and the stage

    rate * (y - base) = dy/dt,   rate = sum over j < k of 1 / (t - t_j),   base = p - (dp/dt) / rate

gives the slope of the polynomial through t, t_0 ... t_(k-1). The local error at order q is
(t - t_0) D[q + 1] (t - t_0) ... (t - t_(q-1)), in the table that has t added.
"""

import math

import numpy as np

from hpcpnp.jit import kernel
from hpcpnp.linear.lanes import lanes_of, load, store
from hpcpnp.physics.state import Stage, State
from hpcpnp.stepping.error import Errors

HIGHEST = 5
AIM = 0.5  # of the tolerance: the error that the next step is planned to have
GROWTH = (0.0, 10.0, 4.0, 2.0, 1.6, 1.4)  # by order: a longer next step would magnify the table's noise
CALM = 2  # the order of a prediction that magnifies what earlier solves left by at most 7, where 5 does by 63
CHUNK = (0.0,) * 16  # the lanes in which rows are combined


@kernel
def _extrapolate(table: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """The rows of `out` are those of (2, n) weights @ table, and a copy of the first."""
    size = table.shape[1]
    for at in range(0, size, len(CHUNK)):
        first = second = lanes_of(CHUNK)
        for j in range(weights.shape[1] - 1, -1, -1):
            row = load(table, j * size + at, CHUNK)
            first, second = first + weights[0, j] * row, second + weights[1, j] * row
        store(out, at, first)
        store(out, size + at, second)
        store(out, 2 * size + at, first)


@kernel
def _extend(table: np.ndarray, per_span: np.ndarray, y: np.ndarray) -> None:
    """Put y first in the table, which gets a row more than there are spans back to its times."""
    size = table.shape[1]
    for at in range(0, size, len(CHUNK)):
        new = load(y, at, CHUNK)
        for j in range(len(per_span)):
            old = load(table, j * size + at, CHUNK)
            store(table, j * size + at, new)
            new = (new - old) * per_span[j]
        store(table, len(per_span) * size + at, new)


class Multistep:
    """An iterative solve leaves smooth errors in the potential, which later solves would keep chasing.

    So the `trial` potential stays nearer the prediction of order CALM, by up to `doubt` kT/e.
    The stage and its error are those of the full order.
    """

    def __init__(self, errors: Errors, start: State, doubt: float = 0.0) -> None:
        self.errors, self.doubt = errors, doubt
        flat = start.flattened()
        self.padded = np.zeros((HIGHEST + 5, len(flat) + -len(flat) % len(CHUNK)))
        self.table, self.work = np.split(self.padded[:, : len(flat)], [HIGHEST + 2])
        self.table[0] = flat
        self.rows = [start.viewing(row) for row in self.table]
        self.trial, self.base = start.viewing(self.work[0]), start.viewing(self.work[1])
        self.potentials = self.table[:, start.u.shape[1] - 1 : start.u.size : start.u.shape[1]]
        self.times: list[float] = []
        self.order = 1
        self.ratios: dict[int, float] = {}  # of the last trial's error to the tolerance, by order

    def restart(self, states: list[State], times: list[float]) -> None:
        """From a table of divided differences."""
        for row, state in zip(self.table, states, strict=False):
            row[:] = state.flattened()
        self.times, self.order = times, 1

    def predict(self, time: float, seen: float) -> Stage:
        """Set `trial`, and return its stage. `seen` is the time that the inputs see."""
        spans = [time - past for past in self.times[: self.order]]
        rate, products, slopes = sum(1 / span for span in spans), [1.0], [0.0]
        for span in spans:
            slopes.append(slopes[-1] * span + products[-1])
            products.append(products[-1] * span)
        bases = [product - slope / rate for product, slope in zip(products[:-1], slopes, strict=False)]
        weights = np.array([products, [*bases, 0.0]])
        _extrapolate(self.padded, weights, self.padded[-3:])
        if self.doubt and self.order > CALM:
            high = slice(CALM + 1, self.order + 1)
            beyond = np.einsum("j,ji->i", weights[0, high], self.potentials[high])
            self.trial.u[:, -1] -= beyond.clip(-self.doubt, self.doubt, out=beyond)
        return Stage(seen, rate, self.base)

    def judge(self, time: float, rate: float) -> float:
        """The solved trial's error over the tolerance."""
        k, spans = self.order, [time - past for past in self.times]
        correction = np.subtract(self.work[0], self.work[2], out=self.work[2])
        h, product = spans[0], math.prod(spans[:k])
        top = 1 / (product * spans[k])  # times the correction, the new D[k + 1]
        lower = h * product / spans[k - 1]
        upper = h * product * spans[k] / spans[k + 1] if k + 1 < len(spans) else 0.0
        weights = np.array([lower * spans[k] * top, lower, upper * top, -upper])
        rows = self.work[0], correction, self.table[k], self.table[k + 1]
        same, below, above = self.errors.ratios(rows, weights, rate, jumped=False)
        # Where steps shrink towards a sharp feature, most of the table lies far back, and understates how the
        # solution now bends. So the correction counts for no less than it does among equal steps.
        caution = max(1.0, spans[k] / ((k + 1) * h))
        self.ratios = {k: caution * same * h / spans[k]}
        if k > 1:
            self.ratios[k - 1] = caution * below
        if upper and k < HIGHEST:
            self.ratios[k + 1] = caution * above
        return self.ratios[k]

    def choose(self, accepted: bool) -> float:
        """Take the order that promises the longest step, and return that step over the last."""
        bias = {self.order - 1: 1.1, self.order: 1.0, self.order + 1: 1.1}
        factors = {
            q: (AIM / max(ratio, 1e-9)) ** (1 / (q + 1)) / bias[q]
            for q, ratio in self.ratios.items()
            if accepted or q <= self.order
        }
        self.order = max(factors, key=lambda q: (min(factors[q], GROWTH[q]), factors[q]))
        return min(factors[self.order], GROWTH[self.order])

    def accept(self, time: float) -> None:
        """Call it before `choose`."""
        kept = self.times[: min(self.order + 2, HIGHEST + 1)]
        _extend(self.padded, np.array([1 / (time - past) for past in kept]), self.padded[-3])
        self.times = [time, *kept]
