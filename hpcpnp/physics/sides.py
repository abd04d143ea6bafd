"""What a channel sees of the two sides of its membrane, as nodes of a graph."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcpnp.case.model import Case
from hpcpnp.constants import thermal_voltage
from hpcpnp.formulas.graph import ExpressionGraph, Node
from hpcpnp.mechanisms.laws import THERMAL

DILUTE = 1e-7  # mM


@dataclass(frozen=True)
class Vocabulary:
    """What a case calls things."""

    species: tuple[str, ...]
    charges: tuple[float, ...]
    axes: tuple[str, ...]
    thermal: float  # mV


class Sides:
    """`inside` and `outside` are the unknowns there: concentrations in mM, then the potential in kT/e."""

    def __init__(
        self,
        graph: ExpressionGraph,
        words: Vocabulary,
        inside: Sequence[Node],
        outside: Sequence[Node],
        place: Sequence[Node],
    ) -> None:
        self.graph, self.inside, self.outside = graph, inside, outside
        self.voltage = inside[-1] - outside[-1]
        self.names = dict(zip(words.axes, place, strict=True))
        self.names |= {"v": words.thermal * self.voltage, THERMAL: graph.number(words.thermal)}
        for s, (name, charge) in enumerate(zip(words.species, words.charges, strict=True)):
            self.names |= {f"{name}_in": inside[s], f"{name}_out": outside[s]}
            if charge:
                self.names[f"E_{name}"] = words.thermal / charge * self.log_ratio(s)

    def log_ratio(self, s: int) -> Node:
        """Below DILUTE the logarithm goes on along its tangent, so that an ion can run out smoothly."""
        outside, inside = (self.graph.call("max", side[s], DILUTE) for side in (self.outside, self.inside))
        beyond = (self.outside[s] - outside) - (self.inside[s] - inside)
        return self.graph.call("log", outside / inside) + beyond * (1 / DILUTE)


def vocabulary(case: Case) -> Vocabulary:
    names, charges = zip(*((each.name, float(each.charge)) for each in case.species), strict=True)
    return Vocabulary(names, charges, case.coordinates, thermal_voltage(case.temperature))
