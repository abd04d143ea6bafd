"""The layer relations of the triad thesis's appendix.

Each ties a layer's excess of a species, s = amount / (l_D n_b), to its concentration at the membrane,
n = n_b exp(-u), where u = z (phi - phi_b) in kT/e:

    A    s = exp(-u) - 1
    M    s = -u
    PB   s = the integral of exp(-u exp(-x)) - 1 over x > 0, which is Ei(-u) - ln|u| - Euler's constant
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expi

TINY = 1e-300

_LOGS = 0.01 * np.sinh(np.linspace(-9, 9, 18000))  # -u, from -40 to 40; finest near 0, which it misses
_EXCESS = expi(_LOGS) - np.log(np.abs(_LOGS)) - np.euler_gamma
_LOGS, _EXCESS = (np.insert(column, len(column) // 2, 0.0) for column in (_LOGS, _EXCESS))


class Relation(NamedTuple):
    ratio: Callable[[np.ndarray], np.ndarray]  # n / n_b from s
    excess: Callable[[np.ndarray], np.ndarray]  # s from n / n_b


RELATIONS = {
    "A": Relation(lambda s: 1 + s, lambda ratio: ratio - 1),
    "M": Relation(np.exp, lambda ratio: np.log(np.maximum(ratio, TINY))),
    "PB": Relation(
        lambda s: np.exp(np.interp(s, _EXCESS, _LOGS)),
        lambda ratio: np.interp(np.log(np.maximum(ratio, TINY)), _LOGS, _EXCESS),
    ),
}
