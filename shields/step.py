"""The shield's step, compiled. `Filter` calls it for one vehicle, and a batch for each of many.

`start` begins a flight. Then, once a period, `step` decides a control, and `review` follows when
the vehicle has flown the period. `report` tells how things stand. Where these take `traffic`, it is
a `Traffic`, or None where nothing moves: numba then compiles nothing for movers.
"""

from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array
from shields.compiled import as_rows, inlined, kernel, view
from shields.geometry import has_room
from shields.interface import (
    DIVERTED,
    FLAGS,
    FLYING,
    GUARANTEED,
    GUSTED,
    MEASURED,
    OVERRIDDEN,
    REST,
    RUNG,
    SAFE,
    TARGET,
    THREATENED,
    Parameters,
    State,
    begin,
    extent,
    holds,
    move,
    place,
    request,
    steer,
)
from shields.reach import (
    assess_threat,
    include_escape,
    memory_size,
    note_sensed_space,
    review_movers,
)

STARTED, NO_ROOM, NOT_IN_SET = range(3)
OFFSET_LIMIT = 10.0
STILL = 1e-9  # m/s: a plan this slow is at rest, but for rounding.


class States(NamedTuple):
    """The shield's `State` for some vehicles, with a row for each."""

    flags: Array
    values: Array


def make_states(shield: Parameters, count: int) -> States:
    """Room for `count` vehicles."""
    size = 1 + 6 * len(shield.positions) + shield.states + shield.controls.shape[1]
    size += shield.plan.memory + shield.method.memory + memory_size(len(shield.positions))
    return States(np.zeros((count, FLAGS), np.int64), np.zeros((count, size)))


@view
def state_of(shield: Parameters, states: States, row: int) -> State:
    """One vehicle's, as views."""
    values, axes = states.values[row], len(shield.positions)
    control = 6 * axes + shield.states
    plan_memory = control + shield.controls.shape[1] + 1
    method_memory = plan_memory + shield.plan.memory
    traffic_memory = method_memory + shield.method.memory
    return State(
        flags=states.flags[row],
        plan=values[:axes],
        velocity=values[axes : 2 * axes],
        wish=values[2 * axes : 3 * axes],
        head=as_rows(values[3 * axes :], 3, axes),
        error=values[6 * axes : control],
        control=values[control : plan_memory - 1],
        correction=values[plan_memory - 1 : plan_memory],
        plan_memory=values[plan_memory:method_memory],
        method_memory=values[method_memory:traffic_memory],
        traffic_memory=values[traffic_memory:],
    )


@inlined
def _measure(shield: Parameters, state: State, measured: Array) -> bool:
    """Set the error, and say whether that changed it."""
    error, finite, changed, first = state.error, True, False, 0
    for axis in range(len(state.plan)):  # From each position, up to the next.
        last = shield.positions[axis + 1] if axis + 1 < len(state.plan) else len(error)
        origin = state.plan[axis]
        for index in range(np.uintp(first), np.uintp(last)):
            value, origin = measured[index] - origin, 0.0
            known = abs(value) < np.inf
            value = value if known else 0.0
            finite, changed = finite & known, changed | (value != error[index])
            error[index] = value
        first = last
    state.flags[MEASURED] = finite
    return changed or not finite


@inlined
def _monitor(shield: Parameters, state: State) -> bool:
    if not (shield.enabled and state.flags[MEASURED]):
        return False
    return holds(shield.method, shield, state, state.flags[RUNG])


@kernel
def start(
    shield: Parameters,
    states: States,
    row: int,
    measured: Array,
    boxes: Array,
    walls: Array,
    traffic: Any,
    control: Array,
) -> int:
    """Put the plan on the vehicle, on the fastest rung that is safe there. `control` is at rest."""
    states.flags[row, :], states.values[row, :] = 0, 0.0
    state, outcome = state_of(shield, states, row), NO_ROOM
    for axis in range(len(state.plan)):
        state.plan[axis] = measured[shield.positions[axis]]
    for index in range(len(state.control)):
        control[index] = state.control[index] = shield.controls[REST, index]
    place(shield.plan, shield, state)
    _measure(shield, state, measured)
    if not state.flags[MEASURED]:
        return NOT_IN_SET
    for rung in range(len(shield.speeds) - 1, -1, -1):
        state.flags[RUNG] = state.flags[TARGET] = rung
        if not shield.enabled or has_room(state.plan, boxes, walls, shield.margins[rung]):
            outcome = NOT_IN_SET
            if begin(shield.method, shield, state, rung) or not shield.enabled:
                state.flags[SAFE] = state.flags[GUARANTEED] = shield.enabled
                if traffic is not None:
                    note_sensed_space(shield, state, traffic)
                    assess_threat(shield, state, traffic)
                return STARTED
    return outcome


@inlined
def review(
    shield: Parameters,
    states: States,
    row: int,
    measured: Array,
    boxes: Array,
    walls: Array,
    traffic: Any,
    wind: Array,
) -> None:
    """After a period: advance the plan, and check the assumptions. `wind` may be empty."""
    state = state_of(shield, states, row)
    flags = state.flags
    for axis in range(len(state.plan)):
        state.plan[axis] += state.velocity[axis] * shield.period
    _measure(shield, state, measured)
    safe = _monitor(shield, state)
    safe &= has_room(state.plan, boxes, walls, shield.margins[flags[RUNG]])
    calm = True
    for index in range(len(wind)):
        calm &= abs(wind[index]) <= shield.winds[index] * (1.0 + 1e-7)  # float32(0.1) > 0.1
    flags[SAFE], flags[GUSTED], flags[FLYING] = safe and calm, not calm, 0
    flags[GUARANTEED] &= flags[SAFE]
    if traffic is not None:
        review_movers(shield, state, traffic)


@inlined
def step(
    shield: Parameters,
    states: States,
    row: int,
    measured: Array,
    action: Array,
    boxes: Array,
    walls: Array,
    traffic: Any,
    control: Array,
    given: bool,
) -> None:
    """From a finite action, move the plan and put the safe control in `control`.

    With `given`, that holds what a user's controller asks for.
    """
    state = state_of(shield, states, row)
    flags = state.flags
    if _measure(shield, state, measured):  # It is not the state that was reviewed.
        flags[SAFE] &= _monitor(shield, state)
    if shield.control_actions:
        request(shield.method, shield, state, action)
    for axis in range(0 if shield.control_actions else len(action)):
        state.wish[axis] = min(max(action[axis], -1.0), 1.0) * shield.speeds[-1, axis]
    flags[OVERRIDDEN], flags[FLYING], state.correction[0] = 0, 1, 0.0
    if traffic is not None:
        note_sensed_space(shield, state, traffic)
    move(shield.plan, shield, state, boxes, walls, traffic)
    if traffic is not None:
        assess_threat(shield, state, traffic)
    for index in range(len(control) if given else 0):
        state.control[index] = control[index]
    flags[GUARANTEED] = steer(shield.method, shield, state, given) and flags[SAFE] != 0
    for index in range(len(control)):
        control[index] = state.control[index]


@inlined
def report(
    shield: Parameters, states: States, row: int, plan: Array, bound: Array, offset: Array
) -> tuple[bool, bool, bool, float]:
    """A `Decision`'s `guaranteed`, `intervened`, `overridden` and `correction`.

    It fills in the plan, its bound, and the vehicle's offset from it in units of the largest bound.
    """
    state = state_of(shield, states, row)
    flags = state.flags
    for axis in range(len(plan)):
        plan[axis], bound[axis] = state.plan[axis], shield.bounds[flags[RUNG], axis]
        share = state.error[shield.positions[axis]] / max(shield.bounds[-1, axis], 1e-6)
        offset[axis] = min(max(share, -OFFSET_LIMIT), OFFSET_LIMIT)
    intervened = flags[DIVERTED] | flags[OVERRIDDEN] != 0
    correction = np.sqrt(state.correction[0]) * intervened
    guaranteed = flags[GUARANTEED] != 0 and flags[THREATENED] == 0
    return guaranteed, intervened, flags[OVERRIDDEN] != 0, correction


@inlined
def is_moving(shield: Parameters, states: States, row: int) -> bool:
    """Whether the plan moves in the period that was last decided."""
    moving = False
    for speed in state_of(shield, states, row).velocity:
        moving |= abs(speed) > STILL
    return moving


@inlined
def keeps_claim(states: States, row: int) -> bool:
    """Whether the vehicle is known to have stayed in its claim, whatever movers may do."""
    return states.flags[row, GUARANTEED] != 0


@inlined
def stake_claim(shield: Parameters, states: States, row: int, box: Array) -> None:
    """The box that holds the body for its whole way out, after the period last decided."""
    state = state_of(shield, states, row)
    extent(shield.plan, shield, state, box)
    include_escape(state, box)
    for axis, margin in enumerate(shield.margins[state.flags[RUNG]]):
        box[0, axis], box[1, axis] = box[0, axis] - margin, box[1, axis] + margin
