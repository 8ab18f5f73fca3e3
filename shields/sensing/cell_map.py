"""The map as the kernels take it: a window of cubic cells, and the questions that it answers.

Cells are aligned with the world's axes and origin. They are stored in blocks of 4 × 4 × 4, as one
bit each of two 64-bit words. One word marks the cells that were shown to be empty, and the other
those that hold a hit. A cell is free if it has the first mark and not the second. All that lies
outside the window is unknown.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import boolean
from numba.extending import intrinsic

from shields.arrays import Array, finite, numbers
from shields.compiled import inlined, kernel

UNKNOWN, FREE, HIT = range(3)
SIDE = 4  # Cells along the edge of a block.
EMPTIED, STRUCK = range(2)  # A block's two words.
SLACK = 2  # The window moves once the sensor is more blocks than this from its middle.
MAX_BYTES = 2**28
MAX_STATES = 2**28  # Cells in one call of `states`.

# (3, 64): each bit's cell within its block.
PLACES = np.array(np.unravel_index(np.arange(SIDE**3), (SIDE,) * 3), order="C")
_EDGES = np.arange(SIDE + 1)
_WITHIN = (_EDGES[:, None, None] <= PLACES[:, None, None]) & (
    PLACES[:, None, None] < _EDGES[:, None]
)
# [axis, first, stop]: the bits of a block's cells from `first` up to `stop` along an axis.
_SLABS = np.packbits(_WITHIN, axis=-1, bitorder="little").view("<i8")[..., 0].copy()


class View(NamedTuple):
    """Where a scan looked.

    Attributes:
        pose: (4, 4): sensor to world, with x forward and z up for a camera too.
        azimuth: How far it sees to each side, in radians: π for a lidar.
        elevation: The lowest and highest, in radians.
        reach: Metres within which it can show space to be empty.
    """

    pose: Array
    azimuth: float
    elevation: tuple[float, float]
    reach: float


class CellMap(NamedTuple):
    """What is known of each cell near the sensor.

    Attributes:
        resolution: A cell's edge, in metres.
        hopeful: Whether only cells with a hit are obstacles. That is for planning: it is not safe.
        corner: (3,): the window's first block, counted from the world's origin.
        blocks: (x, y, z, 2): each block's words.
        pose: (4, 4): that of the last scan.
        limits: (4,): its azimuth, two elevations and reach, as in `View`. Zero before any scan.
        updates: (1,): how often the map has been changed.
    """

    resolution: float
    hopeful: bool
    corner: Array
    blocks: Array
    pose: Array
    limits: Array
    updates: Array

    @property
    def version(self) -> int:
        """A number that grows whenever the map changes."""
        return int(self.updates[0])

    @property
    def window(self) -> Array:
        """(2, 3): the low and high corners of what it remembers, in metres."""
        return np.array([self.corner, self.corner + self.blocks.shape[:3]]) * SIDE * self.resolution

    def snapshot(self) -> "CellMap":
        """Itself, so that it can stand in for a `FreeSpace`."""
        return self

    def copy(self) -> "CellMap":
        """A map that shares no array with this one."""
        return CellMap(self.resolution, self.hopeful, *(array.copy() for array in self[2:]))

    def view(self) -> View | None:
        """That of the last scan, if there was one."""
        azimuth, low, high, reach = self.limits.tolist()
        return View(self.pose.copy(), azimuth, (low, high), reach) if azimuth else None

    def is_free(self, points: Any) -> Array:
        """(n,): whether each of (n, 3) points lies in a cell that is known to be empty."""
        points = point_rows(points, "points")
        look_up(self, points, free := np.empty(len(points), bool))
        return free

    def states(self, region: Any) -> tuple[Array, Array]:
        """The cells that cover a box: their low corner in metres, and UNKNOWN, FREE or HIT each."""
        low, high = checked_box(region, "the region") / self.resolution
        first = np.floor(low + 1e-9)
        shape = np.maximum(np.ceil(high - 1e-9) - first, 1)
        if shape.prod() > MAX_STATES:
            raise ValueError(f"the region passes the limit of {MAX_STATES:,} cells")
        states = np.zeros(shape.astype(int), np.int8)
        _unpack(self, first.astype(np.int64), states)
        return first * self.resolution, states

    def hit_cells(self) -> Array:
        """(n, 3): the centres of the cells with hits."""
        struck = self.blocks[..., STRUCK]
        blocks = np.argwhere(struck)
        block, bit = np.nonzero(struck[*blocks.T, None] >> np.arange(SIDE**3) & 1)
        return np.asarray(
            (SIDE * (blocks[block] + self.corner) + PLACES.T[bit] + 0.5) * self.resolution
        )

    def hit_boxes(self, region: Any = None) -> Array:
        """(n, 2, 3): a few boxes that cover the cells with hits, in a box or anywhere."""
        region = self.window if region is None else checked_box(region, "the region")
        boxes = np.empty((np.count_nonzero(self.blocks[..., STRUCK]), 2, 3))
        return boxes[: gather_hits(self, region, boxes)]


def point_rows(points: Any, what: str) -> Array:
    """(n, 3) floats, which need not be finite."""
    try:
        shape = np.shape(points)
    except ValueError:
        raise ValueError(f"{what} must have shape (n, 3), but the rows differ in length") from None
    if shape[:1] == (0,):
        return np.zeros((0, 3))
    if shape[1:] != (3,):
        raise ValueError(f"{what} must have shape (n, 3), not {shape}")
    return numbers(points, shape, what)


def checked_box(box: Any, what: str) -> Array:
    """(2, 3) finite corners, the low one first."""
    box = finite(box, (2, 3), what)
    if (box[0] > box[1]).any():
        raise ValueError(f"{what} must be [low, high] corners, not {box.tolist()}")
    return box


def window_shape(resolution: float, extent: Array) -> tuple[int, ...]:
    """The shape of `blocks` for a map that remembers `extent` metres each way, on each axis."""
    sides = 2 * (np.ceil(extent / (SIDE * resolution)) + SLACK) + 1
    if (size := 16 * math.prod(sides.tolist())) > MAX_BYTES:
        raise ValueError(
            f"a resolution of {resolution:g} m with an extent of {extent.max():g} m needs "
            f"{size / 2**20:,.4g} MB of memory, and the limit is {MAX_BYTES // 2**20} MB: choose a "
            "coarser resolution or a smaller extent"
        )
    return *map(int, sides), 2


def unknown_map(resolution: float, shape: tuple[int, ...], count: tuple[int, ...] = ()) -> CellMap:
    """A map that knows nothing. With a `count`, each array has that leading axis."""
    return CellMap(
        float(resolution),
        False,
        np.zeros((*count, 3), np.int64),
        np.zeros((*count, *shape), np.int64),
        np.zeros((*count, 4, 4)),
        np.zeros((*count, 4)),
        np.zeros((*count, 1), np.int64),
    )


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """In a kernel: the index of the lowest bit that is set in a word, which is not zero."""

    def emit(context: Any, builder: Any, _: Any, operands: Any) -> Any:
        return builder.cttz(operands[0], context.get_constant(boolean, True))

    return word(word), emit


@inlined
def slab(axis: int, block: int, first: int, stop: int) -> int:
    """The bits of a block whose cells lie from `first` up to `stop`, in the window, on an axis."""
    low, high = first - SIDE * block, stop - SIDE * block
    return _SLABS[axis, np.uintp(min(max(low, 0), SIDE)), np.uintp(min(max(high, 0), SIDE))]


@inlined
def in_cells(cells: CellMap, axis: int, metres: float) -> float:
    """A coordinate in cells from the window's corner, held to within one cell of the window."""
    place = metres / cells.resolution - SIDE * cells.corner[axis]
    return min(max(place, -1.0), SIDE * cells.blocks.shape[axis] + 1.0)


@inlined
def cell_range(
    cells: CellMap, axis: int, low: float, high: float, growth: float
) -> tuple[int, int]:
    """The first and the stop of the window's cells that meet an interval, grown by some cells."""
    first = math.floor(in_cells(cells, axis, low) - growth)
    stop = math.ceil(in_cells(cells, axis, high) + growth)
    return max(first, 0), min(stop, SIDE * cells.blocks.shape[axis])


@inlined
def blocks_of(first: int, stop: int) -> range:
    """The blocks that hold a range of cells."""
    return range(first >> 2, (stop + SIDE - 1) >> 2)


@inlined
def words(cells: CellMap, x: int, y: int, z: int) -> tuple[int, int]:
    """A block's EMPTIED and STRUCK words. Unsigned indices spare numba's test for negative ones."""
    i, j, k = np.uintp(x), np.uintp(y), np.uintp(z)
    return cells.blocks[i, j, k, EMPTIED], cells.blocks[i, j, k, STRUCK]


@inlined
def bit_of(x: int, y: int, z: int) -> int:
    """A cell's bit in the words of its block."""
    return 1 << ((x & 3) << 4 | (y & 3) << 2 | z & 3)


@inlined
def state_of(cells: CellMap, x: int, y: int, z: int) -> int:
    """UNKNOWN, FREE or HIT, for a cell that is counted from the window's corner."""
    shape = cells.blocks.shape
    if not (0 <= x >> 2 < shape[0] and 0 <= y >> 2 < shape[1] and 0 <= z >> 2 < shape[2]):
        return UNKNOWN
    emptied, struck = words(cells, x >> 2, y >> 2, z >> 2)
    bit = bit_of(x, y, z)
    return HIT if struck & bit else FREE if emptied & bit else UNKNOWN


@kernel
def look_up(cells: CellMap, points: Array, free: Array) -> None:
    """Say of each point whether its cell is free."""
    for index in range(len(points)):
        x, y, z = points[index, 0], points[index, 1], points[index, 2]
        free[index] = math.isfinite(x + y + z) and (
            state_of(
                cells,
                math.floor(in_cells(cells, 0, x)),
                math.floor(in_cells(cells, 1, y)),
                math.floor(in_cells(cells, 2, z)),
            )
            == FREE
        )


@kernel
def _unpack(cells: CellMap, first: Array, states: Array) -> None:
    x0, y0 = first[0] - SIDE * cells.corner[0], first[1] - SIDE * cells.corner[1]
    z0 = first[2] - SIDE * cells.corner[2]
    for x in range(states.shape[0]):
        for y in range(states.shape[1]):
            for z in range(states.shape[2]):
                states[x, y, z] = state_of(cells, x0 + x, y0 + y, z0 + z)


@inlined
def _join(boxes: Array, count: int, axis: int) -> int:
    """Join boxes that meet face to face across an axis, and return how many are left."""
    kept, second, third = 0, (axis + 1) % 3, (axis + 2) % 3
    for box in range(count):
        joined = -1
        for other in range(kept - 1, -1, -1):
            if axis and boxes[other, 1, 0] < boxes[box, 0, 0] - SIDE:
                break  # The boxes come in the order of their blocks along x.
            meets = boxes[other, 1, axis] == boxes[box, 0, axis]
            for side in range(2 if meets else 0):
                meets &= boxes[other, side, second] == boxes[box, side, second]
                meets &= boxes[other, side, third] == boxes[box, side, third]
            if meets:
                joined = other
                break
        if joined >= 0:
            boxes[joined, 1, axis] = boxes[box, 1, axis]
            continue
        for each in range(3):
            boxes[kept, 0, each], boxes[kept, 1, each] = boxes[box, 0, each], boxes[box, 1, each]
        kept += 1
    return kept


@kernel
def gather_hits(cells: CellMap, region: Array, boxes: Array) -> int:
    """Put in `boxes` some that cover the hits in a region, and return how many.

    It needs a row for each block with a hit, and leaves out the blocks that find none.
    """
    x0, x1 = cell_range(cells, 0, region[0, 0], region[1, 0], -1e-9)
    y0, y1 = cell_range(cells, 1, region[0, 1], region[1, 1], -1e-9)
    z0, z1 = cell_range(cells, 2, region[0, 2], region[1, 2], -1e-9)
    count = 0
    for x in blocks_of(x0, x1):
        for y in blocks_of(y0, y1):
            across = slab(0, x, x0, x1) & slab(1, y, y0, y1)
            for z in blocks_of(z0, z1):
                struck = words(cells, x, y, z)[1] & across & slab(2, z, z0, z1)
                if struck and count < len(boxes):
                    for axis, block in enumerate((x, y, z)):
                        first, stop = 0, SIDE
                        while not struck & _SLABS[axis, first, first + 1]:
                            first += 1
                        while not struck & _SLABS[axis, stop - 1, stop]:
                            stop -= 1
                        start = SIDE * (block + cells.corner[axis])
                        boxes[count, 0, axis], boxes[count, 1, axis] = start + first, start + stop
                    count += 1
    for axis in range(2, -1, -1):
        count = _join(boxes, count, axis)
    for box in range(count):
        for axis in range(3):
            boxes[box, 0, axis] *= cells.resolution
            boxes[box, 1, axis] *= cells.resolution
    return count
