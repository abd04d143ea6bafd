import re

import numpy as np
import pytest
from pictures.painted import INPUTS, ball, painted
from PIL import Image

import hpcpnp
from hpcpnp import pictures
from hpcpnp.case import read_case
from hpcpnp.decomp import World, tile_grid
from hpcpnp.pictures.charts import Curve
from hpcpnp.pictures.sheet import Sheet
from hpcpnp.pictures.sweeps import horizontal_shift
from hpcpnp.storage.folder import write_summary
from hpcpnp.storage.result import Result
from hpcpnp.storage.table import Table

COARSE = ["grid.x.intervals=60", "grid.y.intervals=90"]
STEPS = [{"update": 1.0, "residual": None, "linear": 3}, {"update": 0.0, "residual": 1e-9, "linear": 2}]


def names_in(folder):
    return {path.stem for path in folder.glob("*.png")}


@pytest.mark.parametrize("axes", [pytest.param(1, marks=pytest.mark.mpi), 2])
def test_the_report_holds_every_picture_and_no_markup_of_the_user(world, shared_path, axes):
    case = ball(axes) | {"plots": {"zoom": {"$\\no <b>": {"x": [3, 8]}}}}
    result = painted(shared_path, world, case, warnings=["<b>thin</b>"], convergence=STEPS)
    pictures.draw(result, world)
    expected = {"geometry", "fields", "zoom-1", "traces", "position-time", "convergence"}
    assert names_in(shared_path) >= expected | ({"membranes"} if axes > 1 else set())
    page = (shared_path / "report.html").read_text()
    assert len(re.findall('src="data:image/png', page)) == page.count('src="') == len(names_in(shared_path))
    assert "<script>alert" not in page and "<b>" not in page and "&lt;b&gt;thin" in page


def test_a_short_run_draws_a_few_panels(tmp_path, monkeypatch):
    """Each takes some 50 ms, so this count is what keeps the main job's command quick."""
    drawn, measure = [], Sheet._measure
    monkeypatch.setattr(
        Sheet, "_measure", lambda self, panel, ax: drawn.append(panel) or measure(self, panel, ax)
    )
    hpcpnp.run(INPUTS / "triad_fine.yaml", COARSE, tmp_path, quiet=True)
    assert names_in(tmp_path) >= {"geometry", "fields", "zoom-1", "zoom-2", "membranes", "convergence"}
    assert len(drawn) <= 15
    assert "hpcpnp plot" in (tmp_path / "report.html").read_text()


def bell(v):
    return (v - 50) / (1 + np.exp((-30 - v) / 4))


@pytest.mark.parametrize("step", [3, -3])
def test_the_horizontal_shift_of_a_moved_curve_is_the_move(step):
    v = np.arange(-80.0, 11, 3)[:: step // 3]
    shift = horizontal_shift(Curve("", v, bell(v)), Curve("", v, np.where(v == -71, np.nan, bell(v + 4.3))))
    assert shift.halfway == pytest.approx(-4.3, abs=0.02)
    np.testing.assert_allclose(shift.distance, -4.3, atol=0.1)
    assert horizontal_shift(Curve("", v, 0 * v), Curve("", v, v)) is None


def test_a_sweep_reports_its_shift_despite_a_failed_point(tmp_path):
    case = read_case(INPUTS / "triad_iv.yaml", COARSE)
    write_summary(tmp_path, {"status": "failed", "case": case.document})
    header = [
        "U_CP [mV]",
        "U_HC [mV]",
        *(f"{probe.name} [{probe.unit}]" for probe in case.probes),
        "failed [1]",
    ]
    rows = [[v, u, bell(v - (u + 40) / 5), v, u, 2, 0] for u in (-60, -40) for v in range(-80, 11, 3)]
    rows[1][2:] = [np.nan] * 4 + [1]
    Table(tmp_path / "sweep.csv", header).replace(rows)
    (tmp_path / "points" / "7").mkdir(parents=True)
    painted(tmp_path / "points" / "7", World(), "triad_fine.yaml", COARSE)
    pictures.draw(Result(tmp_path), World())
    assert names_in(tmp_path) == {"sweep", "geometry", "point-7"}
    page = (tmp_path / "report.html").read_text()
    assert float(re.search(r"<td>−([\d.]+) mV</td></tr>", page)[1]) == pytest.approx(4, abs=0.02)
    assert "62 points, of which 1 failed" in page


def test_a_drawing_of_the_same_name_is_left_alone(tmp_path):
    case, path = read_case(INPUTS / "cleft.yaml"), tmp_path / "geometry.png"
    Image.new("RGB", (2, 2)).save(path)
    drawing = path.read_bytes()
    drawn = [pictures.draw_case(case, tile_grid(case.grid.shape, 4), path) for _ in range(2)]
    assert path.read_bytes() == drawing
    assert Image.open(drawn[0]).getpixel((0, 0)) == (255, 255, 255)
    assert drawn == [tmp_path / "geometry.hpcpnp.png"] * 2


def test_a_run_that_failed_without_fields_has_a_report(tmp_path):
    steps = [{"update": np.inf, "residual": 1.0, "linear": 30}]
    write_summary(tmp_path, {"status": "failed", "message": "Ca fell below zero", "convergence": steps})
    pictures.draw(Result(tmp_path), World())
    assert names_in(tmp_path) == {"convergence"}
    assert "Ca fell below zero" in (tmp_path / "report.html").read_text()
