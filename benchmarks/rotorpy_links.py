"""Hostile flights of RotorPy's Crazyflie over a real link: velocities, late loops, lost commands.

python benchmarks/rotorpy_links.py [words in a case's name] [--seconds 120]

The vehicle runs on its own clock, and holds the last command that reached it. Exits with 1 if a
case misses its share of guaranteed steps, leaves the bound, or is too gentle to show anything.
"""

import argparse
import sys
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rotorpy_flights import (
    AGENTS,
    BODY,
    CRAZYFLIE,
    SENSING,
    WALLS,
    Agent,
    Record,
    clearance,
    clutter,
    gaps,
)
from scipy.spatial.transform import Rotation

import fastrack_gym

PERIOD, PHYSICS_STEP, LINK_DELAY = 0.02, 0.01, 0.04  # s
GRAVITY, MASS = 9.81, 0.03  # The flight controller knows only the plain vehicle's mass.
# Its velocity loop, on x, y and z: gains in 1/s and 1/s², and the most that it asks for in m/s².
PROPORTIONAL, INTEGRAL = np.array([4.3, 4.3, 6.0]), np.array([1.0, 1.0, 3.6])
MOST = np.array([5.5, 5.5, 7.0])


@dataclass(frozen=True)
class Case:
    """What goes wrong in a flight.

    Attributes:
        guaranteed: The least share of steps that must be.
        gusts: m/s on x and y, and half as much on z. They jump between their limits.
        wind: m/s, steady, on a diagonal.
        payload: Added to the mass, as a share of it.
        fading: The share of its thrust that is lost, evenly through the flight's first half.
        sudden: It is lost at once instead, halfway through.
        lost: The share of commands that never arrive.
        slow, jitter: Each period is longer by the first share, and off by up to the second.
        pause: Seconds added to a period every 4 s, if the vehicle is near its top speed.
        launch: m/s along x at which the shield takes over.
    """

    table: str = "crazyflie-velocity"
    guaranteed: float = 0.999
    gusts: float = 1.0
    wind: float = 0.0
    payload: float = 0.0
    fading: float = 0.0
    sudden: bool = False
    lost: float = 0.0
    slow: float = 0.0
    jitter: float = 0.0
    pause: float = 0.0
    launch: float = 0.0


_CLOCKS = {
    "a loop 10% slow": Case(guaranteed=0.99, slow=0.1),
    "periods off by up to 50%": Case(guaranteed=0.99, jitter=0.5),
    "pauses of 100 ms": Case(guaranteed=0.0, pause=0.1),
    "a take-over at 3 m/s": Case(launch=3.0),
}
CASES = {
    "velocity: gusts of 2 m/s": Case(gusts=2.0),
    "velocity: thrust that falls by 20%": Case(fading=0.2),
    "velocity: the same, at once": Case(fading=0.2, sudden=True),
    "velocity: a payload of 20%": Case(payload=0.2),
    "velocity: a steady wind of 6 m/s": Case(wind=6.0),
    "velocity: 20% of commands lost": Case(lost=0.2),
    **{f"velocity: {name}": case for name, case in _CLOCKS.items()},
    **{f"attitude: {name}": replace(case, table="crazyflie") for name, case in _CLOCKS.items()},
}


class LinkedDrone:
    """RotorPy's Crazyflie under a flight controller that takes velocities or attitudes."""

    def __init__(self, case: Case, seed: int) -> None:
        from rotorpy.vehicles.multirotor import Multirotor

        self.case, self.rng, self.time, self.strength = case, np.random.default_rng(seed), 0.0, 1.0
        params = CRAZYFLIE | {"mass": MASS * (1 + case.payload)}
        hover = np.full(4, np.sqrt(params["mass"] * GRAVITY / 4 / params["k_eta"]))
        self.state: dict[str, Any] = {key: np.zeros(3) for key in ("v", "w", "wind")}
        self.state |= {"x": np.array([-20.0, 0, 3]), "q": np.eye(4)[3], "rotor_speeds": hover}
        self._body = Multirotor(params, self.state, "cmd_ctatt", integrator_kwargs={})
        self._link: deque[tuple[float, Any]] = deque()
        self._held: Any = np.zeros(3)
        self._integral, self._signs = np.array([0, 0, GRAVITY * case.payload]), np.ones((2, 3))
        self._noise = 0.04 if case.table.endswith("velocity") else 0.01
        self.steady_wind = case.wind * np.array([0.8, -0.6, 0])

    def measure(self) -> tuple[Any, Any, Any]:
        """Each error stays at one of its limits for about half a second, then jumps."""
        self._signs = np.where(self.rng.random((2, 3)) < 2 * PERIOD, -self._signs, self._signs)
        position, velocity = self._signs * [[self._noise], [0.03]]
        return self.state["x"] + position, self.state["v"] + velocity, self.state["q"]

    def send(self, command: Any) -> None:
        """A velocity, or an attitude and a thrust."""
        if self.rng.random() >= self.case.lost:
            self._link.append((self.time + LINK_DELAY, command))

    def fly(self, seconds: float) -> list[Any]:
        """Returns the true positions on the way."""
        path, end = [self.state["x"]], self.time + seconds
        while self.time < end - 1e-9:
            while self._link and self._link[0][0] <= self.time + 1e-9:
                self._held = self._link.popleft()[1]
            arrival = self._link[0][0] if self._link else np.inf
            step = min(PHYSICS_STEP, end - self.time, arrival - self.time)
            attitude, thrust = self._held if len(self._held) == 2 else self._follow(step)
            self._body.integrator_kwargs["first_step"] = step
            order = {"cmd_q": attitude, "cmd_thrust": MASS * thrust * self.strength}
            self.state, self.time = self._body.step(self.state, order, step), self.time + step
            path.append(self.state["x"])
        return path

    def _follow(self, seconds: float) -> tuple[Any, float]:
        """The velocity loop: proportional and integral."""
        error = self._held - self.state["v"]
        self._integral = (self._integral + INTEGRAL * error * seconds).clip(-MOST, MOST)
        x, y, z = (PROPORTIONAL * error + self._integral).clip(-MOST, MOST)
        turn = np.array([-y, x, 0, GRAVITY + np.linalg.norm([x, y, GRAVITY])])
        upright = Rotation.from_quat(self.state["q"]).as_matrix()[2, 2]
        return turn / np.linalg.norm(turn), (GRAVITY + z) / max(upright, 0.5)


def fly(case: Case, agent: str, seconds: float, seed: int = 0) -> Record:
    """One flight, with each step's time given to the shield."""
    drone = LinkedDrone(case, seed)
    rng, drone.state["wind"] = drone.rng, drone.steady_wind
    drone.send(np.array([case.launch, 0, 0]))
    if case.wind or case.launch:  # The flight controller has flown for a while by itself.
        drone.fly(8.0)
        drone.state["x"] = np.array([-20.0, 0, 3])
    boxes, start = clutter(rng, drone.state["x"]), drone.state["x"]
    boxes = boxes[gaps(start + np.outer(range(6), [1, 0, 0]), boxes).min(axis=0) > 1]
    pilot, driver = fastrack_gym.Autopilot(case.table, SENSING, BODY), Agent(agent, boxes, rng)
    pilot.reset(*drone.measure(), boxes, WALLS, time=drone.time)
    top, began, paused, rows = pilot.filter.parameters.speeds[0], drone.time, 0.0, []
    gusts = np.ones(3)
    while (flown := drone.time - began) < seconds:
        true, sensed = drone.state["x"], boxes[gaps(drone.state["x"], boxes) <= SENSING]
        command = pilot.step(*drone.measure(), driver.wish(true), sensed, WALLS, time=drone.time)
        drone.send(command.velocity if hasattr(command, "yaw") else command[:2])
        gusts = np.where(rng.random(3) < PERIOD, -gusts, gusts)
        drone.state["wind"] = drone.steady_wind + gusts * case.gusts * np.array([1, 1, 0.5])
        gone = min(2 * flown / seconds, 1)
        drone.strength = 1 - case.fading * (int(gone) if case.sudden else gone)
        period = PERIOD * (1 + case.slow + case.jitter * rng.uniform(-1, 1))
        if flown > paused + 4 and np.abs(drone.state["v"]).max() > 0.9 * top.max():
            period, paused = period + case.pause, flown
        nearest, off = clearance(np.array(drone.fly(period)), boxes), abs(true - command.plan)
        rows.append((off / command.bound, nearest, drone.state["v"], command.guaranteed))
    error, gap, velocity, guaranteed = map(np.array, zip(*rows, strict=True))
    return Record(error, gap, velocity, guaranteed, command.bound)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="fly the cases whose names hold these")
    parser.add_argument("--seconds", type=float, default=120, help="of flight in each case")
    options, passed = parser.parse_args(), []
    for name, case in CASES.items():
        if " ".join(options.words) in name:
            each = options.seconds / len(AGENTS)
            flown = Record.join([fly(case, a, each, seed) for seed, a in enumerate(AGENTS)])
            print(f"{name:<38}{flown}", flush=True)
            safe = flown.error.max() <= 1 and flown.clearance.min() > 0
            fast = np.abs(flown.velocity).max() > 2.8
            passed.append(safe and fast and flown.guaranteed.mean() >= case.guaranteed)
    return int(not (passed and all(passed)))


if __name__ == "__main__":
    sys.exit(main())
