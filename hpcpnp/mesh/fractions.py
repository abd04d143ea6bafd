"""A region's fraction of the volumes that it shares with others, for reading values on one side of an edge.

A region counts where it is on top, so here the bath or a cell is what no material covers.
"""

from functools import cached_property

import numpy as np

from hpcpnp.case.geometry import Point
from hpcpnp.case.model import Case
from hpcpnp.geometry.levels import depth, span
from hpcpnp.geometry.stacks import materials, moves
from hpcpnp.mesh import sample
from hpcpnp.mesh.contents import values_in
from hpcpnp.mesh.layers import TAIL, Layers, StackPart
from hpcpnp.mesh.model import Mesh, Selection


class VolumeFractions:
    def __init__(self, case: Case, mesh: Mesh, parts: list[StackPart] | None = None) -> None:
        self.case, self.mesh = case, mesh
        if parts is not None:
            self.parts = parts

    @cached_property
    def parts(self) -> list[StackPart]:
        return list(Layers(self.case, self.mesh).shares())

    def filled(self, region: int) -> np.ndarray:
        """The share of each owned volume."""
        filled = np.zeros(self.mesh.owned)
        for stack, volumes, share in self.parts:
            if stack[-1] == region:
                filled[volumes] += share
        return filled

    def contents(self, region: int, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its part of the room and of the fixed charge of some volumes, as `Medium` counts those."""
        case, count = self.case, len(self.case.species)
        slot = np.full(self.mesh.owned, -1)
        slot[index] = np.arange(len(index))
        parts = [StackPart(s, v[slot[v] >= 0], share[slot[v] >= 0]) for s, v, share in self.parts]
        mobile = np.zeros((len(index), count), bool)
        for stack, volumes, _ in parts:
            mobile[slot[volumes]] |= moves(case, stack)
        accessible, fixed = np.zeros(mobile.shape), np.zeros(len(index))
        charges = [species.charge for species in case.species]
        for stack, volumes, share in parts:
            if stack[-1] == region and len(volumes):
                values = values_in(case, self.mesh, stack, volumes)
                size, frozen = share * self.mesh.size[volumes], mobile[slot[volumes]] & ~moves(case, stack)
                space = size[:, None] * values[:, count:-2]
                accessible[slot[volumes]] += space * ~frozen
                fixed[slot[volumes]] += size * values[:, -1] + (space * frozen * values[:, :count]) @ charges
        return accessible, fixed

    def side(self, point: Point, compartment: int, named: int | None = None) -> int | None:
        """The region on top at a point. None within a smoothed edge, or if there are no materials.

        A point on a sharp edge lies outside the material, unless that is the one `named`.
        """
        grid, shapes = self.case.grid, materials(self.case)
        slack = 1e-9 * np.ptp(span(grid), axis=1).max()
        for k in sorted((k for k in shapes if k > compartment), reverse=True):
            level = depth(shapes[k], grid, np.array([point], float))[0]
            if abs(level) < TAIL * self.case.regions[k].smoothing:
                return None
            if level > (-slack if k == named else slack):
                return k
        return compartment if shapes else None

    def at_point(
        self, point: Point, compartment: int, side: int | None, axis: int | None = None
    ) -> tuple[Selection, int | None]:
        """Weights for a value, or for its slope along an axis, and the side that they keep to. Collective.

        They keep to none if the grid is too coarse to hold enough of it there.
        """
        among = None if side is None else self.filled(side) > 0
        if axis is None:
            found = sample.at_point(self.mesh, point, compartment, among)
        else:
            found = sample.slope_at(self.mesh, point, axis, compartment, among)
        if side is None or self.mesh.world.any(len(found.index)):
            return found, side
        return self.at_point(point, compartment, None, axis)
