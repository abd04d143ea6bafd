"""One case from its start to its end, in memory. `Observer`s watch it from outside."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcpnp import __version__
from hpcpnp.case.model import Case
from hpcpnp.errors import SolverError
from hpcpnp.mesh import resolution
from hpcpnp.physics import balance
from hpcpnp.physics.coarseness import coarse_axes
from hpcpnp.physics.places import Places
from hpcpnp.physics.probes import Probes
from hpcpnp.physics.state import State
from hpcpnp.physics.system import System
from hpcpnp.runs.clock import Clock, describe_stop
from hpcpnp.runs.interrupts import advance_or_abandon
from hpcpnp.runs.observer import Observer
from hpcpnp.runs.trace import Trace
from hpcpnp.stepping import start
from hpcpnp.stepping.newton import Counts
from hpcpnp.stepping.schedule import NEAR, OnSchedule, Schedule
from hpcpnp.stepping.schemes import Scheme
from hpcpnp.stepping.steady import Steady
from hpcpnp.stepping.stepper import Memory, Stepper
from hpcpnp.stepping.transient import Transient
from hpcpnp.storage import transfer
from hpcpnp.storage.frames import frame_of, pack, unpack
from hpcpnp.storage.lumped import lumped_states
from hpcpnp.storage.migration import refitted
from hpcpnp.storage.records import Frame, Saved

LANDED = 100 * NEAR  # of the time: a step that ends so near a snapshot has reached it
BEFORE_START = -1e-12  # ms: `start: steady` is the rest before any input switches on


class Stopped(Exception):
    """A signal has come, or the time is up, in a solve that is only a trial."""


class Solve:
    """Making one checks the case against its mesh. Then `begin` or `resume`, and `go`.

    It has up to two parts, each with its stepper: a steady solve, and time steps. An `earlier`
    solve on the same mesh lends its matrix and its multigrid levels.
    """

    system: System
    scheme: Scheme
    stepper: Stepper

    def __init__(self, case: Case, places: Places, clock: Clock, earlier: "Solve | None" = None) -> None:
        self.case, self.clock, self.world = case, clock, places.mesh.world
        self.system = System(case, places, earlier.system if earlier else None)
        self.probes = Probes(self.system)
        self.scheme = Scheme(self.system, earlier.scheme if earlier else None)
        self.waiting: State | None = None  # the start of a transient, until observers can see it
        thin = places.remember(
            ("thin", resolution.depends_on(case)),
            lambda: self.world.on_root(lambda: resolution.unresolved(case)),
        )
        self.warnings = [*case.warnings, *thin, *self.system.warnings]
        if case.run.until is not None:
            self.warnings += Schedule(case).warnings
        self.start_warnings: list[str] = []  # a restart cannot work these out again
        self.end = self.horizon = case.run.until  # where it stops, and how far the inputs have been searched
        self.abandoned: Memory | None = None  # from before a step that a stop cut short
        self.trace: Trace | None = None
        self.record_at: np.ndarray | None = None  # times for the trace's rows, in place of the case's
        self.amounts = np.zeros(0)  # at t = 0
        self.status, self.message = "running", ""

    def _steady(self, state: State, guess: State | None = None) -> Stepper:
        return self.scheme.steady(state, guess, 0.0 if self.case.run.until is None else BEFORE_START)

    def _transient(self, state: State, saved: dict[str, Any] | None = None) -> Stepper:
        self.trace = Trace(self.probes, saved, self.record_at)
        stepper = self.scheme.transient(state, self.trace.watch)
        self._reschedule(stepper)
        return stepper

    def aim(self, end: float) -> None:
        """Have `go` land and stop at this time, before or after `run.until`."""
        self.end = end
        if self.trace:
            self._reschedule(self.stepper)

    def _reschedule(self, stepper: Stepper) -> None:
        assert isinstance(stepper, OnSchedule) and self.end is not None and self.horizon
        if self.end > self.horizon:
            self.horizon = 2 * self.end  # so that many short advances search the inputs only a few times
            stepper.schedule = Schedule(replace(self.case, run=replace(self.case.run, until=self.horizon)))
            self.warnings += [each for each in stepper.schedule.warnings if each not in self.warnings]
        stepper.schedule.end = self.end

    def begin(self, guess: np.ndarray | None = None) -> None:
        """A steady solve tries `guess`, a `State.u`, first."""
        try:
            self._begin(guess)
        except SolverError as error:
            self.status, self.message = "failed", str(error)

    def _begin(self, guess: np.ndarray | None) -> None:
        state = self.start()
        if self._settles:
            guessed = None if guess is None else start.guessed(self.system, state, guess)
            self.stepper = self._steady(state, guessed)
        else:
            self.waiting = state

    @property
    def _settles(self) -> bool:
        return self.case.run.until is None or self.case.run.start == "steady"

    def start(self) -> State:
        """The state that `run.start` asks for, before any steady solve."""
        system, source = self.system, self.case.run.start
        if not isinstance(source, Path):
            return start.fresh_start(system, layers=not (self._settles and self.scheme.forgets_start()))
        old = transfer.start_from(source, self.case, system.mesh)
        states = {name.removeprefix("state/"): values for name, values in old.patches.items()}
        lumped, lost = lumped_states(source, system)
        state = start.start_from(system, old.potential, old.concentrations, states | lumped)
        layers = not (old.neutral and system.neutral)
        self.start_warnings = lost + start.rebalanced(system, old.concentrations, state, layers)
        return state

    def require_time_left(self, time: float, run: str) -> None:
        if (until := self.case.run.until) is not None and time > until * (1 + NEAR):
            raise self.case.fault("run.until", f"{run} is already at {time:g} ms. Give a later time.")

    def save(self) -> Saved:
        """All that `resume` needs to go on, bit for bit."""
        shared = {
            "time": self.stepper.time,
            "counts": asdict(self.scheme.counts),
            "trace": self.trace.save() if self.trace else None,
            "amounts": self.amounts.tolist(),
            "tolerances": self._tolerances(),
            "warnings": self.start_warnings,
        }
        return pack(self.system, self.abandoned or self.stepper.save(), shared)

    def resume(self, saved: Saved) -> None:
        system, shared, until = self.system, saved.shared, self.case.run.until
        memory = unpack(system, saved)
        state = start.fresh_start(system, layers=False)  # bound charge counts from this state
        if saved.migrated:
            memory, shared = refitted(system, memory, saved)
        self.scheme.counts = Counts(**shared["counts"])
        self.amounts = np.array(shared["amounts"])
        self.stepper = self._transient(state, shared["trace"]) if shared["trace"] else self._steady(state)
        self.stepper.restore(memory)
        if self.stepper.done and until is None and np.less(self._tolerances(), shared["tolerances"]).any():
            self.stepper = self._steady(self.stepper.state)
        self.start_warnings = shared.get("warnings", [])

    def _tolerances(self) -> list[float]:
        return [self.case.solver.tolerance, self.case.solver.stop]

    def go(self, observers: Sequence[Observer] = (), last: bool = True) -> None:
        """Go on until the run is over or must stop, and set `status`. The `last` part ends the trace."""
        if self.status == "failed":
            return
        until, reason = self.case.run.until, 0
        try:
            while not reason:
                if until is not None and not self.trace and (self.waiting or self.stepper.done):
                    self._start_clock(self.waiting or self.stepper.state)
                    self._record(observers)
                if self.stepper.done:
                    break
                self._advance(observers)
                reason = self.world.max(self.clock.reason_to_stop())
        except SolverError as error:
            self.status, self.message = "failed", str(error)
            return
        self.status, self.message = "converged" if until is None else "finished", ""
        if not self.stepper.done or (until is not None and not self.trace):
            self.status, self.message = "stopped", f"Stopped {describe_stop(reason)}."
        elif self.trace and last and (rows := self.trace.finish()):
            for observer in observers:
                observer.recorded(self, rows)

    def complete(self, observers: Sequence[Observer] = ()) -> None:
        """As `go`, for a trial that is of use only if it ends. Raises Stopped or SolverError."""
        self.go(observers, last=False)
        if self.status == "stopped":
            raise Stopped
        if self.status == "failed":
            raise SolverError(self.message)

    def _start_clock(self, state: State) -> None:
        state.received[:] = 0.0
        self.amounts = self.world.sum(balance.amounts(self.system, state))
        self.stepper, self.waiting = self._transient(state), None
        assert self.trace
        self.trace.watch(0.0, self.system.observe(state, 0.0))

    def _advance(self, observers: Sequence[Observer]) -> None:
        if self.case.solver.linear == "sor":
            self.abandoned = advance_or_abandon(self.stepper, self.scheme.counts, self.world, self.clock)
        else:
            self.stepper.advance()
        if not self.abandoned:
            self._record(observers)
            for observer in observers:
                observer.advanced(self)

    def _record(self, observers: Sequence[Observer]) -> None:
        if not self.trace:
            return
        times, every = (self.trace.time, self.stepper.time), self.case.run.snapshot_every
        rows = self.trace.record(self.stepper.degree)
        snapshot = every and np.ptp(np.floor(np.array(times) * (1 + LANDED) / every))
        for observer in observers:
            if rows:
                observer.recorded(self, rows)
            if snapshot:
                observer.snapshot_due(self)

    @property
    def readable(self) -> bool:
        """Whether the state is a solution: a steady one, or the last good one in time."""
        return self.trace is not None or self.status == "converged"

    def values(self) -> np.ndarray:
        if self.trace:
            return self.trace.values
        self.system.observe(self.stepper.state, 0.0)
        return self.probes.read(self.stepper.state)

    def frame(self) -> Frame:
        time = self.stepper.time if self.trace else None
        return frame_of(self.system, self.stepper.state, time, self.scheme.patch_fields(self.stepper))

    def all_warnings(self) -> list[str]:
        """Those of the case, and those of its solution."""
        warnings = self.warnings + self.start_warnings
        if not self.readable:
            return warnings
        system, state = self.system, self.stepper.state
        corners = system.boundaries.unscreened(system.membranes.voltage(state.u))
        if isinstance(self.stepper, Steady) and self.stepper.progress.warning:
            warnings.append(self.stepper.progress.warning)
        if isinstance(self.stepper, Transient):
            warnings += sorted(self.stepper.progress.warnings.values())
        return [*warnings, *corners, *balance.crowding(system, state), *coarse_axes(system, state.u)]

    def summary(self) -> dict[str, Any]:
        system, counts = self.system, asdict(self.scheme.counts)
        summary = describe(self.case, self.world.size, self.status, self.message)
        summary |= {"convergence": counts.pop("convergence"), "iterations": counts}
        summary["warnings"] = self.all_warnings()
        if self.trace:
            summary["time_ms"] = self.stepper.time
        if self.readable:
            state = self.stepper.state
            for probe, value in zip(self.case.probes, self.values(), strict=True):
                summary["probes"][probe.name] = {"value": value, "unit": probe.unit}
            change = self.world.sum(balance.amounts(system, state)) - self.amounts if self.trace else None
            summary["balance"] = balance.report(system, state.received, change)
        return summary


def with_findings(summary: dict[str, Any], findings: Mapping[str, Any] | None) -> dict[str, Any]:
    """The summary of a fitted case's run, with what its fit found."""
    if not findings:
        return summary
    joined = summary | dict(findings) | {"warnings": [*findings["warnings"], *summary["warnings"]]}
    if summary["status"] == "stopped":
        joined |= {"status": "stopped", "message": summary["message"]}
    return joined


def describe(case: Case, ranks: int, status: str, message: str) -> dict[str, Any]:
    """How every summary begins."""
    return {
        "status": status,
        "message": message,
        "title": case.title,
        "version": __version__,
        "ranks": ranks,
        "probes": {},
    }
