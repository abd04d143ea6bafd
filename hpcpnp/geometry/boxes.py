"""The boxes around a grid's nodes, and their measures in nm."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcpnp.case.geometry import Combined, Grid, Image, Ranges, Shape

Window = tuple[tuple[int, int], ...]  # along each axis, the first box and the one after the last

NEGLIGIBLE = 1e-9  # of a box or of a face


def growth(grid: Grid) -> float:
    """How far cells are grown, so that round numbers put no membrane exactly on a face."""
    spacing = min(np.diff(axis.nodes).min() for axis in grid.axes)
    extent = max(max(np.ptp(axis.nodes), np.abs(axis.nodes).max()) for axis in grid.axes)
    return float(max(1e-7 * spacing, 1e-12 * extent))


def margins(grid: Grid, cells: Collection[int]) -> dict[int, float]:
    """How far each cell is grown. A later one goes a little further, so that no two outlines coincide."""
    return {cell: growth(grid) * (1 + rank / len(cells)) for rank, cell in enumerate(cells)}


def slack(shape: Shape, grid: Grid) -> float:
    """How deep a cell may reach into another and still only touch it: a drawing is good to a pixel."""
    if isinstance(shape, Combined):
        return max(slack(part, grid) for part in shape.parts)
    if isinstance(shape, Image):
        return float((np.ptp(shape.ranges, axis=1) / shape.mask.shape)[np.array(shape.mask.shape) > 1].max())
    return max(1e-3 * float(min(np.diff(axis.nodes).min() for axis in grid.axes)), 10 * growth(grid))


@dataclass(frozen=True, eq=False)
class Boxes:
    """Along axis `a`, box `i` lies between `lines[a][i]` and `lines[a][i + 1]`. Only `window` is wanted."""

    grid: Grid
    lines: tuple[np.ndarray, ...]
    window: Window

    @classmethod
    def of(cls, grid: Grid, window: Window) -> "Boxes":
        nodes = [axis.nodes for axis in grid.axes]
        return cls(grid, tuple(np.r_[x[0], (x[:-1] + x[1:]) / 2, x[-1]] for x in nodes), window)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(stop - start for start, stop in self.window)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(line) - 1 for line in self.lines)

    @property
    def ranges(self) -> np.ndarray:
        """The window's (dimension, 2) coordinates."""
        return np.array([line[list(ends)] for line, ends in zip(self.lines, self.window, strict=True)])

    def widened(self, below: int, above: int) -> "Boxes":
        """With so many more layers of boxes in the window, where there are any."""
        ends = zip(self.window, self.counts, strict=True)
        return replace(self, window=tuple((max(a - below, 0), min(b + above, n)) for (a, b), n in ends))

    def chunks(self, most: int) -> Iterator["Boxes"]:
        """The window in parts of at most so many boxes."""
        if math.prod(self.shape) <= most:
            yield self
            return
        axis = int(np.argmax(self.shape))
        start, stop = self.window[axis]
        for half in ((start, (start + stop) // 2), ((start + stop) // 2, stop)):
            yield from replace(self, window=(*self.window[:axis], half, *self.window[axis + 1 :])).chunks(
                most
            )

    def at(self, points: np.ndarray) -> np.ndarray:
        """The (n, dimension) boxes that hold these points, or that lie nearest."""
        found = [
            np.searchsorted(line[1:-1], x, "right") for line, x in zip(self.lines, points.T, strict=True)
        ]
        return np.column_stack(found).astype(np.int32)

    def near(self, ranges: Ranges | np.ndarray, more: int = 0) -> "Boxes":
        """The window's boxes that meet ranges, or that lie within `more` boxes of them."""
        window = []
        for line, (low, high), (start, stop) in zip(self.lines, ranges, self.window, strict=True):
            first = min(max(int(np.searchsorted(line, low, "left")) - 1 - more, start), stop)
            last = min(int(np.searchsorted(line, high, "right")) + more, stop)
            window.append((first, max(first, last) if low <= high else first))
        return replace(self, window=tuple(window))

    def point(self, box: np.ndarray, local: np.ndarray | float) -> np.ndarray:
        """The place in each box at these coordinates, which run from 0 to 1 across it."""
        return self.corner(box) + local * self.width(box)

    def node(self, box: np.ndarray) -> np.ndarray:
        return np.column_stack([axis.nodes[i] for axis, i in zip(self.grid.axes, box.T, strict=True)])

    def clipped(self, ranges: Ranges | np.ndarray) -> "Boxes":
        """The parts of the boxes that lie within ranges. The window drops those that have none."""
        lines, window = [], []
        for line, (low, high), (start, stop) in zip(self.lines, ranges, self.window, strict=True):
            lines.append(line.clip(low, high))
            wide = start + np.flatnonzero(np.diff(lines[-1][start : stop + 1]) > 0)
            window.append((int(wide[0]), int(wide[-1]) + 1) if len(wide) else (start, start))
        return replace(self, lines=tuple(lines), window=tuple(window))

    def holds(self, box: np.ndarray) -> np.ndarray:
        """Whether each of the (n, dimension) boxes is in the window."""
        inside = np.ones(len(box), bool)
        for index, (start, stop) in zip(box.T, self.window, strict=True):
            inside &= (index >= start) & (index < stop)
        return inside

    def number(self, box: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(box.T), self.counts, order="F").astype(np.int64, copy=False)

    def place(self, number: np.ndarray) -> np.ndarray:
        """The (n, dimension) boxes that have these numbers."""
        box = np.empty((len(number), len(self.lines)), np.int32)
        for axis, count in enumerate(self.counts[:-1]):
            above = number // count
            box[:, axis], number = number - above * count, above
        box[:, -1] = number
        return box

    def numbers(self) -> np.ndarray:
        """The numbers of all the boxes in the window, in order."""
        number = np.zeros(1, np.int64)
        for axis, (start, stop) in enumerate(self.window):
            number = np.add.outer(np.arange(start, stop) * math.prod(self.counts[:axis]), number).ravel()
        return number

    def corner(self, box: np.ndarray) -> np.ndarray:
        """The (n, dimension) coordinates of the boxes' lowest corners."""
        return np.array([line.take(i, mode="clip") for line, i in zip(self.lines, box.T, strict=True)]).T

    def width(self, box: np.ndarray) -> np.ndarray:
        """The (n, dimension) widths of boxes, in the grid's unit."""
        return np.array([np.diff(line).take(i) for line, i in zip(self.lines, box.T, strict=True)]).T

    def size(self, box: np.ndarray) -> np.ndarray:
        """nm^3."""
        return self._measure(box, None)

    def face(self, box: np.ndarray, axis: int, upper: bool) -> np.ndarray:
        """The area in nm^2 of each box's lower or upper face."""
        area = self._measure(box, axis)
        if self.grid.names[axis] == "r":
            area *= 2 * np.pi * self.grid.scale * self.lines[axis][box[:, axis] + upper]
        return area

    def _measure(self, box: np.ndarray, without: int | None) -> np.ndarray:
        measure = np.full(len(box), unseen(self.grid))
        for axis, line in enumerate(self.lines):
            if axis != without:
                width = np.diff(line) * self.grid.scale
                if self.grid.names[axis] == "r":
                    width *= np.pi * self.grid.scale * (line[:-1] + line[1:])
                measure *= width[box[:, axis]]
        return measure


def unseen(grid: Grid) -> float:
    """The product of the depths, in nm, of the straight directions that the grid leaves out."""
    return float(grid.depth ** (3 - len(grid.axes) - grid.axisymmetric))


def in_nm(grid: Grid, measure: np.ndarray, centroid: np.ndarray, power: int) -> np.ndarray:
    """The sizes or areas of parts of the grid, whose measures have this power of its unit (Pappus)."""
    turn = 2 * np.pi * grid.scale * centroid[:, -1] if grid.axisymmetric else 1.0
    return measure * (unseen(grid) * grid.scale**power) * turn
