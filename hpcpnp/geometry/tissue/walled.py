"""The cells of closed surfaces, or of a tagged mesh. Every rank holds all their triangles."""

import numpy as np

from hpcpnp.case.cells import MOST_LABEL, Tissue
from hpcpnp.case.loading.cells import walls_in
from hpcpnp.case.rays import labels_at
from hpcpnp.case.walls import SEAM, connected
from hpcpnp.geometry.arrays import picked
from hpcpnp.geometry.tissue import specks
from hpcpnp.geometry.tissue.gaps import recede
from hpcpnp.geometry.tissue.net import BATH

# Of the extent: the cleft between cells that touch but share no triangles, if no gap is given
CRACK = 20 * SEAM


class WalledCells:
    def __init__(self, tissue: Tissue, ends: np.ndarray) -> None:
        """`ends` are the (3, 2) coordinates of the grid's boundary."""
        points, triangles, labels, loose = walls_in(tissue.file)
        if labels.max() > MOST_LABEL:
            raise ValueError(
                f"{tissue.file.path} has the tag {labels.max()}. Keep them below {MOST_LABEL:,}."
            )
        points, labels = tissue.origin + points * tissue.pitch, np.where(labels == tissue.bath, BATH, labels)
        self.extent, free = np.ptp(points, axis=0).max(), np.ones(points.shape, bool)
        for end in ends.T:  # a cell that was cut to the grid's size, in single precision, is cut by the grid
            flush = np.abs(points - end) < SEAM * self.extent
            points, free = np.where(flush, end, points), free & ~flush
        if tissue.smallest:
            labels = specks.relabelled(points, triangles, labels, tissue.smallest)
        if tissue.gap or loose.any():
            contact = (labels >= 0).all(axis=1) & (tissue.gap > 0)
            depth = np.tile(contact | loose, 2) * (tissue.gap or CRACK * self.extent) / 2
            sides, own, other = np.r_[triangles, triangles[:, ::-1]], labels.T.ravel(), labels.T[::-1].ravel()
            kept = np.flatnonzero((own != other) & ((own >= 0) if tissue.gap else (own > other)))
            original, triangles = specks.own_vertices(
                sides[kept], own[kept] if tissue.gap else _bodies(own, other, kept)
            )
            points = recede(points[original], triangles, depth[kept], free[original], np.zeros((0, 3)))
            labels = np.column_stack([own[kept], np.where(tissue.gap, BATH, other[kept])])
        kept = labels[:, 0] != labels[:, 1]
        self.corners, self.labels = np.asfortranarray(points[triangles[kept]]), labels[kept]
        self.low, self.high, self.ends = self.corners.min(axis=1), self.corners.max(axis=1), ends

    def triangles(self, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corners and labels of at least those that meet (3, 2) ranges."""
        slack = CRACK * self.extent
        near = np.flatnonzero(
            ((self.high > ranges[:, 0] - slack) & (self.low < ranges[:, 1] + slack)).all(axis=1)
        )
        return picked(self.corners, near), picked(self.labels, near)

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The label at (n, 3) points."""
        found, inward = np.full(len(points), BATH), SEAM * np.ptp(self.ends, axis=1)
        points = points.clip(self.ends[:, 0] + inward, self.ends[:, 1] - inward)
        for start in range(0, len(points), 100_000):
            met, label = labels_at(points[start : start + 100_000], self.corners, self.labels)
            found[start + met] = label
        return found


def _bodies(own: np.ndarray, other: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Cells that stay in contact must keep their common vertices."""
    _, number = np.unique(np.r_[own[kept], other[kept]], return_inverse=True)
    first, second = number.reshape(2, -1)
    touching = other[kept] >= 0
    return connected(number.max() + 1, first[touching], second[touching])[first]
