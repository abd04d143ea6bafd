"""Time steps: adaptive ones by `Multistep`, and fixed ones by TR-BDF2 (Bank et al. 1985).

At the start, and after an input jumps, there is no past to go by, and the step is two halves of backward
Euler. A stage's slope is taken from its increment, which also works for unknowns with no equation of motion.
"""

import math
from dataclasses import asdict, dataclass, field

import numpy as np

from hpcpnp.errors import SolverError
from hpcpnp.physics import balance
from hpcpnp.physics.state import FLOOR, Stage, State, combine
from hpcpnp.stepping.corrector import Corrector, has_switches
from hpcpnp.stepping.error import Errors
from hpcpnp.stepping.multistep import Multistep
from hpcpnp.stepping.newton import Diverged, Newton, reads_differences
from hpcpnp.stepping.schedule import NEAR, OnSchedule, Schedule, tidy
from hpcpnp.stepping.stepper import Memory, Watcher

GAMMA = 2 - math.sqrt(2)  # the share of a step that TR-BDF2 takes by the trapezoidal rule
ACCEPTED = 2.0  # the largest error ratio
FIRST_STEP = 1e-3  # of the time between rows, where nothing is known yet
SHORTEST = 1e3 * NEAR  # of the time so far
BRIEF = 1e3 * SHORTEST  # for so long after an input jumps, the shortest step stands whatever its error
MOST_FAILURES = 40  # in a row
MOST_SURPRISES, LATELY = 50, 0.005  # more jumps than these, within this share of the time so far, are chatter
UNDERSHOOT = 100.0  # absolute tolerances: a mean norm lets single volumes err by more than one
OWED = 0.5  # of its initial concentration: what a sliver may owe its layer, which lags as an ion runs out
EXHAUSTED = 1e-7  # of the time so far: a concentration that so short a step makes negative has run out


@dataclass
class Progress:
    time: float = 0.0
    step: float = 0.0  # the next one to try, or 0 to choose anew
    jumped: bool = True
    surprises: list[float] = field(default_factory=list)  # the latest jumps that no input announced
    last_jump: float = 0.0  # when an input last did
    warnings: dict[str, str] = field(default_factory=dict)  # by species: that a sliver has owed some


class Transient(OnSchedule):
    """`state` is overwritten by the next step."""

    def __init__(self, newton: Newton, start: State, watch: Watcher) -> None:
        self.newton, self.system, self.watch = newton, newton.system, watch
        self.run, self.schedule = self.system.case.run, Schedule(self.system.case)
        self.errors = Errors(self.system, start)
        case = self.system.case
        exact = self.run.step or case.solver.strict or has_switches(case) or reads_differences(case)
        self.solver = newton if exact else Corrector(newton, self.errors)
        self.past = Multistep(
            self.errors, start, self.solver.doubt if isinstance(self.solver, Corrector) else 0.0
        )
        self.progress, self.degree, self.allowed = Progress(), 1, ACCEPTED
        self.owed: dict[str, str] = {}  # where the step being tried first makes each species negative
        self._measure()

    @property
    def state(self) -> State:
        return self.past.rows[0]

    def _measure(self) -> None:
        self.errors.ratio(self.past.table[0], self.past.table[1], 1.0)

    def advance(self) -> None:
        run, landing = self.run, self.schedule.after(self.time)
        left = landing.time - self.time
        wish = run.step or self.progress.step or FIRST_STEP * min(run.record_every or FIRST_STEP * left, left)
        take = self._euler if self.progress.jumped else self._tr_bdf2 if run.step else self._bdf
        trouble: Exception | None = None
        shortest = SHORTEST * self.time
        surprises = [time for time in self.progress.surprises if time > (1 - LATELY) * self.time]
        last_jump = self.time if self.progress.jumped else self.progress.last_jump
        for failures in range(MOST_FAILURES):
            wish = min(wish, run.max_step or math.inf)
            # A clamp may charge a membrane faster than the time has digits for. Implicit steps damp that.
            forced = wish <= shortest and not trouble and self.time - last_jump < BRIEF * self.time
            wish, self.allowed = (shortest, math.inf) if forced else (wish, ACCEPTED)
            h, lands = self._fit(wish, left)
            if h < shortest and failures and not forced:
                if trouble or take == self._euler or len(surprises) >= MOST_SURPRISES:
                    break
                take = self._euler  # no step is short enough where a gate with no lag jumps
                surprises.append(self.time)
            end, jumps = landing.time if lands else tidy(self.time + h), lands and landing.jump
            try:
                accepted, factor = take(h, end, end * (1 - 100 * NEAR) if jumps else end)
                if math.isnan(factor):
                    raise Diverged(self.system.trouble() or "a state is not finite")
                trouble = None
            except (Diverged, balance.Shortfall) as failure:
                accepted, factor, trouble = False, 0.25, failure
                self.past.order = max(1, min(self.past.order - 1, 2))
            if accepted:
                planned = h * min(factor, 1.0) if failures else h * factor
                step = 0.0 if jumps else max(planned, shortest)
                warnings = self.progress.warnings | {s: _lagging(lack, end) for s, lack in self.owed.items()}
                self.progress = Progress(end, step, jumps, surprises, last_jump, warnings)
                self.newton.counts.steps += 1
                return
            wish = h * min(max(factor, 0.1), 0.8)
            self.newton.counts.rejected += 1
            if isinstance(trouble, balance.Shortfall) and h < EXHAUSTED * max(self.time, 1e-6 * left):
                break
        raise self._given_up(h, trouble)

    def _fit(self, wish: float, left: float) -> tuple[float, bool]:
        """The step to take, and whether it lands."""
        lands = wish * (1 + 1e-9) >= left
        if self.run.step:
            return wish if abs(left - wish) < 1e-9 * wish else min(wish, left), lands
        return left if lands else min(wish, left / 2), lands

    def _given_up(self, h: float, trouble: Exception | None) -> SolverError:
        if isinstance(trouble, SolverError):
            return SolverError(f"At t = {self.time:.6g} ms: {trouble}")
        why = f"in Newton's method, {trouble}" if trouble else "the error stayed above the tolerance"
        return SolverError(
            f"The time step fell to {h:.2g} ms at t = {self.time:.6g} ms: {why}. Look for an expression "
            "that is not finite there, or that jumps with the voltage or a concentration, and smooth it."
        )

    def _solve(self, guess: State, stage: Stage) -> None:
        """Turn `guess` into the stage's solution."""
        self.solver.solve(guess, stage)
        guess.received[:] = stage.base.received + self.newton.conservation.inflows / stage.rate

    def _require_ions(self, state: State) -> None:
        """A scarce species may dip below zero only by a share of its own peak, or a few tolerances.

        In a sliver it may go further, which `owed` notes.
        """
        system, noise, self.owed = self.system, self.run.absolute_tolerance, {}
        if not system.world.any(any(balance.extremes(state.u[: system.owned])[0].tolist())):
            return
        allowed = np.maximum(self.newton.floors(state), np.clip(FLOOR, noise, UNDERSHOOT * noise))
        self.owed = balance.negatives(system, state, allowed, self.progress.warnings)
        if len(slivers := system.membranes.slivers()):
            state = state.copy()
            state.u[slivers, :-1] += OWED * system.initial[slivers, :-1]
        if error := balance.shortfall(system, state, allowed):
            raise error

    def _bdf(self, h: float, end: float, seen: float) -> tuple[bool, float]:
        """Try a step to `end`. Returns whether it was accepted, and by what factor to change it.

        `seen` is the time that the inputs see: just short of the end, if they jump there.
        """
        past = self.past
        stage = past.predict(end, seen)
        self._solve(past.trial, stage)
        self._require_ions(past.trial)
        if accepted := past.judge(end, stage.rate) <= self.allowed:
            self.watch(end, past.trial)
            self.degree = past.order
            past.accept(end)
        return accepted, past.choose(accepted)

    def _euler(self, h: float, end: float, seen: float) -> tuple[bool, float]:
        old = self.state.copy()
        for term in self.system.terms:
            term.jump(old, self.time)
        middle = old.copy()
        self._solve(middle, Stage(end - h / 2, 2 / h, old))
        self.watch(end - h / 2, middle)
        state = middle.copy()
        self._solve(state, Stage(seen, 2 / h, middle))
        self._require_ions(state)
        rise = combine((1, state), (-1, middle))
        error = combine((1, rise), (-1, middle), (1, old)).flattened()
        ratio = 0.0 if self.run.step else self.errors.ratio(state.flattened(), error, 2 / h, jumped=True)
        if ratio <= self.allowed:
            self.watch(end, state)
            self.past.restart([state, combine((2 / h, rise))], [end, end - h / 2])
            self.degree = 1
        return ratio <= self.allowed, min(0.5 * max(ratio, 1e-6) ** -0.5, 5.0)

    def _tr_bdf2(self, h: float, end: float, seen: float) -> tuple[bool, float]:
        """The trapezoidal rule to t + GAMMA h, then BDF2 to t + h. Its error is an eighth of BDF2's."""
        g, rate, (old, slope) = GAMMA, 2 / (GAMMA * h), self.past.rows[:2]
        middle = combine((g * h, slope), (1, old))
        self._solve(middle, Stage(self.time + g * h, rate, combine((1 / rate, slope), (1, old))))
        self.watch(self.time + g * h, middle)

        rise = combine((-1, old), (1, middle))
        state = combine((1 / g**2, rise), (h * (1 - 1 / g), slope), (1, old))  # on the parabola
        base = combine((1 / (g * (2 - g)), rise), (1, old))
        self._solve(state, Stage(seen, rate, base))
        self._require_ions(state)
        self.watch(end, state)
        self.past.restart([state, combine((rate, combine((-1, base), (1, state))))], [end, end])
        self.degree = 2
        return True, 1.0

    def status(self) -> str:
        return f"t = {self.time:.6g} ms after {self.newton.counts.steps} steps"

    def save(self) -> Memory:
        past = self.past
        states = dict(zip(_names(max(len(past.times), 2)), past.rows, strict=False))
        return Memory(states, asdict(self.progress) | {"times": past.times, "order": past.order})

    def restore(self, memory: Memory) -> None:
        """Format 1 has no `times`: its table is the state and its slope."""
        numbers = memory.numbers
        self.progress = Progress(numbers["time"], numbers["step"], numbers["jumped"])
        self.progress.surprises = numbers.get("surprises", [])
        self.progress.last_jump = numbers.get("last_jump", 0.0)
        self.progress.warnings = numbers.get("warnings", {})
        times = numbers.get("times", [self.time] * 2)
        self.past.restart([memory.states[name] for name in _names(max(len(times), 2))], times)
        self.past.order = numbers.get("order", 1)
        self._measure()


def _lagging(lack: str, time: float) -> str:
    return (
        f"A concentration went negative: {lack} (first at t = {time:.3g} ms). A membrane runs close along a "
        "face of the grid there, and leaves a sliver whose layer of charge lags as the ion runs out. Do not "
        "trust its value there. Move the grid or the membrane so that no sliver forms, or refine."
    )


def _names(count: int) -> list[str]:
    return ["state", "slope", *(f"difference_{j}" for j in range(2, count))]
