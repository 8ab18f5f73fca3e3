"""The physics in PyBullet, which owns the state: a body moves only by forces and contacts.

In each period a kernel turns every vehicle's path in free flight into the forces and torques that
give it. PyBullet applies them substep by substep, and the bodies are then read back.
"""

import math
from itertools import cycle
from typing import Any

import numpy as np

from fastrack_gym.vehicle.bullet_world import BulletWorld, import_pybullet, is_contact
from fastrack_gym.vehicle.contact import (
    earlier,
    find_near,
    first_contact,
    mover_contact,
    relative_space,
    travel,
)
from fastrack_gym.vehicle.interface import (
    LINEAR,
    POSITION,
    QUATERNION,
    READINGS,
    arrive,
    plan_wrenches,
    read_body,
)
from fastrack_gym.worlds.movers import Tracks, find_movers, make_sight
from fastrack_gym.worlds.tiles import Scene, find_tiles
from shields.arrays import Array
from shields.compiled import Specialised, kernel

# PyBullet visits every body at every substep, so it is given only the tiles that come near. A lone
# vehicle gets all those about it, in case it is pushed off its path.
LOAD_RANGE = 5.0  # m
CROWD = 100  # With more tiles than this in range, it gets only those that a period's path is near.
SPARE = 16  # Then up to this many for each vehicle stay loaded, though they are no longer near.
WATCH_RANGE = 0.05  # m: contacts are watched closely on a path that comes this near to a surface.
_ORIGIN = (0.0, 0.0, 0.0)


class BulletPhysics:
    """`physics="pybullet"`, for one vehicle or several that can hit each other.

    Each instance has its own client, opened on first use.

    Args:
        vehicle: As the kernels take it.
        bodies: (count, size): the vehicles' true states, which this keeps current.

    Attributes:
        ids: From each vehicle's row to its body's id, until it is removed or the next reset.
    """

    def __init__(self, vehicle: Any, bodies: Array) -> None:
        self.world, self.ids = BulletWorld(vehicle), dict[int, int]()
        self._vehicle, self._bodies, count = vehicle, bodies, len(bodies)
        self._readings, self._kept = np.zeros((count, READINGS)), np.zeros((count, 5))
        self._wrenches = np.zeros((vehicle.substeps, count, 2, 3))
        self._deadlines, self._relative = np.zeros(count, np.int64), relative_space(vehicle)
        self._prepare, self._settle = Specialised(_prepare), Specialised(_settle)
        self._mover_contact = Specialised(mover_contact)

    client = property(lambda self: self.world.client, doc="PyBullet's `physicsClientId`.")
    body = property(lambda self: self.ids.get(0, -1), doc="The first vehicle's body id.")
    state = property(lambda self: self._bodies[0], doc="The first vehicle's true state.")

    def reset(self, scene: Scene, tracks: Tracks | None) -> None:
        """Start a simulation afresh from the bodies, which are level and at rest."""
        self._scene, self._tracks = scene, tracks
        self._sight = make_sight(len(tracks.spans) if tracks else 0)
        self._near, self._listed = np.empty_like(scene.found), np.zeros(len(scene.found), bool)
        self._kept[:] = self._readings[:] = 0.0
        self._readings[:, :QUATERNION] = self._bodies[:, POSITION]
        self._readings[:, LINEAR - 1] = 1.0
        self._build(list(range(len(self._bodies))))

    def refresh(self, paths: Array) -> None:
        """Read the bodies again. Between steps, anyone may have moved them."""
        if self.world.client < 0:  # This is a copy, which has no simulation yet.
            self._build(list(self.ids))
        elif (readings := self._read()) != self._last:
            self._take(readings, paths, 0)

    def remove(self, row: int) -> None:
        """Take a vehicle out of the simulation."""
        import_pybullet().removeBody(self.ids.pop(row), self.world.client)
        self._rows = np.array([*self.ids], np.int64)
        self._last = self._read()

    def step(self, paths: Array, tick: int, contacts: Array, traced: bool) -> None:
        """Fly a period. A lone vehicle's ends when it crashes.

        Args:
            paths: Each vehicle's, in free flight. If `traced`, they get the positions as flown.
            tick: How many periods have been flown, for the movers.
            contacts: (count,): the substep in which each path meets something, or 0. They are
                replaced by those in which each vehicle crashed.
        """
        bullet, client, ids, alone = import_pybullet(), self.world.client, self.ids, self._alone
        self._deadlines[:] = contacts
        near = self._load_tiles(paths)
        passing = self._tracks is not None and self._nears_a_mover(self._tracks, paths, tick)
        # Asking for contacts doubles a substep's cost, so in the open it waits for the last.
        watched, deadlines = near or passing or not alone, self._deadlines.tolist()
        push, twist = bullet.applyExternalForce, bullet.applyExternalTorque
        simulate, own, world = bullet.stepSimulation, bullet.LINK_FRAME, bullet.WORLD_FRAME
        bodies, places, flown = [*ids.values()], [], 0
        vectors, last = iter(self._wrenches[:, : len(bodies)].reshape(-1, 3).tolist()), bodies[-1]
        for body, force, torque in zip(cycle(bodies), vectors, vectors):
            push(body, -1, force, _ORIGIN, own, client)
            twist(body, -1, torque, world, client)
            if body != last:
                continue
            if passing:
                self._place_movers((tick + flown / self._vehicle.substeps) * self._vehicle.period)
            simulate(client)
            flown += 1
            if traced:
                places += [bullet.getBasePositionAndOrientation(b, client)[0] for b in bodies]
            if watched:
                self._note_contacts(deadlines, flown)
                if alone and deadlines[0] == flown:
                    break
        if not watched:
            self._note_contacts(deadlines, flown)
        if any(deadlines):
            contacts[:] = [deadline * (deadline <= flown) for deadline in deadlines]
        self._take(self._read(), paths, flown)
        if traced:
            tracks = np.reshape(places, (flown, len(ids), 3)).transpose(1, 2, 0)
            paths[self._rows, POSITION, 1 : flown + 1] = tracks

    def close(self) -> None:
        """Release the client."""
        self.world.close()

    def _build(self, rows: list[int]) -> None:
        self.ids = dict(zip(rows, self.world.build(self._scene, self._readings[rows]), strict=True))
        self._rows, self._alone = np.array(rows, np.int64), len(self._bodies) == 1
        self._centre, self._crowded = [np.inf] * 3, True
        self._last = self._read()  # PyBullet rounds what it is given, and that is no move.
        self._load_about_a_lone_vehicle()

    def _read(self) -> list[tuple[float, ...]]:
        bullet, client, readings = import_pybullet(), self.world.client, []
        for body in self.ids.values():
            position, attitude = bullet.getBasePositionAndOrientation(body, client)
            velocity, spin = bullet.getBaseVelocity(body, client)
            readings.append(position + attitude + velocity + spin)
        return readings

    def _take(self, readings: list[tuple[float, ...]], paths: Array, flown: int) -> None:
        """Update the bodies from PyBullet's readings, after so many substeps of their paths."""
        self._last = readings
        for row, values in zip(self.ids, readings):  # noqa: B905 (a keyword doubles the cost)
            self._readings[row] = values
        arrays = self._readings, self._kept, paths, self._bodies
        self._settle(self._vehicle, self._rows, flown, *arrays)

    def _load_tiles(self, paths: Array) -> bool:
        """Plan the wrenches and load the tiles. Says if any path comes near a tile or a wall."""
        self._load_about_a_lone_vehicle()
        arrays = self._readings, self._kept, paths, self._deadlines, self._wrenches
        count, near = self._prepare(
            self._vehicle, self._scene, self._rows, *arrays, self._near, self._listed
        )
        spare = SPARE * len(self.ids)
        if self._crowded and (count or len(self.world.tiles) > spare):
            tiles = set(self._near[:count].tolist())
            if len(others := self.world.tiles.keys() - tiles) > spare:
                self.world.unload(others)
            self.world.load(tiles)
        return bool(near)

    def _load_about_a_lone_vehicle(self) -> None:
        """Add the tiles around it, if it could soon leave those that are loaded."""
        if not (self._alone and self._last):
            return
        vehicle, readings = self._vehicle, self._last[0]
        ahead = 0.9 + vehicle.radius + vehicle.period * math.hypot(*readings[LINEAR : LINEAR + 3])
        if math.dist(readings[:3], self._centre) + ahead > LOAD_RANGE:
            x, y, z = self._centre = [*readings[:3]]
            count = find_tiles(self._scene, x, y, z, max(LOAD_RANGE, ahead))
            self._crowded = count > CROWD
            if not self._crowded:
                self.world.load(set(self._scene.found[:count].tolist()))

    def _nears_a_mover(self, tracks: Tracks, paths: Array, tick: int) -> bool:
        self.world.place_movers([], self._sight.boxes)
        period, radius = self._vehicle.period, self._vehicle.radius + WATCH_RANGE
        return any(
            self._mover_contact(tracks, tick, period, paths[row], radius, self._relative)
            for row in self.ids
        )

    def _place_movers(self, time: float) -> None:
        assert self._tracks
        sight, distance = self._sight, self._vehicle.radius + LOAD_RANGE if self._alone else np.inf
        count = find_movers(self._tracks, time, 0.0, self._bodies[0], distance, sight)
        self.world.place_movers(sight.found[:count].tolist(), sight.boxes)

    def _note_contacts(self, deadlines: list[int], substep: int) -> None:
        """Bring forward to this substep the crash of each vehicle that touches something."""
        for point in import_pybullet().getContactPoints(-1, -1, -2, -2, self.world.client):
            for row, body in self.ids.items() if is_contact(point) else ():
                if body in point[1:3]:
                    deadlines[row] = earlier.py_func(deadlines[row], substep)  # type: ignore[attr-defined]


@kernel
def _prepare(
    vehicle: Any,
    scene: Scene,
    rows: Array,
    readings: Array,
    kept: Array,
    paths: Array,
    deadlines: Array,
    wrenches: Array,
    tiles: Array,
    listed: Array,
) -> tuple[int, bool]:
    """Plan a period's wrenches, and list in `tiles` those that a path comes near.

    Returns how many, and whether a path comes near a tile or a wall. A deadline is the substep by
    which a contact counts even if PyBullet has missed it. PyBullet sees one a substep after it
    begins, and not at all if the body is through by then, so a slow, lone body is given that long.
    """
    total, watch = 0, False
    for index in range(len(rows)):
        row = rows[index]
        path = paths[row]
        plan_wrenches(vehicle, readings[row], path, wrenches[:, index], kept[row])
        count, near = find_near(scene, path, vehicle.radius + WATCH_RANGE)
        for found in range(count):
            tile = scene.found[found]
            if not listed[tile]:
                tiles[total], listed[tile], total = tile, True, total + 1
        if deadlines[row] and len(paths) == 1:
            contact, touching = first_contact(scene, count, path, vehicle.radius)
            slow = travel(path) < vehicle.radius * vehicle.substeps / 4
            deadlines[row] += contact == deadlines[row] and touching and slow
        watch |= near
    for index in range(total):
        listed[tiles[index]] = False
    return total, watch


@kernel
def _settle(
    vehicle: Any, rows: Array, flown: int, readings: Array, kept: Array, paths: Array, bodies: Array
) -> None:
    """Take from PyBullet all that it knows, and the rest, such as rotor speeds, from the paths."""
    for row in rows:
        if flown:
            arrive(vehicle, paths[row], flown, bodies[row])
        read_body(vehicle, readings[row], kept[row], bodies[row])
