"""Pools: the sets of volumes within which ions mix freely. Each cell is one, and so is what a lipid seals."""

from typing import NamedTuple

import numpy as np

from hpcpnp.geometry.arrays import components
from hpcpnp.physics.system import System


class Pools(NamedTuple):
    """They are numbered alike on every rank."""

    number: np.ndarray  # (volumes,), with the ghosts
    region: np.ndarray  # (pools,): the compartment
    closed: np.ndarray  # (pools, S): no volume of it holds the species
    open: np.ndarray  # the pools that are not closed to all species


def find_pools(system: System) -> Pools:
    """A volume with no open link counts with the largest pool of its compartment."""
    mesh, world, owned = system.mesh, system.world, system.owned
    ends = mesh.graph.ends[(system.conduction.sum(axis=1) > 0)[system.links.kind] & ~system.barriers()]
    part = components(mesh.graph.size, *ends.T)
    linked = np.zeros(mesh.graph.size, bool)
    linked[ends] = True

    # Number the parts of all tiles, after one for each compartment's lone volumes, and join them.
    regions, (parts, own) = len(system.case.regions), np.unique(part[linked], return_inverse=True)
    counts, number = world.share(len(parts)), mesh.compartment.astype(np.int64)
    number[linked] = regions + sum(counts[: world.rank]) + own
    theirs = number.copy()
    mesh.graph.halo.exchange(theirs)
    joins = world.join(np.unique(np.column_stack([number, theirs])[owned:][linked[owned:]], axis=0))
    pool = components(regions + sum(counts), *joins.T)
    count = pool.max() + 1
    region = np.zeros(count, np.int64)
    region[pool[theirs]] = mesh.compartment
    region = world.max(region)
    size = world.sum(np.bincount(pool[theirs[:owned]], linked[:owned], count).astype(float))
    for r in np.unique(region[size > 0]):
        pool[r] = np.argmax(size * (region == r))

    number = pool[theirs].astype(np.int32)
    held = np.zeros((count, len(system.charges) + 1), np.int64)
    volumes, unknowns = np.divmod(
        system.dirichlet_index[system.boundaries.dirichlet.ravel()[system.dirichlet_index]], held.shape[1]
    )
    held[number[volumes], unknowns] = 1
    closed = world.max(held)[:, :-1] == 0
    return Pools(number, region, closed, np.flatnonzero(~closed.all(axis=1)))
