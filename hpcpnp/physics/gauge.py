"""The potential's level, where no boundary fixes it.

One volume of the bath leaks its most plentiful ion to a reference at its initial potential. Charge
is conserved, so nothing flows there and that volume stays at the reference. Where a circuit sets the
level the leak only keeps the matrix regular, and a low-rank update takes it out again.
"""

import numpy as np

from hpcpnp.linear.low_rank import Sparse
from hpcpnp.mesh.model import Mesh
from hpcpnp.physics.state import Stage, State
from hpcpnp.physics.term import Term
from hpcpnp.physics.transport import Links

WEAKNESS = 0.01  # beside the volume's links; coarse levels misjudge a stronger leak at one point
STORED = 1e-4  # beside its storage, which in a short step far outweighs the links


def first_volume(mesh: Mesh, chosen: np.ndarray) -> np.ndarray:
    """The chosen volume with the least key, on the rank that owns it. Empty elsewhere."""
    keys = mesh.key[: mesh.owned]
    return np.flatnonzero(keys == mesh.world.min(int(keys.min(where=chosen, initial=np.iinfo(np.int64).max))))


class Gauge(Term):
    def __init__(
        self,
        mesh: Mesh,
        links: Links,
        accessible: np.ndarray,
        initial: np.ndarray,
        dirichlet: np.ndarray,
        real: bool,
    ) -> None:
        world, width = mesh.world, initial.shape[1]
        carried = np.square(links.charges) * links.table[:, :-1].max(axis=0, initial=0.0) * initial[:, :-1]
        carried *= accessible * ~dirichlet[:, :-1]
        self.species = s = int(np.argmax(world.sum(carried.sum(axis=0))))
        strength = carried[:, s] * np.where(mesh.compartment[: mesh.owned] == 0, 1.0, 1e-9)
        self.volume = first_volume(mesh, strength >= 0.1 * world.max(strength.max(initial=0.0)))
        self.pairs = np.column_stack([self.volume, self.volume])
        touching = np.flatnonzero(np.isin(links.ends, self.volume).any(axis=1))
        conductance = links.weight[touching] @ links.table[links.kind[touching], s]
        concentration = np.copysign(initial[self.volume, s].sum(), links.charges[s])
        self.conductance, self.storage, self.reference = world.sum(
            np.array(
                [
                    WEAKNESS * conductance * concentration,
                    STORED * accessible[self.volume, s].sum() * concentration,
                    initial[self.volume, -1].sum(),
                ]
            )
        )
        self.real, self.leak = real, 0.0
        one = np.ones(len(self.volume))
        self.sensors: list[Sparse] = [] if real else [(self.volume * width + width - 1, one)]
        self.actuators: list[Sparse] = [] if real else [(self.volume * width + s, one)]

    def add(self, state: State, stage: Stage, residual: np.ndarray, blocks: np.ndarray | None) -> None:
        strength = self.conductance + stage.rate * self.storage
        if self.real:
            for volume in self.volume.tolist():
                self.leak = strength * (state.u[volume, -1] - self.reference)
                residual[volume, self.species] += self.leak
        if blocks is not None:
            blocks[:, -1, self.species] = strength
            if not self.real:
                self.gain = np.array([[-strength]])
