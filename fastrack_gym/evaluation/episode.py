"""Fly one episode, and measure it at every physics substep."""

import hashlib
import json
import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from fastrack_gym.env.batch import list_infos
from fastrack_gym.env.fleet import Fleet
from fastrack_gym.env.shielded import ShieldedQuadrotor
from fastrack_gym.evaluation.isolation import cause
from fastrack_gym.evaluation.planner_spec import PlannerSpec
from fastrack_gym.evaluation.result import Result
from fastrack_gym.evaluation.swarm import SwarmEnv
from fastrack_gym.shipped import load_table
from fastrack_gym.vehicle.files import locate_vehicle
from shields.arrays import Array

_WORST_FIRST = "collision", "timeout", "stuck", "no path", "success"


@dataclass(frozen=True)
class Setup:
    """All that decides an episode but its seed.

    Attributes:
        arguments: For the env. The world and the table are names or objects, never paths.
            With `num_drones`, they are for a swarm.
    """

    planner: PlannerSpec
    arguments: dict[str, Any]
    max_steps: int

    @property
    def bound_kind(self) -> str:
        """What to call the bound wherever it is shown."""
        return (
            load_table(self.arguments["table"]).kind if self.arguments["shield"] else "unenforced"
        )

    @cached_property
    def key(self) -> str:
        """A hash that changes with anything that could change a result."""
        world, table = self.arguments["world"], load_table(self.arguments["table"]).checksum
        shapes = world if isinstance(world, str) else [*world.as_lists().values()]
        arguments = self.arguments | {"world": shapes, "table": table}
        parts = [version("fastrack-gym"), self.planner.identity, arguments, self.max_steps]
        files, vehicle = self.planner.files(), self.arguments.get("vehicle", "paper")
        files = files if vehicle == "paper" else [*files, locate_vehicle(vehicle)]
        parts += [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def make_env(setup: Setup, render_mode: str | None = None) -> Any:
    """The env for `fly`."""
    if "num_drones" in setup.arguments:
        return SwarmEnv(**setup.arguments)
    env = ShieldedQuadrotor(render_mode=render_mode, **setup.arguments)
    env.traced = True
    return env


def fly(
    setup: Setup, env: Any, seed: int, watch: Callable[[dict[str, Any], Array], None] | None = None
) -> Result:
    """Fly an episode, until each drone has arrived, crashed or given up.

    `watch` is given the first drone's info and largest error, after the reset and each step.
    """
    env.reset(seed=seed)
    swarm, fleet = isinstance(env, SwarmEnv), env.unwrapped.fleet
    drones, count = env.drones if swarm else [env], fleet.count
    result, endings, actions = Result(seed, drones=count), ["timeout"] * count, np.zeros((count, 3))
    agents, delays = dict[int, Any](), list[float]()
    while True:
        if watch:
            errors = fleet.batch.members["error"][0].copy()
            watch(list_infos(fleet.results.outcomes, [0])[0], errors)
        flying = [row for row, ending in enumerate(endings) if ending == "timeout"]
        if not flying or result.steps >= setup.max_steps:
            break
        actions[:] = 0.0
        try:
            for row in flying:
                drone = drones[row].unwrapped
                if row not in agents:
                    agents[row] = setup.planner.agent(drones[row], seed * count + row)
                observation = fleet.settings.unflatten(fleet.results.observations[row].copy())
                actions[row] = agents[row].act(observation)
                drone.route = agents[row].path
                if fleet.mapper:
                    drone.yaw = getattr(agents[row], "yaw", None)
        except (Exception, SystemExit) as error:  # A user's planner fails only its own episode.
            result.error = cause(error, setup.planner.source)
            break
        deciding, asked = int(env.swarm.aloft.sum()) if swarm else 1, time.perf_counter()
        env.step(actions if swarm else actions[0])
        delays.append((fleet.commanded_at - asked) / deciding)
        _count_step(result, fleet, flying)
        outcomes = fleet.results.outcomes
        for row in flying:
            arrived = outcomes["is_success"][row]
            endings[row] = "success" if arrived else agents[row].gave_up or "timeout"
        for row in np.flatnonzero(outcomes["collision"]).tolist():  # Also one that had arrived.
            endings[row] = "collision"
    result.outcome = min(endings, key=_WORST_FIRST.index) if result.error is None else "error"
    result.arrivals = endings.count("success")
    result.solver_failures = sum(getattr(agent, "failures", 0) for agent in agents.values())
    if delays:
        latencies = [seconds for agent in agents.values() for seconds in agent.latencies]
        result.planning_latency = statistics.median(latencies) if latencies else None
        result.control_latency = statistics.median(delays)
    return result


def _count_step(result: Result, fleet: Fleet, flying: list[int]) -> None:
    """Add the last step of these drones. A swarm's speeds are taken from the step's ends alone."""
    members, outcomes, substeps = (
        fleet.batch.members,
        fleet.results.outcomes,
        fleet.batch.tracks.shape[2] - 1,
    )
    result.steps += 1
    for row in flying:
        track = fleet.batch.tracks[row, 0, : members["traced_points"][row]]
        if fleet.airspace:
            metres = math.dist(track[0], track[-1])
        else:
            metres = np.linalg.norm(np.diff(track, axis=0), axis=1).mean() * substeps
        outcome = outcomes[row]
        result.add_step(
            members["error"][row], outcome["bound"], metres / fleet.settings.dt, outcome
        )


_envs: dict[str, Any] = {}


def run_trial(setup: Setup, seed: int) -> Result:
    """What a worker runs. It keeps the env of its latest setup."""
    if setup.key not in _envs:
        while _envs:
            _envs.popitem()[1].close()
        _envs[setup.key] = env = make_env(setup)
        # Load the kernels now, or the first episode's latencies would include that.
        fly(replace(setup, planner=PlannerSpec.parse("rrt"), max_steps=1), env, seed)
    return fly(setup, _envs[setup.key], seed)
