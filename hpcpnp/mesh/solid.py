"""The cutter for any 3D cells. Boxes near a membrane are divided into tetrahedra, sheet by sheet.

Flat sides are exact, and the volumes and areas of curved ones are of second order.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from hpcpnp.case.geometry import Grid, Shape
from hpcpnp.decomp import World
from hpcpnp.mesh import levels, simplices
from hpcpnp.mesh.boxes import Boxes, Cut, Meeting, Pieces, Surface, growth, rows, slack, stacked
from hpcpnp.mesh.drawings import abutted
from hpcpnp.mesh.model import Facets
from hpcpnp.mesh.sheets import Sheets, Walls
from hpcpnp.mesh.simplices import TETRAHEDRA, Simplices

BATCH = 2048  # boxes whose tetrahedra are in memory at once
NOTHING = -1


class Batch:
    """Some boxes, and the shapes that come near each."""

    def __init__(self, sheets: Sheets, shapes: list[Shape], boxes: Boxes, box: np.ndarray) -> None:
        self.sheets, self.boxes, self.box = sheets, boxes, box
        self.origin, self.width = boxes.corner(box), boxes.width(box)
        near = {k: _around(boxes, shape).holds(box) for k, shape in enumerate(shapes)}
        self.near = {k: mask for k, mask in near.items() if mask.any()}
        self.reach: dict[int, np.ndarray] = {}
        for k, mask in self.near.items():
            for sheet in sheets.formulas[k].sheets():
                self.reach[sheet] = self.reach.get(sheet, False) | mask
        self.column = {sheet: column for column, sheet in enumerate(sorted(self.reach))}

    def start(self, corners: np.ndarray, box: np.ndarray) -> Simplices:
        return Simplices(corners, box, np.zeros((len(box), len(self.column)), bool), np.full(len(box), -1))

    def divide(self, bodies: Simplices, faces: Simplices) -> tuple[Simplices, Simplices]:
        """Cut tetrahedra and triangles by every sheet. The triangles gain those that lie in the sheets."""
        for index, column in self.column.items():
            sheet, reach = self.sheets.all[index], self.reach[index]
            # Two sides of an outline may lie in one plane, which must then cut only once.
            tolerance = 0.01 * sheet.shift if isinstance(sheet, Walls) else 0.0
            values = np.zeros((len(self.box), 8))
            for cut in sheet.cuts(self.boxes, self.box[reach]):
                values[reach] = cut
                for each in (bodies, faces):
                    each.side[:, column] = values[each.box, 0] > 0
                bodies, between = simplices.divide(bodies, values, column, tolerance)
                faces = stacked([simplices.divide(faces, values, column, tolerance)[0], between])
        for index, column in self.column.items():
            if isinstance(sheet := self.sheets.all[index], Walls):
                for each in (bodies, faces):
                    each.side[:, column] = sheet.inside(self.placed(each).mean(axis=1))
                kept = faces.sheet != column
                kept[~kept] = sheet.bears(self.placed(rows(faces, ~kept)).mean(axis=1))
                faces = rows(faces, kept)
        return bodies, faces

    def placed(self, parts: Simplices) -> np.ndarray:
        """Their corners in the grid's coordinates."""
        return self.origin[parts.box, None] + parts.corners * self.width[parts.box, None]

    def inside(self, shape: int, parts: Simplices) -> np.ndarray:
        if shape not in self.near:
            return np.zeros(len(parts.box), bool)
        formula = self.sheets.formulas[shape]
        holds = formula.of({sheet: parts.side[:, self.column[sheet]] for sheet in formula.sheets()})
        return self.near[shape][parts.box] & holds


class SolidCutter:
    def __init__(self, grid: Grid, cells: Mapping[int, Shape]) -> None:
        self.grid, self.cells, self.laid = grid, cells, abutted(cells)

    def cut(self, boxes: Boxes, within: Shape | None = None) -> Cut:
        return self.divide(boxes, within)[0]

    def divide(self, boxes: Boxes, within: Shape | None = None) -> tuple[Cut, Surface]:
        shapes = [*self.laid.values(), *([] if within is None else [within])]
        sheets = Sheets(self.grid, shapes, growth(self.grid))
        whole, crossed = np.zeros(boxes.shape, np.int16, order="F"), np.zeros(boxes.shape, bool, order="F")
        for cell, (inside, outside) in zip([*self.cells, None], _scans(sheets, shapes, boxes), strict=False):
            label, settled = (NOTHING, outside) if cell is None else (cell, inside)
            whole[settled] = label
            crossed = crossed & ~settled | ~(inside | outside)
        whole[crossed] = NOTHING
        box = np.argwhere(crossed.T)[:, ::-1] + [start for start, _ in boxes.window]
        batches = np.array_split(box.astype(np.int32), 1 + len(box) // BATCH)
        found = [self._batch(Batch(sheets, shapes, boxes, each), within is not None) for each in batches]
        pieces, surfaces = zip(*found, strict=True)
        return Cut(whole.ravel("F"), stacked(pieces)), stacked(surfaces)

    def _batch(self, batch: Batch, limited: bool) -> tuple[Pieces, Surface]:
        def label(parts: Simplices) -> np.ndarray:
            top = np.zeros(len(parts.box), np.int16)
            for k, cell in enumerate(self.cells):
                top[batch.inside(k, parts)] = cell
            return top

        count = len(batch.box)
        bodies = batch.start(np.tile(TETRAHEDRA, (count, 1, 1)), np.repeat(np.arange(count), 6))
        bodies, faces = batch.divide(bodies, batch.start(np.empty((0, 3, 3)), np.empty(0, int)))
        if limited:
            bodies = rows(bodies, batch.inside(len(self.cells), bodies))

        regions = max(self.cells, default=0) + 1
        key, piece = np.unique(bodies.box * regions + label(bodies), return_inverse=True)
        share = np.bincount(piece, simplices.volume(bodies.corners), len(key)).astype(float)
        shares = np.empty((len(key), 3, 2))
        for axis, upper in itertools.product(range(3), range(2)):
            index, area = simplices.on_face(bodies.corners, axis, upper)
            shares[:, axis, upper] = np.bincount(piece[index], area, len(key))
        pieces = Pieces(batch.box[key // regions], (key % regions).astype(np.int16), share, shares)

        sides = []
        for side in (True, False):
            faces.side[np.arange(len(faces.box)), faces.sheet] = side
            sides.append(label(faces))
        corners = faces.corners * batch.width[faces.box, None]
        facets = Facets(batch.origin[faces.box, None] + corners, simplices.area(corners) * self.grid.scale**2)
        arc = np.zeros(len(corners))
        surface = Surface(batch.box[faces.box], np.maximum(*sides), np.minimum(*sides), arc, facets)
        return pieces, rows(surface, sides[0] != sides[1])

    def locate(self, points: np.ndarray) -> np.ndarray:
        sheets = Sheets(self.grid, list(self.laid.values()), growth(self.grid))
        top = np.zeros(len(points), np.int16)
        for (cell, shape), formula in zip(self.laid.items(), sheets.formulas, strict=True):
            low, high = np.transpose(levels.bounds(shape, self.grid)) + np.c_[[-2, 2]] * growth(self.grid)
            near = ((points >= low) & (points <= high)).all(axis=1)
            near[near] = formula.of({k: sheets.all[k].inside(points[near]) for k in formula.sheets()})
            top[near] = cell
        return top

    def meetings(self, boxes: Boxes, world: World) -> list[Meeting]:
        bounds = {k: np.array(levels.bounds(shape, self.grid)) for k, shape in self.cells.items()}

        def place(first: int, second: int, inside: bool) -> tuple[float, ...] | None:
            """A point in the first cell that is inside the second, or one that is outside it."""
            ranges = bounds[first].clip(*bounds[second].T[:, :, None]) if inside else bounds[first]
            if (np.diff(ranges) <= 0).any():
                return None
            doubt, found = max(slack(self.cells[k], self.grid) for k in (first, second)), None
            for points in _samples(boxes, ranges):
                points = points[levels.depth(self.cells[first], self.grid, points) > doubt]
                depth = levels.depth(self.cells[second], self.grid, points)
                if len(points := points[(depth if inside else -depth) > doubt]):
                    found = tuple(points[len(points) // 2].tolist())
                    break
            return next((point for point in world.share(found) if point is not None), None)

        found = []
        for earlier, later in itertools.combinations(self.cells, 2):
            if (both := place(earlier, later, True)) is not None:
                nested = place(later, earlier, False) is None
                found.append(Meeting(earlier, later, both, nested, place(earlier, later, False) is None))
        return found


def triangles_in(
    corners: np.ndarray, box: np.ndarray, boxes: Boxes, shape: Shape, margin: float
) -> np.ndarray:
    """The share of each triangle, which lies in the box given for it, that a grown shape covers."""
    sheets, share = Sheets(boxes.grid, [shape], margin), np.zeros(len(box))
    near = np.flatnonzero(_around(boxes, shape).holds(box))
    for index in np.array_split(near, 1 + len(near) // (8 * BATCH)):
        batch = Batch(sheets, [shape], boxes, box[index])
        local = ((corners[index] - batch.origin[:, None]) / batch.width[:, None]).clip(0, 1)
        nothing = batch.start(np.empty((0, 4, 3)), np.empty(0, int))
        parts = batch.divide(nothing, batch.start(local, np.arange(len(index))))[1]
        area = simplices.area(parts.corners)
        inside, whole = (np.bincount(parts.box, a, len(index)) for a in (area * batch.inside(0, parts), area))
        share[index] = inside / np.where(whole > 0, whole, 1)
    return share


def _around(boxes: Boxes, shape: Shape) -> Boxes:
    """The window's boxes that lie within one box of a shape's bounds."""
    window = []
    for line, (low, high), ends in zip(
        boxes.lines, levels.bounds(shape, boxes.grid), boxes.window, strict=True
    ):
        first, stop = np.searchsorted(line, low, "left") - 2, np.searchsorted(line, high, "right") + 1
        start, stop = np.clip([first, stop if low <= high else first], *ends).tolist()
        window.append((start, stop))
    return replace(boxes, window=tuple(window))


def _scans(sheets: Sheets, shapes: list[Shape], boxes: Boxes) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each shape, the window's boxes that are wholly inside it, and wholly outside."""
    for shape, formula in zip(shapes, sheets.formulas, strict=True):
        inside, outside = np.zeros(boxes.shape, bool, order="F"), np.ones(boxes.shape, bool, order="F")
        near = _around(boxes, shape)
        if 0 not in near.shape:
            found = {sheet: sheets.all[sheet].scan(near) for sheet in formula.sheets()}
            lies = {(sheet, side): pair[not side] for sheet, pair in found.items() for side in (True, False)}
            part = tuple(
                slice(a - at, b - at) for (a, b), (at, _) in zip(near.window, boxes.window, strict=True)
            )
            inside[part], outside[part] = formula.holds(lies), formula.negated().holds(lies)
        yield inside, outside


def _samples(boxes: Boxes, ranges: np.ndarray) -> Iterator[np.ndarray]:
    """Planes of points in the window and within ranges: the boxes' corners, and more for small ranges."""
    axes = []
    for line, (low, high), (start, stop) in zip(boxes.lines, ranges, boxes.window, strict=True):
        x = np.union1d(line, np.linspace(low, high, 9))
        axes.append(x[(x >= max(low, line[start])) & (x <= min(high, line[stop]))])
    for z in axes[2]:
        yield np.stack(np.meshgrid(axes[0], axes[1], z), axis=-1).reshape(-1, 3)
