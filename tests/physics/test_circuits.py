"""Circuits and electrodes, against their equations. The slab's cell has 10 pF, and its leak 10 nS."""

import numpy as np
import pytest
from physics.slab import AREA, FARADAY, both_models, error, slab
from runs import run
from scipy.linalg import expm

from hpcpnp import InputError

LEAK = "leak: {ions: {K: {conductance: 1 mS/cm^2, reversal: 0 mV}}}"
TIP = "electrodes: {tip: {region: cell, where: {box: {x: [20, 70]}}, carrier: K}}\n"
MODEL_ERROR = {"electroneutral": 2e-4, "pnp": 2e-3}  # Debye layers add a capacitor in series

COMPENSATED = """
circuit:
  clamp: {current: 20 pA, between: [input, ground]}
  R_e: {resistor: 50 MOhm, between: [input, tip]}
  C_e: {capacitor: 6 pF, between: [input, ground]}
  headstage: {amplifier: 2, between: [output, input]}
  booster: {amplifier: 1, between: [feedback, output]}
  C_f: {capacitor: 2 pF, between: [feedback, input]}
run: {until: 2 ms, record_every: 0.05 ms}
probes: {V_m: {voltage: cell}, V_o: {node: output}, I_f: {branch: booster}, I_e: {branch: C_e}}
"""


def test_a_capacitor_decays_through_a_resistor(tmp_path):
    text = """
circuit:
  I: {current: 10 pA * (t < 0), between: [a, ground]}
  R: {resistor: 100 MOhm, between: [a, ground]}
  C: {capacitor: 5 pF, between: [a, ground]}
run: {start: steady, until: 2 ms, record_every: 0.1 ms, relative_tolerance: 1e-7}
probes: {V: {node: a, unit: mV}, I_R: {branch: R, unit: pA}, I_C: {branch: C, unit: pA}}
"""
    trace = run(slab(text), tmp_path).trace
    decay = np.exp(-trace["time"] / 0.5)
    assert error(trace["V"], decay) < 1e-4
    assert error(trace["I_R"], 10 * decay) < 1e-4
    assert error(trace["I_C"], -10 * decay) < 1e-4


@both_models
def test_current_clamp_charges_the_membrane(model, tmp_path):
    text = """
circuit: {I: {current: {pulse: {start: 0.5 ms, duration: 2 ms, amplitude: 200 pA}}, between: [tip, ground]}}
run: {until: 4 ms, record_every: 0.1 ms}
probes: {V: {voltage: cell}, source: {branch: I}, tip: {branch: tip}}
"""
    result = run(slab(TIP + text, LEAK), tmp_path, f"model={model}")
    trace = result.trace
    on, off = (20 * -np.expm1(-np.maximum(trace["time"] - t, 0)) for t in (0.5, 2.5))
    assert error(trace["V"], on - off) < 2 * MODEL_ERROR[model]
    assert (trace["source"][10], trace["tip"][10]) == pytest.approx((200, 200))
    assert result.summary["balance"]["K"]["electrodes"] == pytest.approx(400e-15 / FARADAY, rel=1e-7, abs=0)


@pytest.mark.mpi
@both_models
def test_voltage_clamp_through_a_series_resistance(model, shared_path):
    text = """
circuit:
  command: {voltage: 50 mV, between: [source, ground]}
  series: {resistor: 24.999 MOhm, between: [source, tip]}
run: {until: 1 ms, record_every: 0.02 ms}
probes: {V: {voltage: cell}, I: {branch: command, unit: pA}}
"""
    case = slab(TIP + text, LEAK)
    trace = run(case, shared_path, f"model={model}").trace
    voltage = 40 * -np.expm1(-trace["time"] / 0.2)
    assert error(trace["V"], voltage) < MODEL_ERROR[model]
    assert error(trace["I"], 40 * (50 - voltage)) < MODEL_ERROR[model]
    steady = run(case, shared_path, f"model={model}", "run=null").probes
    assert steady == pytest.approx({"V": 40, "I": 400}, rel=MODEL_ERROR[model])


@both_models
@pytest.mark.parametrize("gain", [0.25, 1.9])
def test_a_compensated_electrode_follows_its_equations(model, gain, tmp_path):
    settings = f"circuit.booster.amplifier={gain}", "run.relative_tolerance=1e-7"
    trace = run(slab(TIP + COMPENSATED, LEAK), tmp_path, f"model={model}", *settings).trace
    left = 6 + 2 * (1 - 2 * gain)  # pF
    matrix = np.array([[-20 / left, 20 / left], [20 / 10, -30 / 10]])
    end = np.array([3.0, 2.0])
    electrode, membrane = np.transpose([end - expm(matrix * t) @ end for t in trace["time"]])
    slope = (20 - 20 * (electrode - membrane)) / left
    assert error(trace["V_m"], membrane) < MODEL_ERROR[model]
    assert error(trace["V_o"], 2 * electrode) < MODEL_ERROR[model]
    assert error(trace["I_e"], 6 * slope) < MODEL_ERROR[model]
    assert error(trace["I_f"], 2 * (2 * gain - 1) * slope) < MODEL_ERROR[model]


def test_perfect_compensation_passes_the_whole_current_at_once(tmp_path):
    trace = run(slab(TIP + COMPENSATED, LEAK), tmp_path, "circuit.booster.amplifier=2").trace
    assert error(trace["V_o"][1:] / 2, 1 - 2 * np.expm1(-trace["time"][1:])) < 2e-3


@pytest.mark.mpi
@both_models
def test_two_electrodes_on_edges_read_the_resistance_between_them(model, shared_path):
    text = """
grid: {unit: um, depth: 10 um, x: {range: [0, 1000], intervals: 40}, y: {range: [0, 100], intervals: 30}}
boundaries: []
electrodes:
  left: {where: {edge: x_min}, carrier: K, resistance: 100 kOhm}
  right: {where: {edge: x_max}, carrier: K, resistance: 100 kOhm}
circuit:
  drive: {voltage: 10 mV, between: [left, ground]}
  sink: {voltage: 0 mV, between: [right, ground]}
run: {until: 0.1 ms, step: 0.05 ms}
probes:
  left: {branch: left, unit: nA}
  right: {branch: right, unit: nA}
  phi: {potential: bath, at: [500, 50]}
"""
    probes = run(slab(text), shared_path, f"model={model}", "regions.cell=null").probes
    conductivity = FARADAY**2 / (8.314463 * 310) * (4 * 2 * 0.8 + 150 * 2 + 154 * 2) * 1e-9
    current = 1e7 / (1000 / AREA * 1e6 / conductivity + 2e5)
    assert probes == pytest.approx({"left": current, "right": -current, "phi": 5}, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["circuit.clamp.between=[inptu, ground]"], "the node 'inptu' has no path to ground"),
        (["run=null", "circuit.R_e=null"], "the node 'input' has no path to ground"),
        (["circuit.booster.amplifier=2.01"], "is unstable"),
        (["circuit.booster.between=[feedback, feedback]"], "no unique solution"),
        (["circuit.R_e.resistor=5 pF"], "wrong unit"),
        (["electrodes.tip.where.box.x=[150, 170]"], "lies outside cell"),
    ],
)
def test_a_bad_circuit_is_refused(settings, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run(slab(TIP + COMPENSATED, LEAK), tmp_path, *settings)


def test_an_electrode_with_no_way_back_is_warned_of(tmp_path):
    result = run(slab(TIP + COMPENSATED, LEAK), tmp_path, "boundaries=[]", "run.until=0.01ms")
    assert any("no way back" in warning for warning in result.summary["warnings"])
    assert result.probes["V_m"] == pytest.approx(0, abs=1e-6)
