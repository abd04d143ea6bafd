"""Reactions in the bulk, by mass action. One runs only where all its species have room."""

from functools import lru_cache

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.formulas.graph import ExpressionGraph, Node
from hpcpnp.mechanisms.assembly import Assembly
from hpcpnp.mechanisms.form import Mechanism
from hpcpnp.mechanisms.laws import bulk_reaction
from hpcpnp.mechanisms.program import Port, Program, Store
from hpcpnp.mesh.medium import region_volumes
from hpcpnp.mesh.model import Mesh
from hpcpnp.physics.sides import Vocabulary, vocabulary
from hpcpnp.physics.sites import Sites
from hpcpnp.physics.state import SOURCES, Stage, State
from hpcpnp.physics.term import Term

U, TABLE, RESIDUAL, INFLOW, BLOCKS = range(5)  # the arrays
VOLUME, REGION, ROW, BLOCK = range(4)  # the places


class Reactions(Term):
    """The table has a row for each of `volumes`: the nm^3 in which each reaction runs, then the position."""

    def __init__(self, case: Case, mesh: Mesh, accessible: np.ndarray) -> None:
        names, width = [species.name for species in case.species], len(case.species) + 1
        sizes = np.empty((len(case.reactions), mesh.owned))
        for size, reaction in zip(sizes, case.reactions, strict=True):
            parts = [region_volumes(case, mesh, region) for region in reaction.regions]
            size[:] = sum(np.bincount(*part, mesh.owned) for part in parts) if parts else mesh.size
            involved = [names.index(name) for name, _ in (*reaction.reactants, *reaction.products)]
            size[:] = np.minimum(size, mesh.size) * (accessible[:, involved] > 0).all(axis=1)
        self.volumes = np.flatnonzero(sizes.any(axis=0))
        self.pairs = np.column_stack([self.volumes, self.volumes])
        self.table = np.ascontiguousarray(
            np.column_stack([sizes.T[self.volumes], mesh.position(self.volumes), mesh.along(self.volumes)])
        )
        self.sizes = sizes.max(axis=0)[self.volumes]
        rows = np.outer([self.table.shape[1], width**2], np.arange(len(self.volumes)))
        places = np.vstack([self.volumes * width, mesh.compartment[self.volumes] * np.int64(width - 1), rows])
        mechanisms = [bulk_reaction(reaction, case.species) for reaction in case.reactions]
        self.sites = Sites([reaction.key for reaction in case.reactions], mechanisms, places)
        self.programs = _programs(vocabulary(case), self.sites.parameters.skeletons)
        self.inflow = np.zeros((len(case.regions), len(names)))
        self.blocks = np.zeros((0, width, width))  # at the last linearisation

    def add(self, state: State, stage: Stage, residual: np.ndarray, blocks: np.ndarray | None) -> None:
        self.inflow.fill(0.0)
        if blocks is not None:
            self.blocks = blocks
            blocks.fill(0.0)
        arrays = tuple(array.ravel() for array in (state.u, self.table, residual, self.inflow, self.blocks))
        self.sites.run(self.programs[blocks is not None], arrays, stage.time, stage.rate)

    def fastest(self) -> float:
        """1/ms: the steepest slope of a species' rate, at the last linearisation."""
        return float(np.max(np.abs(self.blocks).max(axis=(1, 2)) / self.sizes, initial=0.0))

    def add_inflows(self, rates: np.ndarray) -> None:
        rates[SOURCES.index("reactions")] += self.inflow

    def trouble(self) -> str:
        return self.sites.trouble()


@lru_cache(maxsize=16)
def _programs(words: Vocabulary, skeletons: tuple[Mechanism, ...]) -> tuple[Program, Program]:
    """Without and with the Jacobian's blocks."""
    graph, width = ExpressionGraph(), len(words.species) + 1
    ions = [graph.input(Port(U, VOLUME, s)) for s in range(width - 1)]
    columns = [graph.input(Port(TABLE, ROW, k)) for k in range(len(skeletons) + len(words.axes))]
    names = {f"[{name}]": c for name, c in zip(words.species, ions, strict=True)}
    # Rate constants never see a negative value: beyond the pole of 1 / (c + Km), uptake would run away.
    names |= {name: graph.call("max", c, 0.0) for name, c in zip(words.species, ions, strict=True)}
    names |= zip(words.axes, columns[len(skeletons) :], strict=True)
    assembly = Assembly(graph, skeletons, [()] * len(skeletons), lambda k, name: names[name])
    used: dict[int, Node] = {}
    for k, skeleton in enumerate(skeletons):
        for s, flux in skeleton.leaving:
            used[s] = used.get(s, graph.zero) + graph.call("times", columns[k], assembly.node(k, flux))
    values = [Store(Port(RESIDUAL, VOLUME, s), rate, adds=True) for s, rate in used.items()]
    values += [Store(Port(INFLOW, REGION, s), -rate, adds=True) for s, rate in used.items()]
    slopes = [
        Store(Port(BLOCKS, BLOCK, j * width + s), graph.slope(rate, c))
        for s, rate in used.items()
        for j, c in enumerate(ions)
    ]
    return Program(assembly, values, (), (), ions), Program(assembly, values, slopes, (), ions)
