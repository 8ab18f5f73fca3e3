"""The reward, and when an episode ends."""

import math

from fastrack_gym.worlds.tiles import Scene
from fastrack_gym.worlds.world import GOAL_TOLERANCE
from shields.arrays import Array
from shields.compiled import inlined

MAX_EPISODE_STEPS = 2000
STEP_COST = 0.01
SUCCESS_REWARD = 10.0
CRASH_COST = 10.0


@inlined
def goal_distance(scene: Scene, state: Array) -> float:
    """Metres from the vehicle to the goal."""
    goal = scene.ends[1]
    x, y, z = goal[0] - state[0], goal[1] - state[4], goal[2] - state[8]
    return math.sqrt(x * x + y * y + z * z)


@inlined
def score(scene: Scene, state: Array, before: float, crashed: bool) -> tuple[float, bool, float]:
    """The step's reward, whether it succeeded, and the goal's distance, given the last one."""
    distance = goal_distance(scene, state)
    success = distance <= GOAL_TOLERANCE and not crashed
    reward = before - distance - STEP_COST + SUCCESS_REWARD * success - CRASH_COST * crashed
    return reward, success, distance
