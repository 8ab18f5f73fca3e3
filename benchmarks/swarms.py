"""Swarms of Crazyflies: missions, agents that ram each other, and the cost of a drone's step.

python benchmarks/swarms.py [missions] [ramming] [scaling] [--episodes 3]
"""

import argparse
import statistics
import sys
import time
from contextlib import closing
from typing import Any

import numpy as np
from adversaries import between_samples
from scipy.spatial import KDTree

from fastrack_gym import Clutter, World, parallel_env
from fastrack_gym.env.swarm import Swarm
from fastrack_gym.evaluation.episode import Setup, fly, make_env
from fastrack_gym.evaluation.planner_spec import PlannerSpec
from fastrack_gym.vehicle.interface import POSITION

DRONE: dict[str, Any] = {"vehicle": "crazyflie", "sensing_range": 6.0}
HALL = World([[-14, -14, 0], [14, 14, 4]], (), (0, 0, 2), (5, 0, 2))
ROOM = World([[-5, -5, 0], [5, 5, 3]], [[[1, 1, 0], [2, 2, 3]]], (0, 0, 1), (4.99, 4.99, 2.99))


def missions(episodes: int) -> bool:
    """64 drones swap places across a circle, and fly to random goals in clutter."""
    sound = True
    for label, task in ("circle", {"world": HALL, "layout": "circle"}), ("clutter", {}):
        for physics, shield in ("numba", True), ("pybullet", True), ("numba", False):
            arguments = DRONE | task | {"num_drones": 64, "physics": physics, "shield": shield}
            setup, seeds = Setup(PlannerSpec.parse("rrt"), arguments, 1500), range(episodes)
            with closing(make_env(setup)) as env:
                results = [
                    fly(setup, env, seed) for seed in (seeds if physics == "numba" else [99])
                ]
            arrivals, crashes = sum(r.arrivals for r in results), sum(r.at_fault for r in results)
            lapses = sum(r.unguaranteed + r.bound_violations for r in results) * shield
            print(
                f"{label}, {physics}, shield {shield}: {arrivals} of {64 * len(results)} arrive, "
                f"{crashes} crash in motion, {lapses} lapses, {[r.outcome for r in results]}, the "
                f"last after {[r.steps / 10 for r in results]} s",
                flush=True,
            )
            safe = lapses == 0 and all(r.outcome != "collision" for r in results)
            sound &= not shield or (safe and arrivals >= 0.95 * 64 * len(results))
    return sound


def ram(drone_steps: int, seed: int, count: int = 32, **arguments: Any) -> tuple[int, int, float]:
    """Each drone flies at its nearest neighbour or a chosen victim, or darts away for a run-up.

    Returns the crashes, the steps without the guarantee, and the least gap between two bodies.
    """
    rng, flown, crashes, lapses, least = np.random.default_rng(seed), 0, 0, 0, np.inf
    arguments = {"world": ROOM, "physics": "numba", **arguments}
    with closing(Swarm(count, **arguments)) as swarm:
        while flown < drone_steps:
            swarm.reset(seed + flown, {"goals": np.tile(ROOM.goal, (count, 1))})  # Out of reach.
            victims, signs, outcomes = (
                rng.permutation(count),
                np.ones((count, 1)),
                swarm.fleet.results.outcomes,
            )
            for _ in range(min(300, -(-(drone_steps - flown) // count))):
                before, aloft = outcomes["state"].copy(), swarm.aloft.copy()
                here = before[:, POSITION]
                nearest = KDTree(here).query(here, 2)[1][:, 1]
                toward = here[np.where(np.arange(count) % 2, nearest, victims)] - here
                signs[rng.random((count, 1)) < np.where(signs > 0, 0.03, 0.08)] *= -1
                swarm.step(signs * toward / np.abs(toward).max(axis=1, keepdims=True).clip(1e-9))
                flown, crashes = flown + count, crashes + outcomes["collision"][aloft].sum()
                lapses += (~outcomes["guaranteed"][aloft]).sum()
                for points in between_samples(before, outcomes["state"], swarm.settings.dt)[1]:
                    least = min(least, KDTree(points).query(points, 2)[0][:, 1].min())
        return int(crashes), int(lapses), float(least - 2 * swarm.settings.vehicle.radius)


def ramming() -> bool:
    """Contact is judged by the env at every substep, and again from the states."""
    rows: list[tuple[int, dict[str, Any]]] = [
        (500_000, DRONE),
        (500_000, DRONE | {"action": "attitude"}),
        (30_000, DRONE | {"physics": "pybullet"}),
        (100_000, {"count": 12}),
        (100_000, {"table": "adaptive", "sensing_range": 3.4}),
        (20_000, DRONE | {"shield": False}),
    ]
    sound = True
    for steps, arguments in rows:
        crashes, lapses, gap = ram(steps, 0, **arguments)
        print(f"{arguments}: {steps:,} steps, {crashes} crashes, {lapses} lapses, gap {gap:.3f} m")
        sound &= (
            (crashes + lapses == 0 and gap > 0) if arguments.get("shield", True) else crashes > 0
        )
    return sound


def scaling() -> bool:
    """A drone's step among 1,024 against one among 64, at the same density of drones and boxes."""
    envs = []
    for count, scale in (64, 1), (1024, 4):
        world = Clutter(30 * scale**2, (20 * scale, 12 * scale, 4))
        envs.append(parallel_env(count, world=world, physics="numba", **DRONE))
    ratios, compiled = [], []
    for seed in range(6):  # The first only loads the kernels.
        costs = []
        for env in envs:
            env.reset(seed=seed)
            actions = np.random.default_rng(seed).uniform(-1, 1, (env.max_num_agents, 3))
            named, times = dict(zip(env.agents, actions, strict=True)), []
            for step, given in (env.step, named), (env.swarm.step, -actions):
                started = time.thread_time()
                for _ in range(30):
                    step(given)
                times.append((time.thread_time() - started) / 30 / len(actions))
            costs.append(times)
        ratios.append(costs[1][0] / costs[0][0])
        compiled.append(costs[1][1] / costs[0][1])
    ratio, inner = statistics.median(ratios[1:]), statistics.median(compiled[1:])
    print(f"1,024 / 64: {ratio:.2f}, and {inner:.2f} without the dicts; {costs[1][0] * 1e6:.0f} µs")
    return ratio <= 1.5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="missions, ramming or scaling (default: all)")
    parser.add_argument("--episodes", type=int, default=3, help="of each mission in numba")
    options = parser.parse_args()
    parts = {"missions": lambda: missions(options.episodes), "ramming": ramming, "scaling": scaling}
    return int(not all([parts[name]() for name in options.parts or parts]))


if __name__ == "__main__":
    sys.exit(main())
