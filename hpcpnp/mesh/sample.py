"""Weights that read a field at a point.

Each function gives this rank's share: the answer is the sum over ranks of `weight @ values[index]`.
Those that take a mesh are collective, and give every rank an empty selection where nothing is there.
"""

import itertools

import numpy as np

from hpcpnp.case.geometry import Beyond, Grid, Point, Shape
from hpcpnp.case.model import Case
from hpcpnp.geometry.levels import depth, span
from hpcpnp.geometry.provider import geometry_of
from hpcpnp.geometry.source import distances
from hpcpnp.geometry.stacks import cells
from hpcpnp.mesh.model import BEYOND, Mesh, Selection
from hpcpnp.mesh.nearby import Place, around, joined
from hpcpnp.mesh.sections import crossing

__all__ = ["at_point", "compartment_at", "contains", "crossing", "gaps", "on_membrane", "slope_at"]

NEAREST = 32  # patches, by their centres, among which the one nearest a point is sought
LENIENCE = 0.05  # of the thinnest box at a point: how far off a membrane a rounded coordinate may be


def compartment_at(case: Case, point: Point) -> int:
    """A point on a membrane counts as inside it."""
    return int(geometry_of(case).compartments_at(np.array([point], float))[0])


def contains(case: Case, region: int, point: Point) -> bool:
    """A point on a membrane lies in both compartments. A cell beyond the grid holds only its membrane."""
    grid, shape = case.grid, case.regions[region].shape
    if not _in_grid(grid, point):
        return False
    nodes = [axis.nodes for axis in grid.axes]
    slack = LENIENCE * min(np.diff(line)[_interval(line, x)] for line, x in zip(nodes, point, strict=True))
    if isinstance(shape, Beyond):
        return any(
            abs(point[edge.axis] - span(grid)[edge.axis, int(edge.upper)]) <= slack
            and all(
                low - slack <= x <= high + slack for x, (low, high) in zip(point, edge.ranges, strict=True)
            )
            for edge in shape.edges
        )
    at = np.array([point], float)
    if geometry_of(case).populations and not isinstance(shape, Shape):
        steps = slack * np.array(list(itertools.product((-1, 0, 1), repeat=len(point))))
        return region in geometry_of(case).compartments_at(at + steps)
    if isinstance(shape, Shape) and depth(shape, grid, at)[0] < -slack:
        return False
    return all(depth(cell, grid, at)[0] <= slack for k, cell in cells(case).items() if k > region)


def at_point(mesh: Mesh, point: Point, compartment: int, among: np.ndarray | None = None) -> Selection:
    """Multilinear within the compartment, and extrapolated linearly where a membrane cuts off a corner.

    `among` marks the only volumes to use.
    """
    lines = [axis.nodes for axis in mesh.grid.axes]
    mine, present = _around(mesh, point, compartment, among)
    weights = _interpolate(lines, present, point)
    if weights or among is not None or not _in_grid(mesh.grid, point):
        return _share(mine, weights)
    # A cell beyond the grid is the same everywhere.
    beyond = np.flatnonzero((mesh.compartment[: mesh.owned] == compartment) & (mesh.size == 0))[:1]
    if mesh.world.min(mesh.world.rank if len(beyond) else mesh.world.size) != mesh.world.rank:
        beyond = beyond[:0]
    return Selection(beyond, np.ones(len(beyond)))


def slope_at(
    mesh: Mesh, point: Point, axis: int, compartment: int, among: np.ndarray | None = None
) -> Selection:
    """The derivative per nm: the links' slopes, interpolated between their middles."""
    lines = [each.nodes for each in mesh.grid.axes]
    nodes = lines[axis]
    lines[axis] = (nodes[1:] + nodes[:-1]) / 2
    mine, present = _around(mesh, point, compartment, among)
    upper = {place: (*place[:axis], place[axis] + 1, *place[axis + 1 :]) for place in present}
    weights = dict.fromkeys(present, 0.0)
    middles = {p: (present[p] + present[upper[p]]) / 2 for p in present if upper[p] in present}
    for place, weight in _interpolate(lines, middles, point).items():
        moved = present[upper[place]][axis] - present[place][axis]
        slope = weight / (mesh.grid.scale * (nodes[place[axis] + 1] - nodes[place[axis]] + moved))
        weights[place] -= slope
        weights[upper[place]] += slope
    return _share(mine, weights)


def on_membrane(mesh: Mesh, candidates: np.ndarray, point: Point) -> Selection:
    """Interpolates between neighbouring patches, at the place among their centres nearest the point.

    They are those of one surface: the volumes on each of their sides are joined.
    """
    world, patches = mesh.world, mesh.patches
    index = np.flatnonzero(candidates)
    box, offset = mesh.box[patches.inside[index]], patches.center[index] - point
    distance = np.linalg.norm(offset, axis=1)
    closest = np.argsort(distance, kind="stable")[:NEAREST]
    best = [
        (
            gap,
            distance[k],
            patches.key[index[k]],
            box[k],
            mesh.key[[patches.inside[index[k]], patches.outside[index[k]]]],
        )
        for gap, k in zip(gaps(mesh, index[closest], point), closest, strict=True)
    ]
    offers = [offer for offers in world.share(best) for offer in offers]
    if not offers:
        return Selection(index, np.zeros(0))
    *_, home, sides = min(offers, key=lambda offer: offer[:3])
    near = np.abs(box - home).max(axis=1) <= 1
    for volumes, start in zip((patches.inside[index], patches.outside[index]), sides.tolist(), strict=True):
        block = np.flatnonzero(np.abs(mesh.box[: mesh.owned, 0] - home[0]) <= 1)
        block = block[np.abs(mesh.box[block] - home).max(axis=1) <= 1]
        if start & BEYOND == 0:  # a cell beyond the grid has no links
            near &= np.isin(mesh.key[volumes], list(joined(mesh, block, start)))
    index = index[near]
    keys, box, offset = (world.join(rows) for rows in (patches.key[index], box[near], offset[near]))
    order = np.argsort(keys)
    weight = _nearest_blend(box[order], offset[order])[np.searchsorted(keys[order], patches.key[index])]
    return Selection(index[weight > 0], weight[weight > 0])


def gaps(mesh: Mesh, index: np.ndarray, point: Point) -> np.ndarray:
    """From a point to each of some patches; or to its centre, where facets are not kept."""
    patches = mesh.patches
    if patches.facets is None:
        return np.linalg.norm(patches.center[index] - point, axis=1)
    patch, (corners, _) = patches.facets
    facets, gap = np.flatnonzero(np.isin(patch, index)), np.full(len(patches), np.inf)
    np.minimum.at(gap, patch[facets], distances(np.tile(point, (len(facets), 1)), corners[facets]))
    return gap[index]


def _nearest_blend(box: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The weights of the place nearest the origin, on the segments and triangles between neighbours."""
    adjacent = np.abs(box[:, None] - box).max(axis=2) <= 1
    best, weights = np.inf, np.zeros(len(box))
    for count in range(1, min(box.shape) + 1):
        groups = np.array(list(itertools.combinations(range(len(box)), count)))
        groups = groups[adjacent[groups[:, :, None], groups[:, None, :]].all(axis=(1, 2))]
        corners = offset[groups]
        sides = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        steps = -(np.linalg.pinv(sides, rcond=1e-10) @ corners[:, 0, :, None])[..., 0]
        blends = np.column_stack([1 - steps.sum(axis=1), steps])
        place = np.einsum("gc,gcd->gd", blends, corners)
        # On a flat membrane many triangles hold the place, and the tightest is best.
        spread = np.einsum("gc,gc->g", blends, ((corners - place[:, None]) ** 2).sum(axis=2))
        cost = np.where((blends >= 0).all(axis=1), (place**2).sum(axis=1) + 1e-6 * spread, np.inf)
        if cost.min(initial=np.inf) < best:
            best, weights[:] = cost.min(), 0.0
            weights[groups[cost.argmin()]] = blends[cost.argmin()]
    return weights


def _in_grid(grid: Grid, point: Point) -> bool:
    low, high = span(grid).T
    return bool(np.all(np.abs(np.clip(point, low, high) - point) <= 1e-9 * (high - low)))


def _interval(line: np.ndarray, x: float) -> int:
    return int(np.clip(np.searchsorted(line, x) - 1, 0, max(len(line) - 2, 0)))


def _around(
    mesh: Mesh, point: Point, compartment: int, among: np.ndarray | None
) -> tuple[dict[Place, int], dict[Place, np.ndarray]]:
    return around(mesh, point, compartment, among) if _in_grid(mesh.grid, point) else ({}, {})


def _share(mine: dict[Place, int], weights: dict[Place, float]) -> Selection:
    places = [place for place in sorted(weights) if place in mine and weights[place]]
    return Selection(np.array([mine[p] for p in places], int), np.array([weights[p] for p in places], float))


def _interpolate(
    lines: list[np.ndarray], present: dict[Place, np.ndarray], point: Point
) -> dict[Place, float]:
    """Weights for values at those crossings of the lines that are present, each at its offset from there."""
    factors = []
    for line, x in zip(lines, point, strict=True):
        i = _interval(line, x)
        t = (x - line[i]) / (line[i + 1] - line[i]) if len(line) > 1 else 0.0
        factors.append({j: share for j, share in ((i, 1 - t), (i + 1, t)) if abs(share) > 1e-12})
    corners = {
        place: float(np.prod([factor[i] for factor, i in zip(factors, place, strict=True)]))
        for place in itertools.product(*factors)
    }
    if all(place in present and not present[place].any() for place in corners):
        return corners

    nearest = [int(np.abs(line - x).argmin()) for line, x in zip(lines, point, strict=True)]
    places = [place for place in sorted(present) if np.abs(np.subtract(place, nearest)).max() <= 1]
    if not places:
        return {}
    spot = np.column_stack([line[i] for line, i in zip(lines, np.transpose(places), strict=True)])
    spot += [present[place] for place in places]
    offset = (spot - point) / np.where(np.ptp(spot, axis=0) > 0, np.ptp(spot, axis=0), np.inf)
    trust = 1 / ((offset**2).sum(axis=1) + 0.05) ** 2
    weights = np.array([max(corners.get(place, 0.0), 0.0) for place in places])
    weights = weights / weights.sum() if weights.any() else trust / trust.sum()
    # The least change, mostly at the nearest places, that makes the weights exact for a linear field.
    centred = offset - trust @ offset / trust.sum()
    moment = centred.T @ (trust[:, None] * centred)
    weights -= trust * (centred @ np.linalg.pinv(moment, rcond=1e-10) @ (weights @ offset))
    return dict(zip(places, weights.tolist(), strict=True))
