"""What fills one tile's volumes and links: initial values, room for each species, and conduction.

A material is laid over the regions listed before it. A volume takes the mean of what fills it,
weighted by size, and formulas are read at its node, or at the nearest place within it.
"""

from dataclasses import dataclass

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.geometry.stacks import conduction, materials, moves
from hpcpnp.mesh.conduction import Gated, link_table
from hpcpnp.mesh.contents import values_in
from hpcpnp.mesh.fractions import VolumeFractions
from hpcpnp.mesh.layers import Layers, StackPart
from hpcpnp.mesh.model import Mesh, Selection


@dataclass(frozen=True, eq=False)
class Medium:
    """A species' amount in a volume is its `accessible` volume, or room, times its concentration.

    Room is size times partition. Where a species can move in only part of a volume, as at a lipid's
    edge, the rest gives no room, and ions frozen there count as fixed charge. A link never conducts into
    a volume with no room.
    """

    concentrations: np.ndarray  # (owned, species) mM at the start: the mean over the room
    potential: np.ndarray  # (owned,) mV at the start
    fixed_charge: np.ndarray  # (owned,) mM nm^3
    accessible: np.ndarray  # (owned, species) nm^3
    table: np.ndarray  # (kinds, species + 1): diffusion times partition in nm^2/ms, relative permittivity
    kind: np.ndarray  # (links,) int32: each bulk link's row of the table
    material: np.ndarray  # (owned,) int16: the region on top in most of the volume
    zone: np.ndarray  # (owned,) int16: numbers the stack that conducts best there, alike on every tile
    gated: Gated | None
    fractions: VolumeFractions


def build_medium(case: Case, mesh: Mesh) -> Medium:
    """Collective."""
    layers = Layers(case, mesh)
    parts = list(layers.shares())
    _require_cover(case, mesh, {k for stack, _, _ in parts for k in stack})
    with mesh.world.together():
        concentrations, accessible, potential, fixed_charge, material = _fill(layers, parts)
    accessible *= mesh.size[:, None]
    fixed_charge *= mesh.size
    table, kind, gated = link_table(layers, accessible)
    zone, fractions = _zones(layers, parts), VolumeFractions(case, mesh, parts if layers.materials else None)
    return Medium(
        concentrations, potential, fixed_charge, accessible, table, kind, material, zone, gated, fractions
    )


def region_volumes(case: Case, mesh: Mesh, region: int) -> Selection:
    """The owned volumes of a whole compartment, or those where a material is on top, with its nm^3."""
    if region not in materials(case):
        index = np.flatnonzero(mesh.compartment[: mesh.owned] == region)
        return Selection(index, mesh.size[index])
    filled = VolumeFractions(case, mesh.gridded).filled(region)
    index = np.flatnonzero(filled)
    return Selection(index, filled[index] * mesh.size[index])


def _require_cover(case: Case, mesh: Mesh, seen: set[int]) -> None:
    for k in materials(case):
        if not mesh.world.any(k in seen):
            raise case.fault(
                f"regions.{case.regions[k].name}.shape",
                "this material covers no part of the grid. Check that its coordinates are in "
                f"{case.grid.unit}, that the grid is fine enough to see it, and that it is listed after any "
                "cell that it lies in.",
            )


def _zones(layers: Layers, parts: list[StackPart]) -> np.ndarray:
    """A sliver of water ties a volume to the water beside it, however much lipid the volume holds."""
    case, mesh = layers.case, layers.mesh
    stacks = sorted(set().union(*mesh.world.share([part.stack for part in parts])))
    zone, best = np.zeros(mesh.owned, np.int16), np.zeros(mesh.owned)
    for stack, volumes, share in parts:
        if not layers.mixed[volumes[0]]:
            zone[volumes] = stacks.index(stack)
            continue
        tie = share * (conduction(case, stack)[:-1].sum() + 1e-100)
        wins = tie > best[volumes]
        zone[volumes[wins]], best[volumes[wins]] = stacks.index(stack), tie[wins]
    return zone


def _fill(layers: Layers, parts: list[StackPart]) -> tuple[np.ndarray, ...]:
    """Concentrations, room, potential, fixed charge and the material, all as if each volume had size 1."""
    case, mesh, stack = layers.case, layers.mesh, layers.stack[: layers.mesh.owned]
    mixed = np.flatnonzero(layers.mixed[: mesh.owned])
    uniform, uneven, blended = np.zeros((len(layers.stacks), 2 * len(case.species) + 2)), [], []
    for part in parts:
        values = values_in(case, mesh, part.stack, part.volumes)
        if layers.mixed[part.volumes[0]]:
            blended.append((part._replace(volumes=np.searchsorted(mixed, part.volumes)), values))
        elif len(values) > 1:
            uneven.append((part.volumes, values))
        else:
            uniform[stack[part.volumes[0]]] = values[0]
    if len(mixed):
        uneven.append((mixed, _blend(case, len(mixed), blended)))

    fields = []
    for columns in (np.s_[: len(case.species)], np.s_[len(case.species) : -2], -2, -1):
        fields.append(uniform[:, columns].take(stack, axis=0))
        for volumes, values in uneven:
            fields[-1][volumes] = values[:, columns]
    material = np.array([each[-1] for each in layers.stacks], np.int16)[stack]
    on_top = np.zeros((len(mixed), len(case.regions)), np.float32)
    for part, _ in blended:
        on_top[part.volumes, part.stack[-1]] += part.share
    # Of two equal parts, the later region wins.
    material[mixed] = len(case.regions) - 1 - on_top[:, ::-1].argmax(axis=1)
    return (*fields, material)


def _blend(case: Case, count: int, parts: list[tuple[StackPart, np.ndarray]]) -> np.ndarray:
    """The rows of mixed volumes. Amounts add, so a blend of neutral stacks is neutral."""
    species = len(case.species)
    mean = np.zeros((count, 2 * species + 2))
    # Each where the species is frozen, then where it moves
    accessible, amount = np.zeros((2, 2, count, species))
    for (stack, volumes, share), values in parts:
        weighted = share[:, None] * values
        free = moves(case, stack)
        space = weighted[:, species:-2] * np.array([~free, free])[:, None]
        mean[volumes] += weighted
        accessible[:, volumes] += space
        amount[:, volumes] += space * values[:, :species]
    mobile = accessible[1] > 0
    mean[:, -1] += (amount[0] * mobile * [each.charge for each in case.species]).sum(axis=1)
    kept = mean[:, species:-2] = np.where(mobile, accessible[1], accessible[0])
    np.divide(np.where(mobile, amount[1], amount[0]), kept, out=mean[:, :species], where=kept > 0)
    return mean
