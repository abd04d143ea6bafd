"""The staircase around each cell of a block of voxels: a surface net, with a quadrilateral for each face.

Each cell has vertices of its own, so two cells that touch have a face each. The voxels of a cell hold
together across faces only, so a film of bath stays open where it steps diagonally. Coordinates count voxels.
Everything is listed in the order of the voxels, so that sums have the same bits in any block.

The eight voxels around a corner are its octants, and twelve faces lie between those. Which faces part two
labels is a number of twelve bits, so what follows from it is looked up in the tables of `octants.py`.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from hpcpnp.geometry.arrays import picked
from hpcpnp.geometry.tissue.faces import group_means
from hpcpnp.geometry.tissue.octants import ANGLES, BESIDE, BETWEEN, BORDER, LOWEST, OCTAL, PIECES, QUADS
from hpcpnp.jit import inline, kernel

BATH = -1
CLEFT = -2  # bath that a gap has taken from a cell
STRAIGHT = 4  # voxels. A sampled smooth surface has no step that is this long both ways, so it is a true edge
SHARP = 2  # marks a corner on a true edge, as 1 does any other at which labels meet


class Net(NamedTuple):
    quads: np.ndarray  # (faces, 4) vertices, counterclockwise from outside, from the face's lowest corner
    beyond: np.ndarray  # (faces,) the label outside each
    corner: np.ndarray  # (vertices, 3) where each lies on the staircase, in Fortran's order
    label: np.ndarray  # (vertices,)
    joint: np.ndarray  # (vertices,) the first vertex of those that touching cells have in common there
    octants: np.ndarray  # (vertices,) the set of its cell's that it stands for
    wetted: np.ndarray  # (vertices,) 1 if it faces BATH, plus 2 if it faces a CLEFT
    sharp: np.ndarray  # (vertices,) on a true edge

    @property
    def touching(self) -> bool:
        return bool((self.joint != np.arange(len(self.joint))).any())

    def in_common(self, values: np.ndarray) -> np.ndarray:
        """For each vertex, the mean of the (vertices, k) values of its joint."""
        return picked(group_means(self.joint, values), self.joint) if self.touching else values


def trace(voxels: np.ndarray, low: np.ndarray, high: np.ndarray) -> Net:
    """Over the corners from `low` to `high`, where it is open. `voxels` are int64, as [x, y, z]."""
    shape, strides = np.array(voxels.shape), np.array(voxels.strides) // voxels.itemsize
    # Beyond the border, the outermost voxels go on.
    lines = (low[:, None] + np.arange(-STRAIGHT, (high - low).max() + STRAIGHT)).clip(0, shape[:, None] - 1)
    offsets, flat = (
        lines * strides[:, None],
        as_strided(voxels, [(shape - 1) @ strides + 1], [voxels.itemsize]),
    )
    corners = np.empty(high - low + 1, np.uint8)
    _mark_mixed(flat, offsets, corners)
    most = 8 * np.count_nonzero(corners)  # what is not written takes no memory
    quads, beyond = np.empty((most, 4), np.uint32), np.empty(most, np.int64)
    vertices, label, joint = np.empty((5, most), np.int32), np.empty(most, np.int64), np.empty(most, np.int64)
    work = np.empty((2, *corners.shape[1:]), np.int64), np.empty(8, np.int64), np.empty(5, np.int64)
    count, faces = _trace(flat, offsets.ravel(), corners, quads, beyond, vertices, label, joint, *work)
    x, y, z, octants, wetted = vertices[:, :count]
    sharp = corners.take((x * corners.shape[1] + y) * corners.shape[2] + z) == SHARP
    corner = vertices[:3, :count].T + low.astype(np.int32)
    return Net(quads[:faces], beyond[:faces], corner, label[:count], joint[:count], octants, wetted, sharp)


@kernel
def _mark_mixed(voxels: np.ndarray, offsets: np.ndarray, corners: np.ndarray) -> None:
    """`offsets` say where the voxels of each plane lie, from STRAIGHT planes before the first corner."""
    for i in range(corners.shape[0]):
        for j in range(corners.shape[1]):
            left, right = offsets[0, i + STRAIGHT - 1], offsets[0, i + STRAIGHT]
            front, back = offsets[1, j + STRAIGHT - 1], offsets[1, j + STRAIGHT]
            below, differed = 0, 0
            for k in range(-1, corners.shape[2]):
                z = offsets[2, k + STRAIGHT]
                one = _at(voxels, left + front + z)
                differ = one ^ _at(voxels, left + back + z) | one ^ _at(voxels, right + front + z)
                differ |= one ^ _at(voxels, right + back + z)
                corners[i, j, max(k, 0)] = (differ | differed | one ^ below) != 0
                below, differed = one, differ


@inline
def _at(array: np.ndarray, index: int) -> int:
    """The index is unsigned, which spares the test for one from the end."""
    return int(array[np.uint64(index)])


@inline
def _vertex(numbers: int, octant: int) -> int:
    """`numbers` holds a corner's first vertex, above how many places later that of each octant comes."""
    return (numbers >> 24) + (numbers >> 3 * octant & 7)


@inline
def _is_sharp(voxels: np.ndarray, offsets: np.ndarray, place: np.ndarray, face: int) -> bool:
    """Whether the right angle of a face's lower octant, around the face's axis, has long flat sides."""
    axis, du, dv = face >> 2, 2 * (face & 1) - 1, (face & 2) - 1
    p, q = _at(place, axis + 1) + (du >> 1), _at(place, axis + 2) + (dv >> 1)
    plane = _at(offsets, _at(place, axis) - 1)
    own = _at(voxels, plane + _at(offsets, p) + _at(offsets, q))
    for run in range(1, STRAIGHT):
        a, b = plane + _at(offsets, p + run * du), plane + _at(offsets, q + run * dv)
        within = _at(voxels, a + _at(offsets, q)) ^ own | _at(voxels, b + _at(offsets, p)) ^ own
        first, second = _at(voxels, a + _at(offsets, q - dv)), _at(voxels, b + _at(offsets, p - du))
        if (within != 0) | (first == own) | (second == own):
            return False
    return True


@kernel
def _trace(
    voxels: np.ndarray,
    offsets: np.ndarray,
    corners: np.ndarray,
    quads: np.ndarray,
    beyond: np.ndarray,
    vertices: np.ndarray,
    label: np.ndarray,
    joint: np.ndarray,
    planes: np.ndarray,
    around: np.ndarray,
    place: np.ndarray,
) -> tuple[int, int]:
    """A corner has a vertex for each connected set of one cell's octants, and the faces that end there.

    `planes` keeps the vertices' numbers in the last two planes of corners. `around` takes the octants'
    labels, and `place` the corner's entries in `offsets`, round and round.
    """
    count, faces, line = 0, 0, len(offsets) // 3
    for i in range(corners.shape[0]):
        for j in range(corners.shape[1]):
            for k in range(corners.shape[2]):
                if not corners[i, j, k]:
                    continue
                x, y, z = i + STRAIGHT, line + j + STRAIGHT, 2 * line + k + STRAIGHT
                place[0], place[1], place[2], place[3], place[4] = x, y, z, x, y
                bath = cleft = parted = 0
                for octant in range(8):
                    at = _at(offsets, x - (~octant & 1)) + _at(offsets, y - (~octant >> 1 & 1))
                    own = around[octant] = _at(voxels, at + _at(offsets, z - (~octant >> 2 & 1)))
                    bath, cleft = bath | (own == BATH) << octant, cleft | (own == CLEFT) << octant
                for face in range(12):
                    parted |= (_at(around, BETWEEN[0, face]) != _at(around, BETWEEN[1, face])) << face

                cells = left = 255 ^ bath ^ cleft
                numbers = count << 24
                while left:
                    first = _at(LOWEST, left)
                    piece, cluster = (
                        _at(PIECES, 8 * parted + first),
                        _at(PIECES, 8 * _at(BORDER, cells) + first),
                    )
                    left ^= piece
                    numbers |= _at(OCTAL, piece) * (count - (numbers >> 24))
                    label[count], joint[count] = _at(around, first), _vertex(numbers, _at(LOWEST, cluster))
                    vertices[0, count], vertices[1, count], vertices[2, count] = i, j, k
                    near = _at(BESIDE, piece)
                    vertices[3, count], vertices[4, count] = piece, (near & bath > 0) + 2 * (near & cleft > 0)
                    count += 1
                planes[i & 1, j, k] = numbers

                angles = _at(ANGLES, parted) & (i > 0) * 0xF + (j > 0) * 0xF0 + (k > 0) * 0xF00
                while angles:
                    face = _at(LOWEST, angles)
                    angles &= angles - 1
                    if _is_sharp(voxels, offsets, place, face):
                        back = 1 << (face >> 2)
                        corners[i, j, k] = corners[i - (back & 1), j - (back >> 1 & 1), k - (back >> 2)] = (
                            SHARP
                        )

                sides, inner = 0, (i > 0) + 2 * (j > 0) + 4 * (k > 0)
                for axis in range(3):
                    is_face = parted >> 4 * axis & (inner | 1 << axis == 7)
                    sides |= is_face * (cells & 1 | (cells >> (1 << axis) & 1) << 1) << 2 * axis
                while sides:
                    side = _at(LOWEST, sides)
                    sides &= sides - 1
                    octant = (side & 1) << (side >> 1)
                    for turn in range(4):
                        back = _at(QUADS, 4 * side + turn)
                        there = planes[
                            (i ^ back) & 1, np.uint64(j - (back >> 1 & 1)), np.uint64(k - (back >> 2))
                        ]
                        quads[faces, turn] = _vertex(there, octant | back)
                    beyond[faces] = _at(around, octant ^ 1 << (side >> 1))
                    faces += 1
    return count, faces
