"""Where a case's channels, boundaries and electrodes lie on a mesh. One that lies nowhere is refused.

The cutting is remembered, since the points of a sweep share a mesh.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from hpcpnp.case.geometry import Beyond, Edge
from hpcpnp.case.membrane import Channel
from hpcpnp.case.model import Case, Electrode
from hpcpnp.mesh import regions
from hpcpnp.mesh.model import Mesh, Selection

T = TypeVar("T")
REMEMBERED = 256


class Places:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.known: dict[Hashable, Any] = {}

    def remember(self, key: Hashable, find: Callable[[], T]) -> T:
        if key not in self.known:
            if len(self.known) == REMEMBERED:
                self.known.clear()
            self.known[key] = find()
        return self.known[key]

    def empty(self, selection: Selection) -> bool:
        return not self.mesh.world.any(len(selection.index))

    def on_edges(self, case: Case, edges: tuple[Edge, ...], region: int | None) -> Selection:
        return self.remember((edges, region), lambda: regions.on_edges(case, self.mesh, edges, region))

    def membrane(self, region: int) -> np.ndarray:
        """For each patch, 1 if it is the region's own, -1 if it is a neighbour's in contact, else 0."""
        patches, compartment = self.mesh.patches, self.mesh.compartment
        touching = patches.contact & (compartment[patches.outside] == region)
        return (compartment[patches.inside] == region).astype(int) - touching

    def channel(self, case: Case, region: int, channel: Channel) -> Selection:
        """Patches, and the fraction of each. Only gap junctions lie where two cells touch."""
        patches, where = self.mesh.patches, channel.where
        if channel.junction is None:
            fraction = 1.0 * ((self.membrane(region) == 1) & ~patches.contact)
        else:
            fraction = 1.0 * (self.membrane(region) * self.membrane(channel.junction) == -1)
        if where is not None:
            covered = self.remember(("cover", where), lambda: regions.cover(case, self.mesh, where))
            fraction *= np.bincount(covered.index, covered.weight, len(patches))
        found = Selection(index := np.flatnonzero(fraction), fraction[index])
        if not self.empty(found):
            return found
        name = case.regions[region].name
        if channel.junction is not None:
            other = case.regions[channel.junction].name
            raise case.fault(
                channel.key, f"{name} and {other} do not touch here. Give their shapes a common edge."
            )
        raise case.fault(
            f"{channel.key}.where" if where else channel.key,
            f"covers none of the membrane of {name}. Move it onto the membrane, in {case.grid.unit}.",
        )

    def electrode(self, case: Case, electrode: Electrode) -> Selection:
        """Volumes, with weights that sum to 1 over all ranks."""
        place, region = electrode.place, electrode.region
        if isinstance(place, Beyond):
            found = self.on_edges(case, place.edges, region)
        else:
            found = self.remember((place, region), lambda: regions.overlap(case, self.mesh, place, region))
        if self.empty(found):
            name = case.regions[region].name
            raise case.fault(
                electrode.key, f"lies outside {name}. Move it, or name the region that it lies in."
            )
        return Selection(found.index, found.weight / self.mesh.world.sum(found.weight.sum()))
