"""Channels on a membrane, under both models, against closed forms and SciPy."""

import numpy as np
import pytest
import yaml
from runs import run
from scipy.constants import R, physical_constants
from scipy.integrate import solve_ivp
from scipy.special import exprel

from hpcpnp import InputError

pytestmark = [pytest.mark.mpi, pytest.mark.parametrize("model", ["pnp", "electroneutral"])]

F = physical_constants["Faraday constant"][0]
KT = 1e3 * R * 300 / F
E_NA, E_K = KT * np.log(145 / 10), KT * np.log(5 / 140)

SALTS = """
temperature: 300 K
species:
  Na: {charge: 1, diffusion: 1.33 um^2/ms}
  K: {charge: 1, diffusion: 1.96 um^2/ms}
  Cl: {charge: -1, diffusion: 2.03 um^2/ms}
regions:
  bath: {concentrations: {Na: 145 mM, K: 5 mM, Cl: 150 mM}}
"""
INSIDE = {"concentrations": {"Na": "10 mM", "K": "140 mM", "Cl": "20 mM"}, "fixed_charge": "neutral"}


def case_of(model, text, **cells):
    case = yaml.safe_load(SALTS) | yaml.safe_load(text) | {"model": model}
    case["regions"] |= {name: INSIDE | yaml.safe_load(cell) for name, cell in cells.items()}
    return case


def clamped(model, voltage, channels, rest):
    """A cell beyond a thin sheet of bath. With next to no capacitance, no layer takes any of the voltage."""
    sheet = """
grid: {unit: nm, x: {range: [0, 100], intervals: 8}, y: {range: [0, 4], intervals: 2}}
boundaries: [{edge: y_min, potential: 0 mV, ions: fixed}]
"""
    case = case_of(
        model, sheet + rest, cell=f"{{shape: {{beyond: [{{edge: y_max}}]}}, potential: {voltage} mV}}"
    )
    case["regions"]["cell"]["membrane"] = {
        "capacitance": "1e-6 uF/cm^2",
        "channels": yaml.safe_load(channels),
    }
    return case


def squid_rates(u):
    """Opening and closing rates of m, h and n, at u mV above rest."""
    alpha = [1 / exprel((25 - u) / 10), 0.07 * np.exp(-u / 20), 0.1 / exprel((10 - u) / 10)]
    beta = [4 * np.exp(-u / 18), 1 / (np.exp((30 - u) / 10) + 1), 0.125 * np.exp(-u / 80)]
    return np.array(alpha), np.array(beta)


LAWS = """
nernst: {ions: {K: 0.2 mS/cm^2}}
fixed: {ions: {Cl: {conductance: 0.1 mS/cm^2, reversal: -30 mV}}}
goldman: {ions: {Na: {permeability: 1e-7 cm/s}, Cl: {permeability: 2e-7 cm/s}}}
pump: {use: na_k_pump, parameters: {half_K: 5 mM}}
cotransporter: {moves: {K: 1, Cl: 1}, rate: 10 pmol/cm^2/s * log(K_in * Cl_in / (K_out * Cl_out))}
sodium: {use: hodgkin_huxley.sodium, parameters: {g: 1 mS/cm^2}}
potassium:
  use: hodgkin_huxley.potassium
  gates: {n: {power: 2}}
  ions: {K: {reversal: -77 mV}}
  density: 0.01
sloped: {density: x / 100, ions: {K: 0.2 mS/cm^2}}
part: {where: {box: {x: [10, 41]}}, ions: {K: 0.2 mS/cm^2}}
"""


@pytest.mark.parametrize("v", [0.0, -40.0, -55.0], ids=["goldman 0/0", "m 0/0", "n 0/0"])
def test_each_law_gives_its_current(shared_path, model, v):
    def goldman(z, inside, outside):
        return 1e-7 * z * F * (inside / exprel(-z * v / KT) - outside / exprel(z * v / KT))

    alpha, beta = squid_rates(v + 65)
    m, h, n = alpha / (alpha + beta)
    pump, cycles = 1.3 * 0.5 * 0.5, 1e-5 * F * np.log(140 * 20 / (5 * 150))
    densities = {
        "nernst": 0.2 * (v - E_K),
        "fixed": 0.1 * (v + 30),
        "goldman.Na": goldman(1, 10, 145),
        "goldman.Cl": 2 * goldman(-1, 20, 150),
        "pump.Na": 3 * pump,
        "pump.K": -2 * pump,
        "cotransporter.K": cycles,
        "cotransporter.Cl": -cycles,
        "sodium": m**3 * h * (v - E_NA),
        "potassium": 0.36 * n**2 * (v + 77),
        "sloped": 0.1 * (v - E_K),
    }
    case = clamped(model, v, LAWS, "")
    case["probes"] = {
        name.replace(".", "_"): {"current": f"cell.{name}", "unit": "uA/cm^2"} for name in densities
    } | {
        "sloped_at": {"current": "cell.sloped", "at": [25, 4], "unit": "uA/cm^2"},
        "part": {"current": "cell.part", "unit": "pA"},
    }
    expected = [*densities.values(), 0.05 * (v - E_K), 0.2 * (v - E_K) * 31e-7 * 1e-4 * 1e6]
    assert list(run(case, shared_path).probes.values()) == pytest.approx(expected, rel=1e-5)


def test_gates_relax_faster_by_their_q10(shared_path, model):
    channels = """
    warm:
      q10: 3
      q10_temperature: 280 K
      gates:
        a: {steady: sigmoid(v / 10), tau: 9 ms}
        b: {steady: sigmoid(v / 10), tau: 9 ms, q10: 2, q10_temperature: 290 K}
      ions: {K: 0.1 mS/cm^2}
    squid: {use: hodgkin_huxley.potassium, density: 0.01}
    """
    rest = """
run: {until: 1 ms, record_every: 0.25 ms, relative_tolerance: 1e-4}
probes: {a: {state: cell.warm.a}, b: {state: cell.warm.b}, n: {state: cell.squid.n}}
"""
    step = "boundaries.0.potential={step: {start: 0.25 ms, baseline: 0 mV, to: -30 mV}}"
    trace = run(clamped(model, -20, channels, rest), shared_path, step).trace
    (a0, b0), (a1, b1) = (np.array(squid_rates(v + 65))[:, 2] for v in (-20, 10))
    sigmoids = 1 / (1 + np.exp(2)), 1 / (1 + np.exp(-1))
    gates = {
        "a": (*sigmoids, 1.0),
        "b": (*sigmoids, 2 / 9),
        "n": (a0 / (a0 + b0), a1 / (a1 + b1), (a1 + b1) * 3 ** ((300 - 279.45) / 10)),
    }
    for name, (before, after, rate) in gates.items():
        expected = after + (before - after) * np.exp(-rate * np.maximum(trace["time"] - 0.25, 0))
        assert trace[name] == pytest.approx(expected, abs=5e-4), name


def test_a_spike_and_the_ions_it_moves_match_scipy(shared_path, model):
    """A slab 500 nm thick beside as much bath, both well mixed, so that the Nernst potentials move."""

    def slopes(_, y):
        v, (m, h, n), (sodium, potassium) = y[0], y[1:4], y[4:]
        alpha, beta = squid_rates(v + 65)
        currents = [
            120 * m**3 * h * (v - KT * np.log((145 - sodium) / (10 + sodium))),
            36 * n**4 * (v - KT * np.log((5 - potassium) / (140 + potassium))) + 0.3 * (v + 54.387),
        ]
        return [-sum(currents), *(alpha - (alpha + beta) * y[1:4]), *(-1e4 / F / 500 * np.array(currents))]

    text = """
grid: {unit: nm, x: {range: [0, 1000], intervals: 4}}
run: {until: 2 ms, record_every: 0.1 ms}
probes: {V: {voltage: cell, unit: mV}, K: {concentration: bath.K, unit: mM}}
"""
    cell = """
shape: {box: {x: [0, 500]}}
potential: -65 mV
membrane:
  use: hodgkin_huxley
  channels:
    sodium: {q10: 1}
    potassium: {q10: 1}
    stimulus: {ions: {K: {current: -20 uA/cm^2}}}
"""
    trace = run(case_of(model, text, cell=cell), shared_path).trace
    alpha, beta = squid_rates(0.0)
    stimulus = np.array([20, 0, 0, 0, 0, 20 * 1e4 / F / 500])
    start = [-65, *(alpha / (alpha + beta)), 0, 0]
    exact = solve_ivp(lambda t, y: slopes(t, y) + stimulus, (0, 2), start, t_eval=trace["time"], rtol=1e-9).y
    assert exact[0].max() > 50 and exact[5, -1] < -0.01
    assert trace["V"] == pytest.approx(exact[0], abs=0.5)
    assert trace["K"] == pytest.approx(5 - exact[5], abs=1e-3)  # the layers take up to 5e-4 mM


@pytest.mark.parametrize(("owner", "other"), [("left", "right"), ("right", "left")])
def test_a_gap_junction_evens_out_two_cells(shared_path, model, owner, other):
    """Each cell has 0.6 um of outline in the bath, and 0.2 um where two membranes lie in series."""
    text = """
grid: {unit: nm, x: {range: [0, 600], intervals: 6}, y: {range: [0, 400], intervals: 4}}
run: {until: 0.5 ms, step: 0.025 ms}
probes:
  left: {voltage: left, at: [100, 200], unit: mV}
  right: {voltage: right, at: [500, 200], unit: mV}
  I: {current: left, unit: pA}
"""
    case = case_of(
        model,
        text,
        left="{shape: {box: {x: [100, 300], y: [100, 300]}}, potential: -10 mV, membrane: {channels: {}}}",
        right="{shape: {box: {x: [300, 500], y: [100, 300]}}, potential: -50 mV, membrane: {channels: {}}}",
    )
    case["regions"][owner]["membrane"]["channels"]["gap"] = {"junction": other, "ions": {"K": "4 mS/cm^2"}}
    found = run(case, shared_path).probes
    difference = 40 * np.exp(-0.5 * 2 * 4 * 0.2 / (0.6 + 0.2))
    expected = [-30 + difference / 2, -30 - difference / 2, 4 * difference * 0.2e-8 * 1e6]
    assert list(found.values()) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("pump", [0.0, 1.0], ids=["donnan", "pump-leak"])
def test_a_steady_cell_balances_its_pump_and_leaks(shared_path, model, pump):
    """Each ion's Nernst potential lies as far from the voltage as its leak needs to undo the pump."""
    text = """
grid: {unit: nm, x: {range: [0, 1000], intervals: 8}}
boundaries: [{edge: x_max, potential: 0 mV, ions: fixed}]
probes:
  V: {voltage: cell, unit: mV}
  Na: {concentration: cell.Na, unit: mM}
  K: {concentration: cell.K, unit: mM}
  Cl: {concentration: cell.Cl, unit: mM}
"""
    cell = f"""
shape: {{box: {{x: [0, 500]}}}}
membrane:
  capacitance: 1e-3 uF/cm^2
  channels:
    leak: {{ions: {{Na: 0.025 mS/cm^2, K: 0.3 mS/cm^2, Cl: 0.1 mS/cm^2}}}}
    pump: {{moves: {{Na: 3, K: -2}}, current: {pump} uA/cm^2}}
"""
    cations = np.array([145 * np.exp(-3 * pump / 0.025 / KT), 5 * np.exp(2 * pump / 0.3 / KT)])
    boltzmann = np.roots([cations.sum(), -130, -150]).max()
    expected = [-KT * np.log(boltzmann), *(cations * boltzmann), 150 / boltzmann]
    found = run(case_of(model, text, cell=cell), shared_path).probes
    assert list(found.values()) == pytest.approx(expected, rel=1e-4)


def test_a_closed_bath_reaches_donnan_equilibrium_with_the_ions_that_it_had(shared_path, model):
    """KCl moves until its product is the same on both sides: (140 + x)(20 + x) = (5 - x)(150 - x)."""
    text = """
grid: {unit: nm, x: {range: [0, 1000], intervals: 8}}
probes: {V: {voltage: cell, unit: mV}, K: {concentration: cell.K, unit: mM}, Na: {concentration: cell.Na}}
"""
    cell = """
shape: {box: {x: [0, 500]}}
membrane: {capacitance: 1e-3 uF/cm^2, channels: {leak: {ions: {K: 1 mS/cm^2, Cl: {permeability: 1e-6 cm/s}}}}}
"""
    moved = (5 * 150 - 140 * 20) / (140 + 20 + 5 + 150)
    expected = [KT * np.log((5 - moved) / (140 + moved)), 140 + moved, 10]
    found = run(case_of(model, text, cell=cell), shared_path).probes
    assert list(found.values()) == pytest.approx(expected, rel=1e-4)


def test_density_counts_both_the_binding_and_the_current_of_a_receptor(shared_path, model):
    """Half of the sites hold Na, and pass it on at 5/ms."""
    channels = """
    receptor:
      sites: 0.01 pmol/cm^2
      density: x / 100
      states: [P, NaP]
      reactions: {Na_in + P -> NaP: {forward: 0.5 /(mM ms)}, NaP -> P + Na_out: {forward: 5 /ms}}
      open: NaP
      ions: {K: 0.2 mS/cm^2}
    """
    case = clamped(model, -20, channels, "")
    case["probes"] = {ion: {"current": f"cell.receptor.{ion}", "unit": "uA/cm^2"} for ion in ("Na", "K")}
    expected = [0.25 * 1e-14 * 5e3 * F * 1e6, 0.25 * 0.2 * (-20 - E_K)]
    assert list(run(case, shared_path).probes.values()) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(InputError, match="only on the coordinates"):
        run(case, shared_path, "regions.cell.membrane.channels.receptor.density=1 + t")
