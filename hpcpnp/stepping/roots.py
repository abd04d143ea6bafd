"""What to make of a root of the equations at which a concentration is negative.

Saturating rates and mass action stop when their species runs out, so a positive root exists beside their
negative ones. A fixed reversal potential, a constant flux or an electrode goes on drawing, and then there may
be none. Evaluating the terms again, with 0 for each negative concentration, tells these apart.
"""

from typing import NamedTuple

import numpy as np

from hpcpnp.physics import balance
from hpcpnp.physics.state import Stage, State
from hpcpnp.physics.system import System

UNFELT = 1e-9  # of a species' largest draw: a smaller change is rounding
SLIGHT_DEPTH = 1e-3  # of the species' peak
SLIGHT_AMOUNT = 1e-2  # of what the compartment holds of it


class NegativeRoot(NamedTuple):
    drained: bool  # a term goes on drawing from a volume that is empty
    felt: bool  # a term reads a negative concentration, which may itself have led here
    slight: bool  # shallow, and confined to a small part of its compartment


def examine(system: System, state: State, stage: Stage) -> NegativeRoot:
    """Collective. It ends with an evaluation of `state`."""
    world, emptied = system.world, state.copy()
    emptied.u[:, :-1].clip(0.0, out=emptied.u[:, :-1])
    at_zero, at_root = (_draws(system, each, stage) for each in (emptied, state.copy()))
    rounding = UNFELT * world.max(np.abs(at_root).max(axis=0, initial=0.0))
    drained = (at_zero > rounding)[state.u[: system.owned, :-1] < 0].any()
    felt = not (np.abs(at_zero - at_root) <= rounding).all()

    lowest, peak = world.max(np.abs(balance.extremes(state.u[: system.owned])))
    sums = np.zeros((3, *state.received.shape[1:]))
    balance.add_by_group(system.mesh.compartment, system.accessible, state.u, state.u, sums)
    net, gross = world.sum(sums[:2])
    slight = (lowest <= SLIGHT_DEPTH * peak).all() and ((gross - net) / 2 <= SLIGHT_AMOUNT * net).all()
    system.evaluate(state, stage)
    return NegativeRoot(world.any(drained), world.any(felt), bool(slight))


def _draws(system: System, state: State, stage: Stage) -> np.ndarray:
    """(owned, S): what the terms take out of each volume, beside storage and transport."""
    rows = np.zeros_like(system.residual)
    with np.errstate(all="ignore"):
        for term in system.terms:
            term.add(state, stage, rows, None)
    return rows[: system.owned, :-1]
