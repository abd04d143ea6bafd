"""Whole runs on populations of cells, against closed forms."""

import csv
import itertools

import numpy as np
import pytest
import yaml
from runs import INPUTS, launch, run
from scipy.spatial.transform import Rotation
from tissues import SALT, brick, save_surface, tissue_case

import hpcpnp
from hpcpnp import InputError
from hpcpnp.case import read_case
from hpcpnp.cli import main
from hpcpnp.decomp import World, tile_grid
from hpcpnp.mesh.build import build_mesh, weighed_tiling

CONDUCTIVITY = 1.8204  # S/m, of SALT: pA for each mV and nm
PLATES = [
    {"edge": edge, "region": "bath", "potential": potential, "ions": "fixed"}
    for edge, potential in (("x_min", "1 mV"), ("x_max", "0 mV"))
]
EARTH = [{"edge": "all", "region": "bath", "potential": "0 mV", "ions": "fixed"}]
CURRENT = {"I": {"flux": "charge", "through": {"x": 2000}, "unit": "pA"}}


def three_cubes():
    """Of 1 um, in a row. 7 touches 3, and 3 touches 12. Two specks of a voxel or so lie apart."""
    stack = np.zeros((20, 20, 40), np.uint8)
    stack[5:15, 5:15, 5:35] = np.repeat([7, 3, 12], 10)
    stack[1, 1, 1] = stack[17:19, 17, 30] = 20
    return stack


def coupled(file, **more):
    """A current enters cell 7. Cell 12 is of another kind, with no junctions."""
    case = tissue_case(
        {"file": file, "voxel": 100, "labels": "1-10"}, (4000, 2000, 2000), 7, boundaries=EARTH
    )
    leak = {"ions": {"Na": {"conductance": "10 mS/cm^2", "reversal": "0 mV"}}}
    junction = {"junction": "tissue", "ions": {"Cl": {"conductance": "40 mS/cm^2", "reversal": "0 mV"}}}
    case["regions"]["tissue"]["membrane"]["channels"] = {"leak": leak, "junction": junction}
    case["regions"]["glia"] = {
        "shape": {"cells": {"file": file, "voxel": 100, "labels": [12, 20]}},
        "concentrations": SALT,
        "membrane": {"capacitance": "1 uF/cm^2", "channels": {"leak": leak}},
    }
    probes = {f"V{k}": {"voltage": "tissue", "cell": k} for k in (7, 3)}
    probes |= {f"I{k}": {"current": "tissue.junction", "cell": k, "unit": "pA"} for k in (7, 3)}
    probes |= {
        "out": {"current": "tissue", "cell": 7, "unit": "pA"},
        "area": {"area": "tissue", "unit": "um^2"},
    }
    probes |= {"Na": {"concentration": "tissue.Na", "cell": 7}}
    return case | {
        "electrodes": {"pipette": {"region": "tissue", "cell": 7, "carrier": "Na"}},
        "circuit": {"source": {"current": "7 pA", "between": ["pipette", "ground"]}},
        "run": {"until": "1.5 ms", "snapshot_every": "0.75 ms"},
        "probes": probes,
    } | more  # fmt: skip


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tissue")
    np.save(folder / "cubes.npy", three_cubes())
    result = run(coupled(str(folder / "cubes.npy")), folder / "out")
    (folder / "cubes.npy").unlink()
    return result


def test_a_gap_junction_couples_two_cells_of_one_region(stored):
    """Their leaks have 0.5 and 0.4 nS, and the junction 0.4 nS."""
    expected = {"V7": 10, "V3": 5, "I7": 2, "I3": -2, "out": 7, "area": 12}
    assert {name: stored.probes[name] for name in expected} == pytest.approx(expected, rel=2e-3)


def test_the_table_by_cell(stored):
    table = stored.cells()
    assert list(zip(table["region"], table["cell"], strict=True)) == [
        ("tissue", 3), ("tissue", 7), ("glia", 12), ("glia", 20)
    ]  # fmt: skip
    assert table["volume"][:3] == pytest.approx(1, rel=1e-5) and table.units["volume"] == "um^3"
    assert table["volume"][3] == pytest.approx(0.003, rel=0.05)  # smoothing nearly keeps even a speck
    assert table["area"][:3] == pytest.approx(6, rel=1e-5)
    assert table["contact_area"] == pytest.approx([2, 1, 1, 0], rel=1e-5)
    assert table["voltage"] == pytest.approx([5, 10, 0, 0], abs=0.02)
    assert table["Na"][1] == pytest.approx(stored.probes["Na"], rel=1e-12)
    assert stored.cells("glia", snapshot=0)["Na"] == pytest.approx(150)
    assert stored.history("cells/voltage")[:, 1] == pytest.approx([0, 10, 10], abs=0.02)
    with open(stored.path / "cells.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["voltage [mV]"]) for row in rows] == table["voltage"].tolist()
    assert (rows[2]["region"], rows[2]["cell"]) == ("glia", "12")


def test_patches_and_volumes_have_their_cells(stored):
    assert stored.field("cell", y=900, z=900).tolist() == [0, 7, 7, 3, 3, 12, 12, 0]
    membrane = stored.membrane("tissue")
    free = membrane["contact"] == 0
    assert membrane["area"][free & (membrane["inside_cell"] == 3)].sum() == pytest.approx(4e6, rel=1e-5)
    assert set(membrane["outside_cell"][~free]) == {3, 12}


def test_a_result_is_drawn_from_its_own_copy_of_the_cells(stored):
    assert main(["plot", str(stored.path)]) == 0
    assert (stored.path / "tissue.png").exists() and "The cells" in (stored.path / "report.html").read_text()


def test_a_new_start_keeps_each_cell_to_itself(stored):
    case = coupled(three_cubes(), run={"until": "1 ms", "start": {"from": str(stored.path)}})
    table = hpcpnp.Simulation(case, {"grid.x.intervals": 10}).advance(0).cells()
    assert table["voltage"] == pytest.approx([5, 10, 0, 0], abs=0.02)


def test_a_new_start_takes_gates_from_the_same_cell(tmp_path):
    case = tissue_case(
        {"generate": {"cells": 12}, "voxel": 100, "gap": 20}, (2000,) * 3, 4, run={"until": "1 ms"}
    )
    gate = {"alpha": "max(v, 0)", "beta": 1}
    case["regions"]["tissue"]["membrane"]["channels"] = {
        "clamp": {"where": {"cell": 1}, "ions": {"Na": {"conductance": "10 mS/cm^2", "reversal": "9 mV"}}},
        "witness": {"gates": {"m": gate}, "ions": {"Na": "0 mS/cm^2"}},
    }
    run(case, tmp_path)
    start = {"run.start": {"from": str(tmp_path)}, "grid.x.intervals": 7}
    membrane = hpcpnp.Simulation(case, start).advance(0).membrane("tissue")
    assert membrane["state/tissue.witness.m"] == pytest.approx(0.9 * (membrane["inside_cell"] == 1), abs=0.01)


def test_a_restart_on_other_ranks(stored, tmp_path, capsys):
    np.save(tmp_path / "cubes.npy", three_cubes())
    (tmp_path / "case.yaml").write_text(yaml.safe_dump(coupled("cubes.npy"), sort_keys=False))
    words = tmp_path / "case.yaml", "--out", tmp_path / "out"
    run(tmp_path / "case.yaml", tmp_path / "out", "run.until=0.1ms")
    assert launch(*words, "--restart", ranks=2).returncode == 0
    resumed = hpcpnp.open(tmp_path / "out")
    assert resumed.probes == pytest.approx(stored.probes, rel=1e-4)
    assert resumed.history("cells/concentration/Na") == pytest.approx(
        stored.history("cells/concentration/Na"), rel=1e-6
    )
    assert main(["check", *map(str, words)]) == 0
    said = capsys.readouterr().out
    assert "cells    4 (2 in tissue, 2 in glia)" in said and "bath     81.2% of the volume" in said


def test_tilted_cubes_conduct_two_thirds_of_their_gaps(tmp_path):
    """Cubes five boxes wide. Links of plain length would short their edges, and give a tenth more."""
    turn = Rotation.from_euler("xyz", [0.5, 0.3, 0.9]).as_matrix()
    cubes = [brick(np.add(at, 0.005), np.add(at, 0.995)) for at in itertools.product(range(-4, 4), repeat=3)]
    file = save_surface(tmp_path / "cubes.ply", *(1000 * cube @ turn + 2100 for cube in cubes))
    field = [{"edge": "all", "region": "bath", "potential": "-x / 1000", "ions": "fixed"}]
    probes = {f"I{x}": {"flux": "charge", "through": {"x": x}, "unit": "pA"} for x in range(500, 4000, 333)}
    case = tissue_case(
        file, (4000,) * 3, 20, boundaries=field, probes=probes | {"space": {"volume": "bath", "unit": "nm^3"}}
    )
    *currents, space = hpcpnp.Simulation(case).run().probes.values()
    assert np.mean(currents) == pytest.approx(2 / 3 * CONDUCTIVITY * space / 4000 / 1000, rel=0.03)


@pytest.mark.parametrize(
    ("voxel", "label", "reversals"),
    [((10, 10, 20), 0, ("50 mV", "-10 mV")), ((2, 2, 2), 1, ("-10 mV", "50 mV"))],
)
def test_a_sealed_sliver_of_bath_or_of_a_cell_bears_no_channel_to_drain_it(voxel, label, reversals):
    stack = np.zeros((20, 20, 40), np.uint8)
    stack[5:15, 5:15, 5:35], stack[voxel] = 1, label
    case = tissue_case(
        {"file": stack, "voxel": 5}, (200, 100, 100), boundaries=EARTH, run={"until": "0.5 ms"}
    )
    case["regions"]["tissue"]["membrane"]["channels"] = {
        name: {"ions": {name: {"conductance": "20 mS/cm^2", "reversal": reversal}}}
        for name, reversal in zip(("Na", "Cl"), reversals, strict=True)
    }
    table = hpcpnp.Simulation(case).run().cells()
    assert table["voltage"] == pytest.approx(20, abs=0.01)
    assert table["area"] - table["contact_area"] == pytest.approx(0.035, rel=1e-4)


def test_a_label_image_has_the_current_of_its_gaps():
    image = np.repeat([1, 2, 3, 4], 10)[:, None] * np.ones(40, int)
    case = tissue_case(
        {"file": image, "voxel": 100, "gap": 20}, (4000, 4000), 7, boundaries=PLATES, probes=CURRENT
    )
    case["grid"]["depth"] = "1 um"
    assert hpcpnp.Simulation(case).run().probes["I"] == pytest.approx(CONDUCTIVITY * 60 / 4, rel=1e-3)


@pytest.mark.mpi
def test_generated_tissue_takes_few_iterations_and_is_the_same_on_any_ranks(world):
    cells = {"generate": {"cells": 30}, "voxel": 100, "gap": 40}
    case = tissue_case(cells, (4000,) * 3, 14, boundaries=PLATES, probes=CURRENT)
    simulation = hpcpnp.Simulation(case)
    result = simulation.run()
    assert max(step["linear"] for step in result.summary["convergence"]) <= 12
    alone, shared = (build_mesh(simulation.case, each) for each in (World(), world))
    assert np.array_equal(alone.size[alone.find(shared.key[: shared.owned])], shared.size)
    assert world.sum(shared.weight[shared.graph.ends[:, 0] < shared.owned].sum()) == pytest.approx(
        alone.weight.sum(), rel=1e-12
    )
    assert result.cells()["cell"].tolist() == list(range(1, 31))
    alpha = 1 - result.cells()["volume"].sum() / 64
    tortuosity = np.sqrt(alpha * CONDUCTIVITY * 4000 / result.probes["I"])
    assert tortuosity == pytest.approx(np.sqrt((3 - alpha) / 2), rel=0.05)


def test_steps_in_tissue_do_not_chase_what_earlier_solves_left():
    simulation = hpcpnp.Simulation(INPUTS / "tissue.yaml", {"intervals": 8, "count": 12})
    counts = simulation.advance(4.0).summary["iterations"]
    assert counts["linear"] < 1.3 * counts["steps"]  # twice as many, from the full prediction


@pytest.mark.mpi
def test_tiles_are_weighed_by_work(world):
    cells = {"file": hpcpnp.generate_tissue(80, (16, 16, 24)), "voxel": 50, "gap": 20}
    case = read_case(tissue_case(cells, (4000, 800, 800), 4), {"grid.x.intervals": 40})
    mesh = build_mesh(case, world)
    boxes = np.vstack([mesh.box[: mesh.owned], mesh.box[mesh.patches.inside]])
    even, weighed = (
        world.sum(np.bincount(tiling.owner(boxes), minlength=4))
        for tiling in (tile_grid(case.grid.shape, 4), weighed_tiling(mesh, 4))
    )
    assert weighed.max() < 1.2 * weighed.mean() and even.max() > 2 * even.mean()
    assert world.max(len(boxes)) < 1.2 * world.sum(len(boxes)) / world.size


BALL = {
    "shape": {"sphere": {"center": [500, 1000, 1000], "radius": 200}},
    "concentrations": SALT,
    "membrane": {"capacitance": "1 uF/cm^2"},
}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"probes.V3.cell": 12}, "probes.V3.cell: tissue has no cell 12 in the grid. It has 3, 7"),
        ({"electrodes.pipette.cell": "30-40"}, "pipette.cell: tissue has no cell 30-40"),
        ({"regions.glia.shape.cells.labels": 99}, "glia.shape.cells: none of its cells"),
        ({f"regions.{name}.shape.cells.gap": 20 for name in ("tissue", "glia")}, "Leave out the `gap`"),
        ({"regions.ball": BALL}, "'tissue' and 'ball' meet around x = "),
    ],
)
def test_mistakes(settings, words):
    with pytest.raises(InputError, match=words):
        hpcpnp.Simulation(coupled(three_cubes()), settings).advance(0)
