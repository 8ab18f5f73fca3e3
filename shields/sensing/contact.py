"""The map's answer to the plan: where a swept box first meets a cell that is not known to be free.

It walks the blocks along x, then y, then z. Each slab of blocks narrows the part of the step in
which the box can overlap it, so only blocks that the box sweeps are read.
"""

import math
from typing import Any

import numpy as np

from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.geometry import box_contact
from shields.sensing.cell_map import PLACES, SIDE, CellMap, in_cells, lowest_bit, slab, words
from shields.space import first_contact

_SPARE = 1e-6  # Of a cell. The walk takes in this much more, and `box_contact` then decides.


@inlined
def _motion(cells: CellMap, axis: int, start: Any, step: Any, margin: Any) -> Any:
    """On one axis, in the window's cells: the start, step, 1 / step, margin and window's size."""
    along = step[axis] / cells.resolution
    place = start[axis] / cells.resolution - SIDE * cells.corner[axis]
    inverse = 1.0 / along if abs(along) > _SPARE / 2 else 0.0
    half = margin[axis] / cells.resolution + _SPARE
    return place, along, inverse, half, SIDE * cells.blocks.shape[axis]


@inlined
def _swept(motion: Any, begin: float, end: float) -> tuple[int, int]:
    """The first and the stop of the cells swept in a part of the step, to one beyond the window."""
    place, along, _, half, size = motion
    low, high = min(along * begin, along * end), max(along * begin, along * end)
    first = math.floor(min(max(place + low - half, -1.0), size + 1.0))
    return first, math.ceil(min(max(place + high + half, -1.0), size + 1.0))


@inlined
def _blocks(motion: Any, begin: float, end: float) -> tuple[int, int, int]:
    """The same for blocks, as the arguments of a `range` in the order of travel."""
    first, stop = _swept(motion, begin, end)
    low, high = first >> 2, (stop - 1) >> 2
    return (low, high + 1, 1) if motion[1] >= 0.0 else (high, low - 1, -1)


@inlined
def _during(motion: Any, block: int, begin: float, end: float) -> tuple[float, float]:
    """Narrow a part of the step to that in which the box overlaps a slab of blocks."""
    place, _, inverse, half, _ = motion
    if inverse == 0.0:
        return begin, end
    below = (SIDE * block - half - place) * inverse
    above = (SIDE * (block + 1) + half - place) * inverse
    return max(begin, min(below, above)), min(end, max(below, above))


@inlined
def _obstacles(cells: CellMap, x: int, y: int, z: int) -> int:
    """The bits of a block's cells that count as obstacles. It may lie outside the window."""
    nx, ny, nz, _ = cells.blocks.shape
    emptied = struck = 0
    if (0 <= x < nx) & (0 <= y < ny) & (0 <= z < nz):
        emptied, struck = words(cells, x, y, z)
    return struck if cells.hopeful else struck | ~emptied


@inlined
def _cell(cells: CellMap, x: int, y: int, z: int, bit: int) -> Any:
    """The low and high corners of a block's cell, in metres."""
    edge, at = cells.resolution, np.uintp(bit)
    i = SIDE * (cells.corner[0] + x) + PLACES[0, at]
    j = SIDE * (cells.corner[1] + y) + PLACES[1, at]
    k = SIDE * (cells.corner[2] + z) + PLACES[2, at]
    return (i * edge, j * edge, k * edge), ((i + 1) * edge, (j + 1) * edge, (k + 1) * edge)


@kernel
def first_cell(
    cells: CellMap, start: Any, step: Any, margin: Any, earliest: bool, leaving: bool
) -> tuple[float, int]:
    """`first_contact`, with each cell that is not known to be free as a box."""
    for axis in range(3):
        inside = 0.0 <= in_cells(cells, axis, start[axis]) <= SIDE * cells.blocks.shape[axis]
        if not (math.isfinite(start[axis] + step[axis]) and (inside or cells.hopeful)):
            return -1.0, -1
    east, north = _motion(cells, 0, start, step, margin), _motion(cells, 1, start, step, margin)
    above = _motion(cells, 2, start, step, margin)
    soonest, across, end = np.inf, -1, 1.0
    for x in range(*_blocks(east, 0.0, end)):
        x_begin, x_end = _during(east, x, 0.0, end)
        if x_begin > end:
            break
        for y in range(*_blocks(north, x_begin, x_end)):
            y_begin, y_end = _during(north, y, x_begin, min(x_end, end))
            if y_begin > end:
                break
            for z in range(*_blocks(above, y_begin, y_end)):
                bits = _obstacles(cells, x, y, z)
                if not bits:
                    continue
                enter, leave = _during(above, z, y_begin, min(y_end, end))
                if enter > end:
                    break
                (x0, x1), (y0, y1) = _swept(east, enter, leave), _swept(north, enter, leave)
                z0, z1 = _swept(above, enter, leave)
                bits &= slab(0, x, x0, x1) & slab(1, y, y0, y1) & slab(2, z, z0, z1)
                while bits:
                    low, high = _cell(cells, x, y, z, lowest_bit(bits))
                    time, axis = box_contact(start, step, low, high, margin, leaving)
                    if time < soonest or (time == soonest and axis < across):
                        if not earliest:
                            return time, axis
                        soonest, across, end = time, axis, max(time, 0.0)
                    bits &= bits - 1
    return soonest, across


@first_contact.register(CellMap)
@inlined
def _first_contact(
    obstacles: CellMap, start: Array, step: Array, margin: Array, earliest: bool, leaving: bool
) -> tuple[float, int]:
    return first_cell(obstacles, start, step, margin, earliest, leaving)


@inlined
def free_length(cells: CellMap, origin: Any, direction: Any, limit: float) -> float:
    """Metres along a unit vector, up to `limit`, before a cell that counts as an obstacle."""
    start = origin[0] + 0.0, origin[1] + 0.0, origin[2] + 0.0
    step = direction[0] * limit, direction[1] * limit, direction[2] * limit
    # Cells are open, so a ray with no width could pass between two of them.
    time = first_cell(cells, start, step, (1e-9, 1e-9, 1e-9), True, False)[0]
    return limit * min(max(time, 0.0), 1.0)
