"""FaSTrack as a Gymnasium environment. Importing this package registers `FaSTrackQuad-v0`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from fastrack_gym.autopilot import Autopilot
from fastrack_gym.env.depth import Camera
from fastrack_gym.env.task import MAX_EPISODE_STEPS
from fastrack_gym.extras import require
from fastrack_gym.planners.problem import Planner, Problem
from fastrack_gym.shipped import load_table
from fastrack_gym.training import make_sb3_env
from fastrack_gym.worlds.clutter import Clutter
from fastrack_gym.worlds.movers import Mover
from fastrack_gym.worlds.pedestrians import load_pedestrians
from fastrack_gym.worlds.world import World

if TYPE_CHECKING:
    from fastrack_gym.env.sensors import Sensor
    from fastrack_gym.planners.navigator import Navigator
    from shields import FreeSpace, Lidar

__all__ = [
    "Autopilot",
    "Camera",
    "Clutter",
    "FreeSpace",
    "Lidar",
    "Mover",
    "Navigator",
    "Planner",
    "Problem",
    "Sensor",
    "World",
    "load_pedestrians",
    "load_table",
    "make_sb3_env",
    "parallel_env",
]

_ON_USE = {  # These would slow every start.
    "Navigator": "fastrack_gym.planners.navigator",
    "Sensor": "fastrack_gym.env.sensors",
    "FreeSpace": "shields",
    "Lidar": "shields",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_ON_USE[name]), name)


def parallel_env(num_drones: int = 8, **arguments: Any) -> Any:
    """A PettingZoo parallel env of shielded drones in one world. It needs the extra `[swarm]`.

    Args:
        num_drones: From 1 to 4,096.
        arguments: Those of `FaSTrackQuad-v0`, and `layout`: "random" for random starts and goals,
            or "circle" to swap places across one.
    """
    require("swarm", "pettingzoo")
    from fastrack_gym.env.parallel import ParallelQuadrotors

    return ParallelQuadrotors(num_drones=num_drones, **arguments)


gym.register(
    "FaSTrackQuad-v0",
    entry_point="fastrack_gym.env.shielded:make",
    vector_entry_point="fastrack_gym.env.vector:QuadVectorEnv",
    max_episode_steps=MAX_EPISODE_STEPS,
)
