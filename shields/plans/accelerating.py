"""A plan with limits on its acceleration. Its way out is to brake on a straight line.

Its newest point, the head, takes a step only if that step and the braking after it are clear of
the inflated obstacles and within sensed space. So braking is always safe. The vehicle is compared
with where the head was `lead` periods ago, and between samples with the chord from there.
Among movers, the way out may go on from rest with an escape to a refuge.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from shields import interface, reach
from shields.arrays import Array
from shields.compiled import as_rows, inlined, kernel
from shields.geometry import SKIN, is_free
from shields.interface import (
    ACCELERATION,
    DIVERTED,
    OVERRIDDEN,
    POSITION,
    SAFE,
    SHELTERED,
    VELOCITY,
    Parameters,
    State,
)
from shields.movers import Traffic

MAX_AXES = 6  # Three choices on each axis are tried, in every combination.
# Its memory is two counts, then rows with an entry for each axis. The last rows are a ring of the
# head's positions, of which NEWEST is the one at the end of this period.
NEWEST, BRAKING, COUNTS = range(3)  # BRAKING: the periods that the way out takes.
NEXT, ASKED, WANTED, TRIAL, POINT, STEP, MARGIN, SENSED = range(8)  # SENSED is a box: two rows.
RING = SENSED + 2


class AcceleratingPlan(NamedTuple):
    """Make one with `accelerating_plan`."""

    changes: Array  # (axes,): the most that the velocity may change in a period.
    noise: Array
    period: float
    lead: int
    memory: int

    def extra_range(self) -> Array:
        """(1,): the sensing range that it needs, beyond twice the bound and the body."""
        return np.array([(self.changes * self.period + self.noise).max()])

    def growth(self, speeds: Array) -> float:
        """How far its `extent` can move in a period: a step, and the braking that the step adds."""
        return float(((speeds + self.changes) * 2).max() * self.period + speeds.max() * self.period)


def accelerating_plan(
    accelerations: Array, noise: Array, period: float, lead: int
) -> AcceleratingPlan:
    """A plan from each axis's largest acceleration and position error, and the lead in periods."""
    if (axes := len(accelerations)) > MAX_AXES:
        raise ValueError(f"an accelerating plan has at most {MAX_AXES} axes, not {axes}")
    changes, memory = np.array(accelerations, float) * period, COUNTS + (RING + lead + 1) * axes
    return AcceleratingPlan(changes, np.array(noise, float), float(period), int(lead), int(memory))


@interface.place.register(AcceleratingPlan)
@inlined
def _place(plan: AcceleratingPlan, shield: Parameters, state: State) -> None:
    rows = as_rows(state.plan_memory[COUNTS:], RING + plan.lead + 1, len(state.plan))
    for axis in range(len(state.plan)):
        state.head[POSITION, axis] = state.plan[axis]
        for row in range(RING, len(rows)):
            rows[row, axis] = state.plan[axis]


@interface.extent.register(AcceleratingPlan)
@inlined
def _extent(plan: AcceleratingPlan, shield: Parameters, state: State, box: Array) -> None:
    counts = state.plan_memory
    rows = as_rows(counts[COUNTS:], RING + plan.lead + 1, len(state.plan))
    for axis in range(len(state.plan)):
        braking = rows[NEXT, axis] * counts[BRAKING] * plan.period / 2
        low = high = rows[RING + int(counts[NEWEST]), axis] + braking
        for row in range(RING, len(rows)):
            low, high = min(low, rows[row, axis]), max(high, rows[row, axis])
        box[0, axis], box[1, axis] = low, high


@inlined
def _braking_periods(plan: AcceleratingPlan, velocity: Array) -> int:
    longest = 0.0
    for axis in range(len(velocity)):
        longest = max(longest, abs(velocity[axis]) / plan.changes[axis])
    return math.ceil(longest)


@kernel
def _keeps_way_out(
    plan: AcceleratingPlan, head: Array, rows: Array, boxes: Array, margin: Array
) -> bool:
    """Whether the head may step to the TRIAL velocity, and brake from there."""
    velocity, point, step = rows[TRIAL], rows[POINT], rows[STEP]
    seconds, sensed = _braking_periods(plan, velocity) * plan.period, rows[SENSED:RING]
    for axis in range(len(point)):
        stride = (head[VELOCITY, axis] + velocity[axis]) / 2 * plan.period
        point[axis], step[axis] = head[POSITION, axis] + stride, velocity[axis] / 2 * seconds
    if not is_free(point, step, boxes, sensed, rows[MARGIN]):
        return False
    for axis in range(len(point)):
        step[axis] = point[axis] - head[POSITION, axis]
    return is_free(head[POSITION], step, boxes, sensed, margin)


@kernel
def _avoids_movers(
    shield: Parameters, state: State, rows: Array, boxes: Array, traffic: Traffic, refuge: bool
) -> bool:
    """After `_keeps_way_out`: the same for movers. With `refuge`, it needs an escape too."""
    plan, point, step, head = shield.plan, rows[POINT], rows[STEP], state.head[POSITION]
    if not reach.leg_is_clear(shield, state, traffic, head, step, plan.lead, 1, reach.STEADY):
        return False
    first, periods = plan.lead + 1, _braking_periods(plan, rows[TRIAL])
    for axis in range(len(step)):
        step[axis] = rows[TRIAL, axis] / 2 * periods * plan.period
    if not reach.leg_is_clear(shield, state, traffic, point, step, first, periods, reach.SLOWING):
        return False
    for axis in range(len(step)):
        point[axis] += step[axis]
    first, sensed = first + periods, rows[SENSED:RING]
    return not refuge or reach.find_escape(
        shield, state, traffic, point, first, plan.changes, boxes, sensed
    )


@kernel
def _may_shelter(shield: Parameters, state: State, rows: Array, traffic: Traffic) -> bool:
    """Whether to look for a first refuge: no mover can come before the lead has been flown.

    Without a refuge, that was checked only for the periods in which the plan moves.
    """
    lead, step = shield.plan.lead, rows[STEP]
    clear = reach.refuge_may_exist(shield, traffic, rows[SENSED:RING])
    for period in range(lead):
        start = rows[RING + (int(state.plan_memory[NEWEST]) + 1 + period) % (lead + 1)]
        end = rows[RING + (int(state.plan_memory[NEWEST]) + 2 + period) % (lead + 1)]
        for axis in range(len(step)):
            step[axis] = end[axis] - start[axis]
        clear = clear and reach.leg_is_clear(
            shield, state, traffic, start, step, period, 1, reach.STEADY
        )
    return clear


@kernel
def _escape(shield: Parameters, state: State, rows: Array, boxes: Array, walls: Array) -> None:
    """When the braking is over: set NEXT to go on with the escape, if there is one."""
    kept = state.traffic_memory
    if kept[reach.LEFT] == kept[reach.PERIODS]:
        reach.check_escape(shield, state, state.head[POSITION], boxes, walls)
    if kept[reach.LEFT]:
        left, half = kept[reach.LEFT] - 1, kept[reach.PERIODS] / 2
        change = kept[reach.DISTANCE] / (half * half * shield.period)
        rows[NEXT, int(kept[reach.AXIS])] = change * min(left, 2 * half - left)
        kept[reach.LEFT] = left


@inlined
def _distance(plan: AcceleratingPlan, velocity: Array, wanted: Array) -> float:
    total = 0.0
    for axis in range(len(wanted)):
        total += ((velocity[axis] - wanted[axis]) / plan.changes[axis]) ** 2
    return total


@inlined
def _want(plan: AcceleratingPlan, shield: Parameters, state: State, rows: Array) -> None:
    """Set the next velocity that is ASKED for, and the same within the top speed as WANTED."""
    now, share = state.head[VELOCITY], 1.0
    for axis in range(len(now)):  # Toward a wished velocity, it goes in a straight line.
        share = min(share, plan.changes[axis] / max(abs(state.wish[axis] - now[axis]), 1e-300))
    for axis in range(len(now)):
        change, top = plan.changes[axis], shield.speeds[0, axis]
        if shield.control_actions:
            free = now[axis] + change * min(max(state.wish[axis], -1.0), 1.0)
        else:
            free = state.wish[axis] - (1.0 - share) * (state.wish[axis] - now[axis])
        rows[ASKED, axis], rows[WANTED, axis] = free, min(max(free, -top), top)


@inlined
def _choose(
    shield: Parameters, state: State, rows: Array, boxes: Array, traffic: Any, refuge: bool
) -> bool:
    """Replace NEXT by any velocity that is nearer to WANTED, and keeps a way out.

    Each axis does as it is asked, coasts or slows, so that the plan slides along faces. A first
    `refuge` from movers is worth any of these.
    """
    plan, head, margin = shield.plan, state.head, shield.margins[0]
    least, found = _distance(plan, rows[NEXT], rows[WANTED]), False
    if refuge and not state.flags[SHELTERED]:
        least = np.inf
    for choices in range(3 ** head.shape[1]):
        digits = choices
        for axis in range(head.shape[1]):
            now, change, choice = head[VELOCITY, axis], plan.changes[axis], digits % 3
            slowed, digits = now - min(max(now, -change), change), digits // 3
            rows[TRIAL, axis] = (
                rows[WANTED, axis] if choice == 0 else now if choice == 1 else slowed
            )
        distance = _distance(plan, rows[TRIAL], rows[WANTED])
        if distance < least and _keeps_way_out(plan, head, rows, boxes, margin):
            if traffic is not None:
                if not _avoids_movers(shield, state, rows, boxes, traffic, refuge):
                    continue
                if refuge:
                    reach.keep_escape(state)
            least, found = distance, True
            for axis in range(head.shape[1]):
                rows[NEXT, axis] = rows[TRIAL, axis]
        if least == 0.0:
            break
    return found


@inlined
def _improve(shield: Parameters, state: State, rows: Array, boxes: Array, traffic: Any) -> bool:
    """`_choose`, with a refuge from movers if there is one to keep or to gain."""
    if traffic is not None:
        sheltered = state.flags[SHELTERED] != 0
        if sheltered or _may_shelter(shield, state, rows, traffic):
            found = _choose(shield, state, rows, boxes, traffic, True)
            if found or sheltered:
                return found
    return _choose(shield, state, rows, boxes, traffic, False)


@interface.move.register(AcceleratingPlan)
@inlined
def _move(
    plan: AcceleratingPlan,
    shield: Parameters,
    state: State,
    boxes: Array,
    walls: Array,
    traffic: Any,
) -> None:
    counts, head, flags, axes = state.plan_memory, state.head, state.flags, len(state.plan)
    rows = as_rows(counts[COUNTS:], RING + plan.lead + 1, axes)
    newest, braking = int(counts[NEWEST]), counts[BRAKING]
    for axis in range(axes):
        head[POSITION, axis], head[VELOCITY, axis] = rows[RING + newest, axis], rows[NEXT, axis]
        rows[NEXT, axis] *= (braking - 1) / braking if braking > 0 else 0.0
        # Obstacles were sensed about the true position, which is within the noise of this one.
        centre = state.plan[axis] + state.error[shield.positions[axis]]
        sight = shield.sensing_range - plan.noise[axis]
        rows[SENSED, axis] = max(walls[0, axis], centre - sight)
        rows[SENSED + 1, axis] = min(walls[1, axis], centre + sight)
        rows[MARGIN, axis] = shield.margins[0, axis] + SKIN  # So that rounding stays outside.
    if traffic is not None:  # noqa: SIM102
        if braking == 0:
            _escape(shield, state, rows, boxes, walls)
    _want(plan, shield, state, rows)
    counts[BRAKING] = max(braking - 1, 0)
    if not shield.enabled:
        for axis in range(axes):
            rows[NEXT, axis] = rows[WANTED, axis]
    elif flags[SAFE] and _improve(shield, state, rows, boxes, traffic):
        counts[BRAKING] = _braking_periods(plan, rows[NEXT])
    state.correction[0] = _distance(plan, rows[NEXT], rows[ASKED])
    changed = shield.enabled and state.correction[0] > 1e-12
    flags[DIVERTED] = flags[OVERRIDDEN] = changed  # The control follows the plan's acceleration.

    counts[NEWEST] = newest = (newest + 1) % (plan.lead + 1)
    for axis in range(axes):
        now, then = head[VELOCITY, axis], rows[NEXT, axis]
        head[ACCELERATION, axis] = (then - now) / plan.period
        rows[RING + newest, axis] = head[POSITION, axis] + (now + then) / 2 * plan.period
        rows[STEP, axis] = rows[RING + (newest + 1) % (plan.lead + 1), axis] - state.plan[axis]
        state.velocity[axis] = rows[STEP, axis] / plan.period
    # This was clear when the head passed, unless an obstacle has come since.
    flags[SAFE] &= is_free(state.plan, rows[STEP], boxes, walls, shield.margins[0])
