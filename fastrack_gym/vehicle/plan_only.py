"""`physics="plan"`: the planning model alone, as a vehicle that is always exactly on its plan.

The shield moves its plan as it would for a real vehicle, with the table's own bounds and limits.
Only its tracking is replaced: the control is the plan's velocity, which the body takes at once.
"""

from typing import NamedTuple

from fastrack_gym.vehicle import interface as vehicles
from fastrack_gym.vehicle.attitude import Quaternion, leaning
from fastrack_gym.vehicle.interface import STATES, along, position_row
from shields import interface as shields
from shields.arrays import Array
from shields.compiled import inlined
from shields.interface import Parameters, State


class PlanOnly(NamedTuple):
    """The vehicle. It is always level, and no wind moves it.

    Attributes:
        position_noise: That of the vehicle that it stands for, so that both get the same worlds.
            Nothing adds it to a measurement.
        positions: Where each axis's position lies in the game's state.
    """

    period: float
    radius: float
    position_noise: float
    positions: tuple[int, ...]
    substeps: int = 1
    tilt_limits: tuple[float, float] = 1.0, 1.0
    tilt_damping: float = 0.0
    body_size: int = STATES
    path_rows: int = STATES


class ExactTracking(NamedTuple):
    """The shield's method for it. `memory` is that of the table's own, which it leaves unused."""

    memory: int


@vehicles.hover.register(PlanOnly)
@inlined
def _hover(vehicle: PlanOnly, position: Array, body: Array) -> None:
    for axis in range(3):
        along(body, axis).position, along(body, axis).velocity = position[axis], 0.0


@vehicles.integrate.register(PlanOnly)
@inlined
def _integrate(
    vehicle: PlanOnly, body: Array, control: Array, yaw: float, wind: Array, path: Array
) -> None:
    for axis in range(3):
        row, here = position_row(axis), along(body, axis).position
        path[row, 0], path[row, 1] = here, here + control[axis] * vehicle.period
        path[row + 1, 1] = control[axis]


@vehicles.arrive.register(PlanOnly)
@inlined
def _arrive(vehicle: PlanOnly, path: Array, substep: int, body: Array) -> None:
    for axis in range(3):
        row = position_row(axis)
        along(body, axis).position, along(body, axis).velocity = path[row, 1], path[row + 1, 1]


@vehicles.measure.register(PlanOnly)
@inlined
def _measure(vehicle: PlanOnly, body: Array, streams: Array, estimate: Array, state: Array) -> None:
    for axis in range(3):
        along(estimate, axis).velocity = along(body, axis).velocity
        along(estimate, axis).position = along(body, axis).position
        state[vehicle.positions[axis]] = along(body, axis).position


@vehicles.attitude_of.register(PlanOnly)
@inlined
def _attitude_of(vehicle: PlanOnly, body: Array, yaw: float) -> Quaternion:
    return leaning(0.0, 0.0, yaw)


@shields.begin.register(ExactTracking)
@shields.holds.register(ExactTracking)
@inlined
def _holds(method: ExactTracking, shield: Parameters, state: State, rung: int) -> bool:
    """Unless someone has moved the body by hand, its error is zero."""
    inside = True
    for axis in range(3):
        inside &= abs(state.error[shield.positions[axis]]) <= shield.bounds[rung, axis]
    return inside


@shields.request.register(ExactTracking)
@inlined
def _request(method: ExactTracking, shield: Parameters, state: State, action: Array) -> None:
    """The action is the plan's acceleration."""
    for axis in range(3):
        state.wish[axis] = action[axis]


@shields.steer.register(ExactTracking)
@inlined
def _steer(method: ExactTracking, shield: Parameters, state: State, given: bool) -> bool:
    for axis in range(3):
        state.control[axis] = state.velocity[axis]
    return True
