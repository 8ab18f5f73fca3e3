"""The physics without PyBullet: the same equations, and exact ball-to-box contact."""

import numpy as np

from fastrack_gym.vehicle.model import (
    BODY_RADIUS,
    POSITION,
    SUBSTEPS,
    hover_at,
    integrate,
    path_space,
)
from fastrack_gym.worlds.tiles import Scene, find_tiles
from shields.arrays import Array
from shields.compiled import greater, inlined, kernel


@inlined
def _touches(scene: Scene, count: int, state: Array) -> bool:
    for axis in range(3):
        low, high = scene.walls[0, axis], scene.walls[1, axis]
        if not low + BODY_RADIUS < state[4 * axis] < high - BODY_RADIUS:
            return True
    for tile in scene.found[:count]:
        squared = 0.0
        for axis in range(3):
            x = state[4 * axis]
            squared += max(scene.tiles[tile, 0, axis] - x, x - scene.tiles[tile, 1, axis], 0.0) ** 2
        if squared <= BODY_RADIUS**2:
            return True
    return False


@kernel
def _travel(path: Array) -> float:
    """How far the path strays from its start, on any axis."""
    x, y, z, travel = path[0], path[4], path[8], 0.0
    for k in range(1, SUBSTEPS + 1):
        flat = greater(abs(x[k] - x[0]), abs(y[k] - y[0]))
        travel = greater(travel, greater(flat, abs(z[k] - z[0])))
    return travel


@inlined
def find_near(scene: Scene, path: Array, gap: float) -> tuple[int, bool]:
    """Find the tiles that the body may come within `gap` of; say too if any tile or wall is."""
    reach = _travel(path) + BODY_RADIUS + gap
    count = find_tiles(scene, path[0, 0], path[4, 0], path[8, 0], reach)
    near = count > 0
    for axis in range(3):
        x = path[4 * axis, 0]
        near |= min(x - scene.walls[0, axis], scene.walls[1, axis] - x) <= reach
    return count, near


@inlined
def advance(
    scene: Scene, state: Array, control: Array, wind: Array, path: Array
) -> tuple[int, bool]:
    """Fly one period or until a contact. Returns the substeps flown, and whether it crashed."""
    integrate(state, control, wind, path)
    count, near = find_near(scene, path, 1e-9)
    flown, crashed = SUBSTEPS, False
    for k in range(1, SUBSTEPS + 1 if near else 0):
        if _touches(scene, count, path[:, k]):
            flown, crashed = k, True
            break
    for index in range(len(state)):
        state[index] = path[index, flown]
    return flown, crashed


class NumbaPhysics:
    """`physics="numba"`."""

    def __init__(self) -> None:
        self.state = np.zeros(10)
        self._path = path_space()

    def reset(self, scene: Scene) -> None:
        """Hover at the scene's start."""
        self._scene = scene
        hover_at(scene.ends[0], self.state)

    def step(self, control: Array, wind: Array, traced: bool) -> tuple[Array | None, bool]:
        """Fly one period. Returns the track if `traced`, and whether it crashed."""
        flown, crashed = advance(self._scene, self.state, control, wind, self._path)
        return self._path[POSITION, : flown + 1].T.copy() if traced else None, crashed

    def close(self) -> None:
        """There is nothing to release."""
