"""Going on from a checkpoint and snapshots whose volumes were not quite today's.

In format 1 a volume was all of one compartment in a box, with the key box * regions + compartment, and a
patch's key was that of its inner volume * regions + the outer compartment. Each of today's pieces takes the
values of the old one that held it, or of the nearest of its kind.

Format 2 gave populations slightly other slivers, and missed some specks of formulas. Its fields.h5 says what
each piece was, and today's take the values of the nearest of the same cell. A run that was killed may have no
such file. Then only the boxes that seem unchanged are read, and they lend their values to the rest.
"""

import bisect
import functools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcpnp.errors import InputError
from hpcpnp.geometry.arrays import find
from hpcpnp.mesh.model import RANK_BITS, Mesh
from hpcpnp.physics import balance
from hpcpnp.physics.system import System
from hpcpnp.stepping import start
from hpcpnp.stepping.stepper import Memory
from hpcpnp.storage.hdf5 import UNREADABLE, open_file, read_json
from hpcpnp.storage.records import Saved

LISTS = "covered/box", "covered/compartment", "membranes/box", "membranes/inside", "membranes/outside"
PIECE = "compartment", "cell", "size"
SIDES = [f"membranes/{side}" for side in ("inside", "outside", "inside_cell", "outside_cell")]
CELL_LISTS = *SIDES[2:], "membranes/center", "covered/cell", "covered/size", "cells/region", "cells/cell"
MARGIN = 2  # planes of boxes around a tile in which the nearest is sought first
ALIKE = 10.0  # mM, over all species: regions that differ by less are not told apart by their ions
OTHER_CELL, OTHER_REGION = 2.0**30, 2.0**90  # distances, beyond any in a grid and any between labels

Known = list[tuple[np.ndarray, np.ndarray]]  # for volumes and patches: rows of a checkpoint, and their points


def is_outdated(version: int, mesh: Mesh, same_lists: bool) -> bool:
    """Whether a file of that format lists other pieces than the mesh."""
    gridded = version == 2 and not mesh.grid.reservoir
    return version == 1 or (gridded and (not same_lists or bool(mesh.cuts.geometry.case.populations)))


def other_pieces(path: Path, kind: str) -> InputError:
    return InputError(
        f"{path} holds other {kind} than this case's grid and regions give. "
        "Start from its folder with `run.start: {from: DIR}` instead of --restart."
    )


def read_format_2(path: Path, fields: Path, mesh: Mesh, shared: dict[str, Any]) -> Saved:
    """This tile's share. Every rank reads the whole lists of pieces. Collective."""
    grid, world = mesh.gridded, mesh.world
    own, sides = slice(grid.owned), (grid.patches.inside, grid.patches.outside)
    size = grid.size * bool(grid.cuts.geometry.case.populations)
    volumes = _volumes(grid.box[own], grid.compartment[own], grid.cell[own], size)
    patches = _patches(
        grid.patches.center, *(each[side] for each in (grid.compartment, grid.cell) for side in sides)
    )
    with world.together(), open_file(path) as file:
        listed = _listed(file, fields)
        known = listed or _presumed(file, grid, volumes, patches)
    if not listed:
        known = [(world.join(rows), world.join(points)) for rows, points in known]
    today = {"volumes": (volumes, mesh.key[: mesh.owned]), "patches": (patches, mesh.patches.key)}
    parts = {}
    with world.together(), open_file(path) as file:
        for (name, (points, key)), (rows, old) in zip(today.items(), known, strict=True):
            cables = find(file[f"keys/{name}"][()], key[len(points) :])
            if (cables < 0).any():
                raise other_pieces(path, name)
            order = np.argsort(rows)  # so that a tie falls alike on any tiling
            rows = np.r_[rows[order][_closest(old[order], points)], cables]
            parts[name] = {each: file[f"{name}/{each}"][()][rows] for each in read_json(file["names"])[name]}
    return Saved(parts["volumes"], parts["patches"], shared, migrated=True)


def _listed(file: h5py.File, path: Path) -> Known:
    """From fields.h5, if there is one of format 2."""
    with suppress(*UNREADABLE), open_file(path) as fields:
        if fields.attrs["format_version"] == 2:
            volumes, patches = _old_pieces(fields)
            covered = np.isin(file["keys/volumes"][: len(volumes)], fields["covered/key"][()])
            return [(np.argsort(covered, kind="stable"), volumes), (np.arange(len(patches)), patches)]
    return []


def _presumed(file: h5py.File, grid: Mesh, volumes: np.ndarray, patches: np.ndarray) -> Known:
    """Today's own, in the boxes that have as many pieces as they had, each with its region's kind of ions."""
    old = [file[f"keys/{name}"][()] for name in ("volumes", "patches")]
    new = [grid.key[: grid.owned], grid.patches.key]
    rows = list(map(find, old, new))
    ions = file["volumes/state"][()][rows[0], :-1]
    kinds, kind = np.unique(grid.compartment[: grid.owned], return_inverse=True)
    apart = np.array(
        [np.abs(ions - np.median(ions[kind == k], axis=0)).sum(axis=1) for k in range(len(kinds))]
    )
    strange = apart[kind, np.arange(len(kind))] > 2 * apart.min(axis=0) + ALIKE
    changed = np.concatenate([new[0][strange], *map(np.setxor1d, old, new)]) >> RANK_BITS
    kept = [~np.isin(keys >> RANK_BITS, changed) for keys in new]
    return [(rows[0][kept[0]], volumes[kept[0]]), (rows[1][kept[1]], patches[kept[1]])]


def _volumes(box: np.ndarray, compartment: np.ndarray, cell: np.ndarray, size: np.ndarray) -> np.ndarray:
    """As points. The size tells two pieces of one cell in a box apart, and counts for less than a box."""
    return np.column_stack([box, np.log(size + 1e-9) / 100, OTHER_REGION * compartment, OTHER_CELL * cell])


def _patches(center: np.ndarray, *sides: np.ndarray) -> np.ndarray:
    """As points. `sides` are as in SIDES."""
    return np.column_stack([center, np.column_stack(sides) * np.repeat([OTHER_REGION, OTHER_CELL], 2)])


def _old_pieces(fields: h5py.File) -> tuple[np.ndarray, np.ndarray]:
    """The volumes at the nodes and then the covered ones; and the patches."""
    shape = fields["compartment"].shape
    box = np.indices(shape).reshape(len(shape), -1)[::-1].T
    return np.vstack([_volumes(box, *_columns(fields, PIECE)), _covered(fields)]), _membranes(fields)


def _covered(source: Any) -> np.ndarray:
    return _volumes(source["covered/box"][()], *_columns(source, [f"covered/{name}" for name in PIECE]))


def _membranes(source: Any) -> np.ndarray:
    return _patches(source["membranes/center"][()], *_columns(source, SIDES))


def _columns(source: Any, names: Sequence[str]) -> list[np.ndarray]:
    """Zeros stand for what only populations store."""
    first = source[names[0]][()].ravel()
    return [source[name][()].ravel() if name in source else np.zeros_like(first) for name in names]


def _closest(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    return KDTree(old).query(new)[1]


def read_format_1(file: h5py.File, mesh: Mesh, shared: dict[str, Any]) -> Saved:
    """This tile's share."""
    regions, patches = len(mesh.cuts.geometry.case.regions), mesh.patches
    compartment = mesh.compartment.astype(np.int64)
    lists = {
        "volumes": (np.arange(mesh.owned), compartment[: mesh.owned], regions),
        "patches": (
            patches.inside,
            compartment[patches.inside] * regions + compartment[patches.outside],
            regions**2,
        ),
    }
    parts = {}
    for name, (volumes, kind, kinds) in lists.items():
        keys, wanted = file[f"keys/{name}"], (mesh.key[volumes] >> RANK_BITS) * kinds + kind
        reach = MARGIN * math.prod(mesh.grid.shape[:-1]) * kinds
        ends = (wanted.min() - reach, wanted.max() + reach) if len(wanted) else (0, 0)
        for band in (slice(*(bisect.bisect_left(keys, end) for end in ends)), slice(None)):
            rows = _nearest(keys[band], wanted, kinds, mesh.grid.shape)
            if (rows >= 0).all():
                break
        else:
            raise other_pieces(file.filename, name)
        parts[name] = {each: file[f"{name}/{each}"][band][rows] for each in read_json(file["names"])[name]}
    return Saved(parts["volumes"], parts["patches"], shared, migrated=True)


class EarlierSnapshots:
    """Those of a fields.h5, in the rows of today's lists, of which `lists` has this rank's slabs."""

    def __init__(self, file: h5py.File, lists: Mapping[str, np.ndarray]) -> None:
        self.file = file
        (self._match_format_1 if file.attrs["format_version"] == 1 else self._match_format_2)(lists)

    def _match_format_2(self, lists: Mapping[str, np.ndarray]) -> None:
        def cells(source: Any) -> np.ndarray:
            return np.column_stack([OTHER_REGION * source["cells/region"][()], source["cells/cell"][()]])

        volumes, patches = _old_pieces(self.file)
        self.volumes, self.patches = _closest(volumes, _covered(lists)), _closest(patches, _membranes(lists))
        if "cells/cell" in lists:
            self.cells = _closest(cells(self.file), cells(lists))

    def _match_format_1(self, lists: Mapping[str, np.ndarray]) -> None:
        file = self.file
        regions, shown = len(file.attrs["regions"]), file["compartment"][()].T

        def keys(source: Any, box: str, *sides: str) -> np.ndarray:
            key = np.ravel_multi_index(tuple(source[box][()].T), shown.shape, order="F")
            return functools.reduce(lambda key, side: key * regions + source[side][()], sides, key)

        self.patches = _nearest(keys(file, *LISTS[2:]), keys(lists, *LISTS[2:]), regions**2, shown.shape)
        every = np.r_[np.arange(shown.size) * regions + shown.ravel("F"), keys(file, *LISTS[:2])]
        order = np.argsort(every)
        self.volumes = np.append(order, -1)[
            _nearest(every[order], keys(lists, *LISTS[:2]), regions, shown.shape)
        ]

    def read(self, name: str, index: int, slab: slice) -> np.ndarray:
        snapshots, (group, _, field) = self.file["snapshots"], name.partition("/")
        if group == "membranes":
            return np.append(snapshots[name][index], np.nan)[self.patches]
        if group == "cells":
            return snapshots[name][index][self.cells]
        if group == "covered":
            return np.r_[snapshots["fields"][field][index].ravel(), snapshots[name][index], np.nan][
                self.volumes
            ]
        return snapshots[name][index, slab]


def _nearest(keys: np.ndarray, wanted: np.ndarray, kinds: int, shape: tuple[int, ...]) -> np.ndarray:
    """The index of each wanted key, or of the nearest with the same remainder, or -1."""
    from scipy.spatial import KDTree

    def places(some: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(some // kinds, shape, order="F"))

    rows = find(keys, wanted)
    for kind in np.intersect1d(wanted[rows < 0] % kinds, keys % kinds):
        old, new = np.flatnonzero(keys % kinds == kind), (rows < 0) & (wanted % kinds == kind)
        rows[new] = old[KDTree(places(keys[old])).query(places(wanted[new]))[1]]
    return rows


def refitted(system: System, memory: Memory, saved: Saved) -> tuple[Memory, dict[str, Any]]:
    """The memory and the shared values, made to fit volumes whose sizes have changed. Collective.

    The membranes keep their voltages, and the balance goes on from the amounts that result.
    """
    state, solid = memory.states["state"], np.flatnonzero(system.mesh.solid)
    frozen = system.with_ghosts(system.initial)[solid, :-1]
    for name, each in memory.states.items():
        each.u[solid, :-1] = 0.0 if name == "slope" else frozen
    shared = saved.shared | {"tolerances": [math.inf] * 2}  # a steady state is solved again
    if shared["trace"]:
        if system.case.solver.scheme == "coupled":
            start.rebalance(system, state)
            memory = memory._replace(numbers=memory.numbers | {"jumped": True})
        amounts = system.world.sum(balance.amounts(system, state))
        shared["amounts"] = (amounts - state.received.sum(axis=0)).tolist()
    return memory, shared
