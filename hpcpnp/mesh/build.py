"""From a case to one tile's volumes, links and patches.

A bulk link's weight is the open area of a face over the distance between its nodes. A tile cuts its own
boxes and one layer around them.
"""

from typing import NamedTuple

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.decomp import Tiling, World, tile_grid, tile_work
from hpcpnp.geometry.arrays import find, groups, inserted, least, ranks, rows, stacked, sums
from hpcpnp.geometry.boxes import NEGLIGIBLE, Boxes
from hpcpnp.geometry.overlaps import nesting, require_membranes
from hpcpnp.geometry.provider import geometry_of
from hpcpnp.geometry.source import cell_of, kind_of
from hpcpnp.halo import arrange
from hpcpnp.mesh.apertures import apertures
from hpcpnp.mesh.cables.joined import reservoir, with_cables
from hpcpnp.mesh.cutcells import CutCells
from hpcpnp.mesh.edges import beyond
from hpcpnp.mesh.model import RANK_BITS, Filling, Mesh, Patches, PatchFacets, Volumes
from hpcpnp.mesh.surfaces import Surface

GROWN = 1e-6  # of a box: a stack that fills less of it has only been grown into it
EMPTY = NEGLIGIBLE**2  # of a box: the least that a volume within the grid has
FOLD = 0.01  # nm: the depth given to a piece that a gap has turned inside out, or rounding would empty it


class Window(NamedTuple):
    """The volumes of a tile and of the layer around it, by increasing key."""

    key: np.ndarray
    box: np.ndarray
    label: np.ndarray  # that fills most of each
    whole: np.ndarray  # bool
    share: np.ndarray  # of the box, for those that are not whole


class WindowLinks(NamedTuple):
    ends: np.ndarray
    axis: np.ndarray
    weight: np.ndarray


def build_mesh(case: Case, world: World, tiling: Tiling | None = None) -> Mesh:
    """Collective."""
    mesh = reservoir(case, world) if case.grid.reservoir else _on_grid(case, world, tiling)
    if case.populations and not tiling and world.size > 1:  # the work in a box is known only once it is cut
        weighed = weighed_tiling(mesh, world.size)
        if weighed != mesh.tiling:
            del mesh
            mesh = _on_grid(case, world, weighed)
    return with_cables(case, mesh) if case.cables else mesh


def weighed_tiling(mesh: Mesh, ranks: int) -> Tiling:
    """Collective. A patch costs about as much as a volume."""
    boxes = np.vstack([mesh.box[: mesh.owned], mesh.box[mesh.patches.inside]])
    return tile_work(mesh.grid.shape, ranks, boxes, mesh.world)


def _on_grid(case: Case, world: World, tiling: Tiling | None) -> Mesh:
    tiling = tiling or tile_grid(case.grid.shape, world.size)
    tile = Boxes.of(case.grid, tiling.bounds(world.rank))
    with world.together():
        geometry = geometry_of(case)
    within = nesting(geometry, tile, world)
    with world.together():
        cuts = CutCells(geometry, tile.widened(1, 1))
        outer, surfaces = beyond(cuts)
    window = _window(cuts, outer)
    owned = tile.holds(window.box)
    links, faces = _links(cuts, window, owned)

    held = owned.copy()
    held[links.ends] = True
    kept = np.flatnonzero(held).astype(np.int32)
    kind = kind_of(window.label).astype(np.int32, copy=False)
    compartment, solid = geometry.stacks.compartment(kind), geometry.stacks.solid(kind)
    box = window.box.take(kept, axis=0)
    colour = (sum(box.T, ((compartment != 0) ^ solid)[kept]) & 1).astype(np.int8)
    ends = links.ends if held.all() else (np.cumsum(held, dtype=np.int32) - np.int32(1))[links.ends]
    graph, order = arrange(world, window.key[kept], colour, tiling.owner(box), ends)
    order = kept[order]
    own, place = order[: graph.owned], np.full(len(held), -1, np.int32)
    place[order] = np.arange(len(order), dtype=np.int32)

    size = tile.size(window.box)
    size[~window.whole] *= window.share
    cell = cell_of(window.label[order]) if geometry.populations else np.broadcast_to(np.int64(0), len(order))
    patches = _patches(cuts, surfaces, window, place, owned, within)
    require_membranes(case, compartment[order[np.r_[patches.inside, patches.outside]]], world)
    size = size[own]
    if geometry.populations:
        area = sums(np.r_[patches.inside, patches.outside], np.tile(patches.area, 2), len(size))
        folded = np.flatnonzero(np.isin(own, np.flatnonzero(~window.whole)[window.share == EMPTY]))
        size[folded] = np.maximum(size[folded], FOLD * area[folded])
    filling = _filling(cuts, window, kind[order], place, faces)
    volumes = (
        window.key[order],
        window.box.take(order, axis=0),
        compartment[order],
        cell,
        solid[order],
        size,
    )
    primary = _primary(cuts, window, compartment)[own]
    return Mesh(case.grid, tiling, graph, *volumes, primary, links.axis, links.weight, patches, filling, cuts)


def _window(cuts: CutCells, outer: Volumes) -> Window:
    fragments, key = rows(cuts.fragments, cuts.key >= 0), cuts.key[cuts.key >= 0]
    key, volume = np.unique(key, return_inverse=True)
    share = np.r_[sums(volume, fragments.share, len(key)).clip(EMPTY), outer.size]
    label = np.r_[fragments.label[least(volume, -fragments.share)], outer.compartment]
    key = np.r_[key, outer.key]
    order = np.argsort(key)

    filled = cuts.whole.ravel("F")
    keys = cuts.boxes.numbers()[filled >= 0] << RANK_BITS
    at = np.searchsorted(keys, key[order])
    whole = np.insert(np.ones(len(keys), bool), at, False)
    keys, labels = np.insert(keys, at, key[order]), np.insert(filled[filled >= 0], at, label[order])
    return Window(keys, cuts.boxes.place(keys >> RANK_BITS), labels, whole, share[order])


def _links(
    cuts: CutCells, window: Window, owned: np.ndarray
) -> tuple[WindowLinks, tuple[np.ndarray, np.ndarray]]:
    """Those with an owned end, by their first volumes. Also those of cut boxes, with their faces' stacks."""
    boxes, stacks = cuts.boxes, cuts.geometry.stacks
    found, walls = apertures(cuts), cuts.walls
    box, weight = boxes.place(found.ends[:, 0] >> RANK_BITS), found.share.copy()
    for a, axis in enumerate(boxes.grid.axes):
        along = found.axis == a
        length = np.diff(axis.nodes)[box[along, a]]
        stretch = cuts.stretch(found.ends[along], found.axis[along], length)
        weight[along] *= _conductance(boxes, box[along], a) / stretch

    ends = find(window.key, np.vstack([found.ends, walls.sides]).ravel()).reshape(-1, 2)
    solid = kind_of(window.label[ends[len(weight) :, 1]])
    weight = np.r_[weight, walls.conductance / stacks.permittivity(solid)]
    axis, kind = np.r_[found.axis, walls.axis].astype(np.int8), np.r_[found.kind, solid]
    order = np.lexsort(ends.T[::-1])
    order = order[owned[ends[order]].any(axis=1)]
    cut, plain = rows(WindowLinks(ends, axis, weight), order), _between_whole_boxes(cuts, window, owned)
    at = np.searchsorted(plain.ends[:, 0], cut.ends[:, 0])
    links = WindowLinks(*(inserted(many, at, few) for many, few in zip(plain, cut, strict=True)))
    return links, (at + np.arange(len(at)), kind[order])


def _between_whole_boxes(cuts: CutCells, window: Window, owned: np.ndarray) -> WindowLinks:
    filled, index = cuts.whole.T, np.flatnonzero(window.whole).astype(np.int32)
    volume = np.full(filled.shape, -1, np.int32)
    volume[filled >= 0] = index
    upper = np.full((*filled.shape, filled.ndim), -1, np.int32)
    for a in range(filled.ndim):
        labels, volumes, above = (np.moveaxis(each, -1 - a, 0) for each in (filled, volume, upper[..., a]))
        linked = (labels[:-1] == labels[1:]) & (owned[volumes[:-1]] | owned[volumes[1:]])
        above[:-1] = np.where(linked, volumes[1:], -1)
    upper = upper.reshape(-1, filled.ndim).compress((filled >= 0).ravel(), axis=0)
    linked, box = (upper >= 0).ravel(), window.box.take(index, axis=0)
    weight = np.empty(upper.shape)
    for a in range(filled.ndim):
        weight[:, a] = _conductance(cuts.boxes, box, a)
    weight = weight.ravel()[linked]
    ends = np.empty((len(weight), 2), np.int32)
    ends[:, 0], ends[:, 1] = np.repeat(index, filled.ndim)[linked], upper.ravel()[linked]
    return WindowLinks(ends, np.tile(np.arange(filled.ndim, dtype=np.int8), len(index))[linked], weight)


def _conductance(boxes: Boxes, box: np.ndarray, axis: int) -> np.ndarray:
    """The weight of a link through each box's whole upper face."""
    area = boxes.face(box, axis, True)
    area /= (np.diff(boxes.grid.axes[axis].nodes) * boxes.grid.scale).take(box[:, axis], mode="clip")
    return area


def _patches(
    cuts: CutCells,
    outer: list[Surface],
    window: Window,
    place: np.ndarray,
    owned: np.ndarray,
    within: np.ndarray,
) -> Patches:
    """`place` is each of the window's volumes' in the mesh."""
    geometry = cuts.geometry
    surface = stacked([cuts.surface, *(each.merged()[0] if geometry.populations else each for each in outer)])
    surface = rows(surface, owned[find(window.key, surface.sides[:, 0])])
    cuts.surface = rows(cuts.surface, np.zeros(0, int))
    merged, patch = surface.merged()
    sides = find(window.key, merged.sides.T.ravel()).reshape(2, -1)
    number = merged.sides[:, 0] >> RANK_BITS
    inside, outside = geometry.stacks.compartment(kind_of(window.label[sides]))
    facets = (
        None if geometry.populations else (patch.astype(np.int32), PatchFacets(surface.corners, surface.area))
    )
    key, arc = number << RANK_BITS | ranks(number), merged.arc + merged.length / 2
    plus, minus = place[sides]
    return Patches(key, plus, minus, merged.area, merged.center, arc, ~within[inside, outside], facets)


def _filling(
    cuts: CutCells, window: Window, kind: np.ndarray, place: np.ndarray, faces: tuple[np.ndarray, np.ndarray]
) -> Filling:
    counted = (cuts.key >= 0) & (cuts.fragments.share > GROWN)
    volume, fragments = place[find(window.key, cuts.key[counted])], rows(cuts.fragments, counted)
    first, part = groups(volume, fragments.label)
    volume, share = volume[first], sums(part, fragments.share, len(first))
    mixed = (volume >= 0) & (np.bincount(volume + 1)[volume + 1] > 1)
    volume, share = volume[mixed], share[mixed]
    share /= np.bincount(volume, share)[volume]
    return Filling(kind, volume, kind_of(fragments.label[first[mixed]]), share, *faces)


def _primary(cuts: CutCells, window: Window, compartment: np.ndarray) -> np.ndarray:
    """In each box, the volume that holds the node, or else the largest. On a wall, that is the water."""
    partial = np.flatnonzero(~window.whole)
    key, number = window.key[partial], window.key[partial] >> RANK_BITS
    boxes, box = np.unique(number, return_inverse=True)
    nodes = cuts.boxes.node(cuts.boxes.place(boxes))
    label = cuts.geometry.locate(nodes)
    merit = window.share + 2 * (key == cuts.keys_of(boxes, label, nodes)[box])
    merit += 2 * (compartment[partial] == cuts.geometry.stacks.compartment(kind_of(label))[box])
    merit -= 3 * cuts.moved.of(key).any(axis=1) + 9 * (window.share == 0)
    primary = window.whole.copy()
    primary[partial[least(number, -merit)]] = cuts.label_of(boxes) < 0
    return primary
