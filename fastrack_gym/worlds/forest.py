"""The `forest` world: poles, bars and boxes, after the RTD quadrotor's random worlds."""

from typing import Any

import numpy as np

from fastrack_gym.worlds.marking import mark_boxes
from fastrack_gym.worlds.world import World
from shields.arrays import Array

BOUNDS = np.array([[0.0, -10.0, 0.0], [80.0, 10.0, 10.0]])
CLEAR = 5.0  # m at each end.
MARGIN = 0.65  # m: there is a way for this much bound and body, even if less is asked for.
MAX_MARGIN = 1.2  # m: few forests have a way for more.
SPARE = 0.03  # m: the way is this much wider, on each side, than is asked for.
# How many of each kind, and their least and greatest sizes. Poles reach from the floor to the
# ceiling, and bars from wall to wall.
KINDS = (
    (70, (0.5, 0.5, 10.0), (1.0, 1.0, 10.0)),
    (20, (0.1, 20.0, 0.1), (0.2, 20.0, 0.2)),
    (30, (1.0, 1.0, 1.0), (7.0, 7.0, 7.0)),
)


def forest(rng: np.random.Generator, margin: Any = 0.0) -> World:
    """A random forest, with a way between its clear ends that keeps `margin` from everything.

    No way is cleared: a forest that has none is drawn again.
    """
    if np.max(margin) > MAX_MARGIN:
        raise ValueError(
            f"a forest has room for a bound and body radius of {MAX_MARGIN:g} m together, "
            f"not {np.max(margin):.3g} m"
        )
    margin = np.maximum(np.add(margin, SPARE), MARGIN)
    low, high = BOUNDS + np.array([[CLEAR, 0, 0], [-CLEAR, 0, 0]])
    while True:
        sizes = np.vstack([rng.uniform(least, most, (count, 3)) for count, least, most in KINDS])
        # What would stick out is moved inside, so that the walls leave no free lane.
        corners = (rng.uniform(low, high, sizes.shape) - sizes / 2).clip(low, high - sizes)
        boxes = np.stack([corners, corners + sizes], axis=1)
        if passable(boxes, margin, 1.0) or passable(boxes, margin, 0.25):
            return World(
                BOUNDS, boxes, *rng.uniform([[2, -8, 2], [78, -8, 2]], [[2, 8, 8], [78, 8, 8]])
            )


def passable(boxes: Array, margin: Array, spacing: float) -> bool:
    """Whether free nodes of a lattice join the two ends, keeping `margin` from everything.

    An inflated box is wider than the spacing, so the edge between two free nodes is free too.
    """
    from scipy.ndimage import label

    origin, extent = BOUNDS[0] + margin, BOUNDS[1] - BOUNDS[0] - 2 * margin
    free = np.ones((extent // spacing).astype(int) + 1, bool)
    lows, highs = boxes[:, 0] - margin - origin, boxes[:, 1] + margin - origin
    mark_boxes(free, lows / spacing, highs / spacing, False)
    parts = label(free)[0]
    return bool(parts[0, 0, 0] == parts[-1, 0, 0])
