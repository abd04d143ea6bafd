"""A flat membrane gives the same answer wherever it falls between two nodes."""

import re

import numpy as np
import pytest
from runs import run
from systems import system_of

from hpcpnp.case.geometry import Box
from hpcpnp.mesh.regions import overlap

# On 2 and 4 ranks a tile's border is at x = 11.
SLAB = """
temperature: 310 K
parameters: {edge: 11}
grid: {unit: um, x: {range: [0, 22], intervals: 11}}
species:
  Na: {charge: 1, diffusion: 1.3 um^2/ms}
  K: {charge: 1, diffusion: 2 um^2/ms}
  Cl: {charge: -1, diffusion: 2 um^2/ms}
regions:
  bath: {concentrations: {Na: 145 mM, K: 5 mM, Cl: neutral}}
  cell:
    shape: {box: {x: [0, edge]}}
    concentrations: {Na: 10 mM, K: 140 mM, Cl: neutral}
    potential: -70 mV
    membrane:
      capacitance: 1 uF/cm^2
      channels: {leak: {ions: {K: {conductance: 5 mS/cm^2, reversal: -90 mV}}}}
boundaries:
  - {edge: x_max, potential: 0 mV, ions: fixed}
run: {until: 0.1 ms, relative_tolerance: 1e-5}
probes:
  V: {voltage: cell, unit: mV}
"""


@pytest.mark.mpi
@pytest.mark.parametrize("edge", [11, 11.00001, 10.99999])
@pytest.mark.parametrize("model", ["pnp", "electroneutral"])
def test_a_membrane_on_a_face_discharges_as_a_capacitor(shared_path, model, edge):
    result = run(SLAB, shared_path, f"model={model}", f"edge={edge}")
    assert result.probes["V"] == pytest.approx(-90 + 20 * np.exp(-0.5), abs=0.02)


@pytest.mark.parametrize("model", ["pnp", "electroneutral"])
def test_so_does_every_patch_of_an_outline_that_grazes_the_faces(tmp_path, model):
    shape = "regions.cell.shape={box: null, polygon: [[5, 5], [15, 5.001], [15.0001, 15], [5.01, 15]]}"
    result = run(SLAB, tmp_path, f"model={model}", "grid.y={range: [0, 20], intervals: 10}", shape)
    assert result.membrane("cell")["voltage"] == pytest.approx(-90 + 20 * np.exp(-0.5), abs=0.2)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "frozen",
    [
        "species.B.diffusion=0",
        "regions.cell.diffusion={B: 0}",
        "regions.gel={shape: {box: {x: [5, 15]}}, diffusion: {B: 0}}",
    ],
    ids=["everywhere", "in the cell", "in a material"],
)
def test_an_immobile_buffer_stays_out_of_the_layer(shared_path, frozen):
    amounts = "regions.bath.concentrations.B=0", "regions.cell.concentrations.B=1 mM"
    buffer = "species.B={charge: -2, diffusion: 0.1 um^2/ms}", *amounts, frozen
    probe = "probes.B={concentration: cell.B, at: [11]}"
    result = run(SLAB, shared_path, "model=electroneutral", *buffer, probe)
    assert result.trace["B"] == pytest.approx(1.0, rel=1e-9)
    assert result.probes["V"] == pytest.approx(-90 + 20 * np.exp(-0.5), abs=0.02)


@pytest.mark.mpi
def test_a_buffer_may_strip_an_ion_faster_than_a_sliver_s_layer_follows(shared_path):
    settings = (
        *("species.H={charge: 1, diffusion: 0.5 um^2/ms}", "species.B={charge: -1, diffusion: 0.1 um^2/ms}"),
        *("species.HB={charge: 0, diffusion: 0.1 um^2/ms}", "species.Na=null"),
        "regions.bath.concentrations={K: 150 mM, H: 0, B: 0, HB: 0, Cl: neutral}",
        "regions.cell.concentrations={K: 140 mM, H: 1 uM, B: 3 mM, HB: 0, Cl: neutral}",
        "reactions=[{reaction: H + B -> HB, forward: 500 /mM/ms}]",
        *("probes.HB={concentration: cell.HB, unit: uM}", "probes.H={concentration: cell.H, at: [edge]}"),
        "model=electroneutral",
    )
    first = run(SLAB, shared_path, *settings, "run.until=0.05 ms").summary["warnings"]
    result = run(SLAB, shared_path, *settings, restart=True)
    assert result.probes["HB"] == pytest.approx(1.0, rel=1e-4)
    assert result.trace["H"].min() < 0 and result.summary["warnings"] == first
    (warning,) = first
    assert re.search(r"H is -\S+ mM in cell at x = 1\d um.*no sliver forms", warning)
    assert not run(SLAB, shared_path / "moved", *settings, "edge=10.6").summary["warnings"]


@pytest.mark.mpi
def test_a_clamp_charges_a_membrane_on_a_face(shared_path):
    """Through 100 MOhm, and some 10 MOhm of salt, into 0.01 pF."""
    clamp = (
        "electrodes.tip={region: cell, where: {box: {x: [0, 5]}}, carrier: K}",
        "circuit={hold: {voltage: 0 mV, between: [a]}, R: {resistor: 100 MOhm, between: [a, tip]}}",
    )
    settings = "model=electroneutral", "regions.cell.membrane.channels=null", "run.until=1 us"
    result = run(SLAB, shared_path, *settings, *clamp)
    assert result.probes["V"] == pytest.approx(-70 * np.exp(-100 / 111), rel=0.02)
    assert result.summary["iterations"]["steps"] < 40


@pytest.mark.mpi
def test_a_sliver_has_its_true_size(world):
    system = system_of(SLAB, "edge=11.001", world=world)
    mesh, inside = system.mesh, system.mesh.compartment[: system.owned] == 1
    box = world.sum(mesh.size.sum()) / 11
    assert world.min(mesh.size.min()) == pytest.approx(0.0005 * box, rel=1e-3)
    selected = overlap(system.case, mesh, Box(((0, 15),)), 1).weight
    for sizes in (mesh.size[inside], selected):
        assert world.sum(sizes.sum()) == pytest.approx(11.001 / 2 * box)


@pytest.mark.parametrize(("size", "until"), [(0.1, 1e-3), (1, 0.1), (50, 0.1), (50, 10)])
def test_a_brief_pulse_from_an_electrode_charges_the_membrane(tmp_path, size, until):
    """Rounding moves the electrode's potential more, the shorter the step. That must not shorten it again."""
    settings = (
        *("model=electroneutral", "regions.cell.membrane.channels=null", f"run.until={until} ms"),
        *(f"grid.x.range=[0, {22 * size}]", f"edge={10.6 * size}"),
        f"electrodes.tip={{region: cell, where: {{box: {{x: [0, {5 * size}]}}}}, carrier: K}}",
        f'circuit.in={{current: "0.2 pA * pulse(t, {until / 4}, {until / 4})", between: [tip]}}',
    )
    assert run(SLAB, tmp_path, *settings).probes["V"] + 70 == pytest.approx(5 * until, rel=1e-3)
