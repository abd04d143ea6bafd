import json
import pickle

import numpy as np
import pytest

from hpcpnp.case import build, differences, load, read_case, same_geometry, sweep_point
from hpcpnp.case.geometry import Box
from hpcpnp.errors import InputError


def test_every_input_is_rebuilt_from_its_document(inputs):
    for path in inputs.glob("*.yaml"):
        case = build(pickle.loads(pickle.dumps(load(path))))
        again = read_case(json.loads(json.dumps(case.document, allow_nan=False)))
        assert again.name == path.stem
        assert same_geometry(case, again)
        assert again.probes == case.probes


def test_quantities_come_in_internal_units(inputs):
    case = read_case(inputs / "closed_box.yaml")
    assert [species.diffusion for species in case.species] == [1.33e6, 2.03e6]
    assert case.regions[0].concentrations[0].constant == 100
    assert case.grid.axes[0].nodes[[0, 1, -1]] == pytest.approx([0, 0.005, 10])
    assert [boundary.potential.constant for boundary in case.boundaries] == [75, -75]
    assert [probe.name for probe in case.probes] == ["phi", "Cl_wall", "Na_middle"]
    assert case.checkpoint_every == 600


@pytest.mark.parametrize(
    "text",
    ["2 uF/cm^2", "2uF/cm2", "2 µF/cm²", "2 μF cm⁻²", "2 uF cm-2", "2.0e-2 F/m**2", "20 fF per um^2"]
    + ["2\u00a0microfarad/cm^2", "0.5 * 4 uF/cm^2", "2 pF / (10 um)^2", "1 uF/cm^2 + 1"],
)
def test_spellings_of_a_unit(changed, text):
    case = changed(f"regions:\n cell:\n  membrane:\n   capacitance: {text}")
    assert case.regions[1].membrane.capacitance == 2


@pytest.mark.parametrize("text", ["-40mV", "−40 mV", "- 40 mV", "-4e1 mV", "-.04 V", "-4.0e4 µV"])
def test_spellings_of_a_number(changed, text):
    assert changed(f"regions: {{cell: {{potential: '{text}'}}}}").regions[1].potential == -40


@pytest.mark.parametrize("text", ["310.15 K", "37 degC", "37 °C", "37°C", "37 celsius"])
def test_temperatures(changed, text):
    assert changed(f"temperature: {text}").temperature == 310.15


WARM = "temperature: 26.3 degC\nparameters: {T0: 6.3 degC, T1: 279.45 K, warmth: celsius}"


@pytest.mark.parametrize(
    "text",
    ["3^((celsius - 6.3 degC) / 10)", "celsius - T0", "celsius > 20 degC", "warmth - T1", "max(T0, celsius)"]
    + ["(celsius - 6.3) / 10 degC", "celsius / 10 - T0 / 10", "temperature - celsius"],
)
def test_celsius_does_not_mix_with_a_temperature(channel, text):
    with pytest.raises(InputError, match="mixes `celsius`.*temperature - 6.3 degC"):
        channel(f"{{open: '{text}', ions: {{K: 1 mS/cm^2}}}}", WARM)


@pytest.mark.parametrize(
    "text",
    ["3^((celsius - 6.3) / 10)", "3^((warmth - 6.3) / 10 K)", "3^((temperature - T0) / 10 K)"]
    + ["(celsius - 23.3) * 3^((temperature - T0) / 20 K)", "(celsius - 17.3) * (T1 / T0)"],
)
def test_either_scale_of_temperature_serves(channel, text):
    assert channel(f"{{open: '{text}', ions: {{K: 1 mS/cm^2}}}}", WARM).open.constant == pytest.approx(9)


@pytest.mark.parametrize("unit", ["nm", "um", "cm"])
def test_formulas_keep_their_dimensions_on_any_grid(channel, unit):
    rest = f"grid: {{unit: {unit}}}\n"
    rest += f"parameters: {{g: 3 nS, A: 2 um^2, half: -0.03 V, L: 50 {unit}, D: 1 um^2/ms}}"
    it = channel(
        "{open: (v - half) / 10 * x / L, ions: {K: g / A, Na: {permeability: D / 5 nm}, "
        "Cl: {current: g * (v - half) / A}}}",
        rest,
    )
    assert it.open({"v": -10.0, "x": 25.0}) == pytest.approx(1)
    assert it.currents[0].conductance.constant == pytest.approx(150)
    assert it.currents[1].permeability.constant == pytest.approx(2e5)
    assert it.currents[2].rate({"v": -29.0}) == pytest.approx(-150e-2 / 96485.332 * 1e6)


@pytest.mark.parametrize("text", ["120 mS/cm^2 * m^3 * h", "120 mS/cm2*m^3*h", "120 mS/cm**2 * (m**3 * h)"])
def test_gates_hide_units_of_their_names(channel, text):
    gates = ", ".join(f"{name}: {{alpha: 1, beta: 1}}" for name in "mhs")
    it = channel(f"{{gates: {{{gates}}}, ions: {{Na: {text}, K: {{permeability: 1e-5 cm/s}}}}}}")
    assert it.currents[0].conductance({"m": 0.5, "h": 0.2}) == pytest.approx(3)
    assert it.currents[1].permeability.constant == pytest.approx(0.1)


@pytest.mark.parametrize("text", ["-1 mV * s / h", "-1 mV*s/h", "-4 mV / h", "-1 mV * L / m", "U"])
def test_parameters_hide_units_of_their_names(changed, text):
    names = "parameters: {h: 2, s: 4, L: 10 um, m: 5 um, U: -1 mV * s / h}"
    assert changed(f"{names}\nregions: {{cell: {{potential: {text}}}}}").regions[1].potential == -2


def test_species_hide_units_of_their_names(changed):
    (reaction,) = changed("reactions: {Na -> K: {forward: 0.1 1/(mM ms) * K}}").reactions
    assert reaction.forward({"K": 5.0}) == pytest.approx(0.5)


def test_a_name_that_is_read_as_a_unit_is_pointed_out(changed):
    with pytest.raises(InputError, match="h is both a unit and a name"):
        changed("parameters: {h: 2}\nregions: {cell: {potential: -4 mV/h}}")


def test_a_threshold_is_exact_off_its_ramp_and_finite_on_it(channel):
    it = channel("{open: 'where(v < 0, sqrt(-v), 2 * sqrt(v))', ions: {K: 1 mS/cm^2}}")
    assert it.open({"v": np.array([-4, -0.0025, 0, 4])}) == pytest.approx([2, 0.05, 0, 4])
    it = channel("{open: log10(Ca_in) > -3, ions: {K: 1 mS/cm^2}}")
    assert it.open({"Ca_in": np.array([0, 1e-4, 1e-2])}).tolist() == [0, 0, 1]


def test_a_parameter_stands_for_any_value(changed):
    text = """
parameters: {n: 20, m: 2 * n, kind: electroneutral, end: steady, part: {box: {x: [0, 0.1 um]}}, E_K: -77 mV}
model: kind
grid: {x: {intervals: m}}
run: {until: end}
regions: {cell: {shape: part, membrane: {channels: {leak: {ions: {K: {reversal: E_K}}}}}}}
"""
    case = changed(text, "n=30")
    assert (case.grid.shape[0], case.model, case.run.until) == (61, "electroneutral", None)
    assert case.regions[1].shape == Box(((0, 100), (-np.inf, np.inf)))
    assert case.regions[1].membrane.channels[0].currents[0].reversal.constant == -77


def test_yaml_traps(changed):
    case = changed("""
species: {NO: {charge: 0, diffusion: 1e-5 cm^2/s}}
solver: {tolerance: 1e-4, stop: 1.0e10, snap: yes}
regions:
  bath: {concentrations: {NO: 1e-4 mM}}
  cell:
    concentrations: {NO: 0}
    membrane:
      channels:
        leak:
          gates: {n: &rates {alpha: max(v, 1, 2), beta: 1}, y: {<<: *rates, beta: y}}
          open: n * y
probes: {on: {state: cell.leak.y}}
""")
    leak = case.regions[1].membrane.channels[0]
    assert (case.species[-1].name, case.solver.tolerance, case.solver.stop) == ("NO", 1e-4, 1e10)
    assert leak.gates[1].alpha({"v": 0.0}) == 2
    assert leak.gates[1].beta.variables == {"y"}
    assert leak.open.variables == {gate.name for gate in leak.gates} != {"n", "y"}
    assert (case.probes[-1].name, case.probes[-1].target) == ("on", leak.gates[1].name)


def test_settings(inputs):
    settings = ["U_HC=-40mV", "grid.x.intervals=15", "boundaries[1].potential=5 mV", "probes.V_m=null"]
    case = read_case(inputs / "triad_iv.yaml", [*settings, "boundaries.0=null", "title=a: b"])
    assert (case.regions[2].potential, case.grid.shape[0], case.title) == (-40, 16, "a: b")
    assert case.boundaries[0].potential.constant == 5
    assert "V_m" not in [probe.name for probe in case.probes]
    assert [axis.name for axis in case.sweep.axes] == ["U_CP"]
    assert read_case(inputs / "axon.yaml", {"grid.r.intervals": np.int64(3)}).grid.shape[1] == 4


def test_a_sweep_and_its_points(inputs):
    case = read_case(inputs / "triad_iv.yaml", ["sweep.keep=[{U_CP: -0.038 V}]"])
    assert case.sweep.axes[0].values == tuple(range(-92, -1, 3))
    assert case.sweep.keep == ((18, 0), (18, 1))
    point = sweep_point(case, (18, 0))
    assert (point.regions[1].potential, point.regions[2].potential, point.sweep) == (-38, -40, None)
    assert same_geometry(point, sweep_point(case, (0, 1)))


def test_a_swept_shape_changes_the_geometry(changed):
    case = changed("sweep: {regions.cell.shape.circle.radius: {range: [1, 100], points: 3, scale: log}}")
    points = [sweep_point(case, (index,)) for index in range(3)]
    assert [point.regions[1].shape.radii[0] for point in points] == [1, 10, 100]
    assert not same_geometry(points[0], points[1])


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("run.until=1 s", None),
        ("title=other", None),
        ("checkpoint.every=1 s", None),
        ("solver.tolerance=1e-6", None),
        ("run.relative_tolerance=1e-3", None),
        ("plots=false", None),
        ("g_Na=1.2 kS/m^2", None),
        ("temperature=37 degC", None),
        ("solver.scheme=coupled", None),
        ("g_Na=121 mS/cm^2", "parameters.g_Na: was 120 mS/cm^2, and is now 121 mS/cm^2"),
        ("grid.z.intervals=512", "grid.z.intervals"),
        ("grid.unit=nm", "grid.unit"),
        ("run.record_every=1 ms", "run.record_every"),
        ("run.until=steady", "run.until"),
        ("probes.V_far=null", "probes.V_far"),
        ("regions.axon.membrane.channels.sodium.open=m^2 * h", "sodium.open"),
    ],
)
def test_what_a_restart_may_change(inputs, setting, named):
    path = inputs / "axon.yaml"
    lines = differences(read_case(path).document, read_case(path, [setting]).document)
    assert bool(lines) == bool(named)
    assert all(named in line for line in lines)
