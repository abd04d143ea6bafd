"""checkpoint.h5: all that a run needs to go on, on any number of ranks. docs/files.md has the layout."""

import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.decomp import World
from hpcpnp.errors import InputError
from hpcpnp.mesh.model import Mesh
from hpcpnp.storage.disk import draft_of, look_again, sync, writing
from hpcpnp.storage.fields import FIELDS
from hpcpnp.storage.hdf5 import UNREADABLE, Dataset, SharedFile, open_file, read_json
from hpcpnp.storage.migration import is_outdated, other_pieces, read_format_1, read_format_2
from hpcpnp.storage.records import Saved
from hpcpnp.storage.slabs import Slabs

LATEST, BEFORE, DAMAGED = "checkpoint.h5", "checkpoint.previous.h5", "checkpoint.damaged.h5"
PARTS = 256  # of the file, each with its own checksum
UNITS = "length nm, time ms, concentration mM; a solver's potential is in kT/e"


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint whose checksums hold."""

    path: Path
    document: dict[str, Any]  # of the case that wrote it
    shared: dict[str, Any]
    notes: tuple[str, ...]  # for the user
    version: int  # of its format

    def load(self, mesh: Mesh) -> Saved:
        """This tile's share. Collective."""
        if self.version == 1:
            with mesh.world.together(), open_file(self.path) as file:
                return read_format_1(file, mesh, self.shared)
        lists = _lists(mesh)
        other = [
            kind for kind, (slabs, key) in lists.items() if not self._holds(kind, slabs, key, mesh.world)
        ]
        if is_outdated(self.version, mesh, not other):
            return read_format_2(self.path, self.path.with_name(FIELDS), mesh, self.shared)
        if other:
            raise other_pieces(self.path, other[0])
        parts: dict[str, dict[str, np.ndarray]] = {}
        for kind, (slabs, _) in lists.items():
            rows = slice(slabs.start, slabs.stop)
            with mesh.world.together(), open_file(self.path) as file:
                stored = {name: file[f"{kind}/{name}"][rows] for name in read_json(file["names"])[kind]}
            parts[kind] = {name: slabs.to_tile(stored.pop(name)) for name in list(stored)}
        return Saved(parts["volumes"], parts["patches"], self.shared)

    def _holds(self, kind: str, slabs: Slabs, key: np.ndarray, world: World) -> bool:
        expected = slabs.from_tile(key)
        with world.together(), open_file(self.path) as file:
            keys = file[f"keys/{kind}"]
            same = len(keys) == slabs.total and np.array_equal(keys[slabs.start : slabs.stop], expected)
        return not world.any(not same)


def write_checkpoint(folder: Path, case: Case, mesh: Mesh, saved: Saved) -> None:
    """Replace the folder's checkpoint, and keep the one before. Collective."""
    world, path = mesh.world, Path(folder) / LATEST
    given = {"volumes": saved.volumes, "patches": saved.patches}
    arrays = {}
    for kind, (slabs, key) in _lists(mesh).items():
        arrays[f"keys/{kind}"] = slabs, key
        arrays.update({f"{kind}/{name}": (slabs, given[kind][name]) for name in sorted(given[kind])})
    datasets = {
        "checksums": Dataset.of(np.zeros(PARTS, np.uint32)),
        "case": Dataset.json(case.document),
        "shared": Dataset.json(saved.shared),
        "names": Dataset.json({kind: sorted(named) for kind, named in given.items()}),
    }
    for name, (slabs, values) in arrays.items():
        datasets[name] = Dataset((slabs.total, *values.shape[1:]), values.dtype)

    with SharedFile.draft(world, path, datasets, format="hpcpnp checkpoint", units=UNITS) as file:
        with file.rows() as rows:
            for name, (slabs, values) in arrays.items():
                rows.put(name, slabs.start, slabs.from_tile(values))
        with world.together(), writing(path):
            checksums = _checksums(file.path, file.offsets["checksums"], world)
        file.note("checksums", world.sum(checksums))
        world.on_root(lambda: _install(file.path, path))


def find_checkpoint(folder: Path, world: World) -> Checkpoint | None:
    """The folder's newest whole checkpoint, or None if it has never had one. Collective."""
    folder = Path(folder)
    present = world.on_root(lambda: [name for name in (LATEST, BEFORE) if (folder / name).exists()])
    whole = next((name for name in present if _is_whole(folder / name, world)), None)
    if whole is None:
        if not present:
            return None
        raise InputError(
            f"{folder}: {' and '.join(present)} {'are' if len(present) > 1 else 'is'} damaged, so the run "
            "cannot go on. Nothing was changed. Restore a copy, or start afresh without --restart."
        )

    def read() -> Checkpoint:
        notes = []
        if whole == BEFORE:
            state = "damaged" if LATEST in present else "missing"
            notes.append(f"{LATEST} is {state}; went on from the one before, {BEFORE}")
            if LATEST in present:  # or the next checkpoint would keep it in place of the whole one
                with writing(folder / DAMAGED):
                    (folder / LATEST).replace(folder / DAMAGED)
        with open_file(folder / whole) as file:
            document, shared = read_json(file["case"]), read_json(file["shared"])
            return Checkpoint(
                folder / whole, document, shared, tuple(notes), int(file.attrs["format_version"])
            )

    return world.on_root(read)


def _lists(mesh: Mesh) -> dict[str, tuple[Slabs, np.ndarray]]:
    key, patches = mesh.key[: mesh.owned], mesh.patches
    return {
        "volumes": (Slabs(mesh, slice(mesh.owned), key), key),
        "patches": (Slabs(mesh, patches.inside, patches.key), patches.key),
    }


def _checksums(path: Path, offset: int, world: World) -> np.ndarray:
    """The CRC-32 of this rank's parts of a file, leaving out the checksums themselves at `offset`."""
    checksums = np.zeros(PARTS, np.uint32)
    look_again(path)
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END)
        for part in range(PARTS * world.rank // world.size, PARTS * (world.rank + 1) // world.size):
            start, stop, crc = size * part // PARTS, size * (part + 1) // PARTS, 0
            for first, last in ((start, min(stop, offset)), (max(start, offset + checksums.nbytes), stop)):
                for place in range(first, last, 1 << 22):
                    file.seek(place)
                    crc = zlib.crc32(file.read(min(last - place, 1 << 22)), crc)
            checksums[part] = crc
    return checksums


def _is_whole(path: Path, world: World) -> bool:
    def stored() -> tuple[int, np.ndarray] | None:
        try:
            with open_file(path) as file:
                return int(file["checksums"].id.get_offset()), file["checksums"][()]
        except PermissionError as error:
            raise InputError(f"{path} may not be read. Check its permissions.") from error
        except (*UNREADABLE, TypeError):
            return None

    if (found := world.on_root(stored)) is None:
        return False
    try:
        checksums, failed = _checksums(path, found[0], world), False
    except OSError:
        checksums, failed = np.zeros(PARTS, np.uint32), True
    return not world.any(failed) and np.array_equal(world.sum(checksums), found[1])


def _install(draft: Path, path: Path) -> None:
    before = path.with_name(BEFORE)
    with writing(path):
        sync(draft)
        if path.exists():
            second_name = draft_of(before)
            try:
                second_name.hardlink_to(path)  # so that there is a checkpoint.h5 at every moment
            except OSError:
                second_name = path
            second_name.replace(before)
        draft.replace(path)
        sync(path.parent)
