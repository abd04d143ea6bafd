"""The steady state.

If a boundary feeds every species in every compartment, Newton's method solves for it directly.
Otherwise the amounts at the start matter, so it takes backward Euler steps far longer than any
relaxation, which keep whatever the equations conserve. When Newton's method fails it goes back to
a short step, and lets the steps grow. Saturating rates and mass action have negative roots too, so after
landing on one it starts again, with iterations that keep every concentration positive; see `roots`.
"""

from dataclasses import asdict, dataclass, field

import numpy as np

from hpcpnp.errors import SolverError
from hpcpnp.geometry.arrays import components
from hpcpnp.mechanisms.form import GATE
from hpcpnp.physics import balance
from hpcpnp.physics.state import Stage, State
from hpcpnp.physics.system import System
from hpcpnp.stepping import roots
from hpcpnp.stepping.newton import SETTLED, Attempt, Diverged, Newton
from hpcpnp.stepping.stepper import Memory

LONG = 1e12  # a long step over the fastest time: storage then still shows in double precision
SLOWEST = 1e-3  # 1/ms: the least that counts as the fastest rate, since membranes are no slower
CHARGE_MARGIN = 1e-2  # of the rate at which membranes charge, that counts as the fastest
CYCLIC_STEP = 1e7  # ms: a longer step would lose to rounding the total of a channel's pool
MOST_STEPS = 400
MOST_RETREATS = 12  # after a negative root: then it is the only one
FEW_RETREATS = 3  # the same, if a law goes on drawing there from an empty volume
NEGATIVE = 1e-6  # of a species' floor: far more than Newton's method leaves wrong
WASHED_OUT = 1e-10  # of its peak at the start: all that rounding leaves of a species that has gone


@dataclass
class Search:
    step: float  # ms; 0 stands for no limit
    longest: float
    growth: float = 10.0
    steps: int = 0
    change: float = 0.0  # over the last step
    done: bool = False
    negative: str = ""  # the message about the first negative root
    retreats: int = 0  # since then
    most_retreats: int = MOST_RETREATS
    warning: str = ""  # about a root that stands although it is slightly negative
    attempt: Attempt = field(default_factory=Attempt)


def forgets_start(newton: Newton) -> bool:
    """Whether every species can diffuse from every volume to one where it is held."""
    system, coarsest = newton.system, newton.linear.coarsest
    if coarsest is None or system.mesh.cables:  # no boundary reaches into a cable
        return False
    if system.world.any((system.links.table <= 0).any() or system.gated or _cyclic(system)):
        return False
    pool = components(coarsest.graph.size, *coarsest.graph.ends.T)
    return all(np.isin(pool, pool[dirichlet]).all() for dirichlet in coarsest.dirichlet[:, :-1].T)


def _cyclic(system: System) -> bool:
    return any(term.cyclic for term in system.terms)


class Steady:
    time, jumped, degree = 0.0, False, 0

    def __init__(self, newton: Newton, start: State, guess: State | None = None, at: float = 0.0) -> None:
        """`start` gives the amounts, and is the fallback. `at` is the time that expressions see."""
        self.newton, self.system, self.at = newton, newton.system, at
        self.base, self.state = start, guess or start.copy()
        self.system.pin(self.state, at)
        self.open = forgets_start(newton)
        self.progress = Search(0.0, 0.0)
        if not self.open:
            self.progress.step = self.progress.longest = LONG / self._fastest_rate()

    def _fastest_rate(self, dense: bool = False) -> float:
        system = self.system
        system.evaluate(self.state, Stage(self.at, 1.0, self.base), linearise=True)
        conductance = np.bincount(system.links.kind, system.links.weight, len(system.links.table))
        sums = system.world.sum(
            np.append(conductance @ system.links.table[:, :-1].max(axis=1), system.mesh.size.sum())
        )
        reacting = system.world.max(system.reactions.fastest()) if system.reactions else 0.0
        least = LONG / CYCLIC_STEP if system.world.any(_cyclic(system)) else SLOWEST
        charging = self._charging(sums[0]) if system.neutral and (dense or system.case.populations) else 0.0
        return float(max(sums[0] / sums[1], reacting, least, charging))

    def _charging(self, conductance: float) -> float:
        """In dense tissue, rounding hides the charge of a sealed cell long before it hides its ions."""
        system = self.system
        strength = system.world.max(float((system.initial[:, :-1] @ np.square(system.charges)).max()))
        capacitance = system.world.sum(float(system.membranes.capacitance @ system.mesh.patches.area))
        return CHARGE_MARGIN * conductance * strength / capacitance if capacitance else 0.0

    @property
    def done(self) -> bool:
        return self.progress.done

    def advance(self) -> None:
        progress, newton = self.progress, self.newton
        attempt, stage = (
            progress.attempt,
            Stage(self.at, 1 / progress.step if progress.step else 0.0, self.base),
        )
        try:
            for keep in (False, True):  # within one call, so that no checkpoint need hold the Jacobian
                linear = newton.counts.linear
                if newton.iterate(self.state, stage, attempt, keep, positive=bool(progress.negative)):
                    return self._accept(stage)
                entry = {"update": attempt.update, "residual": newton.reduction}
                newton.counts.convergence.append(entry | {"linear": newton.counts.linear - linear})
                if attempt.converged or attempt.update > SETTLED:
                    break
        except Diverged as failure:
            self._retreat(failure)

    def _accept(self, stage: Stage) -> None:
        progress, system = self.progress, self.system
        allowed = max(NEGATIVE, 100 * self.newton.tolerance) * self.newton.floors(self.state)
        washed_out = WASHED_OUT * system.world.max(balance.extremes(system.initial)[1])
        progress.warning = ""
        error = balance.shortfall(system, self.state, np.maximum(allowed, washed_out))
        if error and not self._stands(error, stage):
            return
        self.state.received[:] = self.newton.conservation.inflows
        if not progress.step:
            progress.done = True
            return
        now, before = self.state.u[: system.owned], self.base.u[: system.owned]
        changes = [np.abs(now - before) / (np.abs(now) + np.append(self.newton.floors(self.state), 1.0))]
        for term in system.terms:
            for judged in term.judged():
                new, old = (each.parts[term.name][judged.entries] for each in (self.state, self.base))
                changes.append(np.abs(new - old) / (np.abs(new) + judged.scale / GATE))
        change = system.world.max(max(float(each.max(initial=0.0)) for each in changes))
        if progress.step >= progress.longest:
            shrink = change / min(progress.change, 1.0) if progress.change else 1.0
            progress.done = change * min(1.0, 100 * shrink) <= 10 * self.newton.tolerance
            progress.change = change
        if progress.done:
            return
        progress.growth = min(2 * progress.growth, 100.0)
        step = min(progress.step * progress.growth, 100 * progress.longest)
        self.base = self.state.copy()
        self._begin(0.0 if self.open and step >= progress.longest else step, "it keeps changing")

    def _stands(self, error: SolverError, stage: Stage) -> bool:
        """Keep a negative root with a warning, or refuse it, or go back to look for a positive one."""
        progress, root = self.progress, roots.examine(self.system, self.state, stage)
        if root.drained and not root.felt and (not progress.step or progress.step >= progress.longest):
            if not root.slight:
                raise error
            progress.warning = f"{error} The result stands, since the lack is slight and no law reads it."
        elif progress.negative:
            self._retreat(error)
        else:
            progress.negative, progress.attempt = str(error), Attempt()
            progress.most_retreats = FEW_RETREATS if root.drained else MOST_RETREATS
            self._go_back()
        return bool(progress.warning)

    def _go_back(self) -> None:
        self.newton.counts.rejected += 1
        self.state = self.base.copy()
        self.system.pin(self.state, self.at)

    def _retreat(self, failure: Exception) -> None:
        progress = self.progress
        progress.retreats += bool(progress.negative)
        if progress.retreats > progress.most_retreats:
            raise SolverError(progress.negative)
        self._go_back()
        progress.longest = progress.longest or LONG / self._fastest_rate()
        if isinstance(failure, Diverged) and self.system.neutral:  # drawn cells may be as dense as tissue
            progress.longest = min(progress.longest, LONG / self._fastest_rate(dense=True))
        progress.growth, progress.change = 1.5, 0.0
        step = (progress.step or progress.longest) / 10 if progress.steps else progress.longest / LONG
        if step < 1e-9 * progress.longest / LONG:
            progress.steps = MOST_STEPS
        self._begin(step, f"in Newton's method {failure}")

    def _begin(self, step: float, trouble: str) -> None:
        progress = self.progress
        progress.step, progress.attempt = step, Attempt()
        progress.steps += 1
        if progress.steps > MOST_STEPS:
            raise SolverError(
                progress.negative
                or f"No steady state was found, even by growing time steps: {trouble}. The case may have "
                "none, as when it oscillates or a current has no way back. "
                "Set `run.until` to a time to watch what it does."
            )

    def status(self) -> str:
        progress, counts = self.progress, self.newton.counts
        last = counts.convergence[-1] if counts.convergence else {"update": 0.0, "linear": 0}
        step = f", in a step of {progress.step:.2g} ms" if 0 < progress.step < progress.longest else ""
        return (
            f"Newton {counts.newton}: update {last['update']:.1e}, {last['linear']} linear iterations{step}"
        )

    def save(self) -> Memory:
        states = {"state": self.state} | ({} if self.done else {"base": self.base})
        return Memory(states, asdict(self.progress))

    def restore(self, memory: Memory) -> None:
        self.state, self.base = memory.states["state"], memory.states.get("base", self.base)
        self.progress = Search(**memory.numbers)
        self.progress.attempt = Attempt(**memory.numbers["attempt"])
