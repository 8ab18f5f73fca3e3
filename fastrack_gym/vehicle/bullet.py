"""The physics in PyBullet, which owns the state: the body moves only by forces and contacts."""

import math
import os
import sys
import weakref
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from fastrack_gym.vehicle.model import (
    BODY_RADIUS,
    CONTROL_PERIOD,
    GRAVITY,
    PHYSICS_PERIOD,
    SUBSTEPS,
    integrate,
    path_space,
)
from fastrack_gym.vehicle.twin import find_near
from fastrack_gym.vehicle.wrench import LINEAR, QUATERNION, READINGS, plan_wrenches, read_state
from fastrack_gym.worlds.tiles import Scene, find_tiles
from shields.arrays import Array
from shields.compiled import Pinned, kernel

# PyBullet visits every body at every substep, so it is given only the tiles that come near.
LOAD_RANGE = 5.0  # m
WATCH_RANGE = 0.05  # m: contacts are watched closely on a path that comes this near to a surface.
_ORIGIN = (0.0, 0.0, 0.0)


@cache
def import_pybullet() -> Any:
    """Import PyBullet without the banner that it writes to the C-level standard error."""
    if sys.stderr is not None:
        sys.stderr.flush()
    saved, sink = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(sink, 2)
        import pybullet
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(sink)
    return pybullet


class BulletPhysics:
    """`physics="pybullet"`. Each instance has its own client, opened on first use.

    Attributes:
        client: PyBullet's `physicsClientId`.
        body: The vehicle's body id, valid until the next reset.
    """

    def __init__(self) -> None:
        self.state = np.zeros(10)
        self.client = self.body = -1
        self._scene: Scene | None = None
        self._path = path_space()
        self._wrenches = np.zeros((SUBSTEPS, 2, 3))
        self._readings = np.zeros(READINGS)
        self._stagger = np.zeros(5)
        self._prepare = Pinned(_prepare)

    def reset(self, scene: Scene) -> None:
        """Hover at the scene's start, in a simulation made afresh."""
        self._scene = scene
        self._stagger[:] = self._readings[:] = 0.0
        self._readings[:LINEAR] = *scene.ends[0], 0, 0, 0, 1
        self._build(scene)
        self._read()
        read_state(self._readings, self._stagger, self.state)

    def step(self, control: Array, wind: Array, traced: bool) -> tuple[Array | None, bool]:
        """Fly one period. Returns the track if `traced`, and whether it crashed."""
        assert self._scene is not None
        if self.client < 0:
            self._build(self._scene)
        self._read()  # Anyone may have pushed the body since.
        arrays = self._readings, self._stagger, self.state, control, wind, self._path
        near = self._prepare(self._scene, *arrays, self._wrenches)
        self._load_near(self._scene)

        bullet, client, body = import_pybullet(), self.client, self.body
        push, twist = bullet.applyExternalForce, bullet.applyExternalTorque
        simulate, own, world = bullet.stepSimulation, bullet.LINK_FRAME, bullet.WORLD_FRAME
        track, crashed = self._readings[:3].tolist(), False
        for force, torque in self._wrenches.tolist():
            push(body, -1, force, _ORIGIN, own, client)
            twist(body, -1, torque, world, client)
            simulate(client)
            if traced:
                track += bullet.getBasePositionAndOrientation(body, client)[0]
            if near and (crashed := self._touching()):
                break
        self._read()
        read_state(self._readings, self._stagger, self.state)
        return np.array(track).reshape(-1, 3) if traced else None, crashed or self._touching()

    def close(self) -> None:
        """Disconnect, once: the id may belong to another env afterwards."""
        if self.client >= 0:
            self._disconnect()
            self.client = -1

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves the client behind, and rebuilds the simulation in one of its own."""
        return {k: v for k, v in vars(self).items() if k != "_disconnect"} | {"client": -1}

    def _build(self, scene: Scene) -> None:
        bullet = import_pybullet()
        if self.client < 0:
            self.client = bullet.connect(bullet.DIRECT)
            if self.client < 0:
                raise OSError("PyBullet has no client left; close other envs or use make_vec")
            self._disconnect = weakref.finalize(self, _disconnect, self.client)
        here = {"physicsClientId": self.client}
        bullet.resetSimulation(**here)  # Removing bodies one by one would leak their shapes.
        bullet.setGravity(0, 0, -GRAVITY, **here)
        bullet.setTimeStep(PHYSICS_PERIOD, **here)
        position, attitude, velocity, spin = np.split(self._readings, [QUATERNION, LINEAR, -3])
        self.body = bullet.createMultiBody(
            baseMass=1.0,
            baseCollisionShapeIndex=bullet.createCollisionShape(
                bullet.GEOM_SPHERE, radius=BODY_RADIUS, **here
            ),
            basePosition=position.tolist(),
            baseOrientation=attitude.tolist(),
            useMaximalCoordinates=True,
            **here,
        )
        # The inertia stays the ball's own: a new one would take effect only after a substep.
        bullet.changeDynamics(self.body, -1, linearDamping=0, angularDamping=0, **here)
        bullet.resetBaseVelocity(self.body, velocity.tolist(), spin.tolist(), **here)
        for axis, side in product(range(3), range(2)):
            slab = scene.walls + np.array([[-1.0], [1.0]])
            slab[1 - side, axis] = scene.walls[side, axis]
            self._add_box(*slab.tolist())
        self._loaded: set[int] = set()
        self._centre = [np.inf] * 3
        self._load_near(scene)

    def _load_near(self, scene: Scene) -> None:
        """Add the tiles around the vehicle, if it could soon leave those that are loaded."""
        readings = self._readings.tolist()
        reach = 1.0 + CONTROL_PERIOD * math.hypot(*readings[LINEAR : LINEAR + 3])
        if math.dist(readings[:3], self._centre) + reach > LOAD_RANGE:
            x, y, z = self._centre = readings[:3]
            count = find_tiles(scene, x, y, z, max(LOAD_RANGE, reach))
            for tile in set(scene.found[:count].tolist()) - self._loaded:
                self._add_box(*scene.tiles[tile].tolist())
                self._loaded.add(tile)

    def _add_box(self, low: list[float], high: list[float]) -> None:
        bullet, ends = import_pybullet(), list(zip(low, high, strict=True))
        shape = bullet.createCollisionShape(
            bullet.GEOM_BOX,
            halfExtents=[(b - a) / 2 for a, b in ends],
            physicsClientId=self.client,
        )
        box = bullet.createMultiBody(
            baseCollisionShapeIndex=shape,
            basePosition=[(a + b) / 2 for a, b in ends],
            useMaximalCoordinates=True,
            physicsClientId=self.client,
        )
        # The default margin would round the edges and thicken a wall of no thickness.
        bullet.changeDynamics(box, -1, collisionMargin=0.0, physicsClientId=self.client)

    def _touching(self) -> bool:
        points = import_pybullet().getContactPoints(self.body, -1, -2, -2, self.client)
        # PyBullet also lists near misses: those have a positive distance and no force.
        return bool(points) and any(point[8] <= 0 or point[9] > 0 for point in points)

    def _read(self) -> None:
        bullet = import_pybullet()
        position, attitude = bullet.getBasePositionAndOrientation(self.body, self.client)
        velocity, spin = bullet.getBaseVelocity(self.body, self.client)
        self._readings[:] = position + attitude + velocity + spin


@kernel
def _prepare(
    scene: Scene,
    readings: Array,
    stagger: Array,
    state: Array,
    control: Array,
    wind: Array,
    path: Array,
    wrenches: Array,
) -> bool:
    """Plan a period's wrenches. Returns whether to ask for contacts at every substep.

    That would double the cost of a step, so far from everything it is done only at the last.
    """
    read_state(readings, stagger, state)
    integrate(state, control, wind, path)
    plan_wrenches(readings, path, wrenches, stagger)
    return find_near(scene, path, WATCH_RANGE)[1]


def _disconnect(client: int) -> None:
    if import_pybullet().isConnected(client):
        import_pybullet().disconnect(client)
