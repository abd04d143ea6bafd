"""The layer relations of the triad thesis's appendix.

Each ties a layer's excess of a species, s = amount / (l_D n_b), to its concentration at the membrane,
n = n_b exp(-u), where u = z (phi - phi_b) in kT/e:

    A    s = exp(-u) - 1
    M    s = -u
    PB   s = the integral of exp(-u exp(-x)) - 1 over x > 0, which is Ei(-u) - ln|u| - Euler's constant
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy  # which loads `special` only when it is used

TINY = 1e-300


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """-u, from -40 to 40 and finest near 0, and s there."""
    logs = 0.01 * np.sinh(np.linspace(-9, 9, 18000))
    excess = scipy.special.expi(logs) - np.log(np.abs(logs)) - np.euler_gamma
    return np.insert(logs, len(logs) // 2, 0.0), np.insert(excess, len(logs) // 2, 0.0)


class Relation(NamedTuple):
    ratio: Callable[[np.ndarray], np.ndarray]  # n / n_b from s
    excess: Callable[[np.ndarray], np.ndarray]  # s from n / n_b


RELATIONS = {
    "A": Relation(lambda s: 1 + s, lambda ratio: ratio - 1),
    "M": Relation(np.exp, lambda ratio: np.log(np.maximum(ratio, TINY))),
    "PB": Relation(
        lambda s: np.exp(np.interp(s, *_table()[::-1])),
        lambda ratio: np.interp(np.log(np.maximum(ratio, TINY)), *_table()),
    ),
}
