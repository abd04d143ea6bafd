"""A step's local error over what the tolerances allow.

Each species in each compartment, the potential, each membrane's voltage, each gate and the circuit
are judged apart, by |error| / (relative * |value| + absolute) in the run's norm. The worst counts.
"""

import numpy as np

from hpcpnp.jit import kernel
from hpcpnp.physics.membranes import VOLTAGE
from hpcpnp.physics.state import State
from hpcpnp.physics.system import System

GATE = 0.01  # a gate's error is relative to its value plus this, as a potential's is plus kT/e

SCREENING = 10.0  # 1/nm^2: one over the square of a 1 M salt's Debye length


@kernel
def _add_norms(
    group: np.ndarray, pinned: np.ndarray, error: np.ndarray, u: np.ndarray, largest: bool, norms: np.ndarray
) -> None:
    """Into (3, groups, unknowns): the norms of the error, of the values and of 1."""
    for i in range(len(pinned)):
        for k in range(pinned.shape[1]):
            for row, size in enumerate((0.0 if pinned[i, k] else abs(error[i, k]), abs(u[i, k]), 1.0)):
                old = norms[row, group[i], k]
                norms[row, group[i], k] = max(old, size) if largest else old + size


def _rounding(system: System, rate: float) -> float:
    """kT/e: the potential that carries a rounding error's worth of charge along the whole grid in one stage.

    Shorter steps only make this larger. It matters on a grid a million Debye lengths long.
    """
    grid = system.case.grid
    length = grid.scale * max(np.ptp(axis.nodes) for axis in grid.axes)
    diffusion = max(species.diffusion for species in system.case.species)
    return float(np.finfo(float).eps * length**2 * min(rate / max(diffusion, 1e-300), SCREENING))


def error_ratio(system: System, error: State, state: State, rate: float, jumped: bool = False) -> float:
    """Potentials that follow at once from the rest are left out: in the electroneutral model the bulk's,
    and where an input has `jumped` all of them."""
    run, membranes = system.case.run, system.membranes
    largest = run.norm == "max"
    bulk = np.zeros((3, len(system.case.regions), system.pinned.shape[1]))
    _add_norms(system.mesh.compartment, system.pinned, error.u, state.u, largest, bulk)
    bulk[2, :, :-1] *= run.absolute_tolerance / run.relative_tolerance
    bulk[2, :, -1] *= 1 + _rounding(system, rate) / run.relative_tolerance
    bulk[0, :, -1] *= not (jumped or system.neutral)
    groups = [bulk.reshape(3, -1)]

    def add(errors: np.ndarray, values: np.ndarray, floor: float) -> None:
        sizes = np.abs([errors, values, np.full_like(values, floor)])
        groups.append(sizes.max(axis=1, initial=0.0) if largest else sizes.sum(axis=1))

    if not jumped:
        add(error.patches[:, [VOLTAGE]], state.patches[:, [VOLTAGE]], 1.0)
        if system.circuit:
            nodes = len(system.circuit.nodes)
            add(error.circuit[None, :nodes], state.circuit[None, :nodes], system.thermal)
    for site in membranes.sites:
        add(error.patches[site.index, site.columns], state.patches[site.index, site.columns], GATE)
    add(error.gates[None], state.gates[None], GATE)
    errors, values, floors = (system.world.max if largest else system.world.sum)(
        np.concatenate(groups, axis=1)
    )
    return float(np.max(errors / (run.relative_tolerance * (values + floors) + 1e-300)))
