"""A tape that reads and writes a solver's own arrays, site by site.

One kernel loads a block of sites, repeats Newton's step until the guesses settle, and stores the results.
A site that does not settle, or whose results are not finite, is left for `_rescue`.
"""

import threading
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcpnp.formulas.graph import Node, support_of
from hpcpnp.formulas.tape import Tape, evaluate, execute, execute_lines
from hpcpnp.jit import kernel
from hpcpnp.mechanisms.assembly import Assembly, Name
from hpcpnp.mechanisms.parameters import DRAG

BLOCK = 64  # sites: the registers of a heart cell then still fit the second cache
ARRAYS = 7  # every program is given this many, so that one kernel serves all
SETTLED = 1e-7  # the relative size of a last Newton step, which leaves about its square
PLAIN_STEPS, DAMPED_STEPS = 8, 100
DRAGS = np.maximum(0.25 ** np.arange(DAMPED_STEPS), 1e-12)  # one over a pseudo-time that grows
LIMITS = ((1e-6, 1e-30), (1e-3, 1e-8))  # near and far from a 0/0: a shift in kT/e, and a floor in mM


class Port(NamedTuple):
    """The number arrays[array][places[place, site] + column]."""

    array: int
    place: int
    column: int


class Store(NamedTuple):
    port: Port
    value: Node
    adds: bool = False


class Program:
    """Inputs are named by a `Port`, or by a slot of the parameters.

    A formula that is 0/0 takes its limit in the `voltages`, or as the `concentrations` fall to 0.
    """

    def __init__(
        self,
        assembly: Assembly,
        values: Sequence[Store],
        slopes: Sequence[Store] = (),
        voltages: Sequence[Node] = (),
        concentrations: Sequence[Node] = (),
    ) -> None:
        graph, guesses = assembly.graph, assembly.guesses
        self.assembly, self.values = assembly, len(values)
        stores = [*values, *(store for store in slopes if store.value is not graph.zero)]
        change = graph.largest([graph.zero, *(guess.change for guess in guesses)])
        looped = [node for guess in guesses for node in (guess.y, guess.better, guess.origin)]
        self.tape = tape = Tape([change, *looped], [store.value for store in stores])
        self.change = tape.register[change]
        self.guesses = np.array(tape.rows(looped), np.int64).reshape(-1, 3)
        self.voltages, self.concentrations = (
            tape.rows(node for node in nodes if node in tape.register) for nodes in (voltages, concentrations)
        )
        keys = {tape.register[node]: node.key for node in tape.inputs}
        self.slots = _table([(row, key) for row, key in keys.items() if isinstance(key, int)], 2)
        self.loads = _table([(row, *key) for row, key in keys.items() if isinstance(key, Port)], 4)
        self.stores = _table([(*tape.rows([s.value]), *s.port, s.adds) for s in stores], 5)
        self.scratch = threading.local()  # programs are shared, also by runs in other threads

    def run(
        self, arrays: tuple[np.ndarray, ...], places: np.ndarray, numbers: np.ndarray, guessed: bool = True
    ) -> np.ndarray | None:
        """The `arrays` are flat. Returns the registers of a site whose results are not finite, if any."""
        left = np.ones(places.shape[1], np.bool_)
        arrays += arrays[:1] * (ARRAYS - len(arrays))
        if guessed or not len(self.guesses):
            tables = self.slots, self.loads, self.guesses, self.stores
            code, split = self.tape.code, self.tape.split
            if not hasattr(self.scratch, "registers"):
                self.scratch.registers = self.tape.registers(BLOCK)
            if not _run(
                code, split, self.change, *tables, arrays, places, numbers, self.scratch.registers, left
            ):
                return None
        return self._rescue(arrays, places[:, left], numbers)

    def _rescue(
        self, arrays: tuple[np.ndarray, ...], places: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray | None:
        inputs = self.tape.registers(places.shape[1])
        inputs[self.slots[:, 0]] = numbers[self.slots[:, 1], None]
        for row, array, place, column in self.loads:
            inputs[row] = arrays[array][places[place] + column]
        results = self._results(inputs)
        broken = ~np.isfinite(results).all(axis=0)
        if broken.any():
            results[:, broken] = self._limit(inputs.compress(broken, axis=1), results[:, broken])
        for (_, array, place, column, adds), values in zip(self.stores, results, strict=True):
            if adds:
                np.add.at(arrays[array], places[place] + column, values)
            else:
                arrays[array][places[place] + column] = values
        failed = ~np.isfinite(results).all(axis=0)
        return inputs[:, failed.argmax()] if failed.any() else None

    def _results(self, r: np.ndarray) -> np.ndarray:
        """By damped steps from the origin, which lead to the root that time would. NaN if they do not."""
        sites, (y, better, origin) = r.shape[1], self.guesses.T
        first, drag = self.tape.code[: self.tape.split], self.slots[self.slots[:, 1] == DRAG, 0]
        if len(y):
            r[y] = 0.0
            execute(first, r, sites)
            r[y] = np.nan_to_num(r[origin])
            for strength in DRAGS:
                r[drag] = strength
                execute(first, r, sites)
                r[y] = r[better]
                if strength == DRAGS[-1] and not (r[self.change] > SETTLED).any():
                    break
        execute(self.tape.code, r, sites)
        return np.where(r[self.change] > SETTLED, np.nan, r[self.stores[:, 0]])

    def _limit(self, inputs: np.ndarray, plain: np.ndarray) -> np.ndarray:
        """The mean of both sides, unless the values grow towards a pole. Slopes are rounding too near it."""

        def beside(shift: float, floor: float) -> np.ndarray:
            r = inputs.copy()
            r[self.voltages] += shift
            r[self.concentrations] = np.maximum(r[self.concentrations], floor)
            return self._results(r)

        near, far = (np.array([beside(-shift, floor), beside(shift, floor)]) for shift, floor in LIMITS)
        values, finite = slice(self.values), np.isfinite(plain[: self.values])
        bounded = np.abs(near[:, values]).max(axis=0) <= 2 * np.abs(far[:, values]).max(axis=0)
        limit = np.nan_to_num(far.mean(axis=0), posinf=0.0, neginf=0.0)
        limit[values] = np.where(
            finite, plain[values], np.where(bounded, near[:, values].mean(axis=0), np.nan)
        )
        return limit

    def culprit(self, registers: np.ndarray) -> Name | None:
        """The first definition that is not finite at a site for which `run` returned these registers.

        One that reads a variable which is not finite either comes last.
        """
        formulas, tape = self.assembly.formulas(), self.tape
        inputs: Mapping[object, float] = _Zeros(
            {node.key: registers[tape.register[node]] for node in tape.inputs}
        )
        variables = [y for _, _, y in self.assembly.variables]
        values = evaluate([*formulas.values(), *self.assembly.solved(variables)], inputs, 1)[:, 0]
        values, solved = np.split(values, [len(formulas)])
        spoilt = support_of(y for y, value in zip(variables, solved, strict=True) if not np.isfinite(value))
        cause = np.array([not self.assembly.known[name].support & spoilt for name in formulas], bool)
        for wrong in (np.isnan(values) & cause, np.isinf(values) & cause, np.isnan(values), np.isinf(values)):
            if wrong.any():
                return list(formulas)[wrong.argmax()]
        return None


class _Zeros(dict[object, float]):
    def __missing__(self, key: object) -> float:
        return 0.0


def _table(rows: list, columns: int) -> np.ndarray:
    return np.array(rows, np.int64).reshape(-1, columns)


@kernel
def _run(
    code: np.ndarray,
    split: int,
    change: int,
    slots: np.ndarray,
    loads: np.ndarray,
    guesses: np.ndarray,
    stores: np.ndarray,
    arrays: tuple,
    places: np.ndarray,
    numbers: np.ndarray,
    r: np.ndarray,
    left: np.ndarray,
) -> int:
    """Marks the sites that are `left` to do, and counts them."""
    total, failures = places.shape[1], 0
    for line in range(len(slots)):
        for k in range(min(total, BLOCK)):
            r[slots[line, 0], k] = numbers[slots[line, 1]]
    for first in range(0, total, BLOCK):
        start, sites = np.uint64(first), min(BLOCK, total - first)
        for line in range(len(loads)):
            row, array, place = np.uint64(loads[line, 0]), arrays[loads[line, 1]], np.uint64(loads[line, 2])
            for k in range(np.uint64(sites)):
                r[row, k] = array[np.uint64(places[place, start + k] + loads[line, 3])]

        settled = False
        for step in range(PLAIN_STEPS + 1):  # with one call, of which the compiler makes one copy
            last = settled or step == PLAIN_STEPS
            execute_lines(code, split if last else 0, len(code) if last else split, r, sites)
            if last:
                break
            settled = True
            for k in range(sites):
                left[first + k] = not r[change, k] <= SETTLED
                settled &= not left[first + k]
            for line in range(0 if settled else len(guesses)):
                for k in range(sites):
                    r[guesses[line, 0], k] = r[guesses[line, 1], k]

        for line in range(len(stores)):
            row = np.uint64(stores[line, 0])
            for k in range(np.uint64(sites)):
                left[start + k] |= not abs(r[row, k]) < np.inf
        for line in range(len(stores)):
            row, array, place = (
                np.uint64(stores[line, 0]),
                arrays[stores[line, 1]],
                np.uint64(stores[line, 2]),
            )
            column, adds = stores[line, 3], stores[line, 4]
            for k in range(np.uint64(sites)):
                if not left[start + k]:
                    at = np.uint64(places[place, start + k] + column)
                    array[at] = array[at] + r[row, k] if adds else r[row, k]
        for k in range(sites):
            failures += left[first + k]
    return failures
