"""Newton's method for one stage, judged by its updates: in kT/e, and relative to each concentration."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.jit import kernel
from hpcpnp.linear.krylov import USEFUL, LinearSolver
from hpcpnp.physics import balance
from hpcpnp.physics.state import FLOOR, Stage, State
from hpcpnp.physics.system import System
from hpcpnp.stepping.conservation import CONSERVED, Conservation

TRUSTED = 2.0  # kT/e: the largest change of potential in one iteration, until the equations prove linear
MOST_FULL, MOST_DAMPED = 16, 40  # iterations
CURVATURE = 100.0  # a first step leaves at most this times its square, as a gate would with e-fold in 0.1 mV
SETTLED = 1e-3  # after a smaller update, the Jacobian serves once more
CONVERGING = 0.5  # updates that shrink to less than this each time add up as a geometric series
ROUNDING = 100.0  # tolerances: a smaller update that a new Jacobian does not shrink is only rounding
TRACE_SHARE = 1e-3  # a scarce species' floor is this share of its peak,
LEAST_FLOOR = 1e-12  # down to this, in mM
KEPT = 0.01  # the share of a concentration that an iteration leaves, where it must stay positive


class Diverged(Exception):
    """Newton's method gave up on a stage. A shorter one may do."""


@dataclass
class Attempt:
    """How far one stage has come. Plain numbers, so that a checkpoint can hold it."""

    full: int = 0
    damped: int = 0
    update: float = 0.0  # the last one's size, or 0 before the first
    potential: float = 0.0  # the change of potential that damping has left undone
    trusted: float = TRUSTED
    converged: bool = False
    defect: float = 0.0


@dataclass
class Counts:
    newton: int = 0
    linear: int = 0
    jacobians: int = 0
    steps: int = 0
    rejected: int = 0
    convergence: list[dict[str, float]] = field(default_factory=list)  # of a steady solve


@kernel
def _set_scale(u: np.ndarray, region: np.ndarray, floors: np.ndarray, scale: np.ndarray) -> None:
    last = scale.shape[1] - 1
    for i in range(len(scale)):
        for s in range(last):
            scale[i, s] = abs(u[i, s]) + floors[region[i], s]
        scale[i, last] = floors[region[i], last]


@kernel
def _largest(x: np.ndarray, scale: np.ndarray) -> tuple[float, float]:
    """The largest of |x| / scale among all unknowns, and among the potentials."""
    largest, potential, total = 0.0, 0.0, 0.0
    for i in range(len(scale)):
        for k in range(scale.shape[1]):
            size = abs(x[i, k]) / scale[i, k]
            largest, total = max(largest, size), total + size
        potential = max(potential, abs(x[i, -1]))
    return largest if total < np.inf else np.inf, potential


def reads_differences(case: Case) -> bool:
    """Whether a probe is a field or a charge, which may be a billionth of the unknowns that it is made of."""
    return any(probe.kind in ("field", "charge_density", "charge") for probe in case.probes)


def _remembers_charge(case: Case) -> bool:
    """Whether an error in a cell's charge would show. At a steady state, its channels make up for one."""
    sealed = any(region.membrane and not region.membrane.channels for region in case.regions)
    return sealed or case.run.until is not None or reads_differences(case)


class Newton:
    """Solves a stage to `solver.tolerance`."""

    def __init__(self, system: System, linear: LinearSolver, counts: Counts) -> None:
        self.system, self.linear, self.counts, self.conservation = (
            system,
            linear,
            counts,
            Conservation(system),
        )
        self.tolerance = system.case.solver.tolerance
        # The share of a pool's ions that may be restored after a solve. The potential does not follow them.
        self.unbalanced = math.ulp(1.0) if reads_differences(system.case) else self.tolerance
        self.scale = np.empty(system.dirichlet.shape, np.float32)
        self.reduction = 0.0  # of the last linear solve

    def solve(self, state: State, stage: Stage) -> None:
        self.system.pin(state, stage.time)
        attempt, keep = Attempt(), False
        while not self.iterate(state, stage, attempt, keep):
            keep = attempt.converged or (attempt.update <= SETTLED and not keep)

    def floors(self, state: State) -> np.ndarray:
        """(S,) mM: below these, errors in a species count as absolute."""
        peaks = self.system.world.max(balance.extremes(state.u[: self.system.owned])[1])
        return np.clip(TRACE_SHARE * peaks, LEAST_FLOOR, FLOOR)

    def linearise(self, state: State, stage: Stage) -> np.ndarray:
        residual = self.system.evaluate(state, stage, linearise=True)
        with np.errstate(all="ignore"):
            self.linear.prepare(self.system.low_rank())
        self.counts.jacobians += 1
        return residual

    def direction(
        self, state: State, residual: np.ndarray, floors: np.ndarray, wanted: Callable[[float], float]
    ) -> tuple[np.ndarray, float, float]:
        """What to take off `u`, its size beside |u| + (regions, S + 1) `floors`, and its top potential."""
        system = self.system
        _set_scale(state.u, system.mesh.compartment, floors, self.scale)
        with np.errstate(all="ignore"):
            solution = self.linear.solve(residual, self.scale, wanted)
        self.counts.newton += 1
        self.counts.linear += solution.iterations
        self.reduction = solution.reduction
        update, potential = system.world.max(np.array(_largest(solution.x, self.scale))).tolist()
        if not (np.isfinite(update) and solution.reduction < USEFUL):
            broken = "the linear solver did not converge" if np.isfinite(update) else "a value is not finite"
            raise Diverged(system.trouble() or broken)
        return solution.x[: system.owned], update, potential

    def apply(self, state: State, step: np.ndarray, damping: float) -> None:
        state.u[: self.system.owned] -= step if damping == 1 else damping * step
        self.system.mesh.graph.halo.exchange(state.u)

    def iterate(
        self, state: State, stage: Stage, attempt: Attempt, keep: bool, positive: bool = False
    ) -> bool:
        """Improve `state` once, by the last Jacobian if `keep`. Once solved, leave `u` and return True."""
        system = self.system
        if keep or attempt.converged:
            residual = system.evaluate(state, stage)
            if attempt.converged and self._conserves(state, stage, attempt):
                return True
        if not keep:
            residual = self.linearise(state, stage)
        floors = np.tile(np.append(self.floors(state), 1.0), (len(system.case.regions), 1))
        step, update, potential = self.direction(
            state, residual, floors, lambda size: self._wanted(size, attempt)
        )

        if attempt.potential and abs(potential - attempt.potential) < 0.1 * attempt.trusted:
            attempt.trusted *= 2
        damping = min(1.0, attempt.trusted / potential) if potential else 1.0
        attempt.potential = (1 - damping) * potential
        if positive:
            step[:, :-1] = np.minimum(step[:, :-1], (1 - KEPT) / damping * state.u[: system.owned, :-1])
        self.apply(state, step, damping)
        self._judge(attempt, update, damping, keep)
        return False

    def _wanted(self, size: float, attempt: Attempt) -> float:
        """Solve no more exactly than the nonlinearity, or the tolerance, can repay."""
        if attempt.converged:
            return min(max(0.1 * CONSERVED / attempt.defect, 1e-5), 0.1)
        return min(max(0.1 * min(size, 0.1), 0.15 * self.tolerance / size, 1e-4), 0.1)

    def _judge(self, attempt: Attempt, update: float, damping: float, old: bool) -> None:
        """Converged, once the updates still to come would add up to less than the tolerance."""
        only_rounding = False
        if not attempt.update:
            to_come = CURVATURE * update  # as a share of this update
        elif (shrink := update / min(attempt.update, 1.0)) < CONVERGING:
            to_come = shrink / (1 - shrink)
        else:
            to_come, only_rounding = 1.0, not old and update < ROUNDING * self.tolerance
        error = update * min(max(to_come, 4 * self.reduction), 1.0)
        attempt.converged = bool(error <= self.tolerance or only_rounding)
        attempt.update = update
        attempt.full += damping == 1
        attempt.damped += damping < 1
        if not attempt.converged and (attempt.full >= MOST_FULL or attempt.damped >= MOST_DAMPED):
            raise Diverged(
                f"its update was still {update:.2g} after {attempt.full + attempt.damped} iterations"
            )

    def _conserves(self, state: State, stage: Stage, attempt: Attempt) -> bool:
        """Whether trapped species and sealed cells add up, or have come as near as rounding lets them."""
        if self.conservation.settle(state, stage, self.unbalanced):
            return True
        defect = self.conservation.defect
        if _remembers_charge(self.system.case):
            defect = float(max(defect, CONSERVED * self.conservation.excess / self.unbalanced))
        improving = not attempt.defect or defect < 0.2 * attempt.defect
        attempt.defect = defect
        return attempt.defect <= CONSERVED or not improving
