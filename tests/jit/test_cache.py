"""The cache of kernels, on a small package of its own that each test installs and upgrades."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hpcpnp.jit import cache

FILES = {
    "__init__.py": "",
    "values.py": "import collections\nA = 1\nB = 10\nPair = collections.namedtuple('Pair', 'x y')\n",
    "callee.py": "from hpcpnp.jit import inline\n@inline\ndef part():\n    return 100\n",
    "stub.py": (
        "from numba.extending import overload\ndef stub(): ...\noverload(stub)(lambda: lambda: 1000)\n"
    ),
    "caller.py": (
        "from hpcpnp.jit import kernel\n"
        "from toy import values\n"
        "from toy.callee import part\n"
        "from toy.stub import stub\n"
        "from toy.values import A\n"
        "@kernel\n"
        "def total(pair):\n"
        "    return A + values.B + part() + stub() + pair.x\n"
    ),
}


class Toy:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(parents=True)
        for name, text in FILES.items():
            (folder / name).write_text(text)

    def edit(self, name, old, new):
        assert old in FILES[name]
        (self.folder / name).write_text(FILES[name].replace(old, new))

    def run(self):
        """The kernel's value after a fresh import, and whether it had to be compiled."""
        importlib.invalidate_caches()
        cache._source.cache_clear()
        try:
            caller = importlib.import_module("toy.caller")
            return caller.total(caller.values.Pair(0, 10000)), bool(caller.total.stats.cache_misses)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
                del sys.modules[name]


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    return Toy(tmp_path / "site" / "toy")


@pytest.mark.parametrize(
    "name, old, new, value",
    [
        ("values.py", "A = 1", "A = 2", 1112),
        ("values.py", "B = 10", "B = 20", 1121),
        ("values.py", "x y", "y x", 11111),
        ("callee.py", "100", "200", 1211),
        ("stub.py", "1000", "2000", 2111),
        ("caller.py", "A +", "-A +", 1109),
    ],
)
def test_an_upgrade_never_runs_a_stale_kernel(toy, name, old, new, value):
    assert toy.run() == (1111, True)
    toy.edit(name, old, new)
    assert toy.run() == (value, True)


def test_an_edit_that_the_kernel_cannot_see_compiles_nothing(toy):
    toy.run()
    toy.edit("values.py", "A = 1", "C = 5\nA = 1")
    toy.edit("callee.py", "@inline", "def other(): ...\n@inline")
    assert toy.run() == (1111, False)


def test_a_damaged_file_is_compiled_again(toy, tmp_path):
    toy.run()
    (kept,) = (tmp_path / "cache").rglob("*.kernel")
    content = kept.read_bytes()
    kept.write_bytes(content[:1000] + bytes(500) + content[1500:])
    assert toy.run() == (1111, True)
    assert toy.run() == (1111, False)


def test_a_full_disk_costs_one_warning_and_leaves_nothing(toy, tmp_path, monkeypatch, caplog):
    def full(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    cache._warn_once.cache_clear()
    assert toy.run() == toy.run() == (1111, True)
    assert caplog.text.count("Set NUMBA_CACHE_DIR") == 1
    assert not any((tmp_path / "cache" / "hpcpnp").iterdir())


def test_the_next_folder_serves_if_one_cannot_be_made(toy, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "cache_folders", lambda: [tmp_path / "file" / "cache", tmp_path / "home"])
    assert [toy.run(), toy.run()] == [(1111, True), (1111, False)]


def test_kernels_still_run_if_numba_changes_inside(toy, monkeypatch):
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild")
    assert toy.run() == toy.run() == (1111, True)


def test_another_process_loads_the_kernel(toy):
    toy.run()
    program = "from toy.caller import *; print(total(values.Pair(0, 1)), len(total.stats.cache_hits))"
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert (
        subprocess.check_output([sys.executable, "-B", "-c", program], env=os.environ | paths) == b"1111 1\n"
    )
