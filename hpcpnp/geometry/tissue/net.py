"""The staircase around each cell of a block of voxels: a surface net, with a quadrilateral for each face.

Each cell has vertices of its own, so two cells that touch have a face each. The voxels of a cell hold
together across faces only, so a film of bath stays open where it steps diagonally. Coordinates count voxels.
Everything is listed in the order of the voxels, so that sums have the same bits in any block.

The eight voxels around a corner are its octants, of which number x + 2y + 4z is the upper one along each axis
that has a 1. A set of octants is a byte, so what follows from it is looked up in a table.
"""

from typing import NamedTuple

import numpy as np

from hpcpnp.jit import inline, kernel

BATH = -1
CLEFT = -2  # bath that a gap has taken from a cell
STRAIGHT = 4  # voxels. A sampled smooth surface has no step that is this long both ways, so it is a true edge

MEMBERS = np.arange(256)[:, None] >> np.arange(8) & 1  # (sets, octants)
ACROSS = np.arange(8)[:, None] ^ [1, 2, 4]  # (octants, axes): the neighbour across each face
BESIDE = MEMBERS[:, ACROSS].max(axis=2) @ (1 << np.arange(8))  # the octants that share a face with a set
LOWEST = np.frexp(np.arange(2**12) & -np.arange(2**12))[1] - 1  # the first bit that is set
OCTAL = MEMBERS @ 8 ** np.arange(8)  # a set with three bits for each octant
MIXED, SHARP = 1, 2  # corners: where labels meet, and where they do so on a true edge


class Net(NamedTuple):
    quads: np.ndarray  # (faces, 4) vertices, counterclockwise from outside, from the face's lowest corner
    beyond: np.ndarray  # (faces,) the label outside each
    corner: np.ndarray  # (vertices, 3) where each lies on the staircase, in Fortran's order
    label: np.ndarray  # (vertices,)
    joint: np.ndarray  # (vertices,) the first vertex of those that touching cells have in common there
    octants: np.ndarray  # (vertices,) the set of its cell's that it stands for
    wetted: np.ndarray  # (vertices,) 1 if it faces BATH, plus 2 if it faces a CLEFT
    sharp: np.ndarray  # (vertices,) on a true edge


def trace(voxels: np.ndarray, low: np.ndarray, high: np.ndarray) -> Net:
    """Over the corners from `low` to `high`, where it is open. `voxels` are int64, indexed [x, y, z]."""
    shape, strides = np.array(voxels.shape), np.array(voxels.strides) // voxels.itemsize
    # Beyond the border, the outermost voxels go on.
    lines = (low[:, None] + np.arange(-STRAIGHT, (high - low).max() + STRAIGHT)).clip(0, shape[:, None] - 1)
    offsets, flat = lines * strides[:, None], voxels.reshape(-1)
    corners = np.empty(high - low + 1, np.uint8)
    _mark_mixed(flat, offsets, corners)
    most = 8 * np.count_nonzero(corners)  # what is not written takes no memory
    quads, beyond = np.empty((most, 4), np.uint32), np.empty(most, np.int64)
    vertices, label, joint = np.empty((5, most), np.int32), np.empty(most, np.int64), np.empty(most, np.int64)
    work = np.empty((2, *corners.shape[1:]), np.int64), np.empty(8, np.int64), np.empty(3, np.int64)
    count, faces = _trace(flat, offsets, corners, quads, beyond, vertices, label, joint, *work)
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
    """Unsigned, which spares the test for an index from the end."""
    return array[np.uint64(index)]


@inline
def _holding(around: np.ndarray, label: int) -> int:
    octants = 0
    for octant in range(8):
        octants |= (around[octant] == label) << octant
    return octants


@inline
def _connected(octants: int, first: int) -> int:
    """Those of a set that hold together with one of them. No path among eight has over four steps."""
    found = 1 << first
    for _ in range(4):
        found |= _at(BESIDE, found) & octants
    return found


@inline
def _vertex(numbers: int, octant: int) -> int:
    """`numbers` holds a corner's first vertex, above how many places later that of each octant comes."""
    return (numbers >> 24) + (numbers >> 3 * octant & 7)


@inline
def _is_sharp(voxels: np.ndarray, offsets: np.ndarray, place: np.ndarray, axis: int, quadrant: int) -> bool:
    """Whether a right angle, on the edge that comes to a corner along an axis, has long flat sides."""
    u, v, du, dv = (axis + 1) % 3, (axis + 2) % 3, 2 * (quadrant & 1) - 1, (quadrant & 2) - 1
    p, q = place[u] + STRAIGHT + (du >> 1), place[v] + STRAIGHT + (dv >> 1)
    plane = offsets[axis, place[axis] + STRAIGHT - 1]
    own = _at(voxels, plane + offsets[u, p] + offsets[v, q])
    for run in range(1, STRAIGHT):
        a, b = plane + offsets[u, p + run * du], plane + offsets[v, q + run * dv]
        within = (_at(voxels, a + offsets[v, q]) == own) & (_at(voxels, b + offsets[u, p]) == own)
        beyond = (_at(voxels, a + offsets[v, q - dv]) != own) & (_at(voxels, b + offsets[u, p - du]) != own)
        if not within & beyond:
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

    `planes` keeps the vertices' numbers in the last two planes of corners.
    """
    count = faces = 0
    for i in range(corners.shape[0]):
        for j in range(corners.shape[1]):
            for k in range(corners.shape[2]):
                if not corners[i, j, k]:
                    continue
                place[0], place[1], place[2], n = i, j, k, STRAIGHT - 1
                for octant in range(8):
                    at = offsets[0, i + n + (octant & 1)] + offsets[1, j + n + (octant >> 1 & 1)]
                    around[octant] = _at(voxels, at + offsets[2, k + n + (octant >> 2)])

                bath, cleft = _holding(around, BATH), _holding(around, CLEFT)
                cells = left = 255 ^ bath ^ cleft
                numbers = count << 24
                while left:
                    first = _at(LOWEST, left)
                    own = _connected(_holding(around, around[first]), first)
                    left ^= own
                    numbers |= _at(OCTAL, own) * (count - (numbers >> 24))
                    label[count] = around[first]
                    joint[count] = _vertex(numbers, _at(LOWEST, _connected(cells, first)))
                    vertices[0, count], vertices[1, count], vertices[2, count] = i, j, k
                    near = _at(BESIDE, own)
                    vertices[3, count], vertices[4, count] = own, (near & bath > 0) + 2 * (near & cleft > 0)
                    count += 1
                planes[i & 1, j, k] = numbers

                sides = angles = 0
                for axis in range(3):
                    u, v = (axis + 1) % 3, (axis + 2) % 3
                    a, b, c, d = around[0], around[1 << u], around[1 << v], around[1 << u | 1 << v]
                    right = (a != b) & (a != c) | ((b != a) & (b != d)) << 1
                    right |= ((c != a) & (c != d)) << 2 | ((d != b) & (d != c)) << 3
                    angles |= right * (place[axis] > 0) << 4 * axis
                    is_face = (a != around[1 << axis]) & (place[u] > 0) & (place[v] > 0)
                    sides |= is_face * (cells & 1 | (cells >> (1 << axis) & 1) << 1) << 2 * axis
                while angles:
                    angle = _at(LOWEST, angles)
                    angles &= angles - 1
                    if _is_sharp(voxels, offsets, place, angle >> 2, angle & 3):
                        step = 1 << (angle >> 2)
                        corners[i, j, k] = corners[i - (step & 1), j - (step >> 1 & 1), k - (step >> 2)] = (
                            SHARP
                        )
                while sides:
                    axis, side = _at(LOWEST, sides) >> 1, _at(LOWEST, sides) & 1
                    sides &= sides - 1
                    u, v = 1 << (axis + 1 + side) % 3, 1 << (axis + 2 - side) % 3
                    for turn in range(4):
                        back = u * (turn % 3 == 0) + v * (turn < 2)
                        there = planes[(i ^ back) & 1, j - (back >> 1 & 1), k - (back >> 2)]
                        quads[faces, turn] = _vertex(there, side << axis | back)
                    beyond[faces] = around[(1 - side) << axis]
                    faces += 1
    return count, faces
