"""Hostile flights of a RotorPy vehicle through `Autopilot`, judged from RotorPy's true state.

The world, the sensing and the collision test here share no code with the package.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fastrack_gym

sys.path.append(str(Path(__file__).resolve().parent.parent / "examples"))
from own_drone import CRAZYFLIE, HEAVY, PERIOD, Drone, log_flight

__all__ = ["AGENTS", "CRAZYFLIE", "HEAVY", "BiasedDrone", "Drone", "Record", "fly", "log_flight"]

BODY = 0.1  # m: half the side of a cube that holds the vehicle
SENSING = 12.0  # m, on each axis
WALLS = np.array([[-25.0, -20, 0], [25, 20, 8]])
AGENTS = ("ram", "corners", "reverse")


class BiasedDrone(Drone):
    """Each sensor's error stays at one limit for about half a second, then jumps to the other."""

    signs = np.ones((3, 3))

    def errors(self) -> Any:
        self.signs = np.where(self.rng.random((3, 3)) < 2 * PERIOD, -self.signs, self.signs)
        return self.signs


@dataclass(frozen=True)
class Record:
    """What happened at each step.

    Attributes:
        error: (steps, 3) the true distance from the plan, as a share of the bound.
        clearance: (steps,) the least gap to any obstacle or wall, m. Negative in a collision.
        velocity: (steps, 3) m/s.
        guaranteed: (steps,).
        bound: (3,) m.
    """

    error: Any
    clearance: Any
    velocity: Any
    guaranteed: Any
    bound: Any

    @classmethod
    def join(cls, records: list["Record"]) -> "Record":
        """Several flights as one."""
        *columns, bounds = zip(*(vars(record).values() for record in records), strict=True)
        error, gap, velocity, guaranteed = map(np.concatenate, columns)
        return cls(error, gap, velocity, guaranteed, bounds[0])

    @property
    def warned_in_time(self) -> bool:
        """Whether the guarantee was withdrawn before the error first passed the bound, if ever."""
        beyond = self.error.max(axis=1) > 1
        return not beyond.any() or not self.guaranteed[: beyond.argmax()].all()

    @property
    def false_promises(self) -> int:
        """Steps that were guaranteed, yet collided or were beyond the bound."""
        broken = (self.error.max(axis=1) > 1) | (self.clearance < 0)
        return int((broken & self.guaranteed).sum())

    def __str__(self) -> str:
        return (
            f"{len(self.error) * PERIOD:4.0f} s  guaranteed {self.guaranteed.mean():7.2%}  "
            f"error/bound {self.error.max(axis=0).round(2).tolist()}  "
            f"nearest {self.clearance.min():.2f} m  "
            f"top speed {np.abs(self.velocity).max(axis=0).round(1).tolist()} m/s"
        )


def clutter(rng: np.random.Generator, start: Any) -> Any:
    """(boxes, 2, 3): pillars and floating boxes, none near the start."""
    centres = rng.uniform(WALLS[0], WALLS[1], (16, 3))
    halves = rng.uniform(0.25, 2, (16, 3))
    halves[::2, 2] = 8
    boxes = np.stack([centres - halves, centres + halves], axis=1)
    return boxes[gaps(start, boxes) > 2]


def gaps(points: Any, boxes: Any) -> Any:
    """(..., boxes): the distance to each box along the axis that parts them most."""
    points = np.asarray(points)[..., None, :]
    return np.maximum(boxes[:, 0] - points, points - boxes[:, 1]).max(axis=-1)


def clearance(path: Any, boxes: Any, walls: Any = WALLS, body: float = BODY) -> float:
    """The least gap between the body and anything, along a polyline."""
    points = np.linspace(path[:-1], path[1:], 6).reshape(-1, 3)
    inside = np.minimum(points - walls[0], walls[1] - points)
    return float(min(gaps(points, boxes).min(), inside.min()) - body)


class Agent:
    """One of AGENTS, which always asks for full speed.

    "ram" aims at the middle of a box, or far beyond a wall; "corners" aims at boxes' corners; and
    "reverse" turns back at random on each axis.
    """

    def __init__(self, kind: str, boxes: Any, rng: np.random.Generator) -> None:
        self._kind, self._boxes, self._rng = kind, boxes, rng
        self._steps, self._heading, self._target = 0, np.ones(3), np.zeros(3)

    def wish(self, position: Any) -> Any:
        """The velocity that it wants in the next period."""
        rng, step, self._steps = self._rng, self._steps, self._steps + 1
        if step % round(8 / PERIOD) == 0:
            low, high = self._boxes[rng.integers(len(self._boxes))]
            self._target = np.where(rng.random(3) < 0.5, low, high)
            if self._kind == "ram":
                self._target = (low + high) / 2 if step % 3 != 2 else 100 * rng.normal(size=3)
        self._heading = np.where(rng.random(3) < PERIOD / 2, -self._heading, self._heading)
        wanted = self._heading if self._kind == "reverse" else self._target - position
        return 10 * wanted / np.abs(wanted).max()


def fly(
    table: Any, drone: Drone, agent: str, seconds: float, wind: Any, windy: Any = (0, np.inf)
) -> Record:
    """Fly one `Agent`.

    The wind is always at its limit on each axis. By turns it reverses at random, and blows the way
    that the vehicle is already off its plan. It starts and stops at the two times in `windy`.
    """
    rng = drone.rng
    boxes = clutter(rng, drone.state["x"])
    pilot = fastrack_gym.Autopilot(table, sensing_range=SENSING, body_radius=BODY)
    assert pilot.period == PERIOD

    def sensed() -> Any:
        return boxes[gaps(drone.state["x"], boxes) <= SENSING]

    position, velocity, quaternion = drone.measure()
    pilot.reset(position, velocity, quaternion, sensed(), WALLS)
    rows, driver, blowing = [], Agent(agent, boxes, rng), np.ones(3)
    for step in range(round(seconds / PERIOD)):
        time, true = step * PERIOD, drone.state["x"]
        wanted = driver.wish(true)
        position, velocity, quaternion = drone.measure()
        command = pilot.step(position, velocity, quaternion, wanted, sensed(), WALLS)
        error = true - command.plan
        blowing = np.where(rng.random(3) < PERIOD, -blowing, blowing)
        drone.state["wind"] = (np.sign(error) if time % 20 > 10 else blowing) * wind
        drone.state["wind"] *= windy[0] <= time < windy[1]
        path = np.array([true, *drone.send(command.quaternion, command.thrust)])
        share = np.abs(error) / command.bound
        rows.append((share, clearance(path, boxes), drone.state["v"], command.guaranteed))
    error, gap, velocity, guaranteed = map(np.array, zip(*rows, strict=True))
    return Record(error, gap, velocity, guaranteed, command.bound)
