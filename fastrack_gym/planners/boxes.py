"""Picking and joining boxes, which are (count, 2, 3) arrays of low and high corners."""

import numpy as np

from shields.arrays import Array
from shields.compiled import inlined, kernel

SIDES = np.array([[-1.0], [1.0]])  # `boxes + SIDES * margin` inflates boxes.


def gaps_to(boxes: Array, point: Array) -> Array:
    """Each box's distance from the point, on the axis that parts them most."""
    return np.maximum(boxes[:, 0] - point, point - boxes[:, 1]).max(axis=1)


def make_room(point: Array, boxes: Array, walls: Array, margin: Array) -> tuple[Array, Array]:
    """Boxes and walls that keep the margin from a point. Each face too near is pushed back."""
    room, boxes = point + SIDES * margin, boxes.copy()
    for box in np.flatnonzero(touch(boxes, room)):
        depths = np.array([room[1] - boxes[box, 0], boxes[box, 1] - room[0]])
        side, axis = np.unravel_index(depths.argmin(), depths.shape)
        boxes[box, side, axis] = room[1 - side, axis]
    walls = np.array([np.minimum(walls[0], room[0]), np.maximum(walls[1], room[1])])
    return boxes[(boxes[:, 0] <= boxes[:, 1]).all(axis=1)], walls


@kernel
def _mark_touching(boxes: Array, region: Array, out: Array) -> None:
    for box in range(len(boxes)):
        meets = True
        for axis in range(3):
            meets &= boxes[box, 0, axis] <= region[1, axis]
            meets &= boxes[box, 1, axis] >= region[0, axis]
        out[box] = meets


def touch(boxes: Array, region: Array) -> Array:
    """Whether each of the boxes touches another."""
    _mark_touching(np.ascontiguousarray(boxes), region, out := np.empty(len(boxes), bool))
    return out


def touching(boxes: Array, region: Array) -> Array:
    """Those that do."""
    return boxes.compress(touch(boxes, region), axis=0)


def near_to(boxes: Array, points: Array, reach: Array | float) -> Array:
    """Those that come within `reach` of the box that holds the (n, 3) points."""
    return touching(boxes, np.array([points.min(axis=0) - reach, points.max(axis=0) + reach]))


def merged(boxes: Array) -> Array:
    """The same space in fewer boxes: those that share a whole face are joined."""
    # Whole numbers sort far quicker, so each coordinate stands as its rank on its axis.
    planes = [np.unique(boxes[:, :, axis]) for axis in range(3)]
    ranks = np.empty(boxes.shape, np.int32)
    for axis, values in enumerate(planes):
        _rank(np.ascontiguousarray(boxes), axis, values, ranks)
    counts = np.empty(max(map(len, planes)) + 1, np.int64)
    ranks = ranks[: _merge(ranks, np.empty_like(ranks), counts)]
    return np.stack([planes[k][ranks[:, :, k]] for k in range(3)], axis=2)


@kernel
def _rank(boxes: Array, axis: int, values: Array, ranks: Array) -> None:
    """Find each coordinate on an axis among sorted values. Halving with no branch is quickest."""
    for box in range(len(boxes)):
        for side in range(2):
            first, count = np.uintp(0), np.uintp(len(values))
            while count > 1:
                half = count >> np.uintp(1)
                first += half * np.uintp(values[first + half] <= boxes[box, side, axis])
                count -= half
            ranks[box, side, axis] = first


@inlined
def _copy_box(source: Array, row: int, target: Array, to: int) -> None:
    for axis in range(3):
        target[to, 0, axis], target[to, 1, axis] = source[row, 0, axis], source[row, 1, axis]


@kernel
def _sort(ranks: Array, count: int, side: int, axis: int, counts: Array, out: Array) -> None:
    """A stable counting sort of the first boxes, by one coordinate."""
    counts[:] = 0
    for box in range(count):
        counts[ranks[box, side, axis] + 1] += 1
    for rank in range(1, len(counts)):
        counts[rank] += counts[rank - 1]
    for box in range(count):
        _copy_box(ranks, box, out, counts[ranks[box, side, axis]])
        counts[ranks[box, side, axis]] += 1


@kernel
def _merge(ranks: Array, spare: Array, counts: Array) -> int:
    """Join boxes along each axis in turn, in place. Returns how many are left."""
    count = len(ranks)
    for axis in range(3):
        first, second = int(axis == 0), 2 - int(axis == 2)
        _sort(ranks, count, 0, axis, counts, spare)
        for side in range(2):
            _sort(spare, count, side, first, counts, ranks)
            _sort(ranks, count, side, second, counts, spare)
        kept = 0
        for box in range(count):
            joins = box > 0 and spare[box, 0, axis] == spare[box - 1, 1, axis]
            for side in range(2 if joins else 0):
                joins &= spare[box, side, first] == spare[box - 1, side, first]
                joins &= spare[box, side, second] == spare[box - 1, side, second]
            if joins:
                ranks[kept - 1, 1, axis] = spare[box, 1, axis]
            else:
                _copy_box(spare, box, ranks, kept)
                kept += 1
        count = kept
    return count
