"""Membrane links: the capacitor, the channels, and their states.

Under PNP the capacitor's charge Cm V is a displacement in Gauss's law. In the electroneutral model
(Mori and Peskin 2009) each side stores it, and species s holds the fraction lambda_s of it, which
relaxes towards z_s^2 c_s / sum(z^2 c). Charge bound to a transporter counts with the inside.
"""

from dataclasses import dataclass

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.constants import FLUX_PER_CURRENT, thermal_voltage
from hpcpnp.physics.channels import Law, Variables, perturb, sides_of, slopes
from hpcpnp.physics.places import Places
from hpcpnp.physics.state import Stage, State

VOLTAGE = 0  # the first column of `State.patches`, in kT/e
TRACE = 1e-30  # keeps a quotient finite


@dataclass(eq=False)
class Site:
    """The patches that one channel covers."""

    name: str  # region.channel
    region: int
    law: Law
    index: np.ndarray
    fraction: np.ndarray
    reverse: bool  # a gap junction whose own cell is on the patches' - side
    columns: slice
    flux: np.ndarray  # (2, S, patches) at the last evaluation, as `Law.fluxes` gives it


class Membranes:
    def __init__(self, case: Case, places: Places) -> None:
        mesh = places.mesh
        self.case, self.patches = case, mesh.patches
        self.charges = np.array([species.charge for species in case.species], float)[:, None, None]
        self.neutral = case.model == "electroneutral"
        self.ends = np.stack([self.patches.inside, self.patches.outside])
        self.compartments = mesh.compartment[self.ends]
        self.pairs = np.stack(np.broadcast_arrays(self.ends[:, None], self.ends[None]), -1).reshape(-1, 2)

        own, other = np.array([r.membrane.capacitance if r.membrane else 0.0 for r in case.regions])[
            self.compartments
        ]
        series = own * other / np.maximum(own + other, TRACE)
        self.capacitance = np.where(self.patches.contact, series, own)
        self.capacitance *= FLUX_PER_CURRENT * thermal_voltage(case.temperature)

        self.columns = ["voltage"]
        self.sites: list[Site] = []
        for r, region in enumerate(case.regions):
            for channel in region.membrane.channels if region.membrane else ():
                law, name = Law(case, channel), f"{region.name}.{channel.name}"
                index, fraction = places.channel(case, r, channel)
                reverse = channel.junction is not None and mesh.world.any(
                    (self.compartments[1, index] == r).any()
                )
                columns = slice(len(self.columns), len(self.columns) + len(law.kinetics.names))
                self.columns += [f"{name}.{state}" for state in law.kinetics.names]
                flux = np.zeros((2, len(case.species), len(index)))
                self.sites.append(Site(name, r, law, index, fraction, reverse, columns, flux))
        self.kinetic = len(self.columns)  # after these come lambda / z on each side, then the layers' amounts
        self.width = self.kinetic + 4 * len(case.species) * self.neutral
        self.layer_columns = slice((self.kinetic + self.width) // 2, self.width)
        self.bound_at_start = self.bound = np.zeros(len(self.patches))
        self.flux = np.zeros((2, len(case.species), len(self.patches)))  # out of each side's volume

    def start(self, u: np.ndarray) -> np.ndarray:
        """The patches' initial states: channels at rest, and the layers charged to the voltage in `u`."""
        sides = sides_of(*u[self.ends])
        states = np.zeros((len(self.patches), self.width))
        self.bound_at_start = np.zeros(len(self.patches))
        for site in self.sites:
            values = self._variables(site, sides, 0.0)
            site.law.kinetics.start(values)
            self._keep(site, values, states)
            self.bound_at_start[site.index] += np.ravel(site.fraction * site.law.bound_charge(values))
        self.charge_layers(u, states)
        return states

    def charge_layers(self, u: np.ndarray, states: np.ndarray) -> None:
        sides = sides_of(*u[self.ends])
        states[:, VOLTAGE] = sides[-1, 0]
        if self.neutral:
            self._layers(sides, np.zeros(sides[-1].shape), 0.0, states, states)

    def add(self, state: State, stage: Stage, residual: np.ndarray, blocks: np.ndarray | None) -> None:
        if not len(self.patches):
            return
        sides = sides_of(*state.u[self.ends])
        state.patches[:, VOLTAGE] = sides[-1, 0]
        if blocks is not None:
            sides, steps = perturb(sides)
        rows = np.zeros((2, len(self.charges) + 1, *sides.shape[1:]))
        bound = self._channels(sides, stage, state.patches, rows[:, :-1])
        self.flux, self.bound = rows[:, :-1, 0].copy(), bound[0]
        if self.neutral:
            rows[:, :-1] += self._layers(sides, bound, stage.rate, stage.base.patches, state.patches)
        else:
            rows[:, -1] = self._layer_charges(sides, bound)
        rows *= self.patches.area
        for end, share in zip(self.ends, rows[:, :, 0], strict=True):
            np.add.at(
                residual.ravel(), (end * len(share) + np.arange(len(share))[:, None]).ravel(), share.ravel()
            )
        if blocks is not None:
            by_side = slopes(rows, steps).transpose(0, 2, 4, 1, 3)
            blocks.reshape(by_side.shape)[:] = by_side

    def voltage(self, u: np.ndarray) -> np.ndarray:
        return u[self.ends[0], -1] - u[self.ends[1], -1]

    def surface_charges(self, u: np.ndarray) -> np.ndarray:
        """(2, patches): the charge in the layer on each side, in mM nm."""
        return self._layer_charges(sides_of(*u[self.ends]), self.bound[None])[:, 0]

    def _layer_charges(self, sides: np.ndarray, bound: np.ndarray) -> np.ndarray:
        charge = self.capacitance * sides[-1]
        return np.stack([charge - bound, -charge])

    def _channels(self, sides: np.ndarray, stage: Stage, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Add the channels' fluxes to `rows`, and return the charge that they have bound."""
        bound = np.zeros(sides[-1].shape) - self.bound_at_start
        for site in self.sites:
            if not len(site.index):
                continue
            values = self._variables(site, sides, stage.time)
            site.law.kinetics.advance(values, stage.rate, stage.base.patches[site.index, site.columns].T)
            self._keep(site, values, states)
            flux = site.law.fluxes(values)
            site.flux = flux[:, :, 0].copy()
            flux *= site.fraction
            flux[1] *= -1
            rows[..., _compact(site.index)] += flux[::-1] if site.reverse else flux
            if site.law.carries:
                bound[:, site.index] += site.fraction * site.law.bound_charge(values)
        return bound

    def _layers(
        self, sides: np.ndarray, bound: np.ndarray, rate: float, base: np.ndarray, states: np.ndarray
    ) -> np.ndarray:
        """Update the electroneutral layers, and return the (2, S, ...) rate at which they take ions."""
        ions = self.charges * np.maximum(sides[:-1].reshape(2, len(self.charges), *sides.shape[1:]), 0.0)
        target = ions / np.maximum((self.charges * ions).sum(axis=1, keepdims=True), TRACE)
        old_share, old_amount = base[:, self.kinetic :].T.reshape(2, 2, len(self.charges), 1, len(base))
        lag = rate * self.case.relaxation
        share = (target + lag * old_share) / (1 + lag)
        amount = share * self._layer_charges(sides, bound)[:, None]
        taken = rate * (amount - old_amount)
        states[:, self.kinetic :] = np.concatenate([*share[:, :, 0], *amount[:, :, 0]]).T
        return taken

    def layer_amounts(self, states: np.ndarray) -> np.ndarray:
        """(2, S, patches): the ions that the electroneutral layers hold, in mM nm^3."""
        shape = (2, len(self.charges), len(states))
        if not self.neutral:
            return np.zeros(shape)
        return states[:, self.layer_columns].T.reshape(shape) * self.patches.area

    def _variables(self, site: Site, sides: np.ndarray, time: float) -> Variables:
        sides = sides[..., _compact(site.index)]
        if site.reverse:
            sides = np.concatenate([np.roll(sides[:-1], len(self.charges), axis=0), -sides[-1:]])
        return Variables(self.case, sides, time, self.patches.center[site.index])

    def _keep(self, site: Site, values: Variables, states: np.ndarray) -> None:
        for column, name in enumerate(site.law.kinetics.names, site.columns.start):
            states[site.index, column] = np.atleast_2d(values[name])[0]


def _compact(index: np.ndarray) -> np.ndarray | slice:
    """A slice where the increasing `index` has no gaps, which spares a copy."""
    return slice(index[0], index[-1] + 1) if len(index) and index[-1] - index[0] == len(index) - 1 else index
