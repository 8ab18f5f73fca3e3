"""The physics in PyBullet, which owns the state: the body moves only by forces and contacts."""

import os
import sys
import weakref
from functools import cache
from itertools import chain, product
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
from fastrack_gym.vehicle.wrench import LINEAR, QUATERNION, READINGS, plan_wrenches, read_state
from fastrack_gym.worlds.tiles import Scene, find_tiles
from shields.arrays import Array

# PyBullet visits every body at every substep, so it is given only the tiles that come near.
LOAD_RANGE = 5.0  # m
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
        self._wrenches = np.zeros((2, SUBSTEPS, 3))
        self._readings = np.zeros(READINGS)
        self._stagger = np.zeros(5)

    def reset(self, scene: Scene) -> None:
        """Hover at the scene's start, in a simulation made afresh."""
        self._scene = scene
        self._stagger[:] = self._readings[:] = 0.0
        self._readings[:LINEAR] = *scene.ends[0], 0, 0, 0, 1
        self._build(scene)
        self._read()

    def step(self, control: Array, wind: Array) -> tuple[Array, bool]:
        """Fly one period. Returns the position at the start and each substep, and any crash."""
        assert self._scene is not None
        if self.client < 0:
            self._build(self._scene)
        self._read()
        integrate(self.state, control, wind, self._path)
        plan_wrenches(self._readings, self._path, self._wrenches, self._stagger)
        self._load_near(self._scene)

        bullet, client, body = import_pybullet(), self.client, self.body
        push, twist = bullet.applyExternalForce, bullet.applyExternalTorque
        simulate, pose = bullet.stepSimulation, bullet.getBasePositionAndOrientation
        contacts, own, world = bullet.getContactPoints, bullet.LINK_FRAME, bullet.WORLD_FRAME
        track, crashed = self._readings[:3].tolist(), False
        for force, torque in zip(*self._wrenches.tolist(), strict=True):
            push(body, -1, force, _ORIGIN, own, client)
            twist(body, -1, torque, world, client)
            simulate(client)
            track += pose(body, client)[0]
            # PyBullet also lists near misses: those have a positive distance and no force.
            points = contacts(body, -1, -2, -2, client)
            if points and any(point[8] <= 0 or point[9] > 0 for point in points):
                crashed = True
                break
        self._read()
        return np.array(track).reshape(-1, 3), crashed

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
        inertia = {"localInertiaDiagonal": (1.0, 1.0, 1.0), "mass": 1.0}
        bullet.changeDynamics(self.body, -1, linearDamping=0, angularDamping=0, **inertia, **here)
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
        reach = 1.0 + CONTROL_PERIOD * max(map(abs, readings[LINEAR : LINEAR + 3]))
        moved = max(abs(a - b) for a, b in zip(readings, self._centre, strict=False))
        if moved + reach > LOAD_RANGE:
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

    def _read(self) -> None:
        bullet = import_pybullet()
        pose = bullet.getBasePositionAndOrientation(self.body, self.client)
        self._readings[:] = tuple(chain(*pose, *bullet.getBaseVelocity(self.body, self.client)))
        read_state(self._readings, self._stagger, self.state)


def _disconnect(client: int) -> None:
    if import_pybullet().isConnected(client):
        import_pybullet().disconnect(client)
