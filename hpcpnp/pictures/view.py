"""A window on the grid as it lies on the page, and the case's shapes in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from matplotlib.axes import Axes

from hpcpnp.case.geometry import Beyond, Edge, Shape
from hpcpnp.case.model import Case
from hpcpnp.geometry import levels, outlines
from hpcpnp.geometry.provider import geometry_of
from hpcpnp.geometry.source import cell_of, kind_of, label
from hpcpnp.pictures.style import labelled, number, printed

FINEST = 1 / 2400  # of a view: outlines are simplified to this
TRUE_SHAPES = 1 / 2.5, 4.0  # width over height: a window beyond these would be a sliver, and is stretched
STRETCHED = 1.0, 2.2  # the shapes that such a tall or wide window is given
MOST_SECTIONS = 20_000  # of a population's neurons
CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 33)).view(float).reshape(-1, 2)
LATTICE = 17  # points along each axis, among which to find the inside of a region
AREA, WIDEST, TALLEST = 5.8, 5.6, 3.1  # of a map, in inches

_AREAS: WeakKeyDictionary[Case, dict[Any, shapely.Geometry]] = WeakKeyDictionary()  # slow to find in 3D


@dataclass(frozen=True, eq=False)
class View:
    """A plane or a line of the grid, through `point`. A line's height on the page runs from 0 to 1."""

    case: Case
    ranges: np.ndarray  # (dimension, 2)
    point: np.ndarray
    axes: tuple[int, ...]  # those of the grid that run across the page and up it

    @classmethod
    def whole(cls, case: Case, through: np.ndarray | None = None) -> list["View"]:
        """The whole grid; in 3D, three slices through a point, by default the `heart`.

        Neurons with no grid are seen along the axis on which they spread least.
        """
        span = levels.span(case.grid)
        if len(span) < 3:
            return [cls(case, span, span.mean(axis=1), tuple(range(len(span))))]
        if case.grid.reservoir:
            axes = tuple(sorted(np.argsort(-np.ptp(span, axis=1), kind="stable")[:2].tolist()))
            half = np.maximum(np.ptp(span, axis=1), np.ptp(span, axis=1).max() / 2)[:, None] / 2
            return [cls(case, span.mean(axis=1)[:, None] + half * (-1, 1), span.mean(axis=1), axes)]
        point = heart(case) if through is None else through
        return [cls(case, span, point, axes) for axes in ((0, 1), (0, 2), (1, 2))]

    def zoom(self, ranges: Any) -> "View | None":
        """The part of this view that lies in some ranges, if there is one."""
        ranges = np.array(ranges, float).clip(self.span[:, :1], self.span[:, 1:])
        return replace(self, ranges=ranges) if (np.diff(ranges[list(self.axes)]) > 0).all() else None

    def through(self, point: np.ndarray, axes: tuple[int, ...]) -> "View":
        """Another plane or line in the same ranges, through the node nearest to a point."""
        return View(self.case, self.ranges, _snapped(self.case, point), axes)

    @property
    def span(self) -> np.ndarray:
        return levels.span(self.case.grid)

    @property
    def across(self) -> list[int]:
        """The axes that it cuts."""
        return [axis for axis in range(len(self.ranges)) if axis not in self.axes]

    @property
    def mirrored(self) -> bool:
        """A map that touches the axis of symmetry shows both sides of it."""
        return self.case.grid.axisymmetric and len(self.axes) == 2 and self.ranges[1, 0] == 0

    @property
    def limits(self) -> np.ndarray:
        """(2, 2): the ends of the page's axes."""
        limits = self._flat(self.ranges)
        if self.mirrored:
            limits[1, 0] = -limits[1, 1]
        return limits

    @property
    def where(self) -> str:
        """For a title."""
        grid = self.case.grid
        places = ", ".join(f"{grid.names[axis]} = {number(self.point[axis])}" for axis in self.across)
        return f", {places} {printed(grid.unit)}" if places and not grid.reservoir else ""

    @property
    def stretch(self) -> float:
        """How much the vertical axis is magnified, to keep a thin window from being a sliver."""
        width, height = np.ptp(self.limits, axis=1)
        if len(self.axes) == 1 or TRUE_SHAPES[0] <= width / height <= TRUE_SHAPES[1]:
            return 1.0
        return float(width / height / STRETCHED[int(width > height)])

    def size(self, scale: float = 1.0) -> tuple[float, float]:
        """Inches."""
        if len(self.axes) == 1:
            return scale * WIDEST, 0.7
        width, height = np.ptp(self.limits, axis=1)
        shape = float(width / height / self.stretch)
        across = scale * min(np.sqrt(AREA * shape), WIDEST, TALLEST * shape)
        return round(across, 2), round(across / shape, 2)

    def label(self, ax: Axes) -> None:
        """Set the limits and the labels of the page's axes."""
        grid = self.case.grid
        labels = [labelled(grid.names[axis], grid.unit) for axis in self.axes]
        if self.stretch != 1:
            factor = float(f"{max(self.stretch, 1 / self.stretch):.2g}")
            labels[self.stretch > 1] += f", stretched ×{number(factor, '.7g')}"
        ax.set(xlim=self.limits[0], xlabel=labels[0])
        if len(labels) == 2:
            ax.set(ylim=self.limits[1], ylabel=labels[1], aspect="equal" if self.stretch == 1 else "auto")

    def area(self, shape: Shape) -> shapely.Geometry:
        """The part of a plane, or of the only axis, that a shape covers."""
        grid, known = self.case.grid, _AREAS.setdefault(self.case, {})
        key = id(shape), self.axes, *self.point[self.across]
        if key not in known:
            if self.across:
                area = outlines.section(shape, grid, self.across[0], self.point[self.across[0]])
            else:
                area = outlines.outline(shape, grid)
            known[key] = shapely.transform(area, np.fliplr) if len(grid.axes) == 1 else area
        return known[key]

    def sides_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The compartment and the cell at points of a plane, as a label."""
        labels = self.labels_at(x, y)
        return label(geometry_of(self.case).stacks.compartment(kind_of(labels)), cell_of(labels))

    def labels_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        points = np.tile(self._off_voxels, (len(x), 1))
        points[:, self.axes] = np.column_stack([x, y])
        return geometry_of(self.case).locate(points)

    @property
    def _off_voxels(self) -> np.ndarray:
        """The point, moved by a hair off any membrane that lies in the plane."""
        return self.point + np.where(self.point < self.span[:, 1], self.hair, -self.hair)

    def _cell_rims(self) -> list[np.ndarray]:
        """The membranes of populations of cells."""
        known, key = _AREAS.setdefault(self.case, {}), (self.axes, *self.point[self.across])
        if key not in known:
            ranges = self.span.copy()
            ranges[self.across] = self._off_voxels[self.across, None]
            found = [each.section(ranges) for each in geometry_of(self.case).populations]
            segments = np.concatenate(found)[:, :, self.axes].round(-int(np.log10(self.hair)))
            known[key] = shapely.line_merge(shapely.multilinestrings(segments))
        return self.polylines(known[key])

    @cached_property
    def frame(self) -> shapely.Polygon:
        return shapely.box(*self._flat(self.span).T.ravel())

    def edges(self, edges: tuple[Edge, ...]) -> shapely.Geometry:
        """The lines in which parts of the grid's boundary meet the view."""
        span, lines = self.span, []
        for edge in edges:
            ranges = np.clip(np.array(edge.ranges, float), span[:, :1], span[:, 1:])
            ranges[edge.axis] = span[edge.axis, int(edge.upper)]
            meets = all(ranges[axis, 0] <= self.point[axis] <= ranges[axis, 1] for axis in self.across)
            if meets and edge.axis in self.axes:
                lines.append(self._flat(ranges).T)
        return shapely.MultiLineString(lines)

    def rim(self, shape: Shape | Beyond) -> shapely.Geometry:
        """Where a shape ends inside the grid, or where a cell beyond the grid meets it."""
        if isinstance(shape, Beyond):
            return self.edges(shape.edges)
        return self.area(shape).boundary.difference(self.frame.exterior.buffer(self.hair))

    @property
    def hair(self) -> float:
        """A distance too small to see."""
        return 1e-6 * float(np.ptp(self._flat(self.span), axis=1).min())

    @cached_property
    def rims(self) -> list[tuple[np.ndarray, bool]]:
        """The lines between regions, and whether each is a membrane."""
        cells = self._cell_rims() if self.case.populations and len(self.axes) == 2 else []
        return [(line, True) for line in cells] + [
            (line, region.membrane is not None)
            for region in self.case.regions
            if isinstance(region.shape, Shape | Beyond)
            for line in self.polylines(self.rim(region.shape))
        ]

    @cached_property
    def trees(self) -> list[np.ndarray]:
        """The sections of neurons, projected on a plane. A spherical soma is a circle."""
        lines, axes = [], list(self.axes)
        for cable in self.case.cables.values():
            tree = cable.tree
            for pose in cable.poses[: 1 + MOST_SECTIONS // len(tree.sections)]:
                lines += [pose(each.points[:, :3])[:, axes] for each in tree.sections[tree.spherical :]]
                if tree.spherical:
                    lines.append(pose(tree.center[None])[:, axes] + tree.sections[0].points[0, 3] * CIRCLE)
        return lines

    def polylines(self, geometry: shapely.Geometry) -> list[np.ndarray]:
        """A geometry's lines near the view, with no more points than can be seen."""
        ranges = self._flat(self.ranges)
        extent = np.ptp(ranges, axis=1)
        near = shapely.clip_by_rect(geometry, *(ranges[:, 0] - extent), *(ranges[:, 1] + extent))
        parts = shapely.get_parts(near.simplify(extent.min() * FINEST))
        return self.with_images([shapely.get_coordinates(p) for p in parts if p.geom_type == "LineString"])

    def with_images(self, lines: list[np.ndarray]) -> list[np.ndarray]:
        """Lines, and their mirror images if the view shows those."""
        return lines + [line[::-1] * (1, -1) for line in lines if self.mirrored]

    def _flat(self, ranges: np.ndarray) -> np.ndarray:
        return np.vstack([ranges[list(self.axes)], [0.0, 1.0]])[:2]


def shapes(case: Case) -> dict[int, Shape]:
    """Of the regions that have an outline in the grid."""
    return {k: region.shape for k, region in enumerate(case.regions) if isinstance(region.shape, Shape)}


def extents(case: Case) -> list[np.ndarray]:
    """The ranges of those regions, and then of each population's first soma."""
    span = levels.span(case.grid)
    boxes = [np.array(levels.bounds(shape, case.grid)) for shape in shapes(case).values()]
    boxes += [np.repeat(c.poses[0](c.tree.center[None]).T, 2, axis=1) for c in case.cables.values()]
    return [box[: len(span)].clip(span[:, :1], span[:, 1:]) for box in boxes]


def heart(case: Case) -> np.ndarray:
    """A node well inside the first region after the bath, and near its middle; or else the grid's middle."""
    box = [*extents(case), levels.span(case.grid)][0]
    point = box.mean(axis=1)
    if drawn := list(shapes(case).values()):
        lines = [np.linspace(low, high, LATTICE) for low, high in box]
        points = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(box))
        depth = levels.depth(drawn[0], case.grid, points)
        deep = points[depth >= min(depth.max(), 0.75 * depth.max())]
        point = deep[np.linalg.norm(deep - point, axis=1).argmin()]
    return _snapped(case, point)


def _snapped(case: Case, point: np.ndarray) -> np.ndarray:
    return np.array(
        [a.nodes[np.abs(a.nodes - x).argmin()] for a, x in zip(case.grid.axes, point, strict=True)]
    )
