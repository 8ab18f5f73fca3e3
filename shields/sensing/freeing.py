"""Which cells a scan shows to be empty.

A cell is freed if no pixel could hold the centre of the ball that an obstacle in it would bring
(see `clearance.py`). So the cell is grown by the pose's error and by the way to that centre, and
must then lie in the view, and nearer than the clearance of every pixel that it covers.

A whole block is tried before its cells, and 64 blocks or 64 cells are projected at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array
from shields.compiled import greater, inlined, kernel, lesser
from shields.sensing.cell_map import (
    EMPTIED,
    PLACES,
    SIDE,
    CellMap,
    cell_range,
    lowest_bit,
    words,
)
from shields.sensing.clearance import CORNER, RangeImage, clears, partly_clears, sure_range
from shields.sensing.projection import (
    ROUNDING,
    Axes,
    Projection,
    Vector,
    axes_of,
    camera_footprint,
    dot,
    footprint,
    gap_angle,
    in_view,
    lidar_footprint,
    pixels_of,
    steepest_ray,
    width_along,
)

PARTS = SIDE**3  # Cubes that are projected at once.
_OFFSETS = (PLACES - (SIDE - 1) / 2).astype(np.float32)  # Of the parts, from their cube's centre.
_ZERO, _HALF, _MANY, _ENDLESS = np.array([0.0, 0.5, 1e6, np.inf], np.float32)


class Trust(NamedTuple):
    """What a scan is trusted to keep to, in metres and radians.

    Attributes:
        noise: The most that a return errs along its ray.
        position_error, angle_error: The same for the pose: a distance, and a turn about any axis.
        thickness: Obstacles are made of balls or cubes that are at least this far across.
        least_range, range: Between these the sensor sees. For a camera they are depths.
        holes: The widest patch of missing returns to bridge.
    """

    noise: float
    position_error: float
    angle_error: float
    thickness: float
    least_range: float
    range: float
    holes: float


class Parts(NamedTuple):
    """The 64 parts of a cube, as a scan sees them.

    Attributes:
        pixels: (6, 64): the first and the stop of each one's rows, then columns. Then roughly the
            rows and columns that one of its own 64 parts covers.
        distances: (2, 64): the clearance that frees it, which is endless if it is not wholly in
            sight; and the least that could free one of its own parts.
    """

    pixels: Array
    distances: Array


def make_parts() -> Parts:
    """Room for them."""
    return Parts(np.zeros((6, PARTS), np.int32), np.zeros((2, PARTS), np.float32))


class _Allowance(NamedTuple):
    """Where the centre of an obstacle's ball can be, for a point of it at a distance d.

    That is within shift + d × spread of the point, and within shift + d × stretch of the sensor.
    The latter may not pass `sure`, and the point must lie from `least` to `most` along the sight.
    """

    shift: Any
    spread: Any
    stretch: Any
    sure: Any
    least: Any
    most: Any


@inlined
def _allowance(projection: Projection, trust: Trust) -> _Allowance:
    gap = gap_angle(projection, 0.5, 0.5)
    stretch = (1.0 + ROUNDING) / max(1.0 - CORNER * math.sin(gap), 0.5)
    return _Allowance(
        np.float32(trust.position_error * stretch),
        np.float32(trust.angle_error + stretch - 1.0),
        np.float32(stretch),
        np.float32(sure_range(trust.thickness, gap)),
        np.float32(trust.least_range + trust.position_error),
        np.float32(trust.range),
    )


@inlined
def reach_of(projection: Projection, trust: Trust, steepest: float) -> float:
    """The furthest that a scan frees, along a ray with so many metres for each of its range."""
    allowance = _allowance(projection, trust)
    sure = max(allowance.sure - allowance.shift, 0.0) / allowance.stretch
    return min(sure, trust.range * steepest)


@inlined
def _distances(centre: Vector, half: Any) -> tuple[Any, Any]:
    """From the sensor to the nearest and the furthest point of a cube."""
    x, y, z = abs(centre[0]), abs(centre[1]), abs(centre[2])
    near = greater(x - half, _ZERO), greater(y - half, _ZERO), greater(z - half, _ZERO)
    far = x + half, y + half, z + half
    return np.sqrt(dot(near, near)), np.sqrt(dot(far, far))


@inlined
def _project_part(
    projection: Projection,
    axes: Axes,
    allowance: _Allowance,
    middle: Vector,
    edge: Any,
    part: int,
    parts: Parts,
    spinning: bool,
    divisible: bool,
) -> None:
    half = edge * _HALF, edge * _HALF, edge * _HALF
    centre = (
        middle[0] + edge * _OFFSETS[0, part],
        middle[1] + edge * _OFFSETS[1, part],
        middle[2] + edge * _OFFSETS[2, part],
    )
    near, far = _distances(centre, half[0])
    growth = allowance.shift + far * allowance.spread
    needed = allowance.shift + far * allowance.stretch
    if spinning:
        bounds, least, most = lidar_footprint(projection, axes, centre, half, growth), near, far
    else:
        bounds = camera_footprint(projection, axes, centre, half, growth)
        depth, deep = dot(centre, axes[0]), width_along(half, axes[0])
        least, most = depth - deep, depth + deep
    in_range = (least >= allowance.least) & (most <= allowance.most) & (needed <= allowance.sure)
    parts.distances[0, part] = needed if in_range & in_view(projection, bounds) else _ENDLESS
    top, bottom, first, stop = pixels_of(projection, bounds)
    parts.pixels[0, part], parts.pixels[1, part] = top, bottom
    parts.pixels[2, part], parts.pixels[3, part] = first, stop
    if divisible:  # Estimates, which only save time.
        inner = edge / np.float32(SIDE)
        needed = allowance.shift + (near + inner) * allowance.stretch
        beyond = (least + inner > allowance.most) | (most <= allowance.least)
        parts.distances[1, part] = _ENDLESS if beyond | (needed > allowance.sure) else needed
        share = (inner + growth) / (edge + growth) * near * near / (far * far)
        parts.pixels[4, part] = np.int32(lesser((bounds[1] - bounds[0]) * share, _MANY))
        parts.pixels[5, part] = np.int32(lesser((bounds[3] - bounds[2]) * share, _MANY))


@inlined
def _project(
    projection: Projection,
    axes: Axes,
    allowance: _Allowance,
    middle: Vector,
    edge: Any,
    parts: Parts,
    divisible: bool,
) -> None:
    """Fill in the parts, each with this edge, of the cube that is at `middle` from the sensor."""
    if projection.spinning:  # Outside the loops, so that they vectorise.
        for part in range(PARTS):
            _project_part(projection, axes, allowance, middle, edge, part, parts, True, divisible)
    else:
        for part in range(PARTS):
            _project_part(projection, axes, allowance, middle, edge, part, parts, False, divisible)


@inlined
def _finite(distances: Array, row: int) -> int:
    """The bits of the parts for which a distance is finite."""
    bits = 0
    for part in range(PARTS):
        bits |= int(distances[row, part] < _ENDLESS) << part
    return bits


@inlined
def _pixels(parts: Parts, part: Any) -> tuple[int, int, int, int]:
    pixels = parts.pixels
    return int(pixels[0, part]), int(pixels[1, part]), int(pixels[2, part]), int(pixels[3, part])


@inlined
def _is_empty(image: RangeImage, parts: Parts, part: Any) -> bool:
    return clears(image, _pixels(parts, part), parts.distances[0, part])


@inlined
def _from_sensor(cells: CellMap, x: float, y: float, z: float) -> Vector:
    """Where a point is, given in blocks from the window's corner."""
    edge = SIDE * cells.resolution
    return (
        np.float32((cells.corner[0] + x) * edge - cells.pose[0, 3]),
        np.float32((cells.corner[1] + y) * edge - cells.pose[1, 3]),
        np.float32((cells.corner[2] + z) * edge - cells.pose[2, 3]),
    )


@inlined
def _free_blocks(
    cells: CellMap,
    projection: Projection,
    image: RangeImage,
    allowance: _Allowance,
    first: tuple[int, int, int],
    work: tuple[Parts, Parts],
) -> None:
    """Free what the scan shows of the 4 × 4 × 4 blocks from the `first` on."""
    (blocks, parts), axes, (nx, ny, nz, _) = work, axes_of(cells.pose), cells.blocks.shape
    middle = _from_sensor(cells, first[0] + SIDE / 2, first[1] + SIDE / 2, first[2] + SIDE / 2)
    edge, block_edge = np.float32(cells.resolution), np.float32(SIDE * cells.resolution)
    half = block_edge * np.float32(SIDE / 2)
    top, bottom, left, right = pixels_of(
        projection, footprint(projection, axes, middle, (half, half, half), _ZERO)
    )
    if bottom <= top or right <= left or _distances(middle, half)[0] >= allowance.sure:
        return
    _project(projection, axes, allowance, middle, block_edge, blocks, True)
    waiting = _finite(blocks.distances, 1)
    while waiting:
        block = np.uintp(lowest_bit(waiting))
        waiting &= waiting - 1
        x, y = first[0] + PLACES[0, block], first[1] + PLACES[1, block]
        z = first[2] + PLACES[2, block]
        if x >= nx or y >= ny or z >= nz:
            continue
        emptied, struck = words(cells, x, y, z)
        unknown = ~(emptied | struck)  # A cell that has held a hit is never freed.
        size, nearest = (
            (blocks.pixels[4, block], blocks.pixels[5, block]),
            blocks.distances[1, block],
        )
        if not (unknown and partly_clears(image, _pixels(blocks, block), size, nearest)):
            continue
        if blocks.distances[0, block] < _ENDLESS and _is_empty(image, blocks, block):
            emptied |= unknown
        else:
            centre = _from_sensor(cells, x + 0.5, y + 0.5, z + 0.5)
            _project(projection, axes, allowance, centre, edge, parts, False)
            unknown &= _finite(parts.distances, 0)
            while unknown:
                bit = unknown & -unknown
                emptied |= bit if _is_empty(image, parts, np.uintp(lowest_bit(bit))) else 0
                unknown ^= bit
        cells.blocks[x, y, z, EMPTIED] = emptied


@inlined
def _blocks_near(cells: CellMap, axis: int, reach: float) -> range:
    place = cells.pose[axis, 3]
    first, stop = cell_range(cells, axis, place - reach, place + reach, 0.0)
    return range(first // SIDE, (stop + SIDE - 1) // SIDE, SIDE)


@kernel
def free_cells(
    cells: CellMap,
    projection: Projection,
    image: RangeImage,
    trust: Trust,
    work: tuple[Parts, Parts],
) -> None:
    """Free the cells that the scan at `cells.pose` shows to be empty, from its clearances."""
    allowance = _allowance(projection, trust)
    reach = reach_of(projection, trust, steepest_ray(projection))
    for x in _blocks_near(cells, 0, reach):
        for y in _blocks_near(cells, 1, reach):
            for z in _blocks_near(cells, 2, reach):
                _free_blocks(cells, projection, image, allowance, (x, y, z), work)
