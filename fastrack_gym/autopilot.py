"""The shield for a real quadrotor: a wanted velocity in, a flight controller's command out."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.shipped import load_table
from fastrack_gym.vehicle.attitude import require_multirotor, to_command, to_state
from fastrack_gym.vehicle.velocity import takes_velocities
from shields import Filter, MoverLimits, Table
from shields.arrays import Array, finite
from shields.attributes import fixed
from shields.compiled import Specialised
from shields.files import PathLike
from shields.interface import REST
from shields.readings import read_values

OVERSHOOT = math.radians(20)  # A tilt this far beyond the steepest command is an upset.
STEEPEST = math.radians(45)  # A flight controller that is sent velocities may command this tilt.


class Command(NamedTuple):
    """With an attitude table: what to send to the flight controller, and what the shield knows.

    Attributes:
        quaternion: (4,): the attitude to take, as (x, y, z, w) from the body to the world.
        thrust: Collective thrust over the vehicle's mass, in m/s². Hover is about 9.81.
        plan: (3,): where the plan is, at the time of the measurement.
        bound: (3,): how near the vehicle stays to the plan, in metres.
        guaranteed: The vehicle is within the bound, and stays so if it keeps to its table's limits.
        intervened: The plan does not head for the wanted velocity as fast as it could.
    """

    quaternion: Array
    thrust: float
    plan: Array
    bound: Array
    guaranteed: bool
    intervened: bool


class VelocityCommand(NamedTuple):
    """With a velocity table: what to send to the flight controller, and what the shield knows.

    Attributes:
        velocity: (3,): the setpoint, in m/s in the world's frame.
        yaw: The heading to hold, in radians from x toward y, between -π and π.
        plan: As in a `Command`, like the rest.
    """

    velocity: Array
    yaw: float
    plan: Array
    bound: Array
    guaranteed: bool
    intervened: bool


def _of_filter(name: str, assignable: bool) -> Any:
    def assign(pilot: "Autopilot", value: Any) -> None:
        setattr(pilot.filter, name, value)

    read = lambda pilot: getattr(pilot.filter, name)  # noqa: E731
    return property(read, assign if assignable else None, doc=getattr(Filter, name).__doc__)


class Autopilot:
    """Flies a quadrotor toward wanted velocities, and keeps it off the obstacles that it is shown.

    Everything is in the world's frame, with z up, in SI units. Quaternions are (x, y, z, w), from
    the body to the world.

    Args:
        table: A multirotor's table, its shipped name or its path. With a velocity table, such as
            "crazyflie-velocity", `step` returns a `VelocityCommand`; otherwise a `Command`.
        sensing_range: Every obstacle within this distance on each axis is among those given.
        body_radius: The vehicle lies within this distance of its position.
        mover_limits: What moving obstacles keep to: one `MoverLimits`, or one for each kind.

    Attributes:
        filter: The `shields.Filter` inside.
        reason: Why the last command is not guaranteed, as a short sentence. Empty if it is.
        yaw: The heading that is held, in radians. Give `step` a new one.
        period: Seconds from one `step` to the next.
    """

    def __init__(
        self,
        table: Table | PathLike,
        sensing_range: float,
        body_radius: float = 0.1,
        mover_limits: MoverLimits | Sequence[MoverLimits] | None = None,
    ) -> None:
        self._velocities = takes_velocities((loaded := load_table(table)).game)
        if not self._velocities:
            require_multirotor(loaded)
        self._filter = Filter(loaded, body_radius, sensing_range, mover_limits=mover_limits)
        parameters = self._filter.parameters
        slopes = np.abs(parameters.controls[:, :2]).max(axis=0)
        steepest = STEEPEST if self._velocities else math.atan(math.hypot(*slopes))
        self._yaw, self._upset, self._is_upset = 0.0, math.cos(steepest + OVERSHOOT), False
        self._to_state, self._to_command = Specialised(to_state), Specialised(to_command)
        self._to_command.prepare(np.zeros(3), 1.0, 0.0, np.zeros(5))
        self._speeds = parameters.speeds[-1].tolist()

    filter = fixed(lambda self: self._filter, "filter")
    table = fixed(lambda self: self._filter.table, "table")
    yaw = property(lambda self: self._yaw)
    period = _of_filter("period", False)
    sensing_range = _of_filter("sensing_range", True)
    body_radius = _of_filter("body_radius", True)
    mover_limits = _of_filter("mover_limits", True)

    @property
    def reason(self) -> str:
        if self._is_upset:
            return "the vehicle is upset, or its quaternion is not in the order (x, y, z, w)"
        return self._filter.reason

    def reset(
        self,
        position: Any,
        velocity: Any,
        quaternion: Any,
        obstacles: Any,
        walls: Any,
        movers: Any = (),
        kinds: Any = None,
        *,
        time: float | None = None,
    ) -> None:
        """Take over at a hover or in steady flight, and hold the present yaw.

        The arguments are those of `step`. A ValueError refuses a vehicle that is far from level,
        beyond the table's speeds, too near an obstacle, or without room to brake. The first call
        compiles or loads the kernels, so make one before the vehicle flies.
        """
        self._filter.stop()
        position, velocity = finite(position, (3,), "position"), finite(velocity, (3,), "velocity")
        *_, z, w = quaternion = finite(quaternion, (4,), "quaternion")
        if abs((length := math.hypot(*quaternion)) - 1) > 0.05:
            raise ValueError(f"quaternion must have a length of 1, not {length:.3g}")
        state, cosine = self._read(position, velocity, quaternion)
        if cosine < 0.5:
            raise ValueError(
                f"quaternion {quaternion.round(3).tolist()} is far from level; the order is "
                "(x, y, z, w), and z is up"
            )
        self._filter.reset(state, obstacles, walls, movers, kinds, velocity=velocity, time=time)
        self._yaw, self._is_upset = math.remainder(2 * math.atan2(z, w), math.tau), False

    def step(
        self,
        position: Any,
        velocity: Any,
        quaternion: Any,
        wanted_velocity: Any,
        obstacles: Any,
        walls: Any,
        yaw: float | None = None,
        movers: Any = (),
        kinds: Any = None,
        *,
        time: float | None = None,
    ) -> Any:
        """The next `Command` or `VelocityCommand`. Call it every `period`.

        Only a wrong shape or type raises. Any other bad value brakes the vehicle, and unless it is
        only the wanted velocity or the yaw, withdraws the guarantee. So does a measurement that is
        frozen, stale or impossible. A tilt 20° beyond any that is commanded gives a level command.

        Args:
            position: (3,): as measured, in metres.
            velocity: (3,): as measured, over the ground, in m/s.
            quaternion: (4,): the measured attitude.
            wanted_velocity: (3,): one beyond the table's speeds is slowed, in the same direction.
            obstacles: (count, 2, 3): low and high corners of the sensed, unmoving boxes. Or a
                `FreeSpace`.
            walls: (2, 3): low and high corners of the space to stay in.
            yaw: A new heading to hold, in radians from x toward y. Change it gently.
            movers: (count, 2, 3): the sensed boxes that move, as they are now.
            kinds: (count,): each mover's index among the `mover_limits`, if there are several.
            time: When the state was measured, in seconds on any clock that does not go back. The
                plan then keeps to that clock, however the loop runs. A time that repeats means
                that no new state has come.
        """
        wanted = read_values(wanted_velocity, (3,), "wanted_velocity").tolist()
        shares = [speed / top for speed, top in zip(wanted, self._speeds)]  # noqa: B905 (quicker)
        heading = self._yaw if yaw is None else float(read_values(yaw, (), "yaw"))
        largest = max(*map(abs, shares), 1.0)
        if not math.isfinite(heading):
            heading, largest = self._yaw, math.nan
        state, cosine = self._read(position, velocity, quaternion)
        if upset := cosine < self._upset:  # The game has no such state.
            state[:] = np.nan
        action = np.array([share / largest for share in shares])
        decision = self._filter.step(state, action, obstacles, walls, movers, kinds, time=time)
        self._yaw, self._is_upset, control = heading, upset, decision.control
        if self._velocities:
            return VelocityCommand(control, math.remainder(heading, math.tau), *decision[1:5])
        if upset:
            control, cosine = self._filter.parameters.controls[REST] * (0, 0, 1), 1.0
        elif not decision.guaranteed and (self._filter.is_blind or math.isnan(cosine)):
            cosine = 1 / math.hypot(
                1, *control[:2]
            )  # The commanded tilt's, for want of a true one.
        self._to_command(control, cosine, heading, command := np.empty(5))
        return Command(command[:4], float(command[4]), *decision[1:5])

    def _read(self, position: Any, velocity: Any, quaternion: Any) -> tuple[Array, float]:
        """The game's state, and the cosine of the tilt. Both hold NaN for a bad quaternion."""
        x, y, z, w = read_values(quaternion, (4,), "quaternion").tolist()
        length, state = math.hypot(x, y, z, w) or math.nan, np.empty(9)
        position = tuple(read_values(position, (3,), "position").tolist())
        velocity = tuple(read_values(velocity, (3,), "velocity").tolist())
        attitude = x / length, y / length, z / length, w / length
        cosine = self._to_state(position, velocity, attitude, state)
        if self._velocities:
            at, state = self._filter.parameters.positions, np.zeros(self._filter.parameters.states)
            state[at], state[at + 1] = position, velocity if math.isfinite(cosine) else np.nan
        return state, cosine
