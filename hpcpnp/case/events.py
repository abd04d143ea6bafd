"""The times at which a formula of `t` jumps, kinks or passes through a smooth bump.

Each is a time at which some part of the formula crosses a level. Parts are searched from the leaves up,
so between the events found so far a part is smooth, and samples bracket its crossings for bisection.
"""

import numpy as np

from hpcpnp.case.tree import Tree, evaluate, variables
from hpcpnp.errors import InputError

MOST_EVENTS = 1_000_000
SAMPLES = 4096

SWITCHES = ("<", "<=", "min", "max", "abs", "sign", "floor", "ceil", "mod")
BUMP_LEVELS = {
    "exp": (-9.0, -4.0, -1.0),
    "tanh": (-3.0, 0.0, 3.0),
    "cosh": (-3.0, 0.0, 3.0),
    "erf": (-2.0, 0.0, 2.0),
    "erfc": (-2.0, 0.0, 2.0),
    "^": (0.0,),
}


def find_events(tree: Tree, end: float) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(all="ignore"):
        jumps, landmarks = (_distinct(times, end) for times in _search(tree, end))
    if len(jumps):
        after = np.searchsorted(jumps, landmarks * (1 - 1e-12)).clip(max=len(jumps) - 1)
        landmarks = landmarks[np.abs(jumps[after] - landmarks) > 1e-12 * landmarks]
    return jumps, landmarks


def travels(tree: Tree) -> bool:
    """Whether a formula switches at times that depend on the place, which `find_events` cannot list."""
    if not isinstance(tree, tuple):
        return False
    names = variables(tree)
    if tree[0] in (*SWITCHES, *BUMP_LEVELS) and "t" in names and not names.isdisjoint("xyzr"):
        return True
    return any(map(travels, tree[1:]))


def _distinct(times: np.ndarray, end: float) -> np.ndarray:
    times = np.sort(times[(times > 1e-15 * end) & (times < end * (1 - 1e-14))])
    return times[np.diff(times, prepend=0.0) > 1e-14 * times]


def _search(tree: Tree, end: float) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(tree, tuple):
        return np.empty(0), np.empty(0)
    found = [_search(argument, end) for argument in tree[1:]]
    jumps, landmarks = (np.unique(np.concatenate(times)) for times in zip(*found, strict=True))

    def crossings(part: Tree, levels: tuple[float, ...] | float) -> np.ndarray:
        if variables(part) != {"t"}:
            return np.empty(0)
        beside = [jumps * (1 - 1e-14), jumps * (1 + 1e-14)]
        samples = np.unique(np.concatenate([np.linspace(0, end, SAMPLES + 1), landmarks, *beside]))
        return _crossings(part, levels, samples, jumps)

    match tree:
        case ("<" | "<=" | "min" | "max", a, b):
            jumps = np.append(jumps, crossings(("-", a, b), (0.0,)))
        case ("abs" | "sign", a):
            jumps = np.append(jumps, crossings(a, (0.0,)))
        case ("floor" | "ceil", a):
            jumps = np.append(jumps, crossings(a, 1.0))
        case ("mod", a, b):
            jumps = np.append(jumps, crossings(("/", a, b), 1.0))
        case ("sin" | "cos", a):
            landmarks = np.append(landmarks, crossings(a, np.pi / 2))
        case (operation, a, *_) if operation in BUMP_LEVELS:
            landmarks = np.append(landmarks, crossings(a, BUMP_LEVELS[operation]))
    return jumps, landmarks


def _crossings(
    part: Tree, levels: tuple[float, ...] | float, samples: np.ndarray, jumps: np.ndarray
) -> np.ndarray:
    """Where `part` crosses one of the levels, or any multiple of a single spacing, between the jumps."""
    values = evaluate(part, {"t": samples})
    band = np.floor(values / levels) if isinstance(levels, float) else np.digitize(values, levels)
    smooth = (np.diff(np.searchsorted(jumps, samples)) == 0) & np.isfinite(np.diff(values))
    counts = np.where(smooth, np.abs(np.diff(band)), 0)
    if counts.sum() > MOST_EVENTS:
        raise InputError(f"changes over {MOST_EVENTS:,} times in the run. Slow it, or shorten the run.")
    interval = np.repeat(np.arange(len(counts)), counts.astype(int))
    crossed = np.minimum(band[:-1], band[1:])[interval]
    crossed = crossed + np.arange(len(interval)) - np.searchsorted(interval, interval)
    level = (crossed + 1) * levels if isinstance(levels, float) else np.array(levels)[crossed]

    rising = values[interval + 1] > values[interval]
    below, above = samples[interval + ~rising], samples[interval + rising]
    for _ in range(100):
        middle = (below + above) / 2
        if np.all((middle == below) | (middle == above)):
            break
        under = evaluate(part, {"t": middle}) < level
        below, above = np.where(under, middle, below), np.where(under, above, middle)
    return above
