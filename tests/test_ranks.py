"""The answer does not depend on the tiling."""

import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from runs import INPUTS, launch, probes, run, triad
from systems import system_of

import hpcpnp
from hpcpnp.decomp import World
from hpcpnp.physics import balance
from hpcpnp.stepping.schemes import Scheme
from hpcpnp.stepping.start import fresh_start

# On 2 and 4 ranks a tile border runs along y = 31.5.
CELL = """
temperature: 310 K
grid: {unit: nm, x: {range: [0, 48], intervals: 48}, y: {range: [0, 63], intervals: 63}}
species:
  Na: {charge: 1, diffusion: 1.3 um^2/ms}
  K: {charge: 1, diffusion: 2 um^2/ms}
  Cl: {charge: -1, diffusion: 2 um^2/ms}
regions:
  bath: {concentrations: {Na: 140 mM, K: 5 mM, Cl: neutral}}
  cell:
    concentrations: {Na: 10 mM, K: 140 mM, Cl: neutral}
    potential: -30 mV
    membrane: {capacitance: 1 uF/cm^2, channels: {leak: {ions: {K: 1e4 mS/cm^2, Na: 1e3 mS/cm^2}}}}
run: {until: 0.002 ms, step: 0.001 ms}
probes:
  I: {current: cell.leak.K, unit: uA/cm^2}
  V: {voltage: cell}
  K: {concentration: bath.K}
"""


def cell(shape, *settings):
    case = yaml.safe_load(CELL)
    case["regions"]["cell"]["shape"] = shape
    return case, *settings


def stepped(world, case):
    """Totals after two steps in a closed box: what was gained, and the voltage and the ions of each side."""
    system = system_of(*case, world=world)
    stepper = Scheme(system).transient(fresh_start(system), lambda time, state: None)
    before = world.sum(balance.amounts(system, stepper.state))
    while not stepper.done:
        stepper.advance()
    after = world.sum(balance.amounts(system, stepper.state))
    charge = world.sum(system.membranes.voltage(stepper.state.u) @ system.mesh.patches.area)
    return after.sum(axis=0) / before.sum(axis=0) - 1, np.append(after, charge)


@pytest.mark.parametrize("ranks", [3, 6])
def test_the_triad_on_odd_tilings(tmp_path, ranks):
    size = [word for setting in (*triad(75, 112), "plots=false") for word in ("--set", setting)]
    done = launch(INPUTS / "triad_fine.yaml", "--out", tmp_path / "many", *size, ranks=ranks)
    assert done.returncode == 0, done.stderr
    alone = run("triad_fine", tmp_path / "one", *triad(75, 112))
    assert probes(hpcpnp.open(tmp_path / "many")) == pytest.approx(probes(alone), rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("top", [31, 31.5, 32])
def test_a_tile_border_along_a_membrane(world, top):
    case = cell({"box": {"y": [0, top]}})
    if world.size > 1 and top < 31.5:
        assert 0 in world.share(len(system_of(*case, world=world).mesh.patches))
    np.testing.assert_allclose(stepped(world, case)[1], stepped(World(), case)[1], rtol=1e-6)


@pytest.mark.mpi
@settings(max_examples=6, suppress_health_check=list(HealthCheck))
@given(
    center=st.tuples(st.integers(10, 90), st.integers(10, 110)),
    radii=st.tuples(st.integers(6, 50), st.integers(6, 50)),
    angle=st.integers(0, 90),
    model=st.sampled_from(["pnp", "electroneutral"]),
)
def test_random_cells_conserve_ions_on_any_tiling(world, center, radii, angle, model):
    shape = {"center": [c / 2 for c in center], "radii": [r / 2 for r in radii], "angle": f"{angle} deg"}
    case = cell({"ellipse": shape}, f"model={model}")
    gained, totals = stepped(world, case)
    assert np.abs(gained).max() < 1e-12
    if world.size > 1:
        np.testing.assert_allclose(totals, stepped(World(), case)[1], rtol=1e-6)
