"""Newton's method for one stage, judged by its updates: in kT/e, and relative to each concentration."""

from dataclasses import dataclass, field

import numpy as np

from hpcpnp.jit import kernel
from hpcpnp.linear.krylov import LinearSolver
from hpcpnp.physics import balance
from hpcpnp.physics.state import FLOOR, Stage, State
from hpcpnp.physics.system import System

TRUSTED = 2.0  # kT/e: the largest change of potential in one iteration, until the equations prove linear
MOST_FULL, MOST_DAMPED = 16, 40  # iterations
CURVATURE = 100.0  # a first step leaves at most this times its square, as a gate would with e-fold in 0.1 mV
SLOW = 0.02  # an old Jacobian is kept while it shrinks the updates by more than this
CONSERVED = 2e-14  # the share of a trapped species that one stage may gain or lose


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
def _set_scale(u: np.ndarray, scale: np.ndarray) -> None:
    for i in range(len(scale)):
        for s in range(scale.shape[1] - 1):
            scale[i, s] = abs(u[i, s]) + FLOOR
        scale[i, -1] = 1.0


@kernel
def _largest(x: np.ndarray, scale: np.ndarray) -> tuple[float, float]:
    """The largest of |x| / scale among all unknowns, and among the potentials."""
    largest, potential = 0.0, 0.0
    for i in range(len(scale)):
        for k in range(scale.shape[1]):
            if not abs(x[i, k]) <= largest * scale[i, k]:
                largest = abs(x[i, k]) / scale[i, k] if np.isfinite(x[i, k]) else np.inf
        potential = max(potential, abs(x[i, -1]))
    return largest, potential


class Newton:
    """With `reuse`, a Jacobian serves later iterations and stages for as long as it works well."""

    def __init__(self, system: System, linear: LinearSolver, counts: Counts, reuse: bool = False) -> None:
        self.system, self.linear, self.counts, self.reuse = system, linear, counts, reuse
        self.tolerance = system.case.solver.tolerance
        self.scale = np.empty(system.pinned.shape, np.float32)
        self.linearised: tuple[State, Stage] | None = None  # where the Jacobian was taken, while it is good
        self.trapped = system.world.max(system.pinned[:, :-1].any(axis=0).astype(int)) == 0
        self.inflows = np.zeros(0)  # over all ranks, once a stage is solved
        self.reduction = 0.0  # of the last linear solve

    def solve(self, state: State, stage: Stage) -> None:
        self.system.pin(state, stage.time)
        attempt = Attempt()
        while not self.iterate(state, stage, attempt):
            pass

    def linearise(self, state: State, stage: Stage) -> np.ndarray:
        residual = self.system.evaluate(state, stage, linearise=True)
        with np.errstate(all="ignore"):
            self.linear.prepare(self.system.border())
        self.linearised = (state.copy(), stage) if self.reuse else None
        return residual

    def iterate(self, state: State, stage: Stage, attempt: Attempt, keep: bool = False) -> bool:
        """Improve `state` once, by the last Jacobian if `keep`. Once solved, leave `u` and return True."""
        system, known = self.system, self.linearised
        old = keep or (known is not None and abs(known[1].rate - stage.rate) <= 1e-3 * stage.rate)
        if old or attempt.converged:
            residual = system.evaluate(state, stage)
            if attempt.converged and self._conserves(state, stage, attempt):
                return True
        if not old:
            residual = self.linearise(state, stage)
            self.counts.jacobians += 1

        _set_scale(state.u, self.scale)
        with np.errstate(all="ignore"):
            solution = self.linear.solve(residual, self.scale, lambda size: self._wanted(size, attempt))
        self.counts.newton += 1
        self.counts.linear += solution.iterations
        self.reduction = solution.reduction
        update, potential = system.world.max(np.array(_largest(solution.x, self.scale))).tolist()
        if not (np.isfinite(update) and solution.reduction < 0.5):
            self.linearised = None
            raise Diverged(
                "the linear solver did not converge" if np.isfinite(update) else "a value is not finite"
            )

        if attempt.potential and abs(potential - attempt.potential) < 0.1 * attempt.trusted:
            attempt.trusted *= 2
        damping = min(1.0, attempt.trusted / potential) if potential else 1.0
        attempt.potential = (1 - damping) * potential
        step = solution.x[: system.owned]
        state.u[: system.owned] -= step if damping == 1 else damping * step
        system.mesh.graph.halo.exchange(state.u)
        self._judge(attempt, update, damping, old)
        return False

    def _wanted(self, size: float, attempt: Attempt) -> float:
        """Solve no more exactly than the nonlinearity, or the tolerance, can repay."""
        if attempt.converged:
            return float(np.clip(0.1 * CONSERVED / attempt.defect, 1e-5, 0.1))
        return float(np.clip(max(0.1 * min(size, 0.1), 0.15 * self.tolerance / size), 1e-4, 0.1))

    def _judge(self, attempt: Attempt, update: float, damping: float, old: bool) -> None:
        shrink = update / min(attempt.update, 1.0) if attempt.update else 1.0
        if attempt.update and shrink > SLOW and update > self.tolerance:
            self.linearised = None
        left = shrink / (1 - shrink) if shrink < 0.5 else 1.0 if old or attempt.update else CURVATURE * update
        error = update * min(max(left, 4 * self.reduction), 1.0)
        stalled = (
            not old and attempt.update and shrink >= 0.5 and update < 100 * self.tolerance
        )  # by rounding
        attempt.converged = bool(error <= self.tolerance or stalled)
        attempt.update = update
        attempt.full += damping == 1
        attempt.damped += damping < 1
        if not attempt.converged and (attempt.full >= MOST_FULL or attempt.damped >= MOST_DAMPED):
            self.linearised = None
            raise Diverged(
                f"its update was still {update:.2g} after {attempt.full + attempt.damped} iterations"
            )

    def _conserves(self, state: State, stage: Stage, attempt: Attempt) -> bool:
        """Whether trapped species add up, or have come as near as rounding lets them."""
        system, inflows = self.system, balance.inflows(self.system)
        if not (stage.rate and self.trapped.any()):
            self.inflows = system.world.sum(inflows)
            return True
        lost = np.ones(system.owned) @ system.residual[: system.owned, :-1]
        if system.gauge:
            lost[system.gauge.species] -= system.gauge.leak
        held = balance.amounts(system, state).sum(axis=0)
        sums = system.world.sum(np.concatenate([lost, held, inflows.ravel()]))
        lost, held = sums[: 2 * len(lost)].reshape(2, -1)
        self.inflows = sums[2 * len(lost) :].reshape(inflows.shape)
        defect = float(
            np.max(np.abs(lost) / (stage.rate * np.abs(held) + 1e-300), where=self.trapped, initial=0)
        )
        improving = not attempt.defect or defect < 0.2 * attempt.defect
        attempt.defect = defect
        return defect <= CONSERVED or not improving
