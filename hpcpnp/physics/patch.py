"""The equations of one patch of membrane, as programs. Fluxes are in mM nm/ms, and charges in mM nm.

Under PNP the capacitor's charge Cm V is a displacement in Gauss's law. In the electroneutral model
(Mori and Peskin 2009) each side stores it, and species s holds the fraction lambda_s of it, which
relaxes towards z_s^2 c_s / sum(z^2 c), among the species that are mobile there. Charge bound to a
transporter counts with the inside.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from hpcpnp.case.membrane import DENSITY
from hpcpnp.constants import FLUX_PER_CURRENT
from hpcpnp.formulas.graph import ExpressionGraph, Node
from hpcpnp.mechanisms.assembly import Assembly
from hpcpnp.mechanisms.form import Fluxes, Mechanism
from hpcpnp.mechanisms.parameters import RATE
from hpcpnp.mechanisms.program import Port, Program, Store
from hpcpnp.physics.sides import Sides, Vocabulary

TRACE = 1e-30  # keeps a quotient finite

U, STATES, BASE, TABLE, RESIDUAL, INFLOW, BLOCKS = range(7)  # the arrays
FELT, VOLUME, REGION = 0, 2, 4  # the places of the + side, each followed by the - side's,
OWN, ROW, BLOCK = 6, 7, 8  # and those of the patch
VOLTAGE = 0  # the first column of the states, in kT/e
AREA, CAPACITANCE, BOUND, BOUND_AT_START = range(4)  # the first columns of the table
RELAXATION, CENTER = 4, 6  # in ms, of the layer on each side; and the coordinates


@dataclass(frozen=True)
class Seat:
    """A channel on a patch."""

    skeleton: Mechanism
    reverse: bool  # a gap junction whose own cell is on the - side
    states: int  # its first column among the states
    table: int  # its column there for the fraction that it covers; DENSITY is before, `recorded` after


@dataclass(frozen=True)
class Design:
    """All that a patch's programs depend on."""

    words: Vocabulary
    seats: tuple[Seat, ...]
    # electroneutral: the column of the + side's lambda / z; the - side's, and amounts, follow
    layers: int | None
    gathered: tuple[tuple[bool, ...], ...]  # by side and species: whether it joins that layer


def recorded(mechanism: Mechanism) -> list[tuple[int, int]]:
    """The (side, species) of the fluxes that it may have: 0 for what leaves the cell, 1 for what arrives."""
    sides = [mechanism.leaving] + ([] if mechanism.arriving is None else [mechanism.arriving])
    return [(side, s) for side, fluxes in enumerate(sides) for s in sorted({s for s, _ in fluxes})]


class Patch:
    def __init__(self, design: Design) -> None:
        self.design, self.graph = design, ExpressionGraph()
        graph, words, seats = self.graph, design.words, design.seats
        self.species = range(len(words.species))
        self.u = [[self._input(U, FELT + side, k) for k in range(len(words.species) + 1)] for side in (0, 1)]
        center = [self._input(TABLE, ROW, CENTER + a) for a in range(len(words.axes))]
        self.sides = [Sides(graph, words, self.u[own], self.u[1 - own], center) for own in (0, 1)]
        self.cover = [self._input(TABLE, ROW, seat.table) for seat in seats]
        self.ports = [
            [Port(STATES, OWN, seat.states + i) for i in range(len(seat.skeleton.variables))]
            for seat in seats
        ]
        inputs = [list(map(graph.input, ports)) for ports in self.ports]
        skeletons = [seat.skeleton for seat in seats]
        self.assembly = Assembly(graph, skeletons, inputs, self._surroundings, self.cover)

    def _input(self, array: int, place: int, column: int) -> Node:
        return self.graph.input(Port(array, place, column))

    def _surroundings(self, k: int, name: str) -> Node:
        seats, words = self.design.seats, self.design.words
        if name in (names := self.sides[seats[k].reverse].names):
            return names[name]
        if name == DENSITY:
            return self._input(TABLE, ROW, seats[k].table - 1)
        s = words.species.index(name.removeprefix("I_"))
        flux = self.graph.sum(
            self._felt(j, k) * self._flux(j, seat.skeleton.leaving, s)
            for j, seat in enumerate(seats)
            if seat.reverse == seats[k].reverse
        )
        return flux * (words.charges[s] / FLUX_PER_CURRENT)

    def _felt(self, j: int, k: int) -> Node:
        """How much of the channel j there is where k is.

        Where both end within a patch, one's part lies within the other's. A channel at a point may have
        more area than its patch, and then all of it counts.
        """
        return self.graph.call(
            "min", self.cover[j] / self.cover[k], self.graph.call("max", self.cover[j], 1.0)
        )

    def _flux(self, k: int, fluxes: Fluxes, species: int) -> Node:
        return self.graph.sum(self.assembly.node(k, tree) for s, tree in fluxes if s == species)

    def _bound(self) -> Node:
        seats = enumerate(self.design.seats)
        return self.graph.sum(self.cover[k] * self.assembly.node(k, seat.skeleton.bound) for k, seat in seats)

    def _variables(self) -> list[Store]:
        return [Store(port, self.graph.input(port)) for ports in self.ports for port in ports]

    def start(self) -> Program:
        self.assembly.rest()
        return self._program([*self._variables(), Store(Port(TABLE, ROW, BOUND_AT_START), self._bound())])

    def jump(self, k: int, impulse: int) -> Program:
        skeleton = self.design.seats[k].skeleton
        ports = {
            variable.name: port for variable, port in zip(skeleton.variables, self.ports[k], strict=True)
        }
        values = skeleton.impulses[impulse].values
        return self._program([Store(ports[name], self.assembly.node(k, tree)) for name, tree in values])

    def charge(self) -> Program:
        """The capacitor and the layers, charged to the voltage."""
        return self._program(self._capacitor(self.graph.zero, None)[0])

    def stage(self) -> tuple[Program, Program]:
        """Without and with the Jacobian's blocks."""
        graph, width = self.graph, len(self.u[0])
        self.assembly.advance(self._input(BASE, OWN, port.column) for ports in self.ports for port in ports)
        area, bound = self._input(TABLE, ROW, AREA), self._bound() - self._input(TABLE, ROW, BOUND_AT_START)
        stores, rows = self._capacitor(bound, graph.input(RATE))
        stores += [*self._variables(), Store(Port(TABLE, ROW, BOUND), bound)]
        outflows = self._channels(stores)
        for side in (0, 1):
            for s, outflow in enumerate(outflows[side]):
                rows[side][s] += outflow
                if outflow is not graph.zero:
                    stores.append(Store(Port(INFLOW, REGION + side, s), -(area * outflow), adds=True))
        residuals = {(side, k): area * row for side in (0, 1) for k, row in enumerate(rows[side])}
        residuals = {at: row for at, row in residuals.items() if row is not graph.zero}
        stores += [
            Store(Port(RESIDUAL, VOLUME + side, k), row, adds=True) for (side, k), row in residuals.items()
        ]

        slopes = []
        for (side, k), row in zip(residuals, self.assembly.solved(residuals.values()), strict=True):
            by_voltage = graph.slope(row, self.u[0][-1])  # only the difference of the potentials counts
            for other in (0, 1):
                by_ions = [graph.slope(row, c) for c in self.u[other][:-1]]
                for j, slope in enumerate([*by_ions, -by_voltage if other else by_voltage]):
                    slopes.append(
                        Store(Port(BLOCKS, BLOCK, ((2 * side + other) * width + j) * width + k), slope)
                    )
        return self._program(stores), self._program(stores, slopes)

    def _channels(self, stores: list[Store]) -> list[list[Node]]:
        """What they take out of each side, by species. Each one's own fluxes join the `stores`."""
        outflows = [[self.graph.zero for _ in self.species] for _ in (0, 1)]
        for k, seat in enumerate(self.design.seats):
            leaving, arriving = seat.skeleton.leaving, seat.skeleton.arriving
            sides = [leaving, leaving if arriving is None else arriving]
            fluxes = [[self._flux(k, each, s) for s in self.species] for each in sides]
            for column, (side, s) in enumerate(recorded(seat.skeleton), seat.table + 1):
                stores.append(Store(Port(TABLE, ROW, column), fluxes[side][s]))
            for s in self.species:
                outflows[seat.reverse][s] += self.cover[k] * fluxes[0][s]
                outflows[not seat.reverse][s] -= self.cover[k] * fluxes[1][s]
        return outflows

    def _capacitor(self, bound: Node, rate: Node | None) -> tuple[list[Store], list[list[Node]]]:
        """Its states, and its share of each side's rows. With no `rate`, the layers have relaxed."""
        graph, design, count = self.graph, self.design, len(self.species)
        voltage = self.sides[0].voltage
        held = self._input(TABLE, ROW, CAPACITANCE) * voltage
        stores, rows = [Store(Port(STATES, OWN, VOLTAGE), voltage)], []
        for side, charge in enumerate((held - bound, -held)):
            if design.layers is None:
                rows.append([graph.zero] * count + [charge])
                continue
            ions = [
                z * mobile * graph.call("max", c, 0.0)
                for z, mobile, c in zip(
                    design.words.charges, design.gathered[side], self.u[side], strict=False
                )
            ]
            strength = graph.sum(z * each for z, each in zip(design.words.charges, ions, strict=True))
            lag = graph.zero if rate is None else rate * self._input(TABLE, ROW, RELAXATION + side)
            per_ion, row = 1 / graph.call("max", strength, TRACE), []
            for s in self.species:
                shares, amounts = (design.layers + (k + side) * count + s for k in (0, 2))
                share = (ions[s] * per_ion + lag * self._input(BASE, OWN, shares)) * (1 / (1 + lag))
                stores += [
                    Store(Port(STATES, OWN, shares), share),
                    Store(Port(STATES, OWN, amounts), share * charge),
                ]
                row.append((rate or graph.zero) * (share * charge - self._input(BASE, OWN, amounts)))
            rows.append([*row, graph.zero])
        return stores, rows

    def _program(self, stores: list[Store], slopes: list[Store] | tuple[()] = ()) -> Program:
        values = self.assembly.solved(store.value for store in stores)
        stores = [store._replace(value=value) for store, value in zip(stores, values, strict=True)]
        return Program(self.assembly, stores, slopes, self.u[0][-1:], [*self.u[0][:-1], *self.u[1][:-1]])


@lru_cache(maxsize=256)
def program(design: Design, purpose: str, *arguments: int) -> Any:
    """What the method of `Patch` that is named `purpose` gives. The points of a sweep share it."""
    return getattr(Patch(design), purpose)(*arguments)
