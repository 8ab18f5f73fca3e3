"""One member of a fleet, as a planner, a picture or another shield sees it."""

import math
from typing import Any, cast

import numpy as np

from fastrack_gym.env.fleet import Fleet
from fastrack_gym.env.scanner import map_of
from fastrack_gym.env.settings import EnvSettings
from fastrack_gym.vehicle.interface import POSITION
from fastrack_gym.worlds.movers import find_movers, make_sight
from fastrack_gym.worlds.tiles import Scene, find_tiles
from shields import MoverLimits
from shields.arrays import Array
from shields.compiled import Specialised
from shields.sensing.cell_map import CellMap


class Drone:
    """A live view of one member of a fleet whose members share a world. Lengths are in metres.

    Attributes:
        route: The waypoints ahead of the plan, for pictures, if the agent tells them.
        claims: In a swarm, (count, 2, 3): the other drones' claims in range. Otherwise None.
    """

    claims: Any = None

    def __init__(self, fleet: Fleet, row: int) -> None:
        self.fleet, self._row = fleet, row
        self.route: Array | None = None
        self._find_tiles, self._find_movers = Specialised(find_tiles), Specialised(find_movers)

    def begin(self) -> None:
        """Call it after the fleet's `start_in`."""
        store = self.fleet.store
        self._scene, self._tracks, self.route = store.scene, store.tracks, None
        self._mover_limits = self._tracks.kinds() if self._tracks else []
        self._known, self._sensings = np.zeros((0, 2, 3)), 0

    @property
    def settings(self) -> EnvSettings:
        """The env's checked arguments."""
        return self.fleet.settings

    @property
    def period(self) -> float:
        """Seconds from one control to the next."""
        return float(self.settings.vehicle.period)

    @property
    def dt(self) -> float:
        """Seconds per step under the shield."""
        return self.settings.dt

    @property
    def substeps(self) -> int:
        """How many the physics takes in such a step."""
        return int(self.settings.periods * self.settings.vehicle.substeps)

    @property
    def body_radius(self) -> float:
        """Of the ball that collides."""
        return float(self.settings.vehicle.radius)

    @property
    def scene(self) -> Scene:
        """This episode's world, cut into tiles."""
        return self._scene

    @property
    def walls(self) -> Array:
        """(2, 3): this episode's."""
        return self._scene.walls

    @property
    def goal(self) -> Array:
        """(3,): this episode's."""
        return self.fleet.store.worlds.index["ends"][self._row, 1].copy()

    @property
    def state(self) -> Array:
        """What the shield is told: the state as last measured, in the order of the table's game."""
        batch = self.fleet.batch
        return (batch.bodies if self.settings.exact else batch.measured)[self._row]

    @property
    def wind(self) -> Array:
        """(3,): in the last step, in m/s."""
        return self._member["wind"]

    @property
    def heading(self) -> float:
        """The yaw that the vehicle was last sent, in radians from x toward y."""
        return math.remainder(self._member["heading"], math.tau)

    @property
    def free_space(self) -> CellMap | None:
        """With a lidar or camera, its map, which changes in place."""
        mapper = self.fleet.mapper
        return cast(Any, map_of).py_func(mapper.maps, self._row) if mapper else None

    @property
    def obstacles(self) -> Any:
        """What the shield is told: the `free_space`, or else the (count, 2, 3) tiles in range."""
        if self.fleet.mapper:
            return self.free_space
        here, scene = self._member["estimate"][POSITION].tolist(), self._scene
        count = self._find_tiles(scene, *here, self.settings.shield.sensing_range)
        return scene.tiles.take(scene.found[:count], axis=0)

    @property
    def seen(self) -> Array:
        """Which of the scene's tiles have been sensed in this episode. A map senses no tiles."""
        log = self.fleet.batch.first_sensed
        return log[self._row] > 0 if len(log) else np.zeros(len(self._scene.tiles), bool)

    @property
    def known(self) -> Array:
        """(count, 2, 3): those tiles, in the order of their sensing."""
        member = self._member
        if member["known_count"] > len(self._known):
            times = self.fleet.batch.first_sensed[self._row]
            fresh = np.flatnonzero(times > self._sensings)
            # Those sensed together go by their corners, as the index's order betrays the unsensed.
            order = np.lexsort([*self._scene.tiles[fresh].reshape(-1, 6).T, times[fresh]])
            self._known = np.concatenate([self._known, self._scene.tiles[fresh[order]]])
            self._sensings = int(member["sensings"])
        return self._known

    @property
    def mover_limits(self) -> list[MoverLimits]:
        """What each kind of mover keeps to, as a `Filter` takes it."""
        return self._mover_limits

    @property
    def movers(self) -> Array:
        """(count, 2, 3): those in range now. One that has just vanished is reported once more."""
        return self._sight_movers(self.period, self.settings.shield.sensing_range)[0]

    @property
    def mover_kinds(self) -> Array:
        """(count,): the index of each of those among the `mover_limits`."""
        return self._sight_movers(self.period, self.settings.shield.sensing_range)[1]

    @property
    def present(self) -> Array:
        """(count, 2, 3): all the movers that exist now, in range or not."""
        return self._sight_movers(0.0, np.inf)[0]

    @property
    def track(self) -> Array | None:
        """(points, 3): if traced, the position at the last step's start and after each substep."""
        return self._traced(0)

    @property
    def plan_track(self) -> Array | None:
        """The same for the plan."""
        return self._traced(1)

    def photograph(self) -> Array:
        """The view from behind the drone, as 480 × 640 × 3 bytes."""
        from fastrack_gym.pictures.camera import photograph

        fleet, member = self.fleet, self._member
        body, bubble = fleet.batch.bodies[self._row], (member["plan"], member["bound"])
        sight = self.seen, self.present, body, bubble, self.route
        return photograph(fleet.world, self._scene, *sight, self.body_radius, *self._company())

    @property
    def _member(self) -> Any:
        return self.fleet.batch.members[self._row]

    def _company(self) -> tuple[Array, ...]:
        """For a picture: the states of the other drones, if there are any."""
        return ()

    def _traced(self, which: int) -> Array | None:
        tracks, points = self.fleet.batch.tracks, self._member["traced_points"]
        return tracks[self._row, which, :points].copy() if len(tracks) and points else None

    def _sight_movers(self, memory: float, distance: float) -> tuple[Array, Array]:
        if not self._tracks:
            return np.zeros((0, 2, 3)), np.zeros(0, np.int64)
        # A drone that has crashed no longer counts the periods.
        time, sight = self.fleet.tick * self.period, make_sight(len(self._tracks.spans))
        here = self._member["estimate"]
        count = self._find_movers(self._tracks, time, memory, here, distance, sight)
        return sight.boxes[:count], sight.kinds[:count]
