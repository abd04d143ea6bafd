"""What a run says of a case that it solves, but not as the user meant."""

import re

import pytest
import yaml
from runs import run

import hpcpnp
from hpcpnp.mesh import resolution

BOX = """
model: electroneutral
temperature: 300 K
parameters: {U: 10 mV, width: 0.2}
grid: {unit: um, x: {range: [0, 10], intervals: 10}, y: {range: [0, 4], intervals: 4}}
species:
  K: {charge: 1, diffusion: 2 um^2/ms}
  Cl: {charge: -1, diffusion: 2 um^2/ms}
regions:
  bath: {concentrations: {K: 100 mM, Cl: 100 mM}}
  wall: {shape: {box: {x: [4.2, 4.2 + width]}}, concentrations: {K: 100 mM, Cl: 100 mM}}
boundaries:
  - {edge: x_min, potential: U, ions: fixed}
  - {edge: x_max, potential: 0 mV, ions: fixed}
"""
SLANTED = "regions.wall={shape: {implicit: abs(x - 5 - y / 10) - width / 2}, diffusion: 0.01 um^2/ms}"


@pytest.mark.mpi
def test_a_run_warns_of_a_barrier_that_the_mesh_loses(world, shared_path, capsys):
    case = shared_path / "box.yaml"
    world.on_root(lambda: case.write_text(BOX))
    (warning,) = hpcpnp.run(case, [SLANTED], shared_path).summary["warnings"]
    assert warning.startswith("wall is only 0.199")
    assert "wall is only" in (shared_path / "report.html").read_text()
    assert "".join(capsys.readouterr()).count("wall is only") == world.root


def test_a_change_of_model_is_scanned_anew():
    """Only Poisson's equation feels a thin layer's permittivity."""
    film = SLANTED.replace("diffusion: 0.01 um^2/ms", "permittivity: 2")
    simulation = hpcpnp.Simulation(yaml.safe_load(BOX), [film])
    assert not simulation.run().summary["warnings"]
    with pytest.warns(hpcpnp.CaseWarning, match="wall is only"):
        simulation.run({"model": "pnp"})


@pytest.mark.mpi
def test_a_sweep_scans_each_mesh_once_and_names_a_thin_layer_once(world, shared_path, monkeypatch):
    scanned, scan = [], resolution.unresolved
    monkeypatch.setattr(resolution, "unresolved", lambda case: scanned.append(case) or scan(case))
    sweep = "sweep={U: [10 mV, 20 mV], width: [3, 0.2, 0.1], groups: 1}"
    (warning,) = run(BOX, shared_path, SLANTED, sweep).summary["warnings"]
    assert warning.startswith("wall is only 0.199 um") and len(scanned) == 3 * world.root


@pytest.mark.mpi
def test_a_sweep_warns_of_a_leak_that_only_a_later_point_has(shared_path):
    wall = (
        "regions.wall.diffusion=D",
        "regions.wall.smoothing=0.5",
        "parameters.width=3",
        "parameters.D=0 um^2/ms",
    )
    result = run(BOX, shared_path, *wall, "sweep={D: [1 um^2/ms, 0 um^2/ms], groups: 1}")
    assert "ions leak through it" in result.summary["warnings"][0]


CYTOSOL = """
model: electroneutral
temperature: 300 K
grid: {unit: nm, x: {range: [0, 60], intervals: 60}}
species:
  K: {charge: 1, diffusion: 2 um^2/ms}
  Cl: {charge: -1, diffusion: 2 um^2/ms}
regions:
  bath: {concentrations: {K: 150 mM, Cl: 150 mM}}
  cell:
    shape: {box: {x: [0, 30.2]}}
    concentrations: {K: 140 mM, Cl: 10 mM}
    fixed_charge: neutral
    potential: -70 mV
    membrane: {}
boundaries: [{edge: x_max, potential: 0 mV, ions: fixed}]
run: {until: 1 ns}
"""


@pytest.mark.mpi
@pytest.mark.parametrize("old", ["electroneutral", "pnp"])
@pytest.mark.parametrize("new", ["electroneutral", "pnp"])
def test_a_start_whose_ions_are_rescaled_is_warned_of_but_not_for_its_layers(shared_path, old, new):
    first = run(CYTOSOL, shared_path / "old", f"model={old}")
    settings = f"model={new}", f"run.start={{from: {first.path}}}", "grid.x.intervals=45"
    assert not run(CYTOSOL, shared_path / "same", *settings).summary["warnings"]
    settings += ("regions.cell.concentrations.Cl=30 mM",)
    (warning,) = run(CYTOSOL, shared_path / "new", *settings).summary["warnings"]
    found = re.fullmatch(r"In cell, .* K starts at (\S+) mM, not (\S+) mM.*", warning).groups()
    assert list(map(float, found)) == pytest.approx([55 + (55**2 + 1400) ** 0.5, 140], abs=0.5)
    resumed = run(CYTOSOL, shared_path / "new", *settings, "run.until=2 ns", restart=True)
    assert resumed.summary["warnings"] == [warning]
