"""Thin gaps between cells: where their values stand, and how long their links are.

In a flat gap the value of a volume is that at its node's foot on the gap, and the links are exact. Where gaps
meet in one box they have one value, but the node has a different foot on each, so the plain links would
short the corner: by 10% among cells five boxes wide. So among populations a thin volume's value stands at the
point p that is nearest to all its walls,

    sum(area n n^T) (p - node) = sum(area n n^T (wall - node))

and a link's length is measured between such points, along the gap. For a flat gap or a straight tunnel that
changes nothing, and volumes as thick as their box are left alone.

Among drawn shapes only the mouths move: a thin gap or fibre that meets the grid's edge at a slant is held
where it meets it, and so has its true length.
"""

from typing import NamedTuple

import numpy as np

from hpcpnp.geometry.arrays import find, picked, sums
from hpcpnp.geometry.boxes import Boxes
from hpcpnp.mesh.model import RANK_BITS

DAMPING = 0.02  # walls within about 15 degrees of each other do not fix the point along them
BLOCKING = 0.3  # a direction that this share of the walls faces is closed: a tunnel has two, of a half each
LEAST_OPEN = 0.01  # so that a link across a gap keeps a length
MOST_STRETCH = 4.0  # or its inverse
# The lengths of the walls' mean normal over which a gap fades into a thick region's sliver
ONE_SIDED = 0.8, 0.95


class Gaps(NamedTuple):
    """Volumes that have walls, by increasing key."""

    key: np.ndarray
    offset: np.ndarray  # (n, dimension): p - node
    slide: np.ndarray  # the part of that which changes the lengths of links
    facing: np.ndarray  # (n, dimension, dimension): the mean of n n^T

    def of(self, key: np.ndarray) -> np.ndarray:
        return _rows(self.offset, find(self.key, key))

    def stretch(self, ends: np.ndarray, axis: np.ndarray, length: np.ndarray) -> np.ndarray:
        """What becomes of the lengths of links between these keys. Their gap is that of the flatter end."""
        stretch, index = np.ones(len(axis)), find(self.key, ends.ravel()).reshape(-1, 2)
        shift = _rows(self.slide, index[:, 1]) - _rows(self.slide, index[:, 0])
        moved = np.flatnonzero(shift.any(axis=1))
        facing = _rows(self.facing, index[moved])
        flatter = (facing**2).sum(axis=(2, 3)).argmax(axis=1)
        shares, directions = np.linalg.eigh(facing[np.arange(len(moved)), flatter])
        openness = (1 - shares / BLOCKING).clip(LEAST_OPEN)

        def along(step: np.ndarray) -> np.ndarray:
            return np.sqrt((openness * (step[:, :, None] * directions).sum(axis=1) ** 2).sum(axis=1))

        plain = np.eye(shift.shape[1])[axis[moved]]
        stretch[moved] = along(plain + shift[moved] / length[moved, None]) / along(plain)
        return stretch.clip(1 / MOST_STRETCH, MOST_STRETCH)


def _rows(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """With zeros for -1."""
    found = np.zeros((*index.shape, *values.shape[1:]))
    found[index >= 0] = values[index[index >= 0]]
    return found


def gaps_of(
    boxes: Boxes,
    key: np.ndarray,
    share: np.ndarray,
    volume: np.ndarray,
    normal: np.ndarray,
    middle: np.ndarray,
    edges: np.ndarray | None,
) -> Gaps:
    """Of volumes with these keys and shares of their boxes. Each facet has a `volume` behind its normal.

    For mouths, `edges` says across which axes each volume touches the grid's boundary.
    """
    dimension, walled = len(boxes.lines), np.bincount(volume, minlength=len(key)) > 0
    key, share, volume = key[walled], share[walled], (np.cumsum(walled) - 1)[volume]
    box = boxes.place(key >> RANK_BITS)
    node, width, area = np.asfortranarray(boxes.node(box)), boxes.width(box), np.linalg.norm(normal, axis=1)
    total = sums(volume, area, len(key))
    weighted = normal / (area * total[volume])[:, None]
    facing = np.stack([sums(volume, weighted * each[:, None], len(key)) for each in normal.T], axis=2)
    pull = sums(volume, weighted * ((middle - picked(node, volume)) * normal).sum(axis=1)[:, None], len(key))

    free = (box > 0) & (box < np.array(boxes.counts) - 1)  # a node on the grid's boundary stays on it
    free = free if edges is None else ~edges[walled]
    damped = facing * free[:, None] * free[:, :, None] + DAMPING * np.eye(dimension)
    offset = np.linalg.solve(damped, (pull * free)[:, :, None])
    offset = (offset + DAMPING * np.linalg.solve(damped, offset))[:, :, 0]
    offset /= np.maximum(np.abs(offset / width).max(axis=1, keepdims=True, initial=0), 1)
    across = np.sqrt((np.diagonal(facing, 0, 1, 2) * width**2).sum(axis=1))
    thickness = 2 * share * width.prod(axis=1) / total
    offset *= (2 - 2 * thickness / across).clip(0, 1)[:, None]
    if edges is None:
        return Gaps(key, offset, offset, facing)
    one_sided = np.linalg.norm(sums(volume, normal, len(key)), axis=1) / total
    offset *= np.interp(one_sided, ONE_SIDED, (1, 0))[:, None]
    # A mouth's neighbours stay at their nodes, so only its move along the gap, towards the edge, counts.
    shares, directions = np.linalg.eigh(facing)
    along = np.einsum("vad,vbd,vd->vab", directions, directions, (1 - shares / BLOCKING).clip(0))
    inward = along * ~free[:, None]
    slide = inward @ np.linalg.pinv(inward, rcond=1e-6) @ along @ offset[:, :, None]
    return Gaps(key, offset, slide[:, :, 0], facing)
