"""Formulas as trees: a number, a variable's name, or a tuple of an operation and its arguments."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

Tree = float | str | tuple[Any, ...]


def _divisor_expm1(x: Any) -> Any:
    # So near its zero, a quotient is mostly rounding. NaN asks for the limit instead.
    return np.where(np.abs(x) < 1e-9, np.nan, np.expm1(x))


FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "ln": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "erfc": np.vectorize(math.erfc, otypes=[float]),
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
}

OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "<": lambda a, b: np.less(a, b) * 1.0,
    "<=": lambda a, b: np.less_equal(a, b) * 1.0,
    "==": lambda a, b: np.equal(a, b) * 1.0,
    "min": np.minimum,
    "max": np.maximum,
    "mod": np.mod,
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "where": np.where,
    "divisor_expm1": _divisor_expm1,
}


def evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    if isinstance(tree, tuple):
        return OPERATIONS[tree[0]](*[evaluate(argument, values) for argument in tree[1:]])
    return values[tree] if isinstance(tree, str) else tree


def walk(tree: Tree) -> Iterator[Tree]:
    yield tree
    if isinstance(tree, tuple):
        for argument in tree[1:]:
            yield from walk(argument)


def variables(tree: Tree) -> frozenset[str]:
    return frozenset(part for part in walk(tree) if isinstance(part, str))


def apply(operation: str, *arguments: Tree) -> Tree:
    """The tree of an operation, with constants folded and cancellation near exp(0) avoided."""
    if all(isinstance(argument, float) for argument in arguments):
        with np.errstate(all="ignore"):
            return float(OPERATIONS[operation](*arguments))
    match (operation, *arguments):
        case ("-", ("exp", x), 1.0) | ("+", ("exp", x), -1.0) | ("+", -1.0, ("exp", x)):
            return ("expm1", x)
        case ("-", 1.0, ("exp", x)):
            return ("negative", ("expm1", x))
        case ("*", 1.0, x) | ("*" | "/" | "^", x, 1.0) | ("+", 0.0, x) | ("+" | "-", x, 0.0):
            return x
        case ("*", x, y) if x == y:
            return ("^", x, 2.0)
        case ("/", x, y):
            return ("/", x, _as_divisor(y))
    return (operation, *arguments)


def _as_divisor(tree: Tree) -> Tree:
    match tree:
        case ("expm1", x) if "v" in variables(x):
            return ("divisor_expm1", x)
        case ("negative" | "*" as operation, *factors):
            return (operation, *map(_as_divisor, factors))
    return tree
