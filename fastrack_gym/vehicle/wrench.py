"""Between the 10D model and a solid ball of unit mass.

The body's attitude is a pitch of θ_x after a roll of -θ_y. PyBullet's semi-implicit Euler step
moves a body by its new velocity, so the velocity it stores is really the mean over the last
substep. The forces here are staggered to match: they take the body from one such mean to the
next. `stagger` records the model's velocities less the body's at the end of a period.
"""

import math

from fastrack_gym.vehicle.model import BODY_RADIUS, D1, GRAVITY, PHYSICS_PERIOD, SUBSTEPS
from shields.arrays import Array
from shields.compiled import inlined, kernel

Quaternion = tuple[float, float, float, float]  # x, y, z, w
Vector = tuple[float, float, float]

INERTIA = 0.4 * BODY_RADIUS**2
# A body's readings, as one array: position, quaternion, velocity, angular velocity.
QUATERNION, LINEAR, ANGULAR, READINGS = 3, 7, 10, 13


@inlined
def _attitude(state: Array) -> Quaternion:
    sp, cp = math.sin(state[2] / 2), math.cos(state[2] / 2)
    sr, cr = math.sin(-state[6] / 2), math.cos(-state[6] / 2)
    return cp * sr, sp * cr, -sp * sr, cp * cr


@inlined
def _spin(start: Quaternion, end: Quaternion) -> Vector:
    """The angular velocity, in the world's frame, that turns one into the other in a substep."""
    (ax, ay, az, aw), (bx, by, bz, bw) = start, end
    x = aw * bx - bw * ax - by * az + bz * ay
    y = aw * by - bw * ay - bz * ax + bx * az
    z = aw * bz - bw * az - bx * ay + by * ax
    sine = math.sqrt(x * x + y * y + z * z)
    scale = 2.0 * (math.asin(min(sine, 1.0)) / sine if sine > 1e-9 else 1.0) / PHYSICS_PERIOD
    scale = math.copysign(scale, aw * bw + ax * bx + ay * by + az * bz)
    return x * scale, y * scale, z * scale


@inlined
def _into_body(attitude: Quaternion, vector: Vector) -> Vector:
    (qx, qy, qz, w), (x, y, z) = attitude, vector
    tx, ty, tz = 2 * (qz * y - qy * z), 2 * (qx * z - qz * x), 2 * (qy * x - qx * y)
    return (
        x + w * tx + qz * ty - qy * tz,
        y + w * ty + qx * tz - qz * tx,
        z + w * tz + qy * tx - qx * ty,
    )


@kernel
def plan_wrenches(body: Array, path: Array, wrenches: Array, stagger: Array) -> None:
    """Fill `wrenches`, (SUBSTEPS, 2, 3), with the forces and torques that follow `path`.

    Forces are in the body's frame, as thrust is; torques are in the world's.
    """
    h = PHYSICS_PERIOD
    attitude = (body[QUATERNION], body[QUATERNION + 1], body[QUATERNION + 2], body[QUATERNION + 3])
    velocity = (body[LINEAR], body[LINEAR + 1], body[LINEAR + 2])
    spin = (body[ANGULAR], body[ANGULAR + 1], body[ANGULAR + 2])
    for k in range(SUBSTEPS):
        old, new = path[:, k], path[:, k + 1]
        mean = ((new[0] - old[0]) / h, (new[4] - old[4]) / h, (new[8] - old[8]) / h)
        push = (mean[0] - velocity[0], mean[1] - velocity[1], mean[2] - velocity[2] + GRAVITY * h)
        impulse = _into_body(attitude, push)
        ahead = _attitude(new)
        turn = _spin(attitude, ahead)
        for axis in range(3):
            wrenches[k, 0, axis] = impulse[axis] / h
            wrenches[k, 1, axis] = INERTIA * (turn[axis] - spin[axis]) / h
        attitude, velocity, spin = ahead, mean, turn
    end = path[:, SUBSTEPS]
    for axis in range(3):
        stagger[axis] = end[4 * axis + 1] - velocity[axis]
    stagger[3] = end[3] - D1 * end[2] - spin[1]
    stagger[4] = end[7] - D1 * end[6] + spin[0] / math.cos(end[2])


@kernel
def read_state(body: Array, stagger: Array, state: Array) -> None:
    """The model's state, from the body's readings."""
    x, y, z, w = body[QUATERNION], body[QUATERNION + 1], body[QUATERNION + 2], body[QUATERNION + 3]
    for axis in range(3):
        state[4 * axis] = body[axis]
        state[4 * axis + 1] = body[LINEAR + axis] + stagger[axis]
    state[2] = math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0))
    state[6] = -math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    state[3] = D1 * state[2] + body[ANGULAR + 1] + stagger[3]
    state[7] = D1 * state[6] - body[ANGULAR] / math.cos(state[2]) + stagger[4]
