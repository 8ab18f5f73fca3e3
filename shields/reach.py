"""Where movers can be in the time to come, and the ways out that keep clear of that.

A sensed mover's reach is its box, grown by its speed limits and cut to its region. Each kind also
has an unseen mover at every face of sensed space. While movers keep their limits, their reach at a
given moment only shrinks as that moment nears. So a way out that is clear once stays clear.

A way out is made of legs, each straight and a whole number of periods long. Its last may be an
escape: a move along one axis to a refuge, which is a place outside every region.
"""

import math
from typing import Any, NamedTuple

from shields.arrays import Array
from shields.compiled import as_rows, inlined, kernel
from shields.interface import Parameters, State
from shields.movers import HIGHEST, LOWEST, SPEED, Traffic
from shields.space import Space, is_clear, is_still_clear

SLACK = 1e-6  # m: a mover may pass its limits by this much, as rounding makes it do.
STEADY, SLOWING, GAINING = 0.0, 1.0, -1.0  # How a leg's speed changes: from rest, or to rest.
LONGEST = 1e6  # Periods in an escape.


class Memory(NamedTuple):
    """`State.traffic_memory`, by name.

    Attributes:
        sensed: (2, axes): the box within which movers were last sensed.
        swept: (2, axes): scratch, for the bound's box over a stretch of a leg.
        origin, shift: (axes,): scratch, for where a leg starts and how far it goes.
    """

    sensed: Array
    swept: Array
    origin: Array
    shift: Array


def memory_size(axes: int) -> int:
    """The length of `State.traffic_memory`."""
    return 6 * axes


@inlined
def _memory(state: State) -> Memory:
    rows = as_rows(state.traffic_memory, 6, len(state.plan))
    return Memory(rows[0:2], rows[2:4], rows[4], rows[5])


@inlined
def _sides(limits: Array, box: Array, axis: int, seconds: float) -> tuple[float, float]:
    """A sensed mover's reach on one axis. A side of its region that it has passed holds no more."""
    low, high, travel = box[0, axis], box[1, axis], limits[SPEED, axis] * seconds
    lowest, highest = limits[LOWEST, axis], limits[HIGHEST, axis]
    return (
        (low - travel if low < lowest - SLACK else max(low - travel, lowest)) - SLACK,
        (high + travel if high > highest + SLACK else min(high + travel, highest)) + SLACK,
    )


@inlined
def _unseen_can_touch(limits: Array, sensed: Array, box: Array, seconds: float) -> bool:
    """Whether one of a kind that is now outside sensed space can touch the box in that time."""
    meets, comes = True, False
    for axis in range(box.shape[1]):
        lowest, highest = limits[LOWEST, axis] - SLACK, limits[HIGHEST, axis] + SLACK
        travel = limits[SPEED, axis] * seconds + SLACK
        meets &= (box[0, axis] < highest) & (box[1, axis] > lowest)
        comes |= (lowest < sensed[0, axis]) & (box[0, axis] < sensed[0, axis] + travel)
        comes |= (highest > sensed[1, axis]) & (box[1, axis] > sensed[1, axis] - travel)
    return meets and comes


@inlined
def _can_touch(traffic: Traffic, sensed: Array, box: Array, seconds: float) -> bool:
    """Whether any mover can touch the box within that time."""
    for mover in range(len(traffic.boxes)):
        limits, meets = traffic.limits[traffic.kinds[mover]], True
        for axis in range(box.shape[1]):
            low, high = _sides(limits, traffic.boxes[mover], axis, seconds)
            meets &= (low < box[1, axis]) & (high > box[0, axis])
        if meets:
            return True
    for kind in range(len(traffic.limits)):
        if _unseen_can_touch(traffic.limits[kind], sensed, box, seconds):
            return True
    return False


@kernel
def leg_is_clear(
    shield: Parameters,
    state: State,
    traffic: Traffic,
    origin: Array,
    shift: Array,
    first: int,
    periods: int,
    curve: float,
) -> bool:
    """Whether no mover can touch the bound's box on a leg that starts `first` periods from now.

    A stretch is clear if the box about it is, at its last moment. One that fails is halved.
    """
    memory, margin = _memory(state), shield.margins[state.status.rung]
    sensed, swept, done, stretch = memory.sensed, memory.swept, 0, periods
    while done < periods:
        stretch = min(stretch, periods - done)
        begun, ended = done / periods, (done + stretch) / periods
        begun, ended = begun * (1 + curve * (1 - begun)), ended * (1 + curve * (1 - ended))
        for axis in range(len(origin)):
            one, other = begun * shift[axis], ended * shift[axis]
            swept[0, axis] = origin[axis] + min(one, other) - margin[axis]
            swept[1, axis] = origin[axis] + max(one, other) + margin[axis]
        if not _can_touch(traffic, sensed, swept, (first + done + stretch) * shield.period):
            done, stretch = done + stretch, 2 * stretch
        elif stretch == 1:
            return False
        else:
            stretch //= 2
    return True


@inlined
def _in_region(limits: Array, point: Array, margin: Array) -> bool:
    inside = True
    for axis in range(len(point)):
        inside &= point[axis] > limits[LOWEST, axis] - margin[axis] - SLACK
        inside &= point[axis] < limits[HIGHEST, axis] + margin[axis] + SLACK
    return inside


@inlined
def _leave(traffic: Traffic, point: Array, margin: Array, axis: int, sign: float) -> None:
    """Move the point along an axis until it is in no region, or is infinitely far."""
    for _ in range(len(traffic.limits)):
        before = point[axis]
        for limits in traffic.limits:
            if _in_region(limits, point, margin):
                face = limits[HIGHEST if sign > 0 else LOWEST, axis]
                point[axis] = face + sign * (margin[axis] + 2 * SLACK)
        if point[axis] == before:
            return


@kernel
def refuge_may_exist(shield: Parameters, traffic: Traffic, walls: Array) -> bool:
    """A quick test: whether each region leaves room for the bound between itself and a wall."""
    for limits in traffic.limits:
        room = False
        for axis in range(walls.shape[1]):
            width = 2 * shield.margins[0, axis]
            room |= limits[LOWEST, axis] - walls[0, axis] > width
            room |= walls[1, axis] - limits[HIGHEST, axis] > width
        if not room:
            return False
    return True


@inlined
def _in_any_region(traffic: Traffic, point: Array, margin: Array) -> bool:
    inside = False
    for limits in traffic.limits:
        inside |= _in_region(limits, point, margin)
    return inside


@kernel
def _try_escape(
    shield: Parameters,
    state: State,
    traffic: Traffic,
    point: Array,
    axis: int,
    distance: float,
    first: int,
    changes: Array,
    space: Space,
) -> bool:
    """Whether a move of this distance along an axis is an escape. If so, it is the `candidate`."""
    memory, found, rung = _memory(state), state.status.candidate, state.status.rung
    origin, shift, margin = memory.origin, memory.shift, shield.margins[rung]
    legs, periods = 1, abs(distance) / (shield.speeds[rung, axis] * shield.period)
    if len(changes):  # It gains speed for this long, and then slows for as long.
        legs, periods = 2, max(periods, math.sqrt(abs(distance) / (changes[axis] * shield.period)))
    for other in range(len(point)):
        origin[other], shift[other] = point[other], 0.0
    origin[axis] += distance
    shift[axis] = distance + math.copysign(SLACK, distance)  # So that rounding stays outside.
    if not periods < LONGEST or _in_any_region(traffic, origin, margin):
        return False
    if not is_clear(space, point, shift, margin, False):
        return False
    count = math.ceil(periods)
    for leg in range(legs):
        origin[axis], shift[axis] = point[axis] + leg * distance / 2, distance / legs
        curve = STEADY if legs == 1 else SLOWING if leg else GAINING
        if not leg_is_clear(
            shield, state, traffic, origin, shift, first + leg * count, count, curve
        ):
            return False
    found.axis, found.distance, found.end = axis, distance, point[axis] + distance
    found.periods = found.left = legs * count
    return True


@kernel
def find_escape(
    shield: Parameters,
    state: State,
    traffic: Traffic,
    point: Array,
    first: int,
    changes: Array,
    space: Space,
) -> bool:
    """Look for a clear escape from rest at `point`, `first` periods from now, as the `candidate`.

    `changes` is the most that the plan's velocity may change in a period, or empty for no limit.
    With a limit, an escape that goes twice as far is out of the region sooner, so it comes first.
    """
    end, margin = _memory(state).origin, shield.margins[state.status.rung]
    state.status.candidate.periods = state.status.candidate.left = 0
    if not _in_any_region(traffic, point, margin):
        return True
    for way in range(2 * len(point) - 1, -1, -1):  # Up comes first, if that is the last axis.
        axis = way // 2
        for other in range(len(point)):
            end[other] = point[other]
        _leave(traffic, end, margin, axis, 2.0 * (way % 2) - 1.0)
        depth = end[axis] - point[axis]
        for scale in range(min(len(changes), 1) + 1, 0, -1):
            distance = scale * depth
            if _try_escape(shield, state, traffic, point, axis, distance, first, changes, space):
                return True
    return False


@inlined
def keep_escape(status: Any) -> None:
    """Make the escape that was last found the end of the way out."""
    kept, found = status.escape, status.candidate
    kept.axis, kept.distance, kept.end = found.axis, found.distance, found.end
    kept.periods, kept.left, status.sheltered = found.periods, found.left, True


@kernel
def check_escape(shield: Parameters, state: State, point: Array, space: Space) -> None:
    """Give up the rest of the escape, if an obstacle has come into it against the assumptions."""
    kept, shift = state.status.escape, _memory(state).shift
    shift[:] = 0.0
    shift[kept.axis] = kept.end - point[kept.axis]
    if kept.left and not is_still_clear(space, point, shift, shield.margins[state.status.rung]):
        kept.left, state.status.sheltered = 0, False


@inlined
def include_escape(state: State, box: Array) -> None:
    """Widen a box about the rest of the way out, so that it holds the escape too."""
    kept = state.status.escape
    if kept.left:
        axis = kept.axis
        box[0, axis], box[1, axis] = min(box[0, axis], kept.end), max(box[1, axis], kept.end)


@kernel
def note_sensed_space(shield: Parameters, state: State, traffic: Traffic) -> None:
    """Movers were sensed about the true position, which is within the noise of the measured one."""
    sensed = _memory(state).sensed
    for axis in range(len(state.plan)):
        centre = state.plan[axis] + state.error[shield.positions[axis]]
        sight = shield.sensing_range - traffic.noise[axis]
        sensed[0, axis], sensed[1, axis] = centre - sight, centre + sight


@kernel
def assess_threat(shield: Parameters, state: State, traffic: Traffic) -> None:
    """Set `threatened` if a mover can touch the bound's box in the period that was just decided."""
    shift = _memory(state).shift
    for axis in range(len(shift)):
        shift[axis] = state.velocity[axis] * shield.period
    clear = leg_is_clear(shield, state, traffic, state.plan, shift, 0, 1, STEADY)
    state.status.threatened = state.status.breached or not clear


@inlined
def _explained(shield: Parameters, state: State, traffic: Traffic, mover: int) -> bool:
    """Whether a mover is in its region, and where a sensed or unseen one of its kind could get."""
    box, kind, sensed = traffic.boxes[mover], traffic.kinds[mover], _memory(state).sensed
    limits, unseen = traffic.limits[kind], False
    for axis in range(box.shape[1]):
        lowest, highest = limits[LOWEST, axis] - SLACK, limits[HIGHEST, axis] + SLACK
        if box[0, axis] < lowest or box[1, axis] > highest:
            return False
        travel = limits[SPEED, axis] * shield.period + SLACK
        unseen |= box[1, axis] - travel <= sensed[0, axis]
        unseen |= box[0, axis] + travel >= sensed[1, axis]
    for turn in range(0 if unseen else len(traffic.earlier)):
        other = (mover + turn) % len(traffic.earlier)  # They mostly keep their order.
        within = traffic.earlier_kinds[other] == kind
        for axis in range(box.shape[1]):
            low, high = _sides(limits, traffic.earlier[other], axis, shield.period)
            within &= (low <= box[0, axis]) & (box[1, axis] <= high)
        if within:
            return True
    return unseen


@kernel
def review_movers(shield: Parameters, state: State, traffic: Traffic) -> None:
    """Set `breached` if a mover has broken its limits in the last period, or come from nowhere."""
    kept = True
    for mover in range(len(traffic.boxes)):
        kept &= _explained(shield, state, traffic, mover)
    state.status.breached = not kept
    state.status.threatened |= not kept
