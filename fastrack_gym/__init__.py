"""FaSTrack as a Gymnasium environment. Importing this package registers `FaSTrackQuad-v0`."""

import gymnasium as gym

from fastrack_gym.env.task import MAX_EPISODE_STEPS
from fastrack_gym.planners.problem import Planner, Problem
from fastrack_gym.training import make_sb3_env
from fastrack_gym.worlds.world import World

__all__ = ["Planner", "Problem", "World", "make_sb3_env"]

gym.register(
    "FaSTrackQuad-v0",
    entry_point="fastrack_gym.env.shielded:make",
    vector_entry_point="fastrack_gym.env.vector:QuadVectorEnv",
    max_episode_steps=MAX_EPISODE_STEPS,
)
