"""Kinetic schemes, in the bulk and on membranes."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

from hpcpnp.case.building.context import Context
from hpcpnp.case.building.waveforms import signal
from hpcpnp.case.expression import Expression
from hpcpnp.case.faults import Fault, dotted, index_of, within
from hpcpnp.case.kinds import rate_constant
from hpcpnp.case.membrane import Reaction
from hpcpnp.case.schema.base import each, signed
from hpcpnp.case.schema.membrane import ReactionSpec
from hpcpnp.case.scope import Scope

Terms = tuple[tuple[str, int], ...]

_ARROW = re.compile(r"(<[-=]+>|[⇌↔⇄])|[-=]+>|→")


def bulk_reactions(context: Context) -> tuple[Reaction, ...]:
    charges = {species.name: species.charge for species in context.species}
    scope = context.scope.in_space().in_time()

    def build(name: str, spec: ReactionSpec) -> Reaction:
        with within("regions"):
            regions = tuple(map(context.region_index, spec.regions))
        reaction = _reaction(spec, dotted("reactions", name), charges, (), scope, regions)
        before, after = _charge(reaction.reactants, charges), _charge(reaction.products, charges)
        if before != after:
            raise Fault(
                "reaction",
                f"'{spec.reaction}' does not conserve charge: {before:+d} on the left, {after:+d} on the "
                "right. Mend the species' charges, or add the missing ion.",
            )
        return reaction

    return tuple(each(context.spec.reactions, build).values())


def membrane_reactions(
    specs: dict[str, ReactionSpec], states: list[str], key: str, scope: Scope, context: Context
) -> tuple[Reaction, ...]:
    charges = {f"{s.name}_{side}": s.charge for s in context.species for side in ("in", "out")}

    def build(name: str, spec: ReactionSpec) -> Reaction:
        spec.refuse("regions", because="does not apply on a membrane, where `where` places the channel")
        return _reaction(spec, dotted(key, name), charges, states, scope, ())

    reactions = each(specs, build)
    _check_states(reactions, states, charges)
    return tuple(reactions.values())


def _reaction(
    spec: ReactionSpec,
    key: str,
    species: Collection[str],
    states: Collection[str],
    scope: Scope,
    regions: tuple[int, ...],
) -> Reaction:
    with within("reaction"):
        arrows = list(_ARROW.finditer(spec.reaction))
        if len(arrows) != 1:
            raise ValueError("needs one arrow, as in `Ca + B <-> CaB` or `2 A -> B`. Give each step a line.")
        left, right = (
            _terms(side, species, states)
            for side in (spec.reaction[: arrows[0].start()], spec.reaction[arrows[0].end() :])
        )
        if dict(left) == dict(right):
            raise ValueError("changes nothing. Mend one of its sides.")
    if arrows[0][1]:
        spec.require("backward", because="the reaction runs both ways")
    else:
        spec.refuse("backward", because="needs the arrow `<->`")

    def rate(name: str, terms: Terms) -> Expression:
        order = sum(count for _, count in terms)
        with within(name):
            found = signal(getattr(spec, name) or 0, rate_constant(order - 1), scope)
            signed(found.constant or 0.0, "zero or more")
        return found

    return Reaction(key, left, right, rate("forward", left), rate("backward", right), regions)


def _terms(side: str, species: Collection[str], states: Collection[str]) -> Terms:
    counts: Counter[str] = Counter()
    for term in side.split("+") if side.strip() not in ("", "0", "∅") else []:
        match = re.fullmatch(r"(?:([1-9]) ?\*? ?)?([^\W\d]\w*)", term.strip())
        if not match:
            raise ValueError(f"cannot read '{side.strip()}'. Write terms such as `2 A + B`, without charges.")
        index_of("state or ion" if states else "species", match[2], [*states, *species])
        counts[match[2]] += int(match[1] or 1)
    if counts.total() > 9:
        raise ValueError("may have 9 molecules on a side. Split it into steps.")
    if states and sum(counts[state] for state in states) != 1:
        raise ValueError("needs exactly one state on each side, as in `Ca_in + P <-> CaP`.")
    return tuple(counts.items())


def _charge(terms: Terms, charges: Mapping[str, int]) -> int:
    return sum(charges.get(name, 0) * count for name, count in terms)


def _check_states(reactions: dict[str, Reaction], states: list[str], charges: Mapping[str, int]) -> None:
    """Each state must hold the same charge by whichever steps it is reached."""
    held = {states[0]: 0}
    for _ in states:
        for name, step in reactions.items():
            a, b = (next(n for n, _ in side if n in states) for side in (step.reactants, step.products))
            gain = _charge(step.reactants, charges) - _charge(step.products, charges)
            if a in held or b in held:
                held.setdefault(a, held.get(b, 0) - gain)
                if held.setdefault(b, held[a] + gain) != held[a] + gain:
                    raise Fault(
                        name,
                        "does not conserve charge: a cycle through this step binds and releases different "
                        "charges. Release each ion that is bound.",
                    )
    for state in states:
        if state not in held:
            raise ValueError(f"no steps join the state {state} to {states[0]}. Add one, or remove the state.")
