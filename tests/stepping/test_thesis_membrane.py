"""The thesis's surface charges, against its own equations and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from splitting import CELL, SALT, SPLIT, THESIS, Solve

from hpcpnp.constants import FARADAY, FLUX_PER_CURRENT, GAS, VACUUM
from hpcpnp.stepping.split.relations import RELATIONS

DEBYE = 1e9 * np.sqrt(80 * VACUUM * GAS * 300 / (FARADAY**2 * 200))  # nm, in 100 mM


def flat(spacing, *settings):
    """A flat membrane in the middle of six intervals, with a bath held at either end."""
    half = float(3 * spacing * DEBYE)
    case = f"""{SALT}
grid: {{unit: nm, x: {{range: [{-half}, {half}], intervals: 6}}}}
regions:
  bath: {{concentrations: {{K: 100 mM, Cl: 100 mM}}}}
  cell:
    shape: {{box: {{x: [{-half}, 0]}}}}
    concentrations: {{K: 100 mM, Cl: 100 mM}}
    potential: U
    membrane:
      capacitance: 100 uF/cm^2
      channels: {{leak: {{ions: {{K: {{conductance: 1e4 mS/cm^2, reversal: -3 * U}}}}}}}}
parameters: {{U: -10 mV}}
boundaries:
  - {{edge: x_min, potential: U, ions: fixed}}
  - {{edge: x_max, potential: 0 mV, ions: fixed}}
solver: {{scheme: split, membrane: thesis, flux: central}}
"""
    return Solve(case, *settings)


@pytest.mark.parametrize("spacing", [2, 5])
def test_each_side_gets_the_channel_current_times_the_spacing_over_two_debye_lengths(spacing):
    solve = flat(spacing, "run={until: 1 ns, start: uncharged}")
    solve.finish()
    system, state = solve.system, solve.stepper.state
    gained = system.mesh.size * (state.u[:, 0] - 100)
    through_edges, through_channel = state.received[:2, :, 0]
    delivered = np.bincount(system.mesh.compartment, gained) - through_edges
    # The species are solved to 1e-6 of their change, and charging the membrane moves more than the channel.
    assert delivered / through_channel == pytest.approx(spacing / 2, rel=2e-5)
    warned = [text for text in system.warnings if "does not conserve" in text]
    assert [text.count("receives 2.5 times") for text in warned] == [1] * (spacing != 2)


def test_a_m_and_pb_agree_to_second_order_in_the_potential():
    def layer(relation, potential):
        solve = flat(2, f"solver.layer={relation}", f"U={potential}mV", "run.until=1ns", "run.step=0.05ns")
        solve.finish()
        return solve.whole()[3:5, :2] - 100

    spreads = []
    for potential in (-1, -0.1):
        a, m, pb = (layer(relation, potential) for relation in RELATIONS)
        spreads.append([np.abs(other / a - 1).max() for other in (m, pb)])
    assert 0 < np.max(spreads[0]) < 0.01
    assert np.divide(*spreads) == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("u", [-5, -0.3, 1e-3, 2, 12])
def test_pb_is_the_integral_over_the_layer(u):
    excess = quad(lambda x: np.expm1(-u * np.exp(-x)), 0, 60)[0]
    assert -np.log(RELATIONS["PB"].ratio(np.array(excess))) == pytest.approx(u, rel=1e-5)
    assert RELATIONS["PB"].excess(np.exp(-u)) == pytest.approx(excess, rel=1e-5)


def test_the_boundary_values_and_the_jump_conditions_hold_on_a_snapped_circle():
    solve = Solve(CELL, SPLIT, THESIS, "solver.snap=true", "run.until=1ns")
    solve.finish()
    system, u, sigma = solve.system, solve.stepper.state.u, solve.stepper.sigma
    ends, links = system.membranes.ends, system.links
    assert set(np.round(8 * system.mesh.size[ends.ravel()] / system.mesh.size.max(), 4)) <= {2, 3, 4, 5, 6}
    for side, bath in enumerate((20, 10)):
        debye = DEBYE * np.sqrt(100 / bath)
        assert u[ends[side], :2] == pytest.approx(bath + sigma[:, side] / debye, rel=1e-9)  # (2.34)
    voltage = system.thermal * (u[ends[0], -1] - u[ends[1], -1])
    assert voltage == pytest.approx(sigma[:, 0] @ [1, -1] / FLUX_PER_CURRENT, rel=1e-9)  # (3.26)
    field = links.weight * (u[links.ends[:, 0], -1] - u[links.ends[:, 1], -1])
    leaving = np.bincount(links.ends.ravel(), np.outer(field, [1, -1]).ravel())
    assert np.abs(leaving[ends].sum(axis=0)).max() < 1e-5 * np.abs(leaving[ends]).max()  # (3.25)
