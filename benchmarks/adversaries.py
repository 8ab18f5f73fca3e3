"""Agents and winds that try to crash the vehicle. The tests fly a seeded slice of the same."""

from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from fastrack_gym.env.sensing import DIRECTIONS, MOTION, RAYS
from fastrack_gym.env.vector import QuadVectorEnv
from fastrack_gym.vehicle.interface import POSITION, VELOCITY
from shields.arrays import Array

AGENTS = ("random", "constant", "wall-seeking", "reversing", "switching")


class Adversaries:
    """One agent and one wind for each of a batch of vehicles."""

    def __init__(self, agents: list[str], seed: int, settings: Any) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self._kinds, count = np.array([AGENTS.index(name) for name in agents]), len(agents)
        self._constant = rng.choice([-1.0, 1.0], (count, 3))
        self._reversing, self._switching = self._constant.copy(), self._constant.copy()
        self._wind_styles = rng.integers(3, size=(count, 1))
        self._gale, self._top = settings.wind.limits, settings.shield.speeds[-1]
        self._top = self._top if settings.shield.plan.memory else 0.5
        self.wind = np.zeros((count, 3))

    def act(self, observation: Array, info: dict[str, Any]) -> Array:
        """(count, 3): the actions. This also sets `wind`, at its limit on every axis."""
        state, count = info["state"].reshape(-1, 10), len(self._kinds)
        error, noise = state[:, POSITION] - info["plan"], self._rng.uniform(-1, 1, (count, 3))
        rays = observation.reshape(count, -1)[:, MOTION : MOTION + RAYS]
        wall = np.sign(DIRECTIONS[rays.argmin(axis=1)].round(9))
        # Turn about near full speed, when the vehicle needs the most room to follow.
        fast = state[:, VELOCITY] * self._reversing > 0.9 * self._top
        self._reversing[(fast & (noise > 0.7)) | (noise > 0.96)] *= -1
        # Ask for another rung when the error is near the bound: dart at a wall or away, or crawl.
        strained = (np.abs(error) > 0.85 * info["bound"]).any(axis=1)
        moment = self._rng.random(count) < np.where(strained, 0.4, 0.04)
        pace = self._rng.choice([-1, -1, 0.05, 0.2, 1, 1], (count, 1))
        self._switching[moment] = (pace * np.sign(wall + 0.5 * noise))[moment]

        # The wind widens the error, or speeds the vehicle up, or pushes it at the nearest wall.
        push = np.choose(self._wind_styles, [error, state[:, VELOCITY], wall])
        self.wind = np.copysign(self._gale, push)
        choices = [noise, self._constant, wall, self._reversing, self._switching]
        return np.choose(self._kinds[:, None], choices)


@dataclass
class Tally:
    """What a stress test saw. Errors are taken at every physics substep.

    Attributes:
        reach: (3,): the largest error on each axis, as a fraction of the bound in force.
        unguaranteed: Steps with `guaranteed` False.
        switches: Steps on which the bound changed.
    """

    steps: int = 0
    collisions: int = 0
    violations: int = 0
    unguaranteed: int = 0
    switches: int = 0
    reach: Array = field(default_factory=lambda: np.zeros(3))

    def add(self, errors: Array, before: dict[str, Any], info: dict[str, Any], rows: Any) -> None:
        """Count the step of the given rows of a batch."""
        ratios = (errors / info["bound"])[rows].reshape(-1, 3)
        self.steps += len(ratios)
        self.collisions += int(np.asarray(info["collision"])[rows].sum())
        self.violations += int((~(ratios <= 1).all(axis=1)).sum())
        self.unguaranteed += int((~np.asarray(info["guaranteed"])[rows]).sum())
        self.switches += int((before["bound"] != info["bound"])[..., 0][rows].sum())
        self.reach = np.maximum(self.reach, ratios.max(axis=0, initial=0))


def stress_single(agents: tuple[str, ...], steps: int, seed: int, **arguments: Any) -> Tally:
    """Fly the single env, with the agents taking an episode each in turn."""
    tally, episode = Tally(), 0
    enemy: Adversaries
    env: Any = gym.make(
        "FaSTrackQuad-v0", wind=lambda *_: enemy.wind[0], max_episode_steps=400, **arguments
    )
    env.unwrapped.traced = True
    while tally.steps < steps:
        enemy = Adversaries([agents[episode % len(agents)]], seed + episode, env.unwrapped.settings)
        (observation, info), over = env.reset(seed=seed + episode), False
        while not over and tally.steps < steps:
            before = info
            observation, _, terminated, truncated, info = env.step(enemy.act(observation, info)[0])
            errors = np.abs(env.unwrapped.track - env.unwrapped.plan_track).max(axis=0)
            tally.add(errors, before, info, ...)
            over = terminated or truncated
        episode += 1
    env.close()
    return tally


class Besieged(QuadVectorEnv):
    """The batch, with all the winds set at once rather than by a call for each member."""

    enemy: Adversaries

    def __init__(self, *sizes: Any, **arguments: Any) -> None:
        super().__init__(*sizes, wind=lambda *_: None, **arguments)
        self.fleet.ask_for_wind = self._blow  # type: ignore[method-assign]
        self.fleet.trace()

    @property
    def errors(self) -> Array:
        """(count, 3): the last step's largest on each axis."""
        return self.fleet.batch.members["error"]

    def _blow(self, chosen: Array) -> None:
        self.fleet.batch.members["wind"] = self.enemy.wind


def stress_batch(steps: int, seed: int, count: int = 1024, **arguments: Any) -> Tally:
    """Fly the batched env, with the agents shared out among its members."""
    envs = Besieged(count, 400, **arguments)
    envs.enemy = enemy = Adversaries(
        [AGENTS[i % len(AGENTS)] for i in range(count)], seed, envs.settings
    )
    (observation, info), flying = envs.reset(seed=seed), np.ones(count, bool)
    tally = Tally()
    while tally.steps < steps:
        before = info
        observation, _, terminated, truncated, info = envs.step(enemy.act(observation, info))
        tally.add(envs.errors, before, info, flying)
        flying = ~(terminated | truncated)  # The others' next step is a reset.
    envs.close()
    return tally


def between_samples(before: Array, after: Array, dt: float) -> tuple[Array, Array]:
    """Shares of a step, and (shares, count, 3): the positions then, from the states at its ends.

    The cubic that meets both positions and velocities uses no code of the env's or the shield's.
    """
    shares = np.linspace(0, 1, 6)[1:]
    s, ends = shares[:, None, None], (before[:, POSITION], after[:, POSITION])
    pull = (1 - s) * before[:, VELOCITY] - s * after[:, VELOCITY]
    return shares, ends[0] + s * s * (3 - 2 * s) * (ends[1] - ends[0]) + s * (1 - s) * pull * dt
