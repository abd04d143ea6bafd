"""Text to tree. Python's parser reads the text, and only the arithmetic listed here is accepted."""

import ast
import keyword
import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from itertools import pairwise

from hpcpnp.case.faults import unknown
from hpcpnp.case.tree import FUNCTIONS, Tree, apply

LONGEST = 4000  # characters
DEEPEST = 100
LARGEST = 5000  # operations, once functions and parameters are written out

# Words such as `lambda` make good names for parameters, so they are hidden from Python's parser.
_KEYWORDS = re.compile(rf"\b({'|'.join(set(keyword.kwlist) - {'and', 'or', 'not', 'if', 'else'})})\b")
_HIDDEN = "_keyword_"
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Mod: "mod"}


def _step(x: Tree, start: Tree = 0.0) -> Tree:
    return apply("<=", start, x)


def _pulse(x: Tree, start: Tree, duration: Tree) -> Tree:
    return apply("*", _step(x, start), apply("<", x, apply("+", start, duration)))


def _train(x: Tree, start: Tree, duration: Tree, period: Tree, count: Tree | None = None) -> Tree:
    running = _step(x, start) if count is None else _pulse(x, start, apply("*", count, period))
    return apply("*", running, apply("<", apply("mod", apply("-", x, start), period), duration))


def _clip(x: Tree, low: Tree, high: Tree) -> Tree:
    return apply("min", apply("max", x, low), high)


def _ramp(x: Tree, start: Tree, duration: Tree) -> Tree:
    return _clip(apply("/", apply("-", x, start), duration), 0.0, 1.0)


def _folding(operation: str) -> Callable[..., Tree]:
    return lambda first, second, *rest: reduce(lambda a, b: apply(operation, a, b), (first, second, *rest))


# name: (its arguments, for messages and the manual; what builds it)
COMPOUND: dict[str, tuple[str, Callable[..., Tree]]] = {
    "step": ("t, start", _step),
    "heaviside": ("x", _step),
    "pulse": ("t, start, duration", _pulse),
    "train": ("t, start, duration, period, count", _train),
    "ramp": ("t, start, duration", _ramp),
    "clip": ("x, low, high", _clip),
    "min": ("a, b", _folding("min")),
    "max": ("a, b", _folding("max")),
    "hypot": ("a, b", _folding("hypot")),
    "mod": ("a, b", lambda a, b: apply("mod", a, b)),
    "pow": ("a, b", lambda a, b: apply("^", a, b)),
    "atan2": ("y, x", lambda y, x: apply("atan2", y, x)),
    "where": ("condition, a, b", lambda condition, a, b: apply("where", condition, a, b)),
}


def parse(text: str, constants: Mapping[str, Tree], variables: Collection[str]) -> Tree:
    """Raises ValueError, with a message for the user."""
    if len(text) > LONGEST:
        raise ValueError(f"an expression may have at most {LONGEST} characters. Name its parts as parameters.")
    source = _KEYWORDS.sub(rf"{_HIDDEN}\1", " ".join(text.split())).replace("^", "**")
    try:
        if re.search(r"""["'#\\]|\d(and|or|not|if|else|in|is|for)""", source):
            raise SyntaxError
        syntax = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            f"cannot read '{text}'. Check its brackets, and write products with *, as in 2 * (v + 40)."
        ) from None
    tree = _Translator(constants, variables).translate(syntax, 0)
    _check_size(tree)
    return tree


def _check_size(tree: Tree) -> None:
    pending, count = [(tree, 0)], 0
    while pending:
        part, depth = pending.pop()
        count += 1
        if count > LARGEST or depth > DEEPEST:
            raise ValueError("the expression is too large once written out. Simplify it.")
        if isinstance(part, tuple):
            pending += [(argument, depth + 1) for argument in part[1:]]
        elif isinstance(part, float) and not math.isfinite(part):
            raise ValueError("the value is not finite. Look for a division by zero or a huge power.")


class _Translator:
    def __init__(self, constants: Mapping[str, Tree], variables: Collection[str]) -> None:
        self.constants, self.variables = constants, variables

    def translate(self, node: ast.expr, depth: int) -> Tree:
        if depth > DEEPEST:
            raise ValueError(f"an expression may nest {DEEPEST} deep. Simplify it.")

        def of(child: ast.expr) -> Tree:
            tree = self.translate(child, depth + 1)
            _check_size(tree)
            return tree

        match node:
            case ast.Constant(value=int() | float() as number):
                return float(str(number))  # by way of text, so that a huge integer becomes inf
            case ast.Name(id=name):
                return self.lookup(name.removeprefix(_HIDDEN))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return apply(_ARITHMETIC[type(op)], of(left), of(right))
            case ast.UnaryOp(ast.USub(), operand):
                return apply("negative", of(operand))
            case ast.UnaryOp(ast.UAdd(), operand):
                return of(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return apply("==", of(operand), 0.0)
            case ast.BoolOp(op, operands):
                return _folding("min" if isinstance(op, ast.And) else "max")(*map(of, operands))
            case ast.IfExp(test, body, otherwise):
                return apply("where", of(test), of(body), of(otherwise))
            case ast.Compare(left, ops, others):
                pairs = pairwise(map(of, [left, *others]))
                tests = [_compare(op, *pair) for op, pair in zip(ops, pairs, strict=True)]
                return reduce(lambda a, b: apply("*", a, b), tests)
            case ast.Call(ast.Name(id=name), arguments, []):
                return _call(name.removeprefix(_HIDDEN), [of(argument) for argument in arguments])
        raise ValueError(
            "an expression may hold only numbers, names, + - * / ^, comparisons and functions such as exp(v)."
        )

    def lookup(self, name: str) -> Tree:
        if name in self.variables:
            return name
        if name in self.constants:
            return self.constants[name]
        if name == "pi":
            return math.pi
        raise ValueError(unknown("name", name, [*self.variables, *self.constants, "pi"]))


def _compare(op: ast.cmpop, a: Tree, b: Tree) -> Tree:
    match op:
        case ast.Lt() | ast.LtE():
            return apply("<" if isinstance(op, ast.Lt) else "<=", a, b)
        case ast.Gt() | ast.GtE():
            return apply("<" if isinstance(op, ast.Gt) else "<=", b, a)
        case ast.Eq():
            return apply("==", a, b)
    return apply("-", 1.0, apply("==", a, b))


def _call(name: str, arguments: list[Tree]) -> Tree:
    if name in FUNCTIONS:
        if len(arguments) != 1:
            raise ValueError(f"{name} takes one argument, as in {name}(x).")
        return apply(name, *arguments)
    if name not in COMPOUND:
        raise ValueError(unknown("function", name, [*FUNCTIONS, *COMPOUND]))
    usage, build = COMPOUND[name]
    try:
        return build(*arguments)
    except TypeError:
        raise ValueError(f"{name} has the wrong number of arguments. Write {name}({usage}).") from None
