"""Making and loading Stable-Baselines3 models."""

import json
import zipfile
from pathlib import Path
from typing import Any

from fastrack_gym.training import require_sb3
from fastrack_gym.training.recipe import Recipe
from shields.files import existing


def make_model(recipe: Recipe, env: Any) -> Any:
    """An untrained model, with the settings that were tuned on `clutter`."""
    from stable_baselines3 import PPO, SAC
    from stable_baselines3.common.utils import LinearSchedule
    from torch import nn

    from fastrack_gym.training.depth_features import DepthFeatures

    if recipe.observation == "fan":
        return _make_fan_model(recipe, env)
    policy, network = "MlpPolicy", {"net_arch": [128, 128], "activation_fn": nn.ReLU}
    if recipe.camera:
        policy, network["features_extractor_class"] = "MultiInputPolicy", DepthFeatures
    shared = {"policy_kwargs": network, "seed": recipe.seed, "device": "cpu"}
    if recipe.algorithm == "sac":
        return SAC(
            policy,
            env,
            learning_rate=1e-3,
            buffer_size=recipe.buffer,
            learning_starts=min(recipe.steps // 10, 10_000),
            batch_size=512,
            ent_coef="auto_0.01",
            **shared,
        )
    return PPO(
        policy,
        env,
        learning_rate=LinearSchedule(1.5e-3, 0.0, 1.0),
        n_steps=recipe.buffer // recipe.num_envs,
        batch_size=recipe.buffer // 8,
        n_epochs=4,
        gamma=0.997,
        gae_lambda=0.95,
        **shared,
    )


def _make_fan_model(recipe: Recipe, env: Any) -> Any:
    from fastrack_gym.training.fan_ppo import FanPPO

    sizes = {"n_steps": recipe.buffer // recipe.num_envs, "batch_size": recipe.buffer // 4}
    imitation = recipe.imitation_steps
    return FanPPO(env=env, imitation_steps=imitation, seed=recipe.seed, device="cpu", **sizes)


def load_model(file: Path, env: Any = None, recipe: Recipe | None = None) -> Any:
    """A run's PPO or SAC model, to train further. Its file holds pickles, which can run code.

    It keeps the settings that it was made with, but SAC's buffer grows with the recipe's steps.
    """
    require_sb3()
    from stable_baselines3 import PPO, SAC

    from fastrack_gym.training.fan_ppo import FanPPO

    existing(file)
    try:
        if recipe and recipe.observation == "fan":
            return FanPPO.load(file, env, "cpu")
        with zipfile.ZipFile(file) as archive:
            module = json.loads(archive.read("data"))["policy_class"]["__module__"]
        if ".sac." not in module:
            return PPO.load(file, env, "cpu")
        grown = {"buffer_size": recipe.buffer} if recipe else {}
        return SAC.load(file, env, "cpu", **grown)
    except Exception as error:  # Unpickling can raise anything.
        cause = f"{type(error).__name__}: {' '.join(str(error).split()):.120}"
        raise ValueError(f"{file}: not a PPO or SAC model, or a damaged one ({cause})") from None
