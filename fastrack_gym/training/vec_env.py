"""The Stable-Baselines3 face of a Gymnasium vector env."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from shields.arrays import Array


class SB3VecEnv(VecEnv):
    """What `make_sb3_env` returns.

    Attributes:
        totals: Counts of "episodes", "successes", "collisions" and "interventions" so far.
        brief: Set it to leave the info empty unless an episode ends. Making the infos takes
            nearly as long as the step itself.
    """

    brief = False

    def __init__(self, num_envs: int, override_penalty: float = 0.0, **arguments: Any) -> None:
        mode: dict[str, Any] = {"autoreset_mode": AutoresetMode.SAME_STEP}
        if arguments.get("physics") == "pybullet":
            mode = {"vectorization_mode": "sync", "vector_kwargs": mode}
        self._envs = envs = gym.make_vec("FaSTrackQuad-v0", num_envs, **mode, **arguments)
        self._penalty = override_penalty
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, int)
        self.totals = dict.fromkeys(("episodes", "successes", "collisions", "interventions"), 0)
        self._born = time.time()
        super().__init__(num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Array:
        """Start an episode in every env, with the seeds from the last call of `seed`."""
        observations, info = self._envs.reset(seed=self._seeds)
        self._reset_seeds()
        self._returns[:], self._lengths[:] = 0.0, 0
        self.reset_infos = _rows(info, slice(None))
        return observations

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """Step every env, and reset those whose episode ends."""
        observations, rewards, terminated, truncated, info = self._envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        dones, intervened = terminated | truncated, info["intervened"]
        infos = [{} for _ in range(self.num_envs)] if self.brief else _rows(info, slice(None))
        if len(ended := np.flatnonzero(dones)):
            intervened = np.where(dones, info["final_info"]["intervened"], intervened)
            for env, last in zip(ended, _rows(info["final_info"], ended), strict=True):
                episode = {"r": float(self._returns[env]), "l": int(self._lengths[env])}
                self.reset_infos[env], infos[env] = infos[env], last
                last["terminal_observation"] = info["final_obs"][env]
                last["TimeLimit.truncated"] = bool(truncated[env] and not terminated[env])
                last["episode"] = episode | {"t": round(time.time() - self._born, 6)}
                self.totals["episodes"] += 1
                self.totals["successes"] += last["is_success"]
                self.totals["collisions"] += last["collision"]
            self._returns[ended], self._lengths[ended] = 0.0, 0
        self.totals["interventions"] += int(np.count_nonzero(intervened))
        rewards = rewards - self._penalty * intervened
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        """Close the envs."""
        self._envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """An attribute of the batch, once for each env."""
        return [getattr(self._envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Refused: the members of a batch are not objects."""
        raise AttributeError(f"cannot set {attr_name!r}: the members of a batch are not objects")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        """Refused: the members of a batch are not objects."""
        raise AttributeError(f"cannot call {method_name!r}: the members of a batch are not objects")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> Sequence[bool]:
        """True for `Monitor`, whose work this class does, and for nothing else."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


def _rows(info: dict[str, Any], envs: Any) -> list[dict[str, Any]]:
    """One info for each of the envs. A dict display is the quickest way to make them."""
    arrays = (info[key][envs] for key in ("state", "plan", "bound"))
    keys = ("cost", "collision", "is_success", "intervened", "guaranteed")
    scalars = (info[key][envs].tolist() for key in keys)
    return [
        {
            "state": state,
            "plan": plan,
            "bound": bound,
            "cost": cost,
            "collision": collision,
            "is_success": success,
            "intervened": intervened,
            "guaranteed": guaranteed,
        }
        for state, plan, bound, cost, collision, success, intervened, guaranteed in zip(
            *arrays, *scalars, strict=True
        )
    ]
