"""The order of a step and of its periods, for the single env, the batch and the swarm alike.

The one kernel here, `advance`, runs any choice of these stages, always in this order:

    DRAW     Return to the fleet's own world, and draw it if it is clutter.
    PLACE    Put the body at rest at the world's start.
    BEGIN    Take the step's action, and choose its wind and which way to face.

    DECIDE   The shield moves its plan, and chooses the control.              ┐
    PREDICT  Work out the body's path under that control, and what it meets.  │
    FLY      Move the body along that path. PyBullet can do this instead.     │
    TICK     Count the period, and note a crash.                              │ each period
    SENSE    Measure the state, and find the obstacles in range.              │
    START    The shield puts its plan on the vehicle.                         │
    REVIEW   The shield checks the period that was flown.                     ┘

    SCORE    Give the reward, and see whether the episode is over.
    OBSERVE  Fill in the observation and the info.

A batch runs a whole step in one call. Where something else has a part in each period, such as
PyBullet, a lidar or the other drones of a swarm, `Fleet` runs the same stages in several calls.
"""

import math
from typing import Any

import numpy as np

from fastrack_gym.env.batch import Batch, Results, Workspace, copy_record
from fastrack_gym.env.mapping import obstacles_of
from fastrack_gym.env.observation import observe
from fastrack_gym.env.sensing import claim_growth, narrow, sense_tiles
from fastrack_gym.env.task import goal_distance, score
from fastrack_gym.env.traffic import sense_movers, touch_movers
from fastrack_gym.env.world_store import Worlds, scene_of
from fastrack_gym.streams import next_episode
from fastrack_gym.vehicle.contact import earlier, find_contact, travel
from fastrack_gym.vehicle.interface import (
    STATES,
    X,
    Y,
    Z,
    along,
    arrive,
    hover,
    integrate,
    measure,
    position_row,
)
from fastrack_gym.vehicle.wind import blow
from fastrack_gym.worlds.clutter import scatter
from fastrack_gym.worlds.tiles import LEAF, Scene, gap
from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.interface import Parameters
from shields.step import States, head_of, is_moving, report, review, stake_claim, start, step
from shields.threads import next_range

DRAW, PLACE, BEGIN, DECIDE, PREDICT, FLY, TICK, SENSE, START, REVIEW, OBSERVE, SCORE = (
    1 << bit for bit in range(12)
)
RESET = PLACE | SENSE | START | OBSERVE
STEP = BEGIN | DECIDE | PREDICT | FLY | TICK | SENSE | REVIEW | OBSERVE | SCORE
# These go with the stages, and change how they run.
CONTROLLED = 1 << 12  # A user's controller has put what it asks for in the member's `control`.
RESET_FIRST = 1 << 13  # A member whose episode is over is reset, in place of the stages.
RESET_AFTER = 1 << 14  # One whose episode ends is reset at once. Its last results go to `final`.
UNREAD = 1 << 15  # Nobody will read the observation, so it is made only if the episode ends.
TURN_RATE = 1.5  # rad/s: the fastest that a vehicle is asked to yaw.


@kernel
def advance(
    shares: Array,
    thread: int,
    work: Workspace,
    batch: Batch,
    worlds: Worlds,
    crowds: Any,
    chosen: Array,
    wanted: int,
    periods: int,
    actions: Array,
    results: Results,
    final: Results,
) -> None:
    """Run the `wanted` stages, with so many `periods`, on this thread's share of the `chosen`."""
    vehicle, shield, states = batch.vehicle, batch.shield, batch.states
    period, sensing_range = shield.period, shield.sensing_range
    if not len(shield.positions) == shield.controls.shape[1] == shield.margins.shape[1] == 3:
        return  # It never is. Knowing that, the compiler unrolls the shield's loops over axes.
    row = last = stages = 0
    while True:
        if not stages:  # On to the next member.
            row += 1
            if row >= last:
                row, last = next_range(shares, thread)
                if row == last:
                    return
            if not chosen[row]:
                continue
            stages = DRAW | RESET if wanted & RESET_FIRST and batch.members[row].ended else wanted
        member, outcome, world = batch.members[row], results.outcomes[row], worlds.index[row]
        body, measured, streams = batch.bodies[row], batch.measured[row], batch.streams[row]
        path = work.paths[min(row, len(work.paths) - 1)]

        if stages & DRAW:
            next_episode(streams)
            _restore_own_world(worlds, row)
        scene = scene_of(worlds, world, work.found, work.sensed)
        if stages & DRAW and np.isnan(scene.ends[0, 0]):
            scatter(streams, scene.walls, work.corridor, scene.ends, scene.tiles)
        if stages & PLACE:
            hover(vehicle, scene.ends[0], body)
            _begin_episode(member)
        if stages & BEGIN:
            blow(batch.wind, member.steps, streams, member.wind)
            for axis in range(3):
                member.action[axis] = actions[row, axis]
            if batch.faces_motion or not np.isnan(member.yaw):
                _aim(member, shield.control_actions)
        if stages & (PLACE | BEGIN):
            _begin_step(member, outcome, goal_distance(scene, body))
        # The shield keeps its plan within the walls, or in a swarm within a cell of its own.
        cell, near = batch.airspace[row].cell[:] if len(batch.airspace) else scene.walls, scene
        among_movers, logged = world.spans[1] > world.spans[0], len(batch.first_sensed) > 0
        if stages & DECIDE and periods > 1 and not (among_movers or logged):
            near, cell = _narrow(batch.growth, shield, states, row, periods, scene, cell, work)
        narrowed = len(near.tiles) < len(scene.tiles)
        if stages & (DECIDE | PREDICT):  # Other members have used the room for tiles since.
            sense_tiles(near, member, sensing_range, not narrowed)

        for _ in range(periods if stages & TICK else 1):
            if stages & DECIDE:
                seen = obstacles_of(batch.maps, row, scene.sensed[: member.tile_count])
                traffic = sense_movers(crowds, world, member, period, sensing_range, False, work)
                action, control, given = member.action, member.control, stages & CONTROLLED != 0
                step(shield, states, row, measured, action, seen, cell, traffic, control, given)
            if stages & PREDICT:
                if member.heading != member.bearing:
                    most = TURN_RATE * period
                    member.heading += min(max(member.bearing - member.heading, -most), most)
                integrate(vehicle, body, member.control, member.heading, member.wind, path)
                radius, relative = vehicle.radius, work.relative
                member.contact = earlier(
                    _fixed_contact(scene, cell, member, path, radius, sensing_range),
                    touch_movers(crowds, world, member.tick, period, path, radius, relative),
                )
            if stages & FLY:
                arrive(vehicle, path, member.contact or vehicle.substeps, body)
            if stages & TICK:
                member.tick, member.flown = member.tick + 1, member.flown + 1
                if member.contact:
                    outcome.collision, outcome.at_fault = True, is_moving(shield, states, row)
            if stages & SENSE:
                measure(vehicle, body, streams, member.estimate, measured)
                sense_tiles(near, member, sensing_range, False)
                # A swarm's drones log their tiles once a step, and a lone one in every period.
                if logged and not (len(batch.airspace) and member.tick % batch.periods_per_step):
                    _log_tiles(scene.found, member, batch.first_sensed[row])
            before = member.plan[0], member.plan[1], member.plan[2]
            if stages & (START | REVIEW):
                seen = obstacles_of(batch.maps, row, scene.sensed[: member.tile_count])
                flown = stages & REVIEW != 0
                traffic = sense_movers(crowds, world, member, period, sensing_range, flown, work)
                if flown:
                    wind = member.wind[: batch.told_wind]
                    review(shield, states, row, measured, seen, scene.walls, traffic, wind)
                else:
                    member.start_outcome = start(
                        shield, states, row, measured, seen, cell, traffic, member.control
                    )
                decision = report(shield, states, row, member.plan, member.bound, member.offset)
                _add_decision(outcome, *decision)
            if stages & TICK and len(batch.tracks):
                _trace(member, path, before, batch.tracks[row])
            if member.contact:
                break

        observation = results.observations[row]
        if stages & SCORE:
            _score(scene, member, body, batch.max_steps, outcome)
        if stages & OBSERVE:
            if narrowed or not stages & SENSE:
                sense_tiles(scene, member, sensing_range, not narrowed)
            if member.ended or not stages & UNREAD:
                observe(work.observer, batch, row, scene, crowds, world, work, observation)
            _fill_info(member, body, outcome)

        if stages & RESET_AFTER and member.ended:
            copy_record(outcome, final.outcomes[row])
            for index in range(len(observation)):
                final.observations[row, index] = observation[index]
            stages = DRAW | RESET
            continue
        if stages & DRAW and wanted & RESET_AFTER:  # The reward and the end are the last episode's.
            ending = final.outcomes[row]
            outcome.reward = ending.reward
            outcome.terminated, outcome.truncated = ending.terminated, ending.truncated
        stages = 0


@inlined
def _restore_own_world(worlds: Worlds, row: int) -> None:
    copy_record(worlds.index[len(worlds.index) - 1], worlds.index[row])
    for end in range(2):
        worlds.index[row].tiles[end] += row * worlds.drawn


@inlined
def _narrow(
    growth: Any,
    shield: Parameters,
    states: States,
    row: int,
    periods: int,
    scene: Scene,
    cell: Array,
    work: Workspace,
) -> tuple[Scene, Array]:
    """The tiles and the walls for a plan's next periods. See `sensing.narrow`."""
    if growth is None:
        return scene, cell
    head_of(shield, states, row, work.cell)
    metres = claim_growth(growth, work.cell[1], periods)
    stake_claim(shield, states, row, work.cell)
    return narrow(scene, cell, metres, shield.sensing_range, work.cell, work.nearby, work.flat)


@inlined
def _begin_episode(member: Any) -> None:
    member.steps = member.tick = member.contact = member.sensings = member.known_count = 0
    member.ended = member.arrived = False
    member.heading = member.bearing = 0.0
    for axis in range(3):
        member.action[axis] = member.wind[axis] = 0.0


@inlined
def _aim(member: Any, control_actions: bool) -> None:
    """Set the bearing: the agent's yaw, or else toward the wanted velocity if there is one.

    An action that is not a velocity tells none, so the measured one stands in for it.
    """
    x, y = member.action[0], member.action[1]
    if control_actions:
        x, y = along(member.estimate, 0).velocity, along(member.estimate, 1).velocity
    yaw = member.yaw
    if np.isnan(yaw):
        yaw = (
            math.atan2(y, x)
            if x * x + y * y > (0.1**2 if control_actions else 1e-6)
            else member.bearing
        )
    turns = np.floor((yaw - member.heading) / (2 * math.pi) + 0.5)  # It goes the shorter way.
    member.bearing = yaw - 2 * math.pi * turns


@inlined
def _begin_step(member: Any, outcome: Any, distance: float) -> None:
    """Clear all that the step's periods add up."""
    member.goal_distance, member.flown, member.traced_points = distance, 0, 0
    outcome.reward = outcome.correction = 0.0
    outcome.collision = outcome.at_fault = outcome.intervened = outcome.overridden = False
    outcome.is_success = outcome.terminated = outcome.truncated = False
    outcome.guaranteed = True
    for axis in range(3):
        member.error[axis] = 0.0


@inlined
def _log_tiles(found: Array, member: Any, first_sensed: Array) -> None:
    member.sensings += 1
    for index in range(member.tile_count):
        if not first_sensed[found[index]]:
            first_sensed[found[index]] = member.sensings
            member.known_count += 1


@inlined
def _fixed_contact(
    scene: Scene, cell: Array, member: Any, path: Array, radius: float, sensing_range: float
) -> int:
    """The first substep of the path that meets a wall or a tile, or 0.

    Where it stays in range and in the `cell`, and near no sensed tile, nothing is searched.
    """
    distance, clear = radius + travel(path) + 1e-9, member.tile_count <= LEAF
    for axis in range(3):
        here = path[position_row(axis), 0]
        clear &= distance + abs(here - along(member.estimate, axis).position) < sensing_range
        clear &= cell[0, axis] + distance < here < cell[1, axis] - distance
    for tile in range(member.tile_count if clear else 0):
        clear &= gap(scene.sensed, tile, path[X, 0], path[Y, 0], path[Z, 0]) > distance
    return 0 if clear else find_contact(scene, path, radius)


@inlined
def _add_decision(
    outcome: Any, guaranteed: bool, intervened: bool, overridden: bool, correction: float
) -> None:
    outcome.guaranteed &= guaranteed
    outcome.intervened |= intervened
    outcome.overridden |= overridden
    outcome.correction += correction


@kernel
def _trace(member: Any, path: Array, before: tuple[float, float, float], tracks: Array) -> None:
    """Add a period to the tracks. The plan has gone in a straight line from `before`."""
    substeps = path.shape[1] - 1
    first, flown = (member.flown - 1) * substeps, member.contact or substeps
    for axis in range(3):
        stride = (member.plan[axis] - before[axis]) / substeps
        for substep in range(flown + 1):
            here, plan = path[position_row(axis), substep], before[axis] + stride * substep
            tracks[0, first + substep, axis], tracks[1, first + substep, axis] = here, plan
            member.error[axis] = max(member.error[axis], abs(here - plan))
    member.traced_points = first + flown + 1


@inlined
def _fill_info(member: Any, body: Array, outcome: Any) -> None:
    outcome.cost = 1.0 if outcome.collision else 0.0
    for index in range(STATES):
        outcome.state[index] = body[index]
    for axis in range(3):
        outcome.plan[axis], outcome.bound[axis] = member.plan[axis], member.bound[axis]
        outcome.control[axis] = member.control[axis]


@inlined
def _score(scene: Scene, member: Any, body: Array, max_steps: int, outcome: Any) -> None:
    outcome.reward, outcome.is_success = score(
        scene, body, member.goal_distance, outcome.collision, member.arrived
    )
    member.steps += 1
    outcome.correction /= member.flown
    outcome.terminated = outcome.collision | outcome.is_success
    outcome.truncated = member.steps >= max_steps
    member.arrived |= outcome.is_success
    member.ended |= outcome.terminated | outcome.truncated
