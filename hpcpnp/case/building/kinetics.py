"""A slip of a sign in a rate or a time constant, which would let a gate run away without an error."""

from collections.abc import Iterator

import numpy as np

from hpcpnp.case.membrane import Gate, KineticScheme
from hpcpnp.formulas.expression import Expression
from hpcpnp.formulas.faults import dotted
from hpcpnp.formulas.units import ROUNDING

VOLTAGES = np.arange(-100.0, 51.0)  # mV, that a cell may well reach
OTHERS = np.geomspace(1e-5, 100.0, 8)[:, None]  # mM, or ms


def negative_kinetics(
    key: str, gates: dict[str, Gate], scheme: KineticScheme | None
) -> Iterator[tuple[str, str]]:
    """The key of each formula that is negative at some voltages, and a warning."""
    formulas = [
        (dotted(key, "gates", name, part), getattr(gate, part))
        for name, gate in gates.items()
        for part in ("alpha", "beta", "tau")
    ]
    for step in scheme.reactions if scheme else ():
        formulas += [(dotted(step.key, part), getattr(step, part)) for part in ("forward", "backward")]
    for place, formula in formulas:
        if formula and len(at := _negative_at(formula)):
            where = f"at voltages from {at[0]:g} to {at[-1]:g} mV"
            yield place, f"is negative {where}, where its state would run away. Check its signs."


def _negative_at(formula: Expression) -> np.ndarray:
    """The voltages at which it is, whatever the concentrations and the time. None if it reads more."""
    others = formula.variables - {"v"}
    if not all(name == "t" or name.endswith(("_in", "_out")) for name in others):
        return VOLTAGES[:0]
    values = formula({"v": VOLTAGES} | dict.fromkeys(others, OTHERS))
    return VOLTAGES[(values + 0 * OTHERS * VOLTAGES < -ROUNDING).all(axis=0)]
