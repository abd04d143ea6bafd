"""Where a case's channels, boundaries and electrodes lie on a mesh. One that lies nowhere is refused.

The cutting is remembered, since the points of a sweep share a mesh.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from hpcpnp.case.cells import Labels, among, spelled_out
from hpcpnp.case.geometry import Beyond, Edge, Point, Shape
from hpcpnp.case.membrane import Channel
from hpcpnp.case.model import Case, Electrode
from hpcpnp.formulas.expression import Expression
from hpcpnp.geometry.arrays import sums
from hpcpnp.geometry.levels import describe
from hpcpnp.mesh import pockets, regions, sample
from hpcpnp.mesh.cables import along, nearfield
from hpcpnp.mesh.cover import means_of
from hpcpnp.mesh.model import Mesh, Selection

T = TypeVar("T")
REMEMBERED = 256
ASTRAY = 1.0  # diagonals of a box: a point farther from a membrane was not meant to be on it
LISTED = 12  # cells, in a message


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
        return self.remember(
            (edges, region), lambda: regions.on_edges(case, self.mesh.gridded, edges, region)
        )

    def holds(self, region: int, cells: Labels | None, volumes: np.ndarray | slice) -> np.ndarray:
        """Whether each of some volumes lies in a compartment, and in one of these cells if any are picked."""
        own = self.mesh.compartment[volumes] == region
        return own if cells is None else own & among(self.mesh.cell[volumes], cells)

    def sides(self, region: int, cells: Labels | None = None) -> np.ndarray:
        """(2, patches): whether each is their membrane as its inside, and as the outside of a contact."""
        patches = self.mesh.patches
        inside, outside = (self.holds(region, cells, side) for side in (patches.inside, patches.outside))
        return np.stack([inside, outside & patches.contact])

    def membrane(self, region: int, cells: Labels | None = None) -> np.ndarray:
        """For each patch, 1 if it faces out of them, -1 if into them, and 0 if it does both or neither."""
        return np.subtract(*self.sides(region, cells).astype(int))

    def shut_in(self, case: Case) -> np.ndarray:
        return self.remember("shut in", lambda: pockets.shut_in(case, self.mesh))

    def require_cells(self, case: Case, key: str, region: int, cells: Labels | None) -> None:
        mesh, owned = self.mesh, slice(self.mesh.owned)
        if cells is None or mesh.world.any(self.holds(region, cells, owned).any()):
            return
        there = np.unique(mesh.world.join(np.unique(mesh.cell[owned][self.holds(region, None, owned)])))
        listed = ", ".join(map(str, there[:LISTED])) + f" and {len(there) - LISTED:,} more" * (
            len(there) > LISTED
        )
        raise case.fault(
            f"{key}.cell",
            f"{case.regions[region].name} has no cell {spelled_out(cells)} in the grid. It has {listed}.",
        )

    def channel(self, case: Case, region: int, channel: Channel) -> Selection:
        """Patches, and the fraction of each. Only gap junctions lie where two cells touch."""
        patches, where = self.mesh.patches, channel.where
        self.require_cells(case, f"{channel.key}.where", region, channel.cells)
        own = self.sides(region, channel.cells)
        if channel.junction is None:
            fraction = 1.0 * (own[0] & ~self.shut_in(case))
        else:
            fraction = 1.0 * (own & self.sides(channel.junction)[::-1]).any(axis=0)
        if channel.at and self.mesh.world.any(fraction.any()):
            key = "at", region, channel.junction, channel.at, channel.cells
            count = self.remember(key, lambda: self._at_points(case, region, channel, fraction > 0))
            fraction = count * channel.area / patches.area
        elif where is not None and self.mesh.cables and region in case.cables:
            assert not isinstance(where, Beyond)
            fraction[self.mesh.cables.patches] *= along.covered(self.mesh, region, where)
        elif where is not None:
            covered = self.remember(("cover", where), lambda: regions.cover(case, self.mesh.gridded, where))
            fraction *= np.bincount(covered.index, covered.weight, len(patches))
        found = Selection(index := np.flatnonzero(fraction), fraction[index])
        if not self.empty(found):
            return found
        name = case.regions[region].name
        if channel.junction is not None:
            other, population = case.regions[channel.junction].name, case.populations.get(region)
            mend = (
                "Leave out the `gap`"
                if population and population.tissue.gap
                else "Give their shapes a common edge"
            )
            raise case.fault(channel.key, f"{name} and {other} do not touch here. {mend}.")
        if region in case.populations and not self.mesh.world.any((own[0] & ~self.shut_in(case)).any()):
            raise case.fault(
                channel.key,
                f"the cells of {name} touch others all over, where only a `junction` can lie. "
                "Give their shape a `gap`, or name the label of the `bath`.",
            )
        raise case.fault(
            f"{channel.key}.where" if where else channel.key,
            f"covers none of the membrane of {name}. Move it onto the membrane, in {case.grid.unit}.",
        )

    def _at_points(self, case: Case, region: int, channel: Channel, allowed: np.ndarray) -> np.ndarray:
        """How many channels each patch has. One that lies between patches is shared among them."""
        count, cables, mesh = np.zeros(len(allowed)), self.mesh.cables, self.mesh.gridded
        for point in channel.at:
            if cables and region in case.cables:
                index, weight = self.on_cable(case, channel.key, point, allowed[cables.patches])
                count[cables.patches.start + index] += weight
                continue
            index, weight = sample.on_membrane(mesh, allowed[: len(mesh.patches)], point)
            count[index] += weight
            gap = mesh.world.min(sample.gaps(mesh, index, point).min(initial=np.inf))
            boxes = mesh.cuts.boxes
            if gap > ASTRAY * np.linalg.norm(boxes.width(boxes.at(np.array([point])))):
                raise case.fault(
                    f"{channel.key}.at",
                    f"{describe(case.grid, np.array(point))} lies {gap:.3g} {case.grid.unit} from the "
                    f"membrane of {case.regions[region].name}. Move it onto that.",
                )
        return count

    def mean(
        self, case: Case, key: str, formula: float | Expression, index: np.ndarray, sign: str = ""
    ) -> np.ndarray:
        """A formula of place over each of some patches. `sign` is as for `signed`. Collective."""
        mesh, patches = self.mesh, self.mesh.patches
        formula = formula if isinstance(formula, Expression) else Expression.of(formula)
        if formula.constant is not None:
            return np.full(len(index), formula.constant)
        place = np.hstack([patches.center[index], mesh.along(patches.inside[index])])
        values = formula(dict(zip(case.coordinates, place.T, strict=True))) + np.zeros(len(index))
        if mesh.gridded.patches.facets is not None and formula.variables <= set(case.grid.names):
            patch, (corners, area) = mesh.gridded.patches.facets
            facets = np.flatnonzero(np.isin(patch, index))
            each = area[facets] * means_of(case, corners[facets], formula)
            on_grid = index < len(mesh.gridded.patches)
            values[on_grid] = (sums(patch[facets], each, len(patches)) / patches.area)[index[on_grid]]
        sound = np.isfinite(values) & {"": True, "positive": values > 0, "zero or more": values >= 0}[sign]
        with mesh.world.together():
            for k in np.flatnonzero(~sound)[:1]:
                raise case.fault(
                    key,
                    f"'{formula.text}' must be {sign or 'finite'} all along the membrane, and is not at "
                    f"{describe(case.grid, patches.center[index[k]])}.",
                )
        return values

    def electrode(self, case: Case, electrode: Electrode) -> Selection:
        """Volumes, with weights that sum to 1 over all ranks."""
        place, region, mesh = electrode.place, electrode.region, self.mesh.gridded
        if isinstance(place, Beyond):
            found = self.on_edges(case, place.edges, region)
        elif self.mesh.cables and region in case.cables:
            found = self._in_cable(case, electrode, place, self.mesh.cables.inner)
        elif isinstance(place, tuple):
            found = sample.at_point(mesh, place, region)
            if not sample.contains(case, region, place):
                found = Selection(found.index[:0], found.weight[:0])
            elif region == 0:
                found = nearfield.sharpened(found, self.mesh.cables, place)
        else:
            found = self.remember((place, region), lambda: regions.overlap(case, mesh, place, region))
        self.require_cells(case, electrode.key, region, electrode.cells)
        if electrode.cells:
            kept = self.holds(region, electrode.cells, found.index)
            found = Selection(found.index[kept], found.weight[kept])
        if self.empty(found):
            name = case.regions[region].name
            name = f"cell {spelled_out(electrode.cells)} of {name}" if electrode.cells else name
            raise case.fault(
                electrode.key, f"lies outside {name}. Move it, or name the region that it lies in."
            )
        return Selection(found.index, found.weight / self.mesh.world.sum(found.weight.sum()))

    def _in_cable(self, case: Case, electrode: Electrode, place: Shape | Point, volumes: slice) -> Selection:
        if isinstance(place, tuple):
            index, weight = self.on_cable(
                case, electrode.key, place, along.covered(self.mesh, electrode.region)
            )
        else:
            size = along.covered(self.mesh, electrode.region, place, by_size=True) * self.mesh.size[volumes]
            index, weight = np.flatnonzero(size), size[size > 0]
        return Selection(volumes.start + index, weight)

    def on_cable(self, case: Case, key: str, point: Point, among: np.ndarray) -> Selection:
        """Pieces, counted from this rank's first, with their weights at a point."""
        try:
            return along.at_point(self.mesh, point, among > 0)
        except along.Astray as astray:
            message = f"is not on the membrane that it names, but {astray}. Move it there."
            raise case.fault(f"{key}.at", message) from None
