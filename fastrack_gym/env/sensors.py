"""`Sensor`: the settings of a simulated lidar or depth camera, and of the map that it fills."""

import math
from dataclasses import asdict, dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np

from fastrack_gym.env.depth import Camera
from fastrack_gym.env.scanner import Scanner, cast, spoil
from fastrack_gym.worlds.tiles import make_scene
from fastrack_gym.worlds.world import World
from shields.arrays import Array
from shields.files import suggest
from shields.sensing.cell_map import CellMap, unknown_map, window_shape
from shields.sensing.clearance import make_range_image
from shields.sensing.depth import FROM_OPTICAL, pinhole
from shields.sensing.free_space import FreeSpace
from shields.sensing.freeing import Trust, reach_of
from shields.sensing.lidar import Lidar
from shields.sensing.limits import rigid_pose, within
from shields.sensing.projection import Projection, steepest_ray
from shields.sensing.update import make_scratch

DEVICES: dict[str, Lidar | Camera] = {"lidar": Lidar(), "camera": Camera(274, 160, 87.0, 10.0)}
CAMERA_LEAST_RANGE, CAMERA_HOLES = 0.2, 0.1  # m
SITE = 1.5, 1.5, 1.0  # m: the least half-widths of the take-off site.
MAX_SITE = 4.0  # m
MAX_EXTENT = 20.0  # m: how far a map remembers, however far the sensor sees.
MAX_BYTES = 2**32  # Over the maps of a batch.


@dataclass(frozen=True)
class Sensor:
    """A lidar or depth camera that is fixed to the body, and looks along its x axis.

    Each error is drawn afresh for each scan, up to its limit.

    Attributes:
        device: A `Lidar` or a `Camera`. Or "lidar", for 360° by ±45° with rays 0.6° apart, or
            "camera", for 87° by 58°. Both see to 10 m. A camera sees nothing nearer than 0.2 m.
        rate: Scans a second.
        noise: The most that a range, or a camera's depth, errs. Metres.
        lost: The share of the rays that give no return.
        position_error: The most that the position of a scan errs, in metres.
        angle_error: The same for its attitude, in degrees.
        resolution: The edge of the map's cells, in metres.
        thickness: No obstacle is thinner than this many metres. A world with one is refused.
    """

    device: Any = "lidar"
    rate: float = 10.0
    noise: float = 0.03
    lost: float = 0.002
    position_error: float = 0.02
    angle_error: float = 0.25
    resolution: float = 0.15
    thickness: float = 0.1

    def __post_init__(self) -> None:
        device = self.device
        if isinstance(device, dict):
            device = _from_dict(
                Lidar if "rows" in device or "elevation" in device else Camera, device
            )
        device = DEVICES.get(device, device) if isinstance(device, str) else device
        if not isinstance(device, Lidar | Camera):
            raise ValueError(
                f"unknown sensor {device!r:.60}; choose 'lidar', 'camera', a Lidar, a Camera or a "
                "Sensor"
            )
        object.__setattr__(self, "device", device)
        for name, low, high, unit in (
            ("rate", 0.01, 1000, "Hz"),
            ("noise", 0, 1, "m"),
            ("lost", 0, 1, ""),
            ("position_error", 0, 1, "m"),
            ("angle_error", 0, 10, "degrees"),
            ("resolution", 1e-9, 1, "m"),
            ("thickness", 1e-3, 100, "m"),
        ):
            value = within(getattr(self, name), f"the sensor's {name}", low, high, unit)
            object.__setattr__(self, name, value)
        if isinstance(device, Lidar) and device.no_return == "free" and self.lost:
            raise ValueError("a lidar with no_return='free' loses no returns: give Sensor(lost=0)")
        self._map_shape()
        if (reach := reach_of(self._projection(), self._trust(), 1.0)) < 1.0:
            raise ValueError(
                f"the sensor can prove space empty only to {reach:.2g} m, where an obstacle of "
                f"{self.thickness:g} m could fall between its rays or its range ends: give it more "
                "rays or range, or a greater Sensor(thickness=...)"
            )

    def as_dict(self) -> dict[str, Any]:
        """For JSON. `find_sensor` takes it back."""
        return asdict(self)

    def periods(self, period: float) -> int:
        """How many control periods of so many seconds pass from one scan to the next."""
        count = 1 / (self.rate * period)
        if abs(count - max(round(count), 1)) > 1e-3 * count:
            counts = sorted({max(math.floor(count), 1), math.ceil(count)})
            nearest = " or ".join(f"{1 / (each * period):.4g}" for each in counts)
            raise ValueError(
                f"the sensor's rate of {self.rate:g} Hz does not divide the control loop's of "
                f"{1 / period:g} Hz: choose {nearest}"
            )
        return round(count)

    def check(self, world: World) -> None:
        """Refuse a world for which the map's proof would not hold."""
        if world.movers:
            raise ValueError("a lidar or camera maps only what stands still: this world has movers")
        # What lies beyond the walls is solid too, so a box that reaches one is thick across it.
        low, high = world.boxes[:, 0], world.boxes[:, 1]
        outer = (low <= world.bounds[0]) | (high >= world.bounds[1])
        sides = np.where(outer, np.inf, high - low).min(axis=1)
        if len(sides) and sides.min() < self.thickness * (1 - 1e-5):
            raise ValueError(
                f"obstacle {sides.argmin()} is {sides.min():.3g} m thick, and the sensor is sure "
                f"to see only {self.thickness:g} m: thicken it, give a Sensor(thickness=...), or "
                "choose a world with no such obstacle, such as 'forest' or 'clutter'"
            )

    def maps(self, count: int) -> CellMap:
        """A map for each of so many vehicles, with a row each. `scanner.map_of` picks one."""
        shape = self._map_shape()
        if (size := 8 * count * math.prod(shape)) > MAX_BYTES:
            raise ValueError(
                f"{count:,} maps with a resolution of {self.resolution:g} m need "
                f"{size / 2**30:,.1f} GB of memory, and the limit is {MAX_BYTES // 2**30} GB"
            )
        return unknown_map(self.resolution, shape, (count,))

    def scanner(self, margin: Any = 0.0) -> Scanner:
        """As the kernels take it, for a plan that keeps this margin on each axis."""
        projection = self._projection()
        rays = projection.directions().reshape(3, -1)
        rays = (rays if projection.spinning else rays / rays[0]).astype(np.float32)
        return Scanner(
            projection,
            self._trust(),
            make_range_image(projection),
            make_scratch(),
            self.noise,
            self.lost,
            self._site(np.zeros(3) + margin + 2 * self.resolution),
            rays,
            np.zeros(rays.shape[1], np.float32),
            np.zeros_like(rays),
            np.zeros((2, 3)),
        )

    # For a loop of your own, such as around another simulator.

    def free_space(self) -> FreeSpace:
        """An empty map whose settings are true of this sensor."""
        return FreeSpace(
            self.resolution,
            self.noise,
            thickness=self.thickness,
            position_error=self.position_error,
            angle_error=self.angle_error,
            standoff=0.0,
        )

    def read(self, world: World, pose: Any, rng: np.random.Generator) -> Array:
        """A lidar's points or a camera's depth image, from the body's true (4, 4) pose.

        A lost return is NaN. A ray that meets nothing within range ends just beyond it. Calls
        share their work space, so make them from one thread.
        """
        pose, scanner = rigid_pose(pose)[0], _shared_scanner(self)
        scene = make_scene(world.bounds, world.boxes, world.start, world.goal)
        cast(scanner, scene, pose[:3, 3].copy(), pose[:3, :3].copy())
        spoil(scanner, int(rng.integers(2**32)))
        readings = np.minimum(scanner.readings, np.float32(self.device.range * 1.0001))
        if isinstance(self.device, Lidar):
            return (scanner.rays * readings).T
        return readings.reshape(self.device.height, self.device.width)

    def add(self, space: FreeSpace, reading: Array, pose: Any) -> None:
        """Add to a map what `read` gave, at the body's (4, 4) pose as it was measured."""
        if isinstance(self.device, Lidar):
            space.add_scan(reading, self.device, pose)
            return
        pose, sight = rigid_pose(pose)[0] @ FROM_OPTICAL.T, self._trust()
        space.add_depth(
            reading,
            self._intrinsics(),
            pose,
            sight.range,
            least_range=sight.least_range,
            holes=sight.holes,
        )

    def _intrinsics(self) -> tuple[float, ...]:
        width, height = self.device.width, self.device.height
        focal = width / (2 * math.tan(math.radians(self.device.fov) / 2))
        return focal, focal, (width - 1) / 2, (height - 1) / 2

    def _projection(self) -> Projection:
        if isinstance(self.device, Lidar):
            return self.device.projection()
        return pinhole(self._intrinsics(), self.device.height, self.device.width)

    def _trust(self) -> Trust:
        least, holes = CAMERA_LEAST_RANGE, CAMERA_HOLES
        if isinstance(self.device, Lidar):
            least, holes = self.device.least_range, self.device.holes
        noise = self.noise * steepest_ray(self._projection())
        errors = noise, self.position_error, math.radians(self.angle_error)
        return Trust(*errors, self.thickness, least, self.device.range, holes)

    def _map_shape(self) -> tuple[int, ...]:
        return window_shape(self.resolution, np.full(3, min(self.device.range + 2.0, MAX_EXTENT)))

    def _site(self, room: Array) -> Array:
        """The take-off site reaches out to where the sensor sees the height of the plan's room."""
        if isinstance(self.device, Lidar):
            low, high = self.device.elevation
            slope = math.tan(math.radians(max(min(-low, high), 1.0)))
        else:
            slope = self.device.height / 2 / self._intrinsics()[1]
        out = min(room[2] / slope, MAX_SITE)
        return np.array([SITE, room, (out, out, 0.0)]).max(axis=0)


def find_sensor(sensor: Any) -> Sensor:
    """From a name, a `Lidar`, a `Camera`, a `Sensor`, or a dict of a `Sensor`'s settings."""
    if isinstance(sensor, dict):
        return _from_dict(Sensor, sensor)
    return sensor if isinstance(sensor, Sensor) else Sensor(sensor)


def _from_dict(kind: Any, settings: dict[str, Any]) -> Any:
    known = [field.name for field in fields(kind)]
    for name in settings.keys() - known:
        raise ValueError(f"a {kind.__name__} has no setting {name!r}; {suggest(str(name), known)}")
    return kind(**settings)


_shared_scanner = lru_cache(maxsize=2)(Sensor.scanner)
