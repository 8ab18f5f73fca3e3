"""Which pixels of a range image a box can cover.

A sensor's frame has x forward, y left and z up. A lidar's columns and rows are even steps of
azimuth and elevation; a camera's are even steps of y / x and z / x. Pixel i covers the coordinates
from i to i + 1, and its ray is at the middle. The arithmetic is in 32 bits, so that it vectorises.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array
from shields.compiled import greater, inlined, lesser

ANGLE_ERROR = 1e-5  # Radians: more than `arctangent` errs.
ROUNDING = np.float32(1e-4)  # Radians: more than that and 32-bit arithmetic together.
_ZERO, _HALF, _ONE, _TINY = np.array([0.0, 0.5, 1.0, 1e-12], np.float32)
_PI, _RIGHT_ANGLE = np.array([math.pi, math.pi / 2], np.float32)
_WIDE = np.float32(1e6)  # Pixels: beyond any image.
# A fit of arctan(t) / t, as a polynomial in t², that errs by under 2e-6 for t from 0 to 1.
_A0, _A1, _A2, _A3, _A4, _A5 = np.array(
    [0.99997722, -0.33262283, 0.19354038, -0.11642648, 0.05264735, -0.01171914], np.float32
)

Vector = tuple[Any, Any, Any]
Axes = tuple[Vector, Vector, Vector]  # The sensor's forward, left and up, in the world's frame.
Footprint = tuple[Any, Any, Any, Any]  # The least and greatest row, then column, as coordinates.


class Projection(NamedTuple):
    """How directions map to the pixels of a range image.

    Attributes:
        spinning: Whether it is a lidar, whose columns go all the way round.
        rows, columns: The image's size.
        row_scale, row_zero: A row's coordinate is row_zero + row_scale × (elevation, or z / x).
        column_scale, column_zero: Likewise, from the azimuth or y / x.
        row_stray, column_stray: How far a ray may lie from its pixel's middle, in pixels.
    """

    spinning: bool
    rows: int
    columns: int
    row_scale: float
    row_zero: float
    column_scale: float
    column_zero: float
    row_stray: float = 0.0
    column_stray: float = 0.0

    def directions(self) -> Array:
        """(3, rows, columns): each pixel's ray, as a unit vector."""
        up = (np.arange(self.rows)[:, None] + 0.5 - self.row_zero) / self.row_scale
        left = (np.arange(self.columns) + 0.5 - self.column_zero) / self.column_scale
        if self.spinning:
            parts = np.cos(up) * np.cos(left), np.cos(up) * np.sin(left), np.sin(up)
            return np.array(np.broadcast_arrays(*parts))
        return np.array(np.broadcast_arrays(1.0, left, up)) / np.sqrt(1 + left**2 + up**2)


@inlined
def gap_angle(projection: Projection, rows: float, columns: float) -> float:
    """At most the angle to a ray, from a direction that is so many pixels from its pixel's middle.

    A step in a camera's image plane turns the ray by no more than the step's length.
    """
    tall = (rows + projection.row_stray) * (1.0 / projection.row_scale)
    wide = (columns + projection.column_stray) * (1.0 / projection.column_scale)
    return math.sqrt(tall * tall + wide * wide)


@inlined
def direction(projection: Projection, row: float, column: float) -> Vector:
    """The unit vector at these coordinates, in the sensor's frame."""
    up = (row - projection.row_zero) / projection.row_scale
    left = (column - projection.column_zero) / projection.column_scale
    if projection.spinning:
        x, y, z = math.cos(up) * math.cos(left), math.cos(up) * math.sin(left), math.sin(up)
    else:
        x = 1.0 / math.sqrt(1.0 + left * left + up * up)
        y, z = left * x, up * x
    return np.float32(x), np.float32(y), np.float32(z)


@inlined
def axes_of(pose: Array) -> Axes:
    """The first three columns of a pose or a rotation."""
    return (
        (np.float32(pose[0, 0]), np.float32(pose[1, 0]), np.float32(pose[2, 0])),
        (np.float32(pose[0, 1]), np.float32(pose[1, 1]), np.float32(pose[2, 1])),
        (np.float32(pose[0, 2]), np.float32(pose[1, 2]), np.float32(pose[2, 2])),
    )


@inlined
def arctangent(y: Any, x: Any) -> Any:
    """`atan2`, to within ANGLE_ERROR, in a form that vectorises."""
    ratio = lesser(abs(x), abs(y)) / greater(greater(abs(x), abs(y)), _TINY)
    square = ratio * ratio
    tail = _A3 + square * (_A4 + square * _A5)
    angle = ratio * (_A0 + square * (_A1 + square * (_A2 + square * tail)))
    angle = _RIGHT_ANGLE - angle if abs(y) > abs(x) else angle
    angle = _PI - angle if x < _ZERO else angle
    return -angle if y < _ZERO else angle


@inlined
def dot(a: Vector, b: Vector) -> Any:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def mix(share: Any, a: Vector, other: Any, b: Vector) -> Vector:
    """share × a + other × b."""
    return share * a[0] + other * b[0], share * a[1] + other * b[1], share * a[2] + other * b[2]


@inlined
def width_along(half: Vector, along: Vector) -> Any:
    """The greatest scalar product of a vector with the points of a box about the origin."""
    return half[0] * abs(along[0]) + half[1] * abs(along[1]) + half[2] * abs(along[2])


@inlined
def _pixels(middle: Any, spread: Any, scale: float, zero: float) -> tuple[Any, Any]:
    centre = middle * np.float32(scale) + np.float32(zero)
    half = (spread + ROUNDING) * np.float32(abs(scale))
    return centre - half, centre + half


@inlined
def camera_footprint(
    projection: Projection, axes: Axes, centre: Vector, half: Vector, growth: Any
) -> Footprint:
    """Bounds on the image of a box that is grown by a ball. Boundless if it is not all in front.

    A point that is `offset` from the centre has a y / x that differs from the centre's `slope` by
    (offset · (left - slope × forward)) / x. The box's `centre` is measured from the sensor.
    """
    forward, left, up = axes
    depth = dot(centre, forward)
    nearest = depth - width_along(half, forward) - growth
    inverse, scale = _ONE / greater(depth, _TINY), _ONE / greater(nearest, _TINY)
    slope, rise = dot(centre, left) * inverse, dot(centre, up) * inverse
    wide = width_along(half, mix(_ONE, left, -slope, forward))
    tall = width_along(half, mix(_ONE, up, -rise, forward))
    wide = (wide + growth * np.sqrt(_ONE + slope * slope)) * scale
    tall = (tall + growth * np.sqrt(_ONE + rise * rise)) * scale
    top, bottom = _pixels(rise, tall, projection.row_scale, projection.row_zero)
    first, last = _pixels(slope, wide, projection.column_scale, projection.column_zero)
    ahead = nearest > ROUNDING
    return (
        top if ahead else -_WIDE,
        bottom if ahead else _WIDE,
        first if ahead else -_WIDE,
        last if ahead else _WIDE,
    )


@inlined
def lidar_footprint(
    projection: Projection, axes: Axes, centre: Vector, half: Vector, growth: Any
) -> Footprint:
    """The same for a lidar. The columns may run past either end, and then wrap round.

    An angle is at most its tangent: the body's width across the line of sight, over its least
    distance along it. Its width in azimuth also takes points further from the axis, by `bulge`.
    """
    forward, left, up = axes
    x, y, z = dot(centre, forward), dot(centre, left), dot(centre, up)
    x = x if abs(x) + abs(y) > ROUNDING * ROUNDING else ROUNDING * ROUNDING
    flat = np.sqrt(x * x + y * y)
    distance = np.sqrt(flat * flat + z * z)
    over_flat, over_distance = _ONE / flat, _ONE / distance
    cosine, sine = flat * over_distance, z * over_distance
    outward = mix(x * over_flat, forward, y * over_flat, left)
    wide = width_along(half, mix(-y * over_flat, forward, x * over_flat, left)) + growth
    deep = width_along(half, outward) + growth
    turn = wide / greater(flat - deep, _TINY)
    bulge = wide * lesser(turn * _HALF, _ONE) if flat > deep else wide + deep + deep
    tall = width_along(half, mix(-sine, outward, cosine, up)) + growth + bulge * abs(sine)
    long = width_along(half, mix(cosine, outward, sine, up)) + growth
    tilt = tall / greater(distance - long, _TINY)
    elevation = arctangent(z, flat)
    low, high = greater(elevation - tilt, -_RIGHT_ANGLE), lesser(elevation + tilt, _RIGHT_ANGLE)
    top, bottom = _pixels(
        (low + high) * _HALF, (high - low) * _HALF, projection.row_scale, projection.row_zero
    )
    first, last = _pixels(
        arctangent(y, x), lesser(turn, _PI), projection.column_scale, projection.column_zero
    )
    return top, bottom, first, last


@inlined
def footprint(
    projection: Projection, axes: Axes, centre: Vector, half: Vector, growth: Any
) -> Footprint:
    """That of either kind of sensor."""
    if projection.spinning:
        return lidar_footprint(projection, axes, centre, half, growth)
    return camera_footprint(projection, axes, centre, half, growth)


@inlined
def in_view(projection: Projection, bounds: Footprint) -> bool:
    """Whether all of a footprint lies in the image."""
    top, bottom, first, last = bounds
    across = projection.spinning | ((first >= _ZERO) & (last < np.float32(projection.columns)))
    return (top >= _ZERO) & (bottom < np.float32(projection.rows)) & across


@inlined
def pixels_of(projection: Projection, bounds: Footprint) -> tuple[Any, Any, Any, Any]:
    """The first and the stop of the image's rows, then columns, that a footprint covers.

    For a lidar the columns' stop may pass the last column, and what passes it wraps round.
    """
    rows, columns = np.float32(projection.rows), np.float32(projection.columns)
    top, bottom = np.floor(bounds[0]), np.floor(bounds[1]) + _ONE
    first, stop = np.floor(bounds[2]), np.floor(bounds[3]) + _ONE
    if projection.spinning:
        turn = columns if first < _ZERO else -columns if first >= columns else _ZERO
        first, stop = first + turn, lesser(stop, first + columns) + turn
    else:
        first, stop = _clip(first, columns), _clip(stop, columns)
    return (
        np.int32(_clip(top, rows)),
        np.int32(_clip(bottom, rows)),
        np.int32(first),
        np.int32(stop),
    )


@inlined
def _clip(value: Any, most: Any) -> Any:
    return lesser(greater(value, _ZERO), most)


@inlined
def steepest_ray(projection: Projection) -> float:
    """The most metres along a ray for each metre of a reading, which for a camera is a depth."""
    if projection.spinning:
        return 1.0
    up = max(projection.row_zero, projection.rows - projection.row_zero) / projection.row_scale
    left = max(projection.column_zero, projection.columns - projection.column_zero)
    return math.sqrt(1.0 + up**2 + (left / projection.column_scale) ** 2)
