"""The electroneutral model: fixed charge, conservation, restarts, and Mori and Peskin's cases."""

import numpy as np
import pytest
from runs import run
from scipy.constants import R, physical_constants

from hpcpnp import InputError

F = physical_constants["Faraday constant"][0]
KT = 1e3 * R * 300 / F
SMALL = ("grid.x.intervals=12", "grid.y.intervals=12", "run.until=0.6ms", "run.step=0.05ms")
CLOSED = "boundaries=null"

GEL = """
model: electroneutral
temperature: 300 K
grid: {unit: nm, x: {range: [0, 100], fine: [100], smallest: 2}}
species:
  Na: {charge: 1, diffusion: 1.33 um^2/ms}
  K: {charge: 1, diffusion: 1.96 um^2/ms}
  Cl: {charge: -1, diffusion: 2.03 um^2/ms}
regions:
  bath:
    concentrations: {Na: neutral, K: 5 mM, Cl: 150 mM}
    fixed_charge: -300 mM * (x / 100)^2
boundaries: [{edge: x_min, potential: 0 mV, ions: fixed}]
"""
EVEN = ("regions.bath.fixed_charge=0", "regions.bath.concentrations.Na=145mM")


@pytest.mark.mpi
def test_a_varying_fixed_charge_sets_up_a_donnan_potential_at_every_point(shared_path):
    result = run(GEL, shared_path)
    potential = -np.arcsinh((result.axes["x"] / 100) ** 2)
    assert result.field("potential") == pytest.approx(KT * potential, abs=1e-6)
    assert result.field("K") == pytest.approx(5 * np.exp(-potential), rel=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("regions.bath.concentrations.K=5 + x / 10", r"regions.bath.*\+10 mM at x = 100 nm"),
        ("regions.bath.fixed_charge=-x / 50", r"regions.bath.*-2 mM at x = 100 nm"),
        ("regions.gel={shape: {box: {x: [50, 100]}}, fixed_charge: -20 mM}", r"regions.gel.*-20 mM"),
        ("regions.gel={shape: {box: {x: [50, 100]}}, partition: {K: 2}}", r"regions.gel.*\+5 mM"),
    ],
)
def test_a_start_that_is_not_neutral_is_refused(shared_path, setting, named):
    with pytest.raises(InputError, match=f"(?s){named}.*`neutral`"):
        run(GEL, shared_path, *EVEN, setting)


def test_a_rounded_concentration_does_not_charge_the_membrane(tmp_path):
    exact = run("circle", tmp_path / "exact", *SMALL, "run.until=0.05ms")
    result = run("circle", tmp_path, *SMALL, "run.until=0.05ms", "regions.cell.fixed_charge=-130.01mM")
    assert result.probes["V_m"] == pytest.approx(exact.probes["V_m"], abs=1e-6)
    assert "not neutral" in result.summary["warnings"][0]


def totals(ions):
    """Probes of each species in each compartment."""
    return [f"probes.{c}_{ion}={{amount: {c}.{ion}, unit: ions}}" for c in ("bath", "cell") for ion in ions]


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["circle", "star", "cell_array"])
def test_a_closed_box_keeps_its_ions_and_a_neutral_bulk(shared_path, name):
    result = run(name, shared_path, *SMALL, CLOSED, "run.record_every=null", *totals(("Na", "K", "Cl")))
    for ion in ("Na", "K", "Cl"):
        cell, bath = result.trace[f"cell_{ion}"], result.trace[f"bath_{ion}"]
        assert np.ptp(cell) > 1e-4 * cell[0]
        assert np.ptp(cell + bath) < 1e-12 * (cell + bath)[0]
    assert np.abs(result.field("charge_density")).max() < 1e-14 * 300 * F


@pytest.mark.mpi
def test_an_open_box_holds_its_edges_and_counts_what_crosses_them(shared_path):
    result = run("circle", shared_path, *SMALL)
    assert (result.field("K")[0] == 5).all() and not result.field("potential")[:, -1].any()
    balance = result.summary["balance"]["K"]
    assert balance["boundary"] < 0 and abs(balance["error"]) < 1e-6 * abs(balance["boundary"])


@pytest.mark.mpi
def test_a_cleft_goes_on_from_its_checkpoints_to_the_same_answer(shared_path):
    coarse = ("grid.r.largest=4", "grid.r.smallest=1", "run.until=0.06ms", "run.step=0.02ms")
    whole = run("cardiac_cleft", shared_path / "whole", *coarse)
    parts = [
        run("cardiac_cleft", shared_path / "parts", *coarse, restart=True, time_limit=0) for _ in range(3)
    ]
    assert parts[-1].summary["iterations"]["steps"] == 3 and parts[-1].probes == whole.probes
    assert np.array_equal(parts[-1].field("Ca"), whole.field("Ca"))


def test_the_cleft_faces_99_percent_of_the_sodium_channels(tmp_path):
    probes = [f"probes.{name}={{current: right.{name}, unit: pA}}" for name in ("sodium", "sodium_end")]
    trace = run("cardiac_cleft", tmp_path, "run.until=1e-3ms", "run.step=1e-3ms", *probes).trace
    spread, end = trace["sodium"][0], trace["sodium_end"][0]
    assert spread * 100 / 111 / (spread + end) == pytest.approx(0.01, rel=1e-6)


def test_a_bernus_cell_beats_as_its_cellml_encoding_does(tmp_path):
    """That file's equations, mended and integrated from rest by LSODA, give these figures."""
    settings = ("run.until=380ms", "run.record_every=0.02ms", "run.relative_tolerance=1e-4")
    time, voltage = run("bernus_cell", tmp_path, *settings).trace.values()
    excited = time[voltage > -90.354 + 0.1 * (43.50 + 90.354)]
    assert voltage[time < 10][-1] == pytest.approx(-90.354, abs=0.002)
    assert voltage.max() == pytest.approx(43.50, abs=0.1)
    assert excited[-1] - 10 == pytest.approx(355.29, abs=0.3)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("axon", ["grid.z.intervals=64", "grid.r.intervals=8"]),
        ("axon", ["grid.z.intervals=256", "grid.r.intervals=16"]),
        ("axon_pnp", ["grid.z.intervals=32"]),
        ("cardiac_cleft", ["gap=5nm"]),
        ("cardiac_cleft", ["grid.z.growth=2"]),
    ],
)
def test_multigrid_holds_on_flat_and_graded_boxes(shared_path, name, settings):
    counts = run(name, shared_path, *settings, "run.until=0.02ms", "run.step=0.02ms").summary["iterations"]
    assert not counts["rejected"] and counts["newton"] <= 10
    assert counts["linear"] <= 7 * counts["newton"]
