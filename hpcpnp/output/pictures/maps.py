"""The fields in a view: maps in 2D and 3D, and profiles in 1D. Only the nodes that pixels show are read."""

from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageChops

from hpcpnp.output.pictures.charts import SIZE, Curve, caption, chart, colouring, nearest
from hpcpnp.output.pictures.panel import INK, Entry, Panel, sheet
from hpcpnp.output.pictures.scales import DIVERGING, SEQUENTIAL, Scale, labelled, number
from hpcpnp.output.pictures.view import View
from hpcpnp.output.result import Result

MOST_READ = 1 << 18  # values at a time
ARROW = 22  # pixels between arrows
MOST_MEDIANS = 6
LEAST_CURRENT = 1.0  # uA/cm^2 at a spacing of 1 nm: four decades below it, currents are rounding


def fields(result: Result, view: View, title: str) -> Image.Image:
    when = "" if result.time is None else f", at {number(result.time)} ms"
    panels = list(_profiles(result, view)) if len(view.axes) == 1 else _Maps(result, view).panels()
    return sheet(f"{title}{view.where}{when}", [panels])


def scalars(result: Result) -> list[str]:
    """The potential, the charge density and each concentration, in the case's order."""
    names = ["potential", "charge_density", *(f"concentration/{each.name}" for each in result.case.species)]
    return [name for name in names if name in result.names]


class _Maps:
    def __init__(self, result: Result, view: View) -> None:
        self.result, self.view, self.size = result, view, view.size()
        nodes = [view.case.grid.axes[axis].nodes for axis in view.axes]
        self.nodes, self.pixels = zip(*map(nearest, nodes, view.scales, self.size), strict=True)
        x, y = view.scales
        lines = Panel("", self.size, x, y, view.labels)
        for line, is_membrane in view.rims:
            lines.stroke(line, "black", 1 if is_membrane else 0.4)
        self.rims = ImageChops.invert(lines.picture().convert("L"))

    def panels(self) -> list[Panel]:
        """The fields; then their variation within compartments, which the jumps at membranes would hide."""
        compartment = self.read("compartment")
        present = {
            int(index): compartment == index for index in np.flatnonzero(np.bincount(compartment.ravel()))
        }
        plain, varying = [], []
        for name in scalars(self.result):
            values, unit = self.read(name), self.result.field_units[name]
            plain.append(self.panel(labelled(caption(name), unit), values, *colouring(name, values)))
            if len(present) > 1 and name != "charge_density":
                varying.append(self.variation(name, values, present))
        if any(name.startswith("current/") for name in self.result.names):
            plain.append(self.current())
        return plain + varying

    def read(self, name: str) -> np.ndarray:
        view, (columns, rows) = self.view, self.nodes
        grid, parts = view.case.grid, []
        index: list = [
            int(np.searchsorted(axis.nodes, x)) for axis, x in zip(grid.axes, view.point, strict=True)
        ]
        index[view.axes[0]] = slice(columns[0], columns[-1] + 1)
        step = max(1, MOST_READ // (columns[-1] + 1 - columns[0]))
        for first in range(0, len(rows), step):
            index[view.axes[1]] = rows[first : first + step]
            parts.append(self.result.field(name, index=tuple(index[::-1]))[:, columns - columns[0]])
        return np.concatenate(parts)

    def panel(self, title: str, values: np.ndarray, scale: Scale, colormap: str) -> Panel:
        x, y = self.view.scales
        panel = Panel(title, self.size, x, y, self.view.labels)
        panel.shade(values, scale, colormap, self.pixels)
        panel.stencil(self.rims, "white" if colormap == SEQUENTIAL else INK)
        return panel

    def variation(self, name: str, values: np.ndarray, present: dict[int, np.ndarray]) -> Panel:
        medians = {index: float(np.median(values[here])) for index, here in present.items()}
        change = values.copy()
        for index, here in present.items():
            change[here] -= medians[index]
        least = 1e-9 * max(1e-6, *map(abs, medians.values()))
        title = labelled(f"{caption(name)} less its median", self.result.field_units[name])
        panel = self.panel(title, change, Scale.around_zero(change, least), DIVERGING)
        for index, median in list(medians.items())[:MOST_MEDIANS]:
            panel.legend.append(Entry(f"{self.view.case.regions[index].name}: {number(median)}", INK, ""))
        return panel

    def current(self) -> Panel:
        """Its size over four decades, with arrows along it."""
        view, names = self.view, [f"current/{name}" for name in self.view.case.grid.names]
        parts = [self.read(name) for name in names]
        size = np.sqrt(sum(part**2 for part in parts))
        finest = view.case.grid.scale * min(np.diff(axis.nodes).min() for axis in view.case.grid.axes)
        top = max(float(size[np.isfinite(size)].max(initial=0)), LEAST_CURRENT / finest)
        scale = Scale(top * 1e-4, top, "log")
        panel = self.panel(
            labelled("current density", self.result.field_units[names[0]]), size, scale, SEQUENTIAL
        )
        (x, y), (width, height) = view.scales, self.size
        for row in range(ARROW // 2, height, ARROW):
            for column in range(ARROW // 2, width, ARROW):
                node = self.pixels[1][row], self.pixels[0][column]
                across, up = (parts[axis][node] for axis in view.axes)
                if np.hypot(across, up) > scale.low:
                    heading = complex(across * width / (x.high - x.low), up * height / (y.high - y.low))
                    at = x.low + (x.high - x.low) * column / width, y.low + (y.high - y.low) * row / height
                    panel.arrow(*at, 12 * heading / abs(heading), INK if size[node] > top / 30 else "white")
        return panel


def _profiles(result: Result, view: View) -> Iterator[Panel]:
    """Each field along the only axis, at up to five times if there are snapshots."""
    nodes, scale = view.case.grid.axes[0].nodes, view.scales[0]
    shown = nearest(nodes, scale, 4 * SIZE[0])[0]
    shown = np.union1d(shown, np.clip([shown[0] - 1, shown[-1] + 1], 0, len(nodes) - 1))
    times = result.times[result.times < (result.time or 0)]
    moments: dict[int | None, str] = {
        int(index): f"{number(times[index])} ms"
        for index in np.arange(len(times))[:: -(-len(times) // 4) or 1]
    }
    moments[None] = f"{number(result.time or 0)} ms" if moments else ""
    for name in scalars(result) + [name for name in result.names if name.startswith("current/")]:
        curves = [Curve(label, nodes[shown], result.field(name, at, shown)) for at, label in moments.items()]
        panel = chart(
            caption(name),
            (view.labels[0], labelled(caption(name), result.field_units[name])),
            curves,
            x=scale,
        )
        for line, is_membrane in view.rims:
            panel.line(line[[0, 0], 0], [panel.y.low, panel.y.high], INK, 1.2 if is_membrane else 0.4)
        if any(is_membrane for _, is_membrane in view.rims):
            panel.legend.append(Entry("membrane", INK, "│"))
        yield panel
