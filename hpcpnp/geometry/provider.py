"""The one answer to what lies where: a case's sources of geometry, joined."""

import copy
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hpcpnp.case.geometry import Shape
from hpcpnp.case.model import Case
from hpcpnp.geometry.arrays import stacked
from hpcpnp.geometry.boxes import Boxes
from hpcpnp.geometry.drawings import abutted, filled
from hpcpnp.geometry.outlines import is_prism
from hpcpnp.geometry.planar import Outlines
from hpcpnp.geometry.solid import Solids
from hpcpnp.geometry.source import Facets, kind_of, off_the_grid
from hpcpnp.geometry.stacks import Stacks, drawn, materials

if TYPE_CHECKING:
    from hpcpnp.geometry.tissue.populations import Population


def populations(case: Case) -> list["Population"]:
    """The sources of the regions that have many cells. Those that share a file share one."""
    if not case.populations:
        return []
    from hpcpnp.geometry.tissue.populations import Population  # with its kernels, and its readers

    shapes = case.populations
    tissues = dict.fromkeys(shape.tissue for shape in shapes.values())
    return [Population(case, {k: s for k, s in shapes.items() if s.tissue == tissue}) for tissue in tissues]


@functools.lru_cache(maxsize=1)
def geometry_of(case: Case) -> "Geometry":
    return Geometry(case)


class Geometry:
    """The drawn cells and sharp materials, and any populations of cells, which may not cross those.

    Smoothed materials have no surface, and are `sampled` instead. Beside a population, all materials are.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.grid, self.populations = case, case.grid, populations(case)
        every = materials(case)
        self.sampled = {k: s for k, s in every.items() if self.populations or case.regions[k].smoothing}
        self.stacks = Stacks(case, self.sampled)
        shapes = filled(drawn(case))
        self.cells = {k: shapes[k] for k in self.stacks.cells}
        sharp = {k: shape for k, shape in every.items() if k not in self.sampled}
        self.laid = dict(sorted((sharp | abutted(self.cells)).items()))
        self.drawn = self._source(self.laid)
        self.batch = min(source.batch for source in [self.drawn, *self.populations])

    def _source(self, shapes: Mapping[int, Shape]) -> Outlines | Solids:
        if len(self.grid.axes) < 3 or all(is_prism(shape, self.grid) for shape in shapes.values()):
            return Outlines(self.grid, shapes, self.stacks, self.case.solver.snap)
        return Solids(self.grid, shapes, self.stacks)

    def marked(self, shape: Shape) -> "Geometry":
        """What is drawn, with a shape laid over it as a material after the last region."""
        other = copy.copy(self)
        other.stacks, other.populations = Stacks(self.case, self.sampled), []
        other.drawn = other._source(self.laid | {len(self.case.regions): shape})
        other.batch = other.drawn.batch
        return other

    def facets(self, boxes: Boxes) -> Facets:
        found = [self.drawn.facets(boxes)]
        for population in self.populations:
            facets = population.facets(_with_margin(boxes))
            found.append(facets._replace(corners=off_the_grid(facets.corners, self.grid)))
        return stacked([each for each in found if len(each.arc)] or found)

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The label at each point. One on a flat side of a drawn shape counts as inside it."""
        labels = self.drawn.locate(points)
        for population in self.populations:
            labels = np.where(labels == 0, population.locate(points), labels)
        return labels

    def compartments_at(self, points: np.ndarray) -> np.ndarray:
        return self.stacks.compartment(kind_of(self.locate(points)))


def _with_margin(boxes: Boxes) -> Boxes:
    """The grid's own boxes that hold all the facets which a shift may bring into a window."""
    return Boxes.of(boxes.grid, boxes.window).widened(1, 0)
