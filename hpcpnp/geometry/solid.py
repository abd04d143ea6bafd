"""The facets of any drawn shapes in 3D, as unions, intersections and differences of the sides of surfaces.

Each surface is cut into triangles, and those are divided by the surfaces near them. So corners and creases
stay sharp, flat sides are exact, and a gap between two surfaces may be as thin as it likes. Shapes that are
flush share a surface. Each is shifted outward by its own tiny distance, so that no others coincide.
"""

import functools
import itertools
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from hpcpnp.case.geometry import Box, Combined, Cylinder, Grid, Image, Implicit, Polygon, Shape
from hpcpnp.geometry import levels
from hpcpnp.geometry.arrays import stacked
from hpcpnp.geometry.boxes import Boxes, growth
from hpcpnp.geometry.branches import Branch, branched, is_flat
from hpcpnp.geometry.isosurfaces import Extrusion, LevelSet
from hpcpnp.geometry.lattice import Demand, demand, lattice_for
from hpcpnp.geometry.outlines import outline
from hpcpnp.geometry.simplices import Triangles
from hpcpnp.geometry.source import Facets
from hpcpnp.geometry.stacks import Stacks

MOST_WALLS = 100_000  # an outline with more sides than this, over all layers, is treated as a smooth curve

Side = tuple[int, bool]  # a surface, and whether its inside is meant
Recipe = int | tuple[str, tuple[Any, ...]]  # a body, or an operation on recipes


class Body(NamedTuple):
    """A shape with no parts: what lies on all of some sides."""

    region: int
    sides: tuple[Side, ...]
    ranges: np.ndarray


class Solids:
    batch = 1 << 17

    def __init__(self, grid: Grid, shapes: Mapping[int, Shape], stacks: Stacks, margin: float = 1.0) -> None:
        self.grid, self.stacks = grid, stacks
        self.surfaces: list[LevelSet | Extrusion] = []
        self.bodies: list[Body] = []
        self._known: dict[Hashable, int] = {}
        self._planes = np.empty((0, 9))  # the level at the grid's corners, and the surface
        self._demands: list[Demand] = []
        self.recipes = {k: self._recipe(shape, k) for k, shape in shapes.items()}
        for index, surface in enumerate(self.surfaces):
            surface.shift = margin * growth(grid) * (1 + index / len(self.surfaces))
        self.lattice, self.coarser = lattice_for(grid, self._demands)
        self.windows = np.array([self.lattice.near(b.ranges, 1).window for b in self.bodies]).reshape(
            -1, 3, 2
        )

    def _recipe(self, shape: Shape, region: int) -> Recipe:
        if isinstance(shape, Combined):
            return shape.operation, tuple(self._recipe(part, region) for part in shape.parts)
        if isinstance(shape, Implicit) and not isinstance(shape, Branch):
            return self._recipe(branched(shape, 3), region)
        sides = self._sides(shape)
        ranges = np.array([[1.0, 0.0]] * 3 if False in sides else levels.bounds(shape, self.grid))
        self.bodies.append(Body(region, tuple(side for side in sides if isinstance(side, tuple)), ranges))
        return len(self.bodies) - 1

    def _sides(self, shape: Shape) -> list[Side | bool]:
        depth = functools.partial(levels.depth, shape, self.grid)
        match shape:
            case Box():
                self._demands += filter(None, [demand(shape, self.grid)])
                slabs = (self._slab(unit, *ends) for unit, ends in zip(np.eye(3), shape.ranges, strict=True))
                return list(itertools.chain(*slabs))
            case Cylinder():
                unit = np.subtract(shape.end, shape.start, dtype=float)
                unit /= np.linalg.norm(unit)
                tube = self._surface(
                    shape, shape, LevelSet(functools.partial(_tube, shape, unit), curved=True)
                )
                return [tube, *self._slab(unit, unit @ shape.start, unit @ shape.end)]
            case Polygon():
                endless = Polygon(shape.points)
                surface: LevelSet | Extrusion = Extrusion(shapely.simplify(outline(endless, self.grid), 0))
                if len(shape.points) * self.grid.shape[2] > MOST_WALLS:
                    surface = LevelSet(functools.partial(levels.depth, endless, self.grid))
                return [
                    self._surface(shape.points.tobytes(), shape, surface),
                    *self._slab(np.eye(3)[2], *shape.extent),
                ]
            case Image():
                key = shape.ranges, shape.mask.shape, np.packbits(shape.mask).tobytes()
                return [self._surface(key, shape, LevelSet(depth, exact=False))]
            case Implicit():
                return [
                    self._surface(
                        shape, shape, LevelSet(depth, curved=not is_flat(shape.level.tree), exact=False)
                    )
                ]
        return [self._surface(shape, shape, LevelSet(depth, curved=True))]

    def _surface(self, key: Hashable, shape: Shape, surface: LevelSet | Extrusion) -> Side:
        if key not in self._known:
            self._known[key] = len(self.surfaces)
            self.surfaces.append(surface)
            self._demands += filter(None, [demand(shape, self.grid)])
        return self._known[key], True

    def _slab(self, normal: np.ndarray, low: float, high: float) -> list[Side | bool]:
        return [self._plane(normal, -low), self._plane(-normal, high)]

    def _plane(self, normal: np.ndarray, offset: float) -> Side | bool:
        """The side where normal . x + offset is positive. A plane along the grid's boundary is no surface."""
        close = 0.1 * growth(self.grid)
        level = np.array(list(itertools.product(*levels.span(self.grid)))) @ normal + offset
        if level.min() > -close or level.max() < close:
            return bool(level.min() > -close)
        for side in (True, False):
            for known in self._planes[
                np.abs(self._planes[:, :8] - (level if side else -level)).max(1) < close
            ]:
                return int(known[8]), side
        self._planes = np.vstack([self._planes, [*level, len(self.surfaces)]])
        self.surfaces.append(LevelSet(lambda points: (points.T * normal[:, None]).sum(axis=0) + offset))
        return len(self.surfaces) - 1, True

    def facets(self, boxes: Boxes) -> Facets:
        ends = zip(self.lattice.lines, boxes.ranges, strict=True)
        window = [(np.searchsorted(x, low, "right") - 1, np.searchsorted(x, high)) for x, (low, high) in ends]
        lattice = replace(self.lattice, window=tuple((int(a), int(b)) for a, b in window))
        windows = self.windows.clip(*np.array(window).T[:, :, None])
        numbers: dict[int, list[np.ndarray]] = {}
        for body in np.flatnonzero(np.diff(windows).all(axis=(1, 2))):
            part = replace(lattice, window=tuple(map(tuple, windows[body].tolist())))
            for surface, _ in self.bodies[body].sides:
                numbers.setdefault(surface, []).append(lattice.number(self.surfaces[surface].cells(part)))
        cells = {
            surface: lattice.place(np.unique(np.concatenate(numbers[surface]))) for surface in sorted(numbers)
        }
        return stacked(
            [Facets.none(3), *(self._of_surface(surface, lattice, cells[surface]) for surface in cells)]
        )

    def _of_surface(self, surface: int, lattice: Boxes, cell: np.ndarray) -> Facets:
        triangles = self.surfaces[surface].triangles(lattice, cell)
        crossed, index = np.unique(triangles.cell, return_inverse=True)
        cell = cell[crossed]
        triangles, column, near = self.divide(triangles._replace(cell=index), lattice, cell, surface)
        kinds = np.zeros((len(triangles.cell), 2), np.int64)
        for side in (0, 1) if len(cell) else ():
            triangles.side[:, column[surface]] = not side
            kinds[:, side] = self.kinds(triangles, column, near)
        parts = kinds[:, 0] != kinds[:, 1]
        local, cell = triangles.corners[parts], cell[triangles.cell[parts]]
        low, high = lattice.corner(cell)[:, None], lattice.corner(cell + 1)[:, None]
        corners = np.where(local == 1, high, (low + local * (high - low)).clip(low, high))
        return Facets(corners, kinds[parts], np.zeros(len(corners)))

    def divide(
        self,
        triangles: Triangles,
        lattice: Boxes,
        cell: np.ndarray,
        own: int = -1,
        closely: Collection[int] = (),
    ) -> tuple[Triangles, dict[int, int], dict[int, np.ndarray]]:
        """By every surface but their own. Also each one's column, and the cells near each body."""
        near, reach = self._near(cell), dict[int, np.ndarray]()
        for body, mask in near.items():
            for surface, _ in self.bodies[body].sides:
                reach[surface] = reach.get(surface, False) | mask
        column = {surface: k for k, surface in enumerate(sorted(reach))}
        triangles = triangles._replace(side=np.zeros((len(triangles.cell), len(column)), bool))
        for surface, k in column.items():
            each = self.surfaces[surface]
            if surface in closely and isinstance(each, LevelSet) and each.curved:
                triangles = each.divide_closely(triangles, lattice, cell, reach[surface], k)
            elif surface != own:
                triangles = each.divide(triangles, lattice, cell, reach[surface], k)
        return triangles, column, near

    def apart_from(self, other: object) -> list[int]:
        """The surfaces that another source does not have."""
        theirs = other._known if isinstance(other, Solids) else {}
        return [surface for key, surface in self._known.items() if key not in theirs]

    def kinds(self, triangles: Triangles, column: dict[int, int], near: dict[int, np.ndarray]) -> np.ndarray:
        """The stack in which each lies, given what `divide` found."""

        def holds(body: int) -> np.ndarray:
            sides = (triangles.side[:, column[surface]] == side for surface, side in self.bodies[body].sides)
            return functools.reduce(np.logical_and, sides, near[body][triangles.cell])

        return self._stacked(near, holds, len(triangles.cell))

    def locate(self, points: np.ndarray) -> np.ndarray:
        near = self._near(self.lattice.at(points))

        def holds(body: int) -> np.ndarray:
            within = near[body].copy()
            for surface, side in self.bodies[body].sides:
                within[within] = self.surfaces[surface].inside(self.lattice, points[within]) == side
            return within

        return self._stacked(near, holds, len(points))

    def _near(self, cell: np.ndarray) -> dict[int, np.ndarray]:
        """The cells that lie in the window of each body that has any."""
        if not len(cell):
            return {}
        start, stop = self.windows[..., 0], self.windows[..., 1]
        bodies = np.flatnonzero(((start <= cell.max(axis=0)) & (stop > cell.min(axis=0))).all(axis=1))
        found = {b: replace(self.lattice, window=self.windows[b]).holds(cell) for b in bodies.tolist()}
        return {body: mask for body, mask in found.items() if mask.any()}

    def _stacked(self, near: Mapping[int, Any], holds: Callable[[int], np.ndarray], count: int) -> np.ndarray:
        nowhere = np.zeros(count, bool)

        def follow(recipe: Recipe) -> np.ndarray:
            if isinstance(recipe, int):
                return holds(recipe) if recipe in near else nowhere
            first, *rest = map(follow, recipe[1])
            if recipe[0] == "intersection":
                return functools.reduce(np.logical_and, rest, first)
            others = functools.reduce(np.logical_or, [each for each in rest if each is not nowhere], nowhere)
            return first | others if recipe[0] == "union" else first & ~others

        kinds = np.zeros(count, np.int64)
        for region in sorted({self.bodies[body].region for body in near}):
            within = follow(self.recipes[region])
            kinds[within] = self.stacks.over(kinds[within], region)
        return kinds


def _tube(shape: Cylinder, unit: np.ndarray, points: np.ndarray) -> np.ndarray:
    return shape.radius - np.sqrt((np.cross(points - shape.start, unit) ** 2).sum(axis=1))
