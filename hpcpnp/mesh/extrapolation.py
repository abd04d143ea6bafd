"""Values on the two sides of each patch, to second order.

A cut volume's value is that of its side's smooth field at the node, which may lie half a box from the
patch. It is carried to the patch's centre by the local gradient, as in Bochkov and Gibou (2020):

    value + (centre - node) . gradient

Each component of that is the mean slope of the links along its axis, weighted by their open areas: the
volume's own, and a little of its neighbours', since a sliver may have none along some axis.

Under PNP the slopes across a membrane are those of its Debye layers, which the grid need not resolve. With
no surface charge they are the same on both sides, and leave the voltage alone. So then values are carried
only along the membrane.
"""

import numpy as np
from scipy.sparse import coo_array, eye_array

from hpcpnp.case.geometry import Point
from hpcpnp.geometry.arrays import sums
from hpcpnp.geometry.source import normals
from hpcpnp.mesh.model import Mesh, Selection

BLOCK = 1 << 16  # indices at a time, since NumPy makes a wider copy of them
NEIGHBOURS = 0.01  # the weight of their links beside a volume's own


class Extrapolation:
    """Every method is collective. Among populations of cells, values already stand where their pieces do."""

    def __init__(self, mesh: Mesh, across: bool) -> None:
        graph, patches, dimension = mesh.graph, mesh.patches, len(mesh.grid.axes)
        self.mesh, self.across, self.ends = mesh, across, np.stack([patches.inside, patches.outside])
        cut = mesh.filling.link[: 0 if mesh.cuts.geometry.populations else None]
        wanted = np.zeros(graph.size, bool)
        wanted[self.ends] = True
        graph.halo.exchange(wanted)
        cut = cut[wanted.take(graph.ends.take(cut, axis=0)).any(axis=1)]
        pairs = graph.ends[cut[_smooth(mesh, cut)]].T
        self.near = np.union1d(pairs, self.ends)  # the volumes that have a gradient
        self.sides, count = np.searchsorted(self.near, self.ends), len(self.near)
        first, second = np.searchsorted(self.near, pairs)
        neighbours = coo_array((np.full(len(first), NEIGHBOURS), (first, second)), (count, count))
        self.gather = (eye_array(count) + neighbours + neighbours.T).tocsr()

        wanted[:] = False
        wanted[np.intersect1d(pairs, self.near[self.near < mesh.owned])] = True
        blocks = np.array_split(graph.ends.ravel(), 1 + graph.ends.size // BLOCK)
        link, end = np.divmod(np.flatnonzero(np.concatenate([wanted.take(block) for block in blocks])), 2)
        link, end = np.compress(_smooth(mesh, link), [link, end], axis=1)
        row = np.searchsorted(self.near, graph.ends[link, end]) * dimension + mesh.axis[link]
        rises, columns = np.outer(mesh.weight[link], [-1, 1]).ravel(), graph.ends[link].ravel()
        self.slopes = coo_array((rises, (np.repeat(row, 2), columns)), (count * dimension, graph.size))
        self.areas = sums(row, mesh.weight[link] * mesh.length(link), count * dimension)
        areas = self._gathered(self.areas)[self.sides]
        self.per_area = mesh.grid.scale / np.where(areas > 0, areas, np.inf)
        offset = patches.center - mesh.position(patches.inside)
        self.reach = self.per_area * (offset if across else self._along(offset))

    def _along(self, steps: np.ndarray) -> np.ndarray:
        """The part of each patch's step that lies in the membrane."""
        if not (facets := self.mesh.gridded.patches.facets):
            return steps
        patch, (corners, area) = facets
        normal = normals(corners)
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        rise = (steps[patch] * normal).sum(axis=1) * area / self.mesh.patches.area[patch]
        return steps - sums(patch, rise[:, None] * normal, len(steps))

    def _gathered(self, own: np.ndarray) -> np.ndarray:
        own = np.reshape(own, (len(self.near), len(self.mesh.grid.axes)))
        return self.gather @ self.mesh.exchanged(self.near, own)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From all volumes, with their ghosts, to (2, patches)."""
        return values[self.ends] + (self._gathered(self.slopes @ values)[self.sides] * self.reach).sum(axis=2)

    def jump(self, weight: np.ndarray, point: Point | None) -> Selection:
        """Weights on volumes and ghosts, for the + side less the - side in a blend of patches.

        A blend that falls short of its `point`, as at a membrane's rim, is carried on towards it. A mean
        that is not carried across stays as it is, in proportion to the membrane's charge.
        """
        mesh, weights = self.mesh, np.stack([weight, -weight])
        reach = self.reach * self.across
        if point is not None:
            width = mesh.cuts.boxes.width(mesh.box[self.ends[0]])
            short = np.subtract(point, mesh.world.sum(np.abs(weight) @ mesh.patches.center))
            reach = self.reach + self.per_area * self._along(np.clip(short, -width / 2, width / 2))
        shares = sums(self.sides.ravel(), np.vstack(weights[..., None] * reach), len(self.near))
        parts = self.slopes.data * self._gathered(shares).ravel()[self.slopes.row]
        volumes, which = np.unique(np.append(self.slopes.col, self.ends), return_inverse=True)
        found = sums(which, np.append(parts, weights), len(volumes))
        return Selection(volumes[found != 0], found[found != 0])


def _smooth(mesh: Mesh, links: np.ndarray) -> np.ndarray:
    """Whether each link keeps within one material: at an edge or a wall, the slope or the value jumps."""
    first, second = mesh.filling.kind[mesh.gridded.graph.ends[links].T]
    return first == second
