"""Triangles and tetrahedra within boxes, and how a level that is linear on each divides them.

Coordinates run from 0 to 1 across a box. Its corner `c` lies at (c & 1, c >> 1 & 1, c >> 2), and it is
made of the six tetrahedra around the diagonal from corner 0 to corner 7, which match across faces.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from hpcpnp.mesh.boxes import rows, stacked

CORNERS = (np.arange(8)[:, None] >> np.arange(3)) & 1
TETRAHEDRA = np.array([CORNERS[np.cumsum([0, *path])] for path in itertools.permutations((1, 2, 4))], float)


class Simplices(NamedTuple):
    corners: np.ndarray  # (n, 3 or 4, 3)
    box: np.ndarray  # an index into the boxes at hand
    side: np.ndarray  # (n, sheets) bool
    sheet: np.ndarray  # the one that a triangle lies in, or -1


def interpolate(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From (n, 8) values at corners to (n, k, 3) points, linearly on each tetrahedron."""
    x = np.moveaxis(points, 2, 0)
    level = values[:, :1] * (1 - np.maximum.reduce(x)) + values[:, 7:] * np.minimum.reduce(x)
    for a in range(3):
        own, second, third = x[a], x[a - 1], x[a - 2]
        level += values[:, [1 << a]] * np.maximum(own - np.maximum(second, third), 0)
        level += values[:, [7 - (1 << a)]] * np.maximum(np.minimum(second, third) - own, 0)
    return level


def divide(
    simplices: Simplices, values: np.ndarray, sheet: int, tolerance: float = 0.0
) -> tuple[Simplices, Simplices]:
    """Split simplices where the level with these (boxes, 8) values is zero, and note each part's side.

    Also returns the simplices, of one dimension less, that lie between the parts.
    """
    crossed = np.asarray((values > 0).any(axis=1) & (values <= 0).any(axis=1))[simplices.box]
    near, order = rows(simplices, crossed), simplices.corners.shape[1]
    level = interpolate(values[near.box], near.corners)
    above = np.count_nonzero(level > 0, axis=1)
    above[(level.max(axis=1) <= tolerance) | (level.min(axis=1) > -tolerance)] = 0
    near.side[:, sheet] = level.sum(axis=1) > 0
    parts = [rows(simplices, ~crossed), rows(near, above == 0)]
    between: list[Simplices] = []
    for count in range(1, order):
        chosen = np.flatnonzero(above == count)
        first = np.argsort(level[chosen] <= 0, axis=1, kind="stable")
        value, corner = level[chosen[:, None], first], near.corners[chosen[:, None], first]
        high, low = np.divmod(np.arange(count * (order - count)), order - count)
        low += count
        along = value[:, high] / (value[:, high] - value[:, low])
        points = np.hstack([corner, corner[:, high] + along[:, :, None] * (corner[:, low] - corner[:, high])])
        for kind, table in enumerate(_tables(count, order - count)):
            source = np.repeat(chosen, len(table))
            corners = points[:, table].reshape(len(source), table.shape[1], 3)
            part = Simplices(corners, near.box[source], near.side[source], near.sheet[source])
            part.side[:, sheet] = kind != 1
            if kind == 2:
                part.sheet[:] = sheet
            (between if kind == 2 else parts).append(part)
    return stacked(parts), stacked(between)


@functools.cache
def _tables(above: int, below: int) -> tuple[np.ndarray, ...]:
    """The simplices above, below and between, as indices into the corners and then the crossings.

    Each of the three is a product of two simplices, which the staircases through a table of points fill.
    """
    order = above + below
    crossings = order + np.arange(above * below).reshape(above, below)
    tables = np.c_[np.arange(above), crossings], np.r_[[np.arange(above, order)], crossings], crossings
    return tuple(np.array(_staircases(table)) for table in tables)


def _staircases(table: np.ndarray) -> list[list[int]]:
    if 1 in table.shape:
        return [table.ravel().tolist()]
    return [[table[0, 0], *rest] for smaller in (table[1:], table[:, 1:]) for rest in _staircases(smaller)]


def area(triangles: np.ndarray) -> np.ndarray:
    normal = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    return np.sqrt((normal**2).sum(axis=1)) / 2


def volume(tetrahedra: np.ndarray) -> np.ndarray:
    a, b, c = (tetrahedra[:, k] - tetrahedra[:, 0] for k in (1, 2, 3))
    return np.abs((a * np.cross(b, c)).sum(axis=1)) / 6


def on_face(tetrahedra: np.ndarray, axis: int, upper: int) -> tuple[np.ndarray, np.ndarray]:
    """The tetrahedra that stand on a face of their box, and the share of it that each takes."""
    flush = tetrahedra[:, :, axis] == upper
    index = np.flatnonzero(flush.view(np.uint8) @ np.ones(4, np.uint8) == 3)
    return index, area(tetrahedra[index][flush[index]].reshape(-1, 3, 3))
