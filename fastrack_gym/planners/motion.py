"""How an accelerating plan answers a wanted velocity, and whether the shield would allow that."""

import math
from typing import Any, NamedTuple

import numpy as np

from shields import Filter
from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.plans.accelerating import AcceleratingPlan, approach_share, keeps_way_out
from shields.space import Space

SLACK = 1e-5  # m: kept beyond the shield's margin, since an action is rounded.
SPARE = 1e-5  # Periods: added to the braking, likewise.


class Motion(NamedTuple):
    """The plan's limits, each (3,), and its timing.

    Attributes:
        reach: How far from the measured position the shield takes space to be sensed.
        periods: For how many of the shield's periods a wanted velocity is held.
        lead: Seconds by which the vehicle trails the plan's head.
    """

    plan: AcceleratingPlan
    accelerations: Array
    speeds: Array
    margin: Array
    reach: Array
    period: float
    periods: int
    lead: float

    def braking_time(self, velocity: Array) -> Array:
        """Seconds to stop on a straight line, from each velocity."""
        periods = (np.abs(velocity) / self.accelerations).max(axis=-1) / self.period
        return np.ceil(periods - 1e-9) * self.period

    def cruise(self) -> Array:
        """(3,): the most that each axis can keep up, within its limit and the sensing range."""
        blind = self.accelerations * (self.lead + self.period)
        sight = np.maximum(self.reach - self.margin, 0.0)
        return np.minimum(np.sqrt(blind**2 + 2 * self.accelerations * sight) - blind, self.speeds)

    def stop(self, head: Array) -> Array:
        """Where the plan comes to rest, if it brakes from this position and velocity."""
        return head[0] + head[1] * self.braking_time(head[1]) / 2


def accelerates(shield: Filter) -> bool:
    """Whether the plan has limits on its acceleration. If not, it can stop at once."""
    return isinstance(shield.parameters.plan, AcceleratingPlan)


def motion_of(shield: Filter, dt: float) -> Motion:
    """The motion of a shield's plan, when each wanted velocity is held for `dt` seconds."""
    parameters, period = shield.parameters, shield.period
    if not isinstance(plan := parameters.plan, AcceleratingPlan) or len(plan.changes) != 3:
        raise ValueError(
            "this planner needs a plan that accelerates on three axes, as with the tables "
            f"'fast' and 'crazyflie'; that of {shield.table.game.name!r} does not"
        )
    if not (0 < dt < math.inf and math.isclose(periods := round(dt / period), dt / period)):
        raise ValueError(f"dt must be a whole number of the table's periods of {period:g} s: {dt}")
    # Within an action the position is measured again, with other noise.
    reach = parameters.sensing_range - plan.noise * (1 if periods == 1 else 3)
    limits = plan.changes / period, parameters.speeds[-1], parameters.margins[0] + SLACK, reach
    return Motion(plan, *limits, period, periods, plan.lead * period)


@kernel
def allowed(
    motion: Motion, head: Array, wanted: Array, obstacles: Any, walls: Array, work: Array
) -> bool:
    """Whether each period's step toward `wanted` passes the shield's braking test.

    The obstacles are boxes or a `CellMap`, and `work` is (5, 3).
    """
    position, velocity, following, end, step = work[0], work[1], work[2], work[3], work[4]
    plan, margin, space = motion.plan, motion.margin, Space(obstacles, walls, walls)
    for axis in range(3):
        position[axis], velocity[axis] = head[0, axis], head[1, axis]
    for _ in range(motion.periods):
        share = approach_share(plan, velocity, wanted)
        for axis in range(3):
            following[axis] = velocity[axis] + share * (wanted[axis] - velocity[axis])
        if not keeps_way_out(
            plan, position, velocity, following, space, margin, margin, SPARE, False, end, step
        ):
            return False
        for axis in range(3):
            position[axis], velocity[axis] = end[axis], following[axis]
    return True


@kernel
def allowed_share(
    motion: Motion, head: Array, wanted: Array, obstacles: Any, walls: Array, work: Array
) -> float:
    """About the largest share of a velocity that is `allowed`, or 0. `work` is (6, 3)."""
    low, high, share, trial = 0.0, 1.0, 1.0, work[5]
    while high - low > 0.01:
        for axis in range(3):
            trial[axis] = share * wanted[axis]
        fine = allowed(motion, head, trial, obstacles, walls, work)
        low, high = (share, high) if fine else (low, share)
        share = (low + high) / 2
    return low


@kernel
def nearest_allowed(
    motion: Motion,
    head: Array,
    wanted: Array,
    obstacles: Any,
    walls: Array,
    work: Array,
    out: Array,
) -> None:
    """Put in `out` an `allowed` velocity near to the wanted one, or a stop. `work` is (6, 3).

    It tries shares of the velocity, and lets each axis by itself go as wanted, coast or slow.
    """
    share, trial = allowed_share(motion, head, wanted, obstacles, walls, work), work[5]
    for axis in range(3):
        out[axis] = share * wanted[axis]
    least = _miss(motion, head[1], out, wanted)
    for choices in range(27):
        for axis in range(3):
            now, choice = head[1, axis], choices // 3**axis % 3
            change = motion.plan.changes[axis] * motion.periods
            slowed = now - min(max(now, -change), change)
            trial[axis] = wanted[axis] if choice == 0 else now if choice == 1 else slowed
        miss = _miss(motion, head[1], trial, wanted)
        if miss < least and allowed(motion, head, trial, obstacles, walls, work):
            least = miss
            for axis in range(3):
                out[axis] = trial[axis]


@inlined
def _miss(motion: Motion, velocity: Array, asked: Array, wanted: Array) -> float:
    """The squared distance from the wanted velocity, after a step toward the one asked for."""
    share, total = min(approach_share(motion.plan, velocity, asked) * motion.periods, 1.0), 0.0
    for axis in range(3):
        total += (velocity[axis] + share * (asked[axis] - velocity[axis]) - wanted[axis]) ** 2
    return total
