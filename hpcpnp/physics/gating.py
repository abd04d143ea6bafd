"""Gated materials: diffusion coefficients that follow channels, which read two points.

A conductance g becomes the permeability at which the Goldman-Hodgkin-Katz flux equals the ohmic
one (Clay 2016 matches them at 0 mV). With x = z v and x_E = ln(c_out / c_in), in kT/e,

    P = g (kT/e) B(x - x_E) / (z^2 F B(x) c_out),   and   D = P thickness / partition.
"""

import numpy as np

from hpcpnp.case.membrane import Gating, Ohmic, Pore
from hpcpnp.case.model import Case
from hpcpnp.constants import FLUX_PER_CURRENT
from hpcpnp.linear.border import Sparse, sense
from hpcpnp.mesh import sample
from hpcpnp.mesh.medium import Medium
from hpcpnp.mesh.model import Mesh
from hpcpnp.physics.channels import DILUTE, Variables, perturb, sides_of, slopes
from hpcpnp.physics.kinetics import Kinetics
from hpcpnp.physics.state import Stage, State
from hpcpnp.physics.transport import Links, bernoulli, unit_fluxes


class GatedMaterials:
    """Sets rows of the links' table, so it must be added before the bulk fluxes."""

    pairs = np.zeros((0, 2), int)

    def __init__(self, case: Case, mesh: Mesh, medium: Medium, links: Links, initial: np.ndarray) -> None:
        assert medium.gated
        self.case, self.mesh, self.gated, self.links = case, mesh, medium.gated, links
        self.width = initial.shape[1]
        self.regions = [case.regions[r] for r in self.gated.regions]
        self.gatings: list[Gating] = [region.gating for region in self.regions if region.gating]
        self.kinetics = [[Kinetics(channel) for channel in gating.channels] for gating in self.gatings]
        self.columns: list[str] = []
        self.sensors: list[Sparse] = []
        for region, gating, channels in zip(self.regions, self.gatings, self.kinetics, strict=True):
            for channel, kinetics in zip(gating.channels, channels, strict=True):
                self.columns += [f"{region.name}.{channel.name}.{state}" for state in kinetics.names]
            for point in (gating.inside, gating.outside):
                compartment = sample.compartment_at(case, point)
                side = medium.portions.side(point, compartment)
                (volumes, weight), _ = medium.portions.at_point(point, compartment, side)
                if not mesh.world.any(len(volumes)):
                    raise case.fault(
                        f"regions.{region.name}", f"reads the point {point}. Move that into the grid."
                    )
                self.sensors += [
                    (volumes.astype(np.int64) * self.width + k, weight) for k in range(self.width)
                ]
        self.matched = self._match(self._sides(initial))
        self.moving = sorted(
            {
                (r, current.species)
                for r, gating in enumerate(self.gatings)
                for channel in gating.channels
                for current in channel.currents
                if isinstance(current, Ohmic | Pore)
            }
        )
        self.chosen = np.flatnonzero(np.isin(links.kind, self.gated.rows))
        self.row = np.argsort(self.gated.rows)[
            np.searchsorted(np.sort(self.gated.rows), links.kind[self.chosen])
        ]
        self.actuators: list[Sparse] = []
        self.gain = np.zeros((len(self.moving), len(self.sensors)))

    def _sides(self, u: np.ndarray) -> np.ndarray:
        inside, outside = sense(self.mesh.world, self.sensors, u).reshape(-1, 2, self.width).swapaxes(0, 1)
        return sides_of(inside, outside)

    def start(self, u: np.ndarray) -> np.ndarray:
        states = np.zeros(len(self.columns))
        self._extra(self._sides(u), None, states)
        return states

    def _extra(self, sides: np.ndarray, stage: Stage | None, states: np.ndarray) -> np.ndarray:
        """(S, copies, regions): what the open channels add to each diffusion coefficient."""
        extra, column = np.zeros((self.width - 1, *sides.shape[1:])), 0
        for r, gating in enumerate(self.gatings):
            values = Variables(
                self.case, sides[..., r], stage.time if stage else 0.0, np.array(gating.inside)
            )
            for channel, kinetics in zip(gating.channels, self.kinetics[r], strict=True):
                own = slice(column, column := column + len(kinetics.names))
                if stage:
                    kinetics.advance(values, stage.rate, stage.base.gates[own])
                else:
                    kinetics.start(values)
                states[own] = [np.ravel(values[name])[0] for name in kinetics.names]
                opened = np.maximum(channel.open(values), 0.0)
                for current in channel.currents:
                    if isinstance(current, Pore):
                        extra[current.species, :, r] += opened * current.diffusion(values)
                    elif isinstance(current, Ohmic):
                        s, running = current.species, gating.calibration == "running"
                        ratio = (
                            self._calibration(r, s, values, values.voltage) if running else self.matched[r, s]
                        )
                        extra[s, :, r] += opened * current.conductance(values) * ratio
        return extra

    def _match(self, sides: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
        """By region and species, the calibration at 0 mV and the initial concentrations."""
        matched = {}
        for r, gating in enumerate(self.gatings):
            values = Variables(self.case, sides[..., r], 0.0, np.array(gating.inside))
            for s in sorted(
                {c.species for each in gating.channels for c in each.currents if isinstance(c, Ohmic)}
            ):
                if not (values.inside[s] > 0 and values.outside[s] > 0):
                    raise self.case.fault(
                        f"regions.{self.regions[r].name}.gating",
                        f"a conductance needs some {self.case.species[s].name} on both sides. "
                        "Move `inside` and `outside` into the water, or give the ion a `diffusion`.",
                    )
                matched[r, s] = self._calibration(r, s, values, np.zeros(1))
        return matched

    def _calibration(self, r: int, s: int, values: Variables, voltage: np.ndarray) -> np.ndarray:
        """The diffusion coefficient for a unit conductance."""
        charge = self.case.species[s].charge
        x, outside = charge * voltage, np.maximum(values.outside[s], DILUTE)
        permeability = bernoulli(x - values.log_ratio(s)) / (bernoulli(x) * outside)
        length = (self.gatings[r].thickness or 0.0) / (self.regions[r].partition[s] or 1.0)
        return permeability * (length * FLUX_PER_CURRENT * values.thermal / charge**2)

    def add(self, state: State, stage: Stage, residual: np.ndarray, blocks: np.ndarray | None) -> None:
        sides = self._sides(state.u)
        if blocks is not None:
            sides, steps = perturb(sides)
        extras = self._extra(sides, stage, state.gates)
        extra = extras[:, 0].T
        self.links.table[self.gated.rows, :-1] = diffusion = self.gated.diffusion(extra)
        if blocks is None:
            return
        by_side, fluxes = slopes(extras, steps), unit_fluxes(self.links, state.u, self.chosen)
        self.gain, self.actuators = np.zeros_like(self.gain), []
        ends = self.links.ends[self.chosen]
        volumes, place = np.unique(ends, return_inverse=True)
        owned = volumes < self.mesh.owned
        for gain, (r, s) in zip(self.gain, self.moving, strict=True):
            gain.reshape(-1, 2, self.width)[r] = by_side[s, ..., r]
            nudged = extra.copy()
            nudged[r, s] += (step := 1e-6 * extra[r, s] + 1e-9)
            change = fluxes[:, s] * ((self.gated.diffusion(nudged) - diffusion)[self.row, s] / step)
            leaving = np.bincount(place.ravel(), np.outer(change, [1, -1]).ravel(), len(volumes))
            self.actuators.append((volumes[owned].astype(np.int64) * self.width + s, leaving[owned]))
