"""Every kind of scheme and a circuit in one case: its Jacobian, its ranks and its restart."""

import numpy as np
import pytest
import yaml
from physics.slab import both_models
from runs import launch, run

import hpcpnp
from hpcpnp.case import read_case
from hpcpnp.decomp import World
from hpcpnp.linear.low_rank import actuate, sense
from hpcpnp.mesh.build import build_mesh
from hpcpnp.physics.places import Places
from hpcpnp.physics.state import Stage
from hpcpnp.physics.system import System

CASE = """
temperature: 310 K
grid: {unit: um, x: {range: [0, 2], intervals: 6}, y: {range: [0, 2], intervals: 6}}
species:
  Ca: {charge: 2, diffusion: 0.6 um^2/ms}
  K: {charge: 1, diffusion: 2 um^2/ms}
  Cl: {charge: -1, diffusion: 2 um^2/ms}
  B: {charge: -2, diffusion: 0, only_in: cell}
  CaB: {charge: 0, diffusion: 0, only_in: cell}
regions:
  bath: {concentrations: {Ca: 2 mM, K: 150 mM, Cl: neutral}}
  cell:
    shape: {circle: {center: [1, 1], radius: 0.6}}
    concentrations: {Ca: 20 uM, K: 150 mM, Cl: neutral, B: 50 uM, CaB: 30 uM}
    potential: -40 mV
    membrane:
      channels:
        pump:
          sites: 0.1 pmol/cm^2
          states: [P, CaP]
          reactions:
            Ca_in + P <-> CaP: {forward: 100 1/(mM ms), backward: 1 /ms}
            CaP <-> P + Ca_out: {forward: exp(v / 50), backward: 0.01 1/(mM ms)}
        markov:
          states: [C, O, I]
          reactions:
            C <-> O: {forward: 50 /mM/ms * Ca_in, backward: exp(-v / 40)}
            O -> I: {forward: 1 /ms}
            I -> C: {forward: 0.5 /ms}
          open: O
          ions: {K: 5 mS/cm^2}
        pairing:
          sites: 100 /um^2
          states: [A, D]
          reactions:
            2 A + Ca_out <-> D: {forward: 2 1/(mM ms), backward: exp(v / 30)}
          open: D
          ions: {Cl: 1 mS/cm^2}
reactions:
  - {reaction: Ca + B <-> CaB, forward: 100 1/(mM ms), backward: 1 uM/ms / (CaB + 10 uM) * K / 100 mM}
boundaries: [{edge: all, potential: 0 mV, ions: fixed}]
electrodes:
  tip: {region: cell, where: {circle: {center: [1, 1], radius: 0.3}}, carrier: K}
  probe: {region: bath, where: {box: {x: [0.1, 0.3]}}, carrier: Cl}
circuit:
  command: {voltage: {step: {start: 0.1 ms, baseline: -40 mV, to: 10 mV}}, between: [source, probe]}
  series: {resistor: 1 GOhm, between: [source, tip]}
  stray: {capacitor: 0.05 pF, between: [tip, ground]}
  booster: {amplifier: 1.5, between: [feedback, tip]}
  compensation: {capacitor: 0.05 pF, between: [feedback, tip]}
run: {until: 0.2 ms, step: 0.02 ms}
probes:
  V: {voltage: cell}
  tip: {node: tip}
  I: {branch: command}
  I_pump: {current: cell.pump}
  O: {state: cell.markov.O}
  D: {state: cell.pairing.D}
  CaB: {concentration: cell.CaB}
"""


@both_models
@pytest.mark.parametrize("rate", [0.0, 5.0])
@pytest.mark.parametrize("name", ["reactions", "membranes", "circuit"])
def test_a_terms_jacobian_matches_differences(model, rate, name):
    case = read_case(yaml.safe_load(CASE), [f"model={model}"])
    system = System(case, Places(build_mesh(case, World())))
    term, random = getattr(system, name), np.random.default_rng(0)
    stage = Stage(0.15, rate, system.at_rest(system.initial))
    u = stage.base.u * random.uniform(0.8, 1.2, stage.base.u.shape)
    width = u.shape[1]

    def residual(u, blocks=None):
        rows = np.zeros_like(u)
        term.add(stage.base.copy()._replace(u=u), stage, rows, blocks)
        return rows

    blocks = np.zeros((len(term.pairs), width, width))
    residual(u, blocks)
    largest = 0.0
    for unknown in range(width):
        step = np.zeros_like(u)
        step[:, unknown] = 1e-4 * random.uniform(-1, 1, len(u)) * (u[:, unknown] if unknown < 5 else 1)
        product = np.zeros_like(u)
        np.add.at(product, term.pairs[:, 0], np.einsum("bji,bj->bi", blocks, step[term.pairs[:, 1]]))
        if name == "membranes" and term.felt:
            term.felt.add_remainder(step, product)
        if name == "circuit":
            actuate(term.actuators, term.gain @ sense(World(), term.sensors, step), product)
        difference = (residual(u + step) - residual(u - step)) / 2
        rounding = 1e-11 * np.abs(residual(u)).max(axis=0)
        assert (np.abs(product - difference) <= 1e-5 * np.abs(difference).max(axis=0) + rounding).all()
        largest = max(largest, np.abs(difference).max())
    assert largest > 0


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("model", "start"), [("pnp", "charged"), ("pnp", "uncharged"), ("electroneutral", "uncharged")]
)
def test_a_restart_changes_nothing(model, start, shared_path):
    settings = f"model={model}", f"run.start={start}"
    whole = run(CASE, shared_path / "whole", *settings)
    run(CASE, shared_path / "parts", *settings, "run.until=0.14ms")
    resumed = run(CASE, shared_path / "parts", *settings, restart=True)
    for name, column in whole.trace.items():
        assert resumed.trace[name] == pytest.approx(column, rel=1e-9)


def test_a_run_goes_on_with_other_ranks(tmp_path):
    (tmp_path / "case.yaml").write_text(CASE + "plots: false\n")
    whole = run(CASE, tmp_path / "whole")
    run(tmp_path / "case.yaml", tmp_path / "parts", "run.until=0.06ms")
    done = launch(tmp_path / "case.yaml", "--out", tmp_path / "parts", "--restart", ranks=2)
    assert done.returncode == 0, done.stderr
    assert hpcpnp.open(tmp_path / "parts").probes == pytest.approx(whole.probes, rel=1e-7)
