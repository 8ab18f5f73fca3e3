"""A `Navigator` flies RotorPy's Crazyflie through a world, judged from RotorPy's true state."""

import math
from collections import deque
from typing import Any

import numpy as np
from rotorpy_flights import CRAZYFLIE, PERIOD, SENSING, BiasedDrone, Record, clearance, gaps
from scipy.spatial.transform import Rotation

from fastrack_gym import Autopilot, Navigator, Sensor, World

BODY = 0.25  # m
WIND = np.array([2.0, 2.0, 1.0])  # m/s: what the crazyflie table allows
LATE = 0.1  # s: from a scan until it is in the map.
SITE = np.array([[-1.5, -1.5, -1.0], [1.5, 1.5, 1.0]])  # m: about the start, and known to be empty.


class LateMap:
    """A map whose scans come late, each with a pose that errs by as much as the sensor allows."""

    def __init__(self, sensor: Sensor, world: World, rng: np.random.Generator) -> None:
        self._sensor, self._world, self._rng = sensor, world, rng
        self._space, self._on_the_way = sensor.free_space(), deque[Any]()
        self._space.clear(world.start + SITE)

    def update(self, step: int, state: dict[str, Any]) -> Any:
        """The `FreeSpace` in this period, given the vehicle's true state."""
        sensor, attitude = self._sensor, Rotation.from_quat(state["q"])
        if step % sensor.periods(PERIOD) == 0:
            shift, turn = (way / np.linalg.norm(way) for way in self._rng.normal(size=(2, 3)))
            turned = Rotation.from_rotvec(turn * sensor.angle_error, degrees=True) * attitude
            believed = _pose(state["x"] + shift * sensor.position_error, turned)
            reading = sensor.read(self._world, _pose(state["x"], attitude), self._rng)
            self._on_the_way.append((step + round(LATE / PERIOD), reading, believed))
        if self._on_the_way and self._on_the_way[0][0] <= step:
            sensor.add(self._space, *self._on_the_way.popleft()[1:])
        return self._space


def _pose(position: Any, attitude: Rotation) -> Any:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = attitude.as_matrix(), position
    return pose


def cross(
    world: World, seed: int, seconds: float = 90, planner: Any = "mpc", sensor: str | None = None
) -> tuple[Record, bool]:
    """A flight, and whether it came within 0.5 m of the goal. The wind reverses at random."""
    drone = BiasedDrone(CRAZYFLIE, delay=0.04, yaw=seed, seed=seed)
    drone.state["x"], blowing = world.start.copy(), np.ones(3)
    pilot = Autopilot("crazyflie", sensing_range=SENSING, body_radius=BODY)
    navigator = Navigator(pilot, planner, world.goal, seed)
    late = LateMap(Sensor(sensor), world, np.random.default_rng(seed)) if sensor else None
    rows, arrived, walls = [], False, world.bounds
    for step in range(round(seconds / PERIOD)):
        true, (position, velocity, quaternion) = drone.state["x"], drone.measure()
        in_range = world.boxes[gaps(true, world.boxes) <= SENSING]
        obstacles = late.update(step, drone.state) if late else in_range
        if step == 0:
            pilot.reset(position, velocity, quaternion, obstacles, walls)
        wanted = navigator.steer(position, obstacles, walls)
        command = pilot.step(
            position, velocity, quaternion, wanted, obstacles, walls, yaw=navigator.yaw
        )
        blowing = np.where(drone.rng.random(3) < PERIOD, -blowing, blowing)
        drone.state["wind"] = blowing * WIND
        path = np.array([true, *drone.send(command.quaternion, command.thrust)])
        share = np.abs(true - command.plan) / command.bound
        rows.append(
            (share, clearance(path, in_range, walls, BODY), drone.state["v"], command.guaranteed)
        )
        if arrived := math.dist(drone.state["x"], world.goal) <= 0.5:
            break
    error, least, velocity, guaranteed = map(np.array, zip(*rows, strict=True))
    return Record(error, least, velocity, guaranteed, command.bound), arrived
