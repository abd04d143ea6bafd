"""Room for the volumes that a membrane leaves when it runs close along a face.

Such a sliver bears a whole patch, yet would hold too few ions to charge it. So it takes a slice of the
volume across that face, as if the face lay further from the membrane. Each compartment keeps its size.
"""

import numpy as np

from hpcpnp.mesh.boxes import Boxes, Pieces, find

THINNEST = 0.005, 0.05  # of a box: behind a corner of a face, and behind a whole one
MOST_LENT = 0.125  # of a volume, across each of its six faces at most


def borrowed(boxes: Boxes, key: np.ndarray, size: np.ndarray, pieces: Pieces, regions: int) -> np.ndarray:
    """The nm^3 that each volume gains or loses. It is right for all but the window's outer layer."""
    faces = pieces.open.reshape(len(pieces.box), 2 * len(boxes.lines))
    widest = faces.max(axis=1)
    lacking = widest * np.interp(widest, (0, 1), THINNEST) - pieces.share
    thin = np.flatnonzero(lacking > 0)
    box, compartment = pieces.box[thin], pieces.compartment[thin]
    axis, upper = np.divmod(faces[thin].argmax(axis=1), 2)
    across = box.copy()
    across[np.arange(len(thin)), axis] += 2 * upper - 1
    across = across.clip(0, np.subtract(boxes.counts, 1))  # at the grid's edge it lends to itself
    taker, lender = (find(key, boxes.number(each) * regions + compartment) for each in (box, across))
    amount = np.minimum(lacking[thin] * boxes.size(box), MOST_LENT * size[lender]) * (lender >= 0)
    gain = np.zeros(len(key))
    np.add.at(gain, taker, amount)
    np.subtract.at(gain, lender, amount)
    return gain
