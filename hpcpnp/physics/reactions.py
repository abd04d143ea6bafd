"""Reactions in the bulk, by mass action. One runs only where all its species have room."""

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.mesh.medium import region_volumes
from hpcpnp.mesh.model import Mesh
from hpcpnp.physics.kinetics import Values, mass_action, net_counts
from hpcpnp.physics.state import Stage, State


class Reactions:
    def __init__(self, case: Case, mesh: Mesh, room: np.ndarray) -> None:
        self.reactions = case.reactions
        self.names = [species.name for species in case.species]
        self.changes = net_counts(case.reactions, self.names)
        sizes = np.empty((len(case.reactions), mesh.owned))
        for size, reaction in zip(sizes, case.reactions, strict=True):
            parts = [region_volumes(case, mesh, region) for region in reaction.regions]
            size[:] = sum(np.bincount(*part, mesh.owned) for part in parts) if parts else mesh.size
            involved = [self.names.index(name) for name, _ in (*reaction.reactants, *reaction.products)]
            size[:] = np.minimum(size, mesh.size) * (room[:, involved] > 0).all(axis=1)
        self.volumes = np.flatnonzero(sizes.any(axis=0))
        self.sizes = sizes[:, self.volumes]
        self.pairs = np.column_stack([self.volumes, self.volumes])
        self.position = dict(zip(case.grid.names, mesh.position(self.volumes).T, strict=True))
        self.made = np.zeros((len(self.volumes), len(self.names)))  # at the last evaluation
        self.fastest = 0.0  # 1/ms, at the last linearisation

    def add(self, state: State, stage: Stage, residual: np.ndarray, blocks: np.ndarray | None) -> None:
        values: Values = dict(zip(self.names, state.u[self.volumes].T.copy(), strict=False))
        values.update(self.position, t=stage.time)
        flows = np.empty_like(self.sizes)
        if blocks is not None:
            blocks[:], self.fastest = 0.0, 0.0
        for reaction, size, change, flow in zip(self.reactions, self.sizes, self.changes, flows, strict=True):
            flow[:], slopes = mass_action(reaction, values, () if blocks is None else self.names)
            flow *= size
            for name, slope in slopes.items():
                assert blocks is not None
                self.fastest = max(self.fastest, np.max(np.abs(slope), initial=0.0))
                for s in np.flatnonzero(change):
                    blocks[:, s, self.names.index(name)] -= change[s] * size * slope
        self.made = flows.T @ self.changes
        residual[self.volumes, :-1] -= self.made
