"""Clefts between cells that touch: each cell gives up half the width.

Triangles simply move back. A stack first loses the whole voxels that it can, so that what is thinner than the
gap vanishes and does not turn inside out. Taking a set of steps s from a flat face with the normal n moves it
by exactly max(s . n), so the rest of the way is known.
"""

import itertools

import numpy as np

from hpcpnp.case.cells import MOST_LABEL
from hpcpnp.geometry.tissue.faces import area_vector
from hpcpnp.geometry.tissue.net import CLEFT
from hpcpnp.jit import kernel

DAMPING = 0.05  # faces within about 25 degrees of each other do not fix a vertex along them
ROUNDS = 3  # of the damped solve, which leave 0.5% of the way at an edge of 120 degrees
FURTHEST = 2.0  # times its faces' depth, that a vertex may move: a cube's corner needs 1.73


def steps_within(depth: float, pitch: np.ndarray) -> np.ndarray:
    """The (n, dimension) whole steps that come within half a voxel of a depth.

    A gap that is narrow beside tall voxels takes none: its walls would be smoothed apart, and pinch it.
    """
    radii = depth * (2 * depth > np.sqrt(pitch.min() * pitch.max())) / pitch + 0.5
    reach = np.ceil(radii).astype(int) - 1
    steps = np.argwhere(np.ones(2 * reach + 1, bool)) - reach
    return steps[((steps / radii) ** 2).sum(axis=1) < 1]


def outermost(steps: np.ndarray) -> np.ndarray:
    """Those with no negative part that cannot be made longer. They reach as far as all, along |n|."""
    known = set(map(tuple, steps.tolist()))
    longer = steps[:, None] + np.eye(3, dtype=int)
    inner = [any(tuple(step) in known for step in each) for each in longer.tolist()]
    return steps[~np.array(inner) & (steps >= 0).all(axis=1)]


def erode(voxels: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """With CLEFT for each voxel of a cell that is one of the steps from a voxel which touches that cell."""
    reach = steps.max(axis=0)
    padded = np.pad(voxels, reach[:, None], constant_values=CLEFT)  # so that no step leaves the array
    strides = np.array(padded.strides) // padded.itemsize
    _erode(voxels, (steps + reach) @ strides, strides, padded.reshape(-1))
    return padded[tuple(map(slice, reach, reach + voxels.shape))]


@kernel
def _erode(voxels: np.ndarray, steps: np.ndarray, strides: np.ndarray, eroded: np.ndarray) -> None:
    nx, ny, nz = voxels.shape
    for line in range(nx * ny):
        i, j = line // ny, line % ny
        left, right, front, back = max(i - 1, 0), min(i + 1, nx - 1), max(j - 1, 0), min(j + 1, ny - 1)
        for k in range(nz):
            own = voxels[i, j, k]
            a, b, c, d = voxels[left, j, k], voxels[right, j, k], voxels[i, front, k], voxels[i, back, k]
            e, f = voxels[i, j, max(k - 1, 0)], voxels[i, j, min(k + 1, nz - 1)]
            if own < 0 or not own ^ a | own ^ b | own ^ c | own ^ d | own ^ e | own ^ f:
                continue
            here, other = i * strides[0] + j * strides[1] + k, MOST_LABEL + 1
            while True:  # through the other cells, from the highest label down
                last, other = other, -1
                for each in (a, b, c, d, e, f):
                    other = max(other, each if (each < last) & (each != own) else -1)
                if other < 0:
                    break
                for step in range(len(steps)):
                    there = np.uint64(here + steps[step])
                    eroded[there] -= (eroded[there] == other) * (other - CLEFT)


def recede(
    points: np.ndarray, triangles: np.ndarray, depth: np.ndarray, free: np.ndarray, taken: np.ndarray
) -> np.ndarray:
    """The points, moved so that each triangle goes back by its `depth`, in the sense of least squares.

    `free` says along which axes each may move. `taken` are the `outermost` steps of `erode`, as lengths.
    """
    points, free = np.asfortranarray(points), np.ascontiguousarray(free.T)
    matrix, wanted = np.zeros((3, 3, len(points))), np.zeros((4, len(points)))
    _add_planes(points.T, np.ascontiguousarray(triangles, np.uint32), depth, taken, matrix, wanted)
    weight, limit = free / np.maximum(np.trace(matrix), 1e-300), FURTHEST * wanted[3]
    matrix *= weight
    matrix *= free[:, None]
    matrix += DAMPING * np.eye(3)[:, :, None]
    adjugate, wanted = np.empty_like(matrix), wanted[:3] * weight
    for i, j in itertools.product(range(3), repeat=2):
        adjugate[i, j] = (
            matrix[i - 2, j - 2] * matrix[i - 1, j - 1] - matrix[i - 2, j - 1] * matrix[i - 1, j - 2]
        )
    determinant, shift = (adjugate[0] * matrix[0]).sum(axis=0), np.zeros_like(wanted)
    for _ in range(ROUNDS):
        shift = sum(map(np.multiply, adjugate, wanted + DAMPING * shift)) / determinant
    return points - (shift * (limit / np.maximum(np.linalg.norm(shift, axis=0), limit + 1e-300))).T


@kernel
def _add_planes(
    points: np.ndarray,
    triangles: np.ndarray,
    depth: np.ndarray,
    taken: np.ndarray,
    matrix: np.ndarray,
    wanted: np.ndarray,
) -> None:
    """The normal equations of each vertex, weighted by area, and in a last row its largest depth."""
    for face in range(len(triangles)):
        normal = area_vector(
            points, triangles[face, 0], triangles[face, 1], triangles[face, 2], triangles[face, 0]
        )
        x, y, z = abs(normal[0]), abs(normal[1]), abs(normal[2])
        area = np.sqrt(x * x + y * y + z * z)
        if area == 0:
            continue
        gone = 0.0
        for step in range(len(taken) * (depth[face] > 0)):
            gone = max(gone, taken[step, 0] * x + taken[step, 1] * y + taken[step, 2] * z)
        rest, weight = depth[face] - gone / area, 1 / area
        for corner in range(3):
            vertex = triangles[face, corner]
            wanted[3, vertex] = max(wanted[3, vertex], abs(rest))
            for row in range(3):
                wanted[row, vertex] += rest * normal[row]
                for column in range(3):
                    matrix[row, column, vertex] += normal[row] * normal[column] * weight
