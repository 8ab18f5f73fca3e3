"""The reward, and when an episode ends."""

import math

from fastrack_gym.vehicle.interface import X, Y, Z, along
from fastrack_gym.worlds.tiles import Scene, find_tiles
from fastrack_gym.worlds.world import GOAL_TOLERANCE
from shields.arrays import Array
from shields.compiled import inlined, kernel

MAX_EPISODE_STEPS = 2000
STEP_COST = 0.01
SUCCESS_REWARD = 10.0
CRASH_COST = 10.0


@inlined
def goal_distance(scene: Scene, state: Array) -> float:
    """Metres from the vehicle to the goal."""
    goal = scene.ends[1]
    x, y, z = goal[0] - state[X], goal[1] - state[Y], goal[2] - state[Z]
    return math.sqrt(x * x + y * y + z * z)


@kernel
def _in_sight(scene: Scene, state: Array, distance: float) -> bool:
    """Whether no tile lies on the straight line to the goal. The goal may be on a surface."""
    for tile in scene.found[: find_tiles(scene, state[X], state[Y], state[Z], distance)]:
        enter, leave = 0.0, 1.0 - 1e-6
        for axis in range(3):
            here = along(state, axis).position
            step = scene.ends[1, axis] - here
            low, high = scene.tiles[tile, 0, axis] - here, scene.tiles[tile, 1, axis] - here
            if step != 0.0:
                enter = max(enter, min(low / step, high / step))
                leave = min(leave, max(low / step, high / step))
            elif low > 0.0 or high < 0.0:
                leave = -1.0
        if enter <= leave:
            return False
    return True


@inlined
def score(
    scene: Scene, state: Array, before: float, crashed: bool, paid: bool
) -> tuple[float, bool]:
    """The reward for a step that began at a distance `before` from the goal, and if it arrived.

    `paid` says that this episode has had its reward for arriving.
    """
    distance = goal_distance(scene, state)
    success = distance <= GOAL_TOLERANCE and not crashed and _in_sight(scene, state, distance)
    prize = SUCCESS_REWARD * (success and not paid)
    return before - distance - STEP_COST + prize - CRASH_COST * crashed, success
