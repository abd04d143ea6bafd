"""Surfaces and tagged meshes as real files have them."""

import itertools

import numpy as np
import pytest
from tissues import brick, facets, measures, population, save_surface, tissue_case

from hpcpnp import InputError
from hpcpnp.case import read_case
from hpcpnp.case.walls import around_tags

meshio = pytest.importorskip("meshio")
A, BESIDE, DIAGONAL = (
    brick([5, 5, 5], [15, 15, 15]),
    brick([15, 5, 5], [25, 15, 15]),
    brick([15, 15, 5], [25, 25, 15]),
)


def flipped(triangles):
    return np.where(
        np.random.default_rng(0).random((len(triangles), 1, 1)) < 0.5, triangles[:, ::-1], triangles
    )


def volumes(cells):
    return {cell: volume for cell, (volume, _) in measures(facets(cells)).items()}


@pytest.mark.parametrize("kind", ["obj", "ply", "stl"])
def test_flipped_normals_shared_edges_and_shared_faces(tmp_path, kind):
    file = save_surface(tmp_path / f"cells.{kind}", *map(flipped, (A, BESIDE, DIAGONAL)))
    assert volumes(file) == pytest.approx({1: 1000, 2: 1000, 3: 1000})
    assert (facets(file).labels > 0).all(axis=1).sum() == 4
    assert sorted(volumes({"file": file, "gap": 1}).values()) == pytest.approx([902.5, 950, 950], rel=1e-3)


@pytest.mark.parametrize("kind", ["obj", "stl"])
def test_cells_that_touch_with_other_triangles_get_their_gap(tmp_path, kind):
    file = save_surface(tmp_path / f"cells.{kind}", A, brick([15, 5, 5], [25, 15, 15], other_diagonals=True))
    assert volumes({"file": file, "gap": 1}) == pytest.approx({1: 950, 2: 950}, rel=1e-3)
    assert "share no triangles" in read_case(tissue_case(file)).warnings[0]


def test_a_file_is_one_cell_with_its_pieces_and_pockets(tmp_path):
    save_surface(tmp_path / "cell_7.ply", A, brick([8, 8, 8], [10, 10, 10]), DIAGONAL + [0, 0, 20])
    save_surface(tmp_path / "cell_12.ply", brick([11, 11, 11], [14, 14, 14]))
    cells = str(tmp_path / "cell_*.ply")
    assert volumes(cells) == pytest.approx({7: 2000 - 8 - 27, 12: 27})
    assert (population(cells).locate(np.array([[9.0, 9, 9], [12, 12, 12], [6, 6, 6]])) >> 16).tolist() == [
        0,
        12,
        7,
    ]
    assert volumes({"file": cells, "specks": "10 nm^3"}) == pytest.approx({7: 2000 - 27, 12: 27})


def test_obj_with_normals_polygons_and_relative_indices(tmp_path):
    lines = [f"v {x} {y} {z}" for x, y, z in itertools.product((0.01, 0.02), repeat=3)] + [
        "vn 0 0 1",
        "o cell",
    ]
    quads = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
    lines += ["f " + " ".join(f"{k - 8}//1" for k in quad) for quad in quads]
    (tmp_path / "a.obj").write_text("\n".join(lines))
    assert volumes({"file": str(tmp_path / "a.obj"), "unit": "um"}) == pytest.approx({1: 1000})


@pytest.mark.parametrize(("kind", "tag"), [("xdmf", "marks"), ("vtu", "label"), ("mesh", "medit:ref")])
def test_tagged_tetrahedra(tmp_path, kind, tag):
    points = 10.0 * np.argwhere(np.ones((5, 3, 3)))
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations((9, 3, 1))])
    cubes = np.argwhere(np.ones((4, 2, 2)))
    tetrahedra, tags = (
        ((cubes @ [9, 3, 1])[:, None, None] + paths).reshape(-1, 4),
        np.repeat([1, 0, 5, 1], 24),
    )
    file = str(tmp_path / f"cells.{kind}")
    meshio.write_points_cells(file, points, [("tetra", tetrahedra)], cell_data={tag: [tags]})
    assert volumes({"file": file, "bath": 1, "origin": [0, 5, 5]}) == pytest.approx({0: 4000, 5: 4000})
    assert volumes({"file": file, "bath": 1, "origin": [0, 5, 5], "gap": 2}) == pytest.approx(
        {0: 3600, 5: 3600}, rel=5e-3
    )


def test_tags_that_touch_with_other_faces_get_their_gap():
    """Two tetrahedra of one tag stand on the face of one with another."""
    points = np.array([[0, 0, 0], [2, 0, 0], [0, 2, 0], [0, 0, -1], [0, 0, 1], [1, 1, 0]], float)
    walls = around_tags(points, np.array([[0, 1, 2, 3], [0, 1, 5, 4], [0, 5, 2, 4]]), np.array([1, 2, 2]))
    assert walls.loose.tolist() == (walls.points[walls.triangles, 2] == 0).all(axis=1).tolist()


def test_a_tag_around_the_others_may_be_the_bath(tmp_path):
    outer = np.array([[0, 0, 0], [30, 0, 0], [0, 30, 0], [0, 0, 30]], float)
    split = [[4, 1, 2, 3], [0, 4, 2, 3], [0, 1, 4, 3], [0, 1, 2, 4]]
    meshio.write_points_cells(
        tmp_path / "a.vtu", np.r_[outer, [[5, 5, 5]]], [("tetra", split)], cell_data={"tag": [[1, 1, 1, 2]]}
    )
    for keys, warned in (({}, True), ({"bath": 1}, False)):
        case = read_case(tissue_case({"file": str(tmp_path / "a.vtu")} | keys))
        assert ("add `bath: 1`" in str(case.warnings)) == warned


def test_faults_say_where_and_what(tmp_path):
    with pytest.raises(InputError, match=r"cells.file: a.ply is open: 3 edges .* from \(5, 5, 5\)"):
        read_case(tissue_case(save_surface(tmp_path / "a.ply", A[1:])))
    for scale, word in ((1000, "larger"), (0.001, "smaller")):
        with pytest.raises(InputError, match=f"cells.unit: b.ply spans x from .* times {word}, so the unit"):
            read_case(tissue_case(save_surface(tmp_path / "b.ply", A * scale)))
    crossing = read_case(tissue_case(save_surface(tmp_path / "c.ply", A, A + [4, 1, 2])))
    assert "cells 1 and 2 overlap around" in crossing.warnings[0]
    for name, words in (("d.ply", "is damaged"), ("d.what", "no known kind"), ("d.obj", "line 1")):
        (tmp_path / name).write_text("v 1 two 3")
        with pytest.raises(InputError, match=words):
            read_case(tissue_case(str(tmp_path / name)))
