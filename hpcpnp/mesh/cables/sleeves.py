"""How the pieces of a cable meet the grid.

Each piece has a sleeve: a thin volume of bath on its membrane. The sleeve is tied to the mean of the grid's
values over that membrane, taken trilinearly, and what passes goes to the nodes by the same weights. So a
piece feels a uniform field exactly, and its own field is second order in the boxes' width.

The grid shows a thin source as if its radius were a part of a box's width (Peaceman 1978). The tie is the
bath between that apparent radius b and the true one a, with the weights

    2 pi length / ln(b / a)   along a fibre,          4 pi / (1 / a - 1 / b)   around a sphere.

That is exact for currents, which settle at once. Ions take time to cross it, so the sleeve holds as much of
that bath as gives the true mean delay: the integral of the volume, weighted by the square of the share of
the tie's resistance that lies beyond it.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hpcpnp.case.geometry import Grid
from hpcpnp.mesh.cables.pieces import Pieces

THINNEST = 20.0  # nm, about a cleft's width: a sleeve must hold the membrane's layer
LINE = 0.14  # of a box's diagonal across a line source: where the true potential is that of its nodes
POINT = 0.182  # of a box's diagonal: the same for a point source, from the lattice's Green's function
SMEAR = 2 / 3  # a surface that is wider than the boxes appears a sixth of a box wider than it is
RING, BALL = (4, 64), (24, 4096)  # the fewest and the most samples; between these, two to a box
GOLDEN = np.pi * (3 - np.sqrt(5))  # the turn from one sample to the next that spreads them evenly
CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))
OFFSETS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


class Ties(NamedTuple):
    nodes: csr_array  # (pieces, boxes of the whole grid): each row sums to 1
    weight: np.ndarray  # (pieces,) in the grid's unit
    size: np.ndarray  # of the sleeves


class _Samples(NamedTuple):
    piece: np.ndarray
    point: np.ndarray
    along: np.ndarray  # the fibre's direction; nothing on a sphere
    area: np.ndarray


def ties(pieces: Pieces, grid: Grid) -> Ties:
    samples, count = _samples(pieces, grid), len(pieces)
    share = samples.area / np.bincount(samples.piece, samples.area)[samples.piece]
    lower, passed, width = locate(samples.point, grid)
    weights = np.where(CORNERS[:, None], passed, 1 - passed).prod(axis=2) * share
    boxes = (lower + CORNERS[:, None]) @ np.cumprod([1, *grid.shape[:-1]])
    rows = np.tile(samples.piece, len(CORNERS))
    nodes = csr_array((weights.ravel(), (rows, boxes.ravel())), (count, np.prod(grid.shape)))
    nodes.eliminate_zeros()

    # A source and a reading that have the same weights lie on nodes these gaps apart, with these odds.
    apart = (passed * (1 - passed))[:, None]
    odds, gaps = np.where(OFFSETS, apart, 1 - 2 * apart).prod(axis=2), OFFSETS * width[:, None]
    squares = (gaps**2).sum(axis=2) - np.einsum("poa,pa->po", gaps, samples.along) ** 2
    diagonal = (width**2 * (1 - samples.along**2)).sum(axis=1, keepdims=True)
    logarithm = (odds * np.log(squares + LINE**2 * diagonal)).sum(axis=1) / 2
    thin, radius = np.exp(np.bincount(samples.piece, share * logarithm)), pieces.diameter / 2
    if pieces.spherical:
        on = samples.piece == 0
        thin[0] = 1 / (share[on] @ (odds[on] / np.sqrt(squares[on] + POINT**2 * diagonal[on])).sum(axis=1))
    apparent = np.sqrt(radius**2 + SMEAR * radius * thin + thin**2)
    length, log = np.bincount(pieces.frusta.piece, pieces.frusta.length), np.log(apparent / radius)
    weight = 2 * np.pi * length / log
    size = np.pi * length * radius**2 * (np.expm1(2 * log) / 2 - log - log**2) / log**2
    if pieces.spherical:
        weight[0] = 4 * np.pi / (1 / radius[0] - 1 / apparent[0])
        size[0] = pieces.area[0] * (apparent[0] - radius[0]) / 3
    return Ties(nodes, weight, np.maximum(size, pieces.area * THINNEST / grid.scale))


def locate(points: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along each axis: the node below, the share of the way to the next, and how far that is."""
    lower, passed, width = np.empty(points.shape, np.int64), *np.empty((2, *points.shape))
    for a, axis in enumerate(grid.axes):
        lower[:, a] = (np.searchsorted(axis.nodes, points[:, a]) - 1).clip(0, len(axis.nodes) - 2)
        width[:, a] = np.diff(axis.nodes)[lower[:, a]]
        passed[:, a] = (points[:, a] - axis.nodes[lower[:, a]]) / width[:, a]
    return lower, passed.clip(0, 1), width


def _samples(pieces: Pieces, grid: Grid) -> _Samples:
    """A ring around the middle of each quarter of a piece. Opposite samples keep each centroid exact."""
    frusta = pieces.frusta
    area = np.bincount(frusta.quarter, frusta.area)

    def total(vectors: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(frusta.quarter, column) for column in vectors.T])

    center = total(frusta.area[:, None] * frusta.ends.mean(axis=1)) / area[:, None]
    radius = np.bincount(frusta.quarter, frusta.area * frusta.radius.mean(axis=1)) / area
    along = total(frusta.ends[:, 1] - frusta.ends[:, 0])
    along[~along.any(axis=1), 0] = 1.0  # a quarter that doubles back on itself
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    first = np.cross(along, np.eye(3)[np.abs(along).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)

    piece = np.repeat(np.arange(len(pieces)), len(area) // len(pieces))
    count = (2 * np.ceil(2 * np.pi * radius / locate(center, grid)[2].min(axis=1))).clip(*RING).astype(int)
    count[(piece == 0) & pieces.spherical] = 0
    ring = np.repeat(np.arange(len(area)), count)
    angle = (2 * np.pi * np.arange(len(ring)) / count[ring])[:, None]
    outward = np.cos(angle) * first[ring] + np.sin(angle) * np.cross(along, first)[ring]
    points = center[ring] + radius[ring, None] * outward
    rings = _Samples(piece[ring], points, along[ring], area[ring] / count[ring])
    if not pieces.spherical:
        return rings
    return _Samples(*map(np.concatenate, zip(_ball(pieces.center[0], radius[0], grid), rings, strict=True)))


def _ball(center: np.ndarray, radius: float, grid: Grid) -> _Samples:
    boxes = 4 * np.pi * (radius / locate(center[None], grid)[2].min()) ** 2
    half = int(np.clip(4 * boxes, *BALL)) // 2
    height, angle = (np.arange(half) + 0.5) / half, GOLDEN * np.arange(half)
    upper = np.column_stack([*(np.sqrt(1 - height**2) * [np.cos(angle), np.sin(angle)]), height])
    points = center + radius * np.vstack([upper, -upper])
    return _Samples(np.zeros(2 * half, int), points, np.zeros_like(points), np.ones(2 * half))
