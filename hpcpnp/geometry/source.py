"""What every source of geometry gives: the facets between the parts of space, with a label on each side.

A label holds a *stack* and a cell. A stack is a compartment and the materials laid over it at some place.
"""

import functools
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpcpnp.case.geometry import Grid
from hpcpnp.geometry.boxes import Boxes, growth

KIND_BITS = 16
ASKEW = np.sqrt([1.1, 1.7, 2.3])  # a direction along which no plane of a drawing or a stack lies


class Facets(NamedTuple):
    """Points in 1D, segments in 2D and triangles in 3D, in the grid's unit.

    The normal is +x for a point, to the right of a segment, and (b - a) x (c - a) for a triangle.
    """

    corners: np.ndarray  # (n, dimension, dimension)
    labels: np.ndarray  # (n, 2) int64: behind the normal, and ahead of it
    arc: np.ndarray  # in 2D, where each starts along its outline

    @classmethod
    def none(cls, dimension: int) -> "Facets":
        return cls(np.empty((0, dimension, dimension)), np.empty((0, 2), np.int64), np.empty(0))


class Source(Protocol):
    """The surface of each label is closed, unless it leaves the grid."""

    batch: int  # the most boxes to ask for at once

    def facets(self, boxes: Boxes) -> Facets:
        """At least those that meet the window: the same, and in the same order, for any window."""

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The label at each point."""


def label(kind: Any, cell: Any = 0) -> np.ndarray:
    """`kind` numbers a stack. A compartment with no material over it has its region's number."""
    return np.asarray(cell, np.int64) << KIND_BITS | np.asarray(kind, np.int64)


def kind_of(labels: np.ndarray) -> np.ndarray:
    return labels & ((1 << KIND_BITS) - 1)


def cell_of(labels: np.ndarray) -> np.ndarray:
    return labels >> KIND_BITS


def off_the_grid(corners: np.ndarray, grid: Grid) -> np.ndarray:
    """Corners moved by a hair, so that none lies in a face. Those on the grid's boundary go beyond it."""
    hair = growth(grid)
    low, high = np.array([axis.nodes[[0, -1]] for axis in grid.axes]).T
    moved = corners + hair * ASKEW[: len(low)]
    for end, outward in ((low, -hair), (high, hair)):
        np.copyto(moved, end + outward, where=(corners > end - 10 * hair) & (corners < end + 10 * hair))
    return moved


def normals(corners: np.ndarray) -> np.ndarray:
    """The (n, k) normals of (n, k, k) facets, each as long as its facet's measure."""
    sides = corners[:, 1:] - corners[:, :1]
    if corners.shape[1] == 1:
        return np.ones((len(corners), 1))
    if corners.shape[1] == 2:
        return sides[:, 0, ::-1] * [1, -1]
    (a, b, c), (x, y, z) = sides.transpose(1, 2, 0)
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x]).T / 2


def middles(corners: np.ndarray) -> np.ndarray:
    return functools.reduce(np.add, corners.swapaxes(0, 1)) / corners.shape[1]


def distances(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """From each point to its own facet."""
    offset = corners - points[:, None]
    side = np.roll(offset, -1, axis=1) - offset
    along = -(offset * side).sum(axis=2) / np.maximum((side**2).sum(axis=2), 1e-300)
    nearest = np.linalg.norm(offset + along.clip(0, 1)[..., None] * side, axis=2).min(axis=1)
    if corners.shape[1] < 3:
        return nearest
    normal = normals(corners)
    above = (np.einsum("nkd,nd->nk", np.cross(offset, side), normal) > 0).all(axis=1)
    height = np.abs((offset[:, 0] * normal).sum(axis=1)) / np.maximum(np.linalg.norm(normal, axis=1), 1e-300)
    return np.where(above, height, nearest)
