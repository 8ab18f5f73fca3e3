"""What the fan's recipe learns, and how the shipped planner flies where it was never trained.

python benchmarks/learned_planner.py [recipes] [default] [maps] [rotorpy] [decision] [--runs FOLDER]

Times are CPU times. Runs that the folder already holds are used again. Exits with 1 if a target is
missed. `benchmarks/planner_table.py` compares the planners in more kinds of world.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from planner_table import CRAZYFLIE, MAPS, campaign, published_trials

from fastrack_gym.training.export import export
from fastrack_gym.training.recipe import Recipe
from fastrack_gym.training.run import Run
from fastrack_gym.worlds.forest import forest

TASKS: dict[str, dict[str, Any]] = {
    "forest": CRAZYFLIE | {"world": "forest"},
    "clutter": {"world": "clutter"},
}


def flown(label: str, planner: str, count: int, *worlds: Any, **arguments: Any) -> dict[str, Any]:
    """A campaign on the first seeds, which no training uses. It is printed too."""
    summary = campaign(planner, range(count), *worlds, **arguments)
    line = "{successes} of {episodes} arrive, in {flight_time:.1f} s; {collisions} collide"
    cost = f"a decision takes {np.median(summary['seconds']) * 1e3:.3f} ms"
    print(f"{label}: {line.format(**summary)}; {cost}", flush=True)
    return summary


def trained(folder: Path, recipe: Recipe) -> float:
    """Train a run to its end. Returns the CPU seconds that this call took."""
    from fastrack_gym.training.train import train

    run, started = (
        Run.load(folder) if folder.exists() else Run.create(folder, recipe),
        time.process_time(),
    )
    train(run, progress=False)
    return time.process_time() - started


def recipes(options: argparse.Namespace) -> Iterator[bool]:
    """Each seed arrives in 98% of worlds, no later than `rrt`, and alike on the plan alone."""
    for name in options.tasks:
        task, count = TASKS[name], options.episodes
        rrt = flown(f"{name}, rrt", "rrt", count, physics="pybullet", **task)
        for seed in options.seeds:
            folder = options.runs / f"{name}-{seed}"
            if not (file := folder.with_suffix(".onnx")).exists():
                seconds = trained(folder, Recipe(seed=seed, observation="fan", **task))
                print(f"{name}, seed {seed}: trained in {seconds:.0f} s", flush=True)
                file.write_bytes(export(folder))
            label = f"{name}, seed {seed}"
            real = flown(f"{label}, in PyBullet", str(file), count, physics="pybullet", **task)
            alone = task | {"physics": "plan", "observation": "fan"}  # As it was trained.
            plan = flown(f"{label}, on the plan alone", str(file), count, **alone)
            yield real["successes"] >= 0.98 * count and not real["collisions"]
            yield real["flight_time"] <= rrt["flight_time"]
            yield abs(real["successes"] - plan["successes"]) <= 0.02 * count


def default(options: argparse.Namespace) -> Iterator[bool]:
    """The fan's recipe takes a fifth of the default one's time, which a part of it tells."""
    from tempfile import TemporaryDirectory

    whole = Recipe()
    with TemporaryDirectory() as scratch:
        for kind in ("vector", "fan"):  # Load the kernels.
            trained(Path(scratch, kind), Recipe(observation=kind, steps=1000, num_envs=16))
        part = Recipe(steps=20 * whole.buffer)
        usual = trained(Path(scratch, "part"), part) * whole.steps / part.steps
        own = trained(Path(scratch, "whole"), Recipe(observation="fan"))
    print(f"clutter: the fan's recipe takes {own:.0f} s, and the default one {usual:.0f} s")
    yield own <= usual / 5


def maps(options: argparse.Namespace) -> Iterator[bool]:
    """The shipped planner arrives in 90% of forest_gen's trials."""
    worlds = published_trials(options.maps, 500)
    task = {"vehicle": "crazyflie", "body_radius": 0.05, "world": "open", "physics": "pybullet"}
    summary = flown("forest_gen, sensing 2 m", "learned", len(worlds), worlds, **task)
    yield summary["successes"] >= 0.9 * len(worlds) and not summary["collisions"]


def rotorpy(options: argparse.Namespace) -> Iterator[bool]:
    """It flies another simulator through 19 of 20 forests, without torch."""
    from rotorpy_forests import cross

    arrivals, sound = 0, True
    for seed in range(20):
        record, arrived = cross(forest(np.random.default_rng(seed)), seed, planner="learned")
        print(f"rotorpy, forest {seed} {record}  arrived: {arrived}", flush=True)
        arrivals, sound = arrivals + arrived, sound and not record.false_promises
    print(f"rotorpy: {arrivals} of 20 arrive; torch was imported: {'torch' in sys.modules}")
    yield arrivals >= 19 and sound


def decision(options: argparse.Namespace) -> Iterator[bool]:
    """A decision takes under a tenth of `mpc`'s time, as `fastrack eval` reports them.

    A step also has what the `Navigator` and the env do for every planner.
    """
    seconds: dict[str, list[tuple[float, float]]] = {"learned": [], "mpc": []}
    for seed in range(7):  # In turn, so that both meet the same load.
        for planner, each in seconds.items():
            flight = campaign(planner, range(seed, seed + 1), physics="pybullet", **TASKS["forest"])
            each.append((flight["results"][0]["planning_latency"], np.median(flight["seconds"])))
    own, mpc = (1e3 * np.median(each, axis=0) for each in seconds.values())
    for name, ours, theirs in zip(("decision", "step"), own, mpc, strict=True):
        print(f"a {name}: learned {ours:.3f} ms, mpc {theirs:.3f} ms, {theirs / ours:.1f} times")
    yield bool(own[0] < mpc[0] / 10)


def main() -> int:
    parts = {part.__name__: part for part in (rotorpy, maps, decision, recipes, default)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--runs", type=Path, default=Path("runs/fan"), metavar="FOLDER")
    parser.add_argument("--tasks", nargs="+", choices=[*TASKS], default=[*TASKS])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2], help="of training")
    parser.add_argument("--episodes", type=int, default=200, help="for each policy")
    parser.add_argument("--maps", type=Path, default=MAPS, metavar="FOLDER")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    missed = [name for name in options.parts or parts if not all(list(parts[name](options)))]
    print(f"A target was missed in: {', '.join(missed)}" if missed else "Every target was met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
