"""Fewer triangles for the same surface: the vertices of each flat part of a block of voxels become one.

Any merging of vertices leaves a closed surface closed. Only those that lie between the same cells merge, so
the lines where three meet stay where they are.
"""

from typing import NamedTuple

import numpy as np

from hpcpnp.geometry.arrays import hashed, picked
from hpcpnp.geometry.connect import unite
from hpcpnp.geometry.tissue.faces import dots, group_means, group_sums, vertex_areas
from hpcpnp.geometry.tissue.net import Net
from hpcpnp.jit import kernel

LEVELS = 2  # of blocks, each twice as wide as the last
WIDEST = 2**LEVELS  # voxels
FLAT = 0.98  # the length of a part's summed normals, over the sum of their lengths
INTERLEAVED = np.array([int(f"{n:b}", 8) for n in range(2 * WIDEST)])  # with two zeros between its bits
ON_BORDER = 8 ** (LEVELS + 1)  # the bit of a code above those of its place


class Thinned(NamedTuple):
    vertex: np.ndarray  # which of these each of the net's becomes
    first: np.ndarray  # the first of the net's in each
    points: np.ndarray  # (n, 3) in voxels


def thin(net: Net, shift: np.ndarray, free: np.ndarray, pitch: np.ndarray) -> Thinned:
    """`shift` is how far each vertex lies from its corner. Corners count from those of the stack."""
    pitch, touching = (pitch / pitch.min()).astype(np.float32), net.touching
    areas = vertex_areas(net.corner + shift, net.quads) / pitch
    size = np.sqrt(dots(areas, areas))
    own, joint = _flat_parts(net, np.vstack([areas.T, size.T]).T, _codes(net, free, touching), touching)
    is_first = own == np.arange(len(own))
    first, number = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    own, joint = number.take(own), number.take(joint)

    # Within its block a place is exact enough in single precision, and the same in any window.
    block, place = net.corner & -WIDEST, (net.corner & WIDEST - 1).astype(np.float32) + shift
    means = group_means(joint, place)
    middles = picked(means, joint)
    # A chord lies inside its arc, so give back the volume that the vertices swept on their way.
    after = vertex_areas(block + middles, net.quads) / pitch
    swept = group_sums(own, dots((place - middles) * pitch, areas + after), len(first)) / 2
    after, size, joint = (
        group_sums(own, after * free, len(first)),
        group_sums(own, size, len(first)),
        joint[first],
    )
    push = after * swept / np.maximum(dots(after, after), size**2 / 4 + 1e-30) / pitch
    return Thinned(own, first, picked(block, first) + picked(means + group_means(joint, push), joint))


def _codes(net: Net, free: np.ndarray, touching: bool) -> np.ndarray:
    """The high bits are the same for vertices with the same cells, bath, edges and borders.

    The low ones interleave those of the place, so two neighbours in a block of 2^k differ by less than 8^k.
    """
    code = net.label << 9 | net.wetted << 1 | net.sharp
    border = np.flatnonzero(~free.all(axis=1))
    code[border] |= np.hstack([~free[border], net.corner[border] == 0]) @ (8 << np.arange(6))
    if touching:
        mixed, code = hashed([code, code]), np.zeros_like(code)
        np.add.at(code, net.joint, mixed)
        code = code.take(net.joint) >> 3 * LEVELS + 4
    code *= 2 * ON_BORDER  # what overflows is of the label, which neighbours share
    code[border] |= ON_BORDER
    for axis, along in enumerate(net.corner.T):
        code |= (INTERLEAVED << axis).take(along & 2 * WIDEST - 1)
    return code


def _flat_parts(
    net: Net, areas: np.ndarray, codes: np.ndarray, touching: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The first vertex of each one's part in its own cell, and of those that touching cells have there.

    `areas` have their lengths in a fourth column. A part is the widest group whose whole cluster is flat.
    """
    own, joint = np.arange(len(codes)), net.joint
    group, cluster = own.copy(), joint.copy()
    for level in range(LEVELS):
        _join_in_blocks(net.quads, codes, 8**level, group)
        if touching:
            _join_clusters(group, cluster)
        total, bent = group_sums(group, areas, len(group)), np.zeros(len(group), bool)
        cluster = cluster if touching else group
        bent[cluster.take(np.flatnonzero(dots(total, total)[:, 0] < (FLAT * total[:, 3]) ** 2))] = True
        flat = ~bent.take(cluster)
        own = own + flat * (group - own)
        joint = joint + flat * (cluster - joint) if touching else own
    return own, joint


@kernel
def _join_in_blocks(quads: np.ndarray, codes: np.ndarray, least: int, group: np.ndarray) -> None:
    """A group is a connected set of one cell's vertices. Codes that differ by under `least` are done.

    Each edge is one of the first two of some face, unless it lies on a border.
    """
    for face in range(len(quads)):
        for turn in range(4 if codes[quads[face, 3]] & ON_BORDER else 2):
            a, b = quads[face, turn], quads[face, (turn + 1) & 3]
            if least <= codes[a] ^ codes[b] < 8 * least:
                unite(group, np.int64(a), np.int64(b))
    for vertex in range(len(group)):
        group[vertex] = group[group[vertex]]


@kernel
def _join_clusters(group: np.ndarray, cluster: np.ndarray) -> None:
    """A cluster has the groups of all the cells that touch."""
    for vertex in range(len(group)):
        unite(cluster, vertex, group[vertex])
    for vertex in range(len(group)):
        cluster[vertex] = cluster[cluster[vertex]]
