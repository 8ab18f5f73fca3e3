"""`observation="fan"`: the room that the shield leaves the plan, along a fan of directions.

It is made only of what a real drone knows: the shield's plan, the goal, what is sensed, and where
the plan has been. Lengths are in units of the fan's own, and speeds of the plan's, so that one
policy serves many vehicles. The observation is a table of CHANNELS rows, with an entry for each of
the RAYS, and then the SUMMARY. Stored policies rest on every number in it: see `FAN_VERSION`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from fastrack_gym.env import fan_channels as channels
from fastrack_gym.env.fan_channels import CHANNELS, GAIN, RISE, ROOM
from fastrack_gym.env.fan_rays import (
    GOAL_RAY,
    RAYS,
    Rays,
    aim,
    branch,
    end_branches,
    end_rays,
    keep_within,
    make_rays,
    meet_boxes,
)
from shields.arrays import Array
from shields.compiled import as_rows, greater, inlined, kernel, lesser
from shields.geometry import stays_within
from shields.interface import Parameters
from shields.movers import HIGHEST, LOWEST, SPEED
from shields.plans.accelerating import AcceleratingPlan
from shields.references import by_reference
from shields.space import first_contact
from shields.step import States, head_of, state_of

FAN_VERSION = 1  # An exported policy holds this. Raise it when the observation changes.

# The summary's entries.
FORWARD, LEFTWARD, UPWARD, MOTION = range(4)  # The plan's velocity, and its size, over `cruise`.
BRAKING = 4  # Its distance to stop, in the units of ROOM.
GOAL_DISTANCE, GOAL_RISE, GOAL_ROOM, GOAL_IN_SIGHT = range(5, 9)  # The first is in those units too.
BEST_GAIN = 9
VISITS, WAIT = 10, 11  # How much the plan has been here, and how long it has got no nearer.
INERTIA, BULK = 12, 13  # The distance to stop from `cruise`, and `spread`, over the fan's length.
SUMMARY = 14

FAN_SIZE = CHANNELS * RAYS + SUMMARY
LIMIT = 2.0  # No entry is larger.
LONGEST = 12.0  # m: the fan is no longer, unless the plan needs more to brake.
HOPE = 2.0  # For a plan that can stop at once, the fan looks this many times as far as is sensed.
SHARP = 0.15  # s: `sharpen` asks for as much change of velocity as the plan can make in this time.
TRAIL = 128  # How many places are remembered.
# A vehicle's memory: its least distance and when, how many places it has noted, and the trail.
_NEAREST, _SINCE, _NOTED, _PLACES = range(4)
FAN_MEMORY = _PLACES + 3 * TRAIL


@by_reference
class Fan(NamedTuple):
    """The fan's constants, and scratch space for one thread. Make one with `make_fan`.

    Attributes:
        length: Of a ray that meets nothing, in metres.
        cruise: The speed in m/s that the plan can keep up, if it must stop within that length.
        spread: Metres about a remembered place that count as visited.
        stride: Steps from one remembered place to the next.
        dt: Seconds in a step.
        lead: Seconds by which the vehicle trails the plan's head.
        sight: (3,): how far from the measured position a ray may go.
        speeds: (3,): the plan's limits, in m/s.
        inertia: (3,): seconds to gain 1 m/s. They are zero for a plan that can stop at once.
        margins: (rungs, 3): by how much the shield inflates obstacles.
        head, box, still: Scratch space: (2, 3), (1, 2, 3), and three zeros.
    """

    length: float
    cruise: float
    spread: float
    stride: int
    dt: float
    lead: float
    sight: Array
    speeds: Array
    inertia: Array
    margins: Array
    rays: Rays
    head: Array
    box: Array
    still: Array


def make_fan(shield: Parameters, dt: float) -> Fan:
    """The fan of a shield whose action is held for `dt` seconds."""
    plan, speeds, margin = shield.plan, shield.speeds[-1].copy(), shield.margins[0]
    if len(speeds) != 3 or speeds.min() <= 0:
        raise ValueError("the fan needs a table whose plan moves on three axes")
    inertia = shield.period / plan.changes if isinstance(plan, AcceleratingPlan) else np.zeros(3)
    sight, top = shield.sensing_range - plan.noise + np.zeros(3), speeds[0]
    if not inertia.any():  # It needs no room to brake, and a sensed tile reaches beyond the range.
        sight *= HOPE
    length = min((sight - margin)[:2].min(), max(LONGEST, 0.7 * top**2 * inertia[0]))
    cruise = min(top, math.sqrt(2 * length / inertia[0])) if inertia[0] else top
    return Fan(
        length=float(length),
        cruise=float(cruise),
        spread=math.sqrt(length * margin[0]),
        stride=max(round(0.4 * length / cruise / dt), 1),
        dt=float(dt),
        lead=float(plan.lead * shield.period),
        sight=sight,
        speeds=speeds,
        inertia=inertia,
        margins=shield.margins.copy(),
        rays=make_rays(),
        head=np.zeros((2, 3)),
        box=np.zeros((1, 2, 3)),
        still=np.zeros(3),
    )


def sharpen(fan: Fan, velocity: Array, wanted: Array) -> Array:
    """What to ask for, so that a plan with this velocity comes soonest to the wanted one.

    The shield changes the velocity on a straight line, so a turn would take as long as the change
    of speed that goes with it. This lets each axis use all its acceleration. Both are (..., 3).
    """
    most = SHARP / np.maximum(fan.inertia, 1e-12)
    return velocity + np.minimum(np.maximum(wanted - velocity, -most), most)


def fan_space() -> spaces.Box:
    """The observation's."""
    return spaces.Box(-LIMIT, LIMIT, (FAN_SIZE,), np.float32)


@inlined
def observe_fan(
    fan: Fan,
    shield: Parameters,
    states: States,
    row: int,
    step: int,
    goal: Array,
    position: Array,
    obstacles: Any,
    walls: Array,
    traffic: Any,
    claims: Array,
    memory: Array,
    out: Array,
) -> None:
    """`describe`, for a row of the shield's states."""
    head, wish = fan.head, state_of(shield, states, row).wish
    head_of(shield, states, row, head)
    describe(fan, head, wish, step, goal, position, obstacles, walls, traffic, claims, memory, out)


@kernel
def describe(
    fan: Fan,
    head: Array,
    wish: Array,
    step: int,
    goal: Array,
    position: Array,
    obstacles: Any,
    walls: Array,
    traffic: Any,
    claims: Array,
    memory: Array,
    out: Array,
) -> None:
    """Fill `out` with the observation. It may be asked for twice in one step.

    Args:
        head: (2, 3): the position and velocity from which the plan's next step starts.
        wish: (3,): the velocity that was last asked for.
        step: How many steps have been taken toward this goal.
        position: (3,): the vehicle's, as measured.
        obstacles, walls, traffic: As the shield takes them.
        claims: (n, 2, 3): the space that other drones keep for themselves.
        memory: (FAN_MEMORY,): this vehicle's own. It is set up at step 0.
    """
    rays, origin, velocity = fan.rays, head[0], head[1]
    x, y, z = goal[0] - origin[0], goal[1] - origin[1], goal[2] - origin[2]
    distance, yaw, braking = math.sqrt(x * x + y * y + z * z), math.atan2(y, x), 0.0
    for axis in range(3):
        braking = max(braking, abs(velocity[axis]) * fan.inertia[axis])  # In seconds.
        fan.box[0, 0, axis] = max(walls[0, axis], position[axis] - fan.sight[axis])
        fan.box[0, 1, axis] = min(walls[1, axis], position[axis] + fan.sight[axis])
    waited = _remember(fan, origin, distance, step, memory)
    # A plan that gets nowhere is shown the gaps that the shield would let it creep through.
    margin = fan.margins[0 if waited > 1 else _fastest_rung(fan, origin, obstacles, walls)]

    aim(rays, yaw, math.atan2(z, math.hypot(x, y)), fan.length)
    keep_within(rays, origin, fan.box[0], margin)
    meet_boxes(claims, rays, origin, margin, fan.length)
    if traffic is not None:
        _meet_movers(fan, origin, traffic, margin, fan.lead + braking + 0.5)
    end_rays(obstacles, rays, origin, margin, fan.length)
    branch(rays, distance, fan.length)
    end_branches(obstacles, rays, origin, margin)

    table, summary = as_rows(out, CHANNELS, RAYS), out[CHANNELS * RAYS :]
    places = as_rows(memory[_PLACES:], min(step // fan.stride + 1, TRAIL), 3)
    channels.fill_rooms(fan, table)
    channels.fill_sweep(fan, velocity, yaw, table)
    channels.fill_progress(fan, distance, table)
    channels.fill_turns(fan, velocity, wish, table)
    visits = channels.fill_visits(fan, origin, places, table)

    speed = math.sqrt(velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2)
    summary[FORWARD] = (velocity[0] * math.cos(yaw) + velocity[1] * math.sin(yaw)) / fan.cruise
    summary[LEFTWARD] = (velocity[1] * math.cos(yaw) - velocity[0] * math.sin(yaw)) / fan.cruise
    summary[UPWARD], summary[MOTION] = velocity[2] / fan.cruise, speed / fan.cruise
    summary[BRAKING] = math.sqrt(speed * braking / 2 / fan.length)
    summary[GOAL_DISTANCE] = min(math.sqrt(distance / fan.length), 1.5)
    summary[GOAL_RISE], summary[GOAL_ROOM] = table[RISE, GOAL_RAY], table[ROOM, GOAL_RAY]
    summary[GOAL_IN_SIGHT], best = rays.room[GOAL_RAY] >= distance, table[GAIN, 0]
    for ray in range(RAYS):
        best = greater(best, table[GAIN, ray])
    summary[BEST_GAIN] = best
    summary[VISITS], summary[WAIT] = math.log1p(visits) / 2, math.log1p(waited) / 2
    summary[INERTIA] = fan.cruise**2 * fan.inertia[0] / 2 / fan.length
    summary[BULK] = fan.spread / fan.length
    for index in range(len(out)):
        out[index] = lesser(greater(out[index], np.float32(-LIMIT)), np.float32(LIMIT))


@inlined
def _remember(fan: Fan, origin: Array, distance: float, step: int, memory: Array) -> float:
    """Note the plan's place. Returns how long it has got no nearer, in times to fly the fan."""
    if step == 0 or distance < memory[_NEAREST] - 0.1 * fan.spread:
        memory[_NEAREST], memory[_SINCE] = distance, step
    due = step // fan.stride + 1
    for place in range(int(memory[_NOTED]) if step else 0, due):  # Some steps may be unobserved.
        for axis in range(3):
            memory[_PLACES + 3 * (place % TRAIL) + axis] = origin[axis]
    memory[_NOTED] = due
    return max(step - memory[_SINCE], 0.0) * fan.dt * fan.cruise / fan.length


@inlined
def _fastest_rung(fan: Fan, origin: Array, obstacles: Any, walls: Array) -> int:
    """The last rung of the table's ladder whose margin leaves room for the plan."""
    for rung in range(len(fan.margins) - 1, 0, -1):
        margin = fan.margins[rung]
        within = stays_within(origin, fan.still, walls, margin, False)
        if within and first_contact(obstacles, origin, fan.still, margin, False, False)[0] > 1:
            return rung
    return 0


@inlined
def _meet_movers(fan: Fan, origin: Array, traffic: Any, margin: Array, seconds: float) -> None:
    """End the rays where each mover may be in that time, or in half the time it needs to come."""
    for mover in range(len(traffic.boxes)):
        box, limits, soonest = traffic.boxes[mover], traffic.limits[traffic.kinds[mover]], 0.0
        for axis in range(3):
            gap = max(box[0, axis] - origin[axis], origin[axis] - box[1, axis]) - margin[axis]
            soonest = max(soonest, gap / max(limits[SPEED, axis], 1e-9))
        for axis in range(3):
            travel = limits[SPEED, axis] * min(seconds, soonest / 2)
            low, high = box[0, axis], box[1, axis]
            fan.box[0, 0, axis] = max(low - travel, min(limits[LOWEST, axis], low))
            fan.box[0, 1, axis] = min(high + travel, max(limits[HIGHEST, axis], high))
        meet_boxes(fan.box, fan.rays, origin, margin, fan.length)
