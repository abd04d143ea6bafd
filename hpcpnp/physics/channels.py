"""The laws by which channels move ions, in mM nm/ms outward.

A channel sees `sides`, a (2 S + 1, ...) array: the concentrations inside, those outside, and the
voltage in kT/e. `perturb` adds an axis of small steps in each, from which `slopes` takes derivatives.
"""

from typing import Any

import numpy as np

from hpcpnp.case.membrane import Channel, Goldman, Ohmic, Pump
from hpcpnp.case.model import Case
from hpcpnp.constants import FLUX_PER_CURRENT, thermal_voltage
from hpcpnp.physics.kinetics import Kinetics, mass_action, net_counts
from hpcpnp.physics.transport import bernoulli

DILUTE = 1e-7  # mM


def sides_of(inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """(2 S + 1, 1, sites) from the (sites, S + 1) unknowns on each side."""
    return np.concatenate([inside.T[:-1], outside.T[:-1], inside.T[-1:] - outside.T[-1:]])[:, None]


def perturb(sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`sides` and then a copy for a step in each variable, along the second axis; and those steps."""
    size = np.abs(sides[:-1, 0])
    steps = np.full(sides[:, 0].shape, 1e-7)
    steps[:-1] = 1e-7 * (size + 1e-3 * np.roll(size, len(size) // 2, axis=0)) + 1e-14
    varied = np.repeat(sides, len(sides) + 1, axis=1)
    index = np.arange(len(sides))
    varied[index, index + 1] += steps
    return varied, varied[index, index + 1] - sides[:, 0]


def slopes(results: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(..., side, S + 1, sites): derivatives of (..., copies, sites) results by each side's unknowns."""
    slope = (results[..., 1:, :] - results[..., :1, :]) / steps
    count = len(steps) // 2
    slope = slope[..., [[*range(count), -1], [*range(count, 2 * count), -1]], :]
    slope[..., 1, -1, :] *= -1
    return slope


class Variables(dict[str, Any]):
    """What a channel's expressions may name. Nernst potentials are worked out when first asked for."""

    def __init__(self, case: Case, sides: np.ndarray, time: float, position: np.ndarray) -> None:
        self.species, self.thermal = case.species, thermal_voltage(case.temperature)
        self.inside, self.outside = sides[: len(case.species)], sides[len(case.species) : -1]
        self.voltage = sides[-1]
        super().__init__(zip(case.grid.names, position.T, strict=True), t=time, v=self.thermal * self.voltage)
        for species, inside, outside in zip(case.species, self.inside, self.outside, strict=True):
            self[f"{species.name}_in"], self[f"{species.name}_out"] = inside, outside

    def log_ratio(self, s: int) -> np.ndarray:
        """Below DILUTE the logarithm goes on along its tangent, so that an ion can run out smoothly."""
        outside, inside = np.maximum(self.outside[s], DILUTE), np.maximum(self.inside[s], DILUTE)
        return np.log(outside / inside) + ((self.outside[s] - outside) - (self.inside[s] - inside)) / DILUTE

    def __missing__(self, name: str) -> Any:
        s = [f"E_{species.name}" for species in self.species].index(name)
        self[name] = self.thermal / self.species[s].charge * self.log_ratio(s)
        return self[name]


class Law:
    """One channel's states and fluxes."""

    def __init__(self, case: Case, channel: Channel) -> None:
        self.channel, self.kinetics = channel, Kinetics(channel)
        self.charges = np.array([species.charge for species in case.species], float)
        reactions = self.kinetics.reactions
        self.taken = -net_counts(reactions, [f"{species.name}_in" for species in case.species])
        self.given = net_counts(reactions, [f"{species.name}_out" for species in case.species])
        self.carries = bool(self.taken.any() or self.given.any())
        if self.carries:  # the charge of each state, up to a constant, follows from what binds to it
            binding = (self.taken - self.given) @ self.charges
            self.state_charges = np.linalg.lstsq(self.kinetics.changes, binding)[0]

    def fluxes(self, values: Variables) -> np.ndarray:
        """(2, S, ...): what leaves the inside, and what reaches the outside. The rest is bound."""
        flux = np.zeros((2, *values.inside.shape))
        opened = self.channel.open(values)
        for current in self.channel.currents:
            if isinstance(current, Pump):
                cycles = opened * current.rate(values)
                for s, count in enumerate(current.moves):
                    if count:
                        flux[0, s] += count * cycles
                continue
            s = current.species
            if isinstance(current, Ohmic):
                drive = (values["v"] - current.reversal(values)) * (FLUX_PER_CURRENT / self.charges[s])
                flux[0, s] += opened * current.conductance(values) * drive
            elif isinstance(current, Goldman):
                x = self.charges[s] * values.voltage
                drive = bernoulli(-x) * values.inside[s] - bernoulli(x) * values.outside[s]
                flux[0, s] += opened * current.permeability(values) * drive
        flux[1] = flux[0]
        if self.carries:
            for reaction, *counts in zip(self.kinetics.reactions, self.taken, self.given, strict=True):
                flow = self._sites(values) * mass_action(reaction, values)[0]
                for side, s in np.argwhere(counts):
                    flux[side, s] += counts[side][s] * flow
        return flux

    def bound_charge(self, values: Variables) -> Any:
        if not self.carries:
            return 0.0
        charges = zip(self.state_charges, self.kinetics.states, strict=True)
        return self._sites(values) * sum(charge * values[state] for charge, state in charges)

    def _sites(self, values: Variables) -> Any:
        assert self.channel.scheme
        return self.channel.scheme.density * self.channel.open(values)
