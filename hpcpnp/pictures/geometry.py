"""The picture of a case: its regions, channels, boundary conditions and probes, and the tiles."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from hpcpnp.case.cells import EVERY_LABEL, among
from hpcpnp.case.geometry import Beyond, Part, Shape
from hpcpnp.case.membrane import Channel
from hpcpnp.case.model import Boundary, Case, Electrode, Region
from hpcpnp.case.trees import Morphology
from hpcpnp.decomp import Tiling
from hpcpnp.formulas.expression import Expression
from hpcpnp.geometry import levels
from hpcpnp.pictures import tissue
from hpcpnp.pictures.picture import Panel, Picture
from hpcpnp.pictures.style import FAINT, INK, PALETTE, legend_beside, number, tint
from hpcpnp.pictures.view import View
from hpcpnp.pictures.zooms import around_regions

CHANNELS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
ELECTRODE, TILES = "#882255", "#7b3294"
LANE = 0.06  # inches from one boundary condition's bar to the next
LETTER = 0.07, 0.15  # inches across and up, in a probe's name
SPOT = 0.1  # of each axis
MOST_NAMES, LONGEST_NAME = 16, 48
NOTE = "An edge with no bar beside it is an insulating wall."

Key = dict[str, Artist]  # the legend, by label


def picture(case: Case, tiling: Tiling | None = None) -> Picture:
    """The whole grid, and beside it the regions if they are too thin to see there."""
    title = f"Geometry: {' × '.join(str(nodes - 1) for nodes in case.grid.shape)} intervals"
    if case.grid.reservoir:
        title, tiling = "Geometry", None
    if tiling and np.prod(tiling.counts) > 1:
        title += f" in {' × '.join(map(str, tiling.counts))} tiles"

    def rows() -> list[list[Panel]]:
        views = View.whole(case)
        widest = max(views, key=_spread_of_trees) if case.cables else views[-1]
        views += [view for view in [around_regions(widest)] if view]
        scale, key = 1.5 if len(views) == 1 else 1.1, Key()
        drawings = [partial(draw, view, tiling, scale, key, view is views[-1]) for view in views]
        return [
            [Panel("geometry", each, view.size(scale)) for each, view in zip(drawings, views, strict=True)]
        ]

    note = NOTE * (
        not case.grid.reservoir
    ) + " Swept values are drawn as they stand outside the sweep." * bool(case.sweep)
    return Picture("Geometry", "geometry", title, rows, note)


def _spread_of_trees(view: View) -> float:
    return float(np.ptp(np.vstack(view.trees), axis=0).prod())


def draw(view: View, tiling: Tiling | None, scale: float, key: Key, is_last: bool, ax: Axes) -> None:
    """The panels of a picture add to one key, which stands beside the last."""
    view.label(ax)
    ax.set_title(view.where.removeprefix(", "))
    inch = np.ptp(view.limits, axis=1) / view.size(scale)
    _regions(ax, view, key)
    _channels(ax, view, key)
    for is_membrane, colour, width in ((False, FAINT, 0.6), (True, INK, 1.0)):
        _draw_lines(ax, [line for line, kind in view.rims if kind == is_membrane], colour, width)
    if tiling:
        _tiles(ax, view, tiling, key)
    lanes = _boundaries(ax, view, inch, key)
    _points(ax, view, inch, key)
    margin = LANE * (lanes + 1) * inch
    ax.set(
        xlim=view.limits[0] + margin[0] * np.array([-1, 1]),
        ylim=view.limits[1] + margin[1] * np.array([-1, 1]),
    )
    if len(view.axes) == 1:
        ax.set_yticks([])
    if is_last:
        if len(view.case.regions) > MOST_NAMES:
            key[f"and {len(view.case.regions) - MOST_NAMES} more regions"] = Patch(visible=False)
        for label, handle in key.items():
            handle.set_label(label if len(label) <= LONGEST_NAME else label[: LONGEST_NAME - 1] + "…")
        legend_beside(ax, list(key.values()))


def _draw_lines(ax: Axes, lines: list[np.ndarray], colour: Any, width: float, **look: Any) -> None:
    if lines:
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=width, **look), autolim=False)


def _entry(key: Key, label: str, choices: tuple[str, ...], prefix: str) -> Any:
    """The colour of a line in the key. A new one takes the next choice among those that start alike."""
    if label not in key:
        colour = choices[sum(each.get_gid() == prefix for each in key.values()) % len(choices)]
        key[label] = Line2D([], [], color=colour, linewidth=3, gid=prefix)
    return key[label].get_color()  # type: ignore[attr-defined]


def _regions(ax: Axes, view: View, key: Key) -> None:
    paths, colours = [], []
    for index, region in enumerate(view.case.regions):
        if isinstance(region.shape, Beyond):
            _draw_lines(ax, view.polylines(view.rim(region.shape)), tint(index), 7)
        elif region.shape is None or isinstance(region.shape, Shape):
            page = shapely.box(*view.limits.T.ravel()) if view.case.grid.reservoir else view.frame
            area = shapely.orient_polygons(page if region.shape is None else view.area(region.shape))
            rings = [np.array(ring.coords) for ring in shapely.get_rings(shapely.get_parts(area))]
            paths.append(
                Path.make_compound_path(*(Path(ring, closed=True) for ring in view.with_images(rings)))
            )
            colours.append(tint(index))
        if index < MOST_NAMES:
            kind = " (beyond the grid)" if isinstance(region.shape, Beyond) else ""
            if index and region.membrane is None:
                kind = " (gated material)" if region.gating else " (material)"
            key[region.name + kind] = Patch(facecolor=tint(index), edgecolor=FAINT, linewidth=0.4)
            if index in view.case.populations:
                key[region.name] = Patch(facecolor=tissue.hues(view.case)[index], alpha=0.6)
            if index in view.case.cables:
                key[region.name] = Line2D([], [], color=INK, linewidth=0.8)
    if view.case.populations:
        tissue.fill(ax, view)
    _draw_lines(ax, view.trees, INK, 0.6)
    ax.add_collection(PathCollection(paths, facecolors=colours, linewidths=0, zorder=0.5), autolim=False)


def _channels(ax: Axes, view: View, key: Key) -> None:
    """Channels in the same place share a stripe, and stripes that may overlap differ in width."""
    for region in view.case.regions[:MOST_NAMES]:
        places = _places(view, region)
        for order, (place, names) in enumerate(places.items()):
            colour = _entry(key, f"channel{'s' * (len(names) > 1)}: {', '.join(names)}", CHANNELS, "channel")
            _draw_lines(
                ax, view.polylines(place), colour, 1.5 + 2.5 * (len(places) - order), capstyle="round"
            )
        for channel in region.membrane.channels if region.membrane else ():
            for point in channel.at if isinstance(region.shape, Morphology) else _spots(view, channel):
                colour = _entry(key, f"channel: {channel.name}", CHANNELS, "channel")
                ax.plot(*(*(point[axis] for axis in view.axes), 0.5)[:2], "D", color=colour, markersize=5)


def _spots(view: View, channel: Channel) -> Sequence[Sequence[float]]:
    """Where a channel lies, if at points or in a place so small that a slice would miss it."""
    if isinstance(channel.where, Shape) and not channel.at:
        box = np.array(levels.bounds(channel.where, view.case.grid))
        if (np.ptp(box, axis=1) <= SPOT * np.ptp(view.span, axis=1)).all() and view.across:
            return [box.mean(axis=1).tolist()]
    return channel.at


def _boundaries(ax: Axes, view: View, inch: np.ndarray, key: Key) -> int:
    """Draw a bar outside the grid for each condition, and return how many lanes they take."""
    lanes = 0
    for label, line, lane in _bars(view):
        outward = np.sign(line[0] - view.limits.mean(axis=1)) * (line[0] == line[-1])
        _draw_lines(
            ax, [line + outward * inch * LANE * (lane + 0.9)], _entry(key, label, PALETTE[::-1], "edge"), 3
        )
        lanes = max(lanes, lane + 1)
    return lanes


def _places(view: View, region: Region) -> dict[shapely.Geometry, list[str]]:
    places: dict[shapely.Geometry, list[str]] = {}
    if region.membrane and isinstance(region.shape, Shape | Beyond):
        rim = view.rim(region.shape)
        for channel in (each for each in region.membrane.channels if not each.at):
            place = rim
            for limit in (channel.where, channel.junction and view.case.regions[channel.junction].shape):
                if isinstance(limit, Shape | Beyond):
                    within = view.edges(limit.edges) if isinstance(limit, Beyond) else view.area(limit)
                    place = place.intersection(within.buffer(view.hair))
            if not place.is_empty:
                places.setdefault(place, []).append(channel.name)
    return places


def _bars(view: View) -> Iterator[tuple[str, np.ndarray, int]]:
    """Each boundary condition's lines, in the first lane outside the grid where they cover no other."""
    lanes: list[shapely.Geometry] = []
    for boundary in view.case.boundaries:
        place = view.edges(boundary.edges)
        if boundary.region is not None:
            place = place.intersection(_compartment(view, boundary.region).buffer(view.hair))
        for line in view.polylines(place):
            drawn, slack = shapely.LineString(line), 10 * view.hair
            lane = next((k for k, full in enumerate(lanes) if (full & drawn).length < slack), len(lanes))
            lanes[lane : lane + 1] = [shapely.union_all([drawn, *lanes[lane : lane + 1]])]
            yield _describe(view.case, boundary), line, lane


def _compartment(view: View, index: int) -> shapely.Geometry:
    def area(region: Region) -> shapely.Geometry:
        return view.area(region.shape) if isinstance(region.shape, Shape) else view.frame

    later = view.case.regions[index + 1 :]
    cells = [area(region) for region in later if region.membrane and isinstance(region.shape, Shape)]
    return area(view.case.regions[index]).difference(shapely.union_all([shapely.Polygon(), *cells]))


def _describe(case: Case, boundary: Boundary) -> str:
    def value(expression: Expression, unit: str) -> str:
        return (
            expression.text[:40] if expression.constant is None else f"{number(expression.constant)} {unit}"
        )

    parts = [] if boundary.potential is None else [f"held at {value(boundary.potential, 'mV')}"]
    if all(ion == "fixed" for ion in boundary.ions):
        return ", ".join([*parts, "ions fixed"])
    for species, ion in zip(case.species, boundary.ions, strict=True):
        if ion is not None:
            parts.append(f"{species.name} {value(ion, 'mM') if isinstance(ion, Expression) else ion}")
    return ", ".join(parts)


def _tiles(ax: Axes, view: View, tiling: Tiling, key: Key) -> None:
    for page_axis, axis in enumerate(view.axes):
        nodes = view.case.grid.axes[axis].nodes
        for cut in tiling.cuts[axis][1:-1]:
            line = view.limits.T.copy()
            line[:, page_axis] = nodes[cut - 1 : cut + 1].mean()
            _draw_lines(ax, view.with_images([line]) if page_axis else [line], TILES, 1.44, linestyles="--")
            key["tile borders"] = Line2D([], [], color=TILES, linestyle="--")


def _points(ax: Axes, view: View, inch: np.ndarray, key: Key) -> None:
    """Electrodes, and the probes at points. Those off a slice are hollow."""
    for electrode in view.case.electrodes:
        colour = _entry(key, f"electrode: {electrode.name}", (ELECTRODE,), "electrode")
        if isinstance(electrode.place, tuple):
            ax.plot(
                *(*(electrode.place[axis] for axis in view.axes), 0.5)[:2], "v", color=colour, markersize=6
            )
        elif cable := view.case.cables.get(electrode.region):
            ax.plot(*_on_cable(cable, electrode)[:, view.axes].T, "v", color=colour, markersize=6)
        else:
            _draw_lines(ax, view.polylines(view.rim(electrode.place)), colour, 2)
    names: dict[tuple[float, ...], list[str]] = {}
    for probe in view.case.probes:
        for point in filter(None, (probe.at, probe.to)):
            place = (*(point[axis] for axis in view.axes), 0.5)[:2]
            if (view.limits[:, 0] <= place).all() and (place <= view.limits[:, 1]).all():
                is_off = bool(view.where) and any(point[axis] != view.point[axis] for axis in view.across)
                ax.plot(*place, "o", color=INK, markersize=4, fillstyle="none" if is_off else "full")
                names.setdefault(place, []).append(probe.array or probe.name)
                key["probes"] = Line2D([], [], color=INK, marker="o", markersize=4, linestyle="none")
    _name_points(ax, view, inch, names)


def _on_cable(cable: Morphology, electrode: Electrode) -> np.ndarray:
    """The middle of the first section of its `part`, on each of its cells. Other places get no mark."""
    if not isinstance(electrode.place, Part):
        return np.zeros((0, 3))
    middle = cable.tree.sections[min(electrode.place.sections)].at(0.5)
    chosen = among(np.arange(len(cable.poses)) + 1, electrode.cells or EVERY_LABEL)
    return np.array([pose(middle) for pose in cable.poses])[chosen]


def _name_points(ax: Axes, view: View, inch: np.ndarray, names: dict[tuple[float, ...], list[str]]) -> None:
    """Each name takes the nearest free place around its point. One that finds none is left out."""
    page, taken = (
        shapely.box(*(view.limits / inch[:, None]).T.ravel()).buffer(LANE),
        list(shapely.buffer(shapely.points(np.reshape(list(names), (-1, 2)) / inch), 0.03)),
    )
    named = set()
    for place, here in sorted(names.items()):
        text = ", ".join(dict.fromkeys(here))
        if text in named:  # the sites of an array
            continue
        named.add(text)
        size = np.array([LETTER[0] * len(text), LETTER[1]])
        for lines, up, right in itertools.product((0, 1, 2), (True, False), (True, False)):
            gap = np.array([0.04, 0.03 + lines * LETTER[1]])
            corner = place / inch + np.where((right, up), gap, -gap - size)
            box = shapely.box(*corner, *(corner + size * (1, 0.95)))
            if page.contains(box) and not shapely.intersects(box, taken).any():
                taken.append(box)
                backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.6}
                x, y = (corner + size * (not right, 0.5)) * inch
                ax.text(x, y, text, size=8, ha="left" if right else "right", va="center", bbox=backing)
                break
