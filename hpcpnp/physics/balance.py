"""Bookkeeping of each species in each compartment, and what to say when one runs out."""

from typing import Any

import numpy as np

from hpcpnp.case.geometry import Beyond
from hpcpnp.errors import SolverError
from hpcpnp.jit import kernel
from hpcpnp.physics.boundaries import describe
from hpcpnp.physics.gauge import first_volume
from hpcpnp.physics.state import FLOOR, SOURCES, State
from hpcpnp.physics.system import System

MOLES = 1e-27  # in 1 mM nm^3
WATER = 55_500.0  # mM


@kernel
def add_amounts(compartment: np.ndarray, room: np.ndarray, u: np.ndarray, amounts: np.ndarray) -> None:
    for i in range(len(room)):
        for s in range(room.shape[1]):
            amounts[compartment[i], s] += room[i, s] * u[i, s]


def amounts(system: System, state: State) -> np.ndarray:
    """(regions, S): this tile's ions in mM nm^3, with those in the membranes' layers."""
    held = _on_patches(system, system.membranes.layer_amounts(state.patches))
    add_amounts(system.mesh.compartment, system.room, state.u, held)
    return held


def inflows(system: System) -> np.ndarray:
    """(SOURCES, regions, S): this tile's rates at the last evaluation, in mM nm^3/ms."""
    rates = np.zeros((len(SOURCES), len(system.case.regions), len(system.charges) + 1))
    boundary, channels, reactions, electrodes = rates
    compartment, width = system.mesh.compartment, rates.shape[-1]

    def tally(into: np.ndarray, index: np.ndarray, values: np.ndarray) -> None:
        places = compartment[index // width].astype(int) * width + index % width
        into += np.bincount(places, values, into.size).reshape(into.shape)

    tally(boundary, system.pins, system.supplied)
    channels[:, :-1] = _on_patches(system, -system.membranes.flux * system.mesh.patches.area)
    if system.reactions:
        for s, made in enumerate(system.reactions.made.T):
            tally(reactions, system.reactions.volumes * width + s, made)
    if system.circuit:
        for (index, weight), current in zip(system.circuit.actuators, system.circuit.injected, strict=True):
            tally(electrodes, index, -current * weight)
    return rates[..., :-1]


def _on_patches(system: System, values: np.ndarray) -> np.ndarray:
    """Sum (2, S, patches) by compartment."""
    compartments, count = system.membranes.compartments.ravel(), len(system.case.regions)
    return np.column_stack(
        [np.bincount(compartments, v.ravel(), count) for v in values.swapaxes(0, 1)]
    ).astype(float)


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
    peaks = [[ions.max(initial=0.0) for ions in u[: system.owned].T[:-1]] for u in (state.u, system.initial)]
    return [
        f"{species.name} reaches {peak:.2g} mM, which is denser than water. The model's ions have no size, "
        "so do not trust this result. Lower the potential at the wall, or the charge that draws them."
        for species, peak, start in zip(system.case.species, *system.world.max(np.array(peaks)), strict=True)
        if peak > max(WATER, 10 * start)
    ]


def shortfall(system: System, state: State, allowed: float = FLOOR) -> SolverError | None:
    """An error if any concentration is below -`allowed` mM. The last evaluation must be of this state."""
    world, mesh, case = system.world, system.mesh, system.case
    ions = state.u[: system.owned, :-1]
    least = world.min(float(ions.min(initial=0.0)))
    if least >= -allowed:
        return None
    volume = first_volume(mesh, (ions == least).any(axis=1))
    s, region = world.sum(np.array([ions[volume].argmin(axis=1).sum(), mesh.compartment[volume].sum()]))
    point = world.sum(mesh.position(volume).sum(axis=0))
    name = case.species[s].name

    membranes, draws = system.membranes, []
    for site in membranes.sites:
        sides = membranes.compartments[:, site.index][:: -1 if site.reverse else 1]
        drawn = (
            site.flux[:, s] * [[1], [-1]] * (sides == region) * site.fraction * mesh.patches.area[site.index]
        )
        draws.append(np.maximum(drawn, 0.0).sum())
    draws = world.sum(np.array([*draws, 0.0]))
    if np.max(draws) > 0:
        channel = membranes.sites[int(np.argmax(draws))].name
        cause = (
            f"The likely cause is the channel {channel}, which goes on drawing {name} when none is left. "
            "Give it `reversal: nernst`, a permeability or a rate that falls with the concentration, "
            f"or open a boundary that supplies {name}."
        )
    elif any(electrode.carrier == s for electrode in case.electrodes):
        cause = (
            f"An electrode draws more {name} than can reach it. Make it larger, or choose another carrier."
        )
    else:
        cause = (
            "No channel draws it there, so the grid or the time step is too coarse, or a rate is negative."
        )
    return SolverError(
        f"The solution needs a negative concentration: {name} is {least:.3g} mM in "
        f"{case.regions[region].name} at {describe(mesh, point)}. {cause}"
    )
