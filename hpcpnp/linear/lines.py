"""Which grid lines merge on the next coarser level.

Thin lines merge in pairs, and wide ones wait for them, so that flat boxes grow square. If that would take
several levels along one axis alone, they are skipped, and the smoother solves along that axis instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

WORTH = 1.0  # the lines of skipped levels that pay for solving along one


class Merge(NamedTuple):
    lines: list[np.ndarray]  # along each axis, each line's coarse line
    target: float  # the width that it aimed for
    axis: int = -1  # along which the smoother must solve exactly
    thin: np.ndarray = np.zeros(0, bool)  # the lines of that axis on which it must


def plan_merge(widths: Sequence[np.ndarray], borders: Sequence[np.ndarray], target: float) -> Merge:
    """`borders` are the lines at which a tile begins, and `target` is that of the last merge."""
    plain = merge = in_pairs(widths, borders, target)
    axis, *others = _merged_axes(plain.lines)
    if others or len(borders[axis]) > 1:
        return plain
    spared, line = 0, plain.lines[axis]
    while line[-1] > 0:
        coarse = [np.bincount(each, width) for each, width in zip(merge.lines, widths, strict=True)]
        step = in_pairs(
            coarse, [each[at] for each, at in zip(merge.lines, borders, strict=True)], merge.target
        )
        spared += line[-1] + 1
        merge = Merge([new[old] for new, old in zip(step.lines, merge.lines, strict=True)], step.target)
        if _merged_axes(step.lines) != [axis]:
            break
        line = merge.lines[axis]
    thin = np.bincount(line)[line] > 1
    return merge._replace(axis=axis, thin=thin) if spared >= WORTH * thin.sum() else plain


def _merged_axes(lines: list[np.ndarray]) -> list[int]:
    return [axis for axis, line in enumerate(lines) if line[-1] + 1 < len(line)]


def in_pairs(widths: Sequence[np.ndarray], borders: Sequence[np.ndarray], target: float) -> Merge:
    """No pair spans a tile's border: its halves would stay apart, yet share a colour."""
    target = max(2 * target, 3 * min(width.min() for width in widths if len(width) > 1))
    while True:
        lines = []
        for width, border in zip(widths, borders, strict=True):
            index, thin = np.arange(len(width)), width < target / 2
            run_start = np.where(thin, 0, index + 1)
            run_start[border] = np.maximum(run_start[border], border)
            alone = ~thin | ((index - np.maximum.accumulate(run_start)) % 2 == 0)
            lines.append(np.cumsum(alone, dtype=np.int32) - np.int32(1))
        if _merged_axes(lines):
            return Merge(lines, target)
        target *= 2
