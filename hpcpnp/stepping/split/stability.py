"""The longest step that the split scheme may take.

Whatever is frozen during a step is stepped by forward Euler, which lets a disturbance that decays at the
rate k grow unless h k < 2. As a rule the fastest is dielectric relaxation, k = conductivity / permittivity.
"""

import numpy as np

from hpcpnp.jit import kernel
from hpcpnp.physics.system import System
from hpcpnp.stepping.split.layers import DebyeLayers

LONGEST = 1.8  # h k


@kernel
def _relax(
    squares: np.ndarray,
    ends: np.ndarray,
    kind: np.ndarray,
    table: np.ndarray,
    u: np.ndarray,
    rates: np.ndarray,
) -> None:
    for link in range(len(ends)):
        a, b, conductivity = ends[link, 0], ends[link, 1], 0.0
        for s in range(len(squares)):
            conductivity += squares[s] * table[kind[link], s] * (u[a, s] + u[b, s])
        rate = 0.5 * conductivity / table[kind[link], -1]
        rates[a], rates[b] = max(rates[a], rate), max(rates[b], rate)


def fastest_field(system: System, layers: DebyeLayers | None, u: np.ndarray) -> float:
    """1/ms: how fast charge relaxes, at most, on this tile's links and layers."""
    links, rates = system.links, np.zeros(len(u))
    _relax(np.square(links.charges), links.ends, links.kind, links.table, u, rates)
    return max(float(rates.max(initial=0.0)), layers.fastest(u, rates) if layers else 0.0)


def fastest_source(system: System) -> float:
    """1/ms: how fast this tile's channels discharge their membranes, or its reactions run, as linearised."""
    own = system.matrix.blocks[system.pairs[:, 0] == system.pairs[:, 1]]
    own = own[own[:, -1, -1] > 0]
    channels = np.abs(own[:, -1, :-1] @ system.charges) / own[:, -1, -1]
    reactions = 2 * system.reactions.fastest() if system.reactions else 0.0  # forward and back add up
    return float(channels.max(initial=0.0) + reactions)
