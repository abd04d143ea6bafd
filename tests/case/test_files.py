import json

import numpy as np
import pytest
from PIL import Image, ImageDraw

from hpcpnp.case import read_case
from hpcpnp.errors import InputError

OUTLINE = "regions: {cell: {shape: {polygon: outline.csv}}}"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(examples, tmp_path, encoding, newline):
    text = examples[0].replace("um^2", "µm²").replace("A cell", "Une cellule à")
    (tmp_path / "case.yaml").write_bytes(text.replace("\n", newline).encode(encoding))
    case = read_case(tmp_path / "case.yaml")
    assert (case.title, case.species[0].diffusion) == ("Une cellule à in a bath", 1.33e6)


@pytest.mark.parametrize(
    "text",
    [
        "10.5,20\n110,20\n60,90.25",
        "x;y\n10,5;20\n110;20\n60;90,25\n;\n",
        "sep=;\nCone 3, traced 2024\n\nx;y\n10,5;20\n110;20\n60;90,25",
        "10,5\t20\n110\t20\n60\t90,25",
        'X,Y\n"10,5",20\n110,20\n60,"90,25"',
        "y,x\n20,10.5\n20,110\n90.25,60",
        "# y x\n 20   10.5\n20 110\n# the tip\n90.25 60",
        ",y,note,x\n0,20,a,10.5\n1,20,,110\n2,90.25,b,60",
        "x [µm],y (nm)\n0.0105,20\n0.11,20\n0.06,90.25",
        "x_um,y_nm\n0.0105,20\n0.11,20\n0.06,90.25",
        "y [nm],x [nm]\n-,-\n20,10.5\n20,110\n90.25,60",
        "x,y\num,nm\n0.0105,20\n0.11,20\n0.06,90.25",
        "60, 90.25\n110, 20\n10.5, 20\n60, 90.25",
    ],
)
def test_outlines_as_people_save_them(changed, tmp_path, text):
    (tmp_path / "outline.csv").write_text(text, "utf-8")
    assert changed(OUTLINE).regions[1].shape.points.tolist() == [[10.5, 20], [110, 20], [60, 90.25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n0,0\n9,0\n9,oops\n0,9", "outline.csv, line 4: 'oops'"),
        ("x,y\n0,O\n9,0\n9,9\n0,9", "outline.csv, line 2: 'O'"),
        ("x,y\n0,0\n9,0\n9,5,9\n0,9", "outline.csv, line 4"),
        ("0,5,0,5\n9,5,0,5\n9,5,9,5", "semicolons"),
        ("0.5;0\n1,200;0\n9;9", "line 2: '1,200' has a comma"),
        ("0,0\n8,8\n8,0\n0,8", r"outline.csv\).*crosses itself near \(4, 4\)"),
        ("x,y\n#DIV/0!,1\n9,0\n9,9\n0,9", "line 2: '#DIV/0!'"),
        ("x (px),y (px)\n9,0\n9,9\n0,9", "unknown unit 'px'"),
        ("x,y\n", "two columns"),
        ("PK\3\4\0\0" + "x" * 100, "not plain text"),
    ],
)
def test_a_bad_outline_is_named(changed, tmp_path, text, message):
    (tmp_path / "outline.csv").write_text(text)
    with pytest.raises(InputError, match=f"case.yaml, line 2.*{message}"):
        changed(OUTLINE)


def test_paths_start_from_the_file_that_names_them(inputs, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        f"extends: '{inputs / 'triad_open.yaml'}'\nrun: {{start: {{from: old}}}}"
    )
    case = read_case(tmp_path / "mine.yaml")
    assert len(case.regions[3].shape.points) == 10
    assert case.run.start == tmp_path / "old"


def test_an_overlay_comes_in_the_units_of_its_plot(changed, tmp_path):
    (tmp_path / "cell 3.csv").write_text("V_m [V];error;time [s]\n-0,07;1;0\n-0,065;1;0,002")
    (overlay,) = changed("plots: {overlays: [{probe: V_m, file: cell 3.csv}]}").plots.overlays
    assert (overlay.label, overlay.x, overlay.y) == ("cell 3", (0, 2), (-70, -65))


def test_a_blended_drawing_gives_each_region_its_own_pixels(changed, tmp_path):
    picture = Image.new("RGB", (1600, 1200), "white")
    ImageDraw.Draw(picture).ellipse((100, 100, 699, 699), "red")
    ImageDraw.Draw(picture).rectangle((1000, 800, 1399, 1199), (255, 110, 110))
    picture.reduce(4).save(tmp_path / "cells.png")
    shape = "regions: {cell: {shape: {drawing: {file: cells.png, color: %s}}}}"
    case = changed(shape % "red")
    red = read_case(case.document).regions[1].shape
    assert red.mask.sum() == pytest.approx(np.pi * 75**2, rel=3e-3)
    assert np.argwhere(red.mask).mean(axis=0) == pytest.approx([99.5, 199.5], abs=0.1)
    assert red.ranges == ((0, 400), (0, 400))
    assert len(json.dumps(case.document)) < 3000
    assert changed(shape % "[255, 110, 110]").regions[1].shape.mask.sum() == 100 * 100
    with pytest.raises(InputError, match="no pixel of 'blue'. It has #ffffff, #ff0000"):
        changed(shape % "blue")


@pytest.mark.parametrize("file", ["labels.npy", "labels.tif", "slice*.png"])
def test_stacks(changed, tmp_path, file):
    labels = np.zeros((12, 3, 4), np.uint8)
    labels[10, 0, 3] = 7
    np.save(tmp_path / "labels.npy", labels)
    pages = [Image.fromarray(page[::-1]) for page in labels]
    pages[0].save(tmp_path / "labels.tif", save_all=True, append_images=pages[1:])
    for index, page in enumerate(pages):
        page.save(tmp_path / f"slice{index}.png")
    text = f"regions: {{cell: {{shape: {{stack: {{file: {file}, label: 7, z: [0, 6]}}}}}}}}"
    shape = changed(text, "grid.z={range: [0, 9], intervals: 3}").regions[1].shape
    assert (np.argwhere(shape.mask).tolist(), shape.ranges[2]) == ([[3, 0, 10]], (0, 6))
