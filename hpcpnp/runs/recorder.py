"""The files of one solve, on disk or in memory: its trace, its fields and its checkpoints."""

from pathlib import Path
from typing import Any

from hpcpnp.case import differences
from hpcpnp.case.model import Case
from hpcpnp.runs.observer import Observer
from hpcpnp.runs.solve import Solve
from hpcpnp.storage.checkpoint import Checkpoint, write_checkpoint
from hpcpnp.storage.disk import discard
from hpcpnp.storage.fields import FIELDS, FieldsFile
from hpcpnp.storage.folder import SUMMARY, TRACE
from hpcpnp.storage.memory import AnyPath
from hpcpnp.storage.table import Table


def require_same_case(case: Case, document: dict[str, Any], folder: AnyPath) -> None:
    if changes := differences(document, case.document):
        raise case.fault(
            "",
            f"cannot go on from {folder}, since the case has changed:\n  " + "\n  ".join(changes) + "\n"
            "Undo that, or leave out --restart. To begin from the old result, use `run.start: {from: DIR}`.",
        )


class Recorder(Observer):
    """Making one writes nothing. A folder in memory gets no checkpoint."""

    table: Table  # on rank 0, once the trace is open

    def __init__(self, solve: Solve, folder: AnyPath) -> None:
        self.folder, self.world, self.clock = folder, solve.world, solve.clock
        self.fields = FieldsFile(folder, solve.case, solve.system.mesh)
        self.tracing, self.snapshots, self.saved_at = False, 0, self.clock.elapsed

    def resume(self, solve: Solve, checkpoint: Checkpoint) -> None:
        """Put the solve where the checkpoint is, and drop the rows and snapshots that came later."""
        shared = checkpoint.shared
        solve.require_time_left(shared["time"], f"the run in {self.folder}")
        saved = checkpoint.load(solve.system.mesh)
        solve.resume(saved)
        solve.warnings += checkpoint.notes
        self.snapshots = shared["snapshots"]
        if lost := self.fields.resume(self.snapshots):
            solve.warnings.append(f"{FIELDS} has lost {lost} of the snapshots from before the checkpoint.")
        if shared["trace"]:
            self._open_trace(solve, keep=shared["trace"]["rows"])
            if lost := shared["trace"]["rows"] - self.world.on_root(lambda: self.table.count):
                solve.warnings.append(f"{TRACE} has lost {lost} of the rows from before the checkpoint.")
        self.world.on_root(lambda: discard(self.folder / SUMMARY))  # it tells of an end that is no longer one
        if saved.migrated:  # the old one cannot be read once the fields beside it are rewritten
            self.checkpoint(solve)

    def _make_folder(self) -> None:
        self.world.on_root(lambda: self.folder.mkdir(parents=True, exist_ok=True))

    def _open_trace(self, solve: Solve, keep: int = 0) -> None:
        self._make_folder()
        with self.world.together():
            if self.world.root:
                self.table = Table(self.folder / TRACE, ["time [ms]", *solve.probes.header], keep)
        self.tracing = True

    def recorded(self, solve: Solve, rows: list[list[float]]) -> None:
        with self.clock.phase("output"):
            if not self.tracing:
                self._open_trace(solve)
            with self.world.together():
                if self.world.root:
                    self.table.extend(rows)

    def snapshot_due(self, solve: Solve) -> None:
        with self.clock.phase("output"):
            self.fields.snapshot(self.snapshots, solve.frame())
        self.snapshots += 1

    def advanced(self, solve: Solve) -> None:
        every = solve.case.checkpoint_every
        if every is not None and self.world.any(self.clock.elapsed - self.saved_at >= every):
            self.checkpoint(solve)

    def checkpoint(self, solve: Solve) -> None:
        def count_rows() -> int:
            self.table.sync()
            return self.table.count

        if not isinstance(self.folder, Path):
            return
        with self.clock.phase("output"):
            self._make_folder()
            saved = solve.save()
            saved.shared["snapshots"] = self.snapshots
            if solve.trace:
                saved.shared["trace"]["rows"] = self.world.on_root(count_rows)
            write_checkpoint(self.folder, solve.case, solve.system.mesh, saved)
        self.saved_at = self.clock.elapsed

    def write(self, solve: Solve) -> None:
        """The checkpoint and the fields."""
        if solve.readable or solve.status == "stopped":
            self.checkpoint(solve)
        if solve.readable:
            self.fields.write(solve.frame())
