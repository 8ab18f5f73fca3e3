"""Flights in real maps, and the cost of converting large ones.

python benchmarks/maps.py [forests] [corridor] [steps] [scaling] [--trials N] [--folder MAPS]

The folder holds forest_gen's maps and trials, and OctoMap's geb079.bt. Times are CPU times.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from octree import occupied_leaves
from scipy.spatial import KDTree
from speed import ID, race, show, stepper

from fastrack_gym import World
from fastrack_gym.evaluation.episode import Result, Setup, fly, make_env
from fastrack_gym.evaluation.planner_spec import PlannerSpec
from shields.arrays import Array

CORRIDOR = [-5, 0.6, 1], [25, 0, 1]
CRAZYFLIE = {"vehicle": "crazyflie", "table": "crazyflie", "body_radius": 0.05}
FAR = 0.3  # m: greater distances from the voxels are not measured.


class Judge:
    """Measures flights against a map's own voxels, and not against the boxes made from them."""

    def __init__(self, file: Path) -> None:
        leaves = occupied_leaves(file)
        halves = (leaves[:, 1, 0] - leaves[:, 0, 0]).round(6) / 2
        self._trees = {half: KDTree(leaves[halves == half].mean(axis=1)) for half in set(halves)}

    def distance(self, track: Array) -> float:
        """A lower limit on the distance from the voxels to the line through the (n, 3) points."""
        least = FAR
        for half, tree in self._trees.items():  # The distance on the worst axis is the smaller.
            gaps = tree.query(track, p=np.inf, distance_upper_bound=FAR + half)[0] - half
            least = min(least, gaps.min())
        return float(least - np.abs(np.diff(track, axis=0)).max() / 2)


def judged(judge: Judge, setup: Setup, env: Any, seed: int) -> tuple[Result, float]:
    """A flight, and how near its body came to a voxel."""
    tracks = []
    result = fly(setup, env, seed, lambda *_: tracks.append(env.unwrapped.track))
    return result, judge.distance(np.vstack(tracks[1:])) - env.unwrapped.body_radius


def forest_flights(folder: Path, trials: int) -> Iterator[tuple[Result, float]]:
    """The first `trials` published trials of each map in the folder."""
    table = np.loadtxt(folder / "start_and_end.csv", delimiter=",")
    setup = Setup(
        PlannerSpec.parse("rrt"), CRAZYFLIE | {"shield": True, "physics": "pybullet"}, 2000
    )
    env = make_env(setup)
    for number in np.unique(table[:, 1]):
        if not (file := folder / f"forest{number:.0f}.bt").exists():
            continue
        rows = table[table[:, 1] == number][:trials]
        judge, forest = Judge(file), World.load(file, rows[0, 2:5], rows[0, 5:])
        for row in rows:
            env.unwrapped.world = World(forest.bounds, forest.boxes, row[2:5], row[5:])
            yield judged(judge, setup, env, int(row[0]))


def report(name: str, flights: list[tuple[Result, float]], seconds: float) -> None:
    results, gaps = zip(*flights, strict=True)
    print(
        f"{name}: {dict(Counter(result.outcome for result in results))}, "
        f"{sum(result.bound_violations for result in results)} bound violations, "
        f"at least {min(gaps):.3f} m from any voxel, "
        f"{np.mean([result.steps for result in results]):.0f} steps and "
        f"{seconds / len(results):.2f} s of CPU a flight",
        flush=True,
    )


def forests(options: argparse.Namespace) -> None:
    started, flights = time.process_time(), list(forest_flights(options.folder, options.trials))
    report("forests", flights, time.process_time() - started)
    print("  did not arrive:", [r.seed for r, _ in flights if r.outcome != "success"])


def corridor(options: argparse.Namespace) -> None:
    file = options.folder / "geb079.bt"
    judge, world = Judge(file), World.load(file, *CORRIDOR, unknown="free")
    for craft in ({"table": "adaptive"}, CRAZYFLIE):
        arguments = craft | {"world": world, "shield": True, "physics": "pybullet"}
        env = make_env(setup := Setup(PlannerSpec.parse("rrt"), arguments, 2000))
        started = time.process_time()
        flights = [judged(judge, setup, env, seed) for seed in range(min(options.trials, 5))]
        report(f"corridor, {craft['table']}", flights, time.process_time() - started)


def steps(options: argparse.Namespace) -> None:
    world = World.load(options.folder / "geb079.bt", *CORRIDOR, unknown="free")
    for craft in ({"table": "adaptive"}, CRAZYFLIE):
        for physics in ("pybullet", "numba"):
            worlds = {"corridor": world, "clutter": "clutter"}
            envs = {k: gym.make(ID, world=w, physics=physics, **craft) for k, w in worlds.items()}
            jobs = {name: stepper(env) for name, env in envs.items()}
            seconds = race(jobs, 60, 9, time.process_time)
            name = f"step in the corridor / in clutter, {craft['table']}, {physics}"
            show(name, seconds["corridor"], seconds["clutter"], "at most 2")


def write_hills(file: Path, count: int) -> None:
    """A rough surface of 40 × 40 m, as about `count` points or triangles."""
    import pypcd4
    import trimesh

    mesh = file.stem == "mesh"
    side = round((count / (1 + mesh)) ** 0.5) + mesh
    x, y = (np.indices((side, side)).reshape(2, -1) * 40 / (side - 1)).astype(np.float32)
    z = np.sin(x) * np.cos(0.7 * y) + np.random.default_rng(0).normal(0, 0.01, len(x))
    points, cells = np.column_stack([x, y, z]), np.arange(side**2).reshape(side, side)[:-1, :-1]
    if file.suffix == ".xyz":
        with file.open("w") as stream:
            for part in np.array_split(points, 100):
                stream.write("%.4f %.4f %.4f\n" * len(part) % tuple(part.ravel().tolist()))
    elif file.suffix == ".pcd":
        pypcd4.PointCloud.from_xyz_points(points).save(file)
    elif mesh:
        faces = cells.reshape(-1, 1, 1) + np.array([[0, 1, side], [1, side + 1, side]])
        trimesh.Trimesh(points, faces.reshape(-1, 3), process=False).export(file)
    else:
        trimesh.PointCloud(points).export(file)


# Each load has a process of its own, which first converts a small file to load the code.
_LOAD = """
import re, sys, time
from pathlib import Path
from fastrack_gym import World
def load(file): World.load(file, [1, 1, 3], [9, 9, 3], bounds=[[0, 0, -2], [40, 40, 4]], up="z")
load(sys.argv[1])
started = time.process_time()
load(sys.argv[2])
seconds, status = time.process_time() - started, Path("/proc/self/status").read_text()
print(seconds, 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status)[1]))
"""


def scaling(_: argparse.Namespace) -> None:
    sizes = dict.fromkeys(["cloud.ply", "cloud.pcd", "cloud.xyz"], 5_000_000)
    for name, count in (sizes | dict.fromkeys(["mesh.stl", "mesh.obj"], 1_000_000)).items():
        costs = []
        with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
            write_hills(small := Path(one, name), 1000)
            for size in (count // 10, count):
                write_hills(large := Path(other, name), size)
                printed = subprocess.check_output([sys.executable, "-c", _LOAD, small, large])
                costs.append(np.array(printed.split(), float))
        (seconds, peak), (slower, larger) = costs[1], costs[1] / costs[0]
        print(
            f"{name}, {count:,}: {seconds:.1f} s and {peak / 1e9:.2f} GB (at most 2); "
            f"{slower:.1f} times the time and {larger:.1f} times the memory of a tenth (at most 15)"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (forests, corridor, steps, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--trials", type=int, default=100, help="in each forest (default: 100)")
    parser.add_argument("--folder", type=Path, default=Path("../shared/data/maps"))
    chosen = parser.parse_args()
    if unknown := set(chosen.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)!r}")
    for part in chosen.parts or parts:
        parts[part](chosen)
