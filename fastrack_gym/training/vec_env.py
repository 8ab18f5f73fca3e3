"""The env as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import concatenate, create_empty_array
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from fastrack_gym.env.attributes import Guarded
from fastrack_gym.env.batch import list_infos
from fastrack_gym.env.fleet import Fleet
from fastrack_gym.env.settings import NO_LIMIT, choose, whole_number
from fastrack_gym.env.vector import MAX_ENVS, QuadVectorEnv
from shields.arrays import Array, finite

_ID = "FaSTrackQuad-v0"
_COUNTED = {"interventions": "intervened", "overrides": "overridden"}
_EVENTS = (*_COUNTED.values(), "correction")
_TRUNCATED = "TimeLimit.truncated"
# The attributes that are the same in every member of a batch, at all times.
_SHARED = ("spec", "metadata", "dt", "period", "body_radius", "sensing_range", "table", "speeds")
_NO_OBJECTS = "the members of a batch are not objects; give make_sb3_env vectorization_mode='sync'"
Infos = list[dict[str, Any]]
# A step's observations, rewards, dones and infos, then the _EVENTS of each member's step.
Step = tuple[Any, Array, Array, Infos, dict[str, Array]]


class SB3VecEnv(Guarded, VecEnv):
    """What `make_sb3_env` returns.

    Attributes:
        totals: Counts of "episodes", "successes", "collisions", "interventions" and "overrides".
        brief: Set it to leave a batch's info empty unless an episode ends. Making the infos takes
            longer than the step itself.
    """

    assignable = "metadata", "brief", "totals", "reset_infos"
    brief = False

    def __init__(
        self,
        num_envs: int,
        intervention_penalty: float = 0.0,
        correction_penalty: float = 0.0,
        **arguments: Any,
    ) -> None:
        self._penalties = {
            "intervened": float(finite(intervention_penalty, (), "intervention_penalty")),
            "correction": float(finite(correction_penalty, (), "correction_penalty")),
        }
        count = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        way, wrappers = arguments.pop("vectorization_mode", None), arguments.pop("wrappers", None)
        choose("vectorization_mode", way, (None, "sync", "vector_entry_point"))
        arguments.setdefault("physics", "numba")
        apart = wrappers or arguments.get("render_mode") or callable(arguments.get("controller"))
        self._members: _Batch | _Envs
        if way == "sync" or (way is None and (apart or arguments["physics"] == "pybullet")):
            self._members = _Envs(count, wrappers or (), arguments)
        else:
            self._members = _Batch(count, wrappers, arguments)
        self.totals = dict.fromkeys(("episodes", "successes", "collisions", *_COUNTED), 0)
        self._actions: Array | None = None
        super().__init__(count, *self._members.spaces)
        self.metadata["render_fps"] = self._members.fps
        self.seal()

    @property
    def fleets(self) -> list[Fleet]:
        """The batch's one fleet, or that of each ordinary env in turn."""
        members = self._members
        envs: list[Any] = [members.envs] if isinstance(members, _Batch) else members.envs
        return [env.unwrapped.fleet for env in envs]

    def reset(self) -> Any:
        """Start an episode in every env, with what `seed` and `set_options` were last given."""
        seeds, options = self._seeds, [own or None for own in self._options]
        self._reset_seeds()
        self._reset_options()
        if len(options) != self.num_envs:
            raise ValueError(f"set_options was given {len(options)} dicts for {self.num_envs} envs")
        observations, self.reset_infos = self._members.reset(seeds, options)
        self._actions = None
        return observations

    def step_async(self, actions: Array) -> None:
        """Keep a copy of the actions for `step_wait`. Bad ones raise here, and move no member."""
        self._actions = finite(actions, (self.num_envs, *self._members.action_shape), "actions")

    def step_wait(self) -> tuple[Any, Array, Array, Infos]:
        """Step every env, and reset those whose episode ends."""
        if self._actions is None:
            raise RuntimeError("call step_async before step_wait")
        step = self._members.step(self._actions, self.reset_infos, self.brief)
        observations, rewards, dones, infos, events = step
        for env in np.flatnonzero(dones).tolist():
            self.totals["episodes"] += 1
            self.totals["successes"] += infos[env]["is_success"]
            self.totals["collisions"] += infos[env]["collision"]
        for total, key in _COUNTED.items():
            self.totals[total] += int(np.count_nonzero(events[key]))
        for key, weight in self._penalties.items():
            rewards = rewards - weight * events[key] if weight else rewards
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        """Close the envs."""
        self._members.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Each member's attribute. A batch has only `reset`, and those that its members share."""
        return [self._members.get(attr_name, row) for row in self._rows(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set it on the env or wrapper that has it. A batch refuses."""
        if isinstance(self._members, _Batch):
            raise AttributeError(f"cannot set {attr_name!r}: {_NO_OBJECTS}")
        for row in self._rows(indices):
            self._members.envs[row].set_wrapper_attr(attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Call each member's method."""
        if method_name == "get_wrapper_attr":
            return self.get_attr(*args, *kwargs.values(), indices=indices)  # type: ignore[misc]
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def get_images(self) -> Sequence[Array | None]:
        """Each member's frame, or None for each unless the render mode is "rgb_array"."""
        if self.render_mode != "rgb_array":
            return [None] * self.num_envs
        return cast(list[Array], self.env_method("render"))

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """For a batch, that is true of `Monitor` and `TimeLimit`, whose work it does itself."""
        return [self._members.is_wrapped(wrapper_class, row) for row in self._rows(indices)]

    def _rows(self, indices: Any) -> list[int]:
        everyone = range(self.num_envs)
        rows = [indices] if isinstance(indices, int | np.integer) else indices
        return [*everyone] if rows is None else [everyone[row] for row in rows]


class _Envs:
    """Ordinary envs, each in a `Monitor`, which are stepped in turn."""

    def __init__(self, count: int, wrappers: Sequence[Any], arguments: dict[str, Any]) -> None:
        self.envs: list[gym.Env] = []
        for _ in range(count):
            env = gym.make(_ID, **arguments)
            for wrapper in wrappers:
                env = wrapper(env)
            self.envs.append(Monitor(env))
        self.spaces, self.fps = (
            (env.observation_space, env.action_space),
            env.metadata["render_fps"],
        )
        self.action_shape = env.action_space.shape or ()

    def reset(self, seeds: list[int | None], options: list[Any]) -> tuple[Any, Infos]:
        each = zip(self.envs, seeds, options, strict=True)
        starts = [env.reset(seed=seed, options=own) for env, seed, own in each]
        return self._stack([start[0] for start in starts]), [start[1] for start in starts]

    def step(self, actions: Array, reset_infos: Infos, brief: bool) -> Step:
        observations, rewards, dones, infos = [], [], [], []
        if not isinstance(
            space := self.spaces[1], gym.spaces.Box
        ):  # A wrapper's, such as Discrete.
            actions = actions.astype(space.dtype)
        for row, (env, action) in enumerate(zip(self.envs, actions, strict=True)):
            observation, reward, terminated, truncated, info = env.step(action)
            info[_TRUNCATED] = bool(truncated and not terminated)
            if done := terminated or truncated:
                info["terminal_observation"] = observation
                observation, reset_infos[row] = env.reset()
            observations.append(observation)
            rewards.append(reward)
            dones.append(done)
            infos.append(info)
        events = {key: np.array([info[key] for info in infos]) for key in _EVENTS}
        return self._stack(observations), np.array(rewards), np.array(dones), infos, events

    def get(self, name: str, row: int) -> Any:
        return self.envs[row].get_wrapper_attr(name)

    def is_wrapped(self, kind: Any, row: int) -> bool:
        return is_wrapped(self.envs[row], kind)

    def close(self) -> None:
        for env in self.envs:
            env.close()

    def _stack(self, observations: list[Any]) -> Any:
        empty: Any = create_empty_array(self.spaces[0], len(self.envs))
        return concatenate(self.spaces[0], observations, empty)


class _Batch:
    """The batched env, with the episode statistics that a `Monitor` would keep."""

    action_shape = (3,)

    def __init__(self, count: int, wrappers: Any, arguments: dict[str, Any]) -> None:
        mode: Any = AutoresetMode.SAME_STEP
        envs = gym.make_vec(_ID, count, wrappers=wrappers, autoreset_mode=mode, **arguments)
        self.envs, self._arguments = cast(QuadVectorEnv, envs), arguments
        self.spaces = envs.single_observation_space, envs.single_action_space
        self.fps = max(round(1 / self.envs.settings.dt), 1)
        self._returns, self._lengths = np.zeros(count), np.zeros(count, int)
        self._born = time.time()

    def reset(self, seeds: list[int | None], options: list[Any]) -> tuple[Any, Infos]:
        observations = self.envs.reset(seed=seeds, options=options if any(options) else None)[0]
        self._returns[:], self._lengths[:] = 0.0, 0
        return observations, list_infos(self.envs.fleet.results.outcomes, slice(None))

    def step(self, actions: Array, reset_infos: Infos, brief: bool) -> Step:
        (observations, outcomes), final = self.envs.fly(actions), self.envs.fleet.final
        unflatten = self.envs.settings.unflatten
        rewards, dones = outcomes["reward"], outcomes["terminated"] | outcomes["truncated"]
        self._returns += rewards
        self._lengths += 1
        events = {key: outcomes[key] for key in _EVENTS}
        infos = [{} for _ in range(len(dones))] if brief else list_infos(outcomes, slice(None))
        for info in () if brief else infos:
            info[_TRUNCATED] = False
        if len(ended := np.flatnonzero(dones)):
            events = {key: np.where(dones, final.outcomes[key], events[key]) for key in _EVENTS}
            pairs = list_infos(outcomes, ended), list_infos(final.outcomes, ended)
            for row, first, last in zip(ended.tolist(), *pairs, strict=True):
                reset_infos[row], infos[row] = first, last
                last["terminal_observation"] = unflatten(final.observations[row].copy())
                last[_TRUNCATED] = not outcomes["terminated"][row]
                episode = {"r": float(self._returns[row]), "l": int(self._lengths[row])}
                last["episode"] = episode | {"t": round(time.time() - self._born, 6)}
            self._returns[ended], self._lengths[ended] = 0.0, 0
        return unflatten(observations), rewards, dones, infos, events

    def get(self, name: str, row: int) -> Any:
        if name == "reset":
            return lambda seed=None, options=None: self._reset_one(row, seed, options)
        if name in ("observation_space", "action_space", "render_mode"):
            return getattr(self.envs, f"single_{name}", None)
        if name not in _SHARED:
            raise AttributeError(f"cannot get {name!r}: {_NO_OBJECTS}")
        return self._specimen.get_wrapper_attr(name)

    def is_wrapped(self, kind: Any, row: int) -> bool:
        limited = self.envs.fleet.batch.max_steps < NO_LIMIT
        return issubclass(Monitor, kind) or (limited and issubclass(gym.wrappers.TimeLimit, kind))

    def close(self) -> None:
        self.envs.close()

    def _reset_one(self, row: int, seed: int | None, options: Any) -> tuple[Any, dict[str, Any]]:
        chosen = np.arange(self.envs.num_envs) == row
        self.envs.reset(
            seed=[seed] * len(chosen), options={**(options or {}), "reset_mask": chosen}
        )
        self._returns[row], self._lengths[row] = 0.0, 0
        observations, outcomes = self.envs.fleet.results
        return self.envs.settings.unflatten(observations[row]), list_infos(outcomes, [row])[0]

    @cached_property
    def _specimen(self) -> gym.Env:
        return gym.make(_ID, **self._arguments)
