"""Planners cross forests knowing only what a lidar or a depth camera has shown them.

python benchmarks/sensor_forests.py [ROW ...] [--forests 100] [--first 0] [--physics pybullet]

A row is planner:sensor, such as mpc:camera. The row rotorpy flies mpc by lidar through `Autopilot`
on RotorPy, with scans 100 ms late, in a fifth as many forests. Speed is the forest's 76 m over the
mean time of the flights that arrive. Exits with 1 if a target is missed.
"""

import argparse
import sys
from typing import Any

import numpy as np
from planner_table import campaign

from fastrack_gym.worlds.forest import forest

LENGTH = 76.0  # m: from the start to the goal, along the forest.
# The least share of arrivals, and the least speed in m/s.
TARGETS = {
    "mpc:lidar": (0.97, 2.2),
    "mpc:camera": (0.9, 1.5),
    "rrt:lidar": (0.9, 0.0),
    "learned:lidar": (0.9, 0.0),
    "rrt:camera": (0.0, 0.0),
    "learned:camera": (0.0, 0.0),
    "rotorpy": (0.95, 2.2),
}
Flights = tuple[
    dict[int, float], bool
]  # Each arrival's seconds by its seed, and whether all were safe.


def in_the_env(planner: str, sensor: str, seeds: range, physics: str) -> Flights:
    arguments: dict[str, Any] = {"vehicle": "crazyflie", "world": "forest", "body_radius": 0.25}
    summary = campaign(planner, seeds, sensor=sensor, physics=physics, **arguments)
    times = {r["seed"]: r["steps"] / 10 for r in summary["results"] if r["outcome"] == "success"}
    faults = "collisions", "bound_violations", "unguaranteed_rate"
    return times, not any(summary[fault] for fault in faults)


def on_rotorpy(seeds: range) -> Flights:
    from rotorpy_forests import PERIOD, cross

    times, safe = dict[int, float](), True
    for seed in seeds:
        record, arrived = cross(forest(np.random.default_rng(seed)), seed, 150, "mpc", "lidar")
        print(f"  forest {seed}: {record}", flush=True)
        times |= {seed: len(record.error) * PERIOD} if arrived else {}
        safe &= record.guaranteed.all() and not record.false_promises
    return times, safe


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(TARGETS)}; default: all")
    parser.add_argument("--forests", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--physics", default="pybullet")
    options, missed = parser.parse_args(), []
    if unknown := set(options.rows) - set(TARGETS):
        parser.error(f"there is no row {min(unknown)!r}")
    for row in options.rows or TARGETS:
        count = max(options.forests // (5 if row == "rotorpy" else 1), 1)
        seeds, (planner, _, sensor) = (
            range(options.first, options.first + count),
            row.partition(":"),
        )
        times, safe = (
            in_the_env(planner, sensor, seeds, options.physics) if sensor else on_rotorpy(seeds)
        )
        speed = LENGTH * len(times) / sum(times.values()) if times else 0.0
        print(
            f"{row}: {len(times)} of {count} arrive, at {speed:.2f} m/s, "
            f"{'all safe and guaranteed' if safe else 'NOT ALL SAFE AND GUARANTEED'}; "
            f"the rest: {[seed for seed in seeds if seed not in times]}",
            flush=True,
        )
        if not safe or len(times) < TARGETS[row][0] * count or speed < TARGETS[row][1]:
            missed.append(row)
    print(f"Missed a target: {', '.join(missed)}" if missed else "Every target was met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
