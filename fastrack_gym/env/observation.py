"""The kinds of observation. Each is a named tuple, the observer, with a kernel of its own."""

from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.env.batch import Batch, Workspace
from fastrack_gym.env.depth import draw_depth
from fastrack_gym.env.fan import FAN_MEMORY, Fan, make_fan, observe_fan
from fastrack_gym.env.mapping import obstacles_of
from fastrack_gym.env.scanner import map_of
from fastrack_gym.env.sensing import DIRECTIONS, RAYS, VECTOR, cast_rays, fill_vector, ray_space
from fastrack_gym.env.settings import EnvSettings
from fastrack_gym.env.traffic import list_movers, sense_movers
from fastrack_gym.vehicle.interface import X, Y, Z, along
from fastrack_gym.worlds.tiles import Scene
from shields.arrays import Array
from shields.compiled import generic, inlined
from shields.sensing.contact import free_length


class RangeRays(NamedTuple):
    """It gives the vector, and after it the depth image unless `lens` is None."""

    ranges: Array
    lens: Any


class MappedRays(NamedTuple):
    """It gives the vector, with rays that end where a member's map knows no more free space."""

    ranges: Array


class FanRays(NamedTuple):
    """It gives the fan. `position` is scratch. All threads share the members' `memories`."""

    fan: Fan
    position: Array
    memories: Array


def make_observers(settings: EnvSettings, count: int, threads: int) -> list[Any]:
    """One for each thread, for so many members."""
    camera = settings.camera
    if settings.observation == "fan":
        memories = np.zeros((count, FAN_MEMORY))
        fans = (make_fan(settings.shield, settings.dt) for _ in range(threads))
        return [FanRays(fan, np.zeros(3), memories) for fan in fans]
    if settings.sensor:
        return [MappedRays(ray_space()) for _ in range(threads)]
    return [RangeRays(ray_space(), camera and camera.lens()) for _ in range(threads)]


def refit_observers(settings: EnvSettings, observers: list[Any]) -> list[Any]:
    """The same observers, with what they remember, after the shield's parameters have changed."""
    shield = settings.shield
    # The shield refuses a range that is this short, before anything is observed with it.
    if (
        settings.observation != "fan"
        or shield.sensing_range < (shield.margins + shield.bounds)[0].max()
    ):
        return observers
    return [each._replace(fan=make_fan(shield, settings.dt)) for each in observers]


@generic
def observe(
    observer: Any,
    batch: Batch,
    row: int,
    scene: Scene,
    crowds: Any,
    world: Any,
    work: Workspace,
    out: Array,
) -> None:
    """Fill a member's flat observation. Its tiles in range are the first of `scene.sensed`."""


@observe.register(RangeRays)
@inlined
def _observe_rays(
    observer: RangeRays,
    batch: Batch,
    row: int,
    scene: Scene,
    crowds: Any,
    world: Any,
    work: Workspace,
    out: Array,
) -> None:
    member, sensing_range, boxes = batch.members[row], batch.shield.sensing_range, work.others.boxes
    count = list_movers(crowds, world, member, batch.shield.period, work)
    others = boxes[: _list_claims(batch.airspace, row, member, sensing_range, boxes, count)]
    cast_rays(scene, member.tile_count, others, member.estimate[:], sensing_range, observer.ranges)
    fill_vector(batch.vehicle, scene, member, sensing_range, observer.ranges, out)
    draw_depth(observer.lens, scene, others, batch.bodies[row], out[VECTOR:])


@observe.register(MappedRays)
@inlined
def _observe_map(
    observer: MappedRays,
    batch: Batch,
    row: int,
    scene: Scene,
    crowds: Any,
    world: Any,
    work: Workspace,
    out: Array,
) -> None:
    member, cells, longest = batch.members[row], map_of(batch.maps, row), batch.shield.sensing_range
    here = member.estimate[X], member.estimate[Y], member.estimate[Z]
    for ray in range(RAYS):
        observer.ranges[ray] = free_length(cells, here, DIRECTIONS[ray], longest)
    fill_vector(batch.vehicle, scene, member, longest, observer.ranges, out)


@observe.register(FanRays)
@inlined
def _observe_fan(
    observer: FanRays,
    batch: Batch,
    row: int,
    scene: Scene,
    crowds: Any,
    world: Any,
    work: Workspace,
    out: Array,
) -> None:
    member, shield, boxes, here = (
        batch.members[row],
        batch.shield,
        work.others.boxes,
        observer.position,
    )
    for axis in range(3):
        here[axis] = along(member.estimate, axis).position
    observe_fan(
        observer.fan,
        shield,
        batch.states,
        row,
        member.steps,
        scene.ends[1],
        here,
        obstacles_of(batch.maps, row, scene.sensed[: member.tile_count]),
        scene.walls,
        sense_movers(crowds, world, member, shield.period, shield.sensing_range, False, work),
        boxes[: _list_claims(batch.airspace, row, member, shield.sensing_range, boxes, 0)],
        observer.memories[row],
        out,
    )


@inlined
def _list_claims(
    airspace: Array, row: int, member: Any, sensing_range: float, boxes: Array, count: int
) -> int:
    """Add to the first `count` boxes the other drones' claims in range; return the new count."""
    for other in range(len(airspace)):
        claim = airspace[other].claim
        if claim[0, 0] - sensing_range <= member.estimate[X] <= claim[1, 0] + sensing_range:
            near = airspace[other].aloft and other != row
            for axis in range(3):
                here = along(member.estimate, axis).position
                near &= claim[0, axis] - sensing_range <= here <= claim[1, axis] + sensing_range
                boxes[count, 0, axis], boxes[count, 1, axis] = claim[0, axis], claim[1, axis]
            count += near
    return count
