"""Many quadrotors as rows of arrays, and the kernels that reset and step them."""

from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.env.depth import draw_depth
from fastrack_gym.env.scenes import Scenes
from fastrack_gym.env.sensing import MOTION, RAYS, gather, observe, perceive, ray_space, sense
from fastrack_gym.env.settings import Settings
from fastrack_gym.env.task import goal_distance, score
from fastrack_gym.env.traffic import (
    list_movers,
    restore_crowd,
    review_shield,
    start_shield,
    step_shield,
    touch_movers,
)
from fastrack_gym.streams import STREAMS, next_episode
from fastrack_gym.vehicle.contact import earlier, find_contact, relative_space, travel
from fastrack_gym.vehicle.interface import STATES, arrive, hover, integrate, path_space
from fastrack_gym.vehicle.wind import Wind, blow
from fastrack_gym.worlds.clutter import Clutter, scatter
from fastrack_gym.worlds.movers import Sight, make_sight
from fastrack_gym.worlds.tiles import LEAF, Scene, gap
from shields.arrays import Array
from shields.compiled import inlined, kernel, view
from shields.interface import Parameters
from shields.step import States, is_moving, make_states, report
from shields.threads import next_range

OBSERVATION = MOTION + RAYS + 3
ARRAYS = ("state", "plan", "bound", "control", "correction")
EVENTS = ("collision", "is_success", "guaranteed", "intervened", "overridden", "at_fault")
COLLISION, SUCCESS, GUARANTEED, INTERVENED, OVERRIDDEN, AT_FAULT = range(len(EVENTS))
NEXT_STEP, SAME_STEP, BY_CALLER = range(3)  # When and where an ended episode is reset.


class Batch(NamedTuple):
    """The settings, and then arrays with a row for each member.

    Attributes:
        periods: How many control periods make a step.
        limit: Steps after which an episode is truncated.
        told_wind: How much of the wind the shield is told: all 3 numbers, or none.
        noise: (3,): the largest error that the shield allows for in a measured position.
        sensed, measured: What the sensors last read, for the agent and for the shield.
        ended: Whose episode is over and not yet reset.
        found: How many tiles were last sensed, and which, if there is room for them all.
        errors: The last step's largest on each axis, at any substep. No rows unless it is traced.
    """

    vehicle: Any
    shield: Parameters
    weather: Wind
    periods: int
    limit: int
    resets: int
    told_wind: int
    noise: Array
    states: States
    streams: Array
    body: Array
    sensed: Array
    measured: Array
    wind: Array
    control: Array
    steps: Array
    ended: Array
    found: Array
    errors: Array


class Workspace(NamedTuple):
    """What one thread needs to itself."""

    found: Array
    boxes: Array
    corridor: Array
    path: Array
    ranges: Array
    plans: Array
    lens: Any
    sight: Sight
    earlier: Sight
    relative: Array


class Report(NamedTuple):
    """Observations and infos, with a row for each member; `events` has a row for each of EVENTS.

    An observation's row goes on with the depth image, if there is one.
    """

    observation: Array
    state: Array
    plan: Array
    bound: Array
    control: Array
    correction: Array
    events: Array


def make_batch(settings: Settings, count: int, limit: int, resets: int) -> Batch:
    """Allocate the members."""
    vehicle, shield = settings.vehicle, settings.shield
    sizes = {"body": vehicle.body_size, "sensed": STATES, "measured": shield.states, "wind": 3}
    return Batch(
        vehicle=vehicle,
        shield=shield,
        weather=settings.wind,
        periods=settings.periods,
        limit=limit,
        resets=resets,
        told_wind=3 * settings.exact,
        noise=np.zeros(3) + shield.plan.noise,
        states=make_states(shield, count),
        streams=np.zeros((count, STREAMS), np.uint64),
        control=np.zeros((count, 3)),
        steps=np.zeros(count, np.int64),
        ended=np.zeros(count, bool),
        found=np.zeros((count, 16), np.int32),
        errors=np.zeros((0, 3)),
        **{name: np.zeros((count, size)) for name, size in sizes.items()},
    )


def make_workspace(settings: Settings, tiles: int, movers: int) -> Workspace:
    """For worlds of up to so many tiles and movers."""
    worlds, lens = settings.worlds, settings.camera and settings.camera.lens()
    corridor = worlds.corridor(settings.margin) if isinstance(worlds, Clutter) else np.zeros((1, 3))
    found, boxes, path = (
        np.zeros(tiles, np.int64),
        np.zeros((tiles, 2, 3)),
        path_space(settings.vehicle),
    )
    moving = make_sight(movers), make_sight(movers), relative_space(settings.vehicle)
    return Workspace(found, boxes, corridor, path, ray_space(), np.zeros((2, 3)), lens, *moving)


def make_report(count: int, pixels: int) -> Report:
    """Arrays for the kernels to fill."""
    observation, events = (
        np.empty((count, OBSERVATION + pixels), np.float32),
        np.empty((len(EVENTS), count), bool),
    )
    state, plan, bound, control = (np.empty((count, size)) for size in (STATES, 3, 3, 3))
    return Report(observation, state, plan, bound, control, np.empty(count), events)


def call_winds(settings: Settings, batch: Batch, flying: Array) -> None:
    """Ask the user's wind function, if there is one, about each member that is flying."""
    if settings.wind_function is not None:
        members = np.flatnonzero(flying)
        winds = [settings.call_wind(int(batch.steps[i]), batch.body[i, :STATES]) for i in members]
        batch.wind[members] = np.reshape(winds, (-1, 3))


@view
def scene_of(scenes: Scenes, work: Workspace, member: int) -> Scene:
    """One member's, with this thread's room for searches."""
    first, last = scenes.spans[member, 0], scenes.spans[member, 1]
    shared = first * (first >= scenes.drawn * (len(scenes.spans) - 1))  # Drawn lists are all flat.
    tiles, skips = scenes.tiles[first:last], scenes.skips[shared : shared + last - first]
    return Scene(scenes.walls[member], scenes.ends[member], tiles, skips, work.found, work.boxes)


@inlined
def _perceive(batch: Batch, scene: Scene, member: int) -> int:
    arrays = batch.body[member], batch.streams[member], batch.sensed[member], batch.measured[member]
    return perceive(
        batch.vehicle, scene, arrays[0], arrays[1], arrays[2], arrays[3], batch.shield.sensing_range
    )


@inlined
def remember(batch: Batch, scene: Scene, count: int, member: int) -> None:
    """Keep the list of tiles just sensed, for `recall`."""
    batch.found[member, 0] = count
    for index in range(min(count, batch.found.shape[1] - 1)):
        batch.found[member, 1 + index] = scene.found[index]


@inlined
def recall(batch: Batch, scene: Scene, member: int) -> int:
    """Sense what was last sensed. A thread's members share the room for it."""
    count = batch.found[member, 0]
    if count >= batch.found.shape[1]:
        return sense(scene, batch.sensed[member], batch.shield.sensing_range)
    for index in range(count):
        scene.found[index] = batch.found[member, 1 + index]
    return gather(scene, count)


@inlined
def _tell_shield(batch: Batch, member: int, out: Report) -> tuple[bool, bool, bool, float]:
    offset = out.observation[member, MOTION + RAYS :]
    return report(batch.shield, batch.states, member, out.plan[member], out.bound[member], offset)


@inlined
def tell(
    batch: Batch, scene: Scene, count: int, others: Array, work: Workspace, member: int, out: Report
) -> None:
    """Report all that `_tell_shield` and the events leave. `others` are the boxes that move."""
    reach, observation = batch.shield.sensing_range, out.observation[member]
    observe(
        batch.vehicle, scene, count, others, batch.sensed[member], reach, work.ranges, observation
    )
    remember(batch, scene, count, member)
    draw_depth(work.lens, scene, others, batch.body[member], observation[OBSERVATION:])
    for index in range(STATES):
        out.state[member, index] = batch.body[member, index]
    for axis in range(3):
        out.control[member, axis] = batch.control[member, axis]


@kernel
def reset_members(
    batch: Batch,
    scenes: Scenes,
    crowds: Any,
    work: Workspace,
    chosen: Array,
    draw: bool,
    first: int,
    out: Report,
) -> None:
    """Report on the members from `first` on, and start a new episode in those that are chosen.

    With `draw`, that is in the batch's own world; otherwise the caller has chosen one. Whatever
    chose the world has ensured that its start has room.
    """
    for member in range(first, first + len(chosen)):
        fresh = chosen[member - first]
        if fresh and draw:
            next_episode(batch.streams[member])
            restore_crowd(crowds, member)
            for side in range(2):
                scenes.spans[member, side] = scenes.spans[-1, side] + member * scenes.drawn
                for axis in range(3):
                    scenes.walls[member, side, axis] = scenes.walls[-1, side, axis]
                    scenes.ends[member, side, axis] = scenes.ends[-1, side, axis]
        scene = scene_of(scenes, work, member)
        if fresh:
            if draw and np.isnan(scene.ends[0, 0]):
                scatter(batch.streams[member], scene.walls, work.corridor, scene.ends, scene.tiles)
            hover(batch.vehicle, scene.ends[0], batch.body[member])
            batch.steps[member], batch.ended[member] = 0, False
            count = _perceive(batch, scene, member)
            start_shield(batch, crowds, work, member, scene.sensed[:count], scene.walls)
        else:
            count = recall(batch, scene, member)
        out.events[:, member], out.correction[member] = False, 0.0
        out.events[GUARANTEED, member] = _tell_shield(batch, member, out)[0]
        movers = list_movers(batch, crowds, work, member, batch.steps[member] * batch.periods)
        tell(batch, scene, count, work.sight.boxes[:movers], work, member, out)


@inlined
def _trace(path: Array, flown: int, before: Array, after: Array, errors: Array) -> None:
    for axis in range(3):
        stride = (after[axis] - before[axis]) / (path.shape[1] - 1)
        for k in range(flown + 1):
            errors[axis] = max(errors[axis], abs(path[4 * axis, k] - before[axis] - stride * k))


@inlined
def begin_step(batch: Batch, member: int, out: Report) -> None:
    """Choose the step's wind, and clear what `end_period` adds up."""
    blow(batch.weather, batch.steps[member], batch.streams[member], batch.wind[member])
    for event in range(len(out.events)):
        out.events[event, member] = event == GUARANTEED
    out.correction[member] = 0.0
    for axis in range(3 if len(batch.errors) else 0):
        batch.errors[member, axis] = 0.0


@inlined
def launch_member(batch: Batch, scene: Scene, count: int, member: int, path: Array) -> int:
    """Fill in the next period's path. Returns the substep that meets a wall or a tile, or 0.

    Where the path stays among the `count` tiles that are sensed, near none, nothing is searched.
    """
    vehicle, body, sensed = batch.vehicle, batch.body[member], batch.sensed[member]
    integrate(vehicle, body, batch.control[member], batch.wind[member], path)
    reach = vehicle.radius + travel(path) + 1e-9
    clear = count <= LEAF
    for axis in range(3):
        here = body[4 * axis]
        clear &= reach + abs(here - sensed[4 * axis]) < batch.shield.sensing_range
        clear &= scene.walls[0, axis] + reach < here < scene.walls[1, axis] - reach
    for tile in range(count if clear else 0):
        clear &= gap(scene.sensed, tile, body[0], body[4], body[8]) > reach
    return 0 if clear else find_contact(scene, path, vehicle.radius)


@inlined
def end_period(
    batch: Batch,
    scene: Scene,
    crowds: Any,
    work: Workspace,
    member: int,
    tick: int,
    path: Array,
    contact: int,
    out: Report,
) -> int:
    """When the body has flown its `tick`th period: review that. Returns how many tiles it senses.

    `contact` is the substep in which it crashed, or 0.
    """
    shield, states, events = batch.shield, batch.states, out.events[:, member]
    if len(batch.errors):
        report(shield, states, member, work.plans[0], work.plans[1], out.observation[member])
    count = _perceive(batch, scene, member)
    review_shield(batch, crowds, work, member, tick, scene.sensed[:count], scene.walls)
    guaranteed, intervened, overridden, correction = _tell_shield(batch, member, out)
    events[GUARANTEED] &= guaranteed
    events[INTERVENED] |= intervened
    events[OVERRIDDEN] |= overridden
    out.correction[member] += correction
    if len(batch.errors):
        flown = contact or batch.vehicle.substeps
        _trace(path, flown, work.plans[0], out.plan[member], batch.errors[member])
    if contact:
        events[COLLISION], events[AT_FAULT] = True, is_moving(shield, states, member)
    periods = tick - batch.steps[member] * batch.periods
    if contact or periods == batch.periods:
        out.correction[member] /= periods
    return count


@inlined
def _fly(
    batch: Batch,
    scene: Scene,
    crowds: Any,
    work: Workspace,
    member: int,
    action: Array,
    out: Report,
) -> tuple[int, int]:
    """One step's periods. Returns how many tiles it senses, and how many periods it has flown."""
    vehicle, body, path = batch.vehicle, batch.body[member], work.path
    begin_step(batch, member, out)
    count, tick = recall(batch, scene, member), batch.steps[member] * batch.periods
    for _ in range(batch.periods):
        boxes = scene.sensed[:count]
        step_shield(batch, batch.shield, crowds, work, member, tick, action, boxes, scene.walls)
        contact = launch_member(batch, scene, count, member, path)
        contact = earlier(contact, touch_movers(batch, crowds, work, member, tick, path))
        arrive(vehicle, path, contact or vehicle.substeps, body)
        tick += 1
        count = end_period(batch, scene, crowds, work, member, tick, path, contact, out)
        if contact:
            break
    return count, tick


@inlined
def conclude(
    batch: Batch,
    scene: Scene,
    member: int,
    before: float,
    rewards: Array,
    dones: Array,
    out: Report,
) -> None:
    """Score a step that began at this distance from the goal, and see if the episode is over."""
    crashed = out.events[COLLISION, member]
    rewards[member], arrived, _ = score(scene, batch.body[member], before, crashed, False)
    batch.steps[member] += 1
    out.events[SUCCESS, member], dones[0, member] = arrived, crashed | arrived
    dones[1, member] = batch.steps[member] >= batch.limit
    batch.ended[member] = dones[0, member] | dones[1, member]


@kernel
def step_members(
    shares: Array,
    thread: int,
    work: Workspace,
    batch: Batch,
    scenes: Scenes,
    crowds: Any,
    actions: Array,
    rewards: Array,
    dones: Array,
    out: Report,
    final: Report,
) -> None:
    """Fly the members that this thread claims. `dones` is (2, members): terminated, truncated.

    With SAME_STEP, an episode's last report goes to `final` and the next one's first to `out`.
    """
    while True:
        first, last = next_range(shares, thread)
        if first == last:
            return
        for member in range(first, last):
            due = batch.ended[member] and batch.resets == NEXT_STEP
            if batch.ended[member]:
                rewards[member], dones[0, member], dones[1, member] = 0.0, False, False
            else:
                scene = scene_of(scenes, work, member)
                before = goal_distance(scene, batch.body[member])
                count, tick = _fly(batch, scene, crowds, work, member, actions[member], out)
                movers = work.sight.boxes[: list_movers(batch, crowds, work, member, tick)]
                tell(batch, scene, count, movers, work, member, out)
                conclude(batch, scene, member, before, rewards, dones, out)
                due = batch.ended[member] and batch.resets == SAME_STEP
                if due:
                    copy_row(out, final, member)
            if due:
                reset_members(
                    batch, scenes, crowds, work, batch.ended[member : member + 1], True, member, out
                )


@kernel
def copy_row(source: Report, target: Report, member: int) -> None:
    """Copy one member's report."""
    for index in range(source.observation.shape[1]):
        target.observation[member, index] = source.observation[member, index]
    for index in range(STATES):
        target.state[member, index] = source.state[member, index]
    for axis in range(3):
        target.plan[member, axis] = source.plan[member, axis]
        target.bound[member, axis] = source.bound[member, axis]
        target.control[member, axis] = source.control[member, axis]
    target.correction[member] = source.correction[member]
    for event in range(len(source.events)):
        target.events[event, member] = source.events[event, member]
