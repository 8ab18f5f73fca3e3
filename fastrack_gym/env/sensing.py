"""What the vehicle can know: the tiles in range, range rays, and its own motion."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.env.task import goal_distance
from fastrack_gym.vehicle.interface import X, Y, Z, along
from fastrack_gym.worlds.tiles import Scene, find_tiles
from shields.arrays import Array
from shields.compiled import greater, inlined, kernel
from shields.interface import Parameters
from shields.plans.accelerating import AcceleratingPlan

MOTION = 10  # Entries before the rays.
LIMIT = 10.0  # No entry is larger.
GOAL_SCALE = 2.0  # m


def _ring(count: int, elevation: float) -> list[tuple[float, float, float]]:
    flat, rise = math.cos(math.radians(elevation)), math.sin(math.radians(elevation))
    angles = np.arange(count) * 2 * math.pi / count
    return [(flat * math.cos(angle), flat * math.sin(angle), rise) for angle in angles]


DIRECTIONS = np.array(_ring(16, 0) + _ring(8, 30) + _ring(8, -30) + _ring(1, 90) + _ring(1, -90))
RAYS = len(DIRECTIONS)
VECTOR = MOTION + RAYS + 3  # With the offset from the plan.
_SLOPE = math.tan(math.radians(30))  # Of the slanted rings.
_LANES = 48  # RAYS, rounded up to whole vectors.
_INVERSE = np.ones((3, _LANES), np.float32)
_INVERSE[:, :RAYS] = 1 / np.where(np.abs(DIRECTIONS) < 1e-9, 1e-20, DIRECTIONS).T


def observation_limits() -> Array:
    """(2, MOTION + RAYS): the low and high ends of the observation."""
    low = [-1.0] * 3 + [-LIMIT] * (MOTION - 3) + [0.0] * RAYS
    return np.array([low, [1.0] * 3 + [LIMIT] * (MOTION - 3) + [1.0] * RAYS], np.float32)


def ray_space() -> Array:
    """Room for the rays' lengths."""
    return np.zeros(_LANES, np.float32)


@kernel
def sense_tiles(scene: Scene, member: Any, sensing_range: float, unchanged: bool) -> None:
    """Copy to `scene.sensed` each tile that touches the cube about the measured position.

    If the scene and that position are `unchanged`, the member's last list may spare the search.
    """
    here, kept = member.estimate, member.tiles
    if unchanged and member.tile_count <= len(kept):
        for index in range(member.tile_count):
            scene.found[index] = kept[index]
    else:
        member.tile_count = find_tiles(scene, here[X], here[Y], here[Z], sensing_range)
    count = member.tile_count
    for index in range(np.uint64(count)):  # Unsigned indices spare numba's test for negative ones.
        tile = np.uint64(scene.found[index])
        for side in range(2):
            for axis in range(3):
                scene.sensed[index, side, axis] = scene.tiles[tile, side, axis]
        kept[min(index, np.uint64(len(kept) - 1))] = tile


class Growth(NamedTuple):
    """How fast a plan's claim can grow: by `seconds` times its speed in each period.

    That speed rises by at most `change` in a period.
    """

    seconds: float
    change: float


def make_growth(shield: Parameters) -> Growth | None:
    """The way out's end moves by a step, by two periods of braking, and by the speed's change."""
    if not isinstance(plan := shield.plan, AcceleratingPlan):
        return None  # A point has one period in a step, so nothing would be saved.
    most, least = float(plan.changes.max()), float(plan.changes.min())
    return Growth(plan.period * (2.5 + most / least / 2), most)


@inlined
def claim_growth(growth: Growth, velocity: Array, periods: int) -> float:
    """Metres by which the claim of a plan whose head has this velocity may grow in some periods."""
    speed = max(abs(velocity[0]), abs(velocity[1]), abs(velocity[2]))
    return periods * growth.seconds * (speed + (periods + 1) * growth.change)


@inlined
def narrow(
    scene: Scene,
    walls: Array,
    growth: float,
    sensing_range: float,
    box: Array,
    room: Array,
    flat: Array,
) -> tuple[Scene, Array]:
    """A scene and walls that leave out what a plan cannot come to soon, to save the shield time.

    `box` holds the plan's claim, which will grow by at most `growth`. It becomes the new walls, so
    the plan would be safe even if that were wrong. The tiles that touch it are copied to `room`.
    `flat` counts from 1, as the `skips` of a list with no hierarchy do.
    """
    half, count = 0.0, 0
    for axis in range(3):
        box[0, axis], box[1, axis] = box[0, axis] - growth, box[1, axis] + growth
        half = max(half, (box[1, axis] - box[0, axis]) / 2 + 1e-6)
    if not half < 2 * sensing_range:  # It would keep far more tiles than are sensed.
        return scene, walls
    x, y, z = (box[0, 0] + box[1, 0]) / 2, (box[0, 1] + box[1, 1]) / 2, (box[0, 2] + box[1, 2]) / 2
    for index in range(find_tiles(scene, x, y, z, half)):
        tile, touches = scene.found[index], True
        for axis in range(3):
            low, high = scene.tiles[tile, 0, axis], scene.tiles[tile, 1, axis]
            room[count, 0, axis], room[count, 1, axis] = low, high
            touches &= (low <= box[1, axis]) & (high >= box[0, axis])
        count += touches
    for axis in range(3):
        box[0, axis] = max(box[0, axis], walls[0, axis])
        box[1, axis] = min(box[1, axis], walls[1, axis])
    if count == len(scene.tiles):
        return scene, box
    tiles, skips = room[:count], flat[:count]
    return Scene(scene.walls, scene.ends, tiles, skips, scene.found, scene.sensed), box


@inlined
def _may_meet(box: Array, state: Array) -> bool:
    """False only for a box that lies between the rings of rays, as most of a dense map's do."""
    x0, x1 = box[0, 0] - state[X], box[1, 0] - state[X]
    y0, y1 = box[0, 1] - state[Y], box[1, 1] - state[Y]
    z0, z1 = box[0, 2] - state[Z], box[1, 2] - state[Z]
    near = greater(greater(x0, -x1), 0.0) ** 2 + greater(greater(y0, -y1), 0.0) ** 2
    far = greater(-x0, x1) ** 2 + greater(-y0, y1) ** 2
    least, most, slack = greater(z0, -z1), greater(-z0, z1), 1e-4  # The rays are float32.
    slanted = (least**2 <= 1.001 * _SLOPE**2 * far) & (1.001 * most**2 >= _SLOPE**2 * near)
    return (least <= slack) | (near <= slack) | slanted


@kernel
def _cast(box: Array, state: Array, from_inside: bool, ranges: Array) -> None:
    """Shorten the rays that meet a box: the slab test, on all rays at once."""
    x0, x1 = np.float32(box[0, 0] - state[X]), np.float32(box[1, 0] - state[X])
    y0, y1 = np.float32(box[0, 1] - state[Y]), np.float32(box[1, 1] - state[Y])
    z0, z1 = np.float32(box[0, 2] - state[Z]), np.float32(box[1, 2] - state[Z])
    zero = np.float32(0)
    for ray in range(_LANES):
        x, y, z = _INVERSE[0, ray], _INVERSE[1, ray], _INVERSE[2, ray]
        enter = max(min(x0 * x, x1 * x), min(y0 * y, y1 * y), min(z0 * z, z1 * z), zero)
        leave = min(max(x0 * x, x1 * x), max(y0 * y, y1 * y), max(z0 * z, z1 * z))
        hit = max(leave, zero) if from_inside else (enter if enter <= leave else ranges[ray])
        ranges[ray] = min(ranges[ray], hit)


@inlined
def cast_rays(
    scene: Scene, count: int, others: Array, state: Array, sensing_range: float, ranges: Array
) -> None:
    """Find each ray's length among the walls, the first `count` sensed tiles and the `others`."""
    for ray in range(_LANES):
        ranges[ray] = sensing_range
    _cast(scene.walls, state, True, ranges)
    for tile in range(count):
        if count < 16 or _may_meet(scene.sensed[tile], state):
            _cast(scene.sensed[tile], state, False, ranges)
    for other in range(len(others)):
        _cast(others[other], state, False, ranges)


@inlined
def fill_vector(
    vehicle: Any, scene: Scene, member: Any, sensing_range: float, ranges: Array, out: Array
) -> None:
    """The vector observation, from a member's measured state and its rays' lengths."""
    state = member.estimate[:]
    for ray in range(RAYS):
        out[MOTION + ray] = ranges[ray] / np.float32(sensing_range)
    scale = 1.0 / (goal_distance(scene, state) + GOAL_SCALE)
    for axis in range(3):
        out[axis] = (scene.ends[1, axis] - along(state, axis).position) * scale
        out[3 + axis] = along(state, axis).velocity
        out[MOTION + RAYS + axis] = member.offset[axis]
    for axis in range(2):
        tilt, limit = along(state, axis).tilt, vehicle.tilt_limits[axis]
        out[6 + axis] = tilt / limit
        out[8 + axis] = (along(state, axis).spin - vehicle.tilt_damping * tilt) / (2 * limit)
    for index in range(3, MOTION):
        out[index] = min(max(out[index], -LIMIT), LIMIT)
