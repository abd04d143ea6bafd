"""Refine a case in space or time, and print the observed orders of its last state.

    python tools/validation/convergence.py inputs/circle.yaml space --step 0.04 --set grid.x.intervals=16 ...
    python tools/validation/convergence.py inputs/axon.yaml time --step 0.04

Each level halves every interval of the grid, the time step, or both. An error is the difference between
two successive levels on the coarser one's volumes, on both sides of the membranes; L1 and L2 are means
weighted by size. An order is log2 of the ratio of two successive errors. It also runs under mpiexec.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

import hpcpnp
from hpcpnp.case import Case, read_case
from hpcpnp.decomp import World, connect
from hpcpnp.mesh.build import build_mesh

NORMS = ("L1", "L2", "max")
ROUNDING = 1e-12  # of a field's size: a smaller error has no order


class Level(NamedTuple):
    """Arrays over the volumes of one run."""

    label: str
    shape: tuple[int, ...]
    box: np.ndarray
    compartment: np.ndarray
    size: np.ndarray
    fields: dict[str, np.ndarray]


def read_level(result: hpcpnp.Result) -> Level:
    case, mesh = result.case, build_mesh(result.case, World())
    shown, fields = result.field("compartment").T, {}
    with h5py.File(result.path / "fields.h5") as file:
        covered = _keys(file["covered/box"][()], file["covered/compartment"][()], shown.shape)
        hidden = shown[tuple(mesh.box.T)] != mesh.compartment
        rows = _find(covered, _keys(mesh.box, mesh.compartment, shown.shape)[hidden])
        for path in (*(f"concentration/{species.name}" for species in case.species), "potential"):
            values = fields[path.split("/")[-1]] = result.field(path).T[tuple(mesh.box.T)]
            values[hidden] = file["covered"][path][()][rows]
    label = " x ".join(str(nodes - 1) for nodes in shown.shape)
    label += f", {case.run.step:g} ms" if case.run.step and case.run.until else ""
    return Level(label, shown.shape, mesh.box, mesh.compartment, mesh.size, fields)


def _keys(box: np.ndarray, compartment: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.ravel_multi_index((compartment, *box.T), (2**15, *shape))


def _find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The place of each wanted key, or -1."""
    order = np.argsort(keys)
    places = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[places] == wanted, places, -1)


def errors(coarse: Level, fine: Level, floating: bool) -> dict[str, np.ndarray]:
    """The three norms of each field's difference. A `floating` potential is taken less its mean.

    A sliver of a coarse box may have no volume at the same node of the fine grid, and is left out.
    """
    box = coarse.box * (1 if coarse.shape == fine.shape else 2)
    twin = _find(_keys(fine.box, fine.compartment, fine.shape), _keys(box, coarse.compartment, fine.shape))
    shared = twin >= 0
    weight, found = coarse.size[shared] / coarse.size[shared].sum(), {}
    for name, values in coarse.fields.items():
        difference = values[shared] - fine.fields[name][twin[shared]]
        if floating and name == "potential":
            difference -= weight @ difference
        norms = np.array(
            [weight @ np.abs(difference), np.sqrt(weight @ difference**2), np.abs(difference).max()]
        )
        found[name] = np.where(norms > ROUNDING * np.abs(values).max(), norms, np.nan)
    return found


def refinements(case: Case, refine: str, levels: int, step: float | None) -> Iterator[list[str]]:
    """The settings of each level."""
    for level in range(levels):
        settings = ["plots=false", "run.snapshot_every=null"] if case.run.until else ["plots=false"]
        if step:
            settings.append(f"run.step={step / (1 if refine == 'space' else 2**level)!r} ms")
        for axis in case.grid.axes if refine != "time" else ():
            index = np.arange((len(axis.nodes) - 1) * 2**level + 1) / 2**level
            nodes = np.interp(index, np.arange(len(axis.nodes)), axis.nodes)
            settings.append(f"grid.{axis.name}={{nodes: {nodes.tolist()}}}")
        yield settings


def study(
    path: Any, refine: str, levels: int = 3, step: float | None = None, settings: Sequence[str] = ()
) -> dict[str, dict[str, np.ndarray]]:
    """The errors of every level but the last, by its label. Only the first rank gets them."""
    case, world = read_case(path, settings), connect()
    step = step or case.run.step
    if case.sweep:
        raise hpcpnp.InputError("The case is a sweep. Choose one point with --set.")
    if case.run.until is None and (step or refine != "space"):
        raise hpcpnp.InputError("A steady case has no time step. Refine it in `space`, without --step.")
    if case.run.until and not step:
        raise hpcpnp.InputError("Adaptive steps would hide the order. Give --step, in ms.")
    found = []
    with tempfile.TemporaryDirectory(prefix=".convergence-", dir=".") as own:  # every rank must see it
        folder = Path(world.broadcast(own))
        for number, more in enumerate(refinements(case, refine, levels, step)):
            result = hpcpnp.run(path, [*settings, *more], folder / str(number), quiet=True)
            if result.status == "stopped":
                raise KeyboardInterrupt
            found += [read_level(result)] if world.root else []
        world.barrier()
    floating = not case.circuit and all(boundary.potential is None for boundary in case.boundaries)
    return {coarse.label: errors(coarse, fine, floating) for coarse, fine in pairwise(found)}


def orders(found: dict[str, dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """For each field, (levels - 2, norms)."""
    levels = list(found.values())
    return {name: -np.diff(np.log2([level[name] for level in levels]), axis=0) for name in levels[0]}


def show(found: dict[str, dict[str, np.ndarray]]) -> None:
    width = max(map(len, found))
    print(f"{'field':12}{'level':{width}}" + "".join(f"{norm:>11}  order" for norm in NORMS))
    for name, rates in orders(found).items():
        for (label, level), row in zip(found.items(), [np.full(len(NORMS), np.nan), *rates], strict=True):
            cells = "".join(f"{error:11.2e}{rate:7.2f}" for error, rate in zip(level[name], row, strict=True))
            print(f"{name:12}{label:{width}}" + cells.replace("nan", "  -"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", type=Path)
    parser.add_argument("refine", choices=("space", "time", "both"))
    parser.add_argument("--levels", type=int, default=3, help="how many runs; the first is the case as given")
    parser.add_argument("--step", type=float, help="the first level's time step in ms")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    if options.levels < 3:
        parser.error("an order needs --levels 3 or more")
    try:
        found = study(options.case, options.refine, options.levels, options.step, options.set)
    except hpcpnp.Error as error:
        sys.exit(str(error))
    if found:
        show(found)


if __name__ == "__main__":
    main()
