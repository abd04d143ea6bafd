"""Facets split at the faces of boxes, so that each part lies in one box and keeps its orientation.

The arrays are in Fortran's order, so that numpy's inner loops run over the facets and not over three axes.
"""

from typing import NamedTuple

import numpy as np

from hpcpnp.geometry.arrays import picked, rows, stacked
from hpcpnp.geometry.boxes import Boxes


class Clipped(NamedTuple):
    corners: np.ndarray  # (n, dimension, dimension); one on a face has exactly the face's coordinate
    box: np.ndarray  # (n, dimension)
    parent: np.ndarray  # the facet that each is part of


def clip(corners: np.ndarray, boxes: Boxes) -> Clipped:
    """The parts that lie in the window. Those of a box have the same bits and order in any window."""
    corners, (low, high) = np.asfortranarray(corners), boxes.ranges.T
    near = np.flatnonzero(((corners.max(axis=1) > low) & (corners.min(axis=1) < high)).all(axis=1))
    parts = Clipped(picked(corners, near), np.zeros((len(near), len(low)), np.int32, "F"), near)
    for axis, (line, (start, stop)) in enumerate(zip(boxes.lines, boxes.window, strict=True)):
        done = []
        while True:
            low, high = parts.corners[:, :, axis].min(axis=1), parts.corners[:, :, axis].max(axis=1)
            first = np.asarray(np.searchsorted(line, low, "right"))
            wanted = (high > line[start]) & (low < line[stop])
            crosses = high > line.take(first, mode="clip")
            parts.box[:, axis] = first - 1
            done.append(rows(parts, wanted & ~crosses))
            crossing = np.flatnonzero(wanted & crosses)
            if not len(crossing):
                break
            face = _roundest(first[crossing], np.searchsorted(line, high[crossing], "left")) - 1
            parts = _split(rows(parts, crossing), axis, line[face])
        parts = stacked(done)
    return parts


def _roundest(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The number in (first, last] with the most trailing zeros: halving there does not depend on a window."""
    zeros = np.frexp(first ^ last)[1] - 1
    return last >> zeros << zeros


def _split(parts: Clipped, axis: int, level: np.ndarray) -> Clipped:
    """Each facet has corners on both sides of its level."""
    count, dimension = parts.box.shape
    points, facet = parts.corners.T.reshape(dimension, -1), np.arange(count)

    def corner(index: np.ndarray) -> np.ndarray:
        return points.take(index, axis=1)

    def crossing(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Measured from the upper end, so that two facets which share a side find the same point on it."""
        lower = other + (one - other) * below.take(one)
        low, high = corner(lower), corner(one + other - lower)
        point = high + (high[axis] - level) / (high[axis] - low[axis]) * (low - high)
        point = np.minimum(np.maximum(point, np.minimum(low, high)), np.maximum(low, high))
        point[axis] = level
        return point

    below = level > parts.corners[:, :, axis].T
    if dimension == 2:
        p = crossing(facet, facet + count)
        children = [[corner(facet), p], [p, corner(facet + count)]]
    else:
        lone = (below[0] == below[2]) + 2 * (below[0] == below[1])
        i, j, k = facet + count * np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]]).take(lone, axis=1)
        p, q, c = crossing(i, j), crossing(i, k), corner(k)
        children = [[corner(i), p, q], [p, corner(j), c], [p, c, q]]
    corners = np.stack([point for column in zip(*children, strict=True) for point in column], axis=1)
    box, parent = (np.tile(each.T, dimension).T for each in parts[1:])
    return Clipped(corners.reshape(dimension, dimension, -1).T, box, parent)
