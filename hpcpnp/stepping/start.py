"""The state in which a run begins.

Under PNP a charged membrane needs its Debye layers. They are found from the Poisson-Boltzmann
equation about the given values, c = c0 exp(-z (phi - phi0)), which leaves the bulk as it was given.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hpcpnp.errors import SolverError
from hpcpnp.linear.krylov import Krylov
from hpcpnp.linear.matrix import Matrix
from hpcpnp.physics import transport
from hpcpnp.physics.state import State
from hpcpnp.physics.system import System

MOST_ITERATIONS = 200
NOTICEABLE = 1e-3  # a relative change of a concentration
NEUTRAL = 1e-13  # kT/e: a smaller shift changes the ions only by rounding
SCREENED = 1e-9  # kT/e: Newton's last update of the layers, below the solver's usual tolerance
SETTLED = 1e-6  # kT/e: of a membrane's voltage, between its layers and its own charge
DAMPED = 0.1  # kT/e: a larger update is taken by its logarithm, since the charge is exponential in it
LOOSELY = 1e-3  # the relative error of each linear solve, which the next iteration mends


def fresh_start(system: System, layers: bool = True) -> State:
    """From the regions' values. A guess for a steady state that forgets its start needs no `layers`."""
    values, beyond = system.initial, system.boundaries.beyond
    if system.case.run.start == "uncharged":
        values = values.copy()
        values[:, -1] = (system.case.regions[0].potential or 0.0) / system.thermal
        values[beyond] = system.initial[beyond]
        state = system.at_rest(values)
        state.parts[system.membranes.name][:, system.membranes.layer_columns] = 0.0
        return state
    state = system.at_rest(values)
    potential = values[:, -1]
    uneven = system.world.max(potential.max(initial=-np.inf)) > system.world.min(
        potential.min(initial=np.inf)
    )
    if layers and system.surface_charge.present:
        return _with_double_layers(system, state)
    if layers and uneven and not system.neutral:
        _screen(system, state, -(system.accessible * values[:, :-1]) @ system.charges, beyond)
    return state


def _with_double_layers(system: System, bulk: State) -> State:
    """The regions' potentials hold in the bulk, and the layers' own add to the membranes' voltages."""
    fixed_charge = (
        system.surface_charge.dense() - (system.accessible * system.initial[:, :-1]) @ system.charges
    )
    u = bulk.u
    for _ in range(MOST_ITERATIONS):
        before, u = u, _screen(system, bulk.copy(), fixed_charge, system.boundaries.beyond, u)
        change = system.membranes.voltage(u) - system.membranes.voltage(before)
        if system.world.max(float(np.abs(change).max(initial=0.0))) < SETTLED:
            break
    return system.at_rest(u[: system.owned])


def guessed(system: System, state: State, u: np.ndarray) -> State:
    """`state` with the unknowns of `u`, but for those that are held or have no room to change."""
    guess = state.copy()
    free = ~system.dirichlet
    free[:, :-1] &= system.accessible > 0
    np.copyto(guess.u[: system.owned], u[: system.owned], where=free)
    return guess


def start_from(
    system: System, potential: np.ndarray, concentrations: np.ndarray, states: Mapping[str, ArrayLike]
) -> State:
    """From another run's values, by `Term.columns` for the `states`. NaN stands for the case's own.

    The edges keep the old values until the solve begins, or a charged wall would lose its layer's ions.
    """
    values = np.column_stack([concentrations, potential / system.thermal])
    afresh = system.dirichlet & ~system.boundaries.dirichlet
    afresh[system.boundaries.beyond] = True
    values = np.where(np.isnan(values) | afresh, system.initial, values)
    if system.neutral:
        _neutralise(system, values[:, :-1])
    system.at_rest(system.initial)  # bound charge counts from the case's own start, as after a restart
    bound = system.membranes.bound_at_start.copy()
    state = system.at_rest(values)
    system.membranes.bound_at_start[:] = bound
    for term in system.terms:
        for column, name in enumerate(term.columns):
            if name in states:
                own = state.parts[term.name][..., column : column + 1]
                given = np.asarray(states[name])[..., None]
                np.copyto(own, given, where=~np.isnan(given))
    state = system.observe(state, 0.0)
    if not system.neutral:  # interpolation keeps the potential well, but not the little charge that makes it
        _screen(system, state, system.fixed_charge, np.flatnonzero(system.dirichlet[:, -1]))
    return state


def rebalance(system: System, state: State) -> None:
    """Move ions until each volume holds the charge that the model and the membranes' voltages ask of it."""
    if system.neutral:
        _neutralise(system, state.u[: system.owned, :-1])
        system.mesh.graph.halo.exchange(state.u)
    else:
        system.observe(state, 0.0)
        _screen(system, state, system.fixed_charge, np.flatnonzero(system.dirichlet[:, -1]))


def rebalanced(system: System, given: np.ndarray, state: State, layers: bool) -> list[str]:
    """A warning for each region whose `given` concentrations `start_from` had to change.

    Debye `layers`, in either run, explain any change that leaves some of the region's bulk alone.
    """
    world, ions = system.world, state.u[: system.owned, :-1]
    free = (system.accessible > 0) & ~system.dirichlet[:, :-1] & (given > 0) & (np.array(system.charges) != 0)
    changed = (free & (np.abs(ions - given) > NOTICEABLE * given)).any(axis=1)
    spared, warnings = free.any(axis=1) & ~changed, []
    for r, region in enumerate(system.case.regions) if world.any(changed.any()) else ():
        within = system.mesh.compartment[: system.owned] == r
        within[: system.mesh.gridded.owned] = system.fractions.filled(r) > 0.5
        if not world.any(changed[within].any()) or (layers and world.any(spared[within].any())):
            continue
        accessible = (system.accessible * free)[within & changed]
        sums = [(accessible * np.nan_to_num(each[within & changed])).sum(axis=0) for each in (given, ions)]
        *amounts, size = world.sum(np.array([*sums, accessible.sum(axis=0)]))
        old, new = amounts / np.maximum(size, 1e-300)
        s = np.abs(new - old).argmax()
        warnings.append(
            f"In {region.name}, the ions from `run.start` do not balance this case's fixed charge, so they "
            f"were rescaled: {system.case.species[s].name} starts at {new[s]:.5g} mM, not {old[s]:.5g} mM. "
            "To keep them, give the species and the fixed charge of that run. "
            "`fixed_charge: neutral` follows this case's own concentrations."
            + " On a new grid or model, Debye layers that fill a narrow region do this too."
            * layers
        )
    return warnings


def _neutralise(system: System, ions: np.ndarray) -> None:
    """Undo any Debye layers by Boltzmann factors, or their charge would land on the membranes again."""
    charges = np.array(system.charges)
    movable = charges * ~system.dirichlet[:, :-1]
    for _ in range(MOST_ITERATIONS):
        amounts = system.accessible * ions
        capacity = (amounts * movable) @ charges
        shift = (amounts @ charges + system.fixed_charge) / np.where(capacity > 0, capacity, np.inf)
        if system.world.max(float(np.abs(shift).max(initial=0.0))) < NEUTRAL:
            return
        ions *= np.exp(-movable * shift.clip(-1, 1)[:, None])
    raise SolverError(
        "The result in `run.start` holds too few ions to balance this case's fixed charge. "
        "Start from another, or use `run.start: charged`."
    )


def _screen(
    system: System,
    state: State,
    fixed_charge: np.ndarray,
    held: np.ndarray,
    charged_to: np.ndarray | None = None,
) -> np.ndarray:
    """Move the mobile ions into layers that satisfy Gauss's law, with the capacitors' charge as it is.

    Returns the unknowns with the layers' potential, which the state does not take.
    """
    graph, owned, links = system.mesh.graph, system.owned, system.links
    sheet = (
        system.membranes.surface_charges(state.u if charged_to is None else charged_to)
        * system.mesh.patches.area
    )
    fixed_charge = fixed_charge - np.bincount(system.membranes.ends.ravel(), sheet.ravel(), owned)
    mobile = np.zeros((graph.size, len(system.charges)), bool)
    for s, conducts in enumerate(links.table[:, :-1].T > 0):
        mobile[graph.ends[conducts[links.kind]], s] = True
    on_cables = mobile[system.mesh.gridded.owned : owned]  # a sleeve, or a soma alone, has no link
    on_cables[~on_cables.any(axis=1)] = [species.diffusion > 0 for species in system.case.species]
    charges = mobile[:owned] * system.charges
    frozen = links._replace(table=links.table * np.eye(links.table.shape[1])[-1])

    dirichlet = np.zeros_like(system.dirichlet)
    dirichlet[held] = True
    matrix = Matrix(graph, system.charges, system.accessible, dirichlet, np.zeros((0, 2), np.int64))
    matrix.rate = 1.0
    solver, residual = Krylov(system.layout(), matrix), matrix.vector()
    u, scale = state.u.copy(), np.ones(dirichlet.shape, np.float32)
    for _ in range(MOST_ITERATIONS):
        transport.set_storage(system.charges, system.accessible, fixed_charge, 0.0, u, u, residual)
        transport.add_fluxes(frozen, u, residual, matrix.links)
        residual[held] = 0.0
        matrix.leak = np.einsum("is,is,is->i", charges**2, system.accessible, u[:owned, :-1])
        solver.prepare()
        step = solver.solve(residual, scale, lambda size: LOOSELY).x[:owned, -1]
        largest = system.world.max(float(np.abs(step).max(initial=0.0)))
        if not np.isfinite(largest):
            break
        u[:owned, -1] -= np.sign(step) * np.log1p(np.abs(step)) if largest > DAMPED else step
        u[:owned, :-1] = state.u[:owned, :-1] * np.exp(-charges * (u[:owned, -1:] - state.u[:owned, -1:]))
        graph.halo.exchange(u)
        if largest < SCREENED:
            state.u[:, :-1] = u[:, :-1]
            return u
    raise SolverError(
        "The membranes could not be charged to the regions' potentials: a cell may hold too few mobile ions. "
        "Use `run.start: uncharged`."
    )
