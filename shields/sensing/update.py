"""How a map changes: it follows the sensor, frees what a scan shows empty, and marks the hits."""

import math
from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.sensing.cell_map import (
    EMPTIED,
    SIDE,
    SLACK,
    STRUCK,
    CellMap,
    blocks_of,
    cell_range,
    in_cells,
    slab,
    words,
)
from shields.sensing.clearance import RangeImage, bridge_holes, tabulate_minima
from shields.sensing.freeing import Parts, Trust, free_cells, make_parts, reach_of
from shields.sensing.projection import Projection, Vector, dot

_BATCH = 256  # Hits that are placed at once.
_ZERO = np.float32(0.0)


class Scratch(NamedTuple):
    """Work space: `parts` for blocks and for cells, and `places` for some hits."""

    parts: tuple[Parts, Parts]
    places: Array


def make_scratch() -> Scratch:
    """One for each thread."""
    return Scratch((make_parts(), make_parts()), np.zeros((2, _BATCH), np.int32))


@inlined
def _in_order(count: int, shift: int) -> range:
    return range(count) if shift >= 0 else range(count - 1, -1, -1)


@kernel
def follow(cells: CellMap, x: float, y: float, z: float) -> None:
    """Move the window, if it must, to be about a point. What leaves the window is forgotten."""
    blocks, edge, corner = cells.blocks, SIDE * cells.resolution, cells.corner
    nx, ny, nz, _ = blocks.shape
    dx = math.floor(x / edge) - nx // 2 - corner[0]
    dy = math.floor(y / edge) - ny // 2 - corner[1]
    dz = math.floor(z / edge) - nz // 2 - corner[2]
    if max(abs(dx), abs(dy), abs(dz)) <= SLACK:
        return
    corner[0], corner[1], corner[2] = corner[0] + dx, corner[1] + dy, corner[2] + dz
    for i in _in_order(nx, dx):  # Each block is read before it is overwritten.
        for j in _in_order(ny, dy):
            kept = 0 <= i + dx < nx and 0 <= j + dy < ny
            for k in _in_order(nz, dz):
                emptied = struck = 0
                if kept and 0 <= k + dz < nz:
                    emptied, struck = words(cells, i + dx, j + dy, k + dz)
                _store(cells, i, j, k, emptied, struck)


@inlined
def _store(cells: CellMap, x: int, y: int, z: int, emptied: int, struck: int) -> None:
    i, j, k = np.uintp(x), np.uintp(y), np.uintp(z)
    cells.blocks[i, j, k, EMPTIED], cells.blocks[i, j, k, STRUCK] = emptied, struck


@kernel
def set_box(cells: CellMap, box: Array, free: bool) -> None:
    """Free the cells that lie wholly in a box, or else forget all those that touch it."""
    growth = -1.0 + 1e-9 if free else 1e-6
    x0, x1 = cell_range(cells, 0, box[0, 0], box[1, 0], growth)
    y0, y1 = cell_range(cells, 1, box[0, 1], box[1, 1], growth)
    z0, z1 = cell_range(cells, 2, box[0, 2], box[1, 2], growth)
    for x in blocks_of(x0, x1):
        for y in blocks_of(y0, y1):
            for z in blocks_of(z0, z1):
                bits = slab(0, x, x0, x1) & slab(1, y, y0, y1) & slab(2, z, z0, z1)
                emptied, struck = words(cells, x, y, z)
                _store(cells, x, y, z, emptied | bits if free else emptied & ~bits, struck & ~bits)
    cells.updates[0] += 1


@kernel
def was_emptied(cells: CellMap, centre: Any, half: Any) -> bool:
    """Whether every cell that meets a box has been shown to be empty, struck since or not."""
    for axis in range(3):
        low = in_cells(cells, axis, centre[axis] - half[axis])
        high = in_cells(cells, axis, centre[axis] + half[axis])
        if low < 0 or high > SIDE * cells.blocks.shape[axis]:
            return False
    x0, x1 = cell_range(cells, 0, centre[0] - half[0], centre[0] + half[0], 1e-3)
    y0, y1 = cell_range(cells, 1, centre[1] - half[1], centre[1] + half[1], 1e-3)
    z0, z1 = cell_range(cells, 2, centre[2] - half[2], centre[2] + half[2], 1e-3)
    for x in blocks_of(x0, x1):
        for y in blocks_of(y0, y1):
            for z in blocks_of(z0, z1):
                bits = slab(0, x, x0, x1) & slab(1, y, y0, y1) & slab(2, z, z0, z1)
                if bits & ~words(cells, x, y, z)[0]:
                    return False
    return True


@inlined
def _contradicts(cells: CellMap, trust: Trust, hit: Vector) -> bool:
    """Whether a hit lies so deep in freed space that no error within the limits explains it."""
    pose, distance = cells.pose, math.sqrt(dot(hit, hit))
    x = pose[0, 0] * hit[0] + pose[0, 1] * hit[1] + pose[0, 2] * hit[2]
    y = pose[1, 0] * hit[0] + pose[1, 1] * hit[1] + pose[1, 2] * hit[2]
    z = pose[2, 0] * hit[0] + pose[2, 1] * hit[1] + pose[2, 2] * hit[2]
    along = trust.noise / max(distance, 1e-9)
    around = trust.position_error + trust.angle_error * (distance + trust.noise)
    half = abs(x) * along + around, abs(y) * along + around, abs(z) * along + around
    return was_emptied(cells, (pose[0, 3] + x, pose[1, 3] + y, pose[2, 3] + z), half)


@inlined
def _row(pose: Array, axis: int, scale: float) -> Vector:
    x, y, z = pose[axis, 0] * scale, pose[axis, 1] * scale, pose[axis, 2] * scale
    return np.float32(x), np.float32(y), np.float32(z)


@kernel
def _mark_hits(cells: CellMap, hits: Array, trust: Trust, doubt: bool, places: Array) -> bool:
    """Mark the cells that hold hits. With `doubt`, stop if one contradicts the map, and say so.

    Until then, a hit in a freed cell is put down to the scan's errors.
    """
    pose, scale, (nx, ny, nz, _) = cells.pose, 1.0 / cells.resolution, cells.blocks.shape
    east, north, above = _row(pose, 0, scale), _row(pose, 1, scale), _row(pose, 2, scale)
    x0, y0 = np.float32(in_cells(cells, 0, pose[0, 3])), np.float32(in_cells(cells, 1, pose[1, 3]))
    z0, flat = np.float32(in_cells(cells, 2, pose[2, 3])), cells.blocks.flat
    x1, y1, z1 = np.float32(SIDE * nx), np.float32(SIDE * ny), np.float32(SIDE * nz)
    for start in range(0, hits.shape[1], _BATCH):
        xs, ys, zs = hits[0, start : start + _BATCH], hits[1, start:], hits[2, start:]
        for index in range(len(xs)):
            hit = xs[index], ys[index], zs[index]
            x, y, z = x0 + dot(east, hit), y0 + dot(north, hit), z0 + dot(above, hit)
            inside = (x >= _ZERO) & (x < x1) & (y >= _ZERO) & (y < y1) & (z >= _ZERO) & (z < z1)
            i = np.int32(x if inside else _ZERO)
            j, k = np.int32(y if inside else _ZERO), np.int32(z if inside else _ZERO)
            places[0, index] = 2 * (((i >> 2) * ny + (j >> 2)) * nz + (k >> 2)) if inside else -1
            places[1, index] = (i & 3) << 4 | (j & 3) << 2 | k & 3
        for index in range(len(xs)):
            word, bit = places[0, index], 1 << places[1, index]
            if word < 0:
                continue
            if doubt and flat[word + EMPTIED] & bit:
                fresh = not flat[word + STRUCK] & bit
                if fresh and _contradicts(cells, trust, (xs[index], ys[index], zs[index])):
                    return True
            else:
                flat[word + STRUCK] |= bit
    return False


@inlined
def _note_view(cells: CellMap, projection: Projection, trust: Trust) -> None:
    low = -projection.row_zero / projection.row_scale
    high = (projection.rows - projection.row_zero) / projection.row_scale
    azimuth = math.pi
    if not projection.spinning:
        narrower = min(projection.column_zero, projection.columns - projection.column_zero)
        azimuth = max(math.atan(narrower / abs(projection.column_scale)), 1e-9)
        low, high = math.atan(high), math.atan(low)
    cells.limits[0], cells.limits[1], cells.limits[2] = azimuth, low, high
    cells.limits[3] = reach_of(projection, trust, 1.0)


@kernel
def add_image(
    cells: CellMap,
    projection: Projection,
    image: RangeImage,
    hits: Array,
    trust: Trust,
    scratch: Scratch,
) -> None:
    """Add the scan that was taken at `cells.pose`. The image is used up.

    `hits` is (3, n) in 32 bits: the returns within range, in the sensor's frame. NaN is skipped.
    """
    follow(cells, cells.pose[0, 3], cells.pose[1, 3], cells.pose[2, 3])
    bridge_holes(projection, image, trust.thickness, trust.holes)
    tabulate_minima(image)
    free_cells(cells, projection, image, trust, scratch.parts)
    if _mark_hits(cells, hits, trust, True, scratch.places):
        _mark_hits(cells, hits, trust, False, scratch.places)  # An assumption is false.
    _note_view(cells, projection, trust)
    cells.updates[0] += 1
