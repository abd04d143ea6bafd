"""Whole runs for tests: through `hpcpnp.run`, or as a command on some number of ranks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

import hpcpnp

INPUTS = Path(__file__).parent.parent / "inputs"


def run(case, out, *settings, **options):
    """`case` is a name in inputs/, a path, a mapping or YAML text. No pictures are drawn."""
    if isinstance(case, str):
        case = yaml.safe_load(case) if "\n" in case else INPUTS / f"{case}.yaml"
    return hpcpnp.run(case, ["plots=false", *settings], out, quiet=True, **options)


def probes(result):
    return {name: probe["value"] for name, probe in result.summary["probes"].items()}


def triad(nx, ny):
    """Settings for a coarser triad."""
    return f"grid.x.intervals={nx}", f"grid.y.intervals={ny}"


def command(*words, ranks=1):
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    launcher = [mpiexec, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "hpcpnp", *map(str, words)]


def launch(*words, ranks=1, **options):
    """The finished process, with its output as text. Not for use inside an MPI test."""
    return subprocess.run(
        command(*words, ranks=ranks), capture_output=True, text=True, timeout=600, **options
    )
