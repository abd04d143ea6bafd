"""A random two-coloured graph, dealt out at random, so that every rank borders every other."""

import numpy as np
import pytest

from hpcpnp.halo import arrange

pytestmark = pytest.mark.mpi

COUNT = 60


def deal(world, ranks):
    """The graph on the first few ranks, its volumes' keys, and every link of the whole."""
    random = np.random.default_rng(5)
    owner = random.integers(ranks, size=COUNT)
    links = np.unique(2 * random.integers(COUNT // 2, size=(70, 2)) + [0, 1], axis=0)
    mine = links[(owner[links] == world.rank).any(axis=1)]
    key = np.random.default_rng(world.rank).permutation(np.union1d(mine, np.flatnonzero(owner == world.rank)))
    local = np.empty(COUNT, np.int32)
    local[key] = np.arange(len(key))
    graph, order = arrange(world, key, key % 2, owner[key], local[mine])
    assert (key[order][graph.ends] == mine).all()
    return graph, key[order], links


def test_volumes_are_ordered_by_colour_with_the_border_first(world):
    graph, key, _ = deal(world, world.size)
    border = np.zeros(graph.size, bool)
    border[graph.ends[(graph.ends >= graph.owned).any(axis=1)]] = True
    for part in range(4):
        held = slice(*graph.bounds[part : part + 2])
        assert (key[held] % 2 == part // 2).all()
        assert (border[held] == (part % 2 == 0)).all()
    assert world.sum(graph.owned) == COUNT


@pytest.mark.parametrize("idle", [0, 1])
@pytest.mark.parametrize(("dtype", "row"), [(np.float64, ()), (np.float32, (5,)), (np.int8, (2, 2))])
def test_a_sum_over_neighbours_matches_the_whole_graph(world, idle, dtype, row):
    graph, key, links = deal(world, max(world.size - idle, 1))
    values = np.multiply.outer(key, np.ones(row)).astype(dtype)
    values[graph.owned :] = -1
    graph.halo.exchange(values)
    last = values[(slice(None), *(n - 1 for n in row))]
    found = np.bincount(graph.ends.ravel(), last[graph.ends[:, ::-1].ravel()], graph.size)
    expected = np.bincount(links.ravel(), links[:, ::-1].ravel(), COUNT)
    assert (found == expected[key])[: graph.owned].all()


@pytest.mark.parametrize("colour", [0, 1])
def test_one_colour_travels_alone_and_may_be_overwritten_meanwhile(world, colour):
    graph, key, _ = deal(world, world.size)
    values = np.where(np.arange(graph.size) < graph.owned, key, -1)
    pending = graph.halo.start(values, colour)
    values[: graph.owned] = -2
    graph.halo.finish(pending)
    assert (values == np.where(key % 2 == colour, key, -1))[graph.owned :].all()
