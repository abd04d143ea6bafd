import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcpnp.decomp import tile_grid
from hpcpnp.errors import InputError


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 9)), min_size=1, max_size=3))
def test_every_box_is_in_the_tile_of_its_owner(axes):
    shape, ranks = tuple(tiles + spare for tiles, spare in axes), int(np.prod([tiles for tiles, _ in axes]))
    tiling = tile_grid(shape, ranks)
    held = 0
    for rank in range(ranks):
        boxes = np.array(list(itertools.product(*(range(*ends) for ends in tiling.bounds(rank)))))
        assert len(boxes) and (tiling.owner(boxes) == rank).all()
        held += len(boxes)
    assert held == np.prod(shape)


@pytest.mark.parametrize(
    ("shape", "ranks", "counts"),
    [
        ((601, 901), 2, (1, 2)),
        ((601, 901), 6, (2, 3)),
        ((1025, 17), 8, (8, 1)),
        ((129, 129, 129), 8, (2, 2, 2)),
        ((9601, 14401), 1024, (32, 32)),
    ],
)
def test_tiles_have_the_least_border_and_are_even(shape, ranks, counts):
    tiling = tile_grid(shape, ranks)
    assert tiling.counts == counts
    assert all(np.diff(cuts).max() < 1.04 * np.diff(cuts).mean() for cuts in tiling.cuts)


def test_too_many_ranks_are_refused_with_a_number_that_fits():
    with pytest.raises(InputError, match="3 x 4 nodes cannot be shared among 7 ranks. Use 6"):
        tile_grid((3, 4), 7)
