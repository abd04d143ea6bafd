"""Where parallel lines cross triangles."""

from typing import NamedTuple

import numpy as np

from hpcpnp.jit import inline, kernel

ASKEW = np.array([0.9397, 0.2963, 0.1709])  # no plane of a drawing or a stack lies along it
BINS_A_POINT = 2


class Crossings(NamedTuple):
    point: np.ndarray
    triangle: np.ndarray
    distance: np.ndarray  # along the direction, and negative behind the point
    behind: np.ndarray  # whether the point lies behind the triangle's normal


def crossings(
    corners: np.ndarray, points: np.ndarray, direction: np.ndarray = ASKEW, reach: float = np.inf
) -> Crossings:
    """Of the lines through (n, 3) points with (m, 3, 3) triangles, as far as `reach` on either side."""
    along = direction / np.linalg.norm(direction)
    across = np.cross(along, np.eye(3)[np.abs(along).argmin()])
    across /= np.linalg.norm(across)
    frame = np.column_stack([across, np.cross(along, across), along])
    seen, corners = points @ frame, np.asfortranarray(corners, float).T
    low, bins = seen.min(axis=0, initial=np.inf)[:2], int(np.sqrt(len(points) * BINS_A_POINT)) + 1
    scale = bins * (1 - 1e-9) / np.maximum(seen.max(axis=0, initial=-np.inf)[:2] - low, 1e-30)
    place = ((seen[:, :2] - low) * scale).astype(np.int64) @ np.array([bins, 1])
    order = np.argsort(place, kind="stable")
    first, room = np.searchsorted(place[order], np.arange(bins * bins + 1)), 4 * len(points)
    while True:
        found = np.empty((room, 3), np.int64), np.empty(room)
        count = len(points) and _cross(corners, frame, seen[order], first, low, scale, bins, reach, *found)
        if count <= room:
            point, triangle, behind = found[0][:count].T
            return Crossings(order[point], triangle, found[1][:count], behind == 1)
        room = count


@inline
def _seen(corners: np.ndarray, corner: int, triangle: int, frame: np.ndarray) -> tuple[float, float, float]:
    x, y, z = corners[0, corner, triangle], corners[1, corner, triangle], corners[2, corner, triangle]
    return (
        x * frame[0, 0] + y * frame[1, 0] + z * frame[2, 0],
        x * frame[0, 1] + y * frame[1, 1] + z * frame[2, 1],
        x * frame[0, 2] + y * frame[1, 2] + z * frame[2, 2],
    )


@kernel
def _cross(
    corners: np.ndarray,
    frame: np.ndarray,
    points: np.ndarray,
    first: np.ndarray,
    low: np.ndarray,
    scale: np.ndarray,
    bins: int,
    reach: float,
    found: np.ndarray,
    distances: np.ndarray,
) -> int:
    """The lines run along the frame's last axis. Returns the number of crossings, even of those left out."""
    count = 0
    for triangle in range(corners.shape[2]):
        ax, ay, az = _seen(corners, 0, triangle, frame)
        bx, by, bz = _seen(corners, 1, triangle, frame)
        cx, cy, cz = _seen(corners, 2, triangle, frame)
        left, right = (min(ax, bx, cx) - low[0]) * scale[0], (max(ax, bx, cx) - low[0]) * scale[0]
        bottom, top = (min(ay, by, cy) - low[1]) * scale[1], (max(ay, by, cy) - low[1]) * scale[1]
        if min(right, top) < 0 or max(left, bottom) >= bins:
            continue
        for column in range(int(max(left, 0.0)), int(min(right, bins - 1.0)) + 1):
            start, stop = column * bins + int(max(bottom, 0.0)), column * bins + int(min(top, bins - 1.0)) + 1
            for point in range(first[start], first[stop]):
                x, y = points[point, 0], points[point, 1]
                a = (bx - x) * (cy - y) - (by - y) * (cx - x)
                b = (cx - x) * (ay - y) - (cy - y) * (ax - x)
                c = (ax - x) * (by - y) - (ay - y) * (bx - x)
                if (min(a, b, c) < 0) & (max(a, b, c) > 0) | (a + b + c == 0):
                    continue
                distance = (a * az + b * bz + c * cz) / (a + b + c) - points[point, 2]
                if abs(distance) <= reach:
                    if count < len(found):
                        found[count, 0], found[count, 1] = point, triangle
                        found[count, 2], distances[count] = (distance > 0) == (a + b + c > 0), distance
                    count += 1
    return count


def labels_at(
    points: np.ndarray,
    corners: np.ndarray,
    labels: np.ndarray,
    direction: np.ndarray = ASKEW,
    reach: float = np.inf,
) -> tuple[np.ndarray, np.ndarray]:
    """The points whose lines meet a triangle, and the label on their side of the nearest."""
    found = crossings(corners, points, direction, reach)
    order = np.lexsort((np.abs(found.distance), found.point))
    nearest = order[np.diff(found.point[order], prepend=-1) != 0]
    return found.point[nearest], labels[found.triangle[nearest], 1 - found.behind[nearest]]
