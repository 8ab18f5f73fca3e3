"""The paper's 10D near-hover quadrotor.

The state is (x, v_x, θ_x, ω_x, y, v_y, θ_y, ω_y, z, v_z) and the control (a_x, a_y, a_z).
Velocities are relative to the air: the wind adds to the rate of each position.
"""

import math

import numpy as np

from fastrack_gym.vehicle.interface import GRAVITY, POSITION, STATES, Z, position_row
from shields import Table
from shields.arrays import Array
from shields.compiled import as_rows, greater, inlined, kernel
from shields.games.linear import integrals

D0, D1, N0, THRUST_GAIN = 10.0, 8.0, 10.0, 0.91
SUBSTEPS = 24
ALLOWANCE = 1e-6  # The most that either physics strays from the equations, per state and period.
MAX_PERIOD, MAX_TILT = 0.4, math.radians(60)  # Beyond these it could stray further.
PUSH, JERK = STATES, STATES + 1  # Rows of a path, after the states: work space for `follow`.


def is_near_hover(table: Table) -> bool:
    """Whether a table's game has this quadrotor's numbers of states and inputs."""
    parts = [part for part in table.game.subsystems for _ in range(part.copies)]
    layout = [(len(p.states), len(p.controls), len(p.planner), len(p.wind)) for p in parts]
    return layout == [(4, 1, 1, 1), (4, 1, 1, 1), (2, 1, 1, 1)]


def check_table(table: Table) -> None:
    """Refuse a table whose game is not this quadrotor, by comparing their equations."""
    parts, name = (
        [part for part in table.game.subsystems for _ in range(part.copies)],
        table.game.name,
    )
    if not is_near_hover(table):
        rotors = "; a multirotor's table goes with a vehicle such as 'crazyflie'" * (
            len(parts) == 3
        )
        raise ValueError(f"the table {name!r} was solved for another vehicle{rotors}")
    samples = [part.sample(32) for part in parts]
    state, control, planner, wind = (np.vstack(values) for values in zip(*samples, strict=True))
    solved = np.vstack([part.rates(*at) for part, at in zip(parts, samples, strict=True)])
    solved[POSITION] += planner
    if not np.allclose(solved, rates(state, control, wind), rtol=1e-9, atol=1e-9):
        raise ValueError(f"the table {name!r} was solved for other dynamics")
    least = min(part.allowance.get(state, 0.0) for part in parts for state in part.states)
    if table.kind == "certified" and least < ALLOWANCE:
        raise ValueError(
            f"the table {name!r} leaves too little for the simulator's error: its game "
            f"needs an allowance of at least {ALLOWANCE:g} on every state"
        )
    if table.game.period > MAX_PERIOD or np.abs([p.limits for p in parts[:2]]).max() > MAX_TILT:
        raise ValueError(
            f"the table {name!r} passes the simulator's limits: a period of {MAX_PERIOD:g} s, and "
            f"a tilt of {MAX_TILT:.3f} rad"
        )
    if table.game.delay or any(part.delay for part in parts):
        raise ValueError(f"the table {name!r} was solved for a delay, and this vehicle has none")


def tilt_response(period: float) -> Array:
    """(2, 3, SUBSTEPS): θ and ω after each substep, per unit of the first θ, ω and the command."""
    times = np.arange(1, SUBSTEPS + 1) * (period / SUBSTEPS)
    free, held = np.stack([integrals(np.array([[-D1, 1.0], [-D0, 0]]), t) for t in times], axis=-1)
    return np.ascontiguousarray(np.concatenate([free, N0 * held[:, 1:]], axis=1))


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


@inlined
def _respond(response: Array, tilt: float, spin: float, command: float, out: Array) -> None:
    flat = as_rows(response, 3, SUBSTEPS)  # With a known width, the loop vectorises.
    for k in range(SUBSTEPS):
        out[k + 1] = flat[0, k] * tilt + flat[1, k] * spin + flat[2, k] * command


@kernel
def _swing(
    response: Array, tilts: Array, spins: Array, command: float, pushes: Array, jerks: Array
) -> None:
    """From the first tilt and spin, fill in the rest, and g tan θ and its rate throughout."""
    tilt, spin, steepest = tilts[0], spins[0], abs(tilts[0])
    _respond(response[0], tilt, spin, command, tilts)
    _respond(response[1], tilt, spin, command, spins)
    for k in range(SUBSTEPS):
        steepest = greater(steepest, abs(tilts[k + 1]))
    for k in range(SUBSTEPS + 1):
        slope = _tan_near_hover(tilts[k]) if steepest <= 0.2 else math.tan(tilts[k])
        pushes[k] = GRAVITY * slope
        jerks[k] = GRAVITY * (1.0 + slope * slope) * (spins[k] - D1 * tilts[k])


@kernel
def _travel(
    h: float, pushes: Array, jerks: Array, drift: float, places: Array, speeds: Array
) -> None:
    """From the first position and speed, fill in the rest by fourth-order Hermite quadrature."""
    for k in range(SUBSTEPS):  # First the changes, which do not depend on each other.
        bend = 0.35 * pushes[k] + 0.15 * pushes[k + 1] + h / 20 * jerks[k] - h / 30 * jerks[k + 1]
        places[k + 1] = h * drift + h * h * bend
        speeds[k + 1] = h / 2 * (pushes[k] + pushes[k + 1]) + h * h / 12 * (jerks[k] - jerks[k + 1])
    place, speed = places[0], speeds[0]
    for k in range(1, SUBSTEPS + 1):
        place, speed = place + (h * speed + places[k]), speed + speeds[k]
        places[k], speeds[k] = place, speed


@kernel
def follow(
    h: float, response: Array, state: Array, control: Array, wind: Array, path: Array
) -> None:
    """Fill a path with the states through a period's substeps of `h`. Tilt and height are exact."""
    for index in range(len(state)):
        path[index, 0] = state[index]
    for axis in range(2):
        first = position_row(axis)
        _swing(response, path[first + 2], path[first + 3], control[axis], path[PUSH], path[JERK])
        _travel(h, path[PUSH], path[JERK], wind[axis], path[first], path[first + 1])
    height, climb, lift = state[Z], state[Z + 1], THRUST_GAIN * control[2] - GRAVITY
    heights, climbs, ground_speed = path[Z], path[Z + 1], climb + wind[2]
    for k in range(SUBSTEPS):
        time = (k + 1) * h
        heights[k + 1] = height + time * (ground_speed + time / 2 * lift)
        climbs[k + 1] = climb + time * lift
