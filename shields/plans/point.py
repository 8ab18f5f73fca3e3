"""A plan that is a point, which may take any velocity at once. Its way out is to hold still.

The guarantee rests on one invariant: the error is in the sets of the rung in force, and the plan
is clear of the obstacles inflated by that rung's bound. A rung is taken only where both hold.
"""

from typing import Any, NamedTuple

from shields import interface, reach
from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.interface import Parameters, State, holds, may_leave_way_out
from shields.movers import Traffic
from shields.references import by_reference
from shields.space import Space, is_clear, slide


@by_reference
class PointPlan(NamedTuple):
    """`strides` is (rungs,): the longest step in a period. `noise` is (axes,) zeros."""

    strides: Array
    noise: Array
    memory: int = 0
    lead: int = 0

    def growth(self, speeds: Array) -> float:
        """How far its `extent` can move in a period."""
        return float(self.strides.max())

    def extra_range(self) -> Array:
        """(rungs,): the sensing range that it needs, beyond twice the bound and the body."""
        return self.strides


@interface.place.register(PointPlan)
@inlined
def _place(plan: PointPlan, shield: Parameters, state: State) -> None:
    """A point has nothing to remember."""


@interface.head.register(PointPlan)
@inlined
def _head(plan: PointPlan, shield: Parameters, state: State, out: Array) -> None:
    for axis in range(len(state.plan)):
        step = state.status.flying * state.velocity[axis] * shield.period
        out[0, axis], out[1, axis] = state.plan[axis] + step, state.velocity[axis]


@interface.extent.register(PointPlan)
@inlined
def _extent(plan: PointPlan, shield: Parameters, state: State, box: Array) -> None:
    _head(plan, shield, state, box)
    for axis in range(len(state.plan)):
        box[1, axis] = box[0, axis]


@inlined
def _stride(shield: Parameters, state: State, speed: float) -> None:
    """Put the wished step, slowed to `speed` along its own direction, in `velocity`."""
    fastest = 0.0
    for wish in state.wish:
        fastest = max(fastest, abs(wish))
    scale = shield.period * (speed / fastest if fastest > speed else 1.0)
    for axis in range(len(state.wish)):
        state.velocity[axis] = state.wish[axis] * scale


@inlined
def _progress(shield: Parameters, state: State, rung: int, space: Space) -> float:
    """How much of the wished step the rung allows, from 0 to 1; -1 if the plan has no room."""
    _stride(shield, state, shield.speeds[rung, 0])
    if not slide(space, state.plan, state.velocity, shield.margins[rung], state.status.obstructed):
        return -1.0
    along, whole = 0.0, 0.0
    for axis in range(len(state.wish)):
        along += state.velocity[axis] * state.wish[axis]
        whole += state.wish[axis] ** 2 * shield.period
    return along / whole if whole > 0.0 else 1.0


@kernel
def _change_rung(shield: Parameters, state: State, progress: float, space: Space) -> None:
    """Aim for the rung that gets furthest, and move as near to it as the error allows."""
    rung = best = state.status.rung
    for other in range(len(shield.speeds)):
        offer = progress if other == rung else _progress(shield, state, other, space)
        if offer < 0.0:
            break
        if offer > progress + 1e-6:
            best, progress = other, offer
    # Every rung up to `best` has room, since margins grow with the rung.
    for other in range(best, rung, 1 if best < rung else -1):
        if holds(shield.method, shield, state, other):
            rung = other
            break
    state.status.rung, state.status.target = rung, min(rung, best)

    if best < rung:  # Wait for the vehicle rather than slide away from where the plan is going.
        _stride(shield, state, shield.speeds[best, 0])
        if not is_clear(space, state.plan, state.velocity, shield.margins[rung], False):
            state.velocity[:] = 0.0
    else:
        _progress(shield, state, rung, space)


@kernel
def _avoids_movers(
    shield: Parameters, state: State, space: Space, traffic: Traffic, refuge: bool
) -> bool:
    """Whether the step in `velocity` is clear of movers. With `refuge`, it needs an escape too."""
    step, end = state.velocity, state.head_velocity  # Scratch: a point has no head.
    if not reach.leg_is_clear(shield, state, traffic, state.plan, step, 0, 1, reach.STEADY):
        return False
    for axis in range(len(step)):
        end[axis] = state.plan[axis] + step[axis]
    return not refuge or reach.find_escape(shield, state, traffic, end, 1, end[:0], space)


@kernel
def _give_way(
    shield: Parameters,
    state: State,
    before: int,
    space: Space,
    traffic: Traffic,
    refuge: bool,
) -> bool:
    """Find a step that avoids movers, and put it in `velocity`. The rung was `before` till now.

    It tries the step that is there, the wish on each lower rung, and last a part of its axes.
    """
    status, step, axes = state.status, state.velocity, len(state.plan)
    if _avoids_movers(shield, state, space, traffic, refuge):
        return True
    for rung in range(status.rung - 1, -1, -1):
        status.rung = status.target = rung
        if rung == before or holds(shield.method, shield, state, rung):
            _progress(shield, state, rung, space)
            if _avoids_movers(shield, state, space, traffic, refuge):
                return True
    status.rung = status.target = before
    for kept in range(2**axes - 2, -1, -1):  # Its highest bit is the first axis.
        _stride(shield, state, shield.speeds[before, 0])
        for axis in range(axes):
            step[axis] *= kept >> (axes - 1 - axis) & 1
        slide(space, state.plan, step, shield.margins[before], status.obstructed)
        if _avoids_movers(shield, state, space, traffic, refuge):
            return True
    return False


@kernel
def _mind_movers(
    shield: Parameters, state: State, before: int, space: Space, traffic: Traffic
) -> None:
    """Keep the step in `velocity`, change it, or take the way out: the escape, or holding still."""
    status, step, escape = state.status, state.velocity, state.status.escape
    asked = state.head_acceleration  # Scratch: a point has no head.
    rung, target, sheltered = status.rung, status.target, status.sheltered
    for axis in range(len(step)):
        asked[axis] = step[axis]
    for refuge in (True, False):
        tried = (
            sheltered or reach.refuge_may_exist(shield, traffic, space.sensed)
            if refuge
            else not sheltered
        )
        if tried and may_leave_way_out(status):
            status.rung, status.target = rung, target
            for axis in range(len(step)):
                step[axis] = asked[axis]
            if _give_way(shield, state, before, space, traffic, refuge):
                if refuge:
                    reach.keep_escape(status)
                return
    step[:] = 0.0
    reach.check_escape(shield, state, state.plan, space)
    if escape.left:
        step[escape.axis] = escape.distance / escape.periods
        escape.left -= 1


@interface.move.register(PointPlan)
@inlined
def _move(plan: PointPlan, shield: Parameters, state: State, space: Space, traffic: Any) -> None:
    status, top, rung = state.status, shield.speeds[-1, 0], state.status.rung
    status.target, status.diverted, status.obstructed = rung, False, False
    for axis in range(len(state.wish)):
        state.wish[axis] = min(max(state.wish[axis], -top), top)
        state.velocity[axis] = 0.0 if shield.enabled else state.wish[axis]
    while may_leave_way_out(status):  # A second time, as a plan that is leaving, if it has no room.
        progress = _progress(shield, state, rung, space)
        if progress >= 0.0 or status.obstructed:
            if progress < 1.0 - 1e-6 and len(shield.speeds) > 1 and not status.obstructed:
                _change_rung(shield, state, progress, space)
            break
        status.obstructed = True
    if status.halted:
        status.obstructed = not is_clear(
            space, state.plan, state.velocity, shield.margins[rung], False
        )
    if traffic is not None:  # noqa: SIM102
        if shield.enabled:
            _mind_movers(shield, state, rung, space, traffic)
    for axis in range(len(state.velocity) if shield.enabled else 0):
        state.velocity[axis] /= shield.period
    for axis in range(0 if shield.control_actions else len(state.wish)):
        status.diverted |= abs(state.velocity[axis] - state.wish[axis]) > 1e-6
        status.correction += ((state.velocity[axis] - state.wish[axis]) / max(top, 1e-12)) ** 2
