"""The stacks that fill a tile's volumes.

The cutter has measured those of sharp materials. A smoothed edge has no surface: a point on it is a mixture
of stacks, and the volumes near it are integrated over *subboxes*. So is the conduction of a link that meets
several stacks. Subboxes end at the sides of every `Box`, which makes those exact, and are otherwise even.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hpcpnp.case.geometry import Box, Ranges
from hpcpnp.case.model import Case
from hpcpnp.geometry.levels import bounds, depth, planes
from hpcpnp.geometry.source import kind_of
from hpcpnp.geometry.stacks import Stack, drawn, materials
from hpcpnp.mesh.model import BEYOND, Mesh

TAIL = 4.0  # smoothing widths after which an edge is complete, so that a lipid's middle lets nothing by
SPLITS = {1: 32, 2: 4, 3: 2}  # subboxes along half a box near a curved or smoothed edge, by dimension
BATCH = 1 << 16  # subboxes at a time


class StackPart(NamedTuple):
    """Owned volumes, and the share of each that a stack fills."""

    stack: Stack
    volumes: np.ndarray
    share: np.ndarray


class Subboxes(NamedTuple):
    """The subboxes of n boxes. Each array is (n, subboxes along the first axis, along the second, ...)."""

    widths: list[np.ndarray]  # along each axis; both lists broadcast to that shape
    middles: list[np.ndarray]
    size: np.ndarray  # in proportion to the true size, or 0 where it lies in another compartment
    own: np.ndarray  # bool: it is solid if the volume is, and else not
    mixture: Any  # sparse (all subboxes, stacks)


class Layers:
    """`stack` numbers the stack that fills most of each volume, ghosts included. Others may be `mixed` in.

    Subboxes also end at the sides of the `window`.
    """

    def __init__(self, case: Case, mesh: Mesh, window: Ranges | None = None) -> None:
        self.case, self.mesh, self.materials = case, mesh, materials(case)
        self.geometry, self.stacks = mesh.cuts.geometry, mesh.cuts.geometry.stacks.all
        self.window = window or ((-np.inf, np.inf),) * len(mesh.grid.axes)
        self.stack, self._part = mesh.filling.kind.copy(), mesh.filling.part.copy()
        self._blurred = np.zeros(len(self.stack), bool)
        for material in self.geometry.sampled:
            self._lay(material)
        self.mixed = self._blurred.copy()
        self.mixed[mesh.filling.volume] = True

    def _lay(self, material: int) -> None:
        mesh, shape, over = self.mesh, self.materials[material], self.geometry.stacks.over
        tail = TAIL * self.case.regions[material].smoothing
        faces = [half[::2] for half in self._halves]
        within = (mesh.compartment < material) & (mesh.key & BEYOND == 0)
        for face, line, (low, high) in zip(faces, mesh.box.T, bounds(shape, mesh.grid), strict=True):
            within &= ((face[1:] >= low - tail) & (face[:-1] <= high + tail))[line]
        covered = np.zeros(len(within), bool)
        for volumes in _batches(np.flatnonzero(within), BATCH):
            lines = list(zip(faces, mesh.box[volumes].T, strict=True))
            lower, upper = (np.column_stack([face[line + k] for face, line in lines]) for k in (0, 1))
            level = depth(shape, mesh.grid, (lower + upper) / 2)
            # Half the diagonal would do if every depth were exact.
            near = np.abs(level) < 0.6 * np.linalg.norm(upper - lower, axis=1) + tail
            self._blurred[volumes[near]] = True
            covered[volumes] = (level > 0) & ~near
        for kinds, chosen in ((self.stack, covered), (self._part, covered[mesh.filling.volume])):
            kinds[chosen] = over(kinds[chosen], material)

    @cached_property
    def _halves(self) -> list[np.ndarray]:
        """Faces and nodes in turn along each axis: box `i` is the halves `2i` and `2i + 1`."""
        doubled = [np.repeat(axis.nodes, 2) for axis in self.mesh.grid.axes]
        return [np.r_[twice[0], (twice[:-1] + twice[1:]) / 2, twice[-1]] for twice in doubled]

    @cached_property
    def _cuts(self) -> list[np.ndarray]:
        """Along each axis, the (halves, subboxes + 1) ends of the subboxes. Some have no width."""
        grid, regions = self.mesh.grid, self.case.regions
        flat = [planes(shape, grid) for shape in (*drawn(self.case).values(), Box(self.window))]
        exact = None not in flat and not any(regions[k].smoothing for k in self.materials)
        splits = 1 if exact else SPLITS[len(grid.axes)]
        tables = []
        for a, half in enumerate(self._halves):
            low, high = half[:-1, None], half[1:, None]
            sides = np.unique(np.concatenate([[np.inf], *(found[a] for found in flat if found)]))
            slack = 1e-9 * (high - low)  # a side that misses a node by rounding leaves no sliver
            first, last = np.searchsorted(sides, low + slack, "right"), np.searchsorted(sides, high - slack)
            picked = first + np.arange((last - first).max())
            extra = np.where(picked < last, sides.take(picked, mode="clip"), high)
            tables.append(np.sort(np.hstack([np.linspace(half[:-1], half[1:], splits + 1, axis=1), extra])))
        return tables

    def batches(self, items: np.ndarray) -> Iterator[np.ndarray]:
        """Volumes or links, as many at a time as may be split into subboxes."""
        return _batches(items, BATCH // int(np.prod([2 * (cuts.shape[1] - 1) for cuts in self._cuts])) + 1)

    def subboxes(
        self, volumes: np.ndarray, along: int | None = None, kinds: np.ndarray | None = None
    ) -> Subboxes:
        """Split these volumes' boxes, or the space from their nodes to the next ones `along` an axis.

        A piece that is too thin for the subboxes to find is taken to be all of one stack, as in `kinds`.
        """
        widths, middles, dimension = [], [], len(self._cuts)
        for a, cuts in enumerate(self._cuts):
            ends = cuts[2 * self.mesh.box[volumes, a, None] + (a == along) + np.arange(2)]
            shape = (len(volumes), *(-1 if b == a else 1 for b in range(dimension)))
            widths.append(np.diff(ends).reshape(shape))
            middles.append(((ends[..., 1:] + ends[..., :-1]) / 2).reshape(shape))
        sized = np.all(np.broadcast_arrays(*(width > 0 for width in widths)), axis=0)
        points = np.array([np.broadcast_to(middle, sized.shape)[sized] for middle in middles]).T
        of, stacks = np.flatnonzero(sized) // sized[0].size, self.geometry.stacks
        kind = kind_of(self.geometry.locate(points))
        counted, own = np.zeros((2, *sized.shape), bool)
        counted[sized] = stacks.compartment(kind) == self.mesh.compartment[volumes][of]
        own[sized] = counted[sized] & (stacks.solid(kind) == self.mesh.solid[volumes][of])
        found = own if along is None else open_at_face(own, sized, along)
        missed = np.count_nonzero(found.reshape(len(volumes), -1), axis=1) == 0
        counted[missed] = own[missed] = sized[missed]
        kind = np.where(missed[of], (self.mesh.filling.kind[volumes] if kinds is None else kinds)[of], kind)
        kept = counted[sized]
        size = reduce(np.multiply, widths, counted * (middles[-1] if self.mesh.grid.axisymmetric else 1.0))
        return Subboxes(widths, middles, size, own, self._mix(_rows(points, kept), kind[kept], counted))

    def _mix(self, points: np.ndarray, stack: np.ndarray, counted: np.ndarray) -> Any:
        point, share = np.arange(len(points)), np.ones(len(points))
        for material in self.geometry.sampled:
            fill = self._fill(material, points)[point]
            under, bare = fill > 0, fill < 1
            point = np.concatenate([point[bare], point[under]])
            stack = np.concatenate([stack[bare], self.geometry.stacks.over(stack[under], material)])
            share = np.concatenate([(share * (1 - fill))[bare], (share * fill)[under]])
        return sparse.csr_array(
            (share, (np.flatnonzero(counted)[point], stack)), (counted.size, len(self.stacks))
        )

    def _fill(self, material: int, points: np.ndarray) -> np.ndarray:
        shape, width = self.materials[material], self.case.regions[material].smoothing
        near = np.ones(len(points), bool)
        for x, (low, high) in zip(points.T, bounds(shape, self.mesh.grid), strict=True):
            near &= (x >= low - TAIL * width) & (x <= high + TAIL * width)
        level, fill = depth(shape, self.mesh.grid, _rows(points, near)), np.zeros(len(points))
        fill[near] = (1 + np.tanh(level / width) / np.tanh(TAIL)).clip(0, 2) / 2 if width else level > 0
        return fill

    def shares(self) -> Iterator[StackPart]:
        """What fills the owned volumes. A part's volumes are all mixed, or none is."""
        owned, filling = self.mesh.owned, self.mesh.filling
        pure = np.where(self.mixed[:owned], -1, self.stack[:owned]) if self.materials else self.stack[:owned]
        for number in np.flatnonzero(np.bincount(pure + 1)[1:]):
            volumes = np.flatnonzero(pure == number)
            yield StackPart(self.stacks[number], volumes, np.broadcast_to(1.0, len(volumes)))
        sharp = (filling.volume < owned) & ~self._blurred[filling.volume]
        places = filling.volume[sharp], self._part[sharp]
        yield from self._parts(sparse.csc_array((filling.share[sharp], places), (owned, len(self.stacks))))
        for volumes in self.batches(np.flatnonzero(self._blurred[:owned])) if self.geometry.sampled else ():
            subboxes = self.subboxes(volumes)
            shares = averaging((subboxes.size * subboxes.own).reshape(len(volumes), -1)) @ subboxes.mixture
            yield from (part._replace(volumes=volumes[part.volumes]) for part in self._parts(shares.tocsc()))

    def _parts(self, shares: Any) -> Iterator[StackPart]:
        for number in np.flatnonzero(np.diff(shares.indptr)).tolist():
            column = slice(*shares.indptr[number : number + 2])
            yield StackPart(self.stacks[number], shares.indices[column], shares.data[column])


def at_face(present: np.ndarray) -> np.ndarray:
    """Of the (..., subboxes) present, the last in each strand's first half and the first in its second."""
    first, second = np.split(present, 2, axis=-1)
    last = first & (np.cumsum(first[..., ::-1], axis=-1)[..., ::-1] == 1)
    return np.concatenate([last, second & (np.cumsum(second, axis=-1) == 1)], axis=-1)


def open_at_face(own: np.ndarray, sized: np.ndarray, axis: int) -> np.ndarray:
    """For each strand of subboxes along an axis, whether the two where the boxes meet are `own`."""
    own, sized = (np.moveaxis(each, axis + 1, -1) for each in (own, sized))
    return (at_face(sized) & own).sum(axis=-1) == 2


def averaging(weights: np.ndarray) -> Any:
    """The sparse matrix that takes the weighted mean of each row of a flattened array of this shape."""
    rows, columns = np.nonzero(weights)
    shares = weights[rows, columns] / weights.sum(axis=1)[rows]
    return sparse.csr_array((shares, (rows, rows * weights.shape[1] + columns)), (len(weights), weights.size))


def _rows(points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """`points[chosen]`, with each coordinate kept contiguous."""
    return points if chosen.all() else points.T.compress(chosen, axis=1).T


def _batches(items: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (items[first : first + size] for first in range(0, len(items), size))
