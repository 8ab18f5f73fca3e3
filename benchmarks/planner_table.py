"""The table of planners: each flies the Crazyflie through the same worlds, on the same seeds.

python benchmarks/planner_table.py [--episodes 50] [--planners ...] [--worlds ...] [--maps FOLDER]

The folder holds forest_gen's OctoMaps and start_and_end.csv. Planning time is the CPU time that
choosing an action took, with any replanning. Exits with 1 if a flight is not safe.
"""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from other_forests import GENERATORS

from fastrack_gym import Navigator, World
from fastrack_gym.evaluation.episode import Setup, fly, make_env
from fastrack_gym.evaluation.planner_spec import PlannerSpec
from fastrack_gym.evaluation.summary import Summary, summarise

PLANNERS = ("learned", "rrt", "mpc", "rrtstar", "bitstar", "prm")
CRAZYFLIE = {"vehicle": "crazyflie", "sensing_range": 12.0, "body_radius": 0.25}
WORLDS: dict[str, dict[str, Any]] = {
    "clutter": {"world": "clutter", "body_radius": 0.1},
    "forest": {"world": "forest"},
    "crowd": {"world": "crowd", "body_radius": 0.1},
    "octomaps": {"world": "open", "body_radius": 0.05},
}
OTHERS = {name: {"world": generator} for name, generator in GENERATORS.items()}
MAPS = Path(__file__).resolve().parents[2] / "shared" / "data" / "maps"
STEP = 0.1  # s


@dataclass(frozen=True)
class Timed(PlannerSpec):
    """A planner that keeps the CPU seconds of each step."""

    seconds: list[float] = field(default_factory=list)

    def agent(self, env: Any, seed: int) -> Navigator:
        seconds = self.seconds

        class TimedNavigator(Navigator):
            def act(self, observation: Any = None) -> Any:
                started = time.thread_time()
                action = super().act()
                seconds.append(time.thread_time() - started)
                return action

        return TimedNavigator(env, self.source, env.unwrapped.world.goal, seed)


def campaign(planner: str, seeds: range, worlds: Sequence[World] = (), **arguments: Any) -> Summary:
    """As `fastrack eval` reports it, with the `longest` flight and each step's `seconds`.

    With `worlds`, each seed is flown in one of its own.
    """
    setup, results = Setup(timed := Timed(planner, "built-in", planner), arguments, 3000), []
    with closing(make_env(setup)) as env:
        for index, seed in enumerate(seeds):
            if worlds:
                env.unwrapped.world = worlds[index]
            if not index:  # Load the kernels before any step is timed.
                fly(replace(setup, max_steps=40), env, seed)
                timed.seconds.clear()
            results.append(fly(setup, env, seed))
    summary = summarise(results, env.table.bounds[-1], env.table.kind, STEP)
    longest = STEP * max(result.steps for result in results)
    return summary | {"seconds": np.array(timed.seconds), "longest": longest}


@cache
def published_trials(folder: Path, count: int) -> list[World]:
    """So many of forest_gen's trials, from each of the maps in turn."""
    table = np.loadtxt(folder / "start_and_end.csv", delimiter=",")
    trials = []
    for number in np.unique(table[:, 1]):
        if (file := folder / f"forest{number:.0f}.bt").exists():
            ends = table[table[:, 1] == number, 2:].reshape(-1, 2, 3)[:count]
            forest = World.load(file, *ends[0])
            trials.append([World(forest.bounds, forest.boxes, *pair) for pair in ends])
    return [world for turn in zip(*trials, strict=False) for world in turn][:count]


def rows(options: argparse.Namespace) -> Iterator[tuple[str, bool]]:
    """Each line of the table, and whether its flights were safe."""
    for name in options.worlds:
        arguments = CRAZYFLIE | {"physics": options.physics} | (WORLDS | OTHERS)[name]
        worlds = published_trials(options.maps, options.episodes) if name == "octomaps" else []
        for planner in options.planners:
            summary = campaign(planner, range(len(worlds) or options.episodes), worlds, **arguments)
            steps = summary["seconds"] * 1e3
            cells = [f"`{name}`", f"`{planner}`", "{successes} of {episodes}".format(**summary)]
            cells += [f"{summary['flight_time'] or np.nan:.1f} s"]
            cells += [f"{steps.mean():.2f} ms", f"{steps.max():.1f} ms"]
            safe = not (summary["collisions"] or summary["bound_violations"])
            yield "| " + " | ".join(cells) + (" |" if safe else " | NOT SAFE"), safe


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=50, help="for each row")
    parser.add_argument("--planners", nargs="+", default=PLANNERS, help="or a run, or an .onnx")
    parser.add_argument("--worlds", nargs="+", default=[*WORLDS], choices=[*WORLDS, *OTHERS])
    parser.add_argument("--physics", default="pybullet")
    parser.add_argument("--maps", type=Path, default=MAPS, metavar="FOLDER")
    options, unsafe = parser.parse_args(arguments), False
    if "octomaps" in options.worlds and not (options.maps / "start_and_end.csv").exists():
        parser.error(f"{options.maps} has no start_and_end.csv; give --maps, or other --worlds")
    print("| World | Planner | Arrivals | Mean flight | Planning, mean step | Slowest step |")
    print("| --- " * 6 + "|")
    for line, safe in rows(options):
        print(line, flush=True)
        unsafe |= not safe
    return int(unsafe)


if __name__ == "__main__":
    sys.exit(main())
