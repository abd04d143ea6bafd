"""A gated material's thresholds, as steep ramps.

A pore that opens past a voltage, and so pulls the voltage back, can be neither open nor shut. On a ramp
it comes to rest part open, at the threshold.
"""

from dataclasses import replace

from hpcpnp.case.expression import Expression
from hpcpnp.case.tree import Tree, apply, variables

VOLTAGE_WIDTH = 0.01  # mV
RELATIVE_WIDTH = 1e-3  # of a concentration


def softened(expression: Expression) -> Expression:
    return replace(expression, tree=_soften(expression.tree))


def _soften(tree: Tree) -> Tree:
    if not isinstance(tree, tuple):
        return tree
    names = variables(tree)
    sensed = "v" in names or any(name.endswith(("_in", "_out")) for name in names)
    operation, arguments = tree[0], [_soften(argument) for argument in tree[1:]]
    if operation == "<" and sensed:
        return _ramp(*arguments, by_voltage="v" in names)
    if operation == "<=" and sensed:
        return apply("-", 1.0, _ramp(*reversed(arguments), by_voltage="v" in names))
    return (operation, *arguments)


def _ramp(*sides: Tree, by_voltage: bool) -> Tree:
    """0 until the second side passes the first, and 1 just after."""
    low, high = sides
    relative = apply("+", apply("*", RELATIVE_WIDTH, apply("hypot", low, high)), 1e-30)
    share = apply("/", apply("-", high, low), VOLTAGE_WIDTH if by_voltage else relative)
    return apply("min", apply("max", share, 0.0), 1.0)
