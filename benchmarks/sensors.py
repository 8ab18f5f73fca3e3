"""Measure the map of free space: its soundness, its yield on real recordings, its time and memory.

python benchmarks/sensors.py [soundness] [recordings] [scans] [steps] [memory]

Times are the thread's own processor time. Exits with 1 if a figure misses its target.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import recordings
from monitor import GameVehicle
from scipy.spatial.transform import Rotation
from solids import FLAWS, SIZE, trial

from fastrack_gym import Autopilot, FreeSpace, Sensor, World
from fastrack_gym.worlds.forest import forest
from shields.arrays import Array

SCAN_SECONDS = 0.1


class MappedFlight:
    """`Autopilot` on a `FreeSpace`, with a vehicle that is pushed as hard as its table allows.

    Attributes:
        world: What the sensor sees. None is a dead sensor.
        seconds: What each step of the autopilot took.
    """

    def __init__(self, world: World, sensor: Sensor, body_radius: float, seed: int = 0) -> None:
        self.world: World | None = world
        self.pilot, self.walls = Autopilot("crazyflie", 12.0, body_radius), world.bounds
        self.vehicle, self.sensor = GameVehicle(self.pilot.table, seed), sensor
        self.vehicle.state[::3], self.space = world.start, sensor.free_space()
        self.space.clear(np.clip(world.start + np.array([[-1.5], [1.5]]), *self.walls))
        self.pilot.reset(*self._measure(), self.space, self.walls)
        self.seconds: list[float] = []

    @property
    def position(self) -> Array:
        """The true one."""
        return np.array(self.vehicle.state[::3])

    def step(self, wanted: Any) -> Any:
        """Fly for one period, with a scan if one is due, and return the command."""
        measured, pose = self._measure(), np.eye(4)
        pose[:3, :3], pose[:3, 3] = Rotation.from_quat(measured[2]).as_matrix(), self.position
        if self.world and len(self.seconds) % self.sensor.periods(self.pilot.period) == 0:
            self.sensor.add(self.space, self.sensor.read(self.world, pose, self.vehicle.rng), pose)
        began = time.thread_time()
        command = self.pilot.step(*measured, wanted, self.space, self.walls)
        self.seconds.append(time.thread_time() - began)
        up = Rotation.from_quat(command.quaternion).as_matrix()[:, 2]
        self.vehicle.fly([*up[:2] / up[2], command.thrust * pose[2, 2] - 9.81])
        return command

    def _measure(self) -> tuple[Array, Array, Array]:
        position, velocity, slopes = self.vehicle.measure().reshape(3, 3).T
        halfway = np.array([-slopes[1], slopes[0], 0, 1 + np.linalg.norm([*slopes[:2], 1])])
        return position, velocity, halfway / np.linalg.norm(halfway)


def soundness(scenes: int = 200) -> bool:
    """Scans of slanted obstacles, with each error at its limit; and of obstacles too thin."""
    passed = True
    cases: dict[str, Any] = FLAWS | {"too thin": {"size": SIZE / 2.5}}
    for kind in ("lidar", "camera"):
        for name, flaws in cases.items():
            touched, volume = np.sum([trial(kind, seed, **flaws) for seed in range(scenes)], axis=0)
            print(f"{kind:<8}{name:<10}{scenes} scans{volume:9,.0f} m³ freed{touched:7,.0f} touch")
            passed &= (touched > 0) == (name == "too thin")
    return bool(passed)


def real_recordings() -> bool:
    """What some frames free, and how many of the other frames' points lie in it."""
    rows = {
        "Kinect frames 1, 3 and 5": (*recordings.cross_check_kinect((1, 3, 5)), 15),
        "Kinect frames 2 and 4": (*recordings.cross_check_kinect((2, 4)), 0),
        "the target scan": (*recordings.cross_check_lidar("target", "source"), 70),
        "the source scan": (*recordings.cross_check_lidar("source", "target"), 70),
    }
    for name, (volume, share, _) in rows.items():
        print(f"{name:<26}{volume:5.1f} m³ freed, holding {share:.3%} of the other points")
    return all(volume >= least and share <= 0.001 for volume, share, least in rows.values())


def scans() -> bool:
    """Each real frame, into a map that knows nothing yet, which is the slowest case."""
    frames = [recordings.kinect_frame(number) for number in range(1, 6)]
    clouds = [recordings.lidar_scan(name) for name in ("target", "source")]
    jobs: dict[str, Any] = {
        "640 × 480 frame": (FreeSpace.add_depth, recordings.KINECT, frames),
        "70,000 points": (FreeSpace.add_scan, recordings.LIDAR, clouds),
    }
    passed = True
    for name, (add, device, readings) in jobs.items():
        for resolution in (0.1, 0.15):
            space, seconds = FreeSpace(resolution, noise=0.1), np.zeros((9, len(readings)))
            for turn, index in np.ndindex(*seconds.shape):
                reading, pose = readings[index]
                moved = pose + np.outer(
                    [100 * (turn * len(readings) + index), 0, 0, 0], [0, 0, 0, 1]
                )
                began = time.thread_time()
                add(space, reading, device, moved)
                seconds[turn, index] = time.thread_time() - began
            worst = np.median(seconds, axis=0).max()
            print(f"{name:<18}cells of {resolution} m: {worst * 1e3:.1f} ms for the slowest")
            passed &= worst < SCAN_SECONDS / 4
    return bool(passed)


def steps(flights: int = 8) -> bool:
    """`Autopilot.step` in forests, at full speed with a swerve each second, and a margin of 0.76 m.

    The lidar frees to 10 m, so that the ways out are long.
    """
    seconds, fastest = [], 0.0
    for seed in range(flights):
        rng = np.random.default_rng(seed)
        world = forest(rng, 0.8)
        if seed % 2:  # Room to reach the top speed.
            world = World(world.bounds, world.boxes[::8], world.start, world.goal)
        flight = MappedFlight(world, Sensor("lidar", thickness=0.15), 0.5, seed)
        for step in range(1500):
            if step % 50 == 0:
                wanted = rng.uniform([3, -4, -2], [9, 4, 2]) * (1 if step < 1000 else -1)
            flight.step(wanted)
            fastest = max(fastest, flight.vehicle.state[1])
        seconds += flight.seconds
    median, rare, most = np.percentile(seconds, [50, 99.9, 100]) * 1e3
    print(
        f"Autopilot.step, {len(seconds):,} steps at up to {fastest:.1f} m/s: {median:.2f} ms at "
        f"the median, {rare:.2f} ms at the 99.9th percentile, {most:.2f} ms at most"
    )
    return bool(rare / 1e3 < flight.pilot.period / 20)


def memory() -> bool:
    """The most that is allocated during a straight flight at 5 m/s, and one ten times as long."""
    sensor, rng, peaks = Sensor("lidar"), np.random.default_rng(0), []
    world, pose = forest(rng), np.eye(4)
    pose[:3, 3] = world.start
    sensor.add(sensor.free_space(), reading := sensor.read(world, pose, rng), pose)
    for count in (100, 1000):
        tracemalloc.start()
        space = sensor.free_space()
        for scan in range(count):
            pose[0, 3] = 5 * SCAN_SECONDS * scan
            sensor.add(space, reading, pose)
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
        print(f"{count * SCAN_SECONDS:3.0f} s of flight: at most {peaks[-1]:.1f} MB")
    return peaks[1] <= 1.01 * peaks[0]


PARTS: dict[str, Callable[[], bool]] = {
    "soundness": soundness,
    "recordings": real_recordings,
    "scans": scans,
    "steps": steps,
    "memory": memory,
}

if __name__ == "__main__":
    if not (chosen := set(sys.argv[1:] or PARTS)) <= PARTS.keys():
        sys.exit(__doc__)
    outcomes = [part() for name, part in PARTS.items() if name in chosen]
    sys.exit(not all(outcomes))
