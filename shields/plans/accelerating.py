"""A plan with limits on its acceleration. Its way out is to brake on a straight line.

Its newest point, the head, takes a step only if that step and the braking after it are known to be
free. So braking is always safe. The vehicle is compared with where the head was `lead` periods ago,
and between samples with the chord from there. Among movers, the way out may go on from rest with an
escape to a refuge.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from shields import interface, reach
from shields.arrays import Array
from shields.compiled import as_rows, inlined, kernel
from shields.interface import Parameters, State, may_leave_way_out
from shields.movers import Traffic
from shields.references import by_reference
from shields.space import SKIN, Space, is_clear, is_still_clear

MAX_AXES = 6  # Three choices on each axis are tried, in every combination.


@by_reference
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


class Memory(NamedTuple):
    """`State.plan_memory`, by name. All but the last three are (axes,).

    Attributes:
        position: The head's, at the start of this period.
        following: The head's velocity at the end of this period.
        asked, wanted: The `following` that the wish asks for, and the same within the top speed.
        trial: A `following` under consideration.
        point, step: Scratch, for a segment.
        braking_margin: The margin, and a little more so that rounding stays outside it.
        options, costs: (3, axes): the three values that each axis may take in a `trial`, and what
            each adds to its distance from `wanted`.
        trail: (lead + 1, axes): the head's last positions, as a ring. The row `status.newest` is
            the one at the end of this period, and the row after it is the plan's then.
    """

    position: Array
    following: Array
    asked: Array
    wanted: Array
    trial: Array
    point: Array
    step: Array
    braking_margin: Array
    options: Array
    costs: Array
    trail: Array


_VECTORS = 14  # The rows before the trail.


def accelerating_plan(
    accelerations: Array, noise: Array, period: float, lead: int
) -> AcceleratingPlan:
    """A plan from each axis's largest acceleration and position error, and the lead in periods."""
    if (axes := len(accelerations)) > MAX_AXES:
        raise ValueError(f"an accelerating plan has at most {MAX_AXES} axes, not {axes}")
    changes, memory = np.array(accelerations, float) * period, (_VECTORS + lead + 1) * axes
    return AcceleratingPlan(changes, np.array(noise, float), float(period), int(lead), int(memory))


@inlined
def _memory(plan: AcceleratingPlan, state: State) -> Memory:
    row = as_rows(state.plan_memory, _VECTORS + plan.lead + 1, len(state.plan))
    vectors = row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7]
    return Memory(*vectors, row[8:11], row[11:_VECTORS], row[_VECTORS:])


@interface.place.register(AcceleratingPlan)
@inlined
def _place(plan: AcceleratingPlan, shield: Parameters, state: State) -> None:
    trail = _memory(plan, state).trail
    for row in range(len(trail)):
        for axis in range(len(state.plan)):
            trail[row, axis] = state.plan[axis]


@kernel
def launch(shield: Parameters, state: State, velocity: Array, space: Space, traffic: Any) -> bool:
    """Give a plan that was just placed a steady velocity. False if its way out is not clear."""
    plan, status, memory = shield.plan, state.status, _memory(shield.plan, state)
    status.newest, status.braking = plan.lead, _braking_periods(plan, velocity, 0.0)
    head, step = memory.trail[plan.lead], memory.step
    for axis in range(len(velocity)):
        state.velocity[axis] = memory.following[axis] = velocity[axis]
        for row in range(plan.lead + 1):
            memory.trail[row, axis] += velocity[axis] * plan.period * row
        step[axis] = velocity[axis] * plan.period * (plan.lead + status.braking / 2)
        memory.braking_margin[axis] = shield.margins[0, axis] + SKIN
    clear = is_clear(space, state.plan, step, memory.braking_margin, False)
    if traffic is not None:
        for axis in range(len(velocity)):
            step[axis] = velocity[axis] * plan.period * plan.lead
        clear &= reach.leg_is_clear(
            shield, state, traffic, state.plan, step, 0, plan.lead, reach.STEADY
        )
        _braking(plan, velocity, status.braking, step)
        clear &= reach.leg_is_clear(
            shield, state, traffic, head, step, plan.lead, status.braking, reach.SLOWING
        )
    return clear


@interface.head.register(AcceleratingPlan)
@inlined
def _head(plan: AcceleratingPlan, shield: Parameters, state: State, out: Array) -> None:
    memory = _memory(plan, state)
    for axis in range(len(state.plan)):
        out[0, axis], out[1, axis] = memory.trail[state.status.newest, axis], memory.following[axis]


@interface.extent.register(AcceleratingPlan)
@inlined
def _extent(plan: AcceleratingPlan, shield: Parameters, state: State, box: Array) -> None:
    memory, status = _memory(plan, state), state.status
    for axis in range(len(state.plan)):
        braking = memory.following[axis] * status.braking * plan.period / 2
        low = high = memory.trail[status.newest, axis] + braking
        for row in range(len(memory.trail)):
            low, high = min(low, memory.trail[row, axis]), max(high, memory.trail[row, axis])
        box[0, axis], box[1, axis] = low, high


@inlined
def _braking_periods(plan: AcceleratingPlan, velocity: Array, spare: float) -> int:
    longest = 0.0
    for axis in range(len(velocity)):
        longest = max(longest, abs(velocity[axis]) / plan.changes[axis])
    return math.ceil(longest + spare)


@inlined
def _braking(plan: AcceleratingPlan, velocity: Array, periods: int, step: Array) -> None:
    """Put in `step` how far the head goes as it brakes evenly to rest."""
    for axis in range(len(velocity)):
        step[axis] = velocity[axis] / 2 * (periods * plan.period)


@inlined
def keeps_way_out(
    plan: AcceleratingPlan,
    position: Array,
    velocity: Array,
    following: Array,
    space: Space,
    margin: Array,
    braking_margin: Array,
    spare: float,
    leaving: bool,
    point: Array,
    step: Array,
) -> bool:
    """The braking test: whether a head may go on to the velocity `following`, and then brake.

    `spare` periods are added before the braking is rounded up to whole ones. If the answer is yes,
    `step` is left as the head's step in that period, and `point` as where it ends.
    """
    for axis in range(len(point)):
        point[axis] = position[axis] + (velocity[axis] + following[axis]) / 2 * plan.period
    _braking(plan, following, _braking_periods(plan, following, spare), step)
    if not is_clear(space, point, step, braking_margin, leaving):
        return False
    for axis in range(len(point)):
        step[axis] = point[axis] - position[axis]
    return is_clear(space, position, step, margin, leaving)


@inlined
def approach_share(plan: AcceleratingPlan, velocity: Array, wanted: Array) -> float:
    """The share of the way from a velocity to a wanted one that the head can go in a period."""
    share = 1.0
    for axis in range(len(velocity)):
        share = min(share, plan.changes[axis] / max(abs(wanted[axis] - velocity[axis]), 1e-300))
    return share


@kernel
def _avoids_movers(
    shield: Parameters, state: State, space: Space, traffic: Traffic, refuge: bool
) -> bool:
    """After `keeps_way_out`: the same for movers. With `refuge`, it needs an escape too."""
    plan, memory = shield.plan, _memory(shield.plan, state)
    head, point, step = memory.position, memory.point, memory.step
    if not reach.leg_is_clear(shield, state, traffic, head, step, plan.lead, 1, reach.STEADY):
        return False
    first, periods = plan.lead + 1, _braking_periods(plan, memory.trial, 0.0)
    _braking(plan, memory.trial, periods, step)
    if not reach.leg_is_clear(shield, state, traffic, point, step, first, periods, reach.SLOWING):
        return False
    for axis in range(len(step)):
        point[axis] += step[axis]
    return not refuge or reach.find_escape(
        shield, state, traffic, point, first + periods, plan.changes, space
    )


@kernel
def _may_shelter(shield: Parameters, state: State, space: Space, traffic: Traffic) -> bool:
    """Whether to look for a first refuge: no mover can come before the lead has been flown.

    Without a refuge, that was checked only for the periods in which the plan moves.
    """
    lead, memory = shield.plan.lead, _memory(shield.plan, state)
    clear = reach.refuge_may_exist(shield, traffic, space.sensed)
    for period in range(lead):
        start = memory.trail[(state.status.newest + 1 + period) % (lead + 1)]
        end = memory.trail[(state.status.newest + 2 + period) % (lead + 1)]
        for axis in range(len(start)):
            memory.step[axis] = end[axis] - start[axis]
        clear = clear and reach.leg_is_clear(
            shield, state, traffic, start, memory.step, period, 1, reach.STEADY
        )
    return clear


@kernel
def _escape(shield: Parameters, state: State, space: Space) -> None:
    """When the braking is over: set `following` to go on with the escape, if there is one."""
    escape, memory = state.status.escape, _memory(shield.plan, state)
    if escape.left == escape.periods:
        reach.check_escape(shield, state, memory.position, space)
    if escape.left:
        left, half = escape.left - 1, escape.periods / 2
        change = escape.distance / (half * half * shield.period)
        memory.following[escape.axis] = change * min(left, 2 * half - left)
        escape.left = left


@inlined
def _distance(plan: AcceleratingPlan, velocity: Array, wanted: Array) -> float:
    total = 0.0
    for axis in range(len(wanted)):
        total += ((velocity[axis] - wanted[axis]) / plan.changes[axis]) ** 2
    return total


@inlined
def _want(shield: Parameters, state: State, asked: Array, wanted: Array) -> None:
    """From the wish, set these two. Toward a wished velocity, the head's goes straight."""
    now, share = state.head_velocity, approach_share(shield.plan, state.head_velocity, state.wish)
    for axis in range(len(now)):
        change, top = shield.plan.changes[axis], shield.speeds[0, axis]
        if shield.control_actions:
            free = now[axis] + change * min(max(state.wish[axis], -1.0), 1.0)
        else:
            free = state.wish[axis] - (1.0 - share) * (state.wish[axis] - now[axis])
        asked[axis], wanted[axis] = free, min(max(free, -top), top)


@inlined
def _list_options(
    plan: AcceleratingPlan, velocity: Array, wanted: Array, options: Array, costs: Array
) -> None:
    """Fill in each axis's coasting and slowing. One that repeats another need not be tried."""
    for axis in range(len(wanted)):
        now, change = velocity[axis], plan.changes[axis]
        options[1, axis], options[2, axis] = now, now - min(max(now, -change), change)
        for choice in range(1, 3):
            option = options[choice, axis]
            repeats = option == wanted[axis] or option == options[choice - 1, axis]
            costs[choice, axis] = np.inf if repeats else ((option - wanted[axis]) / change) ** 2


@inlined
def _choose(shield: Parameters, state: State, space: Space, traffic: Any, refuge: bool) -> bool:
    """Replace `following` by any velocity that is nearer to `wanted`, and keeps a way out.

    Each axis does as it is asked, coasts or slows, so that the plan slides along faces. A first
    `refuge` from movers is worth any of these.
    """
    plan, status, memory = shield.plan, state.status, _memory(shield.plan, state)
    trial, wanted, velocity = memory.trial, memory.wanted, state.head_velocity
    least, found = _distance(plan, memory.following, wanted), False
    if refuge and not status.sheltered:
        least = np.inf
    for axis in range(len(trial)):
        memory.options[0, axis], memory.costs[0, axis] = wanted[axis], 0.0
    for choices in range(3 ** len(trial)):
        if choices == 1:  # Mostly the first will do.
            _list_options(plan, velocity, wanted, memory.options, memory.costs)
        distance, digits = 0.0, np.uint32(choices)
        for axis in range(len(trial)):
            choice, digits = digits % np.uint32(3), np.uint32(digits // np.uint32(3))
            trial[axis] = memory.options[choice, axis]
            distance += memory.costs[choice, axis]
        if distance < least and keeps_way_out(
            plan,
            memory.position,
            velocity,
            trial,
            space,
            shield.margins[0],
            memory.braking_margin,
            0.0,
            status.obstructed,
            memory.point,
            memory.step,
        ):
            if traffic is not None:
                if not _avoids_movers(shield, state, space, traffic, refuge):
                    continue
                if refuge:
                    reach.keep_escape(status)
            least, found = distance, True
            for axis in range(len(trial)):
                memory.following[axis] = trial[axis]
        if least == 0.0:
            break
    return found


@inlined
def _improve(shield: Parameters, state: State, space: Space, traffic: Any) -> bool:
    """`_choose`, with a refuge from movers if there is one to keep or to gain."""
    if traffic is not None:
        sheltered = state.status.sheltered
        if sheltered or _may_shelter(shield, state, space, traffic):
            found = _choose(shield, state, space, traffic, True)
            if found or sheltered:
                return found
    return _choose(shield, state, space, traffic, False)


@interface.move.register(AcceleratingPlan)
@inlined
def _move(
    plan: AcceleratingPlan, shield: Parameters, state: State, space: Space, traffic: Any
) -> None:
    status, memory, margin = state.status, _memory(plan, state), shield.margins[0]
    following, step, braking = memory.following, memory.step, status.braking
    for axis in range(len(state.plan)):  # Until a better step is found, it takes the way out.
        memory.position[axis] = memory.trail[status.newest, axis]
        state.head_velocity[axis] = following[axis]
        following[axis] *= (braking - 1) / braking if braking > 0 else 0.0
        memory.braking_margin[axis] = margin[axis] + SKIN
    if traffic is not None:  # noqa: SIM102
        if braking == 0:
            _escape(shield, state, space)
    _want(shield, state, memory.asked, memory.wanted)
    status.braking, status.obstructed = max(braking - 1, 0), False
    if not shield.enabled:
        for axis in range(len(state.plan)):
            following[axis] = memory.wanted[axis]
    while shield.enabled:  # A second time, as a plan that is leaving, if the way out is blocked.
        if may_leave_way_out(status) and _improve(shield, state, space, traffic):
            status.braking = _braking_periods(plan, following, 0.0)
            break
        _braking(plan, state.head_velocity, braking, step)
        if status.obstructed or is_still_clear(space, memory.position, step, margin):
            break
        status.obstructed = True
    status.correction = _distance(plan, following, memory.asked)
    # The control follows the plan's acceleration, so it changes whenever the step does.
    status.diverted = status.overridden = shield.enabled and status.correction > 1e-12

    status.newest = newest = (status.newest + 1) % (plan.lead + 1)
    for axis in range(len(state.plan)):
        now, then = state.head_velocity[axis], following[axis]
        state.head_acceleration[axis] = (then - now) / plan.period
        memory.trail[newest, axis] = memory.position[axis] + (now + then) / 2 * plan.period
        step[axis] = memory.trail[(newest + 1) % (plan.lead + 1), axis] - state.plan[axis]
        state.velocity[axis] = step[axis] / plan.period
    # This was clear when the head passed, unless an obstacle has come since.
    status.obstructed |= not is_still_clear(space, state.plan, step, margin)
