"""Files of each format, which every release must open and resume. They were made in tests/fixtures by:

hpcpnp spike.yaml --set run.until=0.39ms --set plots=false --out format-1          (commit 8e03930)
hpcpnp pieces.yaml --set run.until=4us --set plots=false --out format-1-pieces     (commit 8e03930)
hpcpnp pieces.yaml --set run.until=4us --set plots=false --out format-2            (commit 671b292)
hpcpnp stack.yaml --set run.until=4us --set plots=false --out format-2-stack       (commit 671b292)
hpcpnp speck.yaml --set run.until=4us --set plots=false --out format-2-speck       (commit 671b292)
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from runs import run

import hpcpnp

STORED = Path(__file__).parent / "fixtures" / "format-1"


def test_the_stored_result_opens():
    result = hpcpnp.open(STORED)
    assert (result.status, result.time, result.times.tolist()) == ("finished", 0.39, [0, 0.25])
    assert (result.case.title, result.units["V"]) == ("A small cell fires once", "mV")
    assert result.field("K", snapshot=0)[0, [0, -1]].tolist() == [140, 5]
    assert result.history("potential").shape == (2, 8, 9)
    cell = result.membrane("cell")
    assert cell["area"].sum() == pytest.approx(np.pi / 2 * 800 * 1000, rel=1e-3)
    assert np.average(cell["voltage"], weights=cell["area"]) == pytest.approx(result.trace["V"][-1])
    at_rest = result.membrane("cell", snapshot=0)["state/cell.sodium.h"]
    np.testing.assert_allclose(at_rest, 0.07 / (0.07 + 1 / (np.exp(3) + 1)))


@pytest.mark.mpi
def test_the_stored_checkpoint_resumes(world, shared_path):
    world.on_root(lambda: shutil.copytree(STORED, shared_path / "resumed"))
    case = dict(hpcpnp.open(STORED).case.document)
    resumed = run(case, shared_path / "resumed", "run.until=0.6ms", restart=True)
    whole = run(case, shared_path / "whole", "run.until=0.6ms")
    assert not list(resumed.path.glob("previous-*")) + resumed.summary["warnings"]
    assert (resumed.path / "probes.csv").read_text().startswith((STORED / "probes.csv").read_text())
    assert resumed.times.tolist() == [0, 0.25, 0.5]
    np.testing.assert_array_equal(resumed.trace["time"], whole.trace["time"])
    np.testing.assert_allclose(resumed.trace["V"], whole.trace["V"], atol=0.5)  # mV: their steps differ


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["format-1-pieces", "format-2"])
def test_a_run_resumes_although_its_boxes_are_now_cut_into_more_pieces(world, shared_path, name):
    stored = hpcpnp.open(STORED.with_name(name))
    world.on_root(lambda: shutil.copytree(stored.path, shared_path / "resumed"))
    resumed = run(dict(stored.case.document), shared_path / "resumed", "run.until=10us", restart=True)
    assert not list(resumed.path.glob("previous-*")) + resumed.summary["warnings"]
    time, voltage = resumed.trace["time"][4:], resumed.trace["V"][4:]
    assert voltage == pytest.approx(-20 + (voltage[0] + 20) * np.exp(-100 * (time - time[0])), abs=0.05)
    assert resumed.probes["K"] == pytest.approx(50, abs=0.05)
    assert abs(resumed.summary["balance"]["K"]["error"]) < 1e-6 * abs(
        resumed.summary["balance"]["K"]["change"]
    )

    assert resumed.times == pytest.approx([0, 0.003, 0.006, 0.009])
    np.testing.assert_array_equal(resumed.history("concentration/K")[:2], stored.history("concentration/K"))
    before, after = (each.membrane("cells", snapshot=1) for each in (stored, resumed))
    assert set(after["voltage"]) == set(before["voltage"])
    with h5py.File(resumed.path / "fields.h5") as file:
        inside = file["covered/compartment"][()] == 1
        assert file["snapshots/covered/concentration/K"][1][inside] == pytest.approx(140, rel=0.2)
        assert file.attrs["format_version"] == 3


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["format-1-pieces", "format-2"])
def test_a_run_starts_from_either_format_with_its_solid_empty(shared_path, name):
    start = f"run={{until: 1 ns, start: {{from: {STORED.with_name(name)}}}}}"
    result = run(STORED.with_name("pieces.yaml"), shared_path, start, "probes.N={amount: glass.K}")
    assert result.probes["V"] == pytest.approx(-20 - 40 * np.exp(-0.4), abs=0.1)
    assert (result.probes["K"], result.probes["N"]) == (pytest.approx(50, abs=0.05), 0)


@pytest.mark.mpi
def test_a_stack_resumes_although_its_surfaces_have_moved(world, shared_path):
    stored = hpcpnp.open(STORED.with_name("format-2-stack"))
    world.on_root(lambda: shutil.copytree(stored.path, shared_path / "resumed"))
    case = STORED.with_name("stack.yaml")
    resumed = run(case, shared_path / "resumed", "plots=false", restart=True)
    whole = run(case, shared_path / "whole", "plots=false")
    assert not list(resumed.path.glob("previous-*")) + resumed.summary["warnings"]
    before, after = (each.membrane("cells")["area"] for each in (stored, resumed))
    assert len(before) != len(after) or before != pytest.approx(after, rel=0.01)
    for snapshot in (1, 3):
        for table in ("membrane", "cells"):
            ours, theirs = (getattr(each, table)("cells", snapshot=snapshot) for each in (resumed, whole))
            assert np.ptp(theirs["voltage"]) > 10
            assert ours["voltage"] == pytest.approx(theirs["voltage"], abs=0.3)

    world.on_root(
        lambda: shutil.copytree(stored.path, shared_path / "killed", ignore=lambda *_: ["fields.h5"])
    )
    killed = run(case, shared_path / "killed", "plots=false", restart=True)
    assert killed.cells("cells")["voltage"] == pytest.approx(whole.cells("cells")["voltage"], abs=0.3)


@pytest.mark.mpi
def test_a_run_resumes_although_a_speck_has_been_found(world, shared_path):
    stored = hpcpnp.open(STORED.with_name("format-2-speck"))
    world.on_root(lambda: shutil.copytree(stored.path, shared_path / "resumed"))
    resumed = run(STORED.with_name("speck.yaml"), shared_path / "resumed", "plots=false", restart=True)
    assert len(resumed.membrane("cell")["area"]) > len(stored.membrane("cell")["area"])
    for snapshot, time in ((1, 3), (3, 9)):
        charged = -80 * (1 - np.exp(-time / 10))
        assert resumed.membrane("cell", snapshot=snapshot)["voltage"] == pytest.approx(charged, abs=0.2)
