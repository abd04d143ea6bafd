"""The smooth surfaces of which 3D shapes are made, each cut into triangles on a lattice.

A lattice is a `Boxes` whose lines include the grid's. Its boxes are called cells here.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from hpcpnp.geometry.arrays import matches, ranks, rows, stacked
from hpcpnp.geometry.boxes import Boxes, growth
from hpcpnp.geometry.clip import clip
from hpcpnp.geometry.levels import span
from hpcpnp.geometry.outlines import grown, segments
from hpcpnp.geometry.simplices import CORNERS, Triangles, divide, interpolate, march, quartered, split_at

SCOUTS = np.sqrt([[0.03, 0.05, 0.07], [0.61, 0.67, 0.05], [0.59, 0.03, 0.71], [0.07, 0.61, 0.59]])
CLOSELY = 1 / 15  # of a cell: chords this long miss 0.01% of a disc
GENTLE = 0.5  # a second difference above this share of its step is a crease, or a bend far within it
STRIDE = 4  # cells along the blocks in which a search begins, where a level is only roughly a distance


@dataclass(eq=False)
class LevelSet:
    """Its level is a depth, taken at the corners of cells and linear between them."""

    level: Callable[[np.ndarray], np.ndarray]
    curved: bool = False  # and smoothly so, which lets its chords be corrected
    exact: bool = True  # the level is never much more than the distance
    shift: float = 0.0

    def cells(self, lattice: Boxes) -> np.ndarray:
        """The window's cells that it may cross, found by halving blocks of them."""
        start, stop = np.transpose(lattice.window)
        size = 1 << int(max(lattice.counts) // STRIDE).bit_length() if self.exact else STRIDE
        ends = (slice(a // size, (b - 1) // size + 1) for a, b in lattice.window)
        block = np.mgrid[tuple(ends)].reshape(3, -1).T * size
        while True:
            block = block[((block < stop) & (block + size > start)).all(axis=1)]
            low = lattice.corner(block)
            width = lattice.corner(block + size) - low
            scouts = np.full((1, 3), 0.5) if self.exact else SCOUTS
            level = self.level((low + scouts[:, None] * width).reshape(-1, 3)).reshape(len(scouts), -1)
            near = np.abs(level).min(axis=0) < np.linalg.norm(width, axis=1)
            block = block[near | (level > 0).any(axis=0) & (level <= 0).any(axis=0)]
            if size == 1:
                return block
            size //= 2
            block = (block[:, None] + size * CORNERS).reshape(-1, 3)

    def triangles(self, lattice: Boxes, cell: np.ndarray) -> Triangles:
        return march(self._at_corners(lattice, cell))

    def divide(
        self, triangles: Triangles, lattice: Boxes, cell: np.ndarray, reach: np.ndarray, column: int
    ) -> Triangles:
        values = np.zeros((len(cell), 8))
        values[reach] = self._at_corners(lattice, cell[reach])
        return divide(triangles, values, column)

    def divide_closely(
        self, triangles: Triangles, lattice: Boxes, cell: np.ndarray, reach: np.ndarray, column: int
    ) -> Triangles:
        """By the level itself, for which the triangles near it are quartered down to a part of a cell."""
        done = [rows(triangles, ~reach[triangles.cell])]
        triangles = rows(triangles, reach[triangles.cell])
        while len(triangles.cell):
            box = cell[triangles.cell]
            points = lattice.corner(box)[:, None] + triangles.corners * lattice.width(box)[:, None]
            level = self.level(points.reshape(-1, 3)).reshape(-1, 3) + self.shift
            near = np.abs(level).min(axis=1) < np.linalg.norm(np.ptp(points, axis=1), axis=1) / 2
            near |= np.ptp(np.sign(level), axis=1) > 0
            finer = near & (np.ptp(triangles.corners, axis=1).max(axis=1) > CLOSELY)
            done.append(split_at(rows(triangles, ~finer), np.arange((~finer).sum()), level[~finer], column))
            triangles = quartered(rows(triangles, finer))
        return stacked(done)

    def inside(self, lattice: Boxes, points: np.ndarray) -> np.ndarray:
        cell = lattice.at(points)
        local = (points - lattice.corner(cell)) / lattice.width(cell)
        number, which = np.unique(lattice.number(cell), return_inverse=True)
        values = self._at_corners(lattice, lattice.place(number))
        return interpolate(values[which], local[:, None])[:, 0] > 0

    def _at_corners(self, lattice: Boxes, cell: np.ndarray) -> np.ndarray:
        counts = np.add(lattice.counts, 1)
        numbers = np.ravel_multi_index(tuple(cell.T), counts)[:, None] + np.ravel_multi_index(
            CORNERS.T, counts
        )
        number, which = np.unique(numbers, return_inverse=True)
        return self._at(lattice, np.column_stack(np.unravel_index(number, counts)))[which].reshape(-1, 8)

    def _at(self, lattice: Boxes, corner: np.ndarray) -> np.ndarray:
        points, hair = lattice.corner(corner), growth(lattice.grid)
        level = self.level(points)
        if self.curved:
            # Chords lie inside a round surface. Over the tetrahedra, the mean gap is 1/24 of the sum
            # of the level's second differences along the cell's three sides and its diagonal.
            reach = (lattice.corner(corner + 1) - lattice.corner(corner - 1)) / 4
            reach[(corner == 0) | (corner == lattice.counts)] *= 2
            near = np.flatnonzero(np.abs(level) < 2 * reach.sum(axis=1))
            steps = reach[near] * CORNERS[[1, 2, 4, 7], None]
            bends = [
                2 * level[near] - self.level(points[near] + s) - self.level(points[near] - s) for s in steps
            ]
            smooth = (np.abs(bends) < GENTLE * np.linalg.norm(steps, axis=2)).all(axis=0)
            level[near] += np.where(smooth, sum(bends) / 6, 0.0)
        if not self.exact:  # a surface that lies in the grid's boundary is none
            flush = np.flatnonzero(np.abs(level) < hair)
            level[flush] = self.level(points[flush].clip(*(span(lattice.grid) + [5 * hair, -5 * hair]).T))
        return level + self.shift


@dataclass(eq=False)
class Extrusion:
    """An extruded outline, which cuts a cell by the plane of each side that passes through it."""

    drawn: shapely.Geometry
    shift: float = 0.0

    @functools.cached_property
    def polygons(self) -> shapely.Geometry:
        polygons = grown(self.drawn, self.shift)
        shapely.prepare(polygons)
        return polygons

    def cells(self, lattice: Boxes) -> np.ndarray:
        columns = np.unique(self._columns(lattice)[0])
        layers = np.arange(*lattice.window[2]) * lattice.counts[0] * lattice.counts[1]
        return lattice.place(np.add.outer(layers, columns).ravel())

    def triangles(self, lattice: Boxes, cell: np.ndarray) -> Triangles:
        index, across, along, length = self._planes(lattice, cell)
        found = march(across)
        found = found._replace(side=np.zeros((len(found.cell), 2), bool))
        found = divide(divide(found, along, 0), length - along, 1)
        found = rows(found, found.side[:, 0] & found.side[:, 1])
        return found._replace(cell=index[found.cell])

    def divide(
        self, triangles: Triangles, lattice: Boxes, cell: np.ndarray, reach: np.ndarray, column: int
    ) -> Triangles:
        for values in self._cuts(lattice, cell):
            triangles = divide(triangles, values, column)
        middle = lattice.point(cell[triangles.cell], triangles.corners.mean(axis=1))
        triangles.side[:, column] = self.inside(lattice, middle)
        return triangles

    def inside(self, lattice: Boxes, points: np.ndarray) -> np.ndarray:
        return shapely.contains_xy(self.polygons, points[:, 0], points[:, 1])

    def _cuts(self, lattice: Boxes, cell: np.ndarray) -> Iterator[np.ndarray]:
        index, across, _, _ = self._planes(lattice, cell)
        turn = ranks(index)
        for k in range(turn.max(initial=-1) + 1):
            values = np.ones((len(cell), 8))
            values[index[turn == k]] = across[turn == k]
            yield values

    def _columns(self, lattice: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """The columns of cells that it passes through, in order, once for each side; and those sides."""
        plan, sides = (
            replace(lattice, lines=lattice.lines[:2], window=lattice.window[:2]),
            segments(self.polygons),
        )
        parts = clip(sides, plan)
        column = plan.number(parts.box)
        order = np.lexsort((parts.parent, column))
        return column[order], sides[parts.parent[order]]

    def _planes(self, lattice: Boxes, cell: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each side in each cell: the cell, its corners' distances across and along, and the length."""
        columns, sides = self._columns(lattice)
        index, side = matches(lattice.number(cell * [1, 1, 0]), columns)
        start, end = sides[side].transpose(1, 2, 0)[..., None]
        x, y, _ = lattice.corner((cell[index, None] + CORNERS).reshape(-1, 3)).T.reshape(3, -1, 8)
        length = np.hypot(*(end - start))
        (dx, dy), x, y = (end - start) / length, x - start[0], y - start[1]
        return index, dx * y - dy * x, dx * x + dy * y, length
