"""A plan that is a point, which may take any velocity at once. Its way out is to hold still.

The guarantee rests on one invariant: the error is in the sets of the rung in force, and the plan
is clear of the obstacles inflated by that rung's bound. A rung is taken only where both hold.
"""

from typing import Any, NamedTuple

from shields import interface, reach
from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.geometry import is_free, slide
from shields.interface import (
    DIVERTED,
    FLYING,
    RUNG,
    SAFE,
    SHELTERED,
    TARGET,
    Parameters,
    State,
    holds,
)
from shields.movers import Traffic


class PointPlan(NamedTuple):
    """`strides` is (rungs,): the longest step in a period."""

    strides: Array
    memory: int = 0
    lead: int = 0
    noise: float = 0.0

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


@interface.extent.register(PointPlan)
@inlined
def _extent(plan: PointPlan, shield: Parameters, state: State, box: Array) -> None:
    for axis in range(len(state.plan)):
        step = state.flags[FLYING] * state.velocity[axis] * shield.period
        box[0, axis] = box[1, axis] = state.plan[axis] + step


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
def _progress(shield: Parameters, state: State, rung: int, boxes: Array, walls: Array) -> float:
    """How much of the wished step the rung allows, from 0 to 1; -1 if the plan has no room."""
    _stride(shield, state, shield.speeds[rung, 0])
    if not slide(state.plan, state.velocity, boxes, walls, shield.margins[rung]):
        return -1.0
    along, whole = 0.0, 0.0
    for axis in range(len(state.wish)):
        along += state.velocity[axis] * state.wish[axis]
        whole += state.wish[axis] ** 2 * shield.period
    return along / whole if whole > 0.0 else 1.0


@kernel
def _change_rung(
    shield: Parameters, state: State, progress: float, boxes: Array, walls: Array
) -> None:
    """Aim for the rung that gets furthest, and move as near to it as the error allows."""
    rung = best = state.flags[RUNG]
    for other in range(len(shield.speeds)):
        offer = progress if other == rung else _progress(shield, state, other, boxes, walls)
        if offer < 0.0:
            break
        if offer > progress + 1e-6:
            best, progress = other, offer
    # Every rung up to `best` has room, since margins grow with the rung.
    for other in range(best, rung, 1 if best < rung else -1):
        if holds(shield.method, shield, state, other):
            rung = other
            break
    state.flags[RUNG], state.flags[TARGET] = rung, min(rung, best)

    if best < rung:  # Wait for the vehicle rather than slide away from where the plan is going.
        _stride(shield, state, shield.speeds[best, 0])
        if not is_free(state.plan, state.velocity, boxes, walls, shield.margins[rung]):
            state.velocity[:] = 0.0
    else:
        _progress(shield, state, rung, boxes, walls)


@kernel
def _avoids_movers(
    shield: Parameters, state: State, boxes: Array, walls: Array, traffic: Traffic, refuge: bool
) -> bool:
    """Whether the step in `velocity` is clear of movers. With `refuge`, it needs an escape too."""
    step, end = state.velocity, state.head[0]  # A point has no other use for its head.
    if not reach.leg_is_clear(shield, state, traffic, state.plan, step, 0, 1, reach.STEADY):
        return False
    for axis in range(len(step)):
        end[axis] = state.plan[axis] + step[axis]
    return not refuge or reach.find_escape(shield, state, traffic, end, 1, end[:0], boxes, walls)


@kernel
def _give_way(
    shield: Parameters,
    state: State,
    before: int,
    boxes: Array,
    walls: Array,
    traffic: Traffic,
    refuge: bool,
) -> bool:
    """Find a step that avoids movers, and put it in `velocity`. The rung was `before` till now.

    It tries the step that is there, the wish on each lower rung, and last a part of its axes.
    """
    flags, step, axes = state.flags, state.velocity, len(state.plan)
    if _avoids_movers(shield, state, boxes, walls, traffic, refuge):
        return True
    for rung in range(flags[RUNG] - 1, -1, -1):
        flags[RUNG] = flags[TARGET] = rung
        if rung == before or holds(shield.method, shield, state, rung):
            _progress(shield, state, rung, boxes, walls)
            if _avoids_movers(shield, state, boxes, walls, traffic, refuge):
                return True
    flags[RUNG] = flags[TARGET] = before
    for kept in range(2**axes - 2, -1, -1):  # Its highest bit is the first axis.
        _stride(shield, state, shield.speeds[before, 0])
        for axis in range(axes):
            step[axis] *= kept >> (axes - 1 - axis) & 1
        slide(state.plan, step, boxes, walls, shield.margins[before])
        if _avoids_movers(shield, state, boxes, walls, traffic, refuge):
            return True
    return False


@kernel
def _mind_movers(
    shield: Parameters, state: State, before: int, boxes: Array, walls: Array, traffic: Traffic
) -> None:
    """Keep the step in `velocity`, change it, or take the way out: the escape, or holding still."""
    flags, step, kept, asked = state.flags, state.velocity, state.traffic_memory, state.head[1]
    rung, target, sheltered = flags[RUNG], flags[TARGET], flags[SHELTERED] != 0
    for axis in range(len(step)):
        asked[axis] = step[axis]
    for refuge in (True, False):
        tried = (
            sheltered or reach.refuge_may_exist(shield, traffic, walls) if refuge else not sheltered
        )
        if tried and flags[SAFE]:
            flags[RUNG], flags[TARGET] = rung, target
            for axis in range(len(step)):
                step[axis] = asked[axis]
            if _give_way(shield, state, before, boxes, walls, traffic, refuge):
                if refuge:
                    reach.keep_escape(state)
                return
    step[:] = 0.0
    reach.check_escape(shield, state, state.plan, boxes, walls)
    if kept[reach.LEFT]:
        step[int(kept[reach.AXIS])] = kept[reach.DISTANCE] / kept[reach.PERIODS]
        kept[reach.LEFT] -= 1


@interface.move.register(PointPlan)
@inlined
def _move(
    plan: PointPlan, shield: Parameters, state: State, boxes: Array, walls: Array, traffic: Any
) -> None:
    flags, top, rung = state.flags, shield.speeds[-1, 0], state.flags[RUNG]
    flags[TARGET], flags[DIVERTED] = flags[RUNG], 0
    for axis in range(len(state.wish)):
        state.wish[axis] = min(max(state.wish[axis], -top), top)
        state.velocity[axis] = 0.0 if shield.enabled else state.wish[axis]
    if flags[SAFE]:
        progress = _progress(shield, state, flags[RUNG], boxes, walls)
        if 0.0 <= progress < 1.0 - 1e-6 and len(shield.speeds) > 1:
            _change_rung(shield, state, progress, boxes, walls)
        flags[SAFE] = progress >= 0.0
    if traffic is not None:  # noqa: SIM102
        if shield.enabled:
            _mind_movers(shield, state, rung, boxes, walls, traffic)
    for axis in range(len(state.velocity) if shield.enabled else 0):
        state.velocity[axis] /= shield.period
    for axis in range(0 if shield.control_actions else len(state.wish)):
        flags[DIVERTED] |= abs(state.velocity[axis] - state.wish[axis]) > 1e-6
        state.correction[0] += ((state.velocity[axis] - state.wish[axis]) / max(top, 1e-12)) ** 2
