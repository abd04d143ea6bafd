"""Gated materials against ordinary differential equations and Goldman's equation."""

import numpy as np
import pytest
from runs import run
from scipy.constants import e, epsilon_0, k
from scipy.integrate import solve_ivp
from scipy.special import exprel

from hpcpnp import InputError

pytestmark = pytest.mark.mpi

THERMAL = 1e3 * k * 310 / e
COARSE = "edge=0", "grid.x.smallest=0.25", "grid.x.growth=1.4", "run.relative_tolerance=1e-4"

# The grid is even about the lipid, so on two ranks each side has its own.
PORE = """
temperature: 310 K
parameters: {U: -70 mV, opening: v > -50}
grid: {unit: nm, x: {range: [-20, 20], intervals: 80}}
species:
  Na: {charge: 1, diffusion: 1.33 um^2/ms}
  K: {charge: 1, diffusion: 1.96 um^2/ms}
  Cl: {charge: -1, diffusion: 2.03 um^2/ms}
regions:
  bath: {concentrations: {Na: 145 mM, K: 5 mM, Cl: neutral}}
  cytosol: {shape: {box: {x: [0, null]}}, concentrations: {Na: 10 mM, K: 140 mM}}
  lipid:
    shape: {box: {x: [-2.5, 2.5]}}
    permittivity: 0.01
    partition: 1e-7
    diffusion: 0
    gating:
      inside: [15]
      outside: [-15]
      channels:
        pore: {open: opening, ions: {Na: {diffusion: 1 um^2/ms}}}
boundaries:
  - {edge: x_min, potential: 0 mV, ions: fixed}
  - {edge: x_max, potential: U, ions: fixed}
probes:
  V: {voltage: lipid}
  influx: {flux: Na, through: {x: 0}, unit: mol/m^2/s}
"""


def goldman(millivolts, inside, outside):
    """The influx of a cation over its permeability."""
    x = np.asarray(millivolts) / THERMAL
    return outside / exprel(x) - inside / exprel(-x)


def influx(millivolts):
    return 1e-7 * 1e-9 / 5e-9 * goldman(millivolts, 10, 145)


def hodgkin_huxley(times, calibration):
    """The membrane of single_membrane.yaml as a capacitor, from 0 mV."""
    inside, outside, z = np.array([[12, 140, 15], [145, 5, 150], [1, 1, -1]])
    nernst = THERMAL / z * np.log(outside / inside)
    capacitance = 100 * epsilon_0 / (5e-9 / 5.65 + 2 * 0.92e-9 / 80)

    def rates(v):
        u = v + 65
        alpha = [1 / exprel((25 - u) / 10), 0.07 * np.exp(-u / 20), 0.1 / exprel((10 - u) / 10)]
        beta = [4 * np.exp(-u / 18), 1 / (np.exp((30 - u) / 10) + 1), 0.125 * np.exp(-u / 80)]
        return 3 ** ((36.85 - 6.3) / 10) * np.array([alpha, beta])

    def slope(t, y):
        (v, m, h, n), (alpha, beta) = y, rates(y[0])
        g = np.array([120 * m**3 * h + 10 * (0.5 <= t < 0.6), 36 * n**4, 0.3])
        ohmic = calibration == "running"
        drive = v - nernst if ohmic else -nernst * goldman(z * v, inside, outside) / (outside - inside)
        return [-g @ drive / capacitance, *(alpha - (alpha + beta) * y[1:])]

    alpha, beta = rates(0.0)
    start = [0.0, *(alpha / (alpha + beta))]
    return solve_ivp(slope, (0, times[-1]), start, "LSODA", times, rtol=1e-8, atol=1e-10, max_step=0.01).y


@pytest.mark.parametrize("calibration", ["start", "running"])
def test_a_spike_follows_the_ordinary_equations(calibration, shared_path):
    settings = (
        "onset=0.5 ms",
        "stimulus=10 mS/cm^2",
        "run.until=0.9 ms",
        "regions.lipid.partition=1e-7",
        f"calibration={calibration}",
    )
    trace = run("single_membrane", shared_path, *COARSE, *settings).trace
    v, _, h, n = hodgkin_huxley(trace["time"], calibration)
    assert v[trace["time"] > 0.5].max() > 0
    assert trace["V_m"] == pytest.approx(v, abs=0.5)
    assert trace["h"] == pytest.approx(h, abs=5e-3)
    assert trace["n"] == pytest.approx(n, abs=5e-3)


def test_a_restart_in_mid_spike_changes_nothing(shared_path):
    settings = *COARSE, "run.snapshot_every=0.01 ms"
    whole = run("double_membrane", shared_path / "whole", *settings, "run.until=0.02 ms")
    run("double_membrane", shared_path / "parts", *settings, "run.until=0.01 ms")
    resumed = run("double_membrane", shared_path / "parts", *settings, "run.until=0.02 ms", restart=True)
    for name in ("V_m", "V_far", "m", "h", "n", "I_K"):
        assert resumed.trace[name] == pytest.approx(whole.trace[name], rel=1e-6)


@pytest.mark.parametrize(("millivolts", "opened"), [(-51, 0), (-49, 1)])
def test_a_pore_opens_past_a_voltage(millivolts, opened, shared_path):
    found = run(PORE, shared_path, f"U={millivolts} mV").probes
    assert found["V"] == pytest.approx(millivolts, abs=1e-3)
    assert found["influx"] == pytest.approx(opened * influx(millivolts), rel=2e-3)


def test_a_pore_opens_and_shuts_as_a_ramp_passes_its_threshold(shared_path):
    ramp = "U={points: [[0 ms, -70 mV], [1 ms, -30 mV], [2 ms, -70 mV]]}"
    trace = run(PORE, shared_path, ramp, "run={until: 2 ms, record_every: 0.04 ms, start: steady}").trace
    assert trace["influx"] == pytest.approx((trace["V"] > -50) * influx(trace["V"]), rel=5e-3, abs=1e-9)
    assert np.count_nonzero(trace["influx"] > influx(-50) / 2) == 25


@pytest.mark.parametrize("opening", ["v > -50", "v >= -50"])
def test_a_pore_that_undoes_its_own_cause_holds_the_threshold(opening, shared_path):
    pore = f"{{open: {opening}, ions: {{K: 30 mS/cm^2}}}}"
    channels = f"channels={{leak: {{ions: {{K: 0.3 mS/cm^2, Na: 0.3 mS/cm^2}}}}, pore: {pore}}}"
    start = "regions.cytosol.potential=-55 mV", "probes={V: {voltage: lipid}}"
    result = run("single_membrane", shared_path, *COARSE, channels, *start, time_limit=60)
    assert result.status == "finished" and result.summary["iterations"]["steps"] < 100
    assert result.probes["V"] == pytest.approx(-50, abs=0.01)


def test_a_pore_opens_when_a_ligand_reaches_it(shared_path):
    wash = "boundaries.0.ions={Na: fixed, K: 5 mM + 10 mM * t, Cl: 150 mM + 10 mM * t}"
    timing = "run={until: 1 ms, record_every: 0.04 ms, start: steady}"
    trace = run(PORE, shared_path, "opening=K_out > 10 mM", wash, timing).trace
    assert trace["influx"] == pytest.approx((trace["time"] > 0.5) * influx(-70), rel=5e-3, abs=1e-9)


@pytest.mark.parametrize("model", ["pnp", "electroneutral"])
def test_a_steady_gate_in_two_dimensions(model, shared_path):
    """The gate reads the voltage that its own current drops in the water, so Newton needs its slope."""
    settings = [
        f"model={model}",
        "grid.y={range: [0, 10], intervals: 10}",
        "regions.lipid.partition=1",
        "regions.lipid.gating.inside=[5, 5]",
        "regions.lipid.gating.outside=[-5, 5]",
    ]
    gated = run(PORE, shared_path / "gated", *settings, "opening=sigmoid((-60 - v) / 2)")
    opened = 1 / (1 + np.exp((60 + gated.probes["V"]) / 2))
    plain = run(PORE, shared_path / "plain", *settings, f"opening={opened}")
    assert 0.05 < opened < 0.95
    assert gated.probes == pytest.approx(plain.probes, rel=1e-6)
    assert gated.summary["iterations"]["newton"] <= plain.summary["iterations"]["newton"] + 10


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("probes.I={current: lipid.pore}", "as a `flux`"),
        ("regions.lipid.gating.inside=[50]", "outside the grid"),
        ("regions.lipid.gating.channels.leak=hodgkin_huxley.leak", "Nernst"),
        ("regions.lipid.gating.channels.leak={ions: {K: 1 mS/cm^2}}", "needs some K"),
    ],
)
def test_mistakes(setting, message, shared_path):
    with pytest.raises(InputError, match=message):
        run(PORE, shared_path, "regions.cytosol.concentrations.K=0", setting)
