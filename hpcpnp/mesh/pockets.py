"""Sealed slivers: of bath between a segmentation's cells, or of a cell, as a gap leaves of a thin process.

One spike moves as many ions as a layer 1 nm deep holds, so channels would only empty them. Their membranes
count as contacts, and bear none.
"""

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.geometry.source import label
from hpcpnp.mesh.bodies import find_bodies
from hpcpnp.mesh.model import Mesh

SHALLOW = 5.0  # nm: a pocket's volume over its membrane's area
SMALL = 0.01  # of all the bath, or of the whole cell


def shut_in(case: Case, mesh: Mesh) -> np.ndarray:
    """Whether each patch faces another cell or bounds such a pocket, and so has no channels. Collective."""
    shut = mesh.patches.contact.copy()
    if not case.populations:
        return shut
    mesh, world = mesh.gridded, mesh.world
    patches, compartment, size = mesh.patches, mesh.compartment[: mesh.owned], mesh.size.copy()
    area = np.bincount(np.r_[patches.inside, patches.outside], np.tile(patches.area, 2), mesh.owned).astype(
        float
    )
    linked = np.isin(np.arange(mesh.owned), mesh.graph.ends)
    bodies = find_bodies(mesh)
    body, count = (
        (bodies.number[linked], len(bodies.point)) if bodies else (compartment[linked], len(case.regions))
    )
    for values in (size, area):
        values[linked] = world.sum(np.bincount(body, values[linked], count).astype(float))[body]
    labels = label(compartment, mesh.cell[: mesh.owned])
    every = np.unique(world.join(np.unique(labels)))
    cell = np.searchsorted(every, labels)
    whole = world.sum(np.bincount(cell, mesh.size, len(every)).astype(float))[cell]
    pocket = (size < SHALLOW * area) & (size < SMALL * whole)
    shut[: len(patches)] |= pocket[patches.inside] | pocket[patches.outside]
    return shut
