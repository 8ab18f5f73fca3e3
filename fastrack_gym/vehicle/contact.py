"""Exact contact between the body's ball and the world, along a path."""

from typing import Any

import numpy as np

from fastrack_gym.vehicle.interface import X, Y, Z, position_row
from fastrack_gym.worlds.movers import KIND, Tracks, exists, locate
from fastrack_gym.worlds.tiles import Scene, find_tiles
from shields.arrays import Array
from shields.compiled import as_rows, greater, inlined, kernel
from shields.movers import SPEED


def relative_space(vehicle: Any) -> Array:
    """Room for a path relative to something else that moves, and in its row 1, for a box."""
    return np.zeros((9, max(vehicle.substeps + 1, 6)))


@inlined
def _gap(box: Array, path: Array, substep: int, share: float) -> tuple[float, float]:
    """The squared distance to a box, at a share of a substep back from its end, and its trend."""
    squared = trend = 0.0
    for axis in range(3):
        back = path[position_row(axis), substep - 1] - path[position_row(axis), substep]
        x = path[position_row(axis), substep] + share * back
        beyond = x - min(max(x, box[0, axis]), box[1, axis])
        squared, trend = squared + beyond * beyond, trend + beyond * back
    return squared, trend


@inlined
def meets(box: Array, path: Array, substep: int, radius: float) -> tuple[bool, bool]:
    """Whether the ball meets a box during a substep, and whether it touches at the end of it."""
    squared, trend = _gap(box, path, substep, 0.0)
    if squared <= radius * radius:
        return True, True
    # The squared distance is convex, so its tangent is a lower limit, and halving finds it.
    if squared + 2.0 * trend <= radius * radius and _gap(box, path, substep, 1.0)[1] >= 0.0:
        share = width = 0.5
        for _ in range(30):
            squared, trend = _gap(box, path, substep, share)
            width /= 2
            share += width if trend < 0.0 else -width
    return squared <= radius * radius, False


@kernel
def first_contact(scene: Scene, count: int, path: Array, radius: float) -> tuple[int, bool]:
    """The first substep in which the ball meets a wall or one of the tiles found; 0 for none.

    Also whether it touches at that substep's end, and so has not passed through or grazed by.
    """
    for substep in range(1, path.shape[1]):
        for axis in range(3):
            low, high = scene.walls[0, axis] + radius, scene.walls[1, axis] - radius
            if not low < path[position_row(axis), substep] < high:
                return substep, True
        for tile in scene.found[:count]:
            met, touching = meets(scene.tiles[tile], path, substep, radius)
            if met:
                return substep, touching
    return 0, False


@inlined
def earlier(one: int, other: int) -> int:
    """The earlier of two substeps of contact, of which 0 stands for none."""
    return min(one, other) if one and other else one + other


@kernel
def mover_contact(
    tracks: Tracks, tick: int, period: float, path: Array, radius: float, work: Array
) -> int:
    """The first substep in which the ball meets a mover, in the period after `tick` others.

    `work`, from `relative_space`, gets the path as it is seen from a mover's low corner.
    """
    box, first, substeps = as_rows(work[1], 2, 3), 0, path.shape[1] - 1
    begun, seconds, distance = tick * period, period / substeps, radius + travel(path) + 1e-6
    for mover in range(len(tracks.spans)):
        near = exists(tracks, mover, begun, begun + period)
        if near:
            locate(tracks, mover, begun, box)
        for axis in range(3 if near else 0):
            stride = tracks.limits[tracks.spans[mover, KIND], SPEED, axis] * period
            near &= (
                box[0, axis] - stride - distance
                <= path[position_row(axis), 0]
                <= box[1, axis] + stride + distance
            )
        for substep in range(substeps + 1 if near else 0):
            time = begun + substep * seconds
            locate(tracks, mover, time, box)
            for axis in range(3):
                work[position_row(axis), substep] = path[position_row(axis), substep] - box[0, axis]
                box[0, axis], box[1, axis] = 0.0, 2 * tracks.halves[mover, axis]
            there = substep > 0 and exists(tracks, mover, time - seconds + 1e-9, time - 1e-9)
            if there and meets(box, work, substep, radius)[0]:
                first = earlier(first, substep)
                break
    return first


@inlined
def travel(path: Array) -> float:
    """How far the path strays from its start, on any axis."""
    x, y, z, furthest = path[X], path[Y], path[Z], 0.0
    for k in range(1, len(x)):
        flat = greater(abs(x[k] - x[0]), abs(y[k] - y[0]))
        furthest = greater(furthest, greater(flat, abs(z[k] - z[0])))
    return furthest


@inlined
def find_near(scene: Scene, path: Array, distance: float) -> tuple[int, bool]:
    """Count the tiles that the path may come this near to, and say if a tile or a wall is so."""
    distance += travel(path)
    count = find_tiles(scene, path[X, 0], path[Y, 0], path[Z, 0], distance)
    near = count > 0
    for axis in range(3):
        x = path[position_row(axis), 0]
        near |= min(x - scene.walls[0, axis], scene.walls[1, axis] - x) <= distance
    return count, near


@kernel
def find_contact(scene: Scene, path: Array, radius: float) -> int:
    """The first substep in which the ball meets a wall or a tile, or 0."""
    count, near = find_near(scene, path, radius + 1e-9)
    return first_contact(scene, count, path, radius)[0] if near else 0
