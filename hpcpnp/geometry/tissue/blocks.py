"""The triangles between the labels of a block of voxels."""

from typing import NamedTuple

import numpy as np

from hpcpnp.geometry.arrays import hashed, picked
from hpcpnp.geometry.tissue.gaps import erode, outermost, recede, steps_within
from hpcpnp.geometry.tissue.net import BATH, STRAIGHT, trace
from hpcpnp.geometry.tissue.smoothing import passes_for, smooth
from hpcpnp.geometry.tissue.thinning import WIDEST, thin


class BlockTriangles(NamedTuple):
    points: np.ndarray  # (vertices, 3) in voxels from the stack's first corner
    triangles: np.ndarray  # (n, 3)
    labels: np.ndarray  # (n, 2) behind and ahead, of which the second may be BATH
    voxel: np.ndarray  # (n, 3) at whose lowest corner its face began


class Surfacer:
    """For voxels of one size, and one gap. A flat image is a stack of one slice."""

    def __init__(self, pitch: np.ndarray, gap: float) -> None:
        self.gap, self.passes = gap, passes_for(pitch)
        steps = steps_within(gap / 2, pitch)
        self.steps = np.pad(steps, ((0, 0), (0, 3 - len(pitch))))
        self.pitch = np.append(pitch, pitch.min())[:3]
        self.taken = outermost(self.steps) * self.pitch
        self.erodes = len(self.steps) > 1
        # What a triangle depends on, below and above. Thinning looks one block further, and so does a gap.
        smoothed = 2 * self.passes - self.erodes + 1  # the last corner may miss a sharp edge beyond it
        self.reach = np.array([[1], [WIDEST]]) + WIDEST * (1 + bool(gap)) + smoothed  # corners
        self.halo = self.reach + STRAIGHT - 1 + (self.steps.max(axis=0) + 1) * self.erodes  # voxels

    def opened(self, voxels: np.ndarray) -> np.ndarray:
        """Without the whole voxels that the gap takes."""
        return erode(voxels, self.steps) if self.erodes else voxels

    def triangles(self, voxels: np.ndarray, first: np.ndarray, wanted: np.ndarray) -> BlockTriangles:
        """Of `opened` voxels, which begin at the voxel `first` of their stack.

        Those are right that begin between the (2, 3) corners `wanted`, which are multiples of WIDEST.
        """
        net = trace(voxels, *(wanted - first + self.reach * [[-1], [1]]).clip(0, voxels.shape))
        wet = net.wetted > 0
        if self.erodes:  # cells touch only here and there, where they would hold each other's steps
            net, wet = net._replace(joint=np.arange(len(wet))), np.zeros_like(wet)
        free = (net.corner > 0) & (net.corner < np.array(voxels.shape, np.int32))
        net = net._replace(corner=net.corner + first.astype(np.int32))
        thinned = thin(net, smooth(net, free, wet, self.passes), free, self.pitch)

        face, triangles = _halves(thinned.vertex.astype(np.int32).take(net.quads.T))
        start, points = net.quads[face, 0], thinned.points
        own, other = net.label.take(start), net.beyond.take(face)
        if self.gap:
            depth, free = (other != BATH) * (self.gap / 2), picked(free, thinned.first)
            points = recede(points * self.pitch, triangles, depth, free, self.taken) / self.pitch
            other = np.full_like(other, BATH)
        once = np.flatnonzero(own > other)
        labels = np.array([own[once], other[once]]).T
        return BlockTriangles(points, picked(triangles, once), labels, picked(net.corner, start[once]))


def _halves(quads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangles that are left of (4, n) corners, after the face of each.

    Both sides of a face are split along the same diagonal. Merging vertices leaves some pairs of triangles
    back to back, as fins with nothing in them, and those go too.
    """
    a, b, c, d = quads
    kept = np.flatnonzero(np.column_stack([(a != c) & (each != a) & (each != c) for each in (b, d)]))
    face, second = kept >> 1, (kept & 1) * len(a)
    corners = a, b, c = np.array([a.take(face), *(quads[k:].take(face + second) for k in (1, 2))])
    low, high = corners.min(axis=0), corners.max(axis=0)
    place = np.unique(hashed([low, high, a ^ b ^ c]), return_inverse=True)[1]
    turn = 2 * ((a < b) ^ (b < c) ^ (c < a)) - 1
    kept = np.flatnonzero(np.bincount(place, turn).take(place))
    return face[kept], picked(corners.T, kept)
