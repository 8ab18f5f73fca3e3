"""Several shielded quadrotors in one world, stepped together as arrays."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.seeding import np_random

from fastrack_gym.env.attributes import Guarded
from fastrack_gym.env.drone import Drone
from fastrack_gym.env.fleet import Fleet
from fastrack_gym.env.settings import choose, episode_limit, make_settings, whole_number
from fastrack_gym.env.task import MAX_EPISODE_STEPS
from fastrack_gym.streams import WORLD, next_episode, seed_streams
from fastrack_gym.vehicle.interface import STATES
from fastrack_gym.worlds.layouts import LAYOUTS, check_ends, lay_out
from fastrack_gym.worlds.named import with_ends
from fastrack_gym.worlds.sources import read_options
from fastrack_gym.worlds.world import World
from shields.arrays import Array, finite

MAX_DRONES = 4096
_ENDS = {"start": 0, "starts": 0, "goal": 1, "goals": 1}


class Swarm(Guarded):
    """What `parallel_env` wraps; the arguments are those of that.

    Attributes:
        names: The drones'.
        fleet: The drones. Its `results` are the last step's, until the next.
        logged: Set it to have the tiles that each drone senses logged, from the next reset on.
    """

    assignable = ("logged",)

    def __init__(
        self,
        num_drones: int = 8,
        layout: str = "random",
        physics: str = "pybullet",
        max_episode_steps: int | None = MAX_EPISODE_STEPS,
        **arguments: Any,
    ) -> None:
        count = whole_number("num_drones", num_drones, 1, MAX_DRONES)
        choose("layout", layout, LAYOUTS)
        if callable(arguments.get("controller")):
            raise ValueError("a swarm takes no controller function, only None or 'safety'")
        if arguments.get("sensor") is not None:
            raise ValueError(
                "a swarm takes no sensor: a lidar or camera maps only what stands still, and the "
                "other drones move"
            )
        self.settings = settings = make_settings(physics=physics, **arguments)
        self.names, self._layout = [f"drone_{index}" for index in range(count)], layout
        self.fleet = Fleet(settings, count, episode_limit(max_episode_steps), swarm=True)
        self.bullet, self.logged = self.fleet.bullet, False
        self._rng: np.random.Generator | None = None
        self.seal()

    @property
    def started(self) -> bool:
        """Whether it has been reset."""
        return self._rng is not None

    @property
    def world(self) -> World:
        """This episode's, with the first drone's start and goal."""
        return self.fleet.world

    @property
    def starts(self) -> Array:
        """(count, 3): this episode's."""
        return self._ends[:, 0].copy()

    @property
    def goals(self) -> Array:
        """(count, 3): this episode's."""
        return self._ends[:, 1].copy()

    @property
    def aloft(self) -> Array:
        """(count,): who has not crashed."""
        assert self.fleet.airspace
        return self.fleet.airspace.aloft

    @property
    def _margin(self) -> Array:
        unshielded = np.full(3, self.settings.vehicle.radius + 0.1)
        return self.settings.margin if self.settings.shield.enabled else unshielded

    def reset(self, seed: int | None = None, options: Any = None) -> None:
        """`options` may give a `world`, and `starts` and `goals`. An error changes nothing."""
        settings, count = self.settings, len(self.names)
        ends: list[Any] = [None, None]
        if isinstance(options, Mapping):
            for key in [key for key in _ENDS if options.get(key) is not None]:
                ends[_ENDS[key]] = self._points(options[key], key)
            options = {key: value for key, value in options.items() if key not in _ENDS}
        rng = np_random(seed)[0] if seed is not None or self._rng is None else self._rng
        streams = np.array([seed_streams(rng) for _ in range(count)])
        for row in streams:
            next_episode(row)
        world = settings.next_world(streams[0], read_options(options))
        if ends[0] is None or ends[1] is None:
            # Unshielded drones get the same places, so that the two can be compared.
            placing = np.random.default_rng(int(streams[0, WORLD]))
            drawn = lay_out(self._layout, world, count, settings.margin, placing)
            ends = [own if given is None else given for given, own in zip(ends, drawn, strict=True)]
        check_ends(world, ends[0], ends[1], self._margin)
        self._ends, self._rng = np.stack(ends, axis=1), rng
        self.fleet.batch.streams[:] = streams
        self.fleet.start_in(with_ends(world, *self._ends[0]), self._ends, self.logged)

    def step(self, actions: Any) -> Array:
        """Fly one step, and return each drone's OUTCOME. One that has arrived holds its place."""
        if not self.started:
            raise gym.error.ResetNeeded("call reset before step")
        fleet = self.fleet
        actions = finite(actions, (fleet.count, 3), "actions")
        actions[fleet.batch.members["ended"]] = 0.0
        if fleet.bullet and fleet.bullet.client < 0:
            fleet.refresh()
        fleet.step(actions, self.aloft)
        return fleet.results.outcomes

    def close(self) -> None:
        """Release PyBullet's client."""
        self.fleet.close()

    def _points(self, value: Any, key: str) -> Array:
        if isinstance(value, Mapping):
            value = [finite(value.get(name), (3,), f"{key} of {name}") for name in self.names]
        return finite(value, (len(self.names), 3), key)


class SwarmDrone(Drone):
    """One drone of a swarm. Make it after the swarm's reset, or call `begin` then."""

    @property
    def seen(self) -> Array:
        """Unless the swarm logs what is sensed, all tiles count as seen."""
        logged = len(self.fleet.batch.first_sensed)
        return super().seen if logged else np.ones(len(self.scene.tiles), bool)

    @property
    def neighbours(self) -> Array:
        """(count - 1, 10): the states of all the others, or NaN for those that have crashed."""
        batch = self.fleet.batch
        states = np.where(batch.airspace["aloft"][:, None], batch.bodies[:, :STATES], np.nan)
        return np.delete(states, self._row, axis=0)

    def _company(self) -> tuple[Array, ...]:
        return (self.neighbours,)
