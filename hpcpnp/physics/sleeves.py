"""Drift and diffusion between the sleeves of cables and the bath. `mesh.cables.sleeves` has the geometry."""

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.mesh.cables.joined import Cables, require_bath
from hpcpnp.physics import transport
from hpcpnp.physics.state import Stage, State
from hpcpnp.physics.term import Term


class Sleeves(Term):
    """Each tie is a link from a sleeve to the bath as interpolated there, and conducts as the bath does.

    A node counts in proportion to how well it conducts, or a neuron beside glass would drive current into it.
    The blocks have its slopes by the sleeve's own unknowns. `slopes` has them all, as a matrix's links do.
    """

    def __init__(self, case: Case, cables: Cables, links: transport.Links) -> None:
        assert cables.bath
        self.volumes, count, conduction = cables.outer, len(cables.ties), _conduction(cables, links)
        self.bath, total = cables.bath.favouring(conduction[:, :-1].sum(axis=1))
        require_bath(case, cables.neurons, total > 0, cables.gridded.world)
        self.pairs = np.repeat(np.arange(self.volumes.start, self.volumes.stop), 2).reshape(-1, 2)
        ends = np.ascontiguousarray(np.arange(2 * count, dtype=np.int32).reshape(2, -1).T)
        table = self.bath.read(conduction)
        kind = np.arange(count, dtype=links.kind.dtype)
        self.links = links._replace(ends=ends, weight=cables.ties, kind=kind, table=table)
        self.slopes = np.zeros((count, 3 * len(links.charges) + 1), np.float32)

    def add(self, state: State, stage: Stage, residual: np.ndarray, blocks: np.ndarray | None) -> None:
        u = np.vstack([state.u[self.volumes], self.bath.read(state.u)])
        leaving, count = np.zeros_like(u), len(self.slopes)
        transport.add_fluxes(self.links, u, leaving, self.slopes[: 0 if blocks is None else count])
        residual[self.volumes] += leaving[:count]
        residual[self.bath.volumes] += self.bath.spread(leaving[count:])
        if blocks is not None:
            species = np.arange(len(self.links.charges))
            blocks[:, species, species] = self.slopes[:, species]
            blocks[:, -1] = self.slopes[:, 2 * len(species) :]


def _conduction(cables: Cables, links: transport.Links) -> np.ndarray:
    """(volumes of the grid, S + 1): the mean over each one's links, of those that conduct."""
    graph = cables.gridded.graph
    ends, kind = graph.ends.ravel(), np.repeat(links.kind[: len(graph.ends)], 2)
    sums = [
        np.bincount(ends, column[kind], graph.size) / np.bincount(ends, column[kind] > 0, graph.size).clip(1)
        for column in links.table.T
    ]
    return np.column_stack(sums)
