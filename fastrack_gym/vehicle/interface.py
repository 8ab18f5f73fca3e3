"""What the envs and the two physics know of a vehicle.

A vehicle is a named tuple with the fields `period`, `substeps`, `radius`, `tilt_limits`,
`tilt_damping`, `position_noise`, `body_size` and `path_rows`, and a kernel registered for each
generic function here. For PyBullet it also has a `mass` and an `inertia`.

Its `body` is all of its true state, and starts with the paper's ten numbers. A `path` has a column
for the start of a period and for each substep, and starts with a row for each of the same ten.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from shields.arrays import Array
from shields.compiled import generic, inlined

GRAVITY = 9.81  # m/s²
STEP_SECONDS = 0.1  # An env step, for a vehicle with a quicker control loop.
STATES = 10  # x, v_x, θ_x, ω_x, y, v_y, θ_y, ω_y, z, v_z
POSITION = slice(0, STATES, 4)
VELOCITY = slice(1, STATES, 4)
X, Y, Z = range(STATES)[POSITION]
# PyBullet's readings of a body, as one array: position, quaternion, velocity, angular velocity.
QUATERNION, LINEAR, ANGULAR, READINGS = 3, 7, 10, 13


_AXIS = numba.from_dtype(
    np.dtype([(name, float) for name in ("position", "velocity", "tilt", "spin")], align=True)
)


def _along(_: Any, state: Any, axis: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        first = context.make_array(state)(context, builder, operands[0]).data
        axes = builder.bitcast(first, context.get_value_type(_AXIS))
        return builder.gep(axes, [operands[1]])

    return (_AXIS(state, numba.intp), emit) if state.layout == "C" else None


# In a kernel, `along(state, axis)` is one axis of the ten numbers as a record, to read or assign.
# It has a `position` and a `velocity`, and on x and y also a `tilt` (θ) and a `spin` (ω).
along: Any = intrinsic(_along)


@inlined
def position_row(axis: int) -> int:
    """The row of a path that holds the position on an axis. The velocity's is the next."""
    return (Y - X) * axis


def path_space(vehicle: Any) -> Array:
    """Room for a path."""
    return np.zeros((vehicle.path_rows, vehicle.substeps + 1))


@generic
def hover(vehicle: Any, position: Array, body: Array) -> None:
    """Put the body at rest at a position."""


@generic
def integrate(
    vehicle: Any, body: Array, control: Array, yaw: float, wind: Array, path: Array
) -> None:
    """Send the control and the yaw to take, and fill in the next period's path in free flight."""


@generic
def arrive(vehicle: Any, path: Array, substep: int, body: Array) -> None:
    """Put the body where the path is after so many substeps."""


@generic
def measure(vehicle: Any, body: Array, streams: Array, estimate: Array, state: Array) -> None:
    """Read the sensors: as the agent's `estimate` of the ten numbers, and as the game's `state`."""


@generic
def attitude_of(vehicle: Any, body: Array, yaw: float) -> Any:
    """The body's true quaternion. One whose model has no yaw takes the one that it is sent."""


@generic
def plan_wrenches(vehicle: Any, readings: Array, path: Array, wrenches: Array, kept: Array) -> None:
    """For PyBullet: each substep's force, in the body's frame, and torque, in the world's.

    `wrenches` is (substeps, 2, 3). `kept` is five numbers for `read_body`.
    """


@generic
def read_body(vehicle: Any, readings: Array, kept: Array, body: Array) -> None:
    """For PyBullet: update the body from the readings."""
