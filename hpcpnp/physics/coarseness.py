"""A warning if the grid is too coarse for a steady current between solids, as through a pore.

A conductance is the least heat that a current can make, so its error is the heat of the flux's error
(Thomson's principle). Along each axis, that error is estimated from the jump of the flux density J between a
volume's two faces, as by Zienkiewicz and Zhu:

    error = sum over volumes of (J_upper - J_lower)^2 size / (12 conductivity)  /  sum over links of heat

It finds a mouth that is narrower than a box is long, and a tilted double layer that a box's length crosses.
"""

import numpy as np

from hpcpnp.geometry.arrays import sums
from hpcpnp.physics.system import System
from hpcpnp.physics.transport import bernoulli

NOTICEABLE = 0.01  # below this estimate, the currents of pores and slits were right to 2%
AIM = 0.006  # what the advised spacing should bring it to, if it falls only in proportion
DRIVEN = 1e-6  # kT: a smaller drop on the links that make the heat is only the solver's error
TAILS = 0.1  # of the error, that lies beyond each end of the stretch that is named
TRACE = 1e-100  # keeps a quotient finite


def coarse_axes(system: System, u: np.ndarray) -> list[str]:
    """Collective. Channels and electrodes make sharp fields of their own, which spoil no current."""
    case, mesh, world = system.case, system.mesh, system.world
    asked = case.run.until is None and any(probe.kind == "flux" for probe in case.probes)
    if not asked or case.electrodes or system.membranes.sites or not world.any(mesh.solid.any()):
        return []
    by_axis = [_heats(system, u, axis) for axis in range(len(mesh.grid.axes))]
    heat, drop = world.sum(sum(totals for totals, _ in by_axis))
    warnings = []
    for axis, (_, own) in zip(mesh.grid.axes, by_axis, strict=True) if drop > DRIVEN * heat else ():
        error = np.cumsum(world.sum(own)) / heat
        if error[-1] > NOTICEABLE:
            first, last = np.searchsorted(error, error[-1] * np.array([TAILS, 1 - TAILS])) + [-1, 1]
            low, high = axis.nodes.take([first, last], mode="clip")
            warnings.append(
                f"The current changes too much from box to box along {axis.name}, so it may be wrong by "
                f"1% or much more. Make the spacing of grid.{axis.name} "
                f"{np.ceil(error[-1] / AIM):.0f} times finer from {low:.3g} to {high:.3g} {mesh.grid.unit}."
            )
    return warnings


def _heats(system: System, u: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Of this tile's links along an axis: their heat, and that times their drop; the error's by grid line."""
    mesh, links, size = system.mesh, system.links, system.mesh.graph.size
    chosen = np.flatnonzero((mesh.axis == axis) & ~mesh.solid[links.ends].any(axis=1))
    a, b = ends = links.ends[chosen].T
    area = links.weight[chosen] * mesh.length(chosen)
    areas = np.array([sums(end, area, size) for end in ends]) + TRACE
    totals, error = np.zeros(2), np.zeros(size)
    for s, charge in enumerate(links.charges):
        x = charge * (u[b, -1] - u[a, -1])
        each_way = links.weight[chosen] * links.table[links.kind[chosen], s] * bernoulli(np.array([x, -x]))
        each_way *= u[ends, s].clip(0)
        flux, conductance = each_way[0] - each_way[1], each_way.mean(axis=0) + TRACE
        drop = np.abs(flux) / conductance * (a < mesh.owned)
        totals += np.abs(flux) @ drop, np.abs(flux) @ drop**2
        upper, lower = np.array([sums(end, flux, size) for end in ends]) / areas
        resistances = np.array([sums(end, area**2 / conductance, size) for end in ends]) + TRACE
        error += (upper - lower) ** 2 / (6 * (1 / resistances).sum(axis=0))
    return totals, sums(mesh.box[: mesh.owned, axis], error[: mesh.owned], mesh.grid.shape[axis])
