import numpy as np
import pytest
from meshes import ALL, edge_of, grid_of, mesh_of
from numpy import pi
from pytest import approx

from hpcpnp.case.geometry import Beyond, Box, Ellipsoid, Polygon
from hpcpnp.mesh.regions import cover, on_edges, overlap

LINE = grid_of(x=(0, 10, 10))
SQUARE = grid_of(x=(0, 10, 10), y=(0, 10, 10))
CUBE = grid_of(x=(0, 10, 10), y=(0, 10, 10), z=(0, 10, 10))
TUBE = grid_of(z=(0, 10, 10), r=(0, 10, 10))


def covered(case, mesh, where):
    index, fraction = cover(case, mesh, where)
    return mesh.patches.area[index] @ fraction


def test_an_edge_holds_both_ends_of_its_range():
    grid = grid_of(x=(0, 1, 10), y=(0, 1, 10))
    case, mesh = mesh_of(grid)
    index, area = on_edges(case, mesh, (edge_of(grid, "y_max", x=(0.3, 0.7)),))
    assert sorted(mesh.box[index].tolist()) == [[i, 10] for i in range(3, 8)]
    assert area.sum() == approx(0.4)
    index, area = on_edges(case, mesh, (edge_of(grid, "y_max", x=(0.3, 0.3)),))
    assert mesh.box[index].tolist() == [[3, 10]] and area > 0
    assert not len(on_edges(case, mesh, (edge_of(grid, "y_max", x=(0.31, 0.39)),)).index)


def test_edges_that_meet_or_overlap_name_each_volume_once():
    case, mesh = mesh_of(SQUARE, Beyond((edge_of(SQUARE, "x_min"),)))
    edges = edge_of(SQUARE, "x_min"), edge_of(SQUARE, "y_min", x=(0, 6)), edge_of(SQUARE, "y_min", x=(4, 10))
    index, area = on_edges(case, mesh, edges)
    assert (len(index), area.sum()) == (21, approx(20))
    assert not mesh.compartment[index].any()


@pytest.mark.parametrize("grid", [SQUARE, CUBE], ids=["2D", "3D"])
def test_only_volumes_that_touch_an_edge_are_on_it(grid):
    n = len(grid.axes)
    lifted, standing = Box(((1, 3), (0.2, 4), (2, 7))[:n]), Box(((4.5, 7.2), (0, 4), (2, 7))[:n])
    case, mesh = mesh_of(grid, lifted, standing)
    edge = (edge_of(grid, "y_min"),)
    assert not len(on_edges(case, mesh, edge, 1).index)
    index, area = on_edges(case, mesh, edge, 2)
    assert set(mesh.box[index, 0]) == {5, 6, 7}
    assert area.sum() == approx(2.7 * 5 ** (n - 2), rel=1e-6)


def test_the_axis_has_volumes_but_no_area():
    case, mesh = mesh_of(TUBE, Box((ALL, (0, 4))))
    index, area = on_edges(case, mesh, (edge_of(TUBE, "r_min"),))
    assert len(index) == 11 and not area.any()
    assert on_edges(case, mesh, (edge_of(TUBE, "z_max"),), 1).weight.sum() == approx(16 * pi, rel=1e-6)


@pytest.mark.parametrize(
    ("grid", "shape", "size", "tolerance"),
    [
        (LINE, Box(((3.1, 5.3),)), 2.2, 1e-6),
        (SQUARE, Box(((3.1, 5.3), (1, 2.5))), 3.3, 1e-6),
        (SQUARE, Ellipsoid((4.2, 5), (2, 2)), 4 * pi, 1e-5),
        (TUBE, Ellipsoid((4.2, 0), (2, 2)), 32 / 3 * pi, 2e-5),
        (CUBE, Ellipsoid((4.2, 5, 5), (3, 3, 3)), 36 * pi, 1e-3),
        (CUBE, Ellipsoid((4.2, 5, 5), (0.1, 0.1, 0.1)), 4e-3 / 3 * pi, 1e-3),
    ],
)
def test_a_shape_halved_by_a_membrane_overlaps_each_side_by_half(grid, shape, size, tolerance):
    case, mesh = mesh_of(grid, Box(((0, 4.2), ALL, ALL)[: len(grid.axes)]))
    assert overlap(case, mesh, shape).weight.sum() == approx(size, rel=tolerance)
    index, inside = overlap(case, mesh, shape, 1)
    assert inside.sum() == approx(size / 2, rel=tolerance)
    assert (mesh.compartment[index] == 1).all() and len(set(index)) == len(index)


@pytest.mark.parametrize("grid", [LINE, SQUARE, CUBE], ids=["1D", "2D", "3D"])
def test_a_place_outside_the_grid_selects_nothing(grid):
    n = len(grid.axes)
    case, mesh = mesh_of(grid, Box(((2, 6),) * n))
    for far in (Box(((20, 30),) * n), Ellipsoid((-9.0,) * n, (1.0,) * n)):
        assert not len(overlap(case, mesh, far).index)
        assert not len(cover(case, mesh, far).index)


@pytest.mark.parametrize("grid", [LINE, SQUARE, CUBE], ids=["1D", "2D", "3D"])
@pytest.mark.parametrize("x", [(6, 6), (6, 9)])
def test_a_box_covers_the_membrane_on_its_side(grid, x):
    n = len(grid.axes)
    case, mesh = mesh_of(grid, Box(((2, 6),) * n))
    assert covered(case, mesh, Box((x, (2.5, 4.3), (3, 4))[:n])) == approx(1.8 if n > 1 else 1, rel=1e-5)


def test_a_box_covers_part_of_a_cone():
    case, mesh = mesh_of(TUBE, Polygon(np.array([[2.0, 0], [10, 0], [10, 6]])))
    assert covered(case, mesh, Box(((0, 6.2), ALL))) == approx(pi * 3.15 * 5.25, rel=1e-6)


def test_a_box_covers_a_zone_of_a_sphere():
    case, mesh = mesh_of(CUBE, Ellipsoid((5, 5, 5), (4, 4, 4)))
    assert covered(case, mesh, Box((ALL, ALL, (4.2, 7.5)))) == approx(2 * pi * 4 * 3.3, rel=0.01)


@pytest.mark.parametrize("grid", [LINE, SQUARE, CUBE], ids=["1D", "2D", "3D"])
def test_a_round_cell_covers_its_own_membrane(grid):
    ball = Ellipsoid((5.1,) * len(grid.axes), (3.0,) * len(grid.axes))
    case, mesh = mesh_of(grid, ball)
    assert covered(case, mesh, ball) == approx(mesh.patches.area.sum(), rel=1e-6)


@pytest.mark.parametrize("grid", [SQUARE, CUBE], ids=["2D", "3D"])
def test_an_edge_covers_its_part_of_a_corner_patch(grid):
    case, mesh = mesh_of(grid, Beyond((edge_of(grid, "x_min"), edge_of(grid, "y_max"))))
    where = Beyond((edge_of(grid, "y_max", x=(0, 3.2)),))
    assert covered(case, mesh, where) == approx(3.2 * 10 ** (len(grid.axes) - 2), rel=1e-6)
