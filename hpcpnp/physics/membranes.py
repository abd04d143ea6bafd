"""Membranes: which channels cover each patch, and their states. `patch` has the equations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcpnp.case.membrane import Channel
from hpcpnp.case.model import Case
from hpcpnp.constants import FLUX_PER_CURRENT, thermal_voltage
from hpcpnp.geometry.stacks import materials, moves
from hpcpnp.mechanisms.assembly import Tangled
from hpcpnp.mechanisms.program import Program
from hpcpnp.mesh.feet import to_feet
from hpcpnp.mesh.fractions import VolumeFractions
from hpcpnp.physics import patch
from hpcpnp.physics.felt import Felt
from hpcpnp.physics.patch import VOLTAGE, Design, Seat, recorded
from hpcpnp.physics.places import Places
from hpcpnp.physics.sides import vocabulary
from hpcpnp.physics.sites import Sites
from hpcpnp.physics.state import SOURCES, Stage, State
from hpcpnp.physics.term import Judged, Term

OVERLAP = 0.01  # of a patch: two `where`s that only meet may share so much, as each is covered on its own
MISMATCH = 0.01  # between the area of a channel's totals and the area that it covers, which is worth a word
SIMULTANEOUS = 1e-10  # an impulse is due at a time that differs by less, relative to its size


@dataclass(eq=False)
class Site:
    """The patches that one channel covers."""

    name: str  # region.channel
    region: int
    channel: Channel
    index: np.ndarray
    fraction: np.ndarray
    reverse: bool  # a gap junction whose own cell is on the patches' - side
    columns: slice  # of the states
    first: int  # its `Seat.table`


class Membranes(Term):
    """The part has a row for each patch: `columns`, and then those of the electroneutral layers."""

    name = "patches"

    def __init__(self, case: Case, places: Places, fractions: VolumeFractions) -> None:
        mesh = places.mesh
        self.case, self.patches, self.world = case, mesh.patches, mesh.world
        self.species, self.neutral = len(case.species), case.model == "electroneutral"
        self.ends = np.stack([self.patches.inside, self.patches.outside])
        self.compartments = mesh.compartment[self.ends]
        self.pairs = np.stack(np.broadcast_arrays(self.ends.T[:, :, None], self.ends.T[:, None]), -1).reshape(
            -1, 2
        )

        self.columns: list[str] = ["voltage"]
        self.sites: list[Site] = []
        first = patch.CENTER + len(case.coordinates) + 1
        self.warnings: list[str] = []
        for r, region in enumerate(case.regions):
            for channel in region.membrane.channels if region.membrane else ():
                name, (index, fraction) = f"{region.name}.{channel.name}", places.channel(case, r, channel)
                reverse = channel.junction not in (None, r) and mesh.world.any(
                    (self.compartments[1, index] == r).any()
                )
                columns = slice(len(self.columns), len(self.columns) + len(channel.mechanism.variables))
                self.columns += [f"{name}.{variable.name}" for variable in channel.mechanism.variables]
                self.sites.append(Site(name, r, channel, index, fraction, reverse, columns, first))
                first += 2 + len(recorded(channel.mechanism))
        self.width = len(self.columns) + 4 * self.species * self.neutral
        self.layer_columns = slice((len(self.columns) + self.width) // 2, self.width)

        self.table = np.zeros((len(self.patches), first - 1))
        self.table[:, patch.AREA], self.table[:, patch.CAPACITANCE] = (
            self.patches.area,
            self._capacitance(places),
        )
        place = np.hstack([self.patches.center, mesh.along(self.patches.inside)])
        self.table[:, patch.CENTER : patch.CENTER + len(case.coordinates)] = place
        for site in self.sites:
            self.table[site.index, site.first] = site.fraction
            self.table[site.index, site.first - 1] = self._density(places, site)
        self.capacitance, self.bound_at_start = (
            self.table.T[patch.CAPACITANCE],
            self.table.T[patch.BOUND_AT_START],
        )
        self.relaxation = self.table[:, patch.RELAXATION : patch.CENTER]
        self.relaxation[:] = case.relaxation
        carrying = places.remember("feet", lambda: to_feet(mesh)) if self.neutral else None
        self.felt = Felt(mesh, carrying, self.ends, self.species + 1) if carrying else None
        self.felt_ends = np.arange(self.ends.size).reshape(2, -1) if carrying else self.ends
        self.inflow = np.zeros((len(case.regions), self.species))
        self.gathered = self._gathered(fractions)
        with mesh.world.together():
            self.groups = [_Group(self, sites, index) for sites, index in self._alike()]
        self.cyclic = any(group.stage[0].assembly.cyclic for group in self.groups)

    def _capacitance(self, places: Places) -> np.ndarray:
        """In mM nm per kT/e. Where two cells touch, their membranes are in series."""
        elastance = np.zeros(len(self.patches))
        for r, region in enumerate(self.case.regions):
            if region.membrane:
                key, formula = f"regions.{region.name}.membrane.capacitance", region.membrane.capacitance
                own, other = self.compartments == r
                count = 1.0 * own + (other & self.patches.contact)
                index = np.flatnonzero(count)
                elastance[index] += count[index] / places.mean(self.case, key, formula, index, "positive")
        return FLUX_PER_CURRENT * thermal_voltage(self.case.temperature) / elastance

    def _gathered(self, fractions: VolumeFractions) -> np.ndarray:
        """(patches, 2, S): the ions of each layer. Those that move beside it, or all if none do."""
        case, volumes = self.case, self.ends.T
        if not self.neutral:
            return np.zeros((len(volumes), 2, 0), bool)
        mobile = np.array([moves(case, (r,)) for r in range(len(case.regions))])[self.compartments.T]
        if materials(case):
            mobile[volumes < fractions.mesh.owned] = False
            for stack, filled, _ in fractions.parts:
                mobile[np.isin(volumes, filled)] |= moves(case, stack)
        mobile &= [species.charge != 0 for species in case.species]
        return mobile | ~mobile.any(axis=2, keepdims=True)

    def _density(self, places: Places, site: Site) -> np.ndarray | float:
        """The channel's DENSITY on its patches."""
        case, channel = self.case, site.channel
        density: np.ndarray | float = 1.0
        if channel.profile:
            density = places.mean(case, f"{channel.key}.density", channel.profile, site.index, "zero or more")
        if not (channel.totals and channel.area and (channel.where or channel.spread)):
            return density
        covered = self.world.sum(float(site.fraction @ self.patches.area[site.index]))
        if channel.spread:
            return density * channel.area / covered
        whole = len(case.grid.axes) + case.grid.axisymmetric == 3  # else a depth stands for the rest
        if whole and abs(covered / channel.area - 1) > MISMATCH:
            self.warnings.append(
                f"{site.name} delivers {covered / channel.area:.3g} times its totals, since `where` covers "
                f"{1e-6 * covered:.4g} um^2 and they are over an `area` of {1e-6 * channel.area:.4g} um^2. "
                "To deliver them exactly, leave `area` out. If this is meant, give the laws per area."
            )
        return density

    def _alike(self) -> list[tuple[list[Site], np.ndarray]]:
        """Each set of channels that covers some patches with like layers, and those patches."""
        kind = np.zeros(len(self.patches), np.int64)
        for gathers in np.hstack([self.gathered[:, 0], self.gathered[:, 1]]).T:
            kind = np.unique(2 * kind + gathers, return_inverse=True)[1]
        for site in self.sites:
            kind[site.index] = kind.max(initial=0) + 1 + np.unique(kind[site.index], return_inverse=True)[1]
        groups = [np.flatnonzero(kind == each) for each in np.unique(kind)]
        return [
            ([site for site in self.sites if self.table[index[0], site.first]], index) for index in groups
        ]

    def _felt(self, u: np.ndarray, blocks: np.ndarray | None = None) -> np.ndarray:
        """The unknowns, of which the patches feel the rows `felt_ends`. Collective."""
        return self.felt.values(u, blocks) if self.felt else u

    def _arrays(self, u: np.ndarray, states: np.ndarray, *more: np.ndarray) -> tuple[np.ndarray, ...]:
        base, *rest = more or (states,)
        return tuple(array.ravel() for array in (u, states, base, self.table, *rest))

    def start(self, u: np.ndarray) -> np.ndarray:
        """Channels at their start, and the layers charged to the voltage."""
        states = np.zeros((len(self.patches), self.width))
        arrays = self._arrays(self._felt(u), states)
        for group in self.groups:
            group.run(patch.program(group.design, "start"), arrays, 0.0, 0.0, guessed=False)
            group.run(patch.program(group.design, "charge"), arrays, 0.0, 0.0)
        return states

    def add(self, state: State, stage: Stage, residual: np.ndarray, blocks: np.ndarray | None) -> None:
        self.inflow.fill(0.0)
        outputs = [residual, self.inflow]
        if blocks is not None:
            blocks.fill(0.0)
            outputs.append(blocks)
        u = self._felt(state.u, blocks)
        arrays = self._arrays(u, state.parts[self.name], stage.base.parts[self.name], *outputs)
        for group in self.groups:
            group.run(group.stage[blocks is not None], arrays, stage.time, stage.rate)

    def jump(self, state: State, time: float) -> None:
        arrays = self._arrays(self._felt(state.u), state.parts[self.name])
        for group in self.groups:
            for k, site in enumerate(group.sites):
                for j, impulse in enumerate(site.channel.mechanism.impulses):
                    for _ in range(np.isclose(impulse.times, time, SIMULTANEOUS, 0.0).sum()):
                        group.run(patch.program(group.design, "jump", k, j), arrays, time, 0.0)

    def judged(self) -> list[Judged]:
        return [Judged((slice(None), VOLTAGE), 1.0, instant=True)] + [
            Judged((site.index, column), variable.scale, instant=variable.inertia != 1.0)
            for site in self.sites
            for column, variable in enumerate(site.channel.mechanism.variables, site.columns.start)
        ]

    def add_inflows(self, rates: np.ndarray) -> None:
        rates[SOURCES.index("channels")] += self.inflow

    def add_amounts(self, state: State, amounts: np.ndarray) -> None:
        np.add.at(amounts, self.compartments, self.layer_amounts(state).swapaxes(1, 2))

    def trouble(self) -> str:
        return next(filter(None, [group.trouble() for group in self.groups]), "")

    def slivers(self) -> np.ndarray:
        """The volumes that are too thin for their electroneutral layers, which therefore lag."""
        return np.unique(self.ends.T[self.relaxation > self.case.relaxation])

    def voltage(self, u: np.ndarray) -> np.ndarray:
        """As the patches feel it. Collective."""
        inside, outside = self._felt(u)[self.felt_ends, -1]
        return inside - outside

    def surface_charges(self, u: np.ndarray) -> np.ndarray:
        """(2, patches): the charge in the layer on each side, in mM nm."""
        charge = self.capacitance * self.voltage(u)
        return np.stack([charge - self.table[:, patch.BOUND], -charge])

    def layer_amounts(self, state: State) -> np.ndarray:
        """(2, S, patches): the ions that the electroneutral layers hold, in mM nm^3."""
        shape = (2, self.species, len(self.patches))
        if not self.neutral:
            return np.zeros(shape)
        return state.parts[self.name][:, self.layer_columns].T.reshape(shape) * self.patches.area

    def flux_of(self, site: Site) -> np.ndarray:
        """(2, S, its patches) at the last evaluation: what leaves the cell, and what arrives outside."""
        mechanism, flux = site.channel.mechanism, np.zeros((2, self.species, len(site.index)))
        for column, (side, s) in enumerate(recorded(mechanism), site.first + 1):
            flux[slice(None) if mechanism.arriving is None else side, s] = self.table[site.index, column]
        return flux

    def flux(self) -> np.ndarray:
        """(2, S, patches): what all channels take out of each side's volume."""
        total = np.zeros((2, self.species, len(self.patches)))
        for site in self.sites:
            outflow = self.flux_of(site) * site.fraction * [[[1]], [[-1]]]
            total[..., site.index] += outflow[::-1] if site.reverse else outflow
        return total


class _Group(Sites):
    """The patches that have the same channels, and the same ions in their layers."""

    def __init__(self, membranes: Membranes, sites: Sequence[Site], index: np.ndarray) -> None:
        case, width = membranes.case, membranes.species + 1
        volumes = np.vstack([membranes.felt_ends[:, index], membranes.ends[:, index]])
        regions = membranes.compartments[:, index]
        rows = np.outer([membranes.width, membranes.table.shape[1], 4 * width**2], index)
        places = np.vstack([volumes * np.int64(width), regions * np.int64(width - 1), rows])
        channels = [site.channel for site in sites]
        super().__init__([each.key for each in channels], [each.mechanism for each in channels], places)
        seats = tuple(
            Seat(skeleton, site.reverse, site.columns.start, site.first)
            for skeleton, site in zip(self.parameters.skeletons, sites, strict=True)
        )
        layers = len(membranes.columns) if membranes.neutral else None
        gathered = tuple(map(tuple, membranes.gathered[index[0]].tolist()))
        self.sites, self.design = sites, Design(vocabulary(case), seats, layers, gathered)
        try:
            self.stage: tuple[Program, Program] = patch.program(self.design, "stage")
            start = patch.program(self.design, "start")
        except Tangled as tangled:
            raise case.fault(channels[tangled.mechanism].key, str(tangled)) from None
        for (k, name), writers in (start.assembly.blended | self.stage[0].assembly.blended).items():
            covered = membranes.table[np.ix_(index, [sites[j].first for j in writers])].sum(axis=1)
            if covered.max() > 1 + OVERLAP:
                mend = "Keep one, or part them by `where`."
                raise case.fault(channels[k].key, f"reads {name}, which several channels there set. {mend}")
