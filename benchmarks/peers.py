"""Speed beside other simulators, by the clock. Each ratio is the median of five.

python benchmarks/peers.py [PART ...] [--python PYTHON_THAT_HAS_THE_PEERS]

Each side runs in a process of its own, and they take turns. Run it on a quiet machine.
"""

import argparse
import statistics
import sys
import timeit
from collections.abc import Callable

import numpy as np
from peer_jobs import Worker, autopilot_flight

from fastrack_gym import Clutter

ROUNDS = 5
Timer = Callable[[], float]


def side(job: str, python: str = sys.executable) -> Timer:
    """A job of peer_jobs.py in its own process. A call gives the seconds for a simulated one."""
    worker = Worker(python=python)

    def timer() -> float:
        times = worker.time(job, repeats=15)
        return times.wall / times.simulated

    return timer


def compare(what: str, one: Timer, other: Timer, target: str) -> None:
    """Print how long `one` takes over how long `other` does."""
    pairs = [(one(), other()) for _ in range(ROUNDS)]
    ratios, (first, second) = (
        sorted(a / b for a, b in pairs),
        map(statistics.median, zip(*pairs, strict=True)),
    )
    spread = f"{ratios[0]:.3g} to {ratios[-1]:.3g}; {first:.3g} s and {second:.3g} s"
    print(f"{what}: {statistics.median(ratios):.3g} ({spread}). Target: {target}", flush=True)


def crazyflow(options: argparse.Namespace) -> None:
    sides = side("crazyflow", options.python), side("crazyflie-batch")
    compare("crazyflow / our shielded rotors, both at 500 Hz", *sides, "at least 4")


def bare(_: argparse.Namespace) -> None:
    sides = side("crazyflie-pybullet"), side("bare")
    compare("our Crazyflie / a bare PyBullet loop", *sides, "at most 2.5")


def drones(options: argparse.Namespace) -> None:
    sides = side("gym_pybullet_drones", options.python), side("crazyflie-pybullet")
    compare("gym-pybullet-drones / our Crazyflie", *sides, "at least 3")


def autopilot(_: argparse.Namespace) -> None:
    """Among 1,000 given boxes."""
    reset, *steps = autopilot_flight(Clutter(1000, (80, 60, 8)), 5000)

    def slowest() -> float:
        reset()
        seconds = [timeit.timeit(step, "import gc; gc.enable()", number=1) for step in steps]
        return float(np.percentile(seconds, 99.9))

    compare("Autopilot.step's 99.9th percentile / its period", slowest, lambda: 0.02, "under 0.05")


def main() -> int:
    parts = {part.__name__: part for part in (crazyflow, bare, drones, autopilot)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--python", default=sys.executable, help="one that has the peers")
    options, missing = parser.parse_args(), 0
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)!r}")
    for name in options.parts or parts:
        try:
            parts[name](options)
        except ModuleNotFoundError as error:
            print(f"{name}: {error} is missing, so there is no ratio")
            missing = 1
    return missing


if __name__ == "__main__":
    sys.exit(main())
