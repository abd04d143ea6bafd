"""The conduction of links that meet one tilted or curved edge between two materials.

A link has one conductance k for two flows. With n the link's component of the edge's normal, t^2 = 1 - n^2,
and psi the integral of 1 / sigma along that normal, they ask for

    across the edge   k delta = n,   delta = (psi_b - psi_a) / length
    along it          k = the mean of sigma over the face

At the nodes' true values the two disagree by up to the contrast. So a cut box's value is that of its better
conductor, continued to the node, as the water's is beside a solid. Then the second demand matters among cut
boxes, and the first on the links from them into the poorer conductor, and least squares finds both:

    k = (n delta + t^2 face / (sigma_1 sigma_2)) / (delta^2 + t^2 / (sigma_1 sigma_2))

A box's edge is the plane that its open areas and its shares imply, by the divergence theorem.
"""

from typing import NamedTuple

import numpy as np

from hpcpnp.geometry.arrays import rows
from hpcpnp.geometry.source import kind_of
from hpcpnp.mesh.model import RANK_BITS, Mesh

PARALLEL = 0.7  # the least cosine between the edges in a link's two boxes; less is a corner or a speck
SEALED = 1e-40  # of the better conductor: stands for 0 in quotients
FLAT = 1e-9  # shares that differ by less are equal


class Edges(NamedTuple):
    """Of some boxes that hold one stack, or two with one edge between them."""

    known: np.ndarray  # bool: it is such a box, and its edge is not along the grid
    kinds: np.ndarray  # (n, 2): the stacks, in order; twice the same in a whole box
    share: np.ndarray  # of the second,
    open: np.ndarray  # (n, dimension, 2): its share of each face,
    normal: np.ndarray  # the way into it, or nothing,
    depth: np.ndarray  # and how far the node lies in it


class Tilted(NamedTuple):
    """Links that meet one edge. Arrays that begin with 2 are for the lower box and the upper."""

    which: np.ndarray  # among those that were asked about
    kinds: np.ndarray  # (2, n): the stacks on the edge's two sides
    normal: np.ndarray  # (n, 1): its component along the link
    opened: np.ndarray  # (n, 1): the second stack's share of the face,
    share: np.ndarray  # (2, n, 1): and of the boxes
    depth: np.ndarray  # (2, n, 1): of the nodes along the normal, over the link's length

    def conduction(self, values: np.ndarray) -> np.ndarray:
        """Their rows, from each stack's."""
        best, sigma = _relative(values[self.kinds])
        *_, found = self._fit(sigma)
        return best * np.where(found > SEALED**0.5, found, 0.0)

    def slope(self, values: np.ndarray, rise: np.ndarray) -> np.ndarray:
        """Of their rows, as the stacks' grow along `rise`. A row scales with them, so only ratios count."""
        sigma, rise = _relative(values[self.kinds])[1], rise[self.kinds]
        resistivity, on_face, delta, along, face, found = self._fit(sigma)
        shares = np.stack([1 - self.share, self.share], axis=1)  # by box, then by stack
        squares = (shares * sigma**2).sum(axis=1)
        d_resistivity = (shares * rise * (1 - 2 * resistivity[:, None] * sigma)).sum(axis=1) / squares
        d_on_face = np.where((self.opened < 1) & (on_face == sigma[0]), rise[0], rise[1])
        lower, upper = self.depth * (d_resistivity + d_on_face / on_face**2)
        d_delta = upper - lower - self.normal * d_on_face / on_face**2
        d_along = -along * (rise / sigma).sum(axis=0) * (self.normal**2 < 1)
        d_face = (1 - self.opened) * rise[0] + self.opened * rise[1]
        across, weight = np.abs(self.normal) * np.sign(delta), delta**2 + along
        excess = delta * (delta * face - across) / weight  # face - found, which would cancel when shut
        return ((across - 2 * found * delta) * d_delta + along * d_face + d_along * excess) / weight

    def _fit(self, sigma: np.ndarray) -> tuple[np.ndarray, ...]:
        """The terms of k, and k last."""
        first, second = sigma
        weights = (1 - self.share) * first**2, self.share * second**2  # squares tie even a sliver to its side
        resistivity = (weights[0] / first + weights[1] / second) / (weights[0] + weights[1])
        on_face = np.maximum(first * (self.opened < 1), second * (self.opened > 0))
        lower, upper = self.depth * (resistivity - 1 / on_face)
        delta = self.normal / on_face + upper - lower
        along = (1 - self.normal**2).clip(SEALED**2) / (first * second)
        face = (1 - self.opened) * first + self.opened * second
        found = (np.abs(self.normal * delta) + along * face) / (delta**2 + along)
        return resistivity, on_face, delta, along, face, found


def _relative(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The better of each two conductors, and both over it."""
    best = pairs.max(axis=0)
    return best, (pairs / np.where(best > 0, best, 1.0)).clip(SEALED)


def tilted_links(mesh: Mesh, links: np.ndarray, axis: int, even: np.ndarray) -> Tilted:
    """Of some links along an axis. `even` says which stacks conduct alike throughout."""
    a, b = (_edges(mesh, volumes) for volumes in mesh.graph.ends[links].T)
    kinds = np.sort(np.hstack([a.kinds, b.kinds]))
    pair, cosine = kinds[:, [0, -1]], (a.normal * b.normal).sum(axis=1)
    is_cut = np.array([end.normal.any(axis=1) for end in (a, b)])
    chosen = a.known & b.known & even[pair].all(axis=1) & is_cut.any(axis=0)
    chosen &= ((kinds == pair[:, :1]) | (kinds == pair[:, 1:])).all(axis=1)
    which = np.flatnonzero(chosen & (~is_cut.all(axis=0) | (np.abs(cosine) > PARALLEL)))

    a, b = rows(a, which), rows(b, which)
    turn = np.where(cosine[which] < 0, -1.0, 1.0)  # the two edges of a layer face each other
    normal = a.normal + turn[:, None] * b.normal
    normal = normal[:, [axis]] / np.linalg.norm(normal, axis=1, keepdims=True)
    opened = np.where(is_cut[0, which], a.open[:, axis, 1], b.open[:, axis, 0])[:, None]
    opened = np.where(np.abs(opened - 0.5) > 0.5 - FLAT, opened.round(), opened)
    depth = np.stack([a.depth, turn * b.depth]) * mesh.grid.scale / mesh.length(links[which])
    share = np.stack([a.share, b.share])
    return Tilted(which, pair[which].T, normal, opened, share[..., None], depth[..., None])


def _edges(mesh: Mesh, volumes: np.ndarray) -> Edges:
    cuts, box, count = mesh.cuts, mesh.box[volumes], len(volumes)
    fragments, dimension = cuts.fragments, box.shape[1]
    start, stop = (
        np.searchsorted(fragments.box, mesh.key[volumes] >> RANK_BITS, s) for s in ("left", "right")
    )
    whole = np.repeat(mesh.filling.kind[volumes, None], 2, axis=1)
    none = np.zeros(count), np.zeros((count, dimension, 2)), np.zeros((count, dimension)), np.zeros(count)
    edges = Edges(start == stop, whole, *none)

    cut = np.flatnonzero(stop == start + 2)
    both = start[cut, None] + np.arange(2)
    both = np.take_along_axis(both, np.argsort(fragments.label[both]), axis=1)
    lesser = np.take_along_axis(both, fragments.share[both].argmin(axis=1)[:, None], axis=1)[:, 0]
    share, opened, width = fragments.share[lesser], fragments.open[lesser], cuts.boxes.width(box[cut])
    outward = (
        opened[..., 0] - opened[..., 1]
    ) / width  # the edge's area times its normal, over the box's size
    area = np.linalg.norm(outward, axis=1).clip(1e-300)
    outward /= area[:, None]
    reach = (np.abs(outward) * width).sum(axis=1) / 2
    height = ((dimension * share - opened.sum(axis=(1, 2)) / 2) / area).clip(-reach, reach)
    depth = height + ((cuts.boxes.point(box[cut], 0.5) - cuts.boxes.node(box[cut])) * outward).sum(axis=1)

    aligned = (np.abs(opened - share[:, None, None]) < FLAT).all(axis=2).sum(axis=1) >= dimension - 1
    edges.known[cut] = (cuts.key[both] == mesh.key[volumes[cut], None]).all(axis=1) & (reach > 0) & ~aligned
    sign = np.where(lesser == both[:, 1], 1.0, -1.0)
    edges.kinds[cut], edges.share[cut] = (
        kind_of(fragments.label[both]),
        fragments.share[both[:, 1]].clip(0, 1),
    )
    edges.open[cut], edges.normal[cut] = fragments.open[both[:, 1]], -sign[:, None] * outward
    edges.depth[cut] = sign * depth
    return edges
