import re

import pytest
from runs import run

pytestmark = pytest.mark.mpi

# Uncharged, the pore passes 204 pA on fine grids. Its mouth has a radius of 2 nm.
PLAIN = "sweep=null", "h=1", "sigma=0"


def test_the_advice_on_a_pores_mouth_mends_its_current(shared_path):
    coarse = run("conical_nanopore", shared_path, *PLAIN, "grid.z.smallest=4")
    (warning,) = coarse.summary["warnings"]
    axis, factor, low, high = re.search(
        r"grid\.(\w) (\d+) times finer from (\S+) to (\S+) nm", warning
    ).groups()
    assert axis == "z" and float(low) < 0 < float(high) < 50 and coarse.probes["I"] < 196
    mended = run("conical_nanopore", shared_path, *PLAIN, f"grid.z.smallest={4 / int(factor)}")
    assert not mended.summary["warnings"] and mended.probes["I"] == pytest.approx(204, rel=0.025)


def test_no_current_gets_no_warning(shared_path):
    assert not run("conical_nanopore", shared_path, *PLAIN, "grid.z.smallest=4", "U=0").summary["warnings"]
