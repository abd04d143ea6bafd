"""What lies on the grid's boundary: the volumes that touch it, and the membranes of cells beyond it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcpnp.case.geometry import Beyond, Edge, Grid
from hpcpnp.case.model import Case
from hpcpnp.mesh import levels
from hpcpnp.mesh.boxes import Boxes, Cutter, Surface, growth, keyed, rows
from hpcpnp.mesh.model import Facets


class Rim(NamedTuple):
    """The volumes that touch an edge."""

    box: np.ndarray
    compartment: np.ndarray
    area: np.ndarray  # nm^2


def extent(edge: Edge, grid: Grid) -> np.ndarray:
    """The (dimension, 2) ranges that an edge takes up. It has no width along its own axis."""
    whole = levels.span(grid)
    ranges = np.array(edge.ranges, float)
    ranges[edge.axis] = whole[edge.axis, int(edge.upper)]
    return np.column_stack([np.maximum(ranges[:, 0], whole[:, 0]), np.minimum(ranges[:, 1], whole[:, 1])])


def layer(boxes: Boxes, edge: Edge, margin: float = 0.0) -> Boxes:
    """The outermost boxes, clipped to an edge's ranges and a margin around them."""
    ranges = np.array(edge.ranges, float) + [-margin, margin]
    ranges[edge.axis] = boxes.lines[edge.axis][-2:] if edge.upper else boxes.lines[edge.axis][:2]
    return boxes.clipped(ranges)


def rim(cutter: Cutter, boxes: Boxes, edge: Edge, regions: int) -> Rim:
    """Of a `layer`. A volume that reaches the edge only because its cell was grown does not count."""
    if 0 in boxes.shape:
        return Rim(np.empty((0, len(boxes.lines)), np.int32), np.empty(0, np.int16), np.empty(0))
    cut = cutter.cut(boxes)
    key, partial = keyed(boxes, cut, regions)
    share = np.ones(len(key))
    share[partial] = cut.pieces.open[:, edge.axis, int(edge.upper)]
    box = boxes.place(key // regions)
    across = np.delete(boxes.width(box), edge.axis, axis=1).min(axis=1, initial=np.inf)
    touches = share > np.clip(100 * growth(boxes.grid) / across, 1e-9, 0.1)
    found = Rim(box, (key % regions).astype(np.int16), share * boxes.face(box, edge.axis, edge.upper))
    return rows(found, touches)


def merged(edges: tuple[Edge, ...], grid: Grid) -> list[Edge]:
    """The same part of the boundary, as edges that do not overlap."""
    done: list[Edge] = []
    for edge in edges:
        parts = [edge]
        for earlier in done:
            parts = [rest for part in parts for rest in _without(part, earlier, grid)]
        done += parts
    return done


def shared(a: Edge, b: Edge, grid: Grid) -> np.ndarray | None:
    """The (dimension, 2) ranges that two edges both take up, if they have an area in common."""
    if (a.axis, a.upper) != (b.axis, b.upper):
        return None
    both = np.array([extent(a, grid), extent(b, grid)])
    low, high = both[..., 0].max(axis=0), both[..., 1].min(axis=0)
    return np.column_stack([low, high]) if (np.delete(high - low, a.axis) > growth(grid)).all() else None


def _without(edge: Edge, other: Edge, grid: Grid) -> list[Edge]:
    common = shared(edge, other, grid)
    if common is None:
        return [edge]
    parts, ranges = [], [(low, high) for low, high in extent(edge, grid).tolist()]
    for axis, ((low, high), (first, last)) in enumerate(zip(ranges.copy(), common.tolist(), strict=True)):
        for rest in ((low, first), (last, high)):
            if rest[1] > rest[0]:
                parts.append(replace(edge, ranges=(*ranges[:axis], rest, *ranges[axis + 1 :])))
        ranges[axis] = first, last
    return parts


def beyond(case: Case, cutter: Cutter, boxes: Boxes) -> list[Surface]:
    """The membranes of the cells beyond the grid."""
    surfaces = []
    for cell, region in enumerate(case.regions):
        if region.membrane is None or not isinstance(region.shape, Beyond):
            continue
        for edge in merged(region.shape.edges, case.grid):
            outer = layer(boxes, edge)
            found = rim(cutter, outer, edge, len(case.regions))
            wide = np.delete(outer.width(found.box), edge.axis, axis=1) > growth(case.grid)
            found = rows(found, wide.all(axis=1) & (found.area > 0))
            for corners in (simplices := _simplices(outer, found.box, edge)):
                inside, outside = np.maximum(found.compartment, cell), np.minimum(found.compartment, cell)
                arc = _arc(region.shape, corners, edge, case.grid)
                surfaces.append(
                    Surface(found.box, inside, outside, arc, Facets(corners, found.area / len(simplices)))
                )
    return surfaces


def _simplices(boxes: Boxes, box: np.ndarray, edge: Edge) -> list[np.ndarray]:
    """The boxes' outer faces as one point, one segment or two triangles each."""
    steps: tuple[list, ...] = ([[[]]], [[[0], [1]]], [[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]])
    offsets = np.insert(np.array(steps[box.shape[1] - 1], np.int32), edge.axis, edge.upper, axis=2)
    return [
        np.stack([line[box[:, None, a] + offset[:, a]] for a, line in enumerate(boxes.lines)], axis=2)
        for offset in offsets
    ]


def _arc(cell: Beyond, corners: np.ndarray, edge: Edge, grid: Grid) -> np.ndarray:
    """In 2D, the distance counterclockwise around the grid, from the start of the cell's run of edges."""
    if len(grid.axes) != 2:
        return np.zeros(len(corners))
    whole = levels.span(grid)
    sides = [(1, False), (0, True), (1, True), (0, False)]
    taken = [any((each.axis, each.upper) == side for each in cell.edges) for side in sides]
    first = next((k for k in range(4) if taken[k] and not taken[k - 1]), 0)
    order = sides[first:] + sides[:first]
    before = sum(np.ptp(whole[1 - axis]) for axis, _ in order[: order.index((edge.axis, edge.upper))])
    along, (low, high) = corners[:, :, 1 - edge.axis], whole[1 - edge.axis]
    return before + (along - low if (edge.axis, edge.upper) in sides[:2] else high - along).min(axis=1)
