"""A* on a lattice, a regular grid of points: short paths that change little between searches."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from fastrack_gym.planners.boxes import near_to
from fastrack_gym.planners.problem import NO_MARGIN, Problem
from fastrack_gym.planners.room import distances_along, points_along
from fastrack_gym.planners.rrt import rrt_connect
from fastrack_gym.worlds.marking import mark_boxes
from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.geometry import is_free

NODES = 100_000  # The spacing gives about this many, unless a thin obstacle needs more.
MAX_NODES = 2_000_000
FINEST = 0.1  # m
BORDER = 2.0  # m: the lattice reaches this far beyond the ends and the obstacles.
GREED = 1.2  # The weight of the distance to go.
OPEN = 10  # The weight of a metre in the open.
# For a wary path: within so many metres of an obstacle, a metre has this weight instead.
BERTHS = (0.7, 13), (0.35, 18), (0.15, 28)
SLACK = 0.3 * OPEN  # A wary leg may weigh this much more than the stretch that it replaces.
MOVES = np.array([move for move in product((-1, 0, 1), repeat=3) if any(move)])
# For each move, a bit for each move that ends on a corner of the cell that it crosses.
CORNERS = ((MOVES[:, None] == MOVES) | (MOVES == 0)).all(axis=2) @ (1 << np.arange(len(MOVES)))


class _Lattice(NamedTuple):
    """Nodes have flat indices. The queue is a binary heap, of rows of a priority and a node.

    `weights` are bytes: the cost of a metre at each node, or 0 where it is blocked.
    """

    origin: Array
    spacing: float
    weights: Array
    costs: Array
    parents: Array
    queue: Array


Shade = Callable[[Array, Array, float], None]


def astar_path(problem: Problem, size: int = NODES, shade: Shade | None = None) -> Array | None:
    """A `Planner`. Where the lattice is too coarse to find a way, or too large, RRT takes over.

    Args:
        size: About how many nodes the lattice has.
        shade: For obstacles that are only partly seen. It is given the nodes' weights, the first
            node's place and their spacing, and raises the weights where space is hidden. The path
            is then wary: it also prefers a wide berth to a narrow gap, which may yet close.
    """
    start, goal, boxes = problem.start, problem.goal, problem.obstacles
    wary = shade is not None and len(boxes) > 0
    if not wary and problem.is_free(start, goal):
        return np.array([start, goal])
    points = np.vstack([start, goal, boxes.reshape(-1, 3)]).T.copy()  # Rows reduce quickest.
    low, high = np.clip([points.min(1) - BORDER, points.max(1) + BORDER], *problem.bounds)
    # A box that is wider than the spacing cannot enter a cell without covering one of its corners.
    thinnest = (boxes[:, 1] - boxes[:, 0]).min(initial=np.inf)
    spacing = min(max(np.cbrt(np.prod(high - low) / size), FINEST), 0.99 * thinnest)
    if spacing < FINEST / 2 or np.prod((high - low) / spacing + 3) > MAX_NODES:
        return rrt_connect(problem)
    first = (start - low) // spacing + 1  # The start is a node, and the outermost are blocked.
    origin, shape = start - first * spacing, (first + (high - start) // spacing + 2).astype(int)
    weights = np.full(shape, OPEN, np.uint8)
    for berth, weight in (*BERTHS * wary, (0.0, 0)):
        lows, highs = boxes[:, 0] - berth - origin, boxes[:, 1] + berth - origin
        mark_boxes(weights, lows / spacing, highs // spacing, weight)
    weights[[0, -1]] = weights[:, [0, -1]] = weights[:, :, [0, -1]] = 0
    if shade:
        shade(weights, origin, float(spacing))
    node, count = int(np.ravel_multi_index(tuple(first.astype(int)), weights.shape)), weights.size
    work = np.full(count, np.inf), np.empty(count, np.int64), np.empty((count, 2))
    lattice = _Lattice(origin, spacing, weights, *work)
    geometry = boxes, problem.bounds, NO_MARGIN
    nodes = [_search(lattice, node, goal, np.empty(3), *geometry)]
    if nodes[0] < 0:
        return rrt_connect(problem)
    while nodes[-1] != node:
        nodes.append(lattice.parents[nodes[-1]])
    path = origin + spacing * np.column_stack(np.unravel_index(nodes, weights.shape))
    path = np.vstack([goal, path[:-1], start])
    geometry = near_to(boxes, path, 1e-6), problem.bounds, NO_MARGIN
    for _ in range(3):  # From each end in turn.
        distances = distances_along(path)
        marks = np.union1d(np.arange(0, distances[-1], spacing), distances)
        path, kept = points_along(path, distances, marks), np.ones(len(marks), bool)
        _straighten(lattice, wary, path, kept, np.empty(3), *geometry)
        path = path[kept][::-1]
    return path


@inlined
def _push(queue: Array, count: int, priority: float, node: float) -> None:
    while count and queue[(count - 1) // 2, 0] > priority:
        above = (count - 1) // 2
        queue[count, 0], queue[count, 1], count = queue[above, 0], queue[above, 1], above
    queue[count, 0], queue[count, 1] = priority, node


@inlined
def _pop(queue: Array, left: int) -> int:
    node, hole = int(queue[0, 1]), 0
    while 2 * hole + 1 < left:
        below = 2 * hole + 1
        below += below + 1 < left and queue[below + 1, 0] < queue[below, 0]
        queue[hole, 0], queue[hole, 1], hole = queue[below, 0], queue[below, 1], below
    _push(queue, hole, queue[left, 0], queue[left, 1])
    return node


@kernel
def _search(
    lattice: _Lattice,
    first: int,
    goal: Array,
    step: Array,
    boxes: Array,
    bounds: Array,
    margin: Array,
) -> int:
    """A node in sight of the goal, whose parents lead back to `first`; or -1."""
    origin, spacing, weights, costs, parents, queue = lattice
    (_, rows, columns), count, costs[first] = weights.shape, 1, 0.0
    _push(queue, 0, 0.0, first)
    while count:
        count -= 1
        node = _pop(queue, count)
        spent = costs[node]
        if spent < 0:  # It has been visited.
            continue
        costs[node], neighbours = -1.0, 0
        index = node // (rows * columns), node // columns % rows, node % columns
        for axis in range(3):
            step[axis] = origin[axis] + spacing * index[axis] - goal[axis]
        near = max(abs(step[0]), abs(step[1]), abs(step[2])) < 2 * spacing
        if near and is_free(goal, step, boxes, bounds, margin):
            return node
        for move in range(len(MOVES)):
            x, y, z = MOVES[move]
            neighbours |= (weights[index[0] + x, index[1] + y, index[2] + z] > 0) << move
        for move in range(len(MOVES)):
            x, y, z = MOVES[move]
            other = node + (x * rows + y) * columns + z
            weight = weights[index[0] + x, index[1] + y, index[2] + z] / OPEN
            cost = spent + spacing * math.sqrt(x * x + y * y + z * z) * weight
            passable = neighbours & CORNERS[move] == CORNERS[move]
            if passable and cost < costs[other] and count < len(queue):
                costs[other], parents[other] = cost, node
                left = step[0] + spacing * x, step[1] + spacing * y, step[2] + spacing * z
                cost += GREED * math.sqrt(left[0] ** 2 + left[1] ** 2 + left[2] ** 2)
                _push(queue, count, cost, other)
                count += 1
    return -1


@kernel
def _weigh(lattice: _Lattice, start: Array, end: Array) -> float:
    """A leg's length times its mean weight, from the nodes that are nearest to points along it."""
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    length, weights = math.sqrt(x * x + y * y + z * z), lattice.weights
    count, total = max(math.ceil(length / lattice.spacing - 1e-6), 1), 0
    for point in range(count):
        node = 0
        for axis in range(3):
            place = start[axis] + (end[axis] - start[axis]) * (point + 0.5) / count
            index = round((place - lattice.origin[axis]) / lattice.spacing)
            node = node * weights.shape[axis] + min(max(index, 1), weights.shape[axis] - 2)
        total += weights.flat[node] or BERTHS[-1][1]
    return length * total / count


@kernel
def _straighten(
    lattice: _Lattice,
    wary: bool,
    path: Array,
    kept: Array,
    step: Array,
    boxes: Array,
    bounds: Array,
    margin: Array,
) -> None:
    """Mark the waypoints to keep, if each leg goes on for as long as it is free.

    A `wary` leg also ends where it would weigh more than the stretch that it replaces.
    """
    last, stretch = 0, _weigh(lattice, path[0], path[1])
    for index in range(1, len(path) - 1):
        for axis in range(3):
            step[axis] = path[index + 1, axis] - path[last, axis]
        piece = _weigh(lattice, path[index], path[index + 1])
        heavy = wary and _weigh(lattice, path[last], path[index + 1]) > stretch + piece + SLACK
        kept[index] = heavy or not is_free(path[last], step, boxes, bounds, margin)
        last, stretch = (index, piece) if kept[index] else (last, stretch + piece)
