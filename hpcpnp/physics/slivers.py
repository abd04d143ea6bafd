"""Volumes that bear a membrane or a wall, but are too thin to hold its layer of charge.

They keep their true size, and no ion is moved. Under PNP the rest of the layer lies across a face, and a
link's permittivity over a wide box is too small to reach it. So the link gains the capacitance of the ions
that are lacking, which vanishes as h^2 once the grid resolves the layer:

    (open area * thickness - size) * sum(z^2 c),   where that is positive.

It grows further as the sliver vanishes, so that nothing jumps when the membrane crosses the face.

In the electroneutral model, a layer gives up more of an ion the more of it there is. That is a negative room
a = charge / sum(z^2 c), and with links of conductance k it is stable only if size + k * relaxation > a.
So a sliver's layer takes that much longer to follow its composition.
"""

import numpy as np

from hpcpnp.mesh.medium import Medium
from hpcpnp.mesh.model import Mesh
from hpcpnp.physics.transport import Links

THICKNESS = 0.05  # of the link's length,
LAYERS = 10.0  # and at most so many Debye lengths, which take 0.1% of a membrane's voltage
TIGHTEST = 10.0  # the most by which a vanishing sliver's gain grows: more would slow the smoother
VOLTAGE = 16.0  # kT/e: up to which a layer is kept stable
SLOWEST = 1e9  # ms: the relaxation in a speck that has no links
TRACE = 1e-30  # keeps a quotient finite


def screening(mesh: Mesh, medium: Medium, links: Links) -> Links:
    """The links under PNP, with a row of the table for each that leaves a sliver. Collective."""
    cut = mesh.filling.link
    volumes, sides = np.unique(links.ends.take(cut, axis=0), return_inverse=True)
    known, own = np.zeros((len(volumes), 2)), volumes[volumes < mesh.owned]
    known[: len(own)] = np.column_stack([mesh.size[own], _strength(mesh, medium, links, own)])
    known = mesh.exchanged(volumes, known)
    sides = sides.reshape(-1, 2)
    chosen = ~mesh.solid[volumes][sides].any(axis=1)
    if medium.gated:
        chosen &= ~np.isin(links.kind[cut], medium.gated.rows)
    cut, (size, strength) = cut[chosen], known.take(sides.compress(chosen, axis=0), axis=0).T
    length, rows = mesh.length(cut), links.table[links.kind[cut]]

    thickness = np.minimum(THICKNESS * length, LAYERS * np.sqrt(rows[:, -1] / strength))
    wanted = links.weight[cut] * length * thickness
    gain = ((wanted - size) * strength * np.minimum(wanted / size, TIGHTEST)).max(axis=0) / links.weight[cut]
    thin = gain > 1e-9 * rows[:, -1]
    rows[:, -1] += gain
    kind = links.kind.copy()
    kind[cut[thin]] = len(links.table) + np.arange(thin.sum())
    return links._replace(table=np.vstack([links.table, rows[thin]]), kind=kind)


def delays(mesh: Mesh, medium: Medium, links: Links, capacitance: np.ndarray) -> np.ndarray:
    """(patches, 2): the ms that the electroneutral layer on each side adds to its relaxation."""
    patches = mesh.patches
    volumes, side = np.unique(np.column_stack([patches.inside, patches.outside]), return_inverse=True)
    charge = VOLTAGE * np.bincount(side.ravel(), np.repeat(capacitance * patches.area, 2))
    lacking = (charge / _strength(mesh, medium, links, volumes) - mesh.size[volumes]).clip(0)
    lacking[mesh.size[volumes] == 0] = 0.0  # a cell beyond the grid is held

    cut, diffusion = mesh.filling.link, links.table[:, :-1]
    slowest = diffusion.min(axis=1, where=diffusion > 0, initial=diffusion.max(initial=0.0))
    each = np.repeat(links.weight[cut] * (slowest * diffusion.any(axis=1))[links.kind[cut]], 2)
    conductance = np.bincount(links.ends[cut].ravel(), each, mesh.graph.size)[volumes]
    return np.minimum(lacking / (conductance + TRACE), SLOWEST)[side.reshape(-1, 2)]


def _strength(mesh: Mesh, medium: Medium, links: Links, volumes: np.ndarray) -> np.ndarray:
    """sum(z^2 c) at the start, in mM."""
    held = medium.accessible.take(volumes, axis=0) * medium.concentrations.take(volumes, axis=0)
    amounts = np.einsum("is,s->i", held, np.square(links.charges))
    return amounts / np.maximum(mesh.size[volumes], TRACE) + TRACE
