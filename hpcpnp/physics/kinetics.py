"""Gates and kinetic schemes, solved site by site within an implicit stage.

Every variable is a number or an array, and all broadcast together. A scheme's fractions y solve
rate (y - base) = changes.T @ flows(y) within the span of `changes`, so that its conservation laws
hold at rate 0 too.
"""

from collections.abc import MutableMapping, Sequence
from typing import Any

import numpy as np

from hpcpnp.case.membrane import Channel, Reaction

Values = MutableMapping[str, Any]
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
    for constant, terms in (
        (reaction.forward(values), reaction.reactants),
        (-reaction.backward(values), reaction.products),
    ):
        factors = [values[name] ** count for name, count in terms]
        flow = flow + _product(constant, factors)
        for k, (name, count) in enumerate(terms):
            if name in unknowns:
                slope = _product(
                    constant * count * values[name] ** (count - 1), factors[:k] + factors[k + 1 :]
                )
                slopes[name] = slopes.get(name, 0.0) + slope
    return flow, slopes


def _product(first: Any, rest: list[Any]) -> Any:
    for factor in rest:
        first = first * factor
    return first


class Kinetics:
    """The states of one channel: its gates, then its scheme's."""

    def __init__(self, channel: Channel) -> None:
        self.gates, self.scheme = channel.gates, channel.scheme
        self.states = self.scheme.states if self.scheme else ()
        self.reactions = self.scheme.reactions if self.scheme else ()
        self.names = (*(gate.name for gate in self.gates), *self.states)
        self.changes = net_counts(self.reactions, self.states)
        if self.changes.any():
            _, strengths, directions = np.linalg.svd(self.changes)
            self.span = directions[: np.count_nonzero(strengths > 1e-9)]
        rates = [rate for gate in self.gates for rate in (gate.alpha, gate.beta)]
        rates += [rate for reaction in self.reactions for rate in (reaction.forward, reaction.backward)]
        sides = [side for reaction in self.reactions for side in (reaction.reactants, reaction.products)]
        self.linear = not any(rate.variables & set(self.names) for rate in rates) and all(
            sum(count for name, count in side if name in self.states) <= 1 for side in sides
        )

    def start(self, values: Values) -> None:
        """Put the initial states in `values`: at rest, but for a scheme that gives its own."""
        given = self.scheme.initial if self.scheme else None
        fractions = given or [1 / len(self.states) for _ in self.states]
        self.advance(values, 0.0, [0.0] * len(self.gates) + list(fractions))
        values.update(zip(self.states, given or (), strict=False))

    def advance(self, values: Values, rate: float, base: Sequence[Any] | np.ndarray) -> None:
        """Put the stage's states in `values`."""
        rate = max(rate, SLOWEST)
        values.update(zip(self.names, base, strict=True))
        for _ in range(100):
            before = [values[name] for name in self.names]
            for gate, history in zip(self.gates, base, strict=False):
                opening = gate.alpha(values)
                values[gate.name] = (rate * history + opening) / (rate + opening + gate.beta(values))
            if self.changes.any():
                self._newton_step(values, rate, base[len(self.gates) :])
            moves = (np.abs(values[name] - old) for name, old in zip(self.names, before, strict=True))
            if self.linear or not any(np.any(move > 1e-14) for move in moves):
                return

    def _newton_step(self, values: Values, rate: float, base: Sequence[Any] | np.ndarray) -> None:
        flows, slopes = zip(*(mass_action(r, values, self.states) for r in self.reactions), strict=True)
        shape = np.broadcast_shapes(*map(np.shape, (*flows, *base)))
        count = len(self.states)
        residual, jacobian = np.zeros((*shape, count)), np.zeros((*shape, count, count))
        for k, name in enumerate(self.states):
            residual[..., k] = rate * (values[name] - base[k])
            jacobian[..., k, k] = rate
        for change, flow, slope in zip(self.changes, flows, slopes, strict=True):
            for k in np.flatnonzero(change):
                residual[..., k] -= change[k] * flow
                for name, value in slope.items():
                    jacobian[..., k, self.states.index(name)] -= change[k] * value
        try:
            reduced = np.linalg.solve(self.span @ jacobian @ self.span.T, self.span @ residual[..., None])
            step = reduced[..., 0] @ self.span
        except np.linalg.LinAlgError:
            step = np.full_like(residual, np.nan)
        for k, name in enumerate(self.states):
            values[name] = values[name] - step[..., k]
