"""Where a membrane feels its two sides: at each patch's foot p, the point that is nearest to all its facets.

    sum(area n n^T) (p - node) = sum(area n n^T (facet - node))

That is the node's foot on a flat membrane, and the axis of a thin fibre. What is left of the way to the
patch's centre lies along the membrane, errs one way as often as the other, and costs no order. A volume that
lies thinly between its membranes has no gradient across them, and its value stands at p already.

The gradient is that of `extrapolation`, but a neighbour's links count as much as the patch faces it. By its
own links alone, a current into a sliver could lower the potential that it feels, and a capacitor behind a
negative resistance is unstable.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hpcpnp.geometry.arrays import sums
from hpcpnp.geometry.source import middles, normals
from hpcpnp.mesh.extrapolation import Extrapolation
from hpcpnp.mesh.model import Mesh

FACING = 0.25  # a direction that less of a patch faces runs along it; a speck faces each with a third
ON_NODE = 1e-5  # of a box: a membrane this near to its node has only been grown off it


class Feet(NamedTuple):
    """Of the grid's patches."""

    steps: np.ndarray  # (2, patches, dimension): how far each side's values are carried
    facing: np.ndarray  # (patches, dimension): the root of the mean square of each component of the normal


class Carrying(NamedTuple):
    """Values change by `carry @ slopes @ values`, with the ghosts' slopes fetched in between."""

    volumes: np.ndarray  # those that have a gradient
    slopes: csr_array  # (those * dimension, all volumes)
    carry: csr_array  # (2 * patches, those * dimension)


def to_feet(mesh: Mesh) -> Carrying | None:
    """None if no foot is off its node. Collective."""
    if (feet := _feet(mesh)) is None:
        return None
    links = Extrapolation(mesh, across=True)
    volumes, slopes, (count, dimension) = links.near, links.slopes.tocsr(), feet.facing.shape
    sides = links.sides[:, :count].ravel()
    row, neighbour = links.gather[sides].nonzero()
    side, patch = np.divmod(row, max(count, 1))
    apart = mesh.box[volumes[neighbour]] != mesh.box[volumes[sides[row]]]
    weight = np.where(apart.any(axis=1), (feet.facing[patch] * apart).sum(axis=1), 1.0)[:, None]
    own = mesh.exchanged(volumes, links.areas.reshape(-1, dimension))
    areas = sums(row, weight * own[neighbour], len(sides))[row]
    reach = mesh.grid.scale * weight * feet.steps[side, patch] / np.where(areas > 0, areas, np.inf)
    entry, axis = np.nonzero(reach)
    places = (side * len(mesh.patches) + patch)[entry], neighbour[entry] * dimension + axis
    carry = csr_array((reach[entry, axis], places), (links.sides.size, slopes.shape[0]))
    return Carrying(volumes, slopes, carry)


def _feet(mesh: Mesh) -> Feet | None:
    """Cables and populations keep no facets, and have their own ways: see `sleeves` and `gaps`."""
    patches, boxes = mesh.gridded.patches, mesh.cuts.boxes
    if not patches.facets:
        return None
    (patch, (corners, area)), (count, dimension) = patches.facets, patches.center.shape
    box, normal = mesh.box[patches.inside], normals(corners)
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    weighted = normal * (area / patches.area[patch])[:, None]
    height = ((middles(corners) - boxes.node(box)[patch]) * normal).sum(axis=1)
    pull = sums(patch, weighted * height[:, None], count)
    pull *= np.abs(pull) > ON_NODE * boxes.width(box)
    if not mesh.world.any(pull.any()):
        return None
    facing = sums(patch, (weighted[:, :, None] * normal[:, None]).reshape(-1, dimension**2), count)
    shares, directions = np.linalg.eigh(facing.reshape(-1, dimension, dimension))
    step = np.einsum("pa,pad,pbd,pd->pb", pull, directions, directions, 1 / shares.clip(FACING))

    ends = np.stack([patches.inside, patches.outside])
    volumes, side = np.unique(ends, return_inverse=True)
    normal *= area[:, None]
    outward = sums(side[:, patch].ravel(), np.vstack([normal, -normal]), len(volumes))
    one_sided = np.linalg.norm(outward, axis=1) / sums(side.ravel(), np.tile(patches.area, 2), len(volumes))
    carried = np.maximum(one_sided[side], mesh.size[ends] / boxes.size(box))
    return Feet(carried[..., None] * step, np.sqrt(facing[:, :: dimension + 1]))
