"""Fly one episode of a swarm, with a pilot for each drone."""

import statistics
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from fastrack_gym.env.batch import EVENTS
from fastrack_gym.env.sensing import TileLog, sense
from fastrack_gym.env.swarm import Swarm
from fastrack_gym.env.vector import member_spaces, split_observation
from fastrack_gym.evaluation.isolation import cause
from fastrack_gym.evaluation.pilots import Entrant
from fastrack_gym.evaluation.result import Result
from fastrack_gym.planners.room import touch
from fastrack_gym.vehicle.interface import POSITION
from shields import Filter
from shields.arrays import Array
from shields.compiled import Specialised
from shields.step import States

_SIDES = np.array([[-1.0], [1.0]])


class Drone:
    """One drone of a swarm, with the attributes that pilots and replays read of a single env."""

    def __init__(self, swarm: Swarm, index: int) -> None:
        self._swarm, self._index, settings = swarm, index, swarm.settings
        self.table, self.dt, self.body_radius = settings.table, settings.dt, settings.vehicle.radius
        self.action_space, self.observation_space = member_spaces(settings)
        self.filter = Filter(self.table, self.body_radius, settings.shield.sensing_range)
        self.filter.restore(States(*(rows[index : index + 1] for rows in swarm.batch.states)))
        self.speeds, self.state = settings.shield.speeds.max(axis=1), swarm.batch.measured[index]
        self.unwrapped, self.settings, self._sense = self, settings, Specialised(sense)

    def begin(self) -> None:
        """After the swarm's reset."""
        world, self.scene = self._swarm.world, self._swarm.scene
        self.world = (
            world if self._index == 0 else SimpleNamespace(goal=self._swarm.goals[self._index])
        )
        self.walls = self.scene.walls
        self.mover_limits = self._swarm.tracks.kinds()
        self._log = TileLog(self.scene)
        self.known, self._parked = self._log.known, np.zeros(len(self._swarm.names), bool)
        self.route: Array | None = None

    seen = property(lambda self: self._log.seen)
    present = property(lambda self: self._swarm.movers()[1])
    neighbours = property(lambda self: self._swarm.neighbours(self._index))

    def look(self, found: Array, movers: Array) -> None:
        """Sense tiles, these movers and claims. A drone that hovers at its goal is a fixed box."""
        here, reach = self._swarm.batch.sensed[self._index], self.filter.sensing_range
        count = len(self._log.known)
        self._log.add(self.scene.found[: self._sense(self.scene, here, reach)])
        cube, air = here[POSITION] + _SIDES * reach, self._swarm.air
        near = touch(movers, cube)
        self.movers, self.mover_kinds = movers[near], found[near]
        others = air.aloft & touch(air.claims, cube) & ~self._parked
        others[self._index], swarm = False, self._swarm
        sizes = air.claims[:, 1] - air.claims[:, 0]
        parked = (
            others
            & swarm.batch.ended
            & (sizes < 2 * swarm.settings.shield.margins[-1] + 1e-6).all(axis=1)
        )
        self._parked |= parked
        self.claims, fresh = (
            air.claims[others & ~parked],
            [self._log.known[count:], air.claims[parked]],
        )
        self.known = np.concatenate([self.known, *fresh]) if any(map(len, fresh)) else self.known

    def photograph(self) -> Array:
        """The chase view."""
        return self._swarm.photograph(self.seen, self.route)


class SwarmEnv(Drone):
    """A swarm under evaluation, which looks like its first drone."""

    def __init__(self, **arguments: Any) -> None:
        self.swarm = swarm = Swarm(max_episode_steps=None, **arguments)
        swarm.batch = swarm.batch._replace(errors=np.zeros((len(swarm.names), 3)))
        super().__init__(swarm, 0)
        self.drones = [self, *(Drone(swarm, index) for index in range(1, len(swarm.names)))]

    def reset(self, seed: int) -> None:
        """Start an episode."""
        self.swarm.reset(seed)
        for drone in self.drones:
            drone.begin()

    def close(self) -> None:
        """Release the physics."""
        self.swarm.close()


def fly_swarm(
    entrant: Entrant,
    env: SwarmEnv,
    seed: int,
    max_steps: int,
    watch: Callable[[dict[str, Any], Array], None] | None = None,
) -> Result:
    """It ends when each drone has arrived, crashed or given up. `watch` is told of the first."""
    swarm, count, delays = env.swarm, len(env.drones), []
    env.reset(seed)
    report, result = swarm.report, Result(seed, drones=count)
    events = dict(zip(EVENTS, report.events, strict=True))
    outcomes, pilots, actions = ["timeout"] * count, dict[int, Any](), np.zeros((count, 3))

    def tell() -> None:
        if watch:
            own = {"state": report.state, "plan": report.plan, "bound": report.bound} | events
            watch({key: rows[0].copy() for key, rows in own.items()}, swarm.batch.errors[0].copy())

    swarm.batch.errors[:] = 0.0
    tell()
    while (
        flying := [i for i in range(count) if outcomes[i] == "timeout"]
    ) and result.steps < max_steps:
        actions[:], movers = 0.0, swarm.movers()
        try:
            for index in flying:
                (drone := env.drones[index]).look(*movers)
                if index not in pilots:
                    pilots[index] = entrant.agent(drone, seed * count + index)
                seen = split_observation(report.observation[index].copy(), swarm.settings.camera)
                actions[index] = pilots[index].act(seen)
                drone.route = pilots[index].path
        except (Exception, SystemExit) as error:  # A user's planner fails only its own episode.
            result.outcome, result.error = "error", cause(error, entrant.source)
            return result
        before, aloft, asked = (
            report.state[:, POSITION].copy(),
            swarm.air.aloft.copy(),
            time.perf_counter(),
        )
        swarm.step(actions)
        delays.append((time.perf_counter() - asked) / aloft.sum())
        speeds = np.linalg.norm(report.state[:, POSITION] - before, axis=1) / env.dt
        result.steps += 1
        for index in flying:
            flags = {key: rows[index] for key, rows in events.items()}
            result.add_step(swarm.batch.errors[index], report.bound[index], speeds[index], flags)
            arrived = "success" if flags["is_success"] else None
            outcomes[index] = arrived or pilots[index].gave_up or "timeout"
        for index in np.flatnonzero(events["collision"]).tolist():  # Also of one that had arrived.
            outcomes[index] = "collision"
        tell()
    result.arrivals = outcomes.count("success")
    ranked = "collision", "timeout", "stuck", "no path", "success"
    result.outcome = min(outcomes, key=ranked.index)
    result.solver_failures = sum(getattr(pilot, "failures", 0) for pilot in pilots.values())
    result.planning_latency = statistics.median(t for p in pilots.values() for t in p.latencies)
    result.control_latency = statistics.median(delays)
    return result
