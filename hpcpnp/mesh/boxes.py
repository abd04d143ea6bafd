"""The boxes around a grid's nodes, their measures in nm, and what a cutter finds in them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from hpcpnp.case.geometry import Combined, Grid, Image, Ranges, Shape
from hpcpnp.decomp import World
from hpcpnp.mesh.model import Facets

Record = TypeVar("Record", bound=Any)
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

    def refined(self, parts: Sequence[int]) -> "Boxes":
        """Each box split into so many equal parts along each axis."""
        lines, window = [], []
        for line, (start, stop), n in zip(self.lines, self.window, parts, strict=True):
            lines.append(np.interp(np.arange((len(line) - 1) * n + 1) / n, np.arange(len(line)), line))
            window.append((start * n, stop * n))
        return replace(self, lines=tuple(lines), window=tuple(window))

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
        return np.column_stack([line.take(i, mode="clip") for line, i in zip(self.lines, box.T, strict=True)])

    def width(self, box: np.ndarray) -> np.ndarray:
        """The (n, dimension) widths of boxes, in the grid's unit."""
        return np.column_stack([np.diff(line)[i] for line, i in zip(self.lines, box.T, strict=True)])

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


class Pieces(NamedTuple):
    """The parts of cut boxes that lie in each compartment, each once."""

    box: np.ndarray  # (n, dimension)
    compartment: np.ndarray
    share: np.ndarray  # of the box's size
    open: np.ndarray  # (n, dimension, 2): the share of each lower and upper face


class Cut(NamedTuple):
    """A window of boxes, divided among compartments."""

    whole: np.ndarray  # int16, flat in the order of the grid: the compartment that fills each box, or -1
    pieces: Pieces


class Surface(NamedTuple):
    """Flat bits of membrane, each within one box."""

    box: np.ndarray  # (n, dimension)
    inside: np.ndarray  # the later region
    outside: np.ndarray
    arc: np.ndarray  # in 2D, where each starts along the later region's outline
    facets: Facets


class Cutter(Protocol):
    """Divides boxes among the compartments in the grid. What it finds in a box is the same in any window."""

    def cut(self, boxes: Boxes, within: Shape | None = None) -> Cut:
        """Of everything, or of only what lies within a shape."""

    def divide(self, boxes: Boxes) -> tuple[Cut, Surface]:
        """`cut`, and the membranes as well."""

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The compartment at each point."""

    def meetings(self, boxes: Boxes, world: World) -> list["Meeting"]:
        """Collective. The pairs of cells that have some space in common."""


class Meeting(NamedTuple):
    earlier: int
    later: int
    place: tuple[float, ...]  # in both
    nested: bool  # the later lies wholly within the earlier
    hidden: bool  # the earlier lies wholly within the later


def keyed(boxes: Boxes, cut: Cut, regions: int) -> tuple[np.ndarray, np.ndarray]:
    """The increasing keys of all the volumes of a cut, and the index among them of each of its pieces."""
    filled = cut.whole >= 0
    whole = (boxes.numbers() * regions + cut.whole)[filled]
    partial = boxes.number(cut.pieces.box) * regions + cut.pieces.compartment
    ordered = np.sort(partial)
    key = np.insert(whole, np.searchsorted(whole, ordered), ordered)
    return key, np.searchsorted(key, partial)


def find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of each wanted key among increasing keys, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1, np.int32)
    index = np.searchsorted(keys, wanted).astype(np.int32)
    index[keys.take(index, mode="clip") != wanted] = -1
    return index


def rows(record: Record, index: np.ndarray) -> Record:
    """Some rows of a named tuple of arrays."""
    return type(record)(*(rows(part, index) if isinstance(part, tuple) else part[index] for part in record))


def stacked(records: Sequence[Record]) -> Record:
    """Named tuples of arrays, end to end."""
    columns = zip(*records, strict=True)
    return type(records[0])(*(stacked(c) if isinstance(c[0], tuple) else np.concatenate(c) for c in columns))
