"""A swarm under evaluation, in which each drone looks to its planner like a single env."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from fastrack_gym.env.swarm import Swarm, SwarmDrone
from fastrack_gym.vehicle.interface import POSITION
from shields import Filter
from shields.arrays import Array


class PlannedDrone(SwarmDrone):
    """One drone of a swarm, with the attributes that planners and replays read of a single env.

    Another drone that hovers at its goal is given to it as a fixed box, among the `known`.
    """

    def __init__(self, swarm: Swarm, row: int) -> None:
        super().__init__(swarm.fleet, row)
        settings, self.unwrapped = swarm.settings, self
        self.table, self.speeds = settings.table, settings.shield.speeds.max(axis=1)
        self.action_space, self.observation_space = settings.spaces()
        self.filter = Filter(self.table, self.body_radius, settings.shield.sensing_range)

    def begin(self) -> None:
        """Call it after the swarm's reset."""
        super().begin()
        self.world = SimpleNamespace(goal=self.goal) if self._row else self.fleet.world
        self.filter.stop()
        self.filter.expect(self.mover_limits)
        self.filter.attach(self.fleet.batch.states, self._row)
        self._parked, self._fixed_boxes = np.zeros(self.fleet.count, bool), np.zeros((0, 2, 3))
        self._tiles_known = 0
        self.forget_view()

    def forget_view(self) -> None:
        """Call it after each step."""
        vars(self).pop("_view", None)

    @property
    def known(self) -> Array:
        """(count, 2, 3): the tiles and the parked drones, in the order of their sensing."""
        return self._view[0]

    @property
    def claims(self) -> Array:
        """(count, 2, 3): those of the other drones in range that are not parked."""
        return self._view[1]

    @cached_property
    def _view(self) -> tuple[Array, Array]:
        batch, shield = self.fleet.batch, self.settings.shield
        claims, here = batch.airspace["claim"], self._member["estimate"][POSITION]
        low, high = here - shield.sensing_range, here + shield.sensing_range
        others = ((claims[:, 0] <= high) & (claims[:, 1] >= low)).all(axis=1)
        others &= batch.airspace["aloft"] & ~self._parked
        others[self._row] = False
        still = (claims[:, 1] - claims[:, 0] < 2 * shield.margins[-1] + 1e-6).all(axis=1)
        parked, tiles = others & batch.members["ended"] & still, super().known
        self._parked |= parked
        if len(tiles) > self._tiles_known or parked.any():
            fresh = tiles[self._tiles_known :], claims[parked]
            self._fixed_boxes = np.concatenate([self._fixed_boxes, *fresh])
            self._tiles_known = len(tiles)
        return self._fixed_boxes, claims[others & ~parked]


class SwarmEnv(PlannedDrone):
    """The swarm, which looks like its first drone. The arguments are those of `parallel_env`."""

    def __init__(self, **arguments: Any) -> None:
        self.swarm = swarm = Swarm(max_episode_steps=None, **arguments)
        swarm.logged = swarm.fleet.timed = True
        swarm.fleet.trace()
        super().__init__(swarm, 0)
        self.drones = [self, *(PlannedDrone(swarm, row) for row in range(1, len(swarm.names)))]

    def reset(self, seed: int) -> None:
        """Start an episode."""
        self.swarm.reset(seed)
        for drone in self.drones:
            drone.begin()

    def step(self, actions: Array) -> None:
        """Fly one step. Its results are the fleet's."""
        self.swarm.step(actions)
        for drone in self.drones:
            drone.forget_view()

    def close(self) -> None:
        """Release the physics."""
        self.swarm.close()
