"""A graph as a list of instructions, which one cached kernel runs on many sites at once.

A new formula therefore compiles nothing, and nothing of a user's reaches generated code. Registers are
rows of an array with a column for each site, so an instruction is decoded once for a block of sites.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hpcpnp.formulas.graph import Node, ancestors
from hpcpnp.jit import inline, kernel

ARITHMETIC = ("+", "-", "*", "times", "/", "where", "min", "max", "<", "<=", "==")
LIBRARY = ("exp", "expm1", "log", "sqrt", "^", "bernoulli", "floor", "mod", "sin", "cos", "tan")
LIBRARY += ("asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "erf", "erfc")  # type: ignore[assignment]
CODES = {name: code for code, name in enumerate((*ARITHMETIC, *LIBRARY))}
ADD, SUBTRACT, MULTIPLY, TIMES, DIVIDE, WHERE, MIN, MAX, LESS, AT_MOST, EQUAL = range(len(ARITHMETIC))
EXP, EXPM1, LOG, SQRT, POWER, BERNOULLI, FLOOR, MOD, SIN, COS, TAN = range(EQUAL + 1, EQUAL + 12)
ASIN, ACOS, ATAN, ATAN2, SINH, COSH, TANH, ERF, ERFC = range(TAN + 1, len(CODES))
LINE = 8  # doubles in a line of the cache


class Tape:
    """Works out the `first` nodes, and then the `rest`. The two parts of `code` meet at `split`.

    Inputs, numbers and results keep their registers, so the first part may be repeated.
    """

    def __init__(self, first: Sequence[Node], rest: Sequence[Node] = ()) -> None:
        early = ancestors(first)
        nodes = early + ancestors(rest, known=set(early))
        leaves = [node for node in nodes if not node.arguments]
        self.inputs = [node for node in leaves if node.operation == "input"]
        self.numbers = [node for node in leaves if node.operation == "number"]
        self.register = {node: row for row, node in enumerate(leaves)}
        self.size = len(leaves)
        steps = [node for node in nodes if node.arguments and node.operation != "held"]
        self.split = sum(bool(node.arguments) and node.operation != "held" for node in early)
        self.code = self._assign(steps, kept={*leaves, *map(_value, (*first, *rest))})

    def _assign(self, steps: list[Node], kept: set[Node]) -> np.ndarray:
        """Rows of (operation, result, three arguments). A register is free again after its last use."""
        last_use = {_value(argument): node for node in steps for argument in node.arguments}
        code, free = [], list[int]()
        for node in steps:
            arguments = list(map(_value, node.arguments))
            if not free:
                free, self.size = [self.size], self.size + 1
            self.register[node] = free.pop()
            code.append([CODES[node.operation], self.register[node], *self.rows((arguments * 3)[:3])])
            free += [
                self.register[x] for x in dict.fromkeys(arguments) if last_use[x] is node and x not in kept
            ]
        return np.array(code, np.uint32).reshape(-1, 5)

    def rows(self, nodes: Iterable[Node]) -> list[int]:
        return [self.register[_value(node)] for node in nodes]

    def registers(self, sites: int) -> np.ndarray:
        """They start on a line of the cache, which makes a program a seventh faster."""
        room = np.zeros(self.size * sites + LINE)
        start = -room.ctypes.data // room.itemsize % LINE
        registers = room[start : start + self.size * sites].reshape(self.size, sites)
        registers[self.rows(self.numbers)] = np.array([node.key for node in self.numbers])[:, None]
        return registers


def _value(node: Node) -> Node:
    while node.operation == "held":
        node = node.arguments[0]
    return node


def evaluate(nodes: Sequence[Node], inputs: Mapping[object, np.ndarray | float], sites: int) -> np.ndarray:
    """(nodes, sites), from the inputs by name."""
    tape = Tape(nodes)
    registers = tape.registers(sites)
    for node in tape.inputs:
        registers[tape.register[node]] = inputs[node.key]
    execute(tape.code, registers, sites)
    return registers[tape.rows(nodes)]


@inline
def _call(operation: int, a: float, b: float) -> float:
    if operation == EXPM1:
        return math.expm1(a)
    if operation == LOG:
        return math.log(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == POWER:
        return a**b
    if operation == BERNOULLI:
        return a / math.expm1(a) if a else 1.0
    if operation == FLOOR:
        return np.floor(a)
    if operation == MOD:
        return np.mod(a, b)
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == TAN:
        return math.tan(a)
    if operation == ASIN:
        return math.asin(a)
    if operation == ACOS:
        return math.acos(a)
    if operation == ATAN:
        return math.atan(a)
    if operation == ATAN2:
        return math.atan2(a, b)
    if operation == SINH:
        return math.sinh(a)
    if operation == COSH:
        return math.cosh(a)
    if operation == TANH:
        return math.tanh(a)
    return math.erf(a) if operation == ERF else math.erfc(a)


@kernel
def execute(code: np.ndarray, r: np.ndarray, sites: int) -> None:
    execute_lines(code, 0, len(code), r, sites)


@inline
def execute_lines(code: np.ndarray, start: int, stop: int, r: np.ndarray, sites: int) -> None:
    """Run some instructions on the first so many columns of the registers. NaN passes through min and max."""
    count = np.uint64(sites)
    for line in range(start, stop):
        operation, y, a, b, c = code[line, 0], code[line, 1], code[line, 2], code[line, 3], code[line, 4]
        if operation == ADD:
            for k in range(count):
                r[y, k] = r[a, k] + r[b, k]
        elif operation == SUBTRACT:
            for k in range(count):
                r[y, k] = r[a, k] - r[b, k]
        elif operation == MULTIPLY:
            for k in range(count):
                r[y, k] = r[a, k] * r[b, k]
        elif operation == TIMES:
            for k in range(count):
                left, right = r[a, k], r[b, k]
                r[y, k] = 0.0 if (left == 0) | (right == 0) else left * right
        elif operation == DIVIDE:
            for k in range(count):
                r[y, k] = r[a, k] / r[b, k]
        elif operation == WHERE:
            for k in range(count):
                left, right = r[b, k], r[c, k]
                r[y, k] = left if r[a, k] != 0 else right
        elif operation <= MAX:
            sign = 1.0 if operation == MAX else -1.0
            for k in range(count):
                left, right = r[a, k], r[b, k]
                r[y, k] = left if (sign * left >= sign * right) | (left != left) else right
        elif operation <= EQUAL:
            less, equal = operation != EQUAL, operation != LESS
            for k in range(count):
                r[y, k] = (less & (r[a, k] < r[b, k])) | (equal & (r[a, k] == r[b, k]))
        elif operation == EXP:
            for k in range(count):
                r[y, k] = math.exp(r[a, k])
        else:
            for k in range(count):
                r[y, k] = _call(operation, r[a, k], r[b, k])
