"""Writes fields.h5 and fields.xdmf. docs/files.md has the layout.

A file with snapshots is laid out with room for those to come, which takes no disk until it is filled. A
snapshot's time is written after its values, so one that a kill cut short has no time and does not count.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.errors import OutputError
from hpcpnp.mesh.bodies import Bodies, find_bodies
from hpcpnp.mesh.model import Mesh
from hpcpnp.storage import cables
from hpcpnp.storage.cells import GROUP as CELLS
from hpcpnp.storage.cells import TABLE, CellTable
from hpcpnp.storage.disk import writing
from hpcpnp.storage.hdf5 import UNREADABLE, Dataset, RowWriter, SharedFile, open_file
from hpcpnp.storage.memory import AnyPath
from hpcpnp.storage.migration import CELL_LISTS, LISTS, EarlierSnapshots, is_outdated
from hpcpnp.storage.records import Field, Frame
from hpcpnp.storage.slabs import Slabs
from hpcpnp.storage.xdmf import write_trees, write_xdmf

FIELDS, DAMAGED_FIELDS = "fields.h5", "fields.damaged.h5"
FIRST_ROOM = 1 << 30  # bytes of snapshots to lay out at first; the room then grows fourfold


class StoredArray(NamedTuple):
    """A dataset and this tile's values for it, which are `values[pick]`."""

    slabs: Slabs | CellTable
    shape: tuple[int, ...]
    unit: str
    values: np.ndarray
    pick: np.ndarray | slice = slice(None)

    @property
    def start(self) -> int:
        """The slab's first index along the dataset's first dimension."""
        return self.slabs.start * self.shape[0] // max(self.slabs.total, 1)

    @property
    def stop(self) -> int:
        return self.slabs.stop * self.shape[0] // max(self.slabs.total, 1)

    def slab(self) -> np.ndarray:
        """This rank's rows. Collective."""
        return self.slabs.from_tile(self.values[self.pick]).reshape(self.stop - self.start, *self.shape[1:])

    def put(self, rows: RowWriter, name: str, snapshot: int | None = None) -> None:
        rows.put(name, self.start, self.slab(), None if snapshot is None else (snapshot, self.shape[0]))


class FieldsFile:
    """A run's fields.h5. Every method is collective."""

    def __init__(self, folder: AnyPath, case: Case, mesh: Mesh) -> None:
        self.path, self.case, self.mesh = folder / FIELDS, case, mesh
        if mesh.cables:
            self._pieces = Slabs(mesh, mesh.cables.inner, mesh.key[mesh.cables.inner])
        mesh = mesh.gridded
        self._primary = np.flatnonzero(mesh.primary).astype(np.int32)
        self._covered = np.flatnonzero(~mesh.primary).astype(np.int32)
        self._boxes = Slabs(mesh, self._primary, mesh.key[self._primary])
        self._others = Slabs(mesh, self._covered, mesh.key[self._covered])
        self._patches = Slabs(mesh, mesh.patches.inside, mesh.patches.key)
        self._cells = CellTable(case, mesh) if case.populations else None
        self._times = np.empty(0)  # one for each snapshot that there is room for; NaN until it is written
        self._file: SharedFile | None = None  # if it is laid out for this case
        self._listed = 0  # snapshots in fields.xdmf

    @cached_property
    def _bodies(self) -> Bodies | None:
        return find_bodies(self.mesh.gridded)

    def write(self, frame: Frame) -> None:
        """Store the final or latest state, in place of any earlier one."""
        arrays = self._arrays(frame)
        if len(self._times) and self._file and self._holds(arrays):
            self._file.note("complete", np.array([0], np.int8))  # a new file would copy every snapshot
            with self._file.rows() as rows:
                for name, array in arrays.items():
                    array.put(rows, name)
            self._file.note("time", np.array([_time(frame)]))
            self._file.note("complete", np.array([1], np.int8))
        else:
            self._create(frame, arrays, len(self._times))
        if self._cells:
            self._cells.write(self.path.with_name(TABLE), self.case, frame)
        self._list(arrays)

    def snapshot(self, index: int, frame: Frame) -> None:
        """Store a frame of the time series. They count from 0."""
        arrays = self._arrays(frame)
        anew = index >= len(self._times) or not self._holds(arrays)
        if anew:
            self._create(frame, arrays, self._room(index + 1, arrays))
        assert self._file
        with self._file.rows(durable=True) as rows:
            for name, array in arrays.items():
                array.put(rows, f"snapshots/{name}", index)
        self._times[index] = _time(frame)
        self._file.note("snapshots/time", self._times[index : index + 1], index, durable=True)
        if anew or index >= self._listed + self._listed // 32:  # a long list is rewritten ever more seldom
            self._list(arrays)

    def resume(self, count: int) -> int:
        """Keep the file's first `count` snapshots, and go on after them. Returns how many are missing."""
        world = self.mesh.world
        self._times, offsets, same_case, names = world.on_root(self._inspect)
        self._file = None
        if len(self._times):
            self._times[count:] = np.nan
            self._list(names)
            assert isinstance(self.path, Path)  # a run in memory has no checkpoint
            file = SharedFile(world, self.path, offsets)
            file.note("snapshots/time", self._times[count:], min(count, len(self._times)))
            self._file = file if same_case else None
        return count - int(np.isfinite(self._times).sum())

    def _inspect(self) -> tuple[np.ndarray, dict[str, int], bool, list[str]]:
        offsets: dict[str, int] = {}

        def visit(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                offsets[name] = item.id.get_offset()

        try:
            with open_file(self.path) as file:
                file.visititems(visit)
                times = file["snapshots/time"][()] if "snapshots" in file else np.empty(0)
                same_case = file["case"][()] == Dataset.json(self.case.document).values
                same_pieces = not self._is_outdated(file)
                return times, offsets, bool(same_case and same_pieces), list(offsets)
        except UNREADABLE:
            if isinstance(self.path, Path) and self.path.exists():
                with writing(self.path):
                    self.path.replace(self.path.with_name(DAMAGED_FIELDS))
            return np.empty(0), {}, False, []

    def _is_outdated(self, file: h5py.File) -> bool:
        lengths = [len(file[f"{group}/box"]) for group in ("covered", "membranes")]
        same = lengths == [self._others.total, self._patches.total]
        return is_outdated(file.attrs["format_version"], self.mesh, same)

    def _holds(self, arrays: dict[str, StoredArray]) -> bool:
        return self._file is not None and all(name in self._file.offsets for name in arrays)

    def _room(self, needed: int, arrays: dict[str, StoredArray]) -> int:
        """How many snapshots to make room for: all of the run's, unless that is far more than so far."""
        run = self.case.run
        size = sum(8 * math.prod(array.shape) for array in arrays.values())
        planned = (
            math.floor(run.until / run.snapshot_every + 1e-9) + 1 if run.until and run.snapshot_every else 0
        )
        return min(planned, max(4 * needed, FIRST_ROOM // size)) if planned >= needed else 2 * needed

    def _create(self, frame: Frame, arrays: dict[str, StoredArray], room: int) -> None:
        """Replace the file by one with this state, the snapshots so far and room for `room` in all."""
        grid, fixed = self.case.grid, self._geometry()
        times = np.full(room, np.nan)
        times[: len(self._times)] = self._times[:room]
        datasets = {
            "case": Dataset.json(self.case.document),
            "time": Dataset.of(_time(frame), unit="ms"),
            "complete": Dataset.of(np.int8(1)),
            **{f"axes/{axis.name}": Dataset.of(axis.nodes, unit=grid.unit) for axis in grid.axes},
        }
        if bodies := self._bodies:
            fixed["body"] = StoredArray(self._boxes, grid.shape[::-1], "1", bodies.number, self._primary)
            fixed["covered/body"] = _listed(self._others, "1", bodies.number, self._covered)
            datasets["body_points"] = Dataset.of(bodies.point, unit=grid.unit)
            datasets["body_compartments"] = Dataset.of(bodies.compartment, unit="1")
        for name, array in (fixed | arrays).items():
            datasets[name] = Dataset(array.shape, array.values.dtype, {"unit": array.unit})
        if room:
            datasets["snapshots/time"] = Dataset.of(times, unit="ms")
            for name, array in arrays.items():
                datasets[f"snapshots/{name}"] = Dataset((room, *array.shape), attrs={"unit": array.unit})
        attrs = {
            "format": "hpcpnp fields",
            "name": self.case.name,
            "axes": list(grid.names),
            "nm_per_unit": grid.scale,
            "regions": [region.name for region in self.case.regions],
            "species": [species.name for species in self.case.species],
        }
        with SharedFile.draft(self.mesh.world, self.path, datasets, **attrs) as file:
            with file.rows(durable=room > 0) as rows:
                for name, array in (fixed | arrays).items():
                    array.put(rows, name)
                self._copy(rows, fixed, arrays, np.flatnonzero(np.isfinite(times)).tolist())
            file.commit()
        self._file, self._times = file, times

    def _copy(
        self,
        rows: RowWriter,
        fixed: dict[str, StoredArray],
        arrays: dict[str, StoredArray],
        snapshots: list[int],
    ) -> None:
        if not snapshots:
            return
        lists = {name: fixed[name].slab() for name in LISTS + CELL_LISTS if name in fixed}
        try:
            with open_file(self.path) as old:
                outdated = self._is_outdated(old)
                earlier = EarlierSnapshots(old, lists) if outdated else None
                for name, array in arrays.items():
                    source, slab = old.get(f"snapshots/{name}"), slice(array.start, array.stop)
                    for index in snapshots if source is not None else ():
                        values = earlier.read(name, index, slab) if earlier else source[index, slab]
                        rows.put(f"snapshots/{name}", array.start, values, (index, array.shape[0]))
        except UNREADABLE as error:
            rows.failure = OutputError(
                f"{self.path}: its snapshots could not be read ({error}). Move it away."
            )

    def _list(self, names: Any) -> None:
        shown = [name for name in names if name.startswith("fields/")]
        if not self.case.grid.reservoir:
            self.mesh.world.on_root(lambda: write_xdmf(self.path, self.case.grid, shown, self._times))
        if self.mesh.cables:
            shown, count = list(filter(cables.is_shown, names)), self._pieces.total
            self.mesh.world.on_root(lambda: write_trees(self.path, count, shown, self._times))
        self._listed = int(np.isfinite(self._times).sum())

    def _geometry(self) -> dict[str, StoredArray]:
        mesh, patches, grid = self.mesh.gridded, self.mesh.gridded.patches, self.case.grid
        box = np.asarray(mesh.box, np.int32)
        return (
            self._trees()
            | self._populations()
            | {
                "compartment": StoredArray(
                    self._boxes, grid.shape[::-1], "1", mesh.compartment, self._primary
                ),
                "covered/box": _listed(self._others, "1", box, self._covered),
                "covered/key": _listed(self._others, "1", mesh.key, self._covered),
                "covered/compartment": _listed(self._others, "1", mesh.compartment, self._covered),
                "membranes/box": _listed(self._patches, "1", box, patches.inside),
                "membranes/inside": _listed(self._patches, "1", mesh.compartment, patches.inside),
                "membranes/outside": _listed(self._patches, "1", mesh.compartment, patches.outside),
                "membranes/contact": _listed(self._patches, "1", patches.contact.astype(np.int8)),
                "membranes/center": _listed(self._patches, grid.unit, patches.center),
                "membranes/arc": _listed(self._patches, grid.unit, patches.arc),
                "membranes/area": _listed(self._patches, "nm^2", patches.area),
            }
        )

    def _populations(self) -> dict[str, StoredArray]:
        if not self._cells:
            return {}
        mesh, patches = self.mesh.gridded, self.mesh.gridded.patches
        return {
            "cell": StoredArray(self._boxes, self.case.grid.shape[::-1], "1", mesh.cell, self._primary),
            "covered/cell": _listed(self._others, "1", mesh.cell, self._covered),
            "size": StoredArray(self._boxes, self.case.grid.shape[::-1], "nm^3", mesh.size, self._primary),
            "covered/size": _listed(self._others, "nm^3", mesh.size, self._covered),
            "membranes/inside_cell": _listed(self._patches, "1", mesh.cell, patches.inside),
            "membranes/outside_cell": _listed(self._patches, "1", mesh.cell, patches.outside),
            **{
                f"{CELLS}/{name}": _listed(self._cells, *field) for name, field in self._cells.fixed().items()
            },
        }

    def _trees(self) -> dict[str, StoredArray]:
        if not self.mesh.cables:
            return {}
        rows = np.arange(self._pieces.start, self._pieces.stop)
        lines = self._pieces.to_tile(rows[:, None] * cables.KNOTS + np.arange(cables.KNOTS))
        return self._of_pieces([*cables.fixed_arrays(self.case, self.mesh), ("lines", Field("1", lines))])

    def _of_pieces(self, fields: Iterable[tuple[str, Field]]) -> dict[str, StoredArray]:
        return {f"{cables.GROUP}/{name}": _listed(self._pieces, *field) for name, field in fields}

    def _arrays(self, frame: Frame) -> dict[str, StoredArray]:
        patches = self.mesh.gridded.patches
        arrays = self._of_pieces(cables.changing_arrays(self.mesh, frame)) if self.mesh.cables else {}
        for name, (unit, values) in sorted(frame.volumes.items()):
            values = np.asarray(values, np.float64)
            arrays[f"fields/{name}"] = StoredArray(
                self._boxes, self.case.grid.shape[::-1], unit, values, self._primary
            )
            kind, slash, species = name.partition("/")
            if kind in ("potential", "concentration"):
                arrays[f"covered/{name}"] = _listed(self._others, unit, values, self._covered)
                for side, volumes in (("plus", patches.inside), ("minus", patches.outside)):
                    arrays[f"membranes/{kind}_{side}{slash}{species}"] = _listed(
                        self._patches, unit, values, volumes
                    )
        for name, (unit, values) in sorted(frame.patches.items()):
            values = np.asarray(values[: len(patches)], np.float64)
            arrays[f"membranes/{name}"] = _listed(self._patches, unit, values)
        if self._cells:
            arrays |= {
                f"{CELLS}/{n}": _listed(self._cells, *field)
                for n, field in self._cells.changing(frame).items()
            }
        return arrays


def _listed(
    slabs: Slabs | CellTable, unit: str, values: np.ndarray, pick: np.ndarray | slice = slice(None)
) -> StoredArray:
    return StoredArray(slabs, (slabs.total, *values.shape[1:]), unit, values, pick)


def _time(frame: Frame) -> float:
    return math.nan if frame.time is None else float(frame.time)
