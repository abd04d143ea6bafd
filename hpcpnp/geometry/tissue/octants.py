"""Tables for the eight voxels around a corner, and the twelve faces between them.

Octant x + 2y + 4z is the upper one along each axis that has a 1. Face 4a + p + 2q lies across the axis a, on
the upper side of the next axis if p is 1, and of the one after if q is. A set of either is a number's bits.
"""

import itertools

import numpy as np


def _bits(count: int) -> np.ndarray:
    """The members of each set, as (sets, count) zeros and ones."""
    return np.arange(2**count)[:, None] >> np.arange(count) & 1


def _sets(members: np.ndarray) -> np.ndarray:
    return (members @ (1 << np.arange(members.shape[-1]))).astype(np.int16)


def _between() -> np.ndarray:
    """The lower and the upper octant of each face."""
    faces = itertools.product(range(3), (0, 1), (0, 1))
    lower = np.array([p << (axis + 1) % 3 | q << (axis + 2) % 3 for axis, q, p in faces])
    return np.array([lower, lower | np.repeat([1, 2, 4], 4)])


MEMBERS, PARTED, BETWEEN = _bits(8), _bits(12), _between()
ACROSS = np.arange(8)[:, None] ^ [1, 2, 4]  # (octants, axes): the neighbour along each axis
BESIDE = _sets(MEMBERS[:, ACROSS].max(axis=2))  # the octants that share a face with a set
BORDER = _sets(MEMBERS[:, BETWEEN[0]] ^ MEMBERS[:, BETWEEN[1]])  # the faces between a set and the rest
LOWEST = PARTED.argmax(axis=1).astype(np.int8)  # the first member of a set
OCTAL = MEMBERS @ 8 ** np.arange(8)  # a set with three bits for each octant


def _pieces() -> np.ndarray:
    """For each set of faces that part them, the octants that hold together with each."""
    pieces = np.tile(1 << np.arange(8, dtype=np.uint8), (len(PARTED), 1))
    for _, face in itertools.product(range(4), range(12)):  # no path among eight has over four steps
        (a, b), joined = BETWEEN[:, face], PARTED[:, face] == 0
        pieces[joined, a] = pieces[joined, b] = (pieces[:, a] | pieces[:, b])[joined]
    return pieces.ravel()


def _angles() -> np.ndarray:
    """For each set of faces, those whose lower octant has both its other faces in the set."""
    axis, quadrant = np.divmod(np.arange(12), 4)
    first, second = 4 * ((axis + 1) % 3) + (quadrant >> 1), 4 * ((axis + 2) % 3) + 2 * (quadrant & 1)
    return _sets(PARTED[:, first] & PARTED[:, second])


def _quads() -> np.ndarray:
    """For each side of the lowest face across each axis: how far back its corners lie, as octants.

    They go counterclockwise from outside, from the lowest.
    """
    sides = itertools.product(range(3), (0, 1))
    steps = [(1 << (axis + 1 + side) % 3, 1 << (axis + 2 - side) % 3) for axis, side in sides]
    return np.array([[u | v, v, 0, u] for u, v in steps]).ravel()


PIECES, ANGLES, QUADS = _pieces(), _angles(), _quads()
