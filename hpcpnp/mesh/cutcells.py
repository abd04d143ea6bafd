"""The volumes of a window of boxes, and the surfaces between them.

Fragments that touch make one volume, unless a membrane or a solid's wall parts them. A box that no facet
meets is one volume, of rank 0.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcpnp.geometry.arrays import (
    components,
    find,
    groups,
    least,
    matches,
    picked,
    ranks,
    rows,
    spread,
    stacked,
    sums,
)
from hpcpnp.geometry.boxes import NEGLIGIBLE, Boxes, in_nm
from hpcpnp.geometry.cutter import Cut, Fragments, cuts_of
from hpcpnp.geometry.provider import Geometry
from hpcpnp.geometry.source import cell_of, distances, kind_of, middles, normals
from hpcpnp.mesh.gaps import Gaps, gaps_of
from hpcpnp.mesh.model import RANK_BITS
from hpcpnp.mesh.surfaces import Surface
from hpcpnp.mesh.walls import Moved, Walls, Wetted, walls_of

WITHIN = 1e-3  # of a volume's thickness: how far inside its surface formulas are read
MOST_PAIRS = 200_000  # of a point and a facet, that are measured at once
BEARING = 1e-4  # a volume is kept, however thin, if it bears facets this large beside its box's least face


class Borders(NamedTuple):
    """The facets of those fragments that share their box and their label with another, by fragment."""

    fragment: np.ndarray
    corners: np.ndarray
    behind: np.ndarray  # bool: the fragment is behind the facet's normal


class Chunk(NamedTuple):
    fragments: Fragments
    key: np.ndarray  # of each fragment's volume, or -1 if that is negligible
    inner: np.ndarray  # for each fragment, a point in its volume near the node
    borders: Borders
    surface: Surface
    walls: Walls
    wetted: Wetted
    moved: Moved
    gaps: Gaps


class CutCells:
    """`whole` is the label that fills each box of the window, or -1, with the first axis fastest."""

    def __init__(self, geometry: Geometry, boxes: Boxes) -> None:
        self.geometry, self.boxes = geometry, boxes
        self.whole = np.empty(boxes.shape, np.int64 if geometry.populations else np.int32, order="F")
        chunks, count = [], 0
        for window, found in cuts_of(geometry, boxes):
            part = (
                slice(a - at, b - at) for (a, b), (at, _) in zip(window.window, boxes.window, strict=True)
            )
            self.whole[tuple(part)] = found.whole.reshape(window.shape, order="F")
            chunks.append(self._chunk(found, count))
            count += len(chunks[-1].key)
        fragments, key, inner, borders, self.surface, self.walls, self.wetted, moved, gaps = stacked(chunks)
        order = np.argsort(fragments.box, kind="stable")
        self.fragments, self.key, self.inner = rows(fragments, order), key[order], inner[order]
        borders = borders._replace(fragment=np.argsort(order)[borders.fragment])
        self.borders = rows(borders, np.argsort(borders.fragment, kind="stable"))
        self.moved = rows(moved, np.argsort(moved.key))
        self.gaps = rows(gaps, np.argsort(gaps.key))

    def _chunk(self, found: Cut, earlier: int) -> Chunk:
        boxes, stacks, (_, fragments, corners, sides, arc) = self.boxes, self.geometry.stacks, found
        kind = kind_of(fragments.label)
        compartment, cell, solid = stacks.compartment(kind), cell_of(fragments.label), stacks.solid(kind)
        side = groups(compartment, cell)[1]
        behind, ahead = sides.T
        membrane = side[behind] != side[ahead]
        wall = ~membrane & (solid[behind] != solid[ahead])
        volume = components(len(kind), behind[~(membrane | wall)], ahead[~(membrane | wall)])
        normal, middle = normals(corners), middles(corners)
        area = in_nm(boxes.grid, np.linalg.norm(normal, axis=1), middle, len(boxes.lines) - 1)

        first = np.unique(volume, return_index=True)[1]
        box = boxes.place(fragments.box[first])
        least_face = boxes.size(box) / (boxes.width(box).max(axis=1) * boxes.grid.scale)
        borne = sums(volume[sides.T].ravel(), np.tile(area * (membrane | wall), 2), len(first))
        sealed = sums(volume, fragments.open.sum(axis=(1, 2)), len(first)) <= NEGLIGIBLE
        real = (sums(volume, fragments.share, len(first)) > NEGLIGIBLE) | ~sealed & (
            borne > BEARING * least_face
        )
        bounded = np.zeros(len(first), bool)  # a bubble within an empty fold would be tied to nothing
        for own, other in ((behind, ahead), (ahead, behind)):
            bounded[volume[own[(membrane | wall) & real[volume][other]]]] = True
        first = first[real & (bounded | ~sealed)]
        first = first[np.lexsort((solid[first], side[first], fragments.box[first]))]
        key = np.full(len(kind), -1)
        key[volume[first]] = fragments.box[first] << RANK_BITS | ranks(fragments.box[first])
        key = key[volume]
        kept = (key[behind] >= 0) & (key[ahead] >= 0) & (area > 0)

        index = np.flatnonzero(membrane & kept)
        pair = _ordered(picked(sides, index), (side[behind] > side[ahead])[index])
        surface = Surface.of(key[pair], picked(corners, index), area[index], arc[index])
        if self.geometry.populations:  # their facets would fill the memory
            surface = surface.merged()[0]
        index = np.flatnonzero(wall & kept)
        into = solid[ahead[index]]
        pair = _ordered(sides[index], into)
        walls = walls_of(boxes, stacks, corners[index], key[pair], kind[pair], 2 * into - 1)

        edges = None if self.geometry.populations else _on_edges(boxes, fragments, volume)
        is_gap = compartment == 0 if edges is None else ~solid & edges.any(axis=1)
        facet, wet, is_behind = _beside(sides, is_gap[sides] & ((membrane | wall) & kept)[:, None])
        outward = picked(normal, facet) * np.where(is_behind, 1.0, -1.0)[:, None]
        share = np.bincount(volume, fragments.share)[volume[first]]
        own, touched = find(key[first], key)[wet], None if edges is None else edges[first]
        gaps = gaps_of(boxes, key[first], share, own, outward, picked(middle, facet), touched)

        inner = _inner(boxes, fragments, volume, normal, middle, sides, membrane | wall)
        group = groups(fragments.box, fragments.label)[1]
        facet, fragment, is_behind = _beside(sides, (np.bincount(group)[group] > 1)[sides])
        borders = Borders(earlier + fragment, picked(corners, facet), is_behind)
        return Chunk(fragments, key, inner, borders, surface, *walls, gaps)

    def stretch(self, ends: np.ndarray, axis: np.ndarray, length: np.ndarray) -> np.ndarray:
        """What becomes of the lengths of links between these keys, where values stand off their nodes."""
        stretch = self.moved.stretch(ends, axis, length)
        return stretch * self.gaps.stretch(ends, axis, length) if len(self.gaps.key) else stretch

    def label_of(self, number: np.ndarray) -> np.ndarray:
        """`whole` for these boxes of the window."""
        return self.whole[tuple((self.boxes.place(number) - np.array(self.boxes.window)[:, 0]).T)]

    def inner_points(self, key: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Each volume's node if that lies in it, and otherwise a point near the node that does."""
        keys, first = np.unique(self.key, return_index=True)
        fragment = find(keys, key)
        cut = np.flatnonzero(fragment >= 0)
        cut = cut[self.keys_at(nodes[cut]) != key[cut]] if len(cut) else cut
        points = nodes.copy()
        points[cut] = self.inner[first[fragment[cut]]]
        return points

    def keys_at(self, points: np.ndarray) -> np.ndarray:
        """The key of the volume that holds each point, or -1 outside the window."""
        box, key = self.boxes.at(points), np.full(len(points), -1)
        held = np.flatnonzero(self.boxes.holds(box))
        key[held] = self.keys_of(
            self.boxes.number(box[held]), self.geometry.locate(points[held]), points[held]
        )
        return key

    def keys_of(self, number: np.ndarray, label: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The same, given each point's box and label. A point may lie on its label's surface."""
        key = np.append(self.key, -1)[self.fragments_of(number, label, points)]
        return np.where(self.label_of(number) == label, number << RANK_BITS, key)

    def fragments_of(self, number: np.ndarray, label: np.ndarray, points: np.ndarray) -> np.ndarray:
        """In a box, the facet of a label that is nearest to a point in it bounds that point's fragment."""
        query, fragment = self.alike(number, label)
        several = np.bincount(query)[query] > 1
        distance = np.zeros(len(query))
        distance[several] = self.distances(points[query[several]], fragment[several])
        best, found = least(query, distance), np.full(len(number), -1)
        found[query[best]] = fragment[best]
        return found

    def alike(self, number: np.ndarray, label: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each fragment that has one of these boxes and its label, after the index of that box."""
        query, fragment = matches(number, self.fragments.box)
        same = self.fragments.label[fragment] == label[query]
        return query[same], fragment[same]

    def distances(self, points: np.ndarray, fragment: np.ndarray) -> np.ndarray:
        """From each point to its fragment's surface; or to one place on it, if it has no `borders`."""
        distance = np.linalg.norm(points - self.fragments.point[fragment], axis=1)
        first, stop = (np.searchsorted(self.borders.fragment, fragment, side) for side in ("left", "right"))
        batch = np.cumsum(stop - first) // MOST_PAIRS
        for some in np.split(np.arange(len(points)), np.flatnonzero(np.diff(batch)) + 1):
            pair, facet = spread(first[some], stop[some])
            pair, (middle, radius) = some[pair], self._balls
            away = np.sqrt(sum((x[pair] - y[facet]) ** 2 for x, y in zip(points.T, middle, strict=True)))
            np.minimum.at(distance, pair, away)
            near = np.flatnonzero(away - radius[facet] <= distance[pair])
            np.minimum.at(
                distance, pair[near], distances(points[pair[near]], picked(self.borders.corners, facet[near]))
            )
        return distance

    @cached_property
    def _balls(self) -> tuple[np.ndarray, np.ndarray]:
        """The (dimension, n) middles of the `borders`, and how far each reaches from there."""
        corners = self.borders.corners
        middle = middles(corners)
        reach = [np.linalg.norm(corner - middle, axis=1) for corner in corners.swapaxes(0, 1)]
        return np.ascontiguousarray(middle.T), np.max(reach, axis=0)


def _on_edges(boxes: Boxes, fragments: Fragments, volume: np.ndarray) -> np.ndarray:
    """(fragments, dimension): whether each one's volume touches the grid's boundary across each axis."""
    box = boxes.place(fragments.box)
    outer = np.stack([box == 0, box == np.array(boxes.counts) - 1], axis=2)
    return sums(volume, (fragments.open * outer).sum(axis=2), len(volume))[volume] > NEGLIGIBLE


def _beside(sides: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the chosen of the (facets, 2) sides: the facet, the fragment, and whether that is behind it."""
    index = np.flatnonzero(chosen.T)
    behind = index < len(sides)
    return index - len(sides) * ~behind, sides.T.take(index), behind


def _inner(
    boxes: Boxes,
    fragments: Fragments,
    volume: np.ndarray,
    normal: np.ndarray,
    middle: np.ndarray,
    sides: np.ndarray,
    bounding: np.ndarray,
) -> np.ndarray:
    """Just within the `bounding` facet of each fragment's volume that is nearest the node; or the node."""
    box, sides = boxes.place(fragments.box), volume[sides.T].T
    member, nearest = np.zeros(len(volume), int), np.full(len(volume), np.inf)
    member[volume] = np.arange(len(volume))
    inner, width = np.asfortranarray(boxes.node(box)[member]), boxes.width(box).min(axis=1)[member]
    distance = np.where(bounding, ((middle - picked(inner, sides[:, 0])) ** 2).sum(axis=1), np.inf)
    np.minimum.at(nearest, sides.T.ravel(), np.tile(distance, 2))
    facet, own, behind = _beside(sides, (nearest[sides] == distance[:, None]) & bounding[:, None])
    depth = WITHIN * sums(volume, fragments.share, len(volume))[own] * width[own] * (1 - 2 * behind)
    inner[own] = middle[facet] + normal[facet] * (depth / np.linalg.norm(normal[facet], axis=1))[:, None]
    return inner[volume]


def _ordered(pairs: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return np.where(kept, pairs.T, pairs.T[::-1]).T
