import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from storage.toy import disk_full_at, saved_of, toy

from hpcpnp.decomp import World
from hpcpnp.errors import InputError, OutputError
from hpcpnp.storage.checkpoint import find_checkpoint, write_checkpoint
from hpcpnp.storage.folder import claim
from hpcpnp.storage.result import Result


def write_steps(folder, world, steps, **options):
    case, mesh = toy(world, **options)
    for step in steps:
        write_checkpoint(folder, case, mesh, saved_of(mesh, step))


def assert_loads(folder, world, step, **options):
    case, mesh = toy(world, **options)
    found = find_checkpoint(folder, world)
    loaded, expected = found.load(mesh), saved_of(mesh, step)
    assert (found.document, loaded.shared) == (case.document, expected.shared)
    np.testing.assert_equal((loaded.volumes, loaded.patches), (expected.volumes, expected.patches))
    return found


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 0x10
    path.write_bytes(data)


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(41,), (13, 17), (24, 2), (7, 8, 9)])
def test_a_checkpoint_loads_bit_for_bit_on_any_rank_count(world, shared_path, shape):
    assert find_checkpoint(shared_path, world) is None
    write_steps(shared_path, world, [1, 2], shape=shape)
    assert not assert_loads(shared_path, world, 2, shape=shape).notes
    assert_loads(shared_path, World(), 2, shape=shape)
    world.barrier()
    world.on_root(lambda: write_steps(shared_path, World(), [2], shape=shape))
    assert (shared_path / "checkpoint.h5").read_bytes() == (
        shared_path / "checkpoint.previous.h5"
    ).read_bytes()


def test_damage_anywhere_is_found(tmp_path):
    write_steps(tmp_path, World(), [1, 2], shape=(9,))
    path = tmp_path / "checkpoint.h5"
    whole = path.read_bytes()
    for place in range(0, len(whole), 29):
        path.write_bytes(whole)
        flip(path, place)
        assert find_checkpoint(tmp_path, World()).shared["step"] == 1, place
    for damaged in (b"", whole[:-1], whole[: len(whole) // 2], whole + b"\0"):
        path.write_bytes(damaged)
        assert find_checkpoint(tmp_path, World()).shared["step"] == 1


@pytest.mark.mpi
def test_a_damaged_checkpoint_never_displaces_a_whole_one(world, shared_path):
    write_steps(shared_path, world, [1, 2])
    world.on_root(lambda: flip(shared_path / "checkpoint.h5", -9))
    assert "checkpoint.h5 is damaged" in assert_loads(shared_path, world, 1).notes[0]
    write_steps(shared_path, world, [3])
    world.on_root(lambda: flip(shared_path / "checkpoint.h5", -9))
    assert_loads(shared_path, world, 1)


@pytest.mark.mpi
def test_what_cannot_be_resumed_is_refused_and_kept(world, shared_path):
    write_steps(shared_path, world, [1, 2])
    with pytest.raises(InputError, match="other volumes"):
        find_checkpoint(shared_path, world).load(toy(world, (17, 13))[1])
    world.on_root(lambda: [flip(path, -9) for path in shared_path.glob("*.h5")])
    before = {path: path.read_bytes() for path in shared_path.iterdir()}
    with pytest.raises(InputError, match="are damaged"):
        find_checkpoint(shared_path, world)
    assert {path: path.read_bytes() for path in shared_path.iterdir()} == before

    def upgrade():
        with h5py.File(shared_path / "checkpoint.h5", "r+") as file:
            file.attrs["format_version"] = 99

    world.barrier()
    world.on_root(upgrade)
    with pytest.raises(InputError, match="format version 99"):
        find_checkpoint(shared_path, world)


@pytest.mark.mpi
@pytest.mark.parametrize("size", [100, 9000])
def test_a_full_disk_leaves_both_checkpoints(world, shared_path, size):
    write_steps(shared_path, world, [1, 2])
    before = {path: path.read_bytes() for path in shared_path.iterdir()}
    world.barrier()
    with (
        pytest.raises(OutputError, match="checkpoint.h5"),
        disk_full_at(world.rank == world.size - 1 and size),
    ):
        write_steps(shared_path, world, [3])
    world.barrier()
    assert {path: path.read_bytes() for path in shared_path.iterdir()} == before


def test_checkpoints_rotate_without_hard_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(Path, "hardlink_to", refuse)
    write_steps(tmp_path, World(), [1, 2, 3])
    (tmp_path / "checkpoint.h5").unlink()
    assert "missing" in assert_loads(tmp_path, World(), 2).notes[0]


WRITER = """
import itertools, sys
from storage.toy import frame_of, saved_of, toy
from hpcpnp.decomp import World
from hpcpnp.storage import checkpoint, fields, folder

fields.FIRST_ROOM = 1
case, mesh = toy(World(), until=1e4)
with folder.claim(sys.argv[1], World()) as path:
    found, file = checkpoint.find_checkpoint(path, World()), fields.FieldsFile(path, case, mesh)
    file.resume(first := found.shared["step"] + 1 if found else 0)
    for step in itertools.count(first):
        file.snapshot(step, frame_of(case, mesh, step))
        checkpoint.write_checkpoint(path, case, mesh, saved_of(mesh, step))
        file.write(frame_of(case, mesh, step))
        print(flush=True)
"""


def test_kills_inside_writes_leave_every_file_readable(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    for delay in np.random.default_rng(0).uniform(0, 0.08, 6):
        command = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as writer:
            writer.stdout.readline()
            time.sleep(delay)
            writer.kill()
        assert writer.returncode == -signal.SIGKILL
        with claim(tmp_path, World()):
            step = find_checkpoint(tmp_path, World()).shared["step"]
            assert not assert_loads(tmp_path, World(), step, until=1e4).notes
            result = Result(tmp_path)
            assert result.times.tolist() in (list(range(step + 1)), list(range(step + 2)))
            assert result.history("potential", (0, 0)).tolist() == result.times.tolist()
            assert result.field("potential", index=(0, 0)) == result.time
            ElementTree.parse(tmp_path / "fields.xdmf")
