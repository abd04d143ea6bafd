"""Formulas that vanish, are 0/0, switch or are not finite, and states that start away from rest."""

import re

import numpy as np
import pytest
import yaml
from runs import run
from scipy.integrate import solve_ivp
from scipy.special import expit

from hpcpnp import InputError, Simulation, SolverError

# The stimulus takes it from -70 mV to -60 mV, between 1 ms and 2 ms.
CELL = """
model: electroneutral
temperature: 310 K
grid: {unit: um, depth: 30 um, x: {range: [0, 20], intervals: 8}}
species:
  K: {charge: 1, diffusion: 2 um^2/ms}
  Cl: {charge: -1, diffusion: 2 um^2/ms}
regions:
  bath: {concentrations: {K: 140 mM, Cl: neutral}}
  cell:
    shape: {box: {x: [0, 11]}}
    concentrations: {K: 140 mM, Cl: neutral}
    potential: -70 mV
    membrane:
      channels:
        idle: {gates: {m: {steady: sigmoid((v + 60) / 5), tau: 5 ms}}}
        drive: {ions: {K: {current: "-10 * pulse(t, 1, 1)"}}}
boundaries: [{edge: x_max, potential: 0 mV, ions: fixed}]
probes: {V: {voltage: cell}, m: {state: cell.idle.m}}
run: {until: 5 ms}
"""
IDLE, DRIVE = (f"regions.cell.membrane.channels.{name}" for name in ("idle", "drive"))
GATE = f"{IDLE}.gates.m"
LEAK = f"{DRIVE}.ions.K={{conductance: 0.1 mS/cm^2, reversal: -70 mV}}"  # 0.9 nS beside 9 pF
PIPETTE = "electrodes.tip={region: cell, where: {box: {x: [0, 5]}}, carrier: K}"


@pytest.mark.mpi
@pytest.mark.parametrize(
    "tau", ["0", "1 / (1 + exp((100 - v) / 0.05))", "max(0, -65 - v)", "where(v > -65, 0, 5)"]
)
def test_a_gate_with_no_lag_follows_at_once(shared_path, tau):
    assert run(CELL, shared_path, f"{GATE}.tau={tau}").probes["m"] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    "rate",
    [
        "0.1 * (v + 45) / (1 - exp(-(v + 45) / 10))",
        "(0.1 * v + 4.5) / (1 - exp(-(v + 45) / 10))",
        "-(v + 45) / (10 * (exp(-0.1 * v - 4.5) - 1))",
        "(v < 0) * 0.1 * (min(v, 0) + 45) / (1 - exp(-(v + 45) / 10))",
    ],
)
def test_a_rate_is_smooth_through_zero_over_zero(rate):
    cell = Simulation(yaml.safe_load(CELL), {f"{GATE}.steady": f"({rate}) / 2", "run.until": "1 ns"})
    for offset in (0, 1e-13, -1e-11, 1e-9, -1e-7, 1e-5, -1e-3):
        start = cell.run({"regions.cell.potential": f"{offset - 45!r} mV"}).trace["m"][0]
        assert 2 * start == pytest.approx(1 + offset / 20, rel=1e-7)


def test_a_true_pole_is_not_hidden(tmp_path):
    with pytest.raises(SolverError, match="is not finite"):
        run(CELL, tmp_path, "regions.cell.potential=0", f"{GATE}.steady=1 / v")


def test_a_gate_with_no_lag_may_jump(tmp_path):
    trace = run(CELL, tmp_path, f"{GATE}={{steady: v > -65, tau: 0}}", "run.record_every=0.2 ms").trace
    assert trace["m"] == pytest.approx(1.0 * (trace["time"] > 1.5), abs=1e-9)


def test_a_gate_that_chatters_ends_the_run(tmp_path):
    with pytest.raises(SolverError, match="smooth it"):
        run(CELL, tmp_path, f"{GATE}={{steady: v > -65, tau: 0}}", f"{IDLE}.ions={{K: {{current: 50 * m}}}}")


@pytest.mark.parametrize("given", [f"{IDLE}.initial={{m: 1}}", f"{GATE}.initial=1"])
def test_a_gate_relaxes_from_its_initial_value(tmp_path, given):
    found = run(CELL, tmp_path, f"{GATE}.steady=0.2", given).probes["m"]
    assert found == pytest.approx(0.2 + 0.8 / np.e, abs=1e-4)


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("(S / Km)^2 / (1 + (S / Km)^2)", lambda s: s**2 / (1 + s**2)),
        ("1 / (1 + (Km / S)^1.5)", lambda s: s**1.5 / (1 + s**1.5)),
        ("tanh(S / Km)", np.tanh),
    ],
)
def test_a_rate_constant_that_is_zero_over_zero_at_the_start(tmp_path, rate, exact):
    case = f"""
temperature: 310 K
parameters: {{Km: 1 mM}}
grid: {{unit: um, x: {{range: [0, 1], intervals: 2}}}}
species: {{S: {{charge: 0, diffusion: 1 um^2/ms}}}}
regions: {{bath: {{concentrations: {{S: 0}}}}}}
reactions: [{{reaction: -> S, forward: 1 mM/ms}}, {{reaction: S ->, forward: 2 mM/ms * ({rate}) / S}}]
probes: {{S: {{concentration: S}}}}
run: {{until: 2 ms}}
"""
    expected = solve_ivp(lambda t, s: 1 - 2 * exact(s), (0, 2), [0.0], rtol=1e-10, atol=1e-12).y[0, -1]
    assert run(case, tmp_path).probes["S"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "resistor",
    ["where(t < 10, 1 MOhm, 1e9 MOhm)", "{step: {start: 10 ms, baseline: 1 MOhm, to: 1e6 GOhm}}"],
)
def test_a_clamp_is_let_go(shared_path, resistor):
    circuit = (
        "circuit.command={voltage: -20 mV, between: [amp, ground]}",
        "circuit.series={resistor: 1 MOhm, between: [amp, tip]}",
        f"circuit.series.resistor={resistor}",
    )
    found = run(CELL, shared_path, LEAK, PIPETTE, *circuit, "run.until=20 ms").probes["V"]
    assert found == pytest.approx(-70 + 50 / 1.0009 / np.e, abs=0.01)


@pytest.mark.parametrize(
    ("bump", "charge"),
    [("20 / (1 + ((t - 4321) / 0.1)^2)", 2 * np.pi), ("20 / cosh((t - 7000.3) / 0.1)^2", 4.0)],
)
def test_a_late_bump_delivers_its_charge_however_long_its_tails(tmp_path, bump, charge):
    found = run(CELL, tmp_path, f"{DRIVE}.ions.K.current=-{bump}", "run.until=9 s").probes["V"]
    assert found + 70 == pytest.approx(charge, rel=0.01)


def test_a_resistor_of_zero_is_refused(tmp_path):
    short = "circuit.R={resistor: 1 GOhm * (t < 1), between: [tip, ground]}"
    with pytest.raises(InputError, match=r"circuit.R.resistor: .* is 0 at t = 1"):
        run(CELL, tmp_path, PIPETTE, short)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("key", "formula", "owner"),
    [
        (f"{GATE}.steady", "sqrt(v)", IDLE),
        (f"{GATE}.steady", "sqrt(-65 - v) / 10", IDLE),
        (f"{DRIVE}.ions.K.current", "sqrt(2 - t)", DRIVE),
        (f"{DRIVE}.density", "sqrt(5 - x)", DRIVE),
        ("boundaries.0.potential", "sqrt(2 - t)", "boundaries.0"),
    ],
)
def test_a_formula_that_is_not_finite_is_quoted(shared_path, key, formula, owner):
    with pytest.raises(SolverError, match=re.escape(f"in {owner}, '{formula}' is not finite")) as failure:
        run(CELL, shared_path, f"{key}={formula}")
    assert "nan" not in str(failure.value)


def test_a_rate_that_overflows_is_quoted_and_not_what_reads_its_gate(tmp_path):
    settings = f"{GATE}={{alpha: exp(-20 * v), beta: 1}}", f"{IDLE}.open=m^3", f"{IDLE}.ions.K=1 mS/cm^2"
    with pytest.raises(SolverError, match=re.escape("'exp(-20 * v)' is not finite")):
        run(CELL, tmp_path, *settings)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        (f"{GATE}.tau=(v + 65) / 3", "m.tau: is negative at voltages from -100 to -66 mV"),
        (f"{GATE}={{alpha: -v * K_in / 1 M, beta: 1}}", "m.alpha: is negative at voltages from 1 to 50 mV"),
        (
            f"{DRIVE}={{states: [C, O], reactions: {{C <-> O: {{forward: 1/ms, backward: v / 9}}}}}}",
            "backward: is neg",
        ),
        (f"{GATE}.tau=K_in / 1 mM - 1", ""),
    ],
)
def test_negative_kinetics_are_pointed_out(setting, said):
    warnings = " ".join(Simulation(yaml.safe_load(CELL), [setting]).case.warnings)
    assert said in warnings and ("is negative" in warnings) == bool(said)


FILTER = (  # a capacitor that charges with a time constant of 10 ms
    PIPETTE,
    "circuit.source={voltage: 100 mV, between: [a, ground]}",
    "circuit.R={resistor: 1 GOhm, between: [a, b]}",
    "circuit.C={capacitor: 10 pF, between: [b, ground]}",
    "probes.b={node: b}",
)
LIPID = """regions.lipid={shape: {box: {x: [14, 16]}}, gating: {inside: [13], outside: [17], channels:
  {pore: {gates: {n: {steady: 0.2, tau: 5 ms, initial: 1}}, ions: {K: {diffusion: 1 um^2/ms}}}}}}"""
BOTH = *FILTER, LIPID, "probes.n={state: lipid.pore.n}", f"{DRIVE}=null"


@pytest.mark.mpi
def test_a_start_from_a_result_keeps_its_circuit_and_gated_materials(shared_path):
    first = run(CELL, shared_path / "first", *BOTH)
    renumbered = "circuit.added={resistor: 1 GOhm, between: [a, ground]}"
    second = run(CELL, shared_path / "second", renumbered, *BOTH, f"run.start={{from: {first.path}}}")
    time = second.trace["time"] + 5
    assert second.trace["b"] == pytest.approx(100 * -np.expm1(-time / 10), abs=0.01)
    assert second.trace["n"] == pytest.approx(0.2 + 0.8 * np.exp(-time / 5), abs=2e-4)
    assert second.trace["m"] == pytest.approx(expit(-2), abs=1e-4)
    assert second.summary["warnings"] == first.summary["warnings"]


def test_a_start_from_a_result_with_no_checkpoint_says_what_is_lost(tmp_path):
    first = run(CELL, tmp_path / "first", *BOTH)
    (first.path / "checkpoint.h5").unlink()
    second = run(CELL, tmp_path / "second", *BOTH, f"run.start={{from: {first.path}}}")
    assert "start at rest" in second.summary["warnings"][-1] and second.trace["n"][0] == pytest.approx(1)
