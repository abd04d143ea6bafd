"""What changes as a run goes on: the probes, and Newton's convergence."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcpnp.case.model import Overlay
from hpcpnp.pictures.charts import MOST_ENTRIES, Chart, Curve, size_among
from hpcpnp.pictures.moments import UNITS, time_unit
from hpcpnp.pictures.picture import Panel, Picture, Rows
from hpcpnp.pictures.scales import Scale
from hpcpnp.pictures.style import PALETTE, labelled
from hpcpnp.storage.result import Result

APART = 0.15  # a curve that would take less of a shared panel's height gets another panel
FLAT = 1e-5  # unless it moves less than this share of its value
MEASURES = {
    "state": "value",
    "node": "potential",
    "branch": "current",
    "difference": "potential difference",
    "field": "electric field",
    "charge_density": "charge density",
}


def pictures(result: Result) -> Iterator[Picture]:
    if result.has_case and result.traced and result.case.probes:
        numbers = result.traced[:: -(-len(result.traced) // MOST_ENTRIES)]
        title = f"Probes against time, at {len(numbers)} points of the sweep"
        yield Picture("Sweep", "traces", title, partial(_of_points, result, numbers))
    elif result.has_case and len(result.trace) > 1 and len(next(iter(result.trace.values()))) > 1:
        yield Picture("Time", "traces", "Probes against time", partial(_of_run, result))


def chart(result: Result, names: list[str]) -> Chart:
    """Probes of one unit. Time is logarithmic if most steps lie in the run's first hundredth."""
    time = next(iter(result.trace.values()))
    time, label = _in_its_unit(time, time[-1])
    is_front_loaded = len(time) > 8 and np.median(time) < 0.01 * time[-1]
    kinds = {probe.name: MEASURES.get(probe.kind, probe.kind) for probe in result.case.probes}
    return Chart(
        names[0] if len(names) == 1 else "",
        (label, labelled(kinds.get(names[0], "value"), result.units[names[0]])),
        [Curve(name, time, result.trace[name]) for name in names],
        _overlays(result, names),
        Scale.fit(time, 0.02, log=True) if is_front_loaded else None,
    )


def _overlays(result: Result, names: list[str]) -> list[Overlay]:
    end = next(iter(result.trace.values()))[-1]
    ours = [overlay for overlay in result.case.plots.overlays if overlay.probe in names]
    return [replace(overlay, x=tuple(_in_its_unit(np.array(overlay.x), end)[0])) for overlay in ours]


def _in_its_unit(time: np.ndarray, end: float) -> tuple[np.ndarray, str]:
    unit = time_unit(end)
    return time / UNITS[unit], labelled("time", unit)


def _of_run(result: Result) -> Rows:
    """Probes of one kind, species and unit share a panel, unless that would flatten one of them.

    An array's sites have a picture of their own.
    """
    kinds, trace = {probe.name: (probe.kind, probe.species) for probe in result.case.probes}, result.trace
    groups: dict[Any, list[list[str]]] = {}
    in_arrays = {probe.name for probe in result.case.probes if probe.array}
    for name in [name for name in list(trace)[1:] if name not in in_arrays] or list(trace)[1:]:
        alike = groups.setdefault((kinds.get(name, name), result.units[name]), [])
        fitting = [names for names in alike if _can_share([trace[each] for each in (*names, name)])]
        if fitting:
            fitting[0].append(name)
        else:
            alike.append([name])
    shared = [names for alike in groups.values() for names in alike]
    return [[Panel(names[0], chart(result, names), size_among(len(shared))) for names in shared]]


def _can_share(columns: list[np.ndarray]) -> bool:
    if len(columns) > len(PALETTE):
        return False
    height = np.ptp(columns)
    return not any(FLAT * np.abs(each).max() < np.ptp(each) < APART * height for each in columns)


def of_points(result: Result, probe: str, numbers: list[int]) -> Chart:
    traces = {result.point_name(n): trace for n in numbers if (trace := result.point(n).trace)}
    end = max((trace["time"].max(initial=0) for trace in traces.values()), default=0)
    curves = [Curve(name, _in_its_unit(t["time"], end)[0], t[probe]) for name, t in traces.items()]
    return Chart(probe, (labelled("time", time_unit(end)), labelled(probe, result.units[probe])), curves)


def _of_points(result: Result, numbers: list[int]) -> Rows:
    names = [probe.name for probe in result.case.probes]
    return [[Panel(name, of_points(result, name, numbers), size_among(len(names))) for name in names]]


def convergence(result: Result) -> Iterator[Picture]:
    if steps := result.summary.get("convergence"):
        rows = partial(_convergence, steps, result.status == "converged")
        yield Picture("Solver", "convergence", "Convergence", rows)


def _convergence(steps: list[dict[str, Any]], converged: bool) -> Rows:
    count = np.arange(1.0, len(steps) + 1)
    x = Scale(0.0, max(len(steps) + 1.0, 5.0))
    panels = []
    for name, title, label in (
        ("update", "Newton's update", "scaled size"),
        ("residual", "The linear solver's residual", "relative to its start"),
        ("linear", "The linear solver's iterations", "count"),
    ):
        values = np.array([step.get(name) for step in steps], float)
        y = Scale.fit([0, 5, *values], 0.06) if name == "linear" else Scale.fit(values, 0.06, log=True)
        curves = [Curve("", count, values, "both")]
        drawn = Chart(title, ("Newton step", label), curves, x=x, y=y)
        panels.append(Panel(name, drawn, (3.0, 1.9), detail=converged and name != "update"))
    return [panels]
