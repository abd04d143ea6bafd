"""The surfaces of label stacks, against the shapes that were sampled."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tissues import centres, facets, measures, population

import hpcpnp
from hpcpnp.case.walls import area_vectors
from hpcpnp.geometry.tissue.populations import cells_of


@pytest.mark.parametrize(
    ("pitch", "slack"), [((1, 1, 1), 0.015), ((0.5, 0.5, 1), 0.015), ((0.25, 0.25, 1.25), 0.03)]
)
def test_a_ball_has_its_true_area(pitch, slack):
    x, y, z = centres([round(40 / h) for h in pitch[::-1]], pitch)
    ball = 7 * ((x - 20.1) ** 2 + (y - 19.7) ** 2 + (z - 20.3) ** 2 < 16**2)
    volume, area = measures(facets({"file": ball, "voxel": list(pitch)}))[7]
    assert volume == pytest.approx(ball.sum() / 7 * np.prod(pitch), rel=2e-3)
    assert area == pytest.approx(4 * np.pi * 16**2, rel=slack)


def test_tunnels_between_cells_that_touch_keep_their_volume():
    """Balls on a turned lattice are flattened against each other, and leave 16% to the bath."""
    turn = Rotation.from_euler("xyz", [25, -40, 13], degrees=True).as_matrix()
    place = np.stack(centres((36, 36, 36)), axis=3) @ turn / 9
    inside = ((place - np.rint(place)) ** 2).sum(axis=3) < 0.62**2
    stack = inside * (np.rint(place + 9).astype(int) @ [1, 20, 400])
    whole = np.setdiff1d(stack, [stack.take([0, -1], axis).ravel() for axis in range(3)])
    found = measures(facets({"file": stack, "voxel": 1}))
    excess = sum(found[cell][0] for cell in whole) - np.isin(stack, whole).sum()
    assert len(whole) > 10 and abs(excess) < 0.01 * (0.16 * 9**3 * len(whole))


def test_cuboids_keep_their_edges_and_threads_their_volume():
    stack = np.zeros((40, 40, 40), int)
    stack[2:12, 3:13, 4:24], stack[20, 20, 5:35], stack[30, 30, 30], stack[25, 2:22, 2:22] = 1, 2, 3, 4
    found = measures(facets({"file": stack, "voxel": 1}))
    assert found[1] == pytest.approx((2000, 1000))
    assert [found[k][0] for k in (2, 3, 4)] == pytest.approx([30, 1, 400], rel=0.03)


@pytest.mark.parametrize("gap", [0.1, 0.8, 1.5, 5])
@pytest.mark.parametrize("pitch", [(1, 1, 1), (0.5, 0.5, 2)])
def test_a_gap_has_its_width_across_a_tilted_contact(gap, pitch):
    normal = np.array([0.8, 0.36, 0.48])
    halves = 1 + (np.stack(centres([round(40 / h) for h in pitch[::-1]], pitch), axis=3) @ normal > 32.8)
    found = facets({"file": halves, "voxel": list(pitch), "gap": gap})
    assert (found.labels[:, 1] == 0).all()
    middles = found.corners.mean(axis=1)
    weight = np.abs(area_vectors(found.corners) @ normal) * (np.abs(middles - 20) < 14).all(axis=1)
    low, high = (
        np.average(middles @ normal, weights=weight * (found.labels[:, 0] >> 16 == k)) for k in (1, 2)
    )
    assert high - low == pytest.approx(gap, rel=0.03, abs=0.01)


def test_a_gap_leaves_free_membrane_alone_and_swallows_what_is_thinner():
    stack = np.zeros((40, 40, 40), int)
    stack[5:35, 5:35, 5:20], stack[5:35, 5:35, 20:22], stack[5:35, 5:35, 22:35] = 1, 2, 3
    found = measures(facets({"file": stack, "voxel": 1, "gap": 4.6}))
    assert {cell: volume for cell, (volume, _) in found.items()} == pytest.approx(
        {1: 900 * 12.7, 3: 900 * 10.7}, rel=1e-3
    )


@pytest.mark.parametrize("keys", [{}, {"gap": 0.5}, {"gap": 3, "specks": 5}])
def test_a_window_reads_only_its_part_and_gets_the_same_bits(keys):
    stack = hpcpnp.generate_tissue(30, (12, 40, 200))
    stack[np.random.default_rng(0).random(stack.shape) < 0.002] = 0
    cells, size, window = (
        {"file": stack, "voxel": 1} | keys,
        (200, 40, 12),
        np.array([[105.0, 120], [0, 40], [0, 12]]),
    )

    def meeting(found):
        near = (found.corners[..., 0].max(axis=1) > 105) & (found.corners[..., 0].min(axis=1) < 120)
        return found.corners[near], found.labels[near]

    whole = meeting(facets(cells, size))
    cells_of.cache_clear()
    source = population(cells, size)
    part = meeting(source.within(window))
    assert len(part[0]) > 50 and all(map(np.array_equal, whole, part))
    with source._cells() as reader:
        assert reader.voxels_read < stack.size / 2


def test_noise_gives_closed_surfaces():
    stack = np.random.default_rng(1).integers(0, 4, (9, 9, 9))
    found = facets({"file": stack, "voxel": 2, "origin": [5, 5, 5]})
    for label in np.unique(found.labels):
        sign = (found.labels == label) @ np.array([1, -1])
        assert np.abs(sign @ area_vectors(found.corners)).max() < 1e-9


def test_points_are_located_by_the_surfaces_and_not_by_the_voxels():
    stack = np.kron(np.arange(1, 9).reshape(2, 2, 2), np.ones((20, 20, 20), int))
    points = np.array([[19.9, 5, 5], [19.7, 5, 5], [20.3, 5, 5], [20, 20, 7], [40, 40, 40], [0, 30, 0]])
    assert (population({"file": stack, "voxel": 1, "gap": 0.4}).locate(points) >> 16).tolist() == [
        0,
        1,
        2,
        0,
        8,
        3,
    ]


def test_specks_join_what_is_around_them():
    stack = np.zeros((40, 40, 40), int)
    stack[5:25, 5:25, 5:25] = 1
    stack[10, 10, 10], stack[15, 15, 14:16], stack[30, 30, 30:33], stack[30:33, 5:8, 5:8] = 2, 0, 1, 3
    for specks in (4, "4 nm^3"):
        found = measures(facets({"file": stack, "voxel": 1, "specks": specks}))
        assert found.keys() == {1, 3} and found[1] == pytest.approx((8000, 2400))


def test_an_image_gives_outlines():
    x, y, _ = centres((1, 40, 40))
    found = facets({"file": 5 * ((x - 20) ** 2 + (y - 20.2) ** 2 < 15**2)[0], "voxel": 1}, (40, 40))
    (x0, x1), (y0, y1) = found.corners.T
    assert np.hypot(x1 - x0, y1 - y0).sum() == pytest.approx(30 * np.pi, rel=0.015)
    assert (x0 * y1 - x1 * y0).sum() / 2 == pytest.approx(225 * np.pi, rel=0.01)


def test_generated_cells_are_those_of_their_seed_at_any_resolution():
    coarse, fine = hpcpnp.generate_tissue(20, 15, seed=3), hpcpnp.generate_tissue(20, 45, seed=3)
    assert np.array_equal(coarse, fine[1::3, 1::3, 1::3]) and np.unique(coarse).tolist() == list(range(1, 21))
