"""Channels from NMODL and CellML files: the case's values go in, and their currents are given to ions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from hpcpnp.case.building.context import Context
from hpcpnp.case.building.file_values import FileValues
from hpcpnp.case.membrane import Channel, Imported
from hpcpnp.case.schema.base import each, signed
from hpcpnp.case.schema.membrane import ChannelSpec
from hpcpnp.constants import FLUX_PER_CURRENT
from hpcpnp.formulas import kinds
from hpcpnp.formulas.faults import dotted, index_of, within
from hpcpnp.formulas.scope import Scope
from hpcpnp.formulas.tree import Tree
from hpcpnp.formulas.units import ROUNDING
from hpcpnp.mechanisms.algebra import op
from hpcpnp.mechanisms.form import Variable
from hpcpnp.mechanisms.imported import Current, Host, Settable, Translation, unpack

PER_AREA = 1e8  # uA/cm^2 in 1 pA over 1 nm^2

# The keys of a channel that only a file takes, by its language, and those that a file has no use for.
FOR_FILES = {"NMODL": ("events", "weight"), "CellML": ("names", "stimulus")}
FOR_ANY_FILE = ("carrier", "currents")
WRITTEN_OUT = (
    "gates",
    "states",
    "reactions",
    "variables",
    "sites",
    "open",
    "ions",
    "moves",
    "current",
    "rate",
)


def refuse_keys_of_files(spec: ChannelSpec) -> None:
    keys = (*FOR_ANY_FILE, *FOR_FILES["NMODL"], *FOR_FILES["CellML"])
    spec.refuse(*keys, because="applies only where `use` names a .mod or a .cellml file")


def import_channel(
    placed: Channel, spec: ChannelSpec, scope: Scope, context: Context, capacitance: Tree
) -> Channel:
    """`placed` has what every channel has: its place, its `area`, and its `density` as `open`."""
    spec.refuse(
        *WRITTEN_OUT, "q10", "q10_temperature", because="does not go with a file, which has its own laws"
    )
    with within("embedded"):
        file = unpack(spec.embedded or "")
    for language, keys in FOR_FILES.items():
        if language != file["language"]:
            spec.refuse(*keys, because=f"applies only to {language}")
    try:
        return _Importer(placed, spec, scope, context, file).channel(capacitance)
    except RecursionError:
        raise ValueError(f"{file['file']} nests too deeply. Split its longest formulas and blocks.") from None


class _Importer:
    def __init__(
        self, placed: Channel, spec: ChannelSpec, scope: Scope, context: Context, file: dict[str, Any]
    ) -> None:
        self.placed, self.spec, self.scope, self.context, self.file = placed, spec, scope, context, file
        self.values = FileValues(scope, spec.parameters, file, self.warn)

    def warn(self, key: str, message: str) -> None:
        self.context.warnings.append((dotted(self.placed.key, key), message))

    def channel(self, capacitance: Tree) -> Channel:
        is_nmodl = self.file["language"] == "NMODL"
        found, carriers = self.nmodl() if is_nmodl else self.cellml(capacitance)
        for warning in found.warnings:
            self.warn("", warning)
        fluxes = [pair for current in found.currents for pair in self.fluxes(current, carriers)]
        placed, per_area = self.placing(found)
        factor = op("*", placed.open.tree, per_area)
        mechanism = replace(
            found.mechanism,
            variables=(*found.mechanism.variables, *self.watched(found)),
            leaving=tuple((s, op("*", factor, flux)) for s, flux in fluxes),
        )
        facts = found.facts | {
            "currents": ", ".join(self.described(current, carriers) for current in found.currents),
            "states": ", ".join(
                f"{y.name} [{y.unit}]" if y.unit else y.name for y in found.mechanism.variables
            ),
            "parameters": ", ".join(self.values.described),
        }
        imported = Imported(self.file["file"], tuple(found.names.items()), tuple(facts.items()))
        return replace(placed, mechanism=mechanism, imported=imported)

    def host(
        self, settable: dict[str, Settable], states: dict[str, Settable], name: Callable[[str], str]
    ) -> Host:
        with within("parameters"):
            values = self.values.parameters(settable, name)
        with within("initial"):
            initial = self.values.initial(self.spec.initial or {}, states, name)
        charges = {species.name: species.charge for species in self.context.species}
        taken = frozenset(term.tree for term in self.scope.builtins.values() if isinstance(term.tree, str))
        place = frozenset(self.context.scope.in_space().builtins)
        return Host(values, initial, charges, self.context.spec.temperature, place, taken)

    def nmodl(self) -> tuple[Translation, dict[str, Any]]:
        from hpcpnp.mechanisms.nmodl import model as nmodl

        spec, file = self.spec, self.file
        host = self.host(nmodl.quantities(file), nmodl.states(file), str)
        weight: Tree = 0.0
        if (quantity := nmodl.weight_of(file)) is None:
            spec.refuse("events", "weight", because=f"needs a NET_RECEIVE block, and {file['file']} has none")
        elif spec.events:
            spec.require("weight", because="there are events")
            with within("weight"):
                weight = self.values.fixed("weight", spec.weight, quantity)
        times = []
        for index, time in enumerate(spec.events):
            with within("events", index):
                times.append(signed(self.scope.number(time, kinds.TIME), "zero or more"))
        found = nmodl.translate(file, host, times, weight)
        if quantity is not None and not times and not found.mechanism.impulses:
            self.warn("", f"{file['file']} is a synapse, and has no `events` to act on.")
        with within("currents"):
            each(spec.currents, lambda name, _: index_of("current", name, (c.name for c in found.currents)))
        return found, self.carriers(str)

    def cellml(self, capacitance: Tree) -> tuple[Translation, dict[str, Any]]:
        from hpcpnp.mechanisms.cellml import model as cellml

        def full_name(name: str) -> str:
            return cellml.full_name(self.file, name)

        def role(key: str, name: str) -> str:
            index_of("key", key, cellml.ROLES)
            return full_name(name)

        host = self.host(cellml.quantities(self.file), cellml.states(self.file), full_name)
        with within("names"):
            roles = each(self.spec.names, role)
        carriers = self.carriers(full_name)
        found = cellml.translate(self.file, host, capacitance, roles, [*carriers], self.spec.stimulus)
        return found, carriers

    def carriers(self, full_name: Callable[[str], str]) -> dict[str, dict[int, float]]:
        """By the name of a current that the case gives to some species."""
        with within("currents"):
            found = each(self.spec.currents, lambda name, given: (full_name(name), self.moved(given)))
            if len(dict(found.values())) < len(found):
                raise ValueError("names one current twice. Keep one.")
        return dict(found.values())

    def moved(self, given: dict[str, float]) -> dict[int, float]:
        """The ions of each species that go out with one elementary charge."""
        indices = each(given, lambda name, _: self.context.species_index(name))
        charge = sum(count * self.context.species[indices[name]].charge for name, count in given.items())
        if abs(charge) < ROUNDING:
            raise ValueError("moves no net charge, so it can carry no current. Name an ion.")
        return {indices[name]: count / charge for name, count in given.items() if count}

    def carried(self, current: Current, carriers: dict[str, dict[int, float]]) -> dict[int, float]:
        with within("carrier"):
            carrier = self.moved(self.spec.carrier) if self.spec.carrier else {}
        if current.name in carriers:
            return carriers[current.name]
        if current.species:
            return self.moved({current.species: 1.0})
        if not carrier and current.tree != 0.0:
            ions = [species.name for species in self.context.species if species.charge]
            raise ValueError(
                f"no species is named for {current.name} of {self.file['file']}. Say which ion carries it, "
                f"as in `carrier: {'K' if 'K' in ions or not ions else ions[0]}`."
            )
        return carrier

    def fluxes(self, current: Current, carriers: dict[str, dict[int, float]]) -> list[tuple[int, Tree]]:
        moved = self.carried(current, carriers)
        return [(s, op("*", count * FLUX_PER_CURRENT, current.tree)) for s, count in moved.items()]

    def described(self, current: Current, carriers: dict[str, dict[int, float]]) -> str:
        names = [self.context.species[s].name for s in self.carried(current, carriers)]
        return f"{current.name} by {' and '.join(names) or 'nothing'}"

    def placing(self, found: Translation) -> tuple[Channel, float]:
        """The channel, and what turns its currents into uA/cm^2."""
        if found.currents and not found.totals and self.placed.at and self.spec.area is None:
            raise ValueError(
                f"{self.file['file']} gives currents per area, so `at` needs the `area` of membrane "
                "at each point. Give that, or use `where`."
            )
        if not found.totals or not found.currents:
            return self.placed, 1.0
        placed = replace(self.placed, totals=True)
        if self.spec.where and placed.area is None:
            placed = placed.spread_out()
        if placed.area is None:
            raise ValueError(
                f"{self.file['file']} gives total currents, as a point process does. Say where it is, "
                "with `at` or `where`, or over what `area` of membrane there is one."
            )
        return placed, PER_AREA / placed.area

    def watched(self, found: Translation) -> Iterator[Variable]:
        """A value that a probe reads becomes a variable with no inertia, and no say in the time step."""
        region = self.placed.key.split(".")[1]
        texts = (str(probe.state) for probe in self.context.spec.probes.values() if probe.chosen == "state")
        prefix = f"{region}.{self.placed.name}."
        wanted = {found.names.get(text.removeprefix(prefix)) for text in texts if text.startswith(prefix)}
        for name, (tree, unit) in found.shown.items():
            if name in wanted:
                yield Variable(name, ("-", tree, name), 0.0, rests=True, scale=math.inf, unit=unit)
