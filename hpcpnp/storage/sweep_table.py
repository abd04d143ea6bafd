"""The record of a sweep: sweep.csv, and what its summary says of the points. For rank 0 only.

Points are numbered from 0 with the first parameter fastest, which is the order of a whole table's rows.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcpnp.case.model import Case, Sweep, Swept, Threshold
from hpcpnp.errors import gist
from hpcpnp.storage.folder import POINTS, SUMMARY, SWEEP, write_summary
from hpcpnp.storage.memory import AnyPath
from hpcpnp.storage.table import Table, read_table

FAILED = "failed"
MOST_WARNINGS, MOST_NAMED = 20, 3


class Outcome(NamedTuple):
    """How a point ended."""

    number: int
    status: str
    message: str = ""
    values: tuple[float, ...] = ()  # of any threshold, and of the probes
    warnings: tuple[str, ...] = ()
    counts: dict[str, int] = {}


def columns(case: Case) -> list[str]:
    """The table's header. Refuses a name that would stand in it twice."""
    assert case.sweep
    varied: list[Swept | Threshold] = [*case.sweep.axes, *filter(None, [case.sweep.threshold])]
    for probe in case.probes:
        if probe.name in (FAILED, *(axis.name for axis in varied)):
            raise case.fault(
                f"probes.{probe.name}", f"{SWEEP} already has a column of this name. Rename the probe."
            )
    swept = [f"{axis.name} [{axis.unit or 1}]" for axis in varied]
    return [*swept, *(f"{probe.name} [{probe.unit}]" for probe in case.probes), f"{FAILED} [1]"]


def settings(sweep: Sweep) -> list[tuple[float, ...]]:
    """Each point's swept values."""
    return [values[::-1] for values in itertools.product(*(axis.values for axis in sweep.axes[::-1]))]


def name_point(sweep: Sweep, number: int) -> str:
    indices = np.unravel_index(number, [len(axis.values) for axis in sweep.axes], order="F")
    pairs = zip(sweep.axes, indices, strict=True)
    return ", ".join(f"{axis.name} = {axis.values[k]:g} {axis.unit}".strip() for axis, k in pairs)


def point_folder(folder: AnyPath, number: int) -> AnyPath:
    return folder / POINTS / str(number)


class SweepTable:
    """`head` begins each summary. Given the summary of an `earlier` run, it takes over that run's rows."""

    def __init__(self, case: Case, folder: AnyPath, head: dict[str, Any], earlier: dict[str, Any]) -> None:
        assert case.sweep
        self.case, self.sweep, self.folder, self.head = case, case.sweep, folder, head
        self.settings = settings(case.sweep)
        self.header = columns(case)
        self.uses = Counter(self.settings)  # a list may name a value twice, and then a row fits two points
        self.rows = self._stored_rows(earlier.get("repeats", ())) if earlier else {}
        self.failures = {entry["point"]: entry["message"] for entry in earlier.get("failures", ())}
        self.warnings = {gist(warning): warning for warning in earlier.get("warnings", ())}
        self.counts = Counter[str](earlier.get("iterations", {}))
        self.solved = 0
        self._note()
        self.file = Table(folder / SWEEP, self.header, keep=len(self.settings) if earlier else 0)

    def _stored_rows(self, repeats: Sequence[int]) -> dict[int, list[float]]:
        if not (self.folder / SWEEP).exists():
            return {}
        header, rows = read_table(self.folder / SWEEP)
        if len(header) != len(self.header):
            raise self.case.fault(
                "sweep",
                f"the columns of {self.folder / SWEEP} were changed. Undo that, or leave out --restart.",
            )
        numbers = defaultdict(list)
        for number in dict.fromkeys([*repeats, *range(len(self.settings))]):
            numbers[self.settings[number]].append(number)
        stored = [(numbers[tuple(row[: len(self.sweep.axes)])], row) for row in rows.tolist()]
        return {matches.pop(0): row for matches, row in stored if matches}

    @property
    def failed(self) -> list[int]:
        return sorted(number for number, row in self.rows.items() if row[-1])

    def reopen(self, numbers: set[int]) -> None:
        """Forget some points, so that they are solved again."""
        self.rows = {number: row for number, row in self.rows.items() if number not in numbers}
        self.tidy()

    def enter(self, outcome: Outcome) -> None:
        self.counts.update(outcome.counts)
        failed, known = outcome.status == FAILED, len(self.warnings)
        for warning in outcome.warnings if known < MOST_WARNINGS else ():
            self.warnings.setdefault(gist(warning), warning)
        if failed:
            self.failures[outcome.number] = outcome.message
        values = [np.nan] * (len(self.header) - len(self.sweep.axes) - 1) if failed else outcome.values
        self.rows[outcome.number] = [*self.settings[outcome.number], *values, float(failed)]
        self.solved += 1
        if failed or len(self.warnings) > known or self.uses[self.settings[outcome.number]] > 1:
            self._note()
        self.file.append(self.rows[outcome.number])

    def tidy(self) -> None:
        self.file.replace([row for _, row in sorted(self.rows.items())])
        self.file.sync()

    def _note(self) -> None:
        """Leave what a restart needs, and the table does not hold."""
        write_summary(self.folder, self.summary("unfinished"))

    def summary(self, status: str, message: str = "") -> dict[str, Any]:
        failures = [
            {"point": n, "at": name_point(self.sweep, n), "message": self.failures.get(n, "")}
            for n in self.failed
        ]
        if failures and status in ("converged", "finished"):
            named = "".join(f"\n  At {each['at']}: {each['message']}" for each in failures[:MOST_NAMED])
            where = f"They are marked in {SWEEP}, and listed in {SUMMARY}."
            status, message = FAILED, f"{len(failures)} of {len(self.settings)} points failed. {where}{named}"
        points = {"total": len(self.settings), "done": len(self.rows), "solved_now": self.solved}
        return self.head | {
            "status": status,
            "message": message,
            "points": points,
            "iterations": dict(self.counts),
            "warnings": list(self.warnings.values()),
            "failures": failures,
            "repeats": [n for n in self.rows if self.uses[self.settings[n]] > 1],
            "case": self.case.document,
        }
