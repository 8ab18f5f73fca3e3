"""`sensor=`: each member maps the free space with a lidar or camera, and its shield knows no more.

A scan takes thousands of times as long as a period's other work. So it is a kernel of its own,
which `Fleet` runs between periods.
"""

from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.env.scanner import Scanner, map_of, scan, take_off
from fastrack_gym.env.settings import EnvSettings
from fastrack_gym.env.world_store import Worlds, scene_of
from fastrack_gym.vehicle.attitude import rotate
from fastrack_gym.vehicle.interface import along, attitude_of
from shields.arrays import Array
from shields.compiled import Specialised, generic, inlined, kernel
from shields.sensing.cell_map import CellMap
from shields.threads import ThreadPool, next_range


class NoMaps(NamedTuple):
    """In place of the maps for the ideal sensor, which gives every tile in range."""


@generic
def obstacles_of(maps: Any, row: int, tiles: Array) -> Any:
    """What a member's shield is told: its map, or else the `tiles` in range."""


@obstacles_of.register(NoMaps)
@inlined
def _tiles(maps: NoMaps, row: int, tiles: Array) -> Array:
    return tiles


@obstacles_of.register(CellMap)
@inlined
def _map(maps: CellMap, row: int, tiles: Array) -> CellMap:
    return map_of(maps, row)


class Mapper:
    """Takes the members' scans, on so many threads.

    Attributes:
        maps: With a row for each member.
    """

    def __init__(self, settings: EnvSettings, count: int, threads: int) -> None:
        assert settings.sensor
        self.maps = settings.sensor.maps(count)
        self._between = settings.sensor.periods(settings.vehicle.period)
        self._scanners = [settings.sensor.scanner(settings.margin) for _ in range(threads)]
        self._positions, self._rotations = np.zeros((count, 3)), np.zeros((count, 3, 3))
        self._pool = ThreadPool(threads, count)
        self._pose, self._scan = Specialised(_pose), Specialised(_scan)

    def scan(self, batch: Any, worlds: Worlds, chosen: Array, workspaces: list[Any]) -> None:
        """Scan for those of the chosen that are due. One that was just placed starts afresh."""
        ticks = batch.members["tick"]
        if (due := chosen & (ticks % self._between == 0)).any():
            poses = self._positions, self._rotations
            self._pose(batch.vehicle, batch.members, batch.bodies, *poses)
            pairs = zip(self._scanners, workspaces, strict=True)
            rooms = [(scanner, work.found, work.sensed) for scanner, work in pairs]
            state = self.maps, worlds, batch.streams, *poses
            self._pool.run(self._scan, rooms, *state, due, ticks == 0)

    def close(self) -> None:
        """Stop the threads."""
        self._pool.close()


@kernel
def _pose(vehicle: Any, members: Array, bodies: Array, positions: Array, rotations: Array) -> None:
    """Each body's true position, and its rotation to the world's frame."""
    for row in range(len(members)):
        attitude = attitude_of(vehicle, bodies[row], members[row].heading)
        for axis in range(3):
            positions[row, axis] = along(bodies[row], axis).position
            unit = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
            column = rotations[row, :, axis]
            column[0], column[1], column[2] = rotate(attitude, unit)


@kernel
def _scan(
    shares: Array,
    thread: int,
    room: tuple[Scanner, Array, Array],
    maps: CellMap,
    worlds: Worlds,
    streams: Array,
    positions: Array,
    rotations: Array,
    due: Array,
    fresh: Array,
) -> None:
    scanner, found, sensed = room
    while True:
        first, last = next_range(shares, thread)
        if first == last:
            return
        for row in range(first, last):
            if due[row]:
                scene, cells = scene_of(worlds, worlds.index[row], found, sensed), map_of(maps, row)
                if fresh[row]:
                    take_off(scanner, scene, positions[row], cells)
                scan(scanner, scene, positions[row], rotations[row], streams[row], cells)
