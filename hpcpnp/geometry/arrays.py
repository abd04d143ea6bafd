"""Grouping and joining for tables that are kept as named tuples of arrays."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

Record = TypeVar("Record", bound=Any)

SCRAMBLE = np.uint64(0x9E3779B97F4A7C15).astype(np.int64)  # odd, and 2^64 over the golden ratio


def matches(wanted: np.ndarray, offered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All the pairs of indices at which two arrays are equal, in order. `offered` is sorted."""
    first, stop = (np.searchsorted(offered, wanted, side) for side in ("left", "right"))
    return spread(first, stop)


def spread(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every number in some ranges, after the index of its range."""
    index = np.repeat(np.arange(len(first)), stop - first)
    return index, np.arange(len(index)) + (stop - np.cumsum(stop - first))[index]


def groups(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each distinct row, in the order of the rows' values; and each row's place among those."""
    order = np.lexsort(columns[::-1])
    fresh = np.arange(len(order)) == 0
    for column in columns:
        fresh[1:] |= np.diff(column[order]) != 0
    group = np.empty(len(order), np.int64)
    group[order] = np.cumsum(fresh) - 1
    return order[fresh], group


def in_order(numbers: np.ndarray) -> np.ndarray:
    """The stable order of whole numbers. Numpy sorts those that fit in two bytes by counting."""
    offsets = numbers - numbers.min() if len(numbers) else numbers
    return np.argsort(offsets.astype(np.min_scalar_type(offsets.max(initial=0))), kind="stable")


def hashed(columns: Iterable[np.ndarray]) -> np.ndarray:
    """An int64 for each row of whole numbers, which another row has by a chance of 1 in 2^64."""
    code: Any = np.int64(1)
    for column in columns:
        code = (code + column) * SCRAMBLE
        code = (code ^ code >> 32 & 0xFFFFFFFF) * SCRAMBLE
    return code


def ranks(group: np.ndarray) -> np.ndarray:
    """The place of each entry within its run of a sorted array."""
    return np.arange(len(group)) - np.searchsorted(group, group)


def least(group: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The index of the least value in each group that occurs, in the order of the groups."""
    order = np.argsort(group, kind="stable")
    starts, value = np.flatnonzero(np.diff(group[order], prepend=-1)), value[order]
    lowest = np.repeat(np.fmin.reduceat(value, starts), np.diff(starts, append=len(order)))
    found = np.flatnonzero((value == lowest) | np.isnan(lowest))
    return order[found[np.searchsorted(found, starts)]]


def sums(group: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The sum of the numbers or rows in each group."""
    if values.ndim == 1:
        return np.bincount(group, values, count).astype(float, copy=False)
    return np.column_stack([sums(group, column, count) for column in values.T])


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Numbers the connected sets of so many things, which are joined in pairs, by their first members."""
    if not len(first):
        return np.arange(count)
    joined = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(joined, directed=False)[1].astype(np.int64)


def find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of each wanted key among increasing keys, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1, np.int32)
    index = np.searchsorted(keys, wanted).astype(np.int32)
    index[keys.take(index, mode="clip") != wanted] = -1
    return index


def picked(array: np.ndarray, index: np.ndarray) -> np.ndarray:
    """As `array[index]` for whole numbers, but several times faster, and in the array's own order."""
    return array.take(index, axis=0) if array.flags.c_contiguous else array.T.take(index, axis=-1).T


def inserted(many: np.ndarray, at: np.ndarray, few: np.ndarray) -> np.ndarray:
    """As np.insert of rows, which is far faster if they are laid flat."""
    width = math.prod(many.shape[1:])
    return np.insert(many.ravel(), np.repeat(at * width, width), few.ravel()).reshape(-1, *many.shape[1:])


def rows(record: Record, index: np.ndarray) -> Record:
    """Some rows of a named tuple of arrays."""
    index = np.flatnonzero(index) if index.dtype == bool else index
    return type(record)(*((rows if isinstance(part, tuple) else picked)(part, index) for part in record))


def stacked(records: Sequence[Record]) -> Record:
    """Named tuples of arrays, end to end."""
    if len(records) == 1:
        return records[0]
    columns = zip(*records, strict=True)
    return type(records[0])(*(stacked(c) if isinstance(c[0], tuple) else np.concatenate(c) for c in columns))
