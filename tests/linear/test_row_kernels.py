"""Each tuned kernel beside the same thing done naively on a dense matrix."""

import numpy as np
import pytest

from hpcpnp.decomp import World
from hpcpnp.halo import arrange
from hpcpnp.linear import kernels, matrix
from hpcpnp.linear.direct import Direct
from hpcpnp.linear.smoother import Smoother


@pytest.fixture(
    params=[(1.0, -1.0), (1.0, 2.0, -1.0), (2.0, 1.0, 0.0, -1.0), (1.0, 1.0, 2.0, -1.0, -2.0)], ids=len
)
def problem(request, monkeypatch):
    """A random matrix on a 7 x 6 grid, its dense form, and two vectors."""
    monkeypatch.setattr(matrix, "STRETCH", 4)
    charges, random = request.param, np.random.default_rng(1)
    S, node = len(charges), np.arange(42, dtype=np.int32).reshape(6, 7)
    ends = np.hstack([[node[:, :-1].ravel(), node[:, 1:].ravel()], [node[:-1].ravel(), node[1:].ravel()]]).T
    graph, _ = arrange(World(), node.ravel(), node.ravel() & 1, np.zeros(42, np.int32), ends.copy())
    dirichlet = random.random((42, S + 1)) < 0.05
    pairs = np.array([[3, 3], [3, 30], [30, 3], [30, 30], [9, 9]])
    m = matrix.Matrix(graph, charges, random.random((42, S)), dirichlet, pairs)
    m.links[:] = 1 + random.random(m.links.shape)
    m.links[:, 2 * S : 3 * S] *= charges
    m.blocks[:] = 50 * np.multiply.outer([1, -1, -1, 1, 1], np.eye(S + 1)) + random.random(m.blocks.shape)
    m.rate, m.leak = 0.3, random.random(42)
    m.prepare()

    dense = np.zeros((42, S + 1, 42, S + 1))
    for i in range(42):
        dense[i, :S, i, :S] = np.diag(m.rate * m.accessible[i])
        dense[i, S, i] = [*(-m.accessible[i] * charges), m.leak[i]]
    for (a, b), link in zip(graph.ends, m.links.astype(float), strict=True):
        flux = np.zeros((S + 1, 42, S + 1))
        flux[:S, a, :S], flux[:S, b, :S] = np.diag(link[:S]), -np.diag(link[S : 2 * S])
        flux[:, a, S], flux[:, b, S] = link[2 * S :], -link[2 * S :]
        dense[a] += flux
        dense[b] -= flux
    for (a, b), block in zip(pairs, m.blocks, strict=True):
        dense[a, :, b] += block.T
    free = ~dirichlet.ravel()
    dense = dense.reshape(len(free), -1) * np.outer(free, free) + np.diag(~free)
    return m, dense, *(random.normal(size=(2, 42, S + 1)) * ~dirichlet)


def solve_rows(dense, x, b, volumes, omega=1.0):
    rows = np.arange(x.size).reshape(x.shape)[volumes].ravel()
    x.ravel()[rows] += omega * np.linalg.solve(
        dense[np.ix_(rows, rows)], (b.ravel() - dense @ x.ravel())[rows]
    )


def test_product(problem):
    m, dense, x, out = problem
    m.multiply(x, out)
    np.testing.assert_allclose(out.ravel(), dense @ x.ravel(), atol=1e-12)


def test_elimination_solves_exactly(problem):
    m, dense, x, b = problem
    direct = Direct(m)
    direct.prepare()
    direct.cycle(x, b)
    np.testing.assert_allclose(x.ravel(), np.linalg.solve(dense, b.ravel()), atol=1e-11)


def test_a_sweep_solves_each_volume_in_turn(problem):
    m, dense, x, b = problem
    naive = x.copy()
    for i in range(42):
        solve_rows(dense, naive, b, [i], 1.3)
    m.relax(x, b, 0, 1.3)
    m.relax(x, b, 1, 1.3)
    np.testing.assert_allclose(x, naive, atol=1e-11)


def test_interleaving_the_colours_changes_no_bit(problem):
    m, _, x, b = problem
    apart = x.copy()
    m.relax(apart, b, 0)
    m.relax(apart, b, 1)
    Smoother(m, m.pairs[:0], False).apart.smooth(x, b)
    assert m.interleaved[0, 1] < m.graph.bounds[2]
    assert np.array_equal(x, apart)


def test_chains_are_solved_at_once_and_the_other_rows_in_turn(problem):
    m, dense, x, b = problem
    first = m.graph.ends[(m.graph.ends == 30).any(axis=1)][:2]
    chains = [np.union1d(first, [3]), m.graph.ends[6]]
    assert not np.intersect1d(*chains).size
    naive, smoother = x.copy(), Smoother(m, np.concatenate([first, chains[1:]]), True)
    for volumes in [*sorted(chains, key=min), *np.setdiff1d(range(42), np.concatenate(chains))[:, None]]:
        solve_rows(dense, naive, b, volumes)
    smoother.prepare()
    smoother.sweep.smooth(x, b)
    np.testing.assert_allclose(x, naive, atol=1e-11)


def test_transfers(problem):
    m, dense, x, b = problem
    parent, coarse = np.arange(42, dtype=np.int32) // 5, np.ones((9, x.shape[1]))
    kernels.restrict(m.rows, x, b, np.arange(42, dtype=np.uint32), parent, coarse)
    naive = np.zeros_like(coarse)
    np.add.at(naive, parent, b - (dense @ x.ravel()).reshape(x.shape))
    np.testing.assert_allclose(coarse, naive, atol=1e-11)
    expected = x + coarse[parent]
    kernels.prolong(coarse, parent, x, m.charges)
    assert np.array_equal(x, expected)
