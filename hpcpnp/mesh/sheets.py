"""3D shapes as unions and intersections of the sides of sheets: smooth surfaces, each with a level.

Cutting by one sheet after another keeps corners and creases sharp. Shapes that are flush share a sheet,
so they stay flush. Each sheet is shifted outward by its own tiny distance, so that none coincide.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from hpcpnp.case.geometry import Box, Combined, Cylinder, Ellipsoid, Grid, Polygon, Shape
from hpcpnp.mesh import levels, strokes
from hpcpnp.mesh.boxes import Boxes, growth
from hpcpnp.mesh.outlines import grown, outline
from hpcpnp.mesh.simplices import CORNERS

MOST_WALLS = 6  # an outline with more sides than this in one box is treated as a smooth curve


class Formula(NamedTuple):
    """All or any of some terms, each a formula or a (sheet, side)."""

    every: bool
    terms: tuple[Any, ...]

    def negated(self) -> "Formula":
        terms = (t.negated() if isinstance(t, Formula) else (t[0], not t[1]) for t in self.terms)
        return Formula(not self.every, tuple(terms))

    def sheets(self) -> set[int]:
        return set().union(*(t.sheets() if isinstance(t, Formula) else {t[0]} for t in self.terms))

    def of(self, inside: Mapping[int, np.ndarray]) -> Any:
        """Where it is true, given what is inside each sheet."""
        return self.holds({(k, side): mask == side for k, mask in inside.items() for side in (True, False)})

    def holds(self, lies: Mapping[tuple[int, bool], np.ndarray]) -> Any:
        """Where it is true, given what lies wholly on each side of each sheet."""
        values = (t.holds(lies) if isinstance(t, Formula) else lies[t] for t in self.terms)
        join: Any = np.logical_and if self.every else np.logical_or
        return functools.reduce(join, values, self.every)


@dataclass
class Smooth:
    """A sheet whose level is taken at the corners of boxes, and is linear between them."""

    level: Callable[[np.ndarray], np.ndarray]
    radius: float = 0.0  # of a round sheet
    shift: float = 0.0

    def inside(self, points: np.ndarray) -> np.ndarray:
        return self.level(points) + self.shift > 0

    def scan(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """The window's boxes that are wholly inside, and wholly outside."""
        inside = np.empty([n + 1 for n in boxes.shape], bool)
        (left, right), (front, back), (bottom, _) = boxes.window
        plane = np.mgrid[left : right + 1, front : back + 1, :1].reshape(3, -1).T
        for k in range(inside.shape[2]):
            inside[:, :, k] = (self._at(boxes, plane + [0, 0, bottom + k]) > 0).reshape(inside.shape[:2])
        views = [
            inside[tuple(slice(c, c + n) for c, n in zip(at, boxes.shape, strict=True))] for at in CORNERS
        ]
        return functools.reduce(np.logical_and, views), ~functools.reduce(np.logical_or, views)

    def cuts(self, boxes: Boxes, box: np.ndarray) -> Iterator[np.ndarray]:
        """The (n, 8) levels at the corners of boxes, for each cut that the sheet makes in them."""
        yield self._at(boxes, (box[:, None] + CORNERS).reshape(-1, 3)).reshape(-1, 8)

    def _at(self, boxes: Boxes, corner: np.ndarray) -> np.ndarray:
        points = boxes.corner(corner)
        level = self.level(points)
        if self.radius:
            # Chords lie inside a round surface. Over the tetrahedra, the mean gap is 1/24 of the sum
            # of the level's second differences along the box's three sides and its diagonal.
            reach = (boxes.corner(corner + 1) - boxes.corner(corner - 1)) / 4
            near = np.flatnonzero(np.abs(level) < 2 * reach.sum(axis=1))
            steps = [side * reach[near] * way for way in CORNERS[[1, 2, 4, 7]] for side in (-1, 1)]
            bulge = sum(level[near] - self.level(points[near] + step) for step in steps) / 6
            level[near] += np.clip(bulge, 0, self.radius / 4)
        return level + self.shift


@dataclass
class Walls:
    """An extruded outline, which cuts a box by the plane of each side that passes through it."""

    drawn: shapely.Geometry
    shift: float = 0.0

    @functools.cached_property
    def polygons(self) -> shapely.Geometry:
        polygons = grown(self.drawn, self.shift)
        shapely.prepare(polygons)
        return polygons

    def inside(self, points: np.ndarray) -> np.ndarray:
        return shapely.contains_xy(self.polygons, points[:, 0], points[:, 1])

    def bears(self, points: np.ndarray) -> np.ndarray:
        """Whether points in the plane of a side are on the side itself."""
        boundary = self.polygons.boundary
        shapely.prepare(boundary)
        return shapely.dwithin(boundary, shapely.points(points[:, :2]), 0.01 * self.shift)

    def scan(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        box = np.mgrid[slice(*boxes.window[0]), slice(*boxes.window[1]), :1].reshape(3, -1).T
        inside = self.inside((boxes.corner(box) + boxes.corner(box + 1)) / 2)
        clear = ~np.isin(_column(boxes, box), _sides(self.polygons, boxes)[0])
        return (inside & clear).reshape(*boxes.shape[:2], 1), (~inside & clear).reshape(*boxes.shape[:2], 1)

    def cuts(self, boxes: Boxes, box: np.ndarray) -> Iterator[np.ndarray]:
        column, sides = _sides(self.polygons, boxes)
        first, stop = (np.searchsorted(column, _column(boxes, box), side) for side in ("left", "right"))
        for turn in range((stop - first).max(initial=0)):
            met = np.flatnonzero(first + turn < stop)
            start, end = sides[first[met] + turn].transpose(1, 2, 0)[..., None]
            x, y, _ = boxes.corner((box[met, None] + CORNERS).reshape(-1, 3)).T.reshape(3, -1, 8)
            dx, dy = (end - start) / np.hypot(*(end - start))
            values = np.ones((len(box), 8))
            values[met] = dx * (y - start[1]) - dy * (x - start[0])
            yield values


def _column(boxes: Boxes, box: np.ndarray) -> np.ndarray:
    return box[:, 0] + (len(boxes.lines[0]) + 1) * box[:, 1].astype(np.int64)


def _sides(polygons: shapely.Geometry, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
    """The columns of boxes that an outline passes through, in order, once for each side; and those sides."""
    sides = strokes.segments(polygons)
    found = strokes.split(sides, (boxes.lines[0], boxes.lines[1]))
    column = _column(boxes, found.box)
    order = np.argsort(column, kind="stable")
    return column[order], sides[found.side[order]]


class Sheets:
    """The sheets of some shapes, and each shape's formula. Shifts run from `margin` to twice as much."""

    def __init__(self, grid: Grid, shapes: Sequence[Shape], margin: float) -> None:
        self.grid = grid
        self.all: list[Smooth | Walls] = []
        self._planes: list[tuple[np.ndarray, int]] = []
        self._curved: list[tuple[Shape, int]] = []
        self.formulas = [self._formula(shape) for shape in shapes]
        for index, sheet in enumerate(self.all):
            sheet.shift = margin * (1 + index / len(self.all))

    def _formula(self, shape: Shape) -> Formula:
        match shape:
            case Combined():
                first, *rest = map(self._formula, shape.parts)
                rest = [part.negated() for part in rest] if shape.operation == "difference" else rest
                return Formula(shape.operation != "union", (first, *rest))
            case Box():
                slabs = (self._slab(unit, *ends) for unit, ends in zip(np.eye(3), shape.ranges, strict=True))
                return Formula(True, tuple(slabs))
            case Cylinder():
                unit = np.subtract(shape.end, shape.start) / np.linalg.norm(
                    np.subtract(shape.end, shape.start)
                )
                caps = self._slab(unit, unit @ shape.start, unit @ shape.end)
                tube = Smooth(functools.partial(_tube, shape, unit), shape.radius)
                return Formula(True, (self._sheet(shape, tube), caps))
            case Polygon():
                endless = Polygon(shape.points)
                drawn = shapely.simplify(outline(endless, self.grid), 0)
                column = _sides(drawn, Boxes.of(self.grid, ()))[0]
                crowded = np.unique_counts(column).counts.max(initial=0) > MOST_WALLS
                walls = (
                    Smooth(functools.partial(levels.depth, endless, self.grid)) if crowded else Walls(drawn)
                )
                return Formula(True, (self._sheet(endless, walls), self._slab(np.eye(3)[2], *shape.extent)))
        radius = min(shape.radii) if isinstance(shape, Ellipsoid) else 0.0
        level = functools.partial(levels.depth, shape, self.grid)
        return Formula(True, (self._sheet(shape, Smooth(level, radius)),))

    def _sheet(self, shape: Shape, sheet: Smooth | Walls) -> tuple[int, bool]:
        for known, index in self._curved:
            if _same(known, shape):
                return index, True
        self._curved.append((shape, len(self.all)))
        self.all.append(sheet)
        return len(self.all) - 1, True

    def _slab(self, normal: np.ndarray, low: float, high: float) -> Formula:
        return Formula(True, (self._plane(normal, -low), self._plane(-normal, high)))

    def _plane(self, normal: np.ndarray, offset: float) -> Formula | tuple[int, bool]:
        """The side where normal . x + offset is positive. A plane along the grid's boundary is no sheet."""
        close = 0.1 * growth(self.grid)
        level = np.array(list(itertools.product(*levels.span(self.grid)))) @ normal + offset
        if level.min() > -close or level.max() < close:
            return Formula(bool(level.min() > -close), ())
        for (known, index), side in itertools.product(self._planes, (True, False)):
            if np.abs(known - (level if side else -level)).max() < close:
                return index, side
        self._planes.append((level, len(self.all)))
        self.all.append(Smooth(lambda points: (points.T * normal[:, None]).sum(axis=0) + offset))
        return len(self.all) - 1, True


def _tube(shape: Cylinder, unit: np.ndarray, points: np.ndarray) -> np.ndarray:
    return shape.radius - np.sqrt((np.cross(points - shape.start, unit) ** 2).sum(axis=1))


def _same(a: Shape, b: Shape) -> bool:
    names = [field.name for field in dataclasses.fields(a)]
    return type(a) is type(b) and all(np.array_equal(getattr(a, name), getattr(b, name)) for name in names)
