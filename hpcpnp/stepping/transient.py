"""Time steps by TR-BDF2 (Bank et al. 1985): the trapezoidal rule to t + GAMMA h, then BDF2 to t + h.

Both stages have the same rate, so one Jacobian serves them. A stage's slope is taken from its
increment, which also works for unknowns that have no equation of motion. At the start, and after an
input jumps, no slope is known, and the step is two halves of backward Euler.
"""

import math
from dataclasses import asdict, dataclass

from hpcpnp.errors import SolverError
from hpcpnp.physics import balance
from hpcpnp.physics.state import FLOOR, Stage, State, combine
from hpcpnp.stepping.error import error_ratio
from hpcpnp.stepping.newton import Diverged, Newton
from hpcpnp.stepping.schedule import NEAR, OnSchedule, Schedule, tidy
from hpcpnp.stepping.stepper import Memory, Watcher

GAMMA = 2 - math.sqrt(2)
ERROR = (-3 * GAMMA**2 + 4 * GAMMA - 2) / (6 * (2 - GAMMA))  # twice the error constant
ACCEPTED = 2.0  # the largest error ratio; the step is steered towards 1
HELD = 1.25  # a step that could grow by less keeps its size, and so its Jacobian
MOST_FAILURES = 40  # in a row


@dataclass
class Progress:
    time: float = 0.0
    step: float = 0.0  # the next one to try, or 0 to choose anew
    jumped: bool = True


class Transient(OnSchedule):
    def __init__(self, newton: Newton, start: State, watch: Watcher) -> None:
        self.newton, self.system, self.watch = newton, newton.system, watch
        self.run, self.schedule = self.system.case.run, Schedule(self.system.case)
        self.state, self.slope = start, combine((0.0, start))
        self.progress = Progress()

    def advance(self) -> None:
        progress, run = self.progress, self.run
        landing = self.schedule.after(self.time)
        left = landing.time - self.time
        wish = run.step or progress.step or 1e-3 * min(run.record_every or 1e-3 * left, left)
        trouble: Exception | None = None
        for failures in range(MOST_FAILURES):
            wish = min(wish, run.max_step or math.inf)
            lands = wish * (1 + 1e-9) >= left
            h = min(wish, left) if run.step else left if lands else min(wish, left / 2)
            h = wish if run.step and abs(left - wish) < 1e-9 * wish else h
            if h < 1e3 * NEAR * self.time and failures:
                break
            end = landing.time if lands else tidy(self.time + h)
            try:
                take = self._euler if progress.jumped else self._tr_bdf2
                state, slope, ratio = take(h, end, end * (1 - 100 * NEAR) if lands and landing.jump else end)
                trouble = balance.shortfall(self.system, state, max(FLOOR, run.absolute_tolerance))
            except Diverged as failure:
                trouble = failure
            if trouble:
                wish = h / 4
            else:
                factor = max(ratio, 1e-6) ** (-1 / 2 if progress.jumped else -1 / 3)
                if ratio <= ACCEPTED:
                    factor = 1.0 if 1 / HELD**0.5 < factor < HELD else min(factor, 1.0 if failures else 5.0)
                    jumped = lands and landing.jump
                    planned = max(h * factor, wish if factor >= 1 else 0.0)
                    self.state, self.slope = state, slope
                    self.progress = Progress(end, 0.0 if jumped else planned, jumped)
                    self.newton.counts.steps += 1
                    return
                wish = h * max(0.8 * factor, 0.1)
            self.newton.counts.rejected += 1
            if isinstance(trouble, SolverError) and h < 1e-4 * max(self.time, 1e-6 * left):
                break
        if isinstance(trouble, SolverError):
            raise SolverError(f"At t = {self.time:.6g} ms: {trouble}")
        why = f"in Newton's method {trouble}" if trouble else "the error stayed above the tolerance"
        raise SolverError(
            f"The time step fell to {h:.2g} ms at t = {self.time:.6g} ms: {why}. Look for an expression "
            "that is not finite there, or that jumps with the voltage or a concentration, and smooth it."
        )

    def _solve(self, guess: State, stage: Stage, time: float) -> State:
        """Turn `guess` into the stage's solution, and return its slope."""
        self.newton.solve(guess, stage)
        guess.received[:] = stage.base.received + self.newton.inflows / stage.rate
        self.watch(time, guess)
        return combine((stage.rate, combine((-1, stage.base), (1, guess))))

    def _euler(self, h: float, end: float, seen: float) -> tuple[State, State, float]:
        """`seen` is the time that the inputs see at the end: just short of it, if they jump there."""
        middle = self.state.copy()
        first = self._solve(middle, Stage(end - h / 2, 2 / h, self.state), end - h / 2)
        state = middle.copy()
        slope = self._solve(state, Stage(seen, 2 / h, middle), end)
        if self.run.step:
            return state, slope, 0.0
        error = combine((h / 2, slope), (-h / 2, first))
        return state, slope, error_ratio(self.system, error, state, 2 / h, jumped=True)

    def _tr_bdf2(self, h: float, end: float, seen: float) -> tuple[State, State, float]:
        g, rate, old, old_slope = GAMMA, 2 / (GAMMA * h), self.state, self.slope
        time = self.time + g * h
        middle = combine((g * h, old_slope), (1, old))
        middle_slope = self._solve(middle, Stage(time, rate, combine((1 / rate, old_slope), (1, old))), time)

        rise = combine((-1, old), (1, middle))
        state = combine((1 / g**2, rise), (h * (1 - 1 / g), old_slope), (1, old))  # on the parabola
        slope = self._solve(state, Stage(seen, rate, combine((1 / (g * (2 - g)), rise), (1, old))), end)
        if self.run.step:
            return state, slope, 0.0
        c = ERROR * h
        error = combine((c / g, old_slope), (-c / (g * (1 - g)), middle_slope), (c / (1 - g), slope))
        return state, slope, error_ratio(self.system, error, state, rate)

    def status(self) -> str:
        return f"t = {self.time:.6g} ms after {self.newton.counts.steps} steps"

    def save(self) -> Memory:
        states, numbers = {"state": self.state, "slope": self.slope}, asdict(self.progress)
        if self.newton.linearised:
            states["linearised"], stage = self.newton.linearised
            states["linearised_base"], numbers["linearised"] = stage.base, [stage.time, stage.rate]
        return Memory(states, numbers)

    def restore(self, memory: Memory) -> None:
        states, numbers = memory.states, dict(memory.numbers)
        if where := numbers.pop("linearised", None):
            self.newton.linearise(states["linearised"], Stage(where[0], where[1], states["linearised_base"]))
        self.state, self.slope, self.progress = states["state"], states["slope"], Progress(**numbers)
