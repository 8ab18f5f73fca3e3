"""A rigid body with four rotors, an onboard attitude loop, noisy sensors and delayed commands.

It is integrated as PyBullet integrates a body, by semi-implicit Euler steps. Among the paper's ten
numbers, its velocity is over the ground and ω is the tilt's rate. Wind acts through the drag.

It is sent an attitude and a thrust. With a `VelocityLoop` it is sent a velocity and a yaw instead,
and works out that attitude and thrust on board.
"""

import math
from typing import Any, NamedTuple

from fastrack_gym.streams import NOISE, uniform
from fastrack_gym.vehicle import interface
from fastrack_gym.vehicle.attitude import (
    Quaternion,
    Vector,
    compose,
    inverse,
    quaternion_at,
    rotate,
    to_command,
    to_state,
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
from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.references import by_reference

# After the ten numbers, a body and a path both have an attitude, a spin in the body's frame and the
# rotors' speeds.
ATTITUDE, SPIN, ROTORS, SHARED = STATES, STATES + 4, STATES + 7, STATES + 11
# A path goes on with the force and the torque, in the body's frame, of the substep that follows.
FORCE, TORQUE, PATH_ROWS = SHARED, SHARED + 3, SHARED + 6
# A body goes on with the measured tilt's cosine. Then come the velocity loop's integral, the error
# in the velocity that it measures, and its last command. Last are the commands in transit, newest
# first. A command is a quaternion and a thrust, or else a velocity and a yaw.
COSINE, INTEGRAL, VELOCITY_ERROR, ONBOARD, COMMANDS = (SHARED + at for at in (0, 1, 4, 7, 12))
COMMAND = 5
VELOCITY_LOOP_PERIOD = 0.01  # s, as in the Crazyflie's firmware.
MOST_TRIM = 4.0  # m/s²: the limit of the integral.
_STILL = 0.0, 0.0, 0.0
_AHEAD, _LEFT, _TURN = (1.0, 1.0, -1.0, -1.0), (1.0, -1.0, -1.0, 1.0), (1.0, -1.0, 1.0, -1.0)


class VelocityLoop(NamedTuple):
    """An onboard PI controller of the velocity, which asks for an acceleration on each axis.

    Attributes:
        gains, integral_gains: In 1/s and 1/s².
        max_slope: The tangent of the largest tilt toward x or y.
        positions: Where each axis's position lies in the game's state.
    """

    gains: Vector
    integral_gains: Vector
    max_slope: float
    positions: tuple[int, ...]


@by_reference
class Rotorcraft(NamedTuple):
    """The numbers of a vehicle file, in SI units and radians, with a table's period and limits.

    `mass` includes the payload and `known_mass` does not. `delay` is in substeps.
    """

    period: float
    substeps: int
    radius: float
    mass: float
    known_mass: float
    inertia: Vector
    arm: float
    thrust_coefficient: float
    torque_coefficient: float
    max_rotor_speed: float
    motor_lag: float
    rotor_drag: tuple[float, float]
    attitude_gain: float
    rate_gain: float
    delay: int
    position_noise: float
    velocity_noise: float
    tilt_noise: float
    rate_noise: float
    tilt_limits: tuple[float, ...]
    body_size: int
    velocity_loop: VelocityLoop | None
    path_rows: int = PATH_ROWS
    tilt_damping: float = 0.0


@interface.hover.register(Rotorcraft)
@inlined
def _hover(craft: Rotorcraft, position: Array, body: Array) -> None:
    body[:] = 0.0
    for axis in range(3):
        along(body, axis).position = position[axis]
    speed = math.sqrt(craft.known_mass * GRAVITY / 4 / craft.thrust_coefficient)
    body[ROTORS:SHARED] = speed
    body[ATTITUDE + 3] = body[COSINE] = 1.0
    for command in range(COMMANDS, len(body), COMMAND):
        _send(craft.velocity_loop, _STILL, 1.0, 0.0, body[command:])


@inlined
def _send(loop: Any, control: Any, cosine: float, yaw: float, command: Array) -> None:
    """Fill in the command that the game's control stands for."""
    if loop is None:
        to_command(control, cosine, yaw, command)
    else:
        command[0], command[1], command[2], command[3] = control[0], control[1], control[2], yaw


@inlined
def _follow_velocity(
    loop: VelocityLoop, command: Array, velocity: Vector, seconds: float, body: Array
) -> None:
    """Run the velocity loop once, for so many seconds. It leaves its own command in the body."""
    control = body[ONBOARD:COMMANDS]
    for axis in range(3):
        error = command[axis] - velocity[axis] - body[VELOCITY_ERROR + axis]
        trim = body[INTEGRAL + axis] + loop.integral_gains[axis] * error * seconds
        body[INTEGRAL + axis] = trim = min(max(trim, -MOST_TRIM), MOST_TRIM)
        control[axis] = loop.gains[axis] * error + trim
    lift = max(control[2], -0.7 * GRAVITY)  # With no thrust, the rotors could not turn it.
    slope_x = min(max(control[0] / (GRAVITY + lift), -loop.max_slope), loop.max_slope)
    slope_y = min(max(control[1] / (GRAVITY + lift), -loop.max_slope), loop.max_slope)
    to_command((slope_x, slope_y, lift), body[COSINE], command[3], control)


@inlined
def _onboard(craft: Rotorcraft, command: Array, attitude: Quaternion, spin: Vector) -> Vector:
    """The torque that the attitude loop asks of the rotors."""
    x, y, z, w = compose(inverse(quaternion_at(command, 0)), attitude)
    (a, b, c), gain, coupling = craft.inertia, 2.0 * w * craft.attitude_gain, _coupling(craft, spin)
    return (
        coupling[0] - a * (gain * x + craft.rate_gain * spin[0]),
        coupling[1] - b * (gain * y + craft.rate_gain * spin[1]),
        coupling[2] - c * (gain * z + craft.rate_gain * spin[2]),
    )


@inlined
def _coupling(craft: Rotorcraft, spin: Vector) -> Vector:
    """ω × Iω."""
    (a, b, c), (p, q, r) = craft.inertia, spin
    return (c - b) * q * r, (a - c) * r * p, (b - a) * p * q


@interface.integrate.register(Rotorcraft)
@inlined
def _integrate(
    craft: Rotorcraft, body: Array, control: Array, yaw: float, wind: Array, path: Array
) -> None:
    for index in range(len(body) - 1, COMMANDS + COMMAND - 1, -1):
        body[index] = body[index - COMMAND]
    _send(craft.velocity_loop, control, body[COSINE], yaw, body[COMMANDS:])
    for row in range(SHARED):
        path[row, 0] = body[row]
    _fly(craft, craft.velocity_loop, body, wind, path)


@kernel
def _fly(craft: Rotorcraft, loop: Any, body: Array, wind: Array, path: Array) -> None:
    """Each substep waits for the last, so no division is left in the loop."""
    h, lever = craft.period / craft.substeps, craft.arm / math.sqrt(2.0)
    twist = craft.torque_coefficient / craft.thrust_coefficient
    follow, per_mass = -math.expm1(-h / craft.motor_lag), h / craft.mass
    per_inertia = h / craft.inertia[0], h / craft.inertia[1], h / craft.inertia[2]
    each = 0.25 / craft.thrust_coefficient  # A rotor's squared speed, for a newton from all four.
    by_thrust, by_twist, by_lever = each * craft.known_mass, each / twist, each / lever
    attitude = quaternion_at(path[:, 0], ATTITUDE)
    spin = path[SPIN, 0], path[SPIN + 1, 0], path[SPIN + 2, 0]
    age = (craft.delay + craft.substeps - 1) // craft.substeps
    switch = craft.delay - (age - 1) * craft.substeps  # When the next command arrives.
    between = max(round(VELOCITY_LOOP_PERIOD / h), 1)  # Substeps from one of its runs to the next.
    for k in range(craft.substeps):
        command = body[COMMANDS + COMMAND * (age - (k >= switch)) :]
        velocity = path[X + 1, k], path[Y + 1, k], path[Z + 1, k]
        if loop is not None:
            if k % between == 0:
                seconds = h * min(between, craft.substeps - k)
                _follow_velocity(loop, command, velocity, seconds, body)
            command = body[ONBOARD:]
        asked = _onboard(craft, command, attitude, spin)
        thrust = roll = pitch = yaw = speeds = 0.0
        for rotor in range(4):
            squared = by_thrust * command[4] + _TURN[rotor] * by_twist * asked[2]
            squared += by_lever * (_LEFT[rotor] * asked[0] - _AHEAD[rotor] * asked[1])
            speed, wanted = path[ROTORS + rotor, k], math.sqrt(max(squared, 0.0))
            speed += follow * (min(wanted, craft.max_rotor_speed) - speed)
            path[ROTORS + rotor, k + 1], lift = speed, craft.thrust_coefficient * speed * speed
            thrust, speeds, yaw = thrust + lift, speeds + speed, yaw + _TURN[rotor] * twist * lift
            roll, pitch = roll + _LEFT[rotor] * lever * lift, pitch - _AHEAD[rotor] * lever * lift
        airspeed = velocity[0] - wind[0], velocity[1] - wind[1], velocity[2] - wind[2]
        air = rotate(inverse(attitude), airspeed)
        across, through = speeds * craft.rotor_drag[0], speeds * craft.rotor_drag[1]
        force, torque = (
            (-across * air[0], -across * air[1], thrust - through * air[2]),
            (roll, pitch, yaw),
        )
        push, coupling = rotate(attitude, force), _coupling(craft, spin)
        spin = (
            spin[0] + per_inertia[0] * (roll - coupling[0]),
            spin[1] + per_inertia[1] * (pitch - coupling[1]),
            spin[2] + per_inertia[2] * (yaw - coupling[2]),
        )
        for axis in range(3):
            path[FORCE + axis, k], path[TORQUE + axis, k] = force[axis], torque[axis]
            row = position_row(axis)
            speed = path[row + 1, k] + (per_mass * push[axis] - h * GRAVITY * (axis == 2))
            path[row, k + 1], path[row + 1, k + 1] = path[row, k] + h * speed, speed
            path[SPIN + axis, k + 1] = spin[axis]
        attitude = compose(attitude, _turn(h * spin[0], h * spin[1], h * spin[2]))
        for index in range(4):
            path[ATTITUDE + index, k + 1] = attitude[index]


@inlined
def _turn(x: float, y: float, z: float) -> Quaternion:
    """A turn about the vector, by its length."""
    squared = x * x + y * y + z * z
    if squared < 1e-3:  # These series are good to 1e-13, and need no root.
        sine = 0.5 - squared * (1 / 48 - squared * (1 / 3840))  # Of half the angle, over the angle.
        cosine = 1.0 - squared * (1 / 8 - squared * (1 / 384))
    else:
        angle = math.sqrt(squared)
        sine, cosine = math.sin(angle / 2) / angle, math.cos(angle / 2)
    return x * sine, y * sine, z * sine, cosine


@inlined
def _tilts(attitude: Quaternion, spin: Vector, state: Array) -> None:
    """Fill in θ and ω among the ten numbers."""
    up, swing = rotate(attitude, (0.0, 0.0, 1.0)), rotate(attitude, (spin[1], -spin[0], 0.0))
    for axis in range(2):
        along(state, axis).tilt = math.atan2(up[axis], up[2])
        turning = swing[axis] * up[2] - up[axis] * swing[2]
        along(state, axis).spin = turning / max(up[axis] ** 2 + up[2] ** 2, 1e-12)


@interface.arrive.register(Rotorcraft)
@inlined
def _arrive(craft: Rotorcraft, path: Array, substep: int, body: Array) -> None:
    for row in range(SHARED):
        body[row] = path[row, substep]
    _tilts(quaternion_at(body, ATTITUDE), (body[SPIN], body[SPIN + 1], body[SPIN + 2]), body)


@inlined
def _noisy(streams: Array, values: Vector, limit: float) -> Vector:
    x = values[0] + uniform(streams, NOISE, -limit, limit)
    y = values[1] + uniform(streams, NOISE, -limit, limit)
    return x, y, values[2] + uniform(streams, NOISE, -limit, limit)


@inlined
def _to_game(
    loop: Any, position: Vector, velocity: Vector, attitude: Quaternion, body: Array, state: Array
) -> None:
    """Put a measurement in the game's state, and keep what the next commands need of it."""
    if loop is None:
        body[COSINE] = to_state(position, velocity, attitude, state)
    else:  # Such a game reads only the positions.
        body[COSINE] = rotate(attitude, (0.0, 0.0, 1.0))[2]
        for axis in range(3):
            state[loop.positions[axis]] = position[axis]
            body[VELOCITY_ERROR + axis] = velocity[axis] - along(body, axis).velocity


@interface.measure.register(Rotorcraft)
@inlined
def _measure(craft: Rotorcraft, body: Array, streams: Array, estimate: Array, state: Array) -> None:
    x, y, z = along(body, 0), along(body, 1), along(body, 2)
    position = _noisy(streams, (x.position, y.position, z.position), craft.position_noise)
    velocity = _noisy(streams, (x.velocity, y.velocity, z.velocity), craft.velocity_noise)
    spin = _noisy(streams, (body[SPIN], body[SPIN + 1], body[SPIN + 2]), craft.rate_noise)
    roll, pitch, _ = _noisy(streams, (0.0, 0.0, 0.0), craft.tilt_noise)
    attitude = compose(_turn(roll, pitch, 0.0), quaternion_at(body, ATTITUDE))
    _to_game(craft.velocity_loop, position, velocity, attitude, body, state)
    for axis in range(3):
        along(estimate, axis).position, along(estimate, axis).velocity = (
            position[axis],
            velocity[axis],
        )
    _tilts(attitude, spin, estimate)


@interface.attitude_of.register(Rotorcraft)
@inlined
def _attitude_of(craft: Rotorcraft, body: Array, yaw: float) -> Quaternion:
    return quaternion_at(body, ATTITUDE)


@interface.plan_wrenches.register(Rotorcraft)
@inlined
def _plan_wrenches(
    craft: Rotorcraft, readings: Array, path: Array, wrenches: Array, kept: Array
) -> None:
    for k in range(craft.substeps):
        torque = path[TORQUE, k], path[TORQUE + 1, k], path[TORQUE + 2, k]
        torque = rotate(quaternion_at(path[:, k], ATTITUDE), torque)
        for axis in range(3):
            wrenches[k, 0, axis], wrenches[k, 1, axis] = path[FORCE + axis, k], torque[axis]


@interface.read_body.register(Rotorcraft)
@inlined
def _read_body(craft: Rotorcraft, readings: Array, kept: Array, body: Array) -> None:
    attitude = quaternion_at(readings, QUATERNION)
    spin = rotate(
        inverse(attitude), (readings[ANGULAR], readings[ANGULAR + 1], readings[ANGULAR + 2])
    )
    for axis in range(3):
        along(body, axis).position = readings[axis]
        along(body, axis).velocity = readings[LINEAR + axis]
        body[SPIN + axis] = spin[axis]
    for index in range(4):
        body[ATTITUDE + index] = attitude[index]
    _tilts(attitude, spin, body)
