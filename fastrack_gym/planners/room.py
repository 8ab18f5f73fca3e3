"""How much room the sensed obstacles leave: for a step, along a path, and near a point.

`margins` has a row for each rung of the ladder, and `speeds` its speed limit.
"""

import math

import numpy as np

from fastrack_gym.planners.boxes import SIDES, near_to
from fastrack_gym.worlds.marking import mark_boxes
from shields.arrays import Array
from shields.compiled import kernel
from shields.geometry import entry, is_free

BACKING = 1.0  # s: a plan with no room asks to be where there is some after this time.
PIECE = 0.2  # m: a path's speed is judged in pieces of at most this length.


@kernel
def fastest_rung(point: Array, step: Array, boxes: Array, walls: Array, margins: Array) -> int:
    """The fastest rung on which the segment is free, or -1."""
    rung = 0
    while rung < len(margins) and is_free(point, step, boxes, walls, margins[rung]):
        rung += 1
    return rung - 1


@kernel
def flight_time(
    path: Array, boxes: Array, walls: Array, margins: Array, speeds: Array, work: Array
) -> float:
    """Seconds to fly the path, each piece on its fastest rung; infinite if it is blocked."""
    point, step, seconds = work[0], work[1], 0.0
    for leg in range(len(path) - 1):
        length = 0.0
        for axis in range(3):
            step[axis] = path[leg + 1, axis] - path[leg, axis]
            length = max(length, abs(step[axis]))  # The speed limit holds on each axis.
        rung = fastest_rung(path[leg], step, boxes, walls, margins)
        if rung < 0:
            return np.inf
        pieces = 1 if rung == len(speeds) - 1 else max(math.ceil(length / PIECE), 1)
        for axis in range(3):
            step[axis] /= pieces
        for piece in range(pieces):
            for axis in range(3):
                point[axis] = path[leg, axis] + piece * step[axis]
            speed = speeds[rung + 1 + fastest_rung(point, step, boxes, walls, margins[rung + 1 :])]
            seconds += length / pieces / speed
    return seconds


def nearest_free(point: Array, obstacles: Array, bounds: Array) -> Array | None:
    """The nearest point in the bounds and outside the obstacles, if there is one within 2 m.

    Each of its coordinates is the point's own or lies on a face, so trying those is exact.
    """
    if (bounds[0] >= bounds[1]).any():
        return None
    near = near_to(obstacles, point[None], 2.0)
    near = near[((near[:, 0] < point + 2) & (near[:, 1] > point - 2)).all(axis=1)]
    faces = np.vstack([point, near[:, 0] - 1e-9, near[:, 1] + 1e-9])
    values = [np.unique(axis) for axis in np.clip(faces, bounds[0] + 1e-9, bounds[1] - 1e-9).T]
    # A dense map has too many faces to combine; the nearest dozen on each axis will do.
    values = [v[np.argsort(np.abs(v - x))[:12]] for v, x in zip(values, point, strict=True)]
    free = np.stack(np.meshgrid(*values), axis=-1)[~_covered(values, near).swapaxes(0, 1)]
    distances = np.linalg.norm(free - point, axis=1)
    return free[distances.argmin()] if (distances < 2).any() else None


def _covered(values: list[Array], boxes: Array) -> Array:
    """(x, y, z): which points of a grid, given by its values on each axis, are inside a box."""
    lines, inside = [np.sort(line) for line in values], np.zeros([*map(len, values)], bool)
    lows = np.column_stack([lines[k].searchsorted(boxes[:, 0, k], "right") for k in range(3)])
    ends = np.column_stack([lines[k].searchsorted(boxes[:, 1, k], "left") for k in range(3)])
    mark_boxes(inside, lows, ends - 1, True)
    return inside[np.ix_(*map(np.searchsorted, lines, values))]


def back_away(point: Array, boxes: Array, walls: Array, margin: Array) -> Array | None:
    """A velocity toward the nearest point with room, or None if this one has room."""
    if is_free(point, np.zeros(3), boxes, walls, margin - 1e-6):
        return None
    for spare in (0.05, 1e-3):  # m
        growth = SIDES * (margin + spare)
        if (free := nearest_free(point, boxes + growth, walls - growth)) is not None:
            return (free - point) / BACKING
    astray = point.clip(*walls - growth) - point  # Far outside the walls, or hemmed in.
    return astray / max(np.abs(astray).max(), BACKING)


def distances_along(path: Array) -> Array:
    """Metres from a path's start to each of its waypoints."""
    return np.append(0.0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())


def points_along(path: Array, distances: Array, marks: Array) -> Array:
    """The points that lie `marks` metres along a path, whose waypoints lie at `distances`."""
    return np.column_stack([np.interp(marks, distances, axis) for axis in path.T])


@kernel
def _clearance(point: Array, boxes: Array, margin: Array, most: float) -> float:
    """By how much the margin could grow, up to `most`, before a box reached the point."""
    for box in range(len(boxes)):
        gap = -np.inf
        for axis in range(3):
            outside = max(boxes[box, 0, axis] - point[axis], point[axis] - boxes[box, 1, axis])
            gap = max(gap, outside - margin[axis])
        most = min(most, gap)
    return most


@kernel
def clearances(points: Array, boxes: Array, margin: Array, most: float, out: Array) -> None:
    """Put in `out` how far each point is from the inflated boxes, up to `most`."""
    for index in range(len(points)):
        out[index] = _clearance(points[index], boxes, margin, most)


@kernel
def last_in_sight(
    eye: Array, points: Array, rooms: Array, boxes: Array, margin: Array, work: Array
) -> int:
    """The last of a path's points that can be reached straight from `eye`, or -1.

    A line of sight keeps half of the least clearance that the eye and the path up to there have.
    """
    step, grown = work[0], work[1]
    own = _clearance(eye, boxes, margin, np.inf)
    for index in range(len(points) - 1, -1, -1):
        room, box = own, 0
        for before in range(index + 1):
            room = min(room, rooms[before])
        for axis in range(3):
            step[axis] = points[index, axis] - eye[axis]
            grown[axis] = margin[axis] + max(room / 2, -1e-5)
        while box < len(boxes) and entry(eye, step, boxes, box, grown)[0] == np.inf:
            box += 1
        if box == len(boxes):
            return index
    return -1
