"""Gates and kinetic schemes, solved site by site within an implicit stage.

Every variable is a number or an array, and all broadcast together. A scheme's fractions y solve
rate (y - base) = changes.T @ flows(y), in ways that keep its conservation laws at rate 0 too.
"""

from collections.abc import MutableMapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import orth

from hpcpnp.case.membrane import Channel, Reaction

Values = MutableMapping[str, Any]
Fractions = Sequence[Any] | np.ndarray
MOST_ITERATIONS = 100
SLOWEST = 1e-30  # 1/ms: holds a state to its base when nothing else moves it


def net_counts(reactions: Sequence[Reaction], names: Sequence[str]) -> np.ndarray:
    """(reactions, names): how many of each a forward step makes."""
    counts = np.zeros((len(reactions), len(names)))
    for row, reaction in zip(counts, reactions, strict=True):
        for sign, terms in ((-1, reaction.reactants), (1, reaction.products)):
            for name, count in terms:
                if name in names:
                    row[names.index(name)] += sign * count
    return counts


def mass_action(
    reaction: Reaction, values: Values, unknowns: Sequence[str] = ()
) -> tuple[Any, dict[str, Any]]:
    """The net forward rate, and its slope with respect to each of the `unknowns` that takes part."""
    flow: Any = 0.0
    slopes: dict[str, Any] = {}
    for sign, law, terms in (
        (1, reaction.forward, reaction.reactants),
        (-1, reaction.backward, reaction.products),
    ):
        if law.constant == 0:
            continue
        constant, factors = sign * law(values), [values[name] ** count for name, count in terms]
        flow = flow + _product(constant, factors)
        for k, (name, count) in enumerate(terms):
            if name in unknowns:
                slope = _product(
                    constant * count * values[name] ** (count - 1), factors[:k] + factors[k + 1 :]
                )
                slopes[name] = slopes.get(name, 0.0) + slope
        for name in law.variables.intersection(unknowns):
            step = 1e-7 * np.abs(values[name]) + 1e-14
            slope = (sign * law({**values, name: values[name] + step}) - constant) / step
            slopes[name] = slopes.get(name, 0.0) + _product(slope, factors)
    return flow, slopes


def _product(first: Any, rest: list[Any]) -> Any:
    for factor in rest:
        first = first * factor
    return first


def _chain(hops: dict[tuple[int, int], Any], rate: float, base: Fractions) -> list[Any]:
    """The stage of a Markov chain whose `hops` are rates by (from, to).

    Gauss's elimination in the manner of Grassmann, Taksar and Heyman (1985): a pivot is the sum of what
    leaves its state. Nothing is subtracted, so the rarest state is exact to rounding at any `rate`.
    """
    hops, count = dict(hops), len(base)
    leaks: list[Any] = [rate] * count
    supplies = [rate * history for history in base]
    eliminated = []
    for k in range(count):
        leaving = {j: hops.pop((i, j)) for i, j in list(hops) if i == k}
        arriving = {i: hops.pop((i, j)) for i, j in list(hops) if j == k}
        stay = 1 / (leaks[k] + sum(leaving.values()))
        eliminated.append((stay, arriving))
        for i, inward in arriving.items():
            leaks[i] = leaks[i] + inward * stay * leaks[k]
        for j, outward in leaving.items():
            supplies[j] = supplies[j] + outward * stay * supplies[k]
            for i in sorted(arriving.keys() - {j}):
                hops[i, j] = hops.get((i, j), 0.0) + outward * stay * arriving[i]
    fractions: list[Any] = [0.0] * count
    for k, (stay, arriving) in reversed(list(enumerate(eliminated))):
        fractions[k] = stay * (supplies[k] + sum(inward * fractions[i] for i, inward in arriving.items()))
    return fractions


class Kinetics:
    """The states of one channel: its gates, then its scheme's."""

    def __init__(self, channel: Channel) -> None:
        self.gates, self.scheme = channel.gates, channel.scheme
        self.states = self.scheme.states if self.scheme else ()
        self.reactions = self.scheme.reactions if self.scheme else ()
        self.names = (*(gate.name for gate in self.gates), *self.states)
        self.changes = net_counts(self.reactions, self.states)
        self.linear = all(
            sum(count for name, count in side if name in self.states) == 1
            for reaction in self.reactions
            for side in (reaction.reactants, reaction.products)
        )
        if not self.linear:
            self.span = orth(self.changes.T).T

    def start(self, values: Values) -> None:
        """Put the initial states in `values`: a scheme's own, or the rest that its first state leads to."""
        first = [float(k == 0) for k in range(len(self.states))]
        self._advance_gates(values, SLOWEST, [0.0] * len(self.gates))
        if self.scheme and self.scheme.initial:
            values.update(zip(self.states, self.scheme.initial, strict=True))
        elif self.scheme:
            self._advance_scheme(values, SLOWEST, first)

    def advance(self, values: Values, rate: float, base: Fractions) -> None:
        """Put the stage's states in `values`."""
        rate = max(rate, SLOWEST)
        self._advance_gates(values, rate, base[: len(self.gates)])
        if self.scheme:
            self._advance_scheme(values, rate, base[len(self.gates) :])

    def _advance_gates(self, values: Values, rate: float, base: Fractions) -> None:
        for gate, history in zip(self.gates, base, strict=True):
            opening = gate.alpha(values)
            values[gate.name] = (rate * history + opening) / (rate + opening + gate.beta(values))

    def _advance_scheme(self, values: Values, rate: float, base: Fractions) -> None:
        if self.linear:
            values.update(zip(self.states, _chain(self._hops(values), rate, base), strict=True))
        else:
            self._relax(values, rate, base)

    def _hops(self, values: Values) -> dict[tuple[int, int], Any]:
        hops: dict[tuple[int, int], Any] = {}
        for reaction, change in zip(self.reactions, self.changes, strict=True):
            a, b = int(change.argmin()), int(change.argmax())
            for hop, constant, terms in (
                ((a, b), reaction.forward, reaction.reactants),
                ((b, a), reaction.backward, reaction.products),
            ):
                if a != b and constant.constant != 0:
                    ions = [values[name] ** count for name, count in terms if name not in self.states]
                    hops[hop] = hops.get(hop, 0.0) + _product(constant(values), ions)
        return hops

    def _relax(self, values: Values, rate: float, base: Fractions) -> None:
        """Newton's method within the span of `changes`. The fractions are NaN where it fails.

        Each step is one of a pseudo-time that grows, which leads to the root that is not negative.
        """
        values.update(zip(self.states, base, strict=True))
        for iteration in range(MOST_ITERATIONS):
            residual, jacobian = self._linearise(values, rate, base)
            fastest = np.abs(jacobian).max(axis=(-2, -1), keepdims=True) - rate
            drag = np.maximum(fastest * max(0.25**iteration, 1e-12) - rate, 0.0)
            reduced = self.span @ jacobian @ self.span.T + drag * np.eye(len(self.span))
            try:
                step = np.linalg.solve(reduced, self.span @ residual[..., None])[..., 0] @ self.span
            except np.linalg.LinAlgError:
                step = np.full_like(residual, np.nan)
            for k, name in enumerate(self.states):
                values[name] = values[name] - step[..., k]
            moving = np.abs(step).max(axis=-1) > 1e-12
            if not moving.any() and (iteration >= 20 or not drag.any()):
                return
        values.update({name: np.where(moving, np.nan, values[name]) for name in self.states})

    def _linearise(self, values: Values, rate: float, base: Fractions) -> tuple[np.ndarray, np.ndarray]:
        flows, slopes = zip(*(mass_action(r, values, self.states) for r in self.reactions), strict=True)
        shape = np.broadcast_shapes(*map(np.shape, (*flows, *base)))
        count = len(self.states)
        residual, jacobian = np.zeros((*shape, count)), np.zeros((*shape, count, count))
        for k, name in enumerate(self.states):
            residual[..., k] = rate * (values[name] - base[k])
            jacobian[..., k, k] = rate
        for change, flow, slope in zip(self.changes, flows, slopes, strict=True):
            for k in np.flatnonzero(change).tolist():
                residual[..., k] -= change[k] * flow
                for name, value in slope.items():
                    jacobian[..., k, self.states.index(name)] -= change[k] * value
        return residual, jacobian
