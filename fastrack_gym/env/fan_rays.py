"""The rays of the fan: how far the plan could go along each, among inflated obstacles.

The rays of a column share an azimuth, and those of a row an elevation. So a box is tested against
the columns in the plane, and then only against the rows at its height. From two points on each ray
a *branch* goes on toward the goal, and tells what lies round the corner.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array
from shields.compiled import generic, greater, inlined, kernel, lesser
from shields.sensing.cell_map import CellMap
from shields.sensing.contact import first_cell

_LEFT = np.array([4, 8.5, 13.5, 20, 28, 38, 52, 70, 92, 118, 148])
AZIMUTHS = np.radians([*-_LEFT[::-1], 0, *_LEFT, 180])  # From the goal's, anticlockwise.
ELEVATIONS = np.radians([-72, -33, -14, -5, 0, 5, 14, 33, 72])  # For a goal that is level.
ROWS, COLUMNS = len(ELEVATIONS), len(AZIMUTHS)
RAYS = ROWS * COLUMNS
GOAL_RAY = ROWS // 2 * COLUMNS + len(_LEFT)  # It points straight at the goal.
COSINES, SINES = np.cos(AZIMUTHS), np.sin(AZIMUTHS)
# A ray's two branches start at these shares of its room, or if nearer, of the fan's length.
FORK_ROOMS, FORK_LENGTHS = (0.5, 0.9), (0.25, 0.6)
BRANCH_LENGTH = 0.7  # As a share of the fan's.
_ZERO, _TINY = np.float32(0), np.float32(1e-12)  # _TINY stands for a zero that is divided by.


class Rays(NamedTuple):
    """The fan's rays, row by row. Make them with `make_rays`.

    The branches are in the order (row, near or far, column), so that a row's lie together.

    Attributes:
        directions: (3, RAYS): unit vectors in the world's frame.
        room: (RAYS,): the metres that are free along each.
        per_x, per_y: (COLUMNS,): metres over the ground, for each metre in x and in y.
        per_z, per_ground: (ROWS,): metres along the ray, for each metre up and over the ground.
        enter, leave: (COLUMNS,): scratch space.
        forks: (3, 2 RAYS): where each branch starts, from the fan's origin.
        per_axis: (3, 2 RAYS): metres along it, for each metre on an axis.
        whole, onward: (2 RAYS,): its length in metres, and how many of them are free.
        spans: (ROWS, 2, 3): the box about each row's branches.
    """

    directions: Array
    room: Array
    per_x: Array
    per_y: Array
    per_z: Array
    per_ground: Array
    enter: Array
    leave: Array
    forks: Array
    per_axis: Array
    whole: Array
    onward: Array
    spans: Array


def make_rays() -> Rays:
    """Arrays for the kernels to fill."""
    rays = (3, RAYS), RAYS, COLUMNS, COLUMNS, ROWS, ROWS, COLUMNS, COLUMNS
    branches = (3, 2 * RAYS), (3, 2 * RAYS), 2 * RAYS, 2 * RAYS, (ROWS, 2, 3)
    return Rays(*(np.zeros(shape, np.float32) for shape in (*rays, *branches)))


@inlined
def _nonzero(value: Any) -> Any:
    return value if abs(value) > _TINY else _TINY


@kernel
def aim(rays: Rays, yaw: float, pitch: float, length: float) -> None:
    """Turn the fan to a goal at these angles, in radians, and give every ray this length."""
    cosine, sine = math.cos(yaw), math.sin(yaw)
    for column in range(COLUMNS):
        x = cosine * COSINES[column] - sine * SINES[column]
        y = sine * COSINES[column] + cosine * SINES[column]
        rays.enter[column], rays.leave[column] = x, y
        rays.per_x[column], rays.per_y[column] = 1 / _nonzero(x), 1 / _nonzero(y)
    for row in range(ROWS):  # The rows close up toward a pole, so that none passes it.
        elevation = ELEVATIONS[row] + pitch * (1 - abs(ELEVATIONS[row]) / (math.pi / 2))
        ground, rise = np.float32(math.cos(elevation)), np.float32(math.sin(elevation))
        rays.per_z[row], rays.per_ground[row] = 1 / _nonzero(rise), 1 / _nonzero(ground)
        for column in range(COLUMNS):
            ray = row * COLUMNS + column
            rays.directions[0, ray] = ground * rays.enter[column]
            rays.directions[1, ray] = ground * rays.leave[column]
            rays.directions[2, ray], rays.room[ray] = rise, length


@kernel
def keep_within(rays: Rays, origin: Array, walls: Array, margin: Array) -> None:
    """End each ray at the margin inside a box."""
    for axis in range(3):
        back = np.float32(min(walls[0, axis] + margin[axis] - origin[axis], 0.0))
        ahead = np.float32(max(walls[1, axis] - margin[axis] - origin[axis], 0.0))
        for ray in range(RAYS):
            along = rays.directions[axis, ray]
            length = (ahead if along > _ZERO else back) / along
            if abs(along) > _TINY:
                rays.room[ray] = min(rays.room[ray], length)


@kernel
def branch(rays: Rays, distance: float, length: float) -> None:
    """When the rays have their room: start their branches, toward a goal at this distance."""
    xs, ys, zs = rays.directions[0], rays.directions[1], rays.directions[2]
    far, longest = np.float32(min(distance, 100 * length)), np.float32(BRANCH_LENGTH * length)
    to_x, to_y, to_z = far * xs[GOAL_RAY], far * ys[GOAL_RAY], far * zs[GOAL_RAY]
    for row in range(ROWS):
        for which in range(2):
            share, limit = np.float32(FORK_ROOMS[which]), np.float32(FORK_LENGTHS[which] * length)
            for column in range(COLUMNS):
                ray, at = row * COLUMNS + column, (2 * row + which) * COLUMNS + column
                along = lesser(lesser(rays.room[ray], far) * share, limit)
                x, y, z = along * xs[ray], along * ys[ray], along * zs[ray]
                rays.forks[0, at], rays.forks[1, at], rays.forks[2, at] = x, y, z
                x, y, z = to_x - x, to_y - y, to_z - z
                left = math.sqrt(x * x + y * y + z * z) + _TINY
                rays.per_axis[0, at], rays.per_axis[1, at] = left / _nonzero(x), left / _nonzero(y)
                rays.per_axis[2, at] = left / _nonzero(z)
                rays.whole[at] = rays.onward[at] = lesser(left, longest)
        for axis in range(3):
            low, high = np.float32(np.inf), np.float32(-np.inf)
            for at in range(2 * row * COLUMNS, 2 * (row + 1) * COLUMNS):
                start = rays.forks[axis, at]
                end = start + rays.whole[at] / rays.per_axis[axis, at]
                low, high = lesser(low, lesser(start, end)), greater(high, greater(start, end))
            rays.spans[row, 0, axis], rays.spans[row, 1, axis] = low, high


@generic
def end_rays(obstacles: Any, rays: Rays, origin: Array, margin: Array, length: float) -> None:
    """End each ray where `first_contact` would stop the plan. None is longer than `length`."""


@generic
def end_branches(obstacles: Any, rays: Rays, origin: Array, margin: Array) -> None:
    """End each branch at the first inflated obstacle that has been seen."""


@inlined
def _sides(box: Array, origin: Array, margin: Array, axis: int) -> tuple[Any, Any]:
    """The inflated box from the origin. It is rounded last, so that a gap of 1e-9 m stays one."""
    low = box[0, axis] - margin[axis] - origin[axis]
    return np.float32(low), np.float32(box[1, axis] + margin[axis] - origin[axis])


@kernel
def meet_boxes(obstacles: Array, rays: Rays, origin: Array, margin: Array, length: float) -> None:
    """`end_rays` for (n, 2, 3) boxes: the slab test, on a row of rays at once."""
    for box in range(len(obstacles)):
        x0, x1 = _sides(obstacles[box], origin, margin, 0)
        y0, y1 = _sides(obstacles[box], origin, margin, 1)
        z0, z1 = _sides(obstacles[box], origin, margin, 2)
        x, y = greater(greater(x0, -x1), _ZERO), greater(greater(y0, -y1), _ZERO)
        z = greater(greater(z0, -z1), _ZERO)
        if x * x + y * y + z * z > length * length:
            continue
        for column in range(len(rays.enter)):  # With a constant, LLVM would not vectorise it.
            per_x, per_y = rays.per_x[column], rays.per_y[column]
            enter = greater(lesser(x0 * per_x, x1 * per_x), lesser(y0 * per_y, y1 * per_y))
            leave = lesser(greater(x0 * per_x, x1 * per_x), greater(y0 * per_y, y1 * per_y))
            rays.enter[column], rays.leave[column] = greater(enter, _ZERO), leave
        nearest = math.sqrt(x * x + y * y) * np.float32(0.999)  # Over the ground, less rounding.
        x, y = greater(-x0, x1), greater(-y0, y1)
        farthest = math.sqrt(x * x + y * y) * np.float32(1.001)
        for row in range(ROWS):
            per_z, per_ground = rays.per_z[row], rays.per_ground[row]
            first, last = lesser(z0 * per_z, z1 * per_z), greater(z0 * per_z, z1 * per_z)
            if last < nearest * per_ground or first > farthest * per_ground:
                continue
            room = rays.room[row * COLUMNS : (row + 1) * COLUMNS]
            for column in range(len(room)):
                enter = greater(rays.enter[column] * per_ground, first)
                leave = lesser(rays.leave[column] * per_ground, last)
                room[column] = lesser(room[column], enter if enter < leave else room[column])


@kernel
def _branches_meet_boxes(obstacles: Array, rays: Rays, origin: Array, margin: Array) -> None:
    forks, per_axis, spans, onward = rays.forks, rays.per_axis, rays.spans, rays.onward
    for box in range(len(obstacles)):
        x0, x1 = _sides(obstacles[box], origin, margin, 0)
        y0, y1 = _sides(obstacles[box], origin, margin, 1)
        z0, z1 = _sides(obstacles[box], origin, margin, 2)
        for row in range(ROWS):
            apart = (x0 > spans[row, 1, 0]) | (y0 > spans[row, 1, 1]) | (z0 > spans[row, 1, 2])
            if apart | (x1 < spans[row, 0, 0]) | (y1 < spans[row, 0, 1]) | (z1 < spans[row, 0, 2]):
                continue
            first = np.uint64(2 * row * COLUMNS)  # Unsigned, or it would not be vectorised.
            for at in range(first, first + np.uint64(2 * len(rays.enter))):
                a, b = (x0 - forks[0, at]) * per_axis[0, at], (x1 - forks[0, at]) * per_axis[0, at]
                enter, leave = greater(lesser(a, b), _ZERO), greater(a, b)
                a, b = (y0 - forks[1, at]) * per_axis[1, at], (y1 - forks[1, at]) * per_axis[1, at]
                enter, leave = greater(enter, lesser(a, b)), lesser(leave, greater(a, b))
                a, b = (z0 - forks[2, at]) * per_axis[2, at], (z1 - forks[2, at]) * per_axis[2, at]
                enter, leave = greater(enter, lesser(a, b)), lesser(leave, greater(a, b))
                onward[at] = lesser(onward[at], enter if enter < leave else onward[at])


end_rays.register(np.ndarray)(meet_boxes)
end_branches.register(np.ndarray)(_branches_meet_boxes)


@inlined
def _free_share(cells: CellMap, start: Any, step: Any, margin: Array) -> float:
    sizes = margin[0], margin[1], margin[2]
    return min(max(first_cell(cells, start, step, sizes, True, False)[0], 0.0), 1.0)


@end_rays.register(CellMap)
@inlined
def _meet_cells(
    obstacles: CellMap, rays: Rays, origin: Array, margin: Array, length: float
) -> None:
    start, directions = (origin[0], origin[1], origin[2]), rays.directions
    for ray in range(RAYS):
        room = np.float64(rays.room[ray])
        step = room * directions[0, ray], room * directions[1, ray], room * directions[2, ray]
        rays.room[ray] = room * _free_share(obstacles, start, step, margin)


@end_branches.register(CellMap)
@inlined
def _branches_meet_cells(obstacles: CellMap, rays: Rays, origin: Array, margin: Array) -> None:
    cells, forks, per_axis = obstacles, rays.forks, rays.per_axis
    hits = CellMap(
        cells.resolution, True, cells.corner, cells.blocks, cells.pose, cells.limits, cells.updates
    )
    for at in range(2 * RAYS):
        whole = np.float64(rays.whole[at])
        start = origin[0] + forks[0, at], origin[1] + forks[1, at], origin[2] + forks[2, at]
        step = whole / per_axis[0, at], whole / per_axis[1, at], whole / per_axis[2, at]
        rays.onward[at] = whole * _free_share(hits, start, step, margin)
