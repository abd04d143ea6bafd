"""This checkout beside an earlier commit, which is installed next to it. Run nothing else meanwhile.

    python tools/benchmarks/release.py NAME [--commit 8e03930] [--repeats 3]

The two take turns on one rank, at default tolerances, and each counts at its median.
"""

import argparse
import compileall
import io
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from measuring import INPUTS, Row, bars, grid, median, report, run

CHECKOUT = INPUTS.parent
TRANSIENTS = ("axon", "four_axons", "bernus_cell", "synapse_3d", "axon_pnp")
SMALL = {"patch": grid(30, 45), "double_layer": [], "axon": ["grid.z.intervals=64", "run.until=0.1ms"]}


class Version:
    def __init__(self, source: Path) -> None:
        compileall.compile_dir(source, quiet=1)  # as pip does
        self.source = source
        self.environment = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(source / "kernels")}

    def run(self, name: str, *settings: str) -> Row:
        """Its own copy of the input if it has one, since today's may use newer keys."""
        own = self.source / "inputs" / f"{name}.yaml"
        return run(own if own.exists() else INPUTS / own.name, settings, environment=self.environment)


def in_turns(versions: Sequence[Version], repeats: int, name: str, *settings: str) -> list[Row]:
    rounds = [[version.run(name, *settings) for version in versions] for _ in range(repeats)]
    return [median(same) for same in zip(*rounds, strict=True)]


def steps(versions: Sequence[Version], repeats: int) -> list[Row]:
    """The solves of five transients, and how far apart their voltages lie."""
    rows = []
    for name in TRANSIENTS:
        old, new = in_turns(versions, repeats, name, "plots=false")
        voltages = [k for k, probe in enumerate(new["probes"].values(), 1) if probe["unit"] == "mV"]
        apart = [
            np.interp(old["trace"][:, 0], *new["trace"].T[[0, k]]) - old["trace"][:, k] for k in voltages
        ]
        before, now, counts = old["timing"]["solve"], new["timing"]["solve"], new["iterations"]
        rows.append(
            {"": name, "times faster": before / now, "before [s]": before, "now [s]": now}
            | {"apart [mV]": float(np.abs(apart).max()), "steps": counts["steps"]}
            | {f"{kind} a step": counts[kind] / counts["steps"] for kind in ("newton", "linear")}
        )
    return rows


def main_job(versions: Sequence[Version], repeats: int) -> list[Row]:
    """The whole command of triad_fine.yaml, pictures included."""
    for version in versions:
        version.run("triad_fine", *grid(150, 225))
    return [
        {"": name, "command [s]": result["seconds"], "memory [MB]": result["memory"]["total"] / 1e6}
        | {f"{phase} [s]": seconds for phase, seconds in result["timing"].items()}
        for name, result in zip(("before", "now"), in_turns(versions, repeats, "triad_fine"), strict=True)
    ]


def first_runs(versions: Sequence[Version], repeats: int) -> list[Row]:
    """Three small commands with 4, 2 and 3 species on an empty cache, then one with a new formula."""
    rounds = [[_first_runs(version) for version in versions] for _ in range(repeats)]
    return [
        {"": name} | {key: float(np.median([row[key] for row in rows])) for key in rows[0]}
        for name, rows in zip(("before", "now"), zip(*rounds, strict=True), strict=True)
    ]


def _first_runs(version: Version) -> Row:
    shutil.rmtree(version.environment["NUMBA_CACHE_DIR"], ignore_errors=True)
    each = {f"{case} [s]": version.run(case, "plots=false", *SMALL[case])["seconds"] for case in SMALL}
    formula = "regions.axon.membrane.channels.leak.open=1 + erf(v / 90) * atan(K_out) / 9"
    known, new = (version.run("axon", "plots=false", *SMALL["axon"], *more) for more in ([], [formula]))
    return {
        "all three [s]": sum(each.values()),
        **each,
        "a new formula adds [s]": new["seconds"] - known["seconds"],
    }


def main() -> None:
    benchmarks = {each.__name__: each for each in (steps, main_job, first_runs)}
    listing = "\n".join(f"  {name:10} {each.__doc__}" for name, each in benchmarks.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("name", choices=benchmarks)
    parser.add_argument("--commit", default="8e03930")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    archive = subprocess.check_output(["git", "-C", CHECKOUT, "archive", options.commit, "hpcpnp", "inputs"])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(Path(folder, "before"), filter="data")
        shutil.copytree(CHECKOUT / "hpcpnp", Path(folder, "now", "hpcpnp"), ignore=lambda *_: ["__pycache__"])
        versions = [Version(Path(folder, name)) for name in ("before", "now")]
        rows = benchmarks[options.name](versions, options.repeats)
    report(rows, bars(rows, options.name), Path("out/benchmarks") / options.name)


if __name__ == "__main__":
    main()
