"""How much of each facet of a surface lies in a shape, and the mean of a formula over it."""

import functools
import itertools

import numpy as np
import shapely

from hpcpnp.case.geometry import Combined, Grid, Implicit, Shape
from hpcpnp.case.model import Case
from hpcpnp.formulas.expression import Expression
from hpcpnp.formulas.tree import apply
from hpcpnp.geometry import levels
from hpcpnp.geometry.arrays import sums
from hpcpnp.geometry.boxes import Boxes, growth
from hpcpnp.geometry.branches import comparisons, replaced
from hpcpnp.geometry.clip import clip
from hpcpnp.geometry.cutter import within
from hpcpnp.geometry.outlines import grown, outline
from hpcpnp.geometry.provider import geometry_of
from hpcpnp.geometry.simplices import Triangles
from hpcpnp.geometry.solid import Solids
from hpcpnp.geometry.source import middles, normals
from hpcpnp.geometry.stacks import Stacks

MARGIN = 3  # times the growth of a cell, so that a place which ends on a membrane covers it
MOST_COMPARISONS = 4  # in a formula whose cases are measured: each doubles the work


def shares_in(case: Case, corners: np.ndarray, shape: Shape) -> np.ndarray:
    """The share of each facet's area that lies in a shape."""
    grid, margin = case.grid, MARGIN * growth(case.grid)
    if len(grid.axes) == 3:
        solids = Solids(grid, {len(case.regions): shape}, Stacks(case), MARGIN)
        return _triangles_in(corners, solids, solids.apart_from(geometry_of(case).drawn))
    if len(grid.axes) == 2:
        return _segments_in(corners, grown(outline(shape, grid), margin), grid)
    return 1.0 * (levels.depth(shape, grid, corners[:, 0]) >= -margin)


def means_of(case: Case, corners: np.ndarray, formula: Expression) -> np.ndarray:
    """On each facet. The two sides of each comparison count by their true areas, however narrow."""
    place = dict(zip(case.grid.names, middles(corners).T, strict=True))
    at_middles, tests = formula(place) + np.zeros(len(corners)), comparisons(formula.tree)
    if not 0 < len(tests) <= MOST_COMPARISONS:
        return at_middles
    total, weight = np.zeros((2, len(corners)))
    for truths in itertools.product((1.0, 0.0), repeat=len(tests)):
        levels_ = [
            apply("-", *(test[1:] if true else test[:0:-1])) for test, true in zip(tests, truths, strict=True)
        ]
        shape = Combined("intersection", tuple(Implicit(Expression(each, formula.text)) for each in levels_))
        tree = functools.reduce(
            lambda t, pair: replaced(t, *pair), zip(tests, truths, strict=True), formula.tree
        )
        value, share = Expression(tree, formula.text)(place), shares_in(case, corners, shape)
        share *= np.isfinite(value) & (share > 1e-5)  # a smaller share comes from the shape's margin
        total += share * np.nan_to_num(value)
        weight += share
    return np.divide(total, weight, out=at_middles, where=weight > 0)


def _triangles_in(corners: np.ndarray, solids: Solids, closely: list[int]) -> np.ndarray:
    """The share of each triangle that lies in the one shape of some solids.

    A surface that is also a cell's covers it only if it is cut alike. The others are followed `closely`.
    """
    grid, lattice = solids.grid, solids.lattice
    inward = np.array([1, -1]) * growth(grid) / 10  # a membrane beyond the grid lies in its boundary
    corners = corners.clip(*(levels.span(grid) + inward).T)
    ends = np.array([solids.windows[..., 0].min(axis=0), solids.windows[..., 1].max(axis=0)]).T
    if (np.diff(ends) <= 0).any():
        return np.zeros(len(corners))
    parts = clip(corners, Boxes(grid, lattice.lines, tuple(map(tuple, ends.tolist()))))
    whole = Triangles(within(lattice, parts.box, parts.corners), np.arange(len(parts.box)), np.empty(0))
    divided, column, near = solids.divide(whole, lattice, parts.box, closely=closely)
    area = np.linalg.norm(normals(divided.corners * lattice.width(parts.box)[divided.cell, None]), axis=1)
    inside = sums(parts.parent[divided.cell], area * (solids.kinds(divided, column, near) > 0), len(corners))
    return (inside / np.linalg.norm(normals(corners), axis=1).clip(1e-300)).clip(0, 1)


def _segments_in(ends: np.ndarray, polygons: shapely.Geometry, grid: Grid) -> np.ndarray:
    """The share of each segment's area that lies in polygons."""
    shapely.prepare(polygons)
    lines = shapely.linestrings(ends)
    share = shapely.contains(polygons, lines).astype(float)
    crossing = np.flatnonzero(shapely.intersects(polygons, lines) & (share == 0))
    parts = shapely.intersection(lines[crossing], polygons)
    share[crossing] = shapely.length(parts) / shapely.length(lines[crossing])
    if grid.axisymmetric:
        radius, part = shapely.get_coordinates(shapely.centroid(parts), return_index=True)
        share[crossing[part]] *= radius[:, 1] / ends[crossing[part], :, 1].mean(axis=1)
    return share
