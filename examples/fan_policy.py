"""Train a `FanPolicy` with plain Stable-Baselines3. An argument sets the number of steps.

`fastrack export fan.zip -o fan.onnx` then makes a planner of it.
"""

import sys

from stable_baselines3 import PPO

from fastrack_gym import make_sb3_env
from fastrack_gym.training.fan_policy import FanPolicy

envs = make_sb3_env(64, physics="plan", observation="fan", max_episode_steps=600)
model = PPO(FanPolicy, envs, learning_rate=3e-3, n_steps=32, batch_size=256, n_epochs=2, verbose=1)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 300_000).save("fan.zip")
