"""`gym.make_vec("FaSTrackQuad-v0")`: the compiled, threaded batch."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numba
import numpy as np
from gymnasium import spaces
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from fastrack_gym.env.crew import Crew
from fastrack_gym.env.fleet import (
    EVENTS,
    Report,
    make_fleet,
    make_report,
    reset_members,
    step_members,
)
from fastrack_gym.env.sensing import observation_limits
from fastrack_gym.env.settings import make_settings, whole_number
from fastrack_gym.env.task import MAX_EPISODE_STEPS
from fastrack_gym.streams import seed_streams
from shields.arrays import Array, finite
from shields.compiled import Pinned
from shields.online.wrapper import shielded_spaces

MAX_ENVS = 1_000_000
MEMBERS_PER_THREAD = 64  # With fewer, waking a thread costs more than it saves.


class QuadVectorEnv(VectorEnv):
    """`num_envs` quadrotors with `physics="numba"`, stepped on numba's number of threads.

    After `reset(seed=s)`, member i follows the single env seeded with s + i, step for step.

    Args:
        num_envs: At most a million.
        max_episode_steps: Steps after which an episode is truncated; None or -1 for no limit.
        autoreset_mode: Gymnasium's `NEXT_STEP` or `SAME_STEP`.
        arguments: As for the single env. `controller` may only be None or "safety".
    """

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = MAX_EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        physics: str = "numba",
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        if physics != "numba" or render_mode is not None or callable(arguments.get("controller")):
            raise ValueError(
                "the batched env takes only physics='numba', no render_mode and no controller "
                "function; for those, pass vectorization_mode='sync' or 'async' to make_vec"
            )
        mode = AutoresetMode(autoreset_mode)
        if mode == AutoresetMode.DISABLED:
            raise ValueError("the batched env resets by itself: choose NEXT_STEP or SAME_STEP")
        endless = max_episode_steps in (None, -1)
        limit = 2**62 if endless else whole_number("max_episode_steps", max_episode_steps, 1)
        self.metadata = {"autoreset_mode": mode, "render_modes": []}
        self._settings = make_settings(**arguments)
        own = spaces.Box(*observation_limits())
        single = shielded_spaces(self._settings.rules, own)
        self.single_action_space, self.single_observation_space = single
        self.action_space, self.observation_space = (batch_space(s, num_envs) for s in single)

        threads = max(min(numba.get_num_threads(), num_envs // MEMBERS_PER_THREAD), 1)
        same_step = mode == AutoresetMode.SAME_STEP
        self._fleet, self._benches = make_fleet(self._settings, num_envs, threads, limit, same_step)
        self._crew, self._step_members = Crew(threads, num_envs), Pinned(step_members)
        self._final = make_report(num_envs)
        self._started = False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in every member. `seed` is one number, or one for each member."""
        if options and "reset_mask" in options:
            raise ValueError("the batched env resets all its members together")
        count = self.num_envs
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + member for member in range(count)]
        if len(seed) != count:
            raise ValueError(f"{len(seed)} seeds for {count} envs")
        streams = self._fleet.streams.copy()
        for member, own in enumerate(seed):
            if own is not None or not self._started:
                streams[member] = seed_streams(np_random(own)[0])
        super().reset(seed=seed[0])
        self._fleet.streams[:] = streams
        out = make_report(count)
        reset_members(self._settings.rules, self._fleet, self._benches[0], 0, count, out)
        self._started = True
        return out.observation, _inform(out, np.ones(count, bool))

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Fly every member for one period. Bad actions raise before any member moves."""
        if not self._started:
            raise gym.error.ResetNeeded("call reset before step")
        count = self.num_envs
        actions = finite(actions, (count, 3), "actions")
        self._call_wind()
        out, rewards, dones = make_report(count), np.empty(count), np.empty((2, count), bool)
        arguments = self._settings.rules, self._fleet, actions, rewards, dones, out, self._final
        self._crew.run(self._step_members, self._benches, *arguments)
        info = _inform(out, np.ones(count, bool))
        if self._fleet.same_step and dones.any():
            info |= self._last_words(dones[0] | dones[1])
        return out.observation, rewards, dones[0], dones[1], info

    def close_extras(self, **_: Any) -> None:
        """Stop the threads."""
        self._crew.close()

    def _call_wind(self) -> None:
        fleet, settings = self._fleet, self._settings
        if settings.wind_function is not None:
            flying = np.flatnonzero(~fleet.ended)
            winds = [settings.call_wind(int(fleet.steps[i]), fleet.state[i]) for i in flying]
            fleet.wind[flying] = np.reshape(winds, (-1, 3))

    def _last_words(self, ended: Array) -> dict[str, Any]:
        """The ended episodes' last observations and infos, in Gymnasium's layout."""
        members, final = np.flatnonzero(ended), self._final
        observations = np.full(self.num_envs, None)
        for member in members:
            observations[member] = final.observation[member].copy()
        rows = [np.zeros_like(values) for values in final[1:4]]
        for kept, values in zip(rows, final[1:4], strict=True):
            kept[members] = values[members]
        info = _inform(Report(observations, rows[0], rows[1], rows[2], final.events & ended), ended)
        masks = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return {"final_obs": observations, "final_info": info} | masks


def _inform(report: Report, present: Array) -> dict[str, Any]:
    info = {"state": report.state, "plan": report.plan, "bound": report.bound}
    info |= zip(EVENTS, report.events, strict=True)
    info["cost"] = info["collision"].astype(float)
    return info | {f"_{key}": present.copy() for key in info}
