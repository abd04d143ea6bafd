"""Channels, pumps and junctions, on membranes and in gated materials."""

import math
from dataclasses import replace
from typing import Any

from hpcpnp.case.building.context import Context
from hpcpnp.case.building.imported import import_channel, refuse_keys_of_files
from hpcpnp.case.building.kinetics import negative_kinetics
from hpcpnp.case.building.reactions import membrane_reactions
from hpcpnp.case.building.shapes import build_where
from hpcpnp.case.building.spots import read_spots
from hpcpnp.case.building.thresholds import softened
from hpcpnp.case.building.waveforms import signal
from hpcpnp.case.membrane import (
    BY_PATCH,
    DENSITY,
    NOMINAL,
    Channel,
    Gate,
    Goldman,
    KineticScheme,
    Ohmic,
    OwnVariable,
    Pore,
    Pump,
)
from hpcpnp.case.schema.base import MOST_PARAMETERS, check_names, each, signed
from hpcpnp.case.schema.membrane import ChannelSpec, GateSpec, IonSpec, VariableSpec, Warmed
from hpcpnp.constants import FLUX_PER_CURRENT
from hpcpnp.formulas import kinds
from hpcpnp.formulas.expression import Expression
from hpcpnp.formulas.faults import Fault, dotted, index_of, within
from hpcpnp.formulas.kinds import Kind
from hpcpnp.formulas.scope import Operand, Scope, variable
from hpcpnp.formulas.tree import Tree, walk
from hpcpnp.formulas.units import ROUNDING, TYPED
from hpcpnp.mechanisms.form import GATE
from hpcpnp.mechanisms.laws import channel_mechanism

MOST_WARMING = 50  # the logarithm of a q10's factor: more is a slip in a temperature
MOST_CHANNELS = MOST_STATES = 100

TOTALS_NEED = " A total needs the channel's `at`, `where`, `area` or `sites`."

# A total's unit, and what one of it comes to when spread over 1 nm^2.
TOTALS = {
    kinds.CONDUCTANCE: ("nS", 1e8),
    kinds.CURRENT_DENSITY: ("pA", 1e8),
    kinds.PERMEABILITY: ("nm^3/ms", 1.0),
    kinds.FLUX: ("1/ms", 1 / kinds.IONS_PER_UNIT),
}

# By a variable's unit: its kind, and the size below which its errors count as absolute.
VARIABLES = {"": (kinds.NUMBER, GATE), "mM": (kinds.CONCENTRATION, 1e-5), "mV": (kinds.VOLTAGE, 25.0)}


def build_channels(
    specs: dict[str, ChannelSpec], key: str, context: Context, capacitance: Tree | None
) -> tuple[Channel, ...]:
    """`capacitance` is the membrane's. A gated material has none."""
    in_material = capacitance is None
    names = {"v": variable("v", "mV"), "V": variable("v", "mV")}
    for species in context.species:
        for side in ("in", "out"):
            inside = variable(f"{species.name}_{side}", "mM")
            names |= {f"{species.name}_{side}": inside, f"{species.name}_{side[0]}": inside}
        if species.charge:
            names[f"E_{species.name}"] = variable(f"E_{species.name}", "mV")
    scope = context.scope.in_space().in_time().having(names)
    with within("channels"):
        check_names(specs, "channel", MOST_CHANNELS)
        shared = _shared_names(specs, context, in_material)

        def build(name: str, spec: ChannelSpec) -> Channel:
            place = dotted(key, "channels", name)
            if spec.embedded is None:
                refuse_keys_of_files(spec)
                return _ChannelBuilder(spec, scope, shared, context, in_material).channel(name, place)
            if capacitance is None:
                raise ValueError("a file's channel needs a `membrane`. In a gated material, write it out.")
            placed = _Placer(spec, scope.having(shared), context).placed(name, place)
            return import_channel(placed, spec, scope.having(shared), context, capacitance)

        built = each(specs, build)
    starts = {y.name: y.initial.tree for channel in built.values() for y in channel.variables}

    def with_mechanism(channel: Channel) -> Channel:
        if channel.imported:
            return channel
        mechanism = channel_mechanism(channel, context.species, starts, in_material)
        return replace(channel, mechanism=mechanism)

    return tuple(map(with_mechanism, built.values()))


def _shared_names(specs: dict[str, ChannelSpec], context: Context, in_material: bool) -> dict[str, Operand]:
    """Each channel's `variables`, and on a membrane each species' current."""
    charged = [] if in_material else [species.name for species in context.species if species.charge]
    names = {f"I_{name}": variable(f"I_{name}", "uA/cm^2") for name in charged}
    for spec in specs.values():
        names |= {name: _term(name, own, context) for name, own in spec.variables.items()}
    return names


def _term(name: str, spec: VariableSpec, context: Context) -> Operand:
    return variable(state_name(name, context), spec.unit)


def state_name(name: str, context: Context) -> str:
    """A gate may be called y on a grid that has a y axis, so the solver knows it by another name."""
    return f"{name}_gate" if name in context.grid.names else name


class _Placer:
    """Reads what every channel has, whether it is written out or comes from a file."""

    def __init__(self, spec: ChannelSpec, scope: Scope, context: Context, in_material: bool = False) -> None:
        self.on_grid = not (in_material or context.cable)  # its patches have facets
        self.spec, self.scope, self.context = spec, scope, context
        self.area = self.positive(spec, "area", kinds.AREA)
        self.sites = self.positive(spec, "sites", kinds.SITES)
        picks_copies = (
            context.cable and spec.where and spec.where.cell and not build_where(spec.where, context)
        )
        if spec.at is not None and not picks_copies:
            spec.refuse("where", because="does not go with `at`")

    def positive(self, spec: Any, name: str, kind: Kind) -> float | None:
        value = getattr(spec, name)
        with within(name):
            return None if value is None else signed(self.scope.number(value, kind), "positive")

    def placed(self, name: str, key: str) -> Channel:
        """With no laws yet, and its `density` for `open`."""
        spec = self.spec
        with within("density"):
            density = softened(signal(spec.density, kinds.NUMBER, self.scope))
            signed(density.constant or 0.0, "zero or more")
        with within("where"):
            where = build_where(spec.where, self.context) if spec.where else None
        with within("junction"):
            junction = self.context.compartment_index(spec.junction) if spec.junction else None
        cells, area = spec.where.cell if spec.where else None, self.area
        with within("at"):
            at = () if spec.at is None else tuple(read_spots(spec.at, self.context, cells)[0])
        channel = Channel(
            name, key, cells=cells, open=density, where=where, at=at, area=area, junction=junction
        )
        if at:
            return replace(channel, area=self.area_of_totals() or NOMINAL)
        jumps = any(isinstance(part, tuple) and part[0] in ("<", "<=") for part in walk(density.tree))
        if jumps and self.on_grid and density.variables <= set(self.context.grid.names):
            return replace(channel, open=BY_PATCH, profile=density)
        return channel

    def area_of_totals(self) -> float | None:
        """nm^2: the channel's `area`, or that of one of its `sites`."""
        return self.area or (self.sites and 1 / (self.sites * kinds.IONS_PER_UNIT))


class _ChannelBuilder(_Placer):
    def __init__(
        self, spec: ChannelSpec, scope: Scope, shared: dict[str, Operand], context: Context, in_material: bool
    ) -> None:
        with within("parameters"):
            check_names(spec.parameters, "parameter", MOST_PARAMETERS, symbols=True)
        own = {name: _term(name, each, context) for name, each in spec.variables.items()}
        super().__init__(
            spec, scope.having(shared).with_parameters(spec.parameters).with_gates(own), context, in_material
        )
        names = [*spec.gates, *spec.states, *own]
        with within(next((key for key in ("gates", "states") if getattr(spec, key)), "variables")):
            check_names(names, "gate or state", MOST_STATES, symbols=True)
            for name in names:
                taken = name in scope.builtins and name not in (*scope.axes, "V")
                if taken or names.count(name) > 1:
                    raise Fault(name, f"the name {name} already has a meaning here. Choose another.")
        self.gated = self.scope.with_gates(
            {name: variable(state_name(name, context)) for name in names} | own
        )
        with within("initial"):
            self.starts = each(spec.initial or {}, self.start)
        self.totals: set[bool] = set()  # for each law that is not 0, whether it is a total
        self.law_factor: Expression | None = None

    def start(self, name: str, value: Any) -> float:
        index_of("gate or state", name, [*self.spec.gates, *self.spec.states])
        return self.scope.number(value, kinds.NUMBER)

    def channel(self, name: str, key: str) -> Channel:
        spec = self.spec
        warming = self.warming(spec, 1.0)
        with within("gates"):
            gates = each(spec.gates, lambda name, gate: self.gate(name, gate, warming))
        scheme = self.scheme(key, warming)
        self.context.warnings.extend(negative_kinetics(key, gates, scheme))
        with within("variables"):
            variables = tuple(each(spec.variables, self.own_variable).values())
        placed = self.placed(name, key)
        factor = placed.open
        if scheme and scheme.density:  # binding takes the channel's factor too, so `open` goes into each law
            self.check_binding(factor)
            self.law_factor = self.open()
        else:
            factor = self.open().combine("*", factor)
        with within("ions"):
            currents = [*each(spec.ions, self.ion).values()]
        currents += self.pump()
        if not (currents or scheme or gates or variables):
            raise ValueError("carries nothing. Add `ions`, a pump's `moves`, or `states` and `reactions`.")
        laws: dict[str, Any] = {"gates": tuple(gates.values()), "scheme": scheme, "variables": variables}
        channel = replace(placed, open=factor, currents=tuple(currents), totals=True in self.totals, **laws)
        if not channel.totals or channel.at or self.area_of_totals():
            return channel
        if False in self.totals:
            raise ValueError("has totals beside laws per area. Write all one way, or give its `area`.")
        return channel.spread_out()

    def check_binding(self, density: Expression) -> None:
        if not density.variables <= {*self.context.grid.names, DENSITY}:
            raise Fault("density", "counts sites that hold ions, so it may depend only on the coordinates.")
        if not (self.spec.ions or self.spec.moves):
            self.spec.refuse("open", because="does not act on `reactions`, whose rates can take the factor")

    def read(self, spec: Any, name: str, kind: Kind, scope: Scope, sign: str = "") -> Expression:
        with within(name):
            found = signal(getattr(spec, name), kind, scope)
            if found.constant is not None:
                signed(found.constant, sign)
        return softened(found) if scope is self.gated else found  # a gate's own lag keeps it from chattering

    def per_area(self, spec: Any, name: str, kind: Kind, sign: str = "") -> Expression:
        unit, worth = TOTALS[kind]
        area = self.area_of_totals()
        try:
            law, total = self.read(spec, name, replace(kind, advice=TOTALS_NEED), self.gated, sign), False
        except ValueError:
            if not (area or self.spec.at is not None or self.spec.where):
                raise
            total = True
        if total or area or self.spec.at is not None:
            kind = replace(kind, others=((unit, worth / (area or NOMINAL)), *kind.others))
            law, per_area = self.read(spec, name, kind, self.gated, sign), None if total else law
            total = law != per_area
        if law.constant != 0:
            self.totals.add(total)
            if not (total or area) and self.spec.at is not None:
                raise Fault(name, f"is per area, but a channel `at` a point needs a total, such as 1 {unit}.")
        return law if self.law_factor is None else law.combine("*", self.law_factor)

    def warming(self, spec: Warmed, default: float) -> float:
        q10 = self.positive(spec, "q10", kinds.NUMBER)
        if q10 is None:
            return default
        written_at = self.positive(spec, "q10_temperature", kinds.TEMPERATURE)
        if written_at is None:
            raise Fault(
                "q10", "needs `q10_temperature`, at which the rates are as written, such as 6.3 degC."
            )
        exponent = math.log(q10) * (self.context.spec.temperature - written_at) / 10
        if abs(exponent) > MOST_WARMING:
            raise Fault("q10", "changes the rates beyond all reason. Check it and the temperatures.")
        return math.exp(exponent)

    def gate(self, name: str, spec: GateSpec, warming: float) -> Gate:
        factor, initial = self.warming(spec, warming), None
        if name in self.starts:
            spec = spec.model_copy(update={"initial": self.starts[name]})
        if spec.initial is not None:
            initial = self.read(spec, "initial", kinds.NUMBER, self.scope, "zero or more")
            if (initial.constant or 0.0) > 1:
                raise Fault("initial", "must lie between 0 and 1.")
        name = state_name(name, self.context)
        if spec.steady is None and spec.tau is None:
            spec.require("alpha", "beta", because="a gate needs both rates, or `steady` and `tau`")
            alpha = self.read(spec, "alpha", kinds.GATE_RATE, self.scope, "zero or more")
            beta = self.read(spec, "beta", kinds.GATE_RATE, self.scope, "zero or more")
            if alpha.constant == beta.constant == 0 and initial is None:
                raise ValueError("never moves, so it has no resting value. Give it a rate above zero.")
            return Gate(name, alpha.combine("*", factor), beta.combine("*", factor), initial=initial)
        spec.refuse("alpha", "beta", because="does not go with `steady` and `tau`")
        spec.require("steady", "tau", because="the two go together")
        steady = self.read(spec, "steady", kinds.NUMBER, self.scope, "zero or more")
        tau = self.read(spec, "tau", kinds.GATE_TIME, self.scope, "zero or more")
        return Gate(name, steady=steady, tau=tau.combine("/", factor), initial=initial)

    def own_variable(self, name: str, spec: VariableSpec) -> OwnVariable:
        kind, least = VARIABLES[spec.unit]
        per_time = f"{spec.unit}/ms".strip() if spec.unit else "1/ms"
        rate_kind = Kind(
            f"a rate in {per_time}", f"0.5 {per_time}", per_time, implied=True, plain=not spec.unit
        )
        initial = self.read(spec, "initial", kind, self.scope)
        scale = min(least, abs(initial.constant or least))
        rate = self.read(spec, "rate", rate_kind, self.gated)
        return OwnVariable(state_name(name, self.context), rate, initial, scale, spec.unit)

    def open(self) -> Expression:
        spec = self.spec
        if spec.states and spec.ions:
            spec.require("open", because="it must be known which states conduct")
        if spec.open is not None:
            return self.read(spec, "open", kinds.NUMBER, self.gated, "zero or more")
        found = Expression.of(1)
        for name, gate in spec.gates.items():
            found = self.gated.expression(f"{name}^{gate.power:g}", kinds.NUMBER).combine("*", found)
        return found

    def ion(self, name: str, spec: IonSpec) -> Ohmic | Goldman | Pump | Pore:
        index, law = self.context.species_index(name), spec.chosen
        charge = self.context.species[index].charge
        if law != "conductance":
            spec.refuse("reversal", because="goes only with a `conductance`")
        if not charge and law in ("conductance", "current"):
            raise Fault(law, f"{name} has no charge. Give a `permeability` or a `flux`.")
        if law == "conductance":
            if str(spec.reversal).lower() == "nernst":
                reversal = Expression(f"E_{name}", f"E_{name}")
            else:
                reversal = self.read(spec, "reversal", kinds.VOLTAGE, self.gated)
            return Ohmic(index, self.per_area(spec, law, kinds.CONDUCTANCE, "zero or more"), reversal)
        if law == "permeability":
            return Goldman(index, self.per_area(spec, law, kinds.PERMEABILITY, "zero or more"))
        if law == "diffusion":
            return Pore(index, self.read(spec, law, kinds.DIFFUSION, self.gated, "zero or more"))
        return self.moving({index: 1.0}, spec, law)

    def pump(self) -> list[Pump]:
        spec = self.spec
        if not spec.moves:
            spec.refuse("current", "rate", because="needs `moves`, to say which ions carry it")
            return []
        if (spec.current is None) == (spec.rate is None):
            raise ValueError("a pump needs either a `current` or a `rate`.")
        with within("moves"):
            indices = each(spec.moves, lambda name, _: self.context.species_index(name))
        moves = {index: spec.moves[name] for name, index in indices.items()}
        return [self.moving(moves, spec, "rate" if spec.current is None else "current")]

    def moving(self, moves: dict[int, float], spec: Any, name: str) -> Pump:
        counts = tuple(moves.get(index, 0.0) for index in range(len(self.context.species)))
        if name != "current":
            return Pump(counts, self.per_area(spec, name, kinds.FLUX))
        charge = sum(count * self.context.species[index].charge for index, count in moves.items())
        if abs(charge) < ROUNDING:
            raise Fault(name, "a cycle moves no net charge, so it has no current. Give its `rate`.")
        return Pump(
            counts, self.per_area(spec, name, kinds.CURRENT_DENSITY).combine("*", FLUX_PER_CURRENT / charge)
        )

    def scheme(self, key: str, warming: float) -> KineticScheme | None:
        spec = self.spec
        if not spec.states:
            spec.refuse("reactions", because="needs a list of `states`")
            return None
        spec.require("reactions", because="states need steps between them")
        with within("reactions"):
            steps = membrane_reactions(
                spec.reactions, spec.states, f"{key}.reactions", self.scope, self.context
            )
        binds = any(len(step.reactants) + len(step.products) > 2 for step in steps)
        if binds:
            if spec.at is None or self.area:
                spec.require("sites", because="its steps take up ions")
            self.sites = self.sites or 1 / (NOMINAL * kinds.IONS_PER_UNIT)

        def renamed(terms: tuple[tuple[str, int], ...]) -> tuple[tuple[str, int], ...]:
            return tuple((state_name(name, self.context), count) for name, count in terms)

        steps = tuple(
            replace(
                step,
                reactants=renamed(step.reactants),
                products=renamed(step.products),
                forward=step.forward.combine("*", warming),
                backward=step.backward.combine("*", warming),
            )
            for step in steps
        )
        states = tuple(state_name(name, self.context) for name in spec.states)
        return KineticScheme(states, steps, self.initial(), self.sites if binds and self.sites else 0.0)

    def initial(self) -> tuple[float, ...] | None:
        states = self.spec.states
        given = {name: share for name, share in self.starts.items() if name in states}
        if not given:
            return None
        with within("initial"):
            if abs(sum(given.values()) - 1) > TYPED or min(given.values()) < 0:
                raise ValueError("the fractions must be zero or more, and add up to 1.")
        return tuple(given.get(name, 0.0) / sum(given.values()) for name in states)
