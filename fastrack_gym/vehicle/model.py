"""The paper's 10D near-hover quadrotor.

The state is (x, v_x, θ_x, ω_x, y, v_y, θ_y, ω_y, z, v_z) and the control (a_x, a_y, a_z).
Velocities are relative to the air: the wind adds to the rate of each position.
"""

import math

import numpy as np

from shields.arrays import Array
from shields.compiled import greater, inlined, kernel
from shields.games.linear import integrals

GRAVITY = 9.81
D0, D1, N0, THRUST_GAIN = 10.0, 8.0, 10.0, 0.91
MAX_TILT = math.radians(10)
CONTROL_LIMITS = np.array([[-MAX_TILT, -MAX_TILT, 0.0], [MAX_TILT, MAX_TILT, 1.5 * GRAVITY]])
BODY_RADIUS = 0.1  # m
CONTROL_PERIOD = 0.1  # s
SUBSTEPS = 24
PHYSICS_PERIOD = CONTROL_PERIOD / SUBSTEPS
ALLOWANCE = 1e-6  # The most that either physics strays from the equations, per state and period.
POSITION = slice(0, 10, 4)
VELOCITY = slice(1, 10, 4)

_TIMES = np.arange(1, SUBSTEPS + 1) * PHYSICS_PERIOD
_FREE, _HELD = np.stack([integrals(np.array([[-D1, 1.0], [-D0, 0]]), t) for t in _TIMES], axis=-1)
# (2, 3, SUBSTEPS): θ and ω after each substep, per unit of the first θ, the first ω and command.
_TILT = np.ascontiguousarray(np.concatenate([_FREE, N0 * _HELD[:, 1:]], axis=1))
PUSH, JERK = 10, 11  # Rows of a path, after the states: work space for `integrate`.


def path_space() -> Array:
    """Room for a path: a row for each state, a column for the start and each substep."""
    return np.zeros((JERK + 1, SUBSTEPS + 1))


def rates(state: Array, control: Array, wind: Array) -> Array:
    """The equations of motion, for arguments of shape (count, ...)."""
    rows = []
    for axis in range(2):
        _, speed, tilt, spin = state[4 * axis : 4 * axis + 4]
        rows += [speed + wind[axis], GRAVITY * np.tan(tilt)]
        rows += [spin - D1 * tilt, N0 * control[axis] - D0 * tilt]
    return np.array([*rows, state[9] + wind[2], THRUST_GAIN * control[2] - GRAVITY])


@inlined
def _tan_near_hover(x: float) -> float:
    """Up to 0.2 rad this series is good to 3e-12, and unlike the library's tan it vectorises."""
    s = x * x
    tail = (17 / 315 + s * (62 / 2835)) + (s * s) * (1382 / 155925)
    return x + (x * s) * ((1 / 3 + s * (2 / 15)) + (s * s) * tail)


@kernel
def _swing(tilts: Array, spins: Array, command: float, pushes: Array, jerks: Array) -> None:
    """From the first tilt and spin, fill in the rest, and g tan θ and its rate throughout."""
    tilt, spin, steepest = tilts[0], spins[0], abs(tilts[0])
    for k in range(SUBSTEPS):
        tilts[k + 1] = _TILT[0, 0, k] * tilt + _TILT[0, 1, k] * spin + _TILT[0, 2, k] * command
        spins[k + 1] = _TILT[1, 0, k] * tilt + _TILT[1, 1, k] * spin + _TILT[1, 2, k] * command
        steepest = greater(steepest, abs(tilts[k + 1]))
    for k in range(SUBSTEPS + 1):
        slope = _tan_near_hover(tilts[k]) if steepest <= 0.2 else math.tan(tilts[k])
        pushes[k] = GRAVITY * slope
        jerks[k] = GRAVITY * (1.0 + slope * slope) * (spins[k] - D1 * tilts[k])


@kernel
def _travel(pushes: Array, jerks: Array, drift: float, places: Array, speeds: Array) -> None:
    """From the first position and speed, fill in the rest by fourth-order Hermite quadrature."""
    h = PHYSICS_PERIOD
    for k in range(SUBSTEPS):  # First the changes, which do not depend on each other.
        bend = 0.35 * pushes[k] + 0.15 * pushes[k + 1] + h / 20 * jerks[k] - h / 30 * jerks[k + 1]
        places[k + 1] = h * drift + h * h * bend
        speeds[k + 1] = h / 2 * (pushes[k] + pushes[k + 1]) + h * h / 12 * (jerks[k] - jerks[k + 1])
    place, speed = places[0], speeds[0]
    for k in range(1, SUBSTEPS + 1):
        place, speed = place + (h * speed + places[k]), speed + speeds[k]
        places[k], speeds[k] = place, speed


@kernel
def integrate(state: Array, control: Array, wind: Array, path: Array) -> None:
    """Fill a path with the states through one control period. Tilt and height are exact."""
    for index in range(len(state)):
        path[index, 0] = state[index]
    for axis in range(2):
        first = 4 * axis
        _swing(path[first + 2], path[first + 3], control[axis], path[PUSH], path[JERK])
        _travel(path[PUSH], path[JERK], wind[axis], path[first], path[first + 1])
    height, climb, lift = state[8], state[9], THRUST_GAIN * control[2] - GRAVITY
    heights, climbs, ground_speed = path[8], path[9], climb + wind[2]
    for k in range(SUBSTEPS):
        heights[k + 1] = height + _TIMES[k] * (ground_speed + _TIMES[k] / 2 * lift)
        climbs[k + 1] = climb + _TIMES[k] * lift


@kernel
def hover_at(position: Array, state: Array) -> None:
    """Set the state to rest at a position."""
    state[:] = 0.0
    for axis in range(3):
        state[4 * axis] = position[axis]
