"""RRT-Connect with exact segment tests and shortcutting, compiled."""

import math
from typing import NamedTuple

import numpy as np

from fastrack_gym.planners.cell_decomposition import MANY, is_voxel_map, through_cells
from fastrack_gym.planners.problem import NO_MARGIN, Problem, search_near
from fastrack_gym.streams import uniform
from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.geometry import entry, is_free

MAX_NODES = 4000  # In each tree.
SAMPLES = 12_000  # It gives up after these.
FEW_SAMPLES = 600  # Or these, in a voxel map, whose cells are quicker to search.
SHORTCUTS = 20
# One search goes round an obstacle on a random side, and a flight that replans would then wander.
SEARCHES = 4
EASY = 400  # No further search starts once this many nodes have been grown.
CLEARANCE = 0.02  # m: how far from a face a branch stops, and a sample beside it lies.


class _Search(NamedTuple):
    obstacles: Array
    bounds: Array
    margin: Array
    streams: Array
    nodes: Array
    parents: Array
    counts: Array
    points: Array
    step: Array
    samples: Array


def rrt_connect(problem: Problem) -> Array | None:
    """A `Planner`. None means that its samples ran out, which is not a proof."""
    return search_near(_search, problem)


def _search(problem: Problem) -> Array | None:
    nodes, parents = np.empty((2, MAX_NODES, 3)), np.empty((2, MAX_NODES), np.int64)
    nodes[0, 0], nodes[1, 0] = problem.start, problem.goal
    paths = np.empty((2, 2 * MAX_NODES + SHORTCUTS, 3))
    geometry = problem.obstacles, problem.bounds, NO_MARGIN, np.array([problem.seed], np.uint64)
    work = nodes, parents, np.empty(2, np.int64), np.empty((2, 3)), np.empty(3)
    samples = np.array([FEW_SAMPLES if is_voxel_map(problem) else SAMPLES])
    if count := _solve(paths, *geometry, *work, samples):
        return paths[0, :count].copy()
    return through_cells(problem) if len(problem.obstacles) > MANY else None


@inlined
def _copy(source: Array, target: Array) -> None:
    target[0], target[1], target[2] = source[0], source[1], source[2]


@inlined
def _squared(a: Array, b: Array) -> float:
    x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return x * x + y * y + z * z


@inlined
def _pick(search: _Search, count: int) -> int:
    return int(uniform(search.streams, 0, 0.0, float(count)))


@inlined
def _clear(search: _Search, a: Array, b: Array) -> bool:
    for axis in range(3):
        search.step[axis] = b[axis] - a[axis]
    return is_free(a, search.step, search.obstacles, search.bounds, search.margin)


@kernel
def _sample(search: _Search, point: Array) -> None:
    """Anywhere, or else around one obstacle and level with faces, where the narrow ways are."""
    boxes, bounds = search.obstacles, search.bounds
    near = _pick(search, 2 * len(boxes))
    for axis in range(3):
        low, high = bounds[0, axis], bounds[1, axis]
        if near < len(boxes):
            face = _pick(search, 4)
            if face < 2:
                low = high = boxes[near, face, axis] + (2 * face - 1) * CLEARANCE
            else:
                low, high = boxes[near, 0, axis] - 1.0, boxes[near, 1, axis] + 1.0
        value = uniform(search.streams, 0, low, high)
        point[axis] = min(max(value, bounds[0, axis] + 1e-9), bounds[1, axis] - 1e-9)


@kernel
def _grow(search: _Search, tree: int, target: Array) -> int:
    """Branch from the nearest node toward the target. 1: reached; 0: fell short; -1: no branch."""
    nodes, count, step = search.nodes[tree], search.counts[tree], search.step
    nearest, least = 0, np.inf
    for node in range(count):
        if _squared(nodes[node], target) < least:
            nearest, least = node, _squared(nodes[node], target)
    for axis in range(3):
        step[axis] = target[axis] - nodes[nearest, axis]
    hit = np.inf
    for box in range(len(search.obstacles)):
        hit = min(hit, entry(nodes[nearest], step, search.obstacles, box, search.margin)[0])
    share = 1.0 if hit == np.inf else hit - CLEARANCE / math.sqrt(least)
    if count == MAX_NODES or (hit < np.inf and not share * math.sqrt(least) > CLEARANCE):
        return -1
    for axis in range(3):
        nodes[count, axis] = (
            target[axis] if share == 1.0 else nodes[nearest, axis] + share * step[axis]
        )
    search.parents[tree, count] = nearest
    search.counts[tree] += 1
    return int(share == 1.0)


@kernel
def _join(search: _Search, path: Array) -> int:
    """Write the way through the trees' newest nodes, which coincide; return its length."""
    count, node = 1, search.counts[0] - 1
    while node > 0:
        count, node = count + 1, search.parents[0, node]
    node = search.counts[0] - 1
    for index in range(count - 1, -1, -1):
        _copy(search.nodes[0, node], path[index])
        node = search.parents[0, node]
    node = search.counts[1] - 1
    while node > 0:
        node = search.parents[1, node]
        _copy(search.nodes[1, node], path[count])
        count += 1
    return count


@kernel
def _prune(search: _Search, path: Array, count: int) -> int:
    """From each waypoint, go straight to the last one in sight."""
    kept, index = 1, 0
    while index < count - 1:
        ahead = count - 1
        while ahead > index + 1 and not _clear(search, path[kept - 1], path[ahead]):
            ahead -= 1
        _copy(path[ahead], path[kept])
        kept, index = kept + 1, ahead
    return kept


@kernel
def _cut_corner(search: _Search, path: Array, count: int) -> int:
    """Replace a random corner by two points on its legs, if they see each other."""
    corner, cut = 1 + _pick(search, count - 2), search.points
    for side in range(2):
        share = uniform(search.streams, 0, 0.0, 1.0)
        for axis in range(3):
            leg = path[corner + 2 * side - 1, axis] - path[corner, axis]
            cut[side, axis] = path[corner, axis] + share * leg
    if not _clear(search, cut[0], cut[1]):
        return count
    for index in range(count, corner + 1, -1):
        _copy(path[index - 1], path[index])
    _copy(cut[0], path[corner])
    _copy(cut[1], path[corner + 1])
    return count + 1


@kernel
def _connect(search: _Search) -> bool:
    """Grow two new trees, from the start and the goal, until they meet."""
    search.counts[:] = 1
    _copy(search.nodes[1, 0], search.points[0])
    if _grow(search, 0, search.points[0]) == 1:
        return True
    for attempt in range(search.samples[0]):
        tree = attempt % 2
        _sample(search, search.points[0])
        grown = _grow(search, tree, search.points[0]) >= 0
        if grown and _grow(search, 1 - tree, search.nodes[tree, search.counts[tree] - 1]) == 1:
            return True
    return False


@kernel
def _solve(paths: Array, *arrays: Array) -> int:
    """Put the shortest path of a few searches in `paths[0]`; return its length, or 0."""
    search, best, path = _Search(*arrays), paths[0], paths[1]
    kept, shortest, spent = 0, np.inf, 0
    for _ in range(SEARCHES):
        if kept == 2 or spent > EASY or not _connect(search):
            break
        spent += search.counts[0] + search.counts[1]
        count = _prune(search, path, _join(search, path))
        for attempt in range(1, SHORTCUTS + 1):
            count = _cut_corner(search, path, count) if count > 2 else count
            count = _prune(search, path, count) if attempt % 10 == 0 else count
        length = 0.0
        for index in range(count - 1):
            length += math.sqrt(_squared(path[index], path[index + 1]))
        if length < shortest:
            kept, shortest = count, length
            for index in range(count):
                _copy(path[index], best[index])
    return kept
