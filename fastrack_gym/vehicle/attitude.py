"""Between a real quadrotor and a multirotor's game. `Autopilot` and the envs share these.

The game's state is a position, a velocity and a third number on each axis. On x and y that is the
slope, the tangent of the tilt toward that axis, and the control is the slope to take. On z it is
the acceleration that the thrust gives, which is not measured, and the control is the one to take.
Quaternions are (x, y, z, w), from the body to the world.
"""

import math

from fastrack_gym.vehicle.interface import GRAVITY
from shields import Table
from shields.arrays import Array
from shields.compiled import inlined

Quaternion = tuple[float, float, float, float]
Vector = tuple[float, float, float]

_STEEPEST = 0.5  # The cosine of the largest tilt that more thrust makes up for.


def require_multirotor(table: Table) -> None:
    """Refuse a table whose game does not have this layout."""
    parts = [part for part in table.game.subsystems for _ in range(part.copies)]
    layout = [(len(part.states), len(part.controls), len(part.planner)) for part in parts]
    if layout != [(3, 1, 1)] * 3 or table.game.solver != "tube":
        raise ValueError(
            f"the table {table.game.name!r} was solved for another vehicle: one with rotors needs "
            "'crazyflie', or a table solved from the game that `fastrack fit` writes"
        )


@inlined
def quaternion_at(values: Array, at: int) -> Quaternion:
    """Four of the values."""
    return values[at], values[at + 1], values[at + 2], values[at + 3]


@inlined
def compose(first: Quaternion, second: Quaternion) -> Quaternion:
    """The product: `second`, within the frame of `first`."""
    (ax, ay, az, aw), (bx, by, bz, bw) = first, second
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


@inlined
def inverse(turn: Quaternion) -> Quaternion:
    """The opposite turn."""
    return -turn[0], -turn[1], -turn[2], turn[3]


@inlined
def rotate(turn: Quaternion, vector: Vector) -> Vector:
    """The vector, turned."""
    (qx, qy, qz, w), (x, y, z) = turn, vector
    tx, ty, tz = 2 * (qy * z - qz * y), 2 * (qz * x - qx * z), 2 * (qx * y - qy * x)
    return (
        x + w * tx + qy * tz - qz * ty,
        y + w * ty + qz * tx - qx * tz,
        z + w * tz + qx * ty - qy * tx,
    )


@inlined
def leaning(slope_x: float, slope_y: float, yaw: float) -> Quaternion:
    """The attitude with these slopes: a turn by the yaw, then the shortest tilt."""
    w = 1.0 + math.sqrt(1.0 + slope_x * slope_x + slope_y * slope_y)
    scale = 1.0 / math.sqrt(slope_x * slope_x + slope_y * slope_y + w * w)
    tilt = -slope_y * scale, slope_x * scale, 0.0, w * scale
    return compose(tilt, (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)))


@inlined
def to_state(position: Vector, velocity: Vector, attitude: Quaternion, state: Array) -> float:
    """Fill in the game's state. Returns the cosine of the tilt, for `to_command`."""
    up = rotate(attitude, (0.0, 0.0, 1.0))
    for axis in range(3):
        state[3 * axis], state[3 * axis + 1] = position[axis], velocity[axis]
        state[3 * axis + 2] = up[axis] / max(up[2], 0.1) if axis < 2 else 0.0
    return up[2]


@inlined
def to_command(control: Array | Vector, cosine: float, yaw: float, command: Array) -> None:
    """Fill in an attitude and then a collective thrust, in m/s², from the game's control."""
    command[0], command[1], command[2], command[3] = leaning(control[0], control[1], yaw)
    command[4] = max(GRAVITY + control[2], 0.0) / max(cosine, _STEEPEST)
