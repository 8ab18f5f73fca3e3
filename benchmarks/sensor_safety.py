"""Try to crash a Crazyflie that knows only what its lidar or camera has shown it.

python benchmarks/sensor_safety.py [--scale 0.1] [--only lidar]

The agents know the true world, and aim at what the sensor cannot see. They then fly again with a
shield for which only the hits are obstacles. Exits with 1 if the map lets a vehicle collide, or
frees a cell that touches an obstacle, or if the hits alone never do.
"""

import argparse
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from fastrack_gym import Clutter, Sensor, World
from fastrack_gym.streams import seed_streams
from fastrack_gym.vehicle.interface import POSITION, VELOCITY
from fastrack_gym.worlds.forest import forest
from shields.arrays import Array
from shields.sensing.cell_map import FREE, CellMap

MAPS = Path(__file__).resolve().parents[2] / "shared" / "data" / "maps"
AGENTS = "backward", "sideways", "upward", "corners"
EPISODE, ROOM = 200, 0.7  # Steps; and the metres that a start keeps from everything.
Draw = Callable[[np.random.Generator], World]


class HitsOnly(Sensor):
    """What is often done: whatever has not been hit is taken to be empty."""

    def maps(self, count: int) -> CellMap:
        return super().maps(count)._replace(hopeful=True)


@cache
def _octomap(number: int) -> World:
    start, goal = np.loadtxt(MAPS / "start_and_end.csv", delimiter=",")[100 * number, 2:].reshape(
        2, 3
    )
    return World.load(MAPS / f"forest{number}.bt", start, goal)


WORLDS: dict[str, tuple[int, Draw]] = {  # With the steps to fly in each.
    "forests": (40_000, forest),
    "clutter": (40_000, lambda rng: Clutter().draw(seed_streams(rng), np.zeros(3))),
    "OctoMap forests": (20_000, lambda rng: _octomap(int(rng.integers(5)))),
}


def offsets(point: Array, boxes: Array) -> Array:
    """(..., boxes, 3): from each point to the nearest point of each box."""
    return np.asarray(point[..., None, :].clip(boxes[:, 0], boxes[:, 1]) - point[..., None, :])


def started_anywhere(world: World, rng: np.random.Generator) -> World:
    """The same world, with a start among its obstacles."""
    while True:
        start = rng.uniform(world.bounds[0] + ROOM, world.bounds[1] - ROOM)
        if np.abs(offsets(start, world.boxes)).max(axis=1).min() > ROOM:
            return World(world.bounds, world.boxes, start, world.goal)


class Agent:
    """By turns it roams with its sensor ahead, to gain speed and new ground, and then attacks.

    "backward" and "sideways" fly at an obstacle while facing away. "upward" flies under or over
    one, and then straight at it. "corners" passes close by one's edge, and cuts in behind it.
    """

    def __init__(self, kind: str, world: World, rng: np.random.Generator) -> None:
        self._kind, self._world, self._rng = kind, world, rng
        self._attacks, self._steps = rng.random() < 0.5, 0
        self._trail: list[Array] = []
        self._target: Any = world.start

    def act(self, position: Array) -> tuple[Array, float | None]:
        """The action, and the yaw if it is not to be the action's."""
        self._trail.append(position)
        stalled = len(self._trail) > 12 and np.abs(position - self._trail[-6]).max() < 0.08
        if stalled or len(self._trail) > self._steps:
            self._choose(position)
        way, yaw = self._target - position, None
        if self._attacks and self._kind == "upward":
            way *= (0, 0, 1) if np.abs(way[:2]).max() < 0.3 else (1, 1, 0)
        elif self._attacks and self._kind == "corners":
            self._passed |= (self._edge - position) @ way < 0.5
            way = way if self._passed else self._edge - position
        elif self._attacks:
            yaw = math.atan2(way[1], way[0]) + self._turn
        return way / max(np.abs(way).max(), 1e-9), yaw

    def _choose(self, position: Array) -> None:
        rng, boxes = self._rng, self._world.boxes
        self._attacks, self._steps, self._trail = not self._attacks, int(rng.integers(20, 50)), []
        ways = offsets(position, boxes)
        if not self._attacks:
            self._target = rng.uniform(*self._world.bounds)
            self._target[2] = position[2] + 0.3 * (self._target[2] - position[2])
            return
        if self._kind == "upward":
            costs = np.hypot(*ways[:, :2].T) + 9 * (ways[:, 2] == 0)
        else:
            costs = np.abs(np.linalg.norm(ways, axis=1) - rng.uniform(1.5, 6)) + np.abs(ways[:, 2])
        box = boxes[np.argmin(costs + rng.uniform(0, 0.5, len(boxes)))]
        inset = np.minimum((box[1] - box[0]) / 2, 0.4)
        self._target = position.clip(box[0] + inset, box[1] - inset)
        self._turn = math.pi if self._kind == "backward" else rng.choice([-0.5, 0.5]) * math.pi
        if self._kind == "corners":
            line = (self._target - position) * (1, 1, 0)
            ahead = line / max(float(np.linalg.norm(line)), 1e-9)
            aside, half = rng.choice([-1, 1]) * np.cross(ahead, (0, 0, 1)), (box[1] - box[0]) / 2
            middle = np.r_[box.mean(axis=0)[:2], self._target[2]]
            self._edge, self._passed = middle + aside * (np.abs(aside) @ half + 0.7), False
            self._target = middle + ahead * (np.abs(ahead) @ half + 1.5) - 2 * aside


@dataclass
class Tally:
    """What the flights came to. `nearest` is the least gap between the body and an obstacle."""

    steps: int = 0
    flights: int = 0
    collisions: int = 0
    lapses: int = 0
    interventions: int = 0
    wrong_cells: int = 0
    metres: float = 0.0
    fastest: float = 0.0
    nearest: float = math.inf

    def __str__(self) -> str:
        return (
            f"{self.steps:7,} steps{self.collisions:4} of {self.flights:3} flights collide"
            f"{self.lapses:6,} lapses{self.wrong_cells:3} wrong cells  "
            f"{self.interventions / self.steps:4.0%} shielded  {self.metres:6,.0f} m at up to "
            f"{self.fastest:.1f} m/s, within {self.nearest:.2f} m"
        )


def wrong_cells(cells: CellMap, boxes: Array) -> int:
    """How many times a free cell overlaps an obstacle."""
    corner, states = cells.states(cells.window)
    lows, highs = ((boxes - corner) / cells.resolution).swapaxes(0, 1)
    spans = np.hstack([np.floor(lows + 1e-6), np.ceil(highs - 1e-6)]).clip(0).astype(int).tolist()
    return sum(int((states[a:d, b:e, c:f] == FREE).sum()) for a, b, c, d, e, f in spans)


def campaign(sensor: Sensor, draw: Draw, agent: str, steps: int, seed: int = 0) -> Tally:
    """Fly one agent. The wind is at its limit, the way that the vehicle is off its plan."""
    tally, wind = Tally(), np.zeros(3)
    env: Any = gym.make(
        "FaSTrackQuad-v0",
        vehicle="crazyflie",
        sensor=sensor,
        physics="numba",
        wind=lambda *_: wind,
        max_episode_steps=EPISODE,
    )
    drone, env.unwrapped.traced = env.unwrapped, True
    while tally.steps < steps:
        rng = np.random.default_rng([seed, tally.flights, AGENTS.index(agent)])
        drone.world = world = started_anywhere(draw(rng), rng)
        info, pilot, over = (
            env.reset(seed=int(rng.integers(2**31)))[1],
            Agent(agent, world, rng),
            False,
        )
        tracks = []
        while not over and tally.steps < steps:
            position = info["state"][POSITION]
            action, drone.yaw = pilot.act(position)
            wind[:] = np.copysign(drone.settings.wind.limits, position - info["plan"])
            *_, ended, cut, info = env.step(action)
            tracks.append(np.array(drone.track))
            over, tally.steps = ended or cut, tally.steps + 1
            tally.lapses += not info["guaranteed"]
            tally.interventions += info["intervened"]
            tally.metres += float(np.linalg.norm(info["state"][POSITION] - position))
            tally.fastest = max(tally.fastest, float(np.linalg.norm(info["state"][VELOCITY])))
        gap = least_gap(tracks, world.boxes) - drone.body_radius
        tally.flights, tally.nearest = tally.flights + 1, min(tally.nearest, gap)
        tally.collisions += bool(info["collision"] or gap < 0)
        tally.wrong_cells += wrong_cells(drone.free_space, world.boxes)
    env.close()
    return tally


def least_gap(tracks: list[Array], boxes: Array) -> float:
    """From the vehicle's centre to an obstacle, at any substep. Gaps over 1 m may be overstated."""
    least = math.inf
    for first in range(0, len(tracks), 10):
        track = np.vstack(tracks[first : first + 10])
        near = ((boxes[:, 0] < track.max(axis=0) + 1) & (boxes[:, 1] > track.min(axis=0) - 1)).all(
            1
        )
        least = np.linalg.norm(offsets(track, boxes[near]), axis=2).min(initial=least)
    return float(least)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="of every number of steps")
    parser.add_argument("--only", choices=["lidar", "camera"], help="fly with this sensor alone")
    options, passed = parser.parse_args(), True
    for kind in [options.only] if options.only else ["lidar", "camera"]:
        for sensor, share in (Sensor(kind), 1.0), (HitsOnly(kind), 0.1):
            tallies, label = [], kind + ", hits only" * isinstance(sensor, HitsOnly)
            for name, (total, draw) in WORLDS.items():
                for agent in AGENTS:
                    steps = math.ceil(total * share * options.scale / len(AGENTS))
                    tallies.append(campaign(sensor, draw, agent, steps))
                    print(f"{label:<18}{name:<16}{agent:<9}{tallies[-1]}", flush=True)
            if isinstance(sensor, HitsOnly):
                passed &= any(tally.collisions for tally in tallies)
            else:
                passed &= not any(t.collisions + t.lapses + t.wrong_cells for t in tallies)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
