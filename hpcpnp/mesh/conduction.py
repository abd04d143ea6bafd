"""How well each bulk link carries ions and displacement.

The space between a link's nodes is a bundle of strands. Along a strand the subboxes' resistances add,
and across the bundle the strands' conductances do:

    k = sum over strands of (area share) / sum over its subboxes of (length share) / k_subbox

The strands are those that pass through the link's aperture. A node may lie where a species cannot move,
while its volume has room for it. A strand that is open where the two boxes meet then counts as open
throughout, or that room would be cut off. It does not if a barrier parts the room of either volume in two,
so that one thinner than a box still seals. Displacement keeps to the water, or to the solid: see `walls`.
A link that meets just one edge, which is not along the grid, has a better value: see `tilted`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcpnp.geometry.arrays import find
from hpcpnp.geometry.levels import planes
from hpcpnp.geometry.stacks import conduction, gain, gated_regions, inherited, moves
from hpcpnp.mesh.layers import Layers, Subboxes, at_face, averaging, open_at_face
from hpcpnp.mesh.profiles import varying, with_profiles
from hpcpnp.mesh.tilted import Tilted, tilted_links

AJAR = 1e-100  # nm^2/ms: as good as no diffusion, yet its square is not 0


@dataclass(frozen=True, eq=False)
class Bundles:
    """The sparse matrices of that sum, for some links."""

    mixture: Any  # (subboxes, stacks)
    along: Any  # (strands, subboxes)
    along_own: Any  # the same, without the subboxes beyond a wall
    across: Any  # (links, strands)
    face: Any  # (strands, subboxes): the two where the boxes meet
    bridged: np.ndarray  # (strands, species) bool: only those two count
    seen: np.ndarray  # (strands,) bool: within the layers' window
    varied: np.ndarray | None  # (subboxes, species): what formulas of place add to the stacks' values
    tilted: Tilted | None  # the links that strands would serve less well

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The links' values, from each stack's: a column for each species, then any others."""
        found = self.across @ self.strands(values)
        if self.tilted:
            found[self.tilted.which] = self.tilted.conduction(values)
        return found

    def strands(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / self._in_series(1 / self._subboxes(values))

    def slope(self, values: np.ndarray, rise: np.ndarray) -> np.ndarray:
        """Of the links' values, as the stacks' grow along `rise`. A shut subbox counts as barely open."""
        rises = self.mixture @ rise[: self.mixture.shape[1]]
        subboxes = np.maximum(self._subboxes(values), AJAR * rises)
        with np.errstate(divide="ignore", over="ignore"):
            easing = np.divide(rises, subboxes**2, out=np.zeros_like(rises), where=rises > 0)
            found = self.across @ (self._in_series(easing) / self._in_series(1 / subboxes) ** 2)
        if self.tilted:
            found[self.tilted.which] = self.tilted.slope(np.maximum(values, AJAR * rise), rise)
        return found

    def _subboxes(self, values: np.ndarray) -> np.ndarray:
        subboxes, species = self.mixture @ values[: self.mixture.shape[1]], self.bridged.shape[1]
        if self.varied is not None:
            subboxes[:, :species] = (subboxes[:, :species] + self.varied).clip(0)
        return subboxes

    def _in_series(self, subboxes: np.ndarray) -> np.ndarray:
        """Each strand's sum of its subboxes' values, by their shares of its length."""
        strands, species = self.along @ subboxes, self.bridged.shape[1]
        strands[:, species:] = self.along_own @ subboxes[:, species:]
        if self.bridged.any():
            np.copyto(strands[:, :species], (self.face @ subboxes)[:, :species], where=self.bridged)
        return strands


@dataclass(frozen=True, eq=False)
class Gated:
    """The rows of the table that follow gates. A tile may have none."""

    regions: tuple[int, ...]
    rows: np.ndarray
    closed: np.ndarray  # (stacks, species)
    gains: np.ndarray  # (stacks, regions, species)
    pure: np.ndarray  # the first rows are these stacks', and the rest are the bundles'
    bundles: tuple[Bundles, ...]
    passes: np.ndarray  # (rows, species) bool

    def diffusion(self, extra: np.ndarray) -> np.ndarray:
        """The (rows, species) values when the (regions, species) diffusion coefficients rise by `extra`."""
        values = self.closed + (self.gains * extra).sum(axis=1)
        return np.vstack([values[self.pure], *(bundles(values) for bundles in self.bundles)]) * self.passes

    def slope(self, extra: np.ndarray, region: int) -> np.ndarray:
        """The derivatives of those, by each species' own `extra` in one of the regions."""
        values, rise = self.closed + (self.gains * extra).sum(axis=1), self.gains[:, region]
        slopes = [bundles.slope(values, rise) for bundles in self.bundles]
        return np.vstack([rise[self.pure], *slopes]) * self.passes


def link_table(layers: Layers, accessible: np.ndarray) -> tuple[np.ndarray, np.ndarray, Gated | None]:
    """The table, each link's row in it, and the rows that gates change."""
    case, mesh, species = layers.case, layers.mesh, accessible.shape[1]
    ends = mesh.graph.ends
    kind = layers.stack[ends[:, 0]]
    if not layers.materials:
        return _with_profiles(layers, _by_stack(layers, conduction), kind), kind, None

    walls = mesh.in_walls(slice(None))
    kind[walls] = layers.stack[ends[walls, 1]]
    mixed = layers.mixed[ends[:, 0]] | layers.mixed[ends[:, 1]] | (kind != layers.stack[ends[:, 1]])
    mixed |= np.array([bool(varying(case, each)) and gain(case, each).any() for each in layers.stacks])[kind]
    links = np.flatnonzero(mixed & ~walls)
    links = links[np.argsort(mesh.axis[links], kind="stable")]
    present = np.zeros((mesh.graph.size, species), np.uint8)
    present[: mesh.owned] = accessible > 0
    mesh.graph.halo.exchange(present)
    passes = present[ends[links]].all(axis=1)  # beside a membrane, a link's subboxes may miss a volume's
    marks = np.vstack([np.empty((0, 2 * species + 1)), *(_marks(layers, b) for b in _bundles(layers, links))])
    marks[:, :species] *= passes
    marks[:, species + 1 :] *= passes
    marks, first, row = np.unique(_rounded(marks), axis=0, return_index=True, return_inverse=True)

    closed, gains = _by_stack(layers, conduction), _by_stack(layers, gain)
    kind[links] = len(closed) + row.ravel()
    table = _with_profiles(layers, np.vstack([closed, marks[:, : species + 1]]), kind)
    if not gated_regions(case):
        return table, kind, None
    pure = np.flatnonzero(gains.any(axis=(1, 2)))
    moving = np.flatnonzero((marks[:, :species] != marks[:, species + 1 :]).any(axis=1))
    moving = moving[np.argsort(first[moving])]  # by axis again
    gated = Gated(
        regions=gated_regions(case),
        rows=np.concatenate([pure, len(closed) + moving]),
        closed=closed[:, :species],
        gains=gains,
        pure=pure,
        bundles=tuple(_bundles(layers, links[first[moving]])),
        passes=np.vstack([np.ones((len(pure), species), bool), passes[first[moving]]]),
    )
    return table, kind, gated


def _with_profiles(layers: Layers, table: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """The links that have a stack's own row get rows of their own, where its coefficients vary."""
    with layers.mesh.world.together():
        for number, stack in enumerate(layers.stacks):
            if varying(layers.case, stack):
                table = with_profiles(
                    layers.case, layers.mesh, stack, np.flatnonzero(kind == number), table, kind
                )
    return table


def _varied(layers: Layers, subboxes: Subboxes, chosen: np.ndarray, mixture: Any) -> np.ndarray | None:
    case = layers.case
    if not any(region.profiles for region in case.regions):
        return None
    middles = (np.broadcast_to(middle, subboxes.size.shape).ravel()[chosen] for middle in subboxes.middles)
    place, added = (
        dict(zip(case.grid.names, middles, strict=True)),
        np.zeros((len(chosen), len(case.species))),
    )
    for number in np.unique(mixture.indices):
        stack, share = layers.stacks[number], mixture[:, [number]].toarray()[:, 0]
        for s, (region, formula) in varying(case, stack).items():
            values = formula(place)
            change = np.where(
                np.isfinite(values) & (values >= 0), values - case.regions[region].diffusion[s], 0.0
            )
            added[:, s] += share * inherited(case, stack, "partition")[s] * change
    return added


def window_shares(
    layers: Layers, links: np.ndarray, axis: int, material: int | None, species: int | None
) -> np.ndarray:
    """The (2, links) shares of flux and of area that lie within the window, and in the material if any."""
    shares = [np.empty((2, 0))]
    for batch in layers.batches(links):
        bundles = _bundle(layers, batch, axis)
        seen = bundles.seen * 1.0
        if material is not None:
            on_top = np.array([stack[-1] == material for stack in layers.stacks], float)
            seen *= bundles.along @ (bundles.mixture @ on_top > 0.5) > 0
        carried = bundles.strands(_opened(layers))
        carried = carried.sum(axis=1) if species is None else carried[:, species]
        whole, area = bundles.across @ carried, bundles.across @ seen
        flux = np.divide(bundles.across @ (carried * seen), whole, out=area.copy(), where=whole > 0)
        shares.append(np.array([flux, area]))
    return np.hstack(shares)


def _by_stack(layers: Layers, value: Any) -> np.ndarray:
    return np.array([value(layers.case, stack) for stack in layers.stacks])


def _opened(layers: Layers) -> np.ndarray:
    """The (stacks, species) values with each gated region open by a different, arbitrary amount."""
    closed, gains = _by_stack(layers, conduction)[:, :-1], _by_stack(layers, gain)
    scale = max([1.0, *(species.diffusion for species in layers.case.species)])
    return closed + (gains * scale * np.sqrt(np.arange(gains.shape[1]) + 0.3)[:, None]).sum(axis=1)


def _marks(layers: Layers, bundles: Bundles) -> np.ndarray:
    """Links share a row if they agree with the gates both closed and open."""
    return np.hstack([bundles(_by_stack(layers, conduction)), bundles(_opened(layers))])


def _rounded(values: np.ndarray) -> np.ndarray:
    """Without the last bits, in which equal links differ by the rounding of their coordinates."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**42), exponent - 42)


def _bundles(layers: Layers, links: np.ndarray) -> Iterator[Bundles]:
    """The bundles of links that are sorted by axis, a batch at a time."""
    mesh = layers.mesh
    for axis in range(len(mesh.grid.axes)):
        for batch in layers.batches(links[mesh.axis[links] == axis]):
            yield _bundle(layers, batch, axis)


def _bundle(layers: Layers, links: np.ndarray, axis: int) -> Bundles:
    grid, ends, filling = layers.mesh.grid, layers.mesh.graph.ends[links], layers.mesh.filling
    cut = find(filling.link, links)
    kinds = np.where(cut >= 0, np.append(filling.face, 0)[cut], filling.kind[ends[:, 0]])
    subboxes = layers.subboxes(ends[:, 0], axis, kinds)
    length = (subboxes.size > 0) * subboxes.widths[axis]
    if grid.names[axis] == "r":  # a shell resists less the wider it is, but no flux comes from the axis
        radii = grid.axes[axis].nodes
        length = length / np.maximum(subboxes.middles[axis], radii[1] / 2 if radii[0] == 0 else 0.0)
    seen = np.ones(length.shape, bool)
    for middle, (low, high) in zip(subboxes.middles, layers.window, strict=True):
        seen &= (middle > low) & (middle < high)

    order = np.moveaxis(np.arange(length.size).reshape(length.shape), axis + 1, -1).ravel()
    length = length.ravel()[order].reshape(-1, length.shape[axis + 1])
    sized = np.all(np.broadcast_arrays(*(width > 0 for width in subboxes.widths)), axis=0)
    area = (subboxes.size.sum(axis=axis + 1) * open_at_face(subboxes.own, sized, axis)).reshape(len(ends), -1)
    used, strands = np.flatnonzero(length), np.flatnonzero(area)
    along, across = averaging(length)[strands][:, used], averaging(area)[:, strands]
    mixture, face = subboxes.mixture[order[used]], averaging(at_face(length > 0))[strands][:, used]
    along_own = averaging(length * subboxes.own.ravel()[order].reshape(length.shape))[strands][:, used]

    closed = 1.0 - _open_subboxes(layers, mixture)
    bridged = (along @ closed > 0) & (face @ closed == 0)
    link, chosen = strands // area.shape[1], bridged.any(axis=1)
    if chosen.any():
        volumes, place = np.unique(ends[link[chosen]], return_inverse=True)
        whole = _undivided(layers, volumes) | ~layers.mixed[volumes, None]
        bridged[chosen] &= whole[place.reshape(-1, 2)].all(axis=1)
    seen = seen.any(axis=axis + 1).ravel()[strands]
    varied = _varied(layers, subboxes, order[used], mixture)
    return Bundles(
        mixture, along, along_own, across, face, bridged, seen, varied, _tilted(layers, links, axis)
    )


def _tilted(layers: Layers, links: np.ndarray, axis: int) -> Tilted | None:
    """Strands are exact for boxes, and sampled materials have no edges."""
    grid = layers.mesh.grid
    if layers.geometry.sampled or all(planes(shape, grid) for shape in layers.materials.values()):
        return None
    even = np.array([not varying(layers.case, stack) for stack in layers.stacks])
    return tilted_links(layers.mesh, links, axis, even)


def _open_subboxes(layers: Layers, mixture: Any) -> np.ndarray:
    """(subboxes, species): whether each can move there."""
    return mixture @ (1.0 * _by_stack(layers, moves)[: mixture.shape[1]]) > 0


def _undivided(layers: Layers, volumes: np.ndarray) -> np.ndarray:
    """(volumes, species): whether the part of the box in which each can move is one piece."""
    from scipy import ndimage

    subboxes = layers.subboxes(volumes)
    opened = _open_subboxes(layers, subboxes.mixture).reshape(*subboxes.size.shape, -1)
    for axis, width in enumerate(subboxes.widths, 1):
        if not width.all():  # a subbox of no width is like the one before it
            like = np.maximum.accumulate((width > 0) * np.indices(width.shape)[axis], axis=axis)
            opened = np.take_along_axis(opened, like[..., None], axis)
    neighbours = ndimage.generate_binary_structure(subboxes.size.ndim, 1)
    neighbours[[0, 2]] = False
    labels = [
        ndimage.label(each, neighbours)[0].reshape(len(volumes), -1) for each in np.moveaxis(opened, -1, 0)
    ]
    return np.column_stack(
        [((label == label.max(axis=1)[:, None]) | (label == 0)).all(axis=1) for label in labels]
    )
