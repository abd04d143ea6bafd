"""The cells of a label stack. Triangles are made for chunks of voxels as they are asked for."""

import itertools
import math
from collections import OrderedDict
from collections.abc import Iterable
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from hpcpnp.case.cells import MOST_LABEL, Tissue
from hpcpnp.case.loading.cells import stack_in
from hpcpnp.case.rays import ASKEW, labels_at
from hpcpnp.geometry.arrays import groups, hashed, in_order, picked
from hpcpnp.geometry.tissue import specks
from hpcpnp.geometry.tissue.blocks import Surfacer
from hpcpnp.geometry.tissue.generator import generated
from hpcpnp.geometry.tissue.net import BATH
from hpcpnp.geometry.tissue.thinning import WIDEST
from hpcpnp.jit import kernel

CHUNK = 32  # voxels along one
MOST_CHUNKS = 200  # that are made at once, to share a halo
MOST_FACES = 2_500_000  # likewise. Each takes about 250 bytes on the way
LAYER = 64  # voxels in which points are located at once
STRAY = WIDEST + 3  # voxels that a triangle may reach beyond its chunk
SIGHT = 4  # voxels. A point with no membrane this near lies in its voxel's cell
KEPT = 400e6  # bytes

Index = tuple[int, ...]


class StackChunk(NamedTuple):
    corners: np.ndarray  # (n, 3, 3) float32 in voxels, in Fortran's order
    labels: np.ndarray  # (n, 2)
    starts: np.ndarray  # its voxels, as the starts of runs
    values: np.ndarray  # and their labels


class StackedCells:
    """Where a stack reaches the grid's boundary its cells go on beyond. Elsewhere they end, in bath."""

    def __init__(self, tissue: Tissue, ends: np.ndarray) -> None:
        """`ends` are the (dimension, 2) coordinates of the grid's boundary."""
        self.tissue, self.dimension = tissue, len(ends)
        self.surfacer = Surfacer(np.array(tissue.pitch), tissue.gap)
        self.pitch, self.size = self.surfacer.pitch, np.array((*tissue.size, 1)[:3])
        self.origin = np.array((*tissue.origin, 0.0)[:3])
        self.ends = np.r_[ends, [[0.0, self.pitch[2]]]][:3]
        short = (self._in_voxels(self.ends.T) - [[0, 0, 0], self.size]) * [[-1], [1]]
        self.open = short < 0.5
        self.low, self.high = np.where(self.open, 0, WIDEST) * [[-1], [1]] + [[0, 0, 0], self.size]
        self.fewest = tissue.smallest / math.prod(tissue.pitch)
        self.chunks: OrderedDict[Index, StackChunk] = OrderedDict()
        self.held, self.voxels_read = 0, 0

    def _in_voxels(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) / self.pitch

    def triangles(self, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corners and labels of at least those that meet (3, 2) ranges, always in the same order."""
        low, high = np.ascontiguousarray(self._in_voxels(ranges.T))
        first, last = (
            np.floor(end).clip(self.low, self.high - 1).astype(int) // CHUNK
            for end in (low - STRAY, high + STRAY)
        )
        wanted = [index[::-1] for index in itertools.product(*map(range, first[::-1], last[::-1] + 1))]
        voxels, labels = _meeting(self._chunks(wanted), low - 1, high + 1)
        placed = self.origin + voxels * self.pitch
        for axis in range(3):
            for side, (border, reach) in enumerate(((0, min), (self.size[axis], max))):
                if self.open[side, axis]:
                    there = reach(self.ends[axis, side], self.origin[axis] + border * self.pitch[axis])
                    placed[..., axis][voxels[..., axis] == border] = there
        return placed, labels

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The label at (n, 3) points."""
        at = self._in_voxels(points)
        at = np.where(self.open[0] & (at > -0.5), at.clip(1e-3), at)
        at = np.where(self.open[1] & (at < self.size + 0.5), at.clip(None, self.size - 1e-3), at)
        found, inside = (
            np.full(len(at), BATH),
            np.flatnonzero(((at >= self.low) & (at < self.high)).all(axis=1)),
        )
        layers = at[inside, 2] // LAYER
        for layer in np.unique(layers):
            chosen = inside[layers == layer]
            found[chosen] = self._locate(at[chosen])
        return found

    def _locate(self, at: np.ndarray) -> np.ndarray:
        voxel = np.floor(at).astype(int)
        low, high = (
            (voxel + step).clip(self.low, self.high - 1) // CHUNK for step in (-STRAY - SIGHT, STRAY + SIGHT)
        )
        spans = np.hstack([low, high + 1])
        spans = spans[np.unique(hashed(spans.T), return_index=True)[1]].tolist()
        wanted = sorted({i for s in spans for i in itertools.product(*map(range, s[:3], s[3:]))})
        chunks = dict(zip(wanted, self._chunks(wanted), strict=True))
        found, home = np.empty(len(at), np.int64), voxel // CHUNK
        place, (first, number) = voxel % CHUNK @ CHUNK ** np.array([2, 1, 0]), groups(*home.T)
        for each, chosen in zip(first, _members(number, len(first)), strict=True):
            chunk = chunks[tuple(home[each].tolist())]
            found[chosen] = chunk.values[np.searchsorted(chunk.starts, place[chosen], "right") - 1]
        corners, labels = _meeting(chunks.values(), at.min(axis=0) - SIGHT, at.max(axis=0) + SIGHT)
        unsure, seen = np.arange(len(at)), found.copy()
        for axis in range(self.dimension):  # a fold can fool one ray, so it takes two to overrule the voxel
            direction = np.roll(ASKEW * [1, -1, 1], axis) * (np.arange(3) < self.dimension)
            met, label = labels_at(at[unsure], corners, labels, direction, SIGHT)
            sure = (label == found[unsure[met]]) | (label == seen[unsure[met]])
            seen[unsure[met]] = label
            unsure = np.delete(unsure, met[sure])
            if not len(unsure):
                break
        return seen.clip(BATH)

    def _chunks(self, wanted: list[Index]) -> list[StackChunk]:
        if missing := [index for index in wanted if index not in self.chunks]:
            self._make(np.array(missing))
        for index in wanted:
            self.chunks.move_to_end(index)
        while self.held > KEPT and len(self.chunks) > len(wanted):
            self.held -= sum(array.nbytes for array in self.chunks.popitem(last=False)[1])
        return [self.chunks[index] for index in wanted]

    def _around(self, chunks: np.ndarray, halo: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The voxels of a block of chunks, with a (2, 3) halo."""
        low, high = chunks.min(axis=0) * CHUNK - halo[0], (chunks.max(axis=0) + 1) * CHUNK + halo[1]
        return np.maximum(low, self.low), np.minimum(high, self.high)

    def _make(self, missing: np.ndarray) -> None:
        """In blocks that are as large as memory allows, and of which at least half is wanted."""
        sides = np.ptp(missing, axis=0) + 1
        if sides.prod() <= min(MOST_CHUNKS, 2 * len(missing)):
            start, stop = self._around(missing, self.surfacer.halo + specks.halo_for(self.fewest))
            voxels = self._read(start, stop)
            if sides.max() <= 2 or _faces_in(voxels) <= MOST_FACES:
                self._make_block(missing, self._labels(voxels, start), start)
                return
        along = missing[:, sides.argmax()]
        lower = along < along.min() + sides.max() // 2
        self._make(missing[lower])
        self._make(missing[~lower])

    def _make_block(self, chunks: np.ndarray, voxels: np.ndarray, start: np.ndarray) -> None:
        if self.fewest > 1:
            voxels = specks.without_specks(voxels, self.fewest)
        first, last = self._around(chunks, self.surfacer.halo)
        voxels = self.surfacer.opened(np.ascontiguousarray(voxels[_slices(first - start, last - start)]))
        low, high = chunks.min(axis=0), chunks.max(axis=0) + 1
        points, triangles, labels, voxel = self.surfacer.triangles(
            voxels, first, np.array([low, high]) * CHUNK
        )

        sides, points = high - low + 2, points.T.astype(np.float32)  # one more at each end takes the halo's
        home = np.ravel_multi_index(tuple((voxel // CHUNK - low + 1).T), sides, mode="clip")
        members = _members(home, sides.prod())
        for index in chunks:
            own = members[np.ravel_multi_index(tuple(index - low + 1), sides)]
            corners = points.take(picked(triangles, own).T, axis=1).T
            chunk = StackChunk(corners, picked(labels, own), *_runs(voxels, index * CHUNK - first))
            self.chunks[tuple(index.tolist())] = chunk
            self.held += sum(array.nbytes for array in chunk)

    def _read(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """[x, y, z], as the file has them. Voxels outside the stack repeat its border."""
        low, high = start.clip(0, self.size - 1), stop.clip(1, self.size)
        file = self.tissue.file
        with nullcontext(generated(file.recipe)) if file.recipe else stack_in(file) as stack:
            voxels = stack.read(_slices(low, high)[::-1]).T
        self.voxels_read += voxels.size
        padding = np.column_stack([low - start, stop - high])
        return np.pad(voxels, padding, "edge") if padding.any() else voxels

    def _labels(self, voxels: np.ndarray, first: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            labels = voxels.astype(np.int64, order="C")
        bath = labels == self.tissue.bath
        if voxels.dtype.kind == "f" or not 0 <= voxels.min() <= voxels.max() <= MOST_LABEL:
            wrong = ~bath & ((labels < 0) | (labels > MOST_LABEL)) | (labels != voxels)
            for place in np.argwhere(wrong)[:1]:
                voxel = (first + place).clip(0, self.size - 1)[: self.dimension]
                raise ValueError(
                    f"{self.tissue.file.path} has {voxels[tuple(place)]} at the voxel "
                    f"{tuple(voxel.tolist())}. Labels are whole numbers "
                    f"from 0 to {MOST_LABEL:,}, but for that of the `bath`. Number the cells afresh."
                )
        np.putmask(labels, bath, BATH)
        for axis in range(3):
            along = labels.swapaxes(0, axis)
            along[: max(-first[axis], 0)] = along[max(self.size[axis] - first[axis], 0) :] = BATH
        return labels


def _meeting(
    chunks: Iterable[StackChunk], low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The corners and labels of the triangles whose bounds meet a box."""
    corners, labels = [], []
    for chunk in chunks:
        near = np.empty(len(chunk.labels), np.int64)
        near = near[: _list_meeting(chunk.corners.T, low, high, near)]
        corners.append(picked(chunk.corners, near).T)
        labels.append(picked(chunk.labels, near).T)
    return np.concatenate(corners, axis=2, dtype=float).T, np.concatenate(labels, axis=1).T


@kernel
def _list_meeting(corners: np.ndarray, low: np.ndarray, high: np.ndarray, near: np.ndarray) -> int:
    count = 0
    for k in range(corners.shape[2]):
        meets = True
        for axis in range(3):
            a, b, c = corners[axis, 0, k], corners[axis, 1, k], corners[axis, 2, k]
            meets &= (max(a, b, c) > low[axis]) & (min(a, b, c) < high[axis])
        near[count] = k
        count += meets
    return count


def _members(group: np.ndarray, count: int) -> list[np.ndarray]:
    """Of each group, in order."""
    return np.split(in_order(group), np.cumsum(np.bincount(group, minlength=count))[:-1])


def _faces_in(voxels: np.ndarray) -> int:
    """About how many the cells have, from one line of voxels in 64."""
    lines = (voxels.swapaxes(axis, 2)[::8, ::8] for axis in range(3))
    return int(2 * voxels.size * sum(np.count_nonzero(np.diff(each)) / each.size for each in lines))


def _slices(start: np.ndarray, stop: np.ndarray) -> tuple[slice, slice, slice]:
    x, y, z = map(slice, start.tolist(), stop.tolist())
    return x, y, z


def _runs(voxels: np.ndarray, corner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the chunk that begins at this corner of the voxels."""
    chunk, low, high = np.full((CHUNK,) * 3, BATH), corner.clip(0), np.minimum(corner + CHUNK, voxels.shape)
    chunk[_slices(low - corner, high - corner)] = voxels[_slices(low, high)]
    flat = chunk.ravel()
    starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
    return starts.astype(np.uint16), flat[starts]
