"""Files of morphologies as people save them, and NEURON's conventions for reading them."""

import numpy as np
import pytest
from neurons import SHAPE, case

from hpcpnp import InputError
from hpcpnp.case import read_case
from hpcpnp.mesh.cables.pieces import counts, cut

# A soma of radius 5, an axon of 100 that starts 8 from its centre, and a dendrite of 50 with two twigs of 30.
ROWS = [
    (1, 1, 0, 0, 0, 5, -1),
    (2, 2, 0, -8, 0, 0.5, 1),
    (3, 2, 0, -108, 0, 0.5, 2),
    (4, 3, 0, 8, 0, 1, 1),
    (5, 3, 0, 33, 0, 1, 4),
    (6, 3, 0, 58, 0, 1, 5),
    (7, 3, 30, 58, 0, 1, 6),
    (8, 3, -30, 58, 0, 1, 6),
]
AREA = np.pi * (100 + 100 + 2 * 110)
ASC = """; the same cell
("CellBody" (CellBody) (0 0 0 10))
((Axon) (0 -8 0 1) (0 -108 0 1))
((Dendrite) (0 8 0 2) (0 58 0 2) ((30 58 0 2) | (-30 58 0 2)))
"""


def swc(rows, between=" ", end="\n"):
    return "".join(between.join(map(str, row)) + end for row in rows)


def changed(row, column, value):
    return swc([(*each[:column], value, *each[column + 1 :]) if each[0] == row else each for each in ROWS])


@pytest.fixture
def read(tmp_path):
    def read(text, name="cell.swc", **keys):
        (tmp_path / name).write_bytes(text.encode())
        return read_case(case(), {SHAPE: {"file": str(tmp_path / name), **keys}})

    return read


def pieces_of(case):
    (shape,) = case.cables.values()
    return cut(shape.tree, counts(shape))


@pytest.mark.parametrize(
    "text",
    [
        swc(ROWS),
        "\ufeff# a heading\r\n\r\n" + swc(ROWS, "\t", "\r\n"),
        swc(ROWS[::-1], ", "),
        swc([(n - 1, *rest, parent - (parent > 0)) for n, *rest, parent in ROWS]),
        swc([(*row[:-1], max(row[-1], 0)) for row in ROWS]),
        swc([*ROWS, (9, 1, 0, -5, 0, 5, 1), (10, 1, 0, 5, 0, 5, 1)]),
        swc([*ROWS[:-1], (8, 3, 0, 58, 0, 1, 6), (9, 3, -30, 58, 0, 1, 8), (10, 3, -30, 58, 0, 1, 9)]),
        swc([(1, 1, 0, 0, 0, 5, 2), (2, 2, 0, -8, 0, 0.5, 3), (3, 2, 0, -108, 0, 0.5, -1), *ROWS[3:]]),
    ],
    ids=["plain", "tabs", "reversed", "from 0", "parent 0", "three points", "repeats", "from a tip"],
)
def test_spellings_of_one_cell(read, text):
    case = read(text)
    pieces = pieces_of(case)
    assert pieces.area.sum() == pytest.approx(AREA) and not case.warnings
    assert pieces.frusta.distance.max() == pytest.approx(100)


@pytest.mark.parametrize(
    ("rows", "more"),
    [
        ([*ROWS[:3], (4, 3, 0, 8, 0, 1, 10), *ROWS[4:], (9, 1, 0, -5, 0, 5, 1), (10, 1, 0, 5, 0, 5, 1)], 6),
        ([ROWS[0], (2, 3, 0, -8, 0, 0.5, 1), *ROWS[2:]], 8),
    ],
    ids=["from a pole", "another type at once"],
)
def test_neurites_that_reach_back_into_the_soma(read, rows, more):
    assert pieces_of(read(swc(rows))).area.sum() == pytest.approx(AREA + np.pi * more)


def test_neurolucida(read):
    assert pieces_of(read(ASC, "cell.asc")).area.sum() == pytest.approx(AREA)
    ring = " ".join(f"({5 * np.cos(a):.4f} {5 * np.sin(a):.4f} 0 0.1)" for a in np.arange(40) * np.pi / 20)
    contoured = pieces_of(read(ASC.replace("(0 0 0 10)", ring), "cell.asc"))
    assert contoured.area[contoured.section == 0].sum() == pytest.approx(100 * np.pi, rel=0.05)
    with pytest.raises(InputError, match="cell.asc, line 3"):
        read(ASC.replace("-108", "far"), "cell.asc")


def test_a_radius_of_zero_is_mended_with_a_warning(read):
    case = read(changed(5, 5, 0))
    assert pieces_of(case).area.sum() == pytest.approx(AREA)
    assert "first on line 5" in case.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed(4, 6, 6), "line 4: the point 4 is its own ancestor, in a loop of 3"),
        (changed(7, 6, 66), "line 7: its parent, 66, is not in the file"),
        (changed(8, 0, 3), "line 8: the id 3 is on line 3 too"),
        (changed(4, 6, -1), "line 4: starts a second tree"),
        (changed(3, 5, -1), "line 3: the radius is negative"),
        (changed(3, 2, "nan"), "line 3: has a number that is not finite"),
        (swc(ROWS) + "9 3 0 1", "line 9: needs seven numbers"),
        ("# nothing\n", "holds no points"),
    ],
)
def test_a_fault_names_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("d_lambda", [0.1, 0.02])
def test_pieces_follow_the_d_lambda_rule(read, d_lambda):
    """By the formula of the NEURON book, in its units."""
    lengths, diameters = np.array([100, 50, 30, 30]), np.array([1, 2, 2, 2])
    lambda_100 = 1e5 * np.sqrt(diameters / (4 * np.pi * 100 * 100 * 1))
    expected = ((lengths / (d_lambda * lambda_100) + 0.9) / 2).astype(int) * 2 + 1
    assert counts(read(swc(ROWS), d_lambda=d_lambda).cables[1]).tolist() == [1, *expected]


def test_cells_turn_about_their_somata_and_then_move(read):
    copies = [{}, {"turn": {"z": "90 deg"}, "move": {"z": 7}}]
    shape = read(swc(ROWS), at=[100, 0, 0], copies=copies).cables[1]
    tips = [pose(np.array([0, -108, 0])) for pose in shape.poses]
    np.testing.assert_allclose(tips, [[100, -108, 0], [208, 0, 7]], atol=1e-9)


def test_a_result_carries_its_cell_without_the_file(read, tmp_path):
    document = read(swc(ROWS)).document
    (tmp_path / "cell.swc").unlink()
    assert pieces_of(read_case(document)).area.sum() == pytest.approx(AREA)


def test_a_written_root_lies_along_x_whatever_grows_from_it():
    twig = {"parent": "trunk", "length": 50, "diameter": 1}
    sections = {"trunk": {"length": 100, "diameter": 2, "part": "soma"}, "left": twig, "right": twig}
    (shape,) = read_case(case(), {SHAPE: {"sections": sections}}).cables.values()
    trunk, left, right = (section.at(1.0) for section in shape.tree.sections)
    assert trunk == pytest.approx([100, 0, 0]) and left == pytest.approx(right * [1, -1, 1])
