"""One HDF5 file, written by all ranks.

Rank 0 lays the file out once, with every dataset contiguous and allocated. From then on only the
datasets' bytes change, never HDF5's own records, so the file opens after a kill at any moment. Each rank
writes its rows through h5py's `mpio` driver where there is one, else by MPI-IO at the datasets' offsets.
These writes are independent: a rank that has no rows, or finds the disk full, cannot hang the others.
"""

import fcntl
import io
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from hpcpnp import __version__
from hpcpnp.decomp import World
from hpcpnp.errors import InputError, OutputError
from hpcpnp.storage.disk import discard, draft_of, look_again, sync, write_at, writing
from hpcpnp.storage.memory import AnyPath, MemoryPath

FORMAT_VERSION = 3
LARGEST_WRITE = 1 << 30  # bytes; MPI counts in 32 bits
LONGEST_MPI_PATH = 200  # bytes; Open MPI 4.1 adds endings to a path in a buffer of 256, and aborts
UNREADABLE = (OSError, KeyError, ValueError, RuntimeError)  # what h5py raises on a damaged file


@dataclass(frozen=True)
class Dataset:
    shape: tuple[int, ...]
    dtype: Any = np.float64
    attrs: Mapping[str, Any] = field(default_factory=dict)
    values: Any = None  # small enough for rank 0 to write with the layout

    @classmethod
    def of(cls, values: Any, **attrs: Any) -> "Dataset":
        values = np.asarray(values)
        return cls(values.shape, values.dtype, attrs, values)

    @classmethod
    def json(cls, value: Any) -> "Dataset":
        return cls.of(np.bytes_(json.dumps(value, default=_plain).encode()))


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else value.tolist()


def read_json(dataset: h5py.Dataset) -> Any:
    return json.loads(dataset[()])


def open_file(path: AnyPath) -> h5py.File:
    """Open one of our files to read it. Not collective."""
    if isinstance(path, MemoryPath):
        return path.content.open()
    look_again(Path(path))
    try:
        file = h5py.File(path, "r")
    except OSError:  # locks are not the first thing to drop: all of a process's handles must agree on them
        file = h5py.File(path, "r", locking=False)
    try:
        version = int(file.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and hpcpnp {__version__} reads up to "
                f"{FORMAT_VERSION}. Upgrade hpcpnp."
            )
    except BaseException:
        file.close()
        raise
    return file


class SharedFile:
    """A file that is laid out, and where each dataset's bytes begin. Every method is collective."""

    def __init__(
        self, world: World, path: Path, offsets: Mapping[str, int], name: Path | None = None
    ) -> None:
        self.world, self.path, self.offsets = world, path, offsets
        self.name = name or path  # for messages

    @classmethod
    @contextmanager
    def draft(
        cls, world: World, path: AnyPath, datasets: Mapping[str, Dataset], **attrs: Any
    ) -> Iterator["SharedFile"]:
        """A new file beside `path`. It is removed unless the block renames it."""
        if isinstance(path, MemoryPath):
            from hpcpnp.storage.held import HeldFile

            yield HeldFile(world, path, datasets, attrs)
            return
        draft = world.broadcast(draft_of(path))

        def create() -> dict[str, int]:
            with writing(path), _Patient(draft, "w+") as raw:
                offsets = lay_out(raw, datasets, attrs)
                if raw.failure:
                    raise raw.failure
            return offsets

        try:
            yield cls(world, draft, world.on_root(create), path)
        finally:
            if world.root:
                discard(draft)

    def commit(self) -> None:
        """Give a draft its name."""

        def rename() -> None:
            with writing(self.name):
                sync(self.path)
                self.path.replace(self.name)

        self.world.on_root(rename)
        self.path = self.name

    def note(self, name: str, values: np.ndarray, start: int = 0, durable: bool = False) -> None:
        """Write a few values that all ranks share into a flat dataset."""

        def write() -> None:
            with writing(self.name), open(self.path, "r+b", buffering=0) as file:
                write_at(file.fileno(), self.offsets[name] + start * values.itemsize, values.tobytes())
                if durable:
                    os.fsync(file.fileno())

        self.world.on_root(write)

    @contextmanager
    def rows(self, durable: bool = False) -> Iterator["RowWriter"]:
        """Open the file for every rank's rows. A failure waits for the end of the block, on all ranks.

        A draft's rows are always durable, since its name must never reach the disk before they do.
        """
        durable = durable or self.path != self.name
        look_again(self.path)
        with self.world.together(), writing(self.name):
            rows = self._writer()(self)
        try:
            yield rows
        finally:
            with self.world.together(), writing(self.name):
                rows.close(durable)
        with self.world.together():
            if rows.failure:
                raise rows.failure

    def _writer(self) -> type["RowWriter"]:
        if not self.world.comm:
            return RowWriter
        name = bytes(self.path.absolute())
        if b":" in name or len(name) > LONGEST_MPI_PATH:  # to MPI, a colon ends the name of a file system
            return _LockedRows
        return _DriverRows if h5py.get_config().mpi else _MpiRows


class RowWriter:
    """Writes rows from the only rank."""

    def __init__(self, file: SharedFile) -> None:
        self.file = file
        self.failure: OutputError | None = None
        self.handle = self._open()

    def put(self, name: str, start: int, rows: np.ndarray, within: tuple[int, int] | None = None) -> None:
        """Write `rows` from row `start` on. Not collective.

        With `within = (index, length)`, the rows are those of `dataset[index]`, which has `length`.
        """
        if rows.size and not self.failure:
            try:
                with writing(self.file.name):
                    step = max(1, LARGEST_WRITE // (rows.nbytes // len(rows)))
                    for first in range(0, len(rows), step):
                        piece = np.ascontiguousarray(rows[first : first + step])
                        self._put(name, start + first, piece, within)
            except OutputError as error:
                self.failure = error

    def _put(self, name: str, start: int, rows: np.ndarray, within: tuple[int, int] | None) -> None:
        row = start + (math.prod(within) if within else 0)
        self._write(self.file.offsets[name] + row * (rows.nbytes // len(rows)), rows.data.cast("B"))

    def _open(self) -> Any:
        return os.open(self.file.path, os.O_WRONLY)

    def _write(self, offset: int, data: memoryview) -> None:
        write_at(self.handle, offset, data)

    def close(self, durable: bool) -> None:
        try:
            if durable:
                os.fsync(self.handle)
        finally:
            os.close(self.handle)


class _LockedRows(RowWriter):
    """Each rank writes for itself. The locks keep an NFS client from writing out more than its own bytes."""

    def _write(self, offset: int, data: memoryview) -> None:
        with suppress(OSError):
            fcntl.lockf(self.handle, fcntl.LOCK_EX, len(data), offset)
        try:
            write_at(self.handle, offset, data)
        finally:
            with suppress(OSError):
                fcntl.lockf(self.handle, fcntl.LOCK_UN, len(data), offset)


class _MpiRows(RowWriter):
    def _open(self) -> Any:
        world = self.file.world
        return world.mpi.File.Open(world.comm, str(self.file.path), world.mpi.MODE_WRONLY)

    def _write(self, offset: int, data: memoryview) -> None:
        mpi = self.file.world.mpi
        status = mpi.Status()
        self.handle.Write_at(offset, [data, mpi.BYTE], status)
        if status.Get_count(mpi.BYTE) != len(data):  # how Open MPI reports a full disk
            raise OSError("only a part was written")

    def close(self, durable: bool) -> None:
        try:
            if durable:
                self.handle.Sync()
        finally:
            self.handle.Close()


class _DriverRows(RowWriter):
    def _open(self) -> Any:
        name, comm = str(self.file.path), self.file.world.comm
        return h5py.File(name, "r+", driver="mpio", comm=comm, libver=("v108", "v108"), locking=False)

    def _put(self, name: str, start: int, rows: np.ndarray, within: tuple[int, int] | None) -> None:
        place = slice(start, start + len(rows))
        self.handle[name][(within[0], place) if within else place] = rows

    def close(self, durable: bool) -> None:
        try:
            if durable:
                self.handle.flush()
        finally:
            self.handle.close()


class _Patient(io.FileIO):
    """Keeps a failure from HDF5, which cannot close a file once a write to it has failed."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            write_at(self.fileno(), self.tell(), data)
        except OSError as error:
            self.failure = error
        self.seek(len(data), os.SEEK_CUR)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


def lay_out(raw: io.RawIOBase, datasets: Mapping[str, Dataset], attrs: Mapping[str, Any]) -> dict[str, int]:
    """Write all but the datasets' rows, and return the byte at which each dataset begins."""
    offsets = {}
    # The 1.8 format has checksums on its own records, and no "open for writing" mark to outlive a kill.
    with h5py.File(raw, "w", libver=("v108", "v108")) as file:
        file.attrs.update(attrs, format_version=FORMAT_VERSION, hpcpnp_version=__version__)
        for name, wanted in datasets.items():
            for group in PurePosixPath(name).parents[-2::-1]:  # those that HDF5 adds bear the time of day
                file.require_group(str(group))
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(
                name, wanted.shape, wanted.dtype, wanted.values, dcpl=early, fill_time="never"
            )
            dataset.attrs.update(wanted.attrs)
            offsets[name] = dataset.id.get_offset()
    return offsets
