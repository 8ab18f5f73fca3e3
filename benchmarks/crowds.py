"""The Crazyflie crosses recorded crowds: in a high hall, and under a ceiling that leaves no refuge.

python benchmarks/crowds.py FOLDER [--crossings 100] [--physics numba] [--only ceiling]

FOLDER holds UCY's zara01/obsmat.txt and students03/obsmat.txt, as OpenTraj distributes them.
"""

import argparse
import sys
from collections import Counter
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym import Mover, World, load_pedestrians
from fastrack_gym.evaluation.episode import Setup, fly, make_env
from fastrack_gym.evaluation.planner_spec import PlannerSpec
from fastrack_gym.vehicle.interface import POSITION
from shields.arrays import Array

HEAD, HALL, CEILING = 1.7, 5.0, 2.4  # m
SENSING, BEYOND = 12.0, 3.0  # m. The ends lie BEYOND the ground that the crowd ever covers.
NOTICE = 3.6  # s: the longest that the plan takes to stop. After that, a newcomer is no excuse.
recording = cache(load_pedestrians)


def crossing(file: Path, seed: int, height: float, peopled: bool = True) -> World:
    """From a random moment, between random places on opposite sides of the crowd."""
    rng, rows = np.random.default_rng(seed), np.vstack([m.track for m in recording(file)])
    low, high = rows[:, 1:3].min(axis=0), rows[:, 1:3].max(axis=0)
    ends, axis = rng.uniform(low + 2, high - 2, (2, 2)), seed % 2
    ends[:, axis] = rng.permutation([low[axis] - BEYOND, high[axis] + BEYOND])
    moment, people = rng.uniform(0, rows[:, 0].max() - 60), []
    for mover in recording(file):
        if peopled and mover.track[-1, 0] >= moment and mover.track[0, 0] < moment + 120:
            people.append(
                Mover(mover.track - [moment, 0, 0, 0], mover.size, mover.speed, mover.region)
            )
    bounds = [[*low - BEYOND - 2, 0], [*high + BEYOND + 2, height]]
    return World(bounds, (), (*ends[0], HEAD), (*ends[1], HEAD), people)


def cross(worlds: list[World], planner: str, **arguments: Any) -> Counter[str]:
    """Counts over the flights. One who appears well inside the sensing range comes from nowhere."""
    arguments = {"vehicle": "crazyflie", "sensing_range": SENSING, "world": "open"} | arguments
    setup, counts = Setup(PlannerSpec.parse(planner), arguments, 1200), Counter[str]()
    with closing(make_env(setup)) as env:
        for seed, world in enumerate(worlds):
            env.unwrapped.world, infos = world, list[dict[str, Any]]()
            result = fly(setup, env, seed, lambda info, _, infos=infos: infos.append(info))  # type: ignore[misc]
            counts.update(
                {"flights": 1, result.outcome: 1, "beyond the bound": result.bound_violations}
            )
            counts["steps of arrivals"] += result.steps * (result.outcome == "success")
            sudden = [mover for mover in world.movers if _appears(mover, infos)]
            counts["appearances"] += len(sudden)
            counts["reported"] += sum(not infos[_step(mover)]["guaranteed"] for mover in sudden)
            if result.outcome == "collision":
                time, here = result.steps / 10, infos[-1]["state"][POSITION]
                met = min(world.movers, key=lambda mover: _gap(mover, time, here))
                fresh = any(met is one for one in sudden) and time - met.track[0, 0] < NOTICE
                whom = "from nowhere" if fresh else "seen coming"
                counts[f"contacts, {whom}"] += 1
                counts[f"at fault, {whom}"] += result.at_fault
                counts["contacts while guaranteed"] += infos[-1]["guaranteed"]
    return counts


def _step(mover: Mover) -> int:
    return int(np.ceil(mover.track[0, 0] * 10))


def _appears(mover: Mover, infos: list[dict[str, Any]]) -> bool:
    if not 0 < _step(mover) < len(infos):
        return False
    return bool(
        _gap(mover, mover.track[0, 0], infos[_step(mover)]["state"][POSITION]) < SENSING - 2
    )


def _gap(mover: Mover, time: float, point: Array) -> float:
    box = mover.box(np.clip(time, *mover.track[[0, -1], 0]))
    assert box is not None
    absent = not mover.track[0, 0] <= time <= mover.track[-1, 0] + 0.1
    return np.inf if absent else float(np.maximum(box[0] - point, point - box[1]).max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--crossings", type=int, default=100, help="for each row")
    parser.add_argument("--physics", default="pybullet")
    parser.add_argument("--only", default="", help="fly the rows whose label has this text")
    options, sound = parser.parse_args(), True
    rows = [
        ("hall, zara01, rrt", "zara01", HALL, "rrt", 0.95),
        ("hall, students03, mpc", "students03", HALL, "mpc", 0.95),
        ("ceiling, zara01, rrt", "zara01", CEILING, "rrt", 0.8),
        ("ceiling, zara01, mpc", "zara01", CEILING, "mpc", 0.8),
        ("ceiling, empty, rrt", "zara01", CEILING, "rrt", 1.0),
        ("ceiling, zara01, rrt, no shield", "zara01", CEILING, "rrt", 0.0),
    ]
    for label, scene, height, planner, least in (row for row in rows if options.only in row[0]):
        file, shield = options.folder / scene / "obsmat.txt", "no shield" not in label
        worlds = [crossing(file, k, height, "empty" not in label) for k in range(options.crossings)]
        counts = cross(worlds, planner, physics=options.physics, shield=shield)
        seconds = counts.pop("steps of arrivals") / 10 / max(counts["success"], 1)
        print(f"{label}: mean flight {seconds:.1f} s, {dict(counts)}", flush=True)
        broken = ["at fault, seen coming", "contacts while guaranteed", "beyond the bound"]
        broken += ["contacts, seen coming"] * (height == HALL)
        sound &= counts["success"] >= least * counts["flights"]
        sound &= not (shield and any(counts[key] for key in broken))
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())
