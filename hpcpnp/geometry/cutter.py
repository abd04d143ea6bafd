"""Facets cut boxes into fragments: the connected parts of each label, with exact volumes and apertures.

In a box, coordinates run from 0 to 1. By the divergence theorem a fragment's volume is the integral of
u n_u over its facets, plus its aperture on the face u = 1. That aperture follows in the same way from the
facets' sides in the face, and from the points where those end on the face's edge. What is left is the
box's highest corner, which adds 1 to all the measures of the fragment that holds it: the only one whose
volume would otherwise be negative.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcpnp.geometry.arrays import components, find, groups, in_order, least, picked, rows, stacked, sums
from hpcpnp.geometry.boxes import NEGLIGIBLE, Boxes
from hpcpnp.geometry.clip import clip
from hpcpnp.geometry.connect import fragments_of
from hpcpnp.geometry.source import Facets, Source, middles, normals

MOST_FACETS = 40_000  # that are cut at once
DOUBT = 0.01  # of a box: a fold in a surface has less volume
# Points in a box, far apart
WITNESSES = np.sqrt([[0.19, 0.23, 0.29], [0.59, 0.07, 0.43], [0.05, 0.53, 0.11]])


class Fragments(NamedTuple):
    """In the order of their boxes."""

    box: np.ndarray  # its number
    label: np.ndarray
    share: np.ndarray  # of the box's size
    open: np.ndarray  # (n, dimension, 2): the share of each lower and upper face
    point: np.ndarray  # (n, dimension): on its surface


class Cut(NamedTuple):
    whole: np.ndarray  # flat over the window, in the order of the grid: the label that fills a box, or -1
    fragments: Fragments
    corners: np.ndarray  # of the facets, each in one box
    sides: np.ndarray  # (facets, 2): the fragments behind and ahead
    arc: np.ndarray

    def everything(self, boxes: Boxes) -> Fragments:
        """The fragments, and then the whole boxes as more of them."""
        number, label = boxes.numbers()[self.whole >= 0], self.whole[self.whole >= 0]
        faces, middle = np.ones((len(label), len(boxes.lines), 2)), boxes.point(boxes.place(number), 0.5)
        return stacked([self.fragments, Fragments(number, label, np.ones(len(label)), faces, middle)])


def cuts_of(source: Source, boxes: Boxes) -> Iterator[tuple[Boxes, Cut]]:
    """The window in parts, each with few enough facets to stay in the cache."""

    def parts(
        window: Boxes, facets: Facets, index: np.ndarray, *ends: np.ndarray
    ) -> Iterator[tuple[Boxes, Cut]]:
        count = math.prod(window.shape)
        if len(index) <= MOST_FACETS or count == 1:
            yield window, cut(source, window, rows(facets, index))
            return
        for half in window.chunks(count - 1):
            axis = int(np.argmin(np.subtract(half.shape, window.shape)))
            (first, last), (low, high) = half.ranges[axis], (end[index, axis] for end in ends)
            yield from parts(half, facets, index[(high > first) & (low < last)], *ends)

    for batch in boxes.chunks(source.batch) if 0 not in boxes.shape else ():
        facets = source.facets(batch)
        facets = facets._replace(corners=np.asfortranarray(facets.corners))
        ends = facets.corners.min(axis=1), facets.corners.max(axis=1)
        yield from parts(batch, facets, np.arange(len(facets.arc)), *ends)


def cut(source: Source, boxes: Boxes, facets: Facets | None = None) -> Cut:
    """What it finds in a box is the same in any window. `facets` are the source's, if already known."""
    facets = source.facets(boxes) if facets is None else facets
    parts = clip(facets.corners, boxes)
    number, size = boxes.number(parts.box), (normals(parts.corners) ** 2).sum(axis=1)
    kept = np.flatnonzero(np.not_equal(*facets.labels.T)[parts.parent] & (size > 0))
    kept = kept[in_order(number[kept])]
    corners, box, parent = rows(parts, kept)
    number, labels, local = number[kept], picked(facets.labels, parent), within(boxes, box, corners)
    sides, first = fragments_of(local, number, labels, size[kept])

    terms = _terms(local, _bend(boxes, box))
    totals = np.subtract(*(sums(side, terms, len(first)) for side in sides.T))
    kept, fragment = _mended(number[first // 2], labels.ravel()[first], totals[:, 0])
    sides, first, totals = fragment[sides.T].T, first[kept], sums(fragment, totals, len(kept))
    share, (upper, outward) = totals[:, 0], np.split(totals[:, 1:], 2, axis=1)
    number, label = number[first // 2], labels.ravel()[first]
    top = _at_highest_corner(source, boxes, number, label, share)
    share[top] += 1
    upper[top] += 1
    faces = np.stack([upper + outward, upper], axis=2).clip(0, 1)
    fragments = Fragments(number, label, share.clip(0, 1), faces, middles(picked(corners, first // 2)))

    arc = facets.arc[parent]
    if len(boxes.lines) == 2:
        arc += np.hypot(*(corners[:, 0] - facets.corners[parent, 0]).T)
    return Cut(_whole(source, boxes, fragments), fragments, corners, sides, arc)


def within(boxes: Boxes, box: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Facets in the coordinates of their boxes."""
    return (corners - boxes.corner(box)[:, None]) / boxes.width(box)[:, None]


def on_face(boxes: Boxes, box: np.ndarray, corners: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """What each facet adds to the upper aperture of the fragment behind it, and a point where it does."""
    local = within(boxes, box, corners)
    there = local[:, :, axis, None] == 1
    point = (corners * there).sum(axis=1) / np.maximum(there.sum(axis=1), 1)
    return _terms(local, _bend(boxes, box))[:, 1 + axis], point


def _bend(boxes: Boxes, box: np.ndarray) -> np.ndarray | float:
    """On an axisymmetric grid the share of a box below v is s = v + bend v (v - 1)."""
    if not boxes.grid.axisymmetric:
        return 0.0
    low, high = boxes.lines[-1][box[:, -1]], boxes.lines[-1][box[:, -1] + 1]
    return (high - low) / (high + low)


def _terms(local: np.ndarray, bend: np.ndarray | float) -> np.ndarray:
    """For the fragment behind each facet: volume, upper apertures, and lower less upper apertures."""
    if local.shape[1] == 1:
        v = local[:, 0, 0]
        return np.column_stack([v + bend * v * (v - 1), np.zeros(len(v)), np.ones(len(v))])
    if local.shape[1] == 2:
        (u0, u1), (v0, v1) = local.T
        s0, s1 = (v + bend * v * (v - 1) for v in (v0, v1))
        right, top = s0 * (u0 == 1) - s1 * (u1 == 1), u1 * (v1 == 1) - u0 * (v0 == 1)
        moment = (s1 - s0) * (u0 + u1) / 2 + bend * (u1 - u0) * (v1 - v0) ** 2 / 6
        return np.column_stack([moment + right, right, top, s1 - s0, u0 - u1])
    terms = np.zeros((len(local), 7), order="F")
    terms[:, 4:] = normals(local)
    for axis in range(3):
        flush = local[:, :, axis] == 1
        for k in range(3):
            index = np.flatnonzero(flush[:, k - 1] & flush[:, k])
            (u0, v0), (u1, v1) = ([local[:, j, axis - n][index] for n in (2, 1)] for j in (k - 1, k))
            terms[:, 1 + axis][index] += (u0 + u1) / 2 * (v0 - v1) + v1 * (u1 == 1) - v0 * (u0 == 1)
    terms[:, 0] = terms[:, 4] * middles(local[:, :, 0]) + terms[:, 1]
    return terms


def _mended(number: np.ndarray, label: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fragments that stay, and which of those each becomes.

    Where surfaces cross, as those of real cells do here and there, rays fail to join the walls of a gap, and
    a box seems to have a second negative volume. The sum over a label is still right, so it becomes one.
    """
    negative = share < -NEGLIGIBLE
    box, group = np.unique(number, return_inverse=True)[1], groups(number, label)[1]
    torn = np.bincount(group, negative & (np.bincount(box, negative)[box] > 1))[group] > 0
    leader = np.where(torn, np.unique(group, return_index=True)[1][group], np.arange(len(group)))
    return np.unique(leader, return_inverse=True)


def _at_highest_corner(
    source: Source, boxes: Boxes, number: np.ndarray, label: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """The fragment in each box. Where one all but fills it, rounding or a fold may hide its volume's sign."""
    doubtful = np.flatnonzero(find(number[share < -DOUBT], number) < 0)
    asked, which = np.unique(number[doubtful], return_inverse=True)
    merit = share.copy()
    if len(doubtful):
        points = np.vstack([boxes.point(boxes.place(asked), at[: len(boxes.lines)]) for at in WITNESSES])
        votes = (source.locate(points).reshape(len(WITNESSES), -1)[:, which] == label[doubtful]).sum(axis=0)
        merit[doubtful] -= 2 * votes > len(WITNESSES)
    return least(number, merit)


def _whole(source: Source, boxes: Boxes, fragments: Fragments) -> np.ndarray:
    """Boxes that no facet meets have the label that opens towards them. Only where none does is it asked."""
    numbers = boxes.numbers()
    home, is_cut = np.searchsorted(numbers, fragments.box), np.zeros(len(numbers), bool)
    is_cut[home] = True
    starts = is_cut | np.roll(is_cut, 1)
    starts[:: boxes.shape[0]] = True
    first = np.flatnonzero(starts)
    strides = np.cumprod([1, *boxes.shape[:-1]]).tolist()

    def beside(index: np.ndarray, axis: int, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Which of these boxes have an uncut neighbour that way, and the run of boxes that holds it."""
        line = index // strides[axis] % boxes.shape[axis] + step
        has = np.flatnonzero((line >= 0) & (line < boxes.shape[axis]))
        has = has[~is_cut[index[has] + step * strides[axis]]]
        return has, np.searchsorted(first, index[has] + step * strides[axis], "right") - 1

    ways, runs = list(itertools.product(range(len(strides)), (-1, 1))), np.flatnonzero(~is_cut[first])
    joins = [beside(first[runs], *way) for way in ways]
    part = components(len(first), *np.hstack([[runs[has], run] for has, run in joins]))
    labels = np.full(len(first), -1)
    for axis, step in ways:
        opening = np.flatnonzero(fragments.open[:, axis, int(step > 0)] > 0.5)
        has, run = beside(home[opening], axis, step)
        labels[part[run]] = fragments.label[opening[has]]
    asked = runs[np.unique(part[runs], return_index=True)[1]]
    asked = asked[labels[part[asked]] < 0]
    if len(asked):
        labels[part[asked]] = source.locate(boxes.point(boxes.place(numbers[first[asked]]), 0.5))
    return np.repeat(labels[part], np.diff(first, append=len(numbers)))
