"""Shapes as shapely polygons, in the grid's unit. They depend on the grid, but never on the tile.

A 1D shape becomes strips: its coordinate is the second, and the first runs from 0 to 1. A 3D shape
that is the same at every z (see `is_prism`) becomes its outline in x and y.
"""

import functools
from collections.abc import Callable

import numpy as np
import shapely

from hpcpnp.case.geometry import Box, Combined, Cylinder, Ellipsoid, Grid, Image, Implicit, Polygon, Shape
from hpcpnp.geometry import levels
from hpcpnp.geometry.boxes import growth
from hpcpnp.geometry.branches import Branch, branched
from hpcpnp.geometry.peaks import speck_windows

Level = Callable[[np.ndarray], np.ndarray]  # of (n, 2) points; positive inside

SAMPLES = 512, 1024  # the fewest and the most intervals along an axis in which to look for a contour


def outline(shape: Shape, grid: Grid) -> shapely.MultiPolygon:
    """The part of the shape that lies in the grid."""
    return areas(shapely.intersection(_unclipped(shape, grid), frame(grid)))


def section(shape: Shape, grid: Grid, axis: int, coordinate: float) -> shapely.MultiPolygon:
    """Where a plane across `axis` meets a 3D shape, in the other two axes. Fine enough to draw."""
    spans = np.delete(levels.span(grid), axis, axis=0)
    lattice = [np.linspace(low, high, SAMPLES[0] + 1) for low, high in spans]
    return _contour(lambda p: levels.depth(shape, grid, np.insert(p, axis, coordinate, axis=1)), lattice)


def frame(grid: Grid) -> shapely.Polygon:
    """The grid's own outline."""
    return shapely.box(*planar(levels.span(grid), (0.0, 1.0)).T.ravel())


def planar(per_axis: np.ndarray, across: tuple[float, float] | float) -> np.ndarray:
    """The rows for the plane's two axes. In 1D the first is `across`."""
    return np.array([across, per_axis[0]]) if len(per_axis) == 1 else np.array(per_axis[:2])


def areas(geometry: shapely.Geometry) -> shapely.MultiPolygon:
    """A geometry without its stray points and lines, with the inside to the left of every ring."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return shapely.orient_polygons(shapely.MultiPolygon(list(parts[shapely.area(parts) > 0])))


def grown(polygons: shapely.Geometry, distance: float) -> shapely.MultiPolygon:
    return areas(shapely.buffer(polygons, distance, join_style="mitre"))


def segments(polygons: shapely.Geometry) -> np.ndarray:
    """The (n, 2, 2) sides of all rings, in order."""
    points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(polygons)), return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]


def is_prism(shape: Shape, grid: Grid) -> bool:
    """Whether a 3D shape is the same at every z of the grid."""
    bottom, top = levels.span(grid)[2]
    match shape:
        case Box():
            low, high = shape.ranges[2]
        case Polygon():
            low, high = shape.extent
        case Cylinder() if shape.start[:2] == shape.end[:2]:
            low, high = sorted((shape.start[2], shape.end[2]))
        case Ellipsoid():
            return bool(np.isinf(shape.radii[2]))
        case Implicit():
            return grid.names[2] not in shape.level.variables
        case Image() if (shape.mask == shape.mask[:, :, :1]).all():
            low, high = shape.ranges[2]
        case Combined():
            return all(is_prism(part, grid) for part in shape.parts)
        case _:
            return False
    return bool(low <= bottom and high >= top)


def _unclipped(shape: Shape, grid: Grid) -> shapely.Geometry:
    dimension = len(grid.axes)
    match shape:
        case Box():
            ends = levels.span(grid)
            ranges = np.clip(np.array(shape.ranges, float), ends[:, :1], ends[:, 1:])
            return areas(shapely.box(*planar(ranges, (0.0, 1.0)).T.ravel()))
        case Ellipsoid() | Cylinder() if dimension == 1:
            low, high = levels.bounds(shape, grid)[0]
            if isinstance(shape, Cylinder):
                low, high = sorted((shape.start[0], shape.end[0]))
            return _unclipped(Box(((low, max(low, high)),)), grid)
        case Ellipsoid():
            return _ellipse(shape, grid)
        case Cylinder() if dimension == 3:
            return _ellipse(Ellipsoid(shape.start, (shape.radius, shape.radius)), grid)
        case Cylinder():
            return shapely.LineString([shape.start, shape.end]).buffer(shape.radius, cap_style="flat")
        case Polygon():
            return shapely.Polygon(shape.points)
        case Branch():
            return _implicit(shape, grid)
        case Implicit():
            parts = branched(shape, dimension)
            found = _unclipped(parts, grid)
            return found if isinstance(parts, Branch) else _seamless(found, grid)
        case Image():
            return _drawing(shape, grid)
        case Combined():
            first, *rest = (outline(part, grid) for part in shape.parts)
            if shape.operation == "intersection":
                return functools.reduce(lambda a, b: areas(a & b), rest, first)
            if shape.operation == "union":
                return areas(shapely.union_all([first, *rest]))
            return areas(first - shapely.union_all(rest))


def _seamless(polygons: shapely.Geometry, grid: Grid) -> shapely.MultiPolygon:
    """Without the cracks and the threads that rounding leaves where a formula's branches meet."""
    hair = growth(grid)
    return grown(grown(grown(polygons, hair), -2 * hair), hair)


def _ellipse(shape: Ellipsoid, grid: Grid) -> shapely.Polygon:
    center, radii = np.array(shape.center[:2]), np.array(shape.radii[:2])
    if np.isinf(radii).any():
        far = 2 * np.abs(levels.span(grid)[:2] - center[:, None]).sum()
        points = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * np.minimum(radii, far)
    else:
        spacing = min(np.diff(axis.nodes).min() for axis in grid.axes[:2])
        sides = 2 ** int(np.clip(np.ceil(np.log2(32 * radii.max() / spacing)), 10, 15))
        turn = np.linspace(0, 2 * np.pi, sides, endpoint=False)
        points = np.column_stack([np.cos(turn), np.sin(turn)]) * radii
    cos, sin = np.cos(shape.angle), np.sin(shape.angle)
    return shapely.Polygon(center + points @ np.array([[cos, sin], [-sin, cos]]))


def _level(shape: Shape, grid: Grid, depth: Callable[..., np.ndarray] = levels.depth) -> Level:
    def level(points: np.ndarray) -> np.ndarray:
        if len(grid.axes) == 3:
            points = np.insert(points, 2, levels.span(grid)[2].mean(), axis=1)
        return depth(shape, grid, points[:, 1:] if len(grid.axes) == 1 else points)

    return level


def _drawing(shape: Image, grid: Grid) -> shapely.MultiPolygon:
    """Contours through the pixels' centres, where the smoothed picture is known."""
    lattice = [np.array([0.0, 1.0])]
    for count, (low, high), (first, last) in zip(
        shape.mask.shape[:2], shape.ranges, levels.bounds(shape, grid), strict=False
    ):
        if first >= last:
            return shapely.MultiPolygon()
        pitch = (high - low) / count
        centres = low + (np.arange(count) + 0.5) * pitch
        lattice.append(
            np.r_[first, centres[(centres > first + pitch / 4) & (centres < last - pitch / 4)], last]
        )
    return _contour(_level(shape, grid), lattice[-2:])


@functools.lru_cache(maxsize=16)
def _implicit(shape: Implicit, grid: Grid) -> shapely.MultiPolygon:
    """A contour on a lattice that is graded like the grid, then moved onto the true edge."""
    lattice = [np.array([0.0, 1.0])]
    for axis in grid.axes[:2]:
        last = len(axis.nodes) - 1
        count = int(np.clip(2 * last, *SAMPLES)) if len(grid.axes) > 1 else 16 * max(last, SAMPLES[1])
        lattice.append(np.interp(np.linspace(0, last, count + 1), np.arange(last + 1), axis.nodes))
    level, lattice = _level(shape, grid), lattice[-2:]
    plain = _level(shape, grid, levels.unscaled)
    values = _sampled(plain, lattice)
    exact = shapely.transform(_filled(values, lattice), lambda points: _settle(points, level, lattice))
    exact = shapely.make_valid(exact, method="structure")
    for sign, join in ((1, shapely.union), (-1, shapely.difference)) if len(grid.axes) > 1 else ():
        signed = functools.partial(lambda sign, points: sign * plain(points), sign)
        if specks := [_contour(signed, window) for window in speck_windows(signed, sign * values, lattice)]:
            exact = join(exact, shapely.union_all(specks))
    return areas(shapely.simplify(exact, growth(grid) / 100))


def _contour(level: Level, lattice: list[np.ndarray]) -> shapely.MultiPolygon:
    return _filled(_sampled(level, lattice), lattice)


def _sampled(level: Level, lattice: list[np.ndarray]) -> np.ndarray:
    """With the first axis fastest."""
    x, y = lattice
    rows = np.array_split(y, 1 + x.size * y.size // 2**16)
    values = np.concatenate([level(np.stack(np.meshgrid(x, row), -1).reshape(-1, 2)) for row in rows])
    return values.reshape(len(y), len(x))


def _filled(values: np.ndarray, lattice: list[np.ndarray]) -> shapely.MultiPolygon:
    from contourpy import contour_generator

    x, y = lattice
    generator = contour_generator(x, y, values, fill_type="OuterOffset")
    polygons = []
    for points, offsets in zip(*generator.filled(0.0, np.inf), strict=True):
        shell, *holes = np.split(np.asarray(points), np.asarray(offsets)[1:-1])
        polygons.append(shapely.Polygon(shell, holes))
    return areas(shapely.make_valid(shapely.MultiPolygon(polygons), method="structure"))


def _settle(points: np.ndarray, level: Level, lattice: list[np.ndarray]) -> np.ndarray:
    """Newton's steps to where the level is zero. Points on the grid's boundary stay on it."""
    low, high = np.array([line[[0, -1]] for line in lattice]).T
    reach = np.column_stack(
        [np.interp(x, line, np.gradient(line)) for x, line in zip(points.T, lattice, strict=True)]
    )
    free = (points > low + 1e-9 * reach) & (points < high - 1e-9 * reach)
    for _ in range(3):
        value = level(points)
        nudges = 1e-4 * reach * np.eye(2)[:, None]
        slope = (
            free * np.column_stack([level(points + n) - level(points - n) for n in nudges]) / (2e-4 * reach)
        )
        step = -value[:, None] * slope / np.maximum((slope**2).sum(axis=1, keepdims=True), 1e-200)
        moved = (points + step).clip(low, high)
        better = (np.abs(step) < reach).all(axis=1) & (np.abs(level(moved)) < np.abs(value))
        points = np.where(better[:, None], moved, points)
    return points
