"""The part of a neuron's field that is too fine for the grid, at a point within a few boxes of it.

What crosses a piece's tie reaches the point through the lattice, from the piece's nodes to the point's. So
that path is taken off, and the true one put in its place, as in Hockney and Eastwood's particle-mesh sums:

    sum over pieces of tie (sleeve - bath) (1 / distance - sum over nodes i, j of w_i w_j G_ij) / 4 pi

G is 4 pi times the lattice's Green's function, which tends to 1 / distance. By reciprocity, an electrode
at the point passes its current by the same weights.
"""

import numpy as np

from hpcpnp.case.geometry import Grid, Point
from hpcpnp.geometry.arrays import sums
from hpcpnp.mesh.cables.joined import Cables
from hpcpnp.mesh.cables.pieces import Pieces
from hpcpnp.mesh.cables.sleeves import CORNERS, locate
from hpcpnp.mesh.model import Selection

REACH = 3  # boxes: the correction fades out over the last of them
TABLED = 7  # nodes along each axis; beyond them G is 1 / distance
TIMES = np.arange(-16, 18, 0.25)  # the logarithms at which G's integral is sampled


def sharpened(found: Selection, cables: Cables | None, point: Point) -> Selection:
    """The weights that interpolate the bath's potential at a point, with those of that sum. Collective."""
    if not (cables and cables.bath):
        return found
    grid, at, weight = cables.gridded.grid, np.array([point], float), np.zeros(len(cables.ties))
    apart = [
        np.abs(np.interp(x, axis.nodes, index) - np.interp(own, axis.nodes, index))
        for axis, x, own in zip(grid.axes, cables.places[: len(weight), :3].T, point, strict=True)
        for index in [np.arange(len(axis.nodes))]
    ]
    fade = (REACH - np.max(apart, axis=0)).clip(0, 1)
    for neuron in (neuron for neuron in cables.neurons if fade[neuron.span].any()):
        weight[neuron.span] = _true(neuron.pieces, at[0])
    if len(near := np.flatnonzero(fade)):
        nodes = cables.nodes[near].tocoo()
        weight[near] -= sums(nodes.row, nodes.data * _on_lattice(grid, nodes.col, at), len(near))
    weight *= fade * cables.ties / (4 * np.pi * grid.scale)
    index = np.r_[found.index, cables.outer.start + np.arange(len(weight)), cables.bath.volumes]
    index, which = np.unique(index, return_inverse=True)
    weight = sums(which, np.r_[found.weight, weight, -cables.bath.spread(weight)], len(index))
    return Selection(index[weight != 0], weight[weight != 0])


def _true(pieces: Pieces, point: np.ndarray) -> np.ndarray:
    """The mean of 1 / distance over each piece's axis. A point within a piece counts as on its membrane."""
    frusta = pieces.frusta
    length, offset = frusta.length.clip(1e-9 * frusta.radius.max()), point - frusta.ends[:, 0]
    along = (offset * (frusta.ends[:, 1] - frusta.ends[:, 0])).sum(axis=1) / length
    beyond = along - along.clip(0, length)
    squared = np.maximum((offset**2).sum(axis=1) - along**2, frusta.radius.mean(axis=1) ** 2 - beyond**2)
    across = np.sqrt(squared.clip(1e-12 * length**2))
    mean = (np.arcsinh(along / across) + np.arcsinh((length - along) / across)) / length
    found = np.bincount(frusta.piece, frusta.area * mean) / np.bincount(frusta.piece, frusta.area)
    if pieces.spherical:
        found[0] = 1 / max(np.linalg.norm(point - pieces.center[0]), pieces.diameter[0] / 2)
    return found


def _on_lattice(grid: Grid, boxes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """G from each of these boxes' nodes, interpolated at a point. The lattice is as even as its own box."""
    from scipy.special import ive  # slow to import, and only cables need it

    (lower,), (passed,), (width,) = locate(at, grid)
    time = width.min() ** 2 * np.exp(TIMES)
    spread = ive(np.arange(TABLED)[:, None], 2 * time / width[:, None, None] ** 2)
    table = 4 * np.pi * (TIMES[1] - TIMES[0]) / width.prod() * np.einsum("it,jt,kt,t->ijk", *spread, time)

    here, there = (lower + CORNERS).T[:, :, None], np.array(np.unravel_index(boxes, grid.shape, "F"))[:, None]
    steps = np.abs(here - there)
    even = np.linalg.norm(steps * width[:, None, None], axis=0)
    true = np.linalg.norm(
        [a.nodes[i] - a.nodes[j] for a, i, j in zip(grid.axes, here, there, strict=True)], axis=0
    )
    stretch = np.divide(even, true, out=np.ones_like(true), where=true > 0)
    tabled = table[tuple(steps.clip(0, TABLED - 1))] * stretch
    green = np.divide(1, true, out=tabled, where=(steps >= TABLED).any(axis=0))
    return np.where(CORNERS, passed, 1 - passed).prod(axis=1) @ green
