"""Bookkeeping of each species in each compartment, and what to say when one runs out."""

from collections.abc import Container
from typing import Any

import numpy as np

from hpcpnp.case.geometry import Beyond
from hpcpnp.errors import SolverError
from hpcpnp.formulas.tree import variables
from hpcpnp.jit import kernel
from hpcpnp.physics.boundaries import describe
from hpcpnp.physics.gauge import first_volume
from hpcpnp.physics.state import FLOOR, SOURCES, State
from hpcpnp.physics.system import System

MOLES = 1e-27  # in 1 mM nm^3
WATER = 55_500.0  # mM


@kernel
def add_by_group(
    group: np.ndarray, accessible: np.ndarray, u: np.ndarray, rows: np.ndarray, sums: np.ndarray
) -> None:
    """To (3, groups, S): the amounts, their sizes, and the sums of the `rows`."""
    for i in range(len(accessible)):
        for s in range(accessible.shape[1]):
            amount = accessible[i, s] * u[i, s]
            sums[0, group[i], s] += amount
            sums[1, group[i], s] += abs(amount)
            sums[2, group[i], s] += rows[i, s]


@kernel
def _widen(u: np.ndarray, ends: np.ndarray) -> None:
    for i in range(len(u)):
        for s in range(ends.shape[1]):
            if u[i, s] < ends[0, s]:
                ends[0, s] = u[i, s]
            elif u[i, s] > ends[1, s]:
                ends[1, s] = u[i, s]


def extremes(u: np.ndarray) -> np.ndarray:
    """(2, S): each species' least and largest value, with 0 among them."""
    ends = np.zeros((2, u.shape[1] - 1))
    _widen(u, ends)
    return ends


def amounts(system: System, state: State) -> np.ndarray:
    """(regions, S): this tile's ions in mM nm^3, with those that the terms hold."""
    sums = np.zeros((3, *state.received.shape[1:]))
    add_by_group(system.mesh.compartment, system.accessible, state.u, state.u, sums)
    for term in system.terms:
        term.add_amounts(state, sums[0])
    return sums[0]


def inflows(system: System) -> np.ndarray:
    """(SOURCES, regions, S): this tile's rates at the last evaluation, in mM nm^3/ms."""
    rates = np.zeros((len(SOURCES), len(system.case.regions), len(system.charges)))
    if len(system.dirichlet_index):
        rates[SOURCES.index("boundary")] = dirichlet_by_region(system, system.supplied)
    for term in system.terms:
        term.add_inflows(rates)
    return rates


def dirichlet_by_region(system: System, values: np.ndarray) -> np.ndarray:
    """(regions, S): the sums of values on the Dirichlet concentrations."""
    width = len(system.charges) + 1
    volumes, unknowns = np.divmod(system.dirichlet_index, width)
    places = system.mesh.compartment[volumes] * np.int64(width) + unknowns
    return np.bincount(places, values, len(system.case.regions) * width).reshape(-1, width)[:, :-1]


def report(system: System, received: np.ndarray, change: np.ndarray | None) -> dict[str, Any]:
    """Each species' inflows, over the grid and by compartment; `error` is what they leave unexplained.

    For a steady state `received` holds rates and there is no `change`.
    """
    case = system.case
    unit, factor = ("mol/s", 1e3 * MOLES) if change is None else ("mol", MOLES)
    inside = [
        r
        for r, cell in enumerate(case.regions)
        if not r or (cell.membrane and not isinstance(cell.shape, Beyond))
    ]
    table = factor * np.concatenate([received, [np.zeros_like(received[0]) if change is None else change]])

    def entry(terms: np.ndarray) -> dict[str, Any]:
        named = dict(zip((*SOURCES, "change"), terms.tolist(), strict=True))
        return named | {"error": float(terms[:-1].sum() - terms[-1])}

    return {
        species.name: entry(table[:, inside, s].sum(axis=1))
        | {"unit": unit, "regions": {case.regions[r].name: entry(table[:, r, s]) for r in inside}}
        for s, species in enumerate(case.species)
    }


def crowding(system: System, state: State) -> list[str]:
    """A warning for each species that has piled up beyond all sense. A metal's electrons start that dense."""
    peaks = [extremes(u[: system.owned])[1] for u in (state.u, system.initial)]
    return [
        f"{species.name} reaches {peak:.2g} mM, which is denser than water. The model's ions have no size, "
        "so do not trust this result. Lower the potential at the wall, or the charge that draws them."
        for species, peak, start in zip(system.case.species, *system.world.max(np.array(peaks)), strict=True)
        if peak > max(WATER, 10 * start)
    ]


class Shortfall(SolverError):
    """A concentration is negative. A shorter step, or another root, may avoid that."""


def _has_nernst(system: System) -> np.ndarray:
    """(S,): whether a channel reads its Nernst potential, whose tangent comes to rest just below no ions."""
    mechanisms = [site.channel.mechanism for site in system.membranes.sites]
    read = {name for each in mechanisms for formula in each.definitions for name in variables(formula.tree)}
    return np.array([f"E_{species.name}" in read for species in system.case.species])


def _beneath(system: System, state: State, allowed: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(S,) each: the least concentrations, and their depths below zero over what is allowed."""
    lowest = system.world.min(extremes(state.u[: system.owned])[0])
    if (lowest < -allowed).any():
        allowed = np.maximum(allowed, FLOOR * _has_nernst(system))
    return lowest, -lowest / allowed


def _locate(system: System, state: State, s: int, value: float) -> tuple[int, str]:
    """The compartment in which a species has this value, and words for the value and its place."""
    world, mesh, case = system.world, system.mesh, system.case
    volume = first_volume(mesh, state.u[: system.owned, s] == value)
    region = world.sum(int(mesh.compartment[volume].sum()))
    place = describe(mesh, world.sum(mesh.position(volume).sum(axis=0)))
    return region, f"{case.species[s].name} is {value:.3g} mM in {case.regions[region].name} at {place}"


def negatives(system: System, state: State, allowed: np.ndarray, known: Container[str]) -> dict[str, str]:
    """Where each species is below -`allowed` mM, by name, but for the `known` ones. Collective."""
    lowest, depths = _beneath(system, state, allowed)
    return {
        species.name: _locate(system, state, s, lowest[s])[1]
        for s, species in enumerate(system.case.species)
        if depths[s] > 1 and species.name not in known
    }


def shortfall(system: System, state: State, allowed: float | np.ndarray = FLOOR) -> Shortfall | None:
    """An error if any concentration is below -`allowed` mM. The last evaluation must be of this state."""
    world, mesh, case = system.world, system.mesh, system.case
    lowest, depths = _beneath(system, state, allowed)
    if (depths <= 1).all():
        return None
    s = int(np.argmax(depths))
    region, lack = _locate(system, state, s, lowest[s])
    name = case.species[s].name

    membranes, draws = system.membranes, []
    for site in membranes.sites:
        sides = membranes.compartments[:, site.index][:: -1 if site.reverse else 1]
        drawn = membranes.flux_of(site)[:, s] * [[1], [-1]] * (sides == region) * site.fraction
        draws.append((np.maximum(drawn, 0.0) * mesh.patches.area[site.index]).sum())
    draws = world.sum(np.array([*draws, 0.0]))
    if np.max(draws) > 0:
        site = membranes.sites[int(np.argmax(draws))]
        mend = "Give it `reversal: nernst`, a permeability or a rate that falls with the concentration"
        if site.channel.imported:
            mend = (
                f"Let its file feel {name}_in and {name}_out, and no fixed value in their place "
                "(see its `parameters`), give its current to another species"
            )
        cause = (
            f"The likely cause is the channel {site.name}, which goes on drawing {name} when none is left. "
            f"{mend}, or open a boundary that supplies {name}."
        )
        cause += " Among `cells`, drop the smallest pieces with `specks`." * bool(case.populations)
    elif any(electrode.carrier == s for electrode in case.electrodes):
        cause = (
            f"An electrode draws more {name} than can reach it. Make it larger, or choose another carrier."
        )
    else:
        cause = (
            "No channel draws it there, so the grid or the time step is too coarse, or a rate is negative."
        )
    return Shortfall(f"The solution needs a negative concentration: {lack}. {cause}")
