"""A membrane feels the values where it lies, and not those at its box's node."""

import numpy as np
import pytest
from runs import run
from systems import system_of

from hpcpnp.constants import FARADAY, thermal_voltage
from hpcpnp.mesh.feet import to_feet

# A cell that conducts a tenth as well as the bath, held at its far end. Each ion carries half the current.
SLAB = """
model: electroneutral
temperature: 300 K
parameters: {edge: 11, leak: 10 mS/cm^2}
grid: {unit: um, x: {range: [0, 40], intervals: 8}}
species:
  K: {charge: 1, diffusion: 2 um^2/ms}
  Cl: {charge: -1, diffusion: 2 um^2/ms}
regions:
  bath: {concentrations: &salt {K: 100 mM, Cl: 100 mM}}
  cell:
    shape: {box: {x: [null, edge]}}
    concentrations: *salt
    diffusion: 0.2 um^2/ms
    membrane: {channels: {leak: {ions: {K: leak, Cl: leak}}}}
boundaries:
  - {edge: x_min, potential: 10 mV, ions: fixed}
  - {edge: x_max, potential: 0 mV, ions: fixed}
probes:
  V: {voltage: cell, unit: mV}
  I: {current: cell, unit: A/m^2}
"""


@pytest.mark.mpi
@pytest.mark.parametrize(("edge", "leak"), [(17.6, 500), (22.4, 500), (22.4, 1e7)])
def test_resistances_in_series_add_wherever_the_membrane_falls(shared_path, edge, leak):
    result = run(SLAB, shared_path, f"edge={edge}", f"leak={leak} mS/cm^2")
    bath = 2 * 100 * 2e-9 * FARADAY / (1e-3 * thermal_voltage(300))  # S/m
    current = 0.01 / (1e-6 * (10 * edge + 40 - edge) / bath + 1 / (20 * leak))
    assert result.probes["I"] == pytest.approx(current, rel=1e-6)
    assert result.probes["V"] == pytest.approx(1e3 * current / (20 * leak), rel=1e-5)


def test_a_membrane_on_nodes_costs_nothing():
    assert not system_of(SLAB, "edge=15").membranes.felt
    assert not system_of("four_axons").membranes.felt


def test_a_steep_layer_is_never_felt_as_a_negative_concentration():
    system = system_of(SLAB, "edge=17")
    u = system.with_ghosts(system.initial)
    u[system.membranes.ends[0], :-1] = 1e-4
    assert system.membranes.felt.values(u)[0, :-1] == pytest.approx(0.5e-4)


@pytest.mark.parametrize(
    ("shape", "counts"),
    [
        ("{circle: {center: [0.3, 0.4], radius: 10}}", (60, 7)),
        ("{cylinder: {start: [-10, -9, -5], end: [11, 7, 9], radius: 0.5}}", (9, 9, 9)),
        ("{cylinder: {start: [-10, -9, -5], end: [11, 7, 9], radius: 3}}", (9, 9, 9)),
    ],
)
def test_each_side_resists_every_pattern_of_current(shape, counts):
    """Behind a negative resistance, the capacitor would be unstable."""
    grid = [
        f"grid.{name}={{range: [-15, 15], intervals: {n}}}" for name, n in zip("xyz", counts, strict=False)
    ]
    mesh = system_of(SLAB, *grid, "regions.cell.shape=null", f"regions.cell.shape={shape}").mesh
    rises = np.eye(mesh.owned)[mesh.graph.ends[:, 0]] - np.eye(mesh.owned)[mesh.graph.ends[:, 1]]
    conductance = (rises.T * mesh.weight) @ rises + np.diag(1e-12 * mesh.size)
    for side, ends in enumerate((mesh.patches.inside, mesh.patches.outside)):
        response = np.linalg.inv(conductance)[:, ends] * mesh.patches.area
        _, slopes, carry = to_feet(mesh)
        felt = response[ends] + np.split(carry @ (slopes @ response).reshape(-1, len(ends)), 2)[side]
        assert np.linalg.eigvals(felt).real.min() > -1e-6  # nm
