"""Keeping ions exactly, although a stage is solved only to a tolerance.

The residuals of a species in a pool add up to what the stage has made of it from nothing. Where the pool
is closed to that species, the excess is taken off its concentrations in proportion. Where an edge holds
the species, the excess is an error in the flux through that edge, and is booked there.
"""

from functools import cached_property

import numpy as np

from hpcpnp.jit import kernel
from hpcpnp.physics import balance
from hpcpnp.physics.pools import Pools, find_pools
from hpcpnp.physics.state import SOURCES, Stage, State
from hpcpnp.physics.system import System

CONSERVED = 2e-14  # the share of a trapped species that rounding may gain or lose in one stage
TYPICAL_VOLTAGE = 3.0  # kT/e


@kernel
def _rescale(pool: np.ndarray, shares: np.ndarray, u: np.ndarray) -> None:
    for i in range(len(u)):
        for s in range(shares.shape[1]):
            u[i, s] -= shares[pool[i], s] * abs(u[i, s])


class Conservation:
    def __init__(self, system: System) -> None:
        self.system = system
        width = system.dirichlet.shape[1]
        held = np.bincount(np.flatnonzero(system.dirichlet) % width, minlength=width)
        self.trapped = system.world.max(held[:-1]) == 0
        self.charges = np.array(system.charges)
        self.inflows = np.zeros(0)  # over all ranks, as `balance.inflows`
        self.excess = 0.0  # the largest, beside its pool's amount or the charge on that pool's membranes
        self.defect = 0.0  # the largest share of a trapped species that is unaccounted for

    @cached_property
    def pools(self) -> Pools:
        return find_pools(self.system)

    @cached_property
    def per_charge(self) -> np.ndarray:
        """(pools,): one over the typical charge on a pool's membranes, or 0 if a current can leave it."""
        system, pools = self.system, self.pools
        each = np.tile(system.membranes.capacitance * system.mesh.patches.area, 2)
        sides = pools.number[system.membranes.ends.ravel()]
        capacitance = system.world.sum(np.bincount(sides, each, len(pools.closed)).astype(float))
        sealed = (capacitance > 0) & pools.closed[:, self.charges != 0].all(axis=1)
        return 1 / np.where(sealed, TYPICAL_VOLTAGE * capacitance, np.inf)

    def settle(self, state: State, stage: Stage, allowed: float) -> bool:
        """Restore the amounts of a state just evaluated, unless the excess is above what is `allowed`."""
        system, self.excess, self.defect = self.system, 0.0, 0.0
        self.inflows = system.world.sum(balance.inflows(system))
        if not stage.rate:
            return True
        pools, gauge = self.pools, system.gauge
        sums = np.zeros((3, *pools.closed.shape))
        balance.add_by_group(pools.number, system.accessible, state.u, system.residual, sums)
        if gauge and len(gauge.volume):
            sums[2, pools.number[gauge.volume[0]], gauge.species] -= gauge.leak
        _, held, residuals = system.world.sum(sums)
        held, made = held + 1e-300, residuals / stage.rate
        shares = made * pools.closed / held
        self.excess = max(np.abs(shares).max(), (np.abs(made @ self.charges) * self.per_charge).max())
        if not self.excess <= allowed:
            self.defect = float((np.abs(made.sum(axis=0)) / held.sum(axis=0) * self.trapped).max())
            return False
        _rescale(pools.number, shares, state.u)
        if len(pools.open):
            unbooked = (residuals * ~pools.closed)[pools.open]
            np.add.at(self.inflows[SOURCES.index("boundary")], pools.region[pools.open], unbooked)
        return True
