import numpy as np
import pytest
from runs import run

# Two cells side by side, of 40 by 30 nm each.
PAIR = """
model: electroneutral
temperature: 310 K
grid: {unit: nm, x: {range: [0, 120], intervals: 30}, y: {range: [0, 60], intervals: 15}}
species:
  Na: {charge: 1, diffusion: 1.33 um^2/ms}
  K: {charge: 1, diffusion: 1.96 um^2/ms}
  Cl: {charge: -1, diffusion: 2.03 um^2/ms}
regions:
  bath: {concentrations: {Na: 145 mM, K: 5 mM, Cl: neutral}}
  a:
    shape: {box: {x: [21, 61], y: [15, 45]}}
    concentrations: {Na: 10 mM, K: 140 mM, Cl: neutral}
    potential: -70 mV
    membrane: {channels: {gap: {junction: b, ions: {K: 10 mS/cm^2}}}}
  b:
    shape: {box: {x: [61, 101], y: [15, 45]}}
    concentrations: {Na: 20 mM, K: 130 mM, Cl: neutral}
    potential: -20 mV
    membrane: {}
boundaries: [{edge: all, potential: 0 mV, ions: fixed}]
run: {until: 1 us, snapshot_every: 0.5 us}
"""


@pytest.mark.mpi
def test_a_species_alone_is_its_mean_over_the_grid(shared_path):
    found = run(PAIR, shared_path, "probes={K: {concentration: K}}").trace["K"][0]
    assert found == pytest.approx((4 * 5 + 140 + 130) / 6)
