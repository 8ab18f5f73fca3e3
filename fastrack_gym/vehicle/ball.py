"""The paper's quadrotor as a vehicle: a solid ball of unit mass that follows its equations.

The body's attitude is a pitch of θ_x after a roll of -θ_y. PyBullet's semi-implicit Euler step
moves a body by its new velocity, so the velocity it stores is really the mean over the last
substep. The forces here are staggered to match: they take the body from one such mean to the
next. `stagger` records the model's velocities less the body's at the end of a period.
"""

import math
from typing import NamedTuple

from fastrack_gym.vehicle import interface
from fastrack_gym.vehicle.attitude import (
    Quaternion,
    Vector,
    compose,
    inverse,
    leaning,
    quaternion_at,
    rotate,
)
from fastrack_gym.vehicle.interface import (
    ANGULAR,
    GRAVITY,
    LINEAR,
    QUATERNION,
    STATES,
    X,
    Y,
    Z,
    along,
    position_row,
)
from fastrack_gym.vehicle.near_hover import D1, JERK, SUBSTEPS, check_table, follow, tilt_response
from shields import Table
from shields.arrays import Array
from shields.compiled import inlined
from shields.references import by_reference

RADIUS = 0.1  # m, unless another is given.


@by_reference
class Ball(NamedTuple):
    """Make one with `near_hover`."""

    period: float
    radius: float
    inertia: Vector
    tilt_limits: tuple[float, ...]
    response: Array
    substeps: int = SUBSTEPS
    mass: float = 1.0
    tilt_damping: float = D1
    position_noise: float = 0.0
    body_size: int = STATES
    path_rows: int = JERK + 1


def near_hover(table: Table, tilt_limits: tuple[float, ...], radius: float | None) -> Ball:
    """The vehicle, with the period of a table that was solved for it."""
    check_table(table)
    period, radius = table.game.period, radius or RADIUS
    return Ball(period, radius, (0.4 * radius**2,) * 3, tilt_limits, tilt_response(period))


@interface.hover.register(Ball)
@inlined
def _hover(ball: Ball, position: Array, body: Array) -> None:
    body[:] = 0.0
    for axis in range(3):
        along(body, axis).position = position[axis]


@interface.integrate.register(Ball)
@inlined
def _integrate(
    ball: Ball, body: Array, control: Array, yaw: float, wind: Array, path: Array
) -> None:
    follow(ball.period / SUBSTEPS, ball.response, body, control, wind, path)


@interface.arrive.register(Ball)
@inlined
def _arrive(ball: Ball, path: Array, substep: int, body: Array) -> None:
    for index in range(STATES):
        body[index] = path[index, substep]


@interface.measure.register(Ball)
@inlined
def _measure(ball: Ball, body: Array, streams: Array, estimate: Array, state: Array) -> None:
    for index in range(STATES):
        estimate[index] = state[index] = body[index]


@inlined
def _attitude(state: Array) -> Quaternion:
    sp, cp = math.sin(state[2] / 2), math.cos(state[2] / 2)
    sr, cr = math.sin(-state[6] / 2), math.cos(-state[6] / 2)
    return cp * sr, sp * cr, -sp * sr, cp * cr


@interface.attitude_of.register(Ball)
@inlined
def _attitude_of(ball: Ball, body: Array, yaw: float) -> Quaternion:
    return compose(_attitude(body), leaning(0.0, 0.0, yaw))


@inlined
def _spin(start: Quaternion, end: Quaternion, seconds: float) -> Vector:
    """The angular velocity, in the world's frame, that turns one into the other in that time."""
    x, y, z, w = compose(end, inverse(start))
    sine = math.sqrt(x * x + y * y + z * z)
    scale = 2.0 * (math.asin(min(sine, 1.0)) / sine if sine > 1e-9 else 1.0) / seconds
    scale = math.copysign(scale, w)
    return x * scale, y * scale, z * scale


@interface.plan_wrenches.register(Ball)
@inlined
def _plan_wrenches(
    ball: Ball, readings: Array, path: Array, wrenches: Array, stagger: Array
) -> None:
    h, attitude = ball.period / SUBSTEPS, quaternion_at(readings, QUATERNION)
    velocity = (readings[LINEAR], readings[LINEAR + 1], readings[LINEAR + 2])
    spin = (readings[ANGULAR], readings[ANGULAR + 1], readings[ANGULAR + 2])
    for k in range(SUBSTEPS):
        old, new = path[:, k], path[:, k + 1]
        mean = ((new[X] - old[X]) / h, (new[Y] - old[Y]) / h, (new[Z] - old[Z]) / h)
        push = (mean[0] - velocity[0], mean[1] - velocity[1], mean[2] - velocity[2] + GRAVITY * h)
        impulse = rotate(inverse(attitude), push)
        ahead = _attitude(new)
        turn = _spin(attitude, ahead, h)
        for axis in range(3):
            wrenches[k, 0, axis] = impulse[axis] / h
            wrenches[k, 1, axis] = ball.inertia[0] * (turn[axis] - spin[axis]) / h
        attitude, velocity, spin = ahead, mean, turn
    end = path[:, SUBSTEPS]
    for axis in range(3):
        stagger[axis] = end[position_row(axis) + 1] - velocity[axis]
    stagger[3] = end[3] - D1 * end[2] - spin[1]
    stagger[4] = end[7] - D1 * end[6] + spin[0] / math.cos(end[2])


@interface.read_body.register(Ball)
@inlined
def _read_body(ball: Ball, readings: Array, stagger: Array, body: Array) -> None:
    x, y, z, w = quaternion_at(readings, QUATERNION)
    for axis in range(3):
        along(body, axis).position = readings[axis]
        along(body, axis).velocity = readings[LINEAR + axis] + stagger[axis]
    ahead, left = along(body, 0), along(body, 1)
    ahead.tilt = math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0))
    left.tilt = -math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    ahead.spin = D1 * ahead.tilt + readings[ANGULAR + 1] + stagger[3]
    left.spin = D1 * left.tilt - readings[ANGULAR] / math.cos(ahead.tilt) + stagger[4]
