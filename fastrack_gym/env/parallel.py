"""The swarm as a PettingZoo parallel env."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, ClassVar, cast

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from fastrack_gym.env.attributes import Guarded
from fastrack_gym.env.batch import list_infos
from fastrack_gym.env.settings import NO_LIMIT, choose, episode_limit
from fastrack_gym.env.swarm import Swarm, SwarmDrone
from fastrack_gym.vehicle.interface import STATES
from fastrack_gym.worlds.limits import MAX_COORDINATE
from shields.arrays import Array, finite

Each = dict[str, Any]  # A value for each agent.
_FARTHEST = 2 * MAX_COORDINATE  # No entry of the global state is larger.


class ParallelQuadrotors(Guarded, ParallelEnv):
    """Quadrotors in one world, each with its own shield, goal and agent.

    An agent's actions, observations, rewards and infos are those of `FaSTrackQuad-v0`. Its rays and
    its camera see the space that the others have claimed. Once it arrives, its drone hovers there.

    Attributes:
        swarm: Its `world`, `starts` and `goals` are this episode's.
    """

    metadata: ClassVar[dict[str, Any]] = {
        "name": "FaSTrackSwarm-v0",
        "render_modes": ["rgb_array"],
        "render_fps": 10,
    }

    def __init__(self, render_mode: str | None = None, **arguments: Any) -> None:
        self.swarm, self.render_mode = Swarm(**arguments), render_mode
        settings = self.swarm.settings
        self.metadata = self.metadata | {"render_fps": max(round(1 / settings.dt), 1)}  # type: ignore[misc]
        self.possible_agents, self._agents = self.swarm.names.copy(), list[str]()
        self._rows = {name: row for row, name in enumerate(self.possible_agents)}
        actions, observations = settings.spaces()
        self.action_spaces = {name: deepcopy(actions) for name in self._rows}
        self.observation_spaces = dict.fromkeys(self._rows, observations)
        vector = cast(Any, observations)["vector"] if settings.camera else observations
        self._seen = int(cast(Any, vector).shape[0])
        self.seal()

    @property
    def agents(self) -> list[str]:
        """Those whose episode is not over."""
        return self._agents

    @property
    def render_mode(self) -> str | None:
        """None or "rgb_array"."""
        return self._render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        choose("render_mode", mode, (None, "rgb_array"))
        self._render_mode = mode

    @property
    def max_cycles(self) -> int | None:
        """PettingZoo's name for `max_episode_steps`. A new value holds at once."""
        return None if (steps := self.swarm.fleet.batch.max_steps) == NO_LIMIT else steps

    @max_cycles.setter
    def max_cycles(self, steps: int | None) -> None:
        fleet = self.swarm.fleet
        fleet.batch = fleet.batch._replace(max_steps=episode_limit(steps))

    @property
    def state_space(self) -> gym.spaces.Box:
        """That of `state`."""
        if "_state_space" not in vars(self):
            size = len(self._rows) * (STATES + 7 + self._seen)
            self._state_space = gym.spaces.Box(-_FARTHEST, _FARTHEST, (size,))
        return self._state_space

    def state(self) -> Array:
        """The global state, for a central critic, as flat float32.

        For each drone in turn, also one that has left `agents`: its true state (10), its plan (3),
        its goal (3), 1 if it is still among the agents, and its observation without any image.
        """
        if not self.swarm.started:
            raise gym.error.ResetNeeded("call reset before state")
        (observations, outcomes), members = self.swarm.fleet.results, self.swarm.fleet.batch.members
        truth = outcomes["state"], outcomes["plan"], self.swarm.goals, ~members["ended"][:, None]
        rows = np.hstack([*truth, observations[:, : self._seen]])
        return rows.clip(-_FARTHEST, _FARTHEST).astype(np.float32).ravel()

    def action_space(self, agent: str) -> gym.Space:
        """The same for every agent, but with its own random numbers."""
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> gym.Space:
        """The same for every agent."""
        return self.observation_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Each, Each]:
        """`options` may give a `world`, and `starts` and `goals` as (count, 3) or by agent."""
        self.swarm.reset(seed, options)
        self._agents = self.possible_agents.copy()
        return self._by_agent(list(self._rows.values()))

    def step(self, actions: Mapping[str, Any]) -> tuple[Each, Each, Each, Each, Each]:
        """Fly one step. An error names the agent, and moves no drone."""
        if not self.swarm.started:
            raise gym.error.ResetNeeded("call reset before step")
        names, rows = self.agents, [self._rows[name] for name in self.agents]
        if not names:
            return {}, {}, {}, {}, {}
        stacked = np.zeros((len(self._rows), 3))
        stacked[rows] = self._read(actions)
        outcomes = self.swarm.step(stacked)
        results = [outcomes[key][rows].tolist() for key in ("reward", "terminated", "truncated")]
        rewards, terminated, truncated = (dict(zip(names, r, strict=True)) for r in results)
        observations, infos = self._by_agent(rows)
        self._agents = [name for name in names if not (terminated[name] or truncated[name])]
        return observations, rewards, terminated, truncated, infos

    def render(self) -> Array | None:
        """With "rgb_array", the view from behind the first drone."""
        if self.render_mode is None:
            gym.logger.warn("render was called, but no render_mode was given")
            return None
        if not self.swarm.started:
            raise gym.error.ResetNeeded("call reset before render")
        (first := SwarmDrone(self.swarm.fleet, 0)).begin()
        return first.photograph()

    def close(self) -> None:
        """Release the physics."""
        self.swarm.close()

    def _read(self, actions: Any) -> Array:
        if not isinstance(actions, Mapping):
            raise ValueError(f"actions must be a dict by agent, not {actions!r:.60}")
        for name in actions.keys() - self._rows.keys():
            raise ValueError(f"there is an action for {name!r:.60}, which is no agent")
        each = [actions.get(name) for name in self.agents]
        try:
            return finite(each, (len(each), 3), "actions")
        except ValueError:  # Go through them singly, to name the one at fault.
            named = zip(self.agents, each, strict=True)
            return np.array([finite(one, (3,), f"the action of {name}") for name, one in named])

    def _by_agent(self, rows: list[int]) -> tuple[Each, Each]:
        """The observations and the infos of the agents, which have these rows."""
        flat, outcomes = self.swarm.fleet.results
        observations = map(self.swarm.settings.unflatten, flat[rows])
        infos = list_infos(outcomes, np.array(rows))
        named = (dict(zip(self.agents, each, strict=True)) for each in (observations, infos))
        return next(named), next(named)
