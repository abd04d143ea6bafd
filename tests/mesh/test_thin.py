"""Features far thinner than a box: their measures, and which volumes they join."""

import numpy as np
import pytest
from meshes import area_of, case_of, grid_of, mesh_of, size_of, tiles_of
from numpy import pi

from hpcpnp.case.geometry import Implicit
from hpcpnp.decomp import tile_grid
from hpcpnp.formulas.expression import Expression
from hpcpnp.geometry.arrays import components
from hpcpnp.mesh.resolution import unresolved

SHELL = 4 / 3 * pi * (1.305**3 - 1.295**3), 4 * pi * (1.305**2 + 1.295**2)


def scene(axes, formula, intervals=5):
    grid = grid_of(**{name: (0 if name == "r" else -2, 2, intervals) for name in axes})
    return grid, Implicit(Expression.parse(formula, axes))


@pytest.mark.parametrize(
    ("axes", "formula", "size", "area", "bodies"),
    [
        ("xyz", "abs(sqrt(x^2 + y^2 + z^2) - 1.3) - 0.005", *SHELL, 3),
        ("zr", "(sqrt(z^2 + r^2) - 1.3)^2 - 0.005^2", *SHELL, 3),
        ("xyz", "(sqrt(x^2 + y^2) - 1.2)^2 + (z - 0.1)^2 - 0.01", 0.024 * pi**2, 0.48 * pi**2, 2),
        ("xyz", "(x - 0.13)^2 + (y - 0.2)^2 + (z - 0.1)^2 - 0.0004", 4 / 3 * pi * 8e-6, 16e-4 * pi, 2),
        ("xyz", "0.5 - exp(-((z - 0.75 * x) / 0.01)^2)", 0.32 * np.sqrt(np.log(2)), 40, 3),
        (
            "xyz",
            "0.01 - min(abs(mod(x, 2) - 1), abs(z - 0.1))",
            3.96 * 4 * 3.98,
            4 * (4 * 3.98 + 2 * 3.96),
            7,
        ),
        (
            "xy",
            "min((x - 0.13)^2 + (y - 0.2)^2 - 1e-6, hypot(x + 1, y) - 0.01)",
            1.01e-4 * pi,
            0.022 * pi,
            3,
        ),
        (
            "xy",
            "max(cos(2 * pi * (x - 0.5)), sin(2 * pi * y)) - cos(0.004 * pi)",
            16 * 0.996**2,
            64 * 0.996,
            26,
        ),
    ],
    ids=[
        "shell",
        "round shell",
        "ring",
        "speck",
        "Gaussian sheet",
        "periodic gaps",
        "flat specks",
        "gaps by cosines",
    ],
)
def test_a_formula_has_its_size_its_area_and_its_separate_bodies(axes, formula, size, area, bodies):
    case, mesh = mesh_of(*scene(axes, formula))
    assert (size_of(mesh, 1), area_of(mesh, 1)) == pytest.approx((size, area), rel=5e-3)
    assert components(mesh.owned, *mesh.graph.ends.T).max() + 1 == bodies
    assert unresolved(case) == []


@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_a_tilted_gap_conducts_exactly_along_itself(axes):
    _, mesh = mesh_of(*scene(axes, "0.005 - abs(y - 0.3 * x)", 7))
    links = np.flatnonzero(mesh.compartment[mesh.graph.ends[:, 0]] == 0)
    potential = (mesh.position(slice(None)) + mesh.cuts.gaps.of(mesh.key))[:, :2] @ [1, 0.3]
    first, second = mesh.graph.ends[links].T
    current = mesh.weight[links] * (potential[second] - potential[first])
    gained = np.bincount(second, current, mesh.owned) - np.bincount(first, current, mesh.owned)
    whole = 0.01 * 4 ** (len(axes) - 2)
    assert gained[mesh.box[:, 0] == 7].sum() == pytest.approx(whole, rel=1e-4)
    assert np.abs(gained[mesh.box[:, 0] % 7 > 0]).max() < 1e-6 * whole


def test_pieces_that_share_boxes_have_the_same_keys_on_any_tiling():
    grid, shape = scene("xy", "0.01 - abs(mod(x + 0.4 * y, 0.3) - 0.15)")
    whole, tiles = mesh_of(grid, shape)[1], tiles_of(case_of(grid, shape), tile_grid(grid.shape, 4))
    key, size = (np.concatenate([getattr(t, name)[: t.owned] for t in tiles]) for name in ("key", "size"))
    assert dict(zip(key, size, strict=True)) == dict(zip(whole.key, whole.size, strict=True))


def test_a_formula_whose_layer_cannot_be_found_gets_a_warning():
    case = case_of(*scene("xyz", "0.5 - exp(-(z / 0.02)^2) - exp(-((z - 1.1) / 0.02)^2) - (x > 1.9)"))
    found = size_of(mesh_of(case.grid, case.regions[1].shape)[1], 1)
    true = 1.6 + 3.9 * 4 * 0.08 * np.sqrt(np.log(2))
    assert found == pytest.approx(true, rel=0.03) or "too fine to be found" in unresolved(case)[0]
