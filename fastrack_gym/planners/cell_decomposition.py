"""A search that misses no gap, of the cells into which the planes of the boxes' faces cut space.

Each cell is all free or all blocked. The boxes of a voxel map share their planes, so it has few.
"""

import math
from itertools import product
from typing import Literal

import numpy as np

from fastrack_gym.planners.problem import Problem
from fastrack_gym.worlds.marking import mark_boxes
from shields.arrays import Array
from shields.compiled import kernel

MANY = 200  # Among more obstacles than this, random samples can miss a gap.
MAX_CELLS = 40_000_000  # Five bytes each. With more, planes are left out and a gap can be missed.
_FREE, _BLOCKED, _MOVED = range(3)
_SIGHT = 200  # A shortcut skips at most this many points.


def is_voxel_map(problem: Problem) -> bool:
    """Whether the obstacles are many, on far fewer planes, and all the cells can be searched."""
    if len(problem.obstacles) <= MANY:
        return False
    planes = _planes(problem)
    return sum(map(len, planes)) < len(problem.obstacles) / 2 and _fit(planes)


def through_cells(problem: Problem) -> Array | None:
    """A `Planner`. Within MAX_CELLS, None means that there is no way with any width."""
    boxes, planes = problem.obstacles.clip(*problem.bounds), _planes(problem)
    while not _fit(planes):
        most = max(range(3), key=lambda axis: len(planes[axis]))
        planes[most] = np.append(planes[most][:-1:2], planes[most][-1])
    # Cell i lies below plane i, and the outermost are blocked.
    cells = np.full([len(line) + 1 for line in planes], _BLOCKED, np.uint8)
    cells[1:-1, 1:-1, 1:-1] = _FREE
    lows, highs = _holding(planes, boxes[:, 0], "right"), _holding(planes, boxes[:, 1], "left")
    mark_boxes(cells, lows, highs, _BLOCKED)
    first, last = (_cell_of(planes, cells, end) for end in (problem.start, problem.goal))
    moves, flat = np.outer(cells.strides, [1, -1]).ravel(), cells.ravel()
    if flat[first] or flat[last] or not _flood(flat, moves, first, last, np.empty(flat.size, "i4")):
        return None
    turns, cell = [last], last
    while cell != first:
        move = flat[cell]
        cell -= moves[move - _MOVED]
        turns += [cell] * int(flat[cell] != move)
    indices = np.unravel_index(turns[::-1], cells.shape)
    centres = [(line[i - 1] + line[i]) / 2 for line, i in zip(planes, indices, strict=True)]
    path = np.vstack([problem.start, np.column_stack(centres), problem.goal])
    for _ in range(4):  # From each end in turn.
        path = _shortcut(problem, path)[::-1]
    return path


def _planes(problem: Problem) -> list[Array]:
    corners = np.vstack([problem.bounds, problem.obstacles.reshape(-1, 3).clip(*problem.bounds)])
    return [np.unique(axis) for axis in corners.T]


def _fit(planes: list[Array]) -> bool:
    return math.prod(len(line) + 1 for line in planes) <= MAX_CELLS


def _holding(planes: list[Array], points: Array, side: Literal["left", "right"]) -> Array:
    """(n, 3): the cell of each point. `side` decides for one that lies on a plane."""
    return np.column_stack([np.searchsorted(planes[k], points[:, k], side) for k in range(3)])


def _cell_of(planes: list[Array], cells: Array, point: Array) -> int:
    """The flat index of a cell that the point touches: a free one, if there is any."""
    sides = np.vstack([_holding(planes, point[None], side) for side in ("left", "right")])
    return int(np.ravel_multi_index(min(product(*sides.T), key=cells.item), cells.shape))


def _shortcut(problem: Problem, path: Array) -> Array:
    """From each point, go straight to the last in sight among the waypoints and their legs."""
    legs = np.linspace(path[:-1], path[1:], 4, endpoint=False, axis=1).reshape(-1, 3)
    points, kept = np.vstack([legs, path[-1]]), [0]
    while (at := kept[-1]) < len(points) - 1:
        ahead = range(min(at + _SIGHT, len(points) - 1), at + 1, -1)
        kept.append(next((to for to in ahead if problem.is_free(points[at], points[to])), at + 1))
    return points[kept]


@kernel
def _flood(cells: Array, moves: Array, first: int, last: int, queue: Array) -> bool:
    """Search breadth first until `last` is reached, marking each cell with the move into it."""
    queue[0], cells[first] = first, _BLOCKED
    done, count = 0, 1
    while done < count and cells[last] == _FREE:
        for move in range(len(moves)):
            other = queue[done] + moves[move]
            if cells[other] == _FREE:
                cells[other], queue[count] = _MOVED + move, other
                count += 1
        done += 1
    return cells[last] != _FREE
