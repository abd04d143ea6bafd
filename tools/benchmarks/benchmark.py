"""Speed and memory, as ratios within one run. Run nothing else meanwhile.

    python tools/benchmarks/benchmark.py NAME [--repeats 3] [--devsim PYTHON]

Each prints a table, and saves it with a plot in out/benchmarks. The runs being compared take turns,
after one that compiles, and each counts at its median.
"""

import argparse
import json
import subprocess
import sys
import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from measuring import INPUTS, Row, bars, grid, median, report, require_equal, run

TRIAD = INPUTS / "triad_fine.yaml"
BARE = "plots=false"


def in_turns(options: argparse.Namespace, *runs: Callable[[], Row]) -> list[Row]:
    run(TRIAD, grid(40, 60))
    rounds = [[each() for each in runs] for _ in range(options.repeats)]
    return [median(same) for same in zip(*rounds, strict=True)]


def peer(options: argparse.Namespace) -> list[Row]:
    """patch.yaml at 300 x 450 beside DEVSIM with MKL Pardiso, on one core each."""
    (ours,) = in_turns(options, partial(run, INPUTS / "patch.yaml", [*grid(300, 450), BARE]))
    script = Path(__file__).with_name("patch_devsim.py")
    done = subprocess.run([options.devsim, script, "2"], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"DEVSIM failed; {script} says how to install it.\n{done.stderr[-500:]}")
    theirs = json.loads(done.stdout)
    names = {"I_Ca": "I_pA", "phi_top": "phi_mV_300_900", "Ca_top": "Ca_mM_300_900"}
    require_equal(ours, {"probes": {name: {"value": theirs[key]} for name, key in names.items()}}, 1e-5)
    rows = [
        (f"DEVSIM, {theirs['backend']}", theirs["solve_wall_s"], theirs["peak_rss_GB"], theirs["I_pA"]),
        ("hpcpnp", ours["timing"]["solve"], ours["memory"]["total"] / 1e9, ours["probes"]["I_Ca"]["value"]),
    ]
    return [
        {"": name, "solve [s]": solve, "memory [GB]": memory, "I_Ca [pA]": f"{current:.6f}"}
        | {"times faster": rows[0][1] / solve, "times smaller": rows[0][2] / memory}
        for name, solve, memory, current in rows
    ]


def bandwidth(options: argparse.Namespace) -> list[Row]:
    """The finest level's passes at 1200 x 1800 beside `a += b`. Each array that a pass needs counts once."""
    from hpcpnp.case import read_case
    from hpcpnp.decomp import World
    from hpcpnp.linear.smoother import Smoother
    from hpcpnp.mesh.build import build_mesh
    from hpcpnp.physics.places import Places
    from hpcpnp.physics.state import Stage
    from hpcpnp.physics.system import System

    case = read_case(TRIAD, grid(1200, 1800))
    system = System(case, Places(build_mesh(case, World())))
    state, matrix = system.at_rest(system.initial), system.matrix
    b, x = system.evaluate(state, Stage(0.0, 0.0, state), linearise=True), matrix.vector()
    smoother = Smoother(matrix, matrix.pairs[:0], False).apart
    matrix.prepare()
    stored = sum(part.nbytes for part in matrix.rows if isinstance(part, np.ndarray))
    left, right = np.ones((2, 30_000_000))
    passes = {
        "a += b": (lambda: np.add(left, right, out=left), 3 * left.nbytes),
        "smoother": (lambda: smoother.smooth(x, b), stored + 3 * x.nbytes),
        "operator": (lambda: matrix.multiply(x, state.u), stored + 2 * x.nbytes),
    }
    rounds = [
        [timeit.timeit(work, number=1) for work, _ in passes.values()] for _ in range(7 * options.repeats)
    ]
    seconds = np.median(rounds, axis=0)
    rates = [size / 1e9 / taken for (_, size), taken in zip(passes.values(), seconds, strict=True)]
    return [
        {"": name, "GB/s": rate, "share": rate / rates[0], "MB": size / 1e6, "ms": 1e3 * taken}
        for (name, (_, size)), rate, taken in zip(passes.items(), rates, seconds, strict=True)
    ]


def size(options: argparse.Namespace) -> list[Row]:
    """The whole triad command on 2 ranks, on finer and finer grids."""
    shapes = [(150, 225), (300, 450), (600, 900), (1200, 1800), (1900, 2850)]
    results = in_turns(options, *(partial(run, TRIAD, grid(*shape), 2) for shape in shapes))
    return [
        {
            "": f"{nx} x {ny}",
            "command [s]": result["seconds"],
            "over 600 x 900": result["seconds"] / results[2]["seconds"],
        }
        | {
            "solve [s]": result["timing"]["solve"],
            "bytes a node": result["memory"]["total"] // ((nx + 1) * (ny + 1)),
        }
        | {"Krylov per Newton step": " ".join(str(step["linear"]) for step in result["convergence"])}
        | {"I_Ca [pA]": result["probes"]["I_Ca"]["value"]}
        for (nx, ny), result in zip(shapes, results, strict=True)
    ]


def ranks(options: argparse.Namespace) -> list[Row]:
    """Solves on 1 and 2 ranks, beside two separate runs of half the size at once: the machine's own limit."""

    def side_by_side(case: Path, settings: list[str]) -> Row:
        with ThreadPoolExecutor() as pool:
            return max(pool.map(lambda _: run(case, settings), range(2)), key=lambda r: r["timing"]["solve"])

    rows = []
    for name, case, whole, half in [
        ("triad, 1200 x 1800", TRIAD, grid(1200, 1800), grid(848, 1273)),
        ("axon, 2048 x 16", INPUTS / "axon.yaml", *([f"grid.z.intervals={n}"] for n in (2048, 1024))),
    ]:
        one, two, alone, together = in_turns(
            options,
            *(partial(run, case, [*whole, BARE], n) for n in (1, 2)),
            *(partial(each, case, [*half, BARE]) for each in (run, side_by_side)),
        )
        require_equal(one, two, 1e-6 if case == TRIAD else 1e-3)
        seconds = [result["timing"]["solve"] for result in (one, two, alone, together)]
        rows.append(
            {"": name, "speed-up": seconds[0] / seconds[1], "the machine's": 2 * seconds[2] / seconds[3]}
            | dict(zip(("1 rank [s]", "2 ranks [s]", "a half [s]", "two halves [s]"), seconds, strict=True))
            | {"a rank waits [s]": sum(v for k, v in two["traffic"].items() if k.endswith("seconds"))}
        )
    return rows


def command(options: argparse.Namespace) -> list[Row]:
    """Where the main job's time goes, on 1 and 2 ranks."""
    return [
        {"": f"on {result['ranks']}", "command [s]": result["seconds"]}
        | {f"{phase} [s]": seconds for phase, seconds in result["timing"].items()}
        | {"over its solve": result["seconds"] / result["timing"]["solve"]}
        for result in in_turns(options, *(partial(run, TRIAD, [], n) for n in (1, 2)))
    ]


def sweep(options: argparse.Namespace) -> list[Row]:
    """A point of triad_iv.yaml, its set-up included, beside separate runs of it. On one rank."""
    case = INPUTS / "triad_iv.yaml"
    singles = [[f"U_CP={cone}mV", f"U_HC={light}mV"] for cone in (-68, -38, -14) for light in (-40, -60)]
    swept, *cold = in_turns(options, *(partial(run, case, [*settings, BARE]) for settings in ([], *singles)))
    point = (swept["timing"]["solve"] + swept["timing"]["output"]) / swept["points"]["total"]
    seconds = {
        "a point of the sweep": point,
        "a cold solve": float(np.mean([result["timing"]["solve"] for result in cold])),
        "a separate command": float(np.mean([result["seconds"] for result in cold])),
    }
    return [{"": name, "seconds": s, "a point's share": point / s} for name, s in seconds.items()]


def main() -> None:
    benchmarks = {each.__name__: each for each in (peer, bandwidth, size, ranks, command, sweep)}
    listing = "\n".join(f"  {name:10} {each.__doc__}" for name, each in benchmarks.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("name", choices=benchmarks)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--devsim", default=sys.executable, help="a Python that has DEVSIM and MKL")
    options = parser.parse_args()
    rows = benchmarks[options.name](options)
    report(rows, bars(rows, options.name), Path("out/benchmarks") / options.name)


if __name__ == "__main__":
    main()
