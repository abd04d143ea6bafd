"""Curved and tilted surfaces: their orders, through tools/validation/curved.py, and inputs that have them."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from runs import INPUTS, run, triad

from hpcpnp.case import read_case

TOOL = runpy.run_path(str(Path(__file__).parent.parent / "tools/validation/curved.py"))


@pytest.mark.parametrize(
    ("name", "counts", "largest"),
    [("circle", [16, 64, 256], 3e-5), ("sphere", [16, 64, 256], 5e-5), ("ball", [12, 24], 4e-3)],
)
def test_the_voltage_of_a_curved_cell_is_second_order(name, counts, largest):
    errors, orders = TOOL["study"](name, counts)
    assert orders.min() > 1.75 and errors[-1, 1] < largest  # mV, of about 0.7


@pytest.mark.parametrize(
    ("axes", "count", "contrast", "hollow", "rms"),
    [("xy", 40, 0.01, 9, 5e-4), ("xy", 32, 100, 0, 3e-4), ("zr", 32, 10, 0, 5e-4), ("xyz", 12, 30, 0, 2e-3)],
)
def test_a_round_material_bends_a_field_as_it_should(axes, count, contrast, hollow, rms):
    assert TOOL["gel_in_a_field"](axes, count, contrast, hollow)[0] < rms  # mV, of about 1


@pytest.mark.mpi
@pytest.mark.parametrize("thickness", [0.05, 0.08])
def test_a_ring_that_stops_one_species_seals_it_in(shared_path, thickness):
    outer, inner = ({"circle": {"center": [0.01, 0.02], "radius": r}} for r in (0.3 + thickness, 0.3))
    regions = {
        "bath": {"concentrations": {"Na": "145 mM", "K": 0, "Cl": "145 mM"}},
        "ring": {"shape": {"difference": [outer, inner]}, "diffusion": {"K": 0}},
        "core": {"shape": inner, "concentrations": {"Na": "45 mM", "K": "100 mM"}},
    }
    settings = (
        "grid.x.intervals=16",
        "grid.y.intervals=16",
        "regions=null",
        f"regions={regions}",
        "run.until=1 ms",
    )
    result = run(
        "circle", shared_path, *settings, "probes=null", "probes={K: {concentration: K, at: [0.45, 0]}}"
    )
    assert abs(result.probes["K"]) < 1e-7  # mM: the solver leaves so much


def test_a_tilted_wall_is_as_good_as_an_aligned_one():
    aligned, _ = TOOL["study"]("slit 0.0", [16, 32])
    tilted, orders = TOOL["study"]("slit 0.1", [16, 32])
    assert (tilted < aligned).all() and orders.min() > 1.75


def test_the_nanopores_rectification_converges():
    assert -np.divide(*TOOL["pore"](1.0)) == pytest.approx(1.570, rel=0.02)  # on a grid eight times finer


def test_a_myelinated_axon_conducts_as_its_cable_does(tmp_path):
    """A cable with the same membrane, solved by Crank and Nicolson's scheme, crosses 0 mV at these times."""
    trace = run(
        "myelinated_axon", tmp_path, "run={until: 0.25 ms, record_every: 2 us, relative_tolerance: 1e-4}"
    ).trace
    for name, expected in (("V_node_3", 0.1333), ("V_node_7", 0.2153)):
        rise = slice(np.argmax(trace[name] > 0) - 1, np.argmax(trace[name] > 0) + 1)
        assert np.interp(0, trace[name][rise], trace["time"][rise]) == pytest.approx(expected, abs=1e-3)


def test_the_triads_current_is_smooth_as_a_membrane_crosses_a_face(tmp_path):
    """The bipolar cell meets the held edge at x = 100, on a face. In the dark the current is steep there."""
    points, currents = read_case(INPUTS / "triad_fine.yaml").regions[3].shape.points, []
    for shift in (-0.01, 0, 0.01):
        shape = f"regions.bipolar.shape={{polygon: {(points + (points == 100) * shift).tolist()}}}"
        currents.append(run("triad_fine", tmp_path, *triad(75, 112), "U_HC=-40mV", shape).probes["I_Ca"])
    assert np.ptp(currents) < 0.05  # pA, of 66


@pytest.mark.mpi
def test_stored_voltages_are_the_same_on_any_tiling_and_agree_with_probes(shared_path):
    field = "boundaries=[{edge: all, potential: -x * 1 mV/um, ions: fixed}]"
    settings = "regions.cell.membrane={}", "regions.cell.potential=0 mV", "run={until: steady}", field
    grid = "grid.x={range: [-8, 8], fine: [[-0.4, 0.4]], smallest: 0.04, growth: 1.2}"
    probe = "probes={V: {voltage: cell, at: [0.1, 0.3042]}}"
    result = run("circle", shared_path, *settings, grid, grid.replace("grid.x", "grid.y"), probe)
    cell = result.membrane("cell")
    assert cell["voltage"] - result.probes["V"] == pytest.approx(2 * (cell["center"][:, 0] - 0.1), abs=6e-3)
