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


def error_ratio(system: System, error: State, state: State, jumped: bool = False) -> float:
    """After a jump the potentials that follow at once from the rest have `jumped` too, and are left out."""
    run, membranes = system.case.run, system.membranes
    largest = run.norm == "max"
    bulk = np.zeros((3, len(system.case.regions), system.pinned.shape[1]))
    _add_norms(system.mesh.compartment, system.pinned, error.u, state.u, largest, bulk)
    bulk[2, :, :-1] *= run.absolute_tolerance / run.relative_tolerance
    bulk[0, :, -1] *= not jumped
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
