"""The faces and edges of boxes, and the colours that all the pictures share."""

from itertools import product

import numpy as np

from shields.arrays import Array

SEEN, UNSEEN, BOUND, VEHICLE, GOAL = "#e8892b", "#a9b1bb", "#1f6fd0", "#1d2329", "#1a9a55"
MOVER, NEIGHBOUR, EMPTY = "#a052bd", "#2a9d9a", "#9fdcc0"

_CORNERS = np.array(list(product((0, 1), repeat=3)))
_FACES = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]
_EDGES = [[a, a + bit] for a in range(8) for bit in (1, 2, 4) if not a & bit]


def faces(boxes: Array) -> Array:
    """(..., 6, 4, 3) from (..., 2, 3): the low then the high face across x, across y, across z."""
    return boxes[..., _CORNERS, np.arange(3)][..., _FACES, :]


def edges(box: Array) -> Array:
    """(12, 2, 3) from (2, 3)."""
    return box[_CORNERS, np.arange(3)][_EDGES]
