"""OctoMap's binary trees.

A text header is followed by the inner nodes, depth first. Each takes two bits for each of its eight
children, whose index has x, y and z as its bits.
"""

import math
import re
from pathlib import Path

import numpy as np

from fastrack_gym.worlds.maps.conversion import FINEST, Conversion, Parts
from fastrack_gym.worlds.maps.grid import Grid, metres
from fastrack_gym.worlds.maps.text import check_complete
from fastrack_gym.worlds.marking import fill
from shields.arrays import Array
from shields.compiled import kernel

SETTINGS = "resolution", "unknown", "bounds", "scale", "origin"
_DEPTH = 16
_REACH = 2 ** (_DEPTH - 1)  # Voxels from the origin.
_UNKNOWN, _FREE, _OCCUPIED, _INNER = range(4)
_CUT_OFF, _TOO_DEEP = -1, -2
_X, _Y, _Z, _BITS, _NEXT = range(5)  # The columns of the stack of open nodes.


def read(file: Path, conversion: Conversion) -> Parts:
    """At the tree's own resolution, the boxes are exactly its occupied and unknown voxels."""
    nodes, claimed, voxel = _split(file.read_bytes())
    voxel *= conversion.scale or 1.0
    resolution = conversion.resolution or max(voxel, FINEST)
    if resolution < voxel * (1 - 1e-6):
        raise ValueError(f"resolution (--resolution) cannot be finer than the map's {voxel:g} m")
    stack, known = np.empty((_DEPTH, 5), np.int64), np.array([[_REACH] * 3, [-_REACH] * 3])
    nowhere = np.zeros((2, 3))
    count = _walk(nodes, stack, known, nowhere, nowhere[0], 1.0, False, np.zeros((0, 0, 0), bool))
    if count < 0:
        cause = "is cut off" if count == _CUT_OFF else f"is damaged: deeper than {_DEPTH} levels"
        raise ValueError(f"the tree {cause}")
    check_complete(count, claimed, "nodes")
    if _count_inner(nodes) < len(np.trim_zeros(nodes, "b")) - 1:  # A line end may follow.
        raise ValueError("the data that follow the tree are not read; keep one tree in a file")
    if (known[0] >= known[1]).any():
        raise ValueError("the tree is empty")
    conversion.check_near(known * voxel / (conversion.scale or 1.0))
    # The cells stay in line with the voxels: the grid is moved by the whole cells in the origin,
    # and the boxes by the rest.
    shift = -conversion.to_world(np.zeros(3))
    whole = np.round(shift / resolution)
    rest = np.round(shift - whole * resolution, 12)
    bounds = metres(known, voxel) - shift if conversion.bounds is None else conversion.bounds
    grid, block_unknown = Grid.over(bounds + rest, resolution), conversion.unknown != "free"
    if block_unknown and np.abs(bounds + shift).max() > _REACH * voxel + 1e-9:
        raise ValueError(f"bounds (--bounds) pass the tree's reach of ±{_REACH * voxel:g} m")
    origin = np.round([edges[0] / resolution for edges in grid.edges]) + whole
    window = np.round((bounds + shift) / voxel, 6)
    _walk(nodes, stack, known, window, origin, voxel / resolution, block_unknown, grid.blocked)
    advice = "; unknown space is blocked unless unknown='free' (--unknown free)" * block_unknown
    return {"bounds": bounds, "boxes": grid.take_boxes() - rest, "if_blocked": advice}


def _count_inner(nodes: Array) -> int:
    """How many of the nodes belong to the first tree, which must be whole."""
    inner_children = np.bitwise_count(nodes & nodes >> 1 & 0x5555)
    return int((np.cumsum(inner_children.astype(np.int64) - 1) < 0).argmax()) + 1


def _split(raw: bytes) -> tuple[Array, int, float]:
    """The inner nodes, the number of all nodes, and a voxel's edge."""
    if not raw.startswith(b"# Octomap OcTree binary file"):
        raise ValueError("not a binary OctoMap; OctoMap's convert_octree makes one of an .ot file")
    if not (end := re.search(rb"^data[ \t\r]*\n", raw[:65536], re.M)):
        raise ValueError("the file is cut off in its header")
    header = dict(re.findall(rb"^(size|res)[ \t]+(\S+)", raw[: end.start()], re.M))
    try:
        claimed, voxel = int(header[b"size"]), float(header[b"res"])
    except (KeyError, ValueError):
        raise ValueError("the header needs a number after 'size' and after 'res'") from None
    if not 0 < voxel < math.inf:
        raise ValueError(f"the header's resolution must be positive, not {voxel:g}")
    if not claimed:
        raise ValueError("the tree is empty")
    body = raw[end.end() :]
    return np.frombuffer(body, "<u2", len(body) // 2).astype(np.uint16), claimed, voxel


@kernel
def _cells(
    low: int, size: int, axis: int, window: Array, origin: Array, ratio: float, blocked: Array
) -> tuple[int, int]:
    """The range of cells that a leaf overlaps within the window."""
    begin, end = max(low, window[0, axis]), min(low + size, window[1, axis])
    if begin >= end:
        return 0, 0
    first = math.floor(begin * ratio - origin[axis] + 1e-9)
    return max(first, 0), min(math.ceil(end * ratio - origin[axis] - 1e-9), blocked.shape[axis])


@kernel
def _walk(
    nodes: Array,
    stack: Array,
    known: Array,
    window: Array,
    origin: Array,
    ratio: float,
    block_unknown: bool,
    blocked: Array,
) -> int:
    """Visit every leaf: widen `known` to it and block its cells. Return the number of nodes.

    `known` and `window` are corners in voxels, `origin` is the grid's in cells, and `ratio` is
    cells per voxel. A row of `stack` is a node's low corner, its bits and its next child.
    """
    if not len(nodes):
        return _CUT_OFF
    stack[0, _X] = stack[0, _Y] = stack[0, _Z] = -_REACH
    stack[0, _BITS], stack[0, _NEXT] = nodes[0], 0
    depth, used, count = 0, 1, 1
    while depth >= 0:
        child, size = stack[depth, _NEXT], _REACH >> depth
        if child == 8:
            depth -= 1
            continue
        stack[depth, _NEXT] += 1
        state = stack[depth, _BITS] >> 2 * child & 3
        x = stack[depth, _X] + size * (child & 1)
        y = stack[depth, _Y] + size * (child >> 1 & 1)
        z = stack[depth, _Z] + size * (child >> 2)
        count += state != _UNKNOWN
        if state == _INNER:
            if used == len(nodes) or size == 1:
                return _TOO_DEEP if size == 1 else _CUT_OFF
            depth += 1
            for column, value in enumerate((x, y, z, np.int64(nodes[used]), np.int64(0))):
                stack[depth, column] = value
            used += 1
            continue
        if state != _UNKNOWN:
            for axis, low in enumerate((x, y, z)):
                known[0, axis] = min(known[0, axis], low)
                known[1, axis] = max(known[1, axis], low + size)
        if state == _OCCUPIED or (state == _UNKNOWN and block_unknown):
            x0, x1 = _cells(x, size, 0, window, origin, ratio, blocked)
            y0, y1 = _cells(y, size, 1, window, origin, ratio, blocked)
            z0, z1 = _cells(z, size, 2, window, origin, ratio, blocked)
            fill(blocked, (x0, y0, z0), (x1, y1, z1), True)
    return count
