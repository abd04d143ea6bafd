"""One stage of an adaptive time step, solved to a fraction of that step's own error.

The predictor is already within a few tolerances of the solution, so one Newton iteration nearly always
does, and its linear solve need gain only a digit or two. `Conservation` then restores the ions exactly.
"""

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.formulas.tree import walk
from hpcpnp.mechanisms.form import Mechanism
from hpcpnp.physics.state import FLOOR, Stage, State
from hpcpnp.stepping.conservation import CONSERVED
from hpcpnp.stepping.error import Errors
from hpcpnp.stepping.newton import TRUSTED, Diverged, Newton

SHARE = 0.3  # of the relative tolerance: the largest error that a solve may leave in any unknown
CURVATURE = 1.0  # a first update leaves about this times its square
TIGHTEST, LOOSEST = 1e-3, 0.03  # reductions to ask of a linear solve; the predictor magnifies the rest
STALE = 0.1  # an update above this, or above this share of the one before, needs a new Jacobian
MAGNIFIED = 100.0  # what a solve may leave, as it may return in a prediction of the highest order
LINEAR = 3e-3  # kT/e: an update that one iteration always mends
MOST_ITERATIONS = 8


def has_switches(case: Case) -> bool:
    """Whether a threshold opens a channel at once. Its ramp is narrower than a stage's error may be."""
    parts = [part for region in case.regions for part in (region.membrane, region.gating) if part]
    return any(_switches(channel.mechanism) for part in parts for channel in part.channels)


def _switches(mechanism: Mechanism) -> bool:
    unread = {definition.name: definition.tree for definition in mechanism.definitions}
    trees = [tree for _, tree in mechanism.leaving]
    while trees:
        for part in walk(trees.pop()):
            if isinstance(part, tuple) and part[0] == "threshold":
                return True
            if isinstance(part, str) and part in unread:
                trees.append(unread.pop(part))
    return False


class Corrector:
    def __init__(self, newton: Newton, errors: Errors) -> None:
        self.newton, self.errors, self.conservation = newton, errors, newton.conservation
        run = newton.system.case.run
        self.tolerance = SHARE * run.relative_tolerance
        self.doubt = 0.0 if newton.linear.exact else min(MAGNIFIED * self.tolerance, LINEAR)
        self.widest = max(FLOOR, run.absolute_tolerance) / run.relative_tolerance

    def solve(self, state: State, stage: Stage) -> None:
        newton, system, errors, tolerance = self.newton, self.newton.system, self.errors, self.tolerance
        floors = (errors.typical + errors.floor)[: errors.bulk].reshape(-1, state.u.shape[1])
        floors = np.minimum(floors, self.widest)  # so that no error looks like a negative concentration
        floors[:, -1] = 1 + errors.rounding(stage.rate) / tolerance
        system.pin(state, stage.time)
        residual, before, excess = newton.linearise(state, stage), 0.0, np.inf
        for iteration in range(MOST_ITERATIONS):
            step, update, potential = newton.direction(state, residual, floors, self._wanted)
            if potential > TRUSTED and iteration:
                newton.apply(state, step, TRUSTED / potential)
            else:
                newton.apply(state, step, 1.0)
            residual = system.evaluate(state, stage)
            shrink = update / before if before else CURVATURE * update
            if update * min(max(shrink, newton.reduction), 1.0) <= 2 * tolerance:
                if self.conservation.settle(state, stage, tolerance):
                    return
                stalled = iteration and not self.conservation.excess < 0.5 * excess
                if stalled and (update <= tolerance or self.conservation.defect <= CONSERVED):
                    return
                excess = self.conservation.excess
            elif update > STALE or (before and shrink > STALE):
                residual = newton.linearise(state, stage)
            before = update
        raise Diverged(f"its update was still {update:.2g} after {MOST_ITERATIONS} iterations")

    def _wanted(self, size: float) -> float:
        return min(max(self.tolerance / size, TIGHTEST), LOOSEST)
