"""A whole command: read the case, claim the folder, solve, and tell the user."""

from pathlib import Path
from typing import Any

from hpcpnp import pictures
from hpcpnp.case.model import Case
from hpcpnp.decomp import World
from hpcpnp.errors import SolverError
from hpcpnp.runs.clock import Clock
from hpcpnp.runs.compiling import compilation_watched
from hpcpnp.runs.progress import Console
from hpcpnp.runs.recorder import Recorder, require_same_case
from hpcpnp.runs.resources import peak_memory, traffic
from hpcpnp.runs.solve import with_findings
from hpcpnp.runs.sweep import Sweeper
from hpcpnp.runs.threads import limited_threads
from hpcpnp.runs.workspace import Workspace
from hpcpnp.storage import folder as folders
from hpcpnp.storage.cells import keep_copy
from hpcpnp.storage.checkpoint import find_checkpoint
from hpcpnp.storage.result import Result

Findings = dict[str, Any] | None


def run_case(
    case: Case,
    world: World,
    folder: Path,
    restart: bool,
    clock: Clock,
    console: Console,
    findings: Findings = None,
) -> Result:
    """Raises SolverError, once the files are written, if the solver gave up.

    If a fit has left the case, its `findings` join the summary, and its files stay.
    """
    ranks = f"{world.size} rank{'s' * (world.size > 1)}"
    console.say(f"{case.title or case.name}\n  {case.extent} on {ranks}")
    run = _run_sweep if case.sweep else _run_once
    with limited_threads(), compilation_watched(clock, console.say):
        return run(case, world, folder, restart, clock, console, findings)


def _run_once(
    case: Case, world: World, folder: Path, restart: bool, clock: Clock, console: Console, findings: Findings
) -> Result:
    solve = Workspace(world).prepare(case, clock)
    recorder = Recorder(solve, folder)
    with folders.claim(folder, world):
        checkpoint = find_checkpoint(folder, world) if restart else None
        if checkpoint:
            require_same_case(case, checkpoint.document, folder)
        start_solving(world, clock)
        if checkpoint:
            recorder.resume(solve, checkpoint)
            console.say(f"  going on from {checkpoint.path}")
        else:
            solve.begin()
            folders.set_aside(folder, world, _spared(findings))
        solve.go([recorder, console])
        solve.scheme.close()
        console.finish()
        used = {"traffic": traffic(world)}
        clock.switch("output")
        with pictures.loading(world, case.plots.enabled and solve.status != "stopped"):
            recorder.write(solve)
        return conclude(case, world, folder, with_findings(solve.summary() | used, findings), clock, console)


def _run_sweep(
    case: Case, world: World, folder: Path, restart: bool, clock: Clock, console: Console, findings: Findings
) -> Result:
    sweeper = Sweeper(case, Workspace(world), folder, clock)
    with folders.claim(folder, world):
        sweeper.open(restart, _spared(findings))
        start_solving(world, clock)
        summary = sweeper.solve(console) | {"traffic": traffic(world)}
        clock.switch("output")
        return conclude(case, world, folder, with_findings(summary, findings), clock, console)


def _spared(findings: Findings) -> tuple[str, ...]:
    return (folders.FIT, folders.FITTED) if findings else ()


def start_solving(world: World, clock: Clock) -> None:
    clock.switch("solve")
    world.traffic.clear()


def conclude(
    case: Case, world: World, folder: Path, summary: dict[str, Any], clock: Clock, console: Console
) -> Result:
    def write_summary() -> None:
        summary.update(timing=clock.read(), memory=peak_memory(world))
        world.on_root(lambda: folders.write_summary(folder, summary))

    write_summary()
    for warning in summary["warnings"]:
        console.warn(warning)
    width = max(map(len, summary["probes"]), default=0)
    for name, probe in summary["probes"].items() if summary["status"] != "failed" else ():
        console.say(f"  {name:{width}} = {probe['value']:.7g} {probe['unit']}")
    if case.populations and summary["status"] != "stopped":
        world.on_root(lambda: keep_copy(folder, case))
    if case.plots.enabled and summary["status"] != "stopped":  # a scheduler that stops a run will not wait
        result = Result(folder)
        result.case = case  # which spares building it again
        pictures.draw(result, world, brief=world.max(clock.timing["solve"]) < pictures.SHORT_RUN)
        write_summary()
    if summary["status"] == "failed":
        raise SolverError(summary["message"])
    if summary["status"] == "stopped":
        kept = "The finished points are" if case.sweep else "The checkpoint is"
        console.say(f"{summary['message']} {kept} in {folder}; go on with --restart.")
    else:
        seconds = f"{clock.elapsed:.1f} s, of which the solve took {clock.timing['solve']:.2f} s"
        console.say(f"{summary['status'].capitalize()} in {seconds}. The results are in {folder}")
    return Result(folder)
