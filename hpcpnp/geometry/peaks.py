"""The specks of a formula in a plane: peaks of its level that its samples miss, or outline only roughly."""

from collections.abc import Callable, Iterator

import numpy as np

WIDEST = 12  # steps of the lattice, to each side: a larger speck is outlined well enough
MOST = 2000  # peaks that are followed, the most promising first
ZOOMS = 12  # each three times closer, down to a millionth of a step
SAMPLES = 96  # intervals across a speck's window
STENCIL = np.mgrid[-1:1:7j, -1:1:7j].reshape(2, -1).T


def speck_windows(
    level: Callable[[np.ndarray], np.ndarray], values: np.ndarray, lattice: list[np.ndarray]
) -> Iterator[list[np.ndarray]]:
    """A fine lattice around each small island of positive level. `values` is (y, x) on the given one."""
    padded, peak = np.pad(values, 1, constant_values=-np.inf), np.ones(values.shape, bool)
    rows, columns = values.shape
    for j, i in ((0, 0), (0, 1), (0, 2), (1, 0)):  # of equal neighbours, the first counts
        peak &= values > padded[j : j + rows, i : i + columns]
        peak &= values >= padded[2 - j : 2 - j + rows, 2 - i : 2 - i + columns]
    index = np.argwhere(peak)
    index = index[np.argsort(-values[peak], kind="stable")[:MOST], ::-1].T
    center, step = (
        np.column_stack([f(line)[i] for line, i in zip(lattice, index, strict=True)])
        for f in (np.asarray, np.gradient)
    )

    def around(reach: np.ndarray, stencil: np.ndarray) -> np.ndarray:
        points = center[:, None] + reach[:, None] * stencil
        return level(points.reshape(-1, 2)).reshape(points.shape[:2])

    for zoom in range(ZOOMS if len(center) else 0):
        center += step / 3**zoom * STENCIL[around(step / 3**zoom, STENCIL).argmax(axis=1)]
    inside = level(center) > 0
    center, step, reach = center[inside], step[inside], np.zeros(inside.sum())
    rim = STENCIL[np.abs(STENCIL).max(axis=1) == 1]
    for scale in WIDEST / 1.5 ** np.arange(3 * ZOOMS if len(center) else 0):
        reach[(around(scale * step, rim) < 0).all(axis=1)] = scale
    for middle, half in zip(center[reach > 0], (1.2 * reach[:, None] * step)[reach > 0], strict=True):
        yield list(np.linspace(middle - half, middle + half, SAMPLES + 1).T)
