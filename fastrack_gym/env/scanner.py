"""The simulated lidar and depth camera, as kernels: cast the rays, spoil them, and update a map.

The walls, the floor and the ceiling return rays like any obstacle. A ray that meets nothing within
range says so, as ROS's REP 117 asks of a driver. A lost return, or one that is too near, does not.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.streams import NOISE, uniform
from fastrack_gym.worlds.tiles import Scene, find_tiles
from shields.arrays import Array
from shields.compiled import greater, inlined, kernel, lesser, view
from shields.sensing.cell_map import CellMap
from shields.sensing.clearance import NO_RETURN, RangeImage
from shields.sensing.freeing import Trust
from shields.sensing.projection import (
    Axes,
    Projection,
    Vector,
    axes_of,
    dot,
    footprint,
    mix,
    pixels_of,
    steepest_ray,
    width_along,
)
from shields.sensing.update import Scratch, add_image, follow, set_box

_ZERO, _ONE, _TINY, _NAN, _ENDLESS = np.array([0.0, 1.0, 1e-20, np.nan, np.inf], np.float32)
_HALF_WORD = np.float32(2.0**-16)


class Scanner(NamedTuple):
    """A simulated sensor of either kind. It holds work space, so each thread needs its own.

    Attributes:
        projection, trust, image, scratch: For the map.
        noise: The most that a reading errs, in metres.
        lost: The share of the rays that give no reading.
        site: (3,): the half-widths of the box that is surveyed before take-off.
        rays: (3, pixels): each ray in the body's frame, as long as a reading of 1 m makes it.
        readings: (pixels,): ranges or depths. NaN is no return, and infinity nothing within range.
        points: (3, pixels): work space.
        box: (2, 3): work space.
    """

    projection: Projection
    trust: Trust
    image: RangeImage
    scratch: Scratch
    noise: float
    lost: float
    site: Array
    rays: Array
    readings: Array
    points: Array
    box: Array


@view
def map_of(maps: CellMap, row: int) -> CellMap:
    """One member's map, as views of those from `Sensor.maps`."""
    return CellMap(
        maps.resolution,
        maps.hopeful,
        maps.corner[row],
        maps.blocks[row],
        maps.pose[row],
        maps.limits[row],
        maps.updates[row],
    )


@kernel
def take_off(scanner: Scanner, scene: Scene, position: Array, cells: CellMap) -> None:
    """Begin a map that knows only which cells of the take-off site touch nothing.

    No sensor sees the space just around it, so a real drone is told this too.
    """
    cells.blocks[:], cells.limits[:] = 0, 0.0
    cells.corner[:] = 2**40  # So that the window's place owes nothing to the last flight.
    follow(cells, position[0], position[1], position[2])
    site, widest = scanner.box, 0.0
    for axis in range(3):
        site[0, axis] = max(position[axis] - scanner.site[axis], scene.walls[0, axis])
        site[1, axis] = min(position[axis] + scanner.site[axis], scene.walls[1, axis])
        widest = max(widest, scanner.site[axis] + cells.resolution)
    set_box(cells, site, True)
    for tile in scene.found[: find_tiles(scene, position[0], position[1], position[2], widest)]:
        set_box(cells, scene.tiles[tile], False)


@inlined
def _corner(box: Array, side: int, position: Array) -> Vector:
    x, y, z = box[side, 0] - position[0], box[side, 1] - position[1], box[side, 2] - position[2]
    return np.float32(x), np.float32(y), np.float32(z)


@inlined
def _crossings(low: Vector, high: Vector, x: Any, y: Any, z: Any) -> tuple[Any, Any]:
    """Where a ray enters and leaves a box, given 1 over each of the ray's components."""
    x0, x1, y0, y1 = low[0] * x, high[0] * x, low[1] * y, high[1] * y
    z0, z1 = low[2] * z, high[2] * z
    enter = greater(greater(lesser(x0, x1), lesser(y0, y1)), greater(lesser(z0, z1), _ZERO))
    return enter, lesser(lesser(greater(x0, x1), greater(y0, y1)), greater(z0, z1))


@inlined
def _inverse(value: Any) -> Any:
    return _ONE / (value if value != _ZERO else _TINY)


@inlined
def _shorten(scanner: Scanner, low: Vector, high: Vector, first: int, stop: int) -> None:
    """End at a box those rays, from the `first` up to the `stop`, that meet it."""
    readings, inverses = scanner.readings, scanner.points
    for ray in range(np.uintp(first), np.uintp(stop)):
        enter, leave = _crossings(low, high, inverses[0, ray], inverses[1, ray], inverses[2, ray])
        readings[ray] = lesser(readings[ray], enter if enter <= leave else _ENDLESS)


@inlined
def _may_see(
    projection: Projection, axes: Axes, centre: Vector, half: Vector, furthest: float
) -> bool:
    """False only for a box that is out of range, or beyond one of a camera's four planes."""
    if projection.spinning:
        x, y, z = abs(centre[0]) - half[0], abs(centre[1]) - half[1], abs(centre[2]) - half[2]
        return max(x, 0.0) ** 2 + max(y, 0.0) ** 2 + max(z, 0.0) ** 2 <= furthest**2
    forward, left, up = axes
    seen = dot(centre, forward) - width_along(half, forward) <= furthest
    wide = projection.columns / 2 / abs(projection.column_scale)
    tall = projection.rows / 2 / abs(projection.row_scale)
    for sign in (-1.0, 1.0):
        for inward in (mix(wide, forward, sign, left), mix(tall, forward, sign, up)):
            seen &= dot(centre, inward) + width_along(half, inward) >= 0.0
    return seen


@kernel
def cast(scanner: Scanner, scene: Scene, position: Array, rotation: Array) -> None:
    """Fill `readings` with the exact ones, from a body with this rotation to the world's frame."""
    rays, readings, axes = scanner.rays, scanner.readings, axes_of(rotation)
    projection, inverses = scanner.projection, scanner.points
    east, north = (axes[0][0], axes[1][0], axes[2][0]), (axes[0][1], axes[1][1], axes[2][1])
    above = axes[0][2], axes[1][2], axes[2][2]
    for axis, turn in enumerate((east, north, above)):
        along = inverses[axis]
        for ray in range(len(readings)):
            along[ray] = _inverse(dot(turn, (rays[0, ray], rays[1, ray], rays[2, ray])))
    low, high = _corner(scene.walls, 0, position), _corner(scene.walls, 1, position)
    for ray in range(len(readings)):
        leave = _crossings(low, high, inverses[0, ray], inverses[1, ray], inverses[2, ray])[1]
        readings[ray] = greater(leave, _ZERO)

    furthest = scanner.trust.range + scanner.noise
    reach = furthest * steepest_ray(projection)
    for tile in scene.found[: find_tiles(scene, position[0], position[1], position[2], reach)]:
        low, high = _corner(scene.tiles[tile], 0, position), _corner(scene.tiles[tile], 1, position)
        two = _ONE + _ONE
        half = (high[0] - low[0]) / two, (high[1] - low[1]) / two, (high[2] - low[2]) / two
        centre = low[0] + half[0], low[1] + half[1], low[2] + half[2]
        if not _may_see(projection, axes, centre, half, furthest):
            continue
        bounds = footprint(projection, axes, centre, half, _ZERO)
        top, bottom, first, stop = pixels_of(projection, bounds)
        while stop > first:
            for row in range(
                top * projection.columns, bottom * projection.columns, projection.columns
            ):
                _shorten(scanner, low, high, row + first, row + min(stop, projection.columns))
            first, stop = 0, stop - projection.columns


@inlined
def _scramble(number: Any) -> Any:
    """32 random bits for each number: the finishing step of MurmurHash3, which vectorises."""
    bits = np.uint32(number)
    bits = np.uint32(np.uint32(bits ^ bits >> np.uint32(16)) * np.uint32(0x85EBCA6B))
    bits = np.uint32(np.uint32(bits ^ bits >> np.uint32(13)) * np.uint32(0xC2B2AE35))
    return np.uint32(bits ^ bits >> np.uint32(16))


@kernel
def spoil(scanner: Scanner, seed: int) -> None:
    """Add uniform noise to the `readings`, lose some, and keep the rest to the sensor's ranges."""
    readings, noise, lost = scanner.readings, np.float32(scanner.noise), np.float32(scanner.lost)
    least, most = np.float32(scanner.trust.least_range), np.float32(scanner.trust.range)
    for ray in range(len(readings)):
        bits = _scramble(seed + ray)
        first = np.float32(np.int32(bits >> np.uint32(16))) * _HALF_WORD
        second = np.float32(np.int32(bits & np.uint32(0xFFFF))) * _HALF_WORD
        reading = readings[ray] + noise * (first + first - _ONE)
        reading = reading if reading <= most else _ENDLESS
        readings[ray] = reading if (second >= lost) & (reading >= least) else _NAN


@inlined
def _within_ball(streams: Array, radius: float) -> tuple[float, float, float]:
    """A vector in any direction, of any length up to `radius`."""
    z, turn = uniform(streams, NOISE, -1.0, 1.0), uniform(streams, NOISE, 0.0, 2 * math.pi)
    length = uniform(streams, NOISE, 0.0, radius)
    flat = length * math.sqrt(1.0 - z * z)
    return flat * math.cos(turn), flat * math.sin(turn), length * z


@inlined
def _misjudge(trust: Trust, position: Array, rotation: Array, streams: Array, pose: Array) -> None:
    """The pose at which a scan is believed to have been taken."""
    shift = _within_ball(streams, trust.position_error)
    x, y, z = _within_ball(streams, math.sin(trust.angle_error / 2))  # Of a unit quaternion.
    w = math.sqrt(1.0 - x * x - y * y - z * z)
    for axis in range(3):
        a, b, c = rotation[0, axis], rotation[1, axis], rotation[2, axis]
        p, q, r = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
        pose[0, axis] = a + w * p + y * r - z * q
        pose[1, axis] = b + w * q + z * p - x * r
        pose[2, axis] = c + w * r + x * q - y * p
        pose[axis, 3] = position[axis] + shift[axis]
    pose[3, 3] = 1.0


@kernel
def scan(
    scanner: Scanner, scene: Scene, position: Array, rotation: Array, streams: Array, cells: CellMap
) -> None:
    """Take a scan from the true pose, and add it to the map at a pose that errs."""
    cast(scanner, scene, position, rotation)
    spoil(scanner, int(uniform(streams, NOISE, 0.0, 2.0**32)))
    rays, readings, hits, columns = (
        scanner.rays,
        scanner.readings,
        scanner.points,
        scanner.projection.columns,
    )
    noise, most = np.float32(scanner.noise), np.float32(scanner.trust.range)
    for row in range(scanner.projection.rows):
        clear, first = scanner.image.minima[0, row], np.uintp(row * columns)
        for column in range(np.uintp(columns)):
            ray = rays[0, first + column], rays[1, first + column], rays[2, first + column]
            reading = readings[first + column]
            metres = ((reading if reading < most else most) - noise) * np.sqrt(dot(ray, ray))
            clear[column] = greater(metres, _ZERO) if reading >= _ZERO else NO_RETURN
    for axis in range(3):  # Those that are endless or NaN lie in no cell.
        along, components = hits[axis], rays[axis]
        for index in range(len(readings)):
            along[index] = components[index] * readings[index]
    _misjudge(scanner.trust, position, rotation, streams, cells.pose)
    add_image(cells, scanner.projection, scanner.image, hits, scanner.trust, scanner.scratch)
