"""The volumes and patches of a tile that a place selects. Nothing here is collective."""

import numpy as np
import shapely

from hpcpnp.case.geometry import Beyond, Box, Combined, Edge, Grid, Shape
from hpcpnp.case.model import Case
from hpcpnp.mesh import levels
from hpcpnp.mesh.boxes import NEGLIGIBLE, Boxes, find, growth, keyed
from hpcpnp.mesh.cells import cutter_for
from hpcpnp.mesh.edges import extent, layer, merged, rim
from hpcpnp.mesh.model import Mesh, Selection
from hpcpnp.mesh.outlines import grown, outline
from hpcpnp.mesh.solid import triangles_in

SAMPLES = 16  # the fewest boxes across a shape in 3D
GRAZING = 1e-5  # a place that covers less of a patch has only been grown into it


def on_edges(case: Case, mesh: Mesh, edges: tuple[Edge, ...], region: int | None = None) -> Selection:
    """Owned volumes that touch the edges and have their node on them, with their area there in nm^2."""
    tile, margin = _tile(mesh), 3 * growth(case.grid)
    keys, areas = [np.empty(0, np.int64)], [np.empty(0)]
    for edge in merged(edges, case.grid):
        ranges = extent(edge, case.grid)
        is_point = (np.delete(np.ptp(ranges, axis=1), edge.axis) < margin).any()
        found = rim(cutter_for(case), layer(tile, edge, margin * is_point), edge, len(case.regions))
        chosen = np.full(len(found.box), True) if region is None else found.compartment == region
        for axis, index, (low, high) in zip(case.grid.axes, found.box.T, ranges, strict=True):
            chosen &= (axis.nodes[index] >= low - margin) & (axis.nodes[index] <= high + margin)
        keys.append((tile.number(found.box) * len(case.regions) + found.compartment)[chosen])
        areas.append(found.area[chosen])
    key, volume = np.unique(np.concatenate(keys), return_inverse=True)
    return _owned(mesh, key, np.bincount(volume, np.concatenate(areas), len(key)).astype(float))


def overlap(case: Case, mesh: Mesh, shape: Shape, compartment: int | None = None) -> Selection:
    """Owned volumes that reach into a shape, with the nm^3 of each that lie in it."""
    regions, tile, bounds = len(case.regions), _tile(mesh), levels.bounds(shape, case.grid)
    boxes = tile.clipped(bounds)
    if 0 in boxes.shape:
        return _owned(mesh, np.empty(0, np.int64), np.empty(0))
    within = None if isinstance(shape, Box) else shape
    parts = [1] * len(bounds)
    if within is not None and len(bounds) == 3:  # a curved shape may be small enough to fall between corners
        parts = [-(-SAMPLES // int(np.count_nonzero(np.diff(line)))) for line in boxes.lines]
    boxes = boxes.refined(parts)
    cut = cutter_for(case, within).cut(boxes, within)
    key, partial = keyed(boxes, cut, regions)
    box, cell = boxes.place(key // regions), key % regions
    size = boxes.size(box)
    size[partial] *= cut.pieces.share
    if compartment is not None:
        size[cell != compartment] = 0.0
    key, volume = np.unique(tile.number(box // parts) * regions + cell, return_inverse=True)
    index, size = _owned(mesh, key, np.bincount(volume, size, len(key)).astype(float))
    if mesh.swollen:
        _, here, there = np.intersect1d(index, mesh.swollen.index, assume_unique=True, return_indices=True)
        size[here] *= mesh.swollen.weight[there]
    inside = size > NEGLIGIBLE * mesh.size[index]
    return Selection(index[inside], np.minimum(size, mesh.size[index])[inside])


def cover(case: Case, mesh: Mesh, where: Shape | Beyond) -> Selection:
    """Patches that lie in a shape or on edges, with the fraction of each that does."""
    assert mesh.patches.facets is not None
    patch, (corners, area) = mesh.patches.facets
    grid, margin = case.grid, 3 * growth(case.grid)
    if isinstance(where, Beyond | Box):  # either may have no width
        flat = [where.ranges] if isinstance(where, Box) else [extent(edge, grid) for edge in where.edges]
        wide = [np.add(ranges, [-margin / 3, margin / 3]) for ranges in flat]
        where = Combined("union", tuple(Box(tuple(map(tuple, ranges))) for ranges in wide))
    if len(grid.axes) == 3:
        share = triangles_in(corners, mesh.box[mesh.patches.inside[patch]], _tile(mesh), where, margin)
    elif len(grid.axes) == 2:
        share = _segments_in(corners, grown(outline(where, grid), margin), grid)
    else:
        share = 1.0 * (levels.depth(where, grid, corners[:, 0]) >= -margin)
    fraction = np.bincount(patch, share * area, len(mesh.patches)) / mesh.patches.area
    index = np.flatnonzero(fraction > GRAZING).astype(np.int32)
    return Selection(index, np.where(fraction[index] > 1 - GRAZING, 1.0, fraction[index]))


def _segments_in(ends: np.ndarray, polygons: shapely.Geometry, grid: Grid) -> np.ndarray:
    """The share of each segment's area that lies in polygons."""
    shapely.prepare(polygons)
    lines = shapely.linestrings(ends)
    share = shapely.contains(polygons, lines).astype(float)
    crossing = np.flatnonzero(shapely.intersects(polygons, lines) & (share == 0))
    parts = shapely.intersection(lines[crossing], polygons)
    share[crossing] = shapely.length(parts) / shapely.length(lines[crossing])
    if grid.axisymmetric:
        radius, part = shapely.get_coordinates(shapely.centroid(parts), return_index=True)
        share[crossing[part]] *= radius[:, 1] / ends[crossing[part], :, 1].mean(axis=1)
    return share


def _tile(mesh: Mesh) -> Boxes:
    return Boxes.of(mesh.grid, mesh.tiling.bounds(mesh.world.rank))


def _owned(mesh: Mesh, key: np.ndarray, weight: np.ndarray) -> Selection:
    """The owned volumes that have these keys, in the mesh's order. Each part of that order is sorted."""
    index, weights = [], []
    for start, stop in zip(mesh.graph.bounds[:-1], mesh.graph.bounds[1:], strict=True):
        found = find(mesh.key[start:stop], key)
        index.append(found[found >= 0] + np.int32(start))
        weights.append(weight[found >= 0])
    return Selection(np.concatenate(index), np.concatenate(weights))
