"""Exact tests of a moving point against inflated boxes, in any number of dimensions.

Boxes are (count, 2, axes) arrays of low and high corners, and walls are one such box. `margin`
is the inflation on each axis. Inflated boxes are open: a point may touch them.
"""

from typing import Any

import numpy as np

from shields.arrays import Array
from shields.compiled import inlined, kernel


@kernel
def well_formed(boxes: Array, walls: Array) -> bool:
    """Whether no corner is NaN, and no low corner lies above its high one."""
    sound = True
    for axis in range(walls.shape[1]):
        sound &= walls[0, axis] <= walls[1, axis]
        for box in range(len(boxes)):
            sound &= boxes[box, 0, axis] <= boxes[box, 1, axis]
    return sound


@inlined
def _approach(point: Array, step: Array, low: Any, high: Any) -> int:
    """An axis on which the step goes nearer to a box, or deeper into it; -1 if there is none."""
    widest, deeper = -np.inf, -1
    for axis in range(len(point)):
        below, above = low[axis] - point[axis], point[axis] - high[axis]
        gap, toward = max(below, above), step[axis] > 0.0 if below > above else step[axis] < 0.0
        if gap > 0.0 and toward:
            return axis
        if gap > widest:
            widest, deeper = gap, axis if toward else -1
    return deeper


@inlined
def box_contact(
    point: Array, step: Array, low: Any, high: Any, margin: Array, leaving: bool
) -> tuple[float, int]:
    """When, as a fraction of the step, the segment enters one inflated box, and across which axis.

    The fraction is infinite for a miss, and negative if the point starts inside. With `leaving`,
    a point that starts inside meets the box only if it goes nearer on some axis, and then at once.
    """
    enter, leave, across = -1.0, 1.0, -1
    for axis in range(len(point)):
        below = low[axis] - margin[axis] - point[axis]
        above = high[axis] + margin[axis] - point[axis]
        if below >= max(step[axis], 0.0) or above <= min(step[axis], 0.0):
            return np.inf, -1
        if step[axis] != 0.0:
            first, second = below / step[axis], above / step[axis]
            if min(first, second) > enter:
                enter, across = min(first, second), axis
            leave = min(leave, max(first, second))
    if leaving and enter < 0.0:
        across = _approach(point, step, low, high)
        return (0.0, across) if across >= 0 else (np.inf, -1)
    return (enter, across) if enter < leave else (np.inf, -1)


@inlined
def entry(point: Array, step: Array, boxes: Array, box: int, margin: Array) -> tuple[float, int]:
    """`box_contact` for one of the boxes."""
    return box_contact(point, step, boxes[box, 0], boxes[box, 1], margin, False)


@inlined
def stays_within(start: Array, step: Array, walls: Array, margin: Array, leaving: bool) -> bool:
    """Whether a segment keeps its margin from walls. With `leaving`, it may keep a lesser one."""
    for axis in range(len(start)):
        low, high = walls[0, axis] + margin[axis], walls[1, axis] - margin[axis]
        if leaving:
            low, high = min(low, start[axis]), max(high, start[axis])
        if not (low <= start[axis] <= high and low <= start[axis] + step[axis] <= high):
            return False
    return True


@kernel
def is_free(start: Array, step: Array, boxes: Array, walls: Array, margin: Array) -> bool:
    """Whether the whole segment from `start` to `start + step` is clear of boxes and walls."""
    if not stays_within(start, step, walls, margin, False):
        return False
    for box in range(len(boxes)):  # noqa: SIM110
        if entry(start, step, boxes, box, margin)[0] < np.inf:
            return False
    return True


@inlined
def has_room(point: Array, boxes: Array, walls: Array, margin: Array) -> bool:
    """Whether a point is clear of boxes and walls."""
    for axis in range(len(point)):
        if not walls[0, axis] + margin[axis] <= point[axis] <= walls[1, axis] - margin[axis]:
            return False
    for box in range(len(boxes)):
        inside = True
        for axis in range(len(point)):
            low, high = boxes[box, 0, axis] - margin[axis], boxes[box, 1, axis] + margin[axis]
            inside &= (low < point[axis]) & (point[axis] < high)
        if inside:
            return False
    return True
