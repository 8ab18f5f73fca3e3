"""`gym.make_vec("FaSTrackQuad-v0")`: the compiled, threaded batch."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numba
import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from fastrack_gym.env.attributes import Guarded
from fastrack_gym.env.batch import INFO_KEYS, Results
from fastrack_gym.env.fleet import Fleet
from fastrack_gym.env.period import OBSERVE, RESET_AFTER, RESET_FIRST, STEP
from fastrack_gym.env.settings import episode_limit, make_settings, whole_number
from fastrack_gym.env.task import MAX_EPISODE_STEPS
from fastrack_gym.streams import next_episode, seed_streams
from fastrack_gym.worlds.clutter import Clutter
from fastrack_gym.worlds.sources import read_options
from shields.arrays import Array, finite

MAX_ENVS = 1_000_000
MAX_DRAWN = 50_000_000  # Boxes, over all the members.
MEMBERS_PER_THREAD = 64  # With fewer, waking a thread costs more than it saves.
_MASK_KEYS = tuple(f"_{key}" for key in INFO_KEYS)


class QuadVectorEnv(Guarded, VectorEnv):
    """`num_envs` quadrotors in compiled code, stepped on numba's number of threads.

    After `reset(seed=s)`, member i follows the single env seeded with s + i, step for step.

    Args:
        num_envs: At most a million.
        max_episode_steps: Steps after which an episode is truncated; None or -1 for no limit.
        autoreset_mode: Gymnasium's `NEXT_STEP`, `SAME_STEP` or `DISABLED`.
        arguments: As for the single env. `controller` may only be None or "safety".

    Attributes:
        fleet: The members.
    """

    assignable = "spec", "metadata", "closed"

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
        if (
            physics == "pybullet"
            or render_mode is not None
            or callable(arguments.get("controller"))
        ):
            raise ValueError(
                "the batched env takes only physics='numba' or 'plan', no render_mode and no "
                "controller function; for those, pass vectorization_mode='sync' or 'async' to "
                "make_vec"
            )
        self._mode, limit = AutoresetMode(autoreset_mode), episode_limit(max_episode_steps)
        self.metadata = {"autoreset_mode": self._mode, "render_modes": []}
        self.settings = settings = make_settings(physics=physics, **arguments)
        if isinstance(worlds := settings.worlds, Clutter) and worlds.boxes * num_envs > MAX_DRAWN:
            raise ValueError(f"num_envs × boxes passes the limit of {MAX_DRAWN:,}")
        each = 1 if settings.sensor else MEMBERS_PER_THREAD
        threads = max(min(numba.get_num_threads(), num_envs // each), 1)
        self.fleet = Fleet(settings, self.num_envs, limit, threads, worlds)
        self.single_action_space, self.single_observation_space = single = settings.spaces()
        self.action_space, self.observation_space = (batch_space(s, num_envs) for s in single)
        # The kernel resets an ended episode itself, unless Python draws its world.
        ways = {AutoresetMode.NEXT_STEP: RESET_FIRST, AutoresetMode.SAME_STEP: RESET_AFTER}
        self._stages = STEP | (0 if settings.drawn_by_python else ways.get(self._mode, 0))
        self._started = self._reseed = False
        self.seal()

    @VectorEnv.np_random.setter  # type: ignore[attr-defined]
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._reseed = generator, -1, True

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Any = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start new episodes. An error changes nothing.

        Args:
            seed: One number, or one for each member.
            options: As for the single env: one dict, or a list with one for each member. A dict's
                `reset_mask` chooses the members.
        """
        count, chosen = self.num_envs, np.ones(self.num_envs, bool)
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            chosen = np.array(options.pop("reset_mask"))
            if (
                chosen.dtype != bool
                or chosen.shape != (count,)
                or not (self._started or chosen.all())
            ):
                raise ValueError(f"reset_mask must be {count} booleans, and all true at first")
        listed = isinstance(options, list | tuple)
        each = [read_options(own) for own in options] if listed else [read_options(options)] * count
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + member for member in range(count)]
        if not len(seed) == len(each) == count:
            raise ValueError(f"{len(seed)} seeds and {len(each)} sets of options for {count} envs")
        streams = self.fleet.batch.streams.copy()
        for member in np.flatnonzero(chosen).tolist():
            if seed[member] is None and self._reseed:
                streams[member] = seed_streams(self.np_random)
            elif seed[member] is not None or not self._started:
                streams[member] = seed_streams(np_random(seed[member])[0])
        self.fleet.renew()
        self._begin(chosen, streams, each)
        if not chosen.all():
            self.fleet.run(OBSERVE, ~chosen)
        super().reset(seed=seed[0])
        self._started, self._reseed = True, False
        observations, outcomes = self.fleet.results
        return self.settings.unflatten(observations), _info(outcomes, chosen)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Fly every member for one step. Bad actions raise before any member moves."""
        observations, outcomes = self.fly(actions)
        terminated, truncated = outcomes["terminated"].copy(), outcomes["truncated"].copy()
        info = _info(outcomes, None)
        if self._mode == AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            info |= self._final_info(ended)
        rewards = outcomes["reward"].copy()
        return self.settings.unflatten(observations), rewards, terminated, truncated, info

    def fly(self, actions: Any) -> Results:
        """The step, with its results as they are. With SAME_STEP, see also `fleet.final`."""
        fleet, mode = self.fleet, self._mode
        disabled = mode == AutoresetMode.DISABLED
        if not self._started or (disabled and fleet.batch.members["ended"].any()):
            raise gym.error.ResetNeeded("call reset before step")
        actions = finite(actions, (self.num_envs, 3), "actions")
        fleet.renew()
        if disabled or self._stages != STEP:  # Nothing is left for Python to reset.
            fleet.step(actions, fleet.everyone, self._stages)
            return fleet.results
        ended = fleet.batch.members["ended"]
        due = ended.copy()
        fleet.step(actions, ~due)
        if mode == AutoresetMode.SAME_STEP:
            due = ended.copy()
        if due.any():
            if mode == AutoresetMode.SAME_STEP:
                for last, now in zip(fleet.final, fleet.results, strict=True):
                    last[due] = now[due]
            self._begin(due, fleet.batch.streams.copy(), [{}] * self.num_envs)
            for key in ("reward", "terminated", "truncated") * (mode == AutoresetMode.SAME_STEP):
                fleet.results.outcomes[key][due] = fleet.final.outcomes[key][due]
        return fleet.results

    def close_extras(self, **_: Any) -> None:
        """Stop the threads."""
        self.fleet.close()

    def _begin(self, chosen: Array, streams: Array, options: list[Any]) -> None:
        """Start the chosen members' episodes from these streams. An error changes nothing."""
        settings, worlds = self.settings, {}
        own = not settings.drawn_by_python and not any(options)
        for member in [] if own else np.flatnonzero(chosen).tolist():
            next_episode(streams[member])
            worlds[member] = settings.next_world(streams[member], options[member])
        self.fleet.batch.streams[:] = streams
        self.fleet.assign(worlds)
        self.fleet.reset(chosen, own)

    def _final_info(self, ended: Array) -> dict[str, Any]:
        """The ended episodes' last observations and infos, in Gymnasium's layout."""
        observations, final = np.full(self.num_envs, None), self.fleet.final
        for member in np.flatnonzero(ended).tolist():
            observations[member] = self.settings.unflatten(final.observations[member].copy())
        masks = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return {"final_obs": observations, "final_info": _info(final.outcomes, ended)} | masks


def _info(outcomes: Array, present: Array | None) -> dict[str, Any]:
    """Gymnasium's info, with its masks. It is zero for the members that are not `present`."""
    masks = np.empty((len(INFO_KEYS), len(outcomes)), bool)
    masks[:] = True if present is None else present
    if present is not None:
        rows, given, outcomes = np.flatnonzero(present), outcomes, np.zeros_like(outcomes)
        outcomes[rows] = given[rows]
    info = {key: outcomes[key] for key in INFO_KEYS}
    info.update(zip(_MASK_KEYS, masks, strict=True))
    return info
