"""From a staircase, whose area is up to 73% too large, to the smooth surface that it samples.

Averaging over neighbours flattens the steps, but shrinks what is curved. So each vertex then goes back along
its normal by the mean of what its neighbourhood lost. That keeps the volume even of a thread one voxel wide.

Cells that touch share their vertices there, so they cannot both go back. What they have lost to the bath is
therefore reckoned apart, as a volume, and taken from the bath alone. Else its tunnels lose up to a third.
"""

import numpy as np

from hpcpnp.geometry.arrays import picked
from hpcpnp.geometry.tissue.faces import dots, unit, vertex_areas
from hpcpnp.geometry.tissue.net import Net
from hpcpnp.geometry.tissue.octants import ACROSS, MEMBERS
from hpcpnp.jit import kernel

PASSES = 3  # for cubic voxels. Each spreads by a variance of half a voxel squared
MOST_PASSES = 12
LEEWAY = 0.49  # voxels: no vertex passes the centre of a voxel, so that surfaces do not cross


def passes_for(pitch: np.ndarray) -> int:
    """Tall steps need a longer ramp."""
    return min(round(PASSES * pitch.max() / pitch.min()), MOST_PASSES)


def _by_octants() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a vertex with each set of octants: its faces' number, their mean middle and their mean normal."""
    faces, sign = MEMBERS[:, :, None] & ~MEMBERS[:, ACROSS], 2 * MEMBERS[:8, :3] - 1
    count = faces.sum(axis=(1, 2)).clip(1)[:, None]
    middle = (faces @ (1 - np.eye(3)) * sign / 2).sum(axis=1) / count
    count, middle, normal = (
        np.asfortranarray(each, np.float32) for each in (count, middle, unit(-(faces * sign).sum(axis=1)))
    )
    return count, middle, normal


FACES, MIDDLE, NORMAL = _by_octants()


def smooth(net: Net, free: np.ndarray, wet: np.ndarray, passes: int) -> np.ndarray:
    """How far each vertex moves. `free` is (vertices, 3): whether it may, along each axis.

    The `wet` ones face the bath. The result depends on the corners within `2 * passes`, or one
    less if none is wet.
    """
    octants, moving = net.octants.astype(np.intp), ~net.sharp[:, None]
    share = moving / (4 * picked(FACES, octants))
    for along in free.T:  # on a border, half the faces are mirror images that the net has not
        share[~along] *= 2
    weight = share * free
    # Shifts, unlike places, are the same numbers in any block.
    shift = pull = picked(MIDDLE, octants) * moving
    for _ in range(passes - 1):
        shift = _mean(net.quads, shift, weight)
        shift += pull
    normal = picked(NORMAL, octants)
    normal = unit(_mean(net.quads, normal, weight) + normal / 4) * moving

    def around(values: np.ndarray) -> np.ndarray:
        for _ in range(passes):
            values = _mean(net.quads, values, share)
        return values

    moved = shift if wet.all() else shift - around(dots(normal, shift)) * normal
    if wet.any():
        wet = net.in_common(wet[:, None]) > 0
        shift, normal = net.in_common(shift), unit(net.in_common(normal))
        # Halfway, to sweep the true volume. What `around` conserves is a value over its share.
        area = net.in_common(vertex_areas(net.corner + shift / 2, net.quads)) * (wet * share)
        back = around(dots(area, shift)) / (around(np.abs(dots(area, normal))) + 1e-5)
        moved = np.where(wet, shift - back * normal, moved)
    return net.in_common(moved.clip(-LEEWAY, LEEWAY))


def _mean(quads: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    total = np.zeros_like(values)
    _add_faces(quads, values.T, total.T)
    total *= weight
    return total


@kernel
def _add_faces(quads: np.ndarray, values: np.ndarray, total: np.ndarray) -> None:
    """Gives each vertex the sum over the corners of its faces."""
    for k in range(len(values)):
        for face in range(len(quads)):
            a, b, c, d = quads[face, 0], quads[face, 1], quads[face, 2], quads[face, 3]
            around = (values[k, a] + values[k, c]) + (values[k, b] + values[k, d])
            total[k, a] += around
            total[k, b] += around
            total[k, c] += around
            total[k, d] += around
