"""The steppers and the linear solver that a case's `solver` section asks for."""

from hpcpnp.linear.krylov import Krylov, LinearSolver
from hpcpnp.physics.state import State
from hpcpnp.physics.system import System
from hpcpnp.stepping.newton import Counts, Newton
from hpcpnp.stepping.steady import Steady, forgets_start
from hpcpnp.stepping.stepper import Stepper, Watcher
from hpcpnp.stepping.transient import Transient


class Scheme:
    """The scheme of an `earlier` case lends its linear solver, if the two share a matrix."""

    def __init__(self, system: System, earlier: "Scheme | None" = None) -> None:
        self.system, self.counts = system, Counts()
        same = earlier is not None and earlier.system.case.solver == system.case.solver
        self.linear: LinearSolver | None = earlier.linear if earlier and same else None

    def newton(self, reuse: bool = False) -> Newton:
        if self.linear is None or self.linear.matrix is not self.system.matrix:
            self.linear = Krylov(self.system.layout(), self.system.matrix)
        return Newton(self.system, self.linear, self.counts, reuse)

    def forgets_start(self) -> bool:
        """Whether the steady state is the same from any start."""
        return forgets_start(self.newton())

    def steady(self, start: State, guess: State | None = None, at: float = 0.0) -> Stepper:
        return Steady(self.newton(), start, guess, at)

    def transient(self, start: State, watch: Watcher) -> Stepper:
        return Transient(self.newton(reuse=True), start, watch)
