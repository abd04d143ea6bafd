"""Probes. Each kind gives a reader: this tile's share of the value, in internal units."""

from collections.abc import Callable

import numpy as np

from hpcpnp.case.model import Probe
from hpcpnp.constants import FLUX_PER_CURRENT, RATE_PER_PICOAMP
from hpcpnp.errors import InputError
from hpcpnp.geometry.stacks import materials
from hpcpnp.mesh import sample
from hpcpnp.mesh.cables import along, nearfield
from hpcpnp.mesh.model import Selection
from hpcpnp.physics.boundaries import describe
from hpcpnp.physics.gating import GatedMaterials
from hpcpnp.physics.membranes import Membranes, Site
from hpcpnp.physics.state import State
from hpcpnp.physics.system import System
from hpcpnp.physics.transport import unit_fluxes

Reader = Callable[[State], float]


class Probes:
    def __init__(self, system: System) -> None:
        self.system, self.probes = system, system.case.probes
        self.readers = [KINDS[probe.kind](Placed(system, probe)) for probe in self.probes]
        self.factors = np.array([probe.factor for probe in self.probes])
        self.header = [f"{probe.name} [{probe.unit}]" for probe in self.probes]

    def read(self, state: State) -> np.ndarray:
        """In the probes' own units. The system's last evaluation must be of this state."""
        return self.factors * self.system.world.sum(np.array([read(state) for read in self.readers], float))


class Placed:
    """Where one probe reads."""

    def __init__(self, system: System, probe: Probe) -> None:
        self.system, self.probe, self.case, self.mesh = system, probe, system.case, system.mesh
        self.fractions, self.in_material = system.fractions, probe.region in materials(self.case)
        self.cables = self.mesh.cables if probe.region in self.case.cables else None
        system.places.require_cells(self.case, self.key, probe.region or 0, probe.cells)
        species = np.arange(len(system.charges))
        self.charges = np.where((probe.species is None) | (species == probe.species), system.charges, 0.0)

    def fault(self, message: str) -> InputError:
        return self.case.fault(self.key, message)

    @property
    def key(self) -> str:
        return f"probes.{self.probe.array or self.probe.name}"

    def pieces(self, by_size: bool = False) -> np.ndarray:
        """On a morphology: the share that it reads of each of this rank's pieces."""
        assert self.cables
        return along.covered(self.mesh, self.probe.region or 0, self.probe.part, by_size) * self.holds(
            self.cables.inner
        )

    def holds(self, volumes: np.ndarray | slice) -> np.ndarray:
        return self.system.places.holds(self.probe.region or 0, self.probe.cells, volumes)

    def facing(self) -> np.ndarray:
        return self.system.places.membrane(self.probe.region or 0, self.probe.cells)

    def compartment(self, point: tuple[float, ...]) -> int:
        case, region = self.case, None if self.in_material else self.probe.region
        found = sample.compartment_at(case, point)
        place = describe(self.mesh, np.array(point))
        if not sample.contains(case, found, point):
            raise self.fault(f"{place} lies outside the grid. Coordinates are in {case.grid.unit}.")
        if region is not None and not sample.contains(case, region, point):
            raise self.fault(
                f"{place} lies in {case.regions[found].name}, not in {case.regions[region].name}. "
                "Move the point, or name that region."
            )
        return found if region is None else region

    def require(self, found: Selection) -> Selection:
        if self.system.places.empty(found):
            raise self.fault("the grid has nothing to read there. Move it, or refine the grid.")
        return found

    def point(self, point: tuple[float, ...], axis: int | None = None) -> tuple[Selection, int | None]:
        """Weights for a value or a slope, and the side of a material's edge that they keep to."""
        if self.cables:
            index, weight = self.system.places.on_cable(self.case, self.key, point, self.pieces())
            return Selection(self.cables.inner.start + index, weight), None
        places, named = self.system.places, None if self.in_material else self.probe.region
        compartment = places.remember(("compartment", point, named), lambda: self.compartment(point))
        side = self.fractions.side(point, compartment, self.probe.region)

        def find() -> tuple[Selection, int | None]:
            found, kept = self.fractions.at_point(point, compartment, side, axis)
            return self.require(found), kept

        # Cases that share a mesh may differ in their materials.
        return places.remember((point, compartment, axis), find) if side is None else find()

    def region(self) -> Selection:
        """The nm^3 of a material where it is on top, of a compartment with all in it, or of the grid."""
        mesh, region = self.mesh, self.probe.region
        if region is None:
            return Selection(np.arange(mesh.owned), mesh.size)
        if self.cables:
            size = self.pieces(by_size=True) * mesh.size[self.cables.inner]
            return Selection(self.cables.inner.start + np.flatnonzero(size), size[size > 0])
        filled = self.fractions.filled(region) if self.in_material else self.holds(slice(mesh.owned))
        index = np.flatnonzero(filled)
        return self.require(Selection(index, filled[index] * mesh.size[index]))

    def contents(self, index: np.ndarray, region: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The room and the fixed charge of these volumes, or of a region's fraction of them."""
        if region is None:
            return self.system.accessible[index], self.system.fixed_charge[index]
        return self.fractions.contents(region, index)

    def volumes(self) -> Selection:
        """A point, or the mean over the region."""
        if self.probe.at is not None:
            return self.point(self.probe.at)[0]
        index, size = self.region()
        if self.in_material and self.probe.species is not None:
            accessible = self.contents(index, self.probe.region)[0][:, self.probe.species]
            size = accessible if self.mesh.world.any(accessible.any()) else size
        size = size if self.mesh.world.any(size.any()) else np.ones(len(index))  # a cell beyond the grid
        return Selection(index, size / self.mesh.world.sum(size.sum()))

    def sites(self) -> list[Site]:
        probe = self.probe
        return [
            site
            for site in self.system.membranes.sites
            if site.region == probe.region and probe.channel in (None, site.channel.name)
        ]

    def patches(self, contacts: bool = True) -> np.ndarray:
        """A weight for every patch: for a point, the total, or the mean over the channel or membrane.

        Without `contacts`, a membrane's mean leaves out where it touches other cells, unless that is all.
        """
        probe, patches = self.probe, self.mesh.patches
        covered = self.system.places.sides(probe.region or 0, probe.cells).sum(axis=0, dtype=float)
        if probe.channel is not None:
            (site,) = self.sites()
            covered = np.where(covered > 0, np.bincount(site.index, site.fraction, len(patches)), 0.0)
            if probe.cells and not self.mesh.world.any(covered.any()):
                raise self.fault("that `cell` has none of this channel. Name another.")
        if self.cables:
            covered[self.cables.patches] *= self.pieces()
            if not self.mesh.world.any(covered.any()):
                raise self.fault("that `part` has none of this channel. Name another.")
        if probe.at is not None and self.cables:
            found = self.system.places.on_cable(self.case, self.key, probe.at, covered[self.cables.patches])
            return np.bincount(self.cables.patches.start + found.index, found.weight, len(patches))
        if probe.at is not None:
            if not sample.contains(self.case, sample.compartment_at(self.case, probe.at), probe.at):
                raise self.fault(
                    f"its point lies outside the grid. Coordinates are in {self.case.grid.unit}."
                )
            index, weight = self.require(sample.on_membrane(self.mesh.gridded, covered > 0, probe.at))
            return np.bincount(index, weight, len(patches))
        shut = self.system.places.shut_in(self.case)
        if not contacts and probe.channel is None and self.mesh.world.any(covered[~shut].any()):
            covered[shut] = 0.0
        area = covered * patches.area
        return area if probe.total else area / self.mesh.world.sum(area.sum())


def _weighted(found: Selection, column: int, factor: float = 1.0) -> Reader:
    return lambda state: factor * (found.weight @ state.u[found.index, column])


def _potential_at(place: Placed, point: tuple[float, ...]) -> Reader:
    found = place.point(point)[0]
    if place.mesh.cables and not place.cables and sample.compartment_at(place.case, point) == 0:
        found = nearfield.sharpened(found, place.mesh.cables, point)
    return _weighted(found, -1, place.system.thermal)


def _potential(place: Placed) -> Reader:
    if place.probe.at is not None:
        return _potential_at(place, place.probe.at)
    return _weighted(place.volumes(), -1, place.system.thermal)


def _concentration(place: Placed) -> Reader:
    return _weighted(place.volumes(), place.probe.species or 0)


def _difference(place: Placed) -> Reader:
    assert place.probe.at is not None and place.probe.to is not None
    here, there = _potential_at(place, place.probe.at), _potential_at(place, place.probe.to)
    return lambda state: here(state) - there(state)


def _field(place: Placed) -> Reader:
    assert place.probe.at is not None
    return _weighted(place.point(place.probe.at, place.probe.axis or 0)[0], -1, -place.system.thermal)


def _summed(index: np.ndarray, weights: np.ndarray, offset: np.ndarray) -> Reader:
    """Each volume's offset joins its own sum first, as the two may all but cancel."""
    return lambda state: (np.einsum("is,is->i", weights, state.u[index, :-1]) + offset).sum()


def _charge_density(place: Placed) -> Reader:
    assert place.probe.at is not None
    (index, weight), side = place.point(place.probe.at)
    side = None if place.system.neutral else side  # that model balances only whole volumes
    accessible, fixed_charge = place.contents(index, side)
    if side is None:
        fixed_charge = fixed_charge - place.system.surface_charge.dense()[index]
    size = place.mesh.size[index] * (1.0 if side is None else place.fractions.filled(side)[index])
    share = weight / np.maximum(size, 1e-300)
    return _summed(index, share[:, None] * accessible * place.charges, share * fixed_charge)


def _held(place: Placed, weights: np.ndarray, fixed: bool) -> Reader:
    """Amounts weighted by species, and perhaps the `fixed` charge. A compartment's layers count too."""
    system, index = place.system, place.region().index
    whole = not place.in_material or (fixed and system.neutral)
    accessible, fixed_charge = place.contents(index, None if whole else place.probe.region)
    if whole and not fixed:
        _, rows, held = np.intersect1d(index, system.held, return_indices=True)
        accessible[rows] = system.held_accessible[held]
    in_volumes = _summed(index, accessible * weights, fixed * fixed_charge)
    on_walls = system.surface_charge.on_solids[place.probe.region or 0] if fixed and not whole else 0.0
    layers = place.holds(system.membranes.ends)
    if place.cables:
        layers[0, place.cables.patches] = place.pieces() > 0

    def read(state: State) -> float:
        in_layers = (system.membranes.layer_amounts(state) * layers[:, None]).sum(axis=(0, 2))
        return weights @ in_layers + in_volumes(state) + on_walls

    return read


def _constant(parts: np.ndarray) -> Reader:
    total = float(parts.sum())
    return lambda state: total


def _voltage(place: Placed) -> Reader:
    system = place.system
    weight = place.patches(contacts=False) * place.facing()
    return _weighted(system.extrapolation.jump(weight, place.probe.at), -1, system.thermal)


def _current(place: Placed) -> Reader:
    weight = place.patches() / (RATE_PER_PICOAMP if place.probe.total else FLUX_PER_CURRENT)
    whole = place.probe.channel is None  # else the weights are already over the covered area
    sites, weight = place.sites(), weight * place.facing()
    if whole:  # a neighbour's gap junctions are this cell's too
        others = (site for site in place.system.membranes.sites if site not in sites)
        sites += [site for site in others if site.channel.junction == place.probe.region]
    parts = [
        (site, weight[site.index] * (site.fraction if whole else 1.0) * (-1 if site.reverse else 1))
        for site in sites
    ]
    flux_of = place.system.membranes.flux_of
    return lambda state: sum(place.charges @ flux_of(site)[1] @ share for site, share in parts)


def _state(place: Placed) -> Reader:
    system, probe = place.system, place.probe
    name = f"{place.case.regions[probe.region or 0].name}.{probe.channel}.{probe.target}"
    if system.gated and name in system.gated.columns:
        column = system.gated.columns.index(name)
        return lambda state: state.parts[GatedMaterials.name][column] * system.world.root
    weight, column = place.patches(), system.membranes.columns.index(name)
    return lambda state: weight @ state.parts[Membranes.name][:, column]


def _flux(place: Placed) -> Reader:
    links, probe = place.system.links, place.probe
    crossing, area = sample.crossing(place.case, place.mesh.gridded, probe)
    index, weight = place.require(crossing)
    weight = weight if probe.total else weight / area
    counted = place.charges if probe.species is None else np.eye(len(place.charges))[probe.species]
    return lambda state: (
        weight @ (unit_fluxes(links, state.u, index) * links.table[links.kind[index], :-1]) @ counted
    )


def _circuit(place: Placed) -> Reader:
    circuit, probe = place.system.circuit, place.probe
    assert circuit and probe.target
    if probe.kind == "node" and probe.target == "ground":
        return lambda state: 0.0
    nodes = circuit.nodes
    k = (
        nodes.index(probe.target)
        if probe.kind == "node"
        else len(nodes) + circuit.branches.index(probe.target)
    )
    return lambda state: state.parts[circuit.name][k] * place.system.world.root


KINDS: dict[str, Callable[[Placed], Reader]] = {
    "potential": _potential,
    "concentration": _concentration,
    "difference": _difference,
    "field": _field,
    "charge_density": _charge_density,
    "charge": lambda place: _held(place, place.charges, fixed=True),
    "amount": lambda place: _held(place, np.eye(len(place.charges))[place.probe.species or 0], fixed=False),
    "volume": lambda place: _constant(place.region().weight),
    "area": lambda place: _constant(place.patches()),
    "voltage": _voltage,
    "current": _current,
    "state": _state,
    "flux": _flux,
    "node": _circuit,
    "branch": _circuit,
}
