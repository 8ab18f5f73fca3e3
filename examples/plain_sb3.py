"""Train on the env with nothing but Stable-Baselines3. An argument sets the number of steps.

On a busy machine, run it with OMP_WAIT_POLICY=PASSIVE, or torch's threads spin as they wait.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

envs = make_vec_env("fastrack_gym:FaSTrackQuad-v0", n_envs=4, env_kwargs={"physics": "numba"})
model = PPO("MlpPolicy", envs, batch_size=512, verbose=1)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 500_000).save("planner.zip")
