"""A case's equations on one tile: the terms, summed into one residual and one matrix."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hpcpnp.case.model import Case
from hpcpnp.constants import thermal_voltage
from hpcpnp.linear.coarsen import Layout
from hpcpnp.linear.low_rank import LowRank
from hpcpnp.linear.matrix import Matrix
from hpcpnp.linear.trees import Forest
from hpcpnp.mesh.cables.cytosol import whole_medium
from hpcpnp.mesh.extrapolation import Extrapolation
from hpcpnp.physics import slivers, transport
from hpcpnp.physics.boundaries import Boundaries, describe
from hpcpnp.physics.circuit import Circuit
from hpcpnp.physics.dielectric import permittivities
from hpcpnp.physics.gating import GatedMaterials
from hpcpnp.physics.gauge import Gauge, first_volume
from hpcpnp.physics.membranes import Membranes
from hpcpnp.physics.neutrality import neutral_fixed_charge
from hpcpnp.physics.places import Places
from hpcpnp.physics.reactions import Reactions
from hpcpnp.physics.sleeves import Sleeves
from hpcpnp.physics.state import SOURCES, Stage, State
from hpcpnp.physics.surface_charge import SurfaceCharge
from hpcpnp.physics.term import Term

BARRIER = 1e-4  # the contrast in diffusion that multigrid must not average away
INSTANT = 1e20  # 1/ms: the rate of a stage in which nothing has time to move


class System:
    """Given the system of an `earlier` case on the same mesh, it shares that one's matrix if it fits."""

    def __init__(self, case: Case, places: Places, earlier: "System | None" = None) -> None:
        self.case, self.places, self.mesh = case, places, places.mesh
        self.world, self.owned = self.mesh.world, self.mesh.owned
        self.thermal = thermal_voltage(case.temperature)
        self.charges = tuple(float(species.charge) for species in case.species)
        self.neutral = case.model == "electroneutral"
        self.warnings: list[str] = []

        medium = whole_medium(case, self.mesh)
        self.accessible, self.fixed_charge, self.zone = medium.accessible, medium.fixed_charge, medium.zone
        self.fractions = medium.fractions
        if self.neutral:
            self.fixed_charge = neutral_fixed_charge(case, self.mesh, medium)
        self.surface_charge = SurfaceCharge(case, places, medium)
        self.warnings += self.surface_charge.warnings
        self.fixed_charge[self.surface_charge.volumes] += self.surface_charge.charges
        self.initial = np.empty((self.owned, len(self.charges) + 1))
        self.initial[:, :-1], self.initial[:, -1] = medium.concentrations, medium.potential / self.thermal
        table = medium.table.copy()
        table[:, -1] = permittivities(case, medium)
        self.links = transport.Links(
            self.charges,
            self.mesh.graph.ends,
            self.mesh.weight,
            medium.kind,
            table,
            case.solver.flux == "central",
            np.empty((4, len(self.charges))),
        )
        if not self.neutral:
            self.links = slivers.screening(self.mesh, medium, self.links)
        self.conduction = self.links.table[:, :-1].copy()  # with any gates shut

        self.boundaries = Boundaries(case, places, self.initial)
        self.membranes = Membranes(case, places, medium.fractions)
        self.warnings += self.membranes.warnings
        if self.neutral:
            self.membranes.relaxation += slivers.delays(
                self.mesh, medium, self.links, self.membranes.capacitance
            )
        self.reactions = Reactions(case, self.mesh, self.accessible) if case.reactions else None
        self.circuit = Circuit(case, places) if case.circuit or case.electrodes else None
        self.gated = (
            GatedMaterials(case, self.mesh, medium, self.links, self.initial) if medium.gated else None
        )
        self.dirichlet = self.boundaries.dirichlet.copy()
        self.gauge = self._set_level()
        self._hold_idle_unknowns()
        cables = self.mesh.cables
        self.sleeves = Sleeves(case, cables, self.links) if cables and cables.bath else None
        terms = (self.sleeves, self.membranes, self.reactions, self.circuit, self.gated, self.gauge)
        self.terms: list[Term] = [term for term in terms if term]
        self.pairs = np.concatenate([term.pairs for term in self.terms]).astype(np.int64)
        if earlier and self._fits(earlier):
            self.matrix = earlier.matrix
        self.residual = np.zeros((self.mesh.graph.size, self.dirichlet.shape[1]))
        self.dirichlet_index = np.flatnonzero(self.dirichlet)
        # What each Dirichlet row lacked at the last evaluation
        self.supplied = np.zeros(len(self.dirichlet_index))

    def _set_level(self) -> Gauge | None:
        """Ground one node of a reservoir, or else add a gauge, if no boundary holds a potential."""
        world = self.world
        if world.any(self.dirichlet[:, -1].any()):
            return None
        by_circuit = bool(self.circuit and self.circuit.sets_level)
        reservoir = np.asarray(self.dirichlet[:, np.flatnonzero(self.charges)].any(axis=1))
        if not world.any((self.accessible * self.initial[:, :-1]).any(axis=0) @ np.square(self.charges)):
            reservoir[:] = True  # with no ions the potential is idle
        elif by_circuit or not world.any(reservoir.any()):
            return Gauge(
                self.mesh, self.links, self.accessible, self.initial, self.dirichlet, real=not by_circuit
            )
        ground = first_volume(self.mesh, reservoir)
        self.dirichlet[ground, -1] = True
        place = describe(self.mesh, world.sum(self.mesh.position(ground).sum(axis=0)))
        if any(self.charges):
            self.warnings.append(
                f"No boundary fixes the potential, so it is held at its initial value at {place}."
            )
        return None

    def _hold_idle_unknowns(self) -> None:
        # Volumes that lose their room here
        self.held, self.held_accessible = (
            np.zeros(0, int),
            self.accessible[:0],
        )
        if self.neutral:  # where all ions are held, neutrality says nothing, and no field crosses the edge
            rim = np.unique(np.flatnonzero(self.dirichlet) // self.dirichlet.shape[1])
            self.held = rim[self.dirichlet[rim][:, np.flatnonzero(self.charges)].all(axis=1)]
            self.held_accessible = self.accessible[self.held]
            self.accessible[np.ix_(self.held, np.flatnonzero(self.charges))] = self.fixed_charge[
                self.held
            ] = 0.0
        patched = self.membranes.ends.ravel()
        self.dirichlet[patched, :-1] |= self.accessible[patched] == 0

    def _fits(self, earlier: "System") -> bool:
        if earlier.mesh is not self.mesh or earlier.charges != self.charges:
            return False
        old, new = (
            (system.pairs, system.dirichlet, system.accessible, system.zone, system.conduction == 0)
            + ((system.sleeves.bath.weights.data.round(12),) if system.sleeves else ())
            for system in (earlier, self)
        )
        return not self.world.any(not all(map(np.array_equal, old, new)))

    @property
    def extrapolation(self) -> Extrapolation:
        """Collective."""
        across = self.neutral or self.surface_charge.present
        return self.places.remember(("extrapolation", across), lambda: Extrapolation(self.mesh, across))

    @cached_property
    def matrix(self) -> Matrix:
        """Made when first needed, so that a bad case is refused before any kernel is compiled."""
        return Matrix(self.mesh.graph, self.charges, self.accessible, self.dirichlet, self.pairs)

    def layout(self) -> Layout | Forest:
        if not self.mesh.cables:
            return self.grid_layout()
        return Forest(self.grid_layout(), self.sleeves.bath) if self.sleeves else Forest(None, None)

    def grid_layout(self) -> Layout:
        mesh = self.mesh.gridded
        medium = (mesh.compartment > 0).astype(np.int16)
        medium[: mesh.owned] += 2 * self.zone
        mesh.graph.halo.exchange(medium)
        widths = tuple(np.gradient(axis.nodes) for axis in mesh.grid.axes)
        center = mesh.position(slice(None))
        borders = tuple(np.array(cuts[:-1]) for cuts in mesh.tiling.cuts)
        barriers = self.barriers()[: len(mesh.axis)]
        weight = mesh.weight if self.case.populations else None
        return Layout(
            mesh.graph,
            mesh.key,
            mesh.box,
            center,
            medium,
            mesh.axis,
            barriers,
            widths,
            borders,
            weight=weight,
        )

    def barriers(self) -> np.ndarray:
        """The links that stop a species which moves freely at both their ends, as across a thin lipid."""
        graph = self.mesh.gridded.graph
        kind = self.links.kind[: len(graph.ends)]
        barrier = np.zeros(len(self.links.kind), bool)
        for by_kind in self.conduction.T:
            if self.world.any(by_kind.min(initial=np.inf) < BARRIER * by_kind.max(initial=0.0)):
                conduction, best = by_kind[kind], np.zeros(graph.size)
                for end in graph.ends.T:
                    np.maximum.at(best, end, conduction)
                graph.halo.exchange(best)
                barrier[: len(kind)] |= conduction < BARRIER * best[graph.ends].min(axis=1)
        return barrier

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        u = np.empty_like(self.residual)
        u[: self.owned] = values
        self.mesh.graph.halo.exchange(u)
        return u

    def at_rest(self, values: np.ndarray) -> State:
        """The state with these unknowns on the owned volumes, and its channels at rest."""
        u = self.with_ghosts(values)
        received = np.zeros((len(SOURCES), len(self.case.regions), len(self.charges)))
        return State(u, received, {term.name: term.start(u) for term in self.terms if term.name})

    def pin(self, state: State, time: float) -> None:
        self.boundaries.apply(state.u, time)
        self.mesh.graph.halo.exchange(state.u)

    def observe(self, state: State, time: float) -> State:
        """Work out the terms' fluxes for a state that no solve has just left. Returns a copy to read."""
        seen = state.copy(state.u)
        self.evaluate(seen, Stage(time, INSTANT, state))
        return seen

    def evaluate(self, state: State, stage: Stage, linearise: bool = False) -> np.ndarray:
        """The residual, which is overwritten by the next call. The ghosts of `state.u` must be fresh."""
        matrix, residual, first = self.matrix, self.residual, 0
        rate = float(stage.rate)
        transport.set_storage(
            self.charges, self.accessible, self.fixed_charge, rate, state.u, stage.base.u, residual
        )
        with np.errstate(all="ignore"):  # Newton's method finds what is not finite, and steps back
            for term in self.terms:
                blocks = matrix.blocks[first : (first := first + len(term.pairs))]
                term.add(state, stage, residual, blocks if linearise else None)
        transport.add_fluxes(self.links, state.u, residual, matrix.links if linearise else matrix.links[:0])
        if linearise:
            felt = self.membranes.felt
            matrix.rate, matrix.remainder = rate, felt.add_remainder if felt else None
            if self.sleeves:
                matrix.ties = self.sleeves.slopes
        self.supplied = residual.ravel()[self.dirichlet_index]
        residual.ravel()[self.dirichlet_index] = 0.0
        return residual

    def trouble(self) -> str:
        """Which formula was not finite, if any has been since this was last asked."""
        own = next(filter(None, [self.boundaries.trouble(), *(term.trouble() for term in self.terms)]), "")
        return next(filter(None, self.world.share(own)), "")

    def low_rank(self) -> LowRank | None:
        """The global couplings at the last linearisation."""
        terms = [term for term in self.terms if term.actuators and term.gain.any()]
        if not terms:
            return None
        actuators = [
            (index, weight * ~self.dirichlet.ravel()[index])
            for term in terms
            for index, weight in term.actuators
        ]
        sensors = [sensor for term in terms for sensor in term.sensors]
        return LowRank(self.world, actuators, block_diag(*(term.gain for term in terms)), sensors)
