"""Pinned unknowns: the values held on edges, and in the cells beyond the grid."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpnp.case.geometry import Beyond, Edge
from hpcpnp.case.model import Boundary, Case
from hpcpnp.constants import thermal_voltage
from hpcpnp.formulas.expression import Expression
from hpcpnp.formulas.faults import brief
from hpcpnp.mesh.model import Mesh
from hpcpnp.physics.places import Places


@dataclass(frozen=True, eq=False)
class Pin:
    """One unknown on one boundary's volumes."""

    boundary: Boundary
    unknown: int
    volumes: np.ndarray
    value: Expression | np.ndarray
    unit: float
    position: dict[str, np.ndarray]

    def at(self, time: float) -> np.ndarray:
        value = self.value({**self.position, "t": time}) if isinstance(self.value, Expression) else self.value
        return np.broadcast_to(value / self.unit, self.volumes.shape)

    @cached_property
    def constant(self) -> np.ndarray | None:
        """Its values, if they are the same at all times."""
        return None if isinstance(self.value, Expression) and "t" in self.value.variables else self.at(0.0)


class Boundaries:
    """Where two boundaries meet at a corner, the later one holds the node."""

    def __init__(self, case: Case, places: Places, initial: np.ndarray) -> None:
        mesh = places.mesh
        self.case, self.mesh, self.time = case, mesh, 0.0
        beyond = np.array([isinstance(region.shape, Beyond) for region in case.regions])
        beyond[0] = case.grid.reservoir
        self.beyond = np.flatnonzero(beyond[mesh.compartment[: mesh.owned]])
        self.dirichlet_index = [
            pin for boundary in case.boundaries for pin in self._pins(boundary, places, initial)
        ]
        self.dirichlet = np.zeros((mesh.owned, initial.shape[1]), bool)
        self.dirichlet[self.beyond] = True
        for pin in self.dirichlet_index:
            self.dirichlet[pin.volumes, pin.unknown] = True
        self.clamped = initial[self.beyond]
        with mesh.world.together():
            self._refuse_conflicts()
            self._refuse_bad_values()

    def _pins(self, boundary: Boundary, places: Places, initial: np.ndarray) -> list[Pin]:
        case, mesh, region = self.case, self.mesh, boundary.region
        if region is not None and isinstance(case.regions[region].shape, Beyond):
            volumes = np.flatnonzero(mesh.compartment[: mesh.owned] == region)
        else:
            volumes = places.on_edges(case, boundary.edges, region).index
        if not mesh.world.any(len(volumes)):
            within = "" if region is None else f" of {case.regions[region].name}"
            raise case.fault(
                boundary.key,
                f"selects no node{within}. Check its edge and region, and let its range, "
                f"in {case.grid.unit}, include a grid line.",
            )
        points = mesh.position(volumes) + mesh.cuts.gaps.of(mesh.key[volumes])
        position = dict(zip(case.grid.names, points.T, strict=True))
        units = [1.0] * len(case.species) + [thermal_voltage(case.temperature)]
        return [
            Pin(
                boundary,
                k,
                volumes,
                initial[volumes, k] if isinstance(value, str) else value,
                units[k],
                position,
            )
            for k, value in enumerate((*boundary.ions, boundary.potential))
            if value is not None
        ]

    def _name(self, pin: Pin) -> str:
        return (*(species.name for species in self.case.species), "the potential")[pin.unknown]

    def _refuse_conflicts(self) -> None:
        for first, second in itertools.combinations(self.dirichlet_index, 2):
            edges = itertools.product(first.boundary.edges, second.boundary.edges)
            if first.unknown != second.unknown or not any(_overlap(*pair) for pair in edges):
                continue
            _, i, j = np.intersect1d(first.volumes, second.volumes, return_indices=True)
            times = np.linspace(0, self.case.run.until or 0.0, 17 if self.case.run.until else 1)
            if not all(np.allclose(first.at(t)[i], second.at(t)[j], 1e-9, 0, True) for t in times):
                raise self.case.fault(
                    second.boundary.key,
                    f"conflicts with {first.boundary.key}: they hold {self._name(first)} at different "
                    "values on the same part of an edge. Narrow one with a range or a region, or remove it.",
                )

    def _refuse_bad_values(self) -> None:
        for pin in self.dirichlet_index:
            values, ions = pin.at(0.0), pin.unknown < len(self.case.species)
            if not np.isfinite(values).all() or (ions and (values < 0).any()):
                mend = "a finite value" + ions * " of 0 or more"
                raise self.case.fault(pin.boundary.key, f"{self._name(pin)} needs {mend} all along the edge.")
            if self.case.model == "electroneutral" and not ions:
                charged = [s for s, species in enumerate(self.case.species) if species.charge]
                if not self.dirichlet[pin.volumes][:, charged].all():
                    raise self.case.fault(
                        pin.boundary.key,
                        "holds the potential but not the ions, and the electroneutral model has no layer to "
                        "screen such a wall. Add `ions: fixed`, or use `model: pnp`.",
                    )

    def apply(self, u: np.ndarray, time: float) -> None:
        """Set the Dirichlet values on the owned volumes."""
        u[self.beyond] = self.clamped
        self.time = time
        for pin in self.dirichlet_index:
            u[pin.volumes, pin.unknown] = pin.at(time) if pin.constant is None else pin.constant

    def trouble(self) -> str:
        """Which formula was not finite on this tile, when they were last applied."""
        for pin in self.dirichlet_index:
            if isinstance(pin.value, Expression) and not np.isfinite(pin.at(self.time)).all():
                return f"in {pin.boundary.key}, '{brief(pin.value.text)}' is not finite"
        return ""

    def unscreened(self, voltage: np.ndarray) -> list[str]:
        """A warning if a charged membrane meets an edge that holds the ions but not the potential."""
        patches = self.mesh.patches
        ends = np.stack([patches.inside, patches.outside])
        dirichlet = self.dirichlet[ends]
        charged = [s for s, species in enumerate(self.case.species) if species.charge]
        meant = np.zeros(len(self.dirichlet), bool)
        for pin in self.dirichlet_index:
            meant[pin.volumes] |= pin.boundary.bare_corners
        bare = (dirichlet[..., charged].all(axis=-1) & ~dirichlet[..., -1] & ~meant[ends]).any(axis=0)
        found = np.flatnonzero(bare & (np.abs(voltage) > 0.01))
        own = [
            (int(patches.key[p]), int(self.mesh.compartment[patches.inside[p]]), patches.center[p])
            for p in found
        ]
        first: dict[int, str] = {}
        for _, region, point in sorted(
            itertools.chain(*self.mesh.world.share(own[:100])), key=lambda row: row[0]
        ):
            first.setdefault(region, f"{self.case.regions[region].name} at {describe(self.mesh, point)}")
        if not (first and charged) or self.case.model != "pnp":
            return []
        return [
            f"A charged membrane meets an edge where the ions are fixed but the potential is not "
            f"({'; '.join(first.values())}). No Debye layer can form at such a corner, so its field "
            "drives a steady current like a pump's, on any grid. Fix the potential on that edge too, "
            "or add `bare_corners: true` to its line if you mean this."
        ]


def _overlap(first: Edge, second: Edge) -> bool:
    """Whether two edges share more than a rim."""
    ranges = [pair for a, pair in enumerate(zip(first.ranges, second.ranges, strict=True)) if a != first.axis]
    same = (first.axis, first.upper) == (second.axis, second.upper)
    return same and all(max(a[0], b[0]) < min(a[1], b[1]) or a == b for a, b in ranges)


def describe(mesh: Mesh, point: np.ndarray) -> str:
    """A place, for a message."""
    where = ", ".join(
        f"{name} = {round(x, 9) + 0:.4g}" for name, x in zip(mesh.grid.names, point, strict=True)
    )
    return f"{where} {mesh.grid.unit}"
