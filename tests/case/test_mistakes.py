import copy
import json
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hpcpnp.case import read_case
from hpcpnp.errors import InputError

LEAK = "regions.cell.membrane.channels.leak"
TIP = "electrodes: {tip: {region: cell, where: {box: {x: [190, 210]}}, carrier: K}}"
BOMB = (
    "parameters: {a0: &a0 [1, 1], "
    + ", ".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]" for k in range(30))
    + "}"
)
DOUBLING = ", ".join(f"a{k + 1}: sin(a{k}) + cos(a{k})" for k in range(18))


def leak(text):
    return f"regions: {{cell: {{membrane: {{channels: {{leak: {{{text}}}}}}}}}}}"


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("temprature: 300 K", ["temprature", "Did you mean 'temperature'"]),
        ("temperature: 300", ["temperature", "has no unit", "310 K"]),
        ("model: pnpp", ["model", "Did you mean 'pnp'"]),
        ("regions: {cell: {potential: -70 mM}}", ["regions.cell.potential", "wrong unit", "-70 mV"]),
        ("regions: {cell: {potential: -70 mv}}", ["unknown unit 'mv'", "'mV'"]),
        ("regions: {cell: {potential: -70,5 mV}}", ["decimals with a point"]),
        ("regions: {cell: {potential: 1 mV + 1 mM}}", ["different kinds"]),
        ("regions: {cell: {potential: 1 mV^9^9^9}}", ["regions.cell.potential"]),
        ("regions: {cell: {potential: U}}\nparameters: {U: -70}", ["no unit", "U is set at", "line 3"]),
        ("parameters: {a: b, b: 2 * a}", ["cycle: a -> b -> a"]),
        ("parameters: {unused: 5 mv}", ["parameters.unused", "'mV'"]),
        ("regions: {bath: {concentrations: {Cl: 100 mM}}}", ["regions.bath", "not neutral", "+54 mM"]),
        ("regions: {cell: {fixed_charge: -1 M}}", None),
        ("regions: {bath: {concentrations: {Na: -1 mM}}}", ["concentrations.Na", "zero or more"]),
        ("regions: {bath: {concentrations: {na: 1 mM}}}", ["Did you mean 'Na'"]),
        ("regions: {cell: {shape: {box: {x: [500, 600]}}}}", ["regions.cell.shape", "outside the grid"]),
        ("regions: {cell: {shape: {box: {z: [0, 1]}}}}", ["unknown axis 'z'"]),
        ("regions: {cell: {shape: {polygon: none.csv}}}", ["shape.polygon", "no file"]),
        (leak("open: m^3"), [f"{LEAK}.open", "unknown name 'm'"]),
        (leak("open: 2 v"), ["2 * v"]),
        (leak("ions: {K: {conductance: 2 nS}}"), ["wrong unit", "`area`"]),
        (leak("gates: {m: {alpha: 1}}"), ["gates.m", "add `beta`"]),
        (leak("gates: {m: {alpha: 1, beta: 1, q10: 3}}"), ["q10_temperature"]),
        (leak("moves: {Na: 1, K: -1}, current: 1 uA/cm^2"), ["no net charge"]),
        (leak("use: hodgkin_huxly"), ["Did you mean 'hodgkin_huxley'"]),
        (leak("use: bernus"), ["bernus.sodium"]),
        (leak("open: a18") + f"\nparameters: {{a0: v, {DOUBLING}}}", None),
        (
            leak(
                "open: A, states: [A, B], reactions: {A + K_in -> B: {rate: 1 /mM/s}, B -> A: {rate: 1 /s}}"
            ),
            ["B -> A", "does not conserve charge"],
        ),
        ("reactions: [{reaction: Ca -> Na, forward: 1 /s}]", ["reactions.0.reaction", "conserve charge"]),
        ("reactions: [{reaction: Na + K -> Ca, forward: 1 /s}]", ["reactions.0.forward", "1/(mM ms)"]),
        ("boundaries: [{edge: x_mn, ions: fixed}]", ["boundaries.0.edge", "'x_min'"]),
        ("boundaries: [{edge: x_min, y: [500, 600], ions: fixed}]", ["boundaries.0", "selects nothing"]),
        ("boundaries: [{edge: x_min, potential: v}]", ["cannot depend on v"]),
        (
            f"circuit: {{I: {{current: 1 pA, into: tpi}}}}\n{TIP}",
            ["circuit.I", "'tpi' has no path to ground"],
        ),
        (f"circuit: {{I: {{current: 1 pA, into: tip}}}}\n{TIP}\nboundaries: []", ["'tip' has no path"]),
        ("circuit: {a: {voltage: 1 V, at: n}, b: {voltage: 2 V, at: n}}", ["circuit.b", "already hold"]),
        ("circuit: {I: {current: 5 * step(t - 1), at: n}}", ["no unit", "10 pA * (...)"]),
        ("probes: {p: {potential: bath, at: {x: 900, y: 0}}}", ["probes.p.at", "outside the grid"]),
        ("probes: {p: {current: cell.lek}}", ["Did you mean 'leak'"]),
        ("probes: {p: {current: cell.leak, unit: mV}}", ["probes.p.unit", "pA"]),
        ("solver: {membrane: thesis}", ["solver.membrane", "scheme: split"]),
        ("solver: {poisson: direct}", ["solver.poisson", "scheme: split"]),
        ("solver: {scheme: split}\nmodel: electroneutral", ["model: pnp"]),
        ("run: {until: stedy}", ["Did you mean 'steady'"]),
        ("run: {record_every: 1 fs}", ["run.record_every", "Lengthen"]),
        ("grid: {x: {intervals: 1e12}}", ["grid.x.intervals", "10,000,000"]),
        ("grid: {x: {intervals: 1e6}, y: {intervals: 1e6}}", ["cannot fit"]),
        ("grid: {x: {fine: [[0, 400]], smallest: 1e-9}}", ["grid.x", "intervals"]),
        ("sweep: {temperature: {range: [300 K, 310 K], step: 1 pK}}", ["100,000 points"]),
        ("sweep: {temperature: [300 mV]}", ["sweep.temperature", "wrong unit"]),
        ("sweep: {temperatur: [300 K]}", ["Did you mean 'temperature'"]),
        ("extends: other.yaml", ["duplicate key 'extends'", "line 1"]),
        ("\ttitle: x", ["tab", "spaces"]),
        ("run: {until:5 ms}", ["space after"]),
        ("title: !!python/name:os.getcwd x", ["tag"]),
        ("title: " + "[" * 50 + "]" * 50, ["40 levels"]),
        ("regions: {cell: {membrane: }}", ["`membrane` is empty"]),
        ("regions: {bath: {concentrations: {Cl: neutrl}}}", ["Did you mean 'neutral'"]),
        (BOMB, ["aliases"]),
    ],
    ids=lambda value: value[:50] if isinstance(value, str) else "",
)
def test_a_mistake_is_located_and_mended(changed, text, parts):
    with pytest.raises(InputError) as caught:
        changed(text)
    message = str(caught.value)
    assert re.search(r"case.yaml, line 2: " if parts else r"\.yaml, line \d+: ", message)
    assert all(part in message for part in parts or []), message


def test_a_later_fault_names_the_file_that_holds_the_key(changed):
    case = changed("probes:\n  phi: {potential: bath}")
    assert str(case.fault("probes.phi.at", "no.")).endswith("case.yaml, line 3: probes.phi.at: no.")
    assert "base.yaml, line 22" in str(case.fault(LEAK, "no."))


def test_a_cycle_of_extends(tmp_path):
    (tmp_path / "a.yaml").write_text("extends: b.yaml")
    (tmp_path / "b.yaml").write_text("title: b\nextends: ./a.yaml")
    with pytest.raises(InputError, match="b.yaml, line 2: extends.*a.yaml -> b.yaml -> a.yaml"):
        read_case(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("U_HX=1mV", "Did you mean 'U_HC'"),
        ("parameters.U_HX=1mV", "Did you mean 'U_HC'"),
        ("U_HC=-40", "no unit.*--set U_HC=-40"),
        ("U_HC", "KEY=VALUE"),
        ("grid.x.interval=3", "--set grid.x.interval=3.*Did you mean 'intervals'"),
        ("boundaries.9.ions=fixed", "list of 5"),
    ],
)
def test_a_bad_setting(inputs, setting, message):
    with pytest.raises(InputError, match=message):
        read_case(inputs / "triad_fine.yaml", [setting])


def places(part):
    """Every (container, key) in a document."""
    for key in part if isinstance(part, dict) else range(len(part)):
        yield part, key
        if isinstance(part[key], dict | list):
            yield from places(part[key])


ODD = [
    None,
    True,
    0,
    -1,
    1e-320,
    1e300,
    float("nan"),
    float("inf"),
    10**400,
    "",
    "x",
    "t",
    "1/0",
    "neutral",
    "\0",
]
ODD += ["0 mV", "-1 ms", "1e99 nm", "1e-99 s", "9 degC", [], {}, [[]], [None], [0, 0], {"x": {}}, {"file": 1}]
FIXTURES = [HealthCheck.function_scoped_fixture]


@pytest.fixture
def documents(examples, changed, inputs):
    return [changed(example).document for example in examples] + [read_case(inputs / "cleft.yaml").document]


@settings(max_examples=600, suppress_health_check=FIXTURES)
@given(st.randoms(use_true_random=True), st.text(max_size=8))
def test_any_mutation_validates_or_is_refused(documents, random, text):
    document = json.loads(json.dumps(random.choice(documents)))
    for _ in range(random.choice([1, 1, 2, 3])):
        part, key = random.choice(list(places(document)))
        other, other_key = random.choice(list(places(random.choice(documents))))
        value = copy.deepcopy(random.choice([random.choice(ODD), random.choice(ODD), other[other_key], text]))
        if isinstance(part, dict) and random.random() < 0.3:
            key = random.choice([other_key, text])
        part[key] = value
    try:
        case = read_case(document)
    except InputError as error:
        assert str(error).startswith("the case")
    else:
        assert read_case(json.loads(json.dumps(case.document, allow_nan=False))).probes == case.probes


@settings(max_examples=200, suppress_health_check=FIXTURES)
@given(st.randoms(use_true_random=True), st.text("[]{}:,&*!|>'\"#-?%\t\n 0e.µ\x01", max_size=3))
def test_any_typing_slip_validates_or_is_refused(examples, changed, random, slip):
    text = random.choice(examples)
    place = random.randrange(len(text))
    try:
        case = changed(text[:place] + slip + text[place + random.randrange(4) :])
    except InputError as error:
        assert ".yaml" in str(error)
    else:
        assert case.regions
