"""A flat cell beside a grounded bath, both so thin that they are well mixed."""

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

both_models = pytest.mark.parametrize("model", ["pnp", "electroneutral"])

FARADAY = 96485.332
AREA = 1000  # um^2, so 1 uF/cm^2 is 10 pF, and 1 mS/cm^2 is 10 nS
WIDTH = 0.1  # um, of the cell

SLAB = """
temperature: 310 K
grid: {unit: nm, depth: sqrt(1000) * 1 um, x: {range: [0, 200], intervals: 8}}
species:
  Ca: {charge: 2, diffusion: 0.8 um^2/ms}
  K: {charge: 1, diffusion: 2 um^2/ms}
  Cl: {charge: -1, diffusion: 2 um^2/ms}
regions:
  bath: {concentrations: {Ca: 2 mM, K: 150 mM, Cl: neutral}}
  cell:
    shape: {box: {x: [0, 100]}}
    concentrations: {Ca: 1 uM, K: 150 mM, Cl: neutral}
    membrane: {capacitance: 1 uF/cm^2}
boundaries: [{edge: x_max, potential: 0 mV, ions: fixed}]
"""


def slab(text, channels="{}"):
    """The case, with the sections in `text` in place of its own."""
    case = yaml.safe_load(SLAB) | yaml.safe_load(text)
    case["regions"]["cell"]["membrane"]["channels"] = yaml.safe_load(channels)
    return case


def integrate(slope, start, times):
    found = solve_ivp(slope, (0, times[-1]), start, "LSODA", times, rtol=1e-10, atol=1e-14)
    assert found.success
    return found.y


def error(found, expected):
    """The largest difference, relative to the largest expected value."""
    return np.abs(found - expected).max() / np.abs(expected).max()
