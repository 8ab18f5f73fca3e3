"""Many quadrotors as rows of arrays, and the kernels that reset and step them.

These only sequence the rules that the single env calls one by one, in the same order.
"""

from typing import NamedTuple

import numpy as np

from fastrack_gym.env.crew import claim
from fastrack_gym.env.sensing import MOTION, RAYS, observe, ray_space, sense
from fastrack_gym.env.settings import Settings
from fastrack_gym.env.task import goal_distance, score
from fastrack_gym.streams import next_episode
from fastrack_gym.vehicle.model import hover_at, path_space
from fastrack_gym.vehicle.twin import advance
from fastrack_gym.vehicle.wind import blow
from fastrack_gym.worlds.clutter import BOXES, ROOM, scatter
from fastrack_gym.worlds.tiles import Scene, make_scene
from shields.arrays import Array
from shields.compiled import inlined, kernel, view
from shields.online.filter import begin, filter_control, move_plan, observe_offset, review
from shields.online.memory import DIVERTED, FLAGS, GUARANTEED, OVERRIDDEN, RUNG, Memory, make_memory
from shields.online.rules import Rules

OBSERVATION = MOTION + RAYS + 3
GIVEN_WIND = -1  # In place of a wind kind: the caller fills `Fleet.wind`.
EVENTS = ("collision", "is_success", "intervened", "guaranteed")


class Fleet(NamedTuple):
    """What lasts from step to step. Each array has a row for each member, with two exceptions.

    Attributes:
        drawn: Each episode draws a `clutter` world. Otherwise `ends` and `tiles` have one row.
        same_step: A member resets in the step that ends its episode, not in the next.
        limit: Steps after which an episode is truncated.
        ended: Whose episode is over and not yet reset.
    """

    drawn: bool
    same_step: bool
    wind_kind: int
    limit: int
    reach: float
    ends: Array
    tiles: Array
    streams: Array
    state: Array
    wind: Array
    plan: Array
    control: Array
    flags: Array
    steps: Array
    ended: Array


class Bench(NamedTuple):
    """One thread's work space."""

    scene: Scene
    memory: Memory
    corridor: Array
    path: Array
    ranges: Array


class Report(NamedTuple):
    """Observations and infos, with a row for each member; `events` has a row for each of EVENTS."""

    observation: Array
    state: Array
    plan: Array
    bound: Array
    events: Array


def make_fleet(
    settings: Settings, count: int, threads: int, limit: int, same_step: bool
) -> tuple[Fleet, list[Bench]]:
    """Allocate the members, and a bench for each thread."""
    world = settings.world
    if world is None:  # Only its shape counts: each member's own tiles and ends take their place.
        scene = make_scene(ROOM, np.zeros((BOXES, 2, 3)), np.zeros(3), np.zeros(3))
    else:
        scene = make_scene(world.bounds, world.boxes, world.start, world.goal)
    ends, tiles = (np.stack([a] * (1 if world else count)) for a in (scene.ends, scene.tiles))
    fleet = Fleet(
        drawn=world is None,
        same_step=same_step,
        wind_kind=GIVEN_WIND if settings.wind_function else settings.wind_kind,
        limit=limit,
        reach=settings.sensing_range,
        ends=ends,
        tiles=tiles,
        streams=np.zeros((count, 3), np.uint64),
        state=np.zeros((count, 10)),
        wind=np.zeros((count, 3)),
        plan=np.zeros((count, 3)),
        control=np.zeros((count, 3)),
        flags=np.zeros((count, FLAGS), np.int64),
        steps=np.zeros(count, np.int64),
        ended=np.zeros(count, bool),
    )
    benches = [
        Bench(
            scene._replace(found=scene.found.copy(), sensed=scene.sensed.copy()),
            make_memory(settings.rules),
            settings.corridor.copy(),
            path_space(),
            ray_space(),
        )
        for _ in range(threads)
    ]
    return fleet, benches


def make_report(count: int) -> Report:
    """Arrays for the kernels to fill."""
    state, plan, bound = (np.empty((count, size)) for size in (10, 3, 3))
    events = np.empty((len(EVENTS), count), bool)
    return Report(np.empty((count, OBSERVATION), np.float32), state, plan, bound, events)


@view
def _scene(fleet: Fleet, bench: Bench, member: int) -> Scene:
    own, row = bench.scene, member if fleet.drawn else 0
    return Scene(own.walls, fleet.ends[row], fleet.tiles[row], own.skips, own.found, own.sensed)


@view
def _memory(fleet: Fleet, bench: Bench, member: int) -> Memory:
    own, plan, flags = bench.memory, fleet.plan[member], fleet.flags[member]
    control = fleet.control[member]
    return Memory(plan, flags, own.error, own.wish, own.velocity, control, own.trial, own.work)


@inlined
def _report(
    rules: Rules, fleet: Fleet, bench: Bench, member: int, crashed: bool, success: bool, out: Report
) -> None:
    memory, state = _memory(fleet, bench, member), fleet.state[member]
    observation, flags = out.observation[member], memory.flags
    observe(_scene(fleet, bench, member), state, fleet.reach, bench.ranges, observation)
    observe_offset(rules, memory, observation[MOTION + RAYS :])
    for index in range(len(state)):
        out.state[member, index] = state[index]
    for axis in range(3):
        out.plan[member, axis] = memory.plan[axis]
        out.bound[member, axis] = rules.bounds[flags[RUNG], axis]
    out.events[0, member], out.events[1, member] = crashed, success
    out.events[2, member] = flags[DIVERTED] | flags[OVERRIDDEN]
    out.events[3, member] = flags[GUARANTEED]


@kernel
def reset_members(
    rules: Rules, fleet: Fleet, bench: Bench, first: int, last: int, out: Report
) -> None:
    """Start new episodes. The settings and the corridor have ensured that each start has room."""
    for member in range(first, last):
        scene, state = _scene(fleet, bench, member), fleet.state[member]
        next_episode(fleet.streams[member])
        if fleet.drawn:
            scatter(fleet.streams[member], bench.corridor, scene.ends, scene.tiles)
        hover_at(scene.ends[0], state)
        fleet.steps[member], fleet.ended[member] = 0, False
        boxes = scene.sensed[: sense(scene, state, fleet.reach)]
        begin(rules, _memory(fleet, bench, member), state, boxes, scene.walls)
        _report(rules, fleet, bench, member, False, False, out)


@kernel
def step_members(
    shares: Array,
    thread: int,
    bench: Bench,
    rules: Rules,
    fleet: Fleet,
    actions: Array,
    rewards: Array,
    dones: Array,
    out: Report,
    final: Report,
) -> None:
    """Fly the members that this thread claims. `dones` is (2, members): terminated, truncated.

    With `same_step`, an episode's last report goes to `final` and the next one's first to `out`.
    """
    while True:
        first, last = claim(shares, thread)
        if first == last:
            return
        for member in range(first, last):
            if fleet.ended[member]:
                rewards[member], dones[0, member], dones[1, member] = 0.0, False, False
                reset_members(rules, fleet, bench, member, member + 1, out)
                continue
            scene, memory = _scene(fleet, bench, member), _memory(fleet, bench, member)
            state, wind = fleet.state[member], fleet.wind[member]
            before = goal_distance(scene, state)
            boxes = scene.sensed[: sense(scene, state, fleet.reach)]
            move_plan(rules, memory, actions[member], state, boxes, scene.walls)
            filter_control(rules, memory)
            if fleet.wind_kind != GIVEN_WIND:
                blow(fleet.wind_kind, fleet.steps[member], fleet.streams[member], wind)
            _, crashed = advance(scene, state, memory.control, wind, bench.path)
            review(rules, memory, state, wind)
            fleet.steps[member] += 1
            rewards[member], success, _ = score(scene, state, before, crashed)
            dones[0, member] = crashed | success
            dones[1, member] = fleet.steps[member] >= fleet.limit
            fleet.ended[member] = dones[0, member] | dones[1, member]
            if fleet.ended[member] and fleet.same_step:
                _report(rules, fleet, bench, member, crashed, success, final)
                reset_members(rules, fleet, bench, member, member + 1, out)
            else:
                _report(rules, fleet, bench, member, crashed, success, out)
