"""Files of cells. A document keeps only what was found in one, and each rank reads the part that it needs."""

import hashlib
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from hpcpnp.case.cells import CellFile
from hpcpnp.case.loading.images import files_matching
from hpcpnp.case.loading.nodes import Array, DocumentNode, from_python
from hpcpnp.case.loading.stacks import Stack, of_array, open_stack, reader_of
from hpcpnp.case.loading.surfaces import read_elements
from hpcpnp.case.loading.text import read_start
from hpcpnp.case.walls import OUTSIDE, CellWalls, around_tags, within_surfaces
from hpcpnp.formulas.faults import Fault

STORED = "cells.stored.h5"  # a result's own copy, with a group for each digest
MOST_FILES = 100_000
REMEMBERED = 4  # arrays from Python, or walls worked out from files, that outlive their cases, for results
BLOCK, MOST_BLOCKS = 1 << 20, 256  # a larger file is known by so many blocks, so that no rank reads it whole

_carriers: "WeakValueDictionary[int, Carrier]" = WeakValueDictionary()
_recent: "deque[Carrier]" = deque(maxlen=REMEMBERED)


def _held(digest: str) -> Any:
    return next((each.content for each in _carriers.values() if each.digest == digest), None)


class Carrier(str):
    """A file's name in a document. It takes what was read along to the other ranks, but not into JSON."""

    digest: str
    content: Any

    def __new__(cls, name: str, digest: str, content: Any) -> "Carrier":
        self = super().__new__(cls, name)
        self.digest, self.content = digest, content
        _carriers[id(self)] = self
        _recent.append(self)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Carrier, (str(self), self.digest, self.content)


def survey(node: DocumentNode) -> DocumentNode:
    """The entries of `cells`, with what is `found` in their file."""
    node = node if isinstance(node.value, dict) else node.holding({"file": node})
    file, dataset, channel = node.get("file"), node.get("dataset").value, node.get("channel").value
    if node.get("found").value is not None or file.value is None:
        return node
    if channel is not None and (type(channel) is not int or channel < 1):
        raise Fault("channel", "must be a whole number from 1.")
    dataset = None if dataset is None else str(dataset)
    try:
        name, found = (
            _of_array(file.value.values)
            if isinstance(file.value, Array)
            else _of_files(file.path(), dataset, channel)
        )
    except ValueError as error:
        raise Fault(getattr(error, "key", "") or "file", str(error)) from None
    chooses = any(node.get(key).value is not None for key in ("bath", "labels"))
    if found["kind"] == "mesh" and not chooses:
        found["notes"] = _untagged_bath(_held(found["digest"]).labels)
    return node.holding(
        {**node.entries, "file": file.holding(name), "found": from_python(found, file.origin)}
    )


def _untagged_bath(labels: np.ndarray) -> list[str]:
    """Meshers often tag the outside 1. A warning if no tag is 0, and one faces most of every other."""
    outer = labels.min(axis=1) == OUTSIDE
    tags, counts = np.unique(labels[labels != OUTSIDE], return_counts=True)
    tag = tags[counts.argmax()]
    own = (labels == tag).any(axis=1)
    if 0 in tags or outer.all() or not np.isin(tags, labels[own]).all():
        return []
    if own[~outer].mean() < 0.75 or own[outer].mean() < (0.25 if len(tags) > 2 else 0.75):
        return []
    return [f"the tag {tag} lies around the others, but is a cell. If it is the bath, add `bath: {tag}`."]


def _of_array(array: np.ndarray) -> tuple[str, dict[str, Any]]:
    stack = of_array(array, "the array")
    digest = hashlib.sha256(f"{array.shape} {array.dtype}".encode())
    digest.update(np.ascontiguousarray(array).view(np.uint8).data)
    return Carrier("the array", digest.hexdigest()[:32], array), _of_stack(stack, digest.hexdigest()[:32])


def _of_stack(stack: Stack, digest: str) -> dict[str, Any]:
    size = stack.shape[::-1][: 2 if stack.shape[0] == 1 else 3]
    voxel = stack.voxel[: len(size)]
    known = len(voxel) == len(size) and all(0 < length < 1e30 for length in voxel)
    return {"digest": digest, "kind": "stack", "size": size} | (
        {"voxel": voxel, "unit": stack.unit} if known else {}
    )


def _of_files(pattern: Path, dataset: str | None, channel: int | None) -> tuple[str, dict[str, Any]]:
    paths, name = _paths(pattern), str(pattern.absolute())
    digest = hashlib.sha256(f"{dataset} {channel}".encode())
    if reader_of(paths[0]):
        with open_stack(paths, dataset, channel) as stack:
            for path in [
                *paths,
                *(p for p in paths[0].parent.glob(f"{paths[0].stem}.raw*") if paths[0].suffix == ".nhdr"),
            ]:
                digest.update(_fingerprint(path))
            stack.read((slice(stack.shape[0] - 1, None), slice(0, 1), slice(0, 1)))  # a short file fails here
            return name, _of_stack(stack, digest.hexdigest()[:32])
    kind, walls, notes = _read_walls(pattern, dataset)
    for array in walls:
        digest.update(np.ascontiguousarray(array).tobytes())
    bounds = np.column_stack([walls.points.min(axis=0), walls.points.max(axis=0)])
    found = {"digest": digest.hexdigest()[:32], "kind": kind, "bounds": bounds.tolist(), "notes": notes}
    found["touch"] = (
        "loosely" if walls.loose.any() else "exactly" if (walls.labels >= 0).all(axis=1).any() else "nowhere"
    )
    return Carrier(name, digest.hexdigest()[:32], walls), found


def _fingerprint(path: Path) -> bytes:
    size = path.stat().st_size
    digest, last = hashlib.sha256(str(size).encode()), max(size - BLOCK, 0)
    with path.open("rb") as file:
        for start in np.linspace(0, last, min(size // BLOCK + 1, MOST_BLOCKS)).astype(np.int64).tolist():
            file.seek(start)
            digest.update(file.read(BLOCK))
    return digest.digest()


def _paths(pattern: Path) -> list[Path]:
    paths = files_matching(pattern)
    if len(paths) > MOST_FILES:
        raise ValueError(f"{pattern} matches over {MOST_FILES:,} files. Join some.")
    for path in paths:
        read_start(path, 1)
    return paths


def _read_walls(pattern: Path, dataset: str | None) -> tuple[str, CellWalls, list[str]]:
    paths = _paths(pattern)
    parts = [read_elements(path, dataset) for path in paths]
    if all(part.tags is None for part in parts):
        numbers = _numbers(paths, pattern) if "*" in pattern.name else [None]
        surfaces = [
            (path.name, part.points, part.corners, n)
            for path, part, n in zip(paths, parts, numbers, strict=True)
        ]
        return "surfaces", *within_surfaces(surfaces)
    if len(parts) > 1:
        raise ValueError(f"{pattern} matches several files, but a mesh of tetrahedra must be one. Narrow it.")
    assert parts[0].tags is not None
    return "mesh", around_tags(parts[0].points, parts[0].corners, parts[0].tags), []


def _numbers(paths: list[Path], pattern: Path) -> list[int | None]:
    """The last number in what each name has for the pattern's stars, if those differ. Else 1, 2, 3..."""
    start, *_, end = pattern.name.split("*")
    digits = [re.findall(r"[0-9]+", path.name[len(start) : len(path.name) - len(end)]) for path in paths]
    numbers = [int(found[-1]) for found in digits if found and len(found[-1].lstrip("0")) < 15]
    return [*numbers] if len(set(numbers)) == len(paths) else list(range(1, len(paths) + 1))


@contextmanager
def stack_in(file: CellFile) -> Iterator[Stack]:
    if (array := _held(file.digest)) is not None:
        yield of_array(array, file.path)
        return
    stored = Path(file.path).name == STORED
    dataset = f"{file.digest}/labels" if stored else file.dataset
    with open_stack(_paths(Path(file.path)), dataset, file.channel) as stack:
        yield stack


def walls_in(file: CellFile) -> CellWalls:
    if (walls := _held(file.digest)) is not None:
        return walls
    if Path(file.path).name == STORED:
        import h5py

        with h5py.File(file.path, "r") as stored:
            walls = CellWalls(*(stored[file.digest][name][()] for name in CellWalls._fields))
    else:
        walls = _read_walls(Path(file.path), file.dataset)[1]
    return Carrier(file.path, file.digest, walls).content
