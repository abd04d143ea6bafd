"""Saturating rates and mass action have negative roots too. The right values are by shooting or algebra."""

import numpy as np
import pytest
from runs import run
from scipy.optimize import brentq

import hpcpnp
from hpcpnp import SolverError

UPTAKE = """
temperature: 310 K
parameters: {c: 1 mM, Km: c / 1000}
grid: {unit: um, x: {range: [0, 10], intervals: 100}}
species: {Glu: {charge: 0, diffusion: 0.5 um^2/ms}}
regions: {bath: {concentrations: {Glu: c}}}
boundaries: [{edge: x_min, ions: fixed}]
reactions: [{reaction: Glu ->, forward: c / 25 ms / (Glu + Km)}]
probes: {Glu: {concentration: bath.Glu, unit: mM}}
"""
DRAWN = """
temperature: 310 K
parameters: {share: 1, uptake: 0 mM/s}
grid: {unit: um, x: {range: [0, 12], intervals: 24}}
species: {Glu: {charge: 0, diffusion: 0.5 um^2/ms}}
regions:
  bath: {concentrations: {Glu: 1 mM}}
  cell:
    shape: {box: {x: [10, 12]}}
    concentrations: {Glu: 1 mM}
    membrane: {channels: {pump: {ions: {Glu: {flux: -share * 0.05 mM*um/ms}}}}}
boundaries: [{edge: [x_min, x_max], ions: fixed, potential: 0 mV}]
reactions: [{reaction: Glu ->, forward: uptake / (Glu + 1 mM)}]
probes: {far: {concentration: bath.Glu, at: [10], unit: mM}}
"""
PUMP = """
model: electroneutral
temperature: 310 K
parameters: {start: 0.5 uM, Km: 0.1 uM, n: 1}
grid: {unit: um, r: {range: [0, 0.7], intervals: 14}}
species:
  Ca: {charge: 2, diffusion: 0.08 um^2/ms}
  K: {charge: 1, diffusion: 2 um^2/ms}
  Cl: {charge: -1, diffusion: 2 um^2/ms}
regions:
  bath: {concentrations: {Ca: 2 mM, K: 140 mM, Cl: neutral}}
  cell:
    shape: {box: {r: [0, 0.5]}}
    concentrations: {Ca: start, K: 140 mM, Cl: neutral}
    membrane:
      channels:
        rest: {ions: {K: 1 mS/cm^2, Ca: {flux: -1 pmol/cm^2/s}}}
        pump: {ions: {Ca: {flux: 2 pmol/cm^2/s / (1 + (Km / Ca_in)^n)}}}
boundaries: [{edge: r_max, potential: 0 mV, ions: fixed}]
probes: {Ca: {concentration: cell.Ca, unit: uM}}
"""
MIX = """
temperature: 298 K
parameters: {acid: 100 mM, alkali: 0.01 mM}
grid: {unit: um, x: {range: [0, 10], intervals: 20}}
species:
  H: {charge: 1, diffusion: 9.31 um^2/ms}
  OH: {charge: -1, diffusion: 5.27 um^2/ms}
  Na: {charge: 1, diffusion: 1.33 um^2/ms}
  Cl: {charge: -1, diffusion: 2.03 um^2/ms}
regions:
  bath: {concentrations: {H: acid, OH: 0, Na: 0, Cl: neutral}}
  base: {shape: {box: {x: [5, 10]}}, concentrations: {H: 0, OH: alkali, Na: neutral, Cl: 0}}
reactions: [{reaction: H + OH <->, forward: 1.4e11 1/(M s), backward: 1.4e-3 M/s}]
boundaries: [{edge: x_min, potential: 0 mV}]
probes: {H: {concentration: H, at: [10], unit: mM}, OH: {concentration: OH, at: [10], unit: mM}}
"""


def mean_of_uptake(km):
    """Of c'' = 0.08 c / (c + km) with c(0) = 1, which dies out: its first integral gives dx = dc / slope."""
    c = np.geomspace(1e-4 * km, 1, 20_000)
    return np.trapezoid(c / np.sqrt(0.16 * (c - km * np.log1p(c / km))), c) / 10


@pytest.mark.mpi
@pytest.mark.parametrize("millimolar", [1, 1e-6, 1e-9])
def test_uptake_on_any_scale(shared_path, millimolar):
    found = run(UPTAKE, shared_path, f"c={millimolar} mM").probes["Glu"]
    assert found / millimolar == pytest.approx(mean_of_uptake(1e-3), rel=1e-3)


@pytest.mark.parametrize(("millimolar", "km"), [(1, 1e-6), (1e-6, 1e-4)])
def test_uptake_in_time_keeps_to_the_positive_root(tmp_path, millimolar, km):
    settings = f"c={millimolar} mM", f"Km=c * {km}", "grid.x.intervals=40", "run.until=2 s"
    found = run(UPTAKE, tmp_path, *settings).probes["Glu"]
    assert found / millimolar == pytest.approx(mean_of_uptake(km), rel=3e-3)


@pytest.mark.parametrize("until", ["steady", "20 ms"])
def test_a_scarce_species_that_is_drawn_when_none_is_left(tmp_path, until):
    with pytest.raises(SolverError, match="negative concentration: Glu"):
        run(UPTAKE, tmp_path, "c=0.1 nM", "reactions.0.forward=c / 10 ms / Glu", f"run.until={until}")


@pytest.mark.parametrize(
    "settings",
    [(), ("start=0",), ("start=5 mM",), ("model=pnp",), ("n=1.7", "start=5 uM"), ("n=2", "start=0")]
    + [("run={start: steady, until: 1 ms}",)],
    ids=" ".join,
)
def test_a_pump_against_a_leak_of_half_its_strength_rests_at_km(tmp_path, settings):
    assert run(PUMP, tmp_path, *settings).probes["Ca"] == pytest.approx(0.1, rel=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize(("acid", "alkali"), [(100, 0.01), (1, 50)])
def test_acid_and_base_mix(shared_path, acid, alkali):
    found = run(MIX, shared_path, f"acid={acid} mM", f"alkali={alkali} mM").probes
    protons = np.exp(brentq(lambda x: np.exp(x) - 1e-8 * np.exp(-x) - (acid - alkali) / 2, -30, 10))
    assert [found["H"], found["OH"]] == pytest.approx([protons, 1e-8 / protons], rel=1e-5, abs=0)


@pytest.mark.mpi
def test_a_slight_lack_that_no_law_reads_stands_with_a_warning(shared_path):
    """A steady flux J leaves c(0) - J L / D at the far end."""
    result = run(DRAWN, shared_path, "share=1.0005")
    assert result.probes["far"] == pytest.approx(-5e-4, rel=1e-4)
    assert any("negative concentration: Glu is -0.0005 mM" in each for each in result.summary["warnings"])
    again = run(DRAWN, shared_path, "share=1.0005", restart=True)
    assert again.summary["warnings"] == result.summary["warnings"]


@pytest.mark.mpi
@pytest.mark.parametrize(("uptake", "most"), [(0, 5), (0.01, 100)])
def test_a_real_lack_is_refused_soon(shared_path, uptake, most):
    with pytest.raises(SolverError, match="negative concentration: Glu"):
        run(DRAWN, shared_path, "share=1.1", f"uptake={uptake} mM/s")
    assert hpcpnp.open(shared_path).summary["iterations"]["newton"] <= most


@pytest.mark.parametrize("until", ["steady", "20 ms"])
def test_a_nernst_channel_carries_nothing_where_its_ion_is_absent(tmp_path, until):
    channels = "{rest: {ions: {K: 1 mS/cm^2, Ca: 1 mS/cm^2}}}"
    settings = "start=0", "regions.bath.concentrations.Ca=0", "regions.bath.concentrations.K=1400 mM"
    settings += "regions.cell.membrane.channels=null", f"regions.cell.membrane.channels={channels}"
    probes = run(PUMP, tmp_path, *settings, "probes.V={voltage: cell}", f"run.until={until}").probes
    assert probes["V"] == pytest.approx(26.7137 * np.log(10), abs=0.05) and abs(probes["Ca"]) < 1e-3
