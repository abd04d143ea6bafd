"""Gated materials: diffusion coefficients that follow channels, which read two points.

A conductance g becomes the permeability at which the Goldman-Hodgkin-Katz flux equals the ohmic
one (Clay 2016 matches them at 0 mV). With x = z v and x_E = ln(c_out / c_in), in kT/e,

    P = g (kT/e) B(x - x_E) / (z^2 F B(x) c_out),   and   D = P thickness / partition.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from hpcpnp.case.membrane import Gating, Ohmic
from hpcpnp.case.model import Case, Region
from hpcpnp.constants import FLUX_PER_CURRENT
from hpcpnp.formulas.graph import ExpressionGraph, Node
from hpcpnp.linear.low_rank import Sparse, sense
from hpcpnp.mechanisms.assembly import Assembly
from hpcpnp.mechanisms.form import Mechanism
from hpcpnp.mechanisms.program import Port, Program, Store
from hpcpnp.mesh import sample
from hpcpnp.mesh.medium import Medium
from hpcpnp.mesh.model import Mesh
from hpcpnp.physics.sides import DILUTE, Sides, Vocabulary, vocabulary
from hpcpnp.physics.sites import Sites
from hpcpnp.physics.state import Stage, State
from hpcpnp.physics.term import Judged, Term
from hpcpnp.physics.transport import Links, unit_fluxes

SENSED, STATES, BASE, TABLE, EXTRA, SLOPES = range(6)  # the arrays of a region, which is one site


def gated_columns(case: Case) -> list[str]:
    return [
        f"{region.name}.{channel.name}.{variable.name}"
        for region in case.regions
        if region.gating
        for channel in region.gating.channels
        for variable in channel.mechanism.variables
    ]


class GatedMaterials(Term):
    """Sets rows of the links' table, so it must be added before the bulk fluxes."""

    name = "gates"

    def __init__(self, case: Case, mesh: Mesh, medium: Medium, links: Links, initial: np.ndarray) -> None:
        assert medium.gated
        self.mesh, self.gated, self.links, self.width = mesh, medium.gated, links, initial.shape[1]
        self.columns, regions = gated_columns(case), [case.regions[r] for r in self.gated.regions]
        self.sensors: list[Sparse] = []
        for region in regions:
            assert region.gating
            for point in (region.gating.inside, region.gating.outside):
                compartment = sample.compartment_at(case, point)
                side = medium.fractions.side(point, compartment)
                (volumes, weight), _ = medium.fractions.at_point(point, compartment, side)
                if not mesh.world.any(len(volumes)):
                    raise case.fault(
                        f"regions.{region.name}", f"reads the point {point}. Move that into the grid."
                    )
                self.sensors += [
                    (volumes.astype(np.int64) * self.width + k, weight) for k in range(self.width)
                ]
        self.materials: list[_Material] = []
        for region, sensed in zip(regions, self._sensed(initial), strict=True):
            first = sum(each.states.stop - each.states.start for each in self.materials)
            self.materials.append(_Material(case, region, sensed, first))
        self.cyclic = any(material.stage.assembly.cyclic for material in self.materials)
        self.moving = [(r, s) for r, material in enumerate(self.materials) for s in material.passed]
        self.chosen = np.flatnonzero(np.isin(links.kind, self.gated.rows))
        self.row = np.argsort(self.gated.rows)[
            np.searchsorted(np.sort(self.gated.rows), links.kind[self.chosen])
        ]
        self.gain = np.zeros((len(self.moving), len(self.sensors)))

    def _sensed(self, u: np.ndarray) -> np.ndarray:
        """(regions, 2 (S + 1)): the unknowns inside, then outside."""
        return sense(self.mesh.world, self.sensors, u).reshape(-1, 2 * self.width)

    def start(self, u: np.ndarray) -> np.ndarray:
        states = np.zeros(len(self.columns))
        for material, sensed in zip(self.materials, self._sensed(u), strict=True):
            own = states[material.states]
            material.run(material.start, (sensed, own, own, material.table), 0.0, 0.0, guessed=False)
        return states

    def add(self, state: State, stage: Stage, residual: np.ndarray, blocks: np.ndarray | None) -> None:
        extra = np.zeros((len(self.materials), self.width - 1))  # what open channels add to each coefficient
        slopes = np.zeros((*extra.shape, 2 * self.width))
        for r, (material, sensed) in enumerate(zip(self.materials, self._sensed(state.u), strict=True)):
            own, base = (each.parts[self.name][material.states] for each in (state, stage.base))
            arrays = sensed, own, base, material.table, extra[r], slopes[r].ravel()
            material.run(material.stage, arrays, stage.time, stage.rate)
        self.links.table[self.gated.rows, :-1] = self.gated.diffusion(extra)
        if blocks is not None:
            self._linearise(state.u, extra, slopes)

    def _linearise(self, u: np.ndarray, extra: np.ndarray, slopes: np.ndarray) -> None:
        fluxes = unit_fluxes(self.links, u, self.chosen)
        self.gain, self.actuators = np.zeros_like(self.gain), []
        volumes, place = np.unique(self.links.ends[self.chosen], return_inverse=True)
        owned = volumes < self.mesh.owned
        by_extra = [self.gated.slope(extra, r) for r in range(len(extra))]
        for gain, (r, s) in zip(self.gain, self.moving, strict=True):
            gain.reshape(len(extra), -1)[r] = slopes[r, s]
            change = fluxes[:, s] * by_extra[r][self.row, s]
            leaving = np.bincount(place.ravel(), np.outer(change, [1, -1]).ravel(), len(volumes))
            self.actuators.append((volumes[owned].astype(np.int64) * self.width + s, leaving[owned]))

    def judged(self) -> list[Judged]:
        variables = [y for material in self.materials for each in material.mechanisms for y in each.variables]
        return [Judged(k, y.scale, instant=y.inertia != 1.0) for k, y in enumerate(variables)]

    def trouble(self) -> str:
        return next(filter(None, [material.trouble() for material in self.materials]), "")


class _Material(Sites):
    """Its table holds the point inside; the `sensed` values that calibrate it; and thickness / partition."""

    def __init__(self, case: Case, region: Region, sensed: np.ndarray, first: int) -> None:
        gating: Gating = region.gating  # type: ignore[assignment]
        channels = gating.channels
        super().__init__([c.key for c in channels], [c.mechanism for c in channels], np.zeros((1, 1)))
        self.states = slice(first, first + sum(len(each.variables) for each in self.mechanisms))
        self.passed = sorted({s for each in self.mechanisms for s, _ in each.leaving})
        ohmic = tuple(tuple(isinstance(law, Ohmic) for law in channel.currents) for channel in channels)
        for s in sorted(
            {law.species for each in channels for law in each.currents if isinstance(law, Ohmic)}
        ):
            if not (sensed.reshape(2, -1)[:, s] > 0).all():
                raise case.fault(
                    f"regions.{region.name}.gating",
                    f"a conductance needs some {case.species[s].name} on both sides. "
                    "Move `inside` and `outside` into the water, or give the ion a `diffusion`.",
                )
        lengths = [(gating.thickness or 0.0) / (partition or 1.0) for partition in region.partition]
        self.table = np.concatenate([gating.inside, sensed, lengths])
        design = vocabulary(case), self.parameters.skeletons, ohmic, gating.calibration == "running"
        self.start, self.stage = _program(*design, start=True), _program(*design, start=False)


@lru_cache(maxsize=32)
def _program(
    words: Vocabulary,
    skeletons: tuple[Mechanism, ...],
    ohmic: tuple[tuple[bool, ...], ...],
    running: bool,
    start: bool,
) -> Program:
    """A mechanism's fluxes stand for diffusion coefficients here, or for conductances where `ohmic`."""
    graph, width, axes = ExpressionGraph(), len(words.species) + 1, len(words.axes)

    def inputs(array: int, first: int, count: int) -> list[Node]:
        return [graph.input(Port(array, 0, first + k)) for k in range(count)]

    sensed, place = inputs(SENSED, 0, 2 * width), inputs(TABLE, 0, axes)
    sides = Sides(graph, words, sensed[:width], sensed[width:], place)
    firsts = np.cumsum([0, *(len(each.variables) for each in skeletons)]).tolist()
    variables = inputs(STATES, 0, firsts[-1])
    own = [variables[low:high] for low, high in pairwise(firsts)]
    assembly = Assembly(graph, skeletons, own, lambda k, name: sides.names[name])
    if start:
        assembly.rest()
    else:
        assembly.advance(inputs(BASE, 0, firsts[-1]))
    stores = [Store(Port(STATES, 0, k), y) for k, y in enumerate(assembly.solved(variables))]

    matched = (
        sides
        if running
        else Sides(graph, words, inputs(TABLE, axes, width), inputs(TABLE, axes + width, width), place)
    )
    extra: dict[int, Node] = {}
    for k, skeleton in enumerate(() if start else skeletons):
        for (s, tree), conducts in zip(skeleton.leaving, ohmic[k], strict=True):
            added = graph.call("max", assembly.node(k, tree), 0.0)
            if conducts:
                x = words.charges[s] * sides.voltage if running else graph.zero
                outside = graph.call("max", matched.outside[s], DILUTE)
                permeability = graph.call("bernoulli", x - matched.log_ratio(s)) / (
                    graph.call("bernoulli", x) * outside
                )
                length = graph.input(Port(TABLE, 0, axes + 2 * width + s))
                added *= permeability * length * (FLUX_PER_CURRENT * words.thermal / words.charges[s] ** 2)
            extra[s] = extra.get(s, graph.zero) + assembly.solved([added])[0]
    stores += [Store(Port(EXTRA, 0, s), value) for s, value in extra.items()]
    slopes = [
        Store(Port(SLOPES, 0, 2 * width * s + k), graph.slope(value, by))
        for s, value in extra.items()
        for k, by in enumerate(sensed)
    ]
    return Program(
        assembly, stores, slopes, sensed[width - 1 : width], [*sides.inside[:-1], *sides.outside[:-1]]
    )
