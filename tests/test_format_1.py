"""Files of format version 1, which every release must open and resume. They were made by:

hpcpnp tests/fixtures/spike.yaml --set run.until=0.39ms --set plots=false --out tests/fixtures/format-1
"""

import shutil
from pathlib import Path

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
