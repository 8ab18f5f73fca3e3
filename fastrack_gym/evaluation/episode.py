"""Fly one episode, and measure it at every physics substep."""

import hashlib
import json
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from fastrack_gym.env.shielded import ShieldedQuadrotor
from fastrack_gym.evaluation.isolation import cause
from fastrack_gym.evaluation.pilots import Entrant
from fastrack_gym.evaluation.result import Result
from fastrack_gym.evaluation.swarm import SwarmEnv, fly_swarm
from fastrack_gym.shipped import load_table
from fastrack_gym.vehicle.files import locate_vehicle
from shields.arrays import Array


@dataclass(frozen=True)
class Setup:
    """All that decides an episode but its seed.

    Attributes:
        arguments: For the env. The world and the table are names or objects, never paths.
            With `num_drones`, they are for a swarm.
    """

    entrant: Entrant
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
        parts = [version("fastrack-gym"), self.entrant.identity, arguments, self.max_steps]
        files, vehicle = self.entrant.files(), self.arguments.get("vehicle", "paper")
        files = files if vehicle == "paper" else [*files, locate_vehicle(vehicle)]
        parts += [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def make_env(setup: Setup, render_mode: str | None = None) -> Any:
    """The env for `fly`."""
    if "num_drones" in setup.arguments:
        return SwarmEnv(**setup.arguments)
    env = ShieldedQuadrotor(render_mode=render_mode, **setup.arguments)
    env.unwrapped.traced = True  # type: ignore[attr-defined]
    return env


def fly(
    setup: Setup, env: Any, seed: int, watch: Callable[[dict[str, Any], Array], None] | None = None
) -> Result:
    """Fly an episode. `watch` is given each info and that step's largest error."""
    if isinstance(env, SwarmEnv):
        return fly_swarm(setup.entrant, env, seed, setup.max_steps, watch)
    observation, info = env.reset(seed=seed)
    result, vehicle, delays = Result(seed), env.unwrapped, []
    pilot = None
    if watch:
        watch(info, np.zeros(3))
    while result.outcome == "timeout" and result.steps < setup.max_steps:
        try:
            pilot = pilot or setup.entrant.agent(env, seed)
            action = pilot.act(observation)
        except (Exception, SystemExit) as error:  # A user's planner fails only its own episode.
            result.outcome, result.error = "error", cause(error, setup.entrant.source)
            break
        vehicle.route, asked = pilot.path, time.perf_counter()
        observation, _, terminated, _, info = env.step(action)
        delays.append(vehicle.commanded_at - asked)
        errors = np.abs(vehicle.track - vehicle.plan_track).max(axis=0)
        speed = np.linalg.norm(np.diff(vehicle.track, axis=0), axis=1).mean() * vehicle.substeps
        result.steps += 1
        result.add_step(errors, info["bound"], speed / vehicle.dt, info)
        if terminated:
            result.outcome = "collision" if info["collision"] else "success"
        else:
            result.outcome = pilot.gave_up or result.outcome
        if watch:
            watch(info, errors)
    result.solver_failures = getattr(pilot, "failures", 0)
    if pilot and delays:
        result.planning_latency = statistics.median(pilot.latencies)
        result.control_latency = statistics.median(delays)
    return result


_envs: dict[str, Any] = {}


def run_trial(setup: Setup, seed: int) -> Result:
    """What a worker runs. It keeps the env of its latest setup."""
    if setup.key not in _envs:
        while _envs:
            _envs.popitem()[1].close()
        _envs[setup.key] = env = make_env(setup)
        # Load the kernels now, or the first episode's latencies would include that.
        fly(replace(setup, entrant=Entrant.parse("rrt"), max_steps=1), env, seed)
    return fly(setup, _envs[setup.key], seed)
