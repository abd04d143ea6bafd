import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from mesh.small_cases import box, case_of, cell, even, grid_of, material

from hpcpnp.case import read_case
from hpcpnp.case.geometry import Combined, Ellipsoid, Polygon
from hpcpnp.mesh.clefts import unresolved

TRIAD = Path(__file__).parents[2] / "inputs" / "triad_fine.yaml"
DIMENSIONS = pytest.mark.parametrize("dimension", [1, 2, 3])


def cube(dimension, intervals=20):
    return grid_of(**dict.fromkeys("xyz"[:dimension], even(intervals)))


def ball(dimension, x, radius):
    return Ellipsoid((x, 5.0, 5.0)[:dimension], (radius,) * dimension)


def test_the_triad_is_resolved_only_on_a_fine_grid():
    assert unresolved(read_case(TRIAD, [])) == []
    case = read_case(TRIAD, ["grid.x.intervals=30", "grid.y.intervals=45"])
    widths = re.findall(r"between cone and horizontal is only (\S+) nm", " ".join(unresolved(case)))
    gap = shapely.distance(*(shapely.Polygon(region.shape.points) for region in case.regions[1:3]))
    assert [float(width) for width in widths] == pytest.approx([gap], rel=0.02)


@DIMENSIONS
def test_a_narrow_cleft_is_named_once_with_its_place_and_mend(dimension):
    cells = cell("a", ball(dimension, 2.85, 2)), cell("b", ball(dimension, 7.15, 2))
    (warning,) = unresolved(case_of(cube(dimension), *cells))
    assert "cleft between a and b is only 0.3" in warning and "grid.x" in warning
    assert "near x = 4.8" in warning or "near x = 5.1" in warning
    assert unresolved(case_of(cube(dimension, 70), *cells)) == []


def test_grading_resolves_a_cleft():
    grid = grid_of(x=np.unique(np.r_[even(), even(8, 4.8, 5.2)]), y=even())
    assert (
        unresolved(case_of(grid, cell("a", box(grid, x=(0, 4.9))), cell("b", box(grid, x=(5.1, 10))))) == []
    )


@DIMENSIONS
def test_touching_cells_have_no_cleft(dimension):
    grid = cube(dimension)
    for shapes in (
        (box(grid, x=(1, 5), y=(2, 8)), box(grid, x=(5, 9), y=(3, 7))),
        (ball(dimension, 3, 2), ball(dimension, 7, 2)),
    ):
        assert unresolved(case_of(grid, cell("a", shapes[0]), cell("b", shapes[1]))) == []


def test_a_corner_is_not_a_thin_cell():
    assert unresolved(case_of(cube(2), cell("a", Polygon(np.array([[1.0, 1], [9, 2], [7, 6]]))))) == []


@DIMENSIONS
def test_thin_cells_and_materials_are_named(dimension):
    grid = cube(dimension)
    shell = Combined("difference", (ball(dimension, 5, 3), ball(dimension, 5, 2.8)))
    for regions in (
        [cell("thin", shell)],
        [material("thin", box(grid, x=(4.1, 4.3)))],
        [material("thin", ball(dimension, 5, 3)), material("cytosol", ball(dimension, 5, 2.8))],
    ):
        (warning,) = unresolved(case_of(grid, *regions))
        assert warning.startswith("thin is only 0.2 um across")


def test_smoothing_that_opens_a_barrier_is_reported():
    grid = cube(1, 100)

    def lipid(smoothing):
        return case_of(
            grid, material("lipid", box(grid, x=(4, 6)), diffusion=(0.0,) * 3, smoothing=smoothing)
        )

    (warning,) = unresolved(lipid(0.5))
    assert "regions.lipid.smoothing 0.25 um or less" in warning
    assert unresolved(lipid(0.25)) == []
