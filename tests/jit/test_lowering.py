"""Our shorter code means what numba's own does: each function here is compiled both ways."""

import operator
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.extending import overload

from hpcpnp.jit import inline, kernel


class Parts(NamedTuple):
    weights: tuple
    table: np.ndarray
    flags: np.ndarray
    shift: int


def ranges(start, stop, step, out):
    for i in range(start, stop, step):
        for j in range(i):
            out[0] += i * j
        for j in range(np.uint64(3), np.uint64(7)):
            out[1] += j
    for k, i in enumerate(range(start, stop)):
        out[2] += k * i


def indices(cube, narrow, flags, at):
    cube[at, -1, np.uint64(2)] = cube[-2, at, 0] + narrow[at] + len(cube) + cube.shape[2] + cube.size
    narrow[at - 1] = cube[0, 0, 1] / 3
    flags[at] = narrow[0] * 2
    row = cube[1, 1:, ::2]
    row[at, 1] += flags[at] + flags[0] + row[0, -1] ** 2
    return cube.strides[0] + narrow.itemsize


def extremes(a, b, out):
    out[0], out[1], out[2], out[3] = min(a, b), max(a, b), min(b, 2, a), max(-1, a, b)
    return int(out[4]), float(int(out[4]) // 2), max(3, int(out[4])) % 4


ARGUMENTS = [
    *(
        (ranges, (*bounds, np.zeros(3)))
        for bounds in [(0, 5, 1), (5, 0, -2), (3, 3, 1), (-4, 9, 5), (2, 8, -1)]
    ),
    *(
        (indices, (np.arange(48.0).reshape(3, 4, 4), np.ones(4, np.float32) / 7, np.zeros(3, bool), at))
        for at in (0, 2, -1)
    ),
    *(
        (extremes, (*pair, np.full(5, -7.5)))
        for pair in [(1.0, 3.0), (3.0, -2.0), (np.nan, 1.0), (1.0, np.nan), (0.0, -0.0)]
    ),
]
BOTH = {each: (kernel(each), numba.njit(error_model="numpy")(each)) for each in (ranges, indices, extremes)}


@pytest.mark.parametrize("function, arguments", ARGUMENTS)
def test_a_kernel_does_what_plain_numba_does(function, arguments):
    outcomes = []
    for compiled in BOTH[function]:
        own = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
        outcomes.append((compiled(*own), [np.asarray(each).tobytes() for each in own]))
    assert outcomes[0] == outcomes[1]


@inline
def _weighed(parts, row):
    return parts.weights[1] * parts.table[row, parts.shift] if parts.flags[row] else 0.0


@kernel
def _total(parts):
    total = 0.0
    for row in range(len(parts.table)):
        total += _weighed(parts, row)
    return total


@pytest.mark.parametrize("view", [lambda a: a, lambda a: a.T, lambda a: a[::-1, 1:], lambda a: a[:0]])
def test_arrays_of_any_layout_reach_a_part_through_a_named_tuple(view):
    table = view(np.arange(20.0).reshape(4, 5))
    flags = np.arange(len(table)) != 1
    assert _total(Parts((1.0, 2.0), table, flags, 3)) == 2 * table[flags, 3].sum()


def test_a_kernel_that_fails_says_so():
    @kernel
    def check(x):
        if x < 0:
            raise ValueError

    assert check(1) is None
    with pytest.raises(RuntimeError, match="check failed"):
        check(-1)


def test_an_operator_may_gain_a_meaning_after_its_first_use():
    """As when a geometry's kernels compile before the lanes are imported."""
    assert kernel(lambda a: a - 1)(3) == 2

    @overload(operator.sub)
    def from_nothing(left, right):
        return (lambda left, right: -right) if left is numba.types.none else None

    assert kernel(lambda a, b: a - b)(None, 3) == -3
