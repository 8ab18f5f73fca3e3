"""What the fan says of each of its rays, and the kernels that work it out.

`table` is the observation's first part, as (CHANNELS, RAYS), and `fan` is a `Fan` whose rays have
been cast. Each kernel fills in the channels that it names.
"""

import math
from typing import Any

import numpy as np

from fastrack_gym.env.fan_rays import AZIMUTHS, COLUMNS, GOAL_RAY, RAYS, ROWS, SINES
from shields.arrays import Array
from shields.compiled import greater, inlined, kernel, lesser

ROOM = 0  # The square root of the ray's free length, as a share of the fan's.
BESIDE, ABOVE = 1, 2  # The lesser ROOM of its two neighbours in the row, and in the column.
AROUND = 3  # The mean ROOM of the nine rays about it.
SWEEP = 4  # The least ROOM that the plan's velocity must meet, to turn to this ray.
STOP = 5  # The speed from which the plan could stop on the ray, as a share of the ray's limit.
GAIN = 6  # How much nearer to the goal its end is.
PACE = 7  # How fast it nears the goal at its speed limit, beside the ray that points there.
OFF_GOAL, OFF_CHOICE = 8, 9  # Half the chord to the goal's direction, and to the last action's.
TURN = 10  # The time to lose the velocity that is not along the ray.
VISITED = 11  # How much more the plan has been along the ray than about its own place.
LEFT, RISE = 12, 13  # The sines of its azimuth from the goal, and of its elevation.
ONWARD = 14  # Two rows: the free share of its near branch, and of its far one.
ONWARD_MEAN, ONWARD_BEST = 16, 18  # Two rows each: their mean and greatest, over the nine rays.
FEATURES = 20  # Those above say nothing of where the world's axes point, but for the speed limits.
ACTION = FEATURES  # Three rows: the action that asks for the ray's direction, at its speed limit.
CHANNELS = ACTION + 3

SLOWEST, FASTEST = np.float32(0.05), np.float32(1.5)  # The limits of STOP.
_WRAP = np.tile(np.arange(COLUMNS), 3)  # A column, from any number up to three turns.
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


@inlined
def _triple(vector: Array, scale: float) -> tuple[Any, Any, Any]:
    x, y, z = vector[0] * scale, vector[1] * scale, vector[2] * scale
    return np.float32(x), np.float32(y), np.float32(z)


@kernel
def _pool(values: Array, greatest: bool, across: Array, out: Array) -> None:
    """The mean or the greatest of the nine rays about each. `across` is scratch space."""
    for first in range(0, RAYS, COLUMNS):
        for column in range(COLUMNS):
            a, b = values[first + _WRAP[column + 1]], values[first + _WRAP[column + COLUMNS - 1]]
            own = values[first + column]
            across[first + column] = greater(greater(a, b), own) if greatest else a + own + b
    for row in range(ROWS):
        below, above = max(row - 1, 0) * COLUMNS, min(row + 1, ROWS - 1) * COLUMNS
        for column in range(COLUMNS):
            a, own, b = (
                across[below + column],
                across[row * COLUMNS + column],
                across[above + column],
            )
            mean = (a + own + b) * np.float32(1 / 9)
            out[row * COLUMNS + column] = greater(greater(a, b), own) if greatest else mean


@kernel
def fill_rooms(fan: Any, table: Array) -> None:
    """ROOM, BESIDE, ABOVE, AROUND and the ONWARD ones. It uses SWEEP as scratch space."""
    rays, room, scale = fan.rays, table[ROOM], np.float32(1 / fan.length)
    for ray in range(RAYS):
        room[ray] = math.sqrt(rays.room[ray] * scale)
    for row in range(ROWS):
        first = row * COLUMNS
        below, above = max(first - COLUMNS, 0), min(first + COLUMNS, RAYS - COLUMNS)
        for column in range(COLUMNS):
            left, right = first + _WRAP[column + 1], first + _WRAP[column + COLUMNS - 1]
            ray, near, far = first + column, 2 * first + column, 2 * first + COLUMNS + column
            table[BESIDE, ray] = lesser(room[left], room[right])
            table[ABOVE, ray] = lesser(room[below + column], room[above + column])
            table[ONWARD, ray] = rays.onward[near] / rays.whole[near]
            table[ONWARD + 1, ray] = rays.onward[far] / rays.whole[far]
    _pool(room, False, table[SWEEP], table[AROUND])
    for which in range(2):
        _pool(table[ONWARD + which], False, table[SWEEP], table[ONWARD_MEAN + which])
        _pool(table[ONWARD + which], True, table[SWEEP], table[ONWARD_BEST + which])


@kernel
def fill_sweep(fan: Any, velocity: Array, yaw: float, table: Array) -> None:
    """SWEEP, outward from the ray that is nearest to the velocity. `yaw` is the goal's."""
    room, sweep, rises = table[ROOM], table[SWEEP], fan.rays.directions[2]
    speed = math.sqrt(velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2)
    if speed * fan.inertia[0] < fan.dt:  # It can turn within a step.
        for ray in range(RAYS):
            sweep[ray] = room[ray]
        return
    azimuth = (math.atan2(velocity[1], velocity[0]) - yaw + math.pi) % (2 * math.pi) - math.pi
    own_row = own_column = 0
    for column in range(1, COLUMNS):
        own_column += azimuth > (AZIMUTHS[column - 1] + AZIMUTHS[column]) / 2
    for first in range(COLUMNS, RAYS, COLUMNS):
        own_row += velocity[2] / speed > (rises[first - COLUMNS] + rises[first]) / 2
    for upward in (1, -1):
        for row in range(own_row, ROWS if upward > 0 else -1, upward):
            first = row * COLUMNS
            for leftward in (1, -1):
                for turn in range(COLUMNS // 2 + 1):
                    column = _WRAP[COLUMNS + own_column + leftward * turn]
                    before = _ZERO if row != own_row else _ONE
                    if turn:
                        before = sweep[first + _WRAP[COLUMNS + column - leftward]]
                    if row != own_row:
                        before = greater(before, sweep[first - upward * COLUMNS + column])
                    sweep[first + column] = lesser(before, room[first + column])


@kernel
def fill_progress(fan: Any, distance: float, table: Array) -> None:
    """ACTION, STOP, GAIN, PACE, OFF_GOAL, LEFT and RISE, for a goal at this distance."""
    xs, ys, zs = fan.rays.directions[0], fan.rays.directions[1], fan.rays.directions[2]
    per_x, per_y, per_z = _triple(fan.speeds, 1.0)
    per_x, per_y, per_z = _ONE / per_x, _ONE / per_y, _ONE / per_z
    slow_x, slow_y, slow_z = _triple(fan.inertia, 1.0)
    to_x, to_y, to_z = xs[GOAL_RAY], ys[GOAL_RAY], zs[GOAL_RAY]
    direct = greater(greater(abs(to_x) * per_x, abs(to_y) * per_y), abs(to_z) * per_z)
    far, dt = np.float32(min(distance, 100 * fan.length)), np.float32(fan.dt)
    scale = np.float32(1 / max(min(distance, fan.length), 1e-6))
    for ray in range(RAYS):
        x, y, z, ahead = xs[ray], ys[ray], zs[ray], lesser(fan.rays.room[ray], far)
        top = _ONE / greater(greater(abs(x) * per_x, abs(y) * per_y), abs(z) * per_z)
        table[ACTION, ray], table[ACTION + 1, ray] = x * top * per_x, y * top * per_y
        table[ACTION + 2, ray], table[RISE, ray] = z * top * per_z, z
        # At this speed, one step and the braking after it are as long as the ray.
        inertia = greater(greater(abs(x) * slow_x, abs(y) * slow_y), abs(z) * slow_z)
        stop = (ahead + ahead) / (dt + math.sqrt(dt * dt + (inertia + inertia) * ahead))
        table[STOP, ray] = lesser(greater(stop / top, SLOWEST), FASTEST)
        square = (x - to_x) * (x - to_x) + (y - to_y) * (y - to_y) + (z - to_z) * (z - to_z)
        table[OFF_GOAL, ray] = math.sqrt(square) * _HALF
        table[PACE, ray] = (_ONE - square * _HALF) * top * direct
        left = math.sqrt((far - ahead) * (far - ahead) + far * ahead * square)
        table[GAIN, ray] = (far - left) * scale
    for row in range(ROWS):
        for column in range(COLUMNS):
            table[LEFT, row * COLUMNS + column] = SINES[column]


@kernel
def fill_turns(fan: Any, velocity: Array, wish: Array, table: Array) -> None:
    """OFF_CHOICE and TURN."""
    xs, ys, zs = fan.rays.directions[0], fan.rays.directions[1], fan.rays.directions[2]
    size = math.sqrt(wish[0] ** 2 + wish[1] ** 2 + wish[2] ** 2)
    wish_x, wish_y, wish_z = _triple(wish, 1 / size if size > 1e-9 else 0.0)
    speed_x, speed_y, speed_z = _triple(velocity, 1.0)
    slow_x, slow_y, slow_z = _triple(fan.inertia, fan.cruise / fan.length)
    for ray in range(RAYS):
        x, y, z = xs[ray], ys[ray], zs[ray]
        off_x, off_y, off_z = x - wish_x, y - wish_y, z - wish_z
        table[OFF_CHOICE, ray] = math.sqrt(off_x * off_x + off_y * off_y + off_z * off_z) * _HALF
        along = greater(x * speed_x + y * speed_y + z * speed_z, _ZERO)
        level = greater(abs(speed_x - along * x) * slow_x, abs(speed_y - along * y) * slow_y)
        table[TURN, ray] = greater(level, abs(speed_z - along * z) * slow_z)


@kernel
def fill_visits(fan: Any, origin: Array, places: Array, table: Array) -> float:
    """VISITED, from (n, 3) remembered places. Returns their density about the origin."""
    xs, ys, zs = fan.rays.directions[0], fan.rays.directions[1], fan.rays.directions[2]
    density, scale, here = table[VISITED], 1 / fan.spread, 0.0
    per_metre, farthest = np.float32(scale), np.float32(1.5)
    density[:] = 0.0
    for place in range(len(places)):
        x = np.float32((places[place, 0] - origin[0]) * scale)
        y = np.float32((places[place, 1] - origin[1]) * scale)
        z = np.float32((places[place, 2] - origin[2]) * scale)
        square = x * x + y * y + z * z
        if square > 25:  # It would add almost nothing.
            continue
        here += 1 / (1 + square) ** 2  # type: ignore[assignment]
        for ray in range(RAYS):
            ahead = lesser(fan.rays.room[ray] * per_metre, farthest)
            along = xs[ray] * x + ys[ray] * y + zs[ray] * z
            apart = _ONE + square + ahead * (ahead - along - along)
            density[ray] += _ONE / (apart * apart)
    own = np.float32(here)
    for ray in range(RAYS):
        density[ray] = (density[ray] - own) / (density[ray] + own + _ONE)
    return here
