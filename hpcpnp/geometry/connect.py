"""Which facets in a box bound the same connected part of a label.

Facets that share a corner form a shell. A part may have several shells, as a gap has two walls. A ray from
one point of the box to each shell finds them all: wherever it enters a label by one shell and leaves it by
another, the two bound the same part. Side 2k is behind facet k, and side 2k + 1 ahead of it.
"""

import numpy as np

from hpcpnp.geometry.arrays import hashed
from hpcpnp.jit import inline, kernel

ORIGIN = np.sqrt([0.19, 0.23, 0.29])  # of the rays: a point on no plane that a user would draw
TARGET = np.sqrt([2.0, 3.0, 5.0])  # the weights of a facet's corners, for the same reason
WELD = 2.0**-30  # of a box: corners that round to the same multiple of this are one
SLOTS = 8  # of the hash table, for each facet: it has up to six corners, with its two labels


def fragments_of(
    local: np.ndarray, box: np.ndarray, labels: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 2) fragment on each side of each facet, and a side of each fragment as an index into that.

    Facets come in the order of their boxes. So do fragments, and then in that of their first facets.
    """
    count, dimension = local.shape[:2]
    starts = np.append(np.flatnonzero(np.diff(box, prepend=-1)), count)
    most, root = int(np.diff(starts).max(initial=0)), np.arange(2 * count)
    labels = np.ascontiguousarray(labels, np.int64).ravel()
    table = np.empty((2, 2 * SLOTS * most), np.int64)
    places = hashed(np.rint(local / WELD).astype(np.int64).T).ravel()
    _join_shells(places, hashed([labels]), starts, root, *table)
    shells = np.flatnonzero(root == np.arange(2 * count))
    shells = shells[np.lexsort((labels[shells], box[shells >> 1]))]
    alike = (np.diff(box[shells >> 1]) == 0) & (np.diff(labels[shells]) == 0)
    firsts = shells[:-1][alike & ~np.r_[False, alike[:-1]]]
    if len(firsts):  # else spare its compiling
        corners, target = np.empty((3, 3, count)), np.zeros(3)  # by axis, corner and facet
        if dimension < 3:  # a point or a segment becomes a prism
            corners[:] = np.eye(3)[:, :, None]
        np.subtract(local, ORIGIN[:dimension], out=corners[:dimension, :dimension].T)
        target[:dimension] = TARGET[:dimension]
        work = np.empty((3, 2 * most + 1), np.int64), np.empty(2 * most)
        stops = 2 * np.searchsorted(box, box[firsts >> 1], "right")
        _join_by_rays(corners, target, size, labels, firsts, stops, root.copy(), root, *work)
    is_first = root == np.arange(2 * count)
    return (np.cumsum(is_first) - 1)[root].reshape(-1, 2).T.copy().T, np.flatnonzero(is_first)


@inline
def unite(root: np.ndarray, a: int, b: int) -> None:
    """Join two sets. Each goes by its least member, so one pass in order finds every root."""
    while root[a] != a:
        root[a] = root[root[a]]
        a = root[a]
    while root[b] != b:
        root[b] = root[root[b]]
        b = root[b]
    root[max(a, b)] = min(a, b)


@kernel
def _join_shells(
    places: np.ndarray,
    labels: np.ndarray,
    starts: np.ndarray,
    root: np.ndarray,
    codes: np.ndarray,
    sides: np.ndarray,
) -> None:
    """`places` are the hashes of all the first corners, then the second; `labels` those of each side's."""
    for box in range(len(starts) - 1):
        mask = SLOTS - 1
        while mask < SLOTS * (starts[box + 1] - starts[box]) - 1:
            mask = 2 * mask + 1
        for slot in range(mask + 1):
            sides[slot] = -1
        for side in range(2 * starts[box], 2 * starts[box + 1]):
            for corner in range(side >> 1, len(places), len(root) // 2):
                code = places[corner] + 3 * labels[side]
                slot = code >> 32 & mask
                while sides[slot] >= 0 and codes[slot] != code:
                    slot = (slot + 1) & mask
                if sides[slot] < 0:
                    codes[slot], sides[slot] = code, side
                elif root[side] != root[sides[slot]]:
                    unite(root, side, sides[slot])
    for side in range(len(root)):
        root[side] = root[root[side]]


@inline
def _triple(corners: np.ndarray, facet: int, j: int, k: int, x: float, y: float, z: float) -> float:
    """The cross product of two corners, along (x, y, z)."""
    a = corners[0, j, facet], corners[1, j, facet], corners[2, j, facet]
    b = corners[0, k, facet], corners[1, k, facet], corners[2, k, facet]
    return (a[1] * b[2] - a[2] * b[1]) * x + (a[2] * b[0] - a[0] * b[2]) * y + (a[0] * b[1] - a[1] * b[0]) * z


@inline
def _cast(
    corners: np.ndarray, target: np.ndarray, aimed: int, work: np.ndarray, count: int, distances: np.ndarray
) -> int:
    """Lists the sides in work[0, :count] that a ray meets, nearest first, and whether it leaves by each."""
    x, y, z, met = 0.0, 0.0, 0.0, 0
    for k in range(3):
        x += target[k] * corners[0, k, aimed >> 1]
        y += target[k] * corners[1, k, aimed >> 1]
        z += target[k] * corners[2, k, aimed >> 1]
    for each in range(count):
        side = work[0, each]
        facet = side >> 1
        u, v = _triple(corners, facet, 1, 2, x, y, z), _triple(corners, facet, 2, 0, x, y, z)
        w = _triple(corners, facet, 0, 1, x, y, z)
        if (min(u, v, w) < 0) & (max(u, v, w) > 0) & (side != aimed):
            continue
        first = corners[0, 0, facet], corners[1, 0, facet], corners[2, 0, facet]
        distance, place = _triple(corners, facet, 1, 2, first[0], first[1], first[2]) / (u + v + w), met
        if 0 < distance < np.inf:
            while place and distances[place - 1] > distance:
                distances[place] = distances[place - 1]
                work[1, place], work[2, place] = work[1, place - 1], work[2, place - 1]
                place -= 1
            distances[place], work[1, place], work[2, place] = (
                distance,
                side,
                (u + v + w > 0) == (side & 1 == 0),
            )
            met += 1
    return met


@kernel
def _join_by_rays(
    corners: np.ndarray,
    target: np.ndarray,
    size: np.ndarray,
    labels: np.ndarray,
    firsts: np.ndarray,
    stops: np.ndarray,
    shell: np.ndarray,
    root: np.ndarray,
    work: np.ndarray,
    distances: np.ndarray,
) -> None:
    """For each label with several shells in a box: its first side there, and where the box's sides stop.

    Each ray is aimed at the largest facet of its shell.
    """
    for task in range(len(firsts)):
        count, around_origin = 0, -1
        for side in range(firsts[task], stops[task]):
            work[0, count] = side
            count += labels[side] == labels[firsts[task]]
        for each in range(count):
            aimed = own = work[0, each]
            if shell[own] != own:
                continue
            for later in range(each, count):
                side = work[0, later]
                if (shell[side] == own) & (size[side >> 1] > size[aimed >> 1]):
                    aimed = side
            for hit in range(_cast(corners, target, aimed, work, count, distances)):
                if work[2, hit] and not hit:
                    around_origin = work[1, 0] if around_origin < 0 else around_origin
                    unite(root, around_origin, work[1, 0])
                elif work[2, hit] and not work[2, hit - 1]:
                    unite(root, work[1, hit - 1], work[1, hit])
    for side in range(len(root)):
        root[side] = root[root[side]]
