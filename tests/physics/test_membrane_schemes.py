"""Markov channels and transporters, against gates, closed forms and their rate equations."""

import numpy as np
import pytest
from physics.slab import FARADAY, WIDTH, both_models, error, integrate, slab
from runs import run

from hpcpnp import InputError

PUMP = """
pump:
  sites: 0.1 pmol/cm^2
  states: [P, CaP]
  initial: {P: 1}
  reactions:
    Ca_in + P <-> CaP: {forward: 200 1/(mM ms), backward: 1 /ms}
    CaP <-> P + Ca_out: {forward: 0.5 /ms, backward: 0.01 1/(mM ms)}
"""
SITES = 1e-3  # mM um in 0.1 pmol/cm^2
CURRENT = 2 * FARADAY * 1e-1  # uA/cm^2 in 1 mM um/ms of calcium
PUMP_PROBES = """
probes:
  Ca: {concentration: cell.Ca, unit: mM}
  bound: {state: cell.pump.CaP}
  I: {current: cell.pump, unit: uA/cm^2}
  V: {voltage: cell, unit: mV}
"""


@both_models
def test_the_markov_potassium_channel_is_n_to_the_fourth(model, tmp_path):
    coarse = "grid.z.intervals=4", "grid.r.intervals=2", "run.until=5ms"
    trace = run("markov_channel", tmp_path, f"model={model}", "probes.n={state: cell.gated.n}", *coarse).trace
    assert trace["open"][0] == pytest.approx(0.31768**4, rel=1e-4)
    assert trace["open"][-1] > 0.4
    assert error(trace["open"], trace["n"] ** 4) < 2e-4
    assert error(trace["I_markov"], trace["I_gated"]) < 2e-4


def test_the_rarest_state_is_exact(tmp_path):
    steps = ", ".join(f"{a} <-> {b}: {{forward: 1e-6 /ms, backward: 1e4 /ms}}" for a, b in ("AB", "BC", "CD"))
    case = slab("probes: {D: {state: cell.c.D}}", f"c: {{states: [A, B, C, D], reactions: {{{steps}}}}}")
    assert run(case, tmp_path).probes["D"] == pytest.approx(1e-30, rel=1e-9, abs=0)


def test_a_branching_scheme_rests_where_its_first_state_leads(tmp_path):
    steps = "{A -> B: {forward: 1 /ms}, A -> C: {forward: 3 /ms}}"
    case = slab("probes: {C: {state: cell.c.C}}", f"c: {{states: [A, B, C], reactions: {steps}}}")
    assert run(case, tmp_path).probes["C"] == pytest.approx(0.75, rel=1e-12)


@both_models
def test_a_ligand_opens_a_channel(model, tmp_path):
    text = """
boundaries:
  - edge: x_max
    potential: 0 mV
    ions: {K: fixed, Cl: 150 mM + 2 * calcium, Ca: calcium}
parameters: {calcium: 2 mM + 1 mM * sin(t / 4)}
run: {until: 6 ms, record_every: 0.1 ms}
probes: {O: {state: cell.c.O}}
"""
    channel = """
c:
  states: [C, O, D]
  initial: {C: 1}
  reactions:
    C <-> O: {forward: 0.2 /mM/ms * Ca_out, backward: 1 /ms}
    O <-> D: {forward: 2 /ms, backward: 0.1 /ms}
"""
    trace = run(slab(text, channel), tmp_path, f"model={model}").trace

    def slope(t, y):
        opening, fading = 0.2 * (2 + np.sin(t / 4)) * y[0] - y[1], 2 * y[1] - 0.1 * y[2]
        return -opening, opening - fading, fading

    assert error(trace["O"], integrate(slope, [1, 0, 0], trace["time"])[1]) < 1e-3  # Ca_out lags by 6 us


@pytest.mark.mpi
@both_models
def test_the_calcium_pump_follows_its_equations_and_carries_its_charge(model, shared_path):
    case = slab(PUMP_PROBES + "run: {until: 3 ms, record_every: 0.1 ms}", PUMP)
    slow = "regions.cell.membrane.channels.pump.sites=0.01pmol/cm^2"
    result = run(case, shared_path, f"model={model}", slow)
    trace, sites = result.trace, SITES / 10

    def flows(calcium, bound):
        return 200 * calcium * (1 - bound) - bound, 0.5 * bound - 0.02 * (1 - bound)

    def slope(t, y):
        binding, release = flows(*y)
        return -sites / WIDTH * binding, binding - release

    calcium, bound = integrate(slope, [1e-3, 0], trace["time"])
    released = WIDTH * (1e-3 - calcium) - sites * bound
    assert error(trace["Ca"], calcium) < 1e-3
    assert error(trace["bound"], bound) < 1e-3
    assert error(trace["I"], CURRENT * sites * flows(calcium, bound)[1]) < 1e-3
    assert error(trace["V"], -CURRENT * released) < 2e-3  # what is still bound has not crossed


@both_models
def test_a_pump_that_feels_no_voltage_stalls_at_the_ratio_of_its_rates(model, tmp_path):
    probes = run(slab(PUMP_PROBES, PUMP + "leak: {ions: {K: 1 mS/cm^2}}"), tmp_path, f"model={model}").probes
    assert probes["Ca"] == pytest.approx(2 * (1 * 0.01) / (200 * 0.5), rel=1e-3)
    assert probes["I"] == pytest.approx(0, abs=1e-9)


@both_models
def test_a_pump_balances_a_leak_at_steady_state(model, tmp_path):
    leak = "leak: {ions: {K: 1 mS/cm^2, Ca: {current: -1 uA/cm^2}}}"
    probes = run(slab(PUMP_PROBES, PUMP + leak), tmp_path, f"model={model}").probes
    turnover = 1 / (CURRENT * SITES)
    bound = (turnover + 0.02) / 0.52
    assert probes["I"] == pytest.approx(1, rel=1e-8)
    assert probes["bound"] == pytest.approx(bound, rel=1e-6)
    assert probes["Ca"] == pytest.approx((turnover + bound) / (200 * (1 - bound)), rel=1e-3)


def dimer(forward, more=""):
    steps = f"{{2 A <-> B: {{forward: {forward} /ms, backward: 1 /ms}}}}"
    text = "run: {until: 1 ms, record_every: 0.1 ms}\nprobes: {A: {state: cell.c.A}, B: {state: cell.c.B}}"
    return slab(text, f"c: {{sites: 100 /um^2, states: [A, B], reactions: {steps}, {more}}}")


@pytest.mark.parametrize("forward", [1e-6, 3.0, 1e9])
@pytest.mark.parametrize("start", ["", "initial: {B: 1}"])
def test_surface_states_pair_up_and_keep_their_total(forward, start, tmp_path):
    probes = run(dimer(forward, start), tmp_path, "run=null").probes
    total = 2 if start else 1
    assert probes["A"] == pytest.approx(2 * total / (1 + np.sqrt(1 + 8 * forward * total)), rel=1e-8)
    assert probes["A"] + 2 * probes["B"] == pytest.approx(total, rel=1e-12)


def test_surface_states_pair_up_in_time(tmp_path):
    trace = run(dimer(3, "initial: {A: 1}"), tmp_path).trace
    (single,) = integrate(lambda t, y: (1 - y) - 6 * y**2, [1], trace["time"])
    assert error(trace["A"], single) < 2e-4


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ("Ca_in + P -> Q: {forward: 1 /mM/ms}, Q -> P + K_out: {forward: 1 /ms}", "does not conserve charge"),
        ("Ca_in + 2 P -> Q: {forward: 1 /mM/ms}, Q -> 2 P: {forward: 1 /ms}", "does not conserve charge"),
        ("Ca_in + P -> Q: {forward: 1 /ms}", r"wrong unit.*1/\(mM ms\)"),
        ("Ca_in -> Ca_out: {forward: 1 /ms}", "a state on each side"),
        ("Ca_in + P -> P + Ca_out: {forward: 1 /mM/ms}", "no steps join the state Q"),
    ],
)
def test_a_bad_scheme_is_refused(steps, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run(slab(PUMP_PROBES, f"pump: {{sites: 1 /um^2, states: [P, Q], reactions: {{{steps}}}}}"), tmp_path)
