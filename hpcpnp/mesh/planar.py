"""The cutter for cells that are polygons: in 1D, in 2D, and in 3D where nothing changes along z.

Every rank follows whole outlines, which cost only their length, and keeps what lies in its window.
"""

from collections.abc import Mapping

import numpy as np
import shapely

from hpcpnp.case.geometry import Grid, Shape
from hpcpnp.decomp import World
from hpcpnp.mesh import levels, strokes
from hpcpnp.mesh.boxes import (
    Boxes,
    Cut,
    Meeting,
    Pieces,
    Surface,
    growth,
    margins,
    rows,
    slack,
    stacked,
    unseen,
)
from hpcpnp.mesh.drawings import abutted
from hpcpnp.mesh.model import Facets
from hpcpnp.mesh.outlines import areas, frame, grown, outline, planar


class PlanarCutter:
    def __init__(self, grid: Grid, cells: Mapping[int, Shape], snap: bool = False) -> None:
        self.grid, self.cells = grid, cells
        self.drawn = {k: outline(shape, grid) for k, shape in cells.items()}
        laid = {k: self.drawn[k] if s is cells[k] else outline(s, grid) for k, s in abutted(cells).items()}
        if snap and len(grid.axes) == 2:
            laid = {k: _snapped(polygons, grid) for k, polygons in laid.items()}
        self.grown = {0: grown(frame(grid), 20 * growth(grid))}
        self.grown |= {k: grown(laid[k], margin) for k, margin in margins(grid, cells).items()}
        shapely.prepare(list(self.grown.values()))
        self.near = {k: self._near(k) for k in self.grown}
        self.visible = {
            k: areas(
                shapely.difference(own, shapely.union_all([self.grown[j] for j in self.near[k] if j > k]))
            )
            for k, own in self.grown.items()
        }

    def _near(self, cell: int) -> list[int]:
        meets = shapely.intersects(self.grown[cell], list(self.grown.values()))
        return [k for k, met in zip(self.grown, meets, strict=True) if met and k != cell]

    def cut(self, boxes: Boxes, within: Shape | None = None) -> Cut:
        layers = self.visible
        if within is not None:
            limit = outline(within, self.grid)
            layers = {k: areas(shapely.intersection(own, limit)) for k, own in layers.items()}
        (left, right), (bottom, top) = planar(np.array(boxes.window), (0, 1))
        steps, pieces = np.zeros((top - bottom, right - left + 1), np.int16), []
        for compartment, polygons in layers.items():
            found = strokes.coverage(polygons, _lines(boxes), self.grid.axisymmetric)
            row, start, stop = found.runs[(found.runs[:, 0] >= bottom) & (found.runs[:, 0] < top)].T
            np.add.at(steps, (row - bottom, start.clip(left, right) - left), compartment + 1)
            np.add.at(steps, (row - bottom, stop.clip(left, right) - left), -compartment - 1)
            box, source = _lift(found.box, boxes)
            share, faces = found.share[source], found.open[source]
            if len(boxes.lines) == 3:
                faces = np.concatenate([faces, np.broadcast_to(share[:, None, None], (len(share), 1, 2))], 1)
            faces = faces[:, -len(boxes.lines) :]
            pieces.append(Pieces(box, np.full(len(box), compartment, np.int16), share, faces))
        whole = steps.cumsum(axis=1, dtype=np.int16)[:, :-1].ravel() - np.int16(1)
        return Cut(np.tile(whole, boxes.shape[2:] or 1), stacked(pieces))

    def divide(self, boxes: Boxes) -> tuple[Cut, Surface]:
        return self.cut(boxes), stacked([self._membrane(cell, boxes) for cell in self.grown])

    def _membrane(self, cell: int, boxes: Boxes) -> Surface:
        lines, others = _lines(boxes), [k for k in self.near[cell] if k]
        sides = strokes.segments(self.grown[cell] if cell else shapely.Polygon())
        if cell and others:
            sides = _noded(sides, shapely.boundary([self.grown[k] for k in others]))
        ends, place, _ = strokes.split(sides, lines)
        middle, length = ends.mean(axis=1), np.hypot(*(ends[:, 1] - ends[:, 0]).T)
        outside = self._top(middle, others)
        in_grid = ((place >= 0) & (place < [len(line) - 1 for line in lines])).all(axis=1)
        arc = _arc(length, np.asarray(in_grid)) * (len(boxes.lines) == 2)
        area = length * unseen(self.grid) * self.grid.scale ** (len(boxes.lines) - 1)
        if self.grid.axisymmetric:
            area *= 2 * np.pi * self.grid.scale * middle[:, 1]

        shown = np.flatnonzero(in_grid & (outside < cell) & (length > 0))
        box, source = _lift(place[shown], boxes)
        source = shown[source]
        facets = Facets(ends[source], area[source])
        surface = Surface(box, np.full(len(box), cell, np.int16), outside[source], arc[source], facets)
        if len(boxes.lines) == 1:
            return surface._replace(facets=facets._replace(corners=facets.corners[:, :1, 1:]))
        return _extruded(surface, boxes.lines[2]) if len(boxes.lines) == 3 else surface

    def locate(self, points: np.ndarray) -> np.ndarray:
        flat = np.insert(points, 0, 0.5, axis=1) if points.shape[1] == 1 else points[:, :2]
        return self._top(flat, list(self.cells))

    def _top(self, points: np.ndarray, cells: list[int]) -> np.ndarray:
        top = np.zeros(len(points), np.int16)
        for cell in cells:
            top[shapely.contains_xy(self.grown[cell], *points.T)] = cell
        return top

    def meetings(self, boxes: Boxes, world: World) -> list[Meeting]:
        found = []
        for later, earlier in ((k, j) for k in self.cells for j in self.near[k] if 0 < j < k):
            a, b = self.drawn[earlier], self.drawn[later]
            doubt = max(slack(self.cells[k], self.grid) for k in (earlier, later))
            both, only_later, only_earlier = (self._core(part, doubt) for part in (a & b, b - a, a - b))
            if not both.is_empty:
                x, y = both.representative_point().coords[0]
                place = ((y,), (x, y), (x, y, levels.span(self.grid)[-1].mean()))[len(self.grid.axes) - 1]
                found.append(Meeting(earlier, later, place, only_later.is_empty, only_earlier.is_empty))
        return found

    def _core(self, polygons: shapely.Geometry, doubt: float) -> shapely.Geometry:
        """What lies deeper in polygons than the doubt about where their edges are."""
        stretch = 4 * doubt if len(self.grid.axes) == 1 else 1.0  # a strip's width means nothing
        return shapely.buffer(shapely.transform(areas(polygons), lambda p: p * [stretch, 1]), -doubt)


def _lines(boxes: Boxes) -> strokes.Lines:
    return (
        (np.array([0.0, 1.0]), boxes.lines[0]) if len(boxes.lines) == 1 else (boxes.lines[0], boxes.lines[1])
    )


def _lift(place: np.ndarray, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
    """The window's boxes that stand on (n, 2) boxes of the plane, and the index of the one under each."""
    (left, right), (bottom, top) = planar(np.array(boxes.window), (0, 1))
    source = np.flatnonzero(((place >= [left, bottom]) & (place < [right, top])).all(axis=1))
    if len(boxes.lines) < 3:
        return place[source, -len(boxes.lines) :].astype(np.int32), source
    layer = np.repeat(np.arange(*boxes.window[2]), len(source))
    source = np.tile(source, boxes.shape[2])
    return np.column_stack([place[source], layer]).astype(np.int32), source


def _extruded(surface: Surface, line: np.ndarray) -> Surface:
    """Each segment as the two triangles of a wall as high as its box."""
    walls = rows(surface, np.repeat(np.arange(len(surface.box)), 2))
    half = np.arange(len(walls.box)) % 2
    end, level = np.array([[0, 1, 1], [0, 1, 0]])[half], np.array([[0, 0, 1], [0, 1, 1]])[half]
    flat = np.take_along_axis(walls.facets.corners, end[:, :, None], axis=1)
    corners = np.dstack([flat, line[walls.box[:, 2:] + level]])
    return walls._replace(facets=Facets(corners, walls.facets.area * np.diff(line)[walls.box[:, 2]] / 2))


def _noded(sides: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Split sides where other outlines cross them, so that each has one compartment outside it."""
    lines = shapely.linestrings(sides)
    other, side = shapely.STRtree(lines).query(others, "intersects")
    points, pair = shapely.get_coordinates(
        shapely.intersection(lines[side], others[other]), return_index=True
    )
    owner = np.r_[np.arange(len(sides)), side[pair], np.arange(len(sides))]
    points = np.concatenate([sides[:, 0], points, sides[:, 1]])
    order = np.lexsort((np.hypot(*(points - sides[owner, 0]).T), owner))
    owner, points = owner[order], points[order]
    return np.stack([points[:-1], points[1:]], axis=1)[owner[:-1] == owner[1:]]


def _arc(length: np.ndarray, in_grid: np.ndarray) -> np.ndarray:
    """The distance to each stroke along those in the grid, from where the outline first enters it."""
    entries = np.flatnonzero(in_grid & ~np.roll(in_grid, 1))
    first = int(entries[0]) if len(entries) else 0
    counted = np.roll(length * in_grid, -first)
    return np.roll(np.cumsum(counted) - counted, first)


def _snapped(polygons: shapely.MultiPolygon, grid: Grid) -> shapely.MultiPolygon:
    from hpcpnp.mesh.snap import snap_outline

    def filled(ring: shapely.LinearRing) -> shapely.Geometry:
        points = snap_outline(
            shapely.get_coordinates(shapely.orient_polygons(shapely.Polygon(ring)))[:-1], grid
        )
        return areas(shapely.make_valid(shapely.Polygon(points if len(points) > 2 else None)))

    parts = [
        filled(part.exterior) - shapely.union_all([filled(hole) for hole in part.interiors])
        for part in polygons.geoms
    ]
    return areas(shapely.union_all(parts) & frame(grid))
