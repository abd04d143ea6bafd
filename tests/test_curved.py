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


def sheet_conductance(out, level, intervals):
    """Of the bath around some cells, between the ends of a square 20 um wide, in um of plain bath."""
    grid = {name: {"range": [-10, 10], "intervals": n} for name, n in zip("xy", intervals, strict=True)}
    ends = [
        {"edge": f"x_{end}", "region": "bath", "potential": f"{v} mV", "ions": "fixed"}
        for end, v in (("min", 1), ("max", 0))
    ]
    cell = TOOL["BATH"] | {"shape": {"implicit": level}, "membrane": {"capacitance": "1 uF/cm^2"}}
    case = {"model": "electroneutral", "temperature": "300 K", "species": TOOL["IONS"], "boundaries": ends}
    case |= {"grid": {"unit": "um", **grid}, "regions": {"bath": TOOL["BATH"], "cell": cell}}
    case["probes"] = {"I": {"flux": "charge", "through": {"x": 0.3}, "unit": "nA"}}
    return 20 * run(case, out).probes["I"] / (4e-7 * 96485.33 / TOOL["THERMAL"])


@pytest.mark.mpi
@pytest.mark.parametrize(("slope", "height"), [(0.3, 0.4), (0.7, -1.1)])
def test_a_slanted_gap_between_held_edges_has_its_true_length(shared_path, slope, height):
    level = f"0.01 - abs(y - {slope} * x - {height}) / {np.hypot(1, slope)}"
    assert sheet_conductance(shared_path, level, (5, 5)) == pytest.approx(0.02 / np.hypot(1, slope), rel=2e-3)


def test_a_lattice_of_sealed_cells_has_a_steady_state(tmp_path):
    level = "0.01 - min(abs(mod(x + 0.37, 4) - 2), abs(mod(y + 0.81, 4) - 2))"
    assert sheet_conductance(tmp_path, level, (13, 13)) == pytest.approx(5 * 0.02, rel=1e-4)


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
