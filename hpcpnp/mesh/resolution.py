"""Warnings of what the grid does not resolve, where that spoils the answer.

Cells, clefts and solids have their true measures on any grid, and get none. What suffers is a thin layer
of a material that conducts unlike its surroundings, or a charge whose double layer is thinner than a box.
Layers are found by short rays across each material's edge.
"""

import functools
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np
import shapely

from hpcpnp.case.geometry import Combined, Grid, Implicit, Shape
from hpcpnp.case.model import Case
from hpcpnp.constants import PERMITTIVITY, thermal_voltage
from hpcpnp.geometry.levels import bounds, depth, describe, planes, span
from hpcpnp.geometry.outlines import outline
from hpcpnp.geometry.provider import geometry_of
from hpcpnp.geometry.solid import Solids
from hpcpnp.geometry.stacks import conduction, drawn, gain, materials, moves
from hpcpnp.mesh.contents import contents
from hpcpnp.mesh.layers import TAIL

Label = Callable[[np.ndarray], np.ndarray]  # the region at each of some points
Drawn = dict[int, shapely.MultiPolygon]  # the outlines by region, on a 2D grid; else empty

BOXES = 2.0  # across a layer that is resolved
CONTRAST = 3.0  # a layer that conducts within this factor of its surroundings costs 3% or so at worst
FAINT = 0.04  # kT/e: a double layer with less potential, a millivolt, does not matter
COARSER = 2.0  # a lattice that is this much coarser than curved surfaces ask for loses about 1% of them
SCATTERED = 20_000  # points at which a formula is compared with its surface
MISSED = 0.03  # of a formula's inside or outside, whichever is the smaller
RAYS = 400  # from each edge, roughly
STOPS = np.array([1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.999])  # along a ray
FACING = 0.95  # the cosine between a layer's two sides; sharper than this is a corner


class Layer(NamedTuple):
    """Rays that start at one shape's edge and leave the region that they first enter."""

    start: np.ndarray
    direction: np.ndarray
    width: np.ndarray
    region: np.ndarray
    beyond: np.ndarray  # the region on the far side


def unresolved(case: Case) -> list[str]:
    """One warning for each thin layer, at its thinnest place."""
    found: dict[tuple[int, ...], tuple[float, str]] = {}
    shapes, outlines = drawn(case), _outlines(case)
    for k in materials(case):
        for key, boxes, message in _thin(case, k, _near(case.grid, k, shapes), outlines):
            found[key] = min(found.get(key, (np.inf, "")), (boxes, message))
    return [
        *(message for _, message in found.values()),
        *_leaks(case, outlines),
        *_crude(case),
        *_missed(case),
    ]


def depends_on(case: Case) -> Hashable:
    """Beside the geometry, the warnings depend on this alone."""
    regions = [case.regions[k] for k in (0, *materials(case))]
    charged = any(region.fixed_charge for region in regions[1:])
    fields = "diffusion", "partition", "permittivity", *("fixed_charge", "concentrations") * charged
    values = tuple(getattr(region, name) for region in regions for name in fields)
    screening = (case.temperature, *(species.charge for species in case.species)) * charged
    return (case.model, values, screening) if regions[1:] else ()


def double_layer(
    case: Case, charge: np.ndarray, strength: np.ndarray, permittivity: np.ndarray | float
) -> np.ndarray:
    """The nm in which the layer of a surface charge falls off, by Gouy and Chapman. A faint one has no end.

    `charge` is in mM nm, `strength` is sum(z^2 c) in mM, and `permittivity` is relative.
    """
    absolute = PERMITTIVITY * thermal_voltage(case.temperature) * permittivity
    screening, field = np.sqrt(strength / absolute), np.abs(charge) / absolute
    return np.where(field > FAINT * screening, 1 / np.hypot(screening, field / 2 + 1e-300), np.inf)


def mend(grid: Grid, point: np.ndarray, direction: np.ndarray, wanted: float) -> str:
    """How to make the spacing in a direction as fine as is wanted, in the grid's unit."""
    parts = _widths(grid, point[None])[0] * np.abs(direction)
    fine = parts < wanted / np.sqrt(len(parts))
    each = np.sqrt((wanted**2 - (parts[fine] ** 2).sum()) / max((~fine).sum(), 1))
    axes = (f"grid.{grid.names[a]} {each / abs(direction[a]):.2g} {grid.unit}" for a in np.flatnonzero(~fine))
    return f"Make the spacing of {' and of '.join(axes)} or less there."


def spacing(grid: Grid, points: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The grid's spacing at each point, in its direction."""
    return np.linalg.norm(_widths(grid, points) * directions, axis=1)


def _widths(grid: Grid, points: np.ndarray) -> np.ndarray:
    places = zip(grid.axes, points.T, strict=True)
    return np.column_stack([np.diff(axis.nodes)[np.searchsorted(axis.nodes[1:-1], x)] for axis, x in places])


def _outlines(case: Case) -> Drawn:
    """The mesh has most of them already, and a drawing's takes long to trace."""
    if len(case.grid.axes) != 2 or not materials(case):
        return {}
    geometry = geometry_of(case)
    known = getattr(geometry.drawn, "drawn", {})
    outlines = known | {k: outline(shape, case.grid) for k, shape in geometry.sampled.items()}
    shapely.prepare(list(outlines.values()))
    return outlines


def _near(grid: Grid, k: int, shapes: dict[int, Shape]) -> dict[int, Shape]:
    """Those that a ray from one of them may meet."""
    low, high = _bounds(grid, tuple(shapes.values())).transpose(2, 0, 1)
    own, reach = list(shapes).index(k), BOXES * max(np.diff(axis.nodes).max() for axis in grid.axes)
    meets = ((low < high[own] + reach) & (high > low[own] - reach)).all(axis=1)
    return {j: shapes[j] for j in np.array(list(shapes))[meets].tolist()} | {k: shapes[k]}


@functools.lru_cache(maxsize=1)
def _bounds(grid: Grid, shapes: tuple[Shape, ...]) -> np.ndarray:
    return np.array([bounds(shape, grid) for shape in shapes])


def _thin(
    case: Case, k: int, shapes: dict[int, Shape], outlines: Drawn
) -> Iterator[tuple[tuple[int, ...], float, str]]:
    grid, names = case.grid, [region.name for region in case.regions]
    points, normals = _edge(shapes[k], grid, outlines.get(k))
    points, normals = np.vstack([points, points]), np.vstack([normals, -normals])
    layer = _cross(
        grid, _labeller(grid, shapes, outlines), points, normals, BOXES * spacing(grid, points, normals)
    )
    for region, beyond in np.unique(np.column_stack([layer.region, layer.beyond]), axis=0).tolist():
        far = max(region, beyond)  # whose edge the far side is
        rays = Layer(*(part[(layer.region == region) & (layer.beyond == beyond)] for part in layer))
        gaps = spacing(grid, rays.start, rays.direction)
        boxes = rays.width / gaps
        ends = rays.start + rays.width[:, None] * rays.direction
        facing = np.abs((_normals(shapes[far], grid, ends) * rays.direction).sum(axis=1))
        kept = facing > FACING
        if kept.any() and far != k and _touch(shapes[k], shapes[far], grid, rays.start[boxes.argmin()]):
            kept = (facing > 1 - 1e-5) & (boxes > 0.1)  # the wedge around a contact is thin on any grid
        sides = sorted({k, far})
        if region and (region >= min(sides) or region in materials(case)):
            what, sides = names[region], []
        else:
            what = f"The gap {'between' if sides[1:] else 'in'} {' and '.join(names[side] for side in sides)}"
        # Between plain boxes, the links have their exact conduction.
        exact = all(planes(shapes[j], grid) and not case.regions[j].smoothing for j in {k, far})
        wanted = rays.width / BOXES
        if exact or not _unlike(case, region, beyond if region == k else k):
            wanted = np.maximum(wanted, _screened_within(case, region, rays))
        if (kept := kept & (gaps > wanted)).any():
            at = np.flatnonzero(kept)[boxes[kept].argmin()]
            yield (
                (region, *sides),
                boxes[at],
                f"{what} is only {rays.width[at]:.3g} {grid.unit} across near "
                f"{describe(grid, rays.start[at])}, which is {boxes[at]:.2g} of the grid's spacing there, "
                "so the grid does not resolve it. "
                + mend(grid, rays.start[at], rays.direction[at], wanted[at]),
            )


def _unlike(case: Case, *regions: int) -> bool:
    """Whether two regions differ much in what they conduct, and no solid's wall parts them."""
    stacks = [(0, k) if k in materials(case) else (k,) for k in regions]
    sampled = geometry_of(case).sampled
    if any(not moves(case, stack).any() and stack[-1] not in sampled for stack in stacks):
        return False
    low, high = np.sort(
        [conduction(case, stack)[: None if case.model == "pnp" else -1] for stack in stacks], axis=0
    )
    return bool((high > CONTRAST * low).any()) or any(gain(case, stack).any() for stack in stacks)


def _screened_within(case: Case, region: int, rays: Layer) -> np.ndarray:
    """The double layer in the bath of a thin material's fixed charge, in the grid's unit."""
    charge, scale = case.regions[region].fixed_charge, case.grid.scale
    if case.model != "pnp" or region not in materials(case) or charge is None:
        return np.full(len(rays.width), np.inf)
    middles = rays.start + rays.width[:, None] / 2 * rays.direction
    sheet = charge(dict(zip(case.grid.names, middles.T, strict=True))) * rays.width * scale
    strength = contents(case, (0,), middles).concentrations @ np.square(
        [each.charge for each in case.species]
    )
    return double_layer(case, sheet, strength, case.regions[0].permittivity or 1.0) / scale


def _crude(case: Case) -> Iterator[str]:
    source = None if case.grid.reservoir else geometry_of(case).drawn
    if isinstance(source, Solids) and source.coarser >= COARSER:
        yield (
            "The shapes have too much finely curved surface to follow within these boxes, so volumes and "
            "areas may be wrong by a percent or more. Check them with `volume` and `area` probes, and give "
            "grid.x, grid.y and grid.z more intervals."
        )


def _missed(case: Case) -> Iterator[str]:
    """Formulas whose surfaces do not enclose what the formulas themselves do, at scattered points."""
    grid = case.grid
    formulas = {k: shape for k, shape in drawn(case).items() if _has_formula(shape)}
    if not formulas or len(grid.axes) == 1:
        return
    geometry, (low, high) = geometry_of(case), span(grid).T
    points = low + (high - low) * (np.arange(1, SCATTERED + 1)[:, None] * np.sqrt([2, 3, 5])[: len(low)] % 1)
    kinds = geometry.drawn.locate(points)
    stacks = geometry.stacks.all
    for k in (k for k in formulas if k not in geometry.sampled):
        seen = geometry.stacks.compartment(kinds) <= k
        found = np.array([k in stack for stack in stacks])[kinds[seen]]
        true = depth(formulas[k], grid, points[seen]) > 0
        scarcer = min(true.sum(), (~true).sum())
        if abs(int(found.sum()) - int(true.sum())) > MISSED * scarcer + 4 * np.sqrt((found != true).sum()):
            yield (
                f"The formula of {case.regions[k].name} has details that are too fine to be found from its "
                f"values: it fills {true.mean():.2%} of the grid, and the surface that was found encloses "
                f"{found.mean():.2%}. Write a thin layer as abs(distance) - width / 2, or as a `difference` "
                f"of shapes, or give {' and '.join(f'grid.{name}' for name in grid.names)} more intervals."
            )


def _has_formula(shape: Shape) -> bool:
    return any(map(_has_formula, shape.parts)) if isinstance(shape, Combined) else isinstance(shape, Implicit)


def _leaks(case: Case, outlines: Drawn) -> Iterator[str]:
    """Barriers whose two smoothed edges overlap."""
    grid = case.grid
    for k, shape in materials(case).items():
        region = case.regions[k]
        if region.smoothing and 0.0 in (*region.diffusion, *region.partition):
            points, normals = _edge(shape, grid, outlines.get(k))
            reach = np.full(len(points), 2 * TAIL * region.smoothing)
            layer = _cross(grid, _labeller(grid, {k: shape}, outlines), points, normals, reach)
            ends = layer.start + layer.width[:, None] * layer.direction
            facing = (_normals(shape, grid, ends) * layer.direction).sum(axis=1) < -FACING
            if facing.any():
                width = layer.width[facing].min()
                yield (
                    f"{region.name} is only {width:.3g} {grid.unit} across, so its smoothed edges overlap "
                    f"and ions leak through it. To seal it, make regions.{region.name}.smoothing "
                    f"{width / (2 * TAIL):.3g} {grid.unit} or less."
                )


def _labeller(grid: Grid, shapes: dict[int, Shape], outlines: Drawn) -> Label:
    def label(points: np.ndarray) -> np.ndarray:
        found = np.zeros(len(points), int)
        for k, shape in sorted(shapes.items()):
            found[
                shapely.intersects_xy(outlines[k], *points.T) if outlines else depth(shape, grid, points) > 0
            ] = k
        low, high = span(grid).T
        return np.where(((points > low) & (points < high)).all(axis=1), found, -1)

    return label


def _cross(grid: Grid, label: Label, start: np.ndarray, direction: np.ndarray, reach: np.ndarray) -> Layer:
    step = reach[:, None] * direction
    stops = start + np.append(-STOPS[0], STOPS)[:, None, None] * step
    behind, *ahead = label(stops.reshape(-1, len(grid.axes))).reshape(len(stops), -1)
    changed = np.array(ahead) != ahead[0]
    stop = changed.argmax(axis=0)
    rays = np.flatnonzero((behind != ahead[0]) & (np.minimum(behind, ahead[0]) >= 0) & (stop > 0))
    start, step, region = start[rays], step[rays], ahead[0][rays]
    near, far = STOPS[stop[rays] - 1], STOPS[stop[rays]]
    for _ in range(14):
        middle = (near + far) / 2
        within = label(start + middle[:, None] * step) == region
        near, far = np.where(within, middle, near), np.where(within, far, middle)
    layer = Layer(start, direction[rays], far * reach[rays], region, label(start + far[:, None] * step))
    return Layer(*(part[layer.beyond >= 0] for part in layer))


def _edge(shape: Shape, grid: Grid, polygons: shapely.MultiPolygon | None) -> tuple[np.ndarray, np.ndarray]:
    """Points spread over a shape's edge, and the normals there that point into it."""
    if polygons is not None:
        rings = shapely.get_rings(shapely.get_parts(polygons))
        corners = [shapely.get_coordinates(shapely.segmentize(ring, ring.length / RAYS)) for ring in rings]
        sides = [np.stack([c[:-1], c[1:]], axis=1)[:: 1 + len(c) // (4 * RAYS)] for c in corners]
        first, second = np.vstack([np.empty((0, 2, 2)), *sides]).transpose(1, 0, 2)
        return (first + second) / 2, _unit((second - first)[:, ::-1] * [-1, 1])
    count = RAYS if len(grid.axes) == 1 else 14
    lattice = [low + (high - low) * (np.arange(count) + 0.47) / count for low, high in bounds(shape, grid)]
    points = _settle(shape, grid, np.stack(np.meshgrid(*lattice), axis=-1).reshape(-1, len(lattice)))
    normals = _normals(shape, grid, points)
    arrived = np.abs(depth(shape, grid, points)) < STOPS[0] / 2 * spacing(grid, points, normals)
    return points[arrived], normals[arrived]


def _settle(shape: Shape, grid: Grid, points: np.ndarray) -> np.ndarray:
    """The nearest places on the edge."""
    for _ in range(6):
        points = points - depth(shape, grid, points)[:, None] * _normals(shape, grid, points)
    return points


def _touch(shape: Shape, other: Shape, grid: Grid, point: np.ndarray) -> bool:
    """Whether the gap closes, by a search along the first edge from a point near its narrowest place."""
    scatter = np.random.default_rng(0).normal(size=(64, len(point)))
    finest = min(np.diff(axis.nodes).min() for axis in grid.axes)
    for radius in np.ptp(bounds(shape, grid), axis=1).max() / 4.0 ** np.arange(1, 6):
        points = _settle(shape, grid, np.vstack([point, point + radius * scatter]))
        gaps = np.abs(depth(other, grid, points)) + np.abs(depth(shape, grid, points))
        point = points[gaps.argmin()]
    width = np.abs(depth(other, grid, points)).max()
    return bool(gaps.min() < min(0.02 * finest, width / 2))


def _normals(shape: Shape, grid: Grid, points: np.ndarray) -> np.ndarray:
    nudges = 1e-6 * min(np.diff(axis.nodes).min() for axis in grid.axes) * np.eye(len(grid.axes))
    stops = points + np.vstack([0 * nudges[:1], nudges])[:, None]
    levels = depth(shape, grid, stops.reshape(-1, len(nudges))).reshape(len(stops), -1)
    return _unit((levels[1:] - levels[0]).T)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
