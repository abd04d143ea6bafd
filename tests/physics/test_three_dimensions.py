"""Solves in 3D against the same cases with an axis left out."""

from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from runs import run

import hpcpnp

pytestmark = pytest.mark.mpi

CELL = """
temperature: 310 K
grid:
  unit: nm
  x: {range: [-40, 40], intervals: 12}
  y: {range: [-40, 40], intervals: 12}
species:
  Na: {charge: 1, diffusion: 1.33 um^2/ms}
  K: {charge: 1, diffusion: 1.96 um^2/ms}
  Cl: {charge: -1, diffusion: 2.03 um^2/ms}
regions:
  bath: {concentrations: {Na: 145 mM, K: 5 mM, Cl: neutral}}
  cell:
    shape: {box: {x: [-21, 12], y: [-15, 17]}}
    concentrations: {Na: 10 mM, K: 140 mM, Cl: neutral}
    membrane: {channels: {leak: {ions: {K: {permeability: 10 cm/s}}}}}
  lipid: {shape: {box: {x: [19, 28], y: [-30, 22]}}, diffusion: 0, permittivity: 2}
boundaries:
  - {edge: x_min, potential: 0 mV, ions: fixed}
  - {edge: x_max, potential: 20 mV, ions: fixed}
run: {until: 40 ns, step: 10 ns, snapshot_every: 20 ns}
probes:
  V: {voltage: cell}
  K: {amount: cell.K, unit: ions}
  I: {flux: charge, through: {x: 24, y: [0, 40]}}
  Q: {charge: cell, unit: e}
"""
DEEP = "grid.z={range: [0, 1000], intervals: 3}"


@pytest.mark.parametrize("model", ["pnp", "electroneutral"])
def test_an_extruded_case_gives_the_flat_answer_through_a_restart(model, shared_path):
    flat = run(CELL, shared_path / "flat", f"model={model}")
    run(CELL, shared_path / "deep", f"model={model}", DEEP, "run.until=20 ns")
    deep = run(CELL, shared_path / "deep", f"model={model}", DEEP, restart=True)
    assert flat.probes["V"] < -1
    assert deep.probes == pytest.approx(flat.probes, rel=1e-6, abs=1e-5)
    for name in ("potential", "K"):
        assert deep.field(name) == pytest.approx(np.stack([flat.field(name)] * 4), abs=1e-4)


@pytest.mark.parametrize("model", ["pnp", "electroneutral"])
def test_a_sphere_gives_the_axisymmetric_answer(model, shared_path):
    """A cell with a core of gel, early in its charging."""

    def solve(name, grid, center):
        settings = [
            f"model={model}",
            f"grid={{unit: nm, {grid}}}",
            f"regions.cell.shape={{sphere: {{center: {center}, radius: 25}}}}",
            f"regions.lipid={{shape: {{sphere: {{center: {center}, radius: 12}}}}, partition: {{K: 0.5}}}}",
            "boundaries=[{edge: z_max, potential: 0, ions: fixed}]",
            "run={until: 1 ns, step: 0.5 ns}",
            "probes={V: {voltage: cell}, K: {amount: cell.K, unit: ions}, I: {current: cell, unit: pA}}",
        ]
        return run(CELL, shared_path / name, *settings).probes

    even = "{range: [-32, 32], intervals: 16}"
    solid = solve("solid", f"x: {even}, y: {even}, z: {even}", [0, 0, 0])
    turned = solve("turned", f"z: {even}, r: {{range: [0, 36.11], intervals: 9}}", [0, 0])
    assert solid == pytest.approx(turned, rel=0.01)


def test_a_solid_result_has_its_xdmf_and_its_report(world, shared_path):
    hpcpnp.run(yaml.safe_load(CELL), [DEEP, "run.until=10 ns"], shared_path, quiet=True)
    world.barrier()
    grids = ElementTree.parse(shared_path / "fields.xdmf").iter("Topology")
    assert "4 13 13" in {grid.get("Dimensions") for grid in grids}
    report = (shared_path / "report.html").read_text()
    assert "<img" in report and not hpcpnp.open(shared_path).summary["warnings"]


def test_a_labelled_stack_has_the_sphere_s_area_and_volume(world, shared_path):
    z, y, x = np.meshgrid(*[np.arange(64) - 31.5] * 3, indexing="ij")
    world.on_root(lambda: np.save(shared_path / "labels.npy", 2 * (np.sqrt(x**2 + y**2 + z**2) < 25)))
    even = "{range: [-32, 32], intervals: 16}"
    settings = [
        f"grid={{unit: nm, x: {even}, y: {even}, z: {even}}}",
        f"regions.cell.shape={{stack: {{file: {shared_path / 'labels.npy'}, label: 2}}}}",
        "regions.cell.membrane.channels.leak.ions.K={current: 1 uA/cm^2}",
        "regions.lipid=null",
        "run={until: 1 ns, step: 1 ns}",
        "probes={I: {current: cell, unit: A}, K: {amount: cell.K, unit: mol}}",
    ]
    found = run(CELL, shared_path / "out", *settings).probes
    assert found["I"] / (0.01 * 4 * np.pi * 25e-9**2) == pytest.approx(1, abs=0.02)
    assert found["K"] / (140 * 4 / 3 * np.pi * 25e-9**3) == pytest.approx(1, abs=0.02)
