"""Measure generated tissue: its set-up, its Krylov iterations, the cost of a step, and a whole run.

    python tools/benchmarks/tissue.py [setup] [krylov] [step] [run] [--voxels N...]
                                      [--boxes N...] [--ranks N...]

setup   8 and 1,000 cells in stacks of so many voxels, read from HDF5, with a gap and without, on one rank
krylov  the steady current through 100 cells, on each grid and number of ranks
step    CPU time for a step of one volume, beside inputs/four_axons.yaml
run     inputs/tissue.yaml on two ranks, pictures included
"""

import argparse
import itertools
import tempfile
import time
from pathlib import Path

import h5py
from measuring import INPUTS, Row, bars, report, run

import hpcpnp
from hpcpnp.decomp import World
from hpcpnp.mesh.build import build_mesh

PASSIVE = INPUTS / "tissue_tortuosity.yaml"
SIDE = 5000  # nm, of its cube
UNDRIVEN = ["boundaries=[]", "probes.I=null", "probes.space=null", "run={until: 0.001 ms}"]


def setup(options: argparse.Namespace) -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for gap in ("400 nm", None):  # compiles
            set_up(Path(folder), 100, 32, gap)
        for voxels, gap in itertools.product(options.voxels, ("20 nm", None)):
            turns = [[set_up(Path(folder), cells, voxels, gap) for cells in (8, 1000)] for _ in range(3)]
            few, many = (
                sorted(same, key=lambda row: row["timing"]["setup"])[1] for same in zip(*turns, strict=True)
            )
            rows.append(
                {
                    "": f"{voxels}^3 voxels, {voxels // 8}^3 boxes, {'a' if gap else 'no'} gap",
                    "1,000 cells over 8": many["timing"]["setup"] / few["timing"]["setup"],
                    "8 cells [s]": few["timing"]["setup"],
                    "1,000 cells [s]": many["timing"]["setup"],
                    "their membrane": many["probes"]["membrane"]["value"]
                    / few["probes"]["membrane"]["value"],
                    "memory of the whole run [GB]": many["memory"]["largest"] / 1e9,
                }
            )
    return rows


def set_up(folder: Path, cells: int, voxels: int, gap: str | None) -> Row:
    """With no gap there is no bath, so nothing drives a current."""
    path = folder / f"{cells}-{voxels}.h5"
    if not path.exists():
        with h5py.File(path, "w") as file:
            file.create_dataset("labels", data=hpcpnp.generate_tissue(cells, voxels), chunks=True)
    keys = "generate=null", f"file={path}", f"voxel={SIDE / voxels} nm", f"gap={gap or 'null'}"
    settings = [
        *(f"regions.cells.shape.cells.{key}" for key in keys),
        f"intervals={voxels // 8}",
        "plots=false",
    ]
    return run(PASSIVE, settings if gap else [*settings, *UNDRIVEN])


def krylov(options: argparse.Namespace) -> list[Row]:
    rows = []
    for boxes in options.boxes:
        for ranks in options.ranks:
            done = run(PASSIVE, [f"intervals={boxes}", "plots=false"], ranks)
            counts = [each["linear"] for each in done["convergence"]]
            name, current = f"{boxes}^3 boxes, {ranks} ranks", done["probes"]["I"]["value"]
            rows.append({"": name, "most": max(counts), "mean": sum(counts) / len(counts), "I [pA]": current})
    return rows


def step(options: argparse.Namespace) -> list[Row]:
    """Over the first spike, after a step that loads the kernels. The medians of five turns."""

    def measure(name: str, until: float) -> Row:
        simulation = hpcpnp.Simulation(INPUTS / f"{name}.yaml", {"run.snapshot_every": None})
        before = simulation.advance(0.01).summary["iterations"]
        began = time.process_time()
        after = simulation.advance(until).summary["iterations"]
        seconds, steps = time.process_time() - began, after["steps"] - before["steps"]
        mesh = build_mesh(simulation.case, World())
        return {
            "": name,
            cost: 1e6 * seconds / steps / mesh.owned,
            "patches for a volume": len(mesh.patches) / mesh.owned,
            "Krylov iterations a step": (after["linear"] - before["linear"]) / steps,
        }

    cost = "us for a step of a volume"
    turns = [(measure("four_axons", 20.0), measure("tissue", 4.0)) for _ in range(5)]
    rows = [sorted(runs, key=lambda row: row[cost])[len(turns) // 2] for runs in zip(*turns, strict=True)]
    return [row | {"over four_axons": row[cost] / rows[0][cost]} for row in rows]


def whole(options: argparse.Namespace) -> list[Row]:
    run(INPUTS / "tissue.yaml", ["plots=false", "intervals=4", "run.until=0.01ms"], 2)  # compiles
    done = run(INPUTS / "tissue.yaml", ranks=2)
    return [
        {
            "": "20 ms, 2 ranks",
            "seconds": done["seconds"],
            **done["timing"],
            "steps": done["iterations"]["steps"],
        }
    ]


def main() -> None:
    parts = {"setup": setup, "krylov": krylov, "step": step, "run": whole}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="the default is all")
    parser.add_argument("--voxels", type=int, nargs="+", default=[128, 256, 512])
    parser.add_argument("--boxes", type=int, nargs="+", default=[16, 32, 64, 96])
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 8])
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    for name in options.parts or parts:
        rows = parts[name](options)
        report(rows, bars(rows, f"Tissue: {name}"), options.out / f"tissue-{name}")


if __name__ == "__main__":
    main()
