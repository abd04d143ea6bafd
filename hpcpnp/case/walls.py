"""Triangles with a label on each side, from tagged tetrahedra or from surfaces as real files have them.

A file's normals are not trusted. Around each edge the triangles are put in order, and the two sides that face
each other are joined. That holds where four triangles share an edge, and gives the inside by its volume.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

OUTSIDE = -1
SEAM = 1e-6  # of a file's extent: points this near are one, as single precision would have them
LEAN = 1e-5  # radians. Triangles that coincide lean apart by this, each into its own cell
SAMPLES = 20_000  # triangles at which to look for one surface within another, besides a few on each
FACES = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]])  # of a tetrahedron, facing out


class CellWalls(NamedTuple):
    points: np.ndarray  # (n, 3)
    triangles: np.ndarray  # (m, 3)
    labels: np.ndarray  # (m, 2): behind the normal, and ahead of it
    loose: np.ndarray  # (m,) bool: it lies against another cell, which is split into other triangles


def connected(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Numbers the sets that these pairs join, in the order of their first members."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = coo_array((np.ones(first.size, bool), (first.ravel(), second.ravel())), shape=(count, count))
    return connected_components(pairs, directed=False)[1]


def area_vectors(corners: np.ndarray) -> np.ndarray:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def enclosed(corners: np.ndarray, shell: np.ndarray) -> np.ndarray:
    """The volume behind each closed set of triangles."""
    return np.bincount(shell, (area_vectors(corners) * (corners[:, 0] - corners[:1, 0])).sum(axis=1)) / 3


def _alike(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row that equal rows share, and the first row of each number."""
    order = np.lexsort(rows.T)
    new = np.r_[True, (np.diff(rows[order], axis=0) != 0).any(axis=1)][: len(rows)]
    number = np.empty(len(rows), np.int64)
    number[order] = np.cumsum(new) - 1
    return number, order[new]


def _welded(points: np.ndarray) -> np.ndarray:
    """For each point, the first that lies at its place."""
    from scipy.spatial import KDTree

    number, first = _alike(points)
    near = KDTree(points[first]).query_pairs(SEAM * np.ptp(points, axis=0).max(), output_type="ndarray")
    place = connected(len(first), *near.T)[number]
    return np.unique(place, return_index=True)[1][place]


def _proper(triangles: np.ndarray) -> np.ndarray:
    return (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)


def _rising(triangles: np.ndarray) -> np.ndarray:
    """Whether each turns as its vertices would in order."""
    return (triangles < np.roll(triangles, -1, axis=1)).sum(axis=1) == 2


def _joined(points: np.ndarray, triangles: np.ndarray, labels: np.ndarray) -> CellWalls:
    """Two triangles at one place become one, with the cell that each has behind it."""
    kept = _proper(triangles)
    labels = np.where(_rising(triangles)[:, None], labels, labels[:, ::-1])[kept]
    triangles = np.sort(triangles[kept], axis=1)
    number, first = _alike(triangles)
    sides = np.full((len(first), 2), OUTSIDE)
    np.maximum.at(sides, number, labels)
    kept = sides[:, 0] != sides[:, 1]
    if not kept.any():
        raise ValueError("encloses no volume.")
    used, triangles = np.unique(triangles[first[kept]], return_inverse=True)
    points, triangles, sides = points[used], triangles.reshape(-1, 3), sides[kept]
    return CellWalls(points, triangles, sides, _loose(points, triangles, sides))


def around_tags(points: np.ndarray, tetrahedra: np.ndarray, tags: np.ndarray) -> CellWalls:
    """A negative tag is outside."""
    corners = points[tetrahedra]
    volume = (area_vectors(corners) * (corners[:, 3] - corners[:, 0])).sum(axis=1)
    flat = np.abs(volume) < 1e-12 * np.abs(volume).mean()
    inverted = np.where(flat, volume.sum() < 0, volume < 0)
    tetrahedra = _welded(points)[np.where(inverted[:, None], tetrahedra[:, [1, 0, 2, 3]], tetrahedra)]
    labels = np.column_stack([np.repeat(tags.clip(OUTSIDE), 4), np.full(4 * len(tags), OUTSIDE)])
    return _joined(points, tetrahedra[:, FACES].reshape(-1, 3), labels)


def within_surfaces(
    files: Sequence[tuple[str, np.ndarray, np.ndarray, int | None]],
) -> tuple[CellWalls, list[str]]:
    """Each file has a name, points, triangles, and its cell's label, or None if each surface is a cell.

    A surface within one of the same file holds a pocket of bath. Also returns warnings.
    """
    faces, shells, vertices = [], [], 0
    home: list[int] = []
    for k, (name, points, triangles, _) in enumerate(files):
        triangles, shell = _facing_out(name, points, _closed(name, points, triangles))
        faces.append(triangles + vertices)
        shells.append(shell + len(home))
        home += [k] * (shell.max() + 1)
        vertices += len(points)
    points, triangles, shell = (
        np.concatenate([f[1] for f in files]),
        np.concatenate(faces),
        np.concatenate(shells),
    )
    volume = enclosed(points[triangles], shell)
    parent, overlaps = _nesting(points[triangles], shell, volume)
    hollow = np.zeros(len(home), bool)
    for each in np.argsort(-volume):
        hollow[each] = parent[each] >= 0 and home[parent[each]] == home[each] and not hollow[parent[each]]
    number = np.cumsum(~hollow) if files[0][3] is None else np.array([files[k][3] for k in home])
    inside = np.append(np.where(hollow, OUTSIDE, number), OUTSIDE)
    walls = _joined(
        points, _welded(points)[triangles], np.column_stack([inside[shell], inside[parent[shell]]])
    )
    notes = [
        f"the cells {inside[a]} and {inside[b]} overlap around {_place(at)} in the file's coordinates"
        + f", as do {len(overlaps) - 1} other pairs" * (len(overlaps) > 1)
        + ". Volumes and currents there are not right. Mend the surfaces, or give the stack they came from."
        for a, b, at in overlaps[:1]
    ]
    return walls, notes


def _place(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def _edges(triangles: np.ndarray) -> np.ndarray:
    """A number for each side of each triangle, which is the same in both directions."""
    ahead = np.roll(triangles, -1, axis=1)
    return (np.minimum(triangles, ahead) << 32 | np.maximum(triangles, ahead)).ravel()


def _odd_edges(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges, counts = np.unique(_edges(triangles), return_counts=True)
    return edges[counts % 2 == 1], counts[counts % 2 == 1]


def _closed(name: str, points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """As they are, or with seams welded, or with those that are listed twice dropped: whichever is closed."""
    for weld in (False, True):
        triangles = _welded(points)[triangles] if weld else triangles
        triangles = triangles[_proper(triangles)]
        once = triangles[np.sort(_alike(np.sort(triangles, axis=1))[1])]
        for tried in (once, triangles):
            if len(tried) and not len(_odd_edges(tried)[0]):
                return tried
    edges, counts = _odd_edges(triangles)
    if not len(edges):
        raise ValueError(f"{name} encloses no volume.")
    edge = edges[counts.argmin()]
    ends = f"from {_place(points[edge >> 32])} to {_place(points[edge & 0xFFFFFFFF])}"
    if counts.min() == 1:
        raise ValueError(
            f"{name} is open: {(counts == 1).sum()} edges have only one triangle, such as that {ends} in the "
            "file's coordinates. Fill its holes and cap its ends, as MeshLab and Blender can."
        )
    raise ValueError(
        f"{name} is not made of closed surfaces: {counts.min()} triangles share the edge {ends} in the "
        "file's coordinates. Give each cell a whole surface of its own."
    )


def _facing_out(name: str, points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangles turned outward, and the number of each one's closed surface."""
    number, first = _alike(np.sort(triangles, axis=1))
    twin = (first[number] != np.arange(len(number))) & (
        _rising(triangles) == _rising(triangles[first[number]])
    )
    triangles = np.where(twin[:, None], triangles[:, ::-1], triangles)
    a, b = _facing_sides(points, triangles)
    sides = 2 * len(triangles)
    # All the insides of a cluster, or all the outsides
    wet = connected(sides, np.r_[a, a ^ 1], np.r_[b, b ^ 1])
    if (wet[::2] == wet[1::2]).any():
        at = points[triangles[np.argmax(wet[::2] == wet[1::2]), 0]]
        raise ValueError(
            f"in {name}, the surface through {_place(at)} crosses itself, and has no inside. Mend it."
        )
    both = np.stack([triangles, triangles[:, ::-1]], axis=1).reshape(-1, 3)
    volume = enclosed(points[both], wet)[wet]
    inner = np.arange(0, sides, 2) + (volume[1::2] > volume[::2])
    return both[inner], np.unique(connected(sides, a, b)[inner], return_inverse=True)[1]


def _facing_sides(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of sides that meet at an edge. Side 2k is behind triangle k, and side 2k + 1 ahead of it."""
    edge, start, end, tip = _edges(triangles), *(np.roll(triangles, -k, axis=1).ravel() for k in range(3))
    _, sample, number, counts = np.unique(edge, True, True, True)
    angle, many = np.zeros(len(edge)), np.flatnonzero(counts[number] > 2)
    low, high = points[edge[many] >> 32], points[edge[many] & 0xFFFFFFFF]
    along = (high - low) / np.maximum(np.linalg.norm(high - low, axis=1, keepdims=True), 1e-300)
    zero, own = (np.cross(along, points[tip[k]] - low) for k in (sample[number[many]], many))
    turn = np.arctan2((np.cross(zero, own) * along).sum(axis=1), (zero * own).sum(axis=1))
    angle[many] = (turn + np.where(start < end, -LEAN, LEAN)[many]) % (2 * np.pi)
    order = np.lexsort((angle, number))
    after = np.arange(1, len(edge) + 1)
    after[np.cumsum(counts) - 1] -= counts
    leading = (2 * (np.arange(len(edge)) // 3) + (start < end))[order]  # the side towards greater angles
    return leading, leading[after] ^ 1


def _nesting(
    corners: np.ndarray, shell: np.ndarray, volume: np.ndarray
) -> tuple[np.ndarray, list[tuple[int, int, np.ndarray]]]:
    """The least surface around each, or -1. And pairs that overlap, with a place."""
    from hpcpnp.case.rays import crossings  # numba is slow to import, and most cases are read without it

    parent, count = np.full(len(volume), -1), np.bincount(shell)
    if len(volume) == 1:
        return parent, []
    area = area_vectors(corners)
    size = np.linalg.norm(area, axis=1)
    chance = np.maximum(SAMPLES / len(shell), 16 / count[shell])
    taken = np.flatnonzero((np.random.default_rng(0).random(len(shell)) < chance) & (size > 0))
    samples = corners[taken].mean(axis=1) - 1e-3 * area[taken] / np.sqrt(size[taken, None])
    found = crossings(corners, samples)
    pairs, times = np.unique(
        (found.point * len(volume) + shell[found.triangle])[found.distance > 0], return_counts=True
    )
    sample, around = np.divmod(pairs[times % 2 == 1], len(volume))
    pairs, example, times = np.unique(shell[taken[sample]] * len(volume) + around, True, return_counts=True)
    inner, outer = np.divmod(pairs, len(volume))
    whole = times > 0.95 * np.bincount(shell[taken], minlength=len(volume))[inner]
    nested = np.flatnonzero(whole & (volume[outer] > volume[inner] * (1 + SEAM)))
    nested = nested[np.argsort(-volume[outer[nested]])]
    parent[inner[nested]] = outer[nested]
    crossed = ~whole & (inner != outer) & ~np.isin(outer * len(volume) + inner, pairs[whole])
    overlaps = {
        (*sorted((inner[k], outer[k])),): samples[sample[example[k]]] for k in np.flatnonzero(crossed)
    }
    return parent, [(a, b, at) for (a, b), at in overlaps.items()]


def _loose(points: np.ndarray, triangles: np.ndarray, labels: np.ndarray) -> np.ndarray:
    from hpcpnp.case.rays import crossings

    outer, loose = np.flatnonzero(labels.min(axis=1) == OUTSIDE), np.zeros(len(labels), bool)
    corners, cell = points[triangles[outer]], labels[outer].max(axis=1)
    off_centre = np.array([0.31, 0.33, 0.36]) @ corners
    found = crossings(corners, off_centre, reach=10 * SEAM * np.ptp(points, axis=0).max())
    loose[outer[found.point[cell[found.point] != cell[found.triangle]]]] = True
    return loose
