"""A step's local error over what the tolerances allow.

Each species in each compartment, the potential, and each group that a term names are judged apart, by
|error| / (relative * |value| + absolute) in the run's norm. The worst counts. Potentials that follow at
once from the rest are left out: in the electroneutral model the bulk's, and where an input jumps all.
So are that model's `slivers`, which hold next to no ions, and magnify their whole cell's rounding.
"""

import sys

import numpy as np

from hpcpnp.jit import kernel
from hpcpnp.physics.circuit import Circuit
from hpcpnp.physics.state import State
from hpcpnp.physics.system import System

SCREENING = 10.0  # 1/nm^2: one over the square of a 1 M salt's Debye length
BRIEFEST = 1e-4  # ms: in the electroneutral model, a circuit's nodes count ever less in shorter steps
NOISY = 100.0  # times the potential's rounding: what a solve and a prediction make of it at an electrode


@kernel
def _add_norms(group: np.ndarray, rows: tuple, weights: np.ndarray, largest: bool, norms: np.ndarray) -> None:
    """To (groups, 4): the norms of the values, the error, and two mixtures of the error with other rows."""
    values, error, lower, upper = rows
    a, b, c, d = weights[0], weights[1], weights[2], weights[3]
    for i in range(len(group)):
        g = group[i]
        if g < len(norms):
            e = error[i]
            sizes = abs(values[i]), abs(e), abs(a * e + b * lower[i]), abs(c * e + d * upper[i])
            for k in range(4):
                norms[g, k] = max(norms[g, k], sizes[k]) if largest else norms[g, k] + sizes[k]


class Errors:
    """Works on flattened states like the one given."""

    def __init__(self, system: System, like: State) -> None:
        self.system, self.run = system, system.case.run
        self.largest, regions, width = self.run.norm == "max", len(system.case.regions), like.u.shape[1]
        judged = [(term.name, each) for term in system.terms for each in term.judged()]
        self.bulk = regions * width
        self.count = count = self.bulk + len(judged)

        # A second bank of groups holds the Dirichlet unknowns, which have no error. A last group is ignored.
        self.group = np.full(sum(array.size for array in like.arrays()), 2 * count, np.uint32)
        groups = like.viewing(self.group)
        first = system.mesh.compartment[: system.owned, None] * np.int64(width)
        groups.u[: system.owned] = first + np.arange(width) + count * system.dirichlet
        groups.u[system.membranes.slivers()] = 2 * count
        for k, (name, each) in enumerate(judged, self.bulk):
            groups.parts[name][each.entries] = k
        members = np.bincount(self.group, minlength=2 * count)[: 2 * count].reshape(2, -1).sum(axis=0)
        self.members = np.ones(count) if self.largest else np.maximum(system.world.sum(members), 1)

        self.potential = np.flatnonzero(np.arange(self.bulk) % width == width - 1)
        self.floor = np.full(count, self.run.absolute_tolerance / self.run.relative_tolerance)
        self.floor[self.bulk :] = [each.scale for _, each in judged]
        self.nodes = self.bulk + np.flatnonzero([name == Circuit.name for name, _ in judged])
        self.smooth = np.ones(count)
        self.smooth[self.potential] = not system.neutral
        self.jumped = np.append(
            np.arange(self.bulk) % width < width - 1, [not each.instant for _, each in judged]
        )
        self.typical = np.zeros(count)  # the size of each group's values, when last measured

        grid = system.case.grid
        self.length = float(grid.scale * max(np.ptp(axis.nodes) for axis in grid.axes))
        self.diffusion = max(1e-300, *(species.diffusion for species in system.case.species))

    def rounding(self, rate: float) -> float:
        """kT/e: the potential that carries a rounding error's worth of charge along the grid in one stage.

        Shorter steps only make this larger. It matters on a grid a million Debye lengths long.
        """
        return sys.float_info.epsilon * self.length**2 * min(rate / self.diffusion, SCREENING)

    def ratio(self, values: np.ndarray, error: np.ndarray, rate: float, jumped: bool = False) -> float:
        return self.ratios((values, error, error, error), np.zeros(4), rate, jumped)[0]

    def ratios(
        self, rows: tuple[np.ndarray, ...], weights: np.ndarray, rate: float, jumped: bool
    ) -> list[float]:
        """For the error, a error + b lower, and c error + d upper, from (values, error, lower, upper)."""
        count, world = self.count, self.system.world
        norms = np.zeros((2 * count, 4))
        _add_norms(self.group, rows, weights, self.largest, norms)
        (np.maximum if self.largest else np.add)(norms[:count, 0], norms[count:, 0], out=norms[:count, 0])
        norms = (world.max if self.largest else world.sum)(norms[:count]) / self.members[:, None]
        self.typical = norms[:, 0]
        self.floor[self.potential] = 1 + self.rounding(rate) / self.run.relative_tolerance
        if self.system.neutral and len(self.nodes):  # they follow the bulk, whose noise grows with the rate
            slack = (BRIEFEST * rate) ** 2 + NOISY * self.rounding(rate) / self.run.relative_tolerance
            self.floor[self.nodes] = self.system.thermal * (1 + slack)
        weight = (self.jumped if jumped else self.smooth) / (self.typical + self.floor)
        return ((norms[:, 1:] * weight[:, None]).max(axis=0) / self.run.relative_tolerance).tolist()
