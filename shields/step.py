"""The shield's step, compiled. `Filter` calls it for one vehicle, and a batch for each of many.

`start` begins a flight. Then, once a period, `step` decides a control, and `review` follows when
the vehicle has flown the period. `report` tells how things stand.

These take `obstacles` in any form that `shields.space` knows. `traffic` is a `Traffic`, or None
where nothing moves: numba then compiles nothing for movers.
"""

from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array
from shields.compiled import as_rows, inlined, kernel, view
from shields.interface import (
    GUST,
    REST,
    SATURATED,
    STATUS,
    STRAYED,
    UNMEASURED,
    Parameters,
    State,
    begin,
    extent,
    head,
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
from shields.references import by_reference
from shields.space import Space, is_still_clear

STARTED, NO_ROOM, NOT_IN_SET = range(3)
OFFSET_LIMIT = 10.0
STILL = 1e-9  # m/s: a plan this slow is at rest, but for rounding.
_VECTORS = 8  # A row of values begins with the five vectors of a `State`, a box, and zeros.


@by_reference
class States(NamedTuple):
    """The shield's `State` for some vehicles, with a row for each. `state_of` names the values."""

    status: Array
    values: Array


def make_states(shield: Parameters, count: int) -> States:
    """Room for `count` vehicles."""
    size = _VECTORS * len(shield.positions) + shield.states + shield.controls.shape[1]
    size += shield.plan.memory + shield.method.memory + memory_size(len(shield.positions))
    return States(np.zeros(count, STATUS), np.zeros((count, size)))


@view
def state_of(shield: Parameters, states: States, row: int) -> State:
    """One vehicle's, as views."""
    values, axes = states.values[row], len(shield.positions)
    control = _VECTORS * axes + shield.states
    plan_memory = control + shield.controls.shape[1]
    method_memory = plan_memory + shield.plan.memory
    traffic_memory = method_memory + shield.method.memory
    vectors = as_rows(values, _VECTORS, axes)
    return State(
        status=states.status[row],
        plan=vectors[0],
        velocity=vectors[1],
        wish=vectors[2],
        head_velocity=vectors[3],
        head_acceleration=vectors[4],
        error=values[_VECTORS * axes : control],
        control=values[control:plan_memory],
        plan_memory=values[plan_memory:method_memory],
        method_memory=values[method_memory:traffic_memory],
        traffic_memory=values[traffic_memory:],
    )


def read_state(shield: Parameters, states: States, row: int) -> State:
    """`state_of`, for Python."""
    function: Any = state_of
    return function.py_func(shield, states, row)


def controller_inputs(shield: Parameters, states: States, row: int) -> tuple[Array, Array]:
    """After `step`: the error and the plan's velocity, which a user's controller is given."""
    state = read_state(shield, states, row)
    return state.error, state.velocity


@inlined
def space_of(
    shield: Parameters, states: States, row: int, state: State, obstacles: Any, walls: Array
) -> Space:
    """Obstacles were sensed about the true position, which is within the noise of the measured."""
    sensed = as_rows(states.values[row], _VECTORS, len(state.plan))[5:7]
    for axis in range(len(state.plan)):
        centre = state.plan[axis] + state.error[shield.positions[axis]]
        sight = shield.sensing_range - shield.plan.noise[axis]
        sensed[0, axis] = max(walls[0, axis], centre - sight)
        sensed[1, axis] = min(walls[1, axis], centre + sight)
    return Space(obstacles, walls, sensed)


@inlined
def has_room(shield: Parameters, states: States, row: int, obstacles: Any, walls: Array) -> bool:
    """Whether the plan, where it is, keeps its rung's margin from the obstacles and the walls."""
    vectors = as_rows(states.values[row], _VECTORS, len(shield.positions))
    plan, no_step, margin = vectors[0], vectors[-1], shield.margins[states.status[row].rung]
    return is_still_clear(Space(obstacles, walls, walls), plan, no_step, margin)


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
    state.status.measured = finite
    return changed or not finite


@inlined
def _is_tracking(shield: Parameters, state: State) -> bool:
    """Whether the method vouches for the error. When it first does not, the cause is noted."""
    status = state.status
    tracking = (
        shield.enabled and status.measured and holds(shield.method, shield, state, status.rung)
    )
    if not status.measured:
        status.lapse = UNMEASURED
    elif status.guaranteed and not tracking:
        status.lapse = STRAYED
    return tracking


@inlined
def disturb(status: Any, lapse: int) -> None:
    """After `review`: withdraw the guarantee, since something happened that the game rules out."""
    status.disturbed, status.lapse = True, lapse
    status.tracking = status.guaranteed = False


@kernel
def start(
    shield: Parameters,
    states: States,
    row: int,
    measured: Array,
    obstacles: Any,
    walls: Array,
    traffic: Any,
    control: Array,
) -> int:
    """Put the plan on the vehicle, on the fastest rung that is safe there. `control` is at rest."""
    states.values[row, :] = 0.0
    states.status[row : row + 1].view(np.uint8)[:] = 0
    state, outcome = state_of(shield, states, row), NO_ROOM
    status = state.status
    for axis in range(len(state.plan)):
        state.plan[axis] = measured[shield.positions[axis]]
    for index in range(len(state.control)):
        control[index] = state.control[index] = shield.controls[REST, index]
    place(shield.plan, shield, state)
    _measure(shield, state, measured)
    if not status.measured:
        return NOT_IN_SET
    for rung in range(len(shield.speeds) - 1, -1, -1):
        status.rung = status.target = rung
        if not shield.enabled or has_room(shield, states, row, obstacles, walls):
            outcome = NOT_IN_SET
            if begin(shield.method, shield, state, rung) or not shield.enabled:
                status.tracking = status.guaranteed = shield.enabled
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
    obstacles: Any,
    walls: Array,
    traffic: Any,
    wind: Array,
) -> None:
    """After a period: advance the plan, and check the assumptions. `wind` may be empty."""
    state = state_of(shield, states, row)
    status = state.status
    for axis in range(len(state.plan)):
        state.plan[axis] += state.velocity[axis] * shield.period
    _measure(shield, state, measured)
    status.tracking = _is_tracking(shield, state)
    status.obstructed |= not has_room(shield, states, row, obstacles, walls)
    status.guaranteed &= status.tracking and not status.obstructed
    status.disturbed = status.flying = False
    for index in range(len(wind)):
        if not abs(wind[index]) <= shield.winds[index] * (1.0 + 1e-7):  # float32(0.1) > 0.1
            disturb(status, GUST)
    if traffic is not None:
        review_movers(shield, state, traffic)


@inlined
def step(
    shield: Parameters,
    states: States,
    row: int,
    measured: Array,
    action: Array,
    obstacles: Any,
    walls: Array,
    traffic: Any,
    control: Array,
    given: bool,
) -> None:
    """From a finite action, move the plan and put the safe control in `control`.

    With `given`, the caller has put a control there, as `interface.steer` describes.
    """
    state = state_of(shield, states, row)
    status = state.status
    if _measure(shield, state, measured) and status.tracking:  # It is not the state reviewed.
        status.tracking = _is_tracking(shield, state)
    if shield.control_actions:
        request(shield.method, shield, state, action)
    for axis in range(0 if shield.control_actions else len(action)):
        state.wish[axis] = min(max(action[axis], -1.0), 1.0) * shield.speeds[-1, axis]
    status.overridden, status.flying, status.correction = False, True, 0.0
    status.periods += 1
    if traffic is not None:
        note_sensed_space(shield, state, traffic)
    space = space_of(shield, states, row, state, obstacles, walls)
    move(shield.plan, shield, state, space, traffic)
    if traffic is not None:
        assess_threat(shield, state, traffic)
    for index in range(len(control) if given else 0):
        state.control[index] = control[index]
    steered = steer(shield.method, shield, state, given)
    if status.tracking and not steered:
        status.lapse = SATURATED
    status.guaranteed = steered and status.tracking and not status.obstructed
    status.diverted, status.halted = status.diverted or status.halted, False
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
    status = state.status
    for axis in range(len(plan)):
        plan[axis], bound[axis] = state.plan[axis], shield.bounds[status.rung, axis]
        share = state.error[shield.positions[axis]] / max(shield.bounds[-1, axis], 1e-6)
        offset[axis] = min(max(share, -OFFSET_LIMIT), OFFSET_LIMIT)
    intervened = status.diverted or status.overridden
    correction = np.sqrt(status.correction) * intervened
    return status.guaranteed and not status.threatened, intervened, status.overridden, correction


@inlined
def head_of(shield: Parameters, states: States, row: int, out: Array) -> None:
    """Put in the two rows of `out` the position and velocity from which the next step starts."""
    head(shield.plan, shield, state_of(shield, states, row), out)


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
    return states.status[row].guaranteed


@inlined
def stake_claim(shield: Parameters, states: States, row: int, box: Array) -> None:
    """The box that holds the body for its whole way out, after the period last decided."""
    state = state_of(shield, states, row)
    extent(shield.plan, shield, state, box)
    include_escape(state, box)
    for axis, margin in enumerate(shield.margins[state.status.rung]):
        box[0, axis], box[1, axis] = box[0, axis] - margin, box[1, axis] + margin
