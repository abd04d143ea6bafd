"""A case's populations of cells, as sources of geometry. Regions that share a file share a source."""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hpcpnp.case.building.shapes import extent
from hpcpnp.case.cells import Cells, Tissue, among
from hpcpnp.case.geometry import Ranges
from hpcpnp.case.model import Case
from hpcpnp.geometry.boxes import Boxes
from hpcpnp.geometry.source import Facets, label
from hpcpnp.geometry.tissue.stacked import StackedCells
from hpcpnp.geometry.tissue.walled import WalledCells

FACETS_AT_ONCE = 300_000
FACETS_A_VOXEL = 0.1  # in dense tissue
FACETS_A_BOX = 10  # that cutting adds


@functools.lru_cache(maxsize=2)
def cells_of(tissue: Tissue, ends: Ranges, path: str) -> StackedCells | WalledCells:
    """Any grid over the same ranges can use them. `path` tells a result's copy from its original."""
    return (StackedCells if tissue.file.kind == "stack" else WalledCells)(tissue, np.array(ends))


class Population:
    """A label belongs to the last region that chooses it, and is bath if none does."""

    def __init__(self, case: Case, shapes: dict[int, Cells]) -> None:
        self.case, self.shapes, self.flat = case, shapes, len(case.grid.axes) == 2
        self.tissue = tissue = shapes[min(shapes)].tissue
        voxels = np.prod(np.ptp(extent(case.grid), axis=1) / tissue.pitch) if tissue.size else 0
        self.batch = (
            int(FACETS_AT_ONCE / (FACETS_A_BOX + FACETS_A_VOXEL * voxels / math.prod(case.grid.shape))) + 1
        )

    @contextmanager
    def _cells(self) -> Iterator[StackedCells | WalledCells]:
        """A stack is read only now, and so may still prove faulty."""
        try:
            yield cells_of(self.tissue, extent(self.case.grid), self.tissue.file.path)
        except ValueError as error:
            name = self.case.regions[min(self.shapes)].name
            raise self.case.fault(f"regions.{name}.shape.cells.file", str(error)) from None

    def _labelled(self, numbers: np.ndarray) -> np.ndarray:
        labels = np.zeros_like(numbers, np.int64)
        for region, shape in self.shapes.items():
            np.copyto(labels, label(region, numbers), where=among(numbers, shape.labels))
        return labels

    def within(self, ranges: np.ndarray) -> Facets:
        """At least the facets that meet (dimension, 2) ranges."""
        with self._cells() as cells:
            corners, numbers = cells.triangles(np.r_[ranges, [[0.0, 0.0]]][:3])
        labels = self._labelled(numbers)
        kept = labels[:, 0] != labels[:, 1]
        if self.flat:  # an image is a stack of one slice, and its outlines are the feet of the walls
            foot = corners[:, :, 2] == 0
            kept &= foot.sum(axis=1) == 2
            after_the_top = (foot[kept].argmin(axis=1)[:, None] + [1, 2]) % 3
            corners = np.take_along_axis(corners[kept, :, :2], after_the_top[:, :, None], axis=1)
        elif not kept.all():
            corners = corners[kept]
        return Facets(corners, labels[kept], np.zeros(len(corners)))

    def section(self, ranges: np.ndarray) -> np.ndarray:
        """The (n, 2, dimension) segments in a plane, along whose normal the ranges have no width."""
        corners = self.within(ranges).corners
        if self.flat:
            return corners
        axis = int(np.ptp(ranges, axis=1).argmin())
        height = corners[:, :, axis] - ranges[axis, 0]
        facet, side = np.nonzero((height > 0) != np.roll(height > 0, -1, axis=1))
        (a, low), (b, high) = ((corners[facet, k], height[facet, k]) for k in (side, (side + 1) % 3))
        return (a + (low / (low - high))[:, None] * (b - a)).reshape(-1, 2, 3)

    def facets(self, boxes: Boxes) -> Facets:
        return self.within(boxes.ranges)

    def locate(self, points: np.ndarray) -> np.ndarray:
        if self.flat:
            points = np.column_stack([points, np.full(len(points), min(self.tissue.pitch) / 2)])
        with self._cells() as cells:
            return self._labelled(cells.locate(points))
