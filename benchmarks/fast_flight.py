"""Fly the fast missions, and check each against its target.

python benchmarks/fast_flight.py [paper] [mission] [rotorpy] [--scale 0.1]

Exits with 1 if a target is missed. A step's time is the CPU time that choosing its action took.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from planner_table import campaign

import shields
from fastrack_gym import World
from fastrack_gym.evaluation.summary import Summary
from fastrack_gym.worlds.forest import forest

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
PLANNERS = ("mpc", "rrt")


def report(name: str, summary: Summary) -> bool:
    """Print a row. Returns whether the flights were safe, and seldom overridden."""
    failed = {r["seed"]: r["outcome"] for r in summary["results"] if r["outcome"] != "success"}
    steps = np.percentile(summary["seconds"], [50, 99, 100]) * 1e3
    print(
        "{name:<26}{successes}/{episodes} arrive in {time:.1f} s (longest {longest:.1f})  "
        "speed {mean_speed:.2f}, top {top_speed:.2f} m/s  collisions {collisions}  "
        "error/bound {max_error_ratio:.1%}  overridden {override_rate:.2%}  "
        "failed QPs {solver_failures}/{steps}  step {:.1f}, 99% {:.1f}, worst {:.0f} ms".format(
            *steps, name=name, time=summary["flight_time"] or np.nan, **summary
        ),
        failed or "",
        flush=True,
    )
    safe = not (summary["collisions"] or summary["bound_violations"])
    return safe and summary["override_rate"] < 0.05


def within(summary: Summary, seconds: float) -> bool:
    """Whether all arrived, within this time on average."""
    return summary["successes"] == summary["episodes"] and summary["flight_time"] < seconds


def count(full: int, scale: float) -> int:
    return max(round(full * scale), 2)


def paper(scale: float) -> Iterator[bool]:
    """The paper's world and vehicle, with the table `fast`."""
    for reach, limit in ((2.0, 100), (3.4, 50)):
        for planner in PLANNERS:
            arguments: dict[str, Any] = {"world": "paper", "table": "fast", "sensing_range": reach}
            summary = campaign(planner, range(count(20, scale)), **arguments)
            yield report(f"paper, {reach} m, {planner}", summary) and within(summary, limit)


def mission_arguments() -> dict[str, Any]:
    """The env of the authors' 8D-4D mission, with its game newly solved."""
    table = shields.solve(shields.Game.load(EXAMPLES / "mission_8d4d.toml"))
    world = World.load(EXAMPLES / "mission_8d4d.json")
    return {"world": world, "table": table, "sensing_range": 6.0, "body_radius": 0.2}


def mission(scale: float) -> Iterator[bool]:
    """The authors' mission. They have a bound of 1.11 m, and arrive in 13.4 s."""
    arguments = mission_arguments()
    print(f"mission's bound: {arguments['table'].bounds[0].tolist()} m")
    yield arguments["table"].bounds.max() <= 0.45
    for planner in PLANNERS:
        summary = campaign(planner, range(count(20, scale)), **arguments)
        yield report(f"mission, {planner}", summary) and within(summary, 13.4)


def rotorpy(scale: float) -> Iterator[bool]:
    """Five forests on RotorPy's Crazyflie, with biased sensors and the wind at its limit."""
    from rotorpy_forests import cross

    for seed in range(count(5, scale)):
        record, arrived = cross(forest(np.random.default_rng(seed)), seed)
        speeds = np.linalg.norm(record.velocity, axis=1)
        ending = f"speed {speeds.mean():.2f}, top {speeds.max():.2f} m/s  arrived: {arrived}"
        print(f"rotorpy, forest {seed} {record}  {ending}", flush=True)
        yield arrived and record.guaranteed.all() and not record.false_promises


def main() -> int:
    parts = {part.__name__: part for part in (paper, mission, rotorpy)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="of the number of flights")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    missed = [name for name in options.parts or parts if not all([*parts[name](options.scale)])]
    print(f"Missed a target: {', '.join(missed)}" if missed else "Every target was met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
