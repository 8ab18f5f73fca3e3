"""From boxes to the entries of a three-dimensional grid, and back."""

import numpy as np

from shields.arrays import Array
from shields.compiled import inlined, kernel


def mark_boxes(grid: Array, lows: Array, highs: Array, value: int) -> None:
    """Set each entry of the grid whose index lies in a box, or on its surface.

    Args:
        grid: (x, y, z) booleans or bytes. It is changed in place.
        lows: (boxes, 3): the low corners, in units of the grid's indices. They need not be whole
            numbers, and may lie outside the grid.
        highs: (boxes, 3): the high corners, likewise.
        value: What the entries become.
    """
    if grid.itemsize != 1:
        raise TypeError(f"the grid must hold booleans or bytes, not {grid.dtype}")
    ranges = np.empty((len(lows), 2, 3), np.int64)
    ranges[:, 0] = np.minimum(np.maximum(np.ceil(lows), 0), grid.shape)
    ranges[:, 1] = np.minimum(np.maximum(np.floor(highs) + 1, 0), grid.shape)
    _fill_each(grid.view(np.uint8), ranges, int(value))


def merge_cells(blocked: Array, most: int | None = None) -> Array:
    """(boxes, 2, 3): disjoint boxes that fill just the true cells, which are cleared.

    A box is the index of its first cell, and the index past its last on each axis. With `most`,
    the work stops at that many boxes.
    """
    corners = np.empty((np.count_nonzero(blocked) if most is None else most, 2, 3), np.int64)
    return corners[: _merge(blocked, corners)]


@inlined
def fill(grid: Array, low: tuple[int, int, int], high: tuple[int, int, int], value: int) -> None:
    """For kernels: set the entries from index `low` up to but not including `high`."""
    for x in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            for z in range(low[2], high[2]):
                grid[x, y, np.uint64(z)] = value  # Unsigned, so that the loop can be vectorised.


@kernel
def _fill_each(grid: Array, ranges: Array, value: int) -> None:
    for box in range(len(ranges)):
        low, high = ranges[box, 0], ranges[box, 1]
        fill(grid, (low[0], low[1], low[2]), (high[0], high[1], high[2]), value)


@inlined
def _full(blocked: Array, x: int, y0: int, y1: int, z0: int, z1: int) -> bool:
    for y in range(y0, y1):
        for z in range(z0, z1):
            if not blocked[x, y, z]:
                return False
    return True


@kernel
def _merge(blocked: Array, corners: Array) -> int:
    """Grow a box from each cell that is left, along z, y and x. Stops when `corners` is full."""
    count, (nx, ny, nz) = 0, blocked.shape
    for x in range(nx):
        for y in range(ny):
            for z in range(nz):
                if not blocked[x, y, z]:
                    continue
                if count == len(corners):
                    return count
                x1, y1, z1 = x + 1, y + 1, z + 1
                while z1 < nz and blocked[x, y, z1]:
                    z1 += 1
                while y1 < ny and _full(blocked, x, y1, y1 + 1, z, z1):
                    y1 += 1
                while x1 < nx and _full(blocked, x1, y, y1, z, z1):
                    x1 += 1
                low, high = (x, y, z), (x1, y1, z1)
                fill(blocked, low, high, False)
                for axis in range(3):
                    corners[count, 0, axis], corners[count, 1, axis] = low[axis], high[axis]
                count += 1
    return count
