"""Storage in the volumes, and drift and diffusion on the bulk links.

With x = z (phi_b - phi_a) and B(x) = x / (exp(x) - 1), the flux of Scharfetter and Gummel (1969) is

    J = weight D (B(x) c_a - B(-x) c_b)

and the central one has B(x) = 1 - x / 2. The potential's row is Gauss's law: the displacement
weight * permittivity * (phi_a - phi_b) out of a volume, less the charge in it.
"""

from typing import NamedTuple

import numpy as np

from hpcpnp.jit import inline, kernel
from hpcpnp.linear.lanes import clear, lanes_of, load, store, total

SMALL = 0.25  # below this |x|, the series for B is exact to rounding
FLAT = 1e-6  # below this |x|, the slope of B is -1/2, and its formula is all rounding


class Links(NamedTuple):
    charges: tuple[float, ...]
    ends: np.ndarray
    weight: np.ndarray
    kind: np.ndarray
    table: np.ndarray  # (kinds, S + 1): diffusion coefficients, then the permittivity in mM nm^2 per kT/e
    central: bool
    work: np.ndarray  # (4, S)


def bernoulli(x: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(x == 0, 1.0, x / np.expm1(x))


def unit_fluxes(links: Links, u: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """(chosen links, S): the fluxes for D = 1."""
    a, b = u[links.ends[chosen].T]
    x = (b[:, -1:] - a[:, -1:]) * links.charges
    forward, backward = (1 - x / 2, 1 + x / 2) if links.central else (bernoulli(x), bernoulli(-x))
    return links.weight[chosen, None] * (forward * a[:, :-1] - backward * b[:, :-1])


@inline
def _weights(links: Links, rise: float, steepest: float) -> tuple:
    """B(x), B(-x), and minus the slope of B at each."""
    charges = links.charges
    S = len(charges)
    x = lanes_of(charges) * rise
    if links.central:
        even, slope = 1.0 + 0.0 * x, 0.0 * x
    elif abs(rise) * steepest < SMALL:
        y = x * x
        even = 1.0 + y * (1 / 12 + y * (-1 / 720 + y * (1 / 30240 + y * (-1 / 1209600 + y * (1 / 47900160)))))
        slope = x * (1 / 6 + y * (-1 / 180 + y * (1 / 5040)))
    else:
        for s in range(S):
            size = abs(charges[s] * rise)
            low = size / np.expm1(size) if size else 1.0
            gentle = low * (low + size - 1) / size if size > FLAT else 0.5
            side = int(charges[s] * rise < 0)
            links.work[side, s], links.work[1 - side, s] = low, low + size
            links.work[2 + side, s], links.work[3 - side, s] = gentle, 1 - gentle
        work = links.work
        return (
            load(work, 0, charges),
            load(work, S, charges),
            load(work, 2 * S, charges),
            load(work, 3 * S, charges),
        )
    return even - 0.5 * x, even + 0.5 * x, 0.5 - slope, 0.5 + slope


@inline
def _steepest(charges: tuple) -> float:
    steepest = 0.0
    for charge in charges:
        steepest = max(steepest, abs(charge))
    return steepest


@kernel
def add_fluxes(links: Links, u: np.ndarray, residual: np.ndarray, jacobian: np.ndarray) -> None:
    """Add what leaves each volume. Fill `jacobian`, a matrix's links, unless it is empty."""
    charges = links.charges
    S, steepest = len(charges), _steepest(charges)
    for link in range(len(links.ends)):
        a, b = np.int64(np.uint32(links.ends[link, 0])), np.int64(np.uint32(links.ends[link, 1]))
        kind, weight = np.int64(np.uint32(links.kind[link])), links.weight[link]
        here, there = load(u, a * (S + 1), charges), load(u, b * (S + 1), charges)
        rise = u[b, S] - u[a, S]
        forward, backward, forward_slope, backward_slope = _weights(links, rise, steepest)
        conductance = weight * load(links.table, kind * (S + 1), charges)
        permittivity = weight * links.table[kind, S]
        flux = conductance * (forward * here - backward * there)
        store(residual, a * (S + 1), load(residual, a * (S + 1), charges) + flux)
        store(residual, b * (S + 1), load(residual, b * (S + 1), charges) - flux)
        residual[a, S] -= permittivity * rise
        residual[b, S] += permittivity * rise
        if len(jacobian):
            at = link * (3 * S + 1)
            store(jacobian, at, conductance * forward)
            store(jacobian, at + S, conductance * backward)
            mobility = conductance * lanes_of(charges) * (forward_slope * here + backward_slope * there)
            store(jacobian, at + 2 * S, mobility)
            jacobian[link, 3 * S] = permittivity


@kernel
def set_storage(
    charges: tuple,
    accessible: np.ndarray,
    fixed_charge: np.ndarray,
    rate: float,
    u: np.ndarray,
    base: np.ndarray,
    residual: np.ndarray,
) -> None:
    """The charge is a small difference of large sums. Counted from the base, it rounds alike in every
    iteration; otherwise its noise would drive currents, and Newton's method could not settle."""
    S = len(charges)
    for i in range(len(accessible)):
        before, space = load(base, i * (S + 1), charges), load(accessible, i * S, charges)
        gained = space * (load(u, i * (S + 1), charges) - before)
        store(residual, i * (S + 1), rate * gained)
        charge = total(lanes_of(charges) * space * before) + fixed_charge[i]
        residual[i, S] = -(charge + total(lanes_of(charges) * gained))
    clear(residual, len(accessible) * (S + 1))


@kernel
def add_currents(
    links: Links,
    u: np.ndarray,
    axis: np.ndarray,
    box: np.ndarray,
    spacing: np.ndarray,
    current: np.ndarray,
    area: np.ndarray,
) -> None:
    """Sum, by (axis, volume), the flux of charge along each volume's links, and their open areas."""
    charges = links.charges
    S, steepest = len(charges), _steepest(charges)
    for link in range(len(links.ends)):
        a, b = np.int64(links.ends[link, 0]), np.int64(links.ends[link, 1])
        forward, backward, _, _ = _weights(links, u[b, S] - u[a, S], steepest)
        flux = forward * load(u, a * (S + 1), charges) - backward * load(u, b * (S + 1), charges)
        charge = total(lanes_of(charges) * load(links.table, links.kind[link] * (S + 1), charges) * flux)
        for end in (a, b):
            current[axis[link], end] += links.weight[link] * charge
            area[axis[link], end] += links.weight[link] * spacing[axis[link], box[a, axis[link]]]
