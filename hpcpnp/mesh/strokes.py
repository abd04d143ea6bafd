"""Exact shares of boxes under polygons, by Green's theorem.

A polygon's rings are split at the boxes' faces into strokes. Going along a row of boxes, the open share
of each face is that of the last one less the rise of the strokes between them, so only boxes that a ring
crosses cost anything. In a box, u and v run from 0 to 1. On an axisymmetric grid the share of the box
below v is s = v + bend v (v - 1), and otherwise `bend` is 0.
"""

from typing import NamedTuple

import numpy as np
import shapely

Lines = tuple[np.ndarray, np.ndarray]


class Strokes(NamedTuple):
    ends: np.ndarray  # (n, 2, 2)
    box: np.ndarray  # (n, 2): -1 before the first line, and the number of boxes after the last
    side: np.ndarray  # the segment that each is part of


class Coverage(NamedTuple):
    box: np.ndarray  # (n, 2): the boxes that a ring crosses
    share: np.ndarray
    open: np.ndarray  # (n, 2, 2): by axis, the lower and the upper face
    runs: np.ndarray  # (m, 3): a row, and the start and stop of a run of wholly covered boxes in it


def segments(polygons: shapely.Geometry) -> np.ndarray:
    """The (n, 2, 2) sides of all rings, in order."""
    points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(polygons)), return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]


def split(sides: np.ndarray, lines: Lines) -> Strokes:
    """Split (n, 2, 2) segments wherever they cross a line, keeping their order and direction."""
    count = len(sides)
    owner, along, points = (
        [np.arange(count)] * 2,
        [np.zeros(count), np.full(count, 2.0)],
        [*sides.swapaxes(0, 1)],
    )
    for axis, line in enumerate(map(np.unique, lines)):
        first = np.searchsorted(line, sides[:, :, axis].min(axis=1), "right")
        crossed = np.maximum(np.searchsorted(line, sides[:, :, axis].max(axis=1), "left") - first, 0)
        side = np.repeat(np.arange(count), crossed)
        level = line[np.arange(len(side)) + (first + crossed - np.cumsum(crossed))[side]]
        start, step = sides[side, 0], sides[side, 1] - sides[side, 0]
        fraction = (level - start[:, axis]) / step[:, axis]
        crossing = start + fraction[:, None] * step
        crossing[:, axis] = level
        owner, along, points = [*owner, side], [*along, fraction], [*points, crossing]
    side = np.concatenate(owner)
    order = np.lexsort((np.concatenate(along), side))
    side, point = side[order], np.concatenate(points)[order]
    joined = side[:-1] == side[1:]
    ends = np.stack([point[:-1], point[1:]], axis=1)[joined]
    middle = (ends[:, 0] + ends[:, 1]) / 2
    box = [np.searchsorted(line, x, "right") - 1 for line, x in zip(lines, middle.T, strict=True)]
    return Strokes(ends, np.column_stack(box), side[1:][joined])


def coverage(polygons: shapely.Geometry, lines: Lines, radial: bool) -> Coverage:
    """What polygons, with their inside to the left, cover. `radial` weights by the second coordinate."""
    ends, box, _ = split(segments(polygons), lines)
    counts = np.array([len(line) - 1 for line in lines])
    (u0, u1), _ = _local(ends[:, :, 0], box[:, 0], lines[0])
    (v0, v1), bend = _local(ends[:, :, 1], box[:, 1], lines[1], radial)
    du, dv = u1 - u0, v1 - v0
    rise = dv * (1 + bend * (v0 + v1 - 1))
    moment = rise * (u0 + u1) / 2 + bend * du * dv**2 / 6  # the integral of u ds

    number, stroke_box = np.unique((box[:, 1] + 1) * (counts[0] + 2) + box[:, 0] + 1, return_inverse=True)
    row, column = np.array(np.divmod(number, counts[0] + 2)) - 1
    rise, moment, run = (np.bincount(stroke_box, each, len(number)) for each in (rise, moment, du))
    faces = np.empty((len(number), 2, 2))
    faces[:, 0] = _sweep(-rise, row)
    upward = np.argsort(column, kind="stable")
    faces[upward, 1] = _sweep(run[upward], column[upward])

    share = faces[:, 0, 1] + moment
    in_row = (row >= 0) & (row < counts[1])
    filled = np.flatnonzero(in_row[:-1] & (row[:-1] == row[1:]) & (faces[:-1, 0, 1] > 0.5))
    runs = np.column_stack([row[filled], column[filled] + 1, column[filled + 1]])
    kept = in_row & (column >= 0) & (column < counts[0])
    return Coverage(
        np.column_stack([column, row])[kept], share[kept].clip(0, 1), faces[kept].clip(0, 1), runs
    )


def _local(
    x: np.ndarray, box: np.ndarray, line: np.ndarray, radial: bool = False
) -> tuple[np.ndarray, np.ndarray | float]:
    """The (2, n) ends of strokes within their boxes, and the boxes' bend."""
    box = box.clip(0, len(line) - 2)
    low, high = line[box], line[box + 1]
    width = np.where(high > low, high - low, 1.0)
    return ((x.T - low) / width).clip(0, 1), width / (2 * low + width) if radial else 0.0


def _sweep(change: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The (n, 2) running sums before and after each change, from zero in each of the sorted rows."""
    total = np.r_[0.0, np.cumsum(change)]
    return np.column_stack([total[:-1], total[1:]]) - total[np.searchsorted(row, row), None]
