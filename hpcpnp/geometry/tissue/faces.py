"""Sums over the faces around each vertex of a surface. Faces are rows of three or four vertices.

Arrays of vectors are (n, 3) in Fortran's order, and kernels take them transposed.
"""

import numpy as np

from hpcpnp.jit import inline, kernel


@inline
def area_vector(points: np.ndarray, a: int, b: int, c: int, d: int) -> tuple[float, float, float]:
    """Half the cross product of the diagonals. A triangle's fourth corner is its first."""
    u = points[0, c] - points[0, a], points[1, c] - points[1, a], points[2, c] - points[2, a]
    v = points[0, d] - points[0, b], points[1, d] - points[1, b], points[2, d] - points[2, b]
    return (u[1] * v[2] - u[2] * v[1]) / 2, (u[2] * v[0] - u[0] * v[2]) / 2, (u[0] * v[1] - u[1] * v[0]) / 2


def vertex_areas(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Each vertex's share of its faces' area vectors: how the enclosed volume grows as it moves."""
    areas = np.zeros(points.shape, np.float32, "F")
    _share_areas(points.T, quads, areas.T)
    return areas


@kernel
def _share_areas(points: np.ndarray, quads: np.ndarray, areas: np.ndarray) -> None:
    for face in range(len(quads)):
        x, y, z = area_vector(points, quads[face, 0], quads[face, 1], quads[face, 2], quads[face, 3])
        for corner in range(4):
            vertex = quads[face, corner]
            areas[0, vertex] += np.float32(x / 4)
            areas[1, vertex] += np.float32(y / 4)
            areas[2, vertex] += np.float32(z / 4)


def group_sums(group: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Of (n, k) values, in single precision. It is several times faster than `np.bincount`."""
    total = np.zeros((count, values.shape[1]), np.float32, "F")
    _add_rows(group.view(np.uint64), np.ascontiguousarray(values.T, np.float32), total.T)
    return total


@kernel
def _add_rows(group: np.ndarray, values: np.ndarray, total: np.ndarray) -> None:
    for row in range(len(group)):
        for column in range(len(values)):
            total[column, group[row]] += values[column, row]


def group_means(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of the rows in each group, or 0 for a number that none has."""
    sizes = np.bincount(group).clip(1).astype(np.float32)
    return group_sums(group, values, len(sizes)) / sizes[:, None]


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of rows, as a column. Unlike `einsum`, it rounds alike wherever a row stands."""
    return (a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1] + a[:, 2] * b[:, 2])[:, None]


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.sqrt(dots(vectors, vectors)), 1e-15)
