"""A convex region about a free segment, as planes that cut off the boxes near it."""

import math

import numpy as np

from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.geometry import entry

SHORT = 0.01  # m: a blocked segment is cut this far before the box.


@kernel
def free_share(start: Array, step: Array, boxes: Array, margin: Array) -> float:
    """The share of a step that can be taken, to end SHORT of the first inflated box."""
    hit = np.inf
    for box in range(len(boxes)):
        hit = min(hit, entry(start, step, boxes, box, margin)[0])
    length = math.sqrt(step[0] ** 2 + step[1] ** 2 + step[2] ** 2)
    return 1.0 if hit == np.inf else max(hit - SHORT / max(length, 1e-12), 0.0)


@inlined
def _toward(
    box: Array, margin: Array, start: Array, step: Array, share: float, out: Array
) -> float:
    """Put in `out` the way to the box from a point of the segment. Returns its part along that."""
    along = 0.0
    for axis in range(3):
        point = start[axis] + share * step[axis]
        nearest = min(max(point, box[0, axis] - margin[axis]), box[1, axis] + margin[axis])
        out[axis] = nearest - point
        along += out[axis] * step[axis]
    return along


@inlined
def _gap(box: Array, margin: Array, start: Array, step: Array, out: Array) -> float:
    """The distance from the segment to the box. The shortest way there is put in `out`."""
    low, high = 0.0, 1.0
    if (
        _toward(box, margin, start, step, 0.0, out)
        > 0
        > _toward(box, margin, start, step, 1.0, out)
    ):
        for _ in range(30):  # The distance is convex along the segment.
            middle = (low + high) / 2
            nearing = _toward(box, margin, start, step, middle, out) > 0
            low, high = (middle, high) if nearing else (low, middle)
    return math.sqrt(out[0] ** 2 + out[1] ** 2 + out[2] ** 2)


@inlined
def _bounding_gap(box: Array, margin: Array, start: Array, step: Array) -> float:
    """The distance to the box from the one round the segment: quick, and at most `_gap`."""
    total = 0.0
    for axis in range(3):
        low, high = start[axis] + min(step[axis], 0.0), start[axis] + max(step[axis], 0.0)
        total += max(max(box[0, axis] - high, low - box[1, axis]) - margin[axis], 0.0) ** 2
    return math.sqrt(total)


@inlined
def _least(box: Array, margin: Array, normal: Array) -> float:
    total = 0.0
    for axis in range(3):
        total += normal[axis] * box[int(normal[axis] < 0), axis] - abs(normal[axis]) * margin[axis]
    return total


@kernel
def cut_off(
    start: Array,
    step: Array,
    boxes: Array,
    margin: Array,
    reach: float,
    left: Array,
    planes: Array,
) -> int:
    """Fill rows of `planes`, nearest first, until every box within `reach` is behind one.

    A row is a unit normal and an offset: `normal @ x <= offset` on the segment's side. Returns how
    many were filled. `left` is work space, with an integer for each box.
    """
    remaining = len(boxes)
    for box in range(remaining):
        left[box] = box
    for count in range(len(planes)):
        nearest, least, plane, kept = -1, reach, planes[count], 0
        last = planes[max(count - 1, 0)]
        for index in range(remaining):
            box = left[index]
            at_least = _bounding_gap(boxes[box], margin, start, step) - 1e-9
            if at_least >= reach or (count and _least(boxes[box], margin, last) >= last[3] - 1e-9):
                continue
            left[kept], kept = box, kept + 1
            gap = _gap(boxes[box], margin, start, step, plane) if at_least < least else least
            if 0 < gap < least:
                nearest, least = box, gap
        if nearest < 0:
            return count
        _gap(boxes[nearest], margin, start, step, plane)
        for axis in range(3):
            plane[axis] /= least
        plane[3], remaining = _least(boxes[nearest], margin, plane), kept
    return len(planes)
