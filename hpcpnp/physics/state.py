"""What is solved for, and the one form of equation that every solver poses:

    rate * (storage(state) - storage(base)) + fluxes(state, time) = 0

A steady state has rate 0. An implicit stage of length h has rate 1 / h, and its history in `base`.
"""

from typing import NamedTuple

import numpy as np

FLOOR = 1e-6  # mM: errors in a smaller concentration count relative to this
SOURCES = ("boundary", "channels", "reactions", "electrodes")


class State(NamedTuple):
    """Newton's method solves for `u`. The other parts follow from it, within each stage."""

    u: np.ndarray  # (volumes, S + 1): concentrations in mM, then the potential in kT/e
    patches: np.ndarray  # (patches, columns): see `Membranes.columns`
    gates: np.ndarray  # of the gated materials
    circuit: np.ndarray  # node voltages, then branch currents
    received: np.ndarray  # (SOURCES, regions, S): what has come in since t = 0; in a steady state, the rates

    def copy(self) -> "State":
        return State(*(part.copy() for part in self))


def combine(*terms: tuple[float, State]) -> State:
    """The sum of weight * state."""
    (first_weight, first), *rest = terms
    parts = [np.multiply(first_weight, part) for part in first]
    for weight, state in rest:
        for whole, part in zip(parts, state, strict=True):
            whole += part if weight == 1 else weight * part
    return State(*parts)


class Stage(NamedTuple):
    time: float
    rate: float
    base: State
